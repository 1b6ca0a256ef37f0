"""Adaptive importance sampling: draw from one proposal until it has given enough, or a better one would be cheaper.

Only the last stage is used. Its proposal was fixed before it began, so its points are independent, and the mean
of their weights is the evidence.
"""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri
from threadpoolctl import ThreadpoolController

from bilby_phenomx._core import weights
from bilby_phenomx._core.types import Real
from bilby_phenomx.errors import InputError
from bilby_phenomx.sampler.adaptation import Evaluated, FitSizes, ProposalFitter
from bilby_phenomx.sampler.axial import AxialCoordinates
from bilby_phenomx.sampler.chart import Chart, Points
from bilby_phenomx.sampler.frontier import FrontierSample, survey
from bilby_phenomx.sampler.mixture import Proposal
from bilby_phenomx.sampler.screen import Screener

logger = logging.getLogger("bilby.phenomx")

FEWEST_ROWS = 1000  # a smaller sample says too little about its own tail
LN_ZERO = -1e300  # bilby's likelihoods write the most negative float for ln 0
_FIRST_BATCH = 1500  # enough points for a first fit
_LARGEST_BATCH = 30_000  # bounds the memory, and the work that an interruption loses
_PATIENCE = 3.0  # finish a stage if that costs at most this many times the calls so far
_GOOD_ACCEPTANCE = 0.35  # above this, fitting again cannot repay its cost
# Over so many calls a surrogate improves quickly, so a stage that keeps less than this share is not worth finishing.
_LEARNING_CALLS, _LEARNT_ACCEPTANCE = 9000, 0.17
_LARGEST_PARETO_K = 0.7  # Vehtari et al., arXiv:1507.02646
_HARMLESS_WEIGHT = 10.0  # weights within this many times the mean have no tail to speak of, whatever k̂ says
# A sample of n rows may lack the share _MOST_LACKING + _LACKING_ROWS / n of the posterior, far below its own noise.
_MOST_LACKING, _LACKING_ROWS = 0.002, 8
_FAULTY_STAGES = 2  # that have enough rows and still a fault, before the likelihood's own scatter is suspected
# A posterior whose mean ln L lies this far above every hint is somewhere else, once so many effective points show it.
_ABOVE_HINTS, _SETTLED, _NEW_HINTS = 3.0, 20.0, 200
# If under this share of the draws survives, `steady` is called: after so many calls, and again at this multiple.
_FEW, _FIRST_STEADYING, _STEADYING_GROWTH = 0.1, 5000.0, 1.5
_HEAVIEST, _TYPICAL = 8, 96  # the points that it is given
_VERY_FEW = 0.04  # a share of surviving draws that only a badly covered peak explains
_KEPT_IN_SIGHT = 100  # of each stage's heaviest points, which a screened proposal must cover as it does the hints
_HINT_EXCESS = 10.0  # a hint this far above the rejection ceiling marks a peak that the sample lacks


@dataclass(frozen=True)
class WeightedSample:
    """Weighted points in a sampler's own coordinates, with their evidence. `faults` says why they cannot be trusted.

    A point survives rejection sampling if its `uniform` variate on (0, 1) is below its acceptance probability.
    """

    points_dn: Real
    ln_l: Real
    ln_w: Real
    uniform: Real
    ln_z: float
    ln_z_error: float
    pareto_k: float
    faults: tuple[str, ...] = ()

    def survivors(self) -> np.ndarray:
        return np.flatnonzero(self.uniform < weights.acceptance(self.ln_w))


def heavy_tail(ln_w: Real) -> float:
    """The weights' Pareto k̂ if it forbids trusting them, else 0."""
    k = weights.pareto_k(ln_w)
    return k if k > _LARGEST_PARETO_K and weights.relative(ln_w).sum() * _HARMLESS_WEIGHT < len(ln_w) else 0.0


class _Stage:
    """The draws from one proposal. Those of zero weight are only counted."""

    def __init__(self, proposal: Proposal, empty: Points) -> None:
        self.proposal, self.n_draws = proposal, 0
        self.drawn = Evaluated(empty, np.empty(0))
        self.ln_q, self.ln_w, self.uniform = np.empty(0), np.empty(0), np.empty(0)
        self.rows, self.expected_rows = 0, 0.0
        self.survey: FrontierSample | None = None

    def add(self, n_draws: int, new: Evaluated, uniform: Real) -> None:
        self.n_draws += n_draws
        self.drawn = Evaluated.join([self.drawn, new])
        ln_q = self.proposal.ln_density(new.points)
        self.ln_q, self.ln_w = np.append(self.ln_q, ln_q), np.append(self.ln_w, new.ln_target - ln_q)
        self.uniform = np.append(self.uniform, uniform)
        chance = weights.acceptance(self.ln_w)
        self.rows, self.expected_rows = int(np.sum(self.uniform < chance)), float(chance.sum())


