"""A binary's parameters, in the form that every source of signals takes."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from bilby_phenomx._core.spins import is_aligned
from bilby_phenomx._core.tides import convert_with_tides
from bilby_phenomx.errors import InputError
from bilby_phenomx.waveform.layout import SOLAR_MASS_SECONDS


def with_mass_scale(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Add a total mass of 1 M☉ to parameters that give only a ratio of masses."""
    has_scale = any("mass" in key and "ratio" not in key for key in parameters)
    return dict(parameters) if has_scale else {**parameters, "total_mass": 1.0}


class BinaryParameters(NamedTuple):
    """The arguments of bilby's `lal_binary_neutron_star`, in its order and units."""

    mass_1: float
    mass_2: float
    luminosity_distance: float
    a_1: float
    tilt_1: float
    phi_12: float
    a_2: float
    tilt_2: float
    phi_jl: float
    theta_jn: float
    phase: float
    lambda_1: float = 0.0
    lambda_2: float = 0.0

    @classmethod
    def aligned(cls, total_mass: float, shape: Mapping[str, float]) -> "BinaryParameters":
        """At 1 Mpc, from `mass_ratio`, `chi_1`, `chi_2`, and optionally `theta_jn` and `phase`."""
        mass_1 = total_mass / (1 + shape["mass_ratio"])
        one, two = ((abs(shape[key]), math.pi * (shape[key] < 0), 0.0) for key in ("chi_1", "chi_2"))
        return cls(mass_1, total_mass - mass_1, 1.0, *one, *two, shape.get("theta_jn", 0.0), shape.get("phase", 0.0))

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, float]) -> "BinaryParameters":
        """From any of bilby's parameters. Total mass, distance, inclination, phase and tides may be missing."""
        converted = {"luminosity_distance": 1.0, "theta_jn": 0.0, "phase": 0.0, **with_mass_scale(parameters)}
        with suppress(KeyError):  # tides without the masses
            converted = convert_with_tides(converted)
        if not converted.keys() >= set(cls._fields):
            raise InputError(f"A binary has only {', '.join(parameters)}. Give it mass_ratio, chi_1 and chi_2.")
        return cls(*(float(converted[key]) for key in cls._fields)).checked()

    def checked(self) -> "BinaryParameters":
        if not (math.isfinite(sum(self)) and min(self[:3]) > 0 and max(abs(self.a_1), abs(self.a_2)) <= 1):
            raise InputError(
                f"Cannot make a signal for {self}. Give finite values, positive masses and distance, and spins up to 1."
            )
        if min(self.tides.values()) < 0:
            raise InputError(f"A binary has {self.tides}, but neither can be negative. Constrain them in the prior.")
        return self

    def with_total_mass(self, total_mass: float) -> "BinaryParameters":
        scale = total_mass / (self.mass_1 + self.mass_2)
        return self._replace(mass_1=scale * self.mass_1, mass_2=scale * self.mass_2)

    @property
    def without_tides(self) -> tuple[float, ...]:
        """The arguments of `lal_binary_black_hole`."""
        return self[:-2]

    @property
    def tides(self) -> dict[str, float]:
        """Λ₁ and Λ₂, with the heavier body first, as in `shape`."""
        heavy, light = self[-2:] if self.mass_1 >= self.mass_2 else self[:-3:-1]
        return {"lambda_1": heavy, "lambda_2": light}

    @property
    def has_tides(self) -> bool:
        return bool(self.lambda_1 or self.lambda_2)

    @property
    def seconds(self) -> float:
        """The total mass as a time, GM/c³, in s."""
        return (self.mass_1 + self.mass_2) * SOLAR_MASS_SECONDS

    @property
    def symmetric_mass_ratio(self) -> float:
        return self.mass_1 * self.mass_2 / (self.mass_1 + self.mass_2) ** 2

    @property
    def precesses(self) -> bool:
        return not (is_aligned(self.a_1, self.tilt_1) and is_aligned(self.a_2, self.tilt_2))

    @property
    def shape(self) -> dict[str, float]:
        """The mass ratio and the aligned spins, with the heavier body first."""
        bodies = [(self.mass_1, self.a_1 * math.cos(self.tilt_1)), (self.mass_2, self.a_2 * math.cos(self.tilt_2))]
        (heavy, chi_1), (light, chi_2) = sorted(bodies, key=lambda body: -body[0])
        return {"mass_ratio": light / heavy, "chi_1": chi_1, "chi_2": chi_2}

    def time_to_merger(self, frequency: float) -> float:
        """The time in s from a (2,2) frequency f in Hz, at leading order: 5/256 (M/η) (π M f)^(−8/3)."""
        return 5 / 256 * self.seconds / self.symmetric_mass_ratio * (math.pi * self.seconds * frequency) ** (-8 / 3)
