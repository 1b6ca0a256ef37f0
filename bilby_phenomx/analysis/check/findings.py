"""Findings about an ini, with the lines that mend it."""

from dataclasses import dataclass, field

from bilby_phenomx._core.findings import Finding, Grade

Lines = dict[str, str | None]  # by key: the new value, or None for a line to remove


@dataclass(frozen=True)
class IniFinding(Finding):
    lines: Lines = field(default_factory=dict, hash=False)
    file: str | None = None  # which holds the lines, unless that is the ini


def error(text: str, lines: Lines | None = None) -> IniFinding:
    """bilby_pipe would fail, or do something other than the ini says."""
    return IniFinding(Grade.FAILURE, text, lines or {})


def warning(text: str, lines: Lines | None = None) -> IniFinding:
    """It may, depending on how and where it is started."""
    return IniFinding(Grade.WARNING, text, lines or {})


def note(text: str, lines: Lines | None = None) -> IniFinding:
    return IniFinding(Grade.NOTICE, text, lines or {})
