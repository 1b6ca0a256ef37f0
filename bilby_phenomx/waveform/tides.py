"""NRTidalv2 (arXiv:1905.06011) and NRTidalv3 (arXiv:2311.07456) as functions of frequency.

They change the amplitude A and the phase Φ of IMRPhenomXAS (Colleoni et al. 2023, arXiv:2311.15978) to

    (A + A_T) W   and   Φ − ψ_T − ψ_S + constant + slope · f

A_T is the tidal amplitude, W a Planck taper from the merger frequency f_m to 1.2 f_m, and ψ_S the phase of the
spin-induced moments. The tidal phase ψ_T starts as the fit

    ψ_N = −k(f) v⁵ Σᵢ Nᵢ(v)/Dᵢ(v)

In v3 each body has a term, and k is the dynamical enhancement. v2 has one term, and k = 1. In v3 only, ψ_N is held
constant once it stops falling, and ψ_T blends into the post-Newtonian series from 1.15 f_m to 1.35 f_m.
"""

import numpy as np
from numpy.typing import ArrayLike

from bilby_phenomx._core.jit import kernel, kernel_part
from bilby_phenomx._core.types import Real
from bilby_phenomx.waveform import layout as at
from bilby_phenomx.waveform.elementary import decay
from bilby_phenomx.waveform.layout import Integer
from bilby_phenomx.waveform.mode import first_above, frequency_powers

# The slots of `t`, which describes the tides of one binary. `tidal_coefficients.py` fills it.
F_MERGER, F_HOLD, F_BLEND, HELD_PHASE, AMPLITUDE, CONSTANT, SLOPE = range(7)
END_HZ, POLE_SECONDS = 7, 8  # where the signal ends; how far a pole of Dᵢ has moved it in time
# k = K_CONSTANT + K_LINEAR · f + K_STEP / [1 + exp(K_OFFSET − K_RATE · f)]
K_CONSTANT, K_LINEAR, K_STEP, K_OFFSET, K_RATE = range(9, 14)
SPIN = 14  # 3: of 1/v, v and v² in ψ_S
N_POWERS = 7  # of each polynomial below: v⁰ to v⁶
POST_NEWTONIAN, NUMERATOR_1, NUMERATOR_2, DENOMINATOR_1, DENOMINATOR_2, N_TIDAL = range(17, 17 + 6 * N_POWERS, N_POWERS)

TAPER_WIDTH = 0.2  # of f_m; the blend is as wide
_FITTED_EXPONENT = 5.78  # of v in the fit of A_T
_FITTED_POWER = at.LOG + 1  # the row of `powers` that only tides need


def tidal_powers(frequencies_hz: ArrayLike) -> Real:
    """Return `frequency_powers` with one more row, shape (5, n_freq). Every tidal kernel needs these `powers`."""
    powers = frequency_powers(frequencies_hz)
    return np.vstack([powers, np.exp(_FITTED_EXPONENT / 3 * powers[at.LOG])])


