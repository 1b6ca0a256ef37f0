"""Run every check that the ini allows, and go on after an error wherever that is possible."""

import difflib
import logging
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from bilby_pipe.parser import create_parser

from bilby_phenomx._core.files import CONFIGS
from bilby_phenomx._core.messages import ini_key
from bilby_phenomx.analysis.check import dry_run as rehearsal
from bilby_phenomx.analysis.check import fast_path, method_rules, workflow_rules
from bilby_phenomx.analysis.check.dry_run import changed
from bilby_phenomx.analysis.check.findings import Finding, Level, error, note, warning
from bilby_phenomx.analysis.check.names import SOURCE_MODEL, our_likelihood
from bilby_phenomx.analysis.ini import preflight
from bilby_phenomx.analysis.ini.paths import PATH_DICTS, SINGLE_FILES, Files, find_files
from bilby_phenomx.analysis.ini.settings import Settings, read_ini_entries, read_settings
from bilby_phenomx.analysis.ini.stock_differences import list_repairs
from bilby_phenomx.analysis.problem.build import Problem, check_priors
from bilby_phenomx.analysis.problem.data_job import Generation
from bilby_phenomx.analysis.problem.prior_checks import ALIGNED_SPINS, PrecessingPriorError
from bilby_phenomx.analysis.run import collected_warnings
from bilby_phenomx.errors import PhenomXError
from bilby_phenomx.source import binary_black_hole

_FILE_OPTIONS = (*SINGLE_FILES, *PATH_DICTS)


def check_ini(ini: str | os.PathLike[str], overrides: Sequence[str] = ()) -> list[Finding]:
    """Judge an ini, overridden by bilby_pipe's command-line options. Errors come first, and the fast path last."""
    found: list[Finding] = []
    with _muted(), collected_warnings() as logged, _noting(found):
        _review(_read(ini, overrides, found), found)
    said = {" ".join(finding.message.split()) for finding in found}
    found += [warning(finding.text) for finding in logged if finding.text not in said]
    unique = {finding.message: finding for finding in found}
    return sorted(unique.values(), key=lambda finding: list(Level).index(finding.level))


def _review(settings: Settings, found: list[Finding]) -> None:
    sound = all([_passes(found, check, settings) for check in preflight.COMMON_CHECKS])  # noqa: C419  (all must run)
    if settings.args.detectors is None:
        return
    for rule in (*method_rules.RULES, *workflow_rules.RULES):
        with _noting(found):
            found.extend(rule(settings))
    usable, files = _find_files(settings, found)
    with _noting(found):
        found.extend(error(_with_key(message, files)) for message in list_repairs(usable, files))
    # From here on a step would mostly repeat an earlier error, so it waits until that is mended.
    sound = sound and usable is settings and _passes(found, preflight.check_strain_sources, settings, files)
    sound = sound and not any(finding.level is Level.ERROR for finding in method_rules.source_model(settings))

    problem = None
    with _noting(found):
        first = rehearsal.first_analysis(usable, files)
        if _has_good_priors(*first, found, strict=sound) and sound:
            problem = _rehearse(*first, found)
    try:
        preflight.check_supported(settings)
    except PhenomXError as refusal:
        if error(str(refusal)) not in found:
            found.append(note(f"`bilby_phenomx run` would refuse this ini. {refusal}"))
    with _noting(found):
        found.append(fast_path.advice(settings, problem))


def _read(ini: str | os.PathLike[str], overrides: Sequence[str], found: list[Finding]) -> Settings:
    """Report every misspelt key, and go on as if it were spelt rightly."""
    if not Path(ini).is_file():
        return read_settings(ini, overrides)
    entries = {key: f"[{', '.join(x)}]" if isinstance(x, list) else x for key, x in read_ini_entries(ini).items()}
    known = {ini_key(action.dest).lower(): ini_key(action.dest) for action in create_parser(top_level=True)._actions}
    if not (unknown := [key for key in entries if key not in known.values()]):
        return read_settings(ini, overrides)
    for key in unknown:
        value, close = entries.pop(key), difflib.get_close_matches(key.lower(), known, n=1)
        message = f"Unknown option {key}, which bilby_pipe would ignore."
        if not close:
            found.append(error(f"{message} `bilby_pipe --help` lists the options.", {key: None}))
            continue
        meant = known[close[0]]
        found.append(error(f"{message} Did you mean {meant}?", {key: None, meant: value}))
        if difflib.SequenceMatcher(a=key.lower(), b=close[0]).ratio() > 0.8:
            entries.setdefault(meant, value)
    with tempfile.TemporaryDirectory() as folder:
        corrected = Path(folder, Path(ini).name)
        corrected.write_text("".join(f"{key} = {value}\n" for key, value in entries.items()), encoding="utf-8")
        try:
            return changed(read_settings(corrected, overrides), ini=str(Path(ini).absolute()))
        except PhenomXError as fault:
            raise type(fault)(str(fault).replace(str(corrected), str(ini))) from fault


