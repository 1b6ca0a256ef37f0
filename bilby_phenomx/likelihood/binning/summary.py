"""Reduce the data to weights at the knots (Zackay, Dai and Venumadhav 2018, with a cubic spline).

Each component is its reference waveform times a ratio r_a(f). The ratios, and their products r_a* r_b, are replaced by
the cubic splines through their values at the knots. Inner products are then linear in those values.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu

from bilby_phenomx._core.types import Complex, Index, Real
from bilby_phenomx.errors import AccuracyError
from bilby_phenomx.likelihood.binning.matched_filter import KNOT_GROUP, MatchedFilter, products
from bilby_phenomx.likelihood.signal.band import Band

_MARGIN = 4  # spline coefficients beyond each end of the window
_MAX_TABLE_BYTES = 2**31


class KnotLayout(NamedTuple):
    knots_j: Index  # indices into the band, shared by the components
    rate: float  # coefficients a second of the splines in time
    carrier_a: tuple[float, ...]  # Hz


class Summary(NamedTuple):
    filters_a: tuple[MatchedFilter, ...]
    norms_kabj: Complex  # ⟨h_a|h_b⟩ = Σ_j norms_kabj h_aj* h_bj, for a < b; `filters_a` has those for a = b

    def products(self, waves_nkaj: Complex, arrival_nk: Real) -> tuple[Complex, Complex]:
        """As `Band.products`, with shapes (n, k, a) and (n, k, a, b). NaN where the tables do not cover the time."""
        shape = (*arrival_nk.shape, len(self.filters_a))
        overlap_nka, norm_nkab = np.empty(shape, complex), np.empty((*shape, shape[2]), complex)
        for a, filters in enumerate(self.filters_a):
            overlap_nka[..., a], norm_nkab[..., a, a] = products(filters, waves_nkaj[:, :, a], arrival_nk)
        for a, b in combinations(range(shape[2]), 2):
            cross_nk = (self.norms_kabj[:, a, b] * np.conj(waves_nkaj[:, :, a]) * waves_nkaj[:, :, b]).sum(axis=2)
            norm_nkab[..., a, b], norm_nkab[..., b, a] = cross_nk, np.conj(cross_nk)
        return overlap_nka, norm_nkab


def build_summary(band: Band, reference_af: Complex, layout: KnotLayout, window: tuple[float, float]) -> Summary:
    """Tabulate the weights for arrival times within `window`, in s from the segment's start."""
    knots_j, rate, carrier_a = layout
    start = window[0] - _MARGIN / rate
    n_times = -(-(int((window[1] - window[0]) * rate) + 2 * _MARGIN + 2) // 8) * 8
    n_detectors, n_components, n_knots = len(band.weights_kf), len(reference_af), len(knots_j)
    if 8 * n_detectors * n_components * n_knots * n_times > _MAX_TABLE_BYTES:
        raise AccuracyError(
            f"Meeting the tolerance takes {n_knots} bins at each of {n_times} arrival times, which is over 2 GB. "
            "Narrow the time prior or the mass prior."
        )
    # Not-a-knot ends, as scipy's CubicSpline has. `to_knots` takes weights of B-splines to weights of values at knots.
    breaks = np.concatenate([np.repeat(knots_j[0], 4), knots_j[2:-2], np.repeat(knots_j[-1], 4)]).astype(float)
    basis_fj = BSpline.design_matrix(np.arange(len(band.frequencies_f), dtype=float), breaks, 3).tocsc()
    basis_fj.sort_indices()
    to_knots = splu(BSpline.design_matrix(knots_j.astype(float), breaks, 3).T.tocsc())
    transform = _ChirpTransform(band.spacing / rate, n_times, len(band.frequencies_f))

    def norm_weights(product_f: Real) -> Real:
        return to_knots.solve(basis_fj.T @ (band.weights_kf * product_f).T).T

    def matched_filter(reference_f: Complex, carrier: float) -> MatchedFilter:
        # Dividing by the B-spline's spectrum leaves aliasing as the only error of the interpolation in time.
        sharpen = np.sinc(np.clip((band.frequencies_f - carrier) / rate, -0.5, 0.5)) ** -4
        shifted = np.conj(reference_f) * sharpen * np.exp(2j * np.pi * band.frequencies_f * start)
        turns_t = 2j * np.pi * np.arange(n_times) / rate
        table = np.zeros((n_detectors, -(-n_knots // KNOT_GROUP) * KNOT_GROUP, 2, n_times), np.float32)
        spectra_kf = (band.filters_k2f[:, 0] + 1j * band.filters_k2f[:, 1]) * shifted
        series_kjt = np.empty((n_detectors, n_knots, n_times), complex)
        for j in range(n_knots):
            column = slice(basis_fj.indptr[j], basis_fj.indptr[j + 1])
            first, values = basis_fj.indices[column.start], basis_fj.data[column]
            series_kjt[:, j] = transform(spectra_kf[:, first : first + len(values)] * values)
            series_kjt[:, j] *= np.exp(turns_t * (band.frequencies_f[first] - carrier))
        for k, series_jt in enumerate(series_kjt):
            weights = to_knots.solve(series_jt.real) + 1j * to_knots.solve(series_jt.imag)
            weights /= np.conj(reference_f[knots_j, None])
            table[k, :n_knots, 0], table[k, :n_knots, 1] = weights.real, weights.imag
        power_f = np.abs(reference_f) ** 2
        norms_kj = np.ascontiguousarray(norm_weights(power_f) / power_f[knots_j])
        return MatchedFilter(table, norms_kj, band.frequencies_f[knots_j], start, rate, carrier)

    norms_kabj = np.zeros((n_detectors, n_components, n_components, n_knots), complex)
    for a, b in combinations(range(n_components), 2):
        product_f = np.conj(reference_af[a]) * reference_af[b]
        norms_kabj[:, a, b] = (norm_weights(product_f.real) + 1j * norm_weights(product_f.imag)) / product_f[knots_j]
    return Summary(tuple(map(matched_filter, reference_af, carrier_a)), norms_kabj)


class _ChirpTransform:
    """Σ_f x_f exp(2πi step f t) for whole f and t, by Bluestein's method, for inputs of any length.

    scipy's CZT is tied to one length, and would rebuild its chirp for every knot.
    """

    def __init__(self, step: float, n_times: int, longest: int) -> None:
        self._n_times = n_times
        self._chirp = np.exp(1j * np.pi * (step * np.arange(max(longest, n_times), dtype=float) ** 2 % 2))
        self._kernels: dict[int, Complex] = {}

    def __call__(self, values_kf: Complex) -> Complex:
        n_values, n_times = values_kf.shape[1], self._n_times
        size = 1 << (n_values + n_times - 2).bit_length()
        size = size // 4 * 3 if size // 4 * 3 >= n_values + n_times - 1 else size
        if size not in self._kernels:
            wrapped = np.zeros(size, complex)
            behind = min(size - n_times, len(self._chirp) - 1)
            wrapped[:n_times], wrapped[size - behind :] = self._chirp[:n_times], self._chirp[behind:0:-1]
            self._kernels[size] = fft.fft(np.conj(wrapped))
        spectrum = fft.fft(values_kf * self._chirp[:n_values], size) * self._kernels[size]
        return fft.ifft(spectrum, overwrite_x=True)[:, :n_times] * self._chirp[:n_times]


def aliasing(offsets: Real, rate: float) -> Real:
    """The relative error of the spline in time, at frequencies offset from the carrier by x = offset/rate.

    It is Σ (x/(x + n))⁴ over the images n ≠ 0. Those with |n| ≥ 2 add about 2 (ζ(4) − 1) x⁴ ≈ 0.17 x⁴.
    """
    x = np.minimum(np.abs(offsets) / rate, 0.5)
    return (x / (1 - x)) ** 4 + (x / (1 + x)) ** 4 + 0.17 * x**4
