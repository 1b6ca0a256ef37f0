"""Settings of the whole process, which a command may make and a library may not."""

import gc
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from bilby_phenomx._core import progress

# bilby and bilby_pipe warn of these on ordinary runs, and none bears on the result.
_HARMLESS_WARNINGS = (
    "You do not have nds2",
    "You do not have LDAStools",
    "Prior does not have a cosmology",
    "No cosmology set",
)


@contextmanager
def starting(verbose: bool) -> Iterator[None]:
    """Set up the log and the process around a command's heavy imports, which the block makes."""
    if "bilby" in sys.modules:  # called from another program, which keeps its own settings
        yield
        return
    _log_to_terminal(verbose)
    if not sys.stdout.isatty():
        os.environ.setdefault("TQDM_MININTERVAL", str(progress.INTERVAL))  # a file keeps every redrawing of a bar
    warnings.filterwarnings("ignore", "Wswiglal-redir-stdio")
    # Imports make a million lasting objects, which the collector would search again and again.
    gc.disable()
    try:
        with progress.step("Loading bilby"):
            yield
    finally:
        gc.freeze()
        gc.enable()
    threadpool_limits(1)  # our matrices are too small to gain from threads in BLAS


def _log_to_terminal(verbose: bool) -> None:
    """bilby and bilby_pipe add no handler of their own to a logger that has one."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    if not verbose:
        handler.addFilter(_concerns_the_user)
    for name in ("bilby", "bilby_pipe"):
        logging.getLogger(name).addHandler(handler)
        logging.getLogger(name).setLevel(logging.INFO)  # as they will, but only once they are loaded


def _concerns_the_user(record: logging.LogRecord) -> bool:
    if record.name.startswith("bilby.phenomx"):
        return True
    return record.levelno >= logging.WARNING and not record.getMessage().startswith(_HARMLESS_WARNINGS)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = f"{record.levelname.capitalize()}: " if record.levelno >= logging.WARNING else ""
        return prefix + record.getMessage()
