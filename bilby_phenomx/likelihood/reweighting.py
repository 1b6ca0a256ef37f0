"""The record of a likelihood's measured error, and the reweighting of a result that removes the error."""

import copy
from typing import Any

import numpy as np
from bilby.core.result import Result

from bilby_phenomx._core.findings import warn
from bilby_phenomx._core.types import Real
from bilby_phenomx._core.weights import acceptance, effective_size, ln_mean
from bilby_phenomx._records.stored_findings import recording
from bilby_phenomx.errors import InputError
from bilby_phenomx.likelihood.binning.bins import MAX_OVER_RMS
from bilby_phenomx.likelihood.columns import as_columns
from bilby_phenomx.likelihood.priors import copied

FORMAT_VERSION = 1
_GOOD_EFFICIENCY = 0.95  # which errors of 0.23 rms in ln L give: far beyond the default tolerance


def describe_errors(errors_n: Real, tolerance: float, measured_on: str) -> dict[str, Any]:
    """Entries of `meta_data["accuracy"]`, in the plain types that bilby can save. Errors are binned minus exact."""
    rms, worst = float(np.sqrt(np.mean(errors_n**2))), float(np.abs(errors_n).max())
    efficiency = effective_size(-errors_n) / len(errors_n)
    return {
        "format_version": FORMAT_VERSION,
        "tolerance": tolerance,
        "measured_on": measured_on,
        "rms_error": rms,
        "max_error": worst,
        "efficiency": efficiency,
        "within_tolerance": rms <= tolerance and worst <= MAX_OVER_RMS * tolerance,
        # Equal errors give equal weights, but large ones show that the bins belong to another part of the prior.
        "efficient": bool(efficiency >= min(_GOOD_EFFICIENCY, np.exp(-4 * tolerance**2)) and rms < max(1, tolerance)),
    }


def reweight_to_exact(
    result: Result, likelihood: Any, priors: Any = None, workers: int = 1, seed: int | None = None
) -> Result:
    """Reweight a posterior and its evidence from a binned likelihood to the exact one.

    Parameters
    ----------
    result : bilby.core.result.Result
        Sampled with `likelihood`. It is not changed, and is returned as it is if it was reweighted before.
    likelihood : RelativeBinningLikelihood or MarginalizedRelativeBinningLikelihood
    priors : dict, optional
        The priors to store in place of the result's own.
    workers : int
        Threads.
    seed : int, optional
        For the rejection step, and for drawing marginalised parameters that are still at their placeholders.

    Returns
    -------
    Result
        Its `meta_data["likelihood"]["accuracy"]` holds the error and the efficiency. If `efficient` is false there,
        call `likelihood.refine(posterior)` and sample again.
    """
    if not hasattr(likelihood, "check_samples"):
        raise InputError(f"A {type(likelihood).__name__} cannot be reweighted. Pass one of bilby_phenomx's.")
    meta_data = dict(result.meta_data or {})
    if meta_data.get("reweighted_to_exact") or "phenomx" in meta_data:
        return result
    rng, posterior = np.random.default_rng(seed), result.posterior.copy()
    samples = as_columns(posterior)
    if likelihood.at_placeholders(samples):
        columns = likelihood.complete_samples(samples, rng, workers)
        if "luminosity_distance" in columns:
            stale = [key for key in posterior if key.endswith("_source") or key in ("redshift", "comoving_distance")]
            posterior = posterior.drop(columns=stale)
    else:
        columns = likelihood.check_samples(samples, workers)
    posterior = posterior.assign(**columns)
    log_weights = -columns["binning_error"]
    if not likelihood.record_check(columns["binning_error"]):
        with recording(likelihood.meta_data["findings"]):
            warn("The reweighted posterior is poorly sampled. Call refine(posterior), and sample again.")

    new = copy.copy(result)
    kept = rng.random(len(log_weights)) < acceptance(log_weights)
    new.posterior = posterior[kept].reset_index(drop=True)
    likelihood.check_residual(new.posterior)
    new.samples = new.posterior[result.search_parameter_keys].to_numpy()
    new.log_likelihood_evaluations = new.posterior["log_likelihood"].to_numpy()
    new.log_prior_evaluations = None
    shift, error = ln_mean(log_weights, len(log_weights))
    new.log_evidence, new.log_bayes_factor = result.log_evidence + shift, result.log_bayes_factor + shift
    new.log_evidence_err = float(np.hypot(result.log_evidence_err, error))
    new.priors = copied(result.priors if priors is None else priors)
    likelihood.restore_priors(new.priors)
    new.meta_data = meta_data | {"likelihood": copy.deepcopy(likelihood.meta_data), "reweighted_to_exact": True}
    return new
