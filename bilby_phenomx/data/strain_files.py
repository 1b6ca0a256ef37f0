"""One file of strain: what it holds, judged by its content, and its samples."""

import gzip
import math
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bilby_phenomx._core.messages import as_input_error
from bilby_phenomx._core.types import Real
from bilby_phenomx.data import text_strain
from bilby_phenomx.data.kinds import file_kind
from bilby_phenomx.data.limits import LARGEST_STRAIN_FILE, FilePath, check_size
from bilby_phenomx.data.text import open_bytes
from bilby_phenomx.errors import InputError

GWOSC_CHANNEL = re.compile(r"([A-Z]\d:)?(GW|L)OSC-.*STRAIN")
BINARY_SUFFIX = re.compile(r"(?i).*\.(hdf5?|h5|gwf)(\.gz)?")
GW170817_GLITCH = 1187008881.4  # GPS; in L1, and subtracted only in GWOSC's files with CLN in their names
_NAME = re.compile(r"[A-Z]-(?P<detector>[A-Z]\d)[_A-Z]")  # H-H1_GWOSC, V-V1Online
_STRAIN_CHANNEL = re.compile(r"(?i).*(strain|hrec_hoft).*(?<!_glitch)")  # X_glitch is the model that was subtracted
# The LVK names such a channel after the document that describes the subtraction, or in O4 after BayesWave.
_DEGLITCHED_CHANNEL = re.compile(r".*_((T1700406|P1800169)_v|BAYESWAVE_S)\d+")
_GWOSC_DATASET = "strain/Strain"


@dataclass(frozen=True)
class StrainFile:
    path: str
    format: str  # gwpy's hdf5.gwosc, hdf5, gwf or txt (two columns), or txt.gwosc (one)
    detector: str | None  # None if neither the content nor the name tells
    start: float  # GPS
    end: float
    channel: str = ""  # or the HDF5 dataset
    gzipped: bool = False

    @property
    def deglitched(self) -> bool:
        """Whether the LVK has subtracted a glitch from this strain, or from its release."""
        cleaned = "_CLN_" in Path(self.path).name and self.start < GW170817_GLITCH < self.end
        return cleaned or bool(_DEGLITCHED_CHANNEL.fullmatch(self.channel))


class NoTimeSeries(InputError):
    """A sound HDF5 file holds something other than strain."""


def inspect_strain_file(path: FilePath, channel: str | None = None, preferred: Collection[str] = ()) -> StrainFile:
    """Read only what describes the file.

    `channel` chooses among several, as in H1:DCS-CALIB_STRAIN_C02. Any of `preferred` comes first, if the file has it.
    """
    path = os.fspath(path)
    kind: str = file_kind(path)

    def choose(names: list[str]) -> str:
        return next((name for name in preferred if name in names), None) or _choose_channel(names, channel, path)

    with _reading(path):
        check_size(path, LARGEST_STRAIN_FILE)
        with open_bytes(path) as stream:
            gzipped = isinstance(stream, gzip.GzipFile)
        if kind == "text":
            layout = _text_layout(path)
            kind = "txt" if layout.timed else "txt.gwosc"
            detector, start, end, name = layout.detector, layout.start, layout.end, ""
        else:
            with _unpacked(path, gzipped) as plain:
                kind, detector, start, end, name = (_inspect_hdf5 if kind == "hdf5" else _inspect_frames)(plain, choose)
            if not name:
                raise NoTimeSeries(f"{path} is HDF5, but it is empty or holds no time series. Give a file of strain.")
    if detector is None and (named := _NAME.match(Path(path).name)):
        detector = named["detector"]
    return StrainFile(path, kind, detector, start, end, name, gzipped)


def read_samples(file: StrainFile, start: float, end: float) -> tuple[float, float, Real]:
    """Return the first sample's GPS time, the rate (Hz), and the file's samples from `start` to `end` or further."""
    start, end = max(start - 1, file.start), min(end + 1, file.end)
    start = file.start + math.floor(start - file.start)
    with _reading(file.path):
        if file.format.startswith("txt"):
            return text_strain.read_samples(file.path, start, end)
        with _unpacked(file.path, file.gzipped) as plain:
            if file.format == "gwf":
                from gwpy.timeseries import TimeSeries

                end = min(file.start + math.ceil(end - file.start), file.end)
                series = TimeSeries.read(plain, file.channel, start=start, end=end, format="gwf")
                return series.t0.value, series.sample_rate.value, series.value.astype(float)
            with h5py.File(plain) as content:
                dataset = content[file.channel]
                rate = _timing(dataset)[1]
                first, last = round((start - file.start) * rate), math.ceil((end - file.start) * rate)
                return file.start + first / rate, rate, dataset[first:last].astype(float)


