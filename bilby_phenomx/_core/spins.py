"""The one test of whether a spin is aligned."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def is_aligned(a: ArrayLike, tilt: ArrayLike) -> NDArray[np.bool_]:
    """Whether spins of size `a` have no in-plane part. bilby converts chi_i to a tilt of exactly 0 or π."""
    return np.equal(a, 0) | np.equal(tilt, 0) | np.equal(tilt, np.pi)
