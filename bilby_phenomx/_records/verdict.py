"""What the records in a result say of it. The terminal, the exit status and the report all take their verdict here."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

RUN_RECORD = "phenomx_run"  # the entry of `run` in `result.meta_data`
FAILURE, WARNING, NOTICE, PASSED, NOT_RUN = "failure", "warning", "notice", "passed", "not run"

_NEWEST_FORMAT = 1
_ESCAPED = re.compile(r"\\(x[0-9a-f]{2}|u[0-9a-f]{4}|U000[0-9a-f]{5})")
_FEWEST_SAMPLES = 100  # fewer cannot place a 5% quantile
_NEEDS_OUR_LIKELIHOOD = "Only bilby_phenomx's likelihoods make this check."


@dataclass(frozen=True)
class Check:
    """A failure forbids trusting the result, a warning asks for a decision, and a notice asks for nothing."""

    name: str
    summary: str  # what was measured, or why nothing was
    failures: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    was_run: bool = True

    @property
    def grade(self) -> str:
        found = ((FAILURE, self.failures), (WARNING, self.warnings), (NOTICE, self.notices), (PASSED, self.was_run))
        return next((grade for grade, present in found if present), NOT_RUN)


def checks(result: Any) -> list[Check]:
    """Every check, for a result of any origin. Those that left no record are marked as not run."""
    found = [
        _data(result, "noise", "The PSD describes the strain"),
        _data(result, "residual", "The residual is like noise"),
        _convergence(result),
        _accuracy(result),
        _sample_size(result),
    ]
    return [*found, _inputs(result, found)]


def sentences(found: Sequence[Check], kind: str) -> tuple[str, ...]:
    """All the "failures", "warnings" or "notices", each once."""
    return tuple(dict.fromkeys(sentence for check in found for sentence in getattr(check, kind)))


def record(result: Any, *path: str) -> Mapping[str, Any]:
    """An entry of the meta data. It is empty if it is absent, or of a format that only a later version can read."""
    entry: Any = result.meta_data or {}
    for key in path:
        entry = entry.get(key)
        if not isinstance(entry, Mapping) or entry.get("format_version", 0) > _NEWEST_FORMAT:
            return {}
    return entry


def stored(sentences: Iterable[str]) -> str:
    """One a line, and in ASCII with Python's escapes: pesummary cannot write a result that holds other letters."""
    text = "\n".join(dict.fromkeys(" ".join(sentence.split()) for sentence in sentences))
    return _ESCAPED.sub(lambda match: "\\x5c" + match[0][1:], text).encode("ascii", "backslashreplace").decode()


def _lines(entry: Mapping[str, Any], key: str) -> tuple[str, ...]:
    text = _ESCAPED.sub(lambda match: chr(int(match[0][2:], 16)), str(entry.get(key) or ""))
    return tuple(text.splitlines())


def _not_run(name: str, reason: str, result: Any, *path: str) -> Check:
    parent = record(result, *path[:-1])
    if parent.get(path[-1]) and not record(result, *path):
        reason = "Its record is from a later version of bilby_phenomx. Upgrade to read it."
    return Check(name, reason, was_run=False)


def _data(result: Any, stage: str, name: str) -> Check:
    path = ("likelihood", "data_checks")
    if entry := record(result, *path, stage):
        failures, warnings, notices = (_lines(entry, key) for key in ("failures", "warnings", "notices"))
        return Check(name, entry["summary"], failures, warnings, notices)
    reason = _NEEDS_OUR_LIKELIHOOD
    if record(result, *path):
        reason = "It needs the sampler phenomx, or bilby_phenomx's generation function."
    return _not_run(name, reason, result, *path)


def _convergence(result: Any) -> Check:
    name = "The sampler converged"
    if not (entry := record(result, "phenomx")):
        return _not_run(name, "Only the sampler phenomx is judged.", result, "phenomx")
    summary = f"{entry['effective_samples']:,.0f} effective samples from {entry['likelihood_calls']:,} calls."
    if entry["handed_over"]:
        summary += f" dynesty took over, because {entry['hand_over_reason']}."
    failure = f"The sampler did not converge: {entry['faults']}. Raise max_calls or nlive in sampler-kwargs."
    if entry["converged"] and not record(result, RUN_RECORD) and str(result.label).endswith(("_merge", "_combined")):
        reason = "A merged result keeps only its first job's record, which passed. Report on the other jobs' files."
        return Check(name, reason, was_run=False)
    return Check(name, summary, () if entry["converged"] else (failure,))


def _accuracy(result: Any) -> Check:
    name, path = "The binned likelihood is accurate", ("likelihood", "accuracy")
    if not (entry := record(result, *path)):
        return _not_run(name, _NEEDS_OUR_LIKELIHOOD, result, *path)
    summary = f"The error in ln L is {entry['rms_error']:.2g} rms, and the tolerance {entry['tolerance']:g}."
    if entry["measured_on"] != "posterior":
        return Check(name, f"It was not measured on the posterior. On test binaries: {summary}", was_run=False)
    reweighted = bool(result.meta_data.get("reweighted_to_exact") or record(result, "phenomx"))
    if reweighted:
        summary += " The samples are reweighted to the exact likelihood."
    if not entry["efficient"]:
        failure = (
            f"Reweighting to the exact likelihood has an efficiency of only {entry['efficiency']:.1%}. "
            "Lower the tolerance in extra-likelihood-kwargs."
        )
        return Check(name, summary, (failure,))
    warning = "The binning error exceeds its tolerance. bilby_phenomx.likelihood.reweight_to_exact removes it."
    return Check(name, summary, (), () if reweighted or entry["within_tolerance"] else (warning,))


def _sample_size(result: Any) -> Check:
    size = len(result.posterior)
    failure = f"There are only {size} samples. Ask for more in sampler-kwargs."
    return Check("There are enough samples", f"{size:,} samples.", (failure,) if size < _FEWEST_SAMPLES else ())


def _inputs(result: Any, others: Sequence[Check]) -> Check:
    """Whatever else `run` and its caller had to say."""
    name = "The inputs and the prior's bounds"
    if not (entry := record(result, RUN_RECORD)):
        return _not_run(name, "Only bilby_phenomx's own commands check these.", result, RUN_RECORD)

    def rest(kind: str) -> tuple[str, ...]:
        said = (*_lines(entry.get("given", {}), kind), *_lines(entry, kind))
        return tuple(sentence for sentence in dict.fromkeys(said) if sentence not in sentences(others, kind))

    summary = "The options, files and priors were checked, and the posterior compared with the prior's bounds."
    return Check(name, summary, rest("failures"), rest("warnings"), rest("notices"))
