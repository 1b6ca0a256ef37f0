"""The pilot's walk, on a known posterior with a peak on each side of edge-on."""

import numpy as np
import pytest

from bilby_phenomx.likelihood.binning.peaks import Peaks
from bilby_phenomx.likelihood.extrinsic.posterior_walk import walk_to_posterior
from bilby_phenomx.likelihood.search.annealing import Candidates
from bilby_phenomx.likelihood.search.space import IntrinsicSpace

PEAKS, WIDTH = np.array([[0.7, 0.3], [2.2, -0.3]]), 0.03


class Plane:
    keys = ("theta_jn", "chi_1")
    face_on = IntrinsicSpace.face_on

    def binaries(self, points_n):
        return points_n

    def log_prior(self, points_n):
        return np.where((np.abs(points_n - [np.pi / 2, 0]) < [np.pi / 2, 1]).all(axis=1), 0.0, -np.inf)


def walkers_at_each_peak(seed, true_loss, first_loss):
    """The second peak is lower by `true_loss`. It seems lower still, until the proposal has seen enough of it."""
    rng, unlearnt = np.random.default_rng(seed), [first_loss]

    def log_likelihood(points_n):
        side_n = (points_n[:, 0] > np.pi / 2).astype(int)
        return -0.5 * np.sum((points_n - PEAKS[side_n]) ** 2, axis=1) / WIDTH**2 - side_n * (true_loss + unlearnt[0])

    def fit_proposal(points_n, log_l_n, rounds):
        unlearnt[0] *= 1 - 1.5 * min(np.mean(points_n[:, 0] > np.pi / 2), 0.5)

    points_n = PEAKS.repeat(150, axis=0) + 0.3 + 0.1 * rng.standard_normal((300, 2))
    found = Candidates(points_n, points_n, Peaks(*[np.zeros(300)] * len(Peaks._fields)))
    walkers = walk_to_posterior(Plane(), found, log_likelihood, fit_proposal, rng)
    return [np.mean(np.linalg.norm(walkers.points_n - peak, axis=1) < 5 * WIDTH) for peak in PEAKS]


@pytest.mark.parametrize("seed", range(5))
def test_a_side_that_the_first_proposal_serves_badly_is_kept(seed):
    assert min(walkers_at_each_peak(seed, true_loss=0.0, first_loss=40.0)) > 0.3


def test_a_side_that_is_truly_far_lower_is_given_up():
    assert walkers_at_each_peak(0, true_loss=40.0, first_loss=0.0)[0] > 0.95
