"""Sample a problem, and return the posterior of the exact likelihood."""

import copy
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import bilby
import pandas as pd
from bilby.core.prior import PriorDict
from bilby.core.result import Result

from bilby_phenomx._core.findings import warn
from bilby_phenomx.analysis.inference import detector_frame as frame
from bilby_phenomx.analysis.inference.likelihoods import binned_likelihood, marginalized_likelihood
from bilby_phenomx.analysis.ini.method import MARGINALIZED, Method
from bilby_phenomx.analysis.ini.sampler_options import sampler_options
from bilby_phenomx.analysis.ini.settings import Settings
from bilby_phenomx.analysis.problem.build import Problem
from bilby_phenomx.analysis.problem.prior_checks import reflecting
from bilby_phenomx.conversion import generate_all_bbh_parameters
from bilby_phenomx.errors import UnsupportedPriorError
from bilby_phenomx.likelihood import reweight_to_exact

logger = logging.getLogger("bilby.phenomx")

_REFINEMENTS = 2


def sample(
    problem: Problem, settings: Settings, method: Method, options: dict[str, Any], seed: int, folder: Path
) -> Result:
    """Run `method` with the sampler's `options`, keeping checkpoints in `folder`."""
    sampler, sampled, likelihood = method.sampler, problem, None
    bilby.core.utils.random.seed(seed)
    if method.likelihood == MARGINALIZED:
        try:
            likelihood, priors = marginalized_likelihood(problem, settings, seed)
        except UnsupportedPriorError as error:
            if sampler == "phenomx":
                sampler, options = "dynesty", sampler_options(settings, "dynesty")
            warn(f"{error} RelativeBinningLikelihood and {sampler} are used instead, which takes minutes.")
    elif sampler != "phenomx":
        logger.info("Sampling with %s, as asked. `--sampler phenomx` gives the same posterior in seconds.", sampler)
    if likelihood is None:
        if not (settings.args.time_marginalization or settings.args.fiducial_parameters):
            sampled = frame.in_detector_frame(problem)
        likelihood, priors = binned_likelihood(sampled, settings)

    if bilby.core.sampler.get_sampler_class(sampler).sampling_seed_key is not None:
        options = options | {"sampling_seed": seed}
    if "dynesty" in sampler:
        _stop_reflecting(priors)
    options = options | {"sampler": sampler, "label": settings.args.label}
    bilby.core.utils.random.seed(seed)
    if sampler == "phenomx":  # it reweights, and refines the likelihood, by itself
        result = _run_sampler(likelihood, priors, folder, options)
    else:
        result = _sample_and_reweight(likelihood, priors, folder, options, seed)
    result.posterior = generate_all_bbh_parameters(result.posterior, likelihood, result.priors, options["npool"])
    if sampled is not problem:
        frame.to_sky_frame(result, sampled, problem.priors)
    if problem.generation_function is not None:
        result.posterior = problem.generation_function(result.posterior, likelihood, result.priors)
    return result


def _stop_reflecting(priors: PriorDict) -> None:
    """dynesty's correlated steps, once reflected, break detailed balance. A boundary is no part of the density."""
    if keys := reflecting(priors):
        logger.info("Reflecting boundaries bias dynesty, so those of %d priors are not used.", len(keys))
    for key in keys:
        prior = copy.copy(priors[key])
        prior.boundary = None
        priors[key] = prior


def _sample_and_reweight(
    likelihood: Any, priors: PriorDict, folder: Path, options: dict[str, Any], seed: int
) -> Result:
    for refinements in range(_REFINEMENTS + 1):
        result = _run_sampler(likelihood, priors, folder, options)
        exact = reweight_to_exact(result, likelihood, workers=options["npool"], seed=seed)
        accuracy = exact.meta_data["likelihood"]["accuracy"]
        if accuracy["efficient"] or refinements == _REFINEMENTS:
            break
        logger.info("Reweighting kept %.0f%%. Refining the bins, and sampling again.", 100 * accuracy["efficiency"])
        likelihood.refine(result.posterior)
        # The bins depend on the samples, so an earlier run's checkpoint here is of another likelihood.
        folder = folder / "refined"
        shutil.rmtree(folder, ignore_errors=True)
    return exact


def _run_sampler(likelihood: Any, priors: PriorDict, folder: Path, options: dict[str, Any]) -> Result:
    with _quick_package_list():
        return bilby.run_sampler(
            likelihood,
            priors,
            outdir=str(folder),
            result_class=bilby.gw.result.CBCResult,
            save=False,
            conversion_function=lambda sample, *_: sample,  # rows are completed once they are reweighted
            **options,
        )


@contextmanager
def _quick_package_list() -> Iterator[None]:
    """bilby lists the installed packages by starting pip or conda, which takes a tenth of a run or more."""

    def packages(as_dataframe: bool = True) -> pd.DataFrame:
        found = {(entry["Name"], entry["Version"]) for entry in (d.metadata for d in metadata.distributions())}
        return pd.DataFrame(sorted(pair for pair in found if all(pair)), columns=["name", "version"])

    original = bilby.core.sampler.env_package_list
    bilby.core.sampler.env_package_list = packages
    try:
        yield
    finally:
        bilby.core.sampler.env_package_list = original
