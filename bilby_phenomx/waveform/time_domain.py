"""The model in the time domain: a tapered inverse Fourier transform, as in the paper's Sec. IX B."""

import math
from typing import Any

import numpy as np

from bilby_phenomx._core.types import Real
from bilby_phenomx.errors import InputError
from bilby_phenomx.waveform.arrays import amplitude_and_phase, polarizations
from bilby_phenomx.waveform.layout import SOLAR_MASS_SECONDS

TAPER_START = 0.75  # of the minimum frequency; a wider taper rings less, but makes the series longer
TAPER_END = 0.98  # of the highest frequency, where the signal is weak and a narrow taper is enough
_CUT = 0.3  # Mf; the lower of the model's two cuts
_RINGDOWN = 500  # M; the slowest ringdown has decayed by then
_RINGING = 4  # a taper of width Δf smears the signal over a few 1/Δf
_LONGEST = 2**27  # samples; the transform then needs about 8 GB


def time_domain_polarizations(
    mass_1: float,
    mass_2: float,
    chi_1: float = 0.0,
    chi_2: float = 0.0,
    luminosity_distance: float = 1.0,
    theta_jn: float = 0.0,
    phase: float = 0.0,
    *,
    minimum_frequency: float = 20.0,
    reference_frequency: float = 50.0,
    sampling_frequency: float | None = None,
    **options: Any,
) -> tuple[Real, Real, Real]:
    """Compute one binary's strain, from before it reaches `minimum_frequency` until its ringdown has died away.

    Parameters
    ----------
    minimum_frequency : float
        In Hz. The spectrum is the model's from here up, and is tapered to zero at three quarters of it.
    sampling_frequency : float, optional
        In Hz. By default the lowest power of two that holds the whole spectrum. A lower rate low-passes the signal.

    The other parameters are those of `polarizations`. With tides, time is zero at the merger frequency.

    Returns
    -------
    times, plus, cross : ndarray, shape (n_times,)
        Times in s, with the model's own origin, near the peak. The strain is dimensionless.
    """
    binary = (mass_1, mass_2, chi_1, chi_2, luminosity_distance)
    if any(np.ndim(value) for value in (*binary, theta_jn, phase, *options.values())):
        raise InputError("Got an array of binaries, but each has its own times. Pass one binary a call.")
    if not 0 < minimum_frequency < math.inf:
        raise InputError(f"minimum_frequency is {minimum_frequency}. Pass a positive value in Hz.")
    options = {"reference_frequency": reference_frequency, "end_frequency": math.inf} | options
    lowest = TAPER_START * minimum_frequency
    step = 1e-5 * lowest
    pair_f = [lowest, lowest + step]
    _, phases = amplitude_and_phase(pair_f, *binary, **options)
    inspiral = max((phases[1] - phases[0]) / (2 * math.pi * step), 0.0)  # the stationary-phase time, −t = Φ′/2π

    cut = cut_frequency(mass_1 + mass_2)
    rate = 2.0 ** math.ceil(math.log2(2 * cut)) if sampling_frequency is None else sampling_frequency
    highest = min(rate / 2, cut)
    if not minimum_frequency < TAPER_END * highest:
        raise InputError(
            f"minimum_frequency is {minimum_frequency} Hz, but the model ends at {cut:.4g} Hz and the sampling "
            f"frequency is {rate} Hz. Lower the minimum or the masses, or raise the sampling frequency."
        )
    padding = _RINGING / (minimum_frequency - lowest)
    after = padding + _RINGDOWN * (mass_1 + mass_2) * SOLAR_MASS_SECONDS
    if not (needed := (padding + inspiral + after) * rate) <= _LONGEST:
        raise InputError(
            f"From {minimum_frequency} Hz this signal lasts {inspiral:.4g} s, or {needed:.3g} samples at {rate} Hz. "
            "Raise minimum_frequency, or lower sampling_frequency."
        )
    size, n_after = 2 ** math.ceil(math.log2(needed)), math.ceil(after * rate)
    frequencies_f = np.arange(size // 2 + 1, dtype=np.float64) * (rate / size)
    window_f = band_window(frequencies_f, minimum_frequency, highest)
    spectra = polarizations(frequencies_f, *binary, theta_jn, phase, **options)
    steps = np.arange(-math.ceil((padding + inspiral) * rate), n_after)
    plus, cross = (rate * np.fft.irfft(window_f * spectrum_f, size).take(steps, mode="wrap") for spectrum_f in spectra)
    return steps / rate, plus, cross


def cut_frequency(total_mass: float) -> float:
    """Where the time-domain signal's spectrum ends, in Hz."""
    return _CUT / (total_mass * SOLAR_MASS_SECONDS)


def band_window(frequencies_f: Real, minimum: float, highest: float) -> Real:
    """Return a window over frequency that rises to 1 at `minimum`, and falls to 0 at `highest` (all in Hz)."""
    rising_f = (frequencies_f / minimum - TAPER_START) / (1 - TAPER_START)
    falling_f = (1 - frequencies_f / highest) / (1 - TAPER_END)
    return ramp(rising_f) * ramp(falling_f)


def ramp(x: Real) -> Real:
    """Go from 0 at x ≤ 0 to 1 at x ≥ 1, with two continuous derivatives."""
    x = np.clip(x, 0, 1)
    return x - np.sin(2 * np.pi * x) / (2 * np.pi)
