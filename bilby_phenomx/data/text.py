"""Read text as editors on any system save it, gzipped or not. charset_normalizer finds the encoding."""

import gzip
import io
import math
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

import charset_normalizer

from bilby_phenomx.data.limits import LARGEST_TEXT, FilePath
from bilby_phenomx.errors import InputError

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "cp1251", "mac_roman"]
_ACCENTED = re.compile(r"(?m)^[^#\n]*?[^\0-\x7f].*")  # before any comment, a character that is not ASCII
# Curly quotes about a value are certain. Alone, their bytes are also Mac Roman's ë, í, ì and î.
_QUOTED = re.compile(r"(?<![\w/.])[‘“]([^‘’“”\n]*)[’”](?![\w/.])")
_ODD_SPACES = {0xA0: " ", 0x2009: " ", 0x202F: " ", 0x200B: None, 0xFEFF: None, 0x1A: None}
_TYPOGRAPHIC = str.maketrans("‘’“”−", "''\"\"-")


def read_text(path: FilePath, *, numeric: bool = False) -> str:
    """Return the text with plain spaces, and each line ending in a newline.

    Accents in an old code page are refused outside comments, unless the file is `numeric` and so does not need them.
    """
    with open_bytes(path) as stream:
        content = stream.read(LARGEST_TEXT + 1)
    if len(content) > LARGEST_TEXT:
        raise InputError(f"{path} holds over {LARGEST_TEXT >> 20} MB of text, which is the limit. Thin it.")
    reading = _decoded(content, path)
    text = plain_spaces(str(reading)).replace("\r\n", "\n").replace("\r", "\n")
    if not (numeric or reading.encoding.startswith("utf")) and (line := _ACCENTED.search(_QUOTED.sub(r"\1", text))):
        shown = re.sub(r"[^\0-\x7f]", "?", line[0][:80])
        raise InputError(f"{path} is not UTF-8, so its letters in `{shown}` are uncertain. Save the file as UTF-8.")
    return text if not text or text.endswith("\n") else f"{text}\n"


@contextmanager
def open_text(path: FilePath) -> Iterator[TextIO]:
    """Open a table of any size to be read line by line. Its first 64 kB give the encoding."""
    with open_bytes(path) as stream:
        start = stream.read(1 << 16).rstrip(bytes(range(128, 256)))  # the cut may fall inside a character
        stream.seek(0)
        yield io.TextIOWrapper(stream, _decoded(start, path).encoding, errors="replace")


@contextmanager
def open_bytes(path: FilePath) -> Iterator[Any]:
    """Open a file as a binary stream, which is unpacked if its content is gzipped, whatever its name."""
    try:
        with open(path, "rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is cut short or damaged ({error}). Download or copy it again.") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the file and its permissions.") from error


def plain_spaces(text: str) -> str:
    """Replace no-break and thin spaces, and drop byte-order marks, zero-width spaces and DOS's end-of-file mark."""
    return text.rstrip("\x1a") if text.isascii() else text.translate(_ODD_SPACES)


def plain_marks(text: str) -> str:
    """Turn the curly quotes and minus signs of a word processor or a PDF into ASCII."""
    return text.translate(_TYPOGRAPHIC)


def _decoded(content: bytes, path: FilePath) -> charset_normalizer.CharsetMatch:
    # The library's statistics suit prose: on inis and numbers they often prefer a code page to valid UTF-8. With a
    # sample of one character it goes by the byte-order mark, and by which encodings can decode the whole file.
    reading = charset_normalizer.from_bytes(
        content, steps=1, chunk_size=1, threshold=math.inf, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    ).best()
    if reading is None or "\0" in str(reading):
        raise InputError(f"{path} is not a text file in a known encoding. Unpack it, or save it as UTF-8.")
    return reading
