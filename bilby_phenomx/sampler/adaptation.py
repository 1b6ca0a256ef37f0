"""Fit the next proposal to the points drawn so far.

The mixture is fitted to weights that are capped so that enough points count. Far from the posterior this keeps
the best points, and the proposal contracts as nested sampling does; near it the cap touches only a few outliers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bilby_phenomx._core import weights
from bilby_phenomx._core.types import Real
from bilby_phenomx.sampler.chart import Chart, Points, ln_prior
from bilby_phenomx.sampler.fitting import balance, fewest_points, fit
from bilby_phenomx.sampler.mixture import Mixture, Proposal, Scaling

# These set the cost of a run. The weights are exact whatever the proposal, so none can bias the result.
_PRIOR_SHARE = 0.03  # of every proposal is as wide as the prior, so that no peak has zero density
_PATCH_SHARE = 0.004  # for each point that the proposal covers badly
_MOST_OUTLIERS, _MOST_HINTS = 8, 24  # points that get a patch; together they take about a tenth of the draws
_TAIL_SHARE = 0.15  # of the posterior, at its lowest densities, counts as its tail
_MOST_TAIL_DEPTH = 8.0  # in ln(posterior density); deeper points gain no further weight


class FitSizes(NamedTuple):
    """A fit's time grows with the product of the points and the components."""

    stages_kept: int = 6
    points_kept: int = 4000  # of each stage
    points_fitted: int = 6000
    most_components: int = 40
    most_curved_dimensions: int = 7  # above this, a quadratic has too many terms for these points


@dataclass(frozen=True)
class Evaluated:
    """Points and their ln L."""

    points: Points
    ln_l: Real

    @property
    def ln_target(self) -> Real:
        """ln(likelihood × prior), as a density in z."""
        return self.ln_l + ln_prior(self.points.z)

    def take(self, index: np.ndarray) -> "Evaluated":
        return Evaluated(self.points.take(index), self.ln_l[index])

    @staticmethod
    def join(parts: Sequence["Evaluated"]) -> "Evaluated":
        return Evaluated(Points.join([part.points for part in parts]), np.concatenate([part.ln_l for part in parts]))


@dataclass
class _ThinnedStage:
    """Each point stands for exp(ln_count) draws. `ln_q` holds ln of its density under each kept stage's proposal."""

    proposal: Mixture
    n_draws: int
    points: Points
    ln_target: Real
    ln_count: Real
    ln_q: list[Real]


