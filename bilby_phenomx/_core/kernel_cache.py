"""The disk cache of compiled kernels.

numba's own cache misses edits to the files that a kernel imports, its index and data files can disagree when
processes race, it cannot read from a folder that it cannot write to, and it trusts a damaged file. Here each compiled
signature is one file with a checksum and a stamp of the sources, and it is replaced atomically.

That needs numba's internals. On a numba that is not in `_compat.TESTED_NUMBA` its own cache serves instead, in a
folder named after the stamp, so that an edit still leaves no stale code.
"""

import functools
import hashlib
import logging
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from bilby_phenomx import _compat
from bilby_phenomx._core.files import replacing
from bilby_phenomx.errors import PhenomXError

logger = logging.getLogger("bilby.phenomx")

_FORMAT_VERSION = 1  # of a .kernel file; it enters the file's name
_PACKAGE = Path(os.path.abspath(__file__)).parents[1]
# No kernel takes code or a constant from these two, so they and their imports stay out of the stamps.
_UNSTAMPED = {_PACKAGE / "_compat.py", _PACKAGE / "_core" / "kernel_cache.py"}
_STARTED_NS = time.time_ns() - 50_000_000  # a file's time stamp lags this clock by a tick or more
_DIGEST_SIZE = hashlib.sha256().digest_size
# Parsing whole files would add a tenth of a second to every start. A false match only adds a dependency.
_IMPORT = re.compile(r"^[ \t]*(?:from[ \t]+([.\w]+)[ \t]+)?import[ \t]+(\([^)]*\)|.*)", re.MULTILINE)
_CANNOT_CACHE = (
    "bilby_phenomx cannot cache compiled code, so every run will compile it again. "
    "Set NUMBA_CACHE_DIR to a folder that you can write to."
)

_config: Any = numba.config  # its settings are made at import, where a type checker cannot see them


def compile_cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """`numba.njit(**options)(function)`, with its compiled code kept on disk."""
    source = Path(os.path.abspath(function.__code__.co_filename))
    # No stamp can vouch for the values that a closure has captured, so those are never cached.
    stamp = None if function.__closure__ else _source_stamp(source, function.__module__)
    if stamp is None or _config.DISABLE_JIT:
        return numba.njit(**options)(function)
    folders = _cache_folders(source.parent)
    if ".".join(numba.__version__.split(".")[:2]) not in _compat.TESTED_NUMBA:
        return _with_numbas_cache(function, options, stamp, folders)
    dispatcher = numba.njit(**options)(function)
    files = _KernelFiles(f"{function.__module__}.{function.__qualname__}", stamp, folders)
    _compat.attach_cache(dispatcher, files.load, files.save)
    return dispatcher


class _KernelFiles:
    """One function's compiled signatures on disk. A file holds a checksum, the source stamp and the code."""

    def __init__(self, name: str, stamp: bytes, folders: list[Path]) -> None:
        self._name, self._stamp, self._folders = re.sub(r"[^\w.]", "_", name), stamp, folders

    def load(self, signature: Any, context: Any) -> Any:
        """Return the cached code, or None, upon which numba compiles."""
        for path in self._paths(signature, context):
            try:
                content = path.read_bytes()
            except OSError:
                continue
            checksum, body = content[:_DIGEST_SIZE], content[_DIGEST_SIZE:]
            if body.startswith(self._stamp) and hashlib.sha256(body).digest() == checksum:
                return _compat.load_compiled(body[_DIGEST_SIZE:], context)
        _announce("Compiling bilby_phenomx's kernels. This takes up to a minute, and later runs reuse the result.")
        return None

    def save(self, signature: Any, compiled: Any) -> None:
        """Write to the first folder that allows it."""
        if (dumped := _compat.dump_compiled(compiled)) is None:
            return
        body = self._stamp + dumped[0]
        for path in self._paths(signature, dumped[1]):
            with suppress(PhenomXError):
                with replacing(path) as draft:
                    draft.write_bytes(hashlib.sha256(body).digest() + body)
                return
        _announce(_CANNOT_CACHE)

    def _paths(self, signature: Any, context: Any) -> list[Path]:
        """Name the file after all but the source: machines can share a folder, and an edit leaves no litter."""
        key = _short_hash((_FORMAT_VERSION, _compat.describe_target(signature, context), _toolchain()))
        return [folder / f"{self._name}-{key}.kernel" for folder in self._folders]


