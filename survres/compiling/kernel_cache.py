"""The disk cache of compiled kernels. Whatever befalls it costs time, and nothing else.

It is numba's own cache, with what that lacks: it notices edits to a kernel's callees, it survives
damaged files and full disks, and processes that need a kernel together compile it only once.
"""

import gc
import multiprocessing
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache, update_wrapper
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from survres.model.fingerprint import PACKAGE, cache_roots, fingerprint, text_digest

# A process waits this long for another to compile, which may have been suspended, and then does
# the work itself. It is several times what a slow machine needs.
_PATIENCE_SECONDS = 300.0
_MANY_OBJECTS = 1_000_000  # more than the loading of a kernel makes, and fewer than its compiling
_COMPILING = (
    "Compiling survres for this machine, which takes up to a minute. Later runs use the result."
)
#: For each folder with kernels, the modules outside it from which they may take code or constants.
COMPILED_WITH = {
    "solver/kernels": ("compiling", "model/laws.py", "model/ranges.py"),
    "simulator": ("compiling", "model"),
}

_said: set[str] = set()
_speaker: ContextVar[Callable[[str], None] | None] = ContextVar("speaker", default=None)
_may_compile = ContextVar("may_compile", default=False)
_dispatchers: set[Any] = set()


class CachedKernel:
    """A function that is loaded from the cache when it is first called, or else compiled."""

    _compiled: Any
    _is_loaded: bool

    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any]) -> None:
        update_wrapper(self, function)
        self._function, self._options = function, options
        self._keep_in(_kernel_folder(function))

    def __call__(self, *arguments: Any) -> Any:
        # Listing the signatures takes longer than some kernels do, so it is not done again.
        self._is_loaded = self._is_loaded or bool(self._compiled.signatures)
        if self._is_loaded:
            try:
                return self._compiled(*arguments)
            except _NotCachedError:
                pass
            except Exception:  # unpickling a damaged file can raise anything
                if _types_of(arguments) in self._compiled.signatures:
                    raise  # the kernel ran, so the error is its own
        with _uncollected():
            self._prepare(_types_of(arguments))
        return self._compiled(*arguments)

    def _prepare(self, signature: tuple[Any, ...]) -> None:
        with suppress(Exception):  # only the holder of the lock may mend the cache
            self._compiled.compile(signature)
            return
        with self._turn():
            if not self._load(signature):  # another process may have compiled it by now
                self._compile(signature)

    def _keep_in(self, folder: Path | None) -> None:
        cached = None if folder is None else _cached_in(folder, self._function, self._options)
        self._folder = folder if cached else None
        self._compiled = cached or numba.njit(**self._options)(self._function)
        self._is_loaded = False
        _dispatchers.add(self._compiled)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Each kernel has its own lock, so that two processes can compile two kernels at once."""
        from filelock import FileLock, Timeout  # a run that finds its kernels need not load it

        with ExitStack() as held:
            if self._folder is not None:
                lock = FileLock(self._folder / "lock")
                with suppress(OSError):  # which includes a second Timeout
                    try:
                        held.enter_context(lock.acquire(blocking=False))
                    except Timeout:
                        _say_compiling()
                        held.enter_context(lock.acquire(timeout=_PATIENCE_SECONDS))
            yield

    def _load(self, signature: tuple[Any, ...]) -> bool:
        try:
            self._compiled.compile(signature)
        except _NotCachedError:
            return False
        except Exception:
            self._forget()
            return False
        return True

    def _compile(self, signature: tuple[Any, ...]) -> None:
        _say_compiling()
        token = _may_compile.set(True)
        try:
            self._compiled.compile(signature)
        except Exception as error:
            if signature not in self._compiled.signatures:
                raise
            # It was compiled but not saved. The index is written first, and may name a wrong file.
            _report(self._folder, getattr(error, "strerror", None) or "a file is damaged")
            self._forget()
        finally:
            _may_compile.reset(token)

    def _forget(self) -> None:
        """Remove this kernel's index and code, so that numba writes both afresh."""
        try:
            for file in self._folder.rglob("*.nb[ic]") if self._folder else ():
                file.unlink(missing_ok=True)
        except OSError as error:
            _report(self._folder, error.strerror)
            self._keep_in(None)


def _types_of(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(numba.typeof(argument) for argument in arguments)


class _NotCachedError(Exception):
    """numba was about to compile a kernel, which must wait for its turn."""


class _Misses(event.Listener):
    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"] in _dispatchers and not _may_compile.get():
            raise _NotCachedError

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Misses())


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


def _say_compiling() -> None:
    """Tell the user why nothing seems to happen."""
    _say_once("compiling", _COMPILING, _speaker.get())


def _cached_in(folder: Path, function: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    """The function with numba's cache in this folder, or None if that cannot be."""
    settings: Any = numba.config
    previous, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
    try:
        # Where numba cannot make its subfolder, it raises, or picks a place that can go stale.
        with suppress(RuntimeError):
            cached = numba.njit(cache=True, **options)(function)
            if Path(cached.stats.cache_path).is_relative_to(folder):
                return cached
    finally:
        settings.CACHE_DIR = previous
    _report(folder, "no folder can be made there")
    return None


def _kernel_folder(function: Callable[..., Any]) -> Path | None:
    """A folder for this kernel alone, in which numba never has cause to replace a file.

    It would do so after any edit to the kernel's own module, or in another version. Meanwhile its
    index would name the old code, which may be for other types, to a process that reads it.
    """
    module = "/".join(function.__module__.split(".")[1:])
    (subpackage,) = (folder for folder in COMPILED_WITH if module.startswith(f"{folder}/"))
    parent = _package_folder(subpackage)
    name = f"{function.__name__}-{text_digest(f'{module}.py')}-{numba.__version__}"
    return parent and parent / name


@cache
def _package_folder(subpackage: str) -> Path | None:
    """A writable folder named after the source, since numba misses edits to a kernel's callees."""
    name = f"{subpackage.partition('/')[0]}-{fingerprint(subpackage, *COMPILED_WITH[subpackage])}"
    for root in cache_roots():
        try:
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
        except OSError as error:
            if root.parent != PACKAGE:  # a read-only install is nothing unusual
                _report(root, error.strerror)
            continue
        return root / name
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
