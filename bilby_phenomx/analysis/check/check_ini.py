"""Run every check that the ini allows, and go on after an error wherever that is possible."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from bilby_phenomx._core.files import CONFIGS
from bilby_phenomx._core.findings import Grade, collecting, logger
from bilby_phenomx._core.messages import closest, ini_key, suggestion
from bilby_phenomx._records.provenance import provenance_of
from bilby_phenomx.analysis.check import dry_run, fast_path, method_rules, workflow_rules
from bilby_phenomx.analysis.check.findings import IniFinding, error, note
from bilby_phenomx.analysis.ini import preflight
from bilby_phenomx.analysis.ini.method import our_likelihood, own_approximant
from bilby_phenomx.analysis.ini.options import RETIRED_KEYS
from bilby_phenomx.analysis.ini.paths import PATH_DICTS, SINGLE_FILES, Files, find_files
from bilby_phenomx.analysis.ini.settings import Settings, known_options, parse_settings, read_ini_entries
from bilby_phenomx.analysis.ini.stock_differences import list_repairs
from bilby_phenomx.analysis.problem.build import Problem, check_priors
from bilby_phenomx.analysis.problem.data_job import DataJob
from bilby_phenomx.analysis.problem.prior_checks import ALIGNED_SPINS, PrecessingPriorError
from bilby_phenomx.errors import PhenomXError

_FILE_OPTIONS = (*SINGLE_FILES, *PATH_DICTS)
_SURE_MATCH = 0.8  # the similarity above which a misspelt key is checked as the option that it resembles


def check_ini(ini: str | os.PathLike[str], overrides: Sequence[str] = ()) -> list[IniFinding]:
    """Judge an ini, overridden by bilby_pipe's command-line options. Errors come first, and the fast path last."""
    found: list[IniFinding] = []
    was_disabled, logger.disabled = logger.disabled, True  # the findings are returned, so they are not logged too
    try:
        with collecting() as reported, _noting(found):
            _review(_read(ini, overrides, found), found)
    finally:
        logger.disabled = was_disabled
    others = [IniFinding(each.grade, each.text) for each in reported if not any(each.text in f.text for f in found)]
    unique = {finding.text: finding for finding in (*others, *found)}
    return sorted(unique.values(), key=lambda finding: list(Grade).index(finding.grade))


def _review(settings: Settings, found: list[IniFinding]) -> None:
    # After an error in these, in the model or in the files, the dry run would mostly repeat it, and so is left out.
    sound = all([_passes(found, check, settings) for check in preflight.COMMON_CHECKS])  # noqa: C419  (all must run)
    if settings.args.detectors is None:
        return
    for rule in (*method_rules.RULES, *workflow_rules.RULES):
        passed = _passes(found, rule, settings)
        sound = sound and (passed or rule is not method_rules.source_model)
    usable, files = _find_files(settings, found)
    with _noting(found):
        found.extend(error(_with_key(message, files)) for message in list_repairs(usable, files))
    sound = sound and usable is settings and _passes(found, preflight.check_strain_sources, settings, files)

    problem = None
    with _noting(found):
        first = dry_run.first_analysis(usable, files)
        if _has_good_priors(*first, found, strict=sound) and sound:
            problem = _dry_run(*first, found)
    try:
        preflight.check_supported(settings)
    except PhenomXError as refusal:
        if error(str(refusal)) not in found:
            found.append(note(f"`bilby_phenomx run` would refuse this ini. {refusal}"))
    with _noting(found):
        found.append(fast_path.advice(settings, problem))


def _read(ini: str | os.PathLike[str], overrides: Sequence[str], found: list[IniFinding]) -> Settings:
    """Report every misspelt key, and go on as if it were spelt rightly."""
    entries, known = read_ini_entries(ini), known_options()
    for key in [key for key in entries if key not in known and key not in RETIRED_KEYS]:
        value, message = entries.pop(key), f"Unknown option {key}, which bilby_pipe would ignore."
        if (meant := closest(key, known)) is None:
            found.append(error(f"{message} `bilby_pipe --help` lists the options.", {key: None}))
            continue
        text = f"[{', '.join(value)}]" if isinstance(value, list) else value
        found.append(error(message + suggestion(key, known), {key: None, meant: text}))
        if closest(key, known, _SURE_MATCH):
            entries.setdefault(meant, value)
    return parse_settings(entries, ini, overrides)


