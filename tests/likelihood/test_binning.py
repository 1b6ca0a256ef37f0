"""The binned likelihood against bilby's exact one with LALSuite. Limits are the likelihood's stated tolerance."""

import copy
import logging
import pickle

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Sine, Uniform
from bilby.gw.source import lal_binary_black_hole, lal_binary_black_hole_relative_binning
from likelihood.checks import add_splines, assert_agrees, binned, typical_points
from problems import TIME, injection, reference_event

from bilby_phenomx.errors import AccuracyError, InputError
from bilby_phenomx.likelihood import RelativeBinningLikelihood
from bilby_phenomx.source import binary_black_hole

HLV = ("H1", "L1", "V1")


@pytest.fixture(scope="module")
def problem():
    return injection()


@pytest.fixture(scope="module")
def points(problem):
    return typical_points(problem)


@pytest.fixture(scope="module")
def likelihood(problem):
    return binned(problem)


@pytest.mark.long
@pytest.mark.parametrize("name", ["GW150914", "GW151226"])
def test_agrees_on_stock_posteriors(name, shared_folder):
    event = reference_event(name, shared_folder)
    samples = pd.read_csv(shared_folder / "reference" / f"{name}_posterior.csv").head(300)
    assert_agrees(binned(event), event.exact(), samples.to_dict("records"))


def _bands(lowest, highest):
    def prepare(detectors):
        for ifo, low, high in zip(detectors, lowest, highest, strict=True):
            ifo.minimum_frequency, ifo.maximum_frequency = low, high

    return prepare


def _notch(detectors):
    detectors[1].strain_data.notch_list = [(55, 65), (118, 122)]
    detectors[1].strain_data._frequency_mask_updated = False


@pytest.mark.long
@pytest.mark.parametrize(
    "settings",
    [
        {"prepare": _bands((20, 20), (1024, 1024))},
        {"prepare": _bands((20, 20), (1000.3, 1000.3))},
        {"prepare": _bands((20.1, 33), (300, 896.6))},
        {"prepare": _notch},
        {"chirp_mass": 100, "rate": 4096},  # each binary is cut off in band, at a frequency of its own
        {"theta_jn": np.pi / 2},
        {"detectors": ["L1"]},
        {"detectors": ["ET"], "snr": 30},
        {"detectors": [*HLV, "K1", "GEO600"]},
        {"snr": 300, "detectors": HLV},
        {"snr": 6},
        {"snr": 0},
        {"noise_seed": None, "mass_ratio": 0.06, "chi_1": 0.8, "chirp_mass": 15, "duration": 8},
        {"chirp_mass": 2.5, "duration": 64},
        {"arguments": {"reference_frequency": 0, "minimum_frequency": 25.1, "maximum_frequency": 400}},
    ],
    ids=lambda settings: "-".join(settings),
)
def test_agrees_on_injections(settings):
    problem = injection(**settings)
    assert_agrees(binned(problem), problem.exact(), typical_points(problem))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_agrees_on_random_binaries(seed):
    rng = np.random.default_rng(seed)
    lows = {"chirp_mass": 12, "mass_ratio": 0.2, "chi_1": -0.9, "chi_2": -0.9, "ra": 0, "dec": -1.5, "theta_jn": 0}
    highs = [70, 1, 0.9, 0.9, 6.28, 1.5, 3.14]
    truth = dict(zip(lows, rng.uniform(list(lows.values()), highs), strict=True))
    problem = injection(rng.uniform(8, 60), HLV[: 1 + seed % 3], noise_seed=seed, **truth)
    assert_agrees(binned(problem), problem.exact(), typical_points(problem))


@pytest.mark.long
def test_a_tighter_tolerance_is_met_with_more_bins(problem, points, likelihood):
    tight = binned(problem, tolerance=5e-4)
    assert_agrees(tight, problem.exact(), points, tolerance=5e-4)
    assert tight.meta_data["accuracy"]["bins"] > likelihood.meta_data["accuracy"]["bins"]


@pytest.mark.long
def test_a_coarse_epsilon_costs_no_accuracy(problem, points):
    assert_agrees(binned(problem, epsilon=50, chi=0.1), problem.exact(), points)


def test_an_unreachable_tolerance_is_refused(problem):
    with pytest.raises(AccuracyError, match="raise the tolerance"):
        binned(problem, tolerance=1e-10)


@pytest.mark.parametrize("value", [0, -1, np.nan, "small", None])
def test_a_senseless_tolerance_is_refused(problem, value):
    with pytest.raises(InputError, match="tolerance is"):
        binned(problem, tolerance=value)


