"""Whole runs of the reference problems with higher modes or precession, beside IMRPhenomXAS and cogwheel.

    python benchmarks/harmonic_runs.py SHARED OUTDIR [NAME ...] [--seeds 5] [--cogwheel-python PYTHON]

Each run follows one of GW150914 with IMRPhenomXAS, so that both see the same load. Times are CPU seconds of the whole
process. A run is untrusted if it failed any check, that of convergence included.
KS is the largest Kolmogorov-Smirnov distance from the posterior in tests/reference, over all seeds.
cogwheel's run is kept in OUTDIR, with its posterior in bilby's names, and is not made again.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
from lalsimulation import SimInspiralTransformPrecessingWvf2PE as to_angles
from run_speed import HERE, export, run
from scipy.stats import ks_2samp

sys.path.insert(0, str(HERE.parent / "tests"))
from problems import COMPARED, COMPARED_PRECESSING, INTRINSIC, reference_event

PROBLEMS = {
    "GW150914_XHM": (
        "GW150914",
        {"waveform-approximant": "IMRPhenomXHM", "frequency-domain-source-model": "lal_binary_black_hole"},
    ),
    **{name: (name, {}) for name in ("GW190814_XHM", "GW150914_XPHM", "GW170814_XPHM", "GW190814_XPHM")},
}
COLUMNS = ("problem", "CPU s", "times XAS", "calls", "GB", "hand-overs", "untrusted", "ln B", "scatter", "KS")


def cogwheel_rate(shared, python):
    """Effective samples a CPU second on GW150914_XPHM. The posterior that is kept costs more, which is not counted."""
    points = pd.read_csv(shared / "reference/GW150914_posterior.csv").head(16)[INTRINSIC]
    export(reference_event("GW150914_XPHM", shared), points)
    costs = {}
    for action in "precessing", "plain":
        if not (kept := Path(f"cogwheel_{action}.json")).exists():
            command = [python, str(HERE / "cogwheel_peer.py"), action, "data.npz"]
            kept.write_text(subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()[-1])
        cost = costs[action] = json.loads(kept.read_text())
        print(f"cogwheel, {action}: {cost['effective_samples']:.0f} effective samples in {cost['seconds']:.0f} s")
    posterior = in_bilbys_names(pd.read_csv("data_plain.csv"), float(np.load("data.npz")["time"]))
    posterior.to_csv("GW150914_XPHM_posterior.csv", index=False, float_format="%.6f")
    return costs["precessing"]["effective_samples"] / costs["precessing"]["seconds"]


def in_bilbys_names(samples, time):
    """Equally weighted rows from cogwheel's weighted ones, whose times count from `time`."""
    rows = samples.sample(6000, replace=True, weights="weights", random_state=1)
    q = rows.m2 / rows.m1
    across_1, across_2 = np.hypot(rows.s1x_n, rows.s1y_n), np.hypot(rows.s2x_n, rows.s2y_n)
    # cogwheel gives the spins in LALSuite's frame at a phase of zero.
    orbit = ["iota", "s1x_n", "s1y_n", "s1z", "s2x_n", "s2y_n", "s2z", "m1", "m2", "f_ref"]
    columns = {
        "chirp_mass": bilby.gw.conversion.component_masses_to_chirp_mass(rows.m1, rows.m2),
        "mass_ratio": q,
        "chi_eff": (rows.s1z + q * rows.s2z) / (1 + q),
        "chi_p": np.maximum(across_1, across_2 * q * (4 * q + 3) / (4 + 3 * q)),
        "a_1": np.hypot(across_1, rows.s1z),
        "tilt_1": np.arctan2(across_1, rows.s1z),
        "luminosity_distance": rows.d_luminosity,
        "theta_jn": [to_angles(*row, 0.0)[0] for row in rows[orbit].to_numpy().tolist()],
        "ra": rows.ra,
        "dec": rows.dec,
        "geocent_time": rows.t_geocenter + time,
    }
    return pd.DataFrame(columns)


def largest_distance(name, results):
    path = HERE.parent / "tests" / "reference" / f"{name}_posterior.csv"
    if not path.exists():
        return ""
    other, keys = pd.read_csv(path), COMPARED_PRECESSING if "XPHM" in name else COMPARED
    pairs = ((ks_2samp(result.posterior[key], other[key]).statistic, key) for result in results for key in keys)
    return "{:.3f} ({})".format(*max(pairs))


def measure(name, shared, seeds, peer_rate):
    (ini, options), rows, results = PROBLEMS[name], [], []
    for seed in range(1, seeds + 1):
        ordinary = run(shared, "GW150914")[0]
        seconds, memory, result = run(shared, ini, (0, 3), **options, **{"sampling-seed": str(seed)})
        results.append(result)
        row = {"seconds": seconds, "ratio": seconds / ordinary, "memory": memory, "ln_b": result.log_bayes_factor}
        row["untrusted"] = len(result.meta_data["phenomx_run"]["failures"]) > 0
        rows.append(result.meta_data["phenomx"] | row | {"rate": len(result.posterior) / seconds})
        print(name, seed, row, file=sys.stderr, flush=True)
    table = pd.DataFrame(rows)
    cells = [f"{table.seconds.median():.0f}", f"{table.ratio.median():.1f}", f"{table.likelihood_calls.median():.0f}"]
    cells += [f"{table.memory.max():.2f}", f"{table.handed_over.sum()}", f"{table.untrusted.sum()}"]
    cells += [f"{table.ln_b.mean():.3f}", f"{table.ln_b.std():.3f}", largest_distance(name, results)]
    print("|", " | ".join([name, *cells]), "|", flush=True)
    if name == "GW150914_XPHM" and peer_rate:
        rates = table.rate.median() / peer_rate, (table.effective_samples / table.seconds).median() / peer_rate
        print("Times cogwheel's rate: {:.1f} in our equally weighted rows, {:.1f} in effective samples.".format(*rates))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shared", type=lambda path: Path(path).resolve())
    parser.add_argument("outdir", type=Path)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--cogwheel-python")
    args = parser.parse_args()
    if unknown := set(args.names) - set(PROBLEMS):
        parser.error(f"Cannot run {', '.join(unknown)}. Choose from {', '.join(PROBLEMS)}.")
    bilby.core.utils.logger.setLevel("ERROR")
    args.outdir.mkdir(parents=True, exist_ok=True)
    os.chdir(args.outdir)
    peer_rate = args.cogwheel_python and cogwheel_rate(args.shared, args.cogwheel_python)
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
    for name in args.names or PROBLEMS:
        measure(name, args.shared, args.seeds, peer_rate)


if __name__ == "__main__":
    main()