@kernel
def add_tides(c: Real, t: Real, powers: Real, start: Integer, count: Integer, amplitude: Real, phase: Real) -> None:
    """Add tides to the first `count` entries of `amplitude` and `phase`, which begin at column `start` of `powers`."""
    seconds, v_scale = c[at.MASS_SECONDS], c[at.V_SCALE]
    first, last = np.uint64(start), np.uint64(start + count)

    scale, inverse_v_scale = t[AMPLITUDE] * np.sqrt(v_scale), 1.0 / v_scale
    fitted_scale = 22672 / 9 * v_scale**_FITTED_EXPONENT
    for i in range(first, last):
        v = v_scale * powers[at.CUBE_ROOT, i]
        v2 = v * v
        v4 = v2 * v2
        root = powers[at.CUBE_ROOT, i] * powers[at.INVERSE_SIXTH_ROOT, i]  # √v, less the factor that `scale` holds
        series = 1.0 + 449 / 108 * v2 + fitted_scale * powers[_FITTED_POWER, i]
        amplitude[i - first] += scale * root * v4 * v2 * series / (1.0 + 13477.8073677 * v4 * v4)
    taper_scale = seconds / (TAPER_WIDTH * t[F_MERGER])
    for i in range(first_above(powers, t[F_MERGER] / seconds, first, last), last):
        amplitude[i - first] *= _planck_step((t[END_HZ] - powers[at.HZ, i]) * taper_scale)

    late = first_above(powers, min(t[F_HOLD], t[F_BLEND]) / seconds, first, last)
    for i in range(first, late):
        f, v, root = seconds * powers[at.HZ, i], v_scale * powers[at.CUBE_ROOT, i], powers[at.INVERSE_SIXTH_ROOT, i]
        psi = fitted_phase(t, f, v) + spin_phase(t, v, inverse_v_scale * root * root)
        phase[i - first] += t[CONSTANT] + t[SLOPE] * f - psi
    for i in range(late, last):
        f, v, root = seconds * powers[at.HZ, i], v_scale * powers[at.CUBE_ROOT, i], powers[at.INVERSE_SIXTH_ROOT, i]
        fitted = fitted_phase(t, f, v)
        psi = blended_phase(t, f, v, t[HELD_PHASE] if f >= t[F_HOLD] else fitted)
        phase[i - first] += t[CONSTANT] + t[SLOPE] * f - psi - spin_phase(t, v, inverse_v_scale * root * root)


@kernel_part
def fitted_phase(t: Real, f: float, v: float) -> float:
    """Return ψ_N, without the hold."""
    d_1, d_2 = _denominator(t, DENOMINATOR_1, v), _denominator(t, DENOMINATOR_2, v)
    ratios = _numerator(t, NUMERATOR_1, v) * d_2 + _numerator(t, NUMERATOR_2, v) * d_1
    step = step_denominator(t, f)
    enhancement = (t[K_CONSTANT] + t[K_LINEAR] * f) * step + t[K_STEP]
    return -enhancement * (v * v) * (v * v) * v * ratios / (step * d_1 * d_2)


@kernel_part
def step_denominator(t: Real, f: float) -> float:
    """Return 1 + exp(K_OFFSET − K_RATE · f), capped where the step is zero to rounding, so that nothing overflows."""
    exponent = t[K_RATE] * f - t[K_OFFSET]
    return 1.0 + decay(exponent if exponent > -100.0 else -100.0)


@kernel_part
def blended_phase(t: Real, f: float, v: float, fitted: float) -> float:
    """Return ψ_T, given ψ_N."""
    weight = _planck_step((f - t[F_BLEND]) * (1.0 / (TAPER_WIDTH * t[F_MERGER])))
    return (1.0 - weight) * fitted - weight * (v * v) * (v * v) * v * _numerator(t, POST_NEWTONIAN, v)


@kernel_part
def spin_phase(t: Real, v: float, inverse_v: float) -> float:
    """Return ψ_S."""
    return t[SPIN] * inverse_v + (t[SPIN + 1] + t[SPIN + 2] * v) * v


@kernel_part
def _numerator(t: Real, first: int, v: float) -> float:
    """Evaluate N or the post-Newtonian series, which have no term in v¹."""
    v2 = v * v
    even = (t[first + 6] * v2 + t[first + 4]) * v2 + t[first + 2]
    return t[first] + v2 * (even + (t[first + 5] * v2 + t[first + 3]) * v)


@kernel_part
def _denominator(t: Real, first: int, v: float) -> float:
    """Evaluate D = 1 + d₂v² + d₃v³ + d₄v⁴."""
    return 1.0 + v * v * ((t[first + 4] * v + t[first + 3]) * v + t[first + 2])


@kernel_part
def _planck_step(x: float) -> float:
    """Return 1/(1 + exp[1/x − 1/(1 − x)]) between 0 and 1; 0 below, and 1 above."""
    x = 1e-3 if x < 1e-3 else 0.999 if x > 0.999 else x  # beyond these the exponential underflows
    exponent = (1.0 - 2.0 * x) / (x * (1.0 - x))
    small = decay(abs(exponent))
    return (small if exponent > 0.0 else 1.0) / (1.0 + small)