def _with_numbas_cache(function: Callable[..., Any], options: dict[str, Any], stamp: bytes, folders: list[Path]) -> Any:
    """Compile with `cache=True`, in the first of the folders that can be written to."""
    _announce(
        f"bilby_phenomx is untested with numba {numba.__version__}, so it keeps compiled code in numba's own cache. "
        "Let one job finish before you start many at once."
    )
    users_folder = _config.CACHE_DIR
    try:
        for folder in folders:
            _config.CACHE_DIR = keyed = str(folder / f"numba-{_short_hash((stamp, _toolchain()))}")
            with suppress(RuntimeError):  # numba can write nowhere
                dispatcher = numba.njit(cache=True, **options)(function)
                # numba may have passed on to a folder of its own choice, where code could go stale.
                if Path(dispatcher.stats.cache_path).is_relative_to(keyed):
                    return dispatcher
    finally:
        _config.CACHE_DIR = users_folder
    _announce(_CANNOT_CACHE)
    return numba.njit(**options)(function)


def _toolchain() -> tuple[Any, ...]:
    """The versions and settings that change compiled code."""
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    settings = [
        repr(getattr(_config, name, None)) for name in ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "DEBUGINFO_DEFAULT")
    ]
    return versions, settings


def _cache_folders(source_folder: Path) -> list[Path]:
    """NUMBA_CACHE_DIR if it is set; otherwise beside the source, then in the user's cache."""
    install = f"{source_folder.name}_{_short_hash(str(source_folder))}"
    if _config.CACHE_DIR:
        return [Path(_config.CACHE_DIR, install).absolute()]
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "numba", install)
    return [source_folder / "__pycache__", *([home] if home.is_absolute() else [])]


def _source_stamp(source: Path, module: str) -> bytes | None:
    """Hash a file and, transitively, the files that it imports from its own package and from this one.

    Returns None if the files cannot vouch for the code in memory: one is missing, or changed while we ran.
    """
    roots = {_PACKAGE.name: _PACKAGE}
    top = module.partition(".")[0]
    for folder in source.parents:
        if folder.name == top:
            roots.setdefault(top, folder)
    digests: dict[Path, bytes] = {}
    pending = [source]
    while pending:
        path = pending.pop()
        if path in digests or path in _UNSTAMPED:
            continue
        try:
            changed_ns = path.stat().st_ctime_ns
            digests[path], imported = _read_source(path, changed_ns, tuple(roots.items()))
        except OSError:
            return None
        if _STARTED_NS < changed_ns <= time.time_ns():
            return None
        pending += imported
    return hashlib.sha256(b"".join(digests[path] for path in sorted(digests))).digest()


@functools.cache
def _read_source(path: Path, changed_ns: int, roots: tuple[tuple[str, Path], ...]) -> tuple[bytes, list[Path]]:
    """Return a file's digest and the package files that it imports. `changed_ns` only keys the memo."""
    content = path.read_bytes()
    code = re.sub(r"#.*|\\\r?\n", " ", content.decode(errors="replace"))
    return hashlib.sha256(content).digest(), list(_imported_files(code, path, dict(roots)))


def _imported_files(code: str, path: Path, roots: dict[str, Path]) -> Iterator[Path]:
    for origin, names in _IMPORT.findall(code):
        for name in re.findall(r"[\w.*]+", re.sub(r"\bas\s+\w+", "", names)):
            dotted = origin or name
            level = len(dotted) - len(dotted.lstrip("."))
            parts = dotted[level:].split(".")
            base = path.parents[min(level, len(path.parents)) - 1] if level else roots.get(parts.pop(0))
            if base is None:
                continue
            module = base.joinpath(*parts)
            # In "from a import b", b is a submodule of a, or else a name that a defines.
            stems = [module / name, module] if origin else [module]
            candidates = [file for stem in stems for file in (stem / "__init__.py", Path(f"{stem}.py"))]
            yield from [file for file in candidates if file.is_file()][:1]


def _short_hash(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]


@functools.cache
def _announce(message: str) -> None:
    """Log once a process, as a warning: lower levels are hidden from users who have not imported bilby."""
    logger.warning(message)
