"""How the numba kernels are compiled and cached.

numba renews a kernel's cache only when the kernel's own file changes. After
editing a helper in another file, delete ``__pycache__``.
"""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any

import numba
from numba.core.errors import NumbaError

# Infinities and NaN keep their meaning, so a proposal that overflows is rejected.
_FAST = {"contract", "arcp", "nsz"}
# A helper that stayed a function would exist twice on a first run, by itself and
# optimised again within its kernel, but only in the second form when cached. The two
# may round differently, so every helper is inlined.
_HELPER: dict[str, Any] = {
    "error_model": "numpy",
    "forceinline": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper that only compiled code can call. Its sums keep their order."""
    return numba.njit(function, fastmath=_FAST, **_HELPER)


def reduction(function: Callable[..., Any]) -> Any:
    """Compile a vectorised sum, which needs leave to reorder its terms."""
    return numba.njit(function, fastmath=_FAST | {"reassoc"}, **_HELPER)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point for Python to call, which releases the GIL.

    It is cached wherever possible, and a cache that is full or damaged costs only
    the time to compile. Since a call may be repeated, a kernel must not raise.
    """
    compiled = _cached(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        try:
            return compiled(*arguments)
        except (MemoryError, NumbaError):
            raise
        except Exception:  # a damaged cache is a pickle, and can raise anything
            with suppress(OSError):
                _cached(function).recompile()  # which only empties the cache
        with suppress(Exception):
            return compiled(*arguments)
        compiled = _uncached(function)
        return compiled(*arguments)

    return call


def _uncached(function: Callable[..., Any]) -> Any:
    return numba.njit(function, nogil=True, error_model="numpy")


def _cached(function: Callable[..., Any]) -> Any:
    compiled = _uncached(function)
    try:
        compiled.enable_caching()
    except RuntimeError:  # a read-only install and no writable home
        config: Any = numba.config
        configured = config.CACHE_DIR
        with suppress(OSError, RuntimeError):  # then compile on each run
            config.CACHE_DIR = _private_directory()
            compiled.enable_caching()
        config.CACHE_DIR = configured
    return compiled


def _private_directory() -> str:
    """Return a temporary folder that only this user can write: it holds code."""
    path = os.path.join(tempfile.gettempdir(), f"q2-pamir-numba-{os.getuid()}")
    os.makedirs(path, mode=0o700, exist_ok=True)
    status = os.lstat(path)
    private = status.st_uid == os.getuid() and not status.st_mode & 0o022
    if not (stat.S_ISDIR(status.st_mode) and private):
        raise PermissionError(path)
    return path
