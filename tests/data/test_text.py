"""Short files, in which there is little for a detector of encodings to go by."""

from pathlib import Path

import pytest

from bilby_phenomx.data import read_table, read_text
from bilby_phenomx.errors import InputError

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-32"]
CODE_PAGES = ["cp1252", "cp1251", "mac-roman"]
WORDS = [
    "données",
    "José",
    "Müller",
    "año",
    "città",
    "Straße",
    "30°",
    "María",
    "M☉ χ_eff",
    "данные",
    "результаты/анализ",
]
INI = "label = GW150914\ndetectors = [H1, L1]\nduration = 4\nminimum-frequency = 20\nprior-file = aligned.prior\n"


def saved(text, encoding):
    Path("file").write_bytes(text.encode(encoding))
    return "file"


def words_in(encoding):
    return [word for word in WORDS if word.encode(encoding, "ignore").decode(encoding) == word]


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("rest", ["", INI])
def test_unicode_is_read_right(encoding, rest):
    for word in WORDS:
        assert read_text(saved(f"outdir = {word}\r\n{rest}", encoding)) == f"outdir = {word}\n{rest}"


@pytest.mark.parametrize("encoding", CODE_PAGES)
@pytest.mark.parametrize("rest", ["", INI])
def test_an_accent_in_a_code_page_is_refused_where_it_matters(encoding, rest):
    for word in words_in(encoding):
        with pytest.raises(InputError, match=r"`outdir = .*\?.*Save the file as UTF-8"):
            read_text(saved(f"{rest}outdir = {word}\n", encoding))
        assert read_text(saved(f"# {word}\n{INI}", encoding)).endswith(INI)


@pytest.mark.parametrize("path", ["/Users/Zoë/out", "runs/Martí", "île/out", "Zoë/Martí"])
def test_mac_romans_letters_are_not_taken_for_curly_quotes(path):
    with pytest.raises(InputError, match="Save the file as UTF-8"):
        read_text(saved(f"outdir = {path}\n", "mac-roman"))


def test_a_word_processors_marks_in_windows_1252():
    assert read_text(saved("label =\xa0“a”\n", "cp1252")) == "label = “a”\n"


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le"])
def test_wide_text_without_its_mark_is_refused(encoding):
    with pytest.raises(InputError, match="save it as UTF-8"):
        read_text(saved(INI, encoding))


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("first", "#é−“☉\x0c")
def test_the_first_character_decides_nothing(encoding, first):
    assert read_text(saved(f"{first} données\n", encoding)) == f"{first} données\n"


@pytest.mark.parametrize("encoding", UNICODE + CODE_PAGES)
def test_a_tables_numbers_are_right_in_every_encoding(encoding):
    minus = "-" if encoding in CODE_PAGES else "\N{MINUS SIGN}"
    for word in words_in(encoding):
        table = read_table(saved(f"# {word}\n20 4e{minus}46\n30 2e{minus}46\n", encoding))
        assert table.values_rc.tolist() == [[20, 4e-46], [30, 2e-46]]
