import shutil
from pathlib import Path

import bilby
import numpy as np
import pytest

from bilby_phenomx.data.psd import read_noise_curve, read_psd
from bilby_phenomx.errors import InputError


@pytest.mark.parametrize(
    "content",
    [
        b"20 4e-46\n30.5 2e-46\n40 1e-46",
        b"\xef\xbb\xbf20,4e-46\r\n30.5,2e-46\r\n\r\n40,1e-46\r\n",
        b'"20","4e-46",\n"30.5","2e-46",\n,\n"40","1e-46",\n',
        b"psd;f\n4,0e-46;20\n2,0e-46;30,5\n1,0e-46;40\n",
        b"H1 noise, O1\nf;psd\n40; 1e-46\n30.5; 2e-46  # a line\n20; 4e-46\n",
        "20\t4E-46\n30.5\t2E-46\n40\t1E-46\n".encode("utf-16"),
    ],
)
def test_spellings(content):
    Path("psd.txt").write_bytes(content)
    np.testing.assert_array_equal(read_psd("psd.txt"), [[20, 30.5, 40], [4e-46, 2e-46, 1e-46]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"20 4e-46 5e-46\n30 2e-46 3e-46\n", "no header to tell them apart"),
        (b"f H1 V1\n20 4e-46 5e-46\n30 2e-46 3e-46\n", "none of them could be the curve of L1"),
        (b"f,L1,H1\n20,,5e-46\n30,,3e-46\n", "column of L1 .* no numbers"),
        (b"f,H1,L1\n20,5e-46,\n30,3e-46,\n", "column of L1 .* no numbers"),
        (b"20 -45.2\n30 -46\n", "neither a PSD"),
        (b"20 4e-46\n30\n40 1e-46\n", "Line 2"),
        (b"20 4e-46\nnan 2e-46\n", "Row 2"),
        (b"n/a 4e-46\n30 2e-46\n40 1e-46\n", "Line 1"),
        (b"", "is empty"),
        (b"\x89HDF\0\0", "cut short"),
        (b"\x01\x02\0\0", "not a text file"),
    ],
)
def test_refusals(content, message):
    Path("psd.txt").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_psd("psd.txt", "L1")


def test_asds_and_psds_are_told_by_their_values(shared_folder):
    folder = shared_folder / "data" / "GW151226"
    asd, psd = (read_noise_curve(folder / f"GW151226_H1_{kind}.txt") for kind in ("ASD", "PSD"))
    np.testing.assert_allclose(asd.psd_f, psd.psd_f, rtol=1e-9)  # the PSD's file has 11 digits
    assert ("squared" in asd.notes[0], psd.notes) == (True, [])
    misnamed = read_noise_curve(shutil.copy(folder / "GW151226_H1_PSD.txt", "asd.txt"))
    np.testing.assert_array_equal(misnamed.psd_f, psd.psd_f)
    assert "called an ASD" in misnamed.notes[0]


@pytest.mark.parametrize("detector", ["H1", "L1"])
def test_a_column_per_detector(shared_folder, detector):
    folder = shared_folder / "data" / "GW150914"
    expected = np.loadtxt(folder / f"GWTC1_GW150914_PSDs_{detector}.dat").T
    np.testing.assert_allclose(read_psd(folder / "GWTC1_GW150914_PSDs.dat", detector), expected, rtol=1e-12)


@pytest.mark.parametrize(
    "path",
    sorted((Path(bilby.gw.detector.__file__).parent / "noise_curves").glob("*_psd.txt")),
    ids=lambda path: path.stem,
)
def test_bilbys_curves_read_as_numpy_reads_them(path):
    table = np.genfromtxt(path)
    np.testing.assert_array_equal(read_psd(path), table[np.argsort(table[:, 0], kind="stable")].T)


@pytest.mark.parametrize("comment", ["#KAGRA notch", "#LAL 7.26", "# swapped L1 H1", "#DATA 4096 32"])
def test_a_comment_is_not_taken_for_the_header(comment):
    Path("both.txt").write_text(f"# f H1 L1\n{comment}\n20 4e-46 5e-46\n30 2e-46 3e-46\n")
    assert read_psd("both.txt", "L1")[1].tolist() == [5e-46, 3e-46]
    Path("one.txt").write_text(f"# Noise of L1\n{comment}\n20 5e-46\n30 3e-46\n")
    assert read_psd("one.txt", "L1")[1].tolist() == [5e-46, 3e-46]
