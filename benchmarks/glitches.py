"""Measure the glitch test through whole runs: its detection rates, its false alarms and its cost.

    python benchmarks/glitches.py FOLDER [--runs 100] [--kinds noise snr12] [--cost]

Each run's posterior is kept in FOLDER, so the command resumes, and a changed test is measured again without sampling.
The signals have chirp masses of 9 to 70 M☉ and network SNRs of 10 to 40, both uniform in the logarithm.
"""

import argparse
import logging
import time
from collections import Counter
from pathlib import Path
from unittest import mock

import numpy as np
from glitch_cases import KINDS, case, posterior, whole_run
from noise_cases import checked
from problems import injection

from bilby_phenomx.likelihood.data_checks import checks
from bilby_phenomx.likelihood.data_checks.glitch import threshold

CHANCES = (1.0, 0.3, 0.1, 0.03)
LIGHT = {"chirp_mass": 1.5, "mass_ratio": 0.9, "chi_1": 0.0, "chi_2": 0.0, "largest_spin": 0.05, "duration": 128}


def measure(kind, numbers, folder):
    """Counts of the outcomes, and the record of each run without a glitch."""
    counts, clean = Counter(), []
    for number in numbers:
        problem, glitch = case(kind, number)
        found = checked(problem, posterior(problem, folder / f"{kind}_{number}.npz"))["glitch"]
        counts.update(runs=1, failures=bool(found["failures"]), warnings=bool(found["warnings"]))
        if glitch is None:
            counts.update(named=found["kind"] == "coherent")
            clean.append(found)
        elif found["kind"] != "none":
            name, gps, frequency, quality = glitch
            width = max(quality / (2 * np.pi * frequency), 0.01)
            counts.update(named=found["detector"] == name and abs(found["time"] - gps) < width)
    return counts, clean


def cost(problem):
    """The CPU time of the test, and of the whole run with the default settings, without any import or plot."""
    spent = []

    def timed(function):
        def call(*arguments):
            start = time.process_time()
            value = function(*arguments)
            spent.append(time.process_time() - start)
            return value

        return call

    with mock.patch.multiple(checks, cut_stretch=timed(checks.cut_stretch), find_glitch=timed(checks.find_glitch)):
        timed(whole_run)(problem)
    return f"{sum(spent[:-1]):.2f} | {spent[-1]:.1f} | {sum(spent[:-1]) / spent[-1]:.1%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=100, help="of noise; the other kinds get their share of it")
    parser.add_argument("--kinds", nargs="*", choices=KINDS, default=list(KINDS))
    parser.add_argument("--cost", action="store_true", help="also time the test, in two runs with the default settings")
    args = parser.parse_args()
    logging.getLogger("bilby").setLevel("CRITICAL")
    args.folder.mkdir(parents=True, exist_ok=True)
    print("| Kind | Runs | Failures | Warnings | Rightly named |\n|---|---|---|---|---|")
    margins = []
    for kind in args.kinds:
        counts, clean = measure(kind, range(int(KINDS[kind].share * args.runs)), args.folder)
        print(f"| {kind} | {' | '.join(str(counts[key]) for key in ('runs', 'failures', 'warnings', 'named'))} |")
        if kind != "xphm":
            margins += [[found["gain"] - threshold(found["trials"], chance) for chance in CHANCES] for found in clean]
    for chance, margin in zip(CHANCES, np.transpose(margins), strict=False):
        print(
            f"{np.sum(margin > 0)} of {len(margin)} runs in Gaussian noise pass the bound for a chance of {chance:g}."
        )
    if args.cost:
        print("\n| Data, H1 and L1 | The test, CPU s | The run | Share |\n|---|---|---|---|")
        print(f"| 4 s | {cost(injection())} |\n| 128 s | {cost(injection(**LIGHT))} |")


if __name__ == "__main__":
    main()
