"""From sampled parameters to those of the source model, with the meaning that bilby's conversion gives them."""

import math
from collections.abc import Callable, Collection, Mapping
from operator import itemgetter
from typing import Any

import numpy as np
from bilby.gw.conversion import (
    convert_to_lal_binary_black_hole_parameters,
    convert_to_lal_binary_neutron_star_parameters,
)

from bilby_phenomx._core.cosmology import add_distance
from bilby_phenomx._core.spins import is_aligned
from bilby_phenomx._core.tides import convert_with_tides
from bilby_phenomx._core.types import Columns, Real
from bilby_phenomx.errors import InputError
from bilby_phenomx.likelihood.columns import as_columns, join, length, row

MassesAndSpins = tuple[float, float, float, float]


def convert(conversion: Callable[..., Any], samples: Columns) -> Columns:
    """Apply a waveform generator's conversion. Only bilby's own are known to work on whole arrays."""
    samples = dict(samples)
    for body in "12":  # in a posterior's rows, chi_i says all of an aligned spin, and bilby fails on one of zero
        if f"chi_{body}" in samples and not np.any(samples.get(f"chi_{body}_in_plane", 1)):
            for key in (f"chi_{body}_in_plane", f"a_{body}", f"tilt_{body}", f"cos_tilt_{body}"):
                samples.pop(key, None)
    if conversion not in (convert_to_lal_binary_black_hole_parameters, convert_to_lal_binary_neutron_star_parameters):
        return join([as_columns(conversion(row(samples, n))[0]) for n in range(length(samples))])
    add_distance(samples)  # bilby would search for each row's redshift
    with np.errstate(invalid="ignore"):  # bilby divides by each spin's size
        tidal = conversion is convert_to_lal_binary_neutron_star_parameters
        converted = as_columns(convert_with_tides(samples) if tidal else conversion(dict(samples))[0])
    for body in "12":
        # For a spin of zero, bilby's tilt is NaN, or else it sets the tilt of every row to zero.
        if f"chi_{body}" in samples and f"a_{body}" in converted:
            chi, size = samples[f"chi_{body}"], converted[f"a_{body}"]
            with np.errstate(invalid="ignore"):
                converted[f"tilt_{body}"] = np.arccos(np.divide(chi, size, out=np.ones(len(chi)), where=size != 0))
    return converted


def stack(samples: Columns, keys: Collection[str]) -> Real:
    """The named columns as a matrix. Each must be there, and finite."""
    missing = [key for key in keys if key not in samples]
    if missing:
        raise InputError(
            f"The likelihood needs {', '.join(missing)}, which the parameters ({', '.join(samples)}) do not give. "
            "Add a prior or a fixed value for each."
        )
    matrix = np.empty((length(samples), len(keys)))
    for column, key in zip(matrix.T, keys, strict=True):
        column[:] = samples[key]
    if not np.isfinite(matrix).all():
        n, index = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"{list(keys)[index]} is {matrix[n, index]}. Pass a finite number.")
    return matrix


def aligned_spin(converted: Columns, body: int) -> Real:
    """χ = ±a of one body, shape (n,). A spin with a component in the orbital plane is refused."""
    size, tilt = stack(converted, (f"a_{body}", f"tilt_{body}")).T
    in_plane = np.flatnonzero(~is_aligned(size, tilt))
    if len(in_plane):
        raise InputError(
            f"The source model is for aligned spins, but tilt_{body} is {tilt[in_plane[0]]:.4g} with a_{body} = "
            f"{size[in_plane[0]]:.4g}. Replace a_1, a_2, tilt_1, tilt_2, phi_12 and phi_jl by chi_1 and chi_2, as in "
            "chi_1 = bilby.gw.prior.AlignedSpin(name='chi_1', a_prior=Uniform(minimum=0, maximum=0.99)), or use "
            "lal_binary_black_hole with IMRPhenomXPHM."
        )
    return np.where(tilt == np.pi, -size, size)


def binary_reader(keys: Collection[str]) -> Callable[[Mapping[str, Any]], MassesAndSpins] | None:
    """A quick stand-in for bilby's black-hole conversion, for the usual sets of keys; None for any other.

    It returns (m₁, m₂, χ₁, χ₂), with NaN for whatever needs an error message.
    """
    if any(key.endswith(("_source", "_in_plane")) or key.startswith("cos_tilt") for key in keys):
        return None
    masses = {"mass_1", "mass_2", "total_mass"}.intersection(keys)
    from_chirp_mass = not masses and "chirp_mass" in keys and "mass_ratio" in keys
    if not from_chirp_mass and not masses >= {"mass_1", "mass_2"}:
        return None
    spins = {"chi_1", "chi_2", "a_1", "a_2", "tilt_1", "tilt_2"}.intersection(keys)
    if spins not in ({"chi_1", "chi_2"}, {"a_1", "a_2", "tilt_1", "tilt_2"}):
        return None
    from_tilts = "tilt_1" in spins
    get = itemgetter(
        *(("chirp_mass", "mass_ratio") if from_chirp_mass else ("mass_1", "mass_2")),
        *(("a_1", "a_2") if from_tilts else ("chi_1", "chi_2")),
    )

    def read(parameters: Mapping[str, Any]) -> MassesAndSpins:
        first, second, spin_1, spin_2 = get(parameters)
        if from_chirp_mass:
            ratio = float(second)
            first = float(first) * ((1 + ratio) / (ratio * ratio * ratio)) ** 0.2 if ratio > 1e-9 else math.nan
            second = first * ratio
        if from_tilts:
            spin_1, spin_2 = _signed(spin_1, parameters["tilt_1"]), _signed(spin_2, parameters["tilt_2"])
        return first, second, spin_1, spin_2

    return read


def _signed(size: float, tilt: float) -> float:
    return size if tilt == 0 or size == 0 else -size if tilt == math.pi else math.nan
