"""Completion and reweighting, and the hand-over to dynesty, on Gaussian toys with closed-form answers."""

import numpy as np
import pytest
from bilby.core.prior import Constraint, Normal, PriorDict, Uniform
from scipy.stats import kstest, norm

from bilby_phenomx.errors import InputError

LN_Z = norm.logpdf(0, 0, 3**0.5) - np.log(20)
QUICK_DYNESTY = {"max_calls": 500, "nlive": 200, "sample": "unif", "print_progress": False}


def priors():
    return PriorDict({"x": Uniform(-10, 10, "x"), "d": 123.0})


def assert_exact(result):
    """x has the variance 2/3, and d given x is N(x/2, 1/2)."""
    rows = result.posterior
    assert kstest(rows["x"], norm(0, (2 / 3) ** 0.5).cdf).pvalue > 1e-5
    assert kstest(rows["d"] - rows["x"] / 2, norm(0, 0.5**0.5).cdf).pvalue > 1e-5
    assert result.log_bayes_factor == pytest.approx(LN_Z, abs=4.5 * result.log_evidence_err)


def test_rows_are_completed_and_reweighted(toys):
    """Unweighted, x would be off by 0.3 of its width, and ln Z by 0.06."""
    likelihood, given = toys.Marginalized(tilt=0.25), priors()
    result = toys.run(likelihood, given)
    assert_exact(result)
    rows = result.posterior
    assert len(rows) >= 5000 and rows["x"].is_unique and likelihood.refined == 0
    np.testing.assert_allclose(rows["log_likelihood"], likelihood.exact(rows))
    np.testing.assert_allclose(rows["log_prior"], norm.logpdf(rows["d"]) - np.log(20))
    np.testing.assert_array_equal(rows["snr"], 1j * rows["d"])
    assert result.priors["d"] == Normal(0, 1, "d") and given["d"].peak == 123
    assert result.search_parameter_keys == ["x", "d"] and result.fixed_parameter_keys == []
    efficiency = np.exp(-2 * 0.25**2)  # exp(−variance of the error)
    assert result.meta_data["phenomx"]["reweighting_efficiency"] == pytest.approx(efficiency, abs=0.01)
    assert result.meta_data["likelihood"]["accuracy"]["efficiency"] == pytest.approx(efficiency, abs=0.01)


def test_the_generation_function_sees_complete_rows_and_nothing_to_draw_again(toys):
    def generate(frame, likelihood, priors, npool):
        return frame.assign(twice=2 * frame["d"], left=len(likelihood.marginalized_parameters), width=priors["d"].sigma)

    likelihood = toys.Marginalized(tilt=0.01)
    rows = toys.run(likelihood, priors(), conversion_function=generate, nsamples=1000).posterior
    assert rows["twice"].equals(2 * rows["d"]) and set(rows["left"]) == {0} and set(rows["width"]) == {1}
    assert likelihood.marginalized_parameters == ["d"]


def test_a_poor_approximation_is_refined(toys):
    likelihood = toys.Marginalized(tilt=2.0, mending=0.25)
    result = toys.run(likelihood, priors())
    assert_exact(result)
    assert likelihood.refined == 2 and result.meta_data["phenomx"]["converged"]


@pytest.mark.long
def test_one_that_stays_poor_is_flagged(toys, log):
    likelihood = toys.Marginalized(tilt=1.0, mending=1.0)
    record = toys.run(likelihood, priors()).meta_data["phenomx"]
    assert likelihood.refined == 2 and not record["converged"] and "errs by" in record["faults"]
    assert "The sampler did not converge" in log.text


def test_what_would_be_judged_at_placeholders_is_refused(toys):
    with pytest.raises(InputError, match="reweighting-configuration"):
        toys.run(toys.Marginalized(0), priors(), meta_data={"reweighting_configuration": {"prior-file": "other"}})
    coupled = PriorDict({**priors(), "s": Constraint(0, 200)}, conversion_function=lambda p: {"s": p["x"] + p["d"]})
    with pytest.raises(InputError, match="Constraint on s depends on a parameter that the likelihood marginalises"):
        toys.run(toys.Marginalized(0), coupled)


def test_too_few_calls_without_hand_over_are_flagged(toys, log):
    record = toys.run(toys.Marginalized(0), priors(), max_calls=2000, hand_over=False).meta_data["phenomx"]
    assert not record["converged"] and not record["handed_over"] and "The sampler did not converge" in log.text


@pytest.mark.long
def test_dynesty_takes_over_and_its_rows_are_reweighted_too(toys, log):
    result = toys.run(toys.Marginalized(tilt=0.25), priors(), save="hdf5", **QUICK_DYNESTY)
    assert_exact(result)
    record = result.meta_data["phenomx"]
    assert record["handed_over"] and record["converged"] and "Handing over to dynesty" in log.text
    np.testing.assert_allclose(result.posterior["log_likelihood"], toys.Marginalized.exact(result.posterior))


@pytest.mark.long
def test_dynestys_evidence_counts_constraints_and_zero_likelihood(toys):
    """The constraint leaves (−8, 2), and the likelihood is zero on four fifths of that."""
    likelihood = toys.Batched(lambda p: np.where(np.abs(p["x"]) < 1, -50 * p["x"] ** 2, -np.inf))
    given = PriorDict({"x": Uniform(-10, 10), "s": Constraint(-8, 2)}, conversion_function=lambda p: {"s": p["x"]})
    result = toys.run(likelihood, given, **(QUICK_DYNESTY | {"nlive": 400}))
    assert result.meta_data["phenomx"]["handed_over"] and result.log_evidence_err < 0.1
    assert result.log_bayes_factor == pytest.approx(np.log((2 * np.pi) ** 0.5 / 100), abs=4.5 * result.log_evidence_err)


@pytest.mark.long
def test_reflecting_boundaries_do_not_bias_the_hand_over(toys):
    """Three measured sums of eight unit Gaussians. With its steps reflected, dynesty is over a fifth too wide."""
    keys, design = ["x", *"abcdefg"], 1.5 * np.random.default_rng(0).normal(size=(3, 8))
    likelihood = toys.Batched(lambda p: -0.5 * np.sum((design @ [p[key] - 1 for key in keys]) ** 2, axis=0))
    given = PriorDict({key: Normal(0, 1, boundary="reflective") for key in keys})
    result = toys.run(likelihood, given, max_calls=2000, nlive=250, naccept=10, dlogz=1, print_progress=False)
    assert result.meta_data["phenomx"]["handed_over"]
    widths = np.diag(np.linalg.inv(np.eye(8) + design.T @ design)) ** 0.5
    assert np.mean(result.posterior[keys].std() / widths) == pytest.approx(1, abs=0.09)


@pytest.mark.long
def test_a_peak_that_dynesty_misses_is_flagged(toys):
    likelihood = toys.Batched(lambda p: np.logaddexp(-0.5 * p["x"] ** 2, 30 - 0.5 * ((p["x"] - 7) / 1e-6) ** 2))
    likelihood.search_samples = lambda: {"x": 7 + 1e-6 * np.linspace(-2, 2, 30)}
    record = toys.run(likelihood, {"x": Uniform(-10, 10)}, **QUICK_DYNESTY).meta_data["phenomx"]
    assert record["handed_over"] and not record["converged"] and "missed a peak" in record["faults"]
