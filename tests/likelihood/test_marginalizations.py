"""bilby's marginalisations in the binned likelihood, against quadrature of the exact likelihood."""

import itertools

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import DeltaFunction, Gaussian, LogUniform, PowerLaw, Sine, Uniform
from bilby.gw.prior import UniformComovingVolume, UniformSourceFrame
from bilby.gw.source import lal_binary_black_hole
from likelihood.brute_force import distance_from_weighted, over_distance_and_phase
from likelihood.checks import add_splines, assert_agrees, binned, typical_points
from problems import TIME, injection
from scipy.special import logsumexp

from bilby_phenomx.errors import UnsupportedPriorError

FLAGS = ("distance_marginalization", "phase_marginalization", "time_marginalization")


@pytest.fixture(scope="module")
def problem():
    return injection(rate=1024)


@pytest.fixture(scope="module")
def points(problem):
    return typical_points(problem, 4)


def exact_products(problem, point, times):
    """⟨h|d⟩ at each geocentric time, and ⟨h|h⟩, summed over the detectors."""
    polarizations = problem.generator(lal_binary_black_hole).frequency_domain_strain(point)
    spectrum, norm = 0, 0
    for ifo in problem.interferometers:
        signal = ifo.get_detector_response(polarizations, point)
        spectrum += 4 / ifo.duration * np.conj(signal) * ifo.frequency_domain_strain / ifo.power_spectral_density_array
        norm += ifo.optimal_snr_squared(signal).real
    frequencies = problem.interferometers.frequency_array
    return np.exp(2j * np.pi * np.outer(times - point["geocent_time"], frequencies)) @ spectrum, norm


def quadrature(problem, priors, point, distance, phase, time, reach=0.004):
    """The times, and ln of each one's term. Beyond `reach` of the point's own time the likelihood is negligible."""
    point = point | ({"luminosity_distance": 1.0} if distance else {})
    times, log_weights = np.array([point["geocent_time"]]), 0
    if time:
        prior = priors["geocent_time"]
        first, last = max(times[0] - reach, prior.minimum), min(times[0] + reach, prior.maximum)
        times = first + (np.arange(600) + 0.5) * (last - first) / 600
        log_weights = np.log(prior.prob(times) * (last - first) / 600)
    overlap, norm = exact_products(problem, point, times)
    distance_prior = priors["luminosity_distance"] if distance else None
    return times, over_distance_and_phase(overlap, np.full(len(times), norm), distance_prior, phase) + log_weights


@pytest.mark.long
@pytest.mark.parametrize("chosen", list(itertools.product([False, True], repeat=3))[1:], ids=str)
def test_every_combination(problem, points, chosen):
    likelihood = binned(problem, **dict(zip(FLAGS, chosen, strict=True)))
    for point in points:
        expected = logsumexp(quadrature(problem, problem.priors(), point, *chosen, reach=0.012)[1])
        assert likelihood.log_likelihood_ratio(point) == pytest.approx(expected, abs=0.01)


@pytest.mark.long
@pytest.mark.parametrize("snr", [0, 250])
@pytest.mark.parametrize("phase", [False, True])
def test_time_at_the_extremes_of_loudness(snr, phase):
    problem = injection(snr, rate=1024)
    problem.prior_entries["geocent_time"] = Uniform(TIME - 0.015, TIME + 0.02)
    likelihood = binned(problem, **dict(zip(FLAGS, (True, phase, True), strict=True)))
    for point in typical_points(problem, 2):
        terms = quadrature(problem, problem.priors(), point, True, phase, True, reach=0.0006 if snr else 1)[1]
        assert likelihood.log_likelihood_ratio(point) == pytest.approx(logsumexp(terms), abs=0.03)


@pytest.mark.parametrize(
    "prior", [Gaussian(TIME + 0.002, 0.001), Uniform(TIME - 0.1, TIME), Uniform(TIME, TIME + 5e-4)]
)
def test_time_priors_that_cut_the_peak(problem, prior):
    priors = problem.priors(geocent_time=prior)
    likelihood = binned(problem, priors.copy(), phase_marginalization=True, time_marginalization=True)
    expected = logsumexp(quadrature(problem, priors, problem.truth, False, True, True)[1])
    assert likelihood.log_likelihood_ratio(problem.truth) == pytest.approx(expected, abs=0.01)


