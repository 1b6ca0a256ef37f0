"""The output folder under faults of the machine, and the reading of results. No test samples."""

import errno
import fcntl
import os
import resource
import signal
import subprocess
import sys
from argparse import Namespace
from pathlib import Path
from types import SimpleNamespace

import bilby
import h5py
import numpy as np
import pandas as pd
import pytest

from bilby_phenomx import report
from bilby_phenomx._core.findings import collecting
from bilby_phenomx._core.lock import exclusive
from bilby_phenomx._records import verdict
from bilby_phenomx._records.stored_findings import from_record
from bilby_phenomx.analysis import Outcome, read_outcome
from bilby_phenomx.analysis.inference.coherence import coherence_record
from bilby_phenomx.analysis.output.store import Store
from bilby_phenomx.cli.run import show
from bilby_phenomx.errors import InputError, PhenomXError

SEEDS = {"generation_seed": 5, "sampling_seed": 6}
# It locks the file, forks a worker that outlives it, and waits for its input to end.
HOLDER = """
import os, pathlib, sys
from bilby_phenomx._core.lock import exclusive
with exclusive(pathlib.Path("out/result/.a.lock"), ""):
    if os.fork():
        print("locked", flush=True)
    sys.stdin.read()
    os._exit(0)
"""


def store(label="a", fingerprint="f" * 64, result_format="hdf5"):
    args = Namespace(outdir="out", label=label, result_format=result_format)
    return Store(SimpleNamespace(args=args, seeds={}), fingerprint)


def files():
    return sorted(path.name for path in Path("out").rglob("*") if path.is_file() or path.name.startswith("."))


def small_result(ln_b=10.0, size=2000):
    return bilby.gw.result.CBCResult(
        label="a",
        search_parameter_keys=["x"],
        priors=bilby.prior.PriorDict({"x": bilby.prior.Uniform(0, 1, "x")}),
        posterior=pd.DataFrame({"x": np.linspace(0, 1, size), "snr": 1j}),
        log_bayes_factor=ln_b,
        log_evidence_err=0.1,
        meta_data={"note": {"text": "words", "nothing": None}},
    )


def test_a_live_run_refuses_its_label_and_a_killed_one_does_not():
    Path("out/result").mkdir(parents=True)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER], text=True, **pipes) as holder:
        assert holder.stdout.readline() == "locked\n"
        with store() as second, pytest.raises(InputError, match="Another run with the label a is writing to out"):
            second.begin(SEEDS)
        assert files() == [".a.lock"]
        with store("b") as neighbour:
            neighbour.begin(SEEDS)
        holder.send_signal(signal.SIGKILL)
        holder.wait(60)
        with store() as third:
            third.begin(SEEDS)
    assert files() == ["seeds.json"] * 2


def test_a_run_in_the_same_process_is_refused_too():
    with store() as first, store(fingerprint="0" * 64) as second:
        first.begin(SEEDS)
        with pytest.raises(InputError, match="Another run"):
            second.save(small_result())
        first.save(small_result())
    assert files() == ["a_result.hdf5"]


def test_a_lock_whose_file_has_just_been_removed_is_taken_again(monkeypatch):
    lockf, calls = fcntl.lockf, []

    def after_the_last_holder(*args):
        if not calls:
            Path("lock").unlink()
        calls.append(lockf(*args))

    monkeypatch.setattr(fcntl, "lockf", after_the_last_holder)
    with exclusive(Path("lock"), ""):
        assert len(calls) == 2 and Path("lock").exists()


def test_a_file_system_without_locks_gets_a_notice(monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "lockf", unsupported)
    with collecting() as found, store() as own:
        own.begin(SEEDS)
    assert [finding.grade for finding in found] == ["notice"] and "has no locks" in found[0].text


def test_no_plot_is_left_beside_another_runs_result(monkeypatch):
    def draw_while_another_begins(result, path):
        with store(fingerprint="0" * 64) as other:
            other.begin(SEEDS)
        path.touch()

    with store() as own:
        own.save(result := small_result())
    monkeypatch.setattr(report, "summary_table", lambda result: "")
    monkeypatch.setattr(report, "save_corner_plot", draw_while_another_begins)
    with pytest.raises(PhenomXError, match="Another run replaced"):
        show(Outcome.of(result, own.result_file, reused=False))
    assert not list(Path("out/result").iterdir()) and Path("out/previous/1/a_result.hdf5").is_file()


