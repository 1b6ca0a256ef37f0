"""Strain as text: GWOSC's one column under three lines of header, or two columns of time and strain.

Such a file can hold 67 million lines, so it is streamed, and only the rows that are wanted are parsed.
"""

import itertools
import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bilby_phenomx._core.types import Real
from bilby_phenomx.data.detectors import detectors_named
from bilby_phenomx.data.tables import NumberedLine, parse_table, without_comment
from bilby_phenomx.data.text import open_text, plain_spaces
from bilby_phenomx.errors import InputError

_HEAD = 200  # lines
_RATE = re.compile(r"(?i)(\d+)\s+samples\s+per\s+second")
_SPAN = re.compile(r"(?i)starting\s+GPS\s+(\d+(?:\.\d+)?)\s+duration\s+(\d+)")
_NAMED_SPAN = re.compile(r"-(\d{9,10})-(\d+)(?!\d)")
_NAMED_RATE = re.compile(r"OSC_(?:[A-Za-z]\w*?_)?(4|16)(?:KHZ)?_")


@dataclass(frozen=True)
class TextLayout:
    detector: str | None
    start: float  # GPS
    end: float
    rate: float  # Hz
    timed: bool  # whether a column gives the times
    heading: int  # the number of lines above the first sample


def read_layout(path: str) -> TextLayout:
    """Take the times from their column, else from GWOSC's header, else from GWOSC's file name."""
    with open_text(path) as stream:
        head = _tidied(enumerate(itertools.islice(stream, _HEAD), 1))
    # No strain is as large as 1, so this row can only be pandas' header for columns without names.
    head = [(place, "#" if re.fullmatch(r"0[,;\s]1", line) else line) for place, line in head]
    table = parse_table(head, path, fewest_columns=1, finite=False)
    rows, width = table.values_rc.shape
    heading = [place for place, line in head if without_comment(line)][-rows] - 1
    text = " ".join(line for _, line in head[:heading])
    detectors = detectors_named(text)
    detector = detectors[0] if len(detectors) == 1 else None
    if width == 2:
        start = table.values_rc[0, 0]
        count, last = deque(enumerate(_rows(path, heading), 1), maxlen=1)[0]
        span = parse_table(_tidied([last]), path, finite=False).values_rc[0, 0] - start
        if not (rows > 1 and span > 0 and 16 <= (rate := round((count - 1) / span)) <= 2**24):
            raise InputError(
                f"The first column of {path} is not the time of samples of strain. Put the GPS times first."
            )
        return TextLayout(detector, float(start), float(start + count / rate), rate, True, heading)
    if width != 1:
        raise InputError(f"{path} has {width} columns. Strain has one under GWOSC's header, or two: time and strain.")
    name = Path(path).name
    stated, named = _RATE.search(text), _NAMED_RATE.search(name)
    times = _SPAN.search(text) or _NAMED_SPAN.search(name)
    if times is None or not (stated or named):
        raise InputError(
            f"{path} says neither when its strain starts nor at what rate. Keep GWOSC's file name or its header: "
            "`# This file has 4096 samples per second` and `# starting GPS 1126259447 duration 32`."
        )
    rate = int(stated[1]) if stated else 1024 * int(named[1])  # type: ignore[index]
    return TextLayout(detector, float(times[1]), float(times[1]) + int(times[2]), rate, False, heading)


def read_samples(path: str, start: float, end: float) -> tuple[float, float, Real]:
    """Return the first sample's GPS time, the rate (Hz), and the samples from `start` to `end`."""
    layout = read_layout(path)
    first, last = round((start - layout.start) * layout.rate), math.ceil((end - layout.start) * layout.rate)
    rows = _rows(path, layout.heading)
    before = sum(1 for _ in itertools.islice(rows, first))
    wanted = _tidied(itertools.islice(rows, last - first))
    # One lost row would shift every later time, so all are counted.
    count, expected = before + len(wanted) + sum(1 for _ in rows), round((layout.end - layout.start) * layout.rate)
    if count != expected:
        raise InputError(
            f"{path} has {count} rows, but {layout.end - layout.start:g} s at {layout.rate:g} Hz are {expected}. "
            "It is cut short or has been edited: download it again."
        )
    values_rc = parse_table(wanted, path, fewest_columns=1 + layout.timed, finite=False).values_rc
    if values_rc.shape != (len(wanted), 1 + layout.timed):
        raise InputError(f"Line {wanted[0][0]} of {path} is {wanted[0][1][:40]!r}. Write a sample of strain there.")
    start = layout.start + first / layout.rate
    if layout.timed:
        errors_r = np.abs(values_rc[:, 0] - start - np.arange(len(wanted)) / layout.rate)
        for row in np.flatnonzero(~(errors_r < 0.5 / layout.rate))[:1]:
            raise InputError(
                f"The time on line {wanted[row][0]} of {path} is out of step with {layout.rate:g} samples a second. "
                "Give evenly spaced times with six decimals or more."
            )
    return start, layout.rate, values_rc[:, -1]


def _tidied(lines: Iterable[NumberedLine]) -> list[NumberedLine]:
    return [(place, plain_spaces(line).rstrip("\n")) for place, line in lines]


def _rows(path: str, heading: int) -> Iterator[NumberedLine]:
    """The lines of samples. Most show by their first two characters that they are no comments."""
    with open_text(path) as stream:
        for place, line in enumerate(itertools.islice(stream, heading, None), heading + 1):
            if line[0].isdigit() or line[1:2].isdigit() or without_comment(plain_spaces(line).strip()):
                yield place, line
