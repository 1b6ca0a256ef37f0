"""IMRPhenomXAS as a bilby source model."""

import functools
import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bilby_phenomx._core.findings import logger
from bilby_phenomx._core.messages import suggestion
from bilby_phenomx._core.types import Complex, Real
from bilby_phenomx._records.provenance import Provenance
from bilby_phenomx.errors import InputError
from bilby_phenomx.waveform.domain import DomainError, domain_error, require_finite, warn_of_binary, warn_recurring
from bilby_phenomx.waveform.grid import prepared_grid
from bilby_phenomx.waveform.projection import fill_polarizations
from bilby_phenomx.waveform.time_domain import TAPER_END, TAPER_START, band_window, cut_frequency
from bilby_phenomx.waveform.variants import VARIANT_KEYS, chosen_variant, model_table

__all__ = [
    "APPROXIMANT",
    "DEFAULT_MINIMUM_FREQUENCY",
    "DEFAULT_REFERENCE_FREQUENCY",
    "binary_black_hole",
    "check_waveform_arguments",
    "time_domain_binary_black_hole",
]


APPROXIMANT = "IMRPhenomXAS"
# In Hz, as in bilby's `lal_binary_black_hole`
DEFAULT_REFERENCE_FREQUENCY = 50.0
DEFAULT_MINIMUM_FREQUENCY = 20.0

# bilby's relative-binning and multiband likelihoods set these.
_GRID_KEYS = ("fiducial", "frequency_bin_edges", "frequencies")
# Keys that are accepted at the one value that changes nothing, or as None, and why other values are refused
_NEUTRAL_KEYS = {
    **dict.fromkeys(("lambda_1", "lambda_2", "TidalLambda1", "TidalLambda2"), (0, "has no tides")),
    "eccentricity": (0, "has no eccentricity"),
    **dict.fromkeys(("pn_spin_order", "pn_tidal_order"), (-1, "has fixed post-Newtonian orders")),
    "numerical_relativity_file": (None, "reads no numerical-relativity file"),
    "lal_waveform_dictionary": (None, "takes its PhenomX… options as plain waveform arguments"),
}
# LALSuite accepts any value of these, and its IMRPhenomXAS ignores them.
_IDLE_KEYS = {"pn_phase_order": -1, "pn_amplitude_order": 0}
_KNOWN_KEYS = (
    "waveform_approximant",
    "reference_frequency",
    "minimum_frequency",
    "maximum_frequency",
    "catch_waveform_errors",
    "mode_array",
    *VARIANT_KEYS,
    *_IDLE_KEYS,
    *_NEUTRAL_KEYS,
    *_GRID_KEYS,
)
_CAUGHT = (
    "Some points lie outside the waveform model's domain, and catch_waveform_errors gave them zero likelihood. "
    "The log names them. Narrow the prior if they matter."
)


class _Settings(NamedTuple):
    """The waveform arguments, checked. Frequencies are in Hz, and a reference of 0 has been resolved."""

    model: Real
    inspiral_phase: int
    reference: float
    minimum: float
    maximum: float
    reference_is_open: bool  # the reference was 0 and no minimum was given, so it depends on the frequencies
    catch_errors: bool
    warnings: tuple[str, ...]


