"""Time the tidal source model beside LALSuite's, with its interpolation off and on, on one core.

    python benchmarks/tidal_speed.py

Each figure is CPU time a call for 128 s from 20 Hz, averaged over the same binaries, and the least of several
interleaved rounds. The exit status is 1 if the source model misses a target.
"""

import argparse
import sys
from functools import partial

import numpy as np
from bilby.gw.source import lal_binary_neutron_star
from waveform_speed import ARGUMENTS, call_model, frequency_grid, least_times, require_same, timer

from bilby_phenomx.source import binary_neutron_star

EXACT, INTERPOLATED = "LALSuite, interpolation off", "LALSuite, interpolation on"
TARGETS = {EXACT: 15.0, INTERPOLATED: 2.0}
MODELS = {
    "ours": (binary_neutron_star, {}),
    EXACT: (lal_binary_neutron_star, {"PhenomXHMThresholdMband": 0}),
    INTERPOLATED: (lal_binary_neutron_star, {}),
}


def draw_binaries() -> list[dict[str, float]]:
    rng, binaries = np.random.default_rng(128), []
    for _ in range(4):
        binary = {"luminosity_distance": 100.0, "phi_12": 0.0, "phi_jl": 0.0, "theta_jn": 0.4, "phase": 0.7}
        for i in (1, 2):
            binary |= {f"mass_{i}": rng.uniform(1.2, 1.9), f"lambda_{i}": rng.uniform(0, 1000)}
            binary |= {f"a_{i}": rng.uniform(0, 0.05), f"tilt_{i}": np.pi * int(rng.integers(2))}
        binaries.append(binary)
    return binaries


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sampling-frequency", type=int, default=4096, help="in Hz (default: %(default)s)")
    parser.add_argument("--rounds", type=int, default=5, help="(default: %(default)s)")
    options = parser.parse_args()
    grid, missed = frequency_grid(128, options.sampling_frequency), False
    print(f"ms a call (times ours)\n\n| Model | Ours | {EXACT} | {INTERPOLATED} |\n|---|---|---|---|")
    for approximant in "IMRPhenomXAS_NRTidalv2", "IMRPhenomXAS_NRTidalv3":
        timers, plus = {}, {}
        for name, (model, extra) in MODELS.items():
            calls = [binary | ARGUMENTS | extra | {"waveform_approximant": approximant} for binary in draw_binaries()]
            plus[name] = model(grid, **calls[0])["plus"]
            timers[name] = timer(partial(call_model, model, grid), calls)
        require_same("LALSuite", plus[EXACT], plus["ours"])
        t = least_times(timers, options.rounds)
        cells = [f"{1e3 * t[name]:.1f} ({t[name] / t['ours']:.1f})" for name in TARGETS]
        print(f"| {approximant} | {1e3 * t['ours']:.2f} | {' | '.join(cells)} |")
        missed |= any(t[name] / t["ours"] < target for name, target in TARGETS.items())
    print(f"\nThe targets are {TARGETS[EXACT]:g} and {TARGETS[INTERPOLATED]:g} times.")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
