"""LALSuite's models with higher modes or precession as templates (Leslie, Dai and Pratten, arXiv:2109.09872).

With bilby's spin angles held fixed, the part of the signal that comes from the modes ±m of the co-precessing frame goes
as e^(imφ). Each such part is smooth once divided by an aligned-spin mode of the same m, and so can be binned.
"""

import copy
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from bilby.gw.conversion import chirp_mass_and_mass_ratio_to_component_masses, component_masses_to_chirp_mass
from numpy.polynomial import polynomial

from bilby_phenomx import waveform
from bilby_phenomx._core.messages import as_input_error
from bilby_phenomx._core.types import Columns, Complex, Index, Real
from bilby_phenomx.errors import InputError
from bilby_phenomx.likelihood.signal.parameters import stack
from bilby_phenomx.likelihood.signal.templates.generator import GeneratorTemplates, lal_family
from bilby_phenomx.likelihood.signal.templates.interface import QUADRUPOLE, Component, Templates, never_zero
from bilby_phenomx.likelihood.signal.templates.lal_modes import (
    MODES,
    SIGNED,
    SPIN_KEYS,
    Mode,
    ModeCalls,
    active_modes,
    can_precess,
    has_higher_modes,
)

# The even and the odd part in cos ι of the spin-weighted harmonic ₋₂Y_ℓm(ι, 0), each pair in a scale of its own
_PATTERNS = {
    (2, 2): QUADRUPOLE,
    (2, 1): Component(1, 1, (1.0,), (0.0, 1.0)),
    (3, 3): Component(3, 1, (0.5, 0.0, 0.5), (0.0, 1.0)),
    (3, 2): Component(2, 0, (-1.0, 0.0, 2.0), (0.0, -0.5, 0.0, 1.5)),
    (4, 4): Component(4, 2, (0.5, 0.0, 0.5), (0.0, 1.0)),
    (4, 3): Component(3, 1, (-0.5, 0.0, 1.5), (0.0, 0.0, 0.0, 1.0)),
}
_LARGEST_RATIO = 19.9
_GRID_DIFFERS = 0.02  # share of the amplitude; LALSuite's interpolation of its full grids errs by about 1e-3


