"""Run phenomx on real events and hard injections, beside an independent posterior, and print rows of a table.

    python benchmarks/sampler_problems.py [NAME ...] [--shared FOLDER] [--seeds 20] [--against marginalized|binned]

The reference problems need `--shared`, and are compared with stock bilby's posteriors. `--against` compares with
dynesty instead, on the marginalised or on the binned likelihood, which takes minutes for each problem. KS is the
largest two-sample Kolmogorov-Smirnov distance in nine parameters (eleven with precession) and any calibration nodes,
for the first seed. With `--keep FOLDER`, dynesty resumes from its checkpoints there, and a finished run is used again.
"""

import argparse
import contextlib
import sys
import tempfile
import time
from functools import cached_property, partial
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict, Sine, Uniform
from bilby.gw.source import lal_binary_black_hole
from scipy.stats import ks_2samp

from bilby_phenomx.conversion import generate_all_bbh_parameters
from bilby_phenomx.likelihood import MarginalizedRelativeBinningLikelihood, RelativeBinningLikelihood

TESTS = Path(__file__).resolve().parents[1] / "tests"
sys.path.insert(0, str(TESTS))
from likelihood.checks import add_splines  # noqa: E402
from problems import (  # noqa: E402
    COMPARED,
    COMPARED_PRECESSING,
    TIME,
    TRUTH,
    injection,
    precessing_injection,
    reference_event,
    stock_posterior,
)

REFERENCES = ("GW150914", "GW151226", "HLV_injection")


def known_sky(calibrated):
    """Four nodes a detector, of width 0.25. The sky is fixed so that dynesty can finish."""
    problem = injection(14, rate=1024)
    problem.prior_entries |= {key: TRUTH[key] for key in ("ra", "dec")} | {
        "geocent_time": Uniform(TIME - 0.02, TIME + 0.02)
    }
    if calibrated:
        for key, prior in add_splines(problem, sigma=0.25).prior_entries.items():
            if key.startswith("recalib_"):
                prior.boundary = None  # bilby's default, a reflecting one, biases dynesty's correlated steps
    return problem


def from_11_hz(interferometers):
    for ifo in interferometers:
        ifo.minimum_frequency = 11


XHM = {"waveform_approximant": "IMRPhenomXHM"}
HEAVY = {"chirp_mass": 125.0, "mass_ratio": 0.55, "prepare": from_11_hz}  # 300 solar masses in all
INJECTIONS = {
    "snr6": partial(injection, 6),
    "snr12": partial(injection, 12),
    "snr50": partial(injection, 50),
    "snr200": partial(injection, 200, chirp_mass_range=(25, 31)),
    "q10": partial(injection, 25, duration=8, chirp_mass=12.0, mass_ratio=0.1, chi_1=0.85),
    "edge_on": partial(injection, 20, theta_jn=np.pi / 2),
    "one_detector": partial(injection, 15, ("H1",)),
    "wide_prior": partial(injection, 9, duration=32, chirp_mass=7.0, chirp_mass_range=(5, 100)),
    "noise": partial(injection, 0),
    "calibration": partial(known_sky, True),
    "xhm_q10_edge_on": partial(injection, 20, chirp_mass=18.0, mass_ratio=0.1, theta_jn=np.pi / 2, arguments=XHM),
    "xhm_heavy": partial(injection, 20, arguments=XHM | {"minimum_frequency": 11.0}, **HEAVY),
    "xphm_in_plane": partial(precessing_injection, 30, a_1=0.9, tilt_1=np.pi / 2),
    "xphm_one_detector": partial(precessing_injection, 15, detectors=("H1",)),
    "xphm_snr8": partial(precessing_injection, 8),
}
COLUMNS = ("problem", "calls", "CPU s", "k̂", "hand-overs", "unconverged", "ln B", "scatter/error", "other ln B", "KS")


class QuickPriors(PriorDict):
    """bilby's dictionary for black holes spends more on each of dynesty's calls than the likelihood does."""

    QUANTILES = (1 - np.cos(np.linspace(0, np.pi, 20_001))).clip(1e-12, 2 - 1e-12) / 2

    @cached_property
    def tables(self):
        return {key: self[key].rescale(self.QUANTILES) for key in self.non_fixed_keys}

    def rescale(self, keys, theta):
        return [np.interp(unit, self.QUANTILES, self.tables[key]) for key, unit in zip(keys, theta, strict=True)]

    def evaluate_constraints(self, sample):
        return 1.0  # these problems have none


def generator(problem):
    return problem.generator(*([lal_binary_black_hole] if "waveform_approximant" in problem.arguments else []))


def fast_run(problem, seed):
    started, priors = time.process_time(), problem.priors()
    likelihood = MarginalizedRelativeBinningLikelihood(problem.interferometers, generator(problem), priors, seed=seed)
    result = bilby.run_sampler(likelihood, priors, sampler="phenomx", seed=seed, save=False, resume=False)
    result.meta_data["phenomx"]["cpu"] = time.process_time() - started
    return result


