"""The phase (Sec. VII). The mode goes as exp(iΦ), so Φ is minus the paper's φ.

The fits describe the slope of Θ, which is ηΦ but for a term linear in f. Each region is solved for Θ, the three are
joined, and `align_phase` then turns their coefficients into those of Φ. The closed forms are

    inspiral   Σ aⱼ vʲ + log(πf) Σ bⱼ vʲ
    later      constant + linear · f + two_thirds · v² + log · log(πf) + Σₖ inverseₖ / fᵏ
               + arctan · arctan[(f − f_ring) · sharpness]

The intermediate region and the ringdown share the second, with some terms zero; `region` is the slot of the first term.
"""

import math

from bilby_phenomx._core.jit import kernel_part
from bilby_phenomx._core.types import Real
from bilby_phenomx.waveform import layout as at
from bilby_phenomx.waveform.elementary import arctan

_CONSTANT, _LINEAR, _TWO_THIRDS, _LOG, _INVERSE_1, _INVERSE_2, _INVERSE_3, _ARCTAN, _SHARPNESS = range(9)
_FIRST_NODE = 0.0026  # the lowest collocation frequency of the inspiral, Eq. (7.4)
_PSEUDO_PN_SCALE = 5 / (128 * math.pi ** (8 / 3))  # the unit of the inspiral's fits, divided by π
_VALUES = at.SYSTEM + 5  # the last column of the 5 × 6 system: the values at the nodes, and then the solution


@kernel_part
def inspiral_phase(c: Real, v: float, inverse_v: float, log: float) -> float:
    """Evaluate the inspiral's form, given v, 1/v and log(πf). Every slot counts, even those that XAS leaves zero."""
    a, b = at.INSPIRAL_PHASE, at.INSPIRAL_PHASE_LOGS
    w, v2 = inverse_v, v * v
    falling = (((c[a - 5] * w + c[a - 4]) * w + c[a - 3]) * w + c[a - 2]) * w + c[a - 1]
    even = ((c[a + 6] * v2 + c[a + 4]) * v2 + c[a + 2]) * v2 + c[a]
    odd = ((c[a + 7] * v2 + c[a + 5]) * v2 + c[a + 3]) * v2 + c[a + 1]
    logs = (((c[b + 4] * v + c[b + 3]) * v + c[b + 2]) * v + c[b + 1]) * v + c[b]
    return falling * w + (log * logs + (odd * v + even))


@kernel_part
def late_phase(c: Real, region: int, f: float, v: float, inverse_f: float, log: float) -> float:
    """Evaluate the intermediate region's or the ringdown's form, given f, v, 1/f and log(πf)."""
    falling = (c[region + _INVERSE_3] * inverse_f + c[region + _INVERSE_2]) * inverse_f + c[region + _INVERSE_1]
    rising = c[region + _CONSTANT] + c[region + _LINEAR] * f + c[region + _TWO_THIRDS] * (v * v)
    turn = arctan((f - c[at.F_RING]) * c[region + _SHARPNESS])
    return rising + c[region + _LOG] * log + falling * inverse_f + c[region + _ARCTAN] * turn


@kernel_part
def phase_and_slope(c: Real, f: float) -> tuple[float, float]:
    """Return the phase and its derivative in f, in whichever region holds f: Θ before `align_phase`, and Φ after."""
    v, log = (math.pi * f) ** (1 / 3), math.log(math.pi * f)
    if f <= c[at.F_LOW_JOIN]:
        return inspiral_phase(c, v, 1.0 / v, log), _inspiral_slope(c, f, v, log)
    region = at.RINGDOWN_PHASE if f > c[at.F_HIGH_JOIN] else at.INTERMEDIATE_PHASE
    return late_phase(c, region, f, v, 1.0 / f, log), _late_slope(c, region, f, v)


@kernel_part
def solve_phase(model: Real, c: Real) -> None:
    """Fill the joins and the three regions of Θ, given the fits, the remnant and the TaylorF2 terms."""
    f_meco, f_ring, f_damp = c[at.F_MECO], c[at.F_RING], c[at.F_DAMP]
    f_transition = 0.6 * (0.5 * f_ring + c[at.F_ISCO])  # Eq. (5.11)
    margin = 0.03 * (f_transition - f_meco)  # δ_R of Sec. V
    f_low, f_high = f_meco - margin, f_transition + 0.5 * margin
    c[at.F_LOW_JOIN] = f_low
    c[at.F_HIGH_JOIN] = f_high

    _solve_inspiral(model, c)
    v_low, log_low = (math.pi * f_low) ** (1 / 3), math.log(math.pi * f_low)
    low_slope = _inspiral_slope(c, f_low, v_low, log_low)
    _solve_ringdown(c, f_transition, f_ring + 1.25 * f_damp)
    _solve_intermediate(model, c, low_slope)

    # The intermediate slope starts at the inspiral's by construction. Match the rest of the values and slopes.
    middle, last = at.INTERMEDIATE_PHASE, at.RINGDOWN_PHASE
    low_value = inspiral_phase(c, v_low, 1.0 / v_low, log_low)
    c[middle + _CONSTANT] = low_value - late_phase(c, middle, f_low, v_low, 1.0 / f_low, log_low)
    v_high, log_high = (math.pi * f_high) ** (1 / 3), math.log(math.pi * f_high)
    c[last + _LINEAR] += _late_slope(c, middle, f_high, v_high) - _late_slope(c, last, f_high, v_high)
    high_value = late_phase(c, middle, f_high, v_high, 1.0 / f_high, log_high)
    c[last + _CONSTANT] = high_value - late_phase(c, last, f_high, v_high, 1.0 / f_high, log_high)


