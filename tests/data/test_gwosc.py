"""The real gwosc client against a server on loopback."""

from pathlib import Path

import numpy as np
import pytest
from gwosc_files import write_gwosc
from gwosc_server import catalogue_rows, gwosc_server, record
from web_server import only_loopback

from bilby_phenomx.data.download import DownloadError, Session
from bilby_phenomx.data.gwosc.catalogue import Entry, by_name
from bilby_phenomx.data.gwosc.folder import choose_files, find_strain
from bilby_phenomx.data.gwosc.names import named_span
from bilby_phenomx.data.gwosc.service import Service
from bilby_phenomx.errors import InputError

TIME = 1126259462.4
LOOK_UP = "/api/v2/event-versions?name-contains=150914&include-default-parameters=true"


@pytest.fixture(autouse=True)
def _no_network():
    with only_loopback():
        yield


@pytest.fixture(scope="module")
def rows(shared_folder):
    return catalogue_rows(shared_folder)


def service(address):
    return Service(address, Path("cache"), Session(attempts=3, timeout=1, pause=0))


def served(start, duration, detector="H1", rate=1024):
    return write_gwosc("served", detector, start, rate, np.random.default_rng(start).normal(size=duration * rate))


def cached():
    return sorted(path.name for path in Path("cache").rglob("*") if path.is_file() and path.suffix != ".json")


@pytest.mark.parametrize(
    ("asked", "found"),
    [
        ("GW150914", "GW150914-v3"),
        ("gw150914", "GW150914-v3"),
        ("150914", "GW150914-v3"),
        ("GW150914_095045", "GW150914-v3"),
        ("GW150914-v2", "GW150914-v2"),
        ("GW190521", "GW190521_030229-v4"),
        ("GW190521_030229", "GW190521_030229-v4"),
        ("GW190521_074359", "GW190521_074359-v2"),
        ("GW200129", "GW200129_065458-v1"),
        (1126259462, "GW150914-v3"),
    ],
)
def test_names_and_times(rows, asked, found):
    with gwosc_server(rows) as (address, _):
        assert service(address).look_up(asked).version_name == found
    assert service(address).remembered(asked).version_name == found


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ("GW150941", "Did you mean GW150914"),  # which is on the last page
        ("GW15122", "Did you mean GW151226"),
        ("GW190828", "GW190828_063405 or GW190828_065509"),
        ("GW150914-v9", "Choose from GW150914-v1"),
        ("Andromeda", "Give a name such as"),
    ],
)
def test_unknown_names(rows, asked, message):
    with gwosc_server(rows) as (address, _), pytest.raises(InputError, match=message):
        service(address).look_up(asked)


def test_every_event_of_the_table_is_found_and_lies_in_the_span_of_its_name(rows):
    entries = [Entry.from_record(record(row)) for row in rows]
    for entry in entries:
        assert by_name(entries, entry.version_name).time == pytest.approx(entry.time, abs=1)
        assert entry.chirp_mass is None or 0 < entry.chirp_mass[1] <= entry.chirp_mass[0] <= entry.chirp_mass[2]
        if span := named_span(entry.name):
            assert span[0] - 1 <= entry.time <= span[1] + 1, entry.name
    assert by_name(entries, "GW150914").values["mass_1_source"] == (35.6, 32.5, 40.3)
    assert by_name(entries, "GW150914").chirp_mass[0] == pytest.approx(28.6 * 1.09)


@pytest.mark.parametrize("fault", [429, 502, "cut", "silent"])
def test_a_passing_fault_of_the_catalogue(rows, fault):
    with gwosc_server(rows, faults={LOOK_UP: [fault, None]}) as (address, asked):
        assert service(address).look_up("GW150914").time == TIME
    assert asked == [LOOK_UP] * 2


@pytest.mark.parametrize(
    ("fault", "tries", "message"),
    [(429, 3, "429"), (404, 1, "404"), (b"<html>Log in</html>", 1, "does not answer as"), (b"{}", 1, "num_pages")],
)
def test_a_lasting_fault_of_the_catalogue(rows, fault, tries, message):
    with gwosc_server(rows, faults={LOOK_UP: [fault]}) as (address, asked), pytest.raises(DownloadError, match=message):
        service(address).look_up("GW150914")
    assert len(asked) == tries


def test_the_least_strain_is_fetched_once(rows):
    short, long = served(1126259447, 32), served(1126259400, 128)
    bulk = [served(start, 128) for start in (1126259200, 1126259328, 1126259456)]
    with gwosc_server(rows, [long, short], bulk) as (address, asked):
        gwosc = service(address)
        entry = gwosc.look_up("GW150914")
        for reach, expected in ((10, [short]), (50, [long]), (100, bulk[1:])):
            files = gwosc.strain(entry, "H1", TIME - reach, TIME + reach)
            assert [Path(file.path).read_bytes() for file in files] == [path.read_bytes() for path in expected]
        assert gwosc.strain(entry, "V1", TIME - 10, TIME + 10) == []
        asked.clear()
        (file,) = gwosc.strain(entry, "H1", TIME - 10, TIME + 10)
        assert asked == []
        Path(file.path).write_bytes(b"spoilt later")
        (file,) = gwosc.strain(entry, "H1", TIME - 10, TIME + 10)
        assert (file.start, file.end) == (1126259400, 1126259528)


@pytest.mark.parametrize("fault", [404, 429, "cut", "silent", b"<html>Sorry</html>", "half"])
def test_a_failed_download_leaves_nothing_in_the_cache(rows, fault):
    path = served(1126259447, 32)
    script = [path.read_bytes()[:100_000] if fault == "half" else fault]
    with gwosc_server(rows, [path], faults={f"/{path.name}": script}) as (address, _):
        gwosc = Service(address, Path("cache"), Session(attempts=2, timeout=1, pause=0))
        entry = gwosc.look_up("GW150914")
        with pytest.raises(DownloadError, match=f"Cannot download .*{path.name}"):
            gwosc.strain(entry, "H1", TIME - 10, TIME + 10)
        assert cached() == []
        script.append(None)
        gwosc.strain(entry, "H1", TIME - 10, TIME + 10)
    assert cached() == [path.name]


@pytest.mark.long
def test_a_folder_with_several_releases_formats_and_other_files(shared_folder):
    files = find_strain(shared_folder / "data", TIME - 100, TIME + 100, "*_event.json")
    assert len(files) == 5
    chosen = choose_files(files, TIME, TIME + 1)
    assert {name: [Path(file.path).name for file in own] for name, own in chosen.items()} == {
        name: [f"{name[0]}-{name}_LOSC_4_V2-1126259446-32.hdf5"] for name in ("H1", "L1")
    }


def test_a_misnamed_file_is_refused():
    path = served(1126259447, 32)
    path.rename(path.with_name(path.name.replace("H-H1", "L-L1")))
    with pytest.raises(InputError, match="named after L1, but it holds H1's"):
        find_strain(path.parent, TIME, TIME, "none")
