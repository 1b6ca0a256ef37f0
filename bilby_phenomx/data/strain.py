"""A stretch of one detector's strain, from one file or several."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import h5py
import numpy as np

from bilby_phenomx._core.files import replacing
from bilby_phenomx._core.types import Real
from bilby_phenomx.data.limits import HIGHEST_RATE, MOST_SAMPLES, FilePath
from bilby_phenomx.data.strain_files import StrainFile, read_samples
from bilby_phenomx.errors import InputError

_SLACK = 1e-5  # s; GPS times are rounded to 2e-7 s


@dataclass(frozen=True)
class Strain:
    detector: str
    start: float  # GPS time of the first sample
    rate: float  # Hz
    values_t: Real

    @property
    def duration(self) -> float:
        return len(self.values_t) / self.rate

    @property
    def end(self) -> float:
        return self.start + self.duration

    def crop(self, start: float, end: float) -> "Strain":
        """The part between two GPS times, each rounded down to a sample as in gwpy."""
        first, last = (max(math.floor((time - self.start) * self.rate), 0) for time in (start, end))
        return Strain(self.detector, self.start + first / self.rate, self.rate, self.values_t[first:last])


def covered_spans(files: Iterable[StrainFile]) -> list[tuple[float, float]]:
    """The unbroken stretches of time that the files cover together, in order."""
    spans: list[tuple[float, float]] = []
    for file in sorted(files, key=lambda file: file.start):
        if spans and file.start <= spans[-1][1] + _SLACK:
            spans[-1] = spans[-1][0], max(spans[-1][1], file.end)
        else:
            spans.append((file.start, file.end))
    return spans


def describe_spans(spans: Sequence[tuple[float, float]]) -> str:
    return ", ".join(f"{start:.13g} to {end:.13g}" for start, end in spans[:6]) + (" and more" if spans[6:] else "")


def check_owner(files: Iterable[StrainFile], detector: str) -> None:
    for file in files:
        if file.detector not in (None, detector):
            raise InputError(
                f"{file.path} is given for {detector}, but it holds {file.detector}'s strain. Correct data-dict."
            )


def read_strain(files: Sequence[StrainFile], detector: str, start: float, end: float) -> Strain:
    """Join the files, which may come in any order and may overlap, from GPS time `start` to `end`."""
    check_owner(files, detector)
    spans = covered_spans(files)
    if not any(first - _SLACK <= start and end <= last + _SLACK for first, last in spans):
        raise InputError(
            f"The strain of {detector} is needed from GPS {start:.3f} to {end:.3f}, but its files cover "
            f"{describe_spans(spans)}. They must cover that time (without psd-dict, the PSD needs psd-length segments "
            "before the signal)."
        )
    needed = sorted((f for f in files if f.end > start and f.start < end), key=lambda file: file.start)
    joined = _read(needed[0], detector, start, end)
    for file in needed[1:]:
        joined = _join(joined, _read(file, detector, start, end), f"{file.path} and {needed[0].path}")
    return joined.crop(start, end)


def write_strain(strain: Strain, path: FilePath) -> None:
    """Write GWOSC's layout of HDF5. The same strain gives the same bytes."""
    with replacing(path) as draft, h5py.File(draft, "w") as content:
        dataset = content.create_dataset("strain/Strain", data=strain.values_t, track_times=False)
        dataset.attrs.update(Xstart=strain.start, Xspacing=1 / strain.rate, Xunits="second", Yunits="")
        dataset.attrs["Npoints"] = len(strain.values_t)
        for name, value in (("Detector", strain.detector), ("GPSstart", strain.start), ("Duration", strain.duration)):
            content.create_dataset(f"meta/{name}", data=value, track_times=False)


def _read(file: StrainFile, detector: str, start: float, end: float) -> Strain:
    if end - start > MOST_SAMPLES / 16384:
        raise InputError(
            f"{end - start:g} s of {detector}'s strain are asked for, and the limit is {MOST_SAMPLES // 16384} s. "
            "Lower psd-maximum-duration."
        )
    strain = Strain(detector, *read_samples(file, start, end))
    if strain.rate > HIGHEST_RATE:
        raise InputError(
            f"{file.path} is sampled at {strain.rate:g} Hz, above the limit of {HIGHEST_RATE}. Resample it."
        )
    return strain


def _join(early: Strain, late: Strain, paths: str) -> Strain:
    """Append `late` to `early`. Their samples must fall on one grid, and agree where they overlap."""
    if early.rate != late.rate:
        raise InputError(f"{paths} are sampled at {late.rate:g} and {early.rate:g} Hz. Give files of one rate.")
    offset = (late.start - early.start) * early.rate
    first = round(offset)
    if abs(offset - first) > 0.05 or first > len(early.values_t):
        raise InputError(f"The samples of {paths} do not meet at GPS {late.start:.6f}. Give files of one release.")
    shared_t = early.values_t[first : first + len(late.values_t)]
    if not np.allclose(shared_t, late.values_t[: len(shared_t)], rtol=1e-6, atol=0, equal_nan=True):
        raise InputError(f"{paths} overlap after GPS {late.start:.3f}, and differ there. Give files of one release.")
    values_t = np.concatenate([early.values_t, late.values_t[len(shared_t) :]])
    return Strain(early.detector, early.start, early.rate, values_t)
