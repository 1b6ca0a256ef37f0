"""Sample stock bilby's exact likelihood and priors for a reference problem with higher modes, with nothing of ours.

    pip install nautilus-sampler
    python benchmarks/stock_exact.py SHARED NAME OUTDIR

The sampler is nautilus (Lange, arXiv:2306.16923), since dynesty needs millions of calls. Writes NAME_posterior.csv and
NAME_summary.json. If it is stopped, the same command resumes from the checkpoint.
"""

import argparse
import json
import os
import sys
import time
from pathlib import Path

import bilby
import nautilus
import numpy as np
import pandas as pd
from bilby.core.prior import Sine, Uniform
from bilby.gw import conversion

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from problems import reference_event


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shared", type=Path)
    parser.add_argument("name")
    parser.add_argument("outdir", type=Path)
    parser.add_argument("--nlive", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    shared, name = options.shared.resolve(), options.name
    options.outdir.mkdir(parents=True, exist_ok=True)
    os.chdir(options.outdir)

    problem = reference_event(name, shared, own_model=True)
    window = problem.prior_entries["geocent_time"]
    # The same prior in coordinates that straighten the posterior's ridges
    priors = problem.priors(
        **dict.fromkeys(("ra", "dec", "geocent_time", "phase")),
        zenith=Sine(),
        azimuth=Uniform(0, 2 * np.pi, boundary="periodic"),
        delta_phase=Uniform(0, 2 * np.pi, boundary="periodic"),
        L1_time=Uniform(window.minimum, window.maximum),
    )
    exact = problem.exact(priors=priors, distance_marginalization=True, reference_frame="H1L1", time_reference="L1")
    priors.convert_floats_to_delta_functions()
    keys, fixed = priors.non_fixed_keys, {key: priors[key].peak for key in priors.fixed_keys}

    def point(unit):
        return fixed | {key: float(priors[key].rescale(x)) for key, x in zip(keys, unit, strict=True)}

    bilby.core.utils.random.seed(options.seed)
    started, resumed = time.process_time(), Path(f"{name}_checkpoint.hdf5").exists()
    sampler = nautilus.Sampler(
        lambda unit: unit,
        lambda unit: exact.log_likelihood_ratio(point(unit)),
        n_dim=len(keys),
        n_live=options.nlive,
        periodic=[index for index, key in enumerate(keys) if priors[key].boundary == "periodic"],
        seed=options.seed,
        filepath=f"{name}_checkpoint.hdf5",
    )
    # The points that shaped the bounds are discarded, which leaves plain importance sampling.
    sampler.run(n_eff=10_000, discard_exploration=True, verbose=True)
    sampling_seconds = time.process_time() - started

    unit_n, ln_w, _ = sampler.posterior()
    weights = np.exp(ln_w - ln_w.max())
    points = map(
        point, unit_n[np.random.default_rng(options.seed).choice(len(weights), 6000, p=weights / weights.sum())]
    )
    rows = [exact.generate_posterior_sample_from_marginalized_likelihood(point) for point in points]
    rows = [row | exact.get_sky_frame_parameters(row) for row in rows]
    posterior = pd.DataFrame(rows)
    posterior["phase"] = conversion.convert_to_lal_binary_black_hole_parameters(posterior)[0]["phase"]
    columns = [key for key, prior in problem.prior_entries.items() if not prior.is_fixed]
    posterior[columns].to_csv(f"{name}_posterior.csv", index=False, float_format="%.6f")
    summary = {
        "ln_bayes_factor": float(sampler.log_z),
        "ln_bayes_factor_error": float(sampler.n_eff**-0.5),
        "effective_samples": float(sampler.n_eff),
        "live_points": options.nlive,
        "likelihood_calls": int(sampler.n_like),
        "sampling_cpu_seconds": sampling_seconds,
        "seconds_omit_an_earlier_start": resumed,
    }
    Path(f"{name}_summary.json").write_text(json.dumps(summary, indent=1) + "\n")
    print(summary)


if __name__ == "__main__":
    main()