@pytest.mark.parametrize(
    "content",
    [
        *(b"", b'{"version": 1, "generation_se', b"\0\0\xff\xfe\x80", b"[]", b"null", b'{"version": 1}'),
        b'{"version": 2, "generation_seed": 5, "sampling_seed": 6}',
        b'{"version": 1, "generation_seed": "5", "sampling_seed": 6}',
        b'{"version": 1, "generation_seed": 5.5, "sampling_seed": 6}',
    ],
)
def test_damaged_seeds_give_a_fresh_start_without_the_old_checkpoints(content):
    with store() as first:
        first.begin(SEEDS)
    (first.checkpoints / "a_resume.pickle").touch()
    with collecting() as found, store() as resumed:
        resumed.begin(resumed.seeds())
    assert (found, resumed.seeds(), files()) == ([], SEEDS, ["a_resume.pickle", "seeds.json"])
    (first.checkpoints / "seeds.json").write_bytes(content)
    with collecting() as found, store() as fresh:
        fresh.begin(seeds := fresh.seeds())
    assert fresh.seeds() == seeds != SEEDS and files() == ["seeds.json"]
    assert [finding.grade for finding in found] == ["warning"] and "starts afresh" in found[0].text


@pytest.mark.parametrize("size", [0, 3000])
@pytest.mark.parametrize("result_format", ["hdf5", "json"])
def test_a_cut_result_is_set_aside(result_format, size):
    with collecting() as found, store(result_format=result_format) as own:
        own.save(small_result())
        os.truncate(own.result_file, size)
        assert own.finished() is None
        own.begin(SEEDS)
    assert "is damaged" in found[0].text and Path("out/previous/1", own.result_file.name).stat().st_size == size


@pytest.mark.parametrize("result_format", ["hdf5", "json", "pickle"])
def test_a_result_is_what_bilby_would_write(result_format):
    with store(result_format=result_format) as own:
        own.save(result := small_result())
    result.save_to_file(f"stock/a_result.{result_format}", extension=result_format)
    ours, stock = (bilby.read_in_result(f"{folder}/a_result.{result_format}") for folder in ("out/result", "stock"))
    assert type(ours) is type(stock) and vars(ours).keys() == vars(stock).keys()
    assert ours.posterior.equals(stock.posterior)
    assert (ours.priors, ours.meta_data, ours.log_bayes_factor) == (stock.priors, stock.meta_data, 10)


@pytest.mark.parametrize("result_format", ["hdf5", "json", "pickle"])
def test_a_write_that_runs_out_of_room_leaves_only_the_checkpoint(result_format):
    """A limit on the size of files fails a write part of the way through, as a full disk does."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with store(result_format=result_format) as own:
        own.begin(SEEDS)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**16, limits[1]))
        try:
            with pytest.raises(PhenomXError, match=r"^Cannot write out/result/a_result") as caught:
                own.save(small_result(size=4000))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not isinstance(caught.value, InputError) and files() == ["seeds.json"]


def test_a_column_that_bilby_cannot_store_is_named():
    result = small_result()
    result.posterior["odd"] = object()
    with store() as own, pytest.raises(PhenomXError, match="Cannot save odd"):
        own.save(result)
    assert files() == []


def test_a_posterior_release_is_read_and_claims_no_check():
    with h5py.File("release.h5", "w") as file:
        for label, lowest in ("C01:Mixed", 29), ("C01:IMRPhenomXPHM", 30):
            file[f"{label}/posterior_samples"] = np.rec.fromarrays([lowest + np.arange(200.0)], names="chirp_mass")
    outcome = read_outcome("release.h5:C01:Mixed")
    assert outcome.result_file == Path("release.h5") and outcome.result.posterior["chirp_mass"].min() == 29
    assert [check.name for check in verdict.checks(outcome.result) if check.was_run] == ["There are enough samples"]
    with pytest.raises(InputError, match="C01:IMRPhenomXPHM, C01:Mixed"):
        read_outcome("release.h5")


def test_a_released_result_has_no_glitch_check(checkout):
    result = read_outcome(next((checkout / "tests/stored/0.1.0/study/result").glob("*.hdf5"))).result
    (missing,) = (check for check in verdict.checks(result) if not check.was_run)
    assert "glitch" in missing.name and "before this check existed" in missing.summary


@pytest.mark.parametrize(
    ("network", "size", "warning"),
    [(21, 200, None), (15.2, 200, None), (14, 200, "by 6.0 in ln B"), (np.nan, 200, "needs evidences"), (21, 9, "L1")],
)
def test_what_the_coherence_test_warns_of(network, size, warning):
    entry = coherence_record(small_result(network), {"H1": small_result(12), "L1": small_result(8, size)})
    np.testing.assert_allclose([entry["ln_bayes_factor"], entry["error"]], [network - 20, 0.1 * 3**0.5])
    assert [warning in finding.text for finding in from_record(entry)] == ([True] if warning else [])
