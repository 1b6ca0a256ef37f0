"""The real gwosc client against a server on loopback."""

import json
from pathlib import Path

import numpy as np
import pytest
from gwosc_files import write_frame, write_gwosc
from gwosc_server import catalogue_rows, gwosc_server, record
from web_server import only_loopback

from bilby_phenomx._core.findings import collecting
from bilby_phenomx.data.download import DownloadError, Session
from bilby_phenomx.data.gwosc.catalogue import Entry, by_name
from bilby_phenomx.data.gwosc.folder import choose_files, find_strain
from bilby_phenomx.data.gwosc.names import named_span
from bilby_phenomx.data.gwosc.service import Service
from bilby_phenomx.data.strain import read_strain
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


def served(start, duration, detector="H1", rate=1024, tag=None):
    strain = np.random.default_rng(start).normal(size=duration * rate)
    return write_gwosc("served", detector, start, rate, strain, tag=tag)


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
    [
        (429, 10, "rate limit"),
        (404, 1, "404"),
        (b"<html>Log in</html>", 1, "does not answer as"),
        (b"{}", 1, "num_pages"),
    ],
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


def version(number, catalogue, name="GW170608", gps=TIME, **more):
    row = {"name": name, "shortName": f"{name}-v{number}", "catalog": catalogue, "version": number, "gps": gps}
    return row | {"chirp_mass": 9, "chirp_mass_lower": ""} | more


def fetched(address, event, detector="H1", reach=10):
    gwosc = service(address)
    entry = gwosc.look_up(event)
    time = entry.time if entry else event
    return [Path(file.path).name for file in gwosc.strain(entry, detector, time - reach, time + reach)]


def test_older_versions_are_asked_before_the_bulk_data():
    rows = [version(2, "O1_O2-Preliminary"), version(3, "GWTC-1-confident")]
    rows += [version(4, "GWTC-2.1-confident", detectors=["L1"]), version(5, "IAS-O3a", detectors=["V1"])]
    own = [served(1126259447, 32, name) for name in ("H1", "L1")]
    early, outside = served(1126259400, 128, tag="LOSC_C01_4_V1"), served(1126259450, 24, tag="IAS")
    files = {"GW170608-v2": [early], "GW170608-v3": own, "GW170608-v5": [outside]}
    with gwosc_server(rows, files, [bulk := served(1126259328, 256, "L1")]) as (address, _):
        entry = service(address).look_up("GW170608")
        assert (entry.version_name, entry.detectors) == ("GW170608-v4", ("H1", "L1"))
        assert [fetched(address, "GW170608", name) for name in ("H1", "L1")] == [[path.name] for path in own]
        assert [fetched(address, "GW170608", name, 50) for name in ("H1", "L1")] == [[early.name], [bulk.name]]
        assert fetched(address, "GW170608-v2") == [early.name]


@pytest.mark.parametrize(
    ("asked", "found"), [("GW190403", "GWTC-2.1-marginal"), (TIME, "GWTC-2.1-marginal"), ("GW190403-v3", "IAS-O3a")]
)
def test_an_outside_catalogue_is_taken_only_by_name(asked, found):
    rows = [version(1, "GWTC-2", "GW190403", chirp_mass=""), version(2, "GWTC-2.1-marginal", "GW190403", chirp_mass="")]
    with gwosc_server([*rows, version(3, "IAS-O3a", "GW190403")]) as (address, _):
        assert service(address).look_up(asked).catalogue == found


@pytest.mark.parametrize(
    ("catalogue", "run", "expected"),
    [
        ("GWTC-5.0", "O4b", "O4b"),
        ("O4_Discovery_Papers", "O4b3Disc", "O4b3Disc"),
        ("O4_Discovery_Papers", "O4b", "O4b"),
        ("O4_Discovery_Papers", None, "O4b3Disc"),
        (None, None, "O4b"),
    ],
)
def test_the_events_own_release_is_taken(catalogue, run, expected):
    starts = 1126259392, 1126259456
    bulk = [served(start, 64, tag=f"GWOSC_{name}_4KHZ_R1") for name in ("O4b3Disc", "O4b") for start in starts]
    with gwosc_server([version(1, catalogue, run=run)] if catalogue else [], (), bulk) as (address, _):
        assert fetched(address, TIME) == [f"H-H1_GWOSC_{expected}_4KHZ_R1-{start}-64.hdf5" for start in starts]


def test_two_releases_are_never_joined_even_from_the_cache():
    bulk = served(1126259392, 64, tag="GWOSC_O4b_4KHZ_R1"), served(1126259456, 64, tag="GWOSC_O4b3Disc_4KHZ_R1")
    with gwosc_server([], (), bulk) as (address, _):
        assert fetched(address, TIME - 30) == [bulk[0].name]
        assert fetched(address, TIME) == fetched(address, TIME) == [bulk[1].name]


