"""Recognise strain that was filtered or gated, from the strain alone.

A filter takes the signal away with the noise. A PSD estimated from such strain still whitens it, so no test of whitened
data can tell, while the templates keep what the data have lost. But raw noise has the shape of a bucket, whose walls
can be only so steep. Where the amplitude spectral density (ASD) falls well below every such shape, it was filtered.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal, special

from bilby_phenomx._core.findings import warn
from bilby_phenomx._core.types import Real
from bilby_phenomx.data.checks import find_gaps
from bilby_phenomx.data.conditioning import USABLE
from bilby_phenomx.data.strain import Strain

GATE_TAPER = 0.5  # s on each side of a gate; gwpy's default, and twice PyCBC's usual

_EXAMINED = 12.0, 1500.0  # Hz; GWOSC's own high-pass and anti-aliasing filters lie outside
# From each frequency (Hz) on, the least and the greatest slope of ln ASD against ln f that raw noise can have. They
# hold the design curves and the observed noise of LIGO and Virgo, with room to spare. Others get looser ones.
_LIGO_VIRGO_SLOPES = ((1, -40, -3), (27, -12, -0.8), (60, -2.5, 0), (120, -1, 0.7), (250, 0.3, 1.3))
_OTHER_SLOPES = ((1, -40, 0), (60, -8, 0.5), (120, -4, 1), (400, -2, 1.3))
_BUMP = 5  # bins of 5% in frequency; a narrower rise is a line or a resonance, and no part of the bucket
_CALIBRATION_LINES = 21.0  # Hz; those below lie too close together to be told from the bucket's wall
_DEFICIT = 0.4  # of the least raw ASD, below which strain counts as filtered
_CHANCE = 1e-9  # that noise makes one bin, or one stretch of time, as quiet as is flagged
# A Butterworth filter run both ways is within 3% of its full gain this many times further from its half-gain point
# than that is from the gain of 0.05, in ln f. The cap is that factor in frequency for order 2.
_SKIRT, _WIDEST_SKIRT = 1.5, 2.4
_SLIVER = 1.05  # the ratio of frequencies under which a pass band, or a cut into one, is negligible
# A gate has less than this share of the noise's power, for so many 64ths of a second.
_GATE_POWER, _GATE_BLOCKS = 0.1, 4
_AT_REST = 1e-3  # see `_starts_at_rest`; strain that was cut from a longer record passes in under 1 of 100,000 cases
_LARGEST_ASD = 1e-18  # /√Hz at 50 to 300 Hz; a thousand times that of any detector


class StopBand(NamedTuple):
    """Frequencies (Hz) that a filter has weakened. A high-pass starts at 0, and a low-pass ends at infinity."""

    low: float
    high: float
    core: tuple[float, float]  # where it has taken half of the amplitude or more


class UsableBand(NamedTuple):
    """A detector's band (Hz), less the `notches` inside it."""

    lowest: float
    highest: float
    notches: tuple[tuple[float, float], ...] = ()

    def in_notch(self, frequencies_f: Real) -> NDArray[np.bool_]:
        return np.searchsorted(np.ravel(self.notches), frequencies_f) % 2 == 1

    def masked(self, frequencies_f: Real, psd_f: Real) -> tuple[Real, Real]:
        """A PSD that is infinite in the notches, however it is interpolated."""
        if not self.notches:
            return frequencies_f, psd_f
        ends_e = np.ravel(self.notches)
        grid_g = np.union1d(frequencies_f, [*ends_e, *(ends_e + np.resize([1e-3, -1e-3], len(ends_e)))])
        psd_g = np.interp(grid_g, frequencies_f, psd_f, np.inf, np.inf)
        return grid_g, np.where(self.in_notch(grid_g) & ~np.isin(grid_g, ends_e), np.inf, psd_g)

    def without(self, stop_bands: Iterable[StopBand]) -> "UsableBand":
        """What these leave of the band. If that is nothing, `lowest` is above `highest`."""
        lowest, highest, notches = self.lowest, self.highest, []
        for low, high, _ in stop_bands:
            if low < _SLIVER * lowest:
                lowest = float(np.ceil(high)) if high > _SLIVER * lowest else lowest
            elif _SLIVER * high > highest:
                highest = math.floor(low) if _SLIVER * low < highest else highest
            else:
                notches.append((math.floor(10 * low) / 10, math.ceil(10 * high) / 10))
        return UsableBand(lowest, highest, tuple(notches))


