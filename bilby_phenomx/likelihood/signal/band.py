"""The data of all detectors on one stretch of the frequency grid, and exact inner products with them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bilby_phenomx._core.jit import vector_kernel
from bilby_phenomx._core.types import Complex, Real
from bilby_phenomx.errors import InputError
from bilby_phenomx.waveform.kernels import sincos

_BLOCK = 128  # frequencies that share one sine of the time shift
_FEWEST_FREQUENCIES = 8  # twice what one cubic spline needs


@dataclass(frozen=True)
class Band:
    """⟨a|b⟩ = Σ_f w a* b. The weights w are 4/(T S), and zero where a detector is masked; the filters are w d."""

    first: int  # index of the lowest frequency in the full grid
    spacing: float  # Hz
    frequencies_f: Real
    weights_kf: Real
    filters_k2f: Real  # real and imaginary parts

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + len(self.frequencies_f))

    def products(self, waves_kaf: Complex, arrival_k: Real) -> tuple[Complex, Complex]:
        """z_ka = Σ w h_a* d e^(2πi f t_k) and N_kab = ⟨h_a|h_b⟩. The waves' axis k may have length 1."""
        shape = len(arrival_k), waves_kaf.shape[1]
        overlap_ka, norm_kab = np.empty(shape, complex), np.empty((*shape, shape[1]), complex)
        for k, a in np.ndindex(shape):
            waves_af, weights_f = waves_kaf[k % len(waves_kaf)], self.weights_kf[k]
            data = self.filters_k2f[k], weights_f, self.first, self.spacing * float(arrival_k[k])
            overlap_ka[k, a], norm_kab[k, a, a] = correlate(waves_af[a].real.copy(), waves_af[a].imag.copy(), *data)
            for b in range(a):
                norm_kab[k, a, b] = np.vdot(waves_af[a], weights_f * waves_af[b])
                norm_kab[k, b, a] = np.conj(norm_kab[k, a, b])
        return overlap_ka, norm_kab

    def stacked_products(self, waves: Iterable[Complex], arrival_nk: Real) -> tuple[Complex, Complex]:
        """`products` of waves that are made one at a time, as a long signal's full grid takes megabytes."""
        pairs = [self.products(*signal) for signal in zip(waves, arrival_nk, strict=True)]
        if not pairs:
            return np.empty((*arrival_nk.shape, 1), complex), np.empty((*arrival_nk.shape, 1, 1), complex)
        return np.array([pair[0] for pair in pairs]), np.array([pair[1] for pair in pairs])


def build_band(interferometers: Any, lowest: float, highest: float) -> Band:
    """Keep the frequencies, between the waveform's limits in Hz, that any detector uses."""
    frequencies = interferometers[0].frequency_array
    start = interferometers[0].strain_data.start_time
    in_limits = (frequencies > 0) & (frequencies >= lowest) & (frequencies <= highest)
    weights = np.zeros((len(interferometers), len(frequencies)))
    filters = np.zeros((len(interferometers), 2, len(frequencies)))
    for k, ifo in enumerate(interferometers):
        mask = ifo.frequency_mask & in_limits
        used, psd = frequencies[mask], ifo.power_spectral_density_array[mask]
        strain = ifo.frequency_domain_strain[mask]
        _check_data(ifo.name, used, psd, strain)
        if ifo.strain_data.start_time != start:
            strain = strain * np.exp(2j * np.pi * used * (start - ifo.strain_data.start_time))
        weight = 4 / ifo.strain_data.duration / psd
        weights[k, mask], filters[k, 0, mask], filters[k, 1, mask] = weight, weight * strain.real, weight * strain.imag
    active = np.flatnonzero(weights.any(axis=0))
    span = slice(active[0], active[-1] + 1)
    return Band(
        int(active[0]),
        1 / float(interferometers[0].strain_data.duration),
        frequencies[span].copy(),
        np.ascontiguousarray(weights[:, span]),
        np.ascontiguousarray(filters[:, :, span]),
    )


def _check_data(name: str, frequencies: Real, psd: Real, strain: Complex) -> None:
    if not np.all(psd > 0):
        bad = np.flatnonzero(~(psd > 0))[0]
        raise InputError(
            f"The PSD of {name} is {psd[bad]:g} at {frequencies[bad]:g} Hz, but must be positive. "
            "Mend the PSD, or narrow the frequency band."
        )
    if not np.all(np.isfinite(strain)):
        raise InputError(f"The strain of {name} holds NaN or infinite values. Choose a segment without a gap.")
    if np.count_nonzero(np.isfinite(psd)) < _FEWEST_FREQUENCIES:
        raise InputError(
            f"{name} has {np.count_nonzero(np.isfinite(psd))} frequencies where its band, its PSD and the waveform's "
            f"band overlap, and needs {_FEWEST_FREQUENCIES}. Check the minimum and maximum frequencies."
        )


@vector_kernel
def correlate(
    real_f: Real, imag_f: Real, filter_2f: Real, weight_f: Real, first: int, turns_per_bin: float
) -> tuple[complex, float]:
    """z and ⟨h|h⟩ of one waveform in one detector. `turns_per_bin` is the arrival time times the grid's spacing."""
    # The time shift's phase is one table within a block times one factor a block, so no point needs a sine.
    cosines, sines = np.empty(_BLOCK), np.empty(_BLOCK)
    for i in range(_BLOCK):
        sines[i], cosines[i] = sincos(2 * math.pi * turns_per_bin * i)
    overlap, norm = 0j, 0.0
    for start in range(0, len(real_f), _BLOCK):
        real, imag, weight = real_f[start:], imag_f[start:], weight_f[start:]
        filter_real, filter_imag = filter_2f[0, start:], filter_2f[1, start:]
        sum_real = sum_imag = 0.0
        for i in range(min(_BLOCK, len(real))):
            x = real[i] * filter_real[i] + imag[i] * filter_imag[i]
            y = real[i] * filter_imag[i] - imag[i] * filter_real[i]
            sum_real += x * cosines[i] - y * sines[i]
            sum_imag += x * sines[i] + y * cosines[i]
            norm += weight[i] * (real[i] * real[i] + imag[i] * imag[i])
        sine, cosine = sincos(2 * math.pi * turns_per_bin * (first + start))
        overlap += complex(sum_real, sum_imag) * complex(cosine, sine)
    return overlap, norm
