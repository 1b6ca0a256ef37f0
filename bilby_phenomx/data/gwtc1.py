"""GW150914's noise curves and calibration envelopes, as the LIGO and Virgo Collaborations published them in GWTC-1."""

import tarfile
import tempfile
import zlib
from collections.abc import Collection
from pathlib import Path, PurePosixPath

import numpy as np

from bilby_phenomx.data.download import Session
from bilby_phenomx.data.psd import read_noise_curve
from bilby_phenomx.data.text import read_text
from bilby_phenomx.errors import InputError

PSD_URL = "https://dcc.ligo.org/public/0158/P1900011/001/GWTC1_GW150914_PSDs.dat"
ENVELOPE_URL = "https://dcc.ligo.org/public/0158/P1900040/001/GWTC1_GW150914_CalEnv.tar.gz"

PSDS = {"H1": "GWTC1_GW150914_PSDs_H1.dat", "L1": "GWTC1_GW150914_PSDs_L1.dat"}  # the published file's columns
ENVELOPES = ("GWTC1_GW150914_H_CalEnv.txt", "GWTC1_GW150914_L_CalEnv.txt")
NAMES = (*PSDS.values(), *ENVELOPES)


def published_files(names: Collection[str], data_dir: Path | None) -> dict[str, bytes]:
    """Return the contents of some of `NAMES`, from anywhere under `data_dir`, or else from the LIGO DCC."""
    contents: dict[str, bytes] = {}
    with tempfile.TemporaryDirectory() as scratch:
        for url, group, unpack in ((PSD_URL, PSDS.values(), _split_psds), (ENVELOPE_URL, ENVELOPES, _unpack)):
            if not (wanted := [name for name in group if name in names]):
                continue
            published = url.rpartition("/")[2]
            if data_dir is None:
                unpacked = unpack(Session().download(url, Path(scratch, published)), url)
            elif path := _find(data_dir, published):
                unpacked = unpack(path, str(path))
            else:
                found = {name: _find(data_dir, name) for name in wanted}
                unpacked = {name: read_text(path, numeric=True).encode() for name, path in found.items() if path}
            if missing := [name for name in wanted if name not in unpacked]:
                raise InputError(
                    f"--data-dir {data_dir} holds neither {published} nor {' and '.join(missing)}. "
                    f"Download {url} into it, or leave --data-dir out."
                )
            contents |= {name: unpacked[name] for name in wanted}
    return contents


def _find(folder: Path, name: str) -> Path | None:
    return min((path for path in folder.rglob(name) if path.is_file()), key=lambda p: (len(p.parts), p), default=None)


def _split_psds(path: Path, origin: str) -> dict[str, bytes]:
    """Split the published table into one file for each detector, as bilby_pipe needs."""
    refusal = f"{origin} is not GWTC-1's table of frequency, H1 and L1. Download {PSD_URL} again, and use --data-dir."
    contents = {}
    for detector, name in PSDS.items():
        try:
            curve = read_noise_curve(path, detector)
        except InputError as error:
            raise InputError(f"{refusal} {error}") from error
        if curve.owner != detector or not np.all((curve.psd_f > 0) & (curve.psd_f < np.inf)):
            raise InputError(refusal)
        rows = zip(curve.frequencies_f.tolist(), curve.psd_f.tolist(), strict=True)
        contents[name] = "".join(f"{frequency!r} {psd!r}\n" for frequency, psd in rows).encode()
    return contents


def _unpack(path: Path, origin: str) -> dict[str, bytes]:
    """Members are read by their base names, so that no path in the archive is ever written to."""
    remedy = f"Download {ENVELOPE_URL} again, and use --data-dir."
    contents = {}
    try:
        with tarfile.open(path) as archive:
            for member in archive:
                name = PurePosixPath(member.name).name
                if name in ENVELOPES and member.isfile() and (stream := archive.extractfile(member)):
                    contents[name] = stream.read()
    except (tarfile.TarError, OSError, EOFError, zlib.error) as error:
        raise InputError(f"{origin} is not a whole tar archive. {remedy}") from error
    if missing := [name for name in ENVELOPES if name not in contents]:
        raise InputError(f"{origin} does not hold {missing[0]}. {remedy}")
    return contents
