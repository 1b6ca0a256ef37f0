"""Estimate a PSD from little data, as a smooth curve plus lines.

The likelihood divides by the PSD. The reciprocal of an average of n periodograms is too large by n/(n − 1), and its
scatter costs SNR, so the curve is also averaged over frequency, and what remains of that bias is divided out.
This is not the LVK's method, BayesWave, which fits splines and lines to the analysed segment itself.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal, special

from bilby_phenomx._core.types import Real
from bilby_phenomx.data.strain import Strain

_WIDTH, _NARROWEST = 0.025, 0.6  # of the smoothing Gaussian, for 24 s of data: a share of the frequency, and Hz
_LINE, _WING = 1e-4, 0.1  # the chance that noise makes a bin as high as a line's core, or as its wings
_GLITCH = 6.0  # standard deviations of a transform's power in an octave


def estimate_psd(
    pieces: Sequence[Strain],
    lowest: float,
    highest: float,
    duration: float,
    roll_off: float,
    notches: Sequence[tuple[float, float]] = (),
) -> tuple[Real, Real]:
    """Return frequencies (Hz) and the PSD (1/Hz) of a segment of `duration` s with a Tukey taper of `roll_off` s.

    `pieces` hold the noise, at one rate. At least one must be 4 s long. The curve bridges `notches` (Hz).
    """
    rate, total = pieces[0].rate, sum(piece.duration for piece in pieces)
    # Longer transforms resolve lines better, and are used as soon as there are enough of them to average.
    length = 2 if total < 16 else min(max(duration, 4), 4 if total < 64 else 8 if total < 256 else 16)
    window_t = signal.windows.hann(round(length * rate), sym=False)
    frequencies_f = np.fft.rfftfreq(len(window_t), 1 / rate).astype(float)
    band_f = (frequencies_f >= lowest) & (frequencies_f <= highest)
    frequencies_f = frequencies_f[band_f]

    starts, periodograms = [], []
    for piece in pieces:
        if (spare := len(piece.values_t) - len(window_t)) >= 0:
            for first in np.linspace(0, spare, 1 + int(np.ceil(4 * spare / len(window_t)))).astype(int):
                spectrum_f = np.fft.rfft(window_t * piece.values_t[first : first + len(window_t)])[band_f]
                periodograms.append(2 * np.abs(spectrum_f) ** 2 / (rate * np.sum(window_t**2)))
                starts.append(piece.start + first / rate)
    quiet_s = _without_glitches(frequencies_f, np.array(periodograms))
    welch_f = np.mean(np.array(periodograms)[quiet_s], axis=0)
    for low, high in notches:  # or their depth would drag the curve down on both sides
        sides = (welch_f[frequencies_f <= low][-8:], welch_f[frequencies_f >= high][:8])
        if levels := [np.median(side) for side in sides if len(side)]:
            inside_f = (frequencies_f > low) & (frequencies_f < high)
            welch_f[inside_f] = np.geomspace(levels[0], levels[-1], inside_f.sum())
    averages, seconds = _effective_averages(np.array(starts)[quiet_s], length)

    smooth_f, line_f = _smooth_and_lines(frequencies_f, welch_f, averages, seconds)
    excess_f = np.where(line_f, np.maximum(welch_f * averages / max(averages - 1, 0.5) - smooth_f, 0), 0)
    grid_g = np.fft.rfftfreq(round(duration * rate), 1 / rate).astype(float)
    psd_g = np.interp(grid_g, frequencies_f, smooth_f) + _tapered_lines(
        frequencies_f, excess_f, duration, rate, roll_off
    )
    band_g = (grid_g >= lowest) & (grid_g <= highest)
    return grid_g[band_g], psd_g[band_g]


def _without_glitches(frequencies_f: Real, periodograms_sf: Real) -> NDArray[np.bool_]:
    """Choose the transforms whose power is ordinary in every octave; at least half of them."""
    octave_f = np.log2(frequencies_f / frequencies_f[0]).astype(int)
    counts_b = np.bincount(octave_f)
    typical_f = ndimage.uniform_filter1d(np.median(periodograms_sf, axis=0), 5)
    powers_sb = np.array([np.bincount(octave_f, row_f / typical_f) for row_f in periodograms_sf])
    # Hann's window makes every two bins worth one. Real noise also drifts by a tenth or so.
    scatter_b = np.sqrt(2 / counts_b + 0.1**2)
    loudness_s = np.max((powers_sb / np.median(powers_sb, axis=0) - 1) / scatter_b, axis=1)
    return loudness_s <= max(_GLITCH, np.median(loudness_s))


def _effective_averages(starts_s: Real, length: float) -> tuple[float, float]:
    """The equivalent number of independent periodograms in one bin, and of seconds of data in a wide band."""
    window_t = signal.windows.hann(256, sym=False)
    lags_ss = np.abs(starts_s[:, None] - starts_s) / length * len(window_t)

    def overlaps(weights_t: Real) -> Real:
        return np.interp(lags_ss, np.arange(256), np.correlate(weights_t, weights_t, "full")[255:], right=0)

    weight = len(starts_s) * np.sum(window_t**2)
    return weight**2 / np.sum(overlaps(window_t) ** 2), weight**2 / np.sum(overlaps(window_t**2)) * length / 256


def _smooth_and_lines(
    frequencies_f: Real, welch_f: Real, averages: float, seconds: float
) -> tuple[Real, NDArray[np.bool_]]:
    """Return the PSD under the lines, fitted by a local power law about each knot, and the mask of the lines."""
    # More data need less smoothing. The exponent is empirical.
    step, scale = frequencies_f[1] - frequencies_f[0], (24 / seconds) ** 0.35
    knots = [frequencies_f[0]]
    while knots[-1] < frequencies_f[-1]:
        knots.append(knots[-1] + max(scale * max(_NARROWEST, _WIDTH * knots[-1]), 2 * step))
    knots_k = np.array(knots)
    distances_kf = (frequencies_f - knots_k[:, None]) / np.gradient(knots_k)[:, None]
    kernels_kf = np.exp(-0.5 * np.minimum(distances_kf**2, 100)) + 1e-4 / (1 + distances_kf**4)  # tails bridge a line

    def curve(logs_k: Real) -> Real:
        return np.exp(np.interp(np.log(frequencies_f), np.log(knots_k), logs_k))

    logs_f = np.log(welch_f) - (special.digamma(averages) - np.log(averages))
    smooth_f = curve(np.array([np.median(logs_f[np.abs(row_f) < 4]) for row_f in distances_kf]))
    core, wing = special.gammainccinv(averages, [_LINE, _WING]) / averages
    for _ in range(3):
        line_f = ndimage.binary_propagation(welch_f > core * smooth_f, mask=welch_f > wing * smooth_f)
        weights_kf = kernels_kf * ~line_f
        weights_kf /= weights_kf.sum(axis=1, keepdims=True)
        centres_k = np.sum(weights_kf * distances_kf, axis=1)
        offsets_kf = distances_kf - centres_k[:, None]
        slopes_k = (weights_kf * offsets_kf) @ logs_f / np.sum(weights_kf * offsets_kf**2, axis=1)
        smooth_f = curve(weights_kf @ logs_f - slopes_k * np.clip(centres_k, -1, 1))
    # A fit of logarithms passes under weak lines, whose power has to count.
    level_k = weights_kf @ (welch_f / smooth_f)
    samples_k = np.maximum(seconds * step / np.sum(weights_kf**2, axis=1), averages)
    return smooth_f * curve(np.log(level_k * samples_k / np.maximum(samples_k - 1, 0.5))), line_f


def _tapered_lines(frequencies_f: Real, lines_f: Real, duration: float, rate: float, roll_off: float) -> Real:
    """The lines as they appear on the segment's own grid, after its taper has spread them."""
    size = round(duration * rate)
    fine_f = np.interp(np.fft.rfftfreq(2 * size, 1 / rate), frequencies_f, lines_f, left=0, right=0)
    window_t = signal.windows.tukey(size, 2 * roll_off / duration)
    overlap_t = np.fft.irfft(np.abs(np.fft.rfft(window_t, 2 * size)) ** 2) / np.sum(window_t**2)
    return np.maximum(np.fft.rfft(np.fft.irfft(fine_f) * overlap_t).real[::2], 0)
