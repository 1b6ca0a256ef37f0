"""A file is written whole or not at all."""

import errno
import os
import stat

import pytest

from bilby_phenomx._core.files import replacing
from bilby_phenomx.errors import PhenomXError


@pytest.fixture
def old(tmp_path):
    (path := tmp_path / "result.json").write_text("old")
    return path


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.rglob("*")}


def test_the_file_changes_only_at_the_end_and_has_ordinary_permissions(old):
    mode = stat.S_IMODE(old.stat().st_mode)
    with replacing(old) as draft:
        draft.write_text("new")
        assert (draft.suffix, old.read_text()) == (".json", "old")
    assert contents(old.parent) == {"result.json": "new"}
    assert stat.S_IMODE(old.stat().st_mode) == mode


def test_an_interruption_leaves_nothing_that_the_writer_made(old):
    with pytest.raises(KeyboardInterrupt), replacing(old) as draft:
        draft.write_text("ne")
        draft.with_suffix(".pkl").touch()  # as bilby does when it cannot save a result
        raise KeyboardInterrupt
    assert contents(old.parent) == {"result.json": "old"}


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EDQUOT])
def test_a_full_disk_that_shows_only_at_the_flush_keeps_the_old_file(old, monkeypatch, number):
    def full(descriptor):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(PhenomXError, match=r"Cannot write .*result\.json: .*Free some space"), replacing(old) as draft:
        draft.write_text("new")
    assert contents(old.parent) == {"result.json": "old"}


def test_a_file_in_place_of_the_folder_is_explained(old):
    with pytest.raises(PhenomXError, match=r"Cannot write .*Choose another folder"), replacing(old / "table.csv"):
        pass