def _find_files(settings: Settings, found: list[Finding]) -> tuple[Settings, Files]:
    """Look for each option's files in turn, and return the settings without the options that failed."""
    lost: dict[str, None] = {}
    for option in _FILE_OPTIONS:
        try:
            find_files(changed(settings, **dict.fromkeys(set(_FILE_OPTIONS) - {option})))
        except PhenomXError as fault:
            found.append(error(str(fault)))
            lost[option] = None
    usable = changed(settings, **lost) if lost else settings
    return usable, find_files(usable)


def _with_key(message: str, files: Files) -> str:
    """Start a message about a file with the option that names the file."""
    keys = {path: ini_key(option) for option, path in files.single.items()}
    keys |= dict.fromkeys(files.psd.values(), "psd-dict")
    keys |= dict.fromkeys(files.envelope.values(), "spline-calibration-envelope-dict")
    return next((f"{key}: {message}" for path, key in keys.items() if path in message), message)


def _has_good_priors(settings: Settings, files: Files, found: list[Finding], strict: bool) -> bool:
    """Unless `strict`, only precession is reported, which no other error can be the cause of."""
    args = settings.args
    where = "prior-dict" if args.prior_file is None else f"prior-file = {args.prior_file}"
    if args.prior_file is None and args.prior_dict is None:
        return False
    try:
        check_priors(Generation(settings, files, rehearsal.SEED))
    except PrecessingPriorError as fault:
        message = f"{where} lets the spins precess, but bilby_phenomx has aligned spins."
        if args.prior_file is not None and (CONFIGS / f"aligned_{args.duration:g}s.prior").is_file():
            message += f" `bilby_phenomx init aligned_{args.duration:g}s` writes a whole aligned-spin prior."
        found.append(Finding(Level.ERROR, message, {**dict.fromkeys(fault.names), **ALIGNED_SPINS}, "the prior"))
        return False
    except PhenomXError as fault:
        if strict:
            found.append(error(f"{where}: {fault}" if "prior" in str(fault) else str(fault)))
        return False
    return True


def _rehearse(settings: Settings, files: Files, found: list[Finding]) -> Problem:
    problem = rehearsal.offline_problem(settings, files)
    if remote := rehearsal.remote_detectors(settings, files):
        found.append(note(f"The strain was not checked, since that of {', '.join(remote)} is yet to be fetched."))
    # `Problem` has our model in place of LALSuite's IMRPhenomXAS, whose options bilby_pipe would not put to ours.
    swapped = problem.waveform_generator.frequency_domain_source_model is binary_black_hole
    if not swapped or settings.args.frequency_domain_source_model == SOURCE_MODEL:
        rehearsal.try_waveform(problem)
    found.extend(method_rules.boundaries(settings, problem.priors))
    if (name := our_likelihood(settings)) is not None:
        try:
            rehearsal.try_likelihood(problem, settings, name)
        except PhenomXError as fault:
            found.append(error(f"likelihood-type = {settings.args.likelihood_type}: {fault}"))
    return problem


def _passes(found: list[Finding], check: Callable[..., None], *args: object) -> bool:
    before = len(found)
    with _noting(found):
        check(*args)
    return len(found) == before


@contextmanager
def _noting(found: list[Finding]) -> Iterator[None]:
    try:
        yield
    except PhenomXError as fault:
        found.append(error(str(fault)))


@contextmanager
def _muted() -> Iterator[None]:
    """Our warnings become findings, so they are not logged as well."""
    logger = logging.getLogger("bilby.phenomx")
    before, logger.propagate = logger.propagate, False
    try:
        yield
    finally:
        logger.propagate = before
