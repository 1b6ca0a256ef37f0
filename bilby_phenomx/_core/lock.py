"""A lock that lasts only as long as its process, however that ends.

It is a POSIX record lock, which NFS shares between machines. Unlike `flock`, it is not inherited by forked workers,
which may outlive a killed run. The file's existence means nothing.
"""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bilby_phenomx._core.findings import Finding, Grade, report
from bilby_phenomx.errors import InputError

_ATTEMPTS = 20  # on some network file systems, an open file never has the inode that its path has
_held: set[Path] = set()  # the system would grant a process its own lock again


@contextmanager
def exclusive(path: Path, refusal: str) -> Iterator[None]:
    """Lock the file `path` for the block, and then remove it. If it is locked already, raise `refusal` at once."""
    path = path.resolve()
    if path in _held:
        raise InputError(refusal)
    for attempts_left in reversed(range(_ATTEMPTS)):
        with path.open("a") as stream:
            with suppress(OSError):  # so that a dead run's file does not block another user of a shared folder
                os.fchmod(stream.fileno(), 0o666)
            try:
                fcntl.lockf(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EACCES, errno.EAGAIN):
                    raise InputError(refusal) from None
                text = f"The file system of {path.parent} has no locks, so a second run there would not be refused."
                report(Finding(Grade.NOTICE, text))
            if attempts_left and not _is_at(path, stream.fileno()):  # its last holder removed it after we had opened it
                continue
            _held.add(path)
            try:
                yield
            finally:
                _held.discard(path)
                with suppress(OSError):
                    path.unlink()
            return


def _is_at(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(descriptor))
    except FileNotFoundError:
        return False
