"""One component's inner products at any arrival time, from its values at the knots.

The matched filter z(t) = Σ w h* d exp(2πi f t) is kept as a carrier exp(2πi f₀ t) times a cubic B-spline in t, whose
coefficients are linear in the conjugated values at the knots. A "position" is a time in units of the spline's step.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bilby_phenomx._core.jit import inline_kernel, kernel
from bilby_phenomx._core.types import Complex, Real
from bilby_phenomx.waveform.kernels import sincos

KNOT_GROUP = 4  # the table's knot axis is padded with zeros to a multiple of this
_KNOTS_PER_FLUSH = 16  # summed in single precision before they join the sum in double


class MatchedFilter(NamedTuple):
    """The data, reduced to weights at the knots for one component. Times are in s from the segment's start."""

    table_kj2t: NDArray[np.float32]  # each knot's weight in each spline coefficient of z: real and imaginary parts
    norms_kj: Real  # ⟨h|h⟩ = Σ_j norms_kj |h_j|²
    frequencies_j: Real  # Hz
    start: float  # time of the first spline coefficient
    rate: float  # coefficients a second
    carrier: float  # Hz


@kernel
def in_single_precision(wave_j: Complex, n_padded: int) -> NDArray[np.float32]:
    """The real and imaginary parts as two rows, padded with zeros as the table's knots are."""
    wave_2j = np.zeros((2, n_padded), np.float32)
    for j in range(len(wave_j)):
        wave_2j[0, j], wave_2j[1, j] = wave_j[j].real, wave_j[j].imag
    return wave_2j


@kernel
def fill_series(table: NDArray[np.float32], wave_2j: NDArray[np.float32], series_t: Complex) -> None:
    """Fill the spline coefficients of z from one detector's table, shape (j, 2, t), or from a stretch of its times."""
    count, x, y = len(series_t), wave_2j[0], wave_2j[1]
    scratch = np.zeros(2 * count, np.float32)
    real, imag = scratch[:count], scratch[count:]
    for t in range(count):
        series_t[t] = 0
    for j in range(0, len(table), KNOT_GROUP):
        x0, x1, x2, x3, y0, y1, y2, y3 = x[j], x[j + 1], x[j + 2], x[j + 3], y[j], y[j + 1], y[j + 2], y[j + 3]
        for t in range(count):
            at = np.uint64(t)  # unsigned, so that indexing needs no wrap-around test and the loop vectorises
            a0, a1, a2, a3 = table[j, 0, at], table[j + 1, 0, at], table[j + 2, 0, at], table[j + 3, 0, at]
            b0, b1, b2, b3 = table[j, 1, at], table[j + 1, 1, at], table[j + 2, 1, at], table[j + 3, 1, at]
            real[t] += (x0 * a0 + y0 * b0 + x1 * a1 + y1 * b1) + (x2 * a2 + y2 * b2 + x3 * a3 + y3 * b3)
            imag[t] += (x0 * b0 - y0 * a0 + x1 * b1 - y1 * a1) + (x2 * b2 - y2 * a2 + x3 * b3 - y3 * a3)
        # Short sums in single precision, gathered in double, keep the rounding error near 3e-8.
        if (j + KNOT_GROUP) % _KNOTS_PER_FLUSH == 0 or j + KNOT_GROUP == len(table):
            for t in range(count):
                series_t[t] += complex(np.float64(real[t]), np.float64(imag[t]))
                real[t] = imag[t] = 0


@kernel
def fill_all_series(filters: MatchedFilter, waves_kj: Complex, series_kt: Complex, norm_k: Real) -> None:
    """`fill_series` and ⟨h|h⟩ in every detector. `waves_kj` has one row, or one a detector."""
    for k in range(len(norm_k)):
        wave_j, table, norm = waves_kj[k % len(waves_kj)], filters.table_kj2t[k], 0.0
        fill_series(table, in_single_precision(wave_j, len(table)), series_kt[k])
        for j in range(len(wave_j)):
            norm += filters.norms_kj[k, j] * (wave_j[j].real ** 2 + wave_j[j].imag ** 2)
        norm_k[k] = norm


@inline_kernel
def spline_weights(x: float) -> tuple[float, float, float, float]:
    """The four cubic B-splines that are non-zero at 0 ≤ x < 1."""
    rest = 1 - x
    first, last = rest * rest * rest * (1 / 6), x * x * x * (1 / 6)
    second = 2 / 3 - x * x + 3 * last
    return first, second, 1 - first - second - last, last


