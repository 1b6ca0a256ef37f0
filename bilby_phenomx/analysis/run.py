"""One ini to one result."""

import hashlib
import json
import logging
import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from bilby.core.result import Result
from threadpoolctl import threadpool_limits

from bilby_phenomx import __version__
from bilby_phenomx._core import progress
from bilby_phenomx._core.findings import Finding, Grade, collecting, report, warn
from bilby_phenomx._core.seeding import seeded
from bilby_phenomx._records import verdict
from bilby_phenomx._records.stored_findings import stored, to_record
from bilby_phenomx._records.verdict import RUN_RECORD
from bilby_phenomx.analysis.inference.coherence import coherence_record, one_detector
from bilby_phenomx.analysis.inference.likelihoods import check_likelihood_options
from bilby_phenomx.analysis.inference.sampling import sample
from bilby_phenomx.analysis.ini.method import choose_method
from bilby_phenomx.analysis.ini.preflight import check_settings
from bilby_phenomx.analysis.ini.sampler_options import sampler_options
from bilby_phenomx.analysis.ini.settings import Settings, read_settings
from bilby_phenomx.analysis.output.fingerprint import fingerprint
from bilby_phenomx.analysis.output.outcome import Catalogue, Outcome
from bilby_phenomx.analysis.output.store import Store
from bilby_phenomx.analysis.problem.build import Problem, build_problem
from bilby_phenomx.conversion import generate_all_parameters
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
        For an input that is wrong or cannot be honoured, and if another run is writing the same result.
    AccuracyError
        If the likelihood cannot meet its tolerance.
    """
    given = _given(catalogue, warnings, notices)
    # request-cpus sets the parallelism; threads in BLAS would only burn time.
    with collecting() as found, seeded(None), threadpool_limits(1), progress.step("Setting up"):
        settings = read_settings(ini, overrides)
        files = check_settings(settings)
        method = choose_method(settings)
        options = sampler_options(settings, method.sampler)
        check_likelihood_options(settings)
        tests_coherence = settings.args.coherence_test and len(settings.detectors) > 1
        if settings.args.coherence_test and not tests_coherence:
            report(Finding(Grade.NOTICE, "coherence-test has no effect with one detector."))
        sampling = partial(sample, method=method, options=options)

        with Store(settings, fingerprint(settings, files)) as store:
            problem, result = None, store.finished()
            if reused := result is not None:
                logger.info("This analysis has already finished.")
            if result is None:
                seeds = store.seeds()
                problem = build_problem(settings, files, seeds["generation_seed"])
                result = analyse(problem, settings, sampling, store, seeds, found, lambda _: {"given": given})
            elif given and given != result.meta_data[RUN_RECORD].get("given"):
                result.meta_data[RUN_RECORD]["given"] = given
                store.save(result)
            if tests_coherence and verdict.coherence(result) is None:
                store.lock()
                problem = problem or build_problem(settings, files, seeds_of(result)["generation_seed"])
                _test_coherence(result, problem, settings, sampling, store)
    outcome = Outcome.of(result, store.result_file, reused)
    if not outcome.trusted:
        logger.error("Do not trust %s: it has failed a check.", outcome.result_file)
    return outcome


def analyse(
    problem: Problem,
    settings: Settings,
    sampling: Callable[..., Result],
    store: Store,
    seeds: dict[str, int],
    earlier: Sequence[Finding],
    additions: Callable[[Result], dict[str, Any]] = lambda _: {"given": {}},
) -> Result:
    """Sample, judge and save. `earlier` holds the findings about the inputs, and `additions` extends the record."""
    with collecting() as found:
        store.begin(seeds)
        result = sampling(problem, settings, seed=seeds["sampling_seed"], folder=store.checkpoints)
        for warning in bound_warnings(result.posterior, problem.priors):
            warn(warning)
        if problem.injection is not None:
            # Without the likelihood, whose model need not be able to make the injection.
            result.injection_parameters = generate_all_parameters(dict(problem.injection))
        result.meta_data["command_line_args"] = vars(settings.args) | {"sampler": result.sampler}
        result.meta_data.pop(RUN_RECORD, None)  # a reweighted result comes with the first run's
        report(*verdict.measured_findings(result))
    header = {"format_version": _RECORD_VERSION, "version": __version__, "fingerprint": store.fingerprint}
    header["folder"] = json.dumps(os.getcwd())  # from which the ini's paths are taken; JSON keeps it ASCII
    result.meta_data[RUN_RECORD] = header | seeds | to_record([*earlier, *found]) | additions(result)
    with progress.step("Writing the result"):
        store.save(result)
    return result


def _test_coherence(
    result: Result, problem: Problem, settings: Settings, sampling: Callable[..., Result], store: Store
) -> None:
    """Analyse each detector alone, each as a run that resumes by itself, and add the Bayes factor to `result`."""
    seeds, alone = seeds_of(result), {}
    for name in (ifo.name for ifo in problem.interferometers):
        label, outdir = f"{settings.args.label}_{name}", str(store.outdir / "coherence")
        own = settings.with_values(detectors=[name], label=label, outdir=outdir, coherence_test=False)
        digest = hashlib.sha256(json.dumps([store.fingerprint, name, seeds]).encode()).hexdigest()
        logger.info("Coherence test: %s alone.", name)
        with Store(own, digest) as part:
            alone[name] = part.finished() or analyse(one_detector(problem, name), own, sampling, part, seeds, ())
    result.meta_data[RUN_RECORD]["coherence"] = coherence_record(result, alone)
    result.meta_data["command_line_args"]["coherence_test"] = True
    store.save(result)


def seeds_of(result: Result) -> dict[str, int]:
    return {name: int(result.meta_data[RUN_RECORD][name]) for name in ("generation_seed", "sampling_seed")}


def _given(catalogue: Catalogue | None, warnings: Sequence[str], notices: Sequence[str]) -> dict[str, str]:
    """The caller's additions as text, which every file format gives back unchanged."""
    given = {"warnings": stored(warnings), "notices": stored(notices)}
    if catalogue is not None:
        values = {name: [float(value) for value in triple] for name, triple in catalogue.values.items()}
        given["catalogue"] = json.dumps({"name": catalogue.name, "values": values})
    return {key: text for key, text in given.items() if text}
