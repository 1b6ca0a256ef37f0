"""The proposal: a mixture of curved, heavy-tailed components.

A component takes the coordinates in a fixed order. Each, as z or as y, scatters about a quadratic in the y before it:

    r_j = (t_j − h·Q_j·h) / σ_j,     t_j = z_j or y_j,     h = (1, y_0, …, y_(j−1))

The residuals r follow a spherical kernel. The map is triangular, so its Jacobian is Π (dt_j/dz_j) / σ_j.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import lgamma, log, pi
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bilby_phenomx._core.types import Real
from bilby_phenomx.sampler.chart import Chart, Points

# The kernel is a Gaussian core and a Student-t halo. The halo bounds the weights where the fit is too narrow.
# Widths are in units of σ, and exceed 1 because a narrow proposal costs far more than a wide one.
_CORE_WIDTH = 1.12
_HALO_WIDTH = 1.3
_HALO_SHARE = 0.25
_HALO_FREEDOM = 4

_BLOCK = 512  # points at a time, so that their residuals under every component stay in the processor's cache


@dataclass(frozen=True)
class Scaling:
    """The order of the coordinates, and the origin and unit of y in h. Each has the shape (n_dim,), in that order."""

    order: NDArray[np.intp]
    origin: Real
    unit: Real

    @staticmethod
    def plain(n_dim: int) -> "Scaling":
        return Scaling(np.arange(n_dim), np.zeros(n_dim), np.ones(n_dim))

    def arrange(self, points: Points) -> Points:
        """Reorder the coordinates, and put y in this scaling's units."""
        unit = self.unit[:, None]
        y_dn = (points.y[self.order] - self.origin[:, None]) / unit
        return Points(points.z[self.order], y_dn, points.ln_slope[self.order] - np.log(unit))


class Proposal(Protocol):
    """A `Mixture`, or one whose draws are thinned. Its density need not integrate to 1."""

    @property
    def mixture(self) -> "Mixture": ...

    @property
    def trials(self) -> int: ...

    def draw(self, chart: Chart, size: int, rng: np.random.Generator) -> Points: ...

    def ln_density(self, points: Points) -> Real: ...