def failed_flags(file: StrainFile, start: float, end: float) -> list[str]:
    """The quality and injection flags for compact binaries that fail between the GPS times, in GWOSC's HDF5 files."""
    failed: list[str] = []
    if file.format != "hdf5.gwosc":
        return failed
    seconds = slice(max(math.floor(start - file.start), 0), max(math.ceil(end - file.start), 0))
    with _reading(file.path), _unpacked(file.path, file.gzipped) as plain, h5py.File(plain) as content:
        for prefix in ("quality/simple/DQ", "quality/injections/Inj"):
            if f"{prefix}mask" in content and f"{prefix}Shortnames" in content:
                passed = np.bitwise_and.reduce(content[f"{prefix}mask"][seconds].astype(np.int64))
                names = enumerate(content[f"{prefix}Shortnames"].asstr()[()])
                failed += [name for bit, name in names if "CBC" in name and not passed >> bit & 1]
    return failed


def _text_layout(path: str) -> text_strain.TextLayout:
    try:
        return text_strain.read_layout(path)
    except InputError as error:
        if not BINARY_SUFFIX.fullmatch(path):
            raise
        with open_bytes(path) as stream:
            start = repr(stream.read(60))[1:]
        raise InputError(
            f"{path} is neither HDF5 nor a frame file, but starts with {start}. That may be a server's error message: "
            "download it again."
        ) from error


def _inspect_hdf5(plain: str, choose: Callable[[list[str]], str]) -> tuple[str, str | None, float, float, str]:
    with h5py.File(plain) as content:
        if _GWOSC_DATASET in content:
            kind, name = "hdf5.gwosc", _GWOSC_DATASET
            detector = content["meta/Detector"].asstr()[()] if "meta/Detector" in content else None
        else:
            names: list[str] = []
            content.visititems(lambda name, item: names.append(name) if "dx" in item.attrs else None)
            if not (names := [name for name in names if content[name].attrs.get("xunit") != "Hz"]):  # a spectrum
                return "hdf5", None, 0, 0, ""
            kind, name = "hdf5", names[0] if len(names) == 1 else choose(names)
            detector = _owner(name)
        start, rate = _timing(content[name])
        return kind, detector, start, start + len(content[name]) / rate, name


def _timing(dataset: Any) -> tuple[float, float]:
    start, step = ("Xstart", "Xspacing") if "Xstart" in dataset.attrs else ("x0", "dx")
    return float(dataset.attrs[start]), 1 / float(dataset.attrs[step])


def _inspect_frames(plain: str, choose: Callable[[list[str]], str]) -> tuple[str, str | None, float, float, str]:
    from gwpy.io import gwf

    # The frame library crashes the process on a cut file. A whole one ends in a record that starts with its length.
    with open(plain, "rb") as stream:
        stream.seek(-64, os.SEEK_END)
        tail = stream.read()
    if not any(tail[-n:][:8] in (n.to_bytes(8, "little"), n.to_bytes(8, "big")) for n in range(30, 65)):
        raise EOFError("its last record is missing")
    name = choose(gwf.get_channel_names(plain))
    segments = gwf.data_segments([plain], name, warn=False)
    return "gwf", _owner(name), float(segments[0][0]), float(segments[-1][1]), name


def _choose_channel(names: list[str], wanted: str | None, path: str) -> str:
    """The channel `wanted`. If that is a placeholder such as H1:LOCAL, or a GWOSC name, the only strain channel.

    Among several, the one from which a glitch was subtracted is then taken.
    """
    if wanted in names:
        return wanted
    strains = [name for name in names if _STRAIN_CHANNEL.fullmatch(name)]
    detector, _, kind = (wanted or "").rpartition(":")
    strains = [name for name in strains if _owner(name) == detector] or strains
    exact = kind and not kind.isalnum() and not GWOSC_CHANNEL.fullmatch(kind)
    if not exact:
        strains = [name for name in strains if _DEGLITCHED_CHANNEL.fullmatch(name)] or strains
    if len(strains) == 1 and (not exact or strains[0].endswith(f":{kind}")):
        return strains[0]
    held = ", ".join((strains or names)[:8]) or "no time series"
    raise InputError(
        f"{path} has no channel {wanted}. It holds {held}. Name one in channel-dict."
        if wanted
        else f"{path} holds {held}, and not one strain channel. Name one in channel-dict."
    )


def _owner(channel: str) -> str | None:
    return match[1] if (match := re.match(r"([A-Z]\d):", channel)) else None


@contextmanager
def _unpacked(path: str, gzipped: bool) -> Iterator[str]:
    if not gzipped:
        yield path
        return
    with gzip.open(path) as packed, tempfile.NamedTemporaryFile() as plain:
        shutil.copyfileobj(packed, plain)
        plain.flush()
        yield plain.name


def _reading(path: str) -> AbstractContextManager[None]:
    return as_input_error(f"Cannot read the strain in {path}", "It may be cut short or damaged: fetch it again.")
