"""Problems for tests and benchmarks, built with bilby and LALSuite alone.

`injection(...)` and `reference_event(name, shared_folder)` return a `Problem`. Its `priors()` and `generator()` make
fresh objects each time, and `exact()` is bilby's full-grid likelihood with LALSuite's waveform.
"""

import json
import logging
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
from bilby.core.prior import Cosine, PowerLaw, Sine, Uniform
from bilby.gw.prior import AlignedSpin, BBHPriorDict, UniformInComponentsChirpMass, UniformInComponentsMassRatio
from bilby.gw.source import lal_binary_black_hole

from bilby_phenomx.source import binary_black_hole

TIME = 1126259462.4
TRUTH = {
    "chirp_mass": 28.0,
    "mass_ratio": 0.7,
    "chi_1": 0.3,
    "chi_2": -0.2,
    "luminosity_distance": 1000.0,
    "ra": 1.375,
    "dec": -1.2108,
    "theta_jn": 0.6,
    "psi": 2.659,
    "phase": 1.3,
    "geocent_time": TIME,
}
PRECESSING_SPINS = {"a_1": 0.7, "tilt_1": 1.3, "a_2": 0.4, "tilt_2": 2.0, "phi_12": 1.0, "phi_jl": 0.7}
INTRINSIC = ["chirp_mass", "mass_ratio", "chi_1", "chi_2"]
COMPARED = [*INTRINSIC, "luminosity_distance", "theta_jn", "ra", "dec", "geocent_time"]
COMPARED_PRECESSING = [*(key for key in COMPARED if key not in ("chi_1", "chi_2")), "chi_eff", "chi_p", "a_1", "tilt_1"]
_SPINS = {}  # AlignedSpin takes a while to build


@dataclass
class Problem:
    interferometers: bilby.gw.detector.InterferometerList
    prior_entries: dict
    truth: dict | None = None
    arguments: dict = field(default_factory=dict)

    def priors(self, **changes):
        """A change to None removes the prior."""
        return BBHPriorDict({key: prior for key, prior in (self.prior_entries | changes).items() if prior is not None})

    def generator(self, model=binary_black_hole, **changes):
        defaults = {"waveform_approximant": "IMRPhenomXAS", "reference_frequency": 20.0, "minimum_frequency": 20.0}
        return bilby.gw.WaveformGenerator(
            duration=self.interferometers.duration,
            sampling_frequency=self.interferometers.sampling_frequency,
            start_time=self.interferometers.start_time,
            frequency_domain_source_model=model,
            waveform_arguments=defaults | self.arguments | changes,
        )

    def exact(self, **options):
        generator = self.generator(lal_binary_black_hole)
        return bilby.gw.GravitationalWaveTransient(self.interferometers, generator, **options)


def standard_priors(chirp_mass, time, distance=(10, 5000), lowest_ratio=0.125, largest_spin=0.99):
    for key in ("chi_1", "chi_2"):
        if (key, largest_spin) not in _SPINS:
            _SPINS[key, largest_spin] = AlignedSpin(name=key, a_prior=Uniform(0, largest_spin))
    return {
        "chirp_mass": UniformInComponentsChirpMass(*chirp_mass, name="chirp_mass"),
        "mass_ratio": UniformInComponentsMassRatio(lowest_ratio, 1, name="mass_ratio"),
        "chi_1": _SPINS["chi_1", largest_spin],
        "chi_2": _SPINS["chi_2", largest_spin],
        "luminosity_distance": PowerLaw(2, *distance, name="luminosity_distance"),
        "ra": Uniform(0, 2 * np.pi, name="ra", boundary="periodic"),
        "dec": Cosine(name="dec"),
        "theta_jn": Sine(name="theta_jn"),
        "psi": Uniform(0, np.pi, name="psi", boundary="periodic"),
        "phase": Uniform(0, 2 * np.pi, name="phase", boundary="periodic"),
        "geocent_time": Uniform(time - 0.1, time + 0.1, name="geocent_time"),
    }


