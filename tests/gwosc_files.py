"""Write strain as GWOSC publishes it, without the package's own writer."""

import gzip
from pathlib import Path

import h5py
import numpy as np


def write_gwosc(folder, detector, start, rate, strain, suffix="hdf5", release="R1", tag=None) -> Path:
    """`suffix` is hdf5, gwf, txt, or one of them with .gz. `tag` is the whole middle of the file's name."""
    duration = len(strain) // rate
    tag = tag or f"GWOSC_{rate // 1024}KHZ_{release}"
    path = Path(folder, f"{detector[0]}-{detector}_{tag}-{start}-{duration}.{suffix.removesuffix('.gz')}")
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".hdf5":
        with h5py.File(path, "w") as file:
            file["meta/Detector"], file["meta/GPSstart"], file["meta/Duration"] = detector, start, duration
            file["strain/Strain"] = strain
            file["strain/Strain"].attrs.update(Xstart=start, Xspacing=1 / rate, Xunits="second", Yunits="")
    elif path.suffix == ".gwf":
        from gwpy.timeseries import TimeSeries

        name = f"{detector}:{tag.replace('_', '-', 1)}_STRAIN"
        TimeSeries(strain, t0=start, sample_rate=rate, name=name, channel=name).write(str(path))
    else:
        header = (
            f"Gravitational wave strain for GW000000_R1 for {detector} (see http://losc.ligo.org)\n"
            f"This file has {rate} samples per second\nstarting GPS {start} duration {duration}"
        )
        np.savetxt(path, strain, fmt="%.16e", header=header)
    if suffix.endswith(".gz"):
        packed = Path(f"{path}.gz")
        packed.write_bytes(gzip.compress(path.read_bytes(), 1))
        path.unlink()
        return packed
    return path


def write_frame(path, start, rate, channels) -> Path:
    """A frame file as the LVK's own are, with the samples of `channels` by their names."""
    from gwpy.timeseries import TimeSeries, TimeSeriesDict

    series = {n: TimeSeries(values, t0=start, sample_rate=rate, name=n, channel=n) for n, values in channels.items()}
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    TimeSeriesDict(series).write(str(path))
    return Path(path)


def read_gwosc(path) -> tuple[int, np.ndarray]:
    """The GPS start and the samples of an HDF5 file."""
    with h5py.File(path) as file:
        return int(file["meta/GPSstart"][()]), file["strain/Strain"][()]
