"""Quadrature nodes for the integral over time, fine where the likelihood peaks and absent where it is negligible."""

import math
from typing import Any

import numpy as np

from bilby_phenomx._core.jit import kernel
from bilby_phenomx._core.types import Complex, Real
from bilby_phenomx.likelihood.binning.matched_filter import (
    MatchedFilter,
    carrier_at,
    envelope,
    fill_all_series,
    frequency_moments,
    position_of,
    power,
)
from bilby_phenomx.likelihood.priors import density_table, support
from bilby_phenomx.likelihood.quadrature.distance_phase import DistancePhaseIntegral, DistanceTable, log_integral

_NEGLIGIBLE = 16.0  # nats below the highest cell
_PANEL = 1.3  # the width of a two-point Gauss panel, in standard deviations of the likelihood's peak
_FEWEST_CELLS = 64  # enough to follow the density of a narrow time prior


class TimeIntegral:
    """Offsets are counted from `reference`, the time at which the detectors' responses are taken."""

    def __init__(self, key: str, prior: Any) -> None:
        self.key = key
        self.earliest, self.latest = support(prior)
        self._density = density_table(prior.prob, self.earliest, self.latest)
        self.reference = 0.5 * (self.earliest + self.latest)

    def centre_on(self, time: float) -> None:
        self.reference = float(np.clip(time, self.earliest, self.latest))

    def nodes(
        self,
        filters: MatchedFilter,
        integral: DistancePhaseIntegral,
        waves_kj: Complex,
        coefficient_k: Complex,
        arrival_k: Real,
        slack: float,
        fineness: int,
    ) -> tuple[Real, Real]:
        """Each node's offset, and its share of the prior. Calibration may change the signal by the fraction `slack`."""
        span = self.latest - self.earliest
        cells = max(_FEWEST_CELLS, math.ceil(span * filters.rate))
        edges = np.linspace(0, 1, cells + 1)
        grid = np.linspace(0, 1, len(self._density))
        density_e, panels_q = np.interp(edges, grid, self._density), np.empty(cells, np.int64)
        first_k = arrival_k + (self.earliest - self.reference)
        with integral.cache() as cache:
            signal = waves_kj, coefficient_k, first_k
            _count_panels(filters, integral.prior, cache, *signal, span / cells, density_e, slack, panels_q)
        panels_q *= fineness
        cell = np.repeat(np.arange(cells), panels_q)
        width = 1 / (cells * panels_q[cell])
        middle = edges[cell] + width * (np.arange(len(cell)) - (np.cumsum(panels_q) - panels_q)[cell] + 0.5)
        unit = (middle[:, None] + np.outer(width, [-0.5 / math.sqrt(3), 0.5 / math.sqrt(3)])).ravel()
        shares = np.repeat(width / 2, 2) * np.interp(unit, grid, self._density)
        return (self.earliest - self.reference) + span * unit, shares


@kernel
def _count_panels(
    filters: MatchedFilter,
    prior: DistanceTable,
    cache: Real,
    waves_kj: Complex,
    coefficient_k: Complex,
    first_k: Real,
    step: float,
    density_e: Real,
    slack: float,
    panels_q: Any,
) -> None:
    """The number of Gauss panels in each cell of time: none where an upper bound on L there is negligible."""
    n_detectors = len(coefficient_k)
    series_kt, norm_k = np.empty((n_detectors, filters.table_kj2t.shape[3]), np.complex128), np.empty(n_detectors)
    fill_all_series(filters, waves_kj, series_kt, norm_k)
    overlap_e = np.zeros(len(density_e), np.complex128)
    norm = first_moment = second_moment = 0.0
    for k in range(n_detectors):
        mean, variance = frequency_moments(filters, k, waves_kj[k % len(waves_kj)])
        share = power(coefficient_k[k]) * norm_k[k]
        norm, first_moment = norm + share, first_moment + share * mean
        second_moment += share * (variance + mean * mean)
        for e in range(len(overlap_e)):
            position = position_of(filters, first_k[k] + step * e)
            overlap_e[e] += (
                coefficient_k[k].conjugate() * envelope(series_kt[k], position) * carrier_at(filters, position)
            )
    if not norm > 0:
        panels_q[:] = 1
        return
    # With the phase free, only the bandwidth locates a signal in time.
    spread = second_moment / norm - (0.9 * (first_moment / norm) ** 2 if prior.over_phase else 0.0)
    loudest, best = 0.0, -math.inf
    for e in range(len(overlap_e)):
        loudest = max(loudest, power(overlap_e[e]))
        if density_e[e] > 0 and (power(overlap_e[e]) >= 0.5 * loudest or best == -math.inf):
            best = max(best, log_integral(prior, cache, overlap_e[e] * (1 - slack), norm) + math.log(density_e[e]))
    loudest = math.sqrt(loudest)
    for c in range(len(panels_q)):
        # Between a cell's edges, |Z| is allowed to rise by 8% of its highest value.
        bound = math.sqrt(max(power(overlap_e[c]), power(overlap_e[c + 1]))) + (0.08 + slack) * loudest
        density = max(density_e[c], density_e[c + 1])
        panels_q[c] = 0
        if log_integral(prior, cache, complex(bound, 0.0), norm) + math.log(density) > best - _NEGLIGIBLE:
            # ln L is about |Z|/d cos(2π f t), and the prior may hold d nearer than the data would.
            exponent = bound
            if prior.table_2e.shape[1]:
                exponent *= max((bound + 2 * math.sqrt(norm)) / norm, math.exp(-prior.table_2e[0, -1]))
            panels_q[c] = math.ceil(step * 2 * math.pi * math.sqrt(spread * (exponent + 2)) / _PANEL)
