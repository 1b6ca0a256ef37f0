"""Unmodified `bilby_pipe --local` on GW150914's strain, from the shipped inis."""

import re
import signal

import bilby
import numpy as np
import pandas as pd
import pytest
from gwpy.timeseries import TimeSeries
from scipy.stats import ks_2samp

from bilby_phenomx.analysis import run_ini
from bilby_phenomx.cli import main

pytestmark = pytest.mark.long


def read(folder, pattern):
    (path,) = folder.glob(pattern)
    return bilby.read_in_result(str(path))


@pytest.fixture(scope="module")
def parallel(shipped, command):
    """The output folder of two parallel jobs, on two cores each, with the steps that follow them."""
    lines = {"n-parallel": 2, "request-cpus": 2, "final-result-nsamples": 4000, "plot-waveform": True}
    ini = shipped("GW150914", lines | {"sampler-kwargs": "{nsamples: 2500}"})
    command("bilby_pipe", ini.name, "--local", cwd=ini.parent)
    return ini.parent / "outdir_GW150914"


def test_the_merged_result_is_that_of_stock_bilby_and_of_run(parallel, assert_is_gw150914, assert_same_posterior):
    merged = read(parallel, "result/*_merge_result.hdf5")
    assert_is_gw150914(merged)
    ours = run_ini(parallel.parent / "GW150914.ini", ["--sampling-seed", "7", "--sampler-kwargs", "{}"]).result
    assert_same_posterior(merged.posterior, ours.posterior)
    assert set(merged.posterior) == set(ours.posterior)
    assert merged.log_noise_evidence == pytest.approx(ours.log_noise_evidence, rel=1e-12)
    error = np.hypot(merged.log_evidence_err, ours.log_evidence_err)
    assert abs(merged.log_bayes_factor - ours.log_bayes_factor) < 5 * error < 0.1


def test_the_merged_evidence_uses_every_job(parallel):
    first, second = (read(parallel, f"result/*_par{job}_result.hdf5") for job in (0, 1))
    merged = read(parallel, "result/*_merge_result.hdf5")
    assert not set(first.posterior["chirp_mass"]) & set(second.posterior["chirp_mass"])
    assert first.sampler_kwargs["npool"] == second.sampler_kwargs["npool"] == 2
    for name in ("log_evidence", "log_bayes_factor"):
        one, other = getattr(first, name), getattr(second, name)
        assert abs(one - other) > 1e-6
        assert getattr(merged, name) == pytest.approx(np.logaddexp(one, other) - np.log(2), abs=1e-8)
    for job in (first, second):
        assert merged.posterior["chirp_mass"].isin(job.posterior["chirp_mass"]).mean() > 0.4


def test_the_final_result_and_the_plots(parallel):
    final = read(parallel, "final_result/*_merge_result.hdf5")
    assert len(final.posterior) == 4000
    assert final.log_evidence == read(parallel, "result/*_merge_result.hdf5").log_evidence
    assert final.priors.fixed_keys == []
    for detector in ("H1", "L1"):
        (picture,) = parallel.glob(f"result/*_{detector}_waveform.png")
        assert picture.stat().st_size > 20_000


@pytest.mark.filterwarnings("ignore")
def test_bilby_cannot_draw_a_corner_plot_of_any_aligned_spins():
    """The reason why `check` refuses plot-corner. Once this fails, that rule can go."""
    posterior = pd.DataFrame({"chi_eff": np.linspace(-1, 1, 100), "chi_p": 0.0})
    with pytest.raises(ValueError, match="Axis limits"):
        bilby.result.Result(posterior=posterior, priors={}, search_parameter_keys=[]).plot_corner(
            list(posterior), save=False
        )


