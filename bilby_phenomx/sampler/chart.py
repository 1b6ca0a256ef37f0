"""The two coordinate systems in which proposals are fitted.

z is the probit of the unit cube. There the prior is a unit Gaussian, with no bound and no spike, which suits a
parameter that the data hardly measure. y follows the parameters themselves, in which a ridge of the likelihood is
smooth. Each y is a piecewise linear function of its own z, so its Jacobian is exact whatever the prior transform:
a conditional or joint prior costs efficiency, never accuracy.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from bilby_phenomx._core.types import Real

Z_LIMIT = 8.0  # beyond this, the unit cube cannot be resolved in double precision
_KNOTS = np.linspace(-Z_LIMIT, Z_LIMIT, 4001)  # their number affects only how closely y follows the parameter
_STEP = 2 * Z_LIMIT / (len(_KNOTS) - 1)


class Points(NamedTuple):
    """Points in both systems, and ln(dy/dz). Each array has the shape (n_dim, n_points)."""

    z: Real
    y: Real
    ln_slope: Real

    @property
    def size(self) -> int:
        return self.z.shape[1]

    def take(self, index: NDArray | slice) -> "Points":
        return Points(*(values[:, index] for values in self))

    @staticmethod
    def join(parts: Sequence["Points"]) -> "Points":
        return Points(*(np.concatenate(values, axis=1) for values in zip(*parts, strict=True)))


class Chart:
    """Tabulate y(z) along each axis of `transform`, which maps the unit cube (n_dim, n) to parameters (n_dim, n)."""

    def __init__(self, transform: Callable[[Real], Real], n_dim: int) -> None:
        self.n_dim = n_dim
        self._y = np.empty((n_dim, len(_KNOTS)))
        for axis in range(n_dim):
            unit_dn = np.full(self._y.shape, 0.5)
            unit_dn[axis] = ndtr(_KNOTS)
            with np.errstate(all="ignore"):
                self._y[axis] = _increasing(transform(unit_dn)[axis])
        self._slope = np.diff(self._y, axis=1) / _STEP
        self._ln_slope = np.log(self._slope)

    def points(self, z_dn: Real) -> Points:
        """Complete points from their z, which must lie within ±Z_LIMIT."""
        cell = np.clip(((z_dn + Z_LIMIT) / _STEP).astype(int), 0, len(_KNOTS) - 2)
        axis = np.arange(self.n_dim)[:, None]
        y_dn = self._y[axis, cell] + self._slope[axis, cell] * (z_dn - _KNOTS[cell])
        return Points(z_dn, y_dn, self._ln_slope[axis, cell])

    def y_of_z(self, axis: int, z_n: Real) -> Real:
        """y along one axis, and NaN outside the prior."""
        return np.interp(z_n, _KNOTS, self._y[axis], left=np.nan, right=np.nan)

    def z_of_y(self, axis: int, y_n: Real) -> Real:
        """z along one axis, and NaN outside the prior."""
        return np.interp(y_n, self._y[axis], _KNOTS, left=np.nan, right=np.nan)


def _increasing(values: Real) -> Real:
    """Scale a parameter's values at the knots to unit width, or return z if they do not rise steadily."""
    core = values[np.abs(_KNOTS) < 2]
    if not (np.all(np.isfinite(values)) and np.all(np.diff(core) > 0)):
        return _KNOTS
    scaled = (values - core[len(core) // 2]) * (4 / (core[-1] - core[0]))
    # Next to a bound the values stop changing; a slight tilt keeps the map invertible.
    scaled = np.maximum.accumulate(scaled) + 1e-8 * _KNOTS
    return scaled if np.all(np.diff(scaled) > 0) else _KNOTS


def ln_prior(z_dn: Real) -> Real:
    """ln of the prior's density in z, a unit Gaussian; shape (n_points,)."""
    return -0.5 * (np.sum(z_dn**2, axis=0) + len(z_dn) * np.log(2 * np.pi))
