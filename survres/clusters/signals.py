"""Stopping long work promptly and in good order."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import psutil

_GRACE_SECONDS = 10.0
_SHELLS = {"sh", "bash", "dash", "zsh", "ksh"}


def _stop(number: int) -> BaseException:
    return KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)


@contextmanager
def stopping_in_order() -> Iterator[Callable[[], None]]:
    """Turn SIGTERM and SIGHUP into exceptions, as Ctrl-C is, so that the stack unwinds.

    That cancels jobs and removes drafts. Repeats are ignored for a while, so that they do not cut
    the clearing up short. Signals that the program ignores or handles itself are left alone.
    Yields a function that raises again: Python drops an exception that strikes within a finaliser
    or a callback from C.
    """
    received: list[tuple[int, float]] = []

    def handle(number: int, _: object) -> None:
        if not received or time.monotonic() - received[-1][1] > _GRACE_SECONDS:
            received.append((number, time.monotonic()))
            raise _stop(number)

    def check() -> None:
        if received:
            raise _stop(received[0][0])

    previous = {}
    if threading.current_thread() is threading.main_thread():
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                previous[number] = signal.signal(number, handle)
    try:
        yield check
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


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
