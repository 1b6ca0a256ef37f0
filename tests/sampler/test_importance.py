"""The sampler on the unit cube, against targets whose evidence is known and which can be drawn from directly."""

import numpy as np
import pytest
from scipy.stats import ks_2samp
from threadpoolctl import threadpool_info, threadpool_limits

from bilby_phenomx.sampler import adaptation
from bilby_phenomx.sampler.importance import ImportanceSampler


def ln_normal(x, width):
    return -0.5 * (x / width) ** 2 - np.log(width * np.sqrt(2 * np.pi))


def ridge(u):
    return (
        ln_normal(u[0] - 0.5, 0.05)
        + ln_normal(u[1] - 0.2 - 4 * (u[0] - 0.5) ** 2, 2e-3)
        + ln_normal(u[2] - 0.5 - 0.1 * np.sin(20 * u[0]), 1e-3)
    )


def draw_ridge(g):
    x = 0.5 + 0.05 * g[0]
    return np.array([x, 0.2 + 4 * (x - 0.5) ** 2 + 2e-3 * g[1], 0.5 + 0.1 * np.sin(20 * x) + 1e-3 * g[2]])


def two_peaks(u):
    return np.logaddexp(np.log(0.7) + ln_normal(u - 0.3, 0.03).sum(0), np.log(0.3) + ln_normal(u - 0.7, 0.015).sum(0))


def ring(u):
    return ln_normal(np.hypot(u[0] - 0.5, u[1] - 0.5) - 0.3, 0.003) - np.log(2 * np.pi * 0.3)


def draw_ring(g):
    """The radius is also weighted by the circumference, which moves it by 1% of its width."""
    return 0.5 + (0.3 + 0.003 * g[2]) * g[:2] / np.hypot(g[0], g[1])


def uniform(g):
    return np.random.default_rng(1).random(g.shape)


# Name: dimensions, ln L, ln Z, and a direct draw from eight rows of unit Gaussians.
TARGETS = {
    "flat": (3, lambda u: 0 * u[0], 0, lambda g: uniform(g[:3])),
    "one dimension": (1, lambda u: ln_normal(u[0] - 0.4, 0.02), 0, lambda g: 0.4 + 0.02 * g[:1]),
    "eight dimensions": (8, lambda u: ln_normal(u - 0.4, 0.02).sum(0), 0, lambda g: 0.4 + 0.02 * g),
    "very narrow": (4, lambda u: ln_normal(u - 0.4, 1e-6).sum(0), 0, lambda g: 0.4 + 1e-6 * g[:4]),
    "in a corner": (3, lambda u: ln_normal(u, 0.02).sum(0), 3 * np.log(0.5), lambda g: 0.02 * np.abs(g[:3])),
    "curved": (3, ridge, 0, draw_ridge),
    "ring": (2, ring, 0, draw_ring),
    "two peaks": (3, two_peaks, 0, lambda g: np.where(uniform(g[0]) < 0.7, 0.3 + 0.03 * g[:3], 0.7 + 0.015 * g[:3])),
    "a triangle of 2%": (
        2,
        lambda u: np.where(u.sum(0) < 0.2, 0.0, -np.inf),
        np.log(0.02),
        lambda g: 0.2 * np.random.default_rng(1).dirichlet([1, 1, 1], g.shape[1]).T[:2],
    ),
}


def sample(ln_l, n_dim, rows, seed=0, max_calls=1_000_000, hints=None):
    return ImportanceSampler(lambda u: u, ln_l, n_dim, np.random.default_rng(seed), max_calls, hints).sample(rows)


@pytest.mark.long
@pytest.mark.parametrize("name", TARGETS)
def test_known_answers(name):
    """A Gaussian's width scatters by 0.35% in 40,000 rows, and that of the ridge's second coordinate in 250,000."""
    n_dim, ln_l, ln_z, draw = TARGETS[name]
    found = sample(ln_l, n_dim, 250_000 if name == "curved" else 40_000, max_calls=3_000_000)
    rows_dn, direct_dn = (
        found.points_dn[:, found.survivors()],
        draw(np.random.default_rng(2).normal(size=(8, 2_000_000))),
    )
    assert not found.faults and len(np.unique(rows_dn[0])) >= 39_990
    assert found.ln_z == pytest.approx(ln_z, abs=4.5 * found.ln_z_error) and found.ln_z_error < 0.005
    np.testing.assert_allclose(rows_dn.std(axis=1), direct_dn.std(axis=1), rtol=0.02)
    for rows_n, direct_n in zip([*rows_dn, ln_l(rows_dn)], [*direct_dn, ln_l(direct_dn)], strict=True):
        assert ks_2samp(rows_n[:40_000], direct_n[:200_000], method="asymp").pvalue > 1e-5


@pytest.mark.long
@pytest.mark.parametrize("name", ["curved", "two peaks", "in a corner"])
def test_the_evidences_error_is_honest(name):
    """Over 80 seeds the ratio of scatter to error is itself uncertain by 8%, and the mean by 0.11 errors."""
    n_dim, ln_l, ln_z, _ = TARGETS[name]
    runs = [sample(ln_l, n_dim, 2000, seed) for seed in range(80)]
    pulls = np.array([(run.ln_z - ln_z) / run.ln_z_error for run in runs])
    assert 0.6 < pulls.std(ddof=1) < 1.4 and abs(pulls.mean()) < 0.6


