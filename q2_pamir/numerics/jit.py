"""How the numba kernels are compiled and cached.

numba renews a kernel's cache only when the kernel's own file changes. After
editing a helper in another file, delete ``__pycache__``.
"""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

# Infinities and NaN keep their meaning, so a proposal that overflows is rejected.
_FAST = {"contract", "arcp", "nsz"}
_INTERNAL: dict[str, Any] = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper that only compiled code can call, inlined by LLVM."""
    return numba.njit(function, fastmath=_FAST, forceinline=True, **_INTERNAL)


def loop(function: Callable[..., Any]) -> Any:
    """Compile a vectorised loop whose arithmetic keeps its order."""
    return numba.njit(function, fastmath=_FAST, **_INTERNAL)


def reduction(function: Callable[..., Any]) -> Any:
    """Compile a vectorised sum, which needs leave to reorder its terms."""
    return numba.njit(function, fastmath=_FAST | {"reassoc"}, **_INTERNAL)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point that releases the GIL, cached wherever possible."""
    compiled = numba.njit(function, nogil=True, error_model="numpy")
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
