"""Solve for the coefficients of a binary's tides, in the forms of `tides.py`.

X is a body's share of the mass, and Λ its dimensionless tidal deformability. Fitted series are in `tides.json`, with
their credit; the other numbers here are post-Newtonian coefficients, or fits of the papers that it names.
"""

import functools
import json
import math
from pathlib import Path

import numpy as np

from bilby_phenomx._core.jit import kernel, kernel_part
from bilby_phenomx._core.types import Real
from bilby_phenomx.waveform import layout as at
from bilby_phenomx.waveform import tides as td
from bilby_phenomx.waveform.phase import phase_and_slope

TIDAL_VERSIONS = {"IMRPhenomXAS_NRTidalv2": 2, "IMRPhenomXAS_NRTidalv3": 3}

# The table holds these series, each padded to N_POWERS numbers, and then the version.
_SERIES = (
    *("log_quadrupole", "log_octupole", "v2_numerator", "v2_denominator", "v2_merger_numerator"),
    *("v2_merger_denominator", "v3_s1", "v3_s2", "v3_s3", "v3_exponents", "v3_n5", "v3_n6", "v3_d2"),
)
_QUADRUPOLE, _OCTUPOLE, _V2_NUMERATOR, _V2_DENOMINATOR, _V2_MERGER_NUMERATOR, _V2_MERGER_DENOMINATOR = range(0, 42, 7)
_S1, _S2, _S3, _EXPONENTS, _N5, _N6, _D2, _VERSION = range(42, 98, 7)

_SCAN_POINTS = 16  # between 0.9 f_m and 1.2 f_m, where ψ_N′ is smooth apart from the poles, which are found apart
_BISECTIONS = 30  # a root to 1e-9 of its bracket


@functools.cache
def tidal_table(approximant: str) -> Real:
    """Pack `tides.json` and the version of one of `TIDAL_VERSIONS` for `fill_tidal_coefficients`."""
    series = json.loads(Path(__file__).with_name("tides.json").read_bytes())["coefficients"]
    padded = [np.pad(values, (0, td.N_POWERS - len(values))) for values in (series[name]["values"] for name in _SERIES)]
    return np.append(padded, float(TIDAL_VERSIONS[approximant]))


