"""Suit the extrinsic integral to a signal: fit its proposals, and measure how many points an estimate needs.

All of the pilot's points are discarded, so it biases nothing.
"""

import logging
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from bilby_phenomx._core.findings import warn
from bilby_phenomx._core.types import Real
from bilby_phenomx._core.weights import resample
from bilby_phenomx.likelihood.binning.matched_filter import frequency_moments
from bilby_phenomx.likelihood.extrinsic.axes import ExtrinsicAxes
from bilby_phenomx.likelihood.extrinsic.calibration_proposal import CalibrationProposal
from bilby_phenomx.likelihood.extrinsic.harmonic_estimator import HarmonicEstimator, tabulate_harmonics
from bilby_phenomx.likelihood.extrinsic.integral import Effort, ExtrinsicIntegral
from bilby_phenomx.likelihood.extrinsic.posterior_walk import walk_to_posterior
from bilby_phenomx.likelihood.extrinsic.sky_grid import sky_grid
from bilby_phenomx.likelihood.extrinsic.sparse_series import plan_survey, whole_series
from bilby_phenomx.likelihood.extrinsic.training import AngleEstimator, Waves
from bilby_phenomx.likelihood.quadrature.distance_phase import DistancePhaseIntegral
from bilby_phenomx.likelihood.search.annealing import Candidates, merge
from bilby_phenomx.likelihood.search.bin_fit import BinFit
from bilby_phenomx.likelihood.search.fiducial import loudest_arrival, loudest_detector
from bilby_phenomx.likelihood.search.space import IntrinsicSpace
from bilby_phenomx.likelihood.signal.model import SignalModel

logger = logging.getLogger("bilby.phenomx")

# The targets for the scatter of ln L. A calibration curve costs far more than a point, and so is allowed more.
_SCATTER, _SCATTER_WITH_CALIBRATION = 0.07, 0.2
# With several components a point costs ten times as much. With precession the sampler's own weights scatter by more.
_SCATTER_WITH_HARMONICS, _SCATTER_WITH_PRECESSION = 0.1, 0.2
# A Markov chain sticks at a lucky estimate, but importance sampling only needs exp(2.6 σ²) times as many calls.
ROUGH_SCATTER = 0.28
_ROUGH_POINTS = 256  # fewer would cost less than the rest of a call
_ROUGH_SCAN_POINTS = 768, 2048  # fewer would cost less than the scan; more seldom save a sampler as many calls
_HARMONIC_POINTS = 256  # in the pilot
_FAIR_SCATTER = 0.08  # what is settled for, if the target needs more than `_MOST_POINTS`
_SCATTER_MARGIN = 1.4  # a warning is given past this multiple of the target
_FEWEST_POINTS, _MOST_POINTS, _MOST_IN_ALL = 64, 2**13, 2**16  # for a curve, and for all curves
_FEWEST_WITH_PRECESSION = 256  # these cost a third of the waveform; with fewer, rare binaries get large weights
_DOUBTFUL_RANKING = 1536  # points that cost more than the waveform, so that a trial without ranking can repay itself
_COST_OF_RANKING = 1.6  # the time of a point that was chosen from candidates, over that of one that was not
_FEWEST_CURVES, _MOST_CURVES = 8, 256
_FIRST_WITH_CURVES = Effort(96, 2)
_MOST_SHARED_CURVES = 16  # fitting a binary's own Gaussian costs about as much as eight curves
_PILOT_REPEATS = 10  # estimates of each of 32 binaries, which give the scatter to 4%
_WEAK = 60.0  # SNR², less 4 a detector, below which peaks of the noise can compete with the signal
_SCANNED = 52.0  # the same, below which no peak stands out enough for all binaries to share its patch of sky
_WEAK_PEAKS = 16  # the binaries of highest L, to which half of a weak signal's proposal is fitted
_WEAK_POINTS = 1024  # in its pilot; with fewer, a binary that the proposal serves badly looks too low to matter
# Under this ln L, much of the integral comes from sources too distant to be seen, which may arrive at any time. The
# times are then spread more widely; in pure noise these values cut the variance of a typical binary by a factor of 4.
_NOISE_LIKE, _NOISE_LIKE_TIMES = 6.0, {"prior_share": 0.2, "temper": 0.5}
# The prior's share of the times, if each one far from a loud peak costs a block of one series, or of every component's
_SPARSE_PRIOR_SHARE, _HARMONIC_PRIOR_SHARE = 0.01, 0.002
_FIRST_HARMONIC_TEMPER = 0.3  # of the times, wide enough to find a peak that the other components have moved
_SCAN_POINTS, _SCAN_PEAKS = 512, 6  # in the pilot of a scan, and the binaries of highest L that it tries
_SCAN_PRIOR_SHARE = 0.5  # of a scan's points, for the sources that are too distant to be seen
# A sampler's heaviest points are estimated afresh so many times. If they lay this far above that in ln L, on average,
# the estimates' scatter and not the sampler's proposal limits the share of its draws that survive.
_FRESH, _LUCK = 8, 1.2
_MORE_EFFORT = 1.5, 3.0  # the least and the most by which the effort then grows at once


