"""`bilby.run_sampler(..., sampler="phenomx")` on likelihoods with closed-form answers.

An evidence must lie within 4.5 of its reported errors, which fails by chance less than once in 100,000 times.
"""

import bilby
import numpy as np
import pytest
from bilby.core import prior as bp
from bilby.core.prior import Constraint, PriorDict, Uniform
from bilby.core.utils import random
from scipy.stats import kstest, norm

from bilby_phenomx._core.findings import Grade, texts, warn
from bilby_phenomx._records import verdict
from bilby_phenomx.errors import InputError


def gaussian(p):
    return -0.5 * ((p["x"] - 1) ** 2 + (p["y"] / 0.1) ** 2) - np.log(2 * np.pi * 0.1)


LN_Z = -np.log(400)


def assert_evidence(value, result, expected):
    assert 0 < result.log_evidence_err < 0.02
    assert value == pytest.approx(expected, abs=4.5 * result.log_evidence_err)


@pytest.mark.long
def test_a_plain_likelihood_gives_the_same_right_answer_on_one_process_and_two(toys):
    one, two = (toys.run(toys.Single(gaussian), npool=npool, label=f"on{npool}") for npool in (1, 2))
    assert one.posterior.equals(two.posterior)
    assert len(one.posterior) >= 5000 and one.posterior["x"].is_unique
    assert kstest(one.posterior["x"], norm(1, 1).cdf).pvalue > 1e-5
    assert_evidence(one.log_evidence, one, LN_Z)
    np.testing.assert_allclose(one.posterior["log_likelihood"], gaussian(one.posterior), rtol=1e-12)
    np.testing.assert_allclose(one.posterior["log_prior"], -np.log(400))


@pytest.mark.parametrize("use_ratio", [None, False])
def test_the_noise_evidence_is_counted_once(toys, use_ratio):
    likelihood = toys.Batched(gaussian)
    result = toys.run(likelihood, use_ratio=use_ratio)
    assert_evidence(result.log_bayes_factor, result, LN_Z)
    assert_evidence(result.log_evidence, result, LN_Z - 100)
    record = result.meta_data["phenomx"]
    assert record["converged"] and not record["handed_over"] and record["seed"] == 1
    assert record["likelihood_calls"] == pytest.approx(likelihood.calls, abs=2)
    assert result.sampling_time == pytest.approx(record["sampling_seconds"], abs=1e-5)


@pytest.mark.long
def test_seeds(toys):
    def first(label, **keywords):
        result = toys.run(toys.Batched(gaussian), label=label, nsamples=1000, resume=False, **keywords)
        return result.posterior["x"][0], result.meta_data["phenomx"]["seed"]

    unseeded, seed = first("a", seed=None)
    assert first("a", seed=None, sampling_seed=seed)[0] == unseeded
    assert len({first("a", seed=0), first("a", seed=2), first("a_par0", seed=0), first("a_par1", seed=0)}) == 4


def test_a_fixed_parameter_gives_the_smaller_models_evidence(toys):
    result = toys.run(toys.Batched(gaussian), {"x": Uniform(-10, 10), "y": 0.1})
    assert_evidence(result.log_bayes_factor, result, norm.logpdf(0.1, 0, 0.1) - np.log(20))
    assert set(result.posterior["y"]) == {0.1}


def constrained(name="gap", low=0):
    priors = {"x": Uniform(-10, 10), "y": Uniform(-10, 10), name: Constraint(low, 100)}
    return PriorDict(priors, conversion_function=lambda p: {**p, "gap": p["x"] - 1})


def test_a_constraint_is_obeyed_in_the_evidence_too(toys):
    result = toys.run(toys.Batched(gaussian), constrained())
    assert result.posterior["x"].min() > 1
    assert_evidence(result.log_bayes_factor, result, np.log(0.5 / (9 * 20)))
    np.testing.assert_allclose(result.posterior["log_prior"], -np.log(9 * 20), atol=0.01)


@pytest.mark.long
def test_conditional_and_joint_priors(toys):
    def below_x(reference, x):
        return {"minimum": 0, "maximum": x}

    flat = toys.Batched(lambda p: 0 * p["x"])
    priors = bp.ConditionalPriorDict({"y": bp.ConditionalUniform(below_x, minimum=0, maximum=1), "x": Uniform(0, 1)})
    rows = toys.run(flat, priors).posterior
    assert kstest(rows["y"] / rows["x"], "uniform").pvalue > 1e-5
    np.testing.assert_allclose(rows["log_prior"], -np.log(rows["x"]))

    joint = bp.MultivariateGaussianDist(["x", "y"], mus=[0, 0], covs=[[1, 0.8], [0.8, 1]])
    rows = toys.run(flat, {key: bp.MultivariateGaussian(joint, key) for key in "xy"}, nsamples=1000).posterior
    assert kstest((rows["y"] - 0.8 * rows["x"]) / 0.6, "norm").pvalue > 1e-5
    np.testing.assert_allclose(rows["log_prior"], norm.logpdf(rows["x"]) + norm.logpdf(rows["y"], 0.8 * rows["x"], 0.6))


