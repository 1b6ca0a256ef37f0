"""Coordinates for a vector that is given by its size and its polar angle, when the data measure its axial part.

In the unit cube such a vector is (s, t), and under an isotropic prior that is flat in the size its axial part goes as
x = s (1 − 2t). A thin slab in x is then a hyperbola, which no component of a proposal fits. So (s, t) is replaced by
the cumulative probability of x, and by the u in s = |x|^(1 − u). That map of the unit square keeps areas, so it is
exact under any prior.
"""

from collections.abc import Sequence

import numpy as np

from bilby_phenomx._core.types import Real

_TINY = 1e-300


class AxialCoordinates:
    """`pairs` holds the axes of each vector's size and angle. Arrays have the shape (n_dim, n)."""

    def __init__(self, pairs: Sequence[tuple[int, int]]) -> None:
        self._pairs = list(pairs)

    def to_prior(self, unit_dn: Real) -> Real:
        """The point of the prior's own unit cube."""
        prior_dn = unit_dn.copy()
        for size, angle in self._pairs:
            axial_n = _axial_part(unit_dn[angle])
            prior_dn[size] = np.abs(axial_n) ** (1 - unit_dn[size])
            prior_dn[angle] = np.clip((1 - axial_n / prior_dn[size]) / 2, 0, 1)
        return prior_dn

    def from_prior(self, prior_dn: Real) -> Real:
        unit_dn = prior_dn.copy()
        for size, angle in self._pairs:
            axial_n = prior_dn[size] * (1 - 2 * prior_dn[angle])
            ln_axial_n = np.log(np.clip(np.abs(axial_n), _TINY, 1 - 1e-16))
            unit_dn[size] = np.clip(1 - np.log(prior_dn[size] + _TINY) / ln_axial_n, 0, 1)
            unit_dn[angle] = (1 + axial_n * (1 - ln_axial_n)) / 2
        return unit_dn

    def guide(self, unit_dn: Real, theta_dn: Real) -> Real:
        """What a `Chart` should follow: the points' parameters `theta_dn`, with u and x in place of each pair."""
        theta_dn = theta_dn.copy()
        for size, angle in self._pairs:
            theta_dn[size], theta_dn[angle] = unit_dn[size], _axial_part(unit_dn[angle])
        return theta_dn


def _axial_part(unit_n: Real) -> Real:
    """Solve |x| (1 − ln |x|) = |2 unit − 1|. With d = −ln |x| that is d − ln(1 + d) = c, which is convex in d."""
    excess_n = -np.log(np.clip(np.abs(2 * unit_n - 1), 1e-17, 1 - 1e-16))
    depth_n = excess_n + np.log1p(excess_n + np.sqrt(2 * excess_n))
    for _ in range(3):  # Newton's method, from a start that is within 2%
        depth_n -= (depth_n - np.log1p(depth_n) - excess_n) * (1 + depth_n) / depth_n
    return np.copysign(np.exp(-depth_n), unit_n - 0.5)
