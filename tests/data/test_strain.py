from pathlib import Path

import numpy as np
import pytest
from gwosc_files import write_gwosc
from gwpy.timeseries import TimeSeries

from bilby_phenomx.data.strain import read_strain
from bilby_phenomx.data.strain_files import inspect_strain_file
from bilby_phenomx.errors import InputError

START, RATE = 1126259446, 4096
STRAIN = 1e-19 * np.random.default_rng(0).normal(size=6 * RATE)


def piece(first, last, suffix="hdf5", strain=STRAIN, folder="my données"):
    return write_gwosc(folder, "L1", START + first, RATE, strain[first * RATE : last * RATE], suffix)


def read(paths, first, last):
    return read_strain([inspect_strain_file(path) for path in paths], "L1", START + first, START + last)


@pytest.mark.parametrize(
    "suffix",
    ["hdf5", "gwf", "hdf5.gz", *(pytest.param(s, marks=pytest.mark.long) for s in ("txt", "txt.gz", "gwf.gz"))],
)
def test_any_stretch_of_split_files_is_what_gwpy_crops_from_the_whole(suffix):
    paths = [piece(first, last, suffix) for first, last in ((4, 6), (0, 2), (2, 5))]
    whole = TimeSeries(STRAIN, t0=START, sample_rate=RATE)
    drawn = np.sort(np.random.default_rng(1).uniform(0, 6, (6, 2)))
    for first, last in [(0, 6), (0, 2), (2, 5), (1.9999, 2.5), (2.0001, 4), (1, 2.0001), *drawn]:
        strain, expected = read(paths, first, last), whole.crop(START + first, START + last)
        assert (strain.start, strain.rate) == (expected.t0.value, RATE)
        np.testing.assert_array_equal(strain.values_t, expected.value)


@pytest.mark.parametrize("name", ["own.hdf5", "own.txt", "own.csv"])
def test_files_that_gwpy_writes(name):
    TimeSeries(STRAIN, t0=START, sample_rate=RATE, name="L1:GDS-CALIB_STRAIN").write(name)
    np.testing.assert_array_equal(read([name], 1, 3).values_t, STRAIN[RATE : 3 * RATE])


def test_text_from_a_spreadsheet_or_without_its_header():
    path = piece(0, 6, "txt")
    lines = path.read_text().splitlines()
    Path("saved.csv").write_bytes("\r\n".join([*lines, "", ""]).replace(".", ",").encode("utf-8-sig"))
    path.write_text("\n".join(lines[3:]))
    for copy in ("saved.csv", path):
        np.testing.assert_array_equal(read([copy], 1, 3).values_t, STRAIN[RATE : 3 * RATE])
    with pytest.raises(InputError, match="neither when its strain starts"):
        read([path.rename("bare.txt")], 1, 3)


def test_gwoscs_own_text(shared_folder):
    path = shared_folder / "data" / "GW150914" / "H-H1_GWOSC_4KHZ_R1-1126259447-32.txt"
    strain = read_strain([inspect_strain_file(path)], "H1", 1126259447, 1126259479)
    np.testing.assert_array_equal(strain.values_t, np.loadtxt(path))


@pytest.mark.parametrize("suffix", ["hdf5", "gwf", "txt", "txt.gz"])
def test_a_cut_file_and_another_detectors_are_refused(suffix):
    path = piece(0, 6, suffix)
    renamed = Path("strain")
    renamed.write_bytes(path.read_bytes())
    with pytest.raises(InputError, match="for H1, but it holds L1's strain"):
        read_strain([inspect_strain_file(renamed)], "H1", START, START + 1)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(InputError, match="cut short"):
        read([path], 0, 1)


def test_files_that_do_not_fit_together_are_refused():
    with pytest.raises(InputError, match="cover 1126259446 to 1126259448, 1126259449 to 1126259452"):
        read([piece(0, 2), piece(3, 6)], 1, 4)
    with pytest.raises(InputError, match="differ there"):
        read([piece(0, 3), piece(2, 6, strain=1.01 * STRAIN)], 1, 4)
    with pytest.raises(InputError, match="one rate"):
        read([piece(0, 2), write_gwosc(".", "L1", START + 2, 2048, STRAIN)], 1, 4)


@pytest.mark.parametrize(
    ("header", "row", "footer"),
    [("0,1", "%.6f,%.17g", ""), ('"t","h"', '"%.6f","%.17g"', ""), ("```", "%.6f\xa0%.17g", "```")],
)
def test_two_columns_as_people_save_them(header, row, footer):
    rows = np.c_[START + np.arange(512) / 512, STRAIN[:512]]
    np.savetxt("own.csv", rows, row, header=header, footer=footer, comments="", encoding="utf-8")
    np.testing.assert_array_equal(read(["own.csv"], 0, 1).values_t, STRAIN[:512])
    np.savetxt("own.csv", rows[:, ::-1])
    with pytest.raises(InputError, match="GPS times first"):
        read(["own.csv"], 0, 1)
