"""Read a table of numbers, as people and spreadsheets save one.

csv splits the cells and numpy reads plain rows. The rest is ours, since the readers that guess a layout, pandas' and
astropy's, skip a damaged row or take it for a header.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bilby_phenomx._core.findings import warn
from bilby_phenomx._core.types import Real
from bilby_phenomx.data._numbers import is_number, number, proven_mark, why_not_a_number
from bilby_phenomx.data.kinds import file_kind
from bilby_phenomx.data.limits import FilePath
from bilby_phenomx.data.text import read_text
from bilby_phenomx.errors import InputError

NumberedLine = tuple[int, str]  # its number in the file, and its text
_Row = tuple[int, list[str]]

_BLANK = ' \t\n,;|"'
# A spreadsheet's failed cells, in English, German, French and Spanish, start with # but are no comments.
_FAILED_CELL = (
    r"(N/[AD]|NV|[¡¿]?(DIV/0|VALUE|WERT|VALEUR|VALOR|REF|BEZUG|NUM|ZAHL|NOMBRE|NULL|NAME|NOM|SPILL|CALC|ERROR)[!?])"
    r"(?![\w/])|#{2,}(?=[,;\t]\s*[-+]?\d)"
)
_COMMENT = re.compile(rf"(?<!#)#(?!{_FAILED_CELL})|^\s*(%|//)")
_RULE = re.compile(r"[-=+|:\s]{3,}|```\w*")
_UNITS = re.compile(r"|[(\[].*[)\]]|-|1?/?Hz|s|sec|rad|deg|[MG]pc|M_?(sun|⊙)|.*/.*Hz.*", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    names: list[str]  # from the header above the numbers; empty if no line there has a cell for each column
    values_rc: Real  # without columns that hold no number at all, or only the rows' numbering
    heading: list[str]  # every line above the numbers
    texts: list[tuple[str, str]]  # the name (or "") and the first cell of each column that holds no number


def read_table(path: FilePath, *, fewest_columns: int = 2, finite: bool = True, header: str = "") -> Table:
    """Read rows of numbers under any title and header. Refuse a row that is damaged, rather than skip it.

    A line with fewer than `fewest_columns` numbers cannot be the first row. Unless `finite`, NaN and inf are numbers.
    Among several comments that could be the header, one that matches the pattern `header` is preferred.
    """
    if (kind := file_kind(path)) != "text":
        raise InputError(f"{path} is not a text file, but {kind.upper()}. Give a table of text.")
    lines = enumerate(read_text(path, numeric=True).splitlines(), start=1)
    return parse_table(lines, str(path), fewest_columns=fewest_columns, finite=finite, header=header)


def parse_table(
    lines: Iterable[NumberedLine], path: str, *, fewest_columns: int = 2, finite: bool = True, header: str = ""
) -> Table:
    """Do as `read_table` on some of a file's lines."""
    lines = [(place, line.replace("\N{MINUS SIGN}", "-")) for place, line in lines if line.strip(_BLANK)]
    body = [(place, text) for place, line in lines if (text := without_comment(line))]
    separator = _separator([line for _, line in body[-20:]], fewest_columns)
    first = _first_row(body, separator, fewest_columns)
    if first is None:
        ending = f" Its last line is {body[-1][1][:60]!r}." if body else ""
        raise InputError(
            f"{path} has no rows of {fewest_columns} or more numbers.{ending} Check that it is the right file, and "
            "separate the columns by spaces, tabs, commas or semicolons."
        )
    heading = [line.strip(" ") for place, line in lines[: first + len(lines) - len(body)] if place < body[first][0]]
    if (values_rc := _plain_values(body[first:], separator, finite)) is not None:
        width, numbered = values_rc.shape[1], _counts_rows(values_rc[:, 0])
        names, kept_c = _names(heading, separator, width, numbered, header), np.ones(width, bool)
    else:
        repeated = {line for _, line in body[:first]}  # as in files that were joined
        rows = [(place, _cells(line, separator)) for place, line in body[first:] if line not in repeated]
        width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
        numbered = _counts_rows(np.array([number("".join(cells[:1]), ".") for _, cells in rows], float))
        names = _names(heading, separator, width, numbered, header)
        values_rc, kept_c = _values(rows, names[:width] or [""] * width, separator, path, finite)

    first_cells = _cells(body[first][1], separator)
    if width > 2 and not names and first_cells == [str(n) for n in range(width)]:
        warn(f"Line {body[first][0]} of {path} is taken as a row of numbers. If it is pandas' header, remove it.")
    texts = [(names[c] if names else "", "".join(first_cells[c : c + 1])) for c in np.flatnonzero(~kept_c)]
    texts += [(name, "") for name in names[width:]]
    if names and names[0] in ("", "Unnamed: 0") and numbered:
        kept_c[0] = False
    names = [name for name, kept in zip(names, kept_c, strict=False) if kept]
    return Table(names, values_rc[:, kept_c], heading, texts)


def without_comment(line: str) -> str:
    """The line up to any comment, or nothing if that holds no cell."""
    if "#" in line or "%" in line or "/" in line:
        line = _COMMENT.split(line, maxsplit=1)[0]
    return line if line.strip(_BLANK) and not _RULE.fullmatch(line) else ""


