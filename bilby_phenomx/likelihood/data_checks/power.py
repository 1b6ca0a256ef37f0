"""Whitened power, by band of frequency and stretch of time.

A band's inverse transform has one independent pixel for each of its bins, and a taper w(t) scales each pixel's mean
power by w². The power summed over a stretch of pixels therefore follows, nearly, a gamma distribution of shape
(Σ w²)² / Σ w⁴.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.fft import ifft

from bilby_phenomx._core.types import Complex, Real
from bilby_phenomx.likelihood.data_checks.whitening import Whitened

_BAND_RATIO = math.sqrt(2)
_FEWEST_BINS = 48  # fewer could not show a factor of 2 at about 5 sigma
_RINGDOWN = 0.05  # s; five damping times of a remnant of about 170 solar masses
_SHORTEST_END = 0.3  # s; whitening spreads a sharp taper's leak so far
_HARMONIC_LEAD = 2 ** (8 / 3)  # m = 4 reaches a frequency this much longer before the merger than m = 2 does
_QUIET = 0.02  # the median pixel of noise has 0.7, or 0.13 under the longest taper
_SILENT = 3e-4  # the lower quartile of noise is 0.3 of its mean, or 0.03 under the longest taper
_LINE_CHANCE = 1e-3  # that Gaussian noise has a bin so high
_LINE_WING = 2  # bins on each side, into which the taper spreads a line
_FLOOR_BINS, _FLOOR_WIDTH = 32, 8.0  # a line stands above the median of so many bins, or Hz if that is more


class Power(NamedTuple):
    """The power in some pixels, with the mean and the variance that noise of the given PSD would give it."""

    found: float = 0.0
    mean: float = 0.0
    variance: float = 0.0

    @property
    def ratio(self) -> float:
        return self.found / self.mean if self.mean > 0 else math.nan

    @property
    def error(self) -> float:
        """The standard deviation of `ratio` in Gaussian noise."""
        return math.sqrt(self.variance) / self.mean if self.variance > 0 else math.nan

    @property
    def sigmas(self) -> float:
        """The signed root of the likelihood ratio, which stays normal far into a gamma distribution's tails."""
        if not self.variance > 0:
            return 0.0
        ratio = max(self.ratio, 1e-300)
        return math.copysign(math.sqrt(2 * max(ratio - 1 - math.log(ratio), 0)) / self.error, ratio - 1)

    def against(self, other: "Power") -> "Power":
        """Expect the level of `other` instead of the PSD's, if that is higher."""
        level = other.ratio if other.ratio > 1 else 1.0
        return Power(self.found, self.mean * level, self.variance * level**2)


def total(parts: Iterable[Power]) -> Power:
    return Power(*map(sum, zip(*parts, strict=True)))


class SpectralLine(NamedTuple):
    frequency: float
    power: float  # at its peak, over the PSD's
    bins: slice


@dataclass(frozen=True)
class BandPower:
    """The residual in one band, without lines. The three stretches of time do not overlap."""

    lowest: float
    highest: float
    steady: Power  # away from the signal, between the tapers
    tapered: Power  # away from the signal, under the tapers
    on_signal: Power
    signal_power: float  # half the signal's SNR² in the band
    excess_t: Real  # over the mean, in each pixel away from the signal

    @property
    def away(self) -> Power:
        return total((self.steady, self.tapered))


def bands(strain: Whitened) -> list[slice]:
    """Half octaves, widened where they would hold too few bins."""
    positions = np.flatnonzero(strain.used_f)
    frequencies, cuts = strain.frequencies_f[positions], [0]
    while True:
        cut = max(
            cuts[-1] + _FEWEST_BINS, int(np.searchsorted(frequencies, round(frequencies[cuts[-1]] * _BAND_RATIO)))
        )
        if cut + _FEWEST_BINS > len(positions) or frequencies[cut] * 1.15 > frequencies[-1]:
            return [slice(*ends) for ends in pairwise([*positions[cuts], positions[-1] + 1])]
        cuts.append(cut)


