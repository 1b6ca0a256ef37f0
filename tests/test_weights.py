"""Weight diagnostics, against distributions whose answers are known."""

import numpy as np
import pytest
from scipy.stats import genpareto, norm

from bilby_phenomx._core import weights


@pytest.mark.parametrize("k", [-0.3, 0.2, 0.6, 1.0])
def test_pareto_k_recovers_a_known_tail(k):
    """The fit uses 1900 weights, so k̂ scatters by (1 + k)/44."""
    w = genpareto(k).rvs(400_000, random_state=0)
    assert weights.pareto_k(np.log(w) + 700) == pytest.approx(k, abs=3 * (1 + k) / 44)


def test_the_ceiling_clips_the_stated_share():
    ln_w = 2 * np.random.default_rng(0).normal(size=100_000)
    excess = np.maximum(np.exp(ln_w) - np.exp(weights.ln_ceiling(ln_w)), 0)
    assert excess.sum() / np.exp(ln_w).sum() == pytest.approx(weights.CLIPPED_MASS, rel=1e-9)


def test_draws_of_no_weight_count_in_the_mean_and_its_error():
    w = np.append(np.random.default_rng(0).exponential(size=300), np.zeros(700))
    expected = np.log(w.mean()), w.std() / w.mean() / np.sqrt(1000)
    assert weights.ln_mean(np.log(w[:300]), 1000) == pytest.approx(expected, rel=1e-12)


def test_the_effective_size_of_known_weights():
    assert weights.effective_size(np.log([1.0, 1.0, 2.0]) + 900) == pytest.approx(16 / 6)
    assert weights.effective_size(np.array([-np.inf, 0.0, 0.0])) == 2
    assert weights.effective_size(np.full(3, -np.inf)) == 0


def test_a_step_leaves_the_effective_size_asked_for():
    """Weights exp(s x) on unit Gaussian x keep a share exp(−s²), so a quarter is left at s = √(ln 4)."""
    values = norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    assert weights.largest_step(np.zeros(100_000), values, 10, 25_000) == pytest.approx(np.log(4) ** 0.5, rel=0.02)
    assert weights.largest_step(np.zeros(100_000), values, 0.1, 25_000) == 0.1


def test_systematic_resampling_gives_each_point_its_share_to_within_one():
    w = np.random.default_rng(0).exponential(size=50)
    counts = np.bincount(weights.resample(np.log(w), 1000, np.random.default_rng(1)), minlength=50)
    assert np.abs(counts - 1000 * w / w.sum()).max() < 1
