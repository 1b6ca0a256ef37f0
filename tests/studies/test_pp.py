"""Whole P–P campaigns."""

import runpy
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
import pytest

from bilby_phenomx.analysis import read_outcome
from bilby_phenomx.cli import main
from bilby_phenomx.data.injections import read_injections
from bilby_phenomx.errors import InputError
from bilby_phenomx.studies import pp_study

pytestmark = pytest.mark.long


def results_in(folder):
    return [bilby.read_in_result(str(path)) for path in sorted(Path(folder, "result").glob("*_result.hdf5"))]


def test_a_small_campaign_of_the_default_population_is_calibrated(capsys):
    """Twelve injections would show a gross fault only. docs/studies.md has 200.

    The injections and the noise are the same on every processor, which redraws only the samples.
    """
    words = ["--n-simulation", "12", "--sampler-kwargs", "{nsamples: 400}", "--outdir", "out"]
    assert main(["study", "pp", *words]) == 0
    assert "12 runs: 0 failed, 0 failed a check, 0 handed over" in capsys.readouterr().out
    quantiles, p_values = pd.read_csv("out/quantiles.csv"), pd.read_csv("out/p_values.csv", index_col=0)["p_value"]
    assert quantiles.shape == (12, 11)
    assert p_values["combined"] > 1e-5
    # The variance of a uniform quantile is 1/12. Posteriors twice too wide give 0.032, and twice too narrow 0.148.
    assert ((quantiles - 0.5) ** 2).to_numpy().mean() == pytest.approx(1 / 12, abs=0.035)
    assert Path("out/pp.png").stat().st_size > 10_000


def test_the_numbers_are_bilbys(campaign):
    results = results_in(campaign.folder)
    keys = list(campaign.quantiles)
    levels = [result.get_all_injection_credible_levels(keys) for result in results]
    pd.testing.assert_frame_equal(pd.read_csv(campaign.folder / "quantiles.csv"), pd.DataFrame(levels))
    expected = bilby.core.result.make_pp_plot(results, save=False, keys=keys)[1]
    assert list(campaign.p_values.values()) == pytest.approx(expected.pvalues)
    assert campaign.combined_p_value == pytest.approx(expected.combined_pvalue)


def test_bilby_pipe_pp_test_reads_the_results(campaign, call):
    assert "Read in 4 results" in call("bilby_pipe_pp_test", campaign.folder / "result", "--outdir", ".")
    assert Path("pp.png").is_file() and Path("meta.png").is_file()


def test_a_killed_campaign_on_two_workers_resumes_to_the_same_numbers(campaign, quick_ini, program):
    words = [str(quick_ini), "--n-simulation", "4", "--outdir", "out", "--request-cpus", "2"]
    with subprocess.Popen([program("bilby_phenomx"), "study", "pp", *words], stderr=subprocess.PIPE) as process:
        deadline, finished = time.monotonic() + 600, []
        while not finished and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.02)
            finished = list(Path("out/runs").glob("pp_*.json"))
        process.send_signal(signal.SIGKILL)
        printed = process.communicate(timeout=60)[1]  # the pipe closes only when no worker is left
    assert finished, printed
    stamps = {path: path.stat().st_mtime_ns for path in finished}
    assert len(list(Path("out/runs").glob("pp_*.json"))) < 4
    resumed = pp_study(words[0], words[1:])
    assert stamps == {path: path.stat().st_mtime_ns for path in finished}
    pd.testing.assert_frame_equal(resumed.scores, campaign.scores, check_exact=True)


def test_changed_inputs_are_refused_and_destroy_nothing(campaign, quick_ini):
    shutil.copytree(campaign.folder, "out")
    before = {path: path.read_bytes() for path in Path("out").rglob("*.*")}
    for change in (["--generation-seed", "2"], ["--minimum-frequency", "25"]):
        with pytest.raises(InputError, match="holds a campaign with other options"):
            pp_study(quick_ini, ["--n-simulation", "4", "--outdir", "out", *change])
    assert before == {path: path.read_bytes() for path in Path("out").rglob("*.*")}


def test_failures_and_outsiders_are_counted_and_shown(campaign, quick_ini, capsys):
    """The campaign is extended by an injection that cannot be made, and by one beyond the prior."""
    shutil.copytree(campaign.folder, "out")
    rows = read_injections("out/drawn_injections.dat")
    extra = pd.concat([rows[:1].assign(mass_ratio=1e-4), rows[:1].assign(luminosity_distance=1350.0)])
    pd.concat([rows, extra]).to_csv("rows.dat", sep=" ", index=False)
    assert main(["study", "pp", "--outdir", "out", str(quick_ini), "--injection-file", "rows.dat"]) == 3
    printed = capsys.readouterr()
    assert "6 runs: 1 failed, 0 failed a check, 0 handed over to dynesty, 2 outside the prior" in printed.out
    assert "Injection 4 with IMRPhenomXAS failed" in printed.err and "are not in the p-values" in printed.err
    runs = pd.read_csv("out/runs.csv")
    assert list(runs["status"][3:]) == ["done", "failed", "done"]
    assert "mass_ratio" in runs["outside_prior"][4] and runs["outside_prior"][5] == "luminosity_distance"
    assert "outside the prior" in " ".join(read_outcome(f"out/result/{runs['result'][5]}").warnings)
    assert list(pd.read_csv("out/quantiles.csv").isna().all(axis=1)) == [False] * 4 + [True, False]
    assert pd.read_csv("out/p_values.csv")["p_value"].iloc[-1] == pytest.approx(campaign.combined_p_value)


def test_a_run_that_fails_its_checks_stays_in(quick_ini):
    options = ["--n-simulation", "1", "--sampler-kwargs", "{max_calls: 600, hand_over: False}"]
    study = pp_study(quick_ini, options)
    assert "1 failed a check" in study.tally() and not study.trusted
    assert np.isfinite(study.combined_p_value)


def test_a_hand_over_is_counted(quick_ini):
    options = ["--n-simulation", "1", "--sampler-kwargs", "{max_calls: 600, nsamples: 5000, nlive: 40, naccept: 3}"]
    assert "1 handed over to dynesty" in pp_study(quick_ini, options).tally()


def test_the_example(checkout, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", "--n-simulation", "1", "--sampler-kwargs", "{nsamples: 200}"])
    runpy.run_path(str(checkout / "run_examples" / "study_pp.py"), run_name="__main__")
    assert "1 run: 0 failed" in capsys.readouterr().out
    assert pd.read_csv("outdir_pp/quantiles.csv").shape == (1, 11)