def _find_files(settings: Settings, found: list[IniFinding]) -> tuple[Settings, Files]:
    """Look for each option's files in turn, and return the settings without the options that failed."""
    usable = settings
    for option in _FILE_OPTIONS:
        try:
            find_files(settings.with_values(**dict.fromkeys(set(_FILE_OPTIONS) - {option})))
        except PhenomXError as fault:
            found.append(error(str(fault)))
            usable = usable.with_values(**{option: None})
    return usable, find_files(usable)


def _with_key(message: str, files: Files) -> str:
    """Start a message about a file with the option that names the file."""
    keys = {path: ini_key(option) for option, path in files.single.items()}
    keys |= dict.fromkeys(files.psd.values(), "psd-dict")
    keys |= dict.fromkeys(files.envelope.values(), "spline-calibration-envelope-dict")
    return next((f"{key}: {message}" for path, key in keys.items() if path in message), message)


def _has_good_priors(settings: Settings, files: Files, found: list[IniFinding], strict: bool) -> bool:
    """Unless `strict`, only precession is reported, which no other error can be the cause of."""
    args = settings.args
    where = "prior-dict" if args.prior_file is None else f"prior-file = {args.prior_file}"
    if args.prior_file is None and args.prior_dict is None:
        return False
    try:
        check_priors(DataJob(settings, files, dry_run.SEED))
    except PrecessingPriorError as fault:
        message = (
            f"{where} lets the spins precess, but the model has aligned spins. LALSuite's IMRPhenomXPHM takes any."
        )
        if args.prior_file is not None and (CONFIGS / f"aligned_{args.duration:g}s.prior").is_file():
            message += f" `bilby_phenomx init aligned_{args.duration:g}s` writes a whole aligned-spin prior."
        found.append(IniFinding(Grade.FAILURE, message, {**dict.fromkeys(fault.names), **ALIGNED_SPINS}, "the prior"))
        return False
    except PhenomXError as fault:
        if strict:
            found.append(error(f"{where}: {fault}" if "prior" in str(fault) else str(fault)))
        return False
    return True


def _dry_run(settings: Settings, files: Files, found: list[IniFinding]) -> Problem:
    problem = dry_run.offline_problem(settings, files)
    if remote := dry_run.remote_detectors(settings, files):
        found.append(note(f"The strain was not checked, since that of {', '.join(remote)} is yet to be fetched."))
    # Where `Problem` has our model in place of LALSuite's, bilby_pipe would not put the ini's options to ours.
    generator = problem.waveform_generator
    ours = provenance_of(generator.frequency_domain_source_model, generator.waveform_arguments)
    if ours is None or own_approximant(settings):
        dry_run.try_waveform(problem)
    found.extend(method_rules.boundaries(settings, problem.priors))
    found.extend(workflow_rules.signal_duration(settings, problem.priors))
    found.extend(workflow_rules.corner_plot(settings, problem.priors))
    if (name := our_likelihood(settings)) is not None:
        try:
            dry_run.try_likelihood(problem, settings, name)
        except PhenomXError as fault:
            found.append(error(f"likelihood-type = {settings.args.likelihood_type}: {fault}"))
    return problem


def _passes(found: list[IniFinding], check: Callable[..., Iterable[IniFinding] | None], *args: object) -> bool:
    """Record what `check` yields or raises, and return whether there was no error among that."""
    before = len(found)
    with _noting(found):
        found.extend(check(*args) or ())
    return all(finding.grade is not Grade.FAILURE for finding in found[before:])


@contextmanager
def _noting(found: list[IniFinding]) -> Iterator[None]:
    """Record an error that the block raises, and carry on after the block."""
    try:
        yield
    except PhenomXError as fault:
        found.append(error(str(fault)))
