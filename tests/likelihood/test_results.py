"""From a sampler to a result: completion, the check against the exact likelihood, and reweighting."""

import logging

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import DeltaFunction, Uniform
from likelihood.checks import assert_agrees, binned, marginalized, sample
from problems import COMPARED, INTRINSIC, injection
from scipy.stats import ks_2samp

from bilby_phenomx.conversion import generate_all_bbh_parameters
from bilby_phenomx.likelihood import reweight_to_exact

DYNESTY = {"sampler": "dynesty", "nlive": 200, "sample": "unif", "bound": "multi", "check_point_plot": False}


@pytest.fixture(scope="module")
def problem():
    return injection(15, rate=1024)


@pytest.fixture(scope="module")
def fast_result(problem):
    priors = problem.priors()
    return sample(marginalized(problem, priors), priors, conversion_function=generate_all_bbh_parameters)


def assert_rows_are_exact(problem, posterior):
    exact = problem.exact()
    for row in posterior.head(30).to_dict("records"):
        assert exact.log_likelihood_ratio(row) == pytest.approx(row["log_likelihood"], abs=1e-3)
        polarizations = exact.waveform_generator.frequency_domain_strain(row)
        for ifo in problem.interferometers:
            for key, value in exact.calculate_snrs(polarizations, ifo, parameters=row).snrs_as_sample.items():
                assert row[f"{ifo.name}_{key}"] == pytest.approx(value, abs=1e-3)


@pytest.mark.long
def test_saved_rows_are_those_of_the_exact_likelihood(problem, fast_result):
    assert_rows_are_exact(problem, fast_result.posterior)
    assert fast_result.meta_data["likelihood"]["accuracy"]["measured_on"] == "posterior"
    assert fast_result.meta_data["likelihood"]["accuracy"]["within_tolerance"]
    assert dict(fast_result.priors) == dict(problem.priors())
    assert reweight_to_exact(fast_result, marginalized(problem)) is fast_result


@pytest.mark.long
def test_dynesty_on_two_processes_with_our_generation_function(problem, fast_result):
    priors = problem.priors()
    likelihood = marginalized(problem, priors)
    result = sample(likelihood, priors, npool=2, conversion_function=generate_all_bbh_parameters, **DYNESTY)
    assert_rows_are_exact(problem, result.posterior)
    assert result.meta_data["likelihood"]["accuracy"]["measured_on"] == "posterior"
    assert not isinstance(result.priors["ra"], DeltaFunction)
    assert result.log_bayes_factor == pytest.approx(fast_result.log_bayes_factor, abs=4.5 * result.log_evidence_err)
    for key in COMPARED:
        assert ks_2samp(result.posterior[key], fast_result.posterior[key]).pvalue > 1e-5, key


@pytest.mark.long
@pytest.mark.parametrize("kind", ["marginalized", "binned"])
@pytest.mark.parametrize("npool", [1, 2])
def test_bilbys_own_generation_function(problem, fast_result, kind, npool):
    priors = problem.priors()
    flags = {f"{name}_marginalization": True for name in ("distance", "phase", "time")}
    likelihood = marginalized(problem, priors) if kind == "marginalized" else binned(problem, priors, **flags)
    sampled = fast_result.posterior.head(240)[[key for key in priors if key not in likelihood.marginalized_parameters]]
    bilby.core.utils.random.seed(0)
    posterior = bilby.gw.conversion.generate_all_bbh_parameters(sampled, likelihood, priors, npool=npool)
    assert dict(priors) == dict(problem.priors())
    for key in [*likelihood.marginalized_parameters, "H1_optimal_snr", "mass_1_source"]:
        assert posterior[key].nunique() > 225
        assert ks_2samp(posterior[key], fast_result.posterior[key]).pvalue > 1e-5, key


@pytest.mark.long
def test_per_detector_values_are_bilbys(problem):
    options = {"phase_marginalization": True}
    point = problem.truth | {"phase": 0.0}
    ours = binned(problem, **options).compute_per_detector_log_likelihood(point)
    stock = problem.exact(priors=problem.priors(), **options).compute_per_detector_log_likelihood(dict(point))
    for key in ("H1_log_likelihood", "L1_log_likelihood"):
        assert ours[key] == pytest.approx(stock[key], abs=0.02)


@pytest.mark.long
def test_an_injection_gets_bilbys_columns(problem):
    ours = generate_all_bbh_parameters(dict(problem.truth), marginalized(problem))
    stock = bilby.gw.conversion.generate_all_bbh_parameters(dict(problem.truth), problem.exact())
    for key in ("H1_optimal_snr", "L1_matched_filter_snr", "ra", "luminosity_distance", "mass_1_source"):
        assert ours[key] == pytest.approx(stock[key], rel=1e-5)


