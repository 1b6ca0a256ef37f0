"""A proposal for the arrival time, from the peaks of one detector's matched filter that the others support."""

import math
from typing import Any

import numpy as np

from bilby_phenomx._core.jit import kernel
from bilby_phenomx.likelihood.binning.matched_filter import envelope, power
from bilby_phenomx.likelihood.columns import Complex, Real
from bilby_phenomx.likelihood.signal.detectors import Network
from bilby_phenomx.waveform.elementary import decay

_TEMPER = 0.8  # the other detectors move the peak a little
_MAX_PIECES = 1024
_BLOCK = 8


@kernel
def support_of_others(network: Network, rate: float, power_kt: Real, lead: int) -> Real:
    """For each block of the lead detector's times, the others' highest SNR²/2 within the light time, summed."""
    n_blocks = (power_kt.shape[1] + _BLOCK - 1) // _BLOCK
    support_b, highest_b = np.zeros(n_blocks), np.empty(n_blocks)
    for k in range(len(power_kt)):
        if k == lead:
            continue
        square = 0.0
        for axis in range(3):
            square += (network.positions_k[k, axis] - network.positions_k[lead, axis]) ** 2
        reach = math.ceil(math.sqrt(square) * rate / _BLOCK)
        highest_b.fill(0.0)
        for t in range(power_kt.shape[1]):
            highest_b[t // _BLOCK] = max(highest_b[t // _BLOCK], power_kt[k, t])
        for b in range(n_blocks):
            highest = 0.0
            for other in range(max(b - reach, 0), min(b + reach + 1, n_blocks)):
                highest = max(highest, highest_b[other])
            support_b[b] += highest
    return support_b


@kernel
def time_cells(series_t: Complex, norm: float, power_t: Real, loudest: int, support_b: Real) -> tuple[Real, Any]:
    """A proposal for the position in one series: rows of (start, width, density, cumulative), and each step's first."""
    top, n_steps = power_t[loudest], len(power_t) - 1
    bend = max(top - 0.5 * (power_t[loudest - 1] + power_t[loudest + 1]), 0.0)
    pieces = min(1 + int(2.2 * math.sqrt(bend)), _MAX_PIECES)  # each about 0.65 standard deviations wide
    for t in range(n_steps):
        top = max(top, power_t[t] + support_b[t // _BLOCK])
    floor = top - bend / 4 - 14
    first_t = np.zeros(n_steps + 1, np.int64)
    for t in range(n_steps):
        wanted = 1 <= t < n_steps - 1 and max(power_t[t], power_t[t + 1]) + support_b[t // _BLOCK] > floor
        first_t[t + 1] = first_t[t] + pieces * wanted
    cells = np.empty((first_t[-1], 4))
    highest = total = 0.0
    for t in range(n_steps):
        for c in range(first_t[t], first_t[t + 1]):
            cells[c, 0], cells[c, 1] = t + (c - first_t[t]) / pieces, 1 / pieces
            cells[c, 2] = power(envelope(series_t, cells[c, 0] + 0.5 / pieces)) / (2 * norm) if norm > 0 else 0.0
            cells[c, 2] += support_b[t // _BLOCK]
            highest = max(highest, cells[c, 2])
    for c in range(len(cells)):
        cells[c, 2] = decay(_TEMPER * (highest - cells[c, 2]))
        cells[c, 3] = total = total + cells[c, 2] * cells[c, 1]
    for c in range(len(cells)):
        cells[c, 2], cells[c, 3] = cells[c, 2] / total, cells[c, 3] / total
    return cells, first_t