@pytest.mark.long
@pytest.mark.parametrize("with_priors", [True, False])
@pytest.mark.parametrize("fault", [{"chirp_mass": 28 * 1.2}, {"geocent_time": TIME + 0.1}])
def test_a_poor_fiducial_is_repaired_with_a_notice(problem, points, fault, with_priors, messages):
    priors = problem.priors() if with_priors else None
    likelihood = RelativeBinningLikelihood(
        problem.interferometers, problem.generator(), fiducial_parameters=problem.truth | fault, priors=priors
    )
    assert_agrees(likelihood, problem.exact(), points)
    assert any("fiducial point" in text for text in messages(logging.WARNING))


@pytest.mark.long
def test_a_fiducial_five_percent_off_in_a_long_signal(messages):
    problem = injection(chirp_mass=10, duration=8, chirp_mass_range=(9, 11))
    likelihood = binned(problem, fiducial_parameters=problem.truth | {"chirp_mass": 10.5})
    assert_agrees(likelihood, problem.exact(), typical_points(problem))
    assert any("fit the data poorly" in text for text in messages(logging.WARNING))


@pytest.mark.long
def test_a_good_fiducial_gives_no_notice(problem, messages):
    binned(problem, fiducial_parameters=problem.truth | {"theta_jn": np.pi / 2, "psi": np.pi / 4})
    assert not [text for text in messages(logging.WARNING) if "fiducial" in text]


@pytest.mark.long
def test_the_search_covers_a_wide_prior():
    problem = injection(11, duration=16, chirp_mass=6, chirp_mass_range=(5, 100))
    found, exact = binned(problem).fiducial_parameters, problem.exact()
    assert exact.log_likelihood_ratio(found) > exact.log_likelihood_ratio(problem.truth)
    assert found["chirp_mass"] == pytest.approx(6, rel=0.02)


@pytest.mark.long
def test_no_false_peak_under_a_weak_signal():
    chirp_mass = bilby.gw.conversion.component_masses_to_chirp_mass(6, 4)
    problem = injection(8, duration=32, rate=1024, chirp_mass=chirp_mass, mass_ratio=4 / 6, chirp_mass_range=(3, 30))
    likelihood, exact = binned(problem, phase_marginalization=True), problem.exact(**_over_phase(problem))
    bilby.core.utils.random.seed(0)
    drawn = problem.priors(chirp_mass=bilby.core.prior.PowerLaw(-3, 3, 30)).sample(30000)
    drawn["luminosity_distance"] = np.full(30000, problem.truth["luminosity_distance"])
    loudest = pd.DataFrame(drawn).iloc[np.argsort(-likelihood.log_likelihood_ratio_batch(drawn))[:15]]
    assert_agrees(likelihood, exact, [point | {"phase": 0.0} for point in typical_points(problem, 25)])
    for point in loudest.assign(phase=0.0).to_dict("records"):
        value = likelihood.log_likelihood_ratio(point)
        assert value < max(exact.log_likelihood_ratio(point) + 0.05, exact.log_likelihood_ratio(problem.truth) - 10)


def _over_phase(problem):
    return {"phase_marginalization": True, "priors": problem.priors()}


@pytest.mark.long
@pytest.mark.parametrize("time", [0.0, 1.0, TIME])
@pytest.mark.parametrize(("frame", "clock"), [("sky", "geocenter"), ("H1L1", "geocent"), ("sky", "H1"), ("H1L1", "H1")])
def test_frames_and_clocks(frame, clock, time):
    problem = injection(geocent_time=time)
    changes = {"ra": None, "dec": None, "zenith": Sine(), "azimuth": Uniform(0, 2 * np.pi)} if frame != "sky" else {}
    if clock == "H1":
        changes |= {"geocent_time": None, "H1_time": problem.prior_entries["geocent_time"]}
    options = {"reference_frame": frame, "time_reference": clock}
    likelihood, exact = binned(problem, problem.priors(**changes), **options), problem.exact(**options)
    best = {key: likelihood.fiducial_parameters[key] for key in problem.priors(**changes)}
    assert exact.log_likelihood_ratio(best) > problem.exact().log_likelihood_ratio(problem.truth) - 1
    assert_agrees(likelihood, exact, [best, best | {"psi": 0.1}])
    columns = likelihood.signal_columns(best)
    for key, value in exact.get_sky_frame_parameters(best).items():
        assert columns[key][0] == pytest.approx(value, abs=1e-6)