@kernel
def fill_tidal_coefficients(table: Real, c: Real, binary: Real, reference_hz: float, end_hz: float, t: Real) -> bool:
    """Fill `t`, shape (N_TIDAL,), for a binary (m₁, m₂, χ₁, χ₂, Λ₁, Λ₂) whose black-hole coefficients are `c`.

    Time is zero where the signal passes the lower of its merger frequency and `end_hz`. Returns False, and leaves `t`
    meaningless, for a Λ that is negative, NaN or so large that the model overflows.
    """
    heavier = 1 if binary[0] < binary[1] else 0
    chi_1, chi_2, lambda_1, lambda_2 = (
        binary[2 + heavier],
        binary[3 - heavier],
        binary[4 + heavier],
        binary[5 - heavier],
    )
    if not (lambda_1 >= 0.0 and lambda_2 >= 0.0):
        return False
    eta, seconds = c[at.ETA], c[at.MASS_SECONDS]
    x_1, x_2 = 0.5 * (1.0 + c[at.DELTA]), 0.5 * (1.0 - c[at.DELTA])
    kappa = 3 / 13 * ((12.0 - 11.0 * x_1) * x_1**4 * lambda_1 + (12.0 - 11.0 * x_2) * x_2**4 * lambda_2)

    for i in range(td.N_TIDAL):
        t[i] = 0.0
    t[td.K_CONSTANT] = t[td.DENOMINATOR_1] = t[td.DENOMINATOR_2] = 1.0
    t[td.F_HOLD] = t[td.F_BLEND] = math.inf
    # STRAIN_SCALE holds the √(2η/3) π^(−1/6) of the black holes' amplitude, which A_T lacks.
    t[td.AMPLITUDE] = -18 * math.sqrt(0.3) * math.pi ** (2 / 3) * kappa * c[at.STRAIN_SCALE] / math.sqrt(eta)
    _add_spin_moments(table, t, eta, x_1, chi_1, chi_2, lambda_1)
    _add_spin_moments(table, t, eta, x_2, chi_2, chi_1, lambda_2)

    third_version = table[_VERSION] == 3.0
    if third_version:
        kappa_1, kappa_2 = 3.0 * eta * x_1**3 * lambda_1, 3.0 * eta * x_2**3 * lambda_2
        t[td.F_MERGER] = _v3_merger(eta, x_1 * x_1 * chi_1 + x_2 * x_2 * chi_2, kappa_1 + kappa_2)
        t[td.F_BLEND] = 1.15 * t[td.F_MERGER]
        _set_v3_enhancement(table, t, kappa, x_1 / x_2)
        _add_v3_body(table, t, td.NUMERATOR_1, td.DENOMINATOR_1, eta, x_1, lambda_1)
        _add_v3_body(table, t, td.NUMERATOR_2, td.DENOMINATOR_2, eta, x_2, lambda_2)
    else:
        ratio = _polynomial(table, _V2_MERGER_NUMERATOR, kappa) / _polynomial(table, _V2_MERGER_DENOMINATOR, kappa)
        t[td.F_MERGER] = 0.3586 / (2.0 * math.pi) * math.sqrt(x_2 / x_1) * ratio
        for i in range(td.N_POWERS):
            t[td.NUMERATOR_1 + i] = 39 / 16 * kappa / eta * table[_V2_NUMERATOR + i]
            t[td.DENOMINATOR_1 + i] = table[_V2_DENOMINATOR + i]
    t[td.END_HZ] = (1.0 + td.TAPER_WIDTH) * t[td.F_MERGER] / seconds

    # The slope of the whole phase vanishes at f. As in LALSuite, the slope of ψ_N ignores the hold.
    f = min(t[td.F_MERGER], end_hz * seconds)
    v = (math.pi * f) ** (1 / 3)
    fitted_slope = _fitted_slope(t, v)
    spin_slope = (-t[td.SPIN] / v + (t[td.SPIN + 1] + 2.0 * t[td.SPIN + 2] * v) * v) / (3.0 * f)
    t[td.SLOPE] = fitted_slope + spin_slope - phase_and_slope(c, f)[1]
    if third_version:
        bare_pole = _set_v3_hold(t)
        series, series_slope = _with_slope(t, td.POST_NEWTONIAN, v)
        excess = fitted_slope + v**5 * (5.0 * series + v * series_slope) / (3.0 * f)
        t[td.POLE_SECONDS] = math.inf if bare_pole < end_hz * seconds else abs(excess) * seconds / (2.0 * math.pi)

    f = reference_hz * seconds
    v = (math.pi * f) ** (1 / 3)
    psi = td.blended_phase(t, f, v, td.fitted_phase(t, f, v)) + td.spin_phase(t, v, 1.0 / v)
    t[td.CONSTANT] = psi - t[td.SLOPE] * f
    return abs(t[td.CONSTANT] + t[td.AMPLITUDE]) < math.inf


@kernel_part
def _add_spin_moments(table: Real, t: Real, eta: float, x: float, chi: float, other_chi: float, lam: float) -> None:
    """Add one body's spin-induced quadrupole and octupole to ψ_S, at 2PN, 3PN and 3.5PN.

    As in LALSuite, the quadrupole jumps to a black hole's below Λ = 0.5, and the octupole's fit is then 1.003, not 1.
    """
    log_quadrupole = _polynomial(table, _QUADRUPOLE, math.log(lam)) if lam >= 0.5 else 0.0
    octupole = math.exp(_polynomial(table, _OCTUPOLE, log_quadrupole))
    u, y, scale = (math.exp(log_quadrupole) - 1.0) * (x * chi) ** 2, 1.0 - x, 3.0 / (128.0 * eta)
    spin_orbit = 10.0 * x * (x + 308 / 3) * chi + 10.0 * y * (y - 89 / 3) * other_chi - 400.0 * math.pi
    t[td.SPIN] -= scale * 50.0 * u
    t[td.SPIN + 1] += scale * (47035 / 84 + 2935 / 6 * x - 120.0 * x * x) * u
    t[td.SPIN + 2] += scale * (spin_orbit * u - 440.0 * (octupole - 1.0) * (x * chi) ** 3)


