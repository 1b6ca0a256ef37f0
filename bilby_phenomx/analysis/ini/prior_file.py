"""Split a prior file into entries for bilby to build, and refuse those that it would misread.

bilby drops an entry's last character unseen, so `maximum=45` without its bracket is 4, and reads `minimum=0,5` as 0.
"""

import ast
import re
import warnings
from collections.abc import Iterator, Mapping

from bilby.core.prior import PriorDict

from bilby_phenomx.data.text import plain_marks, read_text
from bilby_phenomx.errors import InputError

_QUOTED = r"'[^']*'|\"[^\"]*\""
_BEFORE_COMMENT = re.compile(rf"(?:{_QUOTED}|[^#])*")
_REMEDY = "Write each prior on one line, with decimal points, as in chirp_mass = Uniform(minimum=20.5, maximum=45)."


def read_prior_entries(path: str) -> dict[str, str]:
    """Return each parameter's prior, as text."""
    entries: dict[str, str] = {}
    for number, line in _statements(plain_marks(read_text(path))):
        key, _, value = (part.strip() for part in line.partition("="))
        if not (key.isidentifier() and _is_expression(value)):
            raise InputError(f"Line {number} of {path} is {line[:100]!r}. {_REMEDY}")
        if key in entries:
            raise InputError(f"Line {number} of {path} gives a second prior for {key}. Remove one.")
        entries[key] = _unescape(re.sub(r"\(\s*\)$", f"(name='{key}')", value))  # bilby fails on `Sine()`
    if not entries:
        raise InputError(f"{path} holds no priors. Give each parameter a distribution or a fixed value.")
    return entries


def check_prior_entries(entries: Mapping[str, str]) -> None:
    """Check the entries of prior-dict as those of a file are."""
    for key, value in entries.items():
        if not _is_expression(value):
            raise InputError(f"prior-dict has {key}: {value[:100]}. {_REMEDY}")


def first_unreadable(entries: Mapping[str, str]) -> str | None:
    """Find the entry that bilby fails on, which its errors do not name. An entry may refer to those above it."""
    so_far = {}
    for key, value in entries.items():
        so_far[key] = value
        try:
            PriorDict(dict(so_far))
        except Exception:  # an entry is evaluated as Python, so it can raise anything
            return key
    return None


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Yield each entry without comments, and its first line's number. An open bracket carries it to the next line."""
    first, statement = 0, ""
    for number, line in enumerate(text.splitlines(), start=1):
        line = _BEFORE_COMMENT.findall(line)[0].strip()
        if statement and re.match(r"\w+ *= *[\w.]*[A-Z]\w*\(", line) and not statement.endswith((",", "(")):
            yield first, statement  # its bracket was never closed
            statement = ""
        first, statement = first if statement else number, f"{statement} {line}".strip()
        unquoted = re.sub(_QUOTED, "", statement)
        if statement and unquoted.count("(") <= unquoted.count(")"):
            yield first, re.sub(r",?\s+\)", ")", statement).rstrip(",;")
            statement = ""
    if statement:
        yield first, statement


def _is_expression(value: str) -> bool:
    try:
        return not isinstance(ast.parse(re.sub(_QUOTED, "''", value), mode="eval").body, ast.Tuple)
    except SyntaxError:
        return False


def _unescape(value: str) -> str:
    """bilby reads backslashes as Python does, and writes them doubled."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # LaTeX such as \m is kept
        return value.encode("latin-1", "backslashreplace").decode("unicode_escape")
