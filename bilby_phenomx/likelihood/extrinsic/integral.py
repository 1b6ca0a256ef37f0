"""From binaries to marginal likelihoods: waveforms, calibration curves and the extrinsic estimator, put together."""

import logging
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from bilby_phenomx._core.findings import warn
from bilby_phenomx._core.types import Columns, Real
from bilby_phenomx._core.weights import resample
from bilby_phenomx.likelihood.binning.matched_filter import frequency_moments
from bilby_phenomx.likelihood.columns import in_chunks
from bilby_phenomx.likelihood.extrinsic.axes import ExtrinsicAxes
from bilby_phenomx.likelihood.extrinsic.calibration_proposal import CalibrationProposal
from bilby_phenomx.likelihood.extrinsic.harmonic_estimator import HarmonicEstimator, tabulate_harmonics
from bilby_phenomx.likelihood.extrinsic.kernels import NORM, TIME, fill_shifts
from bilby_phenomx.likelihood.extrinsic.sparse_series import plan_survey
from bilby_phenomx.likelihood.extrinsic.training import AngleEstimator, Waves
from bilby_phenomx.likelihood.quadrature.distance_phase import DistancePhaseIntegral
from bilby_phenomx.likelihood.search.annealing import WALKERS, Candidates, merge
from bilby_phenomx.likelihood.search.bin_fit import BinFit
from bilby_phenomx.likelihood.search.fiducial import loudest_arrival, loudest_detector
from bilby_phenomx.likelihood.signal.model import SignalModel

logger = logging.getLogger("bilby.phenomx")

# The scatter σ of ln L costs the sampler a share of about σ² of its efficiency. A calibration curve costs far more
# than a point, and so is allowed more scatter.
_SCATTER, _SCATTER_WITH_CALIBRATION = 0.07, 0.2
# With several components a point costs ten times as much. With precession the sampler's own weights scatter by more.
_SCATTER_WITH_HARMONICS, _SCATTER_WITH_PRECESSION = 0.1, 0.2
_HARMONIC_POINTS, _POSTERIOR_POWER = 256, 0.5  # in the pilot; the power of the weights by which its binaries are chosen
_FAIR_SCATTER = 0.08  # what is settled for, if the target needs more than `_MOST_POINTS`
_SCATTER_MARGIN = 1.4  # a warning is given past this multiple of the target
_FEWEST_POINTS, _MOST_POINTS, _MOST_IN_ALL = 64, 2**13, 2**16  # for a curve, and for all curves
_FEWEST_WITH_PRECESSION = 160  # these cost a fifth of the waveform; with fewer, rare binaries get large weights
_FEWEST_CURVES, _MOST_CURVES = 8, 256
_PILOT_REPEATS = 10  # estimates of each of 32 binaries, which give the scatter to 4%
_WEAK = 60.0  # SNR², less 4 a detector, below which peaks of the noise can compete with the signal
_WEAK_PEAKS = 16  # the binaries of highest L, to which half of a weak signal's proposal is fitted
_WEAK_POINTS = 1024  # in its pilot; with fewer, a binary that the proposal serves badly looks too low to matter
# Under this ln L, much of the integral comes from sources too distant to be seen, which may arrive at any time. The
# times are then spread more widely; in pure noise these values cut the variance of a typical binary by a factor of 4.
_NOISE_LIKE, _NOISE_LIKE_TIMES = 6.0, {"prior_share": 0.2, "temper": 0.5}
# The prior's share of the times, if each one far from a loud peak costs a block of one series, or of every component's
_SPARSE_PRIOR_SHARE, _HARMONIC_PRIOR_SHARE = 0.01, 0.002


class FixedView(NamedTuple):
    """The distance in Mpc and the phase, or NaN for one that is integrated out."""

    distance: float
    phase: float

    @property
    def scale(self) -> complex:
        """exp(2iφ)/d, as far as those are fixed."""
        return np.exp(2j * np.nan_to_num(self.phase)) / np.nan_to_num(self.distance, nan=1.0)


