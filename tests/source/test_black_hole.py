"""The source model against bilby's `lal_binary_black_hole`, alone and under bilby's own fast likelihoods."""

import inspect
import itertools

import bilby
import numpy as np
import pytest
from bilby.gw import source as stock
from bilby.gw.likelihood import MBGravitationalWaveTransient, RelativeBinningGravitationalWaveTransient

from bilby_phenomx._core import findings
from bilby_phenomx.errors import InputError
from bilby_phenomx.source import binary_black_hole, check_waveform_arguments
from bilby_phenomx.waveform import domain

GRID = np.arange(4097) / 4
XAS = {"waveform_approximant": "IMRPhenomXAS"}
BINARY = {
    **{"mass_1": 36.0, "mass_2": 29.0, "luminosity_distance": 400.0, "theta_jn": 0.4, "phase": 0.7},
    **{"a_1": 0.5, "tilt_1": 0.0, "a_2": 0.3, "tilt_2": np.pi, "phi_12": 1.0, "phi_jl": 2.0},
}
# What bilby_pipe always passes
PIPE = {
    **{"reference_frequency": 20.0, "minimum_frequency": 20.0, "maximum_frequency": 896.0, "mode_array": None},
    **{"pn_spin_order": -1, "pn_tidal_order": -1, "pn_phase_order": -1, "pn_amplitude_order": 0},
    **{"catch_waveform_errors": True, "numerical_relativity_file": None},
}


def assert_same(ours, theirs):
    """Zeros must match exactly; elsewhere rounding in either code reaches 1e-10."""
    assert ours.keys() == theirs.keys()
    for name in theirs:
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-8, atol=0, strict=True)


def assert_like_lalsuite(**change):
    arguments = BINARY | XAS | change
    assert_same(binary_black_hole(GRID, **arguments), stock.lal_binary_black_hole(GRID, **arguments))


@pytest.fixture
def messages(caplog, monkeypatch):
    """Catch our warnings alone, as if none had been given yet."""
    binary_black_hole(GRID, **BINARY)  # compiling has a notice of its own
    monkeypatch.setattr(domain, "_logged", set())
    monkeypatch.setattr(findings.logger, "handlers", [caplog.handler])
    monkeypatch.setattr(findings.logger, "propagate", False)
    caplog.clear()
    return lambda: caplog.messages


def test_signature_is_bilbys():
    ours, theirs = (inspect.signature(f).parameters.values() for f in (binary_black_hole, stock.lal_binary_black_hole))
    assert [(p.name, p.kind, p.default) for p in ours] == [(p.name, p.kind, p.default) for p in theirs]


@pytest.mark.parametrize("reference", [20, 100, 0])
@pytest.mark.parametrize("phase", [0, 0.7, 2])
def test_conventions_are_lalsuites(phase, reference):
    for (mass_1, mass_2), tilt_1, tilt_2 in itertools.product([(36, 12), (12, 36)], (0, np.pi), (0, np.pi)):
        assert_like_lalsuite(
            mass_1=mass_1, mass_2=mass_2, tilt_1=tilt_1, tilt_2=tilt_2, phase=phase, reference_frequency=reference
        )


@pytest.mark.parametrize(
    "change",
    [
        {},
        PIPE,
        {"minimum_frequency": 20.1, "reference_frequency": 0},
        {"minimum_frequency": 30, "maximum_frequency": 300.3},
        {"maximum_frequency": 4096},
        {"reference_frequency": 1000},  # above the cut
        {"mass_1": 5, "mass_2": 3},  # the cut lies above the grid
        {"a_1": 0, "tilt_1": 1.2},
        {"theta_jn": 2.8},
        {"mass_1": np.float32(36), "luminosity_distance": np.int64(400)},
        {"mode_array": [["2", "2"], ["2", "-2"]]},
        {"PhenomXInspiralPhaseVersion": 105, "PhenomXIntermediateAmpVersion": 105},
    ],
    ids=str,
)
def test_arguments_act_as_in_lalsuite(change):
    plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in change.items()}
    expected = stock.lal_binary_black_hole(GRID, **BINARY | XAS | plain)
    assert_same(binary_black_hole(GRID, **BINARY | XAS | change), expected)


