"""Where the model is defined, and where it can be trusted."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bilby_phenomx._core.findings import warn
from bilby_phenomx.errors import InputError
from bilby_phenomx.waveform.layout import MAXIMUM_MASS_RATIO
from bilby_phenomx.waveform.variants import chosen_variant

_CALIBRATED_MASS_RATIO = 20.0
_CALIBRATED_SPIN = 0.99
# The mass ratio at which one fit of each extended inspiral phase has a pole. The mismatch that it causes falls as
# the square of the distance, and is 1e-4 at the edge of the window.
_POLES = {114: 1.110729464, 115: 1.113785641}
_POLE_WINDOW = 0.03

_warned: set[str] = set()


class DomainError(InputError):
    """A binary that is well formed, but for which the model is not defined."""


def require_finite(**values: float) -> None:
    """Refuse the first value that is NaN or infinite, by name."""
    for name, value in values.items():
        if not math.isfinite(value):
            raise InputError(f"{name} is {value}. Pass a finite number.")


def domain_error(mass_1: float, mass_2: float, chi_1: float, chi_2: float, distance: float = 1.0) -> DomainError:
    """Explain why the model has no waveform for these finite values."""
    for name, value, unit in (
        ("mass_1", mass_1, "M☉"),
        ("mass_2", mass_2, "M☉"),
        ("luminosity_distance", distance, "Mpc"),
    ):
        if value <= 0:
            return DomainError(f"{name} is {value}. Pass a positive value, in {unit}.")
    for body, chi in (1, chi_1), (2, chi_2):
        if abs(chi) > 1:
            return DomainError(f"The spin chi_{body} (or a_{body}) is {chi}. Keep its size at or below 1.")
    masses = f"mass_1 = {mass_1} and mass_2 = {mass_2}"
    if max(mass_1, mass_2) / min(mass_1, mass_2) > MAXIMUM_MASS_RATIO:
        return DomainError(f"IMRPhenomXAS is not defined for {masses}. Keep the mass ratio within 1:1000.")
    return DomainError(f"IMRPhenomXAS overflows for {masses}. Pass masses in M☉ and frequencies in Hz.")


def forget_warnings() -> None:
    """Let each cause be warned of again, as another analysis begins."""
    _warned.clear()


def warn_if_unreliable(
    waveform_arguments: Mapping[str, Any], mass_1: ArrayLike, mass_2: ArrayLike, chi_1: ArrayLike, chi_2: ArrayLike
) -> None:
    """Warn, once a process for each cause, of binaries beyond the calibrated region or near a pole of the variant."""
    inspiral_phase = chosen_variant(waveform_arguments).inspiral_phase
    with np.errstate(all="ignore"):  # whoever evaluates the model refuses bad masses
        ratios = np.maximum(mass_1, mass_2) / np.minimum(mass_1, mass_2)
    ratios, spins = (np.ravel(x) for x in np.broadcast_arrays(ratios, np.maximum(np.abs(chi_1), np.abs(chi_2))))
    suspect = (ratios > _CALIBRATED_MASS_RATIO) | (spins > _CALIBRATED_SPIN)
    near_pole = np.abs(ratios - _POLES.get(inspiral_phase, np.nan)) < _POLE_WINDOW
    for i in (*np.flatnonzero(suspect)[:1], *np.flatnonzero(near_pole)[:1]):
        warn_of_binary(inspiral_phase, ratios[i], spins[i])


def warn_of_binary(inspiral_phase: int, mass_ratio: float, spin: float) -> None:
    """The same for one binary, quickly, given its heavier mass over its lighter and its larger |χ|."""
    if (mass_ratio > _CALIBRATED_MASS_RATIO or spin > _CALIBRATED_SPIN) and "calibration" not in _warned:
        _warned.add("calibration")
        warn(
            f"IMRPhenomXAS is extrapolating: a binary has the mass ratio 1:{mass_ratio:.6g} and |chi| up to "
            f"{spin:.6g}, and the model is trusted to 1:{_CALIBRATED_MASS_RATIO:g} and {_CALIBRATED_SPIN}. "
            "Check that your result does not rest on such binaries. This is said only once."
        )
    pole = _POLES.get(inspiral_phase)
    if pole is not None and abs(mass_ratio - pole) < _POLE_WINDOW and "pole" not in _warned:
        _warned.add("pole")
        warn(
            f"PhenomXInspiralPhaseVersion {inspiral_phase} has a pole at the mass ratio 1:{pole:.4f} "
            f"(mass_ratio {1 / pole:.4f}), and its phase is wrong near it, as at 1:{mass_ratio:.4f}. "
            "Use version 104 or 105 for nearly equal masses. This is said only once."
        )
