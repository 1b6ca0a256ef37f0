"""Elementary functions without branches or calls, because a call into libm stops a loop from vectorising.

Each polynomial is a Taylor series, economised with Chebyshev polynomials on the reduced range; highest power first.
"""

import math

import numpy as np

from bilby_phenomx._core.jit import inline_kernel, kernel_part

# (sin r − r)/r³ and (cos r − 1)/r², in r², for |r| ≤ π/2
_SINE = (
    2.731448873171023e-15,
    -7.643970670958955e-13,
    1.6058977325821917e-10,
    -2.5052107617232077e-08,
    2.755731921916537e-06,
    -0.00019841269841254982,
    0.008333333333333316,
    -0.16666666666666666,
)
_COSINE = (
    4.627685222712175e-14,
    -1.1464690720543447e-11,
    2.0876630897004176e-09,
    -2.7557317767839367e-07,
    2.4801587292450876e-05,
    -0.001388888888886073,
    0.04166666666666634,
    -0.5,
)
# (arctan r − r)/r³, in r², for |r| ≤ tan(π/8)
_ARCTANGENT = (
    0.022778026709640683,
    -0.044854732576604724,
    0.05737025341424621,
    -0.06649734889815057,
    0.07691067512757296,
    -0.09090853297323934,
    0.11111109661458775,
    -0.1428571426651742,
    0.19999999999901147,
    -0.3333333333333325,
)
# (exp r − 1)/r, for |r| ≤ (log 2)/2
_EXPONENTIAL = (
    2.5110047135431714e-08,
    2.7626368812298987e-07,
    2.75572408926159e-06,
    2.4801504318888373e-05,
    0.00019841269890071613,
    0.0013888888932511072,
    0.00833333333331959,
    0.04166666666657308,
    0.1666666666666668,
    0.5000000000000006,
    1.0,
)
# The heads have few enough bits that their multiples are exact, with or without fused multiply-add.
_PI_HEAD, _PI_TAIL = 3.141592651605606, 1.984187159361081e-09
_LOG2_HEAD, _LOG2_TAIL = 0.6931471803691238, 1.9082149292705877e-10


@inline_kernel
def sincos(x: float) -> tuple[float, float]:
    """Return sin x and cos x, to an absolute error of 4e-16 for |x| ≤ 1e7. NaN and inf give NaN."""
    half_turns = np.rint(x * (1 / math.pi))
    r = (x - half_turns * _PI_HEAD) - half_turns * _PI_TAIL
    turns = 0.5 * half_turns
    sign = 1.0 - 4.0 * (turns - np.floor(turns))
    r2 = r * r
    s, c = _SINE, _COSINE
    sine = ((((((s[0] * r2 + s[1]) * r2 + s[2]) * r2 + s[3]) * r2 + s[4]) * r2 + s[5]) * r2 + s[6]) * r2 + s[7]
    cosine = ((((((c[0] * r2 + c[1]) * r2 + c[2]) * r2 + c[3]) * r2 + c[4]) * r2 + c[5]) * r2 + c[6]) * r2 + c[7]
    r *= sign
    return r + (r * r2) * sine, sign + (sign * r2) * cosine


@kernel_part
def arctan(x: float) -> float:
    """Return arctan x, to rounding."""
    size = math.fabs(x)
    large, middle = size > 2.414213562373095, size > 0.41421356237309503
    numerator = -1.0 if large else size - 1.0 if middle else size
    denominator = size if large else size + 1.0 if middle else 1.0
    offset = math.pi / 2 if large else math.pi / 4 if middle else 0.0
    r = numerator / denominator
    r2 = r * r
    r4 = r2 * r2
    a = _ARCTANGENT
    odd = (((a[0] * r4 + a[2]) * r4 + a[4]) * r4 + a[6]) * r4 + a[8]
    even = (((a[1] * r4 + a[3]) * r4 + a[5]) * r4 + a[7]) * r4 + a[9]
    return math.copysign(offset + (r + r * r2 * (odd * r2 + even)), x)


@kernel_part
def decay(x: float) -> float:
    """Return exp(−x) for x ≥ −700, to rounding; zero where that would be subnormal."""
    halvings = np.rint(x * (1 / _LOG2_HEAD))
    r = (halvings * _LOG2_HEAD - x) + halvings * _LOG2_TAIL
    r2 = r * r
    e = _EXPONENTIAL
    even = ((((e[0] * r2 + e[2]) * r2 + e[4]) * r2 + e[6]) * r2 + e[8]) * r2 + e[10]
    odd = (((e[1] * r2 + e[3]) * r2 + e[5]) * r2 + e[7]) * r2 + e[9]
    # Adding 2⁵² leaves the biased exponent in the lowest bits, and the shift moves it into place.
    exponent = np.float64((2.0**52 + 1023) - halvings).view(np.int64)
    value = (1.0 + r * (even + r * odd)) * np.int64(exponent << 52).view(np.float64)
    return 0.0 if x > 708.0 else value
