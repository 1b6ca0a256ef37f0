"""Posterior releases as noise curves and envelopes, and files that hold no data."""

import gzip
from pathlib import Path

import h5py
import numpy as np
import pytest

from bilby_phenomx._core.findings import collecting
from bilby_phenomx.data.envelope import read_envelope
from bilby_phenomx.data.injections import read_injections
from bilby_phenomx.data.psd import detectors_in, read_noise_curve
from bilby_phenomx.data.strain_files import inspect_strain_file
from bilby_phenomx.errors import InputError

FREQUENCIES = np.arange(20.0, 30)


def psd(level):
    return np.c_[FREQUENCIES, np.full(10, level)]


def envelope(width):
    return np.c_[FREQUENCIES, np.tile([1, 0, 1 - width, -width, 1 + width, width], (10, 1))]


def release(tables):
    with h5py.File("release.h5", "w") as file:
        file["version"], file["history/creator"], file["C01:Mixed/psds"] = b"1.0", b"x", [b"None"]
        for place, table in tables.items():
            file[place] = table
    return "release.h5"


def test_each_detector_gets_its_own_curve_from_analyses_that_agree():
    levels = {"H1": 1e-46, "L1": 2e-46}
    path = release({f"C01:{model}/psds/{name}": psd(levels[name]) for model in "AB" for name in levels})
    assert detectors_in(path) == ["H1", "L1"]
    for name, level in levels.items():
        curve = read_noise_curve(path, name)
        np.testing.assert_array_equal(np.c_[curve.frequencies_f, curve.psd_f], psd(level))
        assert (curve.owner, f"C01:A/psds/{name}" in curve.notes[0]) == (name, True)
    with pytest.raises(InputError, match=r"psds/V1 .*only for H1, L1"):
        read_noise_curve(path, "V1")


def test_analyses_that_differ_are_refused_with_a_remedy_that_works():
    with pytest.raises(InputError, match="C01:A/psds/H1, C01:B/psds/H1") as refusal:
        read_noise_curve(release({"C01:A/psds/H1": psd(1e-46), "C01:B/psds/H1": psd(2e-46)}), "H1")
    exec(str(refusal.value).partition("In Python: ")[2])
    assert read_noise_curve("table.txt").psd_f[0] == 1e-46


@pytest.mark.parametrize("first", range(3))
def test_the_envelope_is_the_prior_as_it_was_given(first):
    places = ["priors/calibration_raw", "priors/calibration", "calibration_envelope"]
    tables = {f"C01:A/{place}/L1": envelope(0.1 / (1 + n)) for n, place in enumerate(places) if n >= first}
    with collecting() as findings:
        values = read_envelope(release(tables | {f"C01:A/{places[first]}/H1": envelope(0.2)}), "L1")
    np.testing.assert_array_equal(values, envelope(0.1 / (1 + first)))
    assert ["posterior" in finding.text for finding in findings] == [True] * (first == 2)


@pytest.mark.parametrize("read", [inspect_strain_file, read_noise_curve, read_envelope, read_injections])
@pytest.mark.parametrize("name", ["a.hdf5", "a.gwf", "a.txt"])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf\r\n", "is empty"),
        (bytes(100_000), "is empty"),
        (b"\n<!DOCTYPE html>\n<title>404</title>\n1 2\n3 4\n", "is a web page"),
        (gzip.compress(b"<HTML><body>Log in</body></HTML>"), "is a web page"),
        (b'<?xml version="1.0"?>\n<Error><Code>AccessDenied</Code></Error>', "is XML"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:4d\nsize 12345\n", "Git LFS"),
        (b"PK\x03\x04\x14\0", "spreadsheet"),
        (b"404: Not Found", "404: Not Found"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_without_data_is_named_for_what_it_is(read, name, content, message):
    Path(name).write_bytes(content)
    with pytest.raises(InputError, match=f"^{name} .*{message}"):
        read(name)


def test_hdf5_without_strain():
    h5py.File("a.hdf5", "w").close()
    with pytest.raises(InputError, match="empty or holds no time series"):
        inspect_strain_file("a.hdf5")
