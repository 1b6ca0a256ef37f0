"""Redshift and the two distances in bilby's current cosmology, on whole arrays; good to 2e-9."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from bilby.gw.cosmology import get_cosmology
from scipy.interpolate import PPoly, make_interp_spline

from bilby_phenomx._core.types import Real
from bilby_phenomx.errors import InputError

_MAXIMUM_REDSHIFT = 1000.0  # where bilby's root search ends too
# Even in √log(1 + z), and so finest near zero, where most sources are. Each costs astropy one integral.
_REDSHIFTS = np.expm1(np.log1p(_MAXIMUM_REDSHIFT) * np.linspace(0, 1, 193)[1:] ** 2)


def add_distance(columns: dict[str, Any]) -> None:
    """Add what bilby's conversion would otherwise find by an integral or a root search for each row."""
    if "luminosity_distance" not in columns:
        if "redshift" in columns:
            columns["luminosity_distance"] = convert_distance(columns, "redshift", "luminosity_distance")
        elif "comoving_distance" in columns:
            columns["luminosity_distance"] = convert_distance(columns, "comoving_distance", "luminosity_distance")
    if "redshift" not in columns and any(name.endswith("_source") for name in columns):
        if "luminosity_distance" not in columns:
            raise InputError("The sample has source-frame masses but no distance. Add luminosity_distance or redshift.")
        columns["redshift"] = convert_distance(columns, "luminosity_distance", "redshift")


def convert_distance(columns: dict[str, Any], given: str, wanted: str) -> Any:
    """Find `wanted` from the column `given`.

    Each is `redshift`, `luminosity_distance` (Mpc) or `comoving_distance` (Mpc). The result has the column's shape.
    """
    cosmology = get_cosmology()
    largest, scale, log_ratio = _spline(_Key(id(cosmology), cosmology), given, wanted)
    values = np.asarray(columns[given], float)
    inside = (values >= 0) & (values <= largest)
    if not inside.all():
        hint = " If the likelihood integrated it out, pass that likelihood too." if np.isnan(values).all() else ""
        raise InputError(
            f"{given} is {values[~inside][0]}, but the cosmology covers 0 to {largest:.4g}. "
            f"Check the prior, and give distances in Mpc.{hint}"
        )
    return (values * np.exp(log_ratio(np.log1p(values / scale))))[()]


@dataclass(frozen=True)
class _Key:
    """Caches by identity, since astropy's cosmologies cannot be hashed."""

    identity: int
    cosmology: Any = field(compare=False)


@functools.lru_cache(maxsize=16)
def _spline(key: _Key, given: str, wanted: str) -> tuple[float, float, PPoly]:
    """The largest x, a scale, and log(y/x) as a function of log(1 + x/scale), for x given and y wanted.

    All three quantities vanish together, so their ratios are smooth and keep their relative accuracy near zero.
    A spline of degree 7 needs few redshifts.
    """
    rising = np.logical_and.accumulate(np.diff(_table(key, "luminosity_distance"), prepend=0) > 0)
    x, y = _table(key, given)[rising], _table(key, wanted)[rising]  # a closed universe can turn the distance back
    scale = x[len(x) // 3]
    return x[-1], scale, PPoly.from_spline(make_interp_spline(np.log1p(x / scale), np.log(y / x), k=7))


@functools.lru_cache(maxsize=16)
def _table(key: _Key, name: str) -> Real:
    return _REDSHIFTS if name == "redshift" else getattr(key.cosmology, name)(_REDSHIFTS).to_value("Mpc")
