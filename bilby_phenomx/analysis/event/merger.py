"""Where a tidal signal merges, and whether the band and the model hold the whole of it."""

import math
from collections.abc import Mapping

import numpy as np

from bilby_phenomx._core.findings import Finding, Grade
from bilby_phenomx.analysis.event.trigger.bank import component_masses
from bilby_phenomx.analysis.event.trigger.matched_filter import Trigger
from bilby_phenomx.source.arguments import DEFAULT_REFERENCE_FREQUENCY, DEFAULT_TIDAL_APPROXIMANT
from bilby_phenomx.waveform.tidal_coefficients import TIDAL_VERSIONS, tidal_table
from bilby_phenomx.waveform.tidal_model import TidalModel
from bilby_phenomx.waveform.tides import END_HZ, TAPER_WIDTH
from bilby_phenomx.waveform.variants import model_table

BINARY = ("mass_1", "mass_2", "chi_1", "chi_2", "lambda_1", "lambda_2")
_HIGHEST_MERGER = 2600.0  # Hz, of two stars of 1.4 M☉ with Λ = 100; a wider band costs time and memory, and adds no SNR
_NOTICEABLE = 1.0  # the SNR² of a difference between two signals, from which the data can tell them apart


def merger_frequency(binary: Mapping[str, float], approximant: str = DEFAULT_TIDAL_APPROXIMANT) -> float:
    """NRTidal's merger frequency (Hz). Masses are in the detector frame, and absent spins and Λ are zero."""
    model = TidalModel(model_table({}), tidal_table(approximant), DEFAULT_REFERENCE_FREQUENCY, math.inf)
    row = np.array([binary.get(name, 0.0) for name in BINARY], float)
    return float(model.coefficients(row)[END_HZ]) / (1 + TAPER_WIDTH)


def highest_merger(chirp_mass: float) -> float:
    """The frequency (Hz) that a band needs for this chirp mass. Equal masses without tides merge highest."""
    mass = float(component_masses(chirp_mass, 1.0)[0])
    return min(float(math.ceil(merger_frequency({"mass_1": mass, "mass_2": mass}))), _HIGHEST_MERGER)


def early_end(medians: Mapping[str, float], trigger: Trigger, approximant: str) -> str | None:
    """Say so if NRTidal's taper takes a noticeable part of the signal of a binary with these source-frame `medians`.

    Its merger frequency is fitted to pairs of neutron stars, and falls far below a black hole's at unequal masses.
    The SNR² above it is that of the search's template, which has the same inspiral.
    """
    if approximant not in TIDAL_VERSIONS:
        return None
    binary = {f"mass_{i}": medians[f"mass_{i}_source"] * (1 + medians.get("redshift", 0)) for i in "12"}
    end = (1 + TAPER_WIDTH / 2) * merger_frequency(binary, approximant)
    lost = trigger.snr**2 * (1 - np.interp(end, trigger.frequencies_f, trigger.shares_f))
    if lost < _NOTICEABLE:
        return None
    return f"{approximant} ends such a signal near {end:.0f} Hz, and so misses about {lost:.2g} of its SNR²"


def short_band(medians: Mapping[str, float], highest: float, why: str) -> list[Finding]:
    """A notice if the band ends, at `highest` Hz, before the binary with the posterior's `medians` merges."""
    if (merger := merger_frequency(medians)) <= highest:
        return []
    text = (
        f"The band ends at {highest:g} Hz, below the merger near {round(merger, -1):.0f} Hz, {why}. "
        "NRTidal's geocent_time is then the time at which the signal passes the band's end."
    )
    return [Finding(Grade.NOTICE, text)]
