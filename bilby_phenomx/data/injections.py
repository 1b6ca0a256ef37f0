"""Read a file of injections: bilby_pipe's JSON, or a table with a column for each parameter."""

import json
import os
import re
from collections import Counter

import numpy as np
import pandas as pd
from bilby.core.utils import decode_bilby_json

from bilby_phenomx.data._numbers import why_not_a_number
from bilby_phenomx.data.injection_checks import bilby_name, check_injections
from bilby_phenomx.data.kinds import file_kind
from bilby_phenomx.data.limits import FilePath
from bilby_phenomx.data.tables import read_table
from bilby_phenomx.data.text import read_text
from bilby_phenomx.errors import InputError

_UNITS = {"mass": "msun m_sun m⊙ m☉ solmass", "distance": "mpc", "time": "s gps", "frequency": "hz", "": "rad radians"}


def read_injections(path: FilePath) -> pd.DataFrame:
    """Return one row an injection, in the file's order, with a finite number for each of bilby's parameters.

    Other columns of text, such as labels, are left out. The values pass `check_injections`.
    """
    text = read_text(path, numeric=True) if file_kind(path) == "text" else ""
    is_json = text.lstrip().startswith(("{", "[")) or (text and os.fspath(path).endswith(".json"))
    cells = (_from_json(text, path) if is_json else _from_table(path)).reset_index(drop=True)
    if cells.empty:
        raise InputError(f"{path} holds no injections. Give at least one.")
    if twice := [name for name, count in Counter(cells.columns).items() if count > 1]:
        raise InputError(f"{path} has two columns named {twice[0]}. Remove one.")
    check_injections(cells, str(path))
    numbers = cells.apply(pd.to_numeric, errors="coerce").astype(float)
    labels = [name for name in cells if numbers[name].isna().all() and cells[name].map(_is_label).all()]
    numbers = numbers.drop(columns=labels)
    for row, column in np.argwhere(~np.isfinite(numbers.to_numpy()))[:1]:
        cell = str(cells[name := numbers.columns[column]].iloc[row])
        raise InputError(f"{path} has {name} = {cell!r} in row {row + 1} (injection {row}). {why_not_a_number(cell)}")
    return numbers


def _is_label(cell: object) -> bool:
    """Text other than a number, with or without a unit. "0,2" and "20%" are a model's parameter, mistyped."""
    return isinstance(cell, str) and not re.fullmatch(r"\s*[-+−]?[.,]?\d[\d.,]*([eE][-+−]?\d+)?\s*[^\d\s_]*\s*", cell)


def _from_table(path: FilePath) -> pd.DataFrame:
    table = read_table(path, header=r"(?i)mass|chi_?1")
    if not table.names or not all(table.names):
        stray = [cell for name, cell in table.texts if cell and not name]
        raise InputError(
            f"{path} has {table.values_rc.shape[1]} columns of numbers, but no header that names each. "
            + (f"Its first row also has {stray[0]!r}: leave out units, and spaces inside a cell. " if stray else "")
            + "Put bilby's names of the parameters on the line above the numbers."
        )
    cells = pd.DataFrame(table.values_rc, columns=[_parameter(name, path) for name in table.names])
    for header, cell in table.texts:  # so that a parameter that is written as text is refused by name
        if header:
            cells.insert(0, bilby_name(re.split(r"[(\[]", header)[0]), cell, allow_duplicates=True)
    return cells


def _parameter(header: str, path: FilePath) -> str:
    """Turn `Luminosity distance (Mpc)` into bilby's name, and refuse any unit but bilby's."""
    name, _, unit = re.sub(r"[)\]]", "", header.replace("[", "(")).partition("(")
    typed = name.strip()
    words = re.split(r"[\s_-]+", typed)
    name = "_".join(word.upper() if re.fullmatch(r"[A-Za-z]\d", word) else word.lower() for word in words)
    allowed = next(units for kind, units in _UNITS.items() if kind in name).split()
    if unit and unit.strip().lower() not in allowed:
        raise InputError(
            f"{path} has a column {header}. Convert it to bilby's units: solar masses, Mpc, seconds and radians."
        )
    # A user's own model may have a parameter such as A_lens, which keeps its capitals.
    return bilby_name(name if len(typed.split()) > 1 else typed)


def _from_json(text: str, path: FilePath) -> pd.DataFrame:
    try:
        content = json.loads(text, object_hook=decode_bilby_json)
    except json.JSONDecodeError as error:
        raise InputError(f"Line {error.lineno} of {path} is not valid JSON: {error.msg}. Correct it.") from error
    if isinstance(content, dict):
        content = content.get("injections", content)
    try:
        single = isinstance(content, dict) and all(map(np.isscalar, content.values()))
        cells = pd.DataFrame([content] if single else content)
    except (ValueError, TypeError) as error:
        raise InputError(
            f'Cannot read {path}: {error}. Write it as {{"injections": {{"mass_1": [30, 40], "mass_2": [20, 25]}}}}.'
        ) from error
    return cells.rename(columns=lambda name: bilby_name(str(name).strip()))
