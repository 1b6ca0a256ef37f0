"""Place the knots, and choose the rate in time, from estimates of the error in ln L on test binaries."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from bilby_phenomx.likelihood.binning.summary import aliasing
from bilby_phenomx.likelihood.columns import Complex, Index, Real
from bilby_phenomx.likelihood.signal.band import Band

MAX_KNOTS = 6000
# Means over a bin of the spline's error and of its square, over their values at the bin's middle.
_MEAN, _MEAN_SQUARE = 8 / 15, 128 / 315


class Layout(NamedTuple):
    knots_j: Index  # positions in the band
    rate: float
    carrier: float


def seed_knots(band: Band, count: int) -> Index:
    frequencies = np.geomspace(band.frequencies_f[0], band.frequencies_f[-1], count)
    positions = np.rint((frequencies - band.frequencies_f[0]) / band.spacing).astype(np.int64)
    return np.union1d(positions, np.linspace(0, len(band.frequencies_f) - 1, 4).astype(np.int64))


def place_knots(
    band: Band,
    reference_f: Complex,
    modes_at: Callable[[Index], Complex],
    loudness_nk: Real,
    knots_j: Index,
    target: float,
    most_knots: int = MAX_KNOTS,
) -> Layout:
    """Halve the worst bins until the estimated rms error in ln L is below `target`.

    Parameters
    ----------
    modes_at
        The test binaries' waveforms, shape (n, j), at positions in the band.
    loudness_nk
        The factor by which each waveform's power is scaled in each detector.
    """
    cumulative_kf = np.cumsum(band.weights_kf * np.abs(reference_f) ** 2, axis=1)

    def ratios_at(positions: Index) -> Complex:
        return modes_at(positions) / reference_f[positions]

    knots = knots_j
    middles = (knots[:-1] + knots[1:]) // 2
    ratios, at_middles = ratios_at(knots), ratios_at(middles)
    while True:
        power_nb = loudness_nk @ np.diff(cumulative_kf[:, knots], axis=1)
        variance_b = _error_variances(knots, middles, ratios, at_middles, power_nb)
        variance_b[np.diff(knots) < 2] = 0
        excess = variance_b.sum() - target**2
        if not excess > 0 or len(knots) >= most_knots:
            break
        worst = np.argsort(-variance_b)
        gains = np.cumsum(variance_b[worst])
        split = np.sort(worst[: 1 + np.searchsorted(gains, min(excess, 0.85 * gains[-1]))])
        halves = np.column_stack([knots[split] + middles[split], middles[split] + knots[split + 1]]) // 2
        at_halves = ratios_at(halves.ravel())
        knots = np.insert(knots, split + 1, middles[split])
        ratios = np.insert(ratios, split + 1, at_middles[:, split], axis=1)
        middles[split], at_middles[:, split] = halves[:, 0], at_halves[:, ::2]
        middles = np.insert(middles, split + 1, halves[:, 1])
        at_middles = np.insert(at_middles, split + 1, at_halves[:, 1::2], axis=1)
    rate, carrier = _choose_rate(band.frequencies_f[middles], power_nb * np.abs(at_middles) ** 2, target)
    return Layout(knots, rate, carrier)


def _error_variances(knots: Index, middles: Index, ratios: Complex, at_middles: Complex, power_nb: Real) -> Real:
    """Each bin's share of the mean square error, for data that are the test binary plus Gaussian noise."""
    miss = CubicSpline(knots, ratios, axis=1)(middles) - at_middles
    power_miss = CubicSpline(knots, np.abs(ratios) ** 2, axis=1)(middles) - np.abs(at_middles) ** 2
    from_signal = _MEAN * power_nb * np.abs((np.conj(at_middles) * miss).real - power_miss / 2)
    from_noise = _MEAN_SQUARE * power_nb * np.abs(miss) ** 2
    return np.mean(from_noise + from_signal * from_signal.sum(axis=1, keepdims=True), axis=0)


def _choose_rate(frequencies_b: Real, power_nb: Real, target: float) -> tuple[float, float]:
    carrier = float(np.average(frequencies_b, weights=power_nb.sum(axis=0) + 1e-300))
    for rate in 128 * 1.15 ** np.arange(50):
        alias_b = aliasing(frequencies_b - carrier, rate)
        if np.mean((power_nb @ alias_b) ** 2 + power_nb @ alias_b**2) < target**2:
            break
    return float(rate), carrier
