"""Move the search's binaries to the posterior of the whole model, while the extrinsic proposal follows them.

The search saw the dominant component alone, and loud higher modes can move the posterior by many times its own width.
"""

from collections.abc import Callable

import numpy as np

from bilby_phenomx._core.types import Index, Real
from bilby_phenomx._core.weights import largest_step, resample
from bilby_phenomx.likelihood.search.annealing import WALKERS, Candidates, merge
from bilby_phenomx.likelihood.search.space import IntrinsicSpace
from bilby_phenomx.likelihood.search.steps import walk

_WEIGHT_POWER = 0.5  # of the weights by which the walkers are chosen from the search's binaries
_FINAL_POWER, _FINAL_STEPS = 0.7, (6, 6, 0)  # a power of L under 1 keeps the tails covered; steps after each fit
_FEWEST_ANCESTORS = 24  # effective binaries that the walkers descend from, since they must span nine dimensions
_HOTTEST, _LEAST_COOLING = 0.05, 0.2  # the first power over the final one, and its least growth; they bound the time
_ANNEALING_STEPS, _KEPT_IN_COOLING = 12, 0.4  # at each power; the walkers' effective share after it is raised
_HOPELESS = 8.0  # in ln of the tempered L; a side whose best walker lies this far below the other's is given up


def walk_to_posterior(
    space: IntrinsicSpace,
    found: Candidates,
    log_likelihood: Callable[[Real], Real],
    fit_proposal: Callable[[Real, Real, int], None],
    rng: np.random.Generator,
) -> Candidates:
    """Binaries spread a little more widely than the posterior, whose statistic is their marginalised ln L.

    `log_likelihood` takes binaries. `fit_proposal` takes binaries, their ln L and a number of rounds.
    """

    def move(groups: list[Candidates], power: float, steps: int) -> list[Candidates]:
        together = merge(*groups)
        fit_proposal(together.binaries_n[::2], together.peaks.statistic_n[::2], 2 if steps else 3)
        moved = []
        for group in groups:
            points_n, log_l_n = walk(space, group.points_n, at_points, power, steps, rng)
            moved.append(Candidates(points_n, space.binaries(points_n), group.peaks._replace(statistic_n=log_l_n)))
        return _hopeful(moved, power)

    def at_points(points_n: Real) -> Real:
        return log_likelihood(space.binaries(points_n))

    log_l_n = log_likelihood(found.binaries_n)
    gain_n, sides = log_l_n - found.peaks.statistic_n, [np.arange(len(log_l_n))]
    step = _largest_step(gain_n, _WEIGHT_POWER, _FEWEST_ANCESTORS)
    if step < _WEIGHT_POWER:
        sides = _sides(space, found.points_n)
        step = min(_largest_step(gain_n[side], step, _FEWEST_ANCESTORS) for side in sides) if sides[1:] else step
    found = found._replace(peaks=found.peaks._replace(statistic_n=log_l_n))
    groups = [found.take(side[resample(step * gain_n[side], WALKERS // len(sides), rng)]) for side in sides]
    # If a few binaries would take all the weight, the walk starts hotter. Their copies could not leave a false peak.
    power = _FINAL_POWER * max(step / _WEIGHT_POWER, _HOTTEST)
    while power < _FINAL_POWER:
        groups, power = _cooled(move(groups, power, _ANNEALING_STEPS), power, rng)
    for steps in _FINAL_STEPS:
        groups = move(groups, _FINAL_POWER, steps)
    return merge(*groups)


def _sides(space: IntrinsicSpace, points_n: Real) -> list[Index]:
    """The indices of the points that are seen face-on, and of the others; or of all, if one side has too few.

    Each side has its own patch of sky. If they competed, the one that the proposal happened to serve worse would seem
    lower, lose its walkers, and so be served worse still.
    """
    face_on = space.face_on(points_n)
    sides = [np.flatnonzero(face_on), np.flatnonzero(~face_on)]
    return sides if min(map(len, sides)) >= _FEWEST_ANCESTORS else [np.arange(len(points_n))]


def _hopeful(groups: list[Candidates], power: float) -> list[Candidates]:
    """The groups that still matter, with copies of their walkers in place of the others'."""
    best = [power * group.peaks.statistic_n.max() for group in groups]
    kept = [group for group, own in zip(groups, best, strict=True) if max(best) - own < _HOPELESS]
    return [group.take(np.arange(len(group.points_n)).repeat(len(groups) // len(kept))) for group in kept]


def _cooled(groups: list[Candidates], power: float, rng: np.random.Generator) -> tuple[list[Candidates], float]:
    """Each group, resampled by itself for a higher power of L; and that power."""
    values = [group.peaks.statistic_n for group in groups]
    step = min(_largest_step(log_l_n, _FINAL_POWER, _KEPT_IN_COOLING * len(log_l_n)) for log_l_n in values)
    raised, size = min(power + max(step, _LEAST_COOLING * power), _FINAL_POWER), WALKERS // len(groups)
    return [group.take(resample((raised - power) * group.peaks.statistic_n, size, rng)) for group in groups], raised


def _largest_step(values_n: Real, limit: float, size: float) -> float:
    return largest_step(np.zeros(len(values_n)), values_n, limit, size)
