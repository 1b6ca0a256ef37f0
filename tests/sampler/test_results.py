"""What a result holds, and that it opens where this package cannot be imported."""

import subprocess
import sys

import bilby
import numpy as np
import pytest
from bilby.core.prior import Uniform

from bilby_phenomx._records import verdict
from bilby_phenomx._records.portable import portable
from bilby_phenomx.report import summary_table
from bilby_phenomx.source import binary_black_hole

READER = """
import sys
sys.modules["bilby_phenomx"] = None
import bilby
for extension in ("hdf5", "json"):
    result = bilby.read_in_result(f"outdir/label_result.{extension}")
    likelihood, record = result.meta_data["likelihood"], result.meta_data["phenomx"]
    assert likelihood["frequency_domain_source_model"] is bilby.gw.source.lal_binary_black_hole
    assert likelihood["source_model"] == "bilby_phenomx.source.binary_black_hole"
    assert likelihood["waveform_arguments"]["waveform_approximant"] == "IMRPhenomXAS"
    assert "frequency_bin_edges" not in likelihood["waveform_arguments"]
    assert record["converged"] and record["settings"]["nsamples"] == 1000
    print(len(result.posterior), result.log_bayes_factor)
"""


@pytest.mark.long
def test_results_open_without_this_package(toys):
    truth = {"mass_1": 36.0, "mass_2": 30.0, "chi_1": 0.1, "chi_2": 0.0, "luminosity_distance": 1000.0}
    truth |= {"theta_jn": 0.4, "psi": 1.0, "phase": 0.3, "ra": 1.0, "dec": 0.2, "geocent_time": 1.5}
    generator = bilby.gw.WaveformGenerator(2, 512, frequency_domain_source_model=binary_black_hole)
    detectors = bilby.gw.detector.InterferometerList(["H1"])
    detectors.set_strain_data_from_zero_noise(512, 2)
    detectors.inject_signal(truth, waveform_generator=generator, raise_error=False)
    priors = bilby.core.prior.PriorDict(truth | {"luminosity_distance": Uniform(500, 3000)})
    likelihood = bilby.gw.likelihood.RelativeBinningGravitationalWaveTransient(
        detectors, generator, fiducial_parameters=dict(truth), priors=priors
    )
    result = toys.run(likelihood, priors, nsamples=1000, save="hdf5")
    result.save_to_file(extension="json")
    assert "frequency_bin_edges" in generator.waveform_arguments

    reader = subprocess.run([sys.executable, "-c", READER], capture_output=True, text=True, timeout=600)
    assert reader.stdout.splitlines() == [f"{len(result.posterior)} {result.log_bayes_factor}"] * 2, reader.stderr


def test_portable_meta_data():
    stock, users = bilby.gw.source.lal_binary_black_hole, subprocess.run
    given = {1: np.bool_(True), "jobs": [{"a": (np.float32(2), True)}], "functions": {"bilby": stock, "user": users}}
    plain = {"1": True, "jobs": {"0": {"a": [2.0, 1]}}, "functions": {"bilby": stock, "user": "subprocess.run"}}
    assert portable(given) == plain and type(portable(given)["1"]) is bool
    assert portable(given, keep_foreign=True)["functions"] == given["functions"]
    assert portable([binary_black_hole], keep_foreign=True) == ["bilby_phenomx.source.binary_black_hole"]


def with_placeholders(**columns):
    posterior = bilby.core.result.pd.DataFrame({"chirp_mass": np.arange(200.0)} | columns)
    meta_data = {"likelihood": {"placeholders": " ".join([*columns, "absent"])}}
    return bilby.result.Result(posterior=posterior, meta_data=meta_data)


@pytest.mark.parametrize("placeholder", [np.nan, 1234.5])
def test_a_posterior_that_still_holds_placeholders_fails(placeholder):
    result = with_placeholders(luminosity_distance=placeholder)
    (finding,) = verdict.findings_of(verdict.checks(result))
    assert finding.grade == "failure" and "no samples of luminosity_distance," in finding.text
    assert "1234" not in summary_table(result)


def test_calibration_curves_that_list_no_nodes_are_no_placeholders():
    result = with_placeholders(phase=np.arange(200.0), recalib_index=3.0, recalib_H1_phase_0=np.nan)
    assert not verdict.findings_of(verdict.checks(result))