@kernel_part
def align_phase(c: Real, f_reference: float) -> None:
    """Turn Θ into Φ = [Θ(f) − Θ(f_ref)]/η + τ (f − f_ref) + 5π/4, where τ puts the peak near t = 0.

    Of the 5π/4, π is the sign of the plus polarization. The fit of the peak's time is an offset from 500 M.
    """
    inverse_eta = 1.0 / c[at.ETA]
    _, slope = phase_and_slope(c, c[at.F_RING] - c[at.F_DAMP])
    tau = c[at.PHASE_SLOPE] - 2.0 * math.pi * (500.0 + c[at.PEAK_SHIFT]) - slope * inverse_eta
    theta, _ = phase_and_slope(c, f_reference)
    constant = 1.25 * math.pi - theta * inverse_eta - tau * f_reference

    for i in range(at.INSPIRAL_PHASE - 5, at.INSPIRAL_PHASE_LOGS + 5):
        c[i] *= inverse_eta
    c[at.INSPIRAL_PHASE] += constant
    c[at.INSPIRAL_PHASE + 3] += tau / math.pi
    for region in (at.INTERMEDIATE_PHASE, at.RINGDOWN_PHASE):
        for i in range(_SHARPNESS):
            c[region + i] *= inverse_eta
        c[region + _CONSTANT] += constant
        c[region + _LINEAR] += tau


@kernel_part
def _solve_inspiral(model: Real, c: Real) -> None:
    """Add the pseudo-PN terms, whose slope is a polynomial in v through the fitted values, Eqs. (7.1)–(7.3)."""
    span = 1.02 * c[at.F_MECO] - _FIRST_NODE
    third = c[at.INSPIRAL_PHASE_FITS + 2]
    for i in range(5):
        v = (math.pi * (_FIRST_NODE + span * model[at.INSPIRAL_NODES + i])) ** (1 / 3)
        value = third if i == 2 else third + c[at.INSPIRAL_PHASE_FITS + i]
        _set_row(c, i, (1.0, v, v * v, v * v * v, v * v * v * v, value))
    _solve(c, model[at.N_INSPIRAL_NODES] == 5.0)
    for k in range(5):
        c[at.INSPIRAL_PHASE + 3 + k] += _PSEUDO_PN_SCALE * 3.0 / (k + 3) * c[_VALUES + 6 * k]


@kernel_part
def _solve_ringdown(c: Real, f_first: float, f_last: float) -> None:
    """Fit Θ′ = c₀ + c₁/v + c₂/f² + c₄/f⁴ + c_L / [f_damp² + (f − f_ring)²], Eq. (7.12), and integrate it."""
    f_ring, f_damp, span = c[at.F_RING], c[at.F_DAMP], f_last - f_first
    nodes = (f_first, f_first + (0.5 - 0.125**0.5) * span, f_first + 0.5 * span, f_ring, f_last)
    # All fits but that of the fourth node are differences between nodes.
    fits = at.RINGDOWN_PHASE_FITS
    c[fits + 1] += c[fits + 3]
    c[fits + 2] += c[fits + 3]
    c[fits + 4] += c[fits + 3]
    c[fits] += c[fits + 1]
    for i in range(5):
        f = nodes[i]
        square = 1.0 / (f * f)
        lorentzian = 1.0 / (f_damp * f_damp + (f - f_ring) * (f - f_ring))
        _set_row(c, i, (1.0, (math.pi * f) ** (-1 / 3), square, square * square, lorentzian, c[fits + i]))
    _solve(c, True)
    region = at.RINGDOWN_PHASE
    c[region + _CONSTANT] = c[region + _LOG] = c[region + _INVERSE_2] = 0.0
    c[region + _LINEAR] = c[_VALUES]
    c[region + _TWO_THIRDS] = 1.5 / math.pi * c[_VALUES + 6]
    c[region + _INVERSE_1] = -c[_VALUES + 12]
    c[region + _INVERSE_3] = -1 / 3 * c[_VALUES + 18]
    c[region + _ARCTAN] = c[_VALUES + 24] / f_damp
    c[region + _SHARPNESS] = 1.0 / f_damp


