"""Choose the likelihood and the sampler that an ini asks for."""

from dataclasses import dataclass

import bilby

from bilby_phenomx._core.messages import suggestion
from bilby_phenomx.analysis.ini.settings import Settings
from bilby_phenomx.errors import InputError

BINNED = "RelativeBinningLikelihood"
MARGINALIZED = "MarginalizedRelativeBinningLikelihood"

# The exact likelihood and approximations to it. Ours, reweighted, gives the same posterior.
_EQUIVALENT = (
    "GravitationalWaveTransient",
    "RelativeBinningGravitationalWaveTransient",
    "MBGravitationalWaveTransient",
)


@dataclass(frozen=True)
class Method:
    likelihood: str  # BINNED or MARGINALIZED
    sampler: str


def choose_method(settings: Settings) -> Method:
    """The marginalised likelihood and phenomx, unless the ini names something else."""
    likelihood = _named_likelihood(settings.args.likelihood_type)
    if "sampler" not in settings.given:
        return Method(BINNED, "dynesty") if likelihood == BINNED else Method(MARGINALIZED, "phenomx")
    sampler = settings.args.sampler.lower()
    available = bilby.core.sampler.get_implemented_samplers()
    if sampler not in available:
        raise InputError(
            f"Unknown sampler {sampler}.{suggestion(sampler, available)} Use phenomx, dynesty or another of bilby's."
        )
    return Method(likelihood or (MARGINALIZED if sampler == "phenomx" else BINNED), sampler)


def _named_likelihood(path: str | None) -> str | None:
    module, _, name = (path or _EQUIVALENT[0]).rpartition(".")
    package = module.partition(".")[0]
    if name in (BINNED, MARGINALIZED) and package in ("", "bilby_phenomx"):
        return name
    if name in _EQUIVALENT and package in ("", "bilby"):
        return None
    raise InputError(
        f"Cannot honour likelihood-type = {path}. Remove it, name bilby_phenomx.likelihood.{MARGINALIZED} "
        f"or bilby_phenomx.likelihood.{BINNED}, or run the ini with bilby_pipe."
    )