def binary_black_hole(
    frequency_array: ArrayLike,
    mass_1: float,
    mass_2: float,
    luminosity_distance: float,
    a_1: float,
    tilt_1: float,
    phi_12: float,
    a_2: float,
    tilt_2: float,
    phi_jl: float,
    theta_jn: float,
    phase: float,
    **kwargs: Any,
) -> dict[str, Complex] | None:
    """Compute IMRPhenomXAS with the signature, defaults and conventions of bilby's `lal_binary_black_hole`.

    Parameters
    ----------
    frequency_array : array_like, shape (n_freq,)
        In Hz, in any order and at any spacing.
    mass_1, mass_2 : float
        Detector-frame masses in M☉; either may be the heavier.
    luminosity_distance : float
        In Mpc.
    a_1, tilt_1, a_2, tilt_2 : float
        Spin magnitudes and tilts. A spinning body's tilt must be exactly 0 or π.
    phi_12, phi_jl : float
        Without effect on aligned spins.
    theta_jn, phase : float
        The inclination, and the orbital phase at the reference frequency, in radians.
    **kwargs
        `reference_frequency` (50 Hz; 0 means the minimum), `minimum_frequency` (20 Hz), `maximum_frequency`,
        `catch_waveform_errors`, and LALSuite's `PhenomX…Version` keys. Given `frequencies`, or `frequency_bin_edges`
        without `fiducial=1`, the result is at those frequencies, and the minimum and maximum mask nothing.

    Returns
    -------
    dict or None
        `plus` and `cross`, complex, in 1/Hz. None for a binary outside the model's domain, if errors are caught.

    Raises
    ------
    InputError
        For anything that the model cannot honour.
    """
    sequence, name = _pop_sequence(kwargs)
    model, inspiral_phase, reference, minimum, maximum, reference_is_open, catch_errors, warnings = _settings(kwargs)
    for text in warnings:
        warn_recurring(text)
    if sequence is None:
        _, n_zeros, powers, ranks = prepared_grid(frequency_array, "frequency_array")
    else:
        _, n_zeros, powers, ranks = prepared_grid(sequence, name)
        minimum, maximum = 0.0, math.inf
        # A multiband likelihood is given no minimum, and starts where the data do.
        if reference_is_open and name == "frequencies" and powers.size:
            reference = powers[0, 0]

    # Plain floats, so that there is one compiled signature
    m_1, m_2, distance = float(mass_1), float(mass_2), float(luminosity_distance)
    if not math.isfinite(m_1 + m_2 + distance + a_1 + tilt_1 + phi_12 + a_2 + tilt_2 + phi_jl + theta_jn + phase):
        require_finite(mass_1=m_1, mass_2=m_2, luminosity_distance=distance, theta_jn=theta_jn, phase=phase)
        require_finite(a_1=a_1, tilt_1=tilt_1, phi_12=phi_12, a_2=a_2, tilt_2=tilt_2, phi_jl=phi_jl)
    chi_1, chi_2 = _aligned_spin(1, float(a_1), float(tilt_1)), _aligned_spin(2, float(a_2), float(tilt_2))

    pairs = np.empty((2, 2 * (n_zeros + powers.shape[1])))
    cut = fill_polarizations(
        model,
        powers,
        m_1,
        m_2,
        chi_1,
        chi_2,
        distance,
        float(theta_jn),
        float(phase),
        reference,
        minimum,
        maximum,
        pairs,
    )
    if not cut >= minimum:
        error = (
            domain_error(m_1, m_2, chi_1, chi_2, distance) if math.isnan(cut) else _too_heavy(m_1 + m_2, cut, minimum)
        )
        if not catch_errors:
            raise error
        logger.warning(f"{error} The likelihood of this point is set to zero.")
        warn_recurring(_CAUGHT)
        return None
    warn_of_binary(inspiral_phase, m_1 / m_2 if m_1 > m_2 else m_2 / m_1, max(abs(chi_1), abs(chi_2)))
    strain = pairs.view(np.complex128)
    if ranks is not None:
        strain = strain.take(ranks, axis=1)
    return {"plus": strain[0], "cross": strain[1]}


def _provenance(waveform_arguments: Mapping[str, Any]) -> Provenance:
    return Provenance(APPROXIMANT, "bilby_phenomx.source.binary_black_hole", "bilby.gw.source.lal_binary_black_hole")


binary_black_hole.provenance = _provenance  # type: ignore[attr-defined]


