"""The sums over arrival times and calibration curves, on top of the integral over distance and phase."""

from typing import NamedTuple

import numpy as np

from bilby_phenomx._core.types import Complex, Real
from bilby_phenomx.likelihood.binning.matched_filter import MatchedFilter, filters_at
from bilby_phenomx.likelihood.quadrature.distance_phase import DistancePhaseIntegral
from bilby_phenomx.likelihood.quadrature.time import TimeIntegral

_DRAW_FINENESS = 5  # a drawn time is uniform within half a panel, which must be far narrower than the peak


class Terms(NamedTuple):
    """One signal's inner products, for each curve c and time t, with each one's term of the marginal likelihood."""

    log_terms_ct: Real
    overlap_ct: Complex
    norm_c: Real
    offsets_t: Real


class TimeCalibrationSum:
    """`curves_ckj` holds the calibration factors at the knots, and a single curve of ones if there are none."""

    def __init__(
        self, integral: DistancePhaseIntegral, time: TimeIntegral | None, curves_ckj: Complex, power_kj: Real
    ) -> None:
        self._integral, self._time = integral, time
        self._conjugates = np.conj(curves_ckj).reshape(len(curves_ckj), -1)
        self._squares = np.abs(self._conjugates) ** 2
        departures_c = np.abs(self._conjugates - 1) ** 2 @ power_kj.ravel() / max(power_kj.sum(), 1e-300)
        self._slack = min(float(np.sqrt(departures_c.max())), 1.0)

    def log_marginal(self, filters: MatchedFilter, waves_kj: Complex, coefficient_k: Complex, arrival_k: Real) -> float:
        """ln of the mean of L over curves, time, distance and phase, for one signal of one component."""
        log_terms = self._terms(filters, waves_kj, coefficient_k, arrival_k, 1).log_terms_ct
        top = log_terms.max()
        return float(top + np.log(np.exp(log_terms - top).sum()))

    def draw(
        self,
        rng: np.random.Generator,
        filters: MatchedFilter,
        waves_kj: Complex,
        coefficient_k: Complex,
        arrival_k: Real,
    ) -> tuple[int, float, complex, float]:
        """A curve's index and a time offset from their posterior, and the inner products there."""
        terms = self._terms(filters, waves_kj, coefficient_k, arrival_k, _DRAW_FINENESS)
        cumulative = np.cumsum(np.exp(terms.log_terms_ct - terms.log_terms_ct.max()))
        c, t = divmod(int(np.searchsorted(cumulative, rng.random() * cumulative[-1])), len(terms.offsets_t))
        if self._time is None:
            return c, 0.0, terms.overlap_ct[c, t], terms.norm_c[c]
        # The nodes come in pairs, one for each half of a panel.
        early, late = terms.offsets_t[t - t % 2 : t - t % 2 + 2]
        offset = (early + late) / 2 + (t % 2 - rng.random()) * (late - early) * np.sqrt(3) / 2
        weights = np.conj(coefficient_k[:, None] * waves_kj) * filters_at(filters, arrival_k[None] + offset)[0]
        return c, float(offset), self._conjugates[c] @ weights.ravel(), terms.norm_c[c]

    def _terms(
        self, filters: MatchedFilter, waves_kj: Complex, coefficient_k: Complex, arrival_k: Real, fineness: int
    ) -> Terms:
        offsets_t, shares_t = np.zeros(1), np.ones(1)
        if self._time is not None:
            signal = waves_kj, coefficient_k, arrival_k
            offsets_t, shares_t = self._time.nodes(filters, self._integral, *signal, self._slack, fineness)
        signal_kj = coefficient_k[:, None] * waves_kj
        weights_tkj = filters_at(filters, arrival_k + offsets_t[:, None]) * np.conj(signal_kj)
        overlap_ct = self._conjugates @ weights_tkj.reshape(len(offsets_t), -1).T
        norm_c = self._squares @ (filters.norms_kj * np.abs(signal_kj) ** 2).ravel()
        log_shares_t = np.log(np.maximum(shares_t, 1e-300) / len(norm_c))
        return Terms(self._integral.log_integrals(overlap_ct, norm_c) + log_shares_t, overlap_ct, norm_c, offsets_t)
