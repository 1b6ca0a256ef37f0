"""The one place that sets up numba: the decorators, and the disk cache behind them.

numba's own cache is replaced. It misses edits to the files that a kernel imports, its index and data files can
disagree when processes race, it cannot read from a folder that it cannot write to, and it trusts a damaged file.
Here each compiled signature is one self-checking file, which is replaced atomically.

Only Python source is watched, so pass tables that come from data files to a kernel as arguments.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.extending import register_jitable
from numba.misc.appdirs import AppDirs

__all__ = ["inline_kernel", "kernel", "kernel_part", "vector_kernel"]

logger = logging.getLogger("bilby.phenomx")

_Function = TypeVar("_Function", bound=Callable[..., Any])

_THIS_FILE = Path(os.path.abspath(__file__))
_STARTED_NS = time.time_ns() - 50_000_000  # a file's time stamp lags this clock by a tick or more
_DIGEST_SIZE = hashlib.sha256().digest_size
# Parsing whole files would add a tenth of a second to every start. A false match only adds a dependency.
_IMPORT = re.compile(r"^[ \t]*(?:from[ \t]+([.\w]+)[ \t]+)?import[ \t]+(\([^)]*\)|.*)", re.MULTILINE)

_config: Any = numba.core.config  # its settings are made at import, where a type checker cannot see them
_announced: set[str] = set()


def kernel(function: _Function) -> _Function:
    """Compile on first use, without the GIL. Products and sums may fuse; NaN and inf keep their meaning."""
    return _compile(function, fastmath={"contract"})


def vector_kernel(function: _Function) -> _Function:
    """Like `kernel`, but sums may be reordered, so that they vectorise. Kernels that it calls keep their order."""
    return _compile(function, fastmath={"contract", "reassoc"})


def inline_kernel(function: _Function) -> _Function:
    """Like `kernel`, but always inlined into its callers, so that their loops can vectorise."""
    return _compile(function, fastmath={"contract"}, forceinline=True)


def kernel_part(function: _Function) -> _Function:
    """Mark a piece of a kernel, which is inlined and cached with it, and stays plain Python when Python calls it.

    It compiles faster than an `inline_kernel` and counts no references, so it must not create or return arrays.
    """
    options = {"error_model": "numpy", "fastmath": {"contract"}, "forceinline": True, "no_cfunc_wrapper": True}
    return register_jitable(_nrt=False, **options)(function)


def _compile(function: _Function, fastmath: set[str], forceinline: bool = False) -> _Function:
    # Every option is stated, because numba lets a callee inherit unstated ones from its first caller.
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": fastmath, "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(nogil=True, forceinline=forceinline, **options)(function)
    if not _config.DISABLE_JIT:
        dispatcher._cache = _KernelCache(function)
    return dispatcher


class _KernelCache(NullCache):
    """One function's compiled signatures on disk. A file holds a checksum, the source stamp and the code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._source = Path(os.path.abspath(function.__code__.co_filename))
        self._name = f"{function.__module__}.{function.__qualname__}"
        # No stamp can vouch for the values that a closure has captured, so those are never cached.
        self._stamp = None if function.__closure__ else _source_stamp(self._source, function.__module__)

    def load_overload(self, sig: Any, target_context: Any) -> CompileResult | None:
        """Return the cached code, or None, upon which numba compiles."""
        if self._stamp is not None:
            for path in self._paths(sig, target_context):
                try:
                    content = path.read_bytes()
                except OSError:
                    continue
                checksum, body = content[:_DIGEST_SIZE], content[_DIGEST_SIZE:]
                if body.startswith(self._stamp) and hashlib.sha256(body).digest() == checksum:
                    _prepare_to_load(target_context)
                    return CompileResult._rebuild(target_context, *pickle.loads(body[_DIGEST_SIZE:]))
        _announce("Compiling bilby_phenomx's kernels. This takes up to a minute, and later runs reuse the result.")
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Write to the first folder that allows it."""
        # Dynamic globals are addresses in this process.
        if self._stamp is None or cres.library.has_dynamic_globals:
            return
        body = self._stamp + dumps(cres._reduce())
        paths = self._paths(sig, cres.target_context)
        if not any(_write_atomically(path, hashlib.sha256(body).digest() + body) for path in paths):
            _announce(
                "bilby_phenomx cannot cache compiled code, so every run will compile it again. "
                "Set NUMBA_CACHE_DIR to a folder that you can write to."
            )

    def _paths(self, sig: Any, target_context: Any) -> list[Path]:
        """Name the file after all but the source: machines can share a folder, and an edit leaves no litter."""
        arguments, _ = numba.core.sigutils.normalize_signature(sig)
        build = (
            [str(argument) for argument in arguments],
            target_context.codegen().magic_tuple(),
            (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__),
            (_config.BOUNDSCHECK, int(_config.OPT), _config.LOOP_VECTORIZE, _config.DEBUGINFO_DEFAULT),
        )
        name = re.sub(r"[^\w.]", "_", self._name) + f"-{_short_hash(repr(build))}.kernel"
        return [folder / name for folder in _cache_folders(self._source.parent)]


def _prepare_to_load(target_context: Any) -> None:
    """Define the symbols that cached code links to, without the slow set-up of the whole compiler."""
    import numba.cpython.hashing  # noqa: F401  (defines the hash secrets)

    rtsys.initialize(target_context)


def _cache_folders(source_folder: Path) -> list[Path]:
    """NUMBA_CACHE_DIR if it is set; otherwise beside the source, then in the user's cache."""
    install = f"{source_folder.name}_{_short_hash(str(source_folder))}"
    if _config.CACHE_DIR:
        return [Path(_config.CACHE_DIR, install)]
    return [source_folder / "__pycache__", Path(AppDirs("numba", appauthor=False).user_cache_dir, install)]


def _write_atomically(path: Path, content: bytes) -> bool:
    temporary = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(content)
        temporary.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            temporary.unlink()
        return False
    return True


def _source_stamp(source: Path, module: str) -> bytes | None:
    """Hash a file and, transitively, the files that it imports from its own package and from this one.

    Returns None if the files cannot vouch for the code in memory: one is missing, or changed while we ran.
    """
    roots = {_THIS_FILE.parents[1].name: _THIS_FILE.parents[1]}
    top = module.partition(".")[0]
    for folder in source.parents:
        if folder.name == top:
            roots.setdefault(top, folder)
    digests: dict[Path, bytes] = {}
    pending = [source, _THIS_FILE]
    while pending:
        path = pending.pop()
        if path in digests:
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


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def _announce(message: str) -> None:
    """Log once a process, as a warning: lower levels are hidden from users who have not imported bilby."""
    if message not in _announced:
        _announced.add(message)
        logger.warning(message)
