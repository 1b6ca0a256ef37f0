"""`bilby_phenomx event`, from the command line to the posterior."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from event_checks import QUICK, assert_recovered, stock_job
from gwosc_server import catalogue_rows, gwosc_server
from gwosc_signals import START, simulate, write_event
from problems import COMPARED
from web_server import only_loopback, serving

from bilby_phenomx.analysis import read_outcome, run_ini
from bilby_phenomx.analysis.event import EventRequest, analyse, analyse_event
from bilby_phenomx.analysis.ini.paths import find_files
from bilby_phenomx.analysis.ini.settings import read_settings
from bilby_phenomx.analysis.ini.stock_differences import list_repairs
from bilby_phenomx.cli import main


@pytest.fixture(autouse=True)
def _no_network_and_no_shared_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    with only_loopback():
        yield


def assert_agrees_with_the_reference(folder, name, shared_folder):
    outcome = read_outcome(folder / "result" / f"{name}_result.hdf5")
    assert (outcome.failures, outcome.warnings) == ((), ())
    assert outcome.report_file.is_file()
    expected = pd.read_csv(shared_folder / "reference" / f"{name}_posterior.csv")
    ours, theirs = (
        table[COMPARED].quantile([0.05, 0.16, 0.5, 0.84, 0.95]) for table in (outcome.result.posterior, expected)
    )
    assert ours.loc[0.5].between(theirs.loc[0.16], theirs.loc[0.84]).all()
    np.testing.assert_allclose(ours.loc[0.95] - ours.loc[0.05], theirs.loc[0.95] - theirs.loc[0.05], rtol=0.25)

    # bilby_pipe and LALSuite alone read the ini, and give the saved rows their likelihood.
    job = stock_job(folder / f"{name}.ini")
    rows = outcome.result.posterior[:10]
    stock = [job.likelihood.log_likelihood_ratio(row) for row in rows[list(job.priors)].to_dict("records")]
    np.testing.assert_allclose(rows["log_likelihood"], stock, rtol=0, atol=5e-3)
    for ifo in job.interferometers:
        band = ifo.frequency_mask
        power = np.abs(ifo.frequency_domain_strain[band]) ** 2 / ifo.power_spectral_density_array[band]
        assert 2 * power.mean() / ifo.duration / ifo.strain_data.window_factor == pytest.approx(1, abs=0.1)


@pytest.mark.long
def test_downloaded_files_need_no_network(shared_folder, capsys):
    assert main(["event", "GW151226", "--data-dir", str(shared_folder / "data" / "GW151226")]) == 0
    printed = capsys.readouterr()
    assert "loudest coincident signal" in printed.err
    assert "GW151226_report.html" in printed.out
    assert_agrees_with_the_reference(Path("outdir_GW151226"), "GW151226", shared_folder)


@pytest.mark.long
def test_events_by_name_end_in_one_table(shared_folder, capsys):
    # The inclination's 5% quantile lies between two peaks, and moves its interval by 5% with 5000 samples.
    many = "--sampler-kwargs", "{nsamples: 20000}"
    files = list((shared_folder / "data").glob("GW*/*.hdf5"))
    with gwosc_server(catalogue_rows(shared_folder), files) as (address, _):
        assert main(["event", "GW150941", "gw150914", "GW170104", "--host", address, *many]) == 2
    printed = capsys.readouterr()
    assert "Did you mean GW150914" in printed.err
    assert "has no strain of H1, L1 at GPS 1167559936" in printed.err
    assert "35.6 (32.5 to 40.3)" in printed.out
    assert [line.split()[-1] for line in printed.out.splitlines()[-4:]] == ["verdict", "above", "passed", "above"]
    assert_agrees_with_the_reference(Path("outdir_events/GW150914"), "GW150914", shared_folder)


def test_without_the_catalogue_a_name_needs_a_time(capsys):
    with serving({}) as (address, _):
        assert main(["event", "GW170104", "--host", address]) == 1
    assert "404 Not Found. Check the address. Without the catalogue, give --trigger-time" in capsys.readouterr().err


@pytest.mark.long
def test_a_light_signal_in_three_detectors_and_split_frames():
    detectors = ["H1", "L1", "V1"]
    strain, truth = simulate({"chirp_mass": 6.5, "mass_ratio": 0.3}, 18, detectors, duration=64, at=33.7)
    folder = write_event(Path("data"), strain, suffix="gwf", piece=16)
    outcome, ini = analyse_event(EventRequest(str(START + 34), data_dir=folder, options=QUICK))
    assert_recovered(outcome, truth)
    settings = read_settings(ini)
    assert (settings.detectors, settings.args.duration) == (detectors, 16)


@pytest.mark.long
def test_a_heavy_signal_in_one_detector_at_16_khz_from_an_awkward_folder():
    strain, truth = simulate({"chirp_mass": 110, "mass_ratio": 0.7}, 15, ["L1"], rate=16384, seed=1)
    folder = write_event(Path("mes données"), strain, 16384)
    outcome, ini = analyse_event(EventRequest("mine", folder / "out, #1", folder, options=QUICK))
    assert_recovered(outcome, truth)
    assert "Higher modes may be strong (the posterior's" in " ".join(outcome.warnings)
    assert "could be a glitch" in " ".join(outcome.warnings)
    os.chdir(ini.parent)
    (ifo,) = stock_job(ini.name).interferometers
    assert -2 / ifo.duration * np.sum(np.abs(ifo.frequency_domain_strain) ** 2 / ifo.power_spectral_density_array) == (
        pytest.approx(outcome.result.log_noise_evidence, rel=1e-9)
    )


@pytest.mark.long
def test_bounds_that_cut_are_widened_and_the_last_ini_is_repeated(monkeypatch):
    strain, truth = simulate({"chirp_mass": 30, "mass_ratio": 0.7}, 18, rate=2048, seed=2)
    first = analyse.first_ranges
    cutting = {"heaviest": 29.0, "furthest": round(0.8 * truth["luminosity_distance"])}
    monkeypatch.setattr(analyse, "first_ranges", lambda *found: replace(first(*found), **cutting))
    request = EventRequest("wide", Path("out"), write_event(Path("data"), strain, 2048), START + 16.4, options=QUICK)
    outcome, ini = analyse_event(request)
    assert_recovered(outcome, truth)
    assert outcome.warnings == ()
    assert "upper bound of chirp_mass and the upper bound of luminosity_distance" in " ".join(outcome.notices)
    assert not Path("out/previous").exists()

    settings = read_settings(ini)
    assert list_repairs(settings, find_files(settings)) == []
    repeated = run_ini(ini)
    assert not repeated.reused
    pd.testing.assert_frame_equal(repeated.result.posterior, outcome.result.posterior)

    ini.write_text(ini.read_text() + "# my note\n")
    again = analyse_event(request)[0]
    assert (again.reused, again.notices) == (True, outcome.notices)
    assert "my note" in Path("out/previous/inputs_1/wide.ini").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Name an event"),
        (["../up", "--data-dir", "."], "cannot be an event's name"),
        (["11262594", "--data-dir", "."], "neither an event's name nor a GPS time"),
        (["--data-dir", "absent"], "no folder absent"),
        (["--data-dir", "."], "holds no strain"),
        (["--data-dir", ".", "--detectors", "H1,X9"], "has X9"),
        (["--data-dir", ".", "--duration", "1e9"], "the limit is"),
        (["--data-dir", ".", "--minimum-frequency", "nan"], "The band is nan"),
        (["--data-dir", ".", "--minimum-frequency", "{H1: 30, l1 = '2'}"], "The band is 2 to 1000 Hz in L1"),
        (["--data-dir", ".", "--minimum-frequency", "{H1: 30, waveform: 20}"], "has WAVEFORM"),
        (["--data-dir", ".", "--maximum-frequency", "{H1: high}"], "Give a number of Hz"),
        (["--data-dir", ".", "--maximum-frequency", "{H1: 300, H1: 400}"], "each detector once"),
        (["--data-dir", ".", "--channel-dict", "STRAIN"], "--channel-dict is STRAIN"),
        (["--data-dir", ".", "--prior-dict", "{chi_1: 0}"], "chooses prior-dict itself"),
        (["--data-dir", ".", "--minimum_frequency", "15"], "Write --minimum-frequency"),
        (["--data-dir", ".", "--request-cups", "2"], "Did you mean request-cpus"),
        (["--data-dir", ".", "--host", "127.0.0.1"], "not the address of a server"),
        (["--data-dir", ".", "--detectors", "H1", "GW150914", "GW151226", "--psd", "a"], "belong to one event"),
        (["--data-dir", ".", "--psd", "a", "GW150914", "1135136350.6"], "belong to one event"),
        (["a", "b", "--data-dir", ".", "--trigger-time", "1e9"], "belong to one event"),
    ],
)
def test_bad_command_lines(words, message, capsys):
    assert main(["event", *words]) == 2
    assert message in capsys.readouterr().err
    assert list(Path().iterdir()) == []
