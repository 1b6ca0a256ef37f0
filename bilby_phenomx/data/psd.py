"""Read a noise curve. bilby's reader turns whatever it cannot parse into NaN, and takes an ASD for a PSD."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bilby_phenomx._core.findings import warn
from bilby_phenomx._core.types import Real
from bilby_phenomx.data.detectors import detectors_named, mentions
from bilby_phenomx.data.kinds import file_kind
from bilby_phenomx.data.limits import FilePath
from bilby_phenomx.data.releases import PSDS, read_release_table, release_detectors
from bilby_phenomx.data.tables import Table, read_table
from bilby_phenomx.errors import InputError

# Detectors' PSDs lie near 1e-46 /Hz and their ASDs near 1e-23 /√Hz, so the values tell which a file holds.
_LARGEST_PSD, _LARGEST_ASD = 1e-32, 1e-16
_FREQUENCY = r"(?i)^\W*(f|freq[a-z]*|hz)(\b|_)"


@dataclass(frozen=True)
class NoiseCurve:
    frequencies_f: Real  # Hz, ascending
    psd_f: Real  # 1/Hz; zeros, negative values and NaNs are kept, since the band may avoid them
    notes: list[str]  # each says how the file was taken, if not as two columns of frequency and PSD
    owner: str | None  # the detector that the column or the file is named after


def read_psd(path: FilePath, detector: str | None = None) -> tuple[Real, Real]:
    """Return the frequencies (Hz) and the PSD (1/Hz) of `read_noise_curve`, and report its notes as warnings."""
    curve = read_noise_curve(path, detector)
    for note in curve.notes:
        warn(note)
    return curve.frequencies_f, curve.psd_f


def read_noise_curve(path: FilePath, detector: str | None = None) -> NoiseCurve:
    """Read a PSD or an ASD. From a file with a named column for each detector, take that of `detector`."""
    notes = []
    if file_kind(path) == "hdf5":
        values_rc, place = read_release_table(path, [PSDS], detector)
        table = Table(["f", place.rpartition("/")[2]] if values_rc.shape[1] == 2 else [], values_rc, [], [])
        notes.append(f"{path} is a posterior release. Its {place} is used.")
    else:
        table = read_table(path, finite=False, header=_FREQUENCY)
    rows, width = table.values_rc.shape
    if rows < 2 or width < 2:
        raise InputError(f"{path} has {rows} rows of {width} numbers. Give two columns: the frequency and the PSD.")
    frequency_column = _frequency_column(table)
    column = _density_column(table, frequency_column, detector, path)
    frequencies_f, values_f = table.values_rc[:, [frequency_column, column]].T
    for row in np.flatnonzero(~((frequencies_f >= 0) & (frequencies_f < np.inf)))[:1]:
        raise InputError(f"Row {row + 1} of the numbers in {path} has the frequency {frequencies_f[row]}. Correct it.")

    name = table.names[column] if table.names else ""
    if width > 2:
        notes.append(f"{path} has several curves. Its column {name} is used for {detector}.")
    called = {word.lower() for word in re.findall(r"(?i)(?<![a-z])[ap]sd", f"{name} {Path(path).name}")}
    if _is_asd(frequencies_f, values_f, path):
        values_f = values_f * np.abs(values_f)  # a negative row stays one
        notes.append(f"{path} holds an amplitude spectral density (ASD), which has been squared.")
    elif called == {"asd"}:
        notes.append(f"{path} is called an ASD, but its values are those of a PSD, and are taken as such.")
    owners = detectors_named(name) or detectors_named(Path(path).name.replace("_v1", ""))
    order_f = np.argsort(frequencies_f, kind="stable")
    return NoiseCurve(frequencies_f[order_f], values_f[order_f], notes, owners[0] if len(owners) == 1 else None)


def detectors_in(path: FilePath) -> list[str]:
    """The detectors whose curves a file holds, going by its content or else by its name. Empty if neither tells."""
    if file_kind(path) == "hdf5":
        return release_detectors(path)
    names = read_table(path, finite=False, header=_FREQUENCY).names
    columns = names if any(re.match(_FREQUENCY, name) for name in names) or len(names) > 2 else names[1:]
    return detectors_named(" ".join(columns)) or detectors_named(Path(path).name)


def _frequency_column(table: Table) -> int:
    """The column whose values mostly exceed 1, as no PSD or ASD does. Among several, the one named as a frequency."""
    large = np.flatnonzero(np.mean(table.values_rc > 1, axis=0) > 0.5)
    named = [column for column in large if table.names and re.match(_FREQUENCY, table.names[column])]
    return int(next(iter([*named, *large]), 0))


def _density_column(table: Table, frequency_column: int, detector: str | None, path: FilePath) -> int:
    """The column of the detector's PSD, or else of its ASD. Any doubt is refused."""
    columns = [column for column in range(table.values_rc.shape[1]) if column != frequency_column]
    named = [owner for column in columns if table.names for owner in detectors_named(table.names[column])]
    if detector and named and detector not in named and any(mentions(line, detector) for line in table.heading):
        raise InputError(f"The column of {detector} in {path} holds no numbers. Give another file for {detector}.")
    if len(columns) == 1:
        return columns[0]
    if not table.names:
        raise InputError(
            f"{path} has {len(columns) + 1} columns and no header to tell them apart. Put a line such as "
            "`# frequency H1 L1` above them, or keep only the frequency and the PSD."
        )
    if any(detectors_named(table.names[column]) for column in columns):
        columns = [column for column in columns if detector and mentions(table.names[column], detector)]
    for kind in ("psd", "asd") if len(columns) > 1 else ():
        if of_kind := [column for column in columns if kind in table.names[column].lower()]:
            columns = of_kind
            break
    if len(columns) != 1:
        raise InputError(
            f"{path} has the columns {', '.join(table.names)}, and {len(columns) or 'none'} of them could be the curve "
            f"of {detector or 'this detector'}. Name one after it, or keep only the frequency and the PSD."
        )
    return columns[0]


def _is_asd(frequencies_f: Real, values_f: Real, path: FilePath) -> bool:
    usable_f = (values_f > 0) & (values_f < _LARGEST_ASD)  # larger values mark frequencies to be left out
    if not usable_f.any():
        raise InputError(
            f"The values in {path}, such as {values_f[len(values_f) // 2]:g}, are neither a PSD (about 1e-46 /Hz) nor "
            "an ASD (about 1e-23 /√Hz). Undo any scaling or logarithm."
        )
    central_f = usable_f & (frequencies_f >= 20) & (frequencies_f <= 1000)
    return bool(np.median(values_f[central_f if central_f.any() else usable_f]) > _LARGEST_PSD)