def test_an_off_grid_minimum_is_the_reference_on_the_grid_and_on_bin_edges():
    arguments, columns = BINARY | {"minimum_frequency": 20.1, "reference_frequency": 0}, [81, 100, 400, 3000]
    expected = stock.lal_binary_black_hole(GRID, **arguments, **XAS)
    assert_same(binary_black_hole(GRID, **arguments, fiducial=1, frequency_bin_edges=GRID[columns]), expected)
    at_edges = {name: strain[columns] for name, strain in expected.items()}
    assert_same(binary_black_hole(GRID, **arguments, fiducial=0, frequency_bin_edges=GRID[columns]), at_edges)
    assert_same(binary_black_hole(GRID, **arguments, frequencies=GRID[columns]), at_edges)


def test_a_grid_need_not_be_uniform_or_start_at_zero():
    columns = [400, 10, 100, 4000, 81]
    expected = stock.lal_binary_black_hole(GRID, **BINARY, **XAS)
    assert_same(binary_black_hole(GRID[columns], **BINARY), {name: h[columns] for name, h in expected.items()})


def test_results_share_no_memory_between_calls():
    first = binary_black_hole(GRID, **BINARY)
    binary_black_hole(GRID, **BINARY | {"mass_1": 50})["plus"][:] = 1
    assert_same(first, stock.lal_binary_black_hole(GRID, **BINARY, **XAS))


@pytest.mark.parametrize("catch", [False, True])
@pytest.mark.parametrize(
    ("name", "value"),
    [("tilt_1", 1e-9), ("tilt_2", 1.0), *((name, np.nan) for name in BINARY), ("luminosity_distance", np.inf)],
)
def test_in_plane_spin_and_nan_are_never_caught(name, value, catch):
    with pytest.raises(InputError, match=f"{name} is {value}"):
        binary_black_hole(GRID, **BINARY | {name: value}, catch_waveform_errors=catch)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"waveform_approximant": "IMRPhenomXPHM"}, "IMRPhenomXPHM"),
        ({"waveform_approximant": "IMRPhenomXAS_NRTidalv2"}, "NRTidalv2"),
        ({"lambda_1": 400}, "lambda_1 is 400"),
        ({"TidalLambda2": 400}, "TidalLambda2 is 400"),
        ({"eccentricity": 0.1}, "eccentricity is 0.1"),
        ({"referance_frequency": 20}, "referance_frequency. Did you mean reference_frequency"),
        ({"PhenomXPrecVersion": 102}, "PhenomXPrecVersion"),
        ({"PhenomXIntermediatePhaseVersion": 103}, "PhenomXIntermediatePhaseVersion 103"),
        ({"pn_spin_order": 4}, "pn_spin_order is 4"),
        ({"pn_amplitude_order": 2, "reference_frequency": 0}, "pn_amplitude_order is 2"),
        ({"mode_array": [[2, 2], [3, 3]]}, "mode_array"),
        ({"reference_frequency": -1}, "reference_frequency is -1"),
        ({"reference_frequency": np.nan}, "reference_frequency is nan"),
        ({"minimum_frequency": 0}, "minimum_frequency is 0"),
        ({"minimum_frequency": {"H1": 20}}, "minimum_frequency is {"),
        ({"maximum_frequency": 10}, "maximum_frequency is 10"),
        ({"frequency_bin_edges": [20, np.nan]}, r"frequency_bin_edges\[1\] is nan"),
        ({"frequency_bin_edges": [20, 30], "frequencies": [20, 30]}, "generator of its own"),
        ({"frequency_nodes": np.array([20, 30])}, "frequency_nodes"),
    ],
)
def test_bad_waveform_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        binary_black_hole(GRID, **BINARY, **arguments, catch_waveform_errors=True)
    with pytest.raises(InputError, match=message):
        check_waveform_arguments(arguments)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mass_2": 0.03}, "1:1000"),
        ({"mass_2": -1.0}, "mass_2 is -1"),
        ({"a_1": 1.01}, "1.01"),
        ({"luminosity_distance": -1.0}, "luminosity_distance is -1"),
        ({"mass_1": 4000.0}, "no signal above 15.1"),
    ],
)
def test_domain_errors_raise_or_are_caught_as_in_bilby(change, message, messages):
    arguments = BINARY | XAS | change
    with pytest.raises(InputError, match=message):
        binary_black_hole(GRID, **arguments)
    for model in binary_black_hole, stock.lal_binary_black_hole:
        assert model(GRID, **arguments, catch_waveform_errors=True) is None
    assert message in messages()[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"mass_2": 1.0}, "extrapolating"),
        ({"a_2": 0.995}, "extrapolating"),
        ({"mass_1": 29 * 1.111, "PhenomXInspiralPhaseVersion": 114}, "pole"),
        ({"pn_phase_order": 5}, "no effect"),
    ],
)
def test_warnings_come_once(change, words, messages):
    binary_black_hole(GRID, **BINARY, **PIPE)
    assert not messages()
    for _ in range(2):
        binary_black_hole(GRID, **BINARY | change)
    (message,) = messages()
    assert words in message
    for _ in range(2):  # yet each later analysis is told, once
        with findings.collecting() as found:
            for distance in 100, 200:
                binary_black_hole(GRID, **BINARY | change | {"luminosity_distance": distance})
        assert [finding.text for finding in found] == [message]


