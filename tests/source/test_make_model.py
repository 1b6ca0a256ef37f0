"""Source models with the user's own terms, and the built-in deviations against LALSuite's."""

import copy
import functools
import pickle

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.gw.source import lal_binary_black_hole

from bilby_phenomx._records.provenance import provenance_of
from bilby_phenomx.errors import InputError
from bilby_phenomx.source import binary_black_hole, binary_neutron_star, make_model

GRID = np.arange(2049) / 2
BINARY = {
    **{"mass_1": 30.0, "mass_2": 12.0, "luminosity_distance": 400.0, "theta_jn": 0.4, "phase": 0.7},
    **{"a_1": 0.5, "tilt_1": 0.0, "a_2": 0.3, "tilt_2": np.pi, "phi_12": 0.0, "phi_jl": 0.0},
}


def dispersion(frequency, luminosity_distance, lambda_g, *, unit=1.0):
    return unit * luminosity_distance / (lambda_g**2 * frequency)


def damping(frequency, chirp_mass, chi_2, alpha):
    return alpha * chi_2 * chirp_mass / frequency


@pytest.mark.parametrize("order", ["minus2", "minus1", "0", "1", "2", "3", "4", "5l", "6", "6l", "7"])
def test_deviations_are_lalsuites(order):
    rng, model = np.random.default_rng(1), make_model(f"dchi_{order}")
    key = "NonGRDChi" + order.replace("minus", "Minus").replace("l", "L")
    for reference in 20.0, 50.0, 400.0:
        dchi, masses = rng.uniform(-0.5, 0.5), {"mass_1": rng.uniform(5, 40), "mass_2": rng.uniform(5, 40)}
        arguments = BINARY | masses | {"reference_frequency": reference, "waveform_approximant": "IMRPhenomXAS"}
        expected = lal_binary_black_hole(GRID, **arguments, **{key: dchi})
        for name, strain in model(GRID, **arguments, **{f"dchi_{order}": dchi}).items():
            np.testing.assert_allclose(strain, expected[name], rtol=1e-7)


@pytest.mark.parametrize("keys", [{}, {"frequencies": GRID[[900, 50, 41]]}, {"frequency_bin_edges": GRID[40:99]}])
@pytest.mark.parametrize("tides", [{}, {"lambda_1": 0.0, "lambda_2": 10.0}])
def test_terms_act_as_documented(tides, keys):
    base = binary_neutron_star if tides else binary_black_hole
    model = make_model([functools.partial(dispersion, unit=2.0)], amplitude_corrections=[damping], base=base)
    arguments, hz = BINARY | tides | keys | {"reference_frequency": 30.0}, next(iter(keys.values()), GRID.clip(1))
    chirp_mass = bilby.gw.conversion.component_masses_to_chirp_mass(30, 12)
    factor = (1 - 0.5 * 0.3 * chirp_mass / hz) * np.exp(2j * 400 / 9 * (1 / hz - 1 / 30))
    for name, strain in model(GRID, **arguments, lambda_g=3.0, alpha=0.5).items():
        np.testing.assert_allclose(strain, factor * base(GRID, **arguments)[name], rtol=1e-12)


def test_a_deviation_of_zero_changes_nothing():
    strain = make_model(["dchi_0", "dchi_6l"])(GRID, **BINARY, dchi_0=0, dchi_6l=0)
    np.testing.assert_array_equal(strain["cross"], binary_black_hole(GRID, **BINARY)["cross"])
    assert make_model([]) is binary_black_hole


def test_a_generator_takes_it_and_pickles():
    generator = bilby.gw.WaveformGenerator(2, 2048, frequency_domain_source_model=make_model(["dchi_3", dispersion]))
    assert generator.source_parameter_keys == {*BINARY, "dchi_3", "lambda_g"}
    copies = pickle.loads(pickle.dumps(generator)), copy.deepcopy(generator)
    point = BINARY | {"dchi_3": 0.1, "lambda_g": 3.0}
    expected = generator.frequency_domain_strain(point)["plus"]
    for other in copies:
        np.testing.assert_array_equal(other.frequency_domain_strain(point)["plus"], expected)


@pytest.mark.parametrize("extension", ["json", "hdf5"])
def test_a_result_of_stock_bilby_stores_its_name(extension, tmp_path):
    model = make_model("dchi_3")
    meta_data = {"likelihood": {"frequency_domain_source_model": model}}
    priors, samples = {"x": bilby.core.prior.Uniform(0, 1)}, {"x": [0.5]}
    result = bilby.core.result.Result("a", str(tmp_path), "dynesty", ["x"], priors=priors, meta_data=meta_data)
    result.posterior = pd.DataFrame(samples)
    result.save_to_file(extension=extension)
    stored = bilby.read_in_result(str(tmp_path / f"a_result.{extension}")).meta_data["likelihood"]
    assert stored["frequency_domain_source_model"] == "bilby_phenomx.source.binary_black_hole+dchi_3"


def test_provenance_names_every_term_and_no_twin():
    found = provenance_of(make_model(["dchi_3", dispersion], base=binary_neutron_star), {})
    assert (found.name, found.twin) == ("IMRPhenomXAS_NRTidalv3+dchi_3+dispersion", None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"corrections": "dchi3"}, "Did you mean dchi_3"),
        ({"corrections": ["dchi_3", "dchi_3"]}, "twice"),
        ({"corrections": [3.0]}, "no signature"),
        ({"corrections": lambda frequency, **parameters: 0}, "names each"),
        ({"corrections": lambda frequency, theta_jn: 0}, "theta_jn"),
        ({"corrections": lambda frequency, a_1: 0}, "chi_1"),
        ({"corrections": lambda frequency, lambda_1: 0}, "base=binary_neutron_star"),
        ({"corrections": lambda frequency, reference_frequency: 0}, "waveform argument"),
        ({"corrections": "dchi_3", "base": lal_binary_black_hole}, "base is"),
    ],
)
def test_bad_terms_are_refused_at_once(arguments, message):
    with pytest.raises(InputError, match=message):
        make_model(**arguments)


@pytest.mark.parametrize(
    ("term", "beta", "message"),
    [
        (lambda frequency, beta: np.exp(1j * beta * frequency), 1.0, "not a complex factor"),
        (lambda frequency, beta: beta if frequency < 100 else 0.0, 1.0, "whole arrays"),
        (lambda frequency, beta: np.sqrt(100 * beta - frequency), 1.0, "not finite for .*'beta': 1.0"),
        (lambda frequency, beta: beta, np.nan, "beta is nan"),
    ],
)
def test_bad_values_of_a_term_are_named(term, beta, message):
    with pytest.raises(InputError, match=message):
        make_model(term)(GRID, **BINARY, beta=beta)
