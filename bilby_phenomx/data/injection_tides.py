"""Tides among a binary's parameters, and the approximants that take them."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bilby_phenomx._core.tides import TIDAL_FORMS, convert_with_tides
from bilby_phenomx.errors import InputError

# LALSuite cannot be asked this. Of its other models, some fail on tides and some ignore them.
_TIDAL_APPROXIMANT = re.compile(r"Tidal|Tides|NSBH|SEOBNRv\d\w*T|TEOBResum|^(Spin)?Taylor(T\d|F2(Ecc)?)$")


def has_tides(approximant: str) -> bool:
    """Whether a model of LALSuite's, or ours of the same name, depends on Λ₁ or Λ₂."""
    return _TIDAL_APPROXIMANT.search(approximant) is not None


def tidal_names(names: Iterable[str]) -> list[str]:
    """Those from which bilby derives Λ₁ and Λ₂."""
    return [name for name in names if name in (*TIDAL_FORMS, "binary_love_uniform") or name.startswith("eos_")]


def given_tides(table: pd.DataFrame) -> list[str]:
    """The columns of tides that are not all zero."""
    return nonzero_columns(table, tidal_names(map(str, table)))


def nonzero_columns(table: pd.DataFrame, names: Iterable[str]) -> list[str]:
    """Those of the columns `names` that hold a number other than zero."""
    return [name for name in names if pd.to_numeric(table[name], errors="coerce").any()]


def check_tides(table: pd.DataFrame, source: str) -> None:
    """Refuse tides that bilby cannot convert, and a Λ₁ or Λ₂ that it would replace by what other columns imply."""
    if not given_tides(table):
        return
    names = tidal_names(map(str, table))
    if set(names) <= {"lambda_2", "delta_lambda_tilde"}:
        raise InputError(
            f"{source} has only {' and '.join(names)} of the tides. Give lambda_1 and lambda_2, of which one may be 0, "
            "or lambda_tilde and delta_lambda_tilde."
        )
    columns = {name: pd.to_numeric(table[name], errors="coerce").to_numpy(float) for name in table}
    try:
        converted = convert_with_tides(columns)
    except KeyError:  # a missing mass is reported where it is needed
        return
    for name in (name for name in ("lambda_1", "lambda_2") if name in columns):
        for row in np.flatnonzero(~np.isclose(converted[name], columns[name]))[:1]:
            raise InputError(
                f"{source} has {name} = {columns[name][row]:g} in row {row + 1} (injection {row}), but from "
                f"{', '.join(names)} bilby would inject {converted[name][row]:g}. Keep only lambda_1 and lambda_2, or "
                "only lambda_tilde and delta_lambda_tilde."
            )