def test_caught_errors_make_one_finding():
    with findings.collecting() as found:
        for mass in 0.01, 0.02, 0.03:
            assert binary_black_hole(GRID, **BINARY | {"mass_2": mass}, catch_waveform_errors=True) is None
    assert ["zero likelihood" in finding.text for finding in found] == [True]


INJECTION = {
    **{"chirp_mass": 12.0, "mass_ratio": 0.7, "chi_1": 0.3, "chi_2": -0.2, "luminosity_distance": 800.0},
    **{"theta_jn": 0.4, "phase": 0.7, "psi": 1.0, "ra": 1.4, "dec": -1.2, "geocent_time": 1126259462.4},
}


def generator(model, **arguments):
    arguments |= XAS | {"reference_frequency": 20.0}
    return bilby.gw.WaveformGenerator(8, 1024, frequency_domain_source_model=model, waveform_arguments=arguments)


@pytest.fixture(scope="module")
def detectors():
    bilby.core.utils.random.seed(1)
    network = bilby.gw.detector.InterferometerList(["H1", "L1"])
    network.set_strain_data_from_power_spectral_densities(1024, 8, INJECTION["geocent_time"] - 6)
    network.inject_signal(INJECTION, waveform_generator=generator(stock.lal_binary_black_hole), raise_error=False)
    return network


def relative_binning(detectors, model):
    return RelativeBinningGravitationalWaveTransient(detectors, generator(model), fiducial_parameters=dict(INJECTION))


def multiband(detectors, model):
    priors = bilby.core.prior.PriorDict({"geocent_time": bilby.core.prior.Uniform(1126259462.3, 1126259462.5)})
    return MBGravitationalWaveTransient(detectors, generator(model), reference_chirp_mass=11.0, priors=priors)


@pytest.mark.long
@pytest.mark.parametrize(
    ("build", "stock_model"),
    [
        (relative_binning, stock.lal_binary_black_hole_relative_binning),
        (multiband, stock.binary_black_hole_frequency_sequence),
    ],
)
def test_bilbys_fast_likelihoods_give_the_same_values(build, stock_model, detectors):
    ours, theirs = build(detectors, binary_black_hole), build(detectors, stock_model)
    assert ours.log_likelihood_ratio(INJECTION) > 50
    for change in {}, {"chirp_mass": 12.02}, {"chi_1": 0.28, "phase": 0.9}, {"mass_ratio": 0.72, "chi_2": 0.0}:
        expected = theirs.log_likelihood_ratio(INJECTION | change)
        assert ours.log_likelihood_ratio(INJECTION | change) == pytest.approx(expected, abs=1e-6)
