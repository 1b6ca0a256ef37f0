"""A proposal that spends a costly likelihood only on the draws that a surrogate expects to matter.

Each draw from a proposal q is kept with a known probability α(x), in proportion to its predicted weight. The kept draws
then have the density q α, and are weighted by it. So a wrong prediction costs calls, and biases nothing. A second
surrogate, whose features cost more and tell more, can screen what the first has kept.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bilby_phenomx._core import weights
from bilby_phenomx._core.types import Real
from bilby_phenomx.sampler.adaptation import Evaluated, FitSizes, ProposalFitter, patches_for
from bilby_phenomx.sampler.chart import Chart, Points, ln_prior
from bilby_phenomx.sampler.mixture import Mixture, Proposal
from bilby_phenomx.sampler.surrogate import FINE, ROUGH, Surrogate, Training, fit_surrogate


class _Rule(NamedTuple):
    """How strictly one surrogate screens."""

    fewest_trials: int  # draws for each one kept
    most_trials: int
    blind_share: float  # of the kept draws owe nothing to the surrogate, so that it cannot hide a peak
    trust: float  # α goes as this power of the predicted weight: too low a prediction costs more than too high a one
    pilot: int  # draws from which the ceiling is set


_ALONE = _Rule(10, 30, 0.1, 0.92, 20_000)  # the most trials cost about a third of a call of a precessing model
_FIRST = _Rule(3, 8, 0.25, 0.8, 20_000)  # lenient, since what it passes wrongly costs only a tenth of a call
_SECOND = _Rule(3, 10, 0.1, 0.95, 3000)
_BATCH, _ROUNDS = 20_000, 2  # draws at a time; fits of the mixture to such a batch, for each surrogate
_SIZES = FitSizes(2, 8000, 12_000, 20, 12)  # predictions are cheap, so there are enough for curved components
_MOST_PATCHES = 16  # which take 6% of the calls
_FEWEST_POINTS, _MOST_POINTS, _STEPS_PER_POINT, _STEPS = 500, 60_000, 0.4, (1500, 8000)  # of a surrogate's training


@dataclass(frozen=True)
class Screened:
    """Stands in for `inner`. A nominal draw is `own_trials` draws from that, of which about one is kept."""

    inner: Proposal
    predict: Callable[[Points], Real]  # ln L
    rule: _Rule
    ln_ceiling: float = 0.0  # the `score` at which α reaches 1
    own_trials: int = 1

    @staticmethod
    def over(
        inner: Proposal, predict: Callable[[Points], Real], rule: _Rule, chart: Chart, rng: np.random.Generator
    ) -> "Screened":
        """With the ceiling of the predicted weights, as far as the rule's number of trials allows."""
        screened, pilot = Screened(inner, predict, rule), inner.draw(chart, rule.pilot, rng)
        score = screened.score(pilot, inner.ln_density(pilot))
        ln_ceiling = max(weights.ln_ceiling(score), weights.ln_cap(score, rule.pilot / rule.fewest_trials))
        ln_ceiling = min(ln_ceiling, weights.ln_cap(score, rule.pilot / rule.most_trials))
        kept = np.exp(np.minimum(score - ln_ceiling, 0)).sum() / (1 - rule.blind_share)
        return replace(screened, ln_ceiling=ln_ceiling, own_trials=max(round(rule.pilot / kept), 1))

    @property
    def mixture(self) -> Mixture:
        return self.inner.mixture

    @property
    def trials(self) -> int:
        return self.own_trials * self.inner.trials

    def score(self, points: Points, ln_q: Real) -> Real:
        return self.rule.trust * (self.predict(points) + ln_prior(points.z) - ln_q)

    def _ln_chance(self, points: Points, ln_q: Real) -> Real:
        ln_floor = np.log(self.rule.blind_share / self.own_trials)
        return np.minimum(np.logaddexp(self.score(points, ln_q) - self.ln_ceiling, ln_floor), 0)

    def draw(self, chart: Chart, size: int, rng: np.random.Generator) -> Points:
        kept = []
        for start in range(0, size * self.own_trials, _BATCH):
            points = self.inner.draw(chart, min(_BATCH, size * self.own_trials - start), rng)
            chance = np.exp(self._ln_chance(points, self.inner.ln_density(points)))
            kept.append(points.take(rng.random(points.size) < chance))
        return Points.join(kept)

    def ln_density(self, points: Points) -> Real:
        """The expected density in z of the points that one nominal draw gives."""
        ln_q = self.inner.ln_density(points)
        return ln_q + self._ln_chance(points, ln_q) + np.log(self.own_trials)