class FixedView(NamedTuple):
    """The distance in Mpc and the phase, or NaN for one that is integrated out."""

    distance: float
    phase: float

    @property
    def scale(self) -> complex:
        """exp(2iφ)/d, as far as those are fixed."""
        return np.exp(2j * np.nan_to_num(self.phase)) / np.nan_to_num(self.distance, nan=1.0)


class Pilot:
    """Makes the `integral`. With `effort` its ln L has the given `scatter`, and `rough_effort` suits `phenomx`."""

    def __init__(
        self,
        model: SignalModel,
        space: IntrinsicSpace,
        fit: BinFit,
        axes: ExtrinsicAxes,
        distance_phase: DistancePhaseIntegral,
        fixed: FixedView,
        curves: CalibrationProposal | None,
        rng: np.random.Generator,
        may_scan: bool,
    ) -> None:
        self._templates, self._space, self._rng = model.templates, space, rng
        self.walkers_n = np.empty((0, len(space.keys)))  # points nearer to the posterior than the search's, if any
        self._weak = fit.snr**2 < _WEAK + 4 * len(model.names)
        self._over_curves = bool(curves and curves.free)
        self._estimator = _estimator(model, fit, axes, distance_phase, fixed, self._weak, may_scan)
        self._active = axes.active * [1, 1, 1, not self._estimator.draws_psi]
        seed = int(rng.integers(2**62))
        self.integral = ExtrinsicIntegral(model, fit.bins, axes, self._estimator, distance_phase, curves, seed)
        self.effort = _FIRST_WITH_CURVES if self._over_curves else Effort(256)
        if curves and curves.free:
            waves_nj = model.templates.evaluate(fit.likely.binaries_n[::6], fit.bins.knots_j)[:, 0]
            curves.share(fit.bins, model.separations_kk, waves_nj)
        likely, peak_n = self._train(fit)
        if curves and curves.free:
            likely = likely.take(slice(None, None, 2))
            variance = self.effort.curves * self._measure_scatter(likely, peak_n) ** 2
            if variance > _MOST_SHARED_CURVES * _SCATTER_WITH_CALIBRATION**2:
                curves.shared, self.effort = None, self.effort._replace(curves=_FEWEST_CURVES)
                likely, peak_n = self._train(fit)
        self.scatter = self._choose_effort(likely, peak_n)
        if isinstance(self._estimator, HarmonicEstimator) and self._estimator.draws_psi:
            self._try_without_ranking(self._estimator, likely, peak_n)

    @classmethod
    def best(cls, *parts: Any) -> "Pilot":
        """Run the pilot with the constructor's arguments, and again without the scan if that misses its target.

        A scan looks for face-on sources. If the distance prior ends early, a weak signal must be edge-on instead.
        """
        pilot = cls(*parts, may_scan=True)  # type: ignore[misc]
        if pilot._estimator.scan is not None and pilot._misses_target:
            other = cls(*parts, may_scan=False)  # type: ignore[misc]
            pilot = min(pilot, other, key=lambda one: one.scatter**2 * one.effort.total)
        message = f"{pilot.effort.total} extrinsic points a call give a scatter of {pilot.scatter:.2g} in ln L."
        if pilot._misses_target:
            warn(f"{message} That biases no result, but slows sampling.")
        else:
            logger.info(message)
        return pilot

    @property
    def _target(self) -> float:
        templates, target = self._templates, _SCATTER_WITH_CALIBRATION if self._over_curves else _SCATTER
        if templates.quadrupole_alone:
            return target
        return max(target, _SCATTER_WITH_PRECESSION if templates.precessing else _SCATTER_WITH_HARMONICS)

    @property
    def _misses_target(self) -> bool:
        return self.scatter > _SCATTER_MARGIN * self._target

    @property
    def rough_effort(self) -> Effort:
        (points, curves), share = self.effort, min((self.scatter / ROUGH_SCATTER) ** 2, 1.0)
        if self._over_curves:
            return Effort(points, max(round(curves * share), 1))
        points = max(32 * math.ceil(points * share / 32), min(points, self._worth(_ROUGH_POINTS)))
        if self._estimator.scan is not None:
            fewest, most = map(self._worth, _ROUGH_SCAN_POINTS)
            points = min(max(points, fewest), most)
        return Effort(points)

    def _worth(self, plain_points: int) -> int:
        """The number of the estimator's points that do the work of so many plain ones."""
        return plain_points // self._estimator.point_worth

    def _train(self, fit: BinFit) -> tuple[Candidates, Real]:
        """Fit the proposal for the angles. Returns binaries spread as the posterior, and the few of highest L."""
        likely, found = fit.likely, merge(fit.likely, fit.possible)
        if self._estimator.scan is not None:
            self.effort = self.effort._replace(points=self._worth(_SCAN_POINTS) // self.effort.curves)
            log_l_n = self._repeated(found.binaries_n[::2], 1)[:, 0]
            return likely, found.binaries_n[::2][np.argsort(-log_l_n)[:_SCAN_PEAKS]]
        some = merge(likely.take(slice(None, None, 2)), fit.possible.take(slice(None, None, 2 if self._weak else 4)))
        some = some.take(slice(None, None, min(self.effort.curves, 2)))
        rows = self._rows(some.binaries_n, some.peaks.statistic_n)
        self._estimator.train(*rows, self._active, fit.snr, self._weak, self._rng)
        if not self._templates.quadrupole_alone:
            return self._retrain_on_posterior(found)
        if self._weak:
            return likely, self._retrain_on_peaks(found)
        high_n = found.binaries_n[np.argsort(-self._repeated(found.binaries_n, 1)[:, 0])[:16]]
        return likely, high_n[np.argsort(-self._repeated(high_n, 4).mean(axis=1))[:3]]

    def _rows(self, binaries_n: Real, statistic_n: Real) -> tuple[Waves, Real]:
        """What the proposal is trained on. Each binary counts as its L over exp(statistic)."""
        rng_keys_n = self._rng.random((len(binaries_n), 1))
        waves, _, log_weights_nc, _ = self.integral.inputs(binaries_n, rng_keys_n, self.effort.curves)
        return waves, (statistic_n[:, None] - log_weights_nc).ravel()

    def _retrain_on_peaks(self, found: Candidates) -> Real:
        """Give the binaries of highest L half of the proposal, and return them.

        A weak signal's binaries lie on different peaks of the noise, each with its own patch of sky. The highest are
        too few to shape the proposal by their number, but their scatter makes the sampler's largest weights.
        """
        self.effort = self.effort._replace(points=_WEAK_POINTS // self.effort.curves)
        log_l_n = self._repeated(found.binaries_n, 1)[:, 0]
        prior = self._estimator.prior
        if log_l_n.max() < _NOISE_LIKE and prior.prior_share < _NOISE_LIKE_TIMES["prior_share"]:
            self._estimator.prior = prior._replace(**_NOISE_LIKE_TIMES)  # type: ignore[arg-type]
        high = np.argsort(-log_l_n)[: 4 * _WEAK_PEAKS]
        log_l_n[high] = logsumexp(self._repeated(found.binaries_n[high], 4), axis=1) - math.log(4)
        highest = high[np.argsort(-log_l_n[high])[:_WEAK_PEAKS]]
        # The other half is the posterior: binaries resampled by their weights, which then count equally too.
        others = resample(log_l_n - found.peaks.statistic_n, 4 * _WEAK_PEAKS, self._rng)
        chosen = np.append(highest.repeat(4), others)
        self._estimator.retrain(*self._rows(found.binaries_n[chosen], log_l_n[chosen]), self._active, self._rng)
        return found.binaries_n[highest]

    def _retrain_on_posterior(self, found: Candidates) -> tuple[Candidates, Real]:
        """Move binaries to the posterior, and fit the proposal to them. Returns them, and the three of highest L."""

        def log_likelihood(binaries_n: Real) -> Real:
            return self._repeated(binaries_n, 1)[:, 0]

        def fit_proposal(binaries_n: Real, log_l_n: Real, rounds: int) -> None:
            self._estimator.retrain(*self._rows(binaries_n, log_l_n), self._active, self._rng, rounds)

        self.effort = self.effort._replace(points=max(self._worth(_HARMONIC_POINTS) // self.effort.curves, 32))
        walkers = walk_to_posterior(self._space, found, log_likelihood, fit_proposal, self._rng)
        self.walkers_n = walkers.points_n
        return walkers, walkers.binaries_n[np.argsort(-walkers.peaks.statistic_n)[:3]]

    def _choose_effort(self, likely: Candidates, peak_n: Real) -> float:
        """Set the effort that meets the target, and return its scatter."""
        templates, target = self._templates, self._target
        fewest = _FEWEST_WITH_PRECESSION if templates.precessing and not self._over_curves else _FEWEST_POINTS
        fewest = max(self._worth(fewest), 32)
        while True:
            (points, curves), scatter = self.effort, self._measure_scatter(likely, peak_n)
            before = points * curves
            # A large scatter of ln L does not fall as 1/√n, and is measured again. A weak signal's is that of L.
            extrapolate = self._weak and not self._over_curves
            factor = (scatter / target if extrapolate else min(scatter / target, 2.5)) ** 2
            if self._over_curves and curves < _MOST_CURVES:
                curves = int(np.clip(8 * np.ceil(curves * factor / 8), _FEWEST_CURVES, _MOST_CURVES))
            else:
                wanted = 32 * np.ceil(points * factor / 32)
                points = int(np.clip(wanted, fewest, self._worth(min(_MOST_POINTS, _MOST_IN_ALL // curves))))
            self.effort = Effort(points, curves)
            if extrapolate or self.effort.total < 3 * before or scatter < 2 * target:
                break
        scatter *= float(np.sqrt(before / self.effort.total))
        # Up to four times the usual limit is worth its time if it comes close to the target. A weak signal's pilot,
        # which takes the hardest of many peaks, errs on the high side.
        factor = min((scatter / _FAIR_SCATTER) ** 2, 4.0 if self._weak else math.inf)
        if target == _SCATTER and points == _MOST_POINTS and 1 < factor <= 4:
            self.effort, scatter = Effort(32 * math.ceil(points * factor / 32)), scatter / math.sqrt(factor)
        return scatter

    def _try_without_ranking(self, estimator: HarmonicEstimator, likely: Candidates, peak_n: Real) -> None:
        """Loud higher modes can peak at a time that the modes m = 2 rank low. Ranking then costs more than it saves."""
        if self.effort.points <= self._worth(_DOUBTFUL_RANKING):
            return
        ranked = self.effort, self.scatter
        estimator.rank_candidates(False)
        self.scatter = self._choose_effort(likely, peak_n)
        if self.effort.total * self.scatter**2 > _COST_OF_RANKING * ranked[0].total * ranked[1] ** 2:
            estimator.rank_candidates(True)
            self.effort, self.scatter = ranked

    def _measure_scatter(self, likely: Candidates, peak_n: Real) -> float:
        """The standard deviation of ln L over the posterior or at its peak, whichever is larger."""
        likely = likely.take(slice(None, None, 6))
        estimates_nr = self._repeated(likely.binaries_n, _PILOT_REPEATS)
        log_weights = logsumexp(estimates_nr, axis=1) - likely.peaks.statistic_n
        # The square root of each weight keeps one binary from deciding alone.
        typical = np.average(estimates_nr.var(axis=1, ddof=1), weights=np.exp(0.5 * (log_weights - log_weights.max())))
        estimates_nr = self._repeated(peak_n, 5 * _PILOT_REPEATS)
        if self._weak:  # rare, large weights decide the scatter here, and the logarithm would hide them
            at_peak = (len(estimates_nr.T) * softmax(estimates_nr, axis=1)).var(axis=1, ddof=1).max()
        else:
            at_peak = estimates_nr.var(axis=1, ddof=1).mean()
        return float(np.sqrt(max(typical, at_peak)))

    def were_lucky(self, binaries_n: Real, estimates_n: Real, effort: Effort) -> bool:
        """Whether these estimates of ln L typically lie far above fresh ones."""
        fresh_n = logsumexp(self._repeated(binaries_n, _FRESH, effort), axis=1) - math.log(_FRESH)
        return bool(np.mean(estimates_n - fresh_n) > _LUCK)

    def follow(self, heavy_n: Real, typical_n: Real, effort: Effort) -> Effort:
        """Fit the proposal to binaries that it served badly and to typical ones. Returns the effort that they need."""
        self.effort = effort
        if self._estimator.scan is None:
            binaries_n = np.vstack([heavy_n.repeat(max(len(typical_n) // (2 * len(heavy_n)), 1), axis=0), typical_n])
            for rounds in (2, 3):  # the first fit makes the binaries' own L better known
                log_l_n = logsumexp(self._repeated(binaries_n, 2), axis=1)
                self._estimator.retrain(*self._rows(binaries_n, log_l_n), self._active, self._rng, rounds)
        variance = self._repeated(heavy_n, _FRESH).var(axis=1, ddof=1).mean()
        factor, (points, curves) = float(np.clip(variance / ROUGH_SCATTER**2, *_MORE_EFFORT)), effort
        if self._over_curves:
            return Effort(points, max(min(math.ceil(curves * factor), _MOST_CURVES), curves))
        return Effort(max(min(32 * math.ceil(points * factor / 32), self._worth(_MOST_POINTS)), points))

    def _repeated(self, binaries_n: Real, repeats: int, effort: Effort | None = None) -> Real:
        """Independent estimates, shape (n, repeats)."""
        rng_keys_n, effort = self._rng.random((len(binaries_n) * repeats, 1)), effort or self.effort
        estimates = self.integral.estimate_many(binaries_n.repeat(repeats, axis=0), rng_keys_n, effort, 1)
        return np.fmax(estimates, -1e30).reshape(-1, repeats)


def _estimator(
    model: SignalModel,
    fit: BinFit,
    axes: ExtrinsicAxes,
    distance_phase: DistancePhaseIntegral,
    fixed: FixedView,
    weak: bool,
    may_scan: bool,
) -> AngleEstimator:
    """An estimator whose proposal for the times suits the signal's SNR and bandwidth."""
    filters, likely = fit.bins.dominant, fit.likely
    snr_k = np.abs(likely.peaks.amplitude_nk[0]) * np.sqrt(np.abs(likely.peaks.norm_nk[0]))
    wave_j = model.templates.evaluate(likely.binaries_n[:1], fit.bins.knots_j)[0, 0]
    frequency, variance = frequency_moments(filters, loudest_detector(likely), wave_j)
    bandwidth = math.sqrt(variance)
    timing = 1 / (2 * np.pi * max(bandwidth, 1) * max(snr_k.max(), 4))
    prior = axes.prior(fixed.scale, loudest_arrival(model, likely), timing, snr_k)
    survey, several = plan_survey(filters, bandwidth), not model.templates.quadrupole_alone
    faint = fit.snr**2 < _SCANNED + 4 * len(model.names)
    scanning = may_scan and faint and prior.prior_share < 0.5 and axes.active[:2].all()
    if scanning:
        survey, prior = whole_series(filters), prior._replace(prior_share=_SCAN_PRIOR_SHARE)
    elif (several or survey.stride > 1) and not weak and prior.prior_share < 0.5:
        prior = prior._replace(prior_share=_HARMONIC_PRIOR_SHARE if several else _SPARSE_PRIOR_SHARE)
    if several and not (weak or scanning):
        prior = prior._replace(lags_k=np.zeros(len(model.names)), temper=_FIRST_HARMONIC_TEMPER)
    parts = filters, survey, model.network, prior, distance_phase
    if several:
        estimator: AngleEstimator = HarmonicEstimator(
            tabulate_harmonics(model.templates, fit.bins.summary, prior, *fixed), *parts
        )
    else:
        estimator = AngleEstimator(*parts)
    if scanning:
        signal = likely.peaks.norm_nk[0], frequency, bandwidth, model.templates.delay_range
        estimator.scan = sky_grid(filters, model.network, prior, *signal)
    return estimator