class Spectrum:
    """The median periodogram of one detector's strain, which may have gaps, and what it shows of filters and gates."""

    def __init__(self, strain: Strain) -> None:
        self._strain = strain
        seconds = 4 if strain.duration >= 16 else 2 if strain.duration >= 8 else 1
        # The window's side lobes must keep the noise below 10 Hz out of a stop band that is 140 dB lower.
        window_t = signal.windows.kaiser(round(seconds * strain.rate), 14, sym=False)
        size, gaps_g2 = len(window_t), find_gaps(strain.values_t)
        starts = [
            first
            for first in range(0, len(strain.values_t) - size + 1, size // 4)
            if not np.any((gaps_g2[:, 0] < first + size) & (first < gaps_g2[:, 1]))
        ]
        starts = starts[:: 1 + len(starts) // 128]
        frequencies_f = np.fft.rfftfreq(size, 1 / strain.rate)
        below_f = (frequencies_f >= _EXAMINED[0]) & bool(starts)
        self._frequencies_f = frequencies_f[below_f]
        powers_sf = [
            np.abs(np.fft.rfft(window_t * strain.values_t[first : first + size])[below_f]) ** 2 for first in starts
        ]
        scale = 2 / (strain.rate * (window_t @ window_t) * math.log(2))
        self._psd_f = scale * np.median(powers_sf or [[]], axis=0)
        self._averages = max(len(starts) / 3, 1)  # the median of these is as steady as the mean of so many
        # Bins of 5% in frequency, and at least 1 Hz, in each of which a median passes under the lines.
        edges = [0]
        while edges[-1] < len(self._psd_f):
            edges.append(edges[-1] + round(seconds * max(1, 0.05 * self._frequencies_f[edges[-1]])))
        bins = [slice(*ends) for ends in pairwise(edges)]
        self._centres_b = np.array([self._frequencies_f[own].mean() for own in bins])
        self._floor_b = np.array([np.median(self._psd_f[own]) for own in bins])
        self._counts_b = np.array([len(self._psd_f[own]) for own in bins])

    @property
    def is_rescaled(self) -> bool:
        """Whether the values are far too large for strain, as those of whitened data are."""
        central_b = self._floor_b[(self._centres_b > 50) & (self._centres_b < 300)]
        return bool(len(central_b) and np.median(central_b) > _LARGEST_ASD**2)

    def stop_bands(self) -> list[StopBand]:
        """The frequencies that filters have weakened, in order."""
        nyquist = self._strain.rate / 2
        used_b = self._centres_b < min(_EXAMINED[1], 0.95 * nyquist)
        if used_b.sum() < 2 * _BUMP:
            return []
        centres_b, asd_b = self._centres_b[used_b], np.sqrt(self._floor_b[used_b])
        raw_b = _least_raw_asd(centres_b, asd_b, self._strain.detector)
        # The window correlates about three bins, so that the median of n is worth a third as many.
        averages_b = self._averages * np.maximum(self._counts_b[used_b] / 3, 1)
        under_lines_b = ndimage.grey_opening(asd_b, _BUMP, mode="constant", cval=np.inf)  # or a line would end a dip
        wide = _merged(
            _dips(centres_b, np.minimum(under_lines_b, asd_b) / raw_b, _is_low(asd_b / raw_b, averages_b), 3),
            1.05**_BUMP,
        )
        used_f = self._frequencies_f < centres_b[-1]
        frequencies_f = self._frequencies_f[used_f]
        gains_f = np.sqrt(self._psd_f[used_f]) / np.exp(np.interp(frequencies_f, centres_b, np.log(raw_b)))
        blur = 3 * (frequencies_f[1] - frequencies_f[0])  # the window makes a notch look narrower
        narrow = [
            dip._replace(low=max(dip.low - blur, 0), high=dip.high + blur)
            for dip in _dips(frequencies_f, gains_f, _is_low(gains_f, self._averages), 1)
            if not any(band.core[0] < dip.core[1] and dip.core[0] < band.core[1] for band in wide)
        ]
        return [band for band in _merged([*wide, *narrow], _SLIVER) if band.core[0] < USABLE * nyquist]

    def gates(self) -> list[tuple[float, float]]:
        """The GPS times at which the strain is all but zero, though not exactly, as after a gate and then a filter."""
        strain, block = self._strain, round(self._strain.rate / 64)
        # A second difference removes the noise below the band without smearing a gate. Lines can only add to its power.
        used_b = self._centres_b > 30
        powers_b = (self._floor_b * (2 * np.sin(np.pi * self._centres_b / strain.rate)) ** 4)[used_b]
        if not powers_b.any():
            return []
        widths_b = self._counts_b[used_b] * (self._frequencies_f[1] - self._frequencies_f[0])
        variance = powers_b @ widths_b
        bandwidth = 1 / ((powers_b / variance) ** 2 @ widths_b)
        limit = min(_GATE_POWER, _quietest(max(bandwidth * _GATE_BLOCKS / 64, 1))) * variance
        changes_t = np.diff(strain.values_t, 2)
        blocks_j = np.mean(changes_t[: len(changes_t) // block * block].reshape(-1, block) ** 2, axis=1)
        quiet_j = np.convolve(blocks_j, np.ones(_GATE_BLOCKS) / _GATE_BLOCKS, "valid") < limit
        gaps_g2 = find_gaps(strain.values_t)
        spans = [(run.start * block, (run.stop + _GATE_BLOCKS - 1) * block) for run in _runs(quiet_j)]
        return [
            (strain.start + first / strain.rate, strain.start + last / strain.rate)
            for first, last in spans
            if not np.any((gaps_g2[:, 0] < last) & (first < gaps_g2[:, 1]))
        ]


def was_filtered_one_way(strain: Strain) -> bool:
    """Whether a causal high-pass was started at the first sample. It shifts the phase far above its cut-off.

    Stationary noise looks the same backwards, so such a filter cannot be recognised once that start is cut off.
    """
    size = round(4 * strain.rate)
    sizes_t = np.abs(strain.values_t[:size])
    abrupt = sizes_t[: size // 128].max() > 0.1 * np.median(sizes_t)  # a taper also starts at rest
    return (
        bool(abrupt)
        and _starts_at_rest(strain.values_t[:size])
        and not _starts_at_rest(strain.values_t[: -size - 1 : -1])
    )


def describe_stop_bands(stop_bands: Iterable[tuple[float, float]]) -> str:
    words = [
        f"below {high:.4g} Hz"
        if low == 0
        else f"above {low:.4g} Hz"
        if high == math.inf
        else f"from {low:.4g} to {high:.4g} Hz"
        for low, high in stop_bands
    ]
    return ", ".join(words[:6]) + (f" and in {len(words) - 6} more bands" if words[6:] else "")


def warn_if_not_raw(strain: Strain, frequencies_f: Real, psd_f: Real) -> None:
    """Warn of filters and gates in strain that is analysed at these frequencies (Hz) with this PSD (1/Hz)."""
    spectrum, name = Spectrum(strain), strain.detector
    analysed_f = frequencies_f[psd_f < _LARGEST_ASD**2]  # an infinite or huge PSD leaves a frequency out
    inner_f = analysed_f[(analysed_f > _SLIVER * frequencies_f[0]) & (_SLIVER * analysed_f < frequencies_f[-1])]
    cut = [
        (round(low, 1), round(high, 1))
        for low, high, core in spectrum.stop_bands()
        if np.any((inner_f > core[0]) & (inner_f < core[1]))
    ]
    if cut:
        warn(
            f"The strain of {name} has been filtered {describe_stop_bands(cut)}, inside its band. The signal is "
            "weakened there and the templates are not, which biases the result. Use raw strain, or leave those "
            "frequencies out, by minimum-frequency, maximum-frequency or a PSD of inf. If the filter ran one "
            "way, it has also shifted the phase at the other frequencies, and only raw strain will do."
        )
    if was_filtered_one_way(strain):
        warn(describe_one_way(name))
    for start, end in spectrum.gates()[:1]:
        warn(f"{describe_gate(name, start, end)}. If the signal or the PSD's stretch lies there, use raw strain.")


def describe_gate(detector: str, start: float, end: float) -> str:
    return f"The strain of {detector} has been gated between GPS {start:.3f} and {end:.3f}"


def describe_assumed_phase(detector: str) -> str:
    return (
        f"The filter of {detector} is taken to have kept the phase, as one run both ways does. One that ran one way "
        "would bias the masses and the sky position, and the strain cannot show it. If in doubt, use raw strain."
    )


def describe_one_way(detector: str) -> str:
    return (
        f"The strain of {detector} has been high-passed by a filter that ran one way, which shifts the signal's phase "
        "throughout the band and biases the masses. Use raw strain, or filter it both ways, as sosfiltfilt does."
    )


def _least_raw_asd(centres_b: Real, asd_b: Real, detector: str) -> Real:
    """The lowest curve that has the slopes of raw noise, and is nowhere below the ASD without its bumps."""
    starts, least, greatest = np.transpose(_LIGO_VIRGO_SLOPES if detector in ("H1", "L1", "V1") else _OTHER_SLOPES)
    steps_b, rows_b = np.diff(np.log(centres_b), prepend=0), np.searchsorted(starts, centres_b) - 1
    falling_b, rising_b = (np.cumsum(slopes[rows_b] * steps_b) for slopes in (least, greatest))
    logs_b = np.log(np.maximum(ndimage.grey_opening(asd_b, _BUMP, mode="constant"), 1e-100))
    logs_b[centres_b < _CALIBRATION_LINES] = -np.inf
    from_below_b = falling_b + np.maximum.accumulate(logs_b - falling_b)
    from_above_b = rising_b + np.maximum.accumulate((logs_b - rising_b)[::-1])[::-1]
    return np.exp(np.maximum(from_below_b, from_above_b))


def _dips(frequencies_f: Real, gains_f: Real, low_f: NDArray[np.bool_], narrowest: int) -> Iterator[StopBand]:
    """Runs of gains under a half that hold a bin of `low_f`, widened by skirts as steep as their own sides."""
    logs_f, depths_f = np.log(frequencies_f), -np.log(np.maximum(gains_f, 1e-30))

    def side(inwards: NDArray[np.intp]) -> tuple[float, float]:
        """The frequencies of the skirt's end and of half the gain. The first of these bins lies outside the dip."""
        deepest = np.maximum.accumulate(depths_f[inwards])
        # A shallow notch is measured to its middle, and a shallow high- or low-pass as far as it is seen.
        middle = len(inwards) if inwards[-1] in (0, len(gains_f) - 1) else np.argmax(deepest)
        last = min(np.searchsorted(deepest, math.log(20)), middle) + 1
        half, deep = np.interp(np.log([2, 20]), deepest[:last], logs_f[inwards[:last]])
        skirt = np.clip(_SKIRT * (half - deep), -math.log(_WIDEST_SKIRT), math.log(_WIDEST_SKIRT))
        return math.exp(half + skirt), math.exp(half)

    for run in _runs(gains_f < 0.5):
        at_bottom, at_top = run.start == 0, run.stop == len(gains_f)
        if low_f[run].any() and (run.stop - run.start >= narrowest or at_bottom or at_top):
            low, core_low = (0.0, 0.0) if at_bottom else side(np.arange(run.start - 1, run.stop))
            high, core_high = (math.inf, math.inf) if at_top else side(np.arange(run.stop, run.start - 1, -1))
            yield StopBand(low, high, (core_low, core_high))


def _merged(bands: Iterable[StopBand], ratio: float) -> list[StopBand]:
    """Join those that leave less than this ratio of frequencies between them."""
    joined: list[StopBand] = []
    for band in sorted(bands):
        if joined and band.low < ratio * joined[-1].high:
            low, high, core = joined.pop()
            band = StopBand(low, max(high, band.high), (min(core[0], band.core[0]), max(core[1], band.core[1])))
        joined.append(band)
    return joined


def _is_low(gains_f: Real, averages: Real | float) -> NDArray[np.bool_]:
    return gains_f**2 < np.minimum(_DEFICIT**2, _quietest(averages))


def _quietest(averages: Real | float) -> Real:
    """The share of its mean below which an average of so many exponential variables falls by `_CHANCE`."""
    return special.gammaincinv(averages, _CHANCE) / averages


def _runs(mask: NDArray[np.bool_]) -> list[slice]:
    return [run for (run,) in ndimage.find_objects(ndimage.label(mask)[0])]


def _starts_at_rest(values_t: Real) -> bool:
    """Whether the first and second integrals of the strain both oscillate about zero.

    The output of a high-pass filter that began at rest has no constants of integration. Any other strain has them.
    """
    window_t = signal.windows.kaiser(len(values_t), 14)
    first_t = np.cumsum(values_t)
    return all(
        abs(np.average(sum_t, weights=window_t)) < _AT_REST * np.abs(sum_t).max()
        for sum_t in (first_t, np.cumsum(first_t))
    )