def time_domain_binary_black_hole(
    time_array: ArrayLike,
    mass_1: float,
    mass_2: float,
    luminosity_distance: float,
    a_1: float,
    tilt_1: float,
    phi_12: float,
    a_2: float,
    tilt_2: float,
    phi_jl: float,
    theta_jn: float,
    phase: float,
    **kwargs: Any,
) -> dict[str, Real] | None:
    """Compute IMRPhenomXAS as bilby's `time_domain_source_model`. The arguments are those of `binary_black_hole`.

    The series is periodic, with the merger at its first sample and the inspiral at its end, because bilby's detectors
    delay it by `geocent_time` minus the start time. Its spectrum is tapered below `minimum_frequency`, above
    `maximum_frequency`, and over the last 2% below the Nyquist frequency or the model's cut.
    """
    times = np.asarray(time_array, float)
    step = (times[-1] - times[0]) / (times.size - 1) if times.ndim == 1 and times.size > 1 else math.nan
    if not (step > 0 and np.abs(np.diff(times) - step).max() < 0.01 * step):  # GPS times are rounded to 2e-7 s
        raise InputError(f"time_array has shape {times.shape} and no even step. Pass evenly spaced, ascending times.")
    if grid_keys := [key for key in _GRID_KEYS if key in kwargs]:
        raise InputError(f"{grid_keys[0]} has no meaning in the time domain. Use binary_black_hole.")
    settings = _settings(dict(kwargs))
    kwargs |= {
        "reference_frequency": settings.reference,
        "minimum_frequency": TAPER_START * settings.minimum,
        "maximum_frequency": None,
    }
    frequencies = np.fft.rfftfreq(times.size, step)
    binary = (mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2, phi_jl, theta_jn, phase)
    if (spectra := binary_black_hole(frequencies, *binary, **kwargs)) is None:
        return None
    highest = min(0.5 / step, cut_frequency(mass_1 + mass_2), settings.maximum / TAPER_END)
    window = band_window(frequencies, settings.minimum, highest) / step
    return {name: np.fft.irfft(window * spectrum, times.size) for name, spectrum in spectra.items()}


def check_waveform_arguments(waveform_arguments: Mapping[str, Any]) -> None:
    """Raise InputError for any waveform argument that `binary_black_hole` would refuse."""
    arguments = dict(waveform_arguments)
    sequence, name = _pop_sequence(arguments)
    for text in _settings(arguments).warnings:
        warn_recurring(text)
    if sequence is not None:
        prepared_grid(sequence, name)


def _aligned_spin(body: int, a: float, tilt: float) -> float:
    if tilt == 0.0 or a == 0.0:
        return a
    if tilt == math.pi:
        return -a
    raise InputError(
        f"{APPROXIMANT} has no in-plane spin, but tilt_{body} is {tilt} with a_{body} = {a}. "
        f"Give the aligned spin chi_{body} instead, or a tilt of exactly 0 or pi."
    )


def _too_heavy(total_mass: float, cut: float, minimum: float) -> DomainError:
    return DomainError(
        f"A total mass of {total_mass} M☉ has no signal above {cut:.4g} Hz, but minimum_frequency is {minimum} Hz. "
        "Lower the masses or the minimum."
    )


def _pop_sequence(arguments: dict[str, Any]) -> tuple[ArrayLike | None, str]:
    """Remove the `_GRID_KEYS`. Return the frequencies that they ask for in place of the full grid, and their key."""
    fiducial = arguments.pop("fiducial", 0)
    edges, frequencies = arguments.pop("frequency_bin_edges", None), arguments.pop("frequencies", None)
    if fiducial not in (0, 1):
        raise InputError(f"fiducial is {fiducial!r}. Pass 1 for the full grid, or 0 for frequency_bin_edges.")
    if frequencies is None:
        return None if fiducial else edges, "frequency_bin_edges"
    if fiducial or edges is not None:
        raise InputError(
            "The waveform arguments hold both multibanding's frequencies and relative binning's fiducial or "
            "frequency_bin_edges. Give each of bilby's likelihoods a waveform generator of its own."
        )
    return frequencies, "frequencies"


