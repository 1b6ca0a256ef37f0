"""Parts of error messages."""

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from bilby_phenomx.errors import InputError, PhenomXError


def ini_key(name: str) -> str:
    """Spell an option as an ini does."""
    return name.replace("_", "-")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return " Did you mean …?", or nothing if no choice is close."""
    by_lower_case = {choice.lower(): choice for choice in sorted(choices)}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[close[0]]}?" if close else ""


@contextmanager
def blaming(what: str, remedy: str) -> Iterator[None]:
    """Turn a failure of other people's code on the user's input into an InputError.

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
