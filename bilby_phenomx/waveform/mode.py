"""The loops over frequency. Each covers one region and has no branch or call inside, so that it vectorises."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bilby_phenomx._core.jit import kernel, kernel_part
from bilby_phenomx._core.types import Real
from bilby_phenomx.errors import InputError
from bilby_phenomx.waveform import layout as at
from bilby_phenomx.waveform.amplitude import inspiral_amplitude, intermediate_polynomial, ringdown_amplitude
from bilby_phenomx.waveform.elementary import sincos
from bilby_phenomx.waveform.layout import Integer
from bilby_phenomx.waveform.phase import inspiral_phase, late_phase


def frequency_powers(frequencies_hz: ArrayLike) -> Real:
    """Tabulate the slow functions of frequency, which a change of mass only rescales.

    Parameters
    ----------
    frequencies_hz : array_like, shape (n_freq,)
        Positive and ascending.

    Returns
    -------
    powers : ndarray, shape (4, n_freq)
        The frequency in Hz, its powers 1/3 and −1/6, and its logarithm.
    """
    hz = np.asarray(frequencies_hz, float)
    if hz.ndim != 1 or not (np.all((hz > 0) & (hz < np.inf)) and np.all(hz[1:] >= hz[:-1])):
        raise InputError(f"Got the frequencies {hz}. Pass one axis of positive, finite, ascending values in Hz.")
    cube_root = np.cbrt(hz)
    return np.array([hz, cube_root, 1 / np.sqrt(cube_root), np.log(hz)])


@kernel
def fill_mode(coefficients: Real, powers: Real, real: Real, imag: Real) -> None:
    """Fill `real` and `imag`, shape (n_freq,), with h₀ in 1/Hz, which is zero above the cut.

    h₀ is the plus polarization face-on, at phase 0 and 1 Mpc. At a distance of d Mpc,
    plus = h₀ e^(2iφ) (1 + cos²ι)/(2d) and cross = −i h₀ e^(2iφ) cos ι/d.
    """
    n_freq = powers.shape[1]
    n_filled = fill_amplitude_and_phase(coefficients, powers, np.int64(0), n_freq, real, imag)
    for i in range(np.uint64(n_filled)):
        sine, cosine = sincos(imag[i])
        imag[i] = real[i] * sine
        real[i] *= cosine
    for i in range(np.uint64(n_filled), np.uint64(n_freq)):
        real[i] = imag[i] = 0.0


@kernel
def fill_amplitude_and_phase(
    c: Real, powers: Real, start: Integer, stop: Integer, amplitude: Real, phase: Real
) -> np.int64:
    """Write |h₀| and its phase, for the columns `start` to `stop` of `powers`, to the heads of the two arrays.

    Returns how many were written: those above the cut are not.
    """
    seconds, v_scale, log_scale, scale = c[at.MASS_SECONDS], c[at.V_SCALE], c[at.LOG_SCALE], c[at.STRAIN_SCALE]
    to_hz, inverse_v_scale = 1.0 / seconds, 1.0 / v_scale
    # Unsigned indices spare the test for negative ones, which would stop the loops from vectorising.
    first = np.uint64(start)
    last = first_above(powers, c[at.F_CUT] * to_hz, first, np.uint64(stop))

    join = first_above(powers, c[at.F_AMPLITUDE_JOIN] * to_hz, first, last)
    peak = first_above(powers, c[at.F_PEAK] * to_hz, join, last)
    scale_hz = scale * to_hz * math.sqrt(math.pi ** (1 / 3) * inverse_v_scale)  # takes in seconds^(−7/6)
    for i in range(first, join):
        root = powers[at.INVERSE_SIXTH_ROOT, i]
        cube = root * root * root
        amplitude[i - first] = (
            (scale_hz * root) * (cube * cube) * inspiral_amplitude(c, v_scale * powers[at.CUBE_ROOT, i])
        )
    inverse_span = 1.0 / (c[at.F_PEAK] - c[at.F_AMPLITUDE_JOIN])
    t_scale, t_offset = seconds * inverse_span, c[at.F_AMPLITUDE_JOIN] * inverse_span
    for i in range(join, peak):
        amplitude[i - first] = scale / intermediate_polynomial(c, t_scale * powers[at.HZ, i] - t_offset)
    for i in range(peak, last):
        root = powers[at.INVERSE_SIXTH_ROOT, i]
        cube = root * root * root
        amplitude[i - first] = (scale_hz * root) * (cube * cube) * ringdown_amplitude(c, seconds * powers[at.HZ, i])

    low = first_above(powers, c[at.F_LOW_JOIN] * to_hz, first, last)
    high = first_above(powers, c[at.F_HIGH_JOIN] * to_hz, low, last)
    for i in range(first, low):
        root = powers[at.INVERSE_SIXTH_ROOT, i]
        v, log = v_scale * powers[at.CUBE_ROOT, i], log_scale + powers[at.LOG, i]
        phase[i - first] = inspiral_phase(c, v, inverse_v_scale * root * root, log)
    for region, begin, end in ((at.INTERMEDIATE_PHASE, low, high), (at.RINGDOWN_PHASE, high, last)):
        for i in range(begin, end):
            f = seconds * powers[at.HZ, i]
            v, log = v_scale * powers[at.CUBE_ROOT, i], log_scale + powers[at.LOG, i]
            phase[i - first] = late_phase(c, region, f, v, 1.0 / f, log)
    return np.int64(last - first)


@kernel_part
def first_above(powers: Real, frequency_hz: float, start: np.uint64, stop: np.uint64) -> np.uint64:
    """Bisect for the first of the columns `start` to `stop` that lies above a frequency; `stop` if none does."""
    one = np.uint64(1)
    while start < stop:
        middle = (start + stop) >> one
        above = powers[at.HZ, middle] > frequency_hz
        start, stop = (start, middle) if above else (middle + one, stop)
    return start
