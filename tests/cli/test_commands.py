"""The commands, as a user's shell sees them."""

import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import bilby
import h5py
import numpy as np
import pytest

from bilby_phenomx.cli import main

COMMAND = [shutil.which("bilby_phenomx", path=Path(sys.executable).parent) or "bilby_phenomx"]


def command(*words):
    return subprocess.run([*COMMAND, *words], capture_output=True, text=True, timeout=600)


@pytest.mark.long
def test_demo_recovers_the_truth():
    done = command("demo", "--outdir", "my démo")
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    rows = {line.split()[0]: line.split()[-4:] for line in done.stdout.splitlines() if line}
    for name, truth in (("chirp_mass", 31), ("luminosity_distance", 450), ("chi_eff", (0.1 - 0.85 * 0.15) / 1.85)):
        median, low, high, injected = map(float, rows[name])
        assert injected == pytest.approx(truth, abs=1e-3)
        assert abs(median - truth) < high - low  # 3.3 standard deviations
    assert Path("my démo/result/demo_corner.png").read_bytes().startswith(b"\x89PNG")
    assert done.stdout.endswith("Report: my démo/result/demo_report.html\n")
    assert "Every check passed" in Path("my démo/result/demo_report.html").read_text("utf-8")

    # bilby imports the module of every function and class that a result names.
    modules = []
    with h5py.File("my démo/result/demo_result.hdf5") as file:
        file.visititems(lambda name, item: modules.append(item[()]) if name.endswith("__module__") else None)
    assert modules
    assert not any(module.startswith(b"bilby_phenomx") for module in modules)


@pytest.mark.long
def test_bad_input_gives_one_line():
    done = command("run", "absent.ini")
    assert (done.returncode, done.stdout) == (2, "")
    lines = [line for line in done.stderr.splitlines() if not line.startswith("Loading bilby (")]  # on a slow machine
    assert lines == ["Error: There is no ini file at absent.ini. Give the path of a bilby_pipe ini."]


@pytest.mark.parametrize("name", ["run", "check", "study injection", "study pp", "study mismatch"])
def test_an_option_may_stand_before_the_ini(name, capsys):
    assert main([*name.split(), "--duration", "8", "absent.ini"]) == 2
    assert "no ini file at absent.ini" in "".join(capsys.readouterr())
    assert main([*name.split(), "a.ini", "--duration", "8", "b.ini"]) == 2
    assert "Unexpected b.ini" in capsys.readouterr().err


@pytest.mark.long
def test_a_failure_is_printed_once_while_running_and_at_the_end_of_every_run(capsys):
    words = ["demo", "--sampler-kwargs", "{max_calls: 3000, hand_over: False}"]
    done = command(*words)
    assert done.returncode == 3 and done.stderr.count("The sampler did not converge") == 2
    assert main(words) == 3
    assert "DO NOT TRUST THIS RESULT. The sampler did not converge" in capsys.readouterr().err
    result = bilby.read_in_result("outdir_demo/result/demo_result.hdf5")
    assert not result.meta_data["phenomx"]["converged"]
    assert "did not converge" in result.meta_data["phenomx_run"]["failures"]


@pytest.mark.long
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_killed_run_resumes_to_the_same_samples(number):
    words = ["demo", "--sampler-kwargs", "{nsamples: 2000, check_point_delta_t: 0}", "--sampling-seed", "None"]
    with subprocess.Popen([*COMMAND, *words], stderr=subprocess.DEVNULL) as process:
        deadline = time.monotonic() + 600
        while not list(Path().rglob("checkpoint.npz")) and time.monotonic() < deadline:
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.02)
        process.send_signal(number)
        process.wait(600)
    assert process.returncode == (130 if number == signal.SIGTERM else -number)
    assert not list(Path().rglob("*.hdf5"))

    done = command(*words)
    assert done.returncode == 0, done.stderr
    assert "Resuming" in done.stderr
    resumed = bilby.read_in_result("outdir_demo/result/demo_result.hdf5")
    assert main([*words[:-1], str(resumed.meta_data["phenomx_run"]["sampling_seed"]), "--outdir", "whole"]) == 0
    np.testing.assert_array_equal(resumed.samples, bilby.read_in_result("whole/result/demo_result.hdf5").samples)