@inline_kernel
def envelope(series_t: Complex, position: float) -> complex:
    """z without its carrier, at a position of at least 1 and under len − 2, in units of the spline's step."""
    w0, w1, w2, w3 = spline_weights(position - np.floor(position))
    at, one = np.uint64(int(position)), np.uint64(1)
    a, b, c, d = series_t[at - one], series_t[at], series_t[at + one], series_t[at + one + one]
    return complex(
        w0 * a.real + w1 * b.real + w2 * c.real + w3 * d.real, w0 * a.imag + w1 * b.imag + w2 * c.imag + w3 * d.imag
    )


@inline_kernel
def carrier_at(filters: MatchedFilter, position: float) -> complex:
    sine, cosine = sincos(2 * math.pi * filters.carrier / filters.rate * position)
    return complex(cosine, sine)


@inline_kernel
def position_of(filters: MatchedFilter, time: float) -> float:
    return (time - filters.start) * filters.rate


@inline_kernel
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def product_at(filters: MatchedFilter, k: int, wave_j: Complex, time: float) -> tuple[complex, float]:
    """z and ⟨h|h⟩ in one detector, or NaN if the table does not cover the time."""
    table, position = filters.table_kj2t[k], position_of(filters, time)
    if not 1 <= position < table.shape[2] - 2:
        return complex(math.nan, math.nan), math.nan
    overlap, norm = 0j, 0.0
    for j in range(len(wave_j)):
        overlap += wave_j[j].conjugate() * _filter_at(table, j, position)
        norm += filters.norms_kj[k, j] * power(wave_j[j])
    return overlap * carrier_at(filters, position), norm


@inline_kernel
def _filter_at(table: NDArray[np.float32], j: int, position: float) -> complex:
    w0, w1, w2, w3 = spline_weights(position - int(position))
    a, one = np.uint64(int(position) - 1), np.uint64(1)
    b, c, d = a + one, a + one + one, a + one + one + one
    return complex(
        w0 * table[j, 0, a] + w1 * table[j, 0, b] + w2 * table[j, 0, c] + w3 * table[j, 0, d],
        w0 * table[j, 1, a] + w1 * table[j, 1, b] + w2 * table[j, 1, c] + w3 * table[j, 1, d],
    )


@kernel
def _fill_products(
    filters: MatchedFilter, waves_nkj: Complex, arrival_nk: Real, overlap_nk: Complex, norm_nk: Real
) -> None:
    """`product_at` for every binary and detector."""
    for n in range(len(waves_nkj)):
        for k in range(arrival_nk.shape[1]):
            wave_j = waves_nkj[n, k % waves_nkj.shape[1]]
            overlap_nk[n, k], norm_nk[n, k] = product_at(filters, k, wave_j, arrival_nk[n, k])


def products(filters: MatchedFilter, waves_nkj: Complex, arrival_nk: Real) -> tuple[Complex, Real]:
    """z and ⟨h|h⟩, each of shape (n, k). NaN where the table does not cover the time."""
    overlap_nk, norm_nk = np.empty(arrival_nk.shape, complex), np.empty(arrival_nk.shape)
    _fill_products(filters, np.ascontiguousarray(waves_nkj), np.ascontiguousarray(arrival_nk), overlap_nk, norm_nk)
    return overlap_nk, norm_nk


@kernel
def _fill_filters(filters: MatchedFilter, arrival_tk: Real, filters_tkj: Complex) -> None:
    for t in range(len(arrival_tk)):
        for k in range(arrival_tk.shape[1]):
            table, position = filters.table_kj2t[k], position_of(filters, arrival_tk[t, k])
            covered = 1 <= position < table.shape[2] - 2
            carrier = carrier_at(filters, position)
            for j in range(filters_tkj.shape[2]):
                filters_tkj[t, k, j] = carrier * _filter_at(table, j, position) if covered else math.nan


def filters_at(filters: MatchedFilter, arrival_tk: Real) -> Complex:
    """The weights W, shape (t, k, j), with which z = Σ_j h_j* W_j at the given arrival times."""
    filters_tkj = np.empty((*arrival_tk.shape, len(filters.frequencies_j)), complex)
    _fill_filters(filters, np.ascontiguousarray(arrival_tk), filters_tkj)
    return filters_tkj


def covers(filters: MatchedFilter, arrivals: Real) -> bool:
    position = (arrivals - filters.start) * filters.rate
    return bool(np.all((position >= 1) & (position < filters.table_kj2t.shape[3] - 2)))


@kernel
def frequency_moments(filters: MatchedFilter, k: int, wave_j: Complex) -> tuple[float, float]:
    """The mean and the variance of frequency, weighted by the signal's power in one detector."""
    total = first = second = 0.0
    for j in range(len(wave_j)):
        weight, frequency = abs(filters.norms_kj[k, j]) * power(wave_j[j]), filters.frequencies_j[j]
        total, first, second = total + weight, first + weight * frequency, second + weight * frequency * frequency
    if not total > 0:
        return 0.0, 0.0
    return first / total, max(second / total - (first / total) ** 2, 0.0)
