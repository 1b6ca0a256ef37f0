"""A proposal that spends a costly likelihood only on the draws that a surrogate expects to matter.

Each draw from a mixture q is kept with a known probability α(x), in proportion to its predicted weight. The kept draws
then have the density q α, and are weighted by it. So a wrong prediction costs calls, and biases nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from bilby_phenomx._core import weights
from bilby_phenomx._core.types import Real
from bilby_phenomx.sampler.adaptation import Evaluated
from bilby_phenomx.sampler.chart import Chart, Points, ln_prior
from bilby_phenomx.sampler.mixture import Mixture
from bilby_phenomx.sampler.surrogate import Surrogate, fit_surrogate

Features = Callable[[Real], Real]  # from the unit cube (n_dim, n) to (n, feature)

_MOST_TRIALS = 25  # draws for each one kept; they then cost about a third of a call of a precessing model
_BLIND_SHARE = 0.1  # of the kept draws owe nothing to the surrogate, so that it cannot hide a peak
_TRUST = 0.85  # α goes as this power of the predicted weight: too low a prediction costs far more than too high a one
_CLIPPED_MASS = 0.01  # of the predicted weights, which lies where α is 1
_PILOT, _BATCH = 10_000, 20_000  # draws that set α's scale; draws at a time, which bounds the memory
_MOST_POINTS, _STEPS_PER_POINT, _STEPS = 60_000, 0.4, (1500, 8000)  # of the surrogate's training


@dataclass(frozen=True)
class Screened:
    """Stands in for its `mixture`. A nominal draw is `trials` draws from that, of which about one is kept."""

    mixture: Mixture
    predict: Callable[[Points], Real]  # ln L
    ln_ceiling: float  # the `score` at which α reaches 1
    trials: int

    def score(self, points: Points, ln_q: Real) -> Real:
        return _TRUST * (self.predict(points) + ln_prior(points.z) - ln_q)

    def _ln_chance(self, points: Points, ln_q: Real) -> Real:
        ln_chance = np.logaddexp(self.score(points, ln_q) - self.ln_ceiling, np.log(_BLIND_SHARE / self.trials))
        return np.minimum(ln_chance, 0)

    def draw(self, chart: Chart, size: int, rng: np.random.Generator) -> Points:
        kept = []
        for start in range(0, size * self.trials, _BATCH):
            points = self.mixture.draw(chart, min(_BATCH, size * self.trials - start), rng)
            chance = np.exp(self._ln_chance(points, self.mixture.ln_density(points)))
            kept.append(points.take(rng.random(points.size) < chance))
        return Points.join(kept)

    def ln_density(self, points: Points) -> Real:
        """The expected density in z of the points that one nominal draw gives."""
        ln_q = self.mixture.ln_density(points)
        return ln_q + self._ln_chance(points, ln_q) + np.log(self.trials)


class Screener:
    """Keeps the evaluated points, and screens each new mixture with a surrogate that is fitted to them."""

    def __init__(self, features: Features, chart: Chart, rng: np.random.Generator) -> None:
        self._features, self._chart, self._rng = features, chart, rng
        self._features_nf: list[Real] = []
        self._ln_l: list[Real] = []
        self._surrogate: Surrogate | None = None

    def remember(self, evaluated: Evaluated) -> None:
        if evaluated.points.size:
            self._features_nf.append(self._features(ndtr(evaluated.points.z)))
            self._ln_l.append(evaluated.ln_l)

    def screen(self, mixture: Mixture) -> Mixture | Screened:
        """The mixture itself, if there are too few points to fit to or to set α with."""
        pilot = mixture.draw(self._chart, _PILOT, self._rng)
        if min(sum(map(len, self._ln_l)), pilot.size) < _PILOT / 20:
            return mixture
        features_nf, ln_l = np.vstack(self._features_nf)[-_MOST_POINTS:], np.concatenate(self._ln_l)[-_MOST_POINTS:]
        steps = int(np.clip(_STEPS_PER_POINT * len(ln_l), *_STEPS))
        surrogate = self._surrogate = fit_surrogate(features_nf, ln_l, steps, self._surrogate, self._rng)

        def predict(points: Points) -> Real:
            return surrogate(self._features(ndtr(points.z))) if points.size else np.empty(0)

        score = Screened(mixture, predict, 0.0, 1).score(pilot, mixture.ln_density(pilot))
        ln_ceiling = min(weights.ln_ceiling(score, _CLIPPED_MASS), weights.ln_cap(score, _PILOT / _MOST_TRIALS))
        kept = np.exp(np.minimum(score - ln_ceiling, 0)).sum() / (1 - _BLIND_SHARE)
        return Screened(mixture, predict, ln_ceiling, max(round(_PILOT / kept), 1))
