"""Run the paper's injection study with signals that need no surrogate file, and print the table of docs/studies.md.

    python benchmarks/paper_injections.py OUTDIR NR_FOLDER

NR_FOLDER holds SpEC_q3_h22.txt, SpEC_q6_h22.txt and SXS_BBH_2325/h22.txt, the SXS Collaboration's (2,2) modes.
"""

import argparse
from pathlib import Path

from bilby_phenomx.studies import injection_study

INI = Path(__file__).resolve().parents[1] / "configs" / "NRHybSur3dq8_injection.ini"
SHOWN = ["chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance"]
REST = "luminosity_distance: 1000, ra: 1.375, dec: -1.2108, theta_jn: 0.6, psi: 2.659, phase: 1.3"
WITH_ALL_MODES = ("IMRPhenomTHM", "SEOBNRv4HM")
RUNS = {"SXS_BBH_2325/h22.txt": 1, "SpEC_q3_h22.txt": 3, "SpEC_q6_h22.txt": 6}


def cases(folder):
    yield "IMRPhenomXAS", ["--injection-waveform-approximant", "IMRPhenomXAS"]
    for model in WITH_ALL_MODES:
        words = ["--injection-waveform-approximant", model]
        yield model, words
        yield f"{model}_22", [*words, "--injection-waveform-arguments", "{mode_array: [[2, 2]]}"]
    for name, q in RUNS.items():
        binary = f"{{chirp_mass: 20, mass_ratio: {1 / q}, chi_1: 0, chi_2: 0, {REST}, geocent_time: 1126259462}}"
        # At this chirp mass, the shortest run is whole only from 30 Hz.
        words = ["--injection-dict", binary, "--minimum-frequency", "30"]
        yield f"NR_q{q}", [*words, "--numerical-relativity-file", folder / name]
        # The control: what the prior alone does to this binary.
        yield f"IMRPhenomXAS_q{q}", [*words, *(f"--{k}waveform-approximant=IMRPhenomXAS" for k in ("", "injection-"))]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("outdir", type=Path)
    parser.add_argument("nr_folder", type=Path)
    args = parser.parse_args()
    for name, words in cases(args.nr_folder):
        recover = ["IMRPhenomXAS", "IMRPhenomD", "IMRPhenomXHM"] if name in WITH_ALL_MODES else None
        options = [*words, "--generation-seed", "1", "--outdir", args.outdir / name]
        study = injection_study(INI, options, recover=recover, progress=False)
        for run in study.runs.itertuples():
            biases = study.scores[study.scores["model"] == run.model].set_index("parameter")["bias"][SHOWN]
            cells = [
                name,
                run.model,
                f"{run.recovered_snr:.2f} of {run.injected_snr:.2f}",
                f"{run.ln_bayes_factor:.1f}",
            ]
            print("|", " | ".join([*cells, *(f"{bias:+.2f}" for bias in biases)]), "|", run.status, run.message)


if __name__ == "__main__":
    main()
