"""The parameters that are shown, and the values that a result holds to compare them with."""

import json
import math
import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bilby_phenomx._core.types import Real
from bilby_phenomx._records.verdict import RUN_RECORD, record
from bilby_phenomx.report.palette import INK, TRUTH

if TYPE_CHECKING:
    from bilby.core.result import Result


class Parameter(NamedTuple):
    words: str
    symbol: str  # in matplotlib's mathtext
    unit: str = ""


class Mark(NamedTuple):
    """Known values, by parameter, at which the plots draw lines."""

    values: Mapping[str, float]
    name: str
    colour: str
    line_style: str


PARAMETERS = {
    "chirp_mass": Parameter("detector chirp mass", r"\mathcal{M}^\mathrm{detector}", "M☉"),
    "total_mass": Parameter("detector total mass", r"M^\mathrm{detector}", "M☉"),
    "mass_1": Parameter("detector mass 1", r"m_1^\mathrm{detector}", "M☉"),
    "mass_2": Parameter("detector mass 2", r"m_2^\mathrm{detector}", "M☉"),
    "mass_ratio": Parameter("mass ratio", "q"),
    "chirp_mass_source": Parameter("source chirp mass", r"\mathcal{M}^\mathrm{source}", "M☉"),
    "total_mass_source": Parameter("source total mass", r"M^\mathrm{source}", "M☉"),
    "mass_1_source": Parameter("source mass 1", r"m_1^\mathrm{source}", "M☉"),
    "mass_2_source": Parameter("source mass 2", r"m_2^\mathrm{source}", "M☉"),
    "chi_1": Parameter("spin 1", r"\chi_1"),
    "chi_2": Parameter("spin 2", r"\chi_2"),
    "chi_eff": Parameter("effective spin", r"\chi_\mathrm{eff}"),
    "luminosity_distance": Parameter("distance", r"d_\mathrm{L}", "Mpc"),
    "redshift": Parameter("redshift", "z"),
    "theta_jn": Parameter("inclination", r"\theta_{JN}", "rad"),
    "ra": Parameter("right ascension", r"\alpha", "rad"),
    "dec": Parameter("declination", r"\delta", "rad"),
    "geocent_time": Parameter("time", r"t_\mathrm{c}", "s"),
    "psi": Parameter("polarisation", r"\psi", "rad"),
    "phase": Parameter("phase", r"\phi", "rad"),
    "network_matched_filter_snr": Parameter("network SNR", r"\rho_\mathrm{net}"),
}
# Tabulated only where a catalogue gives them or, in the page, where they were sampled.
_MINOR = {
    *("total_mass", "mass_1", "mass_2", "chirp_mass_source", "total_mass_source"),
    *("psi", "phase", "network_matched_filter_snr"),
}


def label(name: str) -> str:
    """A parameter in words, with its unit."""
    words, _, unit = PARAMETERS.get(name, Parameter(name, ""))
    return f"{words} [{unit}]" if unit else words


def axis_label(name: str, origin: int = 0) -> str:
    """A parameter's symbol, less `origin`, with its unit. It is mathtext only for a name in `PARAMETERS`."""
    shift = f" {-origin:+d}".replace("-", "− ").replace("+", "+ ") if origin else ""
    if name not in PARAMETERS:
        return name + shift
    _, symbol, unit = PARAMETERS[name]
    return f"${symbol}${shift}" + (f" [{unit}]".replace("M☉", r"$M_\odot$") if unit else "")


def main_names(result: "Result") -> list[str]:
    """The parameters of a result's table."""
    published = catalogue(result)[1]
    wanted = (name for name in PARAMETERS if name not in _MINOR or name in published)
    return [name for name in wanted if column(result, name) is not None]


def sampled_names(results: Mapping[str, "Result"]) -> list[str]:
    """The parameters that any result sampled, without the nuisance ones."""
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
    """Whether samples differ by more than rounding, which a conversion adds to a fixed parameter."""
    return bool(np.ptp(values) > 1e-14 * np.abs(values).max())


def real_values(values: Mapping[str, Any] | None) -> dict[str, float]:
    """The entries that are finite real numbers."""
    found = ((name, value) for name, value in (values or {}).items() if isinstance(value, numbers.Real))
    return {name: float(value) for name, value in found if math.isfinite(value)}


def catalogue(result: "Result") -> tuple[str, dict[str, list[float]]]:
    """The catalogue's name, and each parameter's median and 90% interval in it."""
    stored = json.loads(record(result, RUN_RECORD, "given").get("catalogue", "{}"))
    values = {name: triple for name, triple in stored.get("values", {}).items() if math.isfinite(triple[0])}
    return stored.get("name", ""), values


def known_values(results: Mapping[str, "Result"]) -> list[Mark]:
    """The injected values and the catalogue's medians, each set once."""
    marks: list[Mark] = []
    for result in results.values():
        medians = {name: triple[0] for name, triple in catalogue(result)[1].items()}
        injected = real_values(result.injection_parameters)
        for mark in (Mark(injected, "injected", TRUTH, "solid"), Mark(medians, "catalogue", INK, "dashed")):
            if mark.values and mark not in marks:
                marks.append(mark)
    return marks