class ImportanceSampler:
    """Sample a posterior on the unit cube.

    Parameters
    ----------
    transform : callable
        From the unit cube (n_dim, n) to the parameters (n_dim, n). It only guides the proposal's shape.
    ln_likelihood : callable
        From the unit cube (n_dim, n) to ln L (n,), which may be −inf.
    max_calls : int
        The most points at which to evaluate `ln_likelihood`, apart from the hints.
    hints_dn : ndarray, shape (n_dim, n), optional
        Points of the unit cube near the peaks. They start the proposal, and the sample must cover them.
    report : callable, optional
        Called after each batch with the number of likelihood calls and of rows so far.
    features : sequence of callable, optional
        One or two, from the unit cube to numbers (n, feature) in which ln L is simple. Surrogates then screen draws.
    axial_pairs : sequence of (int, int), optional
        The axes of the size and the polar angle of each vector whose axial part is what the data measure.
    sharpen : callable, optional
        Makes `ln_likelihood` scatter less. It is called once at most, if faults persist, and sampling then restarts.
    relocate : callable, optional
        Suits `ln_likelihood` to points of the unit cube (n_dim, n). It is called if the posterior turns out to lie far
        from the hints. Those points then join the hints, and sampling restarts.
    steady : callable, optional
        Is given the points of largest weight and typical ones, while few draws survive. It may make `ln_likelihood`
        scatter less there, but must keep its mean.
    """

    def __init__(
        self,
        transform: Callable[[Real], Real],
        ln_likelihood: Callable[[Real], Real],
        n_dim: int,
        rng: np.random.Generator,
        max_calls: int,
        hints_dn: Real | None = None,
        report: Callable[[int, int], None] = lambda calls, rows: None,
        features: Sequence[Callable[[Real], Real]] = (),
        axial_pairs: Sequence[tuple[int, int]] = (),
        sharpen: Callable[[], None] | None = None,
        relocate: Callable[[Real], None] | None = None,
        steady: Callable[[Real, Real], None] | None = None,
    ) -> None:
        self._steady, self._steady_at = steady, _FIRST_STEADYING
        self._sharpen, self._relocate, self._faulty_stages = sharpen, relocate, 0
        self._ln_likelihood, self._rng, self._max_calls, self._report = ln_likelihood, rng, max_calls, report
        self.transform, self._axial = transform, AxialCoordinates(axial_pairs)
        self._chart = Chart(lambda unit_dn: self._axial.guide(unit_dn, transform(self._axial.to_prior(unit_dn))), n_dim)
        self.calls, self._spent = 0, 0.0
        # Our matrices are too small to gain from threads in BLAS. The likelihood keeps those that it had.
        self._blas = ThreadpoolController().select(user_api="blas")
        self._callers_threads = self._blas.info()
        self._empty = self._chart.points(np.empty((n_dim, 0)))
        self._screener = Screener(list(map(self._of_points, features)), self._chart, rng) if features else None
        self._hints = self._empty
        self._in_sight: list[Evaluated] = []
        if hints_dn is not None:
            hints_dn = self._axial.from_prior(hints_dn)
            self._hints = self._chart.points(ndtri(np.unique(hints_dn.clip(1e-7, 1 - 1e-7), axis=1)))
        self._fitter = ProposalFitter(self._chart, self._evaluate(self._hints), rng, FitSizes())
        with self._blas.limit(limits=1):
            self._stage = _Stage(self._fitter.first_proposal(), self._empty)
        self.stages = 1

    def restart(self) -> None:
        """Keep the proposal but discard every weight, because ln L has changed."""
        self._spent = min(self._spent, self._max_calls / 2)
        self._fitter.forget()
        self._in_sight.clear()
        self._fitter.hints = self._evaluate(self._hints)
        self._stage = _Stage(self._stage.proposal, self._empty)
        self.stages += 1

    def sample(self, rows: int) -> WeightedSample:
        """Draw until at least `rows` points survive rejection, or the calls run out.

        Asking again for more extends the same sample, unless `stages` has changed.
        """
        with self._blas.limit(limits=1):
            return self._sample(max(rows, FEWEST_ROWS))

    def _sample(self, rows: int) -> WeightedSample:
        while True:
            stage, left = self._stage, int(self._max_calls - self._spent)
            batch = int(np.clip(self._spent / 6, _FIRST_BATCH, _LARGEST_BATCH))
            if stage.rows >= rows:
                self._survey()
            if left <= 0 or (stage.rows >= rows and not self._faults(rows)):
                return self._result(rows)
            if stage.n_draws and left > batch and self._follow_the_posterior():
                continue
            if stage.n_draws:
                rate = max(stage.expected_rows, 0.1) / stage.n_draws
                to_go = (rows - stage.rows) / rate
                learning = self._screener is not None and self._spent < _LEARNING_CALLS and rate < _LEARNT_ACCEPTANCE
                too_slow = rate < _GOOD_ACCEPTANCE and to_go > (2 * batch if learning else _PATIENCE * self._spent)
                # The last calls go to the stage in hand: a new one would end smaller.
                if (too_slow or to_go <= 0 or self._missed_hints()) and left > max(batch, stage.n_draws):
                    self._faulty_stages += stage.rows >= rows
                    self._adapt()
                    if self._sharpen is not None and self._faulty_stages == _FAULTY_STAGES:
                        logger.info("The weights stay uneven: sampling again, with a likelihood that scatters less.")
                        self._sharpen()
                        self._sharpen = None
                        self.restart()
                else:
                    batch = int(min(max(1.02 * to_go + 100, 0) if to_go > 0 else batch, max(batch, stage.n_draws)))
            self._draw(min(batch, left, _LARGEST_BATCH))

    def _survey(self) -> None:
        """Look around the stage's heaviest points, once."""
        stage = self._stage
        if stage.survey is None:
            ln_z = weights.ln_mean(stage.ln_w, stage.n_draws)[0]
            points = stage.drawn.points
            stage.survey = survey(stage.proposal, points, stage.ln_w, ln_z, self._chart, self._evaluate, self._rng)
            self._spent += stage.survey.n_draws

    def _follow_the_posterior(self) -> bool:
        """Call `relocate` and restart, if the posterior lies far from the hints. Returns whether that was so."""
        stage, hints = self._stage, self._fitter.hints
        if self._relocate is None or not hints.points.size or weights.effective_size(stage.ln_w) < _SETTLED:
            return False
        if np.average(stage.drawn.ln_l, weights=weights.relative(stage.ln_w)) < hints.ln_l.max() + _ABOVE_HINTS:
            return False
        logger.info(
            "The posterior lies far from the search's points: suiting the likelihood to it, and sampling again."
        )
        chosen = weights.resample(stage.ln_w / 2, _NEW_HINTS, self._rng)  # the root keeps more of them distinct
        found = stage.drawn.points.take(np.unique(chosen))
        self._hints = Points.join([self._hints, found])
        with self._blas.limit(limits=self._callers_threads):
            self._relocate(self._in_unit_cube(found))
        self.restart()
        return True

    def _adapt(self) -> None:
        stage = self._stage
        logger.debug(
            "Stage %d: %d components, %d draws, %.0f effective, %d rows, ln Z = %.3f, k = %.2f, %d hints missed",
            *(self.stages, len(stage.proposal.mixture), stage.n_draws, weights.effective_size(stage.ln_w), stage.rows),
            *(weights.ln_mean(stage.ln_w, stage.n_draws)[0], weights.pareto_k(stage.ln_w), self._missed_hints()),
        )
        self._offer_heavy_points()
        few_survive = 0 < stage.expected_rows < _VERY_FEW * stage.n_draws
        if self._screener is not None and self._spent > _FIRST_STEADYING and few_survive:
            self._survey()  # or the surrogates would know a small, separate peak by one point
        self._stage = _Stage(self._next_proposal(), self._empty)
        self.stages += 1

    def _offer_heavy_points(self) -> None:
        """Call `steady`, if few draws survive although the proposal has found the posterior."""
        stage = self._stage
        if self._steady is None or self._spent < self._steady_at or stage.expected_rows > _FEW * stage.n_draws:
            return
        if len(stage.ln_w) < _TYPICAL or weights.effective_size(np.sort(stage.ln_w)[:-_HEAVIEST]) < _TYPICAL:
            return
        self._steady_at = _STEADYING_GROWTH * self._spent
        chosen = np.argsort(stage.ln_w)[-_HEAVIEST:], weights.resample(0.7 * stage.ln_w, _TYPICAL, self._rng)
        with self._blas.limit(limits=self._callers_threads):
            self._steady(*(self._in_unit_cube(stage.drawn.points.take(index)) for index in chosen))

    def _next_proposal(self) -> Proposal:
        stage, beyond = self._stage, self._stage.survey
        if self._screener is not None and self._screener.has_enough_points:
            self._in_sight.append(stage.drawn.take(np.argsort(stage.ln_w)[-_KEPT_IN_SIGHT:]))
            if beyond is not None:
                ln_w = beyond.drawn.ln_target - stage.proposal.ln_density(beyond.drawn.points)
                self._in_sight.append(beyond.drawn.take(np.argsort(ln_w)[-_KEPT_IN_SIGHT:]))
            known = Evaluated.join([self._fitter.hints, *self._in_sight])
            ln_z = weights.ln_mean(stage.ln_w, stage.n_draws)[0]
            return self._screener.next_proposal(stage.proposal.mixture, known, ln_z)
        if beyond is not None:
            ln_q = beyond.proposal.ln_density(beyond.drawn.points)
            self._fitter.remember(beyond.proposal, beyond.n_draws, beyond.drawn, ln_q)
        return self._fitter.next_proposal(stage.proposal.mixture, stage.n_draws, stage.drawn, stage.ln_q)

    def _draw(self, size: int) -> None:
        points = self._stage.proposal.draw(self._chart, size, self._rng)
        new = self._evaluate(points)
        self._spent += max(points.size, size / 10)  # draws outside the prior are nearly free, but must not be endless
        self._stage.add(size, new, self._rng.random(len(new.ln_l)))
        self._report(self.calls, self._stage.rows)

    def _evaluate(self, points: Points) -> Evaluated:
        """Evaluate ln L, and return the points at which L is positive."""
        with self._blas.limit(limits=self._callers_threads):
            ln_l = self._ln_likelihood(self._in_unit_cube(points)) if points.size else np.empty(0)
        self.calls += points.size
        possible = ln_l > LN_ZERO
        evaluated = Evaluated(points.take(possible), ln_l[possible])
        if self._screener is not None:
            self._screener.remember(evaluated)
        return evaluated

    def _in_unit_cube(self, points: Points) -> Real:
        return self._axial.to_prior(ndtr(points.z))

    def _of_points(self, function: Callable[[Real], Real]) -> Callable[[Points], Real]:
        return lambda points: function(self._in_unit_cube(points))

    def _missed_hints(self) -> int:
        hints = self._fitter.hints
        ln_w = hints.ln_target - self._stage.proposal.ln_density(hints.points)
        return int(np.sum(ln_w > self._stage.ln_w.max(initial=-np.inf) + np.log(_HINT_EXCESS)))

    def _faults(self, rows: int) -> tuple[str, ...]:
        stage, faults = self._stage, []
        if stage.rows < rows:
            faults.append(f"{self.calls} likelihood calls gave {stage.rows} of the {rows} independent samples needed")
        if k := heavy_tail(stage.ln_w):
            faults.append(f"the weights have a heavy tail (Pareto k = {k:.2f}, above {_LARGEST_PARETO_K})")
        if missed := self._missed_hints():
            faults.append(f"{missed} of the search's points lie on peaks that the sample does not cover")
        if stage.survey is not None and stage.survey.lacking > _MOST_LACKING + _LACKING_ROWS / rows:
            faults.append(f"{stage.survey.lacking:.1%} of the posterior lies beyond the reach of the proposal")
        return tuple(faults)

    def _result(self, rows: int) -> WeightedSample:
        stage = self._stage
        if len(stage.ln_w) == 0:
            raise InputError(
                f"The likelihood is zero, or a constraint fails, at all {stage.n_draws} points of the last stage "
                f"({self.calls} tried in all). Narrow the prior to where the likelihood is positive."
            )
        trials = stage.proposal.trials
        ln_z, error = weights.ln_mean(stage.ln_w + math.log(trials), stage.n_draws * trials)
        points_dn, k = self._in_unit_cube(stage.drawn.points), weights.pareto_k(stage.ln_w)
        return WeightedSample(
            points_dn, stage.drawn.ln_l, stage.ln_w, stage.uniform, ln_z, error, k, self._faults(rows)
        )
