"""LALSuite's models with higher modes and precession, split into components and binned, against bilby's full grid."""

import functools
import pickle
from importlib import metadata

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Sine, Uniform
from bilby.gw.conversion import convert_to_lal_binary_neutron_star_parameters
from bilby.gw.source import lal_binary_black_hole, lal_binary_neutron_star
from likelihood.checks import add_splines, binned, log_mean, marginalized, neighbours
from packaging.version import Version
from problems import PRECESSING_SPINS, TRUTH, injection, precessing_injection
from scipy.special import logsumexp

from bilby_phenomx.errors import InputError
from bilby_phenomx.likelihood import MarginalizedRelativeBinningLikelihood
from bilby_phenomx.likelihood.columns import as_columns
from bilby_phenomx.likelihood.priors import may_precess
from bilby_phenomx.likelihood.search import bin_fit
from bilby_phenomx.likelihood.search.annealing import merge
from bilby_phenomx.likelihood.signal.calibration import Splines
from bilby_phenomx.likelihood.signal.model import SignalModel
from bilby_phenomx.likelihood.signal.templates import lal_modes

UNEQUAL = {"mass_ratio": 0.25, "chirp_mass": 22.0, "theta_jn": 1.1, "rate": 1024}
NO_INTERPOLATION = {"PhenomXHMThresholdMband": 0, "PhenomXPHMThresholdMband": 0}


@pytest.fixture(scope="module")
def quiet():
    return injection(0, rate=1024, noise_seed=None)


def random_points(precessing, size=8):
    rng = np.random.default_rng(0)
    ranges = {
        "chirp_mass": (20, 110),
        "mass_ratio": (0.1, 1),
        "theta_jn": (0, np.pi),
        "phase": (0, 2 * np.pi),
        "psi": (0, np.pi),
    }
    spins = {"a_1": 0.9, "a_2": 0.9, "tilt_1": np.pi, "tilt_2": np.pi, "phi_12": 2 * np.pi, "phi_jl": 2 * np.pi}
    ranges |= (
        {key: (0, top) for key, top in spins.items()} if precessing else dict.fromkeys(("chi_1", "chi_2"), (-0.9, 0.9))
    )
    fixed = {key: value for key, value in TRUTH.items() if not key.startswith("chi_")}
    return [fixed | {key: rng.uniform(*ends) for key, ends in ranges.items()} for _ in range(size)]


def assert_components_add_up(problem, generator, points, precessing, limit):
    model = SignalModel(problem.interferometers, generator, "sky", "geocent", precessing)
    model.calibration = Splines(model.interferometers, model.band)
    for point, found_kf in zip(points, model.strains(model.signals(as_columns(pd.DataFrame(points)))), strict=True):
        polarizations = generator.frequency_domain_strain(dict(point))
        for ifo, found in zip(problem.interferometers, found_kf, strict=True):
            expected = ifo.get_detector_response(polarizations, point)[model.band.span]
            weights = (expected != 0) / ifo.power_spectral_density_array[model.band.span]
            assert weights @ np.abs(found - expected) ** 2 < limit**2 * (weights @ np.abs(expected) ** 2)


@pytest.mark.parametrize(
    ("name", "arguments", "precessing", "limit"),
    [
        ("IMRPhenomXHM", {}, False, 1e-4),
        ("IMRPhenomXHM", {"mode_array": [[2, 2], [2, -2], [3, 3], [3, -3]]}, False, 1e-4),
        ("IMRPhenomXHM", {"mode_array": [[2, 2], [2, -1], [4, 4], [3, -2]]}, False, 1e-4),  # without mirror images
        ("IMRPhenomHM", {}, False, 1e-4),
        ("IMRPhenomXPHM", {}, True, 1e-3),
        ("IMRPhenomXPHM", {}, False, 1e-3),
        ("IMRPhenomXPHM", {"mode_array": [[2, 2], [4, 4]], "PhenomXPrecVersion": 102}, True, 1e-3),
        ("IMRPhenomXP", {"reference_frequency": 10.0}, True, 1e-4),
        ("IMRPhenomPv2", {}, True, 1e-4),
        ("IMRPhenomXO4a", {}, True, 0.015),
    ],
)
def test_components_add_up_to_bilbys_signal(quiet, name, arguments, precessing, limit):
    generator = quiet.generator(lal_binary_black_hole, waveform_approximant=name, **NO_INTERPOLATION, **arguments)
    assert_components_add_up(quiet, generator, random_points(precessing), precessing, limit)


