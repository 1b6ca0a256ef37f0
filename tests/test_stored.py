"""What each release stored opens in this one. The files in stored/ are never made again; their paths were blanked."""

import json
import logging
import shutil
from pathlib import Path

import pandas as pd
import pytest

from bilby_phenomx.analysis import read_outcome, run_ini
from bilby_phenomx.analysis.event.write_inputs import EventFolder
from bilby_phenomx.analysis.output import store
from bilby_phenomx.export import export_results
from bilby_phenomx.recalibration.spectra import load_spectrum
from bilby_phenomx.report import write_report
from bilby_phenomx.studies import mismatch_study, pp_study
from bilby_phenomx.studies.campaigns import campaign

RESULT = Path("study/result/stored_0000_IMRPhenomXAS_result.hdf5")


@pytest.fixture(params=["0.1.0", "0.2.0"])
def release(request, checkout):
    shutil.copytree(checkout / "tests/stored" / request.param, ".", dirs_exist_ok=True)
    return request.param


@pytest.fixture
def record(release):
    return json.loads(Path("study/runs/stored_0000_IMRPhenomXAS.json").read_text())


def test_a_result_opens_with_its_checks(record):
    outcome = read_outcome(RESULT)
    assert outcome.trusted and outcome.result.log_bayes_factor == record["ln_bayes_factor"]
    write_report([RESULT], "report.html")
    assert "Whitened power away from the signal" in Path("report.html").read_text("utf-8")


def test_a_study_is_extended_after_an_upgrade(release, record, monkeypatch, caplog):
    monkeypatch.setattr(campaign, "__version__", "99.0")
    monkeypatch.setattr(logging.getLogger("bilby"), "propagate", True)
    before = RESULT.read_bytes()
    study = pp_study("study.ini", ["--n-simulation", "2"], progress=False)
    assert list(study.runs["status"]) == ["done", "done"]
    assert study.quantiles.loc[0, "chirp_mass"] == record["scores"]["chirp_mass"]["quantile"]
    assert RESULT.read_bytes() == before
    assert f"1 finished runs were made by release {release}" in caplog.text


def test_run_makes_another_releases_result_again_and_keeps_it(release, monkeypatch):
    assert [run_ini("study.ini", ["--outdir", "one"]).reused for _ in range(2)] == [False, True]
    monkeypatch.setattr(store, "__version__", "99.0")
    assert not run_ini("study.ini", ["--outdir", "one"]).reused
    assert read_outcome("one/previous/1/stored_result.hdf5").trusted


since_0_2 = pytest.mark.parametrize("release", ["0.2.0"], indirect=True)


@since_0_2
@pytest.mark.long
def test_a_reweighted_event_is_reported_and_exported(release):
    outcome = read_outcome(path := "reweighted/result/GPS1264000016_result.hdf5")
    assert outcome.trusted and outcome.result.log_bayes_factor == pytest.approx(80.713965)
    write_report([path], "report.html")
    assert "from the first result (IMRPhenomXAS): -0.233" in Path("report.html").read_text("utf-8")
    export_results(["reweighted"], "paper")
    exported = pd.read_csv("paper/table.csv").loc[0, "chirp_mass_source"]
    assert exported == pytest.approx(outcome.result.posterior["chirp_mass_source"].median(), rel=0.01)


@since_0_2
def test_an_events_ranges_are_recalled(release):
    key = json.loads(Path("event/GPS1264000016_event.json").read_text())["key"]
    ranges = EventFolder(Path("event"), "GPS1264000016").recall(key).ranges
    assert (ranges.lightest, ranges.heaviest, ranges.furthest) == (19.7, 65.1, 6700.0)


@since_0_2
def test_a_calibration_gives_the_mismatch_that_it_reported_and_its_signals_are_read(release):
    binary = "{mass_ratio: 0.9550682662, chi_1: -0.3010696768, chi_2: -0.1226776816}"
    models = ["IMRPhenomXAS:fits=calibration/fits.json"]
    options = {"signals": ["SEOBNRv4_opt"], "models": models, "total_masses": [20], "progress": False}
    study = mismatch_study(None, ["--injection-dict", binary, "--n-simulation", "1"], **options)
    assert list(study.table["mismatch"]) == pytest.approx([1.7026e-3], rel=0.02)  # 2.8e-3 with the shipped fits
    spectra = [load_spectrum(path) for path in Path("calibration/signals").iterdir()]
    assert [len(one.strain_f) == len(one.frequencies_f) > 100 for one in spectra] == [True] * 3
