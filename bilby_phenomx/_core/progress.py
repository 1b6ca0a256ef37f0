"""Progress lines in the log, so that no long step is silent. A thread writes them, so a step needs no loop."""

import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

logger = logging.getLogger("bilby.phenomx.progress")  # its own, so that it is heard while `check` mutes the findings

INTERVAL = 5.0  # s between lines


@dataclass(eq=False)
class Step:
    doing: str | None
    detail: str = ""  # how far it has come; the step's own code may set this at any time
    started: float = field(default_factory=time.monotonic)


_open: list[Step] = []
# Held while a line is written: a process that was forked then would inherit a locked stream.
_writing = threading.Lock()
os.register_at_fork(before=_writing.acquire, after_in_parent=_writing.release, after_in_child=_writing.release)
os.register_at_fork(after_in_child=_open.clear)


@contextmanager
def step(doing: str | None) -> Iterator[Step]:
    """Log "DOING: DETAIL (12 s)" at intervals, for the innermost open step. A quick step logs nothing.

    `doing` is None for a step that shows a progress bar of its own.
    """
    own, ended = Step(doing), threading.Event()
    writer = threading.Thread(target=_write_lines, args=(ended,), daemon=True)
    if not _open:
        writer.start()
    _open.append(own)
    try:
        yield own
    finally:
        ended.set()
        if own in _open:  # not in a process that was forked meanwhile
            _open.remove(own)
        if writer.is_alive():
            writer.join()


def _write_lines(ended: threading.Event) -> None:
    while not ended.wait(INTERVAL):
        for inner in _open[-1:]:
            if inner.doing is not None:
                text = f"{inner.doing}: {inner.detail}" if inner.detail else inner.doing
                with _writing:
                    logger.info("%s (%.0f s)", text, time.monotonic() - inner.started)