def _grid_result(likelihood, problem, keys):
    """The posterior and evidence of two free parameters, by quadrature."""
    axes = [np.linspace(likelihood.priors[key].minimum, likelihood.priors[key].maximum, 70) for key in keys]
    grid = pd.DataFrame(problem.truth | {key: x.ravel() for key, x in zip(keys, np.meshgrid(*axes), strict=True)})
    values = np.array([likelihood.log_likelihood_ratio(row) for row in grid.to_dict("records")])
    weights = np.exp(values - values.max())
    posterior = grid.sample(10_000, replace=True, weights=weights, random_state=0).reset_index(drop=True)
    evidence = values.max() + np.log(weights.mean())
    numbers = {"log_evidence": evidence, "log_bayes_factor": evidence, "log_evidence_err": 0.0}
    return bilby.result.Result(posterior=posterior, search_parameter_keys=keys, priors=likelihood.priors, **numbers)


@pytest.mark.long
def test_reweighting_removes_a_real_error(problem):
    free = {"chirp_mass": Uniform(27.8, 28.2), "luminosity_distance": Uniform(1000, 3500)}
    priors = problem.priors(**(problem.truth | free))
    coarse = binned(problem, priors)
    coarse._fit.bins.dominant.norms_kj[:] *= 1.03  # a known fault
    wrong, right = (_grid_result(x, problem, list(free)) for x in (coarse, problem.exact(priors=priors)))
    assert abs(wrong.log_bayes_factor - right.log_bayes_factor) > 1
    assert ks_2samp(wrong.posterior["luminosity_distance"], right.posterior["luminosity_distance"]).statistic > 0.08

    mended = reweight_to_exact(wrong, coarse, seed=0)
    assert mended.log_bayes_factor == pytest.approx(right.log_bayes_factor, abs=4.5 * mended.log_evidence_err + 0.01)
    assert ks_2samp(mended.posterior["luminosity_distance"], right.posterior["luminosity_distance"]).pvalue > 1e-5
    assert len(wrong.posterior) == 10_000 and reweight_to_exact(mended, coarse) is mended


def test_a_posterior_far_from_the_bins_is_flagged_and_refinement_mends_it(problem, fast_result, messages):
    elsewhere = problem.priors(chirp_mass=14.0, mass_ratio=0.3, chi_1=0.0, chi_2=0.0)
    likelihood, posterior = binned(problem, elsewhere), fast_result.posterior[list(problem.truth)]
    generate_all_bbh_parameters(posterior.head(500), likelihood)
    accuracy = likelihood.meta_data["accuracy"]
    assert not accuracy["within_tolerance"] and not accuracy["efficient"]
    assert any("exceeds the tolerance" in text for text in messages(logging.WARNING))
    likelihood.refine(posterior.head(500))
    assert_agrees(likelihood, problem.exact(), posterior.tail(60).to_dict("records"))


@pytest.mark.long
def test_the_marginalised_likelihood_refines_around_intrinsic_samples(problem, fast_result):
    likelihood, samples = marginalized(problem), fast_result.posterior.head(600)[INTRINSIC]
    before = likelihood.log_likelihood_ratio_batch(samples)
    likelihood.refine(samples)
    change = likelihood.log_likelihood_ratio_batch(samples) - before
    assert abs(change.mean()) < 0.02 and 0.02 < change.std() < 0.15


@pytest.mark.parametrize("convert_by_rows", [False, True])
def test_a_saved_row_with_a_spin_fixed_at_zero_gives_its_saved_value(problem, convert_by_rows):
    generator, priors = problem.generator(), problem.priors(chi_2=0.0)
    if convert_by_rows:
        generator.parameter_conversion = lambda row: bilby.gw.conversion.convert_to_lal_binary_black_hole_parameters(
            row
        )
    points = pd.DataFrame([problem.truth | {"chi_1": chi, "chi_2": 0.0} for chi in (0.3, 0.0, -0.01)])
    rows = generate_all_bbh_parameters(points)
    assert "chi_2_in_plane" in rows
    near = {key: problem.truth[key] for key in ("chirp_mass", "mass_ratio")} | {"chi_1": 0.3}
    likelihood = binned(problem, problem.priors(**near, chi_2=0.0) if convert_by_rows else priors, generator)
    expected = [problem.exact().log_likelihood_ratio(point) for point in points.to_dict("records")]
    np.testing.assert_allclose(likelihood.check_samples(rows)["log_likelihood"], expected, atol=1e-3)
    assert likelihood.log_likelihood_ratio(rows.iloc[0].to_dict()) == pytest.approx(expected[0], abs=0.05)
