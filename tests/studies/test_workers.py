"""Workers last, and neither an error nor a crash in one task stops the others."""

import os
import signal

from bilby_phenomx.errors import InputError
from bilby_phenomx.studies.workers import TaskFailure, in_workers


def work(task):
    if task == "refuse":
        raise InputError("Bad value.")
    if task == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    return os.getpid() if task != "divide" else 1 / 0


def test_workers_serve_many_tasks_and_then_end():
    pids = dict(in_workers(work, range(20), 2, progress=False))
    assert sorted(pids) == list(range(20))
    assert len(set(pids.values()) - {os.getpid()}) == 2
    assert not any(os.path.exists(f"/proc/{pid}") for pid in pids.values())


def test_failures_are_reported_and_the_rest_go_on(capsys):
    found = dict(in_workers(work, ["refuse", "crash", "divide", 1, 2], 1, progress=True, done=10))
    assert found["refuse"] == TaskFailure("Bad value.", bad_input=True)
    assert found["divide"] == TaskFailure("ZeroDivisionError: division by zero")
    assert "Its process died (Killed)" in found["crash"].message
    assert isinstance(found[1], int) and found[1] == found[2]
    last = capsys.readouterr().err.split("\r")[-1]
    assert "15/15" in last and "failed=3" in last
