"""One likelihood value in one compiled call: waveform, response, delays, sums, and the distance and phase integral."""

import math
from collections.abc import Callable, Collection, Mapping
from operator import itemgetter
from typing import Any

import numpy as np
from bilby.gw.conversion import convert_to_lal_binary_black_hole_parameters

from bilby_phenomx._core.jit import kernel
from bilby_phenomx._core.types import Real
from bilby_phenomx.likelihood.binning.bins import Bins
from bilby_phenomx.likelihood.binning.matched_filter import MatchedFilter, power, product_at
from bilby_phenomx.likelihood.quadrature.distance_phase import DistancePhaseIntegral, DistanceTable, log_integral
from bilby_phenomx.likelihood.signal.calibration import Splines
from bilby_phenomx.likelihood.signal.detectors import Network, fill_responses, to_equatorial
from bilby_phenomx.likelihood.signal.model import SignalModel
from bilby_phenomx.likelihood.signal.parameters import MassesAndSpins, binary_reader
from bilby_phenomx.likelihood.signal.templates.compiled import fill_waves

SingleCall = Callable[[Mapping[str, Any]], float]

_IN_FRAME, _AT_DETECTOR, _COSINE, _OVER_DISTANCE = 1, 2, 4, 8
# Where the kernel finds each parameter, after (m₁, m₂, χ₁, χ₂)
_AZIMUTHAL, _POLAR, _TIME, _PSI, _IOTA, _DISTANCE, _PHASE, _FIRST_NODE = range(4, 12)


def quick_reader(model: SignalModel, keys: Collection[str]) -> Callable[[Mapping[str, Any]], MassesAndSpins] | None:
    """A reader of (m₁, m₂, χ₁, χ₂), if the model and its conversion are the ones that the compiled path knows."""
    standard = model.generator.parameter_conversion is convert_to_lal_binary_black_hole_parameters
    return binary_reader(keys) if standard and model.templates.fused is not None else None


def single_call(
    model: SignalModel, bins: Bins, integral: DistancePhaseIntegral, keys: Collection[str]
) -> SingleCall | None:
    """A function for dictionaries with these keys, or None. It returns NaN where the general path must decide."""
    read, fused, splines = quick_reader(model, keys), model.templates.fused, model.calibration
    if read is None or "delta_phase" in keys:
        return None
    assert fused is not None and isinstance(splines, Splines)
    frame, cosine = model.frame(keys), "cos_theta_jn" in keys
    # The kernel ignores what is integrated out, and the padding of the splines, so any key will do for those.
    nodes = np.full(int(np.prod(splines.shape)), "psi", object)
    nodes[splines.slots] = splines.keys
    distance = "psi" if integral.over_distance else "luminosity_distance"
    wanted = [*frame, "psi", "cos_theta_jn" if cosine else "theta_jn", distance]
    wanted += ["psi" if integral.over_phase else "phase", *nodes]
    if not all(key in keys for key in wanted):
        return None
    get = itemgetter(*wanted)
    flags = _IN_FRAME * frame.of_detectors + _AT_DETECTOR * frame.time_at_detector + _COSINE * cosine
    flags += _OVER_DISTANCE * integral.over_distance
    waveform = fused.table, fused.reference_frequency, fused.powers.take(bins.knots_j, axis=1)
    # Flat arguments, because numba takes microseconds to recognise a named tuple.
    constants = (flags, *waveform, splines.basis(bins.knots_j), *model.network, *bins.dominant, *integral.prior)
    borrow, give_back, array = integral.borrow, integral.give_back, np.array

    def evaluate(parameters: Mapping[str, Any]) -> float:
        cache = borrow()
        value = _evaluate(array(read(parameters) + get(parameters), float), cache, *constants)
        give_back(cache)
        return value

    return evaluate


@kernel
def _evaluate(
    values: Real,
    cache: Real,
    flags: int,
    table: Real,
    reference_frequency: float,
    powers: Real,
    basis_kmj: Real,
    tensors_k: Real,
    positions_k: Real,
    time_origin: Real,
    rotation: Real,
    start_time: float,
    start_angle: float,
    table_kj2t: Any,
    norms_kj: Real,
    frequencies_j: Real,
    start: float,
    rate: float,
    carrier: float,
    distance_table: Real,
    over_phase: bool,
) -> float:
    network = Network(tensors_k, positions_k, time_origin, rotation, start_time, start_angle)
    filters = MatchedFilter(table_kj2t, norms_kj, frequencies_j, start, rate, carrier)
    n_detectors, n_nodes, n_knots = basis_kmj.shape
    scratch = np.empty(2 * n_knots + n_detectors, np.complex128)
    wave_j, calibrated_j, response_k = scratch[:n_knots], scratch[n_knots : 2 * n_knots], scratch[2 * n_knots :]
    fill_waves(table, values[:4].reshape(1, 4), reference_frequency, powers, wave_j.reshape(1, n_knots))

    in_frame, at_detector = flags & _IN_FRAME != 0, flags & _AT_DETECTOR != 0
    ra, dec, time = to_equatorial(network, values[_AZIMUTHAL], values[_POLAR], values[_TIME], in_frame, at_detector)
    iota = math.acos(values[_IOTA]) if flags & _COSINE else values[_IOTA]
    arrival_k = np.empty(n_detectors)
    fill_responses(network, ra, dec, time, values[_PSI], iota, response_k, arrival_k)

    overlap, norm = 0j, 0.0
    for k in range(n_detectors):
        if n_nodes:
            first = _FIRST_NODE + 2 * n_nodes * k
            for j in range(n_knots):
                size, angle = 1.0, 0.0
                for m in range(n_nodes):
                    size += values[first + m] * basis_kmj[k, m, j]
                    angle += values[first + n_nodes + m] * basis_kmj[k, m, j]
                size /= 4 + angle * angle
                calibrated_j[j] = wave_j[j] * complex(size * (4 - angle * angle), 4 * size * angle)
        one_overlap, one_norm = product_at(filters, k, calibrated_j if n_nodes else wave_j, arrival_k[k])
        overlap += response_k[k].conjugate() * one_overlap
        norm += power(response_k[k]) * one_norm
    scale = 1.0 if flags & _OVER_DISTANCE else 1 / values[_DISTANCE] if 0 < values[_DISTANCE] < math.inf else math.nan
    turn = 0.0 if over_phase else 2 * values[_PHASE]
    overlap *= complex(scale * math.cos(turn), -scale * math.sin(turn))
    return log_integral(DistanceTable(distance_table, over_phase), cache, overlap, norm * scale * scale)