@pytest.mark.long
def test_a_noisy_but_unbiased_likelihood_gives_the_right_answer():
    """The noise grows away from the peak. Averaging ln L instead of L would narrow the posterior by 4%."""
    rng = np.random.default_rng(3)

    def noisy(u):
        noise = np.minimum(0.3 * np.abs(u[0] - 0.5) / 0.02, 1)
        return ln_normal(u - 0.5, 0.02).sum(0) + noise * rng.normal(size=u.shape[1]) - noise**2 / 2

    found = sample(noisy, 2, 30_000)
    assert not found.faults and found.ln_z == pytest.approx(0, abs=4.5 * found.ln_z_error)
    np.testing.assert_allclose(found.points_dn[:, found.survivors()].std(axis=1), 0.02, rtol=0.02)


@pytest.mark.long
def test_a_hint_reveals_a_light_and_narrow_peak():
    def ln_l(u):
        return np.logaddexp(ln_normal(u - 0.3, 0.03).sum(0), np.log(0.05) + ln_normal(u - 0.8, 1e-4).sum(0))

    hints = np.hstack([0.3 + 0.03 * np.random.default_rng(0).normal(size=(4, 200)), np.full((4, 1), 0.8001)])
    found = sample(ln_l, 4, 30_000, hints=hints)
    assert not found.faults
    assert np.mean(found.points_dn[0, found.survivors()] > 0.7) == pytest.approx(0.05 / 1.05, abs=0.006)  # 4.9 errors


@pytest.mark.long
def test_what_cannot_be_sampled_is_never_passed_as_good():
    rng = np.random.default_rng(0)
    wild = sample(lambda u: 4 * rng.normal(size=u.shape[1]), 2, 5000, max_calls=50_000)
    assert any("independent samples" in fault for fault in wild.faults)
    assert any("heavy tail" in fault for fault in wild.faults)
    assert sample(lambda u: ln_normal(u - 0.4, 1e-6).sum(0), 4, 5000, max_calls=10_000).faults


def test_fits_take_one_thread_and_the_likelihood_keeps_its_own(monkeypatch):
    seen = {"fit": set(), "likelihood": set()}

    def noting(name, function):
        def noted(*args, **keywords):
            seen[name] |= {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
            return function(*args, **keywords)

        return noted

    monkeypatch.setattr(adaptation, "fit", noting("fit", adaptation.fit))
    with threadpool_limits(2):
        sample(noting("likelihood", TARGETS["one dimension"][1]), 1, 1000)
    assert seen == {"fit": {1}, "likelihood": {2}}


@pytest.mark.parametrize(("hinted", "moves"), [(0.5, 0), (0.3, 1)])
def test_a_likelihood_is_suited_to_a_posterior_that_lies_far_from_the_hints(hinted, moves):
    """Its values are too high until then, so the evidence shows whether any of them was kept."""
    moved, rng = [], np.random.default_rng(1)

    def ln_l(u):
        return float(len(moved) < moves) - 0.5 * np.sum(((u - 0.5) / 0.02) ** 2, axis=0)

    hints = hinted + 0.02 * rng.standard_normal((2, 100))
    found = ImportanceSampler(lambda u: u, ln_l, 2, rng, 100_000, hints, relocate=moved.append).sample(1000)
    assert len(moved) == moves and not found.faults
    assert all(np.abs(points.mean(axis=1) - 0.5).max() < 0.02 for points in moved)
    assert found.ln_z == pytest.approx(np.log(2 * np.pi * 0.02**2), abs=4.5 * found.ln_z_error)


def test_a_likelihood_whose_scatter_keeps_a_fault_alive_is_sharpened(monkeypatch):
    """The rough values are too high here, so the evidence shows whether any of them was kept."""
    sharpened = []
    monkeypatch.setattr("bilby_phenomx.sampler.importance.heavy_tail", lambda ln_w: 0.0 if sharpened else 0.9)

    def ln_l(u):
        return (0.0 if sharpened else 1.0) - 0.5 * np.sum(((u - 0.5) / 0.05) ** 2, axis=0)

    rng = np.random.default_rng(1)
    found = ImportanceSampler(lambda u: u, ln_l, 2, rng, 100_000, sharpen=lambda: sharpened.append(True)).sample(1000)
    assert sharpened == [True] and not found.faults
    assert found.ln_z == pytest.approx(np.log(2 * np.pi * 0.05**2), abs=4.5 * found.ln_z_error)


def test_a_likelihood_is_shown_the_points_at_which_its_scatter_makes_the_largest_weights():
    """Its estimates of L are unbiased. Until it is steadied, a sixth of them scatter by a factor of e²."""
    rng, shown = np.random.default_rng(0), []

    def ln_l(u):
        scatter = np.where(u[0] > 0.55, 0.1 if shown else 2.0, 0.1)
        return scatter * rng.normal(size=len(scatter)) - scatter**2 / 2 - 0.5 * np.sum(((u - 0.5) / 0.05) ** 2, axis=0)

    sampler = ImportanceSampler(lambda u: u, ln_l, 2, rng, 100_000, steady=lambda *points: shown.append(points))
    found = sampler.sample(5000)
    ((heaviest_dn, typical_dn),) = shown
    assert np.all(heaviest_dn[0] > 0.55) and np.median(typical_dn[0]) == pytest.approx(0.5, abs=0.03)
    assert not found.faults and sampler.calls < 30_000
    assert found.ln_z == pytest.approx(np.log(2 * np.pi * 0.05**2), abs=4.5 * found.ln_z_error)
