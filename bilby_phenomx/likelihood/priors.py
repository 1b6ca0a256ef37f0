"""Read bilby's priors: their supports, densities, draws and constraints, and which can be integrated out."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from bilby.core.prior import Constraint, DeltaFunction, JointPrior, Prior, PriorDict
from bilby.gw.prior import Cosmological

from bilby_phenomx._core.seeding import seeded
from bilby_phenomx._core.spins import is_aligned
from bilby_phenomx._core.types import Columns, Real
from bilby_phenomx.errors import UnsupportedPriorError
from bilby_phenomx.likelihood.columns import as_columns

DISTANCE_KEYS = ("luminosity_distance", "redshift", "comoving_distance")
SPIN_PREFIXES = ("chi_", "a_", "tilt_", "cos_tilt_", "phi_")
_ANGLE_KEYS = ("ra", "dec", "zenith", "azimuth", "psi", "theta_jn", "cos_theta_jn", "phase", "delta_phase")
_TAIL = 1e-10  # of an unbounded prior: far less than one of a posterior's samples


def is_extrinsic(key: str) -> bool:
    return key in DISTANCE_KEYS or key in _ANGLE_KEYS or key.endswith("_time") or key.startswith(("recalib_", "time_"))


def copied(priors: PriorDict) -> PriorDict:
    """A copy that keeps the user's conversion function. bilby's drops it, and every Constraint that needs it."""
    copy = priors.copy()
    if getattr(priors.conversion_function, "__self__", None) is not priors:
        copy.conversion_function = priors.conversion_function
    return copy


def is_fixed(prior: Any) -> bool:
    return isinstance(prior, DeltaFunction)


def fixed_values(priors: PriorDict) -> dict[str, float]:
    return {key: prior.peak for key, prior in priors.items() if is_fixed(prior)}


def free_keys(priors: PriorDict) -> list[str]:
    return [key for key, p in priors.items() if isinstance(p, Prior) and not isinstance(p, DeltaFunction | Constraint)]


def may_precess(priors: Mapping[str, Any] | None, fiducial: Mapping[str, Any] | None) -> bool:
    """Whether a spin can have a part in the orbital plane. The fiducial point speaks only if no prior is of a spin."""
    entries = {key: x for key, x in (priors or {}).items() if key.startswith(SPIN_PREFIXES)}
    entries = {key: x for key, x in entries.items() if not isinstance(x, Constraint)} or dict(fiducial or {})
    values = {key: getattr(x, "peak", np.nan) if isinstance(x, Prior) else x for key, x in entries.items()}
    for body in "12":
        tilt = np.arccos(values[f"cos_tilt_{body}"]) if f"cos_tilt_{body}" in values else values.get(f"tilt_{body}", 0)
        if f"chi_{body}" in values and f"a_{body}" in values and f"tilt_{body}" not in values:
            tilt = 0 if np.all(np.abs(values[f"chi_{body}"]) == values[f"a_{body}"]) else np.nan
        if np.any(values.get(f"chi_{body}_in_plane", 0) != 0) or not is_aligned(values.get(f"a_{body}", 0), tilt).all():
            return True
    return False


def is_independent(prior: Any) -> bool:
    return not isinstance(prior, JointPrior) and not hasattr(prior, "condition_func")


def support(prior: Any) -> tuple[float, float]:
    """The prior's range, less tails that hold 1e-10 where it is unbounded or mostly empty."""
    if is_fixed(prior):
        return float(prior.peak), float(prior.peak)
    lowest, highest = float(prior.minimum), float(prior.maximum)
    if is_independent(prior):
        inner = np.asarray(prior.rescale(np.array([_TAIL, 1 - _TAIL])), dtype=float)
        if np.all(np.isfinite(inner)):
            lower, upper = np.sort(inner)
            lowest = lowest if lower - lowest < 0.2 * (upper - lower) else float(lower)
            highest = highest if highest - upper < 0.2 * (upper - lower) else float(upper)
    return lowest, highest


