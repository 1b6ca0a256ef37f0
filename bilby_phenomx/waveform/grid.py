"""Sort an array of frequencies and tabulate its powers, with a cache, since callers reuse a few grids many times."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bilby_phenomx._core.types import Real
from bilby_phenomx.errors import InputError
from bilby_phenomx.waveform.tides import tidal_powers

_MAXIMUM_GRIDS = 16  # an analysis uses a few: the full grid, and bin edges
_MAXIMUM_BYTES = 256 * 2**20  # at 48 bytes a frequency, five grids of 512 s at 4096 Hz


class PreparedGrid(NamedTuple):
    """The powers of the sorted frequencies, and the permutation that restores the caller's order."""

    content: bytes  # of the caller's array, to notice a change in place
    n_zeros: int  # the leading entries at 0 Hz, which have no column in `powers`
    powers: Real  # shape (5, n_freq − n_zeros)
    ranks: NDArray[np.intp] | None  # where each of the caller's entries went; None if they were in order

    @property
    def n_bytes(self) -> int:
        return len(self.content) + self.powers.nbytes + (0 if self.ranks is None else self.ranks.nbytes)


_grids: tuple[PreparedGrid, ...] = ()  # newest first; replaced and never changed, so that threads can share it


def prepared_grid(frequencies_hz: ArrayLike, name: str) -> PreparedGrid:
    """Return the grid of a one-dimensional array of frequencies ≥ 0. Errors call the array `name`."""
    hz = np.asarray(frequencies_hz, float, order="C")
    if hz.ndim != 1:
        raise InputError(f"{name} has the shape {hz.shape}. Pass a one-dimensional array of frequencies in Hz.")
    n_bytes = hz.nbytes
    for grid in _grids:
        # `startswith` compares without the copy that == would need.
        if len(grid.content) == n_bytes and grid.content.startswith(hz.data):
            return grid
    grid = _new_grid(hz, name)
    _remember(grid)
    return grid


def _new_grid(hz: Real, name: str) -> PreparedGrid:
    valid = (hz >= 0) & (hz < np.inf)
    if not valid.all():
        i = np.argmin(valid)
        raise InputError(f"{name}[{i}] is {hz[i]}. Pass frequencies in Hz that are finite and not negative.")
    ascending, ranks = hz, None
    if np.any(hz[1:] < hz[:-1]):
        order = np.argsort(hz)
        ascending, ranks = hz[order], np.argsort(order)
    n_zeros = int(np.count_nonzero(hz == 0))
    return PreparedGrid(hz.tobytes(), n_zeros, tidal_powers(ascending[n_zeros:]), ranks)


def _remember(grid: PreparedGrid) -> None:
    global _grids
    if grid.n_bytes <= _MAXIMUM_BYTES:
        kept = (grid, *_grids)[:_MAXIMUM_GRIDS]
        while sum(each.n_bytes for each in kept) > _MAXIMUM_BYTES:
            kept = kept[:-1]
        _grids = kept
