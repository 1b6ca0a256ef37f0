"""Deviations of the post-Newtonian coefficients of the phase, for tests of general relativity.

The convention is that of the options `NonGRDChi…` of LALSuite's IMRPhenomXAS. With v = (πMf)^(1/3),

    g(f) = −3/(128η) · dchi_i · φᵢ v^(i − 5),   times ln(Mf) for dchi_5l and dchi_6l

where φᵢ is the coefficient of general relativity without spin, or 1 where that is zero (i = −2, −1, 1). The term is g
less its tangent at the end of the inspiral, and zero from there on, so the merger keeps its time.
"""

import functools
import inspect
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from bilby_phenomx._core.messages import suggestion
from bilby_phenomx._core.types import Real
from bilby_phenomx.errors import InputError
from bilby_phenomx.waveform import layout as at
from bilby_phenomx.waveform.taylorf2 import fill_taylorf2_phase

# Each name's order i. There is no dchi_5, which would only add a constant to the phase.
_ORDERS = {f"dchi_{i}".replace("-", "minus"): i for i in (-2, -1, 0, 1, 2, 3, 4, 6, 7)} | {"dchi_5l": 5, "dchi_6l": 6}
_BINARY_ARGUMENTS = ("frequency", "total_mass", "symmetric_mass_ratio", "inspiral_end_frequency")


@dataclass(frozen=True)
class Deviation:
    """A phase correction with one parameter, `key`."""

    key: str

    def __post_init__(self) -> None:
        if self.key not in _ORDERS:
            raise InputError(
                f"There is no built-in correction {self.key}.{suggestion(self.key, _ORDERS)} "
                f"Pass a function, or one of {', '.join(_ORDERS)}."
            )

    @property
    def __name__(self) -> str:
        return self.key

    @property
    def __signature__(self) -> inspect.Signature:
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        return inspect.Signature([inspect.Parameter(name, kind) for name in (*_BINARY_ARGUMENTS, self.key)])

    def __call__(
        self, frequency: Real, total_mass: Real, symmetric_mass_ratio: Real, inspiral_end_frequency: Real, **dchi: Real
    ) -> Real:
        power, end = (_ORDERS[self.key] - 5) / 3, inspiral_end_frequency
        f_end = total_mass * at.SOLAR_MASS_SECONDS * end
        size = dchi[self.key] * _coefficient(self.key)(symmetric_mass_ratio) / symmetric_mass_ratio
        # In x = f/f_end, g = size · (π f_end)^power · x^power, and a power of x needs only one power a frequency.
        x, shape = frequency / end, frequency**power / end**power
        value: float | Real = 1.0
        slope: float | Real = power
        if self.key.endswith("l"):
            shape = shape * (np.log(frequency) + np.log(f_end / end))
            value, slope = np.log(f_end), 1 + power * np.log(f_end)
        return np.where(x < 1, size * (math.pi * f_end) ** power * (shape - value - slope * (x - 1)), 0.0)


@functools.cache
def _coefficient(key: str) -> Polynomial:
    """Return −(3/128) φᵢ as a polynomial in η, from the model's own TaylorF2 series."""
    order, zero = _ORDERS[key], Polynomial([0.0])
    if order in (-2, -1, 1):
        return zero - 3 / 128
    c: Any = {at.ETA: Polynomial([0.0, 1.0]), at.DELTA: 0.0}
    fill_taylorf2_phase(c, 0.0, 0.0, False)
    if key.endswith("l"):
        return zero + c[at.INSPIRAL_PHASE_LOGS + order - 5]
    # The series is written with ln(πMf), and the deviations with ln(Mf).
    of_the_log = c[at.INSPIRAL_PHASE_LOGS + 1] * math.log(math.pi) if order == 6 else 0.0
    return zero + c[at.INSPIRAL_PHASE + order - 5] + of_the_log
