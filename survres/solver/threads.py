"""The threads round a solve: only one for BLAS, and one that tells the user of a long wait."""

import multiprocessing
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

#: The seconds before the first message. Each later wait is twice as long, up to the second number.
FIRST_SECONDS, _MOST_SECONDS = 4.0, 60.0

_is_watched = ContextVar("is_watched", default=False)
_limits: list[Any] = []
_limits_lock = threading.Lock()


@cache
def _controller() -> Any:
    """It knows the libraries that are loaded by now, as NumPy's and SciPy's are with the solver."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The number of BLAS's threads can change a sum's last bit, so it is limited to one.

    The limit holds for the whole process, and is lifted only when the last thread has left.
    threadpoolctl ignores other threads until the one that set a limit has left a `with` block.
    """
    with _limits_lock:
        _limits.append(_controller().limit(limits=1))
        with _controller().limit(limits=1):
            pass  # which keeps the limit, and lets any thread lift it
    try:
        yield
    finally:
        with _limits_lock, _limits.pop():
            pass  # which restores what that limit found: more than 1 only for the first


@contextmanager
def solving() -> Iterator[None]:
    """The context of a user's call. It says now and then on standard error that work goes on.

    The kernels release the interpreter's lock, so a thread can do that. A worker leaves it to the
    process that started it.
    """
    if _is_watched.get() or multiprocessing.parent_process():
        with one_blas_thread():
            yield
        return
    done, token = threading.Event(), _is_watched.set(True)
    watcher = threading.Thread(target=_watch, args=(done, time.monotonic()), daemon=True)
    with suppress(RuntimeError):  # a process that may start no more threads can still solve
        watcher.start()
    try:
        with one_blas_thread():
            yield
    finally:
        done.set()
        _is_watched.reset(token)


def _watch(done: threading.Event, start: float) -> None:
    wait = FIRST_SECONDS
    while not done.wait(wait) and sys.stderr is not None:
        with suppress(OSError, ValueError):
            text = f"survres is still solving, after {time.monotonic() - start:.0f} s."
            print(text, file=sys.stderr, flush=True)
        wait = min(2 * wait, _MOST_SECONDS)
