"""A posterior's importance weights under another model and prior, and the result that they give.

    w = L′(θ) π′(θ) / (L(θ) π(θ))        B′ = B ⟨w⟩

L and L′ are bilby's exact likelihoods (Payne, Talbot and Thrane, arXiv:1905.05477).
"""

import copy
from typing import Any, NamedTuple

import numpy as np
from bilby.core.prior import PriorDict
from bilby.core.result import Result

from bilby_phenomx._core import weights
from bilby_phenomx._core.constraints import within_constraints
from bilby_phenomx._core.types import Columns, Real
from bilby_phenomx._records import verdict
from bilby_phenomx._records.portable import likelihood_record
from bilby_phenomx.analysis.problem.build import Problem
from bilby_phenomx.conversion import generate_all_parameters
from bilby_phenomx.likelihood import priors as prior_tools
from bilby_phenomx.likelihood.columns import take
from bilby_phenomx.likelihood.exact import ExactLikelihood
from bilby_phenomx.sampler.adapter import results
from bilby_phenomx.sampler.adapter.prior import UnitPrior, ln_density
from bilby_phenomx.sampler.importance import heavy_tail

_PROBES = 20_000  # draws from the new prior, all of which the old one must allow
_EDGE = 1e-9  # of a prior's width, by which a bound may have been rounded in the result's file
# The weight above the rejection's ceiling, in rows and as a share. It bounds the error of any probability, and stays
# under the sampling noise. With no clipping, one heavy sample would discard most of the others.
_CLIPPED_ROWS, _MOST_CLIPPED = 8, 0.01
_KEPT_RECORDS = ("accuracy", "data_checks", "likelihood_class", "bilby_phenomx_version")


class Weighted(NamedTuple):
    """`rows` are the old samples that the new prior allows, with the new likelihood's columns."""

    likelihood: ExactLikelihood
    rows: Columns
    ln_w: Real
    n_samples: int  # of the old posterior
    ln_allowed: float  # ln of the share of the new prior that meets its constraints

    @property
    def efficiency(self) -> float:
        return weights.effective_size(self.ln_w) / self.n_samples

    @property
    def acceptance(self) -> Real:
        """Each row's probability of surviving the rejection sampling."""
        if not self.efficiency:
            return np.zeros(len(self.ln_w))
        rows = weights.acceptance(self.ln_w, _MOST_CLIPPED).sum()
        return weights.acceptance(self.ln_w, min(_CLIPPED_ROWS / rows, _MOST_CLIPPED))

    @property
    def ln_ratio(self) -> tuple[float, float]:
        """ln(B′/B), and its standard error."""
        return weights.ln_mean(self.ln_w, self.n_samples)


def obstacle(result: Result, priors: PriorDict) -> str | None:
    """Why the result's samples cannot stand for the posterior under `priors`, whatever their weights."""
    old, keys = result.priors, prior_tools.free_keys(priors)
    if verdict.record(result, "phenomx").get("faults"):
        return "the first run did not converge"
    if new := [key for key in keys if key not in result.search_parameter_keys]:
        return f"the new prior varies {', '.join(new)}, which the first run did not"
    if gone := [key for key in prior_tools.free_keys(old) if key not in keys]:
        return f"the new prior does not vary {', '.join(gone)}"
    if "recalib_index" in result.posterior:
        return "the first run summed over calibration curves"
    before, after = prior_tools.fixed_values(old), prior_tools.fixed_values(priors)
    if moved := [key for key in after if not np.isclose(before.get(key, 0.0), after[key], 1e-12, 0)]:
        return f"the new prior fixes {', '.join(moved)} elsewhere"
    if dropped := [key for key in before if key not in after and before[key] != 0]:
        return f"the new prior does not fix {', '.join(dropped)}"
    wider = [key for key in keys if _reaches_beyond(priors[key], old[key])]
    draws = prior_tools.draw(priors, _PROBES, seed=0)
    draws = take(draws, within_constraints(priors, draws))
    converted = priors.conversion_function(dict(draws)) if old.constraint_keys else {}
    wider += [key for key in old.constraint_keys if key not in converted or not np.all(old[key].prob(converted[key]))]
    if not wider and not np.all(ln_density(old, draws, keys) > -np.inf):
        wider = ["a gap of the old one"]
    return f"the new prior reaches beyond the old one, in {', '.join(wider)}" if wider else None


