"""Findings in a record: the keys `failures`, `warnings` and `notices`, each an ASCII text with one finding a line."""

import re
from collections.abc import Iterable, Iterator, Mapping, MutableMapping, Sequence
from contextlib import contextmanager
from typing import Any

from bilby_phenomx._core.findings import Finding, Grade, collecting, texts

_ESCAPED = re.compile(r"\\(x[0-9a-f]{2}|u[0-9a-f]{4}|U000[0-9a-f]{5})")


def stored(sentences: Iterable[str]) -> str:
    """One a line, and in ASCII with Python's escapes: pesummary cannot write a result that holds other letters."""
    text = "\n".join(dict.fromkeys(" ".join(sentence.split()) for sentence in sentences))
    return _ESCAPED.sub(lambda match: "\\x5c" + match[0][1:], text).encode("ascii", "backslashreplace").decode()


def to_record(findings: Sequence[Finding]) -> dict[str, str]:
    return {f"{grade}s": stored(texts(findings, grade)) for grade in Grade}


def from_record(entry: Mapping[str, Any]) -> tuple[Finding, ...]:
    return tuple(
        Finding(grade, line)
        for grade in Grade
        for line in _ESCAPED.sub(lambda match: chr(int(match[0][2:], 16)), entry.get(f"{grade}s") or "").splitlines()
    )


@contextmanager
def recording(entry: MutableMapping[str, Any]) -> Iterator[None]:
    """Add the findings that are reported in the block to those that `entry` holds."""
    with collecting() as found:
        yield
    entry.update(to_record([*from_record(entry), *found]))