def _settings(arguments: dict[str, Any]) -> _Settings:
    """Check and interpret all arguments but the `_GRID_KEYS`; the work is done once for each set of values."""
    modes = arguments.pop("mode_array", None)
    if modes is not None:
        _check_modes(modes)
    try:
        return _checked_settings(*arguments.items())
    except TypeError:  # a value is unhashable
        return _checked_settings.__wrapped__(*arguments.items())


@functools.lru_cache(maxsize=64)
def _checked_settings(*items: tuple[str, Any]) -> _Settings:
    for key, value in items:
        _check_argument(key, value)
    arguments = {key: value for key, value in items if value is not None}
    reference = _frequency(arguments, "reference_frequency", DEFAULT_REFERENCE_FREQUENCY)
    minimum = _frequency(arguments, "minimum_frequency", DEFAULT_MINIMUM_FREQUENCY)
    maximum = _frequency(arguments, "maximum_frequency", math.inf)
    if not 0 <= reference < math.inf:
        raise InputError(f"reference_frequency is {reference}. Pass a positive value in Hz, or 0 for the minimum.")
    if not 0 < minimum < math.inf:
        raise InputError(f"minimum_frequency is {minimum}. Pass a positive value in Hz.")
    if not maximum >= minimum:
        raise InputError(f"maximum_frequency is {maximum}. Pass a value above minimum_frequency, {minimum} Hz.")
    if reference == 0 and arguments.get("pn_amplitude_order", 0) != 0:
        raise InputError(
            f"pn_amplitude_order is {arguments['pn_amplitude_order']}, which in bilby moves a reference_frequency "
            "of 0. State the reference frequency, or leave the order out."
        )
    idle = [key for key, default in _IDLE_KEYS.items() if arguments.get(key, default) != default]
    return _Settings(
        model=model_table(arguments),
        inspiral_phase=chosen_variant(arguments).inspiral_phase,
        reference=reference or minimum,
        minimum=minimum,
        maximum=maximum,
        reference_is_open=reference == 0 and "minimum_frequency" not in arguments,
        catch_errors=bool(arguments.get("catch_waveform_errors")),
        warnings=tuple(
            f"{key} = {arguments[key]} has no effect on {APPROXIMANT}, here or in LALSuite." for key in idle
        ),
    )


def _check_argument(key: str, value: Any) -> None:
    if key not in _KNOWN_KEYS:
        remedy = suggestion(str(key), _KNOWN_KEYS) or " Remove it."
        raise InputError(f"{APPROXIMANT} has no waveform argument {key}.{remedy}")
    if key == "waveform_approximant" and not (isinstance(value, str) and value == APPROXIMANT):
        raise InputError(
            f"waveform_approximant is {value!r}, but this source model is {APPROXIMANT} only. "
            "For other models use bilby.gw.source.lal_binary_black_hole."
        )
    if key in _NEUTRAL_KEYS and value is not None:
        neutral, reason = _NEUTRAL_KEYS[key]
        if not (isinstance(value, numbers.Real) and value == neutral):
            raise InputError(f"{key} is {value!r}, but {APPROXIMANT} {reason}. Leave it out, or use another model.")


def _frequency(arguments: Mapping[str, Any], key: str, default: float) -> float:
    value = arguments.get(key, default)
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"{key} is {value!r}. Pass one number, in Hz.") from None


def _check_modes(modes: Any) -> None:
    try:
        # bilby_pipe leaves the items of a list as strings.
        dominant = {(float(ell), abs(float(m))) for ell, m in modes} == {(2, 2)}
    except (TypeError, ValueError):
        dominant = False
    if not dominant:
        raise InputError(
            f"mode_array is {modes!r}, but {APPROXIMANT} has only the modes [[2, 2], [2, -2]]. "
            "Leave it out, or use a model with higher modes."
        )
