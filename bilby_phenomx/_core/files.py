"""Write a file whole or not at all, and find the files that ship with the package."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bilby_phenomx.errors import PhenomXError

_PACKAGE = Path(__file__).absolute().parents[1]
# The wheel has the configs inside the package, and a checkout has them beside it.
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden draft with the same suffix, which replaces `path` only if the block ends without an error."""
    path = Path(path)
    draft = path.with_name(f".{uuid.uuid4().hex}.part{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(path)
    except OSError as error:
        raise PhenomXError(f"Cannot write {path}: {error.strerror or error}. Choose another folder.") from error
    finally:
        with suppress(OSError):
            draft.unlink()