@pytest.mark.long
def test_the_search_finds_a_narrow_peak_under_a_folded_prior(toys):
    """The peak holds half the posterior, and the prior reaches it from both ends of the unit interval."""

    class Folded(Uniform):
        def rescale(self, val):
            return 2 * np.minimum(val, 1 - val)

    def peaks(p):
        return np.logaddexp(
            *(norm.logpdf(p["x"], c, w) + norm.logpdf(p["y"], c, w) for c, w in [(0.3, 0.03), (0.8, 1e-5)])
        )

    likelihood = toys.Batched(peaks)
    likelihood.search_samples = lambda: {key: np.array([0.8 + 1e-5, 0.3, 7.0]) for key in "xy"}
    result = toys.run(likelihood, {"x": Folded(0, 1), "y": Uniform(0, 1)})
    assert_evidence(result.log_bayes_factor, result, np.log(2))
    assert np.mean(result.posterior["x"] > 0.6) == pytest.approx(0.5, abs=0.033)


@pytest.mark.long
def test_bilby_pipes_dynesty_settings_are_accepted(toys):
    from bilby_pipe.utils import SAMPLER_SETTINGS

    for name in ("DynestyDefault", "FastTest"):
        result = toys.run(toys.Batched(gaussian), nsamples=1000, label=name, **SAMPLER_SETTINGS[name])
        assert result.sampler_kwargs["nlive"] == SAMPLER_SETTINGS[name]["nlive"]


@pytest.mark.long
def test_merging_uses_every_jobs_evidence(toys):
    jobs = [toys.run(toys.Batched(gaussian), label=f"job_par{index}", save="hdf5") for index in range(2)]
    merged = bilby.core.result.ResultList([f"outdir/job_par{index}_result.hdf5" for index in range(2)]).combine()
    assert jobs[0].log_evidence != jobs[1].log_evidence
    assert merged.log_evidence == pytest.approx(np.logaddexp(*(job.log_evidence for job in jobs)) - np.log(2), abs=1e-9)
    assert len(merged.posterior) > 9500 and merged.posterior["x"].is_unique


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"nsample": 10}, "no setting nsample .*Did you mean nsamples"),
        ({"nsamples": 0}, "nsamples is 0"),
        ({"max_calls": np.nan}, "max_calls is nan"),
        ({"seed": -1}, "seed is -1"),
        ({"sampling_seed": 2}, "seed is given twice"),
        ({"hand_over": "no"}, "hand_over is 'no'"),
        ({"npool": 0}, "npool is 0"),
        ({"priors": constrained("gapp")}, "Constraint on gapp,.*Did you mean gap"),
        ({"priors": constrained(low=50)}, "Only 0 of .* meet the constraints on gap"),
        ({"priors": {"x": 1.0, "y": 2.0}}, "nothing to sample"),
    ],
)
def test_bad_input_is_refused(toys, keywords, message):
    with pytest.raises(InputError, match=message):
        toys.run(toys.Batched(gaussian), **keywords)


def test_bad_likelihoods_are_refused(toys):
    class Overridden(toys.Batched):
        def log_likelihood_ratio(self, parameters=None):
            return 0.0

    with pytest.raises(InputError, match="in a batch"):
        toys.run(Overridden(gaussian))
    with pytest.raises(InputError, match="log likelihood is nan at x = 9"):
        toys.run(toys.Batched(lambda p: np.where(p["x"] > 9, np.nan, 0.0)))
    with pytest.raises(InputError, match="likelihood is zero"):
        toys.run(toys.Batched(lambda p: p["x"] - np.inf), max_calls=5000)


@pytest.mark.parametrize("extension", ["hdf5", "json"])
def test_a_scripts_result_holds_the_findings_whatever_is_logged(toys, caplog, extension):
    def doubtful(p):
        warn("The model extrapolates above 30 M☉.")
        return gaussian(p)

    def generate(frame, *_):
        warn("A column is missing.")
        return frame

    caplog.set_level("CRITICAL", "bilby")
    toys.run(toys.Batched(doubtful), max_calls=1500, hand_over=False, conversion_function=generate, save=extension)
    found = verdict.findings_of(verdict.checks(bilby.read_in_result(f"outdir/label_result.{extension}")))
    assert texts(found, Grade.WARNING) == ("The model extrapolates above 30 M☉.", "A column is missing.")
    assert sum(finding.text.startswith("The sampler did not converge") for finding in found) == 1


def test_bilbys_generator_is_left_as_it_was_and_the_generation_function_is_seeded(toys):
    def generate(frame, *_):
        return frame.assign(drawn=random.rng.random())

    drawn = set()
    for seed in (1, 2):
        random.seed(seed)
        priors = {"x": Uniform(-3, 5), "y": 0.1}
        result = toys.run(toys.Batched(gaussian), priors, nsamples=1000, conversion_function=generate)
        assert random.rng.random() == np.random.default_rng(seed).random()
        drawn.add(result.posterior["drawn"][0])
    assert len(drawn) == 1
