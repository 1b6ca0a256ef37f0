"""List the inputs that `run` reads rightly, and that bilby_pipe would misread or fail on.

Where it can, each test reads the file as bilby_pipe does, and compares.
"""

import os
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import h5py
import numpy as np
from bilby.core.prior import PriorDict
from bilby_pipe.bilbyargparser import BilbyConfigFileParser
from bilby_pipe.input import Input
from bilby_pipe.utils import convert_string_to_dict

from bilby_phenomx._core.messages import ini_key
from bilby_phenomx.analysis.ini.paths import PATH_DICTS, Files, listed_paths, strain_files
from bilby_phenomx.analysis.ini.prior_file import read_prior_entries
from bilby_phenomx.analysis.ini.settings import Settings, by_interferometer, read_ini_entries
from bilby_phenomx.data.envelope import read_envelope
from bilby_phenomx.data.injections import read_injections
from bilby_phenomx.data.psd import read_noise_curve
from bilby_phenomx.data.strain import check_owner
from bilby_phenomx.data.strain_files import StrainFile

_MISREAD = "bilby_pipe would misread it or fail on it"
_RELEASE = "{path} is a posterior release, which bilby_pipe cannot read. For it, save each {table} as a text file."


def list_repairs(settings: Settings, files: Files) -> list[str]:
    """Return a message for each repair, with its remedy. Of the strain, only what describes the files is read."""
    checks = (_ini, _paths, _prior, _noise_curves, _envelopes, _injections, _strain)
    return list(dict.fromkeys(message for check in checks for message in check(settings, files)))


def _stock(read: Callable[..., Any], *args: Any) -> Any:
    """What a reader of bilby's or bilby_pipe's returns, or None if it fails."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return read(*args)
    except Exception:  # they fail on bad input in every way
        return None


def _ini(settings: Settings, files: Files) -> Iterator[str]:
    if not os.path.isfile(path := settings.args.ini):  # `reweight` takes the options from a result
        return
    with open(path) as stream:
        stock = _stock(BilbyConfigFileParser().parse, stream)
    if stock is None or stock[0] != read_ini_entries(path):
        yield (
            f"{path} has been read in spite of its encoding or its typographic marks. {_MISREAD}: save it as UTF-8 "
            "without a byte-order mark, with plain spaces, quotes and minus signs."
        )


def _paths(settings: Settings, files: Files) -> Iterator[str]:
    for option in PATH_DICTS:
        stock = by_interferometer(_stock(convert_string_to_dict, getattr(settings.args, option)) or {})
        for detector, names in listed_paths(settings, option).items():
            if [str(name) for name in np.atleast_1d(stock.get(detector, []))] != names:
                yield (
                    f"bilby_pipe would garble the paths in {ini_key(option)}, such as {names[0]}. For it, use paths "
                    "without spaces, = or :, that start with a plain letter, a dot or a slash."
                )
                break


def _prior(settings: Settings, files: Files) -> Iterator[str]:
    if (path := files.single.get("prior_file")) is None:
        return
    stock: dict[str, str] = {}
    _stock(PriorDict.from_file, SimpleNamespace(from_dictionary=stock.update), path)
    ours = read_prior_entries(path)

    def bare(text: str) -> str:  # a label may differ in its encoding without harm
        return re.sub(r"'[^']*'|\"[^\"]*\"| ", "", text)

    if differing := [key for key in ours | stock if key not in ours or bare(stock.get(key, "")) != bare(ours[key])]:
        yield (
            f"{path} has been tidied{f' at {differing[0]}' if differing[0] in ours else ''}. {_MISREAD}: save it as "
            "plain UTF-8, with each prior on one line, something between its brackets, no spaces on blank lines, and "
            "comments only at the very start of a line."
        )


def _noise_curves(settings: Settings, files: Files) -> Iterator[str]:
    for detector, path in files.psd.items():
        curve = read_noise_curve(path, detector)
        if h5py.is_hdf5(path):
            yield _RELEASE.format(path=path, table="PSD")
            continue
        stock_rc = _stock(np.loadtxt, path)
        if stock_rc is not None and stock_rc.ndim == 2:
            stock_rc = stock_rc[np.argsort(stock_rc[:, 0], kind="stable")].T
        if stock_rc is None or not np.array_equal(stock_rc, [curve.frequencies_f, curve.psd_f], equal_nan=True):
            taken = " ".join(curve.notes) or f"{path} is not a plain table, and has been tidied."
            yield f"{taken} {_MISREAD}: give it two columns, the frequency and the PSD, with spaces between them."


def _envelopes(settings: Settings, files: Files) -> Iterator[str]:
    for detector, path in files.envelope.items():
        ours_rc = read_envelope(path, detector)
        if h5py.is_hdf5(path):
            yield _RELEASE.format(path=path, table="envelope")
        elif not np.array_equal(_stock(np.loadtxt, path), ours_rc):
            yield (
                f"{path} is not a plain table, and has been tidied. {_MISREAD}: give it seven columns with spaces "
                "between them, by ascending frequency, and start any other line with #."
            )


def _injections(settings: Settings, files: Files) -> Iterator[str]:
    if (path := files.single.get("injection_file")) is None:
        return
    ours = read_injections(path)
    stock_rc = _stock(lambda: Input.read_injection_file(path)[list(ours)].to_numpy(float))
    if stock_rc is None or stock_rc.shape != ours.shape or not np.allclose(stock_rc, ours, rtol=1e-12, atol=0):
        yield (
            f"{path} has been tidied. {_MISREAD}: give it a .json file of its own making, or a .dat file with "
            "bilby's names of the parameters on the first line and spaces between the columns."
        )


def _strain(settings: Settings, files: Files) -> Iterator[str]:
    for detector in files.strain:
        channel = f"{detector}:{settings.mapping('channel_dict').get(detector)}"
        found = strain_files(settings, files, detector) or []
        check_owner(found, detector)
        if len({file.format for file in found}) > 1:
            yield f"The strain of {detector} comes in several formats. bilby_pipe would fail on that: give it one."
        elif found:
            yield from _strain_file(found[0], channel, settings.args.data_format)


def _strain_file(file: StrainFile, channel: str, stated: str | None) -> Iterator[str]:
    suffix = Path(file.path).suffix
    assumed = stated or next((name for name in ("gwf", "hdf5", "txt") if name in suffix), None)
    if file.format == "txt.gwosc" or (file.gzipped and file.format != "txt"):
        kind = "GWOSC's text" if file.format == "txt.gwosc" else "gzipped"
        yield f"bilby_pipe cannot read strain that is {kind}. Give it plain HDF5 or frame files."
    elif file.format != assumed and not (file.format == "gwf" and str(assumed).startswith("gwf")):
        yield f"The strain has been read as {file.format}. For bilby_pipe, set data-format = {file.format}."
    if file.format == "gwf" and file.channel != channel:
        detector, _, name = file.channel.partition(":")
        yield (
            f"The frames have no channel {channel}, so {file.channel} has been read. "
            f"For bilby_pipe, put `{detector}: {name}` in channel-dict."
        )
