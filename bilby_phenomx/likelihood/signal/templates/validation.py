"""Test that a model depends on the inclination, the phase and the distance as its components say."""

import numpy as np

from bilby_phenomx._core.types import Real
from bilby_phenomx.errors import AccuracyError, InputError
from bilby_phenomx.likelihood.signal.templates.interface import Templates

# (distance in Mpc, inclination, phase): far apart, and away from the angles at which some harmonic vanishes
_VIEWS = ((700.0, 0.6, 0.9), (90.0, 1.4, 2.6), (2500.0, 2.3, 4.9))
_PURE_POLARIZATIONS = np.array([[1, -1j]])  # F₊ − i F× of a detector that sees h₊ alone, and of one that sees h×


class _DecompositionError(InputError, AccuracyError):
    """The tolerance cannot be met, and the cause is the user's choice of model."""


def require_decomposition(templates: Templates, binaries_n: Real, snr: float, limit: float) -> None:
    """Refuse a model if what its components leave out would change ln L by more than `limit` at this SNR.

    In Gaussian noise, an omitted part δh changes ln L by about √⟨δh|δh⟩.
    """
    weights_f = templates.band.weights_kf.sum(axis=0)
    for binary, waves_af in zip(binaries_n, templates.evaluate(binaries_n), strict=True):
        for distance, any_iota, phase in _VIEWS:
            iota = float(templates.inclinations(binary[None], any_iota)[0])
            factors = templates.coefficients(_PURE_POLARIZATIONS, np.array([iota]), np.array([phase]))[0]
            expected = factors @ waves_af / distance
            power = np.sum(np.abs(expected) ** 2 @ weights_f)
            rest = np.sum(np.abs(templates.uninterpolated(binary, distance, iota, phase) - expected) ** 2 @ weights_f)
            if power > 0 and snr**2 * rest > max(limit, snr * templates.rounding) ** 2 * power:
                known = "one harmonic" if len(waves_af) == 1 else f"its {len(waves_af)} components"
                raise _DecompositionError(
                    f"The source model has more than {known}: at an inclination of {iota:.2g}, the rest has "
                    f"{np.sqrt(rest / power):.2g} of its amplitude, which breaks the tolerance from SNR {snr:.0f}. Use "
                    "IMRPhenomXHM, IMRPhenomXPHM or a model of the (2, 2) mode, or bilby's GravitationalWaveTransient."
                )
