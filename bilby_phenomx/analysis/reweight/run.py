"""Rebuild a result's data, reweight its samples, and sample again where that cannot serve."""

import hashlib
import json
import logging
import math
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from bilby.core.result import Result
from bilby.gw.utils import noise_weighted_inner_product
from threadpoolctl import threadpool_limits

from bilby_phenomx._core import progress
from bilby_phenomx._core.findings import Finding, Grade, collecting, report, texts, warn
from bilby_phenomx._core.seeding import seeded
from bilby_phenomx._records import verdict
from bilby_phenomx._records.portable import portable
from bilby_phenomx._records.result_files import read_result
from bilby_phenomx._records.stored_findings import from_record, stored
from bilby_phenomx._records.verdict import RUN_RECORD, record
from bilby_phenomx.analysis.event.suitability import still_holds
from bilby_phenomx.analysis.inference.sampling import sample
from bilby_phenomx.analysis.ini.method import choose_method
from bilby_phenomx.analysis.ini.sampler_options import sampler_options
from bilby_phenomx.analysis.ini.settings import Settings
from bilby_phenomx.analysis.output.fingerprint import fingerprint
from bilby_phenomx.analysis.output.outcome import Outcome
from bilby_phenomx.analysis.output.store import Store
from bilby_phenomx.analysis.problem.build import Problem, build_problem
from bilby_phenomx.analysis.problem.data_job import DataJob
from bilby_phenomx.analysis.reweight import inputs, weights
from bilby_phenomx.analysis.run import analyse, seeds_of
from bilby_phenomx.errors import InputError

logger = logging.getLogger("bilby.phenomx")

_FORMAT_VERSION = 1
_FEWEST_ROWS = 500  # which place the ends of a 90% interval to a tenth of the posterior's standard deviation
_SAME_DATA = 1e-3  # in ⟨d|d⟩/2; rounding gives 1e-9, and any change that matters to ln L gives far more


def reweight_result(
    result_file: str | os.PathLike[str], overrides: Sequence[str] = (), *, precessing_spins: bool = False
) -> Outcome:
    """Do as `bilby_phenomx reweight`, and save the new result. Nothing is drawn or printed.

    Parameters
    ----------
    result_file : path
        A result of `run` or `event`. It is not changed.
    overrides : sequence of str
        bilby_pipe's options for the model, the prior and the output, such as `["--prior-file", "narrow.prior"]`.
    precessing_spins : bool
        Replace the prior's aligned spins by isotropic ones.
    """
    source, changes = Path(result_file), inputs.read_changes(overrides)
    if not (precessing_spins or inputs.changes_physics(changes)):
        raise InputError("There is nothing to reweight to. Give --waveform-approximant, --prior-file or both.")
    first = read_result(source)
    with collecting() as found, seeded(None), threadpool_limits(1), progress.step("Setting up"):
        before = inputs.stored_settings(first, source)
        name = changes.get("waveform_approximant", "prior")
        outdir = source.absolute().parent.parent if source.parent.name == "result" else source.absolute().parent
        settings = inputs.with_changes(before, {"outdir": str(outdir / f"reweighted_{name}")} | changes)
        seeds = seeds_of(first) | {key: x for key, x in settings.seeds.items() if key == "sampling_seed"}
        files = inputs.checked_files(settings, first)
        if precessing_spins:
            job = DataJob(settings, files, seeds["generation_seed"])
            entries = inputs.with_isotropic_spins(dict(job.prior_dict), job.priors)
            settings = inputs.with_changes(settings, {"prior_file": None, "prior_dict": entries})
            files = inputs.checked_files(settings, first)
        method = choose_method(settings)
        options = sampler_options(settings, method.sampler)
        parts = fingerprint(settings, files), record(first, RUN_RECORD)["fingerprint"], seeds, first.log_bayes_factor
        with Store(settings, hashlib.sha256(json.dumps(portable(parts)).encode()).hexdigest()) as store:
            if store.result_file.resolve().with_suffix("") == source.resolve().with_suffix(""):
                raise InputError(f"The new result would replace {source}. Choose another --outdir or --label.")
            if (result := store.finished()) is not None:
                logger.info("This reweighting has already finished.")
                return Outcome.of(result, store.result_file, reused=True)
            of_data = _data_settings(first, source, settings)
            data = DataJob(of_data, inputs.checked_files(of_data, first), seeds["generation_seed"])
            problem = build_problem(settings, files, seeds["generation_seed"], data)
            _require_same_data(first, source, problem)
            asked = precessing_spins or changes.keys() & inputs.PRIOR_OPTIONS
            if not (asked or weights.same_prior(first, problem.priors)):
                warn(f"The prior in {settings.args.prior_file} is not the first run's any more. It is used as it is.")
            rows = settings.sampler_kwargs.get("nsamples") if "sampler_kwargs" in changes else None
            entry = {"format_version": _FORMAT_VERSION, "data_options": json.dumps(portable(vars(of_data.args)))}
            resample = partial(sample, method=method, options=options)

            def sampling(problem: Problem, settings: Settings, seed: int, folder: Path) -> Result:
                again = partial(resample, problem, settings, seed=seed, folder=folder)
                result = _reweight_or_sample(first, problem, again, rows, seed, settings.args.request_cpus, entry)
                result.label = settings.args.label
                return result

            def additions(result: Result) -> dict[str, Any]:
                return {"given": _given(first, result), "reweighting": entry}

            result = analyse(problem, settings, sampling, store, seeds, found, additions)
    return Outcome.of(result, store.result_file, reused=False)


