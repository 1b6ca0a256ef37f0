"""What each release stored opens in this one. The files in stored/ are never made again; their paths were blanked."""

import json
import logging
import shutil
from pathlib import Path

import pytest

from bilby_phenomx.analysis import read_outcome, run_ini
from bilby_phenomx.analysis.output import store
from bilby_phenomx.report import write_report
from bilby_phenomx.studies import pp_study
from bilby_phenomx.studies.campaigns import campaign

RESULT = Path("study/result/stored_0000_IMRPhenomXAS_result.hdf5")


@pytest.fixture(params=["0.1.0"])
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
