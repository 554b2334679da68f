"""Stopping long work promptly and in good order."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

_GRACE_SECONDS = 10.0
_SHELLS = {"sh", "bash", "dash", "zsh", "ksh"}


def _stop(number: int) -> BaseException:
    return KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)


class _Handler:
    """Raises at a signal. It ignores repeats for a while, lest they cut the clearing up short."""

    def __init__(self) -> None:
        self._received: list[tuple[int, float]] = []

    def __call__(self, number: int, _: object) -> None:
        if not self._received or time.monotonic() - self._received[-1][1] > _GRACE_SECONDS:
            self._received.append((number, time.monotonic()))
            raise _stop(number)

    def check(self) -> None:
        if self._received:
            raise _stop(self._received[0][0])


@contextmanager
def stopping_in_order() -> Iterator[Callable[[], None]]:
    """Turn SIGTERM and SIGHUP into exceptions, as Ctrl-C is, so that the stack unwinds.

    That cancels jobs and removes drafts. Signals that the program ignores or handles itself are
    left alone. Yields a function that raises again: Python drops an exception that strikes within
    a finaliser or a callback from C. Nested uses share the outermost one's handler.
    """
    present: dict[int, Any] = {}
    if threading.current_thread() is threading.main_thread():
        numbers = [getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGHUP")]
        present = {number: signal.getsignal(number) for number in numbers if number}
    handler = next((x for x in present.values() if isinstance(x, _Handler)), _Handler())
    taken = [x for x in present if present[x] in (signal.SIG_DFL, signal.default_int_handler)]
    try:
        for number in taken:
            signal.signal(number, handler)
        yield handler.check
    finally:
        for number in taken:
            signal.signal(number, present[number])


def shield_children() -> None:
    """Keep Ctrl-C, which reaches the whole process group, from what this thread starts."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def stop_with_caller() -> None:
    """Have this process terminated when the program that started it, shells aside, is gone."""
    caller = next((p for p in psutil.Process().parents() if p.name() not in _SHELLS), None)

    def watch(caller: psutil.Process) -> None:
        with suppress(psutil.NoSuchProcess):
            while caller.is_running() and caller.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGTERM)

    if caller is not None:
        threading.Thread(target=watch, args=(caller,), daemon=True).start()
