"""The waveform h₀ (plus polarization, face-on, phase 0, 1 Mpc) of many binaries, at chosen frequencies."""

import copy
import logging
import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from bilby.gw import source as bilby_source
from bilby.gw.waveform_generator import LALCBCWaveformGenerator, WaveformGenerator

from bilby_phenomx import source
from bilby_phenomx._core.findings import warn
from bilby_phenomx._core.jit import kernel
from bilby_phenomx.errors import InputError
from bilby_phenomx.likelihood.columns import Columns, Complex, Index, Real
from bilby_phenomx.likelihood.signal.band import Band
from bilby_phenomx.likelihood.signal.parameters import aligned_spin, stack
from bilby_phenomx.waveform.domain import domain_error
from bilby_phenomx.waveform.kernels import (
    N_COEFFICIENTS,
    fill_coefficients,
    fill_mode,
    frequency_powers,
    model_table,
    warn_if_unreliable,
)

logger = logging.getLogger("bilby.phenomx")

VIEW_KEYS = ("luminosity_distance", "theta_jn", "phase")
# Each of bilby's models, its form for a sequence of frequencies, and its form for stock relative binning
_FAMILIES = (
    (
        bilby_source.lal_binary_black_hole,
        bilby_source.binary_black_hole_frequency_sequence,
        bilby_source.lal_binary_black_hole_relative_binning,
    ),
    (
        bilby_source.lal_binary_neutron_star,
        bilby_source.binary_neutron_star_frequency_sequence,
        bilby_source.lal_binary_neutron_star_relative_binning,
    ),
)
_foreign_code = threading.Lock()  # a generator keeps a cache, and a user's model need not be thread-safe


def private_generator(generator: Any) -> Any:
    """A copy that gives the full grid, free of what bilby's other likelihoods leave in a shared generator."""
    own = copy.copy(generator)
    own._times_and_frequencies = copy.deepcopy(generator._times_and_frequencies)
    own._cache = {"parameters": None, "waveform": None, "model": None}
    stale = ("fiducial", "frequency_bin_edges", "frequencies")
    own.waveform_arguments = {key: value for key, value in generator.waveform_arguments.items() if key not in stale}
    for family in _FAMILIES:
        if own.frequency_domain_source_model in family:
            own.frequency_domain_source_model = family[0]
    return own


def frequency_limits(generator: Any) -> tuple[float, float]:
    """The band outside which the source model is known to vanish."""
    if generator.frequency_domain_source_model is source.binary_black_hole:
        source.check_waveform_arguments(generator.waveform_arguments)
    elif not any(generator.frequency_domain_source_model in family for family in _FAMILIES):
        return 0.0, math.inf
    lowest, highest = (generator.waveform_arguments.get(f"{end}_frequency") for end in ("minimum", "maximum"))
    return float(source.DEFAULT_MINIMUM_FREQUENCY if lowest is None else lowest), float(highest or math.inf)


def templates_for(generator: Any, band: Band) -> "CompiledTemplates | GeneratorTemplates":
    plain = type(generator) in (WaveformGenerator, LALCBCWaveformGenerator)
    ours = plain and generator.frequency_domain_source_model is source.binary_black_hole
    return CompiledTemplates(generator, band) if ours else GeneratorTemplates(generator, band)


class CompiledTemplates:
    """Our own model. A binary is a row of (m₁, m₂, χ₁, χ₂)."""

    def __init__(self, generator: Any, band: Band) -> None:
        self.arguments = generator.waveform_arguments
        self.table = model_table(self.arguments)
        reference = self.arguments.get("reference_frequency")
        reference = source.DEFAULT_REFERENCE_FREQUENCY if reference is None else float(reference)
        self.reference_frequency = reference or frequency_limits(generator)[0]
        self.powers = frequency_powers(band.frequencies_f)

    def binaries(self, converted: Columns) -> Real:
        masses = stack(converted, ("mass_1", "mass_2"))
        return np.column_stack([masses, aligned_spin(converted, 1), aligned_spin(converted, 2)])

    def modes(self, binaries_n: Real, positions: Index | None = None) -> Complex:
        """h₀ at positions in the band, or on all of it. NaN marks a binary outside the model's domain."""
        powers = self.powers if positions is None else self.powers.take(positions, axis=1)
        modes_nj = np.empty((len(binaries_n), powers.shape[1]), complex)
        fill_modes(self.table, np.ascontiguousarray(binaries_n), self.reference_frequency, powers, modes_nj)
        return modes_nj

    def failure(self, binary: Real) -> InputError:
        return domain_error(*binary.tolist())

    def warn_if_unreliable(self, binaries_n: Real) -> None:
        warn_if_unreliable(self.arguments, *binaries_n.T)


@kernel
def fill_modes(table: Real, binaries_n: Real, reference_frequency: float, powers: Real, modes_nj: Complex) -> None:
    size = powers.shape[1]
    scratch = np.empty(2 * size + N_COEFFICIENTS)
    real, imag, coefficients = scratch[:size], scratch[size : 2 * size], scratch[2 * size :]
    for n in range(len(modes_nj)):
        mass_1, mass_2, chi_1, chi_2 = binaries_n[n, 0], binaries_n[n, 1], binaries_n[n, 2], binaries_n[n, 3]
        valid = fill_coefficients(table, mass_1, mass_2, chi_1, chi_2, reference_frequency, coefficients)
        if valid:
            fill_mode(coefficients, powers, real, imag)
        for j in range(size):
            modes_nj[n, j] = complex(real[j], imag[j]) if valid else complex(math.nan, math.nan)


