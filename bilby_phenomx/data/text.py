"""Read text as editors on any system save it, gzipped or not."""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, TextIO

from bilby_phenomx.data.limits import LARGEST_TEXT, check_size
from bilby_phenomx.errors import InputError

_ODD_SPACES = {0xA0: " ", 0x2009: " ", 0x202F: " ", 0x200B: None, 0xFEFF: None, 0x1A: None}
_TYPOGRAPHIC = str.maketrans("‘’“”−", "''\"\"-")


def _as_windows_text(error: Any) -> tuple[str, int]:
    """Numbers and keys are ASCII, so only comments, names and typographic marks can be in another encoding."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("phenomx_windows", _as_windows_text)


def read_text(path: str | os.PathLike[str]) -> str:
    """Return the file's text without a byte-order mark, with plain spaces, and with each line ending in a newline."""
    with open_text(path) as stream:
        check_size(path, LARGEST_TEXT)
        text = stream.read(LARGEST_TEXT + 1)
    if len(text) > LARGEST_TEXT:
        raise InputError(f"{path} unpacks to over {LARGEST_TEXT >> 20} MB, which is the limit. Thin it.")
    text = plain_spaces(text)
    return text if not text or text.endswith("\n") else f"{text}\n"


def plain_spaces(text: str) -> str:
    """Replace the spaces of word processors, and drop invisible marks."""
    return text.rstrip("\x1a") if text.isascii() else text.translate(_ODD_SPACES)


def plain_marks(text: str) -> str:
    """Undo what a word processor or a PDF does to the quotes and minus signs of settings."""
    return text.translate(_TYPOGRAPHIC)


@contextmanager
def open_text(path: str | os.PathLike[str]) -> Iterator[TextIO]:
    """Open a file of any size to be read line by line. Its content says whether it is gzipped, not its name."""
    try:
        with open(path, "rb") as file:
            stream: IO[bytes] | gzip.GzipFile = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            start = stream.read(4096)
            stream.seek(0)
            yield io.TextIOWrapper(stream, _encoding(start, path), errors="phenomx_windows")
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is cut short or damaged ({error}). Download or copy it again.") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the file and its permissions.") from error


def _encoding(start: bytes, path: str | os.PathLike[str]) -> str:
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in start:
        raise InputError(f"{path} is not a text file. Unpack it, or save it as plain text.")
    return "utf-8-sig"
