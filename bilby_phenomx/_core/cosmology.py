"""Redshift and the two distances in bilby's current cosmology, on whole arrays; good to 2e-9."""

import math
from typing import Any

import numpy as np
from bilby.gw.cosmology import get_cosmology
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from bilby_phenomx.errors import InputError

_MAXIMUM_REDSHIFT = 1000.0  # where bilby's root search ends too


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
    """Find `wanted` from the column `given`. Each is `redshift`, `luminosity_distance` or `comoving_distance`."""
    global _latest
    if _latest is None or _latest.cosmology is not get_cosmology():
        _latest = _Table(get_cosmology())
    return _latest.convert(np.asarray(columns[given], float), given, wanted)


class _Table:
    def __init__(self, cosmology: Any) -> None:
        self.cosmology, self._values = cosmology, _tabulate_distances(cosmology)
        self._log_ratios: dict[tuple[str, str], CubicSpline] = {}

    def convert(self, values: NDArray[np.float64], given: str, wanted: str) -> Any:
        x, y = self._values[given], self._values[wanted]
        inside = (values >= 0) & (values <= x[-1])
        if not inside.all():
            raise InputError(
                f"{given} is {values[~inside][0]}, but the cosmology covers 0 to {x[-1]:.4g}. "
                "Check the prior, and give distances in Mpc."
            )
        # All three vanish together. Their ratio is smooth, and keeps its relative accuracy near zero.
        scale = x[len(x) // 3]
        if (given, wanted) not in self._log_ratios:
            self._log_ratios[given, wanted] = CubicSpline(np.log1p(x / scale), np.log(y / x))
        return (values * np.exp(self._log_ratios[given, wanted](np.log1p(values / scale))))[()]


_latest: _Table | None = None


def _tabulate_distances(cosmology: Any) -> dict[str, NDArray[np.float64]]:
    """Integrate dz/E(z) over steps in log(1 + z) that are finest near zero, with two Gauss points in each."""
    edges = math.log1p(_MAXIMUM_REDSHIFT) * np.linspace(0, 1, 1025) ** 2
    steps = np.diff(edges)
    z = np.expm1(edges[:-1, None] + np.outer(steps, 0.5 + np.array([-1, 1]) / math.sqrt(12)))
    radial = np.cumsum(steps * np.mean((1 + z) * cosmology.inv_efunc(z), axis=1))
    root = np.emath.sqrt(-cosmology.Ok0)  # imaginary in an open universe, where the sine becomes hyperbolic
    transverse = (np.sin(root * radial) / root).real if root else radial
    hubble, redshift = cosmology.hubble_distance.to_value("Mpc"), np.expm1(edges[1:])
    luminosity = hubble * (1 + redshift) * transverse
    rising = np.logical_and.accumulate(np.diff(luminosity, prepend=0) > 0)  # a closed universe can turn it back
    table = {"redshift": redshift, "luminosity_distance": luminosity, "comoving_distance": hubble * radial}
    return {name: values[rising] for name, values in table.items()}
