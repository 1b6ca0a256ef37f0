"""Measure how often the data checks cry wolf on Gaussian noise, how often they catch a fault, and what they cost.

    python benchmarks/data_checks.py [--trials 5000]

A trial is one detector's noise with a signal of SNR 20. The true signal stands in for the best fit, which would leave
slightly less. glitches.py measures the glitch test.
The cost is given as a ratio to one call of bilby's exact likelihood with LALSuite on the same data.
"""

import argparse
import logging
import sys
import time
from collections import Counter
from functools import partial
from pathlib import Path

import bilby
import numpy as np

from bilby_phenomx.likelihood import MarginalizedRelativeBinningLikelihood
from bilby_phenomx.likelihood.data_checks import DataChecks

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from noise_cases import checked, findings, record_noise, scale_psd
from problems import injection

LIGHT = {"chirp_mass": 1.5, "mass_ratio": 0.9, "chi_1": 0.0, "chi_2": 0.0, "largest_spin": 0.05}
# The share of the trials, the taper, the fault, and the changes to the signal
CASES = {
    "4 s, no taper": (1, None, None, {}),
    "4 s, 0.4 s taper": (1, 0.4, None, {}),
    "4 s, 1 s taper": (1, 1.0, None, {}),
    "32 s, 1 s taper": (0.1, 1.0, None, {"duration": 32, "chirp_mass": 4.0}),
    "PSD 20% too low": (0.02, 1.0, partial(scale_psd, factor=0.8), {}),
    "PSD 2.5 times too low": (0.02, 1.0, partial(scale_psd, factor=0.4), {}),
    "the same, from 30 to 60 Hz only": (0.02, 1.0, partial(scale_psd, factor=0.4, lowest=30, highest=60), {}),
}


def grades(trials, roll_off, fault, changes, seed):
    """In how many trials each grade was given."""
    rng, counts = np.random.default_rng(seed), Counter()
    bilby.core.utils.random.seed(seed)
    problem = injection(20, ["H1"], noise_seed=None, **changes)
    ifo = problem.interferometers[0]
    signal, psd = ifo.frequency_domain_strain, ifo.power_spectral_density
    for _ in range(trials):
        ifo.power_spectral_density = psd
        if roll_off is None:
            ifo.set_strain_data_from_power_spectral_density(ifo.sampling_frequency, ifo.duration, ifo.start_time)
        else:
            record_noise(ifo, rng, roll_off)
        ifo.strain_data.frequency_domain_strain = ifo.frequency_domain_strain + signal
        if fault is not None:
            fault(ifo)
        counts.update({grade for stage, grade, _ in findings(checked(problem)) if stage != "glitch"})
    return counts


def seconds(function, repeats):
    function()
    start = time.process_time()
    for _ in range(repeats):
        function()
    return (time.process_time() - start) / repeats


def cost(problem):
    likelihood = MarginalizedRelativeBinningLikelihood(problem.interferometers, problem.generator(), problem.priors())
    samples = likelihood.search_samples()
    samples |= likelihood.complete_samples(samples, np.random.default_rng(0))
    checks, exact, rng = DataChecks(likelihood._model), problem.exact(), np.random.default_rng(0)
    ours = seconds(lambda: (checks.check_noise(likelihood._fit.signals.take([0])), checks.check_residual(samples)), 5)
    call = seconds(lambda: exact.log_likelihood_ratio(problem.truth | {"phase": rng.random()}), 20)
    return f"{ours:.3f} | {ours / call:.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "--trials", type=int, default=5000, help="for each 4 s case without a fault; 0 for the cost only"
    )
    trials = parser.parse_args().trials
    logging.getLogger("bilby").setLevel("CRITICAL")
    if trials:
        print("| Data | Trials | Failures | Warnings | Notices |\n|---|---|---|---|---|")
        for seed, (name, (share, *case)) in enumerate(CASES.items()):
            size = max(int(share * trials), 1)
            counts = grades(size, *case, seed)
            print(f"| {name} | {size} | {counts['failure']} | {counts['warning']} | {counts['notice']} |", flush=True)
    print("\n| Data, H1 and L1 | CPU s | Calls of bilby's likelihood |\n|---|---|---|")
    print(f"| 4 s | {cost(injection())} |\n| 128 s | {cost(injection(duration=128, **LIGHT))} |")


if __name__ == "__main__":
    main()
