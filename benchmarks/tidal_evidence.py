"""Check a result of GW170817 by importance sampling of bilby's exact likelihood with LALSuite.

    python benchmarks/tidal_evidence.py SHARED RESULT [--points 24000]

The result's samples only shape the proposal, which has heavy tails and a known density. So they can change the scatter
of this estimate, but not its mean. It is several times sharper than a nested sampler's, and takes a few minutes.
"""

import argparse
import os
import tempfile
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
from bilby.gw import conversion, source
from scipy.cluster.vq import kmeans2
from scipy.constants import speed_of_light
from scipy.special import logsumexp
from scipy.stats import ks_2samp, multivariate_t, norm
from stock_reference import TIDAL_ARGUMENTS, reference_event, tidal_generator

ARGUMENTS = TIDAL_ARGUMENTS["GW170817"]
INTRINSIC = ["chirp_mass", "mass_ratio", "chi_1", "chi_2", "lambda_1", "lambda_2"]
COMPARED = [*INTRINSIC, "lambda_tilde", "theta_jn", "ra", "dec", "geocent_time"]
STEP = 0.01  # Hz


def passing_times(binaries):
    """When each signal passes 90 and 140 Hz, in s from its origin of time. The data fix these far better than that."""
    frequencies = np.array([40, 90, 90 + STEP, 140, 140 + STEP, ARGUMENTS["maximum_frequency"]])
    fixed = dict.fromkeys(("phi_12", "phi_jl", "theta_jn", "phase"), 0.0) | {"luminosity_distance": 1.0}
    fixed |= {key: ARGUMENTS[key] for key in ("waveform_approximant", "reference_frequency")}
    times = []
    for binary in binaries[INTRINSIC].to_dict("records"):
        converted = conversion.convert_to_lal_binary_neutron_star_parameters(binary)[0]
        bodies = {f"{key}_{i}": converted[f"{key}_{i}"] for key in ("mass", "a", "tilt", "lambda") for i in (1, 2)}
        plus = source.binary_neutron_star_frequency_sequence(None, frequencies=frequencies, **bodies, **fixed)["plus"]
        times.append(np.angle(plus[[1, 3]] / plus[[2, 4]]) / (2 * np.pi * STEP))
    return np.array(times)


def draw_near(samples_nd, clusters, size, rng):
    """Points from Student-t densities about clusters of the samples and about them all, and their log density."""
    labels = kmeans2(samples_nd / samples_nd.std(axis=0), clusters, seed=0, minit="++")[1]
    groups = [samples_nd[labels == label] for label in range(clusters) if np.sum(labels == label) > 20]
    parts = [multivariate_t(group.mean(axis=0), 1.2 * np.cov(group.T), df=6, seed=rng) for group in groups]
    parts.append(multivariate_t(samples_nd.mean(axis=0), 2 * np.cov(samples_nd.T), df=4, seed=rng))
    shares = np.array([*map(len, groups), 0.08 * len(samples_nd)])
    shares /= shares.sum()
    counts = rng.multinomial(size, shares)
    points = rng.permutation(np.vstack([part.rvs(count) for part, count in zip(parts, counts, strict=True) if count]))
    return points, logsumexp([part.logpdf(points) for part in parts], axis=0, b=shares[:, None])


