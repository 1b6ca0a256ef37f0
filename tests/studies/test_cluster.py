"""The same campaign as a Slurm job array, and through bilby_pipe's own workflow."""

import shlex
import shutil
from pathlib import Path

import bilby
import pandas as pd
import pytest

pytestmark = pytest.mark.long


def test_a_job_array_gives_the_local_numbers(slurm, campaign, quick_ini, program):
    folder = Path("out").absolute()
    command = shlex.join([program("bilby_phenomx"), "study", "pp", str(quick_ini), "--n-simulation", "4"])
    command += f" --outdir {shlex.quote(str(folder))} --part $SLURM_ARRAY_TASK_ID/2"
    slurm.run("sbatch", "--job-name=study-array", "--array=0-1", f"--wrap={command}")
    assert list(slurm.wait("study-array").values()) == ["COMPLETED"] * 2
    for name in ("quantiles.csv", "parameters.csv", "p_values.csv"):
        assert (folder / name).read_text() == (campaign.folder / name).read_text()


def test_bilby_pipes_workflow_analyses_the_same_data(slurm, campaign, quick_ini, call):
    """Its sampler has other seeds, so the posteriors agree within their sampling noise.

    Two quantiles from 300 samples differ by at most 0.041 rms, so 0.21 is exceeded in 22 tries with a chance of 7e-6.
    """
    rows = (campaign.folder / "drawn_injections.dat").read_text().splitlines()
    Path("rows.dat").write_text("\n".join(rows[:3]))
    logs = "output=log_%j.out error=log_%j.err"
    words = ["--injection-file", "rows.dat", "--n-simulation", "2", "--outdir", "dag", "--label", "study-dag"]
    words += ["--scheduler", "slurm", "--scheduler-args", logs, "--final-result", "False"]
    call("bilby_pipe", quick_ini, *words, "--submit", env=slurm.env)
    assert set(slurm.wait("study-dag").values()) == {"COMPLETED"}
    paths = sorted(Path("dag/result").glob("*_result.hdf5"))
    assert len(paths) == 2
    for path, (i, run) in zip(paths, campaign.runs.iterrows(), strict=False):
        theirs, ours = (bilby.read_in_result(str(file)) for file in (path, campaign.folder / "result" / run["result"]))
        assert theirs.log_noise_evidence == pytest.approx(ours.log_noise_evidence, abs=1e-2)
        assert theirs.log_bayes_factor == pytest.approx(ours.log_bayes_factor, abs=0.2)
        levels = pd.Series(theirs.get_all_injection_credible_levels(list(campaign.quantiles)))
        assert (levels - campaign.quantiles.loc[i]).abs().max() < 0.21


def test_bilby_pipe_runs_the_papers_ini(checkout, call):
    """One row of the grid, with a model that needs no file."""
    for path in (checkout / "configs").glob("NRHybSur3dq8_*"):
        shutil.copy(path, ".")
    words = ["--injection-dict", "None", "--injection-file", "NRHybSur3dq8_grid.dat", "--injection-numbers", "10"]
    words += ["--injection-waveform-approximant", "IMRPhenomTHM", "--sampler-kwargs", "{nsamples: 300}"]
    call("bilby_pipe", "NRHybSur3dq8_injection.ini", *words, "--final-result", "False", "--local")
    (path,) = Path("outdir_NRHybSur3dq8/result").glob("*_result.hdf5")
    result = bilby.read_in_result(str(path))
    assert result.injection_parameters["mass_ratio"] == pytest.approx(0.5)
    assert 0.05 < result.get_injection_credible_level("chirp_mass") < 0.95
