"""Downloads from a server on loopback that fails in each way that a real one does."""

import logging
import time
from pathlib import Path

import pytest
from gwosc.api import v2
from web_server import serving

from bilby_phenomx._core import progress
from bilby_phenomx.data.download import DownloadError, Session
from bilby_phenomx.errors import PhenomXError


@pytest.mark.parametrize("fault", [429, 503, "cut", "silent"])
def test_a_passing_fault_is_tried_again(fault):
    with serving({"/a": [fault, b"whole"]}) as (address, _):
        path = Session(timeout=1, pause=0).download(f"{address}/a", Path("new folder/a.txt"))
    assert path.read_bytes() == b"whole"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("fault", "tries", "cause"), [(404, 1, "404"), (503, 3, "503"), (429, 10, "rate limit"), ("cut", 3, "was cut")]
)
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


def test_a_rate_limit_is_outlasted_as_by_the_gwosc_client(monkeypatch):
    waits = []
    monkeypatch.setattr(time, "sleep", waits.append)
    script = [(429, 300), (429, "soon"), *[429] * (v2.MAX_RETRIES - 3), b"whole"]
    with serving({"/a": script}) as (address, _):
        assert Session().get(f"{address}/a").content == b"whole"
    assert waits == [300, 2, 4, *[8] * 6]


def test_a_wait_of_an_hour_is_named_and_not_kept():
    with serving({"/a": [(429, 3600), b"whole"]}) as (address, _), pytest.raises(DownloadError, match="60 minutes"):
        Session().get(f"{address}/a")


def test_a_wait_is_never_silent(monkeypatch, caplog):
    monkeypatch.setattr(progress, "INTERVAL", 0.05)
    logger = logging.getLogger("bilby.phenomx")
    monkeypatch.setattr(logger, "handlers", [caplog.handler])
    monkeypatch.setattr(logger, "propagate", False)
    with caplog.at_level(logging.INFO, logger.name), serving({"/a": [(429, 1), b"whole"]}) as (address, _):
        Session().get(f"{address}/a")
    assert sum("waiting 1 s, since the server's rate limit" in line for line in caplog.messages) > 1
