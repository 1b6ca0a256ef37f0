"""Write a file whole or not at all, and find the files that ship with the package."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bilby_phenomx.errors import PhenomXError

_PACKAGE = Path(__file__).absolute().parents[1]
# The wheel has the configs inside the package, and a checkout has them beside it.
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield the path of a draft, which replaces `path` only if the block ends without an error.

    The draft has the suffix of `path`, and is flushed to the disk first. It lies alone in a hidden folder, which is
    removed with whatever a writer has left there. Any OSError, from the block too, becomes a PhenomXError.
    """
    path = Path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(".part", ".", path.parent, ignore_cleanup_errors=True) as folder:
            draft = Path(folder, f"draft{path.suffix}")
            yield draft
            with draft.open("rb") as stream:
                os.fsync(stream.fileno())  # a full disk or quota may show only now
            draft.replace(path)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        remedy = "Free some space, or choose another folder." if full else "Choose another folder."
        raise PhenomXError(f"Cannot write {path}: {error.strerror or error}. {remedy}") from error
