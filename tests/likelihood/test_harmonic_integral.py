"""The marginalised likelihood with higher modes and precession, against brute-force integration of the exact one."""

import numpy as np
import pytest
from bilby.core.prior import Uniform
from bilby.gw.source import lal_binary_black_hole
from likelihood.brute_force import distance_from_weighted, extrinsic_integral
from likelihood.brute_force_harmonics import log_likelihoods
from likelihood.checks import log_mean, marginalized, neighbours
from problems import injection, precessing_injection

from bilby_phenomx.likelihood.columns import as_columns, take
from bilby_phenomx.likelihood.extrinsic import pilot
from bilby_phenomx.likelihood.extrinsic.angle_proposal import whole_cube

pytestmark = pytest.mark.long

HLV = ("H1", "L1", "V1")
FACE_ON, EDGE_ON = 0.2, 1.5
UNEQUAL = {"mass_ratio": 0.2, "chirp_mass": 22.0, "rate": 1024}


def make(approximant, detectors, theta_jn, snr=18.0):
    options = UNEQUAL | {"detectors": detectors, "theta_jn": theta_jn}
    if approximant == "IMRPhenomXHM":
        return injection(snr, arguments={"waveform_approximant": approximant}, **options)
    return precessing_injection(snr, approximant, **options)


def assert_matches_brute_force(problem, **changes):
    """The masses and spins are fixed to within a hair, which leaves the search nothing to do."""
    sampled = {
        key: problem.truth[key] for key in problem.truth if key.startswith(("mass", "chi", "a_", "tilt", "phi_"))
    }
    if "a_1" in sampled:
        sampled["theta_jn"] = problem.truth["theta_jn"]
    changes = sampled | {"chirp_mass": Uniform(sampled["chirp_mass"] - 1e-3, sampled["chirp_mass"] + 1e-3)} | changes
    likelihood = marginalized(problem, problem.priors(**changes), problem.generator(lal_binary_black_hole))
    # `complete_samples` would also call the full grid for each draw, which takes ten times as long.
    drawn = likelihood._draw(likelihood._with_placeholders(neighbours(sampled, 3200)), np.random.default_rng(0), 1)[0]
    oracle = problem, problem.priors(**changes), sampled, drawn
    expected, oracle_error, samples = extrinsic_integral(*oracle, n_even=2**13, integrand=log_likelihoods)
    values = likelihood.log_likelihood_ratio_batch(neighbours(sampled, 1000))
    found, error = log_mean(values)
    assert oracle_error < 0.05
    assert found == pytest.approx(expected, abs=4.5 * np.hypot(error, oracle_error) + 0.02)
    for key in set(samples) & set(likelihood.marginalized_parameters):
        # 3,200 draws exceed 0.044 once in 10⁵. The oracle's noise adds to it, as does ignoring the estimates' weights.
        assert (
            distance_from_weighted(drawn[key], samples[key], samples["weights"])
            < 0.044 + oracle_error + values.std() ** 2
        ), key


@pytest.mark.parametrize("theta_jn", [FACE_ON, EDGE_ON])
@pytest.mark.parametrize("n_detectors", [1, 2, 3])
@pytest.mark.parametrize("approximant", ["IMRPhenomXHM", "IMRPhenomXPHM"])
def test_unbiased(approximant, n_detectors, theta_jn):
    assert_matches_brute_force(make(approximant, HLV[:n_detectors], theta_jn))


def test_one_precessing_harmonic():
    assert_matches_brute_force(make("IMRPhenomXP", HLV[:2], 1.0))


@pytest.mark.parametrize("psi", [Uniform(-1.0, 2 * np.pi - 1.0), Uniform(0.2, 2.2)], ids=["two periods", "part of one"])
def test_other_ranges_of_the_polarization_with_precession(psi):
    problem = make("IMRPhenomXP", HLV[:2], 1.0)
    assert_matches_brute_force(problem, psi=psi)