def find_lines(strain: Whitened) -> list[SpectralLine]:
    """Bins that stand far above both the PSD and their neighbours."""
    positions = np.flatnonzero(strain.used_f)
    power = np.abs(strain.residual_f[positions]) ** 2 / strain.taper_power
    size = min(max(_FLOOR_BINS, int(_FLOOR_WIDTH * strain.duration)), len(power))
    medians = np.median(np.pad(power, (0, -len(power) % size), "reflect").reshape(-1, size), axis=1)
    # The highest of three, since one median is noisy and the level may be on a slope.
    padded = np.pad(medians, 1, "edge")
    floor = np.maximum(np.max([padded[:-2], medians, padded[2:]], axis=0) / math.log(2), 1).repeat(size)[: len(power)]
    high = np.flatnonzero(power > floor * math.log(len(power) / _LINE_CHANCE))
    lines = []
    for group in np.split(high, np.flatnonzero(np.diff(positions[high]) > strain.duration) + 1) if len(high) else ():
        peak = group[np.argmax(power[group])]
        bins = slice(max(positions[group[0]] - _LINE_WING, 0), positions[group[-1]] + _LINE_WING + 1)
        lines.append(SpectralLine(float(strain.frequencies_f[positions[peak]]), float(power[peak]), bins))
    return lines


def band_powers(strain: Whitened, lines: Iterable[SpectralLine]) -> list[BandPower]:
    """The residual's power in each band, with the lines' bins left out."""
    kept_f = strain.used_f.copy()
    for line in lines:
        kept_f[line.bins] = False
    residual_f = strain.residual_f * kept_f
    return [_band_power(strain, band, residual_f[band], int(kept_f[band].sum())) for band in bands(strain)]


def _band_power(strain: Whitened, band: slice, residual_f: Complex, kept: int) -> BandPower:
    size, duration = len(residual_f), strain.duration
    power_t = np.abs(ifft(residual_f, norm="ortho")) ** 2
    times_t = np.arange(size) * duration / size
    taper_t, ends_t = np.ones(size), np.zeros(size, bool)
    if strain.roll_off > 0:
        inward_t = np.minimum(times_t, duration - times_t)
        taper_t = np.sin(np.pi / 2 * np.minimum(inward_t / strain.roll_off, 1)) ** 4
        ends_t = inward_t < max(strain.roll_off, _SHORTEST_END)

    signal_power = float(np.sum(np.abs(strain.signal_f[band]) ** 2))
    # What the model lacks of a loud signal, such as higher harmonics, must not be blamed on the PSD.
    lead = strain.lead_f[band.start] * (_HARMONIC_LEAD if signal_power > size else 1)
    margin = _RINGDOWN + 2 * duration / size
    on_t = (times_t > strain.arrival - lead - margin) & (times_t < strain.arrival + margin)

    def within(pixels_t: np.ndarray) -> Power:
        weights, share = taper_t[pixels_t], kept / size
        return Power(float(power_t[pixels_t].sum()), share * float(weights.sum()), share * float(weights @ weights))

    return BandPower(
        float(strain.frequencies_f[band.start]),
        float(strain.frequencies_f[min(band.stop, len(strain.frequencies_f) - 1)]),
        within(~on_t & ~ends_t),
        within(~on_t & ends_t),
        within(on_t),
        signal_power,
        (power_t - taper_t * kept / size) * ~on_t,
    )


def is_noiseless(strain: Whitened) -> bool:
    """Tell a simulation without noise from a PSD that is far too high: only the first is silent beside its signal."""
    parts = bands(strain)
    if np.median(np.concatenate([_pixel_power(strain.data_f[band]) for band in parts])) > _QUIET:
        return False
    # Without the whitening, whose notches would make the signal ring on.
    coloured_f = strain.data_f * strain.filter_f.max() / np.where(strain.used_f, strain.filter_f, np.inf)
    powers = (_pixel_power(coloured_f[band]) for band in parts)
    return not strain.data_f.any() or any(np.quantile(power_t, 0.25) < _SILENT * power_t.mean() for power_t in powers)


def _pixel_power(strain_f: Complex) -> Real:
    """Power against time, under a Hann window (mean square 3/8) in frequency, which keeps a signal at its time."""
    return np.abs(ifft(strain_f * np.hanning(len(strain_f)), norm="ortho")) ** 2 / 0.375
