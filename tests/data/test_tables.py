import gzip
import itertools
from pathlib import Path

import numpy as np
import pytest

from bilby_phenomx._core.findings import collecting
from bilby_phenomx.data import read_table
from bilby_phenomx.errors import InputError


def saved(text, name="table.txt"):
    Path(name).write_text(text)
    return name


def test_any_mixture_of_habits_gives_the_same_table():
    rng = np.random.default_rng(0)
    separators = [" ", "   ", "\t", ",", ", ", ";", "; ", " | "]
    for separator, mark, quoted, _ in itertools.product(separators, ".,", (False, True), range(6)):
        if "," in separator and mark == "," and not quoted:
            continue
        values = rng.normal(size=(rng.integers(1, 30), 3)) * [100, 1, 1e-44]
        cell = '"{}"' if quoted else "{}"
        lines = [separator.join(cell.format(repr(x).replace(".", mark)) for x in row) for row in values.tolist()]
        lines.insert(rng.integers(len(lines) + 1), rng.choice(["", "  ", "# a note, 1 2 3", separator * 2]))
        lines.insert(0, rng.choice(["", "# "]) + separator.join(["f", "a", "b"]))
        lines.insert(0, rng.choice(["", "Noise of 14 September 2015", "# Source: LIGO"]))
        content = rng.choice(["\n", "\r\n", "\r"]).join(lines).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
        Path("table").write_bytes(gzip.compress(content) if rng.random() < 0.2 else content)
        table = read_table("table")
        np.testing.assert_array_equal(table.values_rc, values, err_msg=repr(lines))
        assert table.names == ["f", "a", "b"], lines


@pytest.mark.parametrize(
    "text",
    [
        '20.5,4e-46\n"1,024.0",2e-46\n',
        "20,5;4,0e-46\n1.024,0;2,0e-46\n",
        "20,500\t4,0e-46\n1024,000\t2,0e-46\n",
        "20.5 4.0D-46\n1024 2.0D-46\n",
        ",f,psd\n0,20.5,4e-46\n1,1024,2e-46\n",
        ",0,1\n0,20.5,4e-46\n1,1024,2e-46\n",
        "#LAL 7.26\n20.5 4e-46 #KAGRA notch\n#BAD 25 9e-40\n#TODO! check\n####\n1024 2e-46\n",
        '"f" "psd"\n"1" 20.5 4e-46\n"2" 1024 2e-46\n',
        "f,psd,note\nHz,1/Hz,\n20.5,4e-46,a line\n1024,2e-46,\n",
        "f psd\n20.5 4e-46\nf psd\n1024 2e\N{MINUS SIGN}46\n",
        "| f | psd |\n|---|---|\n| 20.5 | 4e-46 |\n| 1024 | 2e-46 |\n",
    ],
)
def test_spellings(text):
    np.testing.assert_array_equal(read_table(saved(text)).values_rc, [[20.5, 4e-46], [1024, 2e-46]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("20,125\t4.0e-46\n20,250\t2.0e-46\n", "20,125, which is 20125 or 20.125"),
        ("20.5;4e-46\n30,5;2e-46\n", "Line 2 .* '30,5'"),
        ("20 4e-46\n30\n40 1e-46\n", "Line 2 .* 1 cells"),
        ("20,4e-46\n30,5,2e-46\n40,1e-46\n", "Line 2 .* 3 cells"),
        ("20 4e-4x\n30 2e-46\n40 1e-46\n", "Line 1 .* '4e-4x'"),
        ("20,4e-46\n30,#N/A\n40,1e-46\n", "Line 2 .* '#N/A'"),
        ("20;4e-46\n#WERT!;2e-46\n40;1e-46\n", "Line 2 .* '#WERT!'"),
        ("20,4e-46\n####,2e-46\n40,1e-46\n", "Line 2 .* '####'"),
        ("20 4e-46\n30 nan\n", "Line 2 .* 'nan'"),
        ("f psd\n", "no rows"),
    ],
)
def test_damage_and_ambiguity_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(text))


def test_a_cut_archive_is_refused():
    Path("table.gz").write_bytes(gzip.compress(b"20 4e-46\n" * 9999)[:-20])
    with pytest.raises(InputError, match="cut short"):
        read_table("table.gz")


@pytest.mark.parametrize(("text", "warnings"), [("0 1\n2 3\n", 0), ("0,1\n2.5,3\n", 0), ("0,1,2\n3,4,5\n", 1)])
def test_a_first_row_that_counts_from_zero_is_kept(text, warnings):
    with collecting() as findings:
        values = read_table(saved(text)).values_rc
    np.testing.assert_array_equal(values, np.loadtxt(text.replace(",", " ").splitlines()))
    assert len(findings) == warnings
