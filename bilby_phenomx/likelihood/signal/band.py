"""The data of all detectors on one stretch of the frequency grid, and exact inner products with them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bilby_phenomx._core.jit import kernel, vector_kernel
from bilby_phenomx.errors import InputError
from bilby_phenomx.likelihood.columns import Complex, Real
from bilby_phenomx.waveform.kernels import N_COEFFICIENTS, fill_coefficients, fill_mode, sincos

_BLOCK = 128
_FEWEST_FREQUENCIES = 8


@dataclass(frozen=True)
class Band:
    """Weights are 4/(T S), and zero where a detector is masked; filters are the weights times the data."""

    first: int  # index of the lowest frequency in the full grid
    spacing: float  # Hz
    frequencies_f: Real
    weights_kf: Real
    filters_k2f: Real  # real and imaginary parts

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + len(self.frequencies_f))

    def products(self, mode_kf: Complex, arrival_k: Real) -> tuple[Complex, Real]:
        """Σ w h* d and Σ w |h|² in each detector, for a signal that arrives at the given times."""
        overlap_k, norm_k = np.empty(len(arrival_k), complex), np.empty(len(arrival_k))
        for k, mode in enumerate(np.broadcast_to(mode_kf, self.weights_kf.shape)):
            data = self.filters_k2f[k], self.weights_kf[k], self.first
            overlap_k[k], norm_k[k] = _correlate(mode.real.copy(), mode.imag.copy(), *data, self.spacing * arrival_k[k])
        return overlap_k, norm_k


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
def _correlate(
    real_f: Real, imag_f: Real, filter_2f: Real, weight_f: Real, first: int, turns_per_bin: float
) -> tuple[complex, float]:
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


@kernel
def fill_exact_products(
    model: Real,
    binaries_n: Real,
    reference_frequency: float,
    powers: Real,
    filters_k2f: Real,
    weights_kf: Real,
    first: int,
    turns_nk: Real,
    overlap_nk: Complex,
    norm_nk: Real,
) -> None:
    """`Band.products` of our own model, for rows of (m₁, m₂, χ₁, χ₂). NaN marks a binary outside its domain."""
    coefficients = np.empty(N_COEFFICIENTS)
    real, imag = np.empty(powers.shape[1]), np.empty(powers.shape[1])
    for n in range(len(binaries_n)):
        mass_1, mass_2, chi_1, chi_2 = binaries_n[n, 0], binaries_n[n, 1], binaries_n[n, 2], binaries_n[n, 3]
        valid = fill_coefficients(model, mass_1, mass_2, chi_1, chi_2, reference_frequency, coefficients)
        if valid:
            fill_mode(coefficients, powers, real, imag)
        for k in range(len(weights_kf)):
            overlap_nk[n, k], norm_nk[n, k] = complex(math.nan, 0.0), math.nan
            if valid:
                overlap_nk[n, k], norm_nk[n, k] = _correlate(
                    real, imag, filters_k2f[k], weights_kf[k], first, turns_nk[n, k]
                )
