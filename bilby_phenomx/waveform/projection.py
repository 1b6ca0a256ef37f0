"""From a binary to its two polarizations on a grid, in one compiled call."""

import math

import numpy as np

from bilby_phenomx._core.jit import kernel, kernel_part
from bilby_phenomx._core.types import Real
from bilby_phenomx.waveform import layout as at
from bilby_phenomx.waveform.coefficients import fill_coefficients
from bilby_phenomx.waveform.elementary import sincos
from bilby_phenomx.waveform.layout import Integer
from bilby_phenomx.waveform.mode import fill_amplitude_and_phase, first_above
from bilby_phenomx.waveform.tides import END_HZ, add_tides

BLOCK = 512  # frequencies at a time, so that the amplitude and phase stay in the first-level cache


@kernel
def fill_polarizations(
    model: Real,
    powers: Real,
    mass_1: float,
    mass_2: float,
    chi_1: float,
    chi_2: float,
    distance: float,
    inclination: float,
    orbital_phase: float,
    reference_hz: float,
    minimum_hz: float,
    maximum_hz: float,
    out: Real,
    tides: Real | None,
) -> float:
    """Fill `out`, shape (2, 2 n_freq), with plus and cross as pairs (real, imaginary); zero outside the closed band.

    If `powers` has fewer than n_freq columns, they are the last frequencies, and the others get zero.
    `tides` holds the binary's tidal coefficients; for None, numba compiles no tidal code.
    Returns the frequency of the model's cut in Hz; NaN, with `out` untouched, outside its domain.
    """
    c, amplitude, phase = np.empty(at.N_COEFFICIENTS), np.empty(BLOCK), np.empty(BLOCK)
    if not (distance > 0.0 and fill_coefficients(model, mass_1, mass_2, chi_1, chi_2, reference_hz, c)):
        return math.nan
    cut_hz = c[at.F_CUT] / c[at.MASS_SECONDS]
    if tides is not None:
        cut_hz = tides[END_HZ]
        maximum_hz = min(maximum_hz, cut_hz)
    cosine = math.cos(inclination)
    plus, cross = 0.5 * (1.0 + cosine * cosine) / distance, cosine / distance
    shift = 2.0 * orbital_phase

    n_columns, two = np.uint64(powers.shape[1]), np.uint64(2)
    start = first_above(powers, np.nextafter(minimum_hz, 0.0), np.uint64(0), n_columns)
    stop = np.int64(first_above(powers, maximum_hz, start, n_columns))
    position = np.uint64(out.shape[1]) - two * (n_columns - start)
    for i in range(position):
        out[0, i] = out[1, i] = 0.0
    for block in range(np.int64(start), stop, BLOCK):
        end = block + BLOCK if block + BLOCK < stop else stop
        n_filled = fill_amplitude_and_phase(c, powers, block, end, amplitude, phase)
        if tides is not None:
            add_tides(c, tides, powers, block, n_filled, amplitude, phase)
        for i in range(np.uint64(n_filled)):
            sine, cosine = sincos(phase[i] + shift)
            phase[i] = amplitude[i] * sine
            amplitude[i] *= cosine
        _interleave(plus, amplitude, plus, phase, n_filled, out[0, position:])
        _interleave(cross, phase, -cross, amplitude, n_filled, out[1, position:])
        position += two * np.uint64(n_filled)
        if n_filled < BLOCK:
            break
    for i in range(position, np.uint64(out.shape[1])):
        out[0, i] = out[1, i] = 0.0
    return cut_hz


@kernel_part
def _interleave(real_scale: float, real: Real, imag_scale: float, imag: Real, n: Integer, pairs: Real) -> None:
    """Write one polarization. A single loop over both, and over the sine and cosine too, is three times as slow."""
    one, two = np.uint64(1), np.uint64(2)
    for i in range(np.uint64(n)):
        pairs[two * i], pairs[two * i + one] = real_scale * real[i], imag_scale * imag[i]