def _reaches_beyond(new: Any, old: Any) -> bool:
    (lowest, highest), (least, most) = prior_tools.support(new), prior_tools.support(old)
    return bool(max(least - lowest, highest - most) > _EDGE * (most - least))


def same_prior(result: Result, priors: PriorDict) -> bool:
    keys = result.search_parameter_keys
    return obstacle(result, priors) is None and np.allclose(
        ln_density(priors, _samples(result, keys), keys), ln_density(result.priors, _samples(result, keys), keys), 0
    )


def weigh(result: Result, problem: Problem, rng: np.random.Generator, workers: int) -> Weighted:
    """Weights for a result and a problem to which there is no `obstacle`."""
    priors, keys = problem.priors, prior_tools.free_keys(problem.priors)
    prior = UnitPrior(priors, keys, prior_tools.fixed_values(priors))
    ln_allowed = prior.ln_allowed_fraction(rng)[0]
    theta_dn = result.posterior[keys].to_numpy(float).T
    ln_prior_n = ln_density(priors, prior.samples(theta_dn), keys) - ln_allowed
    inside = np.flatnonzero(prior.allowed(theta_dn) & (ln_prior_n > -np.inf))
    frame = problem.reference_frame, problem.time_reference
    likelihood = ExactLikelihood(problem.interferometers, problem.waveform_generator, priors, *frame)
    rows, ln_w = prior.samples(theta_dn[:, inside]), np.empty(0)
    if len(inside):
        rows |= likelihood.signal_columns(rows, workers)
        before = result.posterior["log_likelihood"].to_numpy() + result.posterior["log_prior"].to_numpy()
        ln_w = rows["log_likelihood"] + ln_prior_n[inside] - before[inside]
    return Weighted(likelihood, rows, ln_w, len(result.posterior), ln_allowed)


def shortfall(weighted: Weighted, rows: int) -> str | None:
    """Why these weights cannot give a posterior of so many `rows`."""
    if (expected := weighted.acceptance.sum()) < rows:
        return f"about {expected:.0f} of the {weighted.n_samples} samples would survive, and {rows} are needed"
    if np.ptp(weighted.ln_w) > 0 and (k := heavy_tail(weighted.ln_w)):
        return f"the weights have a heavy tail (Pareto k = {k:.2f})"
    return None


def reweighted(result: Result, problem: Problem, weighted: Weighted, rng: np.random.Generator) -> Result:
    """Keep samples by rejection, so that they stay independent and equally weighted."""
    rows = take(weighted.rows, rng.random(len(weighted.ln_w)) < weighted.acceptance)
    rows["binning_error"] = np.zeros(len(rows["log_likelihood"]))
    new, (shift, error) = copy.copy(result), weighted.ln_ratio
    results.store_rows(new, rows, problem.priors, weighted.ln_allowed)
    new.fixed_parameter_keys, new.constraint_parameter_keys = problem.priors.fixed_keys, problem.priors.constraint_keys
    new.posterior = generate_all_parameters(results.posterior_frame(new, rows), weighted.likelihood, new.priors)
    if problem.generation_function is not None:
        new.posterior = problem.generation_function(new.posterior, weighted.likelihood, new.priors)
    new.nested_samples = results.equal_weights(new)
    new.log_bayes_factor, new.log_evidence = result.log_bayes_factor + shift, result.log_evidence + shift
    new.log_evidence_err = float(np.hypot(result.log_evidence_err, error))
    new.information_gain = float(np.mean(rows["log_likelihood"]) - new.log_bayes_factor)
    # The checks of the data still hold: where the weights are this even, the two best fits differ by an SNR of about 1.
    kept = {key: entry for key, entry in result.meta_data["likelihood"].items() if key in _KEPT_RECORDS}
    new.meta_data = result.meta_data | {"likelihood": likelihood_record(weighted.likelihood.meta_data) | kept}
    return new


def _samples(result: Result, keys: list[str]) -> Columns:
    return {key: result.posterior[key].to_numpy(float) for key in keys}