def spin_taylor(test):
    """With an older LALSuite these angles are refused, and the test requires that instead."""

    @functools.wraps(test)
    def refused(*arguments, **keywords):
        with pytest.raises(InputError, match=r"Install LALSuite 7\.26"):
            test(*arguments, **keywords)

    return test if Version(metadata.version("lalsuite")) >= Version("7.26") else refused


@pytest.mark.parametrize("modes", [None, [[2, 2], [2, 1]]])
@spin_taylor
def test_components_add_up_with_the_spin_taylor_angles(quiet, modes):
    arguments = {"waveform_approximant": "IMRPhenomXPHM", "PhenomXPrecVersion": 320, "mode_array": modes}
    assert_components_add_up(
        quiet, quiet.generator(lal_binary_black_hole, **arguments), random_points(True), True, 0.015
    )


@spin_taylor
def test_the_spin_taylor_angles_of_a_heavy_binary_are_those_of_the_whole_model(quiet):
    """Called alone, this binary's modes miss the whole by 42%."""
    generator = quiet.generator(lal_binary_black_hole, waveform_approximant="IMRPhenomXPHM", PhenomXPrecVersion=320)
    templates = SignalModel(quiet.interferometers, generator, "sky", "geocent").templates
    point = {"mass_1": 86.526, "mass_2": 39.073, "a_1": 0.814, "a_2": 0.478, "tilt_1": 2.574, "tilt_2": 1.23}
    point |= {"phi_12": 0.685, "phi_jl": 4.071, "theta_jn": 1.047}
    binaries_n = np.array([[point[key] for key in templates.keys]])
    waves_af = templates.evaluate(binaries_n)[0]
    plus = templates.coefficients(np.ones((1, 1), complex), binaries_n[:, -1], np.array([0.4]))[0, 0] @ waves_af
    expected = templates.uninterpolated(binaries_n[0], 1.0, 0.0, 0.4)[0]
    np.testing.assert_allclose(plus, expected, rtol=0, atol=1e-3 * np.abs(expected).max())
    np.testing.assert_array_equal(templates.dominant_only().evaluate(binaries_n)[0, 0], waves_af[0])


@spin_taylor
def test_a_binary_whose_spin_taylor_angles_fail_for_some_modes_is_still_given():
    """LALSuite 7.26 fails on its modes up to 896 Hz, for masses within 5e-6 of these, but not on the whole model."""
    arguments = {"waveform_approximant": "IMRPhenomXPHM", "PhenomXPrecVersion": 320, "PhenomXPFinalSpinMod": 2}
    arguments |= {"reference_frequency": 20.0, "minimum_frequency": 20.0, "maximum_frequency": 896.0} | NO_INTERPOLATION
    generator = bilby.gw.WaveformGenerator(4, 2048, 0, lal_binary_black_hole, waveform_arguments=arguments)
    point = {"mass_1": 19.07977983, "mass_2": 14.27394319, "a_1": 0.81840353, "a_2": 0.19202312, "theta_jn": 1.59744705}
    point |= {"tilt_1": 0.524903, "tilt_2": 0.86335543, "phi_12": 4.79947496, "phi_jl": 6.08899769}
    expected = generator.frequency_domain_strain(point | {"luminosity_distance": 1.0, "phase": 0.0})["plus"][80:3500]
    calls = lal_modes.ModeCalls(generator, [[(2, 2), (3, 2)], [(2, 1)], [(3, 3)], [(4, 4)]])
    found = calls.polarizations(generator.frequency_array[80:3500], as_columns(point))[0, :, 0].sum(axis=0)
    assert np.linalg.norm(found - expected) < 0.01 * np.linalg.norm(expected)


def test_aligned_spins_and_one_mode_are_one_harmonic(quiet):
    generator = quiet.generator(lal_binary_black_hole, waveform_approximant="IMRPhenomXPHM", mode_array=[[2, 2]])
    assert SignalModel(quiet.interferometers, generator, "sky", "geocent").templates.quadrupole_alone


