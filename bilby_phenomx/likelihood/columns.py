"""Tables of samples, as dictionaries of arrays of one length."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from bilby_phenomx._core.processes import can_fork, map_forked
from bilby_phenomx._core.types import Columns

_T = TypeVar("_T")

_ROWS_PER_PROCESS = 64  # at a time: about 0.1 s of LALSuite's calls, which is longer than forking takes


def as_columns(samples: Mapping[str, Any]) -> Columns:
    """The numeric entries of a row, a dictionary of arrays or a data frame, as arrays of one length."""
    arrays = {key: np.atleast_1d(np.asarray(value)) for key, value in samples.items()}
    arrays = {key: value for key, value in arrays.items() if value.dtype.kind in "fiu" and value.ndim == 1}
    size = max((len(value) for value in arrays.values() if len(value) != 1), default=1)
    return {key: np.array(np.broadcast_to(value, size), dtype=float) for key, value in arrays.items()}


def length(samples: Columns) -> int:
    return len(next(iter(samples.values())))


def take(samples: Columns, which: Any) -> Columns:
    return {key: value[which] for key, value in samples.items()}


def row(samples: Columns, index: int) -> dict[str, Any]:
    return {key: value[index].item() for key, value in samples.items()}


def join(parts: list[Columns]) -> Columns:
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def in_chunks(
    function: Callable[[slice], _T], size: int, chunk: int, workers: int = 1, holds_lock: bool = False
) -> list[_T]:
    """Apply a function to consecutive slices, side by side.

    Kernels release Python's lock, and so run in threads. A function that `holds_lock` runs in processes.
    """
    forking = holds_lock and workers > 1 and size >= 2 * _ROWS_PER_PROCESS and can_fork()
    chunk = min(chunk, _ROWS_PER_PROCESS) if forking else chunk
    slices = [slice(start, start + chunk) for start in range(0, max(size, 1), chunk)]
    if forking:
        return map_forked(function, slices, min(workers, len(slices)))
    if workers <= 1 or len(slices) == 1:
        return [function(part) for part in slices]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(function, slices))
