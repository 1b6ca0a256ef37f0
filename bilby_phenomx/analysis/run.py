"""One ini to one result."""

import json
import logging
import os
from collections.abc import Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from bilby_phenomx import __version__
from bilby_phenomx._core.findings import collecting, report, warn
from bilby_phenomx._records import verdict
from bilby_phenomx._records.stored_findings import stored, to_record
from bilby_phenomx.analysis.inference.likelihoods import check_likelihood_options
from bilby_phenomx.analysis.inference.sampling import sample
from bilby_phenomx.analysis.ini.method import choose_method
from bilby_phenomx.analysis.ini.preflight import check_settings
from bilby_phenomx.analysis.ini.sampler_options import sampler_options
from bilby_phenomx.analysis.ini.settings import read_settings
from bilby_phenomx.analysis.output.fingerprint import fingerprint
from bilby_phenomx.analysis.output.outcome import Catalogue, Outcome
from bilby_phenomx.analysis.output.store import Store
from bilby_phenomx.analysis.problem.build import build_problem
from bilby_phenomx.conversion import generate_all_bbh_parameters
from bilby_phenomx.likelihood.prior_edges import bound_warnings

logger = logging.getLogger("bilby.phenomx")

_RECORD_VERSION = 1


def run_ini(
    ini: str | os.PathLike[str],
    overrides: Sequence[str] = (),
    *,
    catalogue: Catalogue | None = None,
    warnings: Sequence[str] = (),
    notices: Sequence[str] = (),
) -> Outcome:
    """Analyse a bilby_pipe ini as `bilby_phenomx run` does, and save the result. Nothing is drawn or printed.

    Parameters
    ----------
    ini : path
    overrides : sequence of str
        bilby_pipe's command-line options, such as `["--outdir", "here", "--duration", "8"]`.
    catalogue : Catalogue, optional
        Published values to show beside the result.
    warnings, notices : sequence of str
        The caller's own findings. They and the catalogue are stored in the result, in place of any earlier ones.

    Raises
    ------
    InputError
        For an input that is wrong or cannot be honoured.
    AccuracyError
        If the likelihood cannot meet its tolerance.
    """
    given = _given(catalogue, warnings, notices)
    with collecting() as found, threadpool_limits(1):  # request-cpus sets the parallelism
        settings = read_settings(ini, overrides)
        files = check_settings(settings)
        method = choose_method(settings)
        options = sampler_options(settings, method.sampler)
        check_likelihood_options(settings)
        digest = fingerprint(settings, files)
        store = Store(settings, digest)
        if (result := store.finished()) is not None:
            logger.info("This analysis has already finished.")
            if given and given != result.meta_data[verdict.RUN_RECORD].get("given"):
                result.meta_data[verdict.RUN_RECORD]["given"] = given
                store.save(result)
            return _announced(Outcome.of(result, store.result_file, reused=True))

        seeds = store.seeds()
        problem = build_problem(settings, files, seeds["generation_seed"])
        store.begin(seeds)
        result = sample(problem, settings, method, options, seeds["sampling_seed"], store.checkpoints)
        for warning in bound_warnings(result.posterior, problem.priors):
            warn(warning)
        if problem.injection is not None:
            # Without the likelihood, whose model need not be able to make the injection.
            result.injection_parameters = generate_all_bbh_parameters(dict(problem.injection))
        result.meta_data["command_line_args"] = vars(settings.args) | {"sampler": result.sampler}
        report(*verdict.findings_of(verdict.checks(result)))
    record = {"format_version": _RECORD_VERSION, "version": __version__, "fingerprint": digest, "given": given}
    result.meta_data[verdict.RUN_RECORD] = record | seeds | to_record(found)
    store.save(result)
    return _announced(Outcome.of(result, store.result_file, reused=False))


def _given(catalogue: Catalogue | None, warnings: Sequence[str], notices: Sequence[str]) -> dict[str, Any]:
    """The caller's additions as text, which every file format gives back unchanged."""
    given = {"warnings": stored(warnings), "notices": stored(notices)}
    if catalogue is not None:
        values = {name: [float(value) for value in triple] for name, triple in catalogue.values.items()}
        given["catalogue"] = json.dumps({"name": catalogue.name, "values": values})
    return {key: text for key, text in given.items() if text}


def _announced(outcome: Outcome) -> Outcome:
    if not outcome.trusted:
        logger.error("Do not trust %s: it has failed a check.", outcome.result_file)
    return outcome