def test_precession_with_tides(quiet):
    arguments = {"waveform_approximant": "IMRPhenomXP_NRTidalv3", "maximum_frequency": 400.0} | NO_INTERPOLATION
    generator = quiet.generator(lal_binary_neutron_star, **arguments)
    generator.parameter_conversion = convert_to_lal_binary_neutron_star_parameters
    star = {"chirp_mass": 2.2, "mass_ratio": 0.3, "a_2": 0.3, "lambda_1": 0.0}
    points = [point | star | {"lambda_2": 300.0 * n} for n, point in enumerate(random_points(True, 4), start=1)]
    assert_components_add_up(quiet, generator, points, True, 1e-3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"mode_array": [[3, 3], [3, -3]]}, r"found by its \(2, 2\) mode"),
        ({"mode_array": [[2, 2], [5, 5]]}, r"\(5, 5\), which IMRPhenomXHM lacks"),
        ({"mode_array": [2, 2]}, "Cannot read mode_array"),
        ({"lal_waveform_dictionary": None}, "cannot be split by mode"),
    ],
)
def test_bad_arguments_are_refused(quiet, arguments, words):
    with pytest.raises(InputError, match=words):
        binned(
            quiet, generator=quiet.generator(lal_binary_black_hole, waveform_approximant="IMRPhenomXHM", **arguments)
        )


@spin_taylor
def test_a_binary_that_fails_only_mode_by_mode_is_not_given_a_likelihood_of_zero(quiet):
    arguments = {"waveform_approximant": "IMRPhenomXPHM", "PhenomXPrecVersion": 320, "catch_waveform_errors": True}
    model = SignalModel(quiet.interferometers, quiet.generator(lal_binary_black_hole, **arguments), "sky", "geocent")
    binaries_n = model.binaries(as_columns(pd.DataFrame(random_points(True, 2))))
    binaries_n[1, model.templates.keys.index("mass_2")] = 1e-3  # beyond the model's mass ratios, on any grid
    assert np.isnan(model.templates.evaluate(binaries_n)).any(axis=(1, 2)).tolist() == [False, True]
    model.templates._calls._reference_frequency = 1.0  # far below the band, which these angles refuse
    with pytest.raises(InputError, match="on its full grid, but not mode by mode"):
        model.templates.evaluate(binaries_n)


def test_a_mode_that_the_table_lacks_is_noticed(quiet, monkeypatch):
    monkeypatch.setitem(lal_modes.MODES, "IMRPhenomXHM", ((2, 2), (2, 1), (3, 2), (4, 4)))
    generator = quiet.generator(lal_binary_black_hole, waveform_approximant="IMRPhenomXHM")
    priors = quiet.priors(mass_ratio=Uniform(0.1, 0.5))
    with pytest.raises(InputError, match="more than its 4 components"):
        MarginalizedRelativeBinningLikelihood.validate(
            interferometers=quiet.interferometers, waveform_generator=generator, priors=priors
        )


@pytest.mark.parametrize(
    ("priors", "fiducial", "expected"),
    [
        ({"chi_1": Uniform(-1, 1)}, PRECESSING_SPINS, False),
        ({"a_1": Uniform(0, 1), "tilt_1": Sine()}, None, True),
        ({"a_1": 0.0, "tilt_1": Sine(), "a_2": Uniform(0, 1), "tilt_2": np.pi}, None, False),
        ({"a_2": 0.5, "cos_tilt_2": Uniform(-1, 1)}, None, True),
        ({"chi_1": 0.2, "chi_1_in_plane": Uniform(0, 0.5)}, None, True),
        ({"chi_1": Uniform(-0.3, 0.3), "a_1": Uniform(0.3, 1)}, None, True),
        (None, PRECESSING_SPINS, True),
        (None, None, False),
    ],
)
def test_which_priors_precess(priors, fiducial, expected):
    assert may_precess(priors and bilby.core.prior.PriorDict(priors), fiducial) is expected


@pytest.mark.long
def test_a_binary_whose_first_component_nearly_vanishes_does_not_spoil_the_bins(monkeypatch):
    """Its spin outweighs its orbit and opposes it. Fitted to the data by that component, its SNR is over 1,000."""
    flipped = {"a_1": 0.85189, "a_2": 0.67420, "mass_1": 151.622, "mass_2": 19.9339, "phi_12": 1.13733}
    flipped |= {"phi_jl": 6.09382, "tilt_1": 3.10499, "tilt_2": 3.01018, "theta_jn": 0.038619}
    search = bin_fit.search

    def finding_it(model, *others):
        found = search(model, *others)
        one = found.outlying.take([0])
        binary = np.array([[flipped[key] for key in model.templates.keys]])
        one = one._replace(binaries_n=binary)
        norm_nk = model.exact_products(one.signals(model))[1][:, :, 0, 0].real
        peaks = one.peaks._replace(norm_nk=norm_nk, amplitude_nk=3 / np.sqrt(norm_nk) + 0j)
        return found._replace(outlying=merge(found.outlying, one._replace(peaks=peaks)))

    monkeypatch.setattr(bin_fit, "search", finding_it)
    problem = precessing_injection(13, arguments=NO_INTERPOLATION, chirp_mass=50.0, mass_ratio=0.16, rate=1024)
    likelihood = binned(problem, generator=problem.generator(lal_binary_black_hole))
    expected = problem.exact().log_likelihood_ratio(dict(problem.truth))
    assert likelihood.log_likelihood_ratio(problem.truth) == pytest.approx(expected, abs=0.03)


