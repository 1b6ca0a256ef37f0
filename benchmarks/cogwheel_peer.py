"""cogwheel as a black box, in its own environment, on data that `run_speed.py` exports.

    python benchmarks/cogwheel_peer.py call|run|precessing|plain DATA.npz

Prints one line of JSON: the cost and scatter of a marginalised call, or the cost and effective size of a whole run.
`precessing` is a whole run with IMRPhenomXPHM. It leaves its weighted samples in DATA_samples.csv.
nautilus's bounds lose some of the highest spins. So `plain` samples the same likelihood and prior by plain importance
sampling, which those samples only guide in the masses, aligned spins and inclination. It writes DATA_plain.csv.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from cogwheel import data, likelihood, posterior, sampling
from scipy import special, stats

IMPORT_SECONDS = time.process_time()
PLAIN_DRAWS = 40_000


def build_posterior(path, precessing=False):
    given = np.load(path)
    keys = "frequencies", "strain", "whitening"
    event = data.EventData("event", *(given[key] for key in keys), "HL", float(given["time"]), float(given["offset"]))
    chirp_masses = tuple(given["chirp_mass_range"])
    kind = likelihood.LookupTable if precessing else likelihood.LookupTableMarginalizedPhase22
    table = kind(d_luminosity_max=float(given["largest_distance"]))
    return posterior.Posterior.from_event(
        event,
        float(np.mean(chirp_masses)),
        "IMRPhenomXPHM" if precessing else "IMRPhenomXAS",
        "IntrinsicLVCPrior" if precessing else "IntrinsicAlignedSpinLVCPrior",
        prior_kwargs={"mchirp_range": chirp_masses, "q_min": float(given["lowest_mass_ratio"]), "f_ref": 20.0},
        likelihood_kwargs={"coherent_score": {"lookup_table": table}},
        ref_wf_finder_kwargs={"mchirp_range": chirp_masses, "f_ref": 20.0},
    )


def one_call(path):
    marginalized = build_posterior(path).likelihood
    points = [
        marginalized.par_dic_0 | dict(zip(("m1", "m2", "s1z", "s2z"), x, strict=True))
        for x in np.load(path)["binaries"]
    ]
    marginalized.lnlike(points[0])
    values, seconds = [], []
    for _ in range(12):
        started = time.process_time()
        values.append([marginalized.lnlike(point) for point in points])
        seconds.append((time.process_time() - started) / len(points))
    return {"seconds": min(seconds), "scatter": float(np.sqrt(np.var(values, axis=0, ddof=1).mean()))}


def sample(target, n_live=1000, n_eff=1000):
    with tempfile.TemporaryDirectory() as folder:
        sampling.Nautilus(target, run_kwargs={"n_live": n_live, "n_eff": n_eff}).run(folder)
        samples = pd.read_feather(Path(folder) / sampling.SAMPLES_FILENAME)
    effective = samples["weights"].sum() ** 2 / (samples["weights"] ** 2).sum()
    return samples, {"seconds": time.process_time(), "imports": IMPORT_SECONDS, "effective_samples": float(effective)}


def whole_run(path):
    return sample(build_posterior(path))[1]


def precessing_run(path):
    target = build_posterior(path, precessing=True)
    samples, cost = sample(target, n_live=500, n_eff=2000)  # less of its time then goes into exploring
    samples.to_csv(Path(path).with_name(f"{Path(path).stem}_samples.csv"), index=False)
    return cost


def plain_draws(ranges, guide, rng):
    """Points in cogwheel's coordinates, and ln of their density up to a constant."""
    draws = pd.DataFrame({key: rng.uniform(*ends, PLAIN_DRAWS) for key, ends in ranges.items()})
    guided = ["mchirp", "lnq", "cums1z", "cums2z"]
    low, high = np.transpose([ranges[key] for key in guided])
    z_n = special.ndtri(((guide[guided].to_numpy() - low) / (high - low)).clip(1e-9, 1 - 1e-9))
    wide = stats.multivariate_t(np.average(z_n, 0, guide.weights), np.cov(z_n.T, aweights=guide.weights), 5, seed=rng)
    z_n = wide.rvs(PLAIN_DRAWS)
    draws[guided] = low + (high - low) * special.ndtr(z_n)
    counts, edges = np.histogram(np.cos(guide.iota), 20, (-1, 1), weights=guide.weights)
    inclinations = stats.rv_histogram((counts + 0.2 * counts.mean(), edges), density=False)
    draws["costheta_jn"] = inclinations.rvs(size=PLAIN_DRAWS, random_state=rng)
    return draws, wide.logpdf(z_n) - stats.norm.logpdf(z_n).sum(axis=1) + inclinations.logpdf(draws.costheta_jn)


def plain_run(path):
    target, stem, rows = build_posterior(path, precessing=True), Path(path).with_suffix(""), []
    draws, ln_q = plain_draws(target.prior.range_dic, pd.read_csv(f"{stem}_samples.csv"), np.random.default_rng(1))
    for point, ln_density in zip(draws.to_dict("records"), ln_q, strict=True):
        ln_posterior, binary, metadata = target.lnposterior_pardic_and_metadata(**point)
        if np.isfinite(ln_posterior):
            rows.append(binary | target.likelihood.get_blob(metadata) | {"ln_weight": ln_posterior - ln_density})
    samples = pd.DataFrame(rows)
    samples["weights"] = special.softmax(samples.ln_weight)
    samples.to_csv(f"{stem}_plain.csv", index=False)
    return {"seconds": time.process_time(), "effective_samples": float(1 / np.sum(samples.weights**2))}


if __name__ == "__main__":
    actions = {"call": one_call, "run": whole_run, "precessing": precessing_run, "plain": plain_run}
    print(json.dumps(actions[sys.argv[1]](sys.argv[2])))