def injection(
    snr=20.0,
    detectors=("H1", "L1"),
    duration=4,
    rate=2048,
    noise_seed=1,
    chirp_mass_range=None,
    largest_spin=0.99,
    prepare=None,
    arguments=None,
    **changes,
):
    """A signal of the given network SNR (0 for none) in Gaussian noise, or in none if `noise_seed` is None.

    `changes` alter `TRUTH`, `arguments` the waveform arguments, and `prepare(interferometers)` the detectors.
    """
    truth = {key: value for key, value in (TRUTH | changes).items() if value is not None}
    interferometers = bilby.gw.detector.InterferometerList(list(detectors))
    for ifo in interferometers:
        ifo.minimum_frequency = 20
    start = truth["geocent_time"] + 2 - duration
    if noise_seed is None:
        interferometers.set_strain_data_from_zero_noise(rate, duration, start)
    else:
        bilby.core.utils.random.seed(noise_seed)
        interferometers.set_strain_data_from_power_spectral_densities(rate, duration, start)
    if prepare:
        prepare(interferometers)
    problem = Problem(interferometers, {}, truth, arguments or {})
    polarizations = problem.generator(lal_binary_black_hole).frequency_domain_strain(dict(truth))
    signals = [ifo.get_detector_response(polarizations, truth) for ifo in interferometers]
    found = np.sqrt(sum(ifo.optimal_snr_squared(h).real for ifo, h in zip(interferometers, signals, strict=True)))
    for ifo, signal in zip(interferometers, signals, strict=True):
        ifo.strain_data.frequency_domain_strain = ifo.strain_data.frequency_domain_strain + signal * snr / found
    distance = truth["luminosity_distance"] = truth["luminosity_distance"] * found / (snr or 8)
    mass = truth["chirp_mass"]
    reach = min(0.002 * mass ** (5 / 3) * max(1, 20 / (snr or 8)), 0.4)
    problem.prior_entries = standard_priors(
        chirp_mass_range or (mass * (1 - reach), mass * (1 + reach)),
        truth["geocent_time"] + 0.013,
        (distance / 50, distance * 5),
        min(0.125, 0.8 * truth["mass_ratio"]),
        largest_spin,
    )
    return problem


def precessing_injection(snr=20.0, approximant="IMRPhenomXPHM", arguments=None, **options):
    """As `injection`, with `PRECESSING_SPINS` in the signal and isotropic spins in the prior."""
    arguments = {"waveform_approximant": approximant} | (arguments or {})
    problem = injection(snr, arguments=arguments, **{"chi_1": None, "chi_2": None} | PRECESSING_SPINS | options)
    del problem.prior_entries["chi_1"], problem.prior_entries["chi_2"]
    for body in "12":
        problem.prior_entries |= {f"a_{body}": Uniform(0, 0.99), f"tilt_{body}": Sine()}
    problem.prior_entries |= {key: Uniform(0, 2 * np.pi, boundary="periodic") for key in ("phi_12", "phi_jl")}
    return problem


def reference_event(name, shared_folder, own_model=False):
    """One of the reference inis, with the data and priors that bilby_pipe makes of it.

    Its generator is for IMRPhenomXAS from 20 Hz, or with `own_model` for the ini's model and band.
    """
    from bilby_pipe.data_generation import DataGenerationInput, create_generation_parser
    from bilby_pipe.utils import parse_args

    logging.getLogger("bilby_pipe").setLevel("ERROR")
    text = (Path(shared_folder) / "reference" / f"{name}.ini").read_text()
    with tempfile.TemporaryDirectory() as folder:
        ini = Path(folder, f"{name}.ini")
        ini.write_text(text.replace("../shared", str(Path(shared_folder).resolve())))
        options = [str(ini), "--idx", "0", "--enforce-signal-duration", "False", "--generation-seed", "1"]
        inputs = DataGenerationInput(*parse_args([*options, "--outdir", folder], create_generation_parser()))
    truth = inputs.injection_parameters if inputs.injection else None
    keys = ("waveform_approximant", "reference_frequency", "minimum_frequency", "maximum_frequency")
    arguments = {key: getattr(inputs, key) for key in keys} if own_model else {}
    return Problem(inputs.interferometers, dict(inputs.priors), truth, arguments)


def stock_posterior(name, shared_folder):
    """Stock bilby's samples of a reference problem, its ln B and the error. stock_reference.py made ours."""
    folder = Path(shared_folder) / "reference"
    if not (folder / f"{name}_posterior.csv").exists():
        folder = Path(__file__).with_name("reference")
    summary = json.loads((folder / f"{name}_summary.json").read_text())
    return pd.read_csv(folder / f"{name}_posterior.csv"), summary["ln_bayes_factor"], summary["ln_bayes_factor_error"]
