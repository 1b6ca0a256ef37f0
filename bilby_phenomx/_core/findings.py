"""Findings: what a user must be told about an analysis, as data that reach the result whatever is logged.

A check that can return its findings does so. Code that bilby or bilby_pipe calls cannot, and uses `report`, which
hands a finding to every caller that is `collecting`. The log only shows a copy.
"""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum

logger = logging.getLogger("bilby.phenomx")


class Grade(StrEnum):
    FAILURE = "failure"  # the result must not be trusted
    WARNING = "warning"  # the user has something to decide
    NOTICE = "notice"  # nothing needs to be done


@dataclass(frozen=True)
class Finding:
    grade: Grade
    text: str  # whole sentences: the cause, the value and the remedy


_LOG_LEVELS = {Grade.FAILURE: logging.ERROR, Grade.WARNING: logging.WARNING, Grade.NOTICE: logging.INFO}
# For the whole process, and not a context variable, so that worker threads' findings arrive too.
_collectors: dict[int, list[Finding]] = {}


def report(*findings: Finding) -> None:
    """Pass findings to every collector, and log those that none has yet."""
    for finding in findings:
        collectors = list(_collectors.values())
        lacking = [found for found in collectors if finding not in found]
        for found in lacking:
            found.append(finding)
        if len(lacking) == len(collectors):
            logger.log(_LOG_LEVELS[finding.grade], finding.text)


def warn(text: str) -> None:
    report(Finding(Grade.WARNING, text))


@contextmanager
def collecting() -> Iterator[list[Finding]]:
    """Yield a list that receives, once each, the findings reported until the block ends."""
    found: list[Finding] = []
    _collectors[id(found)] = found
    try:
        yield found
    finally:
        del _collectors[id(found)]


def texts(findings: Iterable[Finding], grade: Grade) -> tuple[str, ...]:
    """The texts of the findings of one grade, each once."""
    return tuple(dict.fromkeys(finding.text for finding in findings if finding.grade is grade))
