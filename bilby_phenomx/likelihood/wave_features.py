"""A precessing binary's dominant wave at a few frequencies, as numbers that a sampler may fit a surrogate to.

LALSuite's precession angles are too erratic to be learnt from the spins. This costs a tenth of a likelihood call.
"""

import numpy as np

from bilby_phenomx._core.types import Complex, Index, Real

_LEVELS = (0.03, 0.13, 0.28, 0.45, 0.62, 0.78, 0.9, 0.97)  # shares of the SNR² below each frequency
_MIDDLE = 3  # the level at which the next frequency of the grid is read too, for the group delay


def positions(knots_j: Index, power_j: Real) -> Index:
    """Indices into the band, for a signal with `power_j` of its SNR² at each knot."""
    found = np.interp(_LEVELS, np.cumsum(power_j) / power_j.sum(), knots_j).astype(int)
    return np.append(found, min(found[_MIDDLE] + 1, knots_j[-1]))


def wave_features(ratios_n2j: Complex, frequencies_j: Real) -> Real:
    """Shape (n, feature), from h₊ and h× over a reference wave at the `positions`.

    What the likelihood integrates out is removed: the time, the size, and the phase of each circular polarization,
    which stand for the orbital phase and ψ. The size's logarithm is kept, since it sets the volume within reach.
    """
    plus, cross = np.nan_to_num(ratios_n2j).swapaxes(0, 1)
    waves_n2j = np.stack([plus + 1j * cross, plus - 1j * cross], axis=1)
    step = max(frequencies_j[-1] - frequencies_j[_MIDDLE], 1e-9)
    slope_n = np.angle(np.sum(waves_n2j[..., -1] * waves_n2j[..., _MIDDLE].conj(), axis=1)) / step
    waves_n2j, offsets_j = waves_n2j[..., :-1], frequencies_j[:-1] - frequencies_j[:-1].mean()
    size_n = np.sqrt(np.mean(np.abs(waves_n2j) ** 2, axis=(1, 2))) + 1e-30
    waves_n2j = waves_n2j / size_n[:, None, None]
    for _ in range(3):  # from the delay at one frequency towards the one that suits all
        waves_n2j = waves_n2j * np.exp(-1j * np.outer(slope_n, offsets_j))[:, None]
        mean_n2 = waves_n2j.mean(axis=2)
        slope_n = np.sum(mean_n2.conj() * (waves_n2j @ offsets_j), axis=1).imag / (2 * offsets_j @ offsets_j + 1e-30)
    waves_nf = (waves_n2j * np.exp(-1j * np.angle(mean_n2))[..., None]).reshape(len(size_n), -1)
    return np.column_stack([waves_nf.real, waves_nf.imag, np.log(size_n)])