def _separator(lines: list[str], fewest_columns: int) -> str:
    """The separator of most of `lines`, which are rows of numbers. A comma comes last, as it may be a decimal mark."""
    bare = [re.sub(r'"[^"]*"', "0.0", line).strip() for line in lines if re.search(r"\d", line)]

    def mostly(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in bare) > len(bare) or (
            len(bare) == 2 and bool(re.search(pattern, bare[-1]))  # a header and one row
        )

    for separator in ";|":
        if mostly(re.escape(separator)):
            return separator
    if mostly(r"\d +[-+.]?\d") and not mostly(r"\t.*[^\d\s.,eE+-]|[^\d\s.,eE+-].*\t|\d\.\d*(e[-+]?\d+)?,"):
        return " "
    if mostly(r"\d\t|\t[-+.]?\d") and not mostly(r",\t"):
        return "\t"
    lone_decimal_comma = fewest_columns == 1 and mostly(r"^[-+]?\d+,\d+([eE][-+]?\d+)?$")
    return "," if mostly(",") and not lone_decimal_comma else " "


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    elif separator == "|":
        line = line.strip().removeprefix("|")
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _first_row(body: list[NumberedLine], separator: str, fewest_columns: int) -> int | None:
    """The index of the first line that is mostly numbers, or that is a damaged row above such a line."""
    for index, (_, line) in enumerate(body):
        cells = _cells(line[:100_000], separator)
        filled = [cell for cell in cells if cell]
        numbers = sum(map(is_number, filled))
        if len(cells) > 2 and cells == ["", *map(str, range(len(cells) - 1))]:
            continue  # pandas' header for its index and for columns without names
        if numbers >= fewest_columns and 2 * numbers > len(filled):
            return index
        # A damaged first row must not pass as a title: it has a number where the next row has, and no more cells.
        below = _cells(body[index + 1][1][:100_000], separator) if index + 1 < len(body) else []
        aligned = any(is_number(a) and is_number(b) and not a.isdigit() for a, b in zip(cells, below, strict=False))
        if (aligned or (numbers and is_number(filled[0]))) and len(cells) <= len(below) <= 2 * sum(
            map(is_number, below)
        ):
            return index
    return None


def _plain_values(body: list[NumberedLine], separator: str, finite: bool) -> Real | None:
    """The rows as numpy reads them, which is far faster than `_values`, or None if they need more."""
    try:
        values_rc = np.loadtxt([line for _, line in body], delimiter=separator.strip() or None, comments=None, ndmin=2)
    except ValueError:
        return None
    return values_rc if not finite or np.isfinite(values_rc).all() else None


def _values(
    rows: list[_Row], names: list[str], separator: str, path: str, finite: bool
) -> tuple[Real, NDArray[np.bool_]]:
    """Read cell by cell. Return a column for each of `names`, and whether it holds numbers."""
    width = len(names)
    for place, cells in rows:
        if (separator == " " and len(cells) < width) or any(map(is_number, cells[width:])):
            raise InputError(
                f"Line {place} of {path} has {len(cells)} cells, but others have {width}. "
                "Correct that line, or start it with # if it is a note."
            )
    columns = [[cells[column] if column < len(cells) else "" for _, cells in rows] for column in range(width)]
    marks = [proven_mark(column) for column in columns]
    values_rc, kept_c = np.full((len(rows), width), np.nan), np.zeros(width, bool)
    for column, cells in enumerate(columns):
        mark = marks[column] or _borrowed_mark(cells, set(marks) - {None}, rows, path)
        values = [number(cell, mark) for cell in cells]
        kept_c[column] = any(value is not None for value in values)
        for (place, _), cell, value in zip(rows, cells, values, strict=True) if kept_c[column] else ():
            if value is None or (finite and not np.isfinite(value)):
                where = f"column {column + 1}" + (f" ({names[column]})" if names[column] else "")
                raise InputError(
                    f"Line {place} of {path} has {repr(cell[:40]) if cell else 'nothing'} in {where}. "
                    f"{why_not_a_number(cell)} If the line is a note, start it with # and a space."
                )
        if kept_c[column]:
            values_rc[:, column] = values
    return values_rc, kept_c


def _borrowed_mark(cells: list[str], others: set[str | None], rows: list[_Row], path: str) -> str:
    """The other columns' decimal mark, for a column such as 20,125 and 20,250 that could have either."""
    mark = "," if others == {","} else "."
    for (place, _), cell in zip(rows, cells, strict=True):
        if {".": ",", ",": "."}[mark] in cell and is_number(cell):
            raise InputError(
                f"Line {place} of {path} has {cell}, which is {number(cell, '.'):g} or {number(cell, ','):g}. "
                "Write the numbers with decimal points, and nothing between the thousands."
            )
    return mark


def _names(heading: list[str], separator: str, width: int, numbered: bool, header: str) -> list[str]:
    """The nearest line above the numbers that has a name for each column (or more), and is not a row of units."""
    likeliest = sorted(heading, key=lambda line: bool(re.search(header, line)))[::-1]
    uncommented = [line for line in heading if without_comment(line)]
    for line in (*uncommented[:-3:-1], *likeliest):  # numpy writes the header as a comment
        line = line.lstrip("#% ").partition("#")[0]
        if re.match(r"[\w ]+: ", line):  # such as `Source: LIGO`
            continue
        spaced = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", line)  # keeps a unit with its name
        for names in (_cells(line, separator), spaced, _cells(line, "\t"), _cells(line, ",")):
            if len(names) == width - 1 and numbered and width > 2:
                names = ["", *names]  # R and pandas give the rows' numbering no name
            padded = names[width:] and not any(map(is_number, names)) and separator != " "  # empty columns of notes
            if (len(names) == width or padded) and not all(map(_UNITS.fullmatch, names)):
                return names
    return []


def _counts_rows(values_r: Real) -> bool:
    return bool(values_r[0] in (0, 1) and np.all(np.diff(values_r) == 1))