@pytest.mark.long
@pytest.mark.parametrize("name", ["IMRPhenomXHM", "IMRPhenomXPHM"])
def test_binned_values_and_saved_rows_are_bilbys(name):
    """The whole prior is searched, and the points come from the posterior about the truth."""
    arguments = {"waveform_approximant": name} | NO_INTERPOLATION
    problem = (injection if name == "IMRPhenomXHM" else precessing_injection)(18, arguments=arguments, **UNEQUAL)
    add_splines(problem, 0.03)
    generator, rng = problem.generator(lal_binary_black_hole), np.random.default_rng(0)
    likelihood, exact = pickle.loads(pickle.dumps(binned(problem, generator=generator))), problem.exact()
    widths = dict.fromkeys(problem.prior_entries, 0.01) | {"geocent_time": 1e-4}
    points = [{key: problem.truth.get(key, 0) + x * rng.normal() for key, x in widths.items()} for _ in range(30)]
    expected = np.array([exact.log_likelihood_ratio(dict(point)) for point in points])
    assert np.median(expected) > 40
    errors = likelihood.log_likelihood_ratio_batch(pd.DataFrame(points)) - expected
    assert np.sqrt(np.mean(errors**2)) < 0.01 and np.abs(errors).max() < 0.05
    np.testing.assert_allclose(likelihood.check_samples(pd.DataFrame(points))["log_likelihood"], expected, atol=5e-3)
    assert likelihood.log_likelihood_ratio(likelihood.fiducial_parameters) > 0.5 * np.median(expected)


@pytest.mark.long
def test_calibration_is_integrated_out():
    """At a given sky position and orientation, against the plain mean over curves and times from the prior."""
    problem = add_splines(injection(12, arguments={"waveform_approximant": "IMRPhenomXHM"}, **UNEQUAL), 0.03)
    time = problem.truth["geocent_time"]
    fixed = {key: problem.truth[key] for key in TRUTH if key not in ("chirp_mass", "geocent_time")}
    changes = fixed | {"chirp_mass": Uniform(21.99, 22.01), "geocent_time": Uniform(time - 5e-4, time + 5e-4)}
    likelihood = marginalized(problem, problem.priors(**changes), problem.generator(lal_binary_black_hole))
    found, error = log_mean(likelihood.log_likelihood_ratio_batch(neighbours(fixed | {"chirp_mass": 22.0}, 100)))
    bilby.core.utils.random.seed(0)
    exact, points = problem.exact(), pd.DataFrame(problem.priors(**changes | {"chirp_mass": 22.0}).sample(4000))
    values = np.array([exact.log_likelihood_ratio(point) for point in points.to_dict("records")])
    assert logsumexp(values) - np.log(len(values)) == pytest.approx(
        found, abs=4.5 * np.hypot(error, log_mean(values)[1]) + 0.02
    )
    assert log_mean(values)[1] < 0.05


@pytest.mark.long
def test_two_processes_give_the_values_of_one():
    problem = injection(12, arguments={"waveform_approximant": "IMRPhenomXHM"}, **UNEQUAL)
    point = {key: problem.truth[key] for key in ("chirp_mass", "mass_ratio", "chi_1", "chi_2")}
    priors = problem.priors(**point | {"chirp_mass": Uniform(21.9, 22.1)})
    likelihood = marginalized(problem, priors, problem.generator(lal_binary_black_hole))
    points = neighbours(point, 200)  # enough to be shared out
    one, two = (likelihood.log_likelihood_ratio_batch(points, workers=workers) for workers in (1, 2))
    assert np.ptp(one) > 0
    np.testing.assert_array_equal(two, one)
