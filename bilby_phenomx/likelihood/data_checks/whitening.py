"""Each detector's data and best-fitting signal in units of its noise.

Whitened strain is x(f) = d(f) √(2 / T S(f)), for a segment of length T and a one-sided PSD S. Stationary noise then
has ⟨|x|²⟩ = 1, and a signal has an SNR² of 2 Σ |x|².
"""

from dataclasses import dataclass, replace

import numpy as np

from bilby_phenomx._core.types import Complex, Real
from bilby_phenomx.likelihood.signal.model import SignalModel, Signals

_AFTER_MERGER = 0.25  # s; no frequency arrives later, even in the ringdown of 1000 solar masses
_NEGLIGIBLE = 1e-3  # of the peak of f |h|; past the ringdown, the phase means nothing


@dataclass(frozen=True)
class Whitened:
    """One detector's whitened data and signal. Both are zero at the frequencies that it does not use."""

    name: str
    frequencies_f: Real
    filter_f: Real  # √(2 / T S), in Hz
    data_f: Complex
    signal_f: Complex
    lead_f: Real  # how long before its merger the signal passes each frequency, in s
    arrival: float  # of the merger, in s from the segment's start
    start_time: float  # GPS
    duration: float
    roll_off: float  # of the Tukey taper, in s; 0 for none

    @property
    def used_f(self) -> np.ndarray:
        return self.filter_f > 0

    @property
    def residual_f(self) -> Complex:
        return self.data_f - self.signal_f

    @property
    def snr(self) -> float:
        """The signal's optimal SNR."""
        return float(np.sqrt(2 * np.vdot(self.signal_f, self.signal_f).real))

    @property
    def taper_power(self) -> float:
        """The mean square of the Tukey window."""
        return 1 - 1.25 * self.roll_off / self.duration

    def refitted(self) -> "Whitened":
        """With the signal's amplitude and phase fitted to this detector alone, so that removing it adds no power."""
        norm = np.vdot(self.signal_f, self.signal_f).real
        return replace(self, signal_f=complex(np.vdot(self.signal_f, self.data_f) / (norm or 1.0)) * self.signal_f)


def whiten(model: SignalModel, signal: Signals) -> list[Whitened]:
    """The data of each detector, with the first of `signal`."""
    band, signal_kf, arrival_k = model.band, model.strains(signal)[0], signal.arrival_nk[0]
    duration, filter_kf = 1 / band.spacing, np.sqrt(band.weights_kf / 2)
    loudest = int(np.linalg.norm(signal_kf * filter_kf, axis=1).argmax())
    lead_f = _time_to_merger(signal_kf[loudest], band.frequencies_f, arrival_k[loudest], duration)
    strains = []
    for k, (ifo, filter_f) in enumerate(zip(model.interferometers, filter_kf, strict=True)):
        data_f = (band.filters_k2f[k, 0] + 1j * band.filters_k2f[k, 1]) / np.where(filter_f > 0, 2 * filter_f, 1)
        # bilby tapers only what it was given in the time domain, and leaves the lost power out of the PSD.
        roll_off = min(0.8 * (1 - float(ifo.strain_data.window_factor)), 0.5) * duration
        times = (float(arrival_k[k]), float(model.network.start_time), duration, roll_off)
        strains.append(
            Whitened(ifo.name, band.frequencies_f, filter_f, data_f, signal_kf[k] * filter_f, lead_f, *times)
        )
    return strains


def _time_to_merger(signal_f: Complex, frequencies_f: Real, arrival: float, duration: float) -> Real:
    """The group delay before the merger, arrival + (dφ/df) / 2π, made to fall with frequency. It is at most T."""
    turns = np.angle(signal_f[1:] * np.conj(signal_f[:-1])) / (2 * np.pi)
    lead_f = (arrival + turns * duration + _AFTER_MERGER) % duration - _AFTER_MERGER
    strength_f = np.abs(signal_f) * frequencies_f
    lead_f[strength_f[1:] <= _NEGLIGIBLE * strength_f.max()] = 0
    return np.maximum.accumulate(np.append(lead_f, 0.0)[::-1])[::-1]
