"""Find loud, short transients in one detector's strain, and inpaint them (Zackay et al. 2019, arXiv:1908.05644).

With C the covariance of the noise and A the samples of a hole, inpainting subtracts x = (AᵀC⁻¹A)⁻¹ AᵀC⁻¹d from the
strain d in the hole. C⁻¹d is then zero there, so nothing inside the hole enters a matched filter, and nothing rings
outside it as it does after a gate. Whether a transient is a glitch or a signal is for the caller to say.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, ndimage, signal

from bilby_phenomx._core.types import Real
from bilby_phenomx.data.conditioning import PASSED
from bilby_phenomx.data.processing import UsableBand
from bilby_phenomx.data.strain import Strain

LOUD = 15.0  # the SNR from which a transient is found; in a band of 1 kHz that is 10 σ of the noise in `_WINDOW`
ROOM = 8.0  # Hz above the band over which the whitening falls to zero, and that a PSD has to cover

_TAPER = 1.0  # s at each end of the strain
_BLOCKS = 256  # a second, in which whitened power is summed. The next four lengths are in blocks.
_WINDOW = 32  # in which the excess power is measured
_MARGIN = 4  # added to each side of a hole, and the least by which it grows
_BESIDE = 8  # on each side of a hole, in which what is left of the transient is measured
_LONGEST = 256  # a longer transient is left alone
_LEFT = 40.0  # the SNR² that may remain beside a hole: 3.6 σ of the noise in a band of 1 kHz
_CORE = 0.01  # of the peak's power, down to which the first hole reaches; lines ring on below that
_MOST = 16  # transients in one stretch; strain with more is left to fail the data checks
_RIDGE = 1e-8  # of the diagonal of AᵀC⁻¹A, which is singular because frequencies outside the band have no weight


class Transient(NamedTuple):
    detector: str
    start: float  # GPS times of the hole that would remove it
    end: float
    time: float  # GPS time of its peak
    snr: float  # the root of its whitened energy in excess of the noise's
    at_edge: bool  # within a second of an end of the strain

    def __str__(self) -> str:
        return f"{self.detector} at GPS {self.time:.2f} (SNR {self.snr:.0f})"

    def is_near(self, start: float, end: float, margin: float = 0.0) -> bool:
        return self.start - margin < end and start < self.end + margin


class Inpainter:
    """`transients` are those of the strain, loudest first. `psd` holds frequencies (Hz) and values (1/Hz)."""

    def __init__(self, strain: Strain, psd: tuple[Real, Real], band: UsableBand) -> None:
        self._strain, self._block = strain, round(strain.rate / _BLOCKS)
        self._window_t = signal.windows.tukey(len(strain.values_t), 2 * _TAPER / strain.duration)
        self._size = fft.next_fast_len(len(strain.values_t), real=True)
        frequencies_f = fft.rfftfreq(self._size, 1 / strain.rate)

        def ramp(*corners: float) -> Real:
            return np.sin(np.pi / 2 * np.interp(frequencies_f, corners, [0, 1, 1, 0])) ** 2

        # The edges are soft, so that they do not ring, and lie outside the band, so that all of it is cleaned.
        passed_f = ramp(PASSED * band.lowest, band.lowest, band.highest, band.highest + ROOM)
        passed_f *= ~band.in_notch(frequencies_f)
        self._weights_f = passed_f / np.interp(frequencies_f, *psd, np.inf, np.inf)
        # The ridge leaves much in x above the band, where it does no good.
        self._kept_f = ramp(-2, -1, band.highest + ROOM, band.highest + 3 * ROOM)
        self._inverse_t = fft.irfft(self._weights_f, self._size)  # a row of C⁻¹, which is Toeplitz
        self._noise = 2 * np.sum(passed_f[self._weights_f > 0]) * frequencies_f[1] / _BLOCKS  # SNR² in a block
        self.transients = self._find()

    def inpainted(self, holes: Sequence[Transient]) -> Strain:
        """The strain without these. If one is at an edge, as a filter's transient is, the ends are also tapered."""
        if not holes:
            return self._strain
        strain = self._strain
        tapered_t = strain.values_t * self._window_t
        cleaned_t = tapered_t
        for hole in list(holes) * min(len(holes), 3):  # holes hardly affect each other, so a few sweeps converge
            cleaned_t = self._fill(
                cleaned_t, *(round((time - strain.start) * _BLOCKS) for time in (hole.start, hole.end))
            )
        removed_t = self._filtered(tapered_t - cleaned_t, self._kept_f)
        whole_t = tapered_t if any(hole.at_edge for hole in holes) else strain.values_t
        return Strain(strain.detector, strain.start, strain.rate, whole_t - removed_t)

    def _find(self) -> list[Transient]:
        strain, found = self._strain, []
        values_t = strain.values_t * self._window_t
        energies_j = self._energies(values_t)
        edge = round(_TAPER * _BLOCKS)
        # A PSD that is too low must not make all the noise loud.
        level = np.median(ndimage.uniform_filter1d(energies_j, _WINDOW)[edge:-edge])
        scale = self._noise / max(level, self._noise)
        excess_j, open_j = scale * energies_j - self._noise, np.ones(len(energies_j), bool)
        for _ in range(_MOST):
            sums_j = _WINDOW * ndimage.uniform_filter1d(excess_j * open_j, _WINDOW, mode="constant")
            if not sums_j.max() > LOUD**2:
                break
            smooth_j = ndimage.uniform_filter1d(excess_j * open_j, _MARGIN)
            peak = int(np.argmax(smooth_j * (np.abs(np.arange(len(sums_j)) - np.argmax(sums_j)) <= _WINDOW // 2)))
            runs_j = ndimage.label(smooth_j >= min(max(self._noise, _CORE * smooth_j[peak]), smooth_j[peak]))[0]
            first, last = np.flatnonzero(runs_j == runs_j[peak])[[0, -1]].tolist()
            first, last = max(first - _MARGIN, 0), min(last + 1 + _MARGIN, len(sums_j))
            while last - first <= _LONGEST:
                filled_t = self._fill(values_t, first, last)
                left_j = scale * self._energies(filled_t) - self._noise
                early, late = left_j[:first][-_BESIDE:].sum() > _LEFT, left_j[last:][:_BESIDE].sum() > _LEFT
                if not (early or late):
                    start, end, time = (strain.start + block / _BLOCKS for block in (first, last, peak))
                    snr = float(np.sqrt(max(excess_j[first:last].sum(), 0)))
                    found.append(
                        Transient(strain.detector, start, end, time, snr, first < edge or last > len(sums_j) - edge)
                    )
                    values_t, excess_j = filled_t, left_j
                    break
                step = max((last - first) // 4, _MARGIN)
                first, last = max(first - step * int(early), 0), min(last + step * int(late), len(sums_j))
            open_j[first:last] = False
        return found

    def _fill(self, values_t: Real, first: int, last: int) -> Real:
        """Inpaint the blocks from `first` up to `last`."""
        hole = slice(first * self._block, last * self._block)
        weighted_t = self._filtered(values_t, self._weights_f)[hole]
        column_t = self._inverse_t[: len(weighted_t)].copy()
        column_t[0] *= 1 + _RIDGE
        filled_t = values_t.copy()
        filled_t[hole] -= linalg.solve_toeplitz(column_t, weighted_t)
        return filled_t

    def _energies(self, values_t: Real) -> Real:
        """The part of ⟨d|d⟩ that lies in each block."""
        white_t = self._filtered(values_t, np.sqrt(self._weights_f))
        whole = len(white_t) // self._block * self._block
        return 2 / self._strain.rate * np.sum(white_t[:whole].reshape(-1, self._block) ** 2, axis=1)

    def _filtered(self, values_t: Real, gains_f: Real) -> Real:
        return fft.irfft(fft.rfft(values_t, self._size) * gains_f, self._size)[: len(values_t)]
