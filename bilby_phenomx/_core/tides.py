"""The forms in which bilby takes tidal deformabilities."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from bilby.gw.conversion import convert_to_lal_binary_neutron_star_parameters

from bilby_phenomx.errors import InputError

# Each pair gives Λ₁ and Λ₂. Without its second member, bilby assumes a relation between the two stars.
_PAIRS = (
    ("lambda_1", "lambda_2"),
    ("lambda_tilde", "delta_lambda_tilde"),
    ("lambda_symmetric", "lambda_antisymmetric"),
)
TIDAL_FORMS = tuple(name for pair in _PAIRS for name in pair)
_SAME = 1e-3  # of Λ₁ + Λ₂: far above the rounding of a table's row, and far below what can be measured


def require_one_form(names: Collection[str]) -> None:
    """Refuse priors on tides of which bilby would ignore some."""
    pairs = [pair for pair in _PAIRS if any(name in names for name in pair)]
    given = ", ".join(name for name in TIDAL_FORMS if name in names)
    if len(pairs) > 1:
        raise InputError(
            f"The prior has {given}, of which bilby would ignore some. Give lambda_1 and lambda_2, or lambda_tilde "
            "and delta_lambda_tilde, and make any other a Constraint."
        )
    if pairs and pairs[0][0] not in names:
        raise InputError(f"The prior has {given}, but not {pairs[0][0]}. Give that a distribution or a value.")


def convert_with_tides(samples: Mapping[str, Any]) -> dict[str, Any]:
    """bilby's conversion for neutron stars, which here keeps Λ₁ and Λ₂ where Λ̃ and δΛ̃ only repeat them.

    A posterior's rows hold all four, and bilby would spoil a Λ of exactly zero, which marks a black hole.
    """
    converted = convert_to_lal_binary_neutron_star_parameters(dict(samples))[0]
    if all(name in samples for name in _PAIRS[0]):
        scale = sum(np.abs(samples[name]) for name in _PAIRS[0])
        same = sum(np.abs(converted[name] - samples[name]) for name in _PAIRS[0]) <= _SAME * scale
        converted |= {name: np.where(same, samples[name], converted[name])[()] for name in _PAIRS[0]}
    return converted
