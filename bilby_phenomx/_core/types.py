"""Array types. An array's name ends in the letters of its axes, which docs/architecture.md lists."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Index = NDArray[np.int64]
Columns = dict[str, NDArray[Any]]  # a table of samples: arrays of one length, by parameter name
