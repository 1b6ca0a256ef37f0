"""Inis with tides, under `check`, `run` and bilby_pipe, against stock bilby with LALSuite."""

import re

import bilby
import numpy as np
import pytest
from bilby_pipe.data_generation import DataGenerationInput, create_generation_parser
from bilby_pipe.main import parse_args

from bilby_phenomx._core.findings import Grade
from bilby_phenomx.analysis import run_ini
from bilby_phenomx.analysis.check import check_ini
from bilby_phenomx.errors import InputError

STOCK = {
    "label": "stars",
    "outdir": "out",
    "accounting": "ligo.dev.o4.cbc.pe.bilby",
    "transfer-files": "False",
    "detectors": "[H1, L1]",
    "psd-dict": "{H1: aLIGO_ZERO_DET_high_P_psd.txt, L1: aLIGO_ZERO_DET_high_P_psd.txt}",
    "trigger-time": "1126259462.4",
    "duration": "8",
    "sampling-frequency": "4096",
    "minimum-frequency": "80",
    "maximum-frequency": "1900",
    "reference-frequency": "80",
    "zero-noise": "True",
    "n-simulation": "1",
    "injection": "True",
    "injection-dict": "{chirp_mass: 1.2, mass_ratio: 0.85, chi_1: 0.02, chi_2: -0.01, lambda_1: 0, lambda_2: 900, "
    "luminosity_distance: 70, theta_jn: 0.6, ra: 1.375, dec: -1.21, psi: 2.66, phase: 1.3, geocent_time: 1126259462.4}",
    "waveform-approximant": "IMRPhenomXAS_NRTidalv3",
    "frequency-domain-source-model": "lal_binary_neutron_star",
    "default-prior": "BNSPriorDict",
    "prior-file": "stars.prior",
    "sampling-seed": "1",
}
PRIOR = {
    "chirp_mass": "Uniform(name='chirp_mass', minimum=1.19, maximum=1.21)",
    "mass_ratio": "Uniform(name='mass_ratio', minimum=0.5, maximum=1)",
    **dict.fromkeys(("chi_1", "chi_2"), "Uniform(minimum=-0.05, maximum=0.05)"),
    **dict.fromkeys(("lambda_1", "lambda_2"), "Uniform(minimum=0, maximum=3000)"),
    "luminosity_distance": "PowerLaw(name='luminosity_distance', alpha=2, minimum=5, maximum=300)",
    "ra": "Uniform(name='ra', minimum=0, maximum=2 * np.pi, boundary='periodic')",
    "dec": "Cosine(name='dec')",
    "theta_jn": "Sine(name='theta_jn')",
    "psi": "Uniform(name='psi', minimum=0, maximum=np.pi, boundary='periodic')",
    "phase": "Uniform(name='phase', minimum=0, maximum=2 * np.pi, boundary='periodic')",
}
TILDES = {
    "lambda_tilde": "Uniform(name='lambda_tilde', minimum=0, maximum=2000)",
    "delta_lambda_tilde": "Uniform(name='delta_lambda_tilde', minimum=-500, maximum=500)",
}
POSITIVE = dict.fromkeys(("lambda_1", "lambda_2"), "Constraint(minimum=0, maximum=5000)")
FEW = {"sampler-kwargs": "{nsamples: 300}"}


@pytest.fixture
def ini(edit):
    def write(lines=None, prior=None):
        edit("stars.prior", PRIOR | (prior or {}))
        return edit("stars.ini", STOCK | (lines or {})).resolve()

    return write


def advised_lines(path):
    found = check_ini(path)
    assert not [finding.text for finding in found if finding.grade == Grade.FAILURE]
    return {key: value for finding in found for key, value in finding.lines.items()}


