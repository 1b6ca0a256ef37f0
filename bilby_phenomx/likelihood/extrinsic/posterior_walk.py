"""Move the search's binaries to the posterior of the whole model, while the extrinsic proposal follows them.

The search saw the dominant component alone, and loud higher modes can move the posterior by many times its own width.
"""

from collections.abc import Callable

import numpy as np

from bilby_phenomx._core.types import Real
from bilby_phenomx._core.weights import largest_step, resample
from bilby_phenomx.likelihood.search.annealing import WALKERS, Candidates
from bilby_phenomx.likelihood.search.space import IntrinsicSpace
from bilby_phenomx.likelihood.search.steps import walk

_WEIGHT_POWER = 0.5  # of the weights by which the walkers are chosen from the search's binaries
_FINAL_POWER, _FINAL_STEPS = 0.7, (6, 6, 0)  # a power of L under 1 keeps the tails covered; steps after each fit
_FEWEST_ANCESTORS = 24  # effective binaries that the walkers descend from, since they must span nine dimensions
_HOTTEST, _LEAST_COOLING = 0.05, 0.2  # the first power over the final one, and its least growth; they bound the time
_ANNEALING_STEPS, _KEPT_IN_COOLING = 12, 0.4  # at each power; the walkers' effective share after it is raised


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

    def move(walkers: Candidates, power: float, steps: int) -> Candidates:
        fit_proposal(walkers.binaries_n[::2], walkers.peaks.statistic_n[::2], 2 if steps else 3)
        points_n, log_l_n = walk(space, walkers.points_n, at_points, power, steps, rng)
        return Candidates(points_n, space.binaries(points_n), walkers.peaks._replace(statistic_n=log_l_n))

    def at_points(points_n: Real) -> Real:
        return log_likelihood(space.binaries(points_n))

    log_l_n = log_likelihood(found.binaries_n)
    gain_n = log_l_n - found.peaks.statistic_n
    step = largest_step(np.zeros(len(gain_n)), gain_n, _WEIGHT_POWER, _FEWEST_ANCESTORS)
    walkers = found._replace(peaks=found.peaks._replace(statistic_n=log_l_n))
    walkers = walkers.take(resample(step * gain_n, WALKERS, rng))
    # If a few binaries would take all the weight, the walk starts hotter. Their copies could not leave a false peak.
    power = _FINAL_POWER * max(step / _WEIGHT_POWER, _HOTTEST)
    while power < _FINAL_POWER:
        walkers = move(walkers, power, _ANNEALING_STEPS)
        step = largest_step(np.zeros(WALKERS), walkers.peaks.statistic_n, _FINAL_POWER, _KEPT_IN_COOLING * WALKERS)
        raised = min(power + max(step, _LEAST_COOLING * power), _FINAL_POWER)
        walkers, power = walkers.take(resample((raised - power) * walkers.peaks.statistic_n, WALKERS, rng)), raised
    for steps in _FINAL_STEPS:
        walkers = move(walkers, _FINAL_POWER, steps)
    return walkers
