"""bilby_pipe's jobs under a real Slurm, and as its HTCondor files describe them."""

import re
import shlex
import shutil
import signal
from pathlib import Path

import bilby
import pytest

from bilby_phenomx._core.findings import Grade
from bilby_phenomx.analysis.check import check_ini

pytestmark = pytest.mark.long


def test_slurm_runs_the_workflow_with_the_line_that_check_gives(slurm, shipped, edit, monkeypatch, assert_is_gw150914):
    ini = shipped("GW150914", {"scheduler": "slurm", "label": "queued", "accounting": None, "request-cpus": 2})
    monkeypatch.chdir(ini.parent)
    (fault,) = (finding for finding in check_ini(ini) if finding.grade is not Grade.NOTICE)
    edit(ini, fault.lines)
    slurm.run("bilby_pipe", ini.name, "--submit")
    states = slurm.wait("queued")
    logs = "".join(path.read_text() for path in sorted(Path().glob("log_*")))
    assert list(states.values()) == 4 * ["COMPLETED"], logs[-6000:]  # master, generation, analysis, final result
    (path,) = Path().glob("outdir_GW150914/final_result/*_result.hdf5")
    assert_is_gw150914(bilby.read_in_result(str(path)))


def test_without_that_line_slurm_refuses_the_jobs(slurm, shipped, pipe_in_process, monkeypatch):
    """Once this fails, bilby_pipe has been mended, and the rule of `check` can go."""
    ini = shipped("GW150914", {"scheduler": "slurm", "label": "unnamed", "enforce-signal-duration": False})
    pipe_in_process(ini)
    monkeypatch.chdir(ini.parent)
    slurm.run("sbatch", "outdir_GW150914/submit/slurm_unnamed_master.sh")
    assert len(slurm.wait("unnamed")) == 1
    assert "Unable to open file" in Path("outdir_GW150914/submit/unnamed_master_slurm.err").read_text()


@pytest.fixture(scope="module")
def dag(shipped, pipe_in_process):
    """The paper's analysis for HTCondor: its folder, each job's submit file by the job's name, and the DAG's text."""
    lines = {"n-parallel": 2, "request-cpus": 2, "environment-variables": "{NUMBA_CACHE_DIR: /shared/numba}"}
    lines |= {"sampler-kwargs": "{nsamples: 500, check_point_delta_t: 0}", "enforce-signal-duration": False}
    ini = shipped("GW150914_paper", lines)
    pipe_in_process(ini)
    text = (ini.parent / "outdir_GW150914_paper/submit/dag_GW150914_paper.submit").read_text()
    jobs = {}
    for node, path in re.findall(r"^JOB (\S+) (\S+)", text, re.M):
        job = dict(re.findall(r"^(\S+) += +(.*)", (ini.parent / path).read_text(), re.M))
        job["arguments"] = re.search(rf'^VARS {node} ARGS="(.*)"', text, re.M)[1]
        jobs[re.search("(generation|par0|par1|merge|final_result)_arg", node)[1]] = job | {"node": node}
    return ini.parent, jobs, text


def test_the_dag_orders_the_jobs_and_each_has_what_it_needs(dag):
    folder, jobs, text = dag
    names = {job["node"]: name for name, job in jobs.items()}
    parents = {names[child]: sorted(map(names.get, nodes.split())) for nodes, child in _edges(text)}
    assert parents == {
        "par0": ["generation"],
        "par1": ["generation"],
        "merge": ["par0", "par1"],
        "final_result": ["merge"],
    }
    for job in jobs.values():
        assert shutil.which(job["executable"])
        assert job["accounting_group"] == "ligo.dev.o4.cbc.pe.bilby"
        assert "NUMBA_CACHE_DIR=/shared/numba" in job["environment"]
    sent = [folder / name for name in jobs["generation"]["transfer_input_files"].split(",")]
    inputs = {path.name for path in folder.iterdir() if path.is_file()} - {"GW150914_paper.ini"}
    assert inputs <= {path.name for path in sent}
    assert all(path.is_file() for path in sent)
    assert (jobs["par0"]["request_cpus"], jobs["par0"]["checkpoint_exit_code"]) == ("2", "77")


def test_the_jobs_run_on_their_transferred_files_alone_and_survive_an_eviction(dag, command, interrupted, tmp_path):
    """HTCondor's daemons do not run here, so this test moves the files and sends the signal, as they would."""
    folder, jobs, _ = dag

    def stage(name):
        sandbox = tmp_path / name
        for entry in jobs[name]["transfer_input_files"].split(","):
            _copy(folder / entry, sandbox / (Path(entry).name if Path(entry).is_absolute() else entry))
        return sandbox, [jobs[name]["executable"], *shlex.split(jobs[name]["arguments"])]

    def collect(name):
        for entry in jobs[name]["transfer_output_files"].split(","):
            _copy(tmp_path / name / entry, folder / entry)

    away = folder.with_name("away")  # the submit host's files cannot be seen from the execute host
    sandbox, words = stage("generation")
    folder.rename(away)
    try:
        command(*words, cwd=sandbox)
    finally:
        away.rename(folder)
    collect("generation")

    sandbox, words = stage("par0")
    folder.rename(away)
    try:
        assert interrupted(words, sandbox, signal.SIGALRM) == 77
    finally:
        away.rename(folder)
    collect("par0")
    shutil.rmtree(sandbox)
    sandbox, words = stage("par0")
    assert re.findall("Resuming|afresh|departs", command(*words, cwd=sandbox)) == ["Resuming"]
    collect("par0")

    (path,) = folder.glob("outdir_*/result/*_par0_result.hdf5")
    result = bilby.gw.result.CBCResult.from_hdf5(str(path))
    assert result.posterior["chirp_mass_source"].median() == pytest.approx(28.6, abs=1.5)  # GWTC-1's, at 90%
    # The data say little of the calibration, so a node keeps the spread of its envelope.
    node = "recalib_L1_amplitude_3"
    assert result.posterior[node].std() == pytest.approx(result.priors[node].sigma, rel=0.25)


def _edges(text):
    return re.findall(r"^Parent (.*) Child (\S+)", text, re.M)


def _copy(source, target):
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        shutil.copytree(source, target, dirs_exist_ok=True)
    else:
        shutil.copy(source, target)
