"""Our own IMRPhenomXAS with tides, with the user's corrections, or with both, as templates."""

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
from bilby_phenomx.likelihood.signal.templates.compiled import fill_waves
from bilby_phenomx.likelihood.signal.templates.interface import Templates
from bilby_phenomx.source.arguments import read_settings
from bilby_phenomx.source.corrected import CorrectedModel
from bilby_phenomx.source.corrections import BINARY_KEYS, Corrections
from bilby_phenomx.waveform import kernels
from bilby_phenomx.waveform.domain import domain_error
from bilby_phenomx.waveform.layout import N_COEFFICIENTS
from bilby_phenomx.waveform.tidal_model import fill_tidal_mode, solve_binary, tidal_domain_error
from bilby_phenomx.waveform.tides import N_TIDAL, tidal_powers

_TIDAL_KEYS = ("lambda_1", "lambda_2")
_STRETCH = 2**13  # frequencies, whose data stay in the processor's cache while every binary is correlated with them
_MOST_DELAY = 0.06  # s, which widens the tables in time; a little more than the shift at which a pole is warned of


class ExtendedTemplates(Templates):
    """θ is the masses, the spins, any tidal deformabilities, and then the corrections' parameters.

    If a correction depends on the distance, that is part of θ too, and the likelihoods refuse to integrate it out.
    """

    assumes_decomposition = False

    def __init__(self, generator: Any, interferometers: Any) -> None:
        model = generator.frequency_domain_source_model
        corrected = isinstance(model, CorrectedModel)
        self._corrections: Corrections | None = model.corrections if corrected else None
        tidal = (model.base if corrected else model) is source.binary_neutron_star
        self._settings = read_settings(dict(generator.waveform_arguments), tidal)
        super().__init__(generator, interferometers)
        # The time origin is that of the generator's full grid, whichever frequencies are asked for later.
        self._tides = self._settings.tidal_model(generator.frequency_array) if tidal else None
        self._powers = tidal_powers(self.band.frequencies_f)
        own = self._corrections.keys if self._corrections else ()
        self.keys = tuple(dict.fromkeys((*BINARY_KEYS, *(_TIDAL_KEYS if tidal else ()), *own)))

    @classmethod
    def serves(cls, generator: Any, precessing: bool) -> bool:
        model = generator.frequency_domain_source_model
        plain = type(generator) in (WaveformGenerator, LALCBCWaveformGenerator)  # a subclass may change the waveform
        return plain and (model is source.binary_neutron_star or isinstance(model, CorrectedModel))

    def binaries(self, converted: Columns) -> Real:
        if self._tides and "lambda_tilde" in converted and "lambda_1" not in converted:
            raise InputError(
                "The waveform generator does not convert lambda_tilde to lambda_1 and lambda_2. Give it "
                "parameter_conversion=bilby.gw.conversion.convert_to_lal_binary_neutron_star_parameters."
            )
        return stack(converted | {f"chi_{body}": aligned_spin(converted, body) for body in (1, 2)}, self.keys)

    def prepare(self, binaries_n: Real) -> None:
        """Refuse a prior that allows a negative Λ, and find the range of its delays."""
        if not self._tides:
            return
        if len(negative := binaries_n[(binaries_n[:, 4:6] < 0).any(axis=1)]):
            raise tidal_domain_error(negative[0, :6])  # giving it zero likelihood would lower the evidence
        unbounded = -math.inf, math.inf
        centre = np.median(self._tides.delays(binaries_n[:, :6] * [1, 1, 1, 1, 0, 0], unbounded))
        offsets_n = self._tides.delays(binaries_n, unbounded) - centre
        # The draws miss the tails, which NRTidalv3's poles make long. A delay past the limit stays in the waveform.
        reach = np.clip([4 * min(offsets_n.min(), 0), 2 * max(offsets_n.max(), 0)], -_MOST_DELAY, _MOST_DELAY)
        self.delay_range = float(centre + reach[0]), float(centre + reach[1])

    def delays(self, binaries_n: Real) -> Real:
        """Against IMRPhenomXAS. For NRTidalv3 they differ by tens of ms within a posterior, where a Λ is large."""
        return self._tides.delays(binaries_n, self.delay_range) if self._tides else super().delays(binaries_n)

    def evaluate(self, binaries_n: Real, positions: Index | None = None) -> Complex:
        powers = self._powers if positions is None else self._powers.take(positions, axis=1)
        waves_nj = self._uncorrected(binaries_n, powers)
        if self._corrections:
            values = dict(zip(self.keys, binaries_n.T, strict=True))
            factors_nj = self._corrections.factors(powers[0], values, self._settings.model, self._settings.reference)
            with np.errstate(invalid="ignore"):
                np.multiply(waves_nj, factors_nj, out=waves_nj, where=waves_nj != 0)
            waves_nj[~np.isfinite(waves_nj).all(axis=1)] = np.nan
        return waves_nj[:, None]

    def _uncorrected(self, binaries_n: Real, powers: Real) -> Complex:
        if self._tides:
            return self._tides.modes(binaries_n, powers, self.delay_range)
        waves_nj = np.empty((len(binaries_n), powers.shape[1]), complex)
        fill_waves(self._settings.model, np.ascontiguousarray(binaries_n), self._settings.reference, powers, waves_nj)
        return waves_nj

    def exact_products(self, binaries_n: Real, arrival_nk: Real) -> tuple[Complex, Complex]:
        if self._corrections or not self._tides:
            return super().exact_products(binaries_n, arrival_nk)
        band, binaries_n = self.band, np.ascontiguousarray(binaries_n)
        overlap_nk, norm_nk = np.zeros(arrival_nk.shape, complex), np.zeros(arrival_nk.shape)
        turns_nk = np.ascontiguousarray((arrival_nk - self.delays(binaries_n)[:, None]) * band.spacing)
        for start in range(0, len(band.frequencies_f), _STRETCH):
            whole = self._powers, band.filters_k2f, band.weights_kf
            powers, filters_k2f, weights_kf = (np.ascontiguousarray(x[..., start : start + _STRETCH]) for x in whole)
            data = filters_k2f, weights_kf, band.first + start, turns_nk
            _add_exact_products(*self._tides, binaries_n, powers, *data, overlap_nk, norm_nk)
        return overlap_nk[..., None], norm_nk[..., None, None].astype(complex)

    def failure(self, binary: Real) -> InputError:
        if self._corrections and np.isfinite(self._uncorrected(binary[None], self._powers)).all():
            return InputError(self._corrections.not_finite(dict(zip(self.keys, binary.tolist(), strict=True))))
        return tidal_domain_error(binary[:6]) if self._tides else domain_error(*binary[:4].tolist())

    def warn_if_unreliable(self, binaries_n: Real) -> None:
        kernels.warn_if_unreliable(self.generator.waveform_arguments, *binaries_n.T[:4])
        if self._tides:
            self._tides.warn_of_poles(binaries_n)


@kernel
def _add_exact_products(
    model: Real,
    table: Real,
    reference_hz: float,
    end_hz: float,
    binaries_n: Real,
    powers: Real,
    filters_k2f: Real,
    weights_kf: Real,
    first: int,
    turns_nk: Real,
    overlap_nk: Complex,
    norm_nk: Real,
) -> None:
    """Correlate each tidal waveform with the data without storing it. NaN marks a binary outside the domain."""
    c, t, real, imag = np.empty(N_COEFFICIENTS), np.empty(N_TIDAL), np.empty(powers.shape[1]), np.empty(powers.shape[1])
    for n in range(len(binaries_n)):
        valid = solve_binary(model, table, reference_hz, end_hz, binaries_n[n], c, t)
        if valid:
            fill_tidal_mode(c, t, powers, real, imag)
        for k in range(len(weights_kf)):
            products = complex(math.nan, 0.0), math.nan
            if valid:
                products = correlate(real, imag, filters_k2f[k], weights_kf[k], first, turns_nk[n, k])
            overlap_nk[n, k] += products[0]
            norm_nk[n, k] += products[1]
