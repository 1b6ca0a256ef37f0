"""Decide whether the model has tides, and which bodies get the priors of a neutron star."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from bilby_phenomx._core.findings import Finding, Grade
from bilby_phenomx.analysis.event.given_prior import GivenPrior
from bilby_phenomx.analysis.event.merger import early_end
from bilby_phenomx.analysis.event.trigger.matched_filter import Trigger
from bilby_phenomx.analysis.ini.method import is_tidal
from bilby_phenomx.data.gwosc.catalogue import Entry
from bilby_phenomx.errors import InputError
from bilby_phenomx.source.arguments import DEFAULT_TIDAL_APPROXIMANT

HEAVIEST_NEUTRON_STAR = 3.0  # M☉, in the source frame
LOW_SPIN, LARGEST_LAMBDA = 0.05, 5000  # as in the LVC's analysis of GW170817 (arXiv:1805.11579)
_LIGHTEST_NEUTRON_STAR = 1.0  # M☉; none is known to be lighter
# The chirp mass of those two. Below it both bodies are light, whatever the mass ratio. A redshift only lowers masses.
_ONLY_STARS = (HEAVIEST_NEUTRON_STAR * _LIGHTEST_NEUTRON_STAR) ** 0.6 / (
    HEAVIEST_NEUTRON_STAR + _LIGHTEST_NEUTRON_STAR
) ** 0.2
# LALSuite's approximants that are made for tides, and those that work with them or without.
_TIDAL = re.compile(r"Tidal|Tides|NSBH|SEOBNRv\dT|TEOBResum_ROM", re.IGNORECASE)
_EITHER = re.compile(r"Taylor|TEOBResumS", re.IGNORECASE)
_PRIORS = (
    "lambda_1 and lambda_2 are free, and neither spin is held low",
    f"The lighter body has a free lambda_2 and a spin up to {LOW_SPIN}, and the heavier is a black hole",
    f"Both bodies have a free lambda and spins up to {LOW_SPIN}",
)


@dataclass(frozen=True)
class Matter:
    """The choice. Two are equal if they give the same analysis."""

    tidal: bool = False
    stars: int = 0  # the bodies, from the lighter, that get a neutron star's priors from `event`
    notice: str | None = field(default=None, compare=False)


class MatterChoice:
    """Chooses from the user's options and prior, and from what is known of the masses."""

    def __init__(self, options: Mapping[str, str], prior: GivenPrior | None) -> None:
        self._prior = prior
        self.approximant = options.get("waveform-approximant", DEFAULT_TIDAL_APPROXIMANT)  # if there are tides
        self._asked, self._asker = _asked(options, prior)

    def first(self, entry: Entry | None, trigger: Trigger) -> Matter | None:
        """The choice before any run, or None if it has to wait for a posterior's masses."""
        if self._asked is False:
            return Matter()
        if self._prior is not None:
            return (
                Matter(True, 0, self._taken(f"The priors are those of {self._prior.path}")) if self._asked else Matter()
            )
        if is_mixed(self.approximant):
            return Matter(True, 1, self._taken(_PRIORS[1]))
        medians = {name: triple[0] for name, triple in entry.values.items()} if entry else {}
        if has_masses(medians):
            return self.from_masses(medians, "the catalogue's", trigger)
        published = entry.chirp_mass if entry else None
        chirp_mass = published[0] if published else trigger.chirp_mass if trigger.significant else None
        if chirp_mass is not None and chirp_mass < _ONLY_STARS:
            why = f"a chirp mass of {chirp_mass:.3g} M☉ is that of two neutron stars"
            return Matter(True, 2, self._taken(_PRIORS[2], why))
        return None

    def provisional(self) -> Matter:
        """The choice for a run that is to find the masses. Its spins are free, as low ones would bias the ratio."""
        return Matter(bool(self._asked))

    def from_masses(self, medians: Mapping[str, float], whose: str, trigger: Trigger) -> Matter:
        """The choice for the source-frame masses in `medians`."""
        stars, masses = count_stars(medians), describe_masses(medians, whose)
        if not (self._asked or stars):
            return Matter()
        if not self._asked and (loss := early_end(medians, trigger, self.approximant)):
            return Matter(notice=f"No tides are taken, though {masses}: {loss}.")
        return Matter(True, stars, self._taken(_PRIORS[stars], masses))

    def doubts(self, matter: Matter, posterior: Mapping[str, float], trigger: Trigger) -> list[Finding]:
        """Warnings where the `posterior`'s medians do not bear a tidal analysis out."""
        warnings, masses = [], describe_masses(posterior, "the posterior's")
        if self._prior is None and count_stars(posterior) != matter.stars:
            taken = ("neither body", "only the lighter body", "both bodies")[matter.stars]
            warnings.append(
                f"The priors take {taken} to be under {HEAVIEST_NEUTRON_STAR:g} M☉, but {masses}. "
                "Compare with other priors on the spins and the tides, given by --prior-file."
            )
        if loss := early_end(posterior, trigger, self.approximant):
            warnings.append(
                f"The tidal model does not suit this binary ({masses}): {loss}. The result may be biased: "
                "check it with IMRPhenomXAS or IMRPhenomNSBH."
            )
        return [Finding(Grade.WARNING, text) for text in warnings]

    def _taken(self, priors: str, why: str | None = None) -> str:
        if self._asked:
            return f"Tides are taken, as {self._asker} asks. {priors}{f', since {why}' if why else ''}."
        return (
            f"Tides are taken, with {self.approximant}, since {why}. {priors}. "
            "--waveform-approximant IMRPhenomXAS leaves the tides out, and frees the spins."
        )


def is_mixed(approximant: str) -> bool:
    """Whether a model is for one neutron star and one black hole."""
    return "NSBH" in approximant.upper()


def has_masses(medians: Mapping[str, float]) -> bool:
    return medians.get("mass_1_source", 0) > 0 and medians.get("mass_2_source", 0) > 0


def count_stars(medians: Mapping[str, float]) -> int:
    """How many bodies are light enough to be neutron stars."""
    return sum(medians[f"mass_{i}_source"] < HEAVIEST_NEUTRON_STAR for i in "12")


def describe_masses(medians: Mapping[str, float], whose: str) -> str:
    return f"{whose} masses are {medians['mass_1_source']:.3g} and {medians['mass_2_source']:.3g} M☉"


def _asked(options: Mapping[str, str], prior: GivenPrior | None) -> tuple[bool | None, str]:
    """Whether the user asks for tides, if at all, and by which option. A contradiction is refused."""
    askers: dict[bool, str] = {}
    if prior is not None and prior.tidal is not None:
        askers[prior.tidal] = f"--prior-file {prior.path}"
    if (model := options.get("frequency-domain-source-model")) is not None:
        askers[is_tidal(model)] = f"--frequency-domain-source-model {model}"
    approximant = options.get("waveform-approximant")
    if approximant is not None and (_TIDAL.search(approximant) or not _EITHER.search(approximant)):
        askers[bool(_TIDAL.search(approximant))] = f"--waveform-approximant {approximant}"
    if len(askers) == 2:
        raise InputError(
            f"{askers[True]} has tides, but {askers[False]} has none. Leave one of them out. Tides need a tidal "
            "approximant, a source model with binary_neutron_star in its name, and priors on lambda_1 and lambda_2."
        )
    if not askers and approximant is not None:
        return False, f"--waveform-approximant {approximant}"
    return next(iter(askers.items()), (None, ""))
