"""Parts of error messages."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from bilby_phenomx.errors import InputError, PhenomXError


def ini_key(name: str) -> str:
    """Spell an option as an ini does."""
    return name.replace("_", "-")


def ini_dict(entries: Mapping[str, object]) -> str:
    """Spell a dictionary as an ini does."""
    return "{" + ", ".join(f"{key}: {value}" for key, value in entries.items()) + "}"


def closest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice most like `word`, ignoring case, or None if difflib's similarity (0 to 1) is below `cutoff`."""
    by_lower_case = {choice.lower(): choice for choice in sorted(choices)}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1, cutoff=cutoff)
    return by_lower_case[close[0]] if close else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return " Did you mean …?", or nothing if no choice is close."""
    return f" Did you mean {meant}?" if (meant := closest(word, choices)) else ""


@contextmanager
def as_input_error(what: str, remedy: str) -> Iterator[None]:
    """Turn a library's failure on the user's input into InputError("what: cause. remedy").

    bilby_pipe, bilby, gwpy and LALSuite report bad input with every type of exception, so none can be singled out.
    """
    try:
        yield
    except (PhenomXError, MemoryError):
        raise
    except Exception as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error) or type(error).__name__
        cause = re.sub(r"\x1b\[\d+m", "", cause)  # bilby_pipe colours some of its messages
        raise InputError(f"{what}: {' '.join(cause.split()).rstrip('.')}. {remedy}") from error
