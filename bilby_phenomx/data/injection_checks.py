"""Refuse injections that cannot be what their author meant. bilby injects any number as it is given."""

import math
import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from bilby_phenomx._core.messages import closest
from bilby_phenomx.data._numbers import why_not_a_number
from bilby_phenomx.data.injection_tides import check_tides
from bilby_phenomx.errors import InputError

_ROUNDING = 0.01  # rad by which an angle may pass its range, as 3.15 does
_POSITIVE = math.ulp(0)
_MASSES = "mass_1 mass_2 chirp_mass total_mass mass_1_source mass_2_source chirp_mass_source total_mass_source"
_RADIANS = "It seems to be in degrees: convert every angle to radians."
# Names, the lowest and highest value, and what a value outside most likely means.
_RULES = [
    ("dec", -math.pi / 2 - _ROUNDING, math.pi / 2 + _ROUNDING, f"It must lie within ±π/2. {_RADIANS}"),
    ("theta_jn iota tilt_1 tilt_2 zenith", -_ROUNDING, math.pi + _ROUNDING, f"It must lie in 0 to π. {_RADIANS}"),
    (
        "ra psi phase delta_phase phi_12 phi_jl azimuth",
        -2 * (math.pi + _ROUNDING),
        2 * (math.pi + _ROUNDING),
        f"That is over a whole turn. {_RADIANS}",
    ),
    ("mass_ratio", _POSITIVE, 1, "bilby's is m₂/m₁, above 0 and at most 1. If this is m₁/m₂, give its inverse."),
    ("symmetric_mass_ratio", _POSITIVE, 0.25, "It is m₁m₂/(m₁ + m₂)², above 0 and at most 0.25. Is this mass_ratio?"),
    (_MASSES, _POSITIVE, 1e12, "Give a positive mass in solar masses, and not in kg."),
    ("luminosity_distance comoving_distance", _POSITIVE, 1e7, "Give a positive distance in Mpc, and not in pc or m."),
    (
        "chi_1 chi_2 a_1 a_2 spin_1x spin_1y spin_1z spin_2x spin_2y spin_2z",
        -1,
        1,
        "Give the dimensionless spin, from -1 to 1, and not a percentage.",
    ),
    ("cos_theta_jn cos_tilt_1 cos_tilt_2", -1, 1, "A cosine lies in -1 to 1. Is this the angle itself?"),
    ("lambda_1 lambda_2 lambda_tilde redshift eccentricity", 0, math.inf, "It cannot be negative."),
    ("delta_lambda_tilde", -math.inf, math.inf, ""),
    ("geocent_time H1_time L1_time V1_time K1_time", -1e10, 1e10, "Give the GPS time in seconds, and not in ms or ns."),
]
_PARAMETERS = {name: rule for names, *rule in _RULES for name in names.split()}
# Each quantity: the names that give it to bilby, and what other programs call it.
_QUANTITIES = [
    ("mass_1 mass_1_source chirp_mass chirp_mass_source total_mass total_mass_source", "m1 mc mchirp mtot mtotal"),
    ("mass_2 mass_2_source mass_ratio symmetric_mass_ratio", "m2 q eta"),
    ("chi_1 a_1 spin_1z", "s1z chi1z spin1"),
    ("chi_2 a_2 spin_2z", "s2z chi2z spin2"),
    ("luminosity_distance comoving_distance redshift", "distance dist dl distmpc"),
    ("theta_jn cos_theta_jn", "inclination incl inc"),
    ("ra azimuth", "rightascension longitude"),
    ("dec zenith", "declination latitude"),
    ("psi", "polarization polarisation pol"),
    ("phase delta_phase", "coaphase phiref phic phi"),
    ("geocent_time H1_time L1_time V1_time K1_time", "tc time gps gpstime geocentendtime"),
    ("lambda_1 lambda_tilde", ""),
    ("lambda_2 delta_lambda_tilde", ""),
]
_LIKENESS = 0.85  # difflib's ratio: one wrong letter in seven, so that chi_p is not taken for chi_1


def check_injections(table: pd.DataFrame, source: str) -> None:
    """Refuse a misnamed column, and a parameter of bilby's that is not a number within its physical range.

    `source` names the file or the option. No column is required, and those that are not bilby's are left alone.
    """
    _check_names([str(name) for name in table], source)
    for name in (name for name in table if name in _PARAMETERS):
        lowest, highest, cause = _PARAMETERS[name]
        values = pd.to_numeric(table[name], errors="coerce").to_numpy(float)
        for row in np.flatnonzero(~(np.isfinite(values) & (values >= lowest) & (values <= highest)))[:1]:
            cell = table[name].iloc[row]
            shown, why = (cell, cause) if np.isfinite(values[row]) else (repr(str(cell)), why_not_a_number(str(cell)))
            raise InputError(f"{source} has {name} = {shown} in row {row + 1} (injection {row}). {why}")
    check_tides(table, source)


def bilby_name(name: str) -> str:
    """bilby's spelling of a name that differs from it only in case, spaces or underscores, as chi1 does."""
    return next((known for known in _PARAMETERS if _squeezed(known) == _squeezed(name)), name)


def _check_names(names: Collection[str], source: str) -> None:
    """Other programs' names are not translated, since their conventions differ: q may be m₁/m₂."""
    for own, foreign in ((own.split(), foreign.split()) for own, foreign in _QUANTITIES):
        for name in () if set(own) & set(names) else (name for name in names if name not in _PARAMETERS):
            likeness = _LIKENESS if foreign else 1  # lambda_g is a parameter of its own
            if _squeezed(name) in foreign or closest(_squeezed(name), map(_squeezed, own), likeness):
                raise InputError(
                    f"{source} has {name}, which is not a name of bilby's, and none of {', '.join(own)}. Rename it, "
                    "and check that it follows bilby's convention."
                )


def _squeezed(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()
