"""Our own IMRPhenomXAS as templates, computed by kernels without the waveform generator."""

import math
from typing import Any

import numpy as np
from bilby.gw.waveform_generator import LALCBCWaveformGenerator, WaveformGenerator

from bilby_phenomx import source
from bilby_phenomx._core.jit import kernel
from bilby_phenomx._core.types import Columns, Complex, Index, Real
from bilby_phenomx.errors import InputError
from bilby_phenomx.likelihood.signal.band import correlate
from bilby_phenomx.likelihood.signal.parameters import aligned_spin, stack
from bilby_phenomx.likelihood.signal.templates.interface import FusedModel, Templates
from bilby_phenomx.waveform import kernels
from bilby_phenomx.waveform.domain import domain_error
from bilby_phenomx.waveform.kernels import N_COEFFICIENTS, fill_coefficients, fill_mode


class CompiledTemplates(Templates):
    keys = ("mass_1", "mass_2", "chi_1", "chi_2")
    assumes_decomposition = False
    fused: FusedModel

    def __init__(self, generator: Any, interferometers: Any) -> None:
        arguments = generator.waveform_arguments
        source.check_waveform_arguments(arguments)
        super().__init__(generator, interferometers)
        reference = arguments.get("reference_frequency")
        reference = source.DEFAULT_REFERENCE_FREQUENCY if reference is None else float(reference)
        powers = kernels.frequency_powers(self.band.frequencies_f)
        self.fused = FusedModel(kernels.model_table(arguments), reference or self.frequency_limits()[0], powers)

    @classmethod
    def serves(cls, generator: Any, precessing: bool) -> bool:
        plain = type(generator) in (WaveformGenerator, LALCBCWaveformGenerator)  # a subclass may change the waveform
        return plain and generator.frequency_domain_source_model is source.binary_black_hole

    def binaries(self, converted: Columns) -> Real:
        masses = stack(converted, ("mass_1", "mass_2"))
        return np.column_stack([masses, aligned_spin(converted, 1), aligned_spin(converted, 2)])

    def evaluate(self, binaries_n: Real, positions: Index | None = None) -> Complex:
        table, reference_frequency, powers = self.fused
        powers = powers if positions is None else powers.take(positions, axis=1)
        waves_nj = np.empty((len(binaries_n), powers.shape[1]), complex)
        fill_waves(table, np.ascontiguousarray(binaries_n), reference_frequency, powers, waves_nj)
        return waves_nj[:, None]

    def exact_products(self, binaries_n: Real, arrival_nk: Real) -> tuple[Complex, Complex]:
        band = self.band
        overlap_nk, norm_nk = np.empty(arrival_nk.shape, complex), np.empty(arrival_nk.shape)
        binaries_n, turns_nk = np.ascontiguousarray(binaries_n), np.ascontiguousarray(arrival_nk * band.spacing)
        data = band.filters_k2f, band.weights_kf, band.first
        _fill_exact_products(*self.fused, binaries_n, *data, turns_nk, overlap_nk, norm_nk)
        return overlap_nk[..., None], norm_nk[..., None, None].astype(complex)

    def failure(self, binary: Real) -> InputError:
        return domain_error(*binary.tolist())

    def warn_if_unreliable(self, binaries_n: Real) -> None:
        kernels.warn_if_unreliable(self.generator.waveform_arguments, *binaries_n.T)


@kernel
def fill_waves(table: Real, binaries_n: Real, reference_frequency: float, powers: Real, waves_nj: Complex) -> None:
    """The face-on h₊ at 1 Mpc and phase 0, for rows of (m₁, m₂, χ₁, χ₂). NaN marks a binary outside the domain."""
    size = powers.shape[1]
    scratch = np.empty(2 * size + N_COEFFICIENTS)
    real, imag, coefficients = scratch[:size], scratch[size : 2 * size], scratch[2 * size :]
    for n in range(len(waves_nj)):
        mass_1, mass_2, chi_1, chi_2 = binaries_n[n, 0], binaries_n[n, 1], binaries_n[n, 2], binaries_n[n, 3]
        valid = fill_coefficients(table, mass_1, mass_2, chi_1, chi_2, reference_frequency, coefficients)
        if valid:
            fill_mode(coefficients, powers, real, imag)
        for j in range(size):
            waves_nj[n, j] = complex(real[j], imag[j]) if valid else complex(math.nan, math.nan)


@kernel
def _fill_exact_products(
    table: Real,
    reference_frequency: float,
    powers: Real,
    binaries_n: Real,
    filters_k2f: Real,
    weights_kf: Real,
    first: int,
    turns_nk: Real,
    overlap_nk: Complex,
    norm_nk: Real,
) -> None:
    """Each waveform is correlated while it is still in the processor's cache, and never stored."""
    coefficients = np.empty(N_COEFFICIENTS)
    real, imag = np.empty(powers.shape[1]), np.empty(powers.shape[1])
    for n in range(len(binaries_n)):
        mass_1, mass_2, chi_1, chi_2 = binaries_n[n, 0], binaries_n[n, 1], binaries_n[n, 2], binaries_n[n, 3]
        valid = fill_coefficients(table, mass_1, mass_2, chi_1, chi_2, reference_frequency, coefficients)
        if valid:
            fill_mode(coefficients, powers, real, imag)
        for k in range(len(weights_kf)):
            overlap_nk[n, k], norm_nk[n, k] = complex(math.nan, 0.0), math.nan
            if valid:
                overlap_nk[n, k], norm_nk[n, k] = correlate(
                    real, imag, filters_k2f[k], weights_kf[k], first, turns_nk[n, k]
                )
