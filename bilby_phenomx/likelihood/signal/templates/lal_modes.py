"""LALSuite's models, called for a few frequencies and a few of their modes at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import lal
import lalsimulation
import numpy as np
from bilby.core.utils import parsec, solar_mass
from bilby.gw.conversion import bilby_to_lalsimulation_spins
from bilby.gw.source import set_waveform_dictionary

from bilby_phenomx import source
from bilby_phenomx._core.messages import as_input_error
from bilby_phenomx._core.types import Complex, Real
from bilby_phenomx.errors import InputError

Mode = tuple[int, int]  # (ℓ, m)

_PHENOM_X_MODES = ((2, 2), (2, 1), (3, 3), (3, 2), (4, 4))
# Any other model is taken for one of m = 2 alone, and is refused if a test shows more.
MODES: dict[str, tuple[Mode, ...]] = {
    **dict.fromkeys(("IMRPhenomXHM", "IMRPhenomXPHM", "IMRPhenomXO4a"), _PHENOM_X_MODES),
    "IMRPhenomHM": (*_PHENOM_X_MODES, (4, 3)),
}
PRECESSING = ("IMRPhenomXPHM", "IMRPhenomXO4a", "IMRPhenomXP", "IMRPhenomPv2")  # of black holes, and known to split
SIGNED = ("IMRPhenomXHM",)  # models in which (ℓ, m) does not bring its mirror image (ℓ, −m)
SPIN_KEYS = ("phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2")  # in the order of bilby's conversion
_BILBY_DEFAULTS = {
    "reference_frequency": 50.0,
    **{"pn_spin_order": -1, "pn_tidal_order": -1, "pn_phase_order": -1, "pn_amplitude_order": 0},
}
_SPIN_TAYLOR = range(300, 400)  # the values of PhenomXPrecVersion that integrate the precession's equations
# With those angles, the sequences of LALSuite 7.23 miss its own full grids by half the amplitude. Those of 7.26 do not.
_SPIN_TAYLOR_SPLITS = tuple(map(int, lalsimulation.__version__.split(".")[:2])) >= (6, 2)
_MEGAPARSEC = 1e6 * parsec
_to_cartesian_spins = lalsimulation.SimInspiralTransformPrecessingNewInitialConditions


def can_precess(name: str) -> bool:
    """Whether LALSuite has a model of this name that takes spins in any direction."""
    number = getattr(lalsimulation, name, None)
    support = lalsimulation.SimInspiralGetSpinSupportFromApproximant(number) if isinstance(number, int) else None
    return support == lalsimulation.SIM_INSPIRAL_PRECESSINGSPIN


def active_modes(arguments: Mapping[str, Any]) -> list[Mode] | None:
    """The modes that the waveform arguments switch on, as LALSuite takes them. None for a model of one harmonic."""
    name = arguments["waveform_approximant"]
    if name not in MODES:
        return None
    if arguments.get("mode_array") is None:
        return [(ell, sign * m) for ell, m in MODES[name] for sign in ((1, -1) if name in SIGNED else (1,))]
    with as_input_error(f"Cannot read mode_array = {arguments['mode_array']}", "Give pairs, as in [[2, 2], [2, -2]]."):
        modes = list(dict.fromkeys((int(ell), int(m)) for ell, m in arguments["mode_array"]))
    if unknown := [mode for mode in modes if (mode[0], abs(mode[1])) not in MODES[name]]:
        raise InputError(f"mode_array has {unknown[0]}, which {name} lacks. Choose among {list(MODES[name])}.")
    if not {(2, 2), (2, -2)} & set(modes):
        raise InputError(
            f"mode_array is {modes}, but the signal is found by its (2, 2) mode. Add that, or use bilby's "
            "GravitationalWaveTransient."
        )
    return modes


def has_higher_modes(arguments: Mapping[str, Any]) -> bool:
    return any((ell, abs(m)) != (2, 2) for ell, m in active_modes(arguments) or ())


class ModeCalls:
    """One call of `SimInspiralChooseFDWaveformSequence` for each group of modes. A group of None is the whole model."""

    def __init__(self, generator: Any, groups: Sequence[Sequence[Mode] | None]) -> None:
        self._arguments = _BILBY_DEFAULTS | generator.waveform_arguments
        self._approximant, self._groups = getattr(lalsimulation, self._arguments["waveform_approximant"]), list(groups)
        # The SpinTaylor angles depend on the highest m of a call, by tens of percent for a heavy binary. So each
        # group is called together with the modes of the model's highest m, which are then subtracted.
        self.integrates_angles = self._arguments.get("PhenomXPrecVersion") in _SPIN_TAYLOR
        modes = active_modes(self._arguments) if self.integrates_angles else None
        if modes and not _SPIN_TAYLOR_SPLITS:
            raise InputError(
                f"PhenomXPrecVersion is {self._arguments['PhenomXPrecVersion']}, and LALSimulation "
                f"{lalsimulation.__version__} does not give those angles rightly mode by mode. "
                "Install LALSuite 7.26 or later."
            )
        highest = [mode for mode in modes or () if abs(mode[1]) == max(abs(m) for _, m in modes or ())]
        self._size = len(groups)
        self._joined = [g for g, group in enumerate(groups) if highest and group is not None and group != highest]
        for g in self._joined:
            self._groups[g] = [*(groups[g] or ()), *highest]
        if self._joined and highest not in self._groups:
            self._groups.append(highest)
        self._subtracted = [self._groups.index(highest)] * len(self._joined) if self._joined else []
        lowest = self._arguments.get("minimum_frequency", source.DEFAULT_MINIMUM_FREQUENCY)
        self._ends = lowest, self._arguments.get("maximum_frequency") or generator.frequency_array[-1]
        self._reference_frequency = float(self._arguments["reference_frequency"] or lowest)

    def polarizations(self, frequencies_j: Real, binaries: Mapping[str, Real], phase: float = 0.0) -> Complex:
        """h₊ and h× at 1 Mpc, shape (n, group, 2, j), for columns of bilby's arguments. NaN outside the model's domain.

        Every sequence spans the full grid's band, because some models take their origin of time, or the range of their
        precession angles, from its ends.
        """
        waves_ng2j = self._between(self._ends, frequencies_j, binaries, phase)
        # LALSuite's SpinTaylor angles fail at rare, isolated binaries, which depend on the modes and the highest
        # frequency of the call. Without tides that frequency changes no value, so those are called again with another.
        if self.integrates_angles and "lambda_1" not in binaries:
            failed_n = np.isnan(waves_ng2j).any(axis=(1, 2, 3))
            if failed_n.any():
                again = {key: values[failed_n] for key, values in binaries.items()}
                waves_ng2j[failed_n] = self._between((self._ends[0], 2 * self._ends[1]), frequencies_j, again, phase)
        return waves_ng2j

    def _between(
        self, ends: tuple[float, float], frequencies_j: Real, binaries: Mapping[str, Real], phase: float
    ) -> Complex:
        sequence, where = np.unique(np.append(frequencies_j, ends), return_inverse=True)
        vector = lal.CreateREAL8Vector(len(sequence))
        vector.data = sequence
        angles = np.column_stack([binaries[key] for key in ("theta_jn", *SPIN_KEYS)]).tolist()
        masses = (solar_mass * np.column_stack([binaries["mass_1"], binaries["mass_2"]])).tolist()
        waves_ng2j = np.empty((len(masses), len(self._groups), 2, len(sequence)), complex)
        call, reference = lalsimulation.SimInspiralChooseFDWaveformSequence, self._reference_frequency
        options = self._dictionaries()
        # bilby's conversion treats aligned spins apart, and otherwise only wraps this one, at thrice its cost.
        tilted = np.all((binaries["a_1"] != 0) & (binaries["tilt_1"] % np.pi != 0))
        convert = _to_cartesian_spins if tilted else bilby_to_lalsimulation_spins
        for n, waves_g2j in enumerate(waves_ng2j):
            if "lambda_1" in binaries:  # LALSuite leaves each binary's quadrupoles in the dictionary
                options = self._dictionaries(float(binaries["lambda_1"][n]), float(binaries["lambda_2"][n]))
            try:
                iota, *spins = convert(*angles[n], *masses[n], reference, phase)
                common = phase, *masses[n], *spins, reference, _MEGAPARSEC, iota
                for waves_2j, dictionary in zip(waves_g2j, options, strict=True):
                    plus, cross = call(*common, dictionary, self._approximant, vector)
                    waves_2j[0], waves_2j[1] = plus.data.data, cross.data.data
            except RuntimeError as error:
                if "domain error" not in str(error):
                    point = {key: float(values[n]) for key, values in binaries.items()}
                    raise InputError(
                        f"LALSuite cannot compute {self._arguments['waveform_approximant']} on a sequence of "
                        f"frequencies ({error}) for {point}. Check the waveform arguments and the prior, or use "
                        "bilby's GravitationalWaveTransient."
                    ) from None
                waves_g2j[:] = np.nan
        waves_ng2j[:, self._joined] -= waves_ng2j[:, self._subtracted]
        return waves_ng2j[:, : self._size].take(where[:-2], axis=3)

    def _dictionaries(self, lambda_1: float = 0.0, lambda_2: float = 0.0) -> list[Any]:
        dictionaries = []
        for group in self._groups:
            arguments = self._arguments | ({} if group is None else {"mode_array": group})
            dictionaries.append(set_waveform_dictionary(arguments, lambda_1, lambda_2))
        return dictionaries
