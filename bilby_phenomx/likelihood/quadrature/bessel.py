"""Modified Bessel functions for compiled code, to a relative error of 1e-7."""

import math

import numpy as np

from bilby_phenomx._core.jit import kernel

_SWITCH = 8.0  # where the power series and the asymptotic one are about equally accurate
_SERIES = np.array([[1 / (math.factorial(n) * math.factorial(n + v)) for v in (0, 1)] for n in range(15, -1, -1)])
_ASYMPTOTIC = np.array(
    [
        [math.prod(((2 * i - 1) ** 2 - 4 * v * v) / (8 * i) for i in range(1, n + 1)) for v in (0, 1)]
        for n in range(9, -1, -1)
    ],
    dtype=float,
)


@kernel
def bessel_i(x: float) -> tuple[float, float, float]:
    """(a, b, e) such that I₀(x) = a exp(e) and I₁(x) = b exp(e), for x ≥ 0."""
    i0 = i1 = 0.0
    if x < _SWITCH:
        quarter_square = 0.25 * x * x
        for n in range(len(_SERIES)):
            i0, i1 = i0 * quarter_square + _SERIES[n, 0], i1 * quarter_square + _SERIES[n, 1]
        return i0, 0.5 * x * i1, 0.0
    inverse = 1 / x
    for n in range(len(_ASYMPTOTIC)):
        i0, i1 = i0 * inverse + _ASYMPTOTIC[n, 0], i1 * inverse + _ASYMPTOTIC[n, 1]
    scale = math.sqrt(inverse / (2 * math.pi))
    return i0 * scale, i1 * scale, x