def propose(problem, posterior, size, rng):
    """Points within the prior, and the log of its density over the proposal's. The sky's axis is the baseline."""
    priors, (first, second) = problem.prior_entries, problem.interferometers
    window = priors["geocent_time"]
    centre, frame = window.rescale(0.5), np.linalg.svd([first.vertex - second.vertex])[2]
    sidereal, site = bilby.gw.utils.greenwich_mean_sidereal_time(centre), first.vertex / speed_of_light

    longitude, dec = posterior["ra"].to_numpy() - sidereal, posterior["dec"].to_numpy()
    towards = np.array([np.cos(dec) * np.cos(longitude), np.cos(dec) * np.sin(longitude), np.sin(dec)])
    arrival, passing = posterior["geocent_time"].to_numpy() - centre - site @ towards, passing_times(posterior)
    slopes = np.linalg.lstsq(np.column_stack([passing, np.ones(len(passing))]), arrival)[0][:2]
    z, x, y = frame @ towards
    extrinsic = np.column_stack([arrival - passing @ slopes, z, np.arctan2(y, x), np.cos(posterior["theta_jn"])])
    intrinsic = np.column_stack([norm.ppf(priors[key].cdf(posterior[key].to_numpy())) for key in INTRINSIC])

    intrinsic, log_intrinsic = draw_near(intrinsic, 8, size, rng)
    extrinsic, log_extrinsic = draw_near(extrinsic, 14, size, rng)
    log_prior = norm.logpdf(intrinsic).sum(axis=1) - np.log(8 * np.pi * (window.maximum - window.minimum))
    inside = np.all(np.abs(extrinsic[:, 1:]) < [1, np.pi, 1], axis=1)
    time, z, azimuth, cosine = extrinsic[inside].T
    units = norm.cdf(intrinsic[inside]).T
    points = pd.DataFrame({key: priors[key].rescale(unit) for key, unit in zip(INTRINSIC, units, strict=True)})
    towards = frame.T @ np.array([z, np.sqrt(1 - z**2) * np.cos(azimuth), np.sqrt(1 - z**2) * np.sin(azimuth)])
    points["ra"], points["dec"] = (np.arctan2(towards[1], towards[0]) + sidereal) % (2 * np.pi), np.arcsin(towards[2])
    points["theta_jn"], points["psi"] = np.arccos(cosine), rng.uniform(0, np.pi, len(points))
    points["geocent_time"] = centre + time + passing_times(points) @ slopes + site @ towards
    in_window = window.prob(points["geocent_time"].to_numpy()) > 0
    return points[in_window], (log_prior - log_intrinsic - log_extrinsic)[inside][in_window]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shared", type=Path)
    parser.add_argument("result")
    parser.add_argument("--points", type=int, default=24_000)
    options = parser.parse_args()
    shared, result = options.shared.resolve(), bilby.read_in_result(options.result)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        problem = reference_event("GW170817", shared)
        exact = bilby.gw.GravitationalWaveTransient(
            problem.interferometers,
            tidal_generator(problem, source.lal_binary_neutron_star, ARGUMENTS),
            priors=(priors := bilby.core.prior.PriorDict(dict(problem.prior_entries))),
            distance_marginalization=True,
            phase_marginalization=True,
        )
    points, log_weights = propose(problem, result.posterior, options.points, np.random.default_rng(0))
    placeholders = {"luminosity_distance": priors["luminosity_distance"], "phase": 0.0}
    log_weights += [exact.log_likelihood_ratio(point | placeholders) for point in points.to_dict("records")]
    weights = np.exp(log_weights - log_weights.max())
    effective = weights.sum() ** 2 / (weights @ weights)
    ln_bayes_factor, error = logsumexp(log_weights, b=1 / options.points), (1 / effective - 1 / options.points) ** 0.5
    print(f"ln B = {ln_bayes_factor:.2f} ± {error:.2f}; the result has {result.log_bayes_factor:.2f}")
    print(f"{effective:.0f} effective samples")
    masses = conversion.chirp_mass_and_mass_ratio_to_component_masses(points["chirp_mass"], points["mass_ratio"])
    points["lambda_tilde"] = conversion.lambda_1_lambda_2_to_lambda_tilde(points.lambda_1, points.lambda_2, *masses)
    drawn = points.iloc[np.random.default_rng(0).choice(len(points), 50_000, p=weights / weights.sum())]
    print("Λ̃ at 5%, 50% and 95%:", drawn["lambda_tilde"].quantile([0.05, 0.5, 0.95]).round().tolist())
    print("KS:", {key: round(float(ks_2samp(drawn[key], result.posterior[key]).statistic), 3) for key in COMPARED})


if __name__ == "__main__":
    main()
