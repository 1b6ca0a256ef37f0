"""Search the residual near the merger for a transient, allowing for what the fit can have absorbed of it.

Let g be a whitened transient of unit SNR, r the overlap of g with the residual, and c the variance of its overlap with
the posterior's waveforms. c is near 1 if the signal can follow g freely, and 0 if the model or the prior forbids that.
Adding a·g to the model, with the signal fitted again, multiplies the evidence by the posterior mean of the likelihood
ratio. For a Gaussian posterior its logarithm is a r − a² (1 − c) / 2, which peaks at

    a = r / (1 − c),   2 Δ ln L = r² / (1 − c).

Without a transient r has the variance 1 − c. So this gain, maximised over g's phase, is χ² with two degrees of freedom.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.fft import ifft, next_fast_len

from bilby_phenomx._core.types import Complex, Real
from bilby_phenomx.likelihood.data_checks.stretch import Stretch

DRAWS = 200  # of the posterior; c is then known to a tenth
_MOST_ABSORBED = 0.7  # a cap on c; where c is near 1, the prior's slope alone gives an r of up to about 2.5
_WIDEST = 1.5  # a greater c is no Gaussian posterior's, under any prior with one peak
_QUALITIES = (2.5, 5.0, 10.0, 20.0)  # a sine-Gaussian between two of them loses at most 3% of its SNR
_HIGHEST_CENTRE = 400.0  # Hz
_TIMES = 8  # for each shape, c is measured at the times with the highest r
_TURNS = np.exp(1j * np.radians(np.arange(-60, 61, 15)))  # phases about r's, since c depends on the phase


class TransientFit(NamedTuple):
    """The best of the transients that were tried in one series."""

    gain: float = 0.0  # 2 Δ ln L
    time: float = 0.0  # GPS
    frequency: float = 0.0  # Hz
    snr: float = 0.0  # a: its own, with the part that the fit absorbed
    shift: float = 0.0  # a √c: how far it has moved the posterior, in standard deviations
    trials: int = 0


class _Shape(NamedTuple):
    frequency: float
    rate: float  # the times to try in each second
    bins: slice
    spectrum_f: Real | Complex  # whitened, of unit norm


def sine_gaussian_in(stretch: Stretch, k: int) -> TransientFit:
    """The best exp(−(2πft/Q)²) cos(2πft + φ) in detector k alone."""
    shapes = _sine_gaussians(stretch.frequencies_f, stretch.filter_kf[k])
    return _best(stretch, shapes, stretch.residual_kf[k], stretch.deviations_nkf[:, k], stretch.signal_kf[k])


def coherent_sine_gaussian(stretch: Stretch) -> TransientFit:
    """The best one that reaches every detector as the signal does, and so could be a part of the signal."""
    seen_kf = stretch.response_kf * stretch.filter_kf
    filter_f = np.linalg.norm(seen_kf, axis=0)
    weights_kf = (np.conj(seen_kf) / np.where(filter_f > 0, filter_f, 1)).astype(np.complex64)
    sums = [(weights_kf * x).sum(axis=-2) for x in (stretch.residual_kf, stretch.deviations_nkf, stretch.signal_kf)]
    return _best(stretch, _sine_gaussians(stretch.frequencies_f, filter_f), *sums)


def waveform_in(stretch: Stretch, k: int) -> TransientFit:
    """The best copy of the fitted waveform in detector k alone, with a time, amplitude and phase of its own."""
    spectrum_f = stretch.waveform_f * stretch.filter_kf[k]
    if not (norm := np.linalg.norm(spectrum_f)):
        return TransientFit()
    spectrum_f /= norm
    shape = _Shape(float(stretch.frequencies_f @ np.abs(spectrum_f) ** 2), 0.0, slice(None), spectrum_f)
    return _best(stretch, [shape], stretch.residual_kf[k], stretch.deviations_nkf[:, k], stretch.signal_kf[k])


def sine_gaussian_share(stretch: Stretch, k: int) -> float:
    """The share of the best fit's power in detector k that one sine-Gaussian can explain."""
    shapes, signal_f = _sine_gaussians(stretch.frequencies_f, stretch.filter_kf[k]), stretch.signal_kf[k]
    return (
        _best(stretch, shapes, signal_f, np.zeros((1, len(signal_f)), complex), signal_f).gain / stretch.snr_k[k] ** 2
    )


def _sine_gaussians(frequencies_f: Real, filter_f: Real) -> Iterator[_Shape]:
    """Steps of 1/Q in ln f, and of Q / 4πf in time, each lose at most 3% of the SNR."""
    used = frequencies_f[filter_f > 0]
    for quality in _QUALITIES if len(used) else ():
        for frequency in np.exp(np.arange(np.log(used[0]), np.log(min(used[-1], _HIGHEST_CENTRE)), 1 / quality)):
            first, stop = np.searchsorted(frequencies_f, frequency * (1 + np.array([-7, 7]) / quality))
            shape_f = np.exp(-((quality / 2 * (frequencies_f[first:stop] / frequency - 1)) ** 2)) * filter_f[first:stop]
            if len(kept := np.flatnonzero(shape_f > 0.03 * shape_f.max(initial=0))):
                shape_f, bins = shape_f[kept[0] : kept[-1] + 1], slice(first + kept[0], first + kept[-1] + 1)
                yield _Shape(frequency, 4 * np.pi * frequency / quality, bins, shape_f / np.linalg.norm(shape_f))


