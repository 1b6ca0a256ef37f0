"""Test that another source model depends on the inclination, the phase and the distance as one harmonic does."""

import numpy as np

from bilby_phenomx.errors import AccuracyError, InputError
from bilby_phenomx.likelihood.columns import Real
from bilby_phenomx.likelihood.signal.band import Band
from bilby_phenomx.likelihood.signal.templates.generator import GeneratorTemplates

# (distance, inclination, phase)
_VIEWS = ((700.0, 0.6, 0.9), (90.0, 1.4, 2.6), (2500.0, 2.3, 4.9))


class _HarmonicsError(InputError, AccuracyError):
    """The tolerance cannot be met, and the cause is the user's choice of model."""


def require_one_harmonic(templates: GeneratorTemplates, band: Band, binaries_n: Real, snr: float, limit: float) -> None:
    """Refuse a model whose other harmonics would change ln L by more than `limit` at the given SNR."""
    weights_f = band.weights_kf.sum(axis=0)
    for binary, mode_f in zip(binaries_n, templates.modes(binaries_n), strict=True):
        for distance, iota, phase in _VIEWS:
            factors = np.array([(1 + np.cos(iota) ** 2) / 2, -1j * np.cos(iota)]) * np.exp(2j * phase) / distance
            expected = np.outer(factors, mode_f)
            power = np.sum(np.abs(expected) ** 2 @ weights_f)
            rest = np.sum(np.abs(templates.polarizations(binary, distance, iota, phase) - expected) ** 2 @ weights_f)
            if power > 0 and snr**2 * rest > limit**2 * power:
                raise _HarmonicsError(
                    f"The source model has more than one harmonic: at an inclination of {iota}, the rest has "
                    f"{np.sqrt(rest / power):.2g} of its amplitude, which breaks the tolerance from SNR {snr:.0f}. Use "
                    "a model of the (2, 2) mode with aligned spins, or bilby's GravitationalWaveTransient."
                )