def _data_settings(first: Result, source: Path, settings: Settings) -> Settings:
    """The first run's options. Its prior, whose file may have gone, matters only if the injection was drawn from it."""
    before = inputs.stored_settings(first, source, of_data=True)
    if before.args.injection and not (before.args.injection_file or before.args.injection_dict):
        return before
    return before.with_values(**{name: getattr(settings.args, name) for name in inputs.PRIOR_OPTIONS})


def _require_same_data(first: Result, source: Path, problem: Problem) -> None:
    ln_noise = 0.0
    for ifo in problem.interferometers:
        strain_f, psd_f = (
            x[ifo.frequency_mask] for x in (ifo.frequency_domain_strain, ifo.power_spectral_density_array)
        )
        ln_noise -= noise_weighted_inner_product(strain_f, strain_f, psd_f, ifo.duration).real / 2
    if not abs(ln_noise - first.log_noise_evidence) < _SAME_DATA:
        raise InputError(
            f"The strain, the PSDs or the injection are no longer those of {source}: the noise's ln L is "
            f"{ln_noise:.3f}, and was {first.log_noise_evidence:.3f}. Restore the files, or `run` the ini again."
        )


def _reweight_or_sample(
    first: Result, problem: Problem, again: Any, rows: int | None, seed: int, workers: int, entry: dict[str, Any]
) -> Result:
    """The new result. `entry` is given the efficiency, the change in ln B, and any reason for sampling `again`."""
    rng, efficiency = np.random.default_rng([seed, len(first.posterior)]), math.nan
    if (reason := weights.obstacle(first, problem.priors)) is None:
        with progress.step("Computing the new likelihood"):
            weighted = weights.weigh(first, problem, rng, workers)
        efficiency = weighted.efficiency
        reason = weights.shortfall(weighted, rows or min(_FEWEST_ROWS, len(first.posterior) // 2))
    if reason is None:
        result, (change, error) = weights.reweighted(first, problem, weighted, rng), weighted.ln_ratio
    else:
        report(Finding(Grade.NOTICE, f"The posterior was sampled again, because {reason}."))
        result = again()
        change = result.log_bayes_factor - first.log_bayes_factor
        error = math.hypot(result.log_evidence_err, first.log_evidence_err)
    entry.update(efficiency=efficiency, ln_bayes_factor_change=change, error=error, sampled_again=reason is not None)
    entry["first_model"] = stored([verdict.model_name(first)])
    return result


def _given(first: Result, result: Result) -> dict[str, str]:
    """What `event` added to the first result, less its warnings of physics that the new one has."""
    given = dict(record(first, RUN_RECORD, "given"))
    physics = "lambda_1" in result.posterior, *verdict.physics(result)
    warnings = [text for text in texts(from_record(given), Grade.WARNING) if still_holds(text, *physics)]
    return {key: text for key, text in (given | {"warnings": stored(warnings)}).items() if text}