class _HarmonicTemplates(GeneratorTemplates):
    """What the two kinds share. `polarizations` stays bilby's own call on the full grid."""

    holds_lock = True

    def __init__(self, generator: Any, interferometers: Any) -> None:
        super().__init__(generator, interferometers)
        if missing := sorted({"mass_1", "mass_2", *SPIN_KEYS} - set(self.keys)):
            raise InputError(f"The waveform generator does not pass {', '.join(missing)} to its source model.")
        if "lal_waveform_dictionary" in generator.waveform_arguments:
            raise InputError(
                "lal_waveform_dictionary cannot be split by mode. Give its entries as waveform arguments of their own."
            )
        self._whole, self.higher_modes = ModeCalls(generator, [None]), has_higher_modes(generator.waveform_arguments)

    def _split_into(self, groups: Sequence[Sequence[Mode] | None]) -> None:
        self._calls, self._first_call = ModeCalls(self.generator, groups), ModeCalls(self.generator, groups[:1])

    def dominant_only(self) -> Templates:
        dominant = copy.copy(self)
        dominant.components, dominant._calls = self.components[:1], self._first_call
        return dominant

    def prepare(self, binaries_n: Real) -> None:
        """Require that LALSuite's sequences give nearly what its full grid gives."""
        name, misses = self.generator.waveform_arguments["waveform_approximant"], []
        weights_f = self.band.weights_kf.sum(axis=0)
        for binary in binaries_n:
            with as_input_error(f"LALSuite cannot compute {name}", "Check the waveform arguments and the prior."):
                grid = self.polarizations(binary, 1.0, 1.0, 1.0)
            miss = self.uninterpolated(binary, 1.0, 1.0, 1.0) - grid
            if (power := np.sum(np.abs(grid) ** 2 @ weights_f)) > 0:
                misses.append(np.sqrt(np.sum(np.abs(miss) ** 2 @ weights_f) / power))
        if misses and not np.median(misses) < _GRID_DIFFERS:
            raise InputError(
                f"On a sequence of frequencies LALSuite's {name} differs from its full grid by {np.median(misses):.2g} "
                "of the amplitude, so it cannot be binned. Use bilby's GravitationalWaveTransient."
            )

    def uninterpolated(self, binary: Real, distance: float, iota: float, phase: float) -> Complex:
        columns = self._columns(binary[None], iota)
        return self._whole.polarizations(self.band.frequencies_f, columns, phase)[0, 0] / distance

    def reference(self, binary: Real) -> Complex:
        """The dominant mode with the spins' aligned parts alone, and for other m its phase (m/2) Φ(2f/m).

        The modes themselves would not do: the odd ones vanish at equal masses, and precessing ones have zeros.
        """
        point, frequencies_f = dict(zip(self.keys, binary.tolist(), strict=True)), self.band.frequencies_f
        spins = [point[f"a_{body}"] * np.cos(point[f"tilt_{body}"]) for body in "12"]
        for body, chi in zip("12", spins, strict=True):
            point |= {f"a_{body}": abs(chi), f"tilt_{body}": 0.0 if chi >= 0 else np.pi}
        aligned_n = np.array([[point[key] for key in self.keys]])
        waves = {2: np.nan_to_num(self.dominant_only().evaluate(aligned_n)[0, 0])}
        masses = _within_calibration(point["mass_1"], point["mass_2"])
        for m in set(self.m_a.tolist()) - {2}:
            size, phase = waveform.amplitude_and_phase(2 * frequencies_f / m, *masses, *np.clip(spins, -0.99, 0.99))
            turns_f = never_zero(frequencies_f, size * np.exp(0.5j * m * phase))
            waves[m] = (
                turns_f if m > 2 else turns_f / np.abs(turns_f) * np.abs(waves[2])
            )  # m = 1 rings as long as m = 2
        return np.array([never_zero(frequencies_f, waves[m]) for m in self.m_a])

    def _columns(self, binaries_n: Real, iota: float) -> Columns:
        """The binaries by name. `iota` serves only if they hold no inclination."""
        return {"theta_jn": np.full(len(binaries_n), iota)} | dict(zip(self.keys, binaries_n.T, strict=True))

    def _by_group(self, binaries_n: Real, positions: Index | None) -> Complex:
        """h₊ and h× of each group of modes, shape (n, group, 2, j). Binaries without an inclination are edge-on."""
        frequencies_j = self.band.frequencies_f[slice(None) if positions is None else positions]
        new_n = np.diff(binaries_n, axis=0, prepend=np.nan).any(axis=1)  # a pilot repeats each binary many times
        waves_ng2j = self._calls.polarizations(frequencies_j, self._columns(binaries_n[new_n], np.pi / 2))
        if not new_n.all():
            waves_ng2j = waves_ng2j[np.cumsum(new_n) - 1]
        # `catch_waveform_errors` would give such a binary a likelihood of zero, which is right only if bilby's is too.
        for binary in binaries_n[~np.isfinite(waves_ng2j.sum(axis=(1, 2, 3)))]:
            with suppress(RuntimeError):
                if np.isfinite(self.polarizations(binary)).all():
                    raise InputError(
                        f"LALSuite gives {_lal_name(self.generator)} on its full grid, but not mode by mode, for "
                        f"{dict(zip(self.keys, binary.tolist(), strict=True))}. Narrow the prior, choose other version "
                        "keys, or use bilby's GravitationalWaveTransient."
                    )
        return waves_ng2j


class HigherModeTemplates(_HarmonicTemplates):
    """Aligned spins: a component for each pair of modes (ℓ, ±m), whose dependence on the inclination is known."""

    rounding = 1e-4  # IMRPhenomXHM's modes add up to the whole to about 1e-6

    def __init__(self, generator: Any, interferometers: Any) -> None:
        super().__init__(generator, interferometers)
        modes = active_modes(generator.waveform_arguments) or []
        groups = {pair: [(ell, m) for ell, m in modes if (ell, abs(m)) == pair] for pair in _PATTERNS}
        groups = {pair: group for pair, group in groups.items() if group}
        signed = _lal_name(generator) in SIGNED
        self.components = tuple(
            _half(_PATTERNS[pair], group[0]) if signed and len(group) == 1 else _PATTERNS[pair]
            for pair, group in groups.items()
        )
        self._split_into(list(groups.values()))

    @classmethod
    def serves(cls, generator: Any, precessing: bool) -> bool:
        name = _lal_name(generator)
        return name in MODES and not can_precess(name)

    def evaluate(self, binaries_n: Real, positions: Index | None = None) -> Complex:
        edge_on_na2j = self._by_group(binaries_n, positions)
        return edge_on_na2j[:, :, 0] / np.array([[component.plus[0]] for component in self.components])


