"""The search statistic: the loudest coincident peaks of the detectors' matched filters."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bilby_phenomx._core.jit import kernel
from bilby_phenomx._core.types import Complex, Real
from bilby_phenomx.likelihood.binning.matched_filter import MatchedFilter, carrier_at, envelope, fill_all_series, power


class Peaks(NamedTuple):
    """ln L of the dominant component, maximised over each detector's amplitude, phase and arrival time."""

    statistic_n: Real  # Σ SNR²/2, or -inf for a binary that the model refuses
    arrival_nk: Real  # in s from the segment's start
    amplitude_nk: Complex  # z/⟨h|h⟩, which multiplies the waveform at 1 Mpc
    norm_nk: Real  # ⟨h|h⟩ at 1 Mpc


def find_peaks(filters: MatchedFilter, waves_nkj: Complex, separations_kk: Real) -> Peaks:
    """Arrival times may differ by up to `separations_kk`, the light times between detectors."""
    shape = len(waves_nkj), len(separations_kk)
    peaks = Peaks(np.empty(shape[0]), np.empty(shape), np.empty(shape, complex), np.empty(shape))
    _fill_peaks(filters, np.ascontiguousarray(waves_nkj), separations_kk, *peaks)
    return peaks


def find_peaks_together(filters: MatchedFilter, waves_nj: Complex, separations_kk: Real) -> Peaks:
    """As `find_peaks`, by one matrix product, which reads a table that outgrows the cache once and not for each binary.

    Its sums are in single precision and depend on the batch, which serves a search but not a likelihood.
    """
    size, n_knots = waves_nj.shape
    n_detectors, n_padded, _, n_times = filters.table_kj2t.shape
    rows_n2j = np.zeros((size, 2, n_padded), np.complex64)
    rows_n2j[:, 0, :n_knots] = waves_nj
    rows_n2j[:, 1] = 1j * rows_n2j[:, 0]
    parts = rows_n2j.view(np.float32).reshape(2 * size, -1) @ filters.table_kj2t.reshape(n_detectors, -1, n_times)
    norm_nk = (waves_nj.real**2 + waves_nj.imag**2) @ filters.norms_kj.T
    peaks = Peaks(np.empty(size), np.empty(norm_nk.shape), np.empty(norm_nk.shape, complex), norm_nk)
    _fill_peaks_of_series(filters, parts.reshape(n_detectors, size, 2, n_times), separations_kk, *peaks)
    return peaks


@kernel
def fill_node_powers(series_t: Complex, norm: float, power_t: Real) -> int:
    """SNR²/2 at the spline's nodes, zero at the ends where it is undefined. Returns the loudest node."""
    scale, loudest = 1 / (72 * norm) if norm > 0 else 0.0, 2  # at a node the B-spline's weights are (1, 4, 1)/6
    for t in range(len(series_t)):
        power_t[t] = 0
    for t in range(2, len(series_t) - 3):
        power_t[t] = scale * power(series_t[t - 1] + series_t[t + 1] + 2 * (series_t[t] + series_t[t]))
        if power_t[t] > power_t[loudest]:
            loudest = t
    return loudest


@kernel
def _loudest_near(power_t: Real, node: int, reach: int) -> int:
    loudest = node
    for t in range(max(node - reach, 2), min(node + reach + 1, len(power_t) - 3)):
        if power_t[t] > power_t[loudest]:
            loudest = t
    return loudest


@kernel
def _climb(series_t: Complex, node: int) -> float:
    """The position of the peak next to a node, by two parabolas: a wide one, then a narrow one."""
    position = float(node)
    for step in (0.4, 0.05):
        left, right = power(envelope(series_t, position - step)), power(envelope(series_t, position + step))
        curvature = left + right - 2 * power(envelope(series_t, position))
        if curvature < 0:
            position = min(max(position + 0.5 * step * (left - right) / curvature, node - 0.9), node + 0.9)
    return position


@kernel
def _fill_peaks(
    filters: MatchedFilter,
    waves_nkj: Complex,
    separations_kk: Real,
    statistic_n: Real,
    arrival_nk: Real,
    amplitude_nk: Complex,
    norm_nk: Real,
) -> None:
    shape = len(separations_kk), filters.table_kj2t.shape[3]
    series_kt, power_kt = np.empty(shape, np.complex128), np.empty(shape)
    for n in range(len(waves_nkj)):
        fill_all_series(filters, waves_nkj[n], series_kt, norm_nk[n])
        statistic_n[n] = _best_coincidence(
            filters, series_kt, power_kt, separations_kk, arrival_nk[n], amplitude_nk[n], norm_nk[n]
        )


@kernel
def _fill_peaks_of_series(
    filters: MatchedFilter,
    parts_kn2t: NDArray[np.float32],
    separations_kk: Real,
    statistic_n: Real,
    arrival_nk: Real,
    amplitude_nk: Complex,
    norm_nk: Real,
) -> None:
    shape = len(separations_kk), filters.table_kj2t.shape[3]
    series_kt, power_kt = np.empty(shape, np.complex128), np.empty(shape)
    for n in range(len(statistic_n)):
        for k in range(shape[0]):
            for t in range(shape[1]):
                series_kt[k, t] = complex(np.float64(parts_kn2t[k, n, 0, t]), np.float64(parts_kn2t[k, n, 1, t]))
        statistic_n[n] = _best_coincidence(
            filters, series_kt, power_kt, separations_kk, arrival_nk[n], amplitude_nk[n], norm_nk[n]
        )


@kernel
def _best_coincidence(
    filters: MatchedFilter,
    series_kt: Complex,
    power_kt: Real,
    separations_kk: Real,
    arrival_k: Real,
    amplitude_k: Complex,
    norm_k: Real,
) -> float:
    """Fill one binary's arrival times and amplitudes, and return its statistic. `power_kt` is scratch."""
    n_detectors, n_times = series_kt.shape
    loudest, best_node, loudest_top, tops = 0, 2, -1.0, 0.0
    for k in range(n_detectors):
        node = fill_node_powers(series_kt[k], norm_k[k], power_kt[k])
        tops += power_kt[k, node]
        if power_kt[k, node] > loudest_top:
            loudest, best_node, loudest_top = k, node, power_kt[k, node]
    best, top_node = -1.0, best_node
    for trial in range(1, n_times - 3):
        node = top_node if trial == 1 else trial  # the loudest first, so that most others are ruled out at once
        if power_kt[loudest, node] + tops - loudest_top > best:
            total = 0.0
            for k in range(n_detectors):
                reach = math.ceil(separations_kk[loudest, k] * filters.rate)
                total += power_kt[k, _loudest_near(power_kt[k], node, reach)]
            if total > best:
                best, best_node = total, node
    statistic = 0.0
    for k in range(n_detectors):
        reach = math.ceil(separations_kk[loudest, k] * filters.rate)
        position = _climb(series_kt[k], _loudest_near(power_kt[k], best_node, reach))
        overlap = envelope(series_kt[k], position) * carrier_at(filters, position)
        inverse_norm = 1 / norm_k[k] if norm_k[k] > 0 else 0.0
        arrival_k[k], amplitude_k[k] = filters.start + position / filters.rate, overlap * inverse_norm
        statistic += 0.5 * power(overlap) * inverse_norm
    return -math.inf if math.isnan(norm_k[0]) else statistic
