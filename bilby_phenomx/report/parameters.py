"""The parameters that are shown, and the values that a result holds to compare them with."""

import json
import math
import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bilby_phenomx._records.verdict import RUN_RECORD, record
from bilby_phenomx.report.drawing import Real

if TYPE_CHECKING:
    from bilby.core.result import Result


class Parameter(NamedTuple):
    words: str
    unit: str = ""
    short: str = ""  # for an axis


PARAMETERS = {
    "chirp_mass": Parameter("chirp mass", "M☉"),
    "mass_ratio": Parameter("mass ratio"),
    "chirp_mass_source": Parameter("source chirp mass", "M☉"),
    "total_mass_source": Parameter("source total mass", "M☉"),
    "mass_1_source": Parameter("source mass 1", "M☉", "mass 1"),
    "mass_2_source": Parameter("source mass 2", "M☉", "mass 2"),
    "chi_1": Parameter("spin 1"),
    "chi_2": Parameter("spin 2"),
    "chi_eff": Parameter("effective spin"),
    "luminosity_distance": Parameter("distance", "Mpc"),
    "redshift": Parameter("redshift"),
    "theta_jn": Parameter("inclination", "rad"),
    "ra": Parameter("right ascension", "rad"),
    "dec": Parameter("declination", "rad"),
    "geocent_time": Parameter("time", "s"),
    "psi": Parameter("polarisation", "rad"),
    "phase": Parameter("phase", "rad"),
    "network_matched_filter_snr": Parameter("network SNR"),
}
_MINOR = {"chirp_mass_source", "total_mass_source", "psi", "phase", "network_matched_filter_snr"}


def label(name: str, short: bool = False) -> str:
    words, unit, brief = PARAMETERS.get(name, Parameter(name))
    return ((short and brief) or words) + (f" [{unit}]" if unit else "")


def main_names(result: "Result") -> list[str]:
    published = catalogue(result)[1]
    wanted = (name for name in PARAMETERS if name not in _MINOR or name in published)
    return [name for name in wanted if column(result, name) is not None]


def sampled_names(results: Mapping[str, "Result"]) -> list[str]:
    names = (name for result in results.values() for name in result.search_parameter_keys or ())
    return [name for name in dict.fromkeys(names) if not name.startswith("recalib_") and name != "time_jitter"]


def column(result: "Result", name: str) -> Real | None:
    """A parameter's samples, if the result has them and all are finite real numbers."""
    posterior = result.posterior
    if name == "network_matched_filter_snr" and name not in posterior:
        snrs = [np.abs(posterior[key].to_numpy(complex)) for key in posterior if key.endswith("_matched_filter_snr")]
        return np.linalg.norm(snrs, axis=0) if snrs else None
    if name not in posterior or posterior[name].dtype.kind not in "fiu":
        return None
    values = posterior[name].to_numpy(float)
    return values if np.isfinite(values).all() else None


def varies(values: Real) -> bool:
    """Beyond rounding, which a conversion adds to a fixed parameter."""
    return bool(np.ptp(values) > 1e-14 * np.abs(values).max())


def real_values(values: Mapping[str, Any] | None) -> dict[str, float]:
    found = ((name, value) for name, value in (values or {}).items() if isinstance(value, numbers.Real))
    return {name: float(value) for name, value in found if math.isfinite(value)}


def catalogue(result: "Result") -> tuple[str, dict[str, list[float]]]:
    """The catalogue's name, and each parameter's median and 90% interval in it."""
    stored = json.loads(record(result, RUN_RECORD, "given").get("catalogue", "{}"))
    values = {name: triple for name, triple in stored.get("values", {}).items() if math.isfinite(triple[0])}
    return stored.get("name", ""), values
