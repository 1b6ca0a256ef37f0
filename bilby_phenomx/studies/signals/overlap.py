"""The mismatch of two spectra."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, optimize

from bilby_phenomx.errors import InputError

# The overlap is sampled in time at 4 times its bandwidth. The sample nearest to a peak then has at least
# cos(π/8) = 0.924 of its height, so a lower sample cannot belong to the highest peak.
_OVERSAMPLING, _CONTENDER = 4, 0.92
_MOST_PEAKS = 8  # that are refined; only spectra that hardly overlap have more


class Alignment(NamedTuple):
    """The first spectrum is nearest to the second times exp(i `phase` − 2πi `delay` f/Δf)."""

    mismatch: float
    delay: float  # in periods, 1/Δf, between −1/2 and 1/2
    phase: float


def mismatch(first_f: ArrayLike, second_f: ArrayLike, psd_f: ArrayLike) -> float:
    """Compute 1 − max ⟨a|b⟩/√(⟨a|a⟩⟨b|b⟩) over a shift in time, not tied to any sample, and a constant phase.

    Parameters
    ----------
    first_f, second_f, psd_f : array_like, shape (n_freq,)
        Two spectra and the noise PSD, at the same evenly spaced frequencies. An infinite PSD masks its bin.
    """
    return align(first_f, second_f, psd_f).mismatch


def align(first_f: ArrayLike, second_f: ArrayLike, psd_f: ArrayLike) -> Alignment:
    """The `mismatch`, with the shift that gives it: an FFT finds the peaks in time, and each is then refined."""
    a_f, b_f, noise_f = np.asarray(first_f, complex), np.asarray(second_f, complex), np.asarray(psd_f, float)
    if not (a_f.ndim == 1 and a_f.shape == b_f.shape == noise_f.shape and np.all(noise_f > 0)):
        raise InputError(
            f"Got shapes {a_f.shape}, {b_f.shape} and {noise_f.shape}. Pass two spectra and a positive PSD."
        )
    weight_f = noise_f**-0.5
    a_f, b_f = a_f * weight_f, b_f * weight_f
    if not 0 < (norm := np.linalg.norm(a_f) * np.linalg.norm(b_f)) < np.inf:
        raise InputError("A spectrum is zero or not finite where the PSD is finite. Check the band.")
    product_f = a_f * b_f.conj() / norm
    if not (shared := np.flatnonzero(product_f)).size:
        return Alignment(1.0, 0.0, 0.0)
    product_f = product_f[shared[0] : shared[-1] + 1]

    size = fft.next_fast_len(_OVERSAMPLING * len(product_f))
    overlap_t = np.abs(fft.ifft(product_f, size, norm="forward"))
    is_peak_t = (overlap_t >= np.roll(overlap_t, 1)) & (overlap_t >= np.roll(overlap_t, -1))
    peaks = np.flatnonzero(is_peak_t & (overlap_t >= _CONTENDER * overlap_t.max()))
    turns_f = 2j * np.pi * np.arange(shared[0], shared[-1] + 1) / size

    def overlap(shift: float) -> complex:
        return complex(np.dot(product_f, np.exp(turns_f * shift)))

    def refined(peak: int) -> Alignment:
        # About the peak, because the optimiser's tolerance grows with its argument.
        fit = optimize.minimize_scalar(lambda x: 1 - abs(overlap(peak + x)), bounds=(-1, 1), options={"xatol": 1e-6})
        return Alignment(max(float(fit.fun), 0.0), (peak + fit.x) / size, float(np.angle(overlap(peak + fit.x))))

    highest = peaks[np.argsort(-overlap_t[peaks])[:_MOST_PEAKS]]
    return min(refined(peak - size if 2 * peak > size else peak) for peak in highest)