def test_gw170817_is_cleaned_unless_a_version_is_named(rows):
    raw, cleaned = served(1187008867, 32, "L1"), served(1187008850, 64, "L1", tag="LOSC_CLN_4_V1")
    with gwosc_server(rows, {"GW170817-v3": [raw]}) as (address, _), collecting() as findings:
        assert fetched(address, "GW170817", "L1") == [raw.name]
    assert "still has its loud glitch" in findings[0].text
    with gwosc_server(rows, {"GW170817-v3": [raw], "GW170817-v2": [cleaned]}) as (address, _):
        for event, path in 2 * (("GW170817-v3", raw), ("GW170817", cleaned), (1187008882.4, cleaned)):
            assert fetched(address, event, "L1") == [path.name]


def test_a_cache_of_the_first_release_needs_no_network():
    folder = Path("cache/127.0.0.1_1")
    (folder / "catalogue").mkdir(parents=True)
    saved = {"format_version": 1, "record": record(version(3, "GWTC-1-confident"))}
    (folder / "catalogue/GW170608-v3.json").write_text(json.dumps(saved))
    path = write_gwosc(folder / "strain/GW170608-v3", "H1", 1126259447, 16, np.ones(32 * 16))
    gwosc = Service("http://127.0.0.1:1", Path("cache"), session=object())  # which can ask for nothing
    assert [file.path for file in gwosc.strain(gwosc.remembered("GW170608"), "H1", TIME - 9, TIME + 9)] == [str(path)]


RAW = "L1:DCS-CALIB_STRAIN_CLEAN_SUB60HZ_C01"
THREE = ("L-L1_HOFT_CLEAN_SUB60HZ_C01_T1700406_v4", {RAW: 2, f"{RAW}_glitch": 3, f"{RAW}_T1700406_v4": 4})


def chosen_value(name, channels, wanted=()):
    """Each channel holds one constant, beside longer files of GWOSC's that hold 1."""
    for detector in ("H1", "L1", "V1"):
        write_gwosc("data", detector, 1126259400, 16, np.ones(128 * 16))
    write_frame(
        f"data/{name}-1126259440-64.gwf", 1126259440, 16, {n: np.full(1024, v / 1) for n, v in channels.items()}
    )
    files = find_strain(Path("data"), TIME, TIME, "none", wanted)
    detector = next(iter(channels))[:2]
    return read_strain(choose_files(files, TIME, TIME + 1, wanted)[detector], detector, TIME, TIME + 1).values_t[0]


@pytest.mark.parametrize(
    "frame",
    [
        ("L-L1_CLEANED_HOFT_C02_T1700406_v3", {"L1:DCH-CLEAN_STRAIN_C02_T1700406_v3": 4}),
        THREE,
        ("V-V1Online_T1700406_v4", {"V1:Hrec_hoft_16384Hz_T1700406_v4": 4}),
        ("L-L1_HOFT_C00_BAYESWAVE_S00", {"L1:GDS-CALIB_STRAIN_CLEAN_BAYESWAVE_S00": 4}),
        ("renamed", {"V1:Hrec_hoft_16384Hz": 2, "V1:Hrec_hoft_16384Hz_T1700406_v4": 4, "V1:DQ_STATE": 0}),
    ],
)
def test_a_glitch_subtracted_frame_is_preferred(frame):
    assert chosen_value(*frame) == 4


@pytest.mark.parametrize(
    ("channel", "value"), [(RAW, 2), ("L1:GWOSC", 1), ("L1:GWOSC-4KHZ_R1_STRAIN", 1), ("H1:GWOSC", 4)]
)
def test_a_named_channel_overrides(channel, value):
    assert chosen_value(*THREE, [channel]) == value


def test_a_channel_that_no_file_has_is_refused():
    with pytest.raises(InputError, match=r"No file has the channel L1:TYPO. They hold GWOSC, L1:DCS"):
        chosen_value(*THREE, ["L1:TYPO"])


def test_simulated_strain_from_gps_zero_is_found_and_other_series_are_not():
    from gwpy.frequencyseries import FrequencySeries

    strain = np.arange(512.0)
    write_frame("data/H-H1_SIM-0-32.gwf", 0, 16, {"H1:SIM_STRAIN": strain})
    write_gwosc("data", "L1", 0, 16, strain)
    np.savetxt("data/H1_psd.txt", np.c_[np.arange(512) / 32, np.ones(512)], header="H1")
    FrequencySeries(np.ones(512), df=1 / 32, name="H1:STRAIN").write("data/psd.hdf5")
    Path("data/empty.gwf").touch()
    with collecting() as findings:
        files = find_strain(Path("data"), 0, np.inf, "none")
    assert [finding.text.split(". ")[0] for finding in findings] == ["data/empty.gwf is empty"]
    assert [file.detector for file in files] == ["H1", "L1"]
    for file in files:
        np.testing.assert_array_equal(read_strain([file], file.detector, 0, 32).values_t, strain)
