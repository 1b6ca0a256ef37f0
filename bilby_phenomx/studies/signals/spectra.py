"""From a time series to its spectrum: peak, tapers and an exact change of grid."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from bilby_phenomx._core.types import Complex, Real
from bilby_phenomx.waveform.time_domain import ramp


@dataclass(frozen=True)
class SpectrumGrid:
    """The frequencies 0, `spacing`, 2 `spacing`, … in Hz, and the band within them that is wanted."""

    spacing: float
    size: int
    minimum: float
    maximum: float

    @property
    def frequencies_f(self) -> Real:
        return self.spacing * np.arange(self.size, dtype=float)

    def rate_above(self, frequency: float) -> float:
        """A sampling rate whose Nyquist frequency is at least `frequency`, and whose transform falls on this grid."""
        return self.spacing * 2.0 ** max(math.ceil(math.log2(2 * frequency / self.spacing)), 1)


def peak_time(times_t: Real, amplitude_t: Real) -> float:
    """The time at which a smooth amplitude peaks, from a cubic spline through the 17 samples about the largest."""
    best = int(np.argmax(amplitude_t))
    near = slice(max(best - 8, 0), best + 9)
    spline = CubicSpline(times_t[near], amplitude_t[near] / amplitude_t[best])
    candidates = np.append(spline.derivative().roots(extrapolate=False), times_t[best])
    return float(candidates[np.nanargmax(spline(candidates))])


def spectra(times_t: Real, strain_t: Complex, rise: float, fall: float, grid: SpectrumGrid) -> tuple[Complex, Complex]:
    """Transform h₊ − i h×, sampled at a rate from `grid.rate_above`, and tapered for `rise` and `fall` s at its ends.

    Returns
    -------
    plus_f, cross_f : ndarray, shape (grid.size,)
        In 1/Hz, about t = 0, which need not be a sample. Zero outside the band.
    """
    step = (times_t[-1] - times_t[0]) / (len(times_t) - 1)
    tapered_t = strain_t * ramp((times_t - times_t[0]) / rise) * ramp((times_t[-1] - times_t) / fall)
    # Folding a longer series onto one period samples its transform exactly, with no interpolation.
    period = round(1 / (step * grid.spacing))
    folded_t = np.pad(tapered_t, (0, -len(tapered_t) % period)).reshape(-1, period).sum(axis=0)
    frequencies_f = grid.frequencies_f[: period // 2]
    in_band_f = (frequencies_f >= grid.minimum) & (frequencies_f <= grid.maximum)
    factor_f = in_band_f * step * np.exp(-2j * np.pi * frequencies_f * times_t[0])
    both = np.zeros((2, grid.size), complex)
    both[:, : len(factor_f)] = np.fft.rfft([folded_t.real, -folded_t.imag])[:, : len(factor_f)] * factor_f
    return both[0], both[1]