@pytest.mark.long
def test_every_form_of_the_parameters(problem, points, likelihood):
    forms = []
    for point in points[:8]:
        full = bilby.gw.conversion.generate_all_bbh_parameters(point)
        view = {key: full[key] for key in ("ra", "dec", "psi", "geocent_time", "phase")}
        spins = {key: full[key] for key in ("a_1", "a_2", "tilt_1", "tilt_2")}
        plain = {key: full[key] for key in ("theta_jn", "luminosity_distance")}
        forms += [
            full,
            view | spins | plain | {key: full[key] for key in ("mass_1", "mass_2")},
            view | spins | plain | {key: full[key] for key in ("total_mass", "symmetric_mass_ratio")},
            view | spins | {key: full[key] for key in ("mass_1_source", "mass_2_source", "redshift", "theta_jn")},
            point | {"cos_theta_jn": np.cos(point["theta_jn"]), "theta_jn": 0.0},
            point | {"delta_phase": 0.4},
            point | {"mass_ratio": 1, "chi_1": 0},
        ]
    exact = problem.exact()
    for form in forms:
        # Far from the posterior only the size of the value bounds the error.
        expected = exact.log_likelihood_ratio(form)
        assert likelihood.log_likelihood_ratio(form) == pytest.approx(expected, abs=0.05)


def test_batches_equal_single_calls(points, likelihood):
    single = [likelihood.log_likelihood_ratio(point) for point in points]
    np.testing.assert_allclose(
        likelihood.log_likelihood_ratio_batch(pd.DataFrame(points), workers=2), single, atol=1e-7
    )


def test_the_noise_term_is_bilbys(problem, points, likelihood):
    assert likelihood.log_likelihood(points[0]) == pytest.approx(problem.exact().log_likelihood(points[0]), abs=0.05)


def test_a_time_outside_the_prior(problem, points, likelihood):
    assert_agrees(
        likelihood, problem.exact(), [points[0] | {"geocent_time": TIME - shift} for shift in (0.3, 1.5)], 0.05
    )


@pytest.mark.long
def test_sampled_calibration():
    problem = add_splines(injection(), sigma=0.1, nodes=10)
    problem.interferometers[1].calibration_model = bilby.gw.detector.calibration.CubicSpline("recalib_L1_", 25, 900, 5)
    for node in range(5, 10):
        del problem.prior_entries[f"recalib_L1_amplitude_{node}"], problem.prior_entries[f"recalib_L1_phase_{node}"]
    likelihood, points = binned(problem), typical_points(problem)
    assert_agrees(likelihood, problem.exact(), points)
    single = [likelihood.log_likelihood_ratio(point) for point in points]
    np.testing.assert_allclose(likelihood.log_likelihood_ratio_batch(pd.DataFrame(points)), single, atol=1e-7)


def _wrapped(frequency_array, mass_1, mass_2, luminosity_distance, chi_1, chi_2, theta_jn, phase, **arguments):
    spins = abs(chi_1), np.pi * (chi_1 < 0), 0.0, abs(chi_2), np.pi * (chi_2 < 0), 0.0
    return lal_binary_black_hole(
        frequency_array, mass_1, mass_2, luminosity_distance, *spins, theta_jn, phase, **arguments
    )


@pytest.mark.long
@pytest.mark.parametrize("model", [lal_binary_black_hole, lal_binary_black_hole_relative_binning, _wrapped])
def test_another_model(model, messages):
    problem = injection(arguments={"waveform_approximant": "IMRPhenomD"}, rate=1024)
    points = typical_points(problem, generator=problem.generator(lal_binary_black_hole))
    assert_agrees(binned(problem, generator=problem.generator(model)), problem.exact(), points)
    assert any("full frequency grid" in text for text in messages(logging.WARNING)) == (model is _wrapped)


def _dispersed(frequency_array, mass_1, mass_2, luminosity_distance, theta_jn, phase, lambda_g, **arguments):
    strain = binary_black_hole(
        frequency_array, mass_1, mass_2, luminosity_distance, *[0.0] * 6, theta_jn, phase, **arguments
    )
    return {name: h * np.exp(-1j / (lambda_g**2 * np.maximum(frequency_array, 1))) for name, h in strain.items()}