def test_strong_precession_in_three_detectors_needs_few_points():
    """Each such binary has its own ψ, patch of sky and peak in time, which no shared proposal can follow."""
    options = {"chirp_mass": 34.0, "mass_ratio": 0.5, "a_1": 0.98, "tilt_1": 1.1, "theta_jn": 1.1, "rate": 1024}
    problem = precessing_injection(15.0, detectors=HLV, **options)
    likelihood = marginalized(problem, problem.priors(), problem.generator(lal_binary_black_hole))
    assert likelihood._efforts[0].points <= 256
    walkers = {key: values[-192::24] for key, values in likelihood.search_samples().items()}
    points = [dict(zip(walkers, values, strict=True)) for values in zip(*walkers.values(), strict=True)]
    scatters = [likelihood.log_likelihood_ratio_batch(neighbours(point, 50)).std() for point in points]
    assert np.median(scatters) < 0.25


def test_precession_without_ranking_the_candidates(monkeypatch):
    monkeypatch.setattr(pilot, "_DOUBTFUL_RANKING", 0)
    monkeypatch.setattr(pilot, "_COST_OF_RANKING", np.inf)
    assert_matches_brute_force(make("IMRPhenomXPHM", HLV, EDGE_ON))


def test_the_pilot_reaches_a_posterior_that_loud_higher_modes_have_moved():
    """The (2,2) mode alone prefers other masses and another patch of sky, where ln L is lower by about 50."""
    binary = {"chirp_mass": 57.0, "mass_ratio": 0.23, "a_1": 0.68, "tilt_1": 2.23, "phi_jl": 3.2, "theta_jn": 0.56}
    problem = precessing_injection(28.0, detectors=HLV, rate=1024, **binary)
    likelihood = marginalized(problem, problem.priors(), problem.generator(lal_binary_black_hole))
    walkers = {key: values[-192:] for key, values in likelihood.search_samples().items()}
    at_truth = likelihood.log_likelihood_ratio_batch(neighbours({key: problem.truth[key] for key in walkers}, 50))
    assert np.quantile(likelihood.log_likelihood_ratio_batch(walkers), 0.9) > at_truth.mean() - 15


def test_only_lucky_estimates_have_the_proposal_fitted_again_and_their_mean_stays():
    problem = make("IMRPhenomXHM", HLV[:2], 1.0, snr=30.0)
    likelihood = marginalized(problem, problem.priors(), problem.generator(lal_binary_black_hole))
    point = {key: problem.truth[key] for key in ("chirp_mass", "mass_ratio", "chi_1", "chi_2")}
    points = as_columns(neighbours(point, 1000))
    typical, before = take(points, np.arange(96)), likelihood.log_likelihood_ratio_batch(points)
    likelihood.steady(take(points, np.argsort(before)[490:498]), typical)
    assert np.array_equal(likelihood.log_likelihood_ratio_batch(points), before)

    likelihood._integral.estimator._partition = whole_cube()  # as if the pilot had missed this binary's angles
    spoilt = likelihood.log_likelihood_ratio_batch(points)
    likelihood.steady(take(points, np.argsort(spoilt)[-8:]), typical)
    after = likelihood.log_likelihood_ratio_batch(points)
    assert spoilt.std() > 2 and after.std() < 0.2
    (found, error), (expected, other_error) = log_mean(after), log_mean(before)
    assert found == pytest.approx(expected, abs=4.5 * np.hypot(error, other_error))


def test_a_weak_signal():
    assert_matches_brute_force(make("IMRPhenomXHM", HLV[:2], 1.0, snr=6.0))


@pytest.mark.parametrize("fixed", [("phase",), ("luminosity_distance", "ra", "dec")])
def test_fixed_parameters(fixed):
    problem = make("IMRPhenomXHM", HLV[:2], 1.0)
    assert_matches_brute_force(problem, **{key: problem.truth[key] for key in fixed})


def test_a_prior_on_the_cosine_of_the_inclination():
    problem = make("IMRPhenomXHM", HLV[:2], 1.0)
    point, values = {key: problem.truth[key] for key in ("chirp_mass", "mass_ratio", "chi_1", "chi_2")}, []
    for changes in {}, {"theta_jn": None, "cos_theta_jn": Uniform(-1, 1)}:
        priors = problem.priors(**point | {"chirp_mass": Uniform(21.9, 22.1)} | changes)
        likelihood = marginalized(problem, priors, problem.generator(lal_binary_black_hole))
        values.append(log_mean(likelihood.log_likelihood_ratio_batch(neighbours(point, 400))))
    assert values[0][0] == pytest.approx(values[1][0], abs=4.5 * np.hypot(values[0][1], values[1][1]) + 0.02)