@pytest.mark.long
@pytest.mark.parametrize("phase", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        lambda d: UniformSourceFrame(d / 20, 6 * d, name="luminosity_distance"),
        lambda d: LogUniform(1e-3 * d, 100 * d),
        lambda d: PowerLaw(2, 0, 0.8 * d),
        lambda d: Uniform(1.3 * d, 1.31 * d),
        lambda d: bilby.core.prior.TruncatedGaussian(0.9 * d, 0.01 * d, 0.5 * d, 2 * d),
    ],
)
def test_any_distance_prior(problem, points, make, phase):
    priors = problem.priors(luminosity_distance=make(problem.truth["luminosity_distance"]))
    likelihood = binned(problem, priors.copy(), distance_marginalization=True, phase_marginalization=phase)
    for point in [problem.truth, *points]:
        overlap, norm = exact_products(problem, point | {"luminosity_distance": 1.0}, np.array([point["geocent_time"]]))
        expected = over_distance_and_phase(overlap[0], norm, priors["luminosity_distance"], phase, nodes=200_000)
        assert likelihood.log_likelihood_ratio(point) == pytest.approx(expected, abs=0.02)


def test_a_prior_in_redshift(problem):
    prior = UniformComovingVolume(0.01, 1.0, name="redshift")
    priors = problem.priors(luminosity_distance=None, redshift=prior)
    likelihood = binned(problem, priors, distance_marginalization=True)
    assert "redshift" not in priors
    redshifts = np.linspace(0.01, 1, 4000)
    overlap, norm = exact_products(problem, problem.truth | {"luminosity_distance": 1.0}, np.array([TIME]))
    distances = bilby.gw.conversion.redshift_to_luminosity_distance(redshifts)
    expected = logsumexp(overlap.real / distances - norm / 2 / distances**2, b=prior.prob(redshifts) * 0.99 / 3999)
    assert likelihood.log_likelihood_ratio(problem.truth) == pytest.approx(expected, abs=0.02)
    likelihood.restore_priors(priors)
    assert priors["redshift"] is prior and "luminosity_distance" not in priors