def _best(
    stretch: Stretch, shapes: Iterable[_Shape], residual_f: Complex, deviations_nf: Complex, signal_f: Complex
) -> TransientFit:
    """Filter the residual with every shape. c is measured only where bounds on it leave a chance of the lead."""
    scatter_f = np.sqrt(np.mean(deviations_nf.real**2 + deviations_nf.imag**2, axis=0))
    candidates, trials = [], 0
    for shape in shapes:
        size = next_fast_len(max(len(shape.spectrum_f), math.ceil(shape.rate * stretch.duration)))
        overlap_t = ifft(residual_f[shape.bins] * np.conj(shape.spectrum_f), size, norm="forward")
        searched = _steps(stretch.searched, size / stretch.duration)
        power_t = np.abs(overlap_t[searched]) ** 2
        trials += len(power_t)
        if len(highest := np.argsort(-power_t)[:_TIMES]):
            candidates.append((power_t[highest], searched.start + highest, shape, overlap_t))

    best = TransientFit()
    for power_t, steps, shape, overlap_t in sorted(candidates, key=lambda candidate: -candidate[0][0]):
        weights_f, size = np.abs(shape.spectrum_f), len(overlap_t)
        if power_t[0] <= best.gain * (1 - min((scatter_f[shape.bins] @ weights_f) ** 2, _MOST_ABSORBED)):
            continue
        phases_ft = np.vander(np.exp(2j * np.pi * steps / size), len(weights_f), increasing=True).T
        moved_nt = deviations_nf[:, shape.bins] @ (np.conj(shape.spectrum_f)[:, None] * phases_ft).astype(np.complex64)
        widest_t = (np.mean(np.abs(moved_nt) ** 2, axis=0) + np.abs(np.mean(moved_nt**2, axis=0))) / 2
        if np.all(power_t <= best.gain * (1 - np.minimum(widest_t, _MOST_ABSORBED))):
            continue
        t, gain, snr, shift = _refit(overlap_t[steps], moved_nt, float(np.linalg.norm(signal_f[shape.bins])))
        steady_t = overlap_t[_steps(stretch.steady, size / stretch.duration)]
        gain /= _noise_level(np.abs(steady_t) ** 2, len(steady_t) / size / np.sum(weights_f**4))
        if gain > best.gain:
            time = stretch.start_time + steps[t] / size * stretch.duration
            best = TransientFit(gain, float(time), float(shape.frequency), snr, shift)
    return best._replace(trials=trials)


def _steps(ends: tuple[float, float], rate: float) -> slice:
    return slice(math.ceil(ends[0] * rate), math.ceil(ends[1] * rate))


def _refit(overlap_t: Complex, moved_nt: Complex, signal_snr: float) -> tuple[int, float, float, float]:
    """The best time's index, with its gain, a and a √c, from the overlaps of the residual and of the deviations.

    A weak signal's posterior is far from Gaussian: a few samples may fit a peak of the noise that the rest ignore.
    So r counts from the median, and c is at most the spread on the side to which removing the transient moves the fit.
    The part that the fit absorbed, a − r, is at most `signal_snr`, the SNR of the fit in the transient's band.
    """
    axes_tp = np.exp(-1j * np.angle(overlap_t))[:, None] * _TURNS
    moved_ntp = (moved_nt[..., None] * axes_tp).real
    median_tp = np.median(moved_ntp, axis=0)
    spread_tp = np.minimum(moved_ntp.var(axis=0), 2 * np.mean(np.minimum(moved_ntp - median_tp, 0) ** 2, axis=0))
    absorbed_tp = np.where(spread_tp < _WIDEST, np.minimum(spread_tp, _MOST_ABSORBED), 0)
    left_tp = np.maximum((overlap_t[:, None] * axes_tp).real - median_tp, 0)
    snr_tp = np.minimum(left_tp / (1 - absorbed_tp), left_tp + signal_snr)
    gain_tp = 2 * snr_tp * left_tp - snr_tp**2 * (1 - absorbed_tp)
    place = np.unravel_index(gain_tp.argmax(), gain_tp.shape)
    shift = snr_tp[place] * math.sqrt(min(spread_tp[place], 1))
    return int(place[0]), float(gain_tp[place]), float(snr_tp[place]), float(shift)


def _noise_level(power_t: Real, independent: float) -> float:
    """A filter's mean power over what the PSD predicts, where that is clearly more than 1, and else 1.

    It comes from the median, which a transient hardly moves, less the standard error of so many independent points.
    """
    if not len(power_t):
        return 1.0
    median = np.median(power_t) / (2 * math.log(2))
    return max(float(median) * math.exp(-1 / (math.log(2) * math.sqrt(independent))), 1.0)