def assert_is_stock_bilbys(result, ini, edit):
    """Whole rows have their ln L in LALSuite's exact likelihood, and bilby's columns for neutron stars."""
    stock_ini = edit(ini.with_name("stock.ini"), STOCK)
    stock = DataGenerationInput(*parse_args([str(stock_ini), "--idx", "0"], create_generation_parser()))
    generator = stock.waveform_generator
    exact, rows = bilby.gw.GravitationalWaveTransient(stock.interferometers, generator), result.posterior.head(20)
    expected = [exact.log_likelihood_ratio(row) for row in rows.to_dict("records")]
    np.testing.assert_allclose(rows["log_likelihood"], expected, rtol=0, atol=0.05)
    theirs = bilby.gw.conversion.generate_all_bns_parameters(
        rows[list(result.priors.non_fixed_keys)], None, result.priors
    )
    assert set(theirs) <= set(rows)
    assert not [name for name in rows if name.startswith("final_")]
    for name in "lambda_1", "lambda_2", "lambda_tilde", "delta_lambda_tilde", "mass_1_source", "chi_eff":
        np.testing.assert_allclose(rows[name], theirs[name], rtol=1e-6, atol=1e-6)
    values, truth = result.posterior["lambda_tilde"], result.injection_parameters["lambda_tilde"]
    assert abs(values.mean() - truth) < 3 * values.std() < 900  # without noise


@pytest.mark.long
@pytest.mark.parametrize(
    "prior",
    [TILDES | POSITIVE, {"lambda_1": "0", "ra": "1.375", "dec": "-1.21"}],
    ids=["lambda_tilde", "one lambda at zero, and a fixed sky"],
)
def test_run_takes_a_stock_tidal_ini_on_the_fast_path(ini, edit, prior):
    path = ini(FEW, prior)
    assert run_ini(path).failures == ()
    result = bilby.read_in_result("out/result/stars_result.hdf5")
    assert not result.meta_data["phenomx"]["handed_over"]
    assert_is_stock_bilbys(result, path, edit)


@pytest.mark.long
def test_the_lines_that_check_advises_run_under_bilby_pipe(ini, edit, pipe_in_process):
    path = ini(advised_lines(ini()) | FEW)
    pipe_in_process(path, "--local")
    (saved,) = path.parent.glob("out/result/*_result.hdf5")
    assert_is_stock_bilbys(bilby.read_in_result(str(saved)), path, edit)


def test_check_advises_our_tidal_model_and_keeps_another_of_lalsuites(ini):
    lines = advised_lines(ini())
    assert lines["frequency-domain-source-model"] == "bilby_phenomx.source.binary_neutron_star"
    assert lines["generation-function"] == "bilby_phenomx.conversion.generate_all_bns_parameters"
    assert not advised_lines(ini(lines))
    other = advised_lines(ini(dict.fromkeys(lines) | STOCK | {"waveform-approximant": "IMRPhenomD_NRTidalv2"}))
    assert other["sampler"] == "phenomx"
    assert not {"waveform-approximant", "frequency-domain-source-model"} & set(other)


def test_a_tidal_model_without_a_prior_on_tides_is_warned_of(ini):
    assert [finding for finding in check_ini(ini({}, dict.fromkeys(POSITIVE))) if "both are zero" in finding.text]


@pytest.mark.parametrize(
    ("lines", "prior", "message"),
    [
        ({}, TILDES, "would ignore some"),
        ({}, TILDES | dict.fromkeys(POSITIVE), "cannot be negative.*Constraint"),
        ({}, {"lambda_1": None}, "lambda_2, but not lambda_1"),
        ({"frequency-domain-source-model": None, "waveform-approximant": "IMRPhenomXAS"}, {}, "has no tides"),
        ({"waveform-approximant": "IMRPhenomXAS"}, {}, "IMRPhenomXAS.* tides"),
    ],
)
def test_tides_that_would_be_lost_or_guessed_are_refused(ini, lines, prior, message):
    path = ini(lines, prior)
    with pytest.raises(InputError, match=message):
        run_ini(path)
    assert any(re.search(message, finding.text) for finding in check_ini(path))