def test_time_at_a_detector(problem):
    window = problem.prior_entries["geocent_time"]
    priors = problem.priors(geocent_time=None, H1_time=window)
    likelihood = binned(problem, priors, time_marginalization=True, time_reference="H1")
    point = {key: value for key, value in problem.truth.items() if key != "geocent_time"}
    expected = logsumexp(quadrature(problem, problem.priors(), problem.truth, False, False, True)[1])
    assert likelihood.log_likelihood_ratio(point) == pytest.approx(expected, abs=0.01)
    drawn = likelihood.generate_posterior_sample_from_marginalized_likelihood(point)
    assert likelihood.get_sky_frame_parameters(drawn)["geocent_time"] == pytest.approx(TIME, abs=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("phase", [False, True])
def test_reconstruction_follows_the_posterior(problem, phase):
    size, priors, truth = 3200, problem.priors(), problem.truth
    likelihood = binned(problem, fiducial_parameters=truth, **dict(zip(FLAGS, (True, phase, True), strict=True)))
    drawn = likelihood.complete_samples(pd.DataFrame([truth] * size), np.random.default_rng(0))
    limit = 2.47 / np.sqrt(size)  # exceeded once in 10⁵

    times, log_terms = quadrature(problem, priors, truth, True, phase, True, reach=0.002)
    step = times[1] - times[0]
    assert distance_from_weighted(drawn["geocent_time"], times + step / 2, np.exp(log_terms - log_terms.max())) < limit

    overlap, norm = exact_products(problem, truth | {"luminosity_distance": 1.0}, times[::2])
    distances = truth["luminosity_distance"] * np.linspace(0.7, 1.5, 200)
    turns = np.linspace(0, np.pi, 181)[:-1] if phase else np.zeros(1)
    projected = (overlap[:, None] * np.exp(-2j * turns)).real
    grid = projected[..., None] / distances - norm / 2 / distances**2 + 2 * np.log(distances)
    grid = np.exp(grid - grid.max()).sum(axis=0)
    half_step = (distances[1] - distances[0]) / 2
    assert distance_from_weighted(drawn["luminosity_distance"], distances + half_step, grid.sum(axis=0)) < limit
    if phase:
        drawn_turns = (drawn["phase"] - truth["phase"] + np.pi / 2) % np.pi
        assert distance_from_weighted(drawn_turns, (turns + np.pi / 2) % np.pi + np.pi / 360, grid.sum(axis=1)) < limit
        assert np.mean(drawn["phase"] > np.pi) == pytest.approx(0.5, abs=0.05)


def test_placeholders_are_bilbys(problem):
    priors = problem.priors()
    likelihood = binned(problem, priors, **dict.fromkeys(FLAGS, True))
    assert sorted(likelihood.marginalized_parameters) == ["geocent_time", "luminosity_distance", "phase"]
    assert all(isinstance(priors[key], DeltaFunction) for key in likelihood.marginalized_parameters)
    assert priors["geocent_time"].peak == problem.interferometers.start_time
    assert np.load(likelihood.cached_lookup_table_filename).files == []
    again = binned(problem, priors, phase_marginalization=True)
    assert again.marginalized_parameters == ["phase"] and isinstance(priors["geocent_time"], Uniform)


@pytest.mark.parametrize(
    ("changes", "flag"),
    [
        ({"phase": Uniform(0, 1)}, "phase"),
        ({"phase": Sine()}, "phase"),
        ({"phase": 0.3}, "phase"),
        ({"phase": None, "delta_phase": Uniform(0, 2 * np.pi)}, "phase"),
        ({"chirp_mass": None, "chirp_mass_source": Uniform(15, 30)}, "distance"),
        ({"geocent_time": TIME}, "time"),
        ({}, "calibration"),
    ],
)
def test_what_cannot_be_marginalised_is_refused(problem, changes, flag):
    priors = problem.priors(**changes)
    before = dict(priors)
    with pytest.raises(UnsupportedPriorError):
        binned(problem, priors, **{f"{flag}_marginalization": True})
    assert dict(priors) == before


@pytest.mark.long
def test_calibration_curves_from_bilbys_files(points):
    problem = add_splines(injection(rate=1024), sigma=0.1)
    files = {name: f"{name}.h5" for name in ("H1", "L1")}
    options = {"calibration_marginalization": True, "calibration_lookup_table": files, "number_of_response_curves": 50}
    likelihood = binned(problem, phase_marginalization=True, **options)
    exact = problem.exact(priors=problem.priors(), phase_marginalization=True, **options)
    assert_agrees(likelihood, exact, [point | {"phase": 0.0} for point in points])
    drawn = likelihood.generate_posterior_sample_from_marginalized_likelihood(points[0])
    polarizations = exact.waveform_generator.frequency_domain_strain(drawn)
    for ifo in problem.interferometers:
        ours, stock = (x.calculate_snrs(polarizations, ifo, False, parameters=drawn) for x in (likelihood, exact))
        assert ours.d_inner_h == pytest.approx(stock.d_inner_h, rel=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("others", [False, True])
def test_calibration_curves_from_the_prior(points, others):
    problem, count = add_splines(injection(rate=1024), sigma=0.15), 6
    options = dict.fromkeys(FLAGS, others) | {"calibration_marginalization": True, "number_of_response_curves": count}
    likelihood = binned(problem, **options)
    curves = pd.DataFrame(likelihood._model.calibration.parameters).to_dict("records")
    terms = [logsumexp(quadrature(problem, problem.priors(), points[0] | c, *[others] * 3, 0.01)[1]) for c in curves]
    assert likelihood.log_likelihood_ratio(points[0]) == pytest.approx(logsumexp(terms) - np.log(count), abs=0.01)
    drawn = likelihood.complete_samples(pd.DataFrame([points[0]] * 800), np.random.default_rng(0))
    shares = np.bincount(drawn["recalib_index"].astype(int), minlength=count) / 800
    np.testing.assert_allclose(shares, np.exp(terms - logsumexp(terms)), atol=0.08)
    row = points[0] | {key: value[0] for key, value in drawn.items() if key != "recalib_index"}
    assert problem.exact().log_likelihood_ratio(row) == pytest.approx(row["log_likelihood"], abs=1e-3)
