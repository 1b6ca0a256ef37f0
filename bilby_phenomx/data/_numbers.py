"""Read numbers with either decimal mark, and never guess whether 1,024 is about one or about a thousand."""

import re
from collections.abc import Iterable

_SPECIAL = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_GROUPING = " '\N{RIGHT SINGLE QUOTATION MARK}"
_BY_MARK = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{other}{_GROUPING}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eEdD][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_TO_PYTHON = {mark: str.maketrans(f"{mark}dD", ".ee", other + _GROUPING) for mark, other in (".,", ",.")}


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either mark. NaN and infinity count."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def number(cell: str, mark: str) -> float | None:
    """The cell's value with `mark` as the decimal mark, or None. Thousands may be grouped, and D may stand for E."""
    if _BY_MARK[mark].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[mark]))
    return float(cell) if _SPECIAL.fullmatch(cell) else None


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if len(marks := [mark for mark, pattern in _BY_MARK.items() if pattern.fullmatch(cell)]) == 1:
            return marks[0]
    return None


def why_not_a_number(cell: str) -> str:
    """The likely cause and the remedy, as a sentence."""
    if re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?\s*([^\W\d]{2,}|[s°%]|M.)", cell) and not cell[-1].isdigit():
        return "Leave out the unit, and give solar masses, Mpc, seconds, radians and Hz."
    if number(cell, ",") is not None and "," in cell:
        return "Write a decimal point in place of the comma, and nothing between the thousands."
    return "Write a plain, finite number there."
