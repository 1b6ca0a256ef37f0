"""Build the likelihood that the method names, with the ini's options."""

import inspect
import itertools
import logging
from typing import Any

from bilby.core.prior import PriorDict

from bilby_phenomx._core.messages import ini_key, suggestion
from bilby_phenomx.analysis.ini.settings import Settings
from bilby_phenomx.analysis.problem.build import Problem
from bilby_phenomx.errors import InputError, UnsupportedPriorError
from bilby_phenomx.likelihood import MarginalizedRelativeBinningLikelihood, RelativeBinningLikelihood
from bilby_phenomx.likelihood.priors import may_precess
from bilby_phenomx.likelihood.signal.templates import templates_for

logger = logging.getLogger("bilby.phenomx")

_OPTIONAL = ("distance_marginalization", "phase_marginalization")
# These have options of their own in the ini, or are decided here.
_NOT_EXTRA = {
    *("self", "interferometers", "waveform_generator", "priors", "reference_frame", "time_reference", "seed"),
    *("time_marginalization", "jitter_time", "distance_marginalization_lookup_table", *_OPTIONAL),
}


def check_likelihood_options(settings: Settings) -> None:
    """Refuse an extra option that the likelihoods lack. bilby_pipe would drop it."""
    known = set(inspect.signature(RelativeBinningLikelihood).parameters) - _NOT_EXTRA
    for key in _extra(settings):
        if key not in known:
            hint = suggestion(key, known) or " Remove it, or give it a line of its own if it is one of bilby_pipe's."
            raise InputError(f"extra-likelihood-kwargs has {key}, which the likelihood does not take there.{hint}")


def marginalized_likelihood(problem: Problem, settings: Settings, seed: int) -> tuple[Any, PriorDict]:
    """Return a likelihood of masses and spins alone, and the priors to sample."""
    priors = problem.priors.copy()
    likelihood = MarginalizedRelativeBinningLikelihood(
        problem.interferometers, problem.waveform_generator, priors, seed=seed, **_options(problem, settings)
    )
    _require_a_free_parameter(priors)
    return likelihood, priors


def binned_likelihood(problem: Problem, settings: Settings) -> tuple[Any, PriorDict]:
    """Return the binned likelihood, and the priors to sample.

    Distance and phase are marginalised unless the ini or their priors forbid it. The posterior is the same either way.
    """
    args = settings.args
    model = problem.waveform_generator, problem.interferometers, may_precess(problem.priors, None)
    over_time = args.time_marginalization and templates_for(*model).quadrupole_alone
    if args.time_marginalization and not over_time:
        logger.info("Going on without time-marginalization, which needs a model of one harmonic.")
    options: dict[str, Any] = _options(problem, settings) | {
        "time_marginalization": over_time,
        "jitter_time": args.jitter_time,
    }
    choices = [(True, False) if getattr(args, name) or name not in settings.given else (False,) for name in _OPTIONAL]
    refusals: list[UnsupportedPriorError] = []
    for flags in itertools.product(*choices):
        priors = problem.priors.copy()
        chosen: dict[str, Any] = dict(zip(_OPTIONAL, flags, strict=True))
        try:
            likelihood = RelativeBinningLikelihood(
                problem.interferometers, problem.waveform_generator, priors=priors, **options, **chosen
            )
            _require_a_free_parameter(priors)
        except UnsupportedPriorError as error:
            refusals.append(error)
            continue
        if refusals:
            left_off = " and ".join(ini_key(name) for name, flag in chosen.items() if not flag)
            logger.info("Going on without %s, which the priors do not allow.", left_off)
        return likelihood, priors
    raise refusals[-1]


def _require_a_free_parameter(priors: PriorDict) -> None:
    if not priors.non_fixed_keys:
        raise UnsupportedPriorError("With these priors, marginalising leaves no parameter to sample.")


def _options(problem: Problem, settings: Settings) -> dict[str, Any]:
    args = settings.args
    options = {
        "reference_frame": problem.reference_frame,
        "time_reference": problem.time_reference,
        "calibration_marginalization": args.calibration_marginalization,
        "calibration_lookup_table": problem.response_curves,
        "number_of_response_curves": args.number_of_response_curves,
    }
    if fiducial := settings.mapping("fiducial_parameters"):
        options.update(fiducial_parameters=fiducial, update_fiducial_parameters=args.update_fiducial_parameters)
    if "epsilon" in settings.given:
        options["epsilon"] = args.epsilon
    return options | _extra(settings)


def _extra(settings: Settings) -> dict[str, Any]:
    return {key.replace("-", "_"): value for key, value in settings.mapping("extra_likelihood_kwargs").items()}