@dataclass(frozen=True)
class Patched:
    """Adds draws that no surrogate screens, around known points that one of them would hide."""

    inner: Proposal
    patches: Mixture
    share: float  # of a nominal draw

    @property
    def mixture(self) -> Mixture:
        return self.inner.mixture

    @property
    def trials(self) -> int:
        return self.inner.trials

    def draw(self, chart: Chart, size: int, rng: np.random.Generator) -> Points:
        more = self.patches.draw(chart, rng.binomial(size, self.share), rng)
        return Points.join([self.inner.draw(chart, size, rng), more])

    def ln_density(self, points: Points) -> Real:
        return np.logaddexp(self.inner.ln_density(points), np.log(self.share) + self.patches.ln_density(points))


class _Learner:
    """The features of every evaluated point, and the latest surrogate that was fitted to them."""

    def __init__(self, features: Callable[[Points], Real], training: Training) -> None:
        self._features, self._training = features, training
        self._known_nf: list[Real] = []
        self._surrogate: Surrogate | None = None
        self._latest: tuple[Points | None, Real] = None, np.empty(0)

    def _features_of(self, points: Points) -> Real:
        """Points that have just been remembered are weighted next, so their features are kept for that."""
        if points is not self._latest[0]:
            self._latest = points, self._features(points)
        return self._latest[1]

    def remember(self, points: Points) -> None:
        self._known_nf.append(self._features_of(points))

    def fit(self, ln_l: Real, rng: np.random.Generator) -> Callable[[Points], Real]:
        """A function that predicts ln L, from its values at the points that were remembered last."""
        steps, features_nf = int(np.clip(_STEPS_PER_POINT * len(ln_l), *_STEPS)), np.vstack(self._known_nf)
        fitted = fit_surrogate(features_nf[-len(ln_l) :], ln_l, steps, self._surrogate, rng, self._training)
        self._surrogate = fitted
        return lambda points: fitted(self._features_of(points)) if points.size else np.empty(0)


class Screener:
    """Keeps every evaluated point, fits surrogates to them, and fits the next mixture to the first of those.

    Each of one or two `features` gives numbers of shape (n, feature) in which ln L is simple. The first are cheap.
    """

    def __init__(self, features: Sequence[Callable[[Points], Real]], chart: Chart, rng: np.random.Generator) -> None:
        self._chart, self._rng = chart, rng
        self._learners = [_Learner(*pair) for pair in zip(features, (ROUGH, FINE), strict=False)]
        self._ln_l: list[Real] = []

    @property
    def has_enough_points(self) -> bool:
        return sum(map(len, self._ln_l)) >= _FEWEST_POINTS

    def remember(self, evaluated: Evaluated) -> None:
        if evaluated.points.size:
            for learner in self._learners:
                learner.remember(evaluated.points)
            self._ln_l.append(evaluated.ln_l)

    def next_proposal(self, mixture: Mixture, known: Evaluated, ln_z: float) -> Proposal:
        """Starts from `mixture`, and must cover the `known` points of a posterior whose evidence is about `ln_z`."""
        ln_l = np.concatenate(self._ln_l)[-_MOST_POINTS:]
        predictors = [learner.fit(ln_l, self._rng) for learner in self._learners]
        fitter = ProposalFitter(self._chart, known, self._rng, _SIZES)
        for _ in range(_ROUNDS):
            points = mixture.draw(self._chart, _BATCH, self._rng)
            predicted = Evaluated(points, predictors[0](points))
            mixture = fitter.next_proposal(mixture, _BATCH, predicted, mixture.ln_density(points))
        proposal: Proposal = mixture
        for predict, rule in zip(predictors, (_FIRST, _SECOND) if predictors[1:] else (_ALONE,), strict=True):
            proposal = Screened.over(proposal, predict, rule, self._chart, self._rng)
        if ln_z > -np.inf and (patches := patches_for(proposal, known.points, known.ln_target - ln_z, _MOST_PATCHES)):
            return Patched(proposal, Mixture.join(patches), sum(share for share, _ in patches))
        return proposal
