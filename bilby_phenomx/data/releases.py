"""Noise curves and calibration envelopes in a posterior release: PESummary's HDF5 file, as GWTC-2 and later have.

The file has a group for each analysis, such as C01:IMRPhenomXPHM, and under it a table for each detector.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import h5py
import numpy as np

from bilby_phenomx._core.messages import as_input_error
from bilby_phenomx._core.types import Real
from bilby_phenomx.data.limits import FilePath
from bilby_phenomx.errors import InputError

PSDS = "psds"


def release_detectors(path: FilePath) -> list[str]:
    """The detectors that have a noise curve in any analysis."""
    with _opened(path) as release:
        return sorted({detector for _, detector, _ in _tables(release, PSDS)})


def read_release_table(path: FilePath, groups: Sequence[str], detector: str | None) -> tuple[Real, str]:
    """Return the detector's table from the first of `groups` that has one, and its place in the file.

    Analyses whose tables differ are refused, since only the user knows which is meant.
    """
    with _opened(path) as release:
        for group in groups:
            found = {place: table for place, owner, table in _tables(release, group) if detector in (None, owner)}
            if not found:
                continue
            (place, table), *others = found.items()
            values_rc = np.array(table, float)
            if not all(np.array_equal(values_rc, other, equal_nan=True) for _, other in others):
                script = f"import h5py, numpy; numpy.savetxt('table.txt', h5py.File({str(path)!r})[{place!r}])"
                raise InputError(
                    f"{path} holds different tables in {', '.join(found)}. Save the one that you want, and give that "
                    f"file. In Python: {script}"
                )
            return values_rc, place
        held = sorted({owner for group in groups for _, owner, _ in _tables(release, group)})
    raise InputError(
        f"{path} is HDF5, but no analysis in it has {groups[-1]}/{detector or 'DETECTOR'} as a PESummary release does"
        f"{' (only for ' + ', '.join(held) + ')' if held else ''}. Give another file, or a table of text."
    )


def _tables(release: h5py.File, group: str) -> Iterator[tuple[str, str, h5py.Dataset]]:
    """The place, the detector and the data of each table. PESummary leaves a placeholder where it has none."""
    for label in release:
        if isinstance(release.get(label), h5py.Group) and isinstance(own := release[label].get(group), h5py.Group):
            for detector, table in own.items():
                if isinstance(table, h5py.Dataset) and table.ndim == 2 and table.size:
                    yield f"{label}/{group}/{detector}", detector, table


@contextmanager
def _opened(path: FilePath) -> Iterator[h5py.File]:
    remedy = "It may be cut short or gzipped: download it again, or unpack it."
    with as_input_error(f"Cannot read {path}", remedy), h5py.File(path) as release:
        yield release