class GeneratorTemplates:
    """Any other model. A binary is a row of its parameters, less the distance, inclination and phase."""

    def __init__(self, generator: Any, band: Band) -> None:
        missing = [key for key in VIEW_KEYS if key not in generator.source_parameter_keys]
        if missing:
            raise InputError(
                f"The source model has no argument {', '.join(missing)}. Name them as lal_binary_black_hole does, or "
                "use bilby's GravitationalWaveTransient."
            )
        self.keys = sorted(set(generator.source_parameter_keys) - set(VIEW_KEYS))
        self._generator, self._band = private_generator(generator), band
        self._generator.parameter_conversion = _unchanged
        self._shortcut: Callable[..., Any] | None = None

    def binaries(self, converted: Columns) -> Real:
        for body in (1, 2):
            if f"tilt_{body}" in self.keys:
                aligned_spin(converted, body)
        return stack(converted, self.keys)

    def polarizations(self, binary: Real, distance: float = 1.0, iota: float = 0.0, phase: float = 0.0) -> Complex:
        """Plus and cross on the band, as the generator gives them; NaN where it gives None."""
        with _foreign_code:
            strain = self._generator.frequency_domain_strain(self._named(binary, distance, iota, phase))
        if strain is None:
            return np.full((2, len(self._band.frequencies_f)), np.nan + 0j)
        if set(strain) != {"plus", "cross"}:
            raise InputError(f"The source model gives the polarizations {sorted(strain)}. Only plus and cross work.")
        return np.array([strain["plus"][self._band.span], strain["cross"][self._band.span]], complex)

    def modes(self, binaries_n: Real, positions: Index | None = None) -> Complex:
        """h₀ at positions in the band, or on all of it. NaN marks a binary that the model refuses."""
        if positions is not None and self._shortcut is not None:
            return self._by_shortcut(self._shortcut, binaries_n, positions)
        where = slice(None) if positions is None else positions
        return np.array([self.polarizations(binary)[0, where] for binary in binaries_n])

    def find_shortcut(self, binaries_n: Real) -> None:
        """Find a way to ask the model for a few frequencies that reproduces the full grid on these binaries."""
        try:
            self.polarizations(binaries_n[0])
        except KeyError:  # a model written for stock relative binning looks for its bin edges
            self._generator.waveform_arguments["fiducial"] = 1
            self._generator._cache["parameters"] = None
        positions = np.unique(np.geomspace(2, len(self._band.frequencies_f) - 1, 24).astype(np.int64))
        expected = np.nan_to_num(self.modes(binaries_n, positions))
        for shortcut in (_by_sequence_model, _by_bin_edges, _by_frequency_array):
            try:
                miss = np.abs(np.nan_to_num(self._by_shortcut(shortcut, binaries_n, positions)) - expected)
            except Exception as error:  # the model is not ours, and may reject the call in any way
                logger.debug(f"{shortcut.__name__} does not suit the source model: {error!r}")
                continue
            miss[expected == 0] *= 1e-4  # LALSuite's sequences run on past a cut; the measured error includes that
            if np.all(miss.max(axis=1) <= 1e-6 * np.abs(expected).max(axis=1)):
                self._shortcut = shortcut
                return
        warn("The source model gives only the full frequency grid, so binning cannot make it much faster.")

    def failure(self, binary: Real) -> InputError:
        return InputError(
            f"The source model gives no finite waveform for {dict(zip(self.keys, binary.tolist(), strict=True))}. "
            "Narrow the prior, or set catch_waveform_errors."
        )

    def warn_if_unreliable(self, binaries_n: Real) -> None:
        """Other models give their own warnings."""

    def _named(self, binary: Real, *view: float) -> dict[str, float]:
        return dict(zip([*self.keys, *VIEW_KEYS], [*binary.tolist(), *view], strict=True))

    def _by_shortcut(self, shortcut: Callable[..., Any], binaries_n: Real, positions: Index) -> Complex:
        frequencies = self._band.frequencies_f[positions]
        modes_nj = np.empty((len(binaries_n), len(positions)), complex)
        with _foreign_code:
            for n, binary in enumerate(binaries_n):
                arguments = self._named(binary, 1.0, 0.0, 0.0) | self._generator.waveform_arguments
                strain = shortcut(self._generator, frequencies, arguments)
                modes_nj[n] = np.nan if strain is None else strain["plus"]
        return modes_nj


def _unchanged(parameters: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    return parameters, []


def _by_sequence_model(generator: Any, frequencies: Real, arguments: dict[str, Any]) -> Any:
    model = {family[0]: family[1] for family in _FAMILIES}[generator.frequency_domain_source_model]
    if arguments.get("reference_frequency") == 0:  # which LALSuite takes for the first of the frequencies
        arguments["reference_frequency"] = frequency_limits(generator)[0]
    arguments.pop("minimum_frequency", None)
    arguments.pop("maximum_frequency", None)
    return model(generator.frequency_array, frequencies=frequencies, **arguments)


def _by_bin_edges(generator: Any, frequencies: Real, arguments: dict[str, Any]) -> Any:
    arguments.update(fiducial=0, frequency_bin_edges=frequencies)
    return generator.frequency_domain_source_model(generator.frequency_array, **arguments)


def _by_frequency_array(generator: Any, frequencies: Real, arguments: dict[str, Any]) -> Any:
    return generator.frequency_domain_source_model(frequencies, **arguments)
