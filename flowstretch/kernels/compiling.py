"""The decorators through which all kernels are compiled."""

import hashlib
import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

from flowstretch.common.threads import run_aside

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    # Fused multiply-add only. The other fast-math flags drop NaN, which marks missing data.
    "fastmath": {"contract"},
    "error_model": "numpy",
    # Kernels allocate nothing, so they need not pay for reference counts.
    "_nrt": False,
    "no_cfunc_wrapper": True,  # no kernel is passed as a pointer
}

_SOURCES = sorted(Path(__file__).parent.rglob("*.py"))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]


class _ForgivingCache(FunctionCache):
    """A cache that is damaged, or has no room left, costs a compilation and nothing more."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise any kind
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(signature, compiled)


def _compile_aside(compile_for: Callable[..., Any], *arguments: Any) -> Any:
    """Keep the compiler out of the main thread, where Ctrl-C would be lost in it, or break it."""
    if threading.current_thread() is not threading.main_thread():
        return compile_for(*arguments)
    return run_aside(partial(compile_for, *arguments))


def kernel(function: Function, **changes: Any) -> Function:
    """Compile an entry point that releases the GIL and is cached on disk."""
    # numba's cache is keyed by name and sees edits to the kernel's own file only.
    function.__qualname__ += f"_{_DIGEST}"
    options = _OPTIONS | changes
    try:
        compiled = numba.njit(function, nogil=True, cache=True, **options)
        compiled._cache.__class__ = _ForgivingCache
    except RuntimeError:  # nowhere to write: compile in each process
        compiled = numba.njit(function, nogil=True, **options)
    compiled._compile_for_args = partial(_compile_aside, compiled._compile_for_args)
    return cast(Function, compiled)


def summing_kernel(function: Function) -> Function:
    """Compile a kernel whose sums may be reordered, so that they can use vector registers."""
    return kernel(function, fastmath={"contract", "reassoc"})


def inline(function: Function) -> Function:
    """Compile a helper into the kernels that call it."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))
