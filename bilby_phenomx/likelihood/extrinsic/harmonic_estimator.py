"""Run `harmonic_kernels` with the proposal of `training`."""

import math
from typing import Any

import numpy as np
from scipy.stats import iqr

from bilby_phenomx._core.types import Columns, Complex, Real
from bilby_phenomx._core.weights import effective_size, relative
from bilby_phenomx.likelihood.binning.summary import Summary
from bilby_phenomx.likelihood.extrinsic import harmonic_kernels
from bilby_phenomx.likelihood.extrinsic.harmonic_kernels import PHASE
from bilby_phenomx.likelihood.extrinsic.harmonic_terms import Harmonics
from bilby_phenomx.likelihood.extrinsic.points import OVERLAP_REAL, PAST_PEAK, TIMED_IN, ExtrinsicPrior
from bilby_phenomx.likelihood.extrinsic.polarization import PSI
from bilby_phenomx.likelihood.extrinsic.sparse_series import in_blocks
from bilby_phenomx.likelihood.extrinsic.training import AngleEstimator, Waves
from bilby_phenomx.likelihood.signal.templates import Templates

_CANDIDATES = 8  # for each point of a precessing binary; together they cost about as much as it does
_TEMPERS = 0.15, 0.8  # the limits of the times' power of the dominant component's likelihood
_WIDER = 1.4  # the variance of the times' proposal, over that of their posterior
_SAME_PEAK = 6.0  # standard deviations of the proposal, beyond which a time lies on another peak
_FEWEST_TIMES = 40.0  # effective points, from which a lag is fitted


def tabulate_harmonics(
    templates: Templates, summary: Summary, prior: ExtrinsicPrior, distance: float, phase: float
) -> Harmonics:
    """`distance` is in Mpc. It and `phase` are NaN if they are integrated out."""
    components, norms_kabj = templates.components, summary.norms_kabj.copy()
    patterns_2ap = np.zeros((2, len(components), max(len(side) for c in components for side in (c.plus, c.cross))))
    for a, component in enumerate(components):
        norms_kabj[:, a, a] = summary.filters_a[a].norms_kj
        for side, coefficients in enumerate((component.plus, component.cross)):
            patterns_2ap[side, a, -len(coefficients) :] = coefficients[::-1]
    periods = prior.spans[PSI] / np.pi
    any_psi = periods > 0.5 and abs(periods - round(periods)) < 1e-4 and np.ptp(prior.densities[PSI]) < 1e-9
    own_points = templates.precessing and any_psi and math.isnan(distance) and math.isnan(phase)
    return Harmonics(
        np.array([in_blocks(filters.table_kj2t) for filters in summary.filters_a]),
        np.array([filters.carrier for filters in summary.filters_a]),
        norms_kabj,
        templates.m_a,
        np.array([component.sine_power for component in components]),
        patterns_2ap,
        1.0 if math.isnan(distance) else 1 / distance,
        phase,
        _CANDIDATES if own_points else 0,
    )


class HarmonicEstimator(AngleEstimator):
    """For a model of several components, of which the first has m = 2. Its `integral` is over the distance alone."""

    n_shifts = harmonic_kernels.N_SHIFTS
    is_retrained = True

    def __init__(self, harmonics: Harmonics, *parts: Any) -> None:
        super().__init__(*parts)
        self._harmonics = harmonics
        self.draws_psi = harmonics.candidates > 0
        self.point_worth = _CANDIDATES // 2 if self.draws_psi else 1

    def rank_candidates(self, rank: bool) -> None:
        """Whether a binary that draws its own ψ also chooses its points from many, by the SNR of the modes m = 2."""
        self._harmonics = self._harmonics._replace(candidates=_CANDIDATES if rank else 1)

    def _fit_times(self, work_n: Real, log_weights: Real) -> None:
        """The other components of the signal leak into the dominant one's filter, and move its peak. Follow that."""
        lags_k, past, timed_in = self.prior.lags_k.copy(), work_n[:, PAST_PEAK].ravel(), work_n[:, TIMED_IN].ravel()
        log_weights, ratios, masses = np.minimum(log_weights, np.quantile(log_weights, 0.9995)), [], []
        for k in range(len(lags_k)):
            if not np.any(mine := timed_in == k):
                continue
            width = iqr(past[mine], scale="normal")
            mine &= np.abs(past - lags_k[k]) < _SAME_PEAK * width
            if effective_size(log_weights[mine]) > _FEWEST_TIMES:
                weights = relative(log_weights)[mine]
                lags_k[k] = np.average(past[mine], weights=weights)
                ratios.append(np.average((past[mine] - lags_k[k]) ** 2, weights=weights) / width**2)
                masses.append(weights.sum())
        if ratios:
            temper = np.clip(self.prior.temper / (_WIDER * np.average(ratios, weights=masses)), *_TEMPERS)
            self.prior = self.prior._replace(lags_k=lags_k, temper=float(temper))

    def _fill_estimates(self, cache: Real, waves: Waves, *rest: Any) -> None:
        harmonic_kernels.fill_estimates(
            *self._constants, self._harmonics, self._partition, self.scan, cache, *waves, *rest
        )

    def _fill_points(
        self, cache: Real, waves_kaj: Complex, delay: float, iota: float, shifts: Real, work: Real
    ) -> None:
        signal = waves_kaj, delay, iota, shifts, False
        harmonics = self._harmonics._replace(candidates=int(self.draws_psi))  # training needs every point once
        harmonic_kernels.fill_points(*self._constants, harmonics, self._partition, self.scan, cache, *signal, work)

    def overlaps(self, draws_n: Real) -> Complex:
        return draws_n[:, OVERLAP_REAL].astype(complex)

    def phases(self, draws_n: Real) -> Columns:
        return {"phase": draws_n[:, PHASE]} if math.isnan(self._harmonics.phase) else {}
