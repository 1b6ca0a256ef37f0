"""The amplitude (Sec. VI), in units of √(2η/3) π^(−1/6). It is f^(−7/6) a(f), with

inspiral       a = Σ aᵢ vⁱ, i ≤ 9
intermediate   a = f^(7/6) / P(t), where t runs from 0 at the join to 1 at the peak
ringdown       a = height · exp[−rate · (f − f_peak)] / [(f − f_ring)² + width²]
"""

import math

from bilby_phenomx._core.jit import kernel_part
from bilby_phenomx._core.types import Real
from bilby_phenomx.waveform import layout as at
from bilby_phenomx.waveform.elementary import decay

_HEIGHT, _RATE, _WIDTH_SQUARED = range(at.RINGDOWN_AMPLITUDE, at.RINGDOWN_AMPLITUDE + 3)


@kernel_part
def solve_amplitude(model: Real, c: Real) -> None:
    """Fill the joins and the three regions, given the fits, the remnant and the TaylorF2 terms."""
    # Ringdown, Eqs. (5.14) and (6.19). For λ > 1 it has no maximum.
    lam, width = c[at.DECAY_LAMBDA], c[at.WIDTH_SIGMA] * c[at.F_DAMP]
    root = math.sqrt(1.0 - lam * lam) if lam * lam < 1.0 else 0.0
    f_peak = math.fabs(c[at.F_RING] + width * (root - 1.0) / lam)
    offset = f_peak - c[at.F_RING]
    lorentzian = offset * offset + width * width
    c[at.F_PEAK] = f_peak
    c[_HEIGHT] = c[at.PEAK_AMPLITUDE] * lorentzian
    c[_RATE] = lam / width
    c[_WIDTH_SQUARED] = width * width
    peak_log_slope = -lam / width - 2.0 * offset / lorentzian

    # Inspiral, Eq. (6.5): the sum of the three pseudo-PN terms equals the fitted value at each node.
    f_join = c[at.F_MECO] + 0.25 * (c[at.F_ISCO] - c[at.F_MECO])
    c[at.F_AMPLITUDE_JOIN] = f_join
    v = (math.pi * f_join) ** (1 / 3)
    power = math.pi * math.pi * f_join * f_join
    for i in range(3):
        power *= v
        term = 0.0
        for j in range(3):
            term += model[at.INSPIRAL_AMPLITUDE_MATRIX + 3 * i + j] * c[at.INSPIRAL_AMPLITUDE_FITS + j]
        c[at.INSPIRAL_AMPLITUDE + 7 + i] = term / power
    value = slope = 0.0
    for i in range(10):
        slope = slope * v + value
        value = value * v + c[at.INSPIRAL_AMPLITUDE + 9 - i]
    join_log_slope = slope * v / (3.0 * f_join * value)

    # Intermediate: P matches the neighbouring regions in value and slope, and the fitted values at the inner nodes.
    span = f_peak - f_join
    start, end = f_join ** (7 / 6) / value, f_peak ** (7 / 6) / c[at.PEAK_AMPLITUDE]
    conditions = (
        start,
        start * span * (7 / 6 / f_join - join_log_slope),
        end,
        end * span * (7 / 6 / f_peak - peak_log_slope),
        1.0 / c[at.INTERMEDIATE_AMPLITUDE_FITS],
        1.0 / c[at.INTERMEDIATE_AMPLITUDE_FITS + 1],
    )
    for i in range(6):
        term = 0.0
        for j in range(6):
            term += model[at.INTERMEDIATE_AMPLITUDE_MATRIX + 6 * i + j] * conditions[j]
        c[at.INTERMEDIATE_AMPLITUDE + i] = term


@kernel_part
def inspiral_amplitude(c: Real, v: float) -> float:
    """Return the reduced amplitude a(v) of the inspiral."""
    i, v2 = at.INSPIRAL_AMPLITUDE, v * v
    even = (((c[i + 8] * v2 + c[i + 6]) * v2 + c[i + 4]) * v2 + c[i + 2]) * v2 + c[i]
    odd = (((c[i + 9] * v2 + c[i + 7]) * v2 + c[i + 5]) * v2 + c[i + 3]) * v2 + c[i + 1]
    return even + v * odd


@kernel_part
def intermediate_polynomial(c: Real, t: float) -> float:
    """Return P(t), whose inverse is the amplitude of the intermediate region."""
    i = at.INTERMEDIATE_AMPLITUDE
    return ((((c[i + 5] * t + c[i + 4]) * t + c[i + 3]) * t + c[i + 2]) * t + c[i + 1]) * t + c[i]


@kernel_part
def ringdown_amplitude(c: Real, f: float) -> float:
    """Return the reduced amplitude a(f) of the ringdown."""
    offset = f - c[at.F_RING]
    return c[_HEIGHT] / (offset * offset + c[_WIDTH_SQUARED]) * decay(c[_RATE] * (f - c[at.F_PEAK]))
