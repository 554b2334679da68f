"""The disk cache of compiled kernels. Whatever befalls it costs time, and nothing else."""

import multiprocessing
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys

from survres.model.fingerprint import PACKAGE, fingerprint

_reported: list[str] = []


def cache_for(function: Callable[..., Any]) -> Any:
    """The cache to give to a kernel's dispatcher."""
    folder = _folder("/".join(function.__module__.split(".")[1:-1]))
    if folder is None:
        return NullCache()
    previous = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    try:
        # Where numba cannot make its subfolder, it raises, or picks a place that can go stale.
        with suppress(RuntimeError):
            found = _KernelCache(function)
            if Path(found.cache_path).is_relative_to(folder):
                return found
    finally:
        numba.config.CACHE_DIR = previous  # type: ignore[attr-defined]
    _report(folder, "no folder can be made there")
    return NullCache()


@cache
def _folder(subpackage: str) -> Path | None:
    """A writable folder named after the source, since numba misses edits to a kernel's callees."""
    digest = fingerprint("model/jit.py", "model/laws.py", subpackage)
    name = f"{subpackage.partition('/')[0]}-{digest}"
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "survres")
    for root in filter(None, [chosen, PACKAGE / "__pycache__", user_cache]):
        folder = Path(root, name).absolute()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            if root in (chosen, user_cache):  # a read-only install is nothing unusual
                _report(root, error.strerror)
            continue
        return folder
    return None


def _report(folder: object, cause: str | None) -> None:
    """Say it once, and leave it to the process that started the workers."""
    if _reported or multiprocessing.parent_process():
        return
    _reported.append(
        f"Compiled code cannot be saved in {folder} ({cause}), so runs may start slowly. "
        "Set NUMBA_CACHE_DIR to a folder that you can write to, on a disk with room."
    )
    with suppress(OSError):
        print(_reported[0], file=sys.stderr, flush=True)


class _KernelCache(FunctionCache):
    """numba's cache, but it never raises, and a hit does not import the compiler, which is slow."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # all that compiled code needs of it
        try:
            return super().load_overload(signature, _Unrefreshed(context))
        except Exception:  # unpickling a damaged file can raise anything
            self._forget()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:  # a full disk, or a damaged index that could not be removed
            self._forget()  # the index is written first, and may now name another kernel's file
            _report(self.cache_path, getattr(error, "strerror", None) or "a file is damaged")

    def _forget(self) -> None:
        """Remove this kernel's index and code, so that numba writes both afresh."""
        with suppress(OSError):
            for file in Path(self.cache_path).iterdir():
                if file.name.startswith(f"{self._impl.filename_base}."):
                    file.unlink(missing_ok=True)


class _Unrefreshed:
    def __init__(self, context: Any) -> None:
        self._context = context

    def refresh(self) -> None:
        """Left to the compiler, which does it before it compiles."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)