def density_table(density: Any, lowest: float, highest: float, size: int = 2049) -> Real:
    """A density on [0, 1], on an even grid, normalised for linear interpolation. A fixed value has density 1."""
    if lowest == highest:
        return np.ones(size)
    inset = 1e-9 * (highest - lowest) + 2 * np.spacing(abs(highest))
    values = np.asarray(density(np.clip(np.linspace(lowest, highest, size), lowest + inset, highest - inset)), float)
    table = values / np.trapezoid(values, dx=1 / (size - 1))
    # The second differences bound the error of linear interpolation, here to a quarter of a percent of the mass.
    if not np.all(np.isfinite(table)) or np.abs(np.diff(table, 2)).sum() > 0.02 * size:
        raise UnsupportedPriorError(
            f"A prior between {lowest:g} and {highest:g} has features too sharp to be integrated out. "
            "Sample its parameter instead."
        )
    return table


def marginalizable(priors: PriorDict, keys: Iterable[str], allow_fixed: bool = False) -> str:
    """The first of `keys` that has a prior, which must be one-dimensional and independent of the others."""
    keys = list(keys)
    key = next((key for key in keys if key in priors and not isinstance(priors[key], Constraint)), None)
    if keys == ["phase"] and "delta_phase" in priors:
        raise UnsupportedPriorError("delta_phase cannot be integrated out. Give the prior for phase instead.")
    if key is None:
        raise UnsupportedPriorError(f"There is no prior for {' or '.join(keys)} to integrate over. Add one.")
    dependents = [other for other, prior in priors.items() if key in getattr(prior, "required_variables", ())]
    if not is_independent(priors[key]) or dependents:
        raise UnsupportedPriorError(
            f"The prior of {key} is joint with, or a condition of, another parameter's, so it cannot be integrated "
            "out on its own. Sample it instead."
        )
    if is_fixed(priors[key]) and not allow_fixed:
        raise UnsupportedPriorError(f"{key} is fixed at {priors[key].peak}, so do not ask to marginalise it.")
    return key


def distance_prior(priors: PriorDict, key: str) -> Any:
    """The prior in luminosity distance that a prior in any measure of distance implies."""
    if key == "luminosity_distance":
        return priors[key]
    if not isinstance(priors[key], Cosmological):
        raise UnsupportedPriorError(
            f"The prior of {key} is a {type(priors[key]).__name__}, which names no cosmology. Use one of bilby's "
            "cosmological priors, or a prior in luminosity_distance."
        )
    return priors[key].get_corresponding_prior("luminosity_distance")


def check_flat_phase(prior: Any, period: float) -> None:
    """The phase integral needs a prior that is flat over whole periods of the signal, or over 3.14 for π."""
    lowest, highest = support(prior)
    periods = (highest - lowest) / period
    density = prior.prob(np.linspace(lowest, highest, 67)[1:-1])
    if round(periods) < 1 or abs(periods - round(periods)) > 2e-3 or np.ptp(density) > 1e-6 * np.max(density):
        raise UnsupportedPriorError(
            f"The phase can be integrated out only under a uniform prior over a multiple of "
            f"{'π' if period == np.pi else f'{period:.4f}'}, but its prior is {prior}. Sample the phase instead."
        )


def phase_in_support(prior: Any, period: float, phase_n: Real, rng: np.random.Generator) -> Real:
    """Move phases by whole periods of the signal to lie evenly within a flat prior."""
    lowest, highest = support(prior)
    periods = rng.integers(round((highest - lowest) / period), size=len(phase_n))
    return np.minimum(lowest + (phase_n - lowest) % period + period * periods, highest)


def draw(priors: PriorDict, size: int, seed: int) -> Columns:
    """Draws of every parameter, without regard to constraints. bilby's global generator is left as it was."""
    with seeded(seed):
        drawn = priors.sample_subset(free_keys(priors), size=size)
    columns = as_columns(fixed_values(priors) | dict(drawn))
    return {key: np.resize(value, size) for key, value in columns.items()}
