"""Matched filtering of one stretch of every detector's strain with a template bank.

The SNR of template h is ρ(t) = |4 Δf Σ_f d h* e^(2πi f t) / S| / ⟨h|h⟩^½. Axes: k detector, n template, b time block.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal

from bilby_phenomx._core.types import Complex, Real
from bilby_phenomx.analysis.event.trigger.bank import component_masses, starting_frequency
from bilby_phenomx.data.strain import Strain
from bilby_phenomx.data.transients import Transient
from bilby_phenomx.errors import InputError
from bilby_phenomx.waveform import polarizations

TAPER = 1.0  # s at each end of the stretch
_BLOCKS = 256  # a second; coincidence is tested between blocks, each with its largest SNR
_CLUSTER = 64  # blocks that give one candidate between them
_BATCH = 4  # templates at once, so that their series stay in the processor's cache
_SECOND_SNR = 4.0  # in a second detector makes a trigger coincident; noise gives that in 3 of 10,000 trials
_TESTED, _BANDS = 24, 8  # the loudest candidates get a χ² test, in so many bands
# A transient is the signal's if the template leaves under this share of its energy, which allows for the bank's
# spacing, precession and higher modes, or under this SNR, which allows for the noise.
_MISFIT, _LEFT_SNR = 0.35, 12.0


@dataclass(frozen=True)
class Trigger:
    """A candidate signal, with the template that fits it best."""

    time: float  # GPS, in the loudest detector
    chirp_mass: float  # M☉, in the detector frame
    snrs: dict[str, float]
    rank: float  # the network SNR, with each detector's SNR² divided by its reduced χ² where that is over 1
    threshold: float  # the rank that noise alone reaches in under 1 search in 100
    horizon: float  # Mpc at which, at its best orientation, it would have an SNR of 1
    frequencies_f: Real
    shares_f: Real  # of its SNR² that lies below each frequency
    arrivals: dict[str, float]  # GPS time of the merger in each detector
    whitened: dict[str, Complex]  # the template as it was filtered, at 1 Mpc, times (4 Δf / PSD)^½
    kept: tuple[Transient, ...] = ()  # the loud transients that it is made of
    inpainted: tuple[Transient, ...] = ()  # those that were removed before it was found

    @property
    def snr(self) -> float:
        return math.hypot(*self.snrs.values())

    @property
    def significant(self) -> bool:
        return self.rank > self.threshold

    @property
    def coincident(self) -> bool:
        return sum(snr >= _SECOND_SNR for snr in self.snrs.values()) >= 2

    @property
    def merit(self) -> tuple[bool, float]:
        """The order of preference. Coincidence comes first: a glitch can be far louder than a signal."""
        return self.significant and self.coincident, self.rank

    def share(self, transient: Transient) -> float:
        """The share of the signal's SNR² in that detector that lies in the transient's hole."""
        duration = 1 / (self.frequencies_f[1] - self.frequencies_f[0])
        power_t = np.abs(fft.ifft(self.whitened[transient.detector], 2 * len(self.frequencies_f))) ** 2
        # The series is periodic, with the merger at its start. Its first second is the ringdown.
        lags_t = (np.arange(len(power_t)) * duration / len(power_t) - 1) % duration + 1 - duration
        times_t = self.arrivals[transient.detector] + lags_t
        return float(power_t[(times_t >= transient.start) & (times_t < transient.end)].sum() / (power_t.sum() or 1))

    def accounts_for(self, transient: Transient) -> bool:
        """Whether a loud transient is this signal, or a part of it."""
        if any(own.detector == transient.detector and own.start <= transient.time <= own.end for own in self.kept):
            return True
        left = transient.snr**2 - self.share(transient) * self.snrs[transient.detector] ** 2
        return left < max(_MISFIT * transient.snr**2, _LEFT_SNR**2)


class BankFilter:
    """`psds` hold frequencies and values. Templates span `band` (Hz), and are cut to their last `longest` s."""

    def __init__(
        self,
        strains: Mapping[str, Strain],
        psds: Mapping[str, tuple[Real, Real]],
        band: tuple[float, float],
        longest: float,
    ) -> None:
        self._names = list(strains)
        first = strains[self._names[0]]
        self._start, self._duration = first.start, math.floor(first.duration)
        self.longest = min(longest, self._duration - 2 * TAPER)
        window_t = signal.windows.tukey(round(self._duration * first.rate), 2 * TAPER / self._duration)
        grid_f = np.fft.rfftfreq(len(window_t), 1 / first.rate).astype(float)
        band_f = (grid_f >= band[0]) & (grid_f < band[1])
        self.frequencies_f = grid_f[band_f]
        self.weights_kf = np.array(  # 4 Δf / PSD
            [4 / self._duration / np.interp(self.frequencies_f, *psds[name], np.inf, np.inf) for name in strains]
        )
        for k in np.flatnonzero(~self.weights_kf.any(axis=1)):
            raise InputError(f"The PSD of {self._names[k]} covers none of {band[0]:g} to {band[1]:g} Hz. Check it.")
        self._weighted_kf = self.weights_kf * [
            fft.rfft(strain.values_t[: len(window_t)] * window_t)[band_f] / strain.rate for strain in strains.values()
        ]
        # Light takes 10 ms between the two LIGO sites, and at most 33 ms between any others.
        self.delay = math.ceil((0.010 if set(strains) <= {"H1", "L1"} else 0.033) * _BLOCKS)

    def best(self, bank_n: Real, window: tuple[float, float], threshold: float, rate: int) -> Trigger:
        """The candidate of most merit that merges within `window`. The SNR is sampled at `rate` Hz."""
        times_b = self._start + np.arange(self._duration * _BLOCKS) / _BLOCKS
        allowed_b = (times_b >= window[0]) & (times_b <= window[1])
        if not allowed_b.any():
            raise InputError(f"The strain ends too near GPS {window[0]:.1f}. Give files that go on for 2 s after it.")
        loudest_b, choices_b = np.zeros(len(times_b), np.float32), np.zeros(len(times_b), int)
        for offset in range(0, len(bank_n), _BATCH):
            loudness_nb = self._network(self._powers(self._templates(bank_n[offset : offset + _BATCH]), rate))
            for n, loudness_b in enumerate(loudness_nb, offset):
                choices_b[loudness_b > loudest_b] = n
                np.maximum(loudest_b, loudness_b, out=loudest_b)
        blocks_c = np.argmax((loudest_b * allowed_b).reshape(-1, _CLUSTER), axis=1) + np.arange(
            0, len(times_b), _CLUSTER
        )
        blocks = sorted(blocks_c[allowed_b[blocks_c]], key=lambda block: -loudest_b[block])[:_TESTED]
        found = [self._examine(bank_n[choices_b[block]], block, threshold, rate) for block in blocks]
        return max(found, key=lambda candidate: candidate.merit)

    def _templates(self, binaries_n: Real, whole: bool = False) -> Complex:
        chirp_masses, ratios, spins = binaries_n.T
        plus_nf = polarizations(self.frequencies_f, *component_masses(chirp_masses, ratios), spins, spins)[0]
        for plus_f, start in () if whole else zip(plus_nf, starting_frequency(chirp_masses, self.longest), strict=True):
            plus_f[: np.searchsorted(self.frequencies_f, start)] = 0
        return plus_nf

    def _powers(self, templates_nf: Complex, rate: int) -> Real:
        """SNR² against time, of shape (detector, template, sample). The transforms are in single precision."""
        norms_kn = np.sqrt(self.weights_kf @ (templates_nf.real**2 + templates_nf.imag**2).T)
        terms_knf = np.zeros((*norms_kn.shape, self._duration * rate), np.complex64)
        np.multiply(templates_nf.conj(), self._weighted_kf[:, None], out=terms_knf[..., : templates_nf.shape[1]])
        series_knt = fft.ifft(terms_knf, norm="forward", overwrite_x=True)
        return (series_knt.real**2 + series_knt.imag**2) / np.maximum(norms_kn**2, 1e-30).astype(np.float32)[..., None]

    def _network(self, powers_knt: Real) -> Real:
        """For each block, the first detector's SNR² plus the others' largest within the travel time of light."""
        step = powers_knt.shape[-1] // (self._duration * _BLOCKS)
        blocks_knb = np.maximum.reduce([powers_knt[..., i::step] for i in range(step)])
        return blocks_knb[0] + ndimage.maximum_filter1d(blocks_knb[1:], 2 * self.delay + 1).sum(axis=0)

    def _examine(self, binary: Real, block: int, threshold: float, rate: int) -> Trigger:
        template_f, step = self._templates(binary[None])[0], rate // _BLOCKS
        snrs, times, rank = [], [], 0.0
        for k, powers_t in enumerate(self._powers(template_f[None], rate)[:, 0]):
            reach = self.delay * (k > 0)
            near = np.arange((block - reach) * step, (block + reach + 1) * step) % len(powers_t)
            peak = near[np.argmax(powers_t[near])]
            snrs.append(math.sqrt(powers_t[peak]))
            times.append(peak / rate)
            rank += powers_t[peak] / max(self._reduced_chi_squared(k, template_f, times[-1]), 1)
        power_f = self.weights_kf.sum(axis=0) * np.abs(self._templates(binary[None], whole=True)[0]) ** 2
        return Trigger(
            float(self._start + times[np.argmax(snrs)]),
            float(binary[0]),
            dict(zip(self._names, snrs, strict=True)),
            math.sqrt(rank),
            threshold,
            math.sqrt(power_f.sum()),
            self.frequencies_f,
            np.cumsum(power_f) / power_f.sum(),
            {name: float(self._start + time) for name, time in zip(self._names, times, strict=True)},
            dict(zip(self._names, template_f * np.sqrt(self.weights_kf), strict=True)),
        )

    def _reduced_chi_squared(self, k: int, template_f: Complex, time: float) -> float:
        """Allen's χ² (gr-qc/0405045) over 1.5 times its mean in noise, plus 0.1 ρ² for the bank's mismatch."""
        power_f = np.cumsum(self.weights_kf[k] * np.abs(template_f) ** 2)
        terms_f = self._weighted_kf[k] * template_f.conj() / np.sqrt(max(power_f[-1], 1e-30))
        edges = np.searchsorted(power_f, power_f[-1] * np.arange(_BANDS) / _BANDS)
        parts_b = np.add.reduceat(terms_f * np.exp(2j * np.pi * self.frequencies_f * time), edges)
        chi_squared = _BANDS * np.sum(np.abs(parts_b - parts_b.mean()) ** 2)
        return float(chi_squared / (1.5 * (2 * _BANDS - 2) + 0.1 * abs(parts_b.sum()) ** 2))
