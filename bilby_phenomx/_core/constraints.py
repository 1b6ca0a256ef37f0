"""A prior dictionary's Constraints, on whole arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bilby_phenomx._core.messages import suggestion
from bilby_phenomx._core.types import Columns
from bilby_phenomx.errors import InputError


def constrained_values(priors: Any, samples: Mapping[str, Any]) -> Columns:
    """The quantities that have a Constraint. One that nothing computes is refused, since bilby would ignore it."""
    keys = priors.constraint_keys
    converted = priors.conversion_function(dict(samples)) if keys else {}
    for key in keys:
        if key not in converted:
            raise InputError(
                f"The prior has a Constraint on {key}, which its conversion function does not compute, so it would "
                f"never apply.{suggestion(key, converted)} Rename or remove it, or give the PriorDict a "
                "conversion_function that computes it."
            )
    return {key: np.broadcast_to(converted[key], _shape(samples)) for key in keys}


def within_constraints(priors: Any, samples: Mapping[str, Any]) -> NDArray[np.bool_]:
    """Whether each sample meets every Constraint."""
    allowed = np.ones(_shape(samples), bool)
    for key, values in constrained_values(priors, samples).items():
        allowed &= np.asarray(priors[key].prob(values)) > 0
    return allowed


def _shape(samples: Mapping[str, Any]) -> tuple[int, ...]:
    return np.broadcast_shapes(*{np.shape(values) for values in samples.values()})
