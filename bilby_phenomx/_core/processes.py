"""Worker processes for code that holds Python's lock, as LALSuite and users' likelihoods do."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from bilby_phenomx.errors import PhenomXError

_Task = TypeVar("_Task")
_Value = TypeVar("_Value")

_in_worker: Callable[[Any], Any]


def map_forked(function: Callable[[_Task], _Value], tasks: Iterable[_Task], workers: int) -> list[_Value]:
    """Apply `function` in processes that are forked for this call, and so share its state without pickling it."""
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start, (function,))
    try:
        return list(pool.map(_work, tasks))
    except BrokenProcessPool:
        raise PhenomXError("A worker process died. If memory ran out, ask for fewer cores.") from None
    finally:
        pool.shutdown(cancel_futures=True)


def can_fork() -> bool:
    """False in a worker of a `multiprocessing.Pool`, which may have no children."""
    return not multiprocessing.current_process().daemon


def follow_parent() -> None:
    """Make this worker end with its parent, and leave interruptions and checkpoints to the parent alone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGALRM, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


def end_with_parent() -> None:
    """Wait until the parent process has ended, by whatever cause, and exit."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _start(function: Callable[[Any], Any]) -> None:
    global _in_worker
    _in_worker = function
    follow_parent()


def _work(task: Any) -> Any:
    return _in_worker(task)