class ExtrinsicIntegral:
    """Each binary comes with a row of numbers that seeds its random points, so no value depends on threads or order."""

    def __init__(
        self,
        model: SignalModel,
        fit: BinFit,
        axes: ExtrinsicAxes,
        integral: DistancePhaseIntegral,
        fixed: FixedView,
        curves: CalibrationProposal | None,
        rng: np.random.Generator,
    ) -> None:
        self._model, self._bins, self._axes, self._curves = model, fit.bins, axes, curves
        self._seed = int(rng.integers(2**62))
        self._over_curves = bool(curves and curves.free)
        self._n_points, self._n_curves = (128, _FEWEST_CURVES) if self._over_curves else (256, 1)

        filters, likely = fit.bins.dominant, fit.likely
        snr_k = np.abs(likely.peaks.amplitude_nk[0]) * np.sqrt(np.abs(likely.peaks.norm_nk[0]))
        wave_j = model.templates.evaluate(likely.binaries_n[:1], fit.bins.knots_j)[0, 0]
        bandwidth = np.sqrt(frequency_moments(filters, loudest_detector(likely), wave_j)[1])
        timing = 1 / (2 * np.pi * max(bandwidth, 1) * max(snr_k.max(), 4))
        prior = axes.prior(fixed.scale, loudest_arrival(model, likely), timing, snr_k)
        found, self._weak = merge(likely, fit.possible), fit.snr**2 < _WEAK + 4 * len(model.names)
        survey = plan_survey(filters, bandwidth)
        several = not model.templates.quadrupole_alone
        if (several or survey.stride > 1) and not self._weak and prior.prior_share < 0.5:
            prior = prior._replace(prior_share=_HARMONIC_PRIOR_SHARE if several else _SPARSE_PRIOR_SHARE)
        parts = filters, survey, model.network, prior, integral
        self._estimator = (
            HarmonicEstimator(tabulate_harmonics(model.templates, fit.bins.summary, *fixed), *parts)
            if several
            else AngleEstimator(*parts)
        )

        some = (
            found if self._weak else merge(likely.take(slice(None, None, 2)), fit.possible.take(slice(None, None, 4)))
        )
        rows = self._rows(some.binaries_n, some.peaks.statistic_n, rng)
        self._estimator.train(*rows, axes.active, fit.snr, self._weak, rng)
        if several:
            likely, peak_n = self._retrain_on_posterior(found, rng)
        elif self._weak:
            peak_n = self._retrain_on_peaks(found, rng)
        else:
            high_n = found.binaries_n[np.argsort(-self._repeated(found.binaries_n, 1, rng)[:, 0])[:16]]
            peak_n = high_n[np.argsort(-self._repeated(high_n, 4, rng).mean(axis=1))[:3]]
        self.scatter = self._choose_size(likely, peak_n, rng)

    @property
    def points_per_call(self) -> int:
        return self._n_points * self._n_curves

    def estimate(self, binaries_n: Real, rng_keys_n: Real) -> Real:
        waves, shifts_n, log_weights_nc, _ = self._inputs(binaries_n, rng_keys_n)
        estimates = self._estimator.estimate(waves, shifts_n, self._n_points)
        if self._curves is None:
            return estimates
        return logsumexp(estimates.reshape(log_weights_nc.shape) + log_weights_nc, axis=1)

    def estimate_many(self, binaries_n: Real, rng_keys_n: Real, workers: int) -> Real:
        def estimate(part: slice) -> Real:
            return self.estimate(binaries_n[part], rng_keys_n[part])

        return self._in_chunks(estimate, len(rng_keys_n), workers)

    def draw(self, binaries_n: Real, rng_keys_n: Real, rng: np.random.Generator, workers: int) -> tuple[Columns, Real]:
        """Extrinsic parameters, and ln L there.

        Each is one of the very points that made the binary's estimate, which is what makes the full posterior exact.
        """
        size = len(rng_keys_n)
        picks_nc, gumbel_nc = rng.random((size, self._n_curves)), rng.gumbel(size=(size, self._n_curves))

        def draw(part: slice) -> Real:
            waves, shifts_n, log_weights_nc, values_nc = self._inputs(binaries_n[part], rng_keys_n[part])
            estimates, draws = self._estimator.draw(waves, shifts_n, self._n_points, picks_nc[part].ravel())
            if values_nc is None:
                return draws
            curve_n = np.argmax(estimates.reshape(log_weights_nc.shape) + log_weights_nc + gumbel_nc[part], axis=1)
            draws_nc = np.concatenate([draws.reshape(*log_weights_nc.shape, -1), values_nc], axis=2)
            return draws_nc[np.arange(len(curve_n)), curve_n]

        draws_n = self._in_chunks(draw, size, workers)
        failed = np.flatnonzero(np.isnan(draws_n[:, NORM]))
        if len(failed):
            raise self._model.templates.failure(binaries_n[failed[0]])
        drawn, log_likelihood_n = self._estimator.draw_distances_and_phases(draws_n, rng, workers)
        drawn |= self._axes.columns(self._estimator.prior, draws_n[:, : TIME + 1])
        if self._curves is not None:
            drawn |= self._curves.columns(draws_n[:, NORM + 1 :])
        return drawn, log_likelihood_n

    def _in_chunks(self, function: Callable[[slice], Real], size: int, workers: int) -> Real:
        """Equal chunks, and as many for each worker, so that all finish together."""
        largest = max(self._bins.chunk // (4 * self._n_curves), 4)
        chunk = max(math.ceil(size / (workers * max(math.ceil(size / (workers * largest)), 1))), 1)
        return np.concatenate(in_chunks(function, size, chunk, workers, self._model.templates.holds_lock))

    def _inputs(self, binaries_n: Real, rng_keys_n: Real) -> tuple[Waves, Real, Real, Real | None]:
        """Waveforms and random shifts, a row for each binary and curve; the curves' log weights and node values."""
        size, knots_j, curves = len(binaries_n), self._bins.knots_j, self._curves
        templates = self._model.templates
        waves_naj = templates.evaluate(binaries_n, knots_j)
        delays_n = templates.delays(binaries_n).repeat(self._n_curves)
        iota_n = templates.inclinations(binaries_n, math.nan).repeat(self._n_curves)
        n_shifts = self._estimator.n_shifts * self._n_curves
        uniforms_n = np.empty((size, n_shifts + (curves.n_uniforms(self._n_curves) if curves else 0)))
        fill_shifts(self._seed, np.ascontiguousarray(rng_keys_n), uniforms_n)
        if curves is None:
            return (
                Waves(np.ascontiguousarray(waves_naj[:, None]), delays_n, iota_n),
                uniforms_n,
                np.zeros((size, 1)),
                None,
            )
        for_curves = waves_naj[:, 0], uniforms_n[:, n_shifts:]
        values, log_weights = curves.draw(self._bins, self._model.separations_kk, *for_curves)
        shifts = np.ascontiguousarray(uniforms_n[:, :n_shifts]).reshape(-1, self._estimator.n_shifts)
        waves = Waves(curves.calibrate(waves_naj, values, knots_j), delays_n, iota_n)
        return waves, shifts, log_weights - np.log(self._n_curves), values

    def _rows(self, binaries_n: Real, statistic_n: Real, rng: np.random.Generator) -> tuple[Waves, Real]:
        """What the proposal is trained on. Each binary counts as its L over exp(statistic)."""
        waves, _, log_weights_nc, _ = self._inputs(binaries_n, rng.random((len(binaries_n), 1)))
        return waves, (statistic_n[:, None] - log_weights_nc).ravel()

    def _retrain_on_peaks(self, found: Candidates, rng: np.random.Generator) -> Real:
        """Give the binaries of highest L half of the proposal, and return them.

        A weak signal's binaries lie on different peaks of the noise, each with its own patch of sky. The highest are
        too few to shape the proposal by their number, but their scatter makes the sampler's largest weights.
        """
        self._n_points = _WEAK_POINTS // self._n_curves
        log_l_n = self._repeated(found.binaries_n, 1, rng)[:, 0]
        prior = self._estimator.prior
        if log_l_n.max() < _NOISE_LIKE and prior.prior_share < _NOISE_LIKE_TIMES["prior_share"]:
            self._estimator.prior = prior._replace(**_NOISE_LIKE_TIMES)  # type: ignore[arg-type]
        high = np.argsort(-log_l_n)[: 4 * _WEAK_PEAKS]
        log_l_n[high] = logsumexp(self._repeated(found.binaries_n[high], 4, rng), axis=1) - math.log(4)
        highest = high[np.argsort(-log_l_n[high])[:_WEAK_PEAKS]]
        # The other half is the posterior: binaries resampled by their weights, which then count equally too.
        others = resample(log_l_n - found.peaks.statistic_n, 4 * _WEAK_PEAKS, rng)
        chosen = np.append(highest.repeat(4), others)
        self._estimator.retrain(*self._rows(found.binaries_n[chosen], log_l_n[chosen], rng), self._axes.active, rng)
        return found.binaries_n[highest]

    def _retrain_on_posterior(self, found: Candidates, rng: np.random.Generator) -> tuple[Candidates, Real]:
        """Fit the proposal to binaries that count equally. Returns them, and the three of highest L.

        The search saw the dominant component alone, so L varies widely among its binaries, and a few would decide.
        """
        self._n_points = max(_HARMONIC_POINTS // self._n_curves, _FEWEST_POINTS)
        for _ in range(2):  # a binary that the first proposal serves badly looks too low
            log_l_n = self._repeated(found.binaries_n, 1, rng)[:, 0]
            chosen = resample(_POSTERIOR_POWER * (log_l_n - found.peaks.statistic_n), WALKERS, rng)
            rows = self._rows(found.binaries_n[chosen[::2]], log_l_n[chosen[::2]], rng)
            self._estimator.retrain(*rows, self._axes.active, rng)
        equal = found._replace(peaks=found.peaks._replace(statistic_n=log_l_n)).take(chosen)
        return equal, found.binaries_n[np.argsort(-log_l_n)[:3]]

    def _choose_size(self, likely: Candidates, peak_n: Real, rng: np.random.Generator) -> float:
        """Set the number of points from a pilot, which is discarded and so biases nothing. Returns the scatter."""
        templates, target = self._model.templates, _SCATTER_WITH_CALIBRATION if self._over_curves else _SCATTER
        if not templates.quadrupole_alone:
            target = max(target, _SCATTER_WITH_PRECESSION if templates.precessing else _SCATTER_WITH_HARMONICS)
        fewest = _FEWEST_WITH_PRECESSION if templates.precessing and not self._over_curves else _FEWEST_POINTS
        while True:
            before = self.points_per_call
            scatter = self._measure_scatter(likely.take(slice(None, None, 6)), peak_n, rng)
            # A large scatter of ln L does not fall as 1/√n, and is measured again. A weak signal's is that of L.
            extrapolate = self._weak and not self._over_curves
            factor = (scatter / target if extrapolate else min(scatter / target, 2.5)) ** 2
            if self._over_curves and self._n_curves < _MOST_CURVES:
                self._n_curves = int(np.clip(8 * np.ceil(self._n_curves * factor / 8), _FEWEST_CURVES, _MOST_CURVES))
            else:
                wanted = 32 * np.ceil(self._n_points * factor / 32)
                self._n_points = int(np.clip(wanted, fewest, min(_MOST_POINTS, _MOST_IN_ALL // self._n_curves)))
            if extrapolate or self.points_per_call < 3 * before:
                break
        scatter *= float(np.sqrt(before / self.points_per_call))
        # Up to four times the usual limit is worth its time if it comes close to the target. A weak signal's pilot,
        # which takes the hardest of many peaks, errs on the high side.
        factor = min((scatter / _FAIR_SCATTER) ** 2, 4.0 if self._weak else math.inf)
        if target == _SCATTER and self._n_points == _MOST_POINTS and 1 < factor <= 4:
            self._n_points, scatter = 32 * math.ceil(self._n_points * factor / 32), scatter / math.sqrt(factor)
        message = f"{self.points_per_call} extrinsic points a call give a scatter of {scatter:.2g} in ln L."
        if scatter > _SCATTER_MARGIN * target:
            warn(f"{message} That biases no result, but slows sampling.")
        else:
            logger.info(message)
        return scatter

    def _measure_scatter(self, likely: Candidates, peak_n: Real, rng: np.random.Generator) -> float:
        """The standard deviation of ln L over the posterior or at its peak, whichever is larger."""
        estimates_nr = self._repeated(likely.binaries_n, _PILOT_REPEATS, rng)
        log_weights = logsumexp(estimates_nr, axis=1) - likely.peaks.statistic_n
        # The square root of each weight keeps one binary from deciding alone.
        typical = np.average(estimates_nr.var(axis=1, ddof=1), weights=np.exp(0.5 * (log_weights - log_weights.max())))
        estimates_nr = self._repeated(peak_n, 5 * _PILOT_REPEATS, rng)
        if self._weak:  # rare, large weights decide the scatter here, and the logarithm would hide them
            at_peak = (len(estimates_nr.T) * softmax(estimates_nr, axis=1)).var(axis=1, ddof=1).max()
        else:
            at_peak = estimates_nr.var(axis=1, ddof=1).mean()
        return float(np.sqrt(max(typical, at_peak)))

    def _repeated(self, binaries_n: Real, repeats: int, rng: np.random.Generator) -> Real:
        """Independent estimates, shape (n, repeats)."""
        rng_keys_n = rng.random((len(binaries_n) * repeats, 1))
        estimates = self.estimate_many(binaries_n.repeat(repeats, axis=0), rng_keys_n, 1)
        return np.maximum(estimates, -1e30).reshape(-1, repeats)
