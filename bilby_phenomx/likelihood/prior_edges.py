"""Find the prior bounds that cut a posterior off."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from bilby.core.prior import PriorDict

# Bounds that users choose. Those of spins, angles and the mass ratio are mostly physical.
_CHOSEN = ("chirp_mass", "total_mass", "mass_1", "mass_2", "luminosity_distance", "comoving_distance", "redshift")
_DENSITY = 0.25  # of the peak's; a Gaussian passes it when the bound cuts off about 3%
_FEWEST = 5  # samples; fewer say nothing about a density


def bound_warnings(posterior: Mapping[str, Any], priors: PriorDict) -> list[str]:
    """Name each mass, distance or time bound at which the posterior is still dense."""
    return [
        f"The posterior piles up at the {side} bound of {name}, {bound:.13g}. "
        "Widen the prior, unless that bound is meant."
        for name, side, bound in reached_bounds(posterior, priors, _DENSITY)
        if name.removesuffix("_source") in _CHOSEN or name.endswith("_time")
    ]


def reached_bounds(posterior: Mapping[str, Any], priors: PriorDict, density: float) -> list[tuple[str, str, float]]:
    """The name, side ("lower" or "upper") and value of each bound with over this share of the peak's density."""
    reached = []
    for name, prior in priors.items():
        if name not in posterior:
            continue
        values = np.sort(np.asarray(posterior[name], float))
        window = 0.1 * np.ptp(np.quantile(values, [0.05, 0.95]))
        if not window > 0:
            continue
        peak = np.max(np.searchsorted(values, values + window) - np.arange(len(values)))
        for side, bound in (("lower", prior.minimum), ("upper", prior.maximum)):
            near = np.count_nonzero(np.abs(values - bound) < window)
            if near >= max(_FEWEST, density * peak):
                reached.append((name, side, bound))
    return reached