@dataclass(frozen=True)
class Mixture:
    """k components: `share` (k,), `uses_y` and `sigma` (k, n_dim), `curve` Q (k, n_dim, n_dim, n_dim)."""

    scaling: Scaling
    share: Real
    uses_y: NDArray[np.bool_]
    sigma: Real
    curve: Real

    @staticmethod
    def like_prior(scaling: Scaling) -> "Mixture":
        """One component that covers the whole prior."""
        d = len(scaling.order)
        return Mixture(scaling, np.ones(1), np.zeros((1, d), bool), np.ones((1, d)), np.zeros((1, d, d, d)))

    @staticmethod
    def join(parts: Sequence[tuple[float, "Mixture"]]) -> "Mixture":
        """Combine mixtures that share a scaling, in proportion to the numbers given."""
        share = np.concatenate([amount * part.share / part.share.sum() for amount, part in parts])
        return Mixture(
            parts[0][1].scaling,
            share / share.sum(),
            np.concatenate([part.uses_y for _, part in parts]),
            np.concatenate([part.sigma for _, part in parts]),
            np.concatenate([part.curve for _, part in parts]),
        )

    trials = 1  # draws behind each nominal one; see `Screened`

    @property
    def mixture(self) -> "Mixture":
        return self

    def __len__(self) -> int:
        return len(self.share)

    def component(self, k: int) -> "Mixture":
        return Mixture(self.scaling, np.ones(1), self.uses_y[[k]], self.sigma[[k]], self.curve[[k]])

    def widened(self, factor: float) -> "Mixture":
        return replace(self, sigma=self.sigma * factor)

    def centred_on(self, point: Points) -> "Mixture":
        """Move every component to one point, keeping its shape."""
        curve = self.curve.copy()
        curve[:, :, 0, 0] += (self._residual_matrix() @ _terms(self.scaling.arrange(point)))[:, :, 0] * self.sigma
        return replace(self, curve=curve)

    def draw(self, chart: Chart, size: int, rng: np.random.Generator) -> Points:
        """Draw `size` independent points, and return those that fall inside the prior."""
        d = chart.n_dim
        k_n = rng.choice(len(self), size, p=self.share)
        halo_n = _HALO_WIDTH * np.sqrt(_HALO_FREEDOM / rng.chisquare(_HALO_FREEDOM, size))
        r_dn = rng.standard_normal((d, size)) * np.where(rng.random(size) < _HALO_SHARE, halo_n, _CORE_WIDTH)
        z_dn, h_nd = np.empty((d, size)), np.ones((size, d + 1))
        for j, axis in enumerate(self.scaling.order):
            origin, unit, h = self.scaling.origin[j], self.scaling.unit[j], h_nd[:, : j + 1]
            t_n = np.einsum("na,nab,nb->n", h, self.curve[k_n, j, : j + 1, : j + 1], h) + self.sigma[k_n, j] * r_dn[j]
            is_y = self.uses_y[k_n, j]
            z_dn[axis] = t_n
            z_dn[axis, is_y] = chart.z_of_y(axis, origin + unit * t_n[is_y])
            h_nd[:, j + 1] = (chart.y_of_z(axis, z_dn[axis]) - origin) / unit
        return chart.points(z_dn[:, np.all(np.isfinite(h_nd), axis=1)])

    def ln_density(self, points: Points) -> Real:
        """The mixture's density in z, shape (n_points,)."""
        ln_q = np.empty(points.size)
        for start in range(0, points.size, 2048):
            part = slice(start, start + 2048)
            ln_q[part] = np.log(self.densities(points.take(part)).sum(axis=0) + 1e-300)
        return ln_q

    def densities(self, points: Points) -> Real:
        """Each component's density in z times its share, shape (k, n_points)."""
        r2_kn, ln_scale_kn = self._distances(points)
        d, nu = len(points.z), _HALO_FREEDOM
        ln_core = log(1 - _HALO_SHARE) - d / 2 * log(2 * pi * _CORE_WIDTH**2)
        ln_halo = log(_HALO_SHARE) + lgamma((nu + d) / 2) - lgamma(nu / 2) - d / 2 * log(nu * pi * _HALO_WIDTH**2)
        # exp is slow where it underflows, and there the halo is all that counts.
        core_kn = np.exp(ln_scale_kn + ln_core - np.minimum(r2_kn / (2 * _CORE_WIDTH**2), 200))
        return core_kn + np.exp(ln_scale_kn + ln_halo - (nu + d) / 2 * np.log(1 + r2_kn / (nu * _HALO_WIDTH**2)))

    def memberships(self, points: Points) -> Real:
        """The probability that each point belongs to each component, were they Gaussian; shape (k, n_points)."""
        r2_kn, ln_kn = self._distances(points)
        ln_kn -= 0.5 * r2_kn
        ln_kn -= ln_kn.max(axis=0)
        member_kn = np.exp(np.maximum(ln_kn, -30, out=ln_kn), out=ln_kn)
        return member_kn / member_kn.sum(axis=0)

    def _distances(self, points: Points) -> tuple[Real, Real]:
        """|r|², and ln(share × Jacobian), both of shape (k, n_points)."""
        points = self.scaling.arrange(points)
        matrix, terms, uses_y = self._residual_matrix(), _terms(points), self.uses_y.astype(float)
        r2_kn, ln_scale_kn = np.empty((2, len(self), points.size))
        for start in range(0, points.size, _BLOCK):
            part = slice(start, start + _BLOCK)
            r_kdn = matrix @ terms[:, part]
            r2_kn[:, part] = np.einsum("kdn,kdn->kn", r_kdn, r_kdn)
            ln_scale_kn[:, part] = uses_y @ points.ln_slope[:, part]
        ln_scale_kn += (np.log(self.share) - np.log(self.sigma).sum(axis=1))[:, None]
        return r2_kn, ln_scale_kn

    def _residual_matrix(self) -> Real:
        """The matrix (k, n_dim, n_terms) that turns `_terms` into r."""
        d = self.sigma.shape[1]
        picks_y = self.uses_y[:, :, None] * np.eye(d)
        first, second = np.triu_indices(d)
        folded = self.curve[:, :, first, second] + self.curve[:, :, second, first] * (first != second)
        matrix = np.concatenate([-folded, np.eye(d) - picks_y, picks_y], axis=2)
        return matrix / self.sigma[:, :, None]


def _terms(points: Points) -> Real:
    """The products h_a h_b with a ≤ b, then z, then y, of arranged points."""
    h_dn = np.concatenate([np.ones((1, points.size)), points.y[:-1]])
    return np.concatenate([*(h_n * h_dn[a:] for a, h_n in enumerate(h_dn)), points.z, points.y])
