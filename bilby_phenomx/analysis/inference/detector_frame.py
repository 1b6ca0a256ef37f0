"""Sample sky position and time as the detectors measure them, and return to the user's priors afterwards.

In right ascension, declination and geocentric time the posterior is a thin, bent ring. In the angles about the
baseline of two detectors and the arrival time at one, it is nearly a box. An isotropic prior is isotropic in both.
The arrival time is uniform over a window widened by the Earth's radius, so cutting the samples back to the user's
window, and scaling the evidence to match, gives the user's model exactly.
"""

import dataclasses

import numpy as np
from bilby.core.prior import Cosine, PriorDict, Sine, Uniform
from bilby.core.result import Result

from bilby_phenomx.analysis.problem.build import Problem
from bilby_phenomx.errors import InputError

_LIGHT_TIME = 0.0214  # s, from the Earth's centre to beyond its surface
_SHORTEST_BASELINE = 1e5  # m; detectors on one site measure no delay
_REPLACED = ("ra", "dec", "geocent_time")


def in_detector_frame(problem: Problem) -> Problem:
    """Return the same problem in the detectors' frame, or `problem` itself where that would not be the same."""
    # bilby can look up no single interferometer of the Einstein Telescope's triangle.
    ifos = [ifo for ifo in problem.interferometers if not ifo.name.startswith("ET")]
    ifos.sort(key=lambda ifo: ifo.name[0] not in "HL")  # LIGO measures times best
    baseline = np.linalg.norm(ifos[0].vertex - ifos[1].vertex) if len(ifos) > 1 else 0
    if not (baseline > _SHORTEST_BASELINE and _is_plain(problem)):
        return problem
    earliest, latest = problem.priors["geocent_time"].minimum, problem.priors["geocent_time"].maximum
    start, duration = problem.interferometers.start_time, problem.interferometers.duration
    if not start + 2 * _LIGHT_TIME < earliest < latest < start + duration - 2 * _LIGHT_TIME:
        return problem
    priors = problem.priors.copy()
    for key in _REPLACED:
        del priors[key]
    time_key = f"{ifos[0].name}_time"
    priors["zenith"] = Sine(name="zenith")
    priors["azimuth"] = Uniform(0, 2 * np.pi, name="azimuth", boundary="periodic")
    priors[time_key] = Uniform(earliest - _LIGHT_TIME, latest + _LIGHT_TIME, name=time_key)
    frame = [ifo.name for ifo in ifos[:2]]
    return dataclasses.replace(problem, priors=priors, reference_frame=frame, time_reference=ifos[0].name)


def to_sky_frame(result: Result, sampled: Problem, priors: PriorDict) -> None:
    """Make `result`, of the problem `sampled`, the result for the user's `priors`."""
    time_key = f"{sampled.time_reference}_time"
    window, widened = priors["geocent_time"], sampled.priors[time_key]
    inside = result.posterior["geocent_time"].between(window.minimum, window.maximum)
    if not inside.any():
        raise InputError(
            "The signal lies just outside the prior on geocent_time, at "
            f"{result.posterior['geocent_time'].median():.3f}. Correct trigger-time, or widen deltaT."
        )
    shift = float(np.log(inside.mean() * widened.width / window.width))
    result.log_evidence += shift
    result.log_bayes_factor += shift
    result.log_evidence_err = float(np.sqrt(result.log_evidence_err**2 + 1 / inside.sum() - 1 / len(inside)))

    renamed = {"azimuth": "ra", "zenith": "dec", time_key: "geocent_time"}
    keys = result.search_parameter_keys = [renamed.get(key, key) for key in result.search_parameter_keys]
    posterior = result.posterior[inside].reset_index(drop=True)
    posterior["log_prior"] = priors.ln_prob({key: posterior[key].to_numpy() for key in keys}, axis=0)
    result.posterior = posterior
    result.samples = posterior[keys].to_numpy()
    result.log_likelihood_evaluations = posterior["log_likelihood"].to_numpy()
    result.log_prior_evaluations = posterior["log_prior"].to_numpy()
    # The sampler's nested samples belong to the widened prior. bilby needs some to merge results' evidences.
    result.nested_samples = posterior[[*keys, "log_likelihood"]].assign(weights=1 / len(posterior))
    result.parameter_labels = result.parameter_labels_with_unit = None  # set again with the priors
    result.priors = priors
    result.meta_data["likelihood"].update(reference_frame="sky", time_reference="geocent")


def _is_plain(problem: Problem) -> bool:
    """Whether sky and time are isotropic and uniform, and no other prior could depend on them."""
    priors = problem.priors
    if (problem.reference_frame, problem.time_reference) != ("sky", "geocent") or not problem.standard_conversion:
        return False
    extrinsic = [key for key in priors.constraint_keys if "mass" not in key and "lambda" not in key]
    if extrinsic or any(hasattr(prior, "condition_func") for prior in priors.values()):
        return False
    ra, dec, time = (priors[key] for key in _REPLACED)
    return (type(ra), type(dec), type(time)) == (Uniform, Cosine, Uniform) and np.allclose(
        [ra.minimum, ra.maximum, dec.minimum, dec.maximum], np.pi * np.array([0, 2, -0.5, 0.5]), rtol=0, atol=1e-9
    )