@kernel_part
def _solve_intermediate(model: Real, c: Real, low_slope: float) -> None:
    """Fit Θ′ = Σ bₖ (f_ring/f)ᵏ + 4c_L / [4f_damp² + (f − f_ring)²], Eq. (7.6), and integrate it."""
    f_ring, f_damp, f_low = c[at.F_RING], c[at.F_DAMP], c[at.F_LOW_JOIN]
    span = c[at.F_HIGH_JOIN] - f_low
    c_l = c[at.RINGDOWN_PHASE + _ARCTAN] * f_damp
    fits, five = at.INTERMEDIATE_PHASE_FITS, model[at.N_INTERMEDIATE_NODES] == 5.0
    ringdown_1, ringdown_4 = c[at.RINGDOWN_PHASE_FITS], c[at.RINGDOWN_PHASE_FITS + 3]
    second = 0.75 * (ringdown_4 + c[fits + 1]) + 0.25 * c[fits]
    third = ringdown_4 + c[fits + 2]
    values = (low_slope, second, third, third + c[fits + 3] if five else ringdown_1, ringdown_1)
    for i in range(5):
        f = f_low + span * model[at.INTERMEDIATE_NODES + i]
        y = f_ring / f
        lorentzian = 4.0 * c_l / (4.0 * f_damp * f_damp + (f - f_ring) * (f - f_ring))
        # b₃ comes last, because four nodes leave it out.
        _set_row(c, i, (1.0, y, y * y, y * y * y * y, y * y * y, values[i] - lorentzian))
    _solve(c, five)
    region, square = at.INTERMEDIATE_PHASE, f_ring * f_ring
    c[region + _CONSTANT] = c[region + _TWO_THIRDS] = 0.0
    c[region + _LINEAR] = c[_VALUES]
    c[region + _LOG] = c[_VALUES + 6] * f_ring
    c[region + _INVERSE_1] = -c[_VALUES + 12] * square
    c[region + _INVERSE_2] = -1 / 2 * c[_VALUES + 24] * square * f_ring
    c[region + _INVERSE_3] = -1 / 3 * c[_VALUES + 18] * square * square
    c[region + _ARCTAN] = 2.0 * c_l / f_damp
    c[region + _SHARPNESS] = 0.5 / f_damp


@kernel_part
def _inspiral_slope(c: Real, f: float, v: float, log: float) -> float:
    """Differentiate the inspiral's form in f."""
    powers = logs = 0.0
    for j in range(7, -6, -1):
        powers = powers * v + j * c[at.INSPIRAL_PHASE + j]
    for j in range(4, -1, -1):
        logs = logs * v + (3.0 + j * log) * c[at.INSPIRAL_PHASE_LOGS + j]
    return (powers / (math.pi * f * v * v) + logs) / (3.0 * f)


@kernel_part
def _late_slope(c: Real, region: int, f: float, v: float) -> float:
    """Differentiate the later form in f."""
    y, sharpness = 1.0 / f, c[region + _SHARPNESS]
    x = (f - c[at.F_RING]) * sharpness
    falling = ((3.0 * c[region + _INVERSE_3] * y + 2.0 * c[region + _INVERSE_2]) * y + c[region + _INVERSE_1]) * y
    powers = (2 / 3 * c[region + _TWO_THIRDS] * v * v + c[region + _LOG] - falling) * y
    return c[region + _LINEAR] + powers + c[region + _ARCTAN] * sharpness / (1.0 + x * x)


@kernel_part
def _set_row(c: Real, row: int, entries: tuple[float, ...]) -> None:
    for column in range(6):
        c[at.SYSTEM + 6 * row + column] = entries[column]


@kernel_part
def _solve(c: Real, five: bool) -> None:
    """Solve the system in place by Gauss–Jordan elimination. Unless `five`, the last unknown is zero.

    No pivot vanishes: the first four columns are distinct powers of distinct positive nodes.
    """
    if not five:
        _set_row(c, 4, (0.0, 0.0, 0.0, 0.0, 1.0, 0.0))
    for i in range(5):
        pivot = at.SYSTEM + 6 * i
        inverse = 1.0 / c[pivot + i]
        for column in range(i + 1, 6):
            c[pivot + column] *= inverse
        for k in range(5):
            if k != i:
                row = at.SYSTEM + 6 * k
                factor = c[row + i]
                for column in range(i + 1, 6):
                    c[row + column] -= factor * c[pivot + column]
