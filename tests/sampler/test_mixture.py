"""The proposal's density must be that of its draws, or every weight is wrong."""

import numpy as np
import pytest
from scipy.special import ndtr

from bilby_phenomx.sampler.chart import Chart, ln_prior
from bilby_phenomx.sampler.mixture import Mixture, Scaling


def test_weighted_draws_give_back_the_prior():
    """Curved components, in both coordinate systems, with a fifth of the prior's so that the weights are bounded."""
    rng = np.random.default_rng(0)
    chart = Chart(lambda u: np.array([u[0] ** 3, -np.log1p(-u[1]), u[2]]), 3)
    scaling = Scaling(np.array([2, 0, 1]), np.array([0.1, 0.3, -0.2]), np.array([1.3, 0.7, 2.0]))
    earlier = np.arange(3) <= np.arange(3)[:, None]  # [j, a]: coordinate j may depend on h_a
    curve = 0.2 * rng.normal(size=(4, 3, 3, 3)) * earlier[:, :, None] * earlier[:, None, :]
    curved = Mixture(scaling, np.arange(1, 5) / 10, rng.random((4, 3)) < 0.6, rng.uniform(0.3, 1, (4, 3)), curve)
    mixture, size = Mixture.join([(0.8, curved), (0.2, Mixture.like_prior(scaling))]), 400_000
    points = mixture.draw(chart, size, rng)
    w = np.exp(ln_prior(points.z) - mixture.ln_density(points))
    assert points.size < 0.95 * size
    for values, expected in [(1, 1), *((u, 1 / 2) for u in ndtr(points.z)), (ndtr(points.z).prod(axis=0), 1 / 8)]:
        terms = np.append(w * values, np.zeros(size - points.size))
        assert terms.mean() == pytest.approx(expected, abs=4 * terms.std() / np.sqrt(size))