@kernel_part
def _v3_merger(eta: float, spin: float, kappa: float) -> float:
    """Return the merger frequency of Gonzalez et al. (arXiv:2210.16366), given Σ X²χ and Σ 3ηX³Λ."""
    d2 = 1.0 - 4.0 * eta
    above = 1.0 + 0.0485 * (1.0 + 1.8 * d2) * kappa + 5.86e-6 * (1.0 + 599.99 * d2) * kappa * kappa
    below = 1.0 + 0.1 * (1.0 + 7.8 * d2) * kappa + 1.86e-4 * (1.0 + 84.76 * d2) * kappa * kappa
    return 0.22 * eta * (1.0 + 0.8 * d2) * (1.0 + 0.25 * (1.0 - 1.99 * d2) * spin) * above / below


@kernel_part
def _set_v3_enhancement(table: Real, t: Real, kappa: float, ratio: float) -> None:
    """Fill k: a logistic step of height s₁ − 1 at 2πf = s₃, less its value and slope at f = 0. `ratio` is m₁/m₂."""
    height = table[_S1] + (table[_S1 + 1] + table[_S1 + 2] * ratio) * kappa - 1.0
    steepness = table[_S2] + (table[_S2 + 1] + table[_S2 + 2] * ratio) * kappa
    centre = table[_S3] + (table[_S3 + 1] + table[_S3 + 2] * ratio) * kappa
    t[td.K_STEP], t[td.K_OFFSET], t[td.K_RATE] = height, steepness * centre, 2.0 * math.pi * steepness
    start = 1.0 / td.step_denominator(t, 0.0)
    t[td.K_CONSTANT] = 1.0 - height * start
    t[td.K_LINEAR] = -height * t[td.K_RATE] * start * (1.0 - start)


@kernel_part
def _add_v3_body(table: Real, t: Real, numerator: int, denominator: int, eta: float, x: float, lam: float) -> None:
    """Fill one body's N and D, whose ratio agrees with its 7.5PN series c, and add that series to the sum."""
    if lam == 0.0:  # D stays 1: a term of zero has no pole
        return
    g = 12.0 - 11.0 * x
    c_2 = 5.0 * (3179.0 + x * (-919.0 + x * (-2286.0 + 260.0 * x))) / (672.0 * g)
    c_3 = -math.pi
    highest = x**3 * (-158378220.0 + x * (20427120.0 - 4572288.0 * x))
    c_4 = 5.0 * (387973870.0 + x * (-43246839.0 - 174965616.0 * x) + highest) / (27433728.0 * g)
    c_5 = -math.pi * (27719.0 + x * (-22415.0 + x * (7598.0 - 10520.0 * x))) / (672.0 * g)

    a, b = (1.0 + 3.0 * eta * x**3 * lam) ** table[_EXPONENTS], x ** table[_EXPONENTS + 1]
    n_5 = table[_N5] + table[_N5 + 1] * x + table[_N5 + 2] * a + table[_N5 + 3] * b
    n_6 = table[_N6] + table[_N6 + 1] * x + table[_N6 + 2] * a + table[_N6 + 3] * b
    d_2 = table[_D2] + table[_D2 + 1] * x + table[_D2 + 2] * a + table[_D2 + 3] * b
    d_3 = (n_5 - c_5 - c_3 * d_2) / c_2
    t[denominator + 2], t[denominator + 3] = d_2, d_3

    leading = 9.0 * g * x**4 * lam / (16.0 * eta)
    fitted = (1.0, 0.0, c_2 + d_2, c_3 + d_3, c_4 + c_2 * d_2, n_5, n_6)
    series = (1.0, 0.0, c_2, c_3, c_4, c_5, 0.0)
    for i in range(td.N_POWERS):
        t[numerator + i] = leading * fitted[i]
        t[td.POST_NEWTONIAN + i] += leading * series[i]


