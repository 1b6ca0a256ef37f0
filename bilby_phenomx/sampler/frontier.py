"""Look beyond the sample for posterior mass that its proposal hardly reaches.

A thin ridge can leave the proposal so abruptly that no weight shows it. The points of largest weight mark where that
begins, so small proposals are centred on them, and in later rounds on the points where those found the most mass.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bilby_phenomx._core import weights
from bilby_phenomx._core.types import Real
from bilby_phenomx.sampler.adaptation import Evaluated
from bilby_phenomx.sampler.chart import Chart, Points
from bilby_phenomx.sampler.mixture import Mixture, Proposal

_ROUNDS, _DRAWS = 3, 400  # together about a twentieth of a usual run's likelihood calls
_CENTRES = 10  # in a round
_WIDTHS = (1.0, 0.35)  # in those of the nearest component, which may be too wide for the ridge


class FrontierSample(NamedTuple):
    """The points `drawn` in `n_draws` from `proposal`, and their estimate of the posterior mass that is `lacking`."""

    proposal: Mixture
    n_draws: int
    drawn: Evaluated
    lacking: float


def survey(
    proposal: Proposal,
    points: Points,
    ln_w: Real,
    ln_z: float,
    chart: Chart,
    evaluate: Callable[[Points], Evaluated],
    rng: np.random.Generator,
) -> FrontierSample:
    """Estimate the mass above the rejection ceiling of `points`, drawn from `proposal` with the weights `ln_w`."""
    ln_ceiling, mixture = weights.ln_ceiling(ln_w), proposal.mixture
    probes: list[tuple[float, Mixture]] = []
    parts: list[Evaluated] = []
    priority, ln_height = ln_w, np.empty(0)
    for _ in range(_ROUNDS):
        centres = points.take(np.argsort(priority)[-_CENTRES:])
        nearest = np.argmax(mixture.densities(centres), axis=0)
        shapes = [mixture.component(k).centred_on(centres.take(slice(n, n + 1))) for n, k in enumerate(nearest)]
        probe = Mixture.join([(1.0, shape.widened(width)) for shape in shapes for width in _WIDTHS])
        probes.append((1.0, probe))
        parts.append(new := evaluate(probe.draw(chart, _DRAWS, rng)))
        ln_height = np.append(ln_height, new.ln_target - proposal.ln_density(new.points) - ln_ceiling)

        pooled, drawn = Mixture.join(probes), Evaluated.join(parts)
        ln_mass = drawn.ln_target - pooled.ln_density(drawn.points) - ln_z - np.log(_DRAWS * len(probes))
        if drawn.points.size:
            points, priority = drawn.points, ln_mass + 4 * np.minimum(ln_height, 0)
    lacking = np.sum(np.exp(np.minimum(ln_mass, 50)) * -np.expm1(-np.maximum(ln_height, 0)))
    return FrontierSample(pooled, _ROUNDS * _DRAWS, drawn, float(lacking / (1 + lacking)))
