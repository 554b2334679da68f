"""The threads round a solve: only one for BLAS, and one that tells the user of a long wait."""

import multiprocessing
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from typing import Any

#: The seconds before the first message. Each later wait is twice as long, up to the second number.
FIRST_SECONDS, _MOST_SECONDS = 4.0, 60.0
_POLL_SECONDS = 0.25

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


class _Watcher:
    """A thread that reports the calls that take long, and ends when it finds none under way.

    Calls in quick succession share it, since starting a thread takes a fifth as long as a solve.

    Attributes:
        calls: For each thread that is solving, when it began and when its next message is due.
    """

    def __init__(self) -> None:
        self.calls: dict[int, tuple[float, float]] = {}
        self._lock, self._thread = threading.Lock(), threading.Thread()
        self._has_ended = True

    @contextmanager
    def watching(self) -> Iterator[None]:
        start, caller = time.monotonic(), threading.get_ident()
        with self._lock:
            self.calls[caller] = start, start + FIRST_SECONDS
            if self._has_ended or not self._thread.is_alive():  # a fork has none of its threads
                self._thread, self._has_ended = (
                    threading.Thread(None, self._run, daemon=True),
                    False,
                )
                with suppress(RuntimeError):  # a process that may start no threads can still solve
                    self._thread.start()
        try:
            yield
        finally:
            with self._lock:
                del self.calls[caller]

    def _run(self) -> None:
        while True:
            time.sleep(_POLL_SECONDS)
            with self._lock:
                if not self.calls:
                    self._has_ended = True
                    return
                now = time.monotonic()
                late = {caller: start for caller, (start, due) in self.calls.items() if due <= now}
                for caller, start in late.items():
                    wait = min(now - start + FIRST_SECONDS, _MOST_SECONDS)
                    self.calls[caller] = start, now + wait
            if late and sys.stderr is not None:
                with suppress(OSError, ValueError):
                    text = f"survres is still solving, after {now - min(late.values()):.0f} s."
                    print(text, file=sys.stderr, flush=True)


_watcher = _Watcher()


@contextmanager
def solving() -> Iterator[None]:
    """The context of a user's call. It says now and then on standard error that work goes on.

    The kernels release the interpreter's lock, so a thread can do that. A worker leaves it to the
    process that started it.
    """
    is_silent = threading.get_ident() in _watcher.calls or multiprocessing.parent_process()
    with nullcontext() if is_silent else _watcher.watching(), one_blas_thread():
        yield
