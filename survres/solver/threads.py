"""One thread for BLAS, since the number of its threads can change a sum's last bit."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_limits: list[Any] = []
_limits_lock = threading.Lock()


@cache
def _controller() -> Any:
    """It knows the libraries that are loaded by now, as NumPy's and SciPy's are with the solver."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process, so it is lifted only when the last thread has left.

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