def test_an_interrupted_workflow_resumes_to_the_same_samples(shipped, command, interrupted, pipe_in_process):
    lines = {"overwrite-outdir": True, "final-result": False, "enforce-signal-duration": False}
    ini = shipped("GW150914", lines | {"sampler-kwargs": "{nsamples: 3000, check_point_delta_t: 0}"})
    outdir = ini.parent / "outdir_GW150914"
    words = ["bilby_pipe", ini.name, "--local"]
    assert interrupted(words, ini.parent, signal.SIGKILL) == -signal.SIGKILL
    assert not any(path.stat().st_size for path in outdir.glob("result/*_result.hdf5"))

    log = command(*words, cwd=ini.parent)
    assert re.findall("Resuming|afresh|departs", log) == ["Resuming"], log
    pipe_in_process(ini, "--local", "--outdir", "whole")
    resumed, whole = (read(folder, "result/*_result.hdf5") for folder in (outdir, ini.parent / "whole"))
    pd.testing.assert_frame_equal(resumed.posterior, whole.posterior)
    assert resumed.log_evidence == whole.log_evidence


def test_the_dynesty_ini_at_a_reduced_size(shipped, edit, pipe_in_process):
    """With the mass ratio and the spins fixed, the fast path is the judge of both ways to run it."""
    ini = shipped("GW150914_dynesty", {"enforce-signal-duration": False, "final-result": False})
    edit(ini, {"sampler-kwargs": "{nlive: 100, naccept: 5, dlogz: 0.5, check_point_plot: False}"})
    edit(ini.parent / "GW150914.prior", {"mass_ratio": 0.85, "chi_1": 0, "chi_2": 0, "theta_jn": 2.8, "psi": 1})
    pipe_in_process(ini, "--local")
    fast = ["--sampler", "phenomx", "--sampler-kwargs", "{nsamples: 1000}", "--outdir", "fast"]
    fast += ["--likelihood-type", "MarginalizedRelativeBinningLikelihood"]
    expected = run_ini(ini, fast).result
    for result in (read(ini.parent, "outdir_*/result/*_result.hdf5"), run_ini(ini).result):
        assert result.sampler == "dynesty"
        assert result.meta_data["likelihood"]["accuracy"]["measured_on"] == "posterior"
        assert abs(result.log_bayes_factor - expected.log_bayes_factor) < 4.5 * result.log_evidence_err < 2.8
        for name in ("chirp_mass", "luminosity_distance"):
            column = expected.posterior[name]
            assert result.posterior[name].mean() == pytest.approx(column.mean(), abs=0.5 * column.std())


@pytest.mark.parametrize("name", ["demo", "GW150914"])
def test_a_shipped_ini_gives_both_programs_the_same_problem(name, shared_folder, edit, pipe_in_process, monkeypatch):
    """Local strain stands in for the download, and is long enough for a poor PSD from three segments."""

    def fetch(ifo, start, end, sample_rate):
        path = shared_folder / f"data/GW150914/{ifo[0]}-{ifo}_LOSC_4_V2-1126259446-32.hdf5"
        return TimeSeries.read(path, format="hdf5.gwosc").crop(start, end)

    monkeypatch.setattr(TimeSeries, "fetch_open_data", fetch)
    assert main(["init", name]) == 0
    lines = {"sampling-seed": 1, "psd-length": 3, "sampler-kwargs": "{nsamples: 500}"}
    ini = edit(f"{name}.ini", lines | {"enforce-signal-duration": False, "final-result": False})
    pipe_in_process(ini, "--local")
    piped, ours = read(ini.parent, "outdir_*/result/*_result.hdf5"), run_ini(ini, ["--outdir", "run"]).result
    assert piped.log_noise_evidence == pytest.approx(ours.log_noise_evidence, rel=1e-9)
    assert abs(piped.log_bayes_factor - ours.log_bayes_factor) < 5 * np.hypot(*2 * [ours.log_evidence_err]) < 0.3
    for key in ("chirp_mass", "chi_eff", "luminosity_distance", "dec"):
        assert ks_2samp(piped.posterior[key], ours.posterior[key]).pvalue > 1e-5
