"""The options and the disk cache of every compiled kernel."""

import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from survres.model.fingerprint import PACKAGE, fingerprint

# Without the GIL a worker still answers its scheduler. "contract" allows fused multiply-adds and
# nothing else: infinities and NaNs keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_INNER_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_LEAF_OPTIONS = {**_INNER_OPTIONS, "_nrt": False}


@cache
def _cache_folder(subpackage: str) -> str | None:
    """A writable folder named after the source, since numba misses edits to a kernel's callees."""
    name = f"{subpackage}-{fingerprint('model/jit.py', 'model/laws.py', subpackage)}"
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = [os.environ.get("NUMBA_CACHE_DIR"), PACKAGE / "__pycache__", f"{user_cache}/survres"]
    for root in filter(None, roots):
        folder = Path(root, name)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


class _QuickCache(FunctionCache):
    """numba's cache, but a hit does not import the compiler, which takes half a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # all that compiled code needs of it
        return super().load_overload(signature, _Unrefreshed(context))


class _Unrefreshed:
    def __init__(self, context: Any) -> None:
        self._context = context

    def refresh(self) -> None:
        """Left to the compiler, which does it before it compiles."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the result on disk."""
    folder = _cache_folder(function.__module__.split(".")[1])
    previous = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = folder or previous  # type: ignore[attr-defined]
    try:
        compiled = numba.njit(**_OPTIONS)(function)  # type: ignore[call-overload]
        if folder is not None:
            compiled._cache = _QuickCache(function)
        return compiled
    finally:
        numba.config.CACHE_DIR = previous  # type: ignore[attr-defined]


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled functions call."""
    return numba.njit(**_INNER_OPTIONS)(function)  # type: ignore[call-overload]


def leaf(function: Callable[..., Any]) -> Any:
    """Like `inner`, for a function that allocates nothing: it skips reference counting."""
    return numba.njit(**_LEAF_OPTIONS)(function)  # type: ignore[call-overload]


def inlined(function: Callable[..., Any]) -> Any:
    """Like `leaf`, for a function so small or so hot that a call would cost more than its work."""
    return numba.njit(forceinline=True, **_LEAF_OPTIONS)(function)  # type: ignore[call-overload]
