"""A result from a stock likelihood with our source model opens where this package cannot be imported."""

import subprocess
import sys

import bilby
from bilby.core.prior import Uniform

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

    reader = subprocess.run([sys.executable, "-c", READER], capture_output=True, text=True)
    assert reader.stdout.splitlines() == [f"{len(result.posterior)} {result.log_bayes_factor}"] * 2, reader.stderr