def nested_run(problem, kind, nlive, naccept, label):
    """dynesty's posterior, as full points, and its ln B with the error."""
    if kind == "marginalized":
        priors, naccept = problem.priors(), naccept or 10
        likelihood = MarginalizedRelativeBinningLikelihood(problem.interferometers, generator(problem), priors, seed=99)
    else:
        changes, frame = {}, {}
        if not isinstance(problem.prior_entries["ra"], float):  # the ring on the sky is a line in these
            changes = {"geocent_time": None, "H1_time": problem.prior_entries["geocent_time"]}
            frame = {"time_reference": "H1"}
            if len(problem.interferometers) > 1:
                changes |= {
                    "ra": None,
                    "dec": None,
                    "zenith": Sine(),
                    "azimuth": Uniform(0, 2 * np.pi, boundary="periodic"),
                }
                frame |= {"reference_frame": "H1L1"}
        priors, naccept = problem.priors(**changes), naccept or 15
        options = {"priors": priors, "distance_marginalization": True, "phase_marginalization": True}
        likelihood = RelativeBinningLikelihood(problem.interferometers, generator(problem), **options, **frame)
    settings = {"nlive": nlive, "sample": "acceptance-walk", "naccept": naccept, "label": label}
    settings |= {"check_point_delta_t": 120, "check_point_plot": False}
    # The live points then hold the rest, and near its peak an estimated likelihood is mostly noise.
    settings["dlogz"] = 1.0 if kind == "marginalized" else 0.3
    settings |= {"print_progress": False, "save": False, "conversion_function": lambda sample, *_: sample}
    result = bilby.run_sampler(likelihood, QuickPriors(dict(priors)), sampler="dynesty", sampling_seed=1, **settings)
    # All the weighted points are used, since rejection sampling would add noise.
    nested = result.nested_samples
    rows = nested.sample(10_000, replace=True, weights=nested["weights"], random_state=1)[result.search_parameter_keys]
    rows = rows.assign(**{key: priors[key].peak for key in priors.fixed_keys})
    rows = rows.assign(**likelihood.complete_samples(rows, np.random.default_rng(1)))
    return rows, result.log_bayes_factor, result.log_evidence_err


def comparison(result, posterior, ln_b, error):
    keys = [key for key in result.search_parameter_keys if key in COMPARED or key.startswith("recalib_")]
    ours = result.posterior
    if "tilt_1" in ours:
        keys, ours, posterior = COMPARED_PRECESSING, *map(generate_all_bbh_parameters, (ours, posterior))
    distance, key = max((ks_2samp(ours[key], posterior[key]).statistic, key) for key in keys)
    return [f"{ln_b:.2f} ± {error:.2f}", f"{distance:.3f} ({key})"]


def summary(name, results):
    records = pd.DataFrame([result.meta_data["phenomx"] for result in results])
    ln_b, errors = np.array([(result.log_bayes_factor, result.log_evidence_err) for result in results]).T
    return [
        name,
        f"{records['likelihood_calls'].median():.0f}",
        f"{records['cpu'].median():.1f}",
        f"{records['pareto_k'].max():.2f}",
        f"{records['handed_over'].sum()}",
        f"{(~records['converged']).sum()}",
        f"{ln_b.mean():.3f} ± {errors.mean():.3f}",
        f"{ln_b.std(ddof=1) / errors.mean():.2f}" if len(results) > 1 else "",
    ]


def measure(name, args):
    problem = reference_event(name, args.shared) if name in REFERENCES else INJECTIONS[name]()
    results = [fast_run(problem, seed) for seed in range(args.seeds)]
    other = None
    if args.against:
        label = f"{name}_{args.against}_{args.nlive}_{args.naccept}"
        if not (kept := Path(f"{label}.pickle")).exists():
            pd.to_pickle(nested_run(problem, args.against, args.nlive, args.naccept, label), kept)
        other = pd.read_pickle(kept)
    elif name in REFERENCES:
        other = stock_posterior(name, args.shared)
    yield summary(name, results) + (comparison(results[0], *other) if other else ["", ""])
    if name == "calibration" and other:
        ignored = fast_run(known_sky(False), 0)
        yield summary("calibration ignored", [ignored]) + comparison(ignored, *other)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join([*REFERENCES, *INJECTIONS]))
    parser.add_argument("--shared", type=lambda path: Path(path).resolve())
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--against", choices=["marginalized", "binned"])
    parser.add_argument("--nlive", type=int, default=600)
    parser.add_argument("--naccept", type=int, help="default: 10 on the marginalised likelihood, 15 on the binned")
    parser.add_argument("--keep", type=Path)
    args = parser.parse_args()
    available = [*(REFERENCES if args.shared else ()), *INJECTIONS]
    if unknown := set(args.names) - set(available):
        parser.error(f"Cannot run {', '.join(unknown)}. Choose from {', '.join(available)}; events need --shared.")
    bilby.core.utils.setup_logger(log_level="ERROR")
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
    if args.keep:
        args.keep.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(args.keep or folder):
        for name in args.names or available:
            for row in measure(name, args):
                print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
