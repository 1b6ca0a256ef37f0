"""The few seconds about the merger: what the posterior's waveforms leave of the whitened data there.

A long segment is cut down, and its waveforms are made on the coarser grid of the cut, so the cost is that of 4 s.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import fft, ifft, next_fast_len

from bilby_phenomx._core.types import Complex, Real
from bilby_phenomx.likelihood.data_checks.whitening import Whitened
from bilby_phenomx.likelihood.signal.model import SignalModel, Signals

_HIGHEST = 640.0  # Hz; little of a binary's SNR lies above
_DURATION, _AFTER = 4.0, 0.5  # s that are cut out, and how many of them follow the merger
_NEAR = 0.2  # s on both sides of the merger, which are always searched: the usual width of a time prior
_EARLIEST = 2.0  # s; so is the inspiral, from where it has gathered 3% of its power, up to this


@dataclass(frozen=True)
class Stretch:
    """Spectra whose real and imaginary parts have unit noise, so that Σ |x|² is an SNR². Times count from the start."""

    frequencies_f: Real
    filter_kf: Real  # whitens each detector's strain, up to a constant
    residual_kf: Complex  # the data less the posterior's mean waveform
    deviations_nkf: Complex  # of the posterior's waveforms from their mean
    signal_kf: Complex  # the best fit
    snr_k: Real  # of the whole of it, which may be longer than the stretch
    waveform_f: Complex  # the best fit where it is loudest, not whitened, with its merger at time 0
    response_kf: Complex  # the best fit in each detector over that in the loudest: a constant times a delay
    start_time: float  # GPS
    duration: float
    searched: tuple[float, float]
    steady: tuple[float, float]  # the part that no taper touches

    @property
    def snr(self) -> float:
        return math.hypot(*self.snr_k)

    @property
    def merger_time(self) -> float:
        """The GPS time of the best fit's merger where it is loudest."""
        return self.start_time + self.duration - _AFTER


def cut_stretch(model: SignalModel, strains: Sequence[Whitened], best: Signals, draws: Signals) -> Stretch:
    """`strains` hold the `best` sample of the posterior, and `draws` are fair samples."""
    loudest = max(range(len(strains)), key=lambda k: strains[k].snr)
    lead = strains[loudest]
    stride = max(int(lead.duration / _DURATION), 1)
    duration = lead.duration / stride
    merger = duration - _AFTER
    start = lead.arrival - merger
    size = int(np.searchsorted(lead.frequencies_f, max(_HIGHEST, 2 * lead.frequencies_f[0])))
    positions = np.arange(0, size, stride)
    frequencies_f, filter_kf = lead.frequencies_f[positions], np.array([s.filter_f[positions] for s in strains])

    shift_f = math.sqrt(2) * np.exp(2j * np.pi * lead.frequencies_f[:size] * start)
    points = next_fast_len(len(positions)) if stride > 1 else size
    residual_kt = ifft([strain.residual_f[:size] * shift_f for strain in strains], points * stride, norm="ortho")
    residual_kf = fft(residual_kt[:, :points], norm="ortho")[:, : len(positions)]

    # On the coarser grid the early inspiral would wrap around into the stretch.
    fade_f = np.clip(merger - lead.lead_f[positions], 0, 1) if stride > 1 else 1.0
    best_kf, draws_nkf = model.strains(best, positions)[0], model.strains(draws, positions)
    mean_kf, whiten_kf = draws_nkf.mean(axis=0), filter_kf * (shift_f[positions] * fade_f * math.sqrt(stride))
    draws_nkf -= mean_kf
    draws_nkf *= whiten_kf

    merging_kf = best_kf * np.exp(2j * np.pi * np.outer(best.arrival_nk[0], frequencies_f))
    ratios_k = merging_kf @ (np.conj(merging_kf[loudest]) * filter_kf[loudest] ** 2)
    delays_kf = np.exp(-2j * np.pi * np.outer(best.arrival_nk[0] - lead.arrival, frequencies_f))
    shares_f = np.cumsum(sum(np.abs(strain.signal_f) ** 2 for strain in strains))
    before = lead.lead_f[np.searchsorted(shares_f, 0.03 * shares_f[-1])]
    return Stretch(
        frequencies_f,
        filter_kf,
        residual_kf + (best_kf - mean_kf) * whiten_kf,
        draws_nkf.astype(np.complex64),
        best_kf * whiten_kf,
        np.array([strain.snr for strain in strains]),
        merging_kf[loudest] * fade_f,
        ratios_k[:, None] / (ratios_k[loudest] or 1.0) * delays_kf,
        lead.start_time + start,
        duration,
        (max(merger - min(max(before, _NEAR), _EARLIEST), 0), merger + _NEAR),
        (max(lead.roll_off - start, 0), min(lead.duration - lead.roll_off - start, duration)),
    )
