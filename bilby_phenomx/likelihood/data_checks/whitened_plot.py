"""The whitened strain around the merger and the posterior's waveforms, in a few hundred numbers for a plot."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.fft import ifft, next_fast_len

from bilby_phenomx._core.types import Complex, Real
from bilby_phenomx.likelihood.data_checks.whitening import Whitened
from bilby_phenomx.likelihood.signal.model import SignalModel, Signals

_MOST_POINTS = 480  # about one for each pixel of the plot
_POINTS_A_CYCLE = 6  # at the highest frequency shown
_LONGEST = 1.0  # s
_SHORT_SEGMENT = 4.0  # s; the waveforms are made on the coarser grid of such a segment
_DIGITS = 3


def trace(
    model: SignalModel, strains: Sequence[Whitened], draws: Signals
) -> tuple[dict[str, Any], list[dict[str, Real]]]:
    """The common axis, and each detector's curves in standard deviations of the noise in the band shown."""
    loudest = max(strains, key=lambda strain: strain.snr)
    frequencies_f, duration = loudest.frequencies_f, loudest.duration
    # The picture starts where the signal has gathered 3% of its power, and its band ends a little above 98%.
    shares_f = np.cumsum(sum(np.abs(strain.signal_f) ** 2 for strain in strains))
    early, late = np.searchsorted(shares_f, np.array([0.03, 0.98]) * shares_f[-1])
    highest = max(1.3 * frequencies_f[late], 2 * frequencies_f[0])
    size = int(np.searchsorted(frequencies_f, highest))
    passed_f = np.sin(np.pi / 2 * np.clip(4 * (1 - frequencies_f[:size] / highest), 0, 1)) ** 2

    stride = max(int(duration / _SHORT_SEGMENT), 1)
    points = next_fast_len(math.ceil(_POINTS_A_CYCLE * highest * duration / stride))
    step = duration / stride / points
    span = min(max(1.3 * loudest.lead_f[early], 0.2), _LONGEST, _MOST_POINTS * step, duration)
    first = loudest.arrival - 0.8 * span
    offsets_t = step * np.arange(int(span / step))

    def in_time(strain_nf: Complex, grid_f: Real, length: int) -> Real:
        series = ifft(strain_nf, length, norm="forward")[..., : len(offsets_t)]
        return (series * np.exp(2j * np.pi * grid_f[0] * offsets_t)).real

    positions = np.arange(0, size, stride)
    coarse_f = frequencies_f[positions]
    # On the coarser grid the early inspiral would wrap around into the picture.
    fade_f = np.clip(3 - loudest.lead_f[positions], 0, 1) if stride > 1 else 1.0
    draws_nkf = model.strains(draws, positions) * np.exp(2j * np.pi * coarse_f * first) * fade_f * stride
    curves = []
    for k, strain in enumerate(strains):
        sigma = math.sqrt(np.sum((passed_f * strain.used_f[:size]) ** 2) / 2) or 1.0
        shifted_f = strain.data_f[:size] * passed_f * np.exp(2j * np.pi * frequencies_f[:size] * first)
        signals_nf = draws_nkf[:, k] * (strain.filter_f[:size] * passed_f)[positions]
        lower, median, upper = np.quantile(in_time(signals_nf, coarse_f, points), [0.05, 0.5, 0.95], axis=0)
        series = {"strain": in_time(shifted_f, frequencies_f, points * stride), "lower": lower, "median": median}
        curves.append({key: np.round(values / sigma, _DIGITS) for key, values in (series | {"upper": upper}).items()})
    axis = {"merger_time": loudest.start_time + loudest.arrival, "first_time": first - loudest.arrival, "step": step}
    band = {"lowest_frequency": frequencies_f[0], "highest_frequency": min(highest, frequencies_f[-1])}
    return {key: float(value) for key, value in (axis | band).items()}, curves
