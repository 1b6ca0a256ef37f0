"""Whole runs with tides, as multiples of the whole run of GW150914.

    python benchmarks/tidal_runs.py SHARED [--repeats 3]

Times are CPU seconds of the whole process, with compiled code cached. The problems take turns, and each figure is the
median over seeds. `stock_reference.py` times stock bilby on GW170817.
"""

import argparse
import os
import tempfile
from pathlib import Path

import bilby
import numpy as np
from run_speed import run

# Two neutron stars at an SNR of about 25, heavy enough that the prior's lightest binary fits into 128 s
LONG_INJECTION = {
    "duration": "128",
    "sampling-frequency": "4096",
    "minimum-frequency": "20",
    "maximum-frequency": "2000",
    "waveform-approximant": "IMRPhenomXAS_NRTidalv3",
    "frequency-domain-source-model": "lal_binary_neutron_star",
    "default-prior": "BNSPriorDict",
    "prior-file": "long.prior",
    "injection-dict": "{chirp_mass: 1.5, mass_ratio: 0.85, chi_1: 0.02, chi_2: -0.01, lambda_1: 150, lambda_2: 400,"
    " luminosity_distance: 150, ra: 1.375, dec: -1.2108, theta_jn: 0.6, psi: 2.659, phase: 1.3,"
    " geocent_time: 1126259462}",
}
PROBLEMS = {
    "GW150914": ("GW150914", {}),
    "GW170817": ("GW170817", {}),
    "128 s from 20 Hz, HLV": ("HLV_injection", LONG_INJECTION),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    shared = options.shared.resolve()
    bilby.core.utils.logger.setLevel("ERROR")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        prior = (shared / "reference/GW170817.prior").read_text().replace("maximum=100,", "maximum=500,")
        Path("long.prior").write_text(prior.replace("minimum=1.19, maximum=1.21", "minimum=1.49, maximum=1.51"))
        for name in "GW150914", "GW170817":  # fills the cache of compiled code
            run(shared, name, **{"sampler-kwargs": "{nsamples: 200}"})
        measured = {label: [] for label in PROBLEMS}
        for seed in range(1, options.repeats + 1):
            for label, (name, changes) in PROBLEMS.items():
                measured[label].append(run(shared, name, **changes, **{"sampling-seed": str(seed)}))
    ordinary = np.median([seconds for seconds, _, _ in measured["GW150914"]])
    for label, runs in measured.items():
        seconds, memory, results = zip(*runs, strict=True)
        records = [result.meta_data["phenomx"] for result in results]
        print(
            f"{label}: {np.median(seconds):.1f} s ({min(seconds):.1f} to {max(seconds):.1f}), "
            f"{np.median(seconds) / ordinary:.2f} times GW150914; {max(memory):.2f} GB; "
            f"{np.median([record['likelihood_calls'] for record in records]):.0f} calls; "
            f"ln B {np.round([result.log_bayes_factor for result in results], 2)}; "
            f"handed over: {any(record['handed_over'] for record in records)}"
        )


if __name__ == "__main__":
    main()
