"""Inner products at any arrival time, from a waveform's values at the knots.

The matched filter z(t) = Σ w h* d exp(2πi f t) is kept as a carrier times a cubic B-spline in t, whose
coefficients are linear in the conjugated values at the knots.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bilby_phenomx._core.jit import inline_kernel, kernel
from bilby_phenomx.likelihood.columns import Complex, Real
from bilby_phenomx.waveform.kernels import sincos

KNOT_GROUP = 4  # the table's knot axis is padded with zeros to a multiple of this
_KNOTS_PER_FLUSH = 16


class Summary(NamedTuple):
    """The data, reduced to weights at the knots. Times count from the segment's start."""

    filters_kj2t: NDArray[np.float32]
    norms_kj: Real
    frequencies_j: Real
    start: float  # time of the first spline coefficient
    rate: float  # coefficients a second
    carrier: float  # Hz


@kernel
def fill_series(summary: Summary, k: int, mode_j: Complex, first: int, series_t: Complex) -> float:
    """Fill the spline coefficients of z from index `first` on, and return ⟨h|h⟩."""
    table, count, n_knots = summary.filters_kj2t[k], len(series_t), len(mode_j)
    scratch = np.zeros(2 * count + 2 * len(table), np.float32)
    real, imag = scratch[:count], scratch[count : 2 * count]
    x, y = scratch[2 * count : 2 * count + len(table)], scratch[2 * count + len(table) :]
    norm = 0.0
    for j in range(n_knots):
        x[j], y[j] = mode_j[j].real, mode_j[j].imag
        norm += summary.norms_kj[k, j] * (mode_j[j].real ** 2 + mode_j[j].imag ** 2)
    for t in range(count):
        series_t[t] = 0
    offset = np.uint64(first)  # unsigned, so that indexing needs no wrap-around test and the loop vectorises
    for j in range(0, len(table), KNOT_GROUP):
        x0, x1, x2, x3, y0, y1, y2, y3 = x[j], x[j + 1], x[j + 2], x[j + 3], y[j], y[j + 1], y[j + 2], y[j + 3]
        for t in range(count):
            at = offset + np.uint64(t)
            a0, a1, a2, a3 = table[j, 0, at], table[j + 1, 0, at], table[j + 2, 0, at], table[j + 3, 0, at]
            b0, b1, b2, b3 = table[j, 1, at], table[j + 1, 1, at], table[j + 2, 1, at], table[j + 3, 1, at]
            real[t] += (x0 * a0 + y0 * b0 + x1 * a1 + y1 * b1) + (x2 * a2 + y2 * b2 + x3 * a3 + y3 * b3)
            imag[t] += (x0 * b0 - y0 * a0 + x1 * b1 - y1 * a1) + (x2 * b2 - y2 * a2 + x3 * b3 - y3 * a3)
        # Short sums in single precision, gathered in double, keep the rounding error near 3e-8.
        if (j + KNOT_GROUP) % _KNOTS_PER_FLUSH == 0 or j + KNOT_GROUP == len(table):
            for t in range(count):
                series_t[t] += complex(np.float64(real[t]), np.float64(imag[t]))
                real[t] = imag[t] = 0
    return norm


@kernel
def fill_all_series(summary: Summary, modes_kj: Complex, series_kt: Complex, norm_k: Real) -> None:
    """`fill_series` over the whole table, in every detector. `modes_kj` has one row, or one a detector."""
    for k in range(len(norm_k)):
        norm_k[k] = fill_series(summary, k, modes_kj[k % len(modes_kj)], 0, series_kt[k])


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
def carrier_at(summary: Summary, position: float) -> complex:
    sine, cosine = sincos(2 * math.pi * summary.carrier / summary.rate * position)
    return complex(cosine, sine)


@inline_kernel
def position_of(summary: Summary, time: float) -> float:
    return (time - summary.start) * summary.rate


@inline_kernel
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def product_at(summary: Summary, k: int, mode_j: Complex, time: float) -> tuple[complex, float]:
    """z and ⟨h|h⟩ in one detector, or NaN if the table does not cover the time."""
    table, position = summary.filters_kj2t[k], position_of(summary, time)
    if not 1 <= position < table.shape[2] - 2:
        return complex(math.nan, math.nan), math.nan
    overlap, norm = 0j, 0.0
    for j in range(len(mode_j)):
        overlap += mode_j[j].conjugate() * _filter_at(table, j, position)
        norm += summary.norms_kj[k, j] * power(mode_j[j])
    return overlap * carrier_at(summary, position), norm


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
def fill_products(summary: Summary, modes_nkj: Complex, arrival_nk: Real, overlap_nk: Complex, norm_nk: Real) -> None:
    """`product_at` for every binary and detector."""
    for n in range(len(modes_nkj)):
        for k in range(arrival_nk.shape[1]):
            mode_j = modes_nkj[n, k % modes_nkj.shape[1]]
            overlap_nk[n, k], norm_nk[n, k] = product_at(summary, k, mode_j, arrival_nk[n, k])


def products(summary: Summary, modes_nkj: Complex, arrival_nk: Real) -> tuple[Complex, Real]:
    overlap_nk, norm_nk = np.empty(arrival_nk.shape, complex), np.empty(arrival_nk.shape)
    fill_products(summary, np.ascontiguousarray(modes_nkj), np.ascontiguousarray(arrival_nk), overlap_nk, norm_nk)
    return overlap_nk, norm_nk


@kernel
def _fill_filters(summary: Summary, arrival_tk: Real, filters_tkj: Complex) -> None:
    for t in range(len(arrival_tk)):
        for k in range(arrival_tk.shape[1]):
            table, position = summary.filters_kj2t[k], position_of(summary, arrival_tk[t, k])
            covered = 1 <= position < table.shape[2] - 2
            carrier = carrier_at(summary, position)
            for j in range(filters_tkj.shape[2]):
                filters_tkj[t, k, j] = carrier * _filter_at(table, j, position) if covered else math.nan


def filters_at(summary: Summary, arrival_tk: Real) -> Complex:
    """The weights W, shape (t, k, j), with which z = Σ_j h_j* W_j at the given arrival times."""
    filters_tkj = np.empty((*arrival_tk.shape, len(summary.frequencies_j)), complex)
    _fill_filters(summary, np.ascontiguousarray(arrival_tk), filters_tkj)
    return filters_tkj


def covers(summary: Summary, arrivals: Real) -> bool:
    position = (arrivals - summary.start) * summary.rate
    return bool(np.all((position >= 1) & (position < summary.filters_kj2t.shape[3] - 2)))


@kernel
def frequency_moments(summary: Summary, k: int, mode_j: Complex) -> tuple[float, float]:
    """The mean and the variance of frequency, weighted by the signal's power in one detector."""
    total = first = second = 0.0
    for j in range(len(mode_j)):
        weight, frequency = abs(summary.norms_kj[k, j]) * power(mode_j[j]), summary.frequencies_j[j]
        total, first, second = total + weight, first + weight * frequency, second + weight * frequency * frequency
    if not total > 0:
        return 0.0, 0.0
    return first / total, max(second / total - (first / total) ** 2, 0.0)
