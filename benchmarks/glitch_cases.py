"""Random signals in Gaussian noise, with or without a glitch, and whole runs on them that are kept in a folder."""

import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import bilby
import numpy as np
from bilby.gw.source import lal_binary_black_hole

from bilby_phenomx._core.files import replacing
from bilby_phenomx.likelihood import MarginalizedRelativeBinningLikelihood

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from noise_cases import add_sine_gaussian
from problems import TIME, injection

SAMPLES = 1000
NETWORKS = [("H1", "L1"), ("H1", "L1"), ("H1", "L1", "V1"), ("H1", "L1"), ("L1", "V1")]


class Kind(NamedTuple):
    share: float  # of the number of runs
    glitch_snr: float = 0.0
    reach: float = 0.1  # the glitch's greatest distance from the merger, in s
    alone: bool = False  # whether there is only one detector
    signal_snr: tuple[float, float] = (10, 40)


KINDS = {  # the order seeds the cases
    "noise": Kind(1.0),
    "snr12": Kind(0.7, 12),
    "snr12_on_merger": Kind(0.2, 12, reach=0.02),
    "snr8": Kind(0.3, 8),
    "one_noise": Kind(0.2, alone=True),
    "one_snr12": Kind(0.2, 12, alone=True),
    "one_snr8": Kind(0.14, 8, alone=True),
    "xphm": Kind(0.12, signal_snr=(30, 80)),
    "weak": Kind(0.16, signal_snr=(4, 10)),
}


def log_uniform(rng, lowest, highest):
    return float(np.exp(rng.uniform(np.log(lowest), np.log(highest))))


def case(kind, number):
    """A `Problem`, and the glitch's detector, GPS time, frequency and Q (None if it has no glitch)."""
    rng = np.random.default_rng([list(KINDS).index(kind), number])
    _, glitch_snr, reach, alone, signal_snr = KINDS[kind]
    detectors = ("L1",) if alone else NETWORKS[number % len(NETWORKS)]
    mass = log_uniform(rng, 15 if kind == "xphm" else 9, 70)
    source = {
        "chirp_mass": mass,
        "mass_ratio": rng.uniform(0.15, 0.5) if kind == "xphm" else rng.uniform(0.3, 1),
        "chi_1": rng.uniform(-0.5, 0.5),
        "chi_2": rng.uniform(-0.5, 0.5),
        "ra": rng.uniform(0, 2 * np.pi),
        "dec": np.arcsin(rng.uniform(-1, 1)),
        "theta_jn": np.arccos(rng.uniform(-1, 1)),
        "psi": rng.uniform(0, np.pi),
        "phase": rng.uniform(0, 2 * np.pi),
    }
    snr = log_uniform(rng, *signal_snr)
    width = np.clip(0.001 * mass ** (5 / 3), 0.1, 0.5)  # in ln of the chirp mass, which light binaries measure well
    masses = tuple(mass * np.exp([-width, width]))
    settings = {"duration": 8 if mass < 13 else 4, "rate": 1024, "chirp_mass_range": masses}
    problem = injection(snr, detectors, noise_seed=int(rng.integers(2**31)), **settings, **source)
    if kind == "xphm":
        _add_precession_and_harmonics(problem, rng)
    if not glitch_snr:
        return problem, None
    ifo = problem.interferometers[rng.integers(len(detectors))]
    merger = TIME + ifo.time_delay_from_geocenter(source["ra"], source["dec"], TIME)
    glitch = merger + rng.uniform(-reach, reach), log_uniform(rng, 30, 250), rng.uniform(2, 15)
    add_sine_gaussian(ifo, glitch_snr, *glitch, phase=rng.uniform(0, 2 * np.pi))
    return problem, (ifo.name, *glitch)


def _add_precession_and_harmonics(problem, rng):
    """Replace the signal by IMRPhenomXPHM's, of the same SNR, with isotropic spins of 0.3 to 0.9."""
    truth = {key: value for key, value in problem.truth.items() if not key.startswith("chi_")}
    for body, angle in (("1", "phi_12"), ("2", "phi_jl")):
        truth[f"a_{body}"], truth[f"tilt_{body}"] = rng.uniform(0.3, 0.9), np.arccos(rng.uniform(-1, 1))
        truth[angle] = rng.uniform(0, 2 * np.pi)
    ifos, strains, snrs = problem.interferometers, [], []
    for name, point in (("IMRPhenomXAS", problem.truth), ("IMRPhenomXPHM", truth)):
        waves = problem.generator(lal_binary_black_hole, waveform_approximant=name).frequency_domain_strain(dict(point))
        strains.append([ifo.get_detector_response(waves, point) for ifo in ifos])
        snrs.append(np.sqrt(sum(ifo.optimal_snr_squared(h).real for ifo, h in zip(ifos, strains[-1], strict=True))))
    for ifo, old, new in zip(ifos, *strains, strict=True):
        ifo.strain_data.frequency_domain_strain = ifo.frequency_domain_strain - old + new * snrs[0] / snrs[1]


def whole_run(problem, **options):
    priors = problem.priors()
    likelihood = MarginalizedRelativeBinningLikelihood(problem.interferometers, problem.generator(), priors)
    with tempfile.TemporaryDirectory() as folder:
        return bilby.run_sampler(likelihood, priors, sampler="phenomx", outdir=folder, save=False, seed=1, **options)


def posterior(problem, path):
    """The samples of a whole run, which is made unless `path` holds them already."""
    if not path.exists():
        result = whole_run(problem, nsamples=SAMPLES, hand_over=False, max_calls=100_000, check_point=False)
        with replacing(path) as draft, draft.open("wb") as file:
            np.savez(file, **result.posterior.select_dtypes("float"))
    return dict(np.load(path))
