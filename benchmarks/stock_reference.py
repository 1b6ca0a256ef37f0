"""Sample a reference problem with stock bilby alone, by the recipe of the reference posteriors.

    python benchmarks/stock_reference.py SHARED NAME OUTDIR

dynesty samples bilby's relative binning with LALSuite, and the nested samples and the evidence are then reweighted to
bilby's exact likelihood. Writes NAME_posterior.csv and NAME_summary.json. Takes an hour or two of CPU time. If it is
stopped, the same command resumes from dynesty's checkpoint.
"""

import argparse
import json
import os
import sys
import time
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict, Sine, Uniform
from bilby.gw import conversion, source

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from problems import TRUTH, reference_event

# The waveform arguments that bilby_pipe makes of each tidal ini
TIDAL_ARGUMENTS = {
    "GW170817": {
        "waveform_approximant": "IMRPhenomXAS_NRTidalv3",
        **{"reference_frequency": 40.0, "minimum_frequency": 40.0, "maximum_frequency": 1600.0},
    }
}
# The host galaxy's position, and tides small enough that the fiducial waveform fills the band
TIDAL_START = {
    **{"mass_ratio": 0.9, "chi_1": 0.0, "chi_2": 0.0, "lambda_1": 250.0, "lambda_2": 400.0, "phase": 0.0},
    **{"ra": 3.446, "dec": -0.408, "theta_jn": 2.6, "psi": 0.0, "luminosity_distance": 40.0},
}
# A tidal run samples only this far from the matched filter's peak, in M☉ and s, and the evidence is scaled by the
# prior's mass there. The summary says how near the samples came to the edges.
TIDAL_REACH = {"chirp_mass": 0.002, "H1_time": 0.02}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shared", type=Path)
    parser.add_argument("name")
    parser.add_argument("outdir", type=Path)
    parser.add_argument("--nlive", type=int, default=500)
    parser.add_argument("--dlogz", type=float, default=0.1, help="dynesty's stopping criterion")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    shared, name = options.shared.resolve(), options.name
    options.outdir.mkdir(parents=True, exist_ok=True)
    os.chdir(options.outdir)

    problem, tidal = reference_event(name, shared), name in TIDAL_ARGUMENTS
    entries = {key: prior for key, prior in problem.prior_entries.items() if key not in ("ra", "dec")}
    window = entries.pop("geocent_time")
    entries |= {"zenith": Sine(), "azimuth": Uniform(0, 2 * np.pi, boundary="periodic")}
    entries["H1_time"] = Uniform(window.minimum, window.maximum)
    ln_prior_mass = 0.0
    if tidal:
        on_grid = tidal_generator(problem, source.lal_binary_neutron_star, TIDAL_ARGUMENTS[name])
        # LALSuite's interpolation would zero the fiducial waveform's last bins, and so shorten the binned band.
        exactly = TIDAL_ARGUMENTS[name] | {"PhenomXHMThresholdMband": 0}
        on_bins = tidal_generator(problem, source.lal_binary_neutron_star_relative_binning, exactly)
        fiducial = matched_filter_peak(problem, on_grid)
        delay = problem.interferometers[0].time_delay_from_geocenter(*map(fiducial.get, ("ra", "dec", "geocent_time")))
        for key, centre in ("chirp_mass", fiducial["chirp_mass"]), ("H1_time", fiducial["geocent_time"] + delay):
            low, high = centre - TIDAL_REACH[key], centre + TIDAL_REACH[key]
            ln_prior_mass += float(np.log(entries[key].cdf(high) - entries[key].cdf(low)))
            entries[key] = type(entries[key])(low, high, name=key)
    else:
        on_grid = problem.generator(source.lal_binary_black_hole)
        on_bins = problem.generator(source.lal_binary_black_hole_relative_binning)
        fiducial = problem.truth or best_sample(problem, shared / "reference" / f"{name}_posterior.csv")

    def priors():
        return PriorDict(dict(entries)) if tidal else bilby.gw.prior.BBHPriorDict(dict(entries))

    shared_options = {"distance_marginalization": True, "phase_marginalization": True}
    shared_options |= {"reference_frame": "H1L1", "time_reference": "H1"}
    sampled = priors()
    binned = bilby.gw.likelihood.RelativeBinningGravitationalWaveTransient(
        problem.interferometers,
        on_bins,
        fiducial_parameters=dict(fiducial),
        priors=sampled,
        epsilon=0.1,
        **shared_options,
    )
    # NRTidal's time origin depends on the highest frequency of a call, so the bins must end where the grid does.
    if tidal and binned.bin_freqs[-1] != TIDAL_ARGUMENTS[name]["maximum_frequency"]:
        sys.exit(f"The bins end at {binned.bin_freqs[-1]} Hz, below the band's end. Give the fiducial smaller tides.")
    bilby.core.utils.random.seed(options.seed)
    started, resumed = time.process_time(), Path(f"{name}_resume.pickle").exists()
    settings = {"sampler": "dynesty", "nlive": options.nlive, "sample": "acceptance-walk", "naccept": 15}
    settings |= {
        "dlogz": options.dlogz,
        "check_point_plot": False,
        "print_method": "interval-60",
    }
    result = bilby.run_sampler(binned, sampled, label=name, outdir=".", seed=options.seed, **settings)
    sampling_seconds = time.process_time() - started

    exact = bilby.gw.GravitationalWaveTransient(problem.interferometers, on_grid, priors=priors(), **shared_options)
    posterior, shift, scatter = reweight(result, exact, options.seed)
    columns = list(TRUTH)
    if tidal:
        masses = conversion.chirp_mass_and_mass_ratio_to_component_masses(posterior.chirp_mass, posterior.mass_ratio)
        posterior["lambda_tilde"] = conversion.lambda_1_lambda_2_to_lambda_tilde(
            posterior.lambda_1, posterior.lambda_2, *masses
        )
        columns += ["lambda_1", "lambda_2", "lambda_tilde"]
    posterior[columns].to_csv(f"{name}_posterior.csv", index=False, float_format="%.8f" if tidal else "%.6f")
    summary = {
        "ln_bayes_factor": result.log_bayes_factor + shift + ln_prior_mass,
        "ln_bayes_factor_error": result.log_evidence_err,
        "samples": len(posterior),
        "likelihood_calls": int(result.num_likelihood_evaluations),
        "ln_weight_scatter": scatter,
        "sampling_cpu_seconds": sampling_seconds,
        "whole_cpu_seconds": time.process_time(),
        "seconds_omit_an_earlier_start": resumed,
    }
    if tidal:
        summary["ln_prior_mass_sampled"] = ln_prior_mass
        summary["samples_span_of_sampled_range"] = {
            key: [float(entries[key].cdf(value)) for value in (posterior[key].min(), posterior[key].max())]
            for key in TIDAL_REACH
        }
    Path(f"{name}_summary.json").write_text(json.dumps(summary, indent=1) + "\n")
    print(summary)


