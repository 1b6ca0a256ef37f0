"""An unbiased estimate of the likelihood's mean over sky, orientation, time, distance and phase, for the (2, 2) mode.

With x_i the sky position, inclination, polarization and time, the estimate is (1/n) Σ_i L(Z_i, N_i) p(x_i)/q(x_i),
where Z = Σ_k R_k* z_k(t_k), N = Σ_k |R_k|² ⟨h|h⟩_k, and L is already averaged over distance and phase. The points form
a Kronecker sequence with a random shift, so each one alone follows the proposal q exactly. No waveform is seen here
but as weights of the matched filters.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bilby_phenomx._core.jit import inline_kernel, kernel, vector_kernel
from bilby_phenomx._core.types import Complex, Real
from bilby_phenomx.likelihood.binning.matched_filter import (
    MatchedFilter,
    carrier_at,
    envelope,
    position_of,
    power,
)
from bilby_phenomx.likelihood.binning.peaks import fill_node_powers
from bilby_phenomx.likelihood.extrinsic.angle_proposal import (
    AXES,
    CENTRE,
    CUMULATIVE,
    INVERSE_DENSITY,
    SIDES,
    SLOPES,
    WIDTHS,
    Partition,
    draw_coordinate,
)
from bilby_phenomx.likelihood.extrinsic.sparse_series import Flags, Survey, fill_at_positions, fill_near_peaks
from bilby_phenomx.likelihood.extrinsic.time_proposal import support_of_others, time_cells
from bilby_phenomx.likelihood.quadrature.distance_phase import DistanceTable, log_integral
from bilby_phenomx.likelihood.signal.detectors import Network, dot, quadrupole_response, tensor_of
from bilby_phenomx.waveform.elementary import decay
from bilby_phenomx.waveform.kernels import sincos

# Rows of the work array. The first five are the point's coordinates in the unit cube.
TIME, OVERLAP_REAL, OVERLAP_IMAG, NORM = 4, 5, 6, 7
DRAW_ROWS = 8
ANGLE_WEIGHT, TIME_WEIGHT, LOG_LIKELIHOOD = 8, 9, 10
X, Y, Z, SIN_PSI, COS_PSI, COS_IOTA, _SIN_POLAR, SIN_IOTA = range(11, 19)
WORK_ROWS = 19
N_SHIFTS = AXES + 2

# The fractional parts of the golden ratio, √2, √3, √7 and √11, whose multiples fill the unit cube evenly
_STRIDES = (0.6180339887498949, 0.4142135623730951, 0.7320508075688772, 0.6457513110645907, 0.3166247903554)


class ExtrinsicPrior(NamedTuple):
    """Priors on (longitude, polar angle, inclination, ψ, time), each a density on a range."""

    lows: Real  # the time counts from the segment's start
    spans: Real  # zero for a fixed value
    densities: Real  # (5, grid), on the unit interval
    rotation: Real  # from the frame of the two sky angles to the Earth's
    time_origin: Real  # where the time is measured
    cosine: bool  # the third coordinate is cos ι, not ι
    scale: complex  # exp(2iφ)/d, as far as those are fixed
    prior_share: float  # of the times, drawn from their prior
    temper: float  # the other times follow this power of the likelihood


@kernel
def fill_shifts(seed: int, values_n: Real, shifts_n: Real) -> None:
    """Uniform numbers that depend on the seed and on the bits of each row alone (SplitMix64)."""
    for n in range(len(values_n)):
        state = _mix(np.uint64(seed))
        for value in values_n[n]:
            state = _mix(state ^ np.float64(value).view(np.uint64))
        for i in range(shifts_n.shape[1]):
            state = _mix(state)
            shifts_n[n, i] = np.float64(state >> np.uint64(11)) * 2.0**-53


@inline_kernel
def _mix(state: Any) -> Any:
    state += np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inline_kernel
def _density(densities: Real, axis: int, unit: float) -> float:
    position = unit * (densities.shape[1] - 1.000000001)
    at = np.uint64(position)
    left = densities[axis, at]
    return left + (position - at) * (densities[axis, at + np.uint64(1)] - left)


@kernel
def _choose_boxes(partition: Partition, shift: float, box_i: Any, weight_i: Real) -> None:
    boxes, guide = partition.boxes_x, partition.guide_g
    for i in range(len(box_i)):
        unit = shift + i * _STRIDES[0]
        unit -= np.floor(unit)
        b = np.uint64(guide[np.uint64(unit * len(guide))])
        while boxes[b, CUMULATIVE] < unit:
            b += np.uint64(1)
        box_i[i], weight_i[i] = b, boxes[b, INVERSE_DENSITY]


@kernel
def _draw_angles(boxes: Real, box_i: Any, prior: ExtrinsicPrior, shifts: Real, work: Real) -> None:
    size = work.shape[1]
    residual_ai, centre_i, width_i = np.empty((AXES, size)), np.empty(size), np.empty(size)
    for axis in range(AXES):
        for i in range(size):
            b = box_i[i]
            centre_i[i], width_i[i] = boxes[b, CENTRE + axis], boxes[b, WIDTHS + axis]
            for before in range(axis):
                centre_i[i] += boxes[b, SLOPES + AXES * axis + before] * residual_ai[before, i]
        _draw_in_boxes(shifts[axis], _STRIDES[axis + 1], centre_i, width_i, residual_ai[axis], work[ANGLE_WEIGHT])
        for i in range(size):
            b = box_i[i]
            work[axis, i] = unit = boxes[b, axis] + boxes[b, SIDES + axis] * (centre_i[i] + residual_ai[axis, i])
            work[ANGLE_WEIGHT, i] *= _density(prior.densities, axis, unit)
    # One short loop for each angle: LLVM does not vectorise a loop that writes to many rows.
    for axis, sines, cosines in ((0, Y, X), (1, _SIN_POLAR, Z), (2, SIN_IOTA, COS_IOTA), (3, SIN_PSI, COS_PSI)):
        _fill_sincos(prior.lows[axis], prior.spans[axis], work[axis], work[sines], work[cosines])
    rotation = prior.rotation
    for i in range(size):
        u, v, w = work[_SIN_POLAR, i] * work[X, i], work[_SIN_POLAR, i] * work[Y, i], work[Z, i]
        work[X, i], work[Y, i], work[Z, i] = (
            dot(rotation, 0, u, v, w),
            dot(rotation, 1, u, v, w),
            dot(rotation, 2, u, v, w),
        )
        if prior.cosine:
            work[COS_IOTA, i] = prior.lows[2] + prior.spans[2] * work[2, i]


@kernel
def _draw_in_boxes(
    shift: float, stride: float, centre_i: Real, width_i: Real, residual_i: Real, weight_i: Real
) -> None:
    for i in range(len(centre_i)):
        uniform = shift + i * stride
        value, weight = draw_coordinate(centre_i[i], width_i[i], uniform - np.floor(uniform))
        residual_i[i] = value - centre_i[i]
        weight_i[i] *= weight


@kernel
def _fill_sincos(low: float, span: float, unit_i: Real, sine_i: Real, cosine_i: Real) -> None:
    for i in range(len(unit_i)):
        sine_i[i], cosine_i[i] = sincos(low + span * unit_i[i])


@kernel
def _draw_times(
    filters: MatchedFilter,
    prior: ExtrinsicPrior,
    earliest: float,
    baseline: Real,
    cells: Real,
    first_t: Any,
    shift: float,
    work: Real,
) -> None:
    """`baseline` leads from where the time is measured to the detector that `cells` follows. Times are stratified."""
    size, share = work.shape[1], prior.prior_share
    length = prior.spans[TIME] * filters.rate
    c = 0
    for i in range(size):
        unit = (i + shift) / size
        first_arrival = earliest - filters.rate * (
            baseline[0] * work[X, i] + baseline[1] * work[Y, i] + baseline[2] * work[Z, i]
        )
        if unit < share:
            unit /= share
            position = first_arrival + length * unit
            t = int(position)
            pieces = first_t[t + 1] - first_t[t] if 0 <= position < len(first_t) - 1 else 0
            from_peaks = cells[first_t[t] + int((position - t) * pieces), 2] if pieces else 0.0
        else:
            unit = (unit - share) / (1 - share)
            while cells[c, 3] < unit and c < len(cells) - 1:
                c += 1
            from_peaks = cells[c, 2]
            unit = (cells[c, 0] + cells[c, 1] - (cells[c, 3] - unit) / from_peaks - first_arrival) / length
        inside = 0 <= unit <= 1
        work[TIME, i] = unit = unit if inside else 0.5
        work[TIME_WEIGHT, i] = (
            inside * _density(prior.densities, TIME, unit) / (share + (1 - share) * from_peaks * length)
        )


@vector_kernel
def fill_positions(
    rate: float, network: Network, prior: ExtrinsicPrior, earliest: float, k: int, work: Real, position_i: Real
) -> None:
    """Where each point arrives in the series of detector k."""
    x_i, y_i, z_i, time_i, length = work[X], work[Y], work[Z], work[TIME], prior.spans[TIME] * rate
    b_x = rate * (network.positions_k[k, 0] - prior.time_origin[0])
    b_y = rate * (network.positions_k[k, 1] - prior.time_origin[1])
    b_z = rate * (network.positions_k[k, 2] - prior.time_origin[2])
    for i in range(len(position_i)):
        position_i[i] = earliest + length * time_i[i] - (b_x * x_i[i] + b_y * y_i[i] + b_z * z_i[i])


@vector_kernel
def _add_detector(
    filters: MatchedFilter,
    survey: Survey,
    network: Network,
    prior: ExtrinsicPrior,
    earliest: float,
    k: int,
    wave_j: Complex,
    filled_q: Flags,
    series_t: Complex,
    norm: float,
    work: Real,
) -> None:
    size = work.shape[1]
    # Local copies, so that the compiler knows that writing to `work` cannot change them.
    local = np.empty((4, size))
    position_i, real_i, imag_i, power_i = local[0], local[1], local[2], local[3]
    x_i, y_i, z_i = work[X], work[Y], work[Z]
    sin_psi_i, cos_psi_i, cos_iota_i = work[SIN_PSI], work[COS_PSI], work[COS_IOTA]
    tensor, scale = tensor_of(network.tensors_k, k), prior.scale
    fill_positions(filters.rate, network, prior, earliest, k, work, position_i)
    if survey.stride > 1:
        fill_at_positions(survey, k, wave_j, position_i, filled_q, series_t)
    for i in range(size):
        value = quadrupole_response(tensor, x_i[i], y_i[i], z_i[i], sin_psi_i[i], cos_psi_i[i], cos_iota_i[i])
        real_i[i], imag_i[i] = value.real, value.imag
    for i in range(size):
        value = complex(real_i[i], imag_i[i]) * scale
        factor = value.conjugate() * carrier_at(filters, position_i[i])
        real_i[i], imag_i[i], power_i[i] = factor.real, factor.imag, power(value) * norm
    for i in range(size):
        term = complex(real_i[i], imag_i[i]) * envelope(series_t, position_i[i])
        work[OVERLAP_REAL, i] += term.real
        work[OVERLAP_IMAG, i] += term.imag
        work[NORM, i] += power_i[i]


@kernel
def draw_points(
    filters: MatchedFilter,
    survey: Survey,
    network: Network,
    prior: ExtrinsicPrior,
    partition: Partition,
    waves_kj: Complex,
    delay: float,
    shifts: Real,
    work: Real,
) -> tuple[float, Complex, Flags, Real]:
    """Fill the points' coordinates and weights.

    Returns the position at which the time prior begins, or NaN for a binary without a waveform; and what
    `fill_near_peaks` made: the series, their filled blocks, and ⟨h|h⟩.
    """
    n_detectors, n_times = len(network.positions_k), filters.table_kj2t.shape[3]
    series_kt, norm_k = np.empty((n_detectors, n_times), np.complex128), np.empty(n_detectors)
    filled_kq, start, end = fill_near_peaks(survey, network, waves_kj, series_kt, norm_k)
    power_kt = np.empty((n_detectors, end - start))
    loudest_k, node = np.int64(0), np.int64(2)  # numba would compile each callee again for a literal
    for k in range(n_detectors):
        if not abs(norm_k[k]) < math.inf:
            return math.nan, series_kt, filled_kq, norm_k
        loudest = fill_node_powers(series_kt[k, start:end], norm_k[k], power_kt[k])
        if k == 0 or power_kt[k, loudest] > power_kt[loudest_k, node]:
            loudest_k, node = np.int64(k), np.int64(loudest)
    support_q = support_of_others(network, filters.rate, power_kt, loudest_k)
    cells, first_t = time_cells(
        series_kt[loudest_k, start:end], norm_k[loudest_k], power_kt[loudest_k], node, support_q, prior.temper
    )
    box_i = np.empty(work.shape[1], np.uint64)
    _choose_boxes(partition, shifts[AXES], box_i, work[ANGLE_WEIGHT])
    _draw_angles(partition.boxes_x, box_i, prior, shifts, work)
    baseline = np.empty(3)
    for axis in range(3):
        baseline[axis] = network.positions_k[loudest_k, axis] - prior.time_origin[axis]
    earliest = position_of(filters, prior.lows[TIME] + delay)
    _draw_times(filters, prior, earliest - start, baseline, cells, first_t, shifts[AXES + 1], work)
    return earliest, series_kt, filled_kq, norm_k


@kernel
def fill_points(
    filters: MatchedFilter,
    survey: Survey,
    network: Network,
    prior: ExtrinsicPrior,
    distances: DistanceTable,
    partition: Partition,
    cache: Real,
    waves_kj: Complex,
    delay: float,
    shifts: Real,
    work: Real,
) -> bool:
    """Fill one column of `work` for each point. Returns False, and fills nothing, for a binary without a waveform."""
    drawn = draw_points(filters, survey, network, prior, partition, waves_kj, delay, shifts, work)
    earliest, series_kt, filled_kq, norm_k = drawn
    if math.isnan(earliest):
        return False
    for i in range(work.shape[1]):
        work[OVERLAP_REAL, i] = work[OVERLAP_IMAG, i] = work[NORM, i] = 0.0
    for k in range(len(norm_k)):
        wave_j = waves_kj[k % len(waves_kj)]
        _add_detector(filters, survey, network, prior, earliest, k, wave_j, filled_kq[k], series_kt[k], norm_k[k], work)
    for i in range(work.shape[1]):
        work[LOG_LIKELIHOOD, i] = -math.inf
        if work[ANGLE_WEIGHT, i] * work[TIME_WEIGHT, i] > 0:
            overlap = complex(work[OVERLAP_REAL, i], work[OVERLAP_IMAG, i])
            work[LOG_LIKELIHOOD, i] = log_integral(distances, cache, overlap, work[NORM, i])
    return True


@kernel
def average_points(work: Real, pick: Real, draw: Real) -> float:
    """ln of the points' weighted mean of L. A uniform number in `pick` puts a point into `draw`, by its weight."""
    log_likelihood, angle_weight, time_weight = work[LOG_LIKELIHOOD], work[ANGLE_WEIGHT], work[TIME_WEIGHT]
    size, top, total = work.shape[1], -1e300, 0.0
    terms = np.empty(size)
    for i in range(size):
        top = max(top, log_likelihood[i])
    for i in range(size):
        terms[i] = angle_weight[i] * time_weight[i] * decay(min(top - log_likelihood[i], 800.0))
    for i in range(size):
        total += terms[i]
    if len(pick):
        i, rest = 0, pick[0] * total - terms[0]
        while rest >= 0 and i < size - 1:
            i += 1
            rest -= terms[i]
        for row in range(DRAW_ROWS):
            draw[0, row] = work[row, i]
    return top + math.log(total / size)


@kernel
def fill_estimates(
    filters: MatchedFilter,
    survey: Survey,
    network: Network,
    prior: ExtrinsicPrior,
    distances: DistanceTable,
    partition: Partition,
    cache: Real,
    waves_nkj: Complex,
    delays_n: Real,
    shifts_n: Real,
    picks_n: Real,
    size: int,
    estimates_n: Real,
    draws_n: Real,
) -> None:
    """Estimate ln L from `size` points a binary. Each uniform number in `picks_n` keeps a point, by its weight."""
    work = np.empty((WORK_ROWS, size))
    for n in range(len(waves_nkj)):
        estimates_n[n] = math.nan
        signal = waves_nkj[n], delays_n[n], shifts_n[n]
        if fill_points(filters, survey, network, prior, distances, partition, cache, *signal, work):
            estimates_n[n] = average_points(work, picks_n[n : n + 1], draws_n[n : n + 1])
