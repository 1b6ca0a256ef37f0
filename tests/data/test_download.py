"""Downloads from a server on loopback that fails in each way that a real one does."""

from pathlib import Path

import pytest
from web_server import serving

from bilby_phenomx.data.download import DownloadError, Session
from bilby_phenomx.errors import PhenomXError


@pytest.mark.parametrize("fault", [429, 503, "cut", "silent"])
def test_a_passing_fault_is_tried_again(fault):
    with serving({"/a": [fault, b"whole"]}) as (address, _):
        path = Session(timeout=1, pause=0).download(f"{address}/a", Path("new folder/a.txt"))
    assert path.read_bytes() == b"whole"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(("fault", "tries", "cause"), [(404, 1, "404"), (429, 3, "429"), ("cut", 3, "was cut")])
def test_a_lasting_fault_is_named_and_spoils_nothing(fault, tries, cause):
    Path("a.txt").write_text("old")
    with serving({"/a": [fault]}) as (address, asked), pytest.raises(DownloadError, match=cause):
        Session(attempts=3, pause=0).download(f"{address}/a", Path("a.txt"))
    assert len(asked) == tries
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"a.txt": "old"}


def test_a_folder_that_cannot_be_made():
    Path("file").touch()
    with serving({"/a": [b"whole"]}) as (address, _), pytest.raises(PhenomXError, match="Cannot write file/a"):
        Session().download(f"{address}/a", Path("file/a"))