def tidal_generator(problem, model, arguments):
    generator = problem.generator(model, **arguments)
    generator.parameter_conversion = conversion.convert_to_lal_binary_neutron_star_parameters
    return generator


def matched_filter_peak(problem, generator):
    """`TIDAL_START`, with the chirp mass and the time at which the detectors' SNR² add up to most."""
    masses, window = problem.prior_entries["chirp_mass"], problem.prior_entries["geocent_time"]
    network, middle = problem.interferometers, (window.minimum + window.maximum) / 2
    size = round(network.duration * network.sampling_frequency)
    lags = np.fft.fftfreq(size, 1 / network.duration)
    inside = np.abs(lags) < middle - window.minimum
    peaks = []
    for chirp_mass in np.linspace(masses.minimum, masses.maximum, 201):
        point = TIDAL_START | {"chirp_mass": float(chirp_mass), "geocent_time": middle}
        polarizations, power = generator.frequency_domain_strain(dict(point)), np.zeros(inside.sum())
        for ifo in network:
            signal = ifo.get_detector_response(polarizations, point)
            product = 4 / ifo.duration * ifo.frequency_domain_strain * signal.conj() / ifo.power_spectral_density_array
            power += np.abs(size * np.fft.ifft(product, size)[inside]) ** 2 / ifo.optimal_snr_squared(signal).real
        peaks.append((power.max(), point | {"geocent_time": middle + lags[inside][power.argmax()]}))
    power, point = max(peaks, key=lambda peak: peak[0])
    print(f"The matched filter peaks with SNR {power**0.5:.2f} at {point}", flush=True)
    return point


def best_sample(problem, path):
    exact = problem.exact()
    return max(pd.read_csv(path).head(300).to_dict("records"), key=exact.log_likelihood_ratio)


def reweight(result, exact, seed):
    """Equally weighted full points of the exact likelihood, the change in ln Z, and the scatter of the ln weights."""
    nested = result.nested_samples[result.nested_samples["weights"] > 1e-6 * result.nested_samples["weights"].max()]
    placeholders = {"luminosity_distance": result.posterior["luminosity_distance"].iloc[0], "phase": 0.0}
    points = [placeholders | point for point in nested[result.search_parameter_keys].to_dict("records")]
    gains = np.array([exact.log_likelihood_ratio(point) for point in points]) - nested["log_likelihood"].to_numpy()
    weights = nested["weights"].to_numpy() * np.exp(gains)
    kept = np.flatnonzero(np.random.default_rng(seed).random(len(weights)) * weights.max() < weights)
    rows = [exact.generate_posterior_sample_from_marginalized_likelihood(points[n]) for n in kept]
    rows = [point | exact.get_sky_frame_parameters(point) for point in rows]
    return pd.DataFrame(rows), float(np.log(weights.sum() / nested["weights"].sum())), float(gains[kept].std())


if __name__ == "__main__":
    main()
