"""Draws screened by a surrogate, and coordinates along a vector's axis, against known answers in nine dimensions."""

import numpy as np
import pytest
from scipy.special import i0
from scipy.stats import ks_2samp, kstest

from bilby_phenomx.sampler import screen
from bilby_phenomx.sampler.axial import AxialCoordinates
from bilby_phenomx.sampler.chart import Chart, ln_prior
from bilby_phenomx.sampler.importance import ImportanceSampler
from bilby_phenomx.sampler.mixture import Mixture, Scaling
from bilby_phenomx.sampler.surrogate import fit_surrogate

PAIRS = [(0, 1), (2, 3)]
WIDTH, SHARPNESS, PEAKS = 0.02, 4.0, ((0.8, 0.2, 0.03), (0.2, 0.75, 0.02))  # (share, centre, width)


def normal(x, width):
    return np.exp(-0.5 * (x / width) ** 2) / (width * np.sqrt(2 * np.pi))


def axial_sum(u):
    return (u[0] * (1 - 2 * u[1]) + u[2] * (1 - 2 * u[3])) / 2


def ln_l(u):
    """Like a precessing binary: a thin slab in two spins, a ridge that follows it, two peaks, and angles that wrap."""
    slab = -0.5 * ((axial_sum(u) - 0.1) / WIDTH) ** 2
    ridge = -0.5 * ((u[4] - 0.3 - axial_sum(u) - 0.2 * u[5] ** 2) / 0.004) ** 2 - np.log(0.004 * np.sqrt(2 * np.pi))
    peaks = np.log(sum(share * normal(u[6] - centre, width) for share, centre, width in PEAKS) + 1e-300)
    angles = SHARPNESS * np.cos(2 * np.pi * (u[7] - u[8])) - np.log(i0(SHARPNESS))
    return slab + ridge + peaks + angles


def features(u):
    turn = 2 * np.pi * (u[7] - u[8])
    return np.column_stack([*u[:7], axial_sum(u), u[5] ** 2, np.cos(turn), np.sin(turn), np.ones(len(turn))])


@pytest.fixture(scope="module")
def direct():
    """Draws from the posterior, and ln Z. Every factor but the slab integrates to 1."""
    rng = np.random.default_rng(0)
    u = rng.random((9, 1_000_000))
    chance = np.exp(-0.5 * ((axial_sum(u) - 0.1) / WIDTH) ** 2)
    u = u[:, rng.random(len(chance)) < chance]
    size = u.shape[1]
    u[4] = 0.3 + axial_sum(u) + 0.2 * u[5] ** 2 + 0.004 * rng.normal(size=size)
    u[6] = np.where(rng.random(size) < PEAKS[0][0], *(rng.normal(centre, width, size) for _, centre, width in PEAKS))
    u[7] = (u[8] + rng.vonmises(0, SHARPNESS, size) / (2 * np.pi)) % 1
    return u, np.log(chance.mean())


def assert_right(found, direct):
    direct_dn, ln_z = direct
    rows_dn = found.points_dn[:, found.survivors()]
    assert not found.faults
    assert found.ln_z == pytest.approx(ln_z, abs=4.5 * np.hypot(found.ln_z_error, 0.003))
    for rows_n, direct_n in zip([*rows_dn, ln_l(rows_dn)], [*direct_dn, ln_l(direct_dn)], strict=True):
        assert ks_2samp(rows_n, direct_n, method="asymp").pvalue > 1e-6


def sampler_for(direct, levels=(features,)):
    rng, hints = np.random.default_rng(1), direct[0][:, :200]
    return ImportanceSampler(lambda u: u, ln_l, 9, rng, 1_000_000, hints, features=levels, axial_pairs=PAIRS)


def test_axial_coordinates_keep_the_prior_and_can_be_undone():
    axial, unit_dn = AxialCoordinates([(1, 0)]), np.random.default_rng(0).random((2, 50_000))
    angle, size = prior_dn = axial.to_prior(unit_dn)
    for values in angle, size, (angle + size) % 1, angle[size < 0.1]:
        assert kstest(values, "uniform").pvalue > 1e-6
    np.testing.assert_allclose(axial.from_prior(prior_dn), unit_dn, atol=1e-8)
    corners_dn = axial.to_prior(np.array([[0, 0, 1, 1, 0.5, 0.5], [0, 1, 0, 1, 0, 1]]))
    assert np.all((corners_dn >= 0) & (corners_dn <= 1)) and np.isfinite(axial.from_prior(corners_dn)).all()


def test_a_surrogate_learns_a_peak_and_keeps_it_when_its_inputs_are_scaled_anew():
    rng = np.random.default_rng(0)
    points = np.column_stack([1e4 + 1e-2 * rng.normal(size=3000), rng.normal(size=3000), np.full(3000, 7.0)])
    values = 300 - 0.5 * ((points[:, 0] - 1e4) / 1e-2 - 0.3 * points[:, 1] ** 2) ** 2 - 0.5 * points[:, 1] ** 2
    first = fit_surrogate(points[:2000], values[:2000], 1500, None, rng)
    near = 2000 + np.flatnonzero(values[2000:] > 296)
    assert np.std(first(points[near]) - values[near]) < 0.15
    right = points[:, 1] > -0.5
    again = fit_surrogate(points[right], values[right], 0, first, rng)
    np.testing.assert_allclose(again(points[near]), first(points[near]), atol=0.02)


def test_a_surrogate_predicts_no_peak_far_from_every_good_point():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(2000, 2))
    fitted = fit_surrogate(points, points[:, 0], 500, None, rng)  # a slope, which the network would follow for ever
    assert fitted(np.array([[2.0, 0.0]]))[0] == pytest.approx(2, abs=0.3)
    assert fitted(np.array([[100.0, 0.0]]))[0] < -50


def test_screened_and_patched_draws_have_the_density_that_weights_them():
    """The surrogate hides the half of the square in which the patch lies. Each half has the prior mass 1/2."""
    rng, chart, size = np.random.default_rng(0), Chart(lambda unit_dn: unit_dn, 2), 40_000
    wide = Mixture.like_prior(Scaling.plain(2))
    screened = screen.Screened.over(wide, lambda points: -30.0 * (points.z[0] > 0), screen._SECOND, chart, rng)
    proposal = screen.Patched(screened, wide.centred_on(chart.points(np.array([[0.8], [0.0]]))).widened(0.5), 0.3)
    points = proposal.draw(chart, size, rng)
    weights = np.exp(ln_prior(points.z) - proposal.ln_density(points))
    for half in points.z[0] > 0, points.z[0] <= 0:
        error = np.sqrt(np.sum(weights[half] ** 2)) / size
        assert error < 0.01 and weights[half].sum() / size == pytest.approx(0.5, abs=4.5 * error)


@pytest.mark.long
@pytest.mark.parametrize("levels", [(features,), (lambda u: features(u)[:, :9], features)], ids=["one", "two"])
def test_a_known_answer_in_few_calls(direct, levels):
    """The first of two surrogates is not told of the angles."""
    sampler = sampler_for(direct, levels)
    assert_right(sampler.sample(5000), direct)
    assert sampler.calls < 150_000


@pytest.mark.long
def test_a_surrogate_that_is_blind_to_a_peak_biases_nothing(direct, monkeypatch):
    def blind(*arguments):
        fitted = fit_surrogate(*arguments[:3], None, *arguments[4:])
        return lambda features_nf: fitted(features_nf) - 2.0 * (features_nf[:, 6] > 0.5)

    monkeypatch.setattr(screen, "fit_surrogate", blind)
    assert_right(sampler_for(direct, (features, features)).sample(2000), direct)