class PrecessingTemplates(_HarmonicTemplates):
    """Two components for each m, and θ includes θ_JN.

    The pair is (h₊, i h×), turned so that the first holds all of an aligned-spin (2,2) mode and the second none of it.
    """

    # LALSuite's own interpolation of a full grid can err by this. Integrated angles miss the whole by up to 5e-3.
    rounding = 0.015

    def __init__(self, generator: Any, interferometers: Any) -> None:
        super().__init__(generator, interferometers)
        self.keys, self.integrates_angles = (*self.keys, "theta_jn"), self._whole.integrates_angles
        groups: dict[int, list[Mode] | None] = {2: None}
        if (modes := active_modes(generator.waveform_arguments)) is not None:
            orders = dict.fromkeys([2, *(abs(m) for _, m in modes)])
            groups = {order: [mode for mode in modes if abs(mode[1]) == order] for order in orders}
        across = Component(2, 0, (0.0, -1.0), QUADRUPOLE.plus)
        self.components = tuple(pattern._replace(m=m) for m in groups for pattern in (QUADRUPOLE, across))
        self._split_into(list(groups.values()))
        self._quadrupole_call = ModeCalls(generator, [groups[2] and [mode for mode in groups[2] if mode[0] == 2]])

    @classmethod
    def serves(cls, generator: Any, precessing: bool) -> bool:
        name = _lal_name(generator)
        return can_precess(name) and (precessing or has_higher_modes(generator.waveform_arguments))

    def binaries(self, converted: Columns) -> Real:
        return stack(converted, self.keys)

    def evaluate(self, binaries_n: Real, positions: Index | None = None) -> Complex:
        waves_ng2j = self._by_group(binaries_n, positions)
        cosine = np.cos(binaries_n[:, -1])[:, None, None]
        even, plus, cross = (1 + cosine**2) / 2, waves_ng2j[:, :, 0], 1j * waves_ng2j[:, :, 1]
        even, odd = even / (even**2 + cosine**2), cosine / (even**2 + cosine**2)
        waves_ng2j[:, :, 0], waves_ng2j[:, :, 1] = even * plus + odd * cross, even * cross - odd * plus
        size, n_groups, _, n_knots = waves_ng2j.shape
        return waves_ng2j.reshape(size, 2 * n_groups, n_knots)[:, : len(self.components)]

    def dominant_polarizations(self, binaries_n: Real, positions: Index) -> Complex:
        frequencies_j = self.band.frequencies_f[positions]
        return self._quadrupole_call.polarizations(frequencies_j, self._columns(binaries_n, 0.0))[:, 0]

    def _named(self, binary: Real, *view: float) -> dict[str, float]:
        return super()._named(binary, *view) | {"theta_jn": float(binary[-1])}


def _lal_name(generator: Any) -> str:
    """The approximant, if the source model is one of bilby's calls of LALSuite."""
    is_lal = lal_family(generator.frequency_domain_source_model) is not None
    return str(generator.waveform_arguments.get("waveform_approximant", "")) if is_lal else ""


def _within_calibration(mass_1: float, mass_2: float) -> tuple[float, float]:
    """Masses of the same chirp mass, with a ratio at which IMRPhenomXAS gives no warning. A reference needs none."""
    ratio = float(np.clip(mass_2 / mass_1, 1 / _LARGEST_RATIO, _LARGEST_RATIO))
    return chirp_mass_and_mass_ratio_to_component_masses(component_masses_to_chirp_mass(mass_1, mass_2), ratio)


def _half(both: Component, mode: Mode) -> Component:
    """A mode without its mirror image, as a `mode_array` can ask for, is circularly polarized from every side."""
    sign = np.sign(mode[1])
    half = polynomial.polyadd(both.plus, sign * np.array(both.cross)) / 2
    return both._replace(plus=tuple(half.tolist()), cross=tuple((sign * half).tolist()))
