"""Say where a model without tides, higher modes or precession falls short of an event."""

from collections.abc import Mapping

from bilby_phenomx._core.findings import Finding, Grade
from bilby_phenomx.analysis.event.matter import count_stars, describe_masses, has_masses
from bilby_phenomx.data.gwosc.names import named_span

_UNEQUAL = 0.35  # a mass ratio a little above that of GW190412, whose higher modes were measured
_HEAVY = 200.0  # M☉ in the detector frame; the (2,2) mode then rings down below 100 Hz, where the noise rises
# The catalogue lists no in-plane spins, so these are known by name: arXiv:2310.01544, 2408.03410 and 2510.26931.
_PRECESSING = ("GW190521_030229", "GW200129_065458", "GW241011_233834")
_NO_TIDES, _NO_HARMONICS = "may be made of neutron-star matter", "Higher modes may be strong"
_NO_PRECESSION = "Published analyses find signs of precession"


def still_holds(warning: str, tidal: bool, harmonics: bool, precessing: bool) -> bool:
    """False for one of `model_warnings` that asks for physics which a later analysis has."""
    answered = {_NO_TIDES: tidal, _NO_HARMONICS: harmonics, _NO_PRECESSION: precessing}
    return not any(has and phrase in warning for phrase, has in answered.items())


def model_warnings(
    time: float,
    medians: Mapping[str, float],
    whose: str,
    tidal: bool = False,
    harmonics: bool = False,
    precessing: bool = False,
) -> list[Finding]:
    """Judge the event at this GPS time by the `medians` of `whose` parameters, any of which may be missing.

    The flags say what the analysis has: tides, higher modes, and spins in any direction.
    """
    warnings = []
    mass_1, mass_2 = medians.get("mass_1_source", 0), medians.get("mass_2_source", 0)
    if not tidal and has_masses(medians) and (stars := count_stars(medians)):
        bodies = "Both bodies" if stars == 2 else "The lighter body"
        warnings.append(
            f"{bodies} {_NO_TIDES} ({describe_masses(medians, whose)}), "
            "and this model has no tides. The masses and spins may be biased: check them with a tidal model"
            f"{'' if stars == 2 else ', such as IMRPhenomNSBH'}."
        )
    total = (mass_1 + mass_2) * (1 + medians.get("redshift", 0))
    if not harmonics and (0 < mass_2 < _UNEQUAL * mass_1 or total > _HEAVY):
        why = (
            f"total mass in the detector frame is {total:.0f} M☉"
            if total > _HEAVY
            else f"mass ratio is {mass_2 / mass_1:.2f}"
        )
        warnings.append(
            f"{_NO_HARMONICS} ({whose} {why}), and this model has none. "
            "The distance, the inclination and the mass ratio may be biased: "
            "check them with --waveform-approximant IMRPhenomXPHM."
        )
    if not precessing and any((span := named_span(name)) and abs(time - span[0]) < 2 for name in _PRECESSING):
        warnings.append(
            f"{_NO_PRECESSION} in this event, and this analysis has aligned spins. "
            "The masses, spins and distance may be biased: check them with --waveform-approximant IMRPhenomXPHM."
        )
    return [Finding(Grade.WARNING, text) for text in warnings]
