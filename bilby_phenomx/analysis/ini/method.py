"""The likelihood, sampler and source model that an ini asks for, and the paths by which it names ours."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import bilby
from bilby_pipe.utils import get_function_from_string_path

from bilby_phenomx import source
from bilby_phenomx._core.messages import as_input_error, suggestion
from bilby_phenomx._records.provenance import provenance_of
from bilby_phenomx.analysis.ini.settings import Settings
from bilby_phenomx.errors import InputError

BINNED = "RelativeBinningLikelihood"
MARGINALIZED = "MarginalizedRelativeBinningLikelihood"
LIKELIHOODS = {name: f"bilby_phenomx.likelihood.{name}" for name in (BINNED, MARGINALIZED)}
GENERATION_FUNCTION = "bilby_phenomx.conversion.generate_all_bbh_parameters"

# The exact likelihood and approximations to it. Ours, reweighted, gives the same posterior.
_EQUIVALENT = [f"{kind}GravitationalWaveTransient" for kind in ("", "RelativeBinning", "MB")]
_COMPILED_MODELS = (source.binary_black_hole,)
LAL_BLACK_HOLES = "bilby.gw.source.lal_binary_black_hole"
UNLOADABLE_MODEL = "Cannot load the waveform model", "Check frequency-domain-source-model and conversion-function."


@dataclass(frozen=True)
class Method:
    likelihood: str  # BINNED or MARGINALIZED
    sampler: str


def choose_method(settings: Settings) -> Method:
    """The marginalised likelihood and phenomx, unless the ini names something else."""
    likelihood, path = our_likelihood(settings), settings.args.likelihood_type
    if path and not likelihood and name_in(path, "bilby") not in _EQUIVALENT:
        raise InputError(
            f"Cannot honour likelihood-type = {path}. Remove it, name {LIKELIHOODS[MARGINALIZED]} "
            f"or {LIKELIHOODS[BINNED]}, or run the ini with bilby_pipe."
        )
    if "sampler" not in settings.given:
        return Method(BINNED, "dynesty") if likelihood == BINNED else Method(MARGINALIZED, "phenomx")
    check_sampler(sampler := settings.args.sampler.lower())
    return Method(likelihood or (MARGINALIZED if sampler == "phenomx" else BINNED), sampler)


def check_sampler(name: str) -> None:
    if name not in (available := bilby.core.sampler.get_implemented_samplers()):
        hint = suggestion(name, available)
        raise InputError(f"Unknown sampler {name}.{hint} Use phenomx, dynesty or another of bilby's.")


def our_likelihood(settings: Settings) -> str | None:
    """BINNED or MARGINALIZED, if the ini names one."""
    name = name_in(str(settings.args.likelihood_type), "bilby_phenomx")
    return name if name in LIKELIHOODS else None


def name_in(path: str, package: str) -> str | None:
    """The last part of a dotted path, if that is all of it or the path starts in `package`."""
    module, _, name = path.rpartition(".")
    return name if module.partition(".")[0] in ("", package) else None


def compiled_model(lal_model: str, approximant: str) -> Callable[..., Any] | None:
    """Our source model that gives the same waveform as the function of bilby's at the path `lal_model`, if any."""
    for model in _COMPILED_MODELS:
        found = provenance_of(model, {"waveform_approximant": approximant})
        if found is not None and (found.twin, found.name) == (lal_model, approximant):
            return model
    return None


def own_approximant(settings: Settings) -> str | None:
    """The waveform model that the ini's source model computes, or None if that is not one of ours."""
    if "." not in (path := settings.args.frequency_domain_source_model):
        return None
    with as_input_error(*UNLOADABLE_MODEL):
        model = get_function_from_string_path(path)
    found = provenance_of(model, {"waveform_approximant": settings.args.waveform_approximant})
    return None if found is None else found.name.partition("+")[0]  # without any added terms, as in +dchi_3