@pytest.mark.long
def test_a_users_parameter_that_is_named_like_a_tidal_one_is_searched():
    problem = injection(rate=1024, chi_1=0.0, chi_2=0.0)
    priors = problem.priors(chirp_mass=28.0, mass_ratio=0.7, chi_1=0.0, chi_2=0.0, lambda_g=Uniform(0.03, 1))
    likelihood = binned(problem, priors, problem.generator(_dispersed))
    found = likelihood.search_samples()["lambda_g"]
    assert np.ptp(found) > 0.3
    exact = bilby.gw.GravitationalWaveTransient(problem.interferometers, problem.generator(_dispersed))
    assert_agrees(likelihood, exact, [problem.truth | {"lambda_g": value} for value in found[:20]])


def test_higher_modes_in_a_users_own_function_are_refused(problem):
    with pytest.raises(AccuracyError, match="more than one harmonic"):
        binned(problem, generator=problem.generator(_wrapped, waveform_approximant="IMRPhenomXHM"))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"chi_1": None, "a_1": Uniform(0, 0.9), "tilt_1": Sine()}, "tilt_1.*AlignedSpin"),
        ({"chi_2_in_plane": Uniform(0, 0.1)}, "tilt_2.*AlignedSpin"),
        ({"lambda_1": Uniform(0, 500)}, "lambda_1"),
        ({"lambda_tilde": 300.0}, "lambda_tilde"),
        ({"lambda_g": Uniform(1, 2)}, "lambda_g"),
        ({"eccentricity": Uniform(0, 0.1)}, "eccentricity"),
        ({"recalib_H1_phase_0": Uniform(-1, 1)}, "recalib_H1_phase_0"),
        ({"mas_1": bilby.core.prior.Constraint(5, 100)}, "mas_1"),
        ({"mass_1": bilby.core.prior.Constraint(500, 600)}, "constraints"),
        ({"geocent_time": None}, "geocent_time"),
        ({"mass_ratio": None}, "mass_1"),
    ],
)
def test_priors_that_cannot_be_honoured_are_refused(problem, changes, words):
    with pytest.raises(InputError, match=words):
        binned(problem, problem.priors(**changes))


@pytest.mark.parametrize("key", ["chirp_mass", "chi_2", "ra", "geocent_time", "luminosity_distance", "phase", "psi"])
def test_nan_is_named(points, likelihood, key):
    with pytest.raises(InputError, match="nan"):
        likelihood.log_likelihood_ratio(points[0] | {key: np.nan})


def test_a_binary_without_a_waveform(problem, points, likelihood):
    with pytest.raises(InputError, match="chi_1"):
        likelihood.log_likelihood_ratio(points[0] | {"chi_1": 1.5})
    catching = binned(problem, generator=problem.generator(catch_waveform_errors=True))
    assert catching.log_likelihood_ratio(points[0] | {"chi_1": 1.5}) == np.nan_to_num(-np.inf)


@pytest.mark.long
def test_it_changes_nothing_that_it_was_given(points):
    problem = add_splines(injection(), sigma=0.05)
    generator = problem.generator()
    stock = bilby.gw.GravitationalWaveTransient(problem.interferometers, generator)
    point = points[0] | {key: 0.01 for key in problem.prior_entries if key.startswith("recalib_")}
    value = stock.log_likelihood_ratio(point)
    before = pickle.dumps((generator, problem.interferometers))
    state = copy.deepcopy(bilby.core.utils.random.rng.bit_generator.state)
    for options in ({}, {"calibration_marginalization": True, "number_of_response_curves": 10}):
        likelihood = binned(problem, generator=generator, **options)
        likelihood.log_likelihood_ratio(point)
    assert pickle.dumps((generator, problem.interferometers)) == before
    assert bilby.core.utils.random.rng.bit_generator.state == state
    assert stock.log_likelihood_ratio(point) == value


@pytest.mark.long
def test_a_generator_that_stock_binning_has_used(problem, points):
    generator = problem.generator()
    before = binned(problem, generator=generator)
    stock = bilby.gw.likelihood.RelativeBinningGravitationalWaveTransient(
        problem.interferometers, generator, fiducial_parameters=problem.truth
    )
    value = stock.log_likelihood_ratio(points[0])
    for likelihood in (before, binned(problem, generator=generator)):
        assert_agrees(likelihood, problem.exact(), points)
    assert stock.log_likelihood_ratio(points[0]) == value


def test_it_pickles(points, likelihood):
    value = likelihood.log_likelihood_ratio(points[0])
    assert pickle.loads(pickle.dumps(likelihood)).log_likelihood_ratio(points[0]) == value