@kernel_part
def _set_v3_hold(t: Real) -> float:
    """Start the hold at the first f ≥ 0.9 f_m with ψ_N′ ≥ 0. Return the f of a pole that it fails to hide, or inf.

    LALSuite compares neighbouring entries of the caller's grid instead; this is the limit of a fine grid.
    """
    v_merger = (math.pi * t[td.F_MERGER]) ** (1 / 3)
    start, end = 0.9 ** (1 / 3) * v_merger, (1.0 + td.TAPER_WIDTH) ** (1 / 3) * v_merger
    pole = min(_first_zero(t, td.DENOMINATOR_1, end), _first_zero(t, td.DENOMINATOR_2, end))
    stop = min(pole, end) if pole > start else end
    falling = start
    for i in range(_SCAN_POINTS):
        rising = start + (stop - start) * i / (_SCAN_POINTS - 1)
        if _fitted_slope(t, rising) >= 0.0:
            for _ in range(_BISECTIONS if i else 0):
                middle = 0.5 * (falling + rising)
                falling, rising = (falling, middle) if _fitted_slope(t, middle) >= 0.0 else (middle, rising)
            t[td.F_HOLD] = rising**3 / math.pi
            t[td.HELD_PHASE] = td.fitted_phase(t, t[td.F_HOLD], rising)
            return math.inf if pole > start else pole**3 / math.pi
        falling = rising
    return pole**3 / math.pi


@kernel_part
def _first_zero(t: Real, denominator: int, v_end: float) -> float:
    """Return a v just below the first zero of 1 + d₂v² + d₃v³; inf if there is none below `v_end`."""
    d_2, d_3 = t[denominator + 2], t[denominator + 3]
    positive, negative = 0.0, min(v_end, -2.0 * d_2 / (3.0 * d_3)) if d_2 < 0.0 < d_3 else v_end
    if _polynomial(t, denominator, negative) > 0.0:
        return math.inf
    for _ in range(_BISECTIONS):
        middle = 0.5 * (positive + negative)
        positive, negative = (middle, negative) if _polynomial(t, denominator, middle) > 0.0 else (positive, middle)
    return positive


@kernel_part
def _fitted_slope(t: Real, v: float) -> float:
    """Return dψ_N/df."""
    f = v * v * v / math.pi
    ratios = ratios_slope = 0.0
    for body in range(2):
        above, above_slope = _with_slope(t, td.NUMERATOR_1 + body * td.N_POWERS, v)
        below, below_slope = _with_slope(t, td.DENOMINATOR_1 + body * td.N_POWERS, v)
        ratios += above / below
        ratios_slope += (above_slope - above / below * below_slope) / below
    step = 1.0 / td.step_denominator(t, f)
    k = t[td.K_CONSTANT] + t[td.K_LINEAR] * f + t[td.K_STEP] * step
    k_slope = t[td.K_LINEAR] + t[td.K_STEP] * t[td.K_RATE] * step * (1.0 - step)
    return -(v**5) * (k_slope * ratios + k * (5.0 * ratios + v * ratios_slope) / (3.0 * f))


@kernel_part
def _polynomial(t: Real, first: int, x: float) -> float:
    return _with_slope(t, first, x)[0]


@kernel_part
def _with_slope(t: Real, first: int, v: float) -> tuple[float, float]:
    """Return the polynomial in v whose coefficients begin at the slot `first`, and its derivative."""
    value = slope = 0.0
    for i in range(td.N_POWERS - 1, -1, -1):
        value, slope = value * v + t[first + i], slope * v + value
    return value, slope
