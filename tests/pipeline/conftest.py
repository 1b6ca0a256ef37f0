"""Ways to set up and run an ini, and to judge its posterior."""

import contextlib
import copy
import json
import os
import signal
import subprocess
import sys
import time
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from scipy.stats import ks_2samp

from bilby_phenomx.cli import main

COMPARED = ("chirp_mass", "mass_ratio", "chi_1", "chi_2", "luminosity_distance", "theta_jn", "ra", "dec")
COMPARED += ("geocent_time",)
DEADLINE = 900  # s, for any one program, which may have to compile every kernel


@pytest.fixture(scope="session", autouse=True)
def _own_programs_first():
    """bilby_pipe finds its jobs on PATH."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        yield


@pytest.fixture(scope="session")
def edit():
    """Set lines of an ini or a prior, which need not exist. A value of None removes a line."""

    def set_lines(path, lines):
        path = Path(path)
        old = path.read_text().splitlines() if path.exists() else []
        kept = [line for line in old if line.partition("=")[0].strip() not in lines]
        new = [f"{key} = {value}" for key, value in lines.items() if value is not None]
        path.write_text("".join(f"{line}\n" for line in (*kept, *new)))
        return path

    return set_lines


@pytest.fixture(scope="session")
def shipped(shared_folder, tmp_path_factory, edit):
    """A shipped ini in a new folder, as `init --data-dir` writes it, with a seed and some changed lines."""

    def init(name, lines=None):
        folder = tmp_path_factory.mktemp(name)
        assert main(["init", name, str(folder), "--data-dir", str(shared_folder / "data")]) == 0
        return edit(folder / f"{name}.ini", {"sampling-seed": 1} | (lines or {}))

    return init


@pytest.fixture(scope="session")
def command():
    """Run a program to its end, and return all that it printed."""

    def run(*words, cwd=None, env=None):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "timeout": DEADLINE}
        done = subprocess.run(list(map(str, words)), cwd=cwd, env=env, **options)
        assert done.returncode == 0, done.stdout[-6000:]
        return done.stdout

    return run


@pytest.fixture(scope="session")
def interrupted():
    """Start a program, signal its process group once it has written a checkpoint, and return its exit status."""

    def run(words, folder, signal_number):
        deadline = time.monotonic() + DEADLINE
        with subprocess.Popen(words, cwd=folder, start_new_session=True, stderr=subprocess.DEVNULL) as job:
            try:
                while not any(folder.glob("*/result/*/checkpoint.npz")):
                    assert job.poll() is None, "It ended without a checkpoint."
                    assert time.monotonic() < deadline, "It wrote no checkpoint in time."
                    time.sleep(0.01)
                os.killpg(job.pid, signal_number)
                return job.wait(DEADLINE)
            finally:
                if job.poll() is None:
                    os.killpg(job.pid, signal.SIGKILL)

    return run


@pytest.fixture(scope="session")
def pipe_in_process():
    """`bilby_pipe INI WORDS` from the ini's folder. Its jobs run in this process, which saves their imports."""
    import bilby_pipe.job_creation.node
    import bilby_pipe.utils

    programs = metadata.entry_points(group="console_scripts")
    presets = copy.deepcopy(bilby_pipe.utils.SAMPLER_SETTINGS)

    def call(words, check=True):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sys, "argv", list(words))
            patch.setattr(bilby_pipe.job_creation.node, "subprocess", SimpleNamespace(run=call))
            for name, preset in presets.items():  # each job adds its own settings to them
                patch.setitem(bilby_pipe.utils.SAMPLER_SETTINGS, name, copy.deepcopy(preset))
            programs[Path(words[0]).name].load()()

    def run(ini, *words):
        with contextlib.chdir(Path(ini).parent):
            call(["bilby_pipe", Path(ini).name, *words])

    return run


@pytest.fixture(scope="session")
def assert_same_posterior():
    """The measure that comes with the reference posteriors."""

    def compare(posterior, expected):
        distances = {name: ks_2samp(posterior[name], expected[name]).statistic for name in COMPARED}
        assert max(distances.values()) <= 0.06, distances

    return compare


@pytest.fixture(scope="session")
def assert_is_gw150914(shared_folder, assert_same_posterior):
    """Compare a result with that of stock bilby and LALSuite."""
    expected = pd.read_csv(shared_folder / "reference/GW150914_posterior.csv")
    summary = json.loads((shared_folder / "reference/GW150914_summary.json").read_text())

    def compare(result):
        assert_same_posterior(result.posterior, expected)
        assert result.log_bayes_factor == pytest.approx(summary["ln_bayes_factor"], abs=0.5)

    return compare