class ProposalFitter:
    """Keeps the latest stages, and fits proposals to them. `hints` are points that every proposal must cover."""

    def __init__(self, chart: Chart, hints: Evaluated, rng: np.random.Generator, sizes: FitSizes) -> None:
        self._chart, self._rng, self._sizes = chart, rng, sizes
        self._curved = chart.n_dim <= sizes.most_curved_dimensions
        self._stages: list[_ThinnedStage] = []
        self.hints = hints

    def first_proposal(self) -> Mixture:
        """A mixture over the prior and the hints, at several widths since the hints may be too close together."""
        hints, d = self.hints.points, self._chart.n_dim
        prior = Mixture.like_prior(Scaling.plain(d))
        if hints.size == 0:
            return prior
        parts = []
        if hints.size >= 2 * fewest_points(d):
            spread = hints.z.std(axis=1, keepdims=True)
            # Blurred copies give width to hints that lie in a plane, as those from a grid may.
            blur = np.where(spread > 1e-9, 0.15 * spread, 0.5) * self._rng.standard_normal(hints.z.shape)
            both = Points.join([hints, self._chart.points((hints.z + blur).clip(-6, 6))])
            member_kn = np.repeat(np.eye(2), hints.size, axis=1)
            fitted = fit(both, np.ones(both.size), member_kn, max(2, min(8, hints.size // (15 * d))), self._curved)
            prior = Mixture.like_prior(fitted.scaling)
            parts = [(0.5, fitted), (0.25, fitted.widened(2))]
        best = prior.centred_on(hints.take(np.argmax(self.hints.ln_l, keepdims=True)))
        return Mixture.join([*parts, (0.2, prior), *((0.015, best.widened(0.2**n)) for n in range(1, 6))])

    def forget(self) -> None:
        """Drop every stage, because ln L has changed."""
        self._stages.clear()

    def next_proposal(self, proposal: Mixture, n_draws: int, drawn: Evaluated, ln_q: Real) -> Mixture:
        """Add a stage of `n_draws` from `proposal`, of which `drawn` had any weight, and fit again."""
        self.remember(proposal, n_draws, drawn, ln_q)
        points = Points.join([stage.points for stage in self._stages])
        if points.size == 0:
            return proposal
        ln_target = np.concatenate([stage.ln_target for stage in self._stages])
        ln_count = np.concatenate([stage.ln_count for stage in self._stages])
        # Weights against the sum of all kept proposals stay moderate where only one of those is too low.
        ln_draws = np.log([stage.n_draws for stage in self._stages])[:, None]
        ln_q_sn = np.concatenate([stage.ln_q for stage in self._stages], axis=1) + ln_draws
        ln_w = ln_target - ln_q_sn.max(axis=0) - np.log(np.exp(ln_q_sn - ln_q_sn.max(axis=0)).sum(axis=0))
        ln_z = weights.ln_mean(ln_w + ln_count, 1)[0]

        d = self._chart.n_dim
        ln_change = _tail_lift(ln_target, ln_w + ln_count)
        ln_cap = weights.ln_cap(ln_w + ln_change + ln_count, max(40 + 25 * d, n_draws / 25))
        ln_change = np.minimum(ln_change, ln_cap - ln_w)
        ln_fitted = ln_w + ln_count + ln_change
        kept, ln_more = self._thin(ln_fitted, self._sizes.points_fitted)
        chosen, ln_fitted = points.take(kept), ln_fitted[kept] + ln_more
        weight_n = weights.relative(ln_fitted)
        if chosen.size < fewest_points(d):
            fitted = Mixture.like_prior(proposal.scaling)
        else:
            size = int(np.clip(weights.effective_size(ln_fitted) / (10 + 10 * d), 2, self._sizes.most_components))
            fitted = fit(chosen, weight_n, proposal.memberships(chosen), size, self._curved)
            fitted = balance(fitted, chosen, weight_n, (ln_target + ln_change)[kept])
        mixture = Mixture.join([(1 - _PRIOR_SHARE, fitted), (_PRIOR_SHARE, Mixture.like_prior(fitted.scaling))])

        heaviest = np.argsort(ln_w)[-200:]
        mixture = _with_patches(mixture, points.take(heaviest), ln_target[heaviest] - ln_z, _MOST_OUTLIERS)
        return _with_patches(mixture, self.hints.points, self.hints.ln_target - ln_z, _MOST_HINTS)

    def remember(self, proposal: Mixture, n_draws: int, drawn: Evaluated, ln_q: Real) -> None:
        """Add a stage to those that the next proposal is fitted to."""
        if len(self._stages) == self._sizes.stages_kept:
            del self._stages[0]
            for stage in self._stages:
                del stage.ln_q[0]
        kept, ln_count = self._thin(drawn.ln_target - ln_q, self._sizes.points_kept)
        points = drawn.points.take(kept)
        under_each = [stage.proposal.ln_density(points) for stage in self._stages] + [ln_q[kept]]
        for stage in self._stages:
            stage.ln_q.append(proposal.ln_density(stage.points))
        self._stages.append(_ThinnedStage(proposal, n_draws, points, drawn.ln_target[kept], ln_count, under_each))

    def _thin(self, ln_w: Real, size: int) -> tuple[np.ndarray, Real]:
        """Keep about `size` points, and return ln of how many each stands for.

        The probability goes as the root of the weight, which leaves a light peak enough points to keep its component.
        """
        if len(ln_w) <= size:
            return np.arange(len(ln_w)), np.zeros(len(ln_w))
        ln_chance = np.minimum(ln_w / 2 - weights.ln_cap(ln_w / 2, size), 0)
        kept = np.flatnonzero(self._rng.random(len(ln_w)) < np.exp(ln_chance))
        return kept, -ln_chance[kept]


def _tail_lift(ln_target: Real, ln_w: Real) -> Real:
    """ln of a factor that halves the fall of ln(density) in the posterior's tail.

    Without it the tail gets no components of its own, and the ends of a ridge set the ceiling for rejection sampling.
    """
    order = np.argsort(ln_target)
    below = np.cumsum(weights.relative(ln_w)[order])
    level = ln_target[order[np.searchsorted(below, _TAIL_SHARE * below[-1])]]
    return np.clip(level - ln_target, 0, _MOST_TAIL_DEPTH) / 2


def _with_patches(mixture: Mixture, points: Points, ln_posterior: Real, most: int) -> Mixture:
    return Mixture.join([(1.0, mixture), *patches_for(mixture, points, ln_posterior, most)])


def patches_for(proposal: Proposal, points: Points, ln_posterior: Real, most: int) -> list[tuple[float, Mixture]]:
    """Shares and small components, for each of the `most` points where the posterior is far above the proposal.

    A single point cannot be fitted to, but may be the only sign of a peak. Draws from its patch explore that peak.
    """
    d, ln_q, mixture = len(points.z), proposal.ln_density(points), proposal.mixture
    patches = []
    for _ in range(most if points.size else 0):
        worst = np.argmax(ln_posterior - ln_q, keepdims=True)
        if ln_posterior[worst] - ln_q[worst] < np.log(6):
            break
        point = points.take(worst)
        nearest = mixture.component(int(np.argmax(mixture.densities(point)))).centred_on(point)
        round_one = Mixture.like_prior(mixture.scaling).centred_on(point)
        shapes = []
        for shape in (nearest, round_one):
            # At this width, half of the patch's share matches the posterior's density at the point.
            ln_width = (np.log(_PATCH_SHARE / 2) + shape.ln_density(point) - ln_posterior[worst])[0] / d
            shapes.append((1.0, shape.widened(np.exp(np.clip(ln_width, -18, -0.3)))))
        patch = Mixture.join(shapes)
        patches.append((_PATCH_SHARE, patch))
        ln_q = np.logaddexp(ln_q, np.log(_PATCH_SHARE) + patch.ln_density(points))
    return patches
