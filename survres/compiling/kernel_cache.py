"""The disk cache of compiled kernels. Whatever befalls it costs time, and nothing else."""

import gc
import multiprocessing
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys

from survres.model.fingerprint import PACKAGE, fingerprint

# A process waits this long for another to compile, which may have been suspended, and then does
# the work itself. It is several times what a slow machine needs.
_PATIENCE_SECONDS = 300.0
_MANY_OBJECTS = 1_000_000  # more than the loading of a kernel makes, and fewer than its compiling
_COMPILING = (
    "Compiling survres for this machine, which takes up to a minute. Later runs use the result."
)
#: The modules outside a kernel's own folder that decide its code.
_COMPILED_WITH = ("compiling", "model/laws.py", "model/ranges.py")

_said: set[str] = set()
_speaker: ContextVar[Callable[[str], None] | None] = ContextVar("speaker", default=None)


def keep_on_disk(dispatcher: Any) -> None:
    """Give a kernel its cache. Processes that need it together compile it once between them."""
    dispatcher._cache = found = _cache_for(dispatcher.py_func)
    load_or_compile = dispatcher.compile

    def in_turn(signature: Any) -> Any:
        with _uncollected(), found.turn if isinstance(found, _KernelCache) else nullcontext():
            return load_or_compile(signature)

    dispatcher.compile = in_turn


@contextmanager
def _uncollected() -> Iterator[None]:
    """The compiler makes millions of objects that last, which the collector would keep visiting."""
    collects = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if gc.get_count()[0] > _MANY_OBJECTS and not gc.get_freeze_count():
            gc.freeze()  # this pair moves them to the oldest generation without a visit
            gc.unfreeze()
        if collects:
            gc.enable()


@contextmanager
def saying_by(speaker: Callable[[str], None]) -> Iterator[None]:
    """Have a wait for the compiler told by a function, and not on standard error."""
    token = _speaker.set(speaker)
    try:
        yield
    finally:
        _speaker.reset(token)


def say_compiling() -> None:
    """Tell the user why nothing seems to happen."""
    _say_once("compiling", _COMPILING, _speaker.get())


def _cache_for(function: Callable[..., Any]) -> Any:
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
    digest = fingerprint(*_COMPILED_WITH, subpackage)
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


def _say_once(topic: str, text: str, speaker: Callable[[str], None] | None = None) -> None:
    """Workers leave it to the process that started them."""
    if topic in _said or multiprocessing.parent_process():
        return
    _said.add(topic)
    if speaker is not None:
        speaker(text)
    elif sys.stderr is not None:  # `print` would fall back on the stream of the results
        with suppress(OSError, ValueError):
            print(text, file=sys.stderr, flush=True)


def _report(folder: object, cause: str | None) -> None:
    _say_once(
        "unsaved",
        f"Compiled code cannot be saved in {folder} ({cause}), so runs may start slowly. "
        "Set NUMBA_CACHE_DIR to a folder that you can write to, on a disk with room.",
    )


class _KernelCache(FunctionCache):
    """numba's cache, but it never raises, and a hit does not import the compiler, which is slow."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        #: Holds the lock from a miss until the result is saved.
        self.turn = ExitStack()

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := self._load(signature, context)) is not None:
            return found
        self._wait_for_turn()
        return self._load(signature, context)

    def _wait_for_turn(self) -> None:
        """Each kernel has its own lock, so that two processes can compile two kernels at once."""
        from filelock import FileLock, Timeout  # a run that finds its kernels need not load it

        lock = FileLock(Path(self.cache_path, f"lock-{self._impl.filename_base}"))
        with suppress(OSError):  # which includes a second Timeout
            try:
                self.turn.enter_context(lock.acquire(blocking=False))
            except Timeout:
                say_compiling()
                self.turn.enter_context(lock.acquire(timeout=_PATIENCE_SECONDS))

    def _load(self, signature: Any, context: Any) -> Any:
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
