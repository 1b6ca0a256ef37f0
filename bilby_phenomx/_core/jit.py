"""The decorators that compile a function with numba. `kernel_cache` keeps the code on disk.

The cache watches only Python source, so pass tables that come from data files to a kernel as arguments.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from numba.extending import register_jitable

from bilby_phenomx._compat import NO_REFERENCE_COUNTS
from bilby_phenomx._core.kernel_cache import compile_cached

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Every option is stated, because numba lets a callee inherit unstated ones from its first caller.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "forceinline": False, "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile on first use, without the GIL. Products and sums may fuse; NaN and inf keep their meaning."""
    return compile_cached(function, _OPTIONS | {"nogil": True})


def vector_kernel(function: _Function) -> _Function:
    """Like `kernel`, but sums may be reordered, so that they vectorise. Kernels that it calls keep their order."""
    return compile_cached(function, _OPTIONS | {"nogil": True, "fastmath": {"contract", "reassoc"}})


def inline_kernel(function: _Function) -> _Function:
    """Like `kernel`, but always inlined into its callers, so that their loops can vectorise."""
    return compile_cached(function, _OPTIONS | {"nogil": True, "forceinline": True})


def kernel_part(function: _Function) -> _Function:
    """Mark a piece of a kernel, which is inlined and cached with it, and stays plain Python when Python calls it.

    It compiles faster than an `inline_kernel` and counts no references, so it must not create or return arrays.
    """
    return register_jitable(**_OPTIONS | NO_REFERENCE_COUNTS | {"forceinline": True})(function)
