"""Feeding blocks to workers, a bounded number at a time, and the workerless way to run them."""

import queue
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import Any, Protocol

from survres.clusters.errors import SweepError

#: The environment of a process that shares its machine with other workers.
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS")}
_TEND_SECONDS = 0.25
_ATTEMPTS = 3


class Task(Protocol):
    """One block of work. It is pickled to reach its worker, and may be run more than once."""

    @property
    def block(self) -> int:
        """Its number."""

    @property
    def extent(self) -> str:
        """What it covers, in words, for a message."""

    def run(self) -> object:
        """Do the work, and return a short receipt."""


class WorkersDiedError(Exception):
    """The workers that held a block died. That is usually no fault of the block."""


class Pool:
    """Runs tasks in this process. Subclasses run them on workers."""

    def __init__(self) -> None:
        #: Each block's number, with its receipt or its exception.
        self.outcomes: queue.SimpleQueue[tuple[int, object]] = queue.SimpleQueue()
        self.workers = 1
        #: Why no worker is at work, if none is.
        self.waiting: str | None = None

    @property
    def window(self) -> int:
        """How many tasks may be under way."""
        return 1

    def submit(self, task: Task) -> None:
        # Compiled code is deaf to signals, so the main thread must stay out of it.
        threading.Thread(target=self._run, args=(task,), daemon=True).start()

    def tend(self, blocks_left: int) -> None:
        """Look after the workers. Called several times a second."""

    def _run(self, task: Task) -> None:
        try:
            self.outcomes.put((task.block, task.run()))
        except BaseException as error:
            self.outcomes.put((task.block, error))


def feed(
    pool: Pool,
    blocks: Iterable[int],
    task: Callable[[int], Task],
    record: Callable[[Any], list[int] | None],
    go_on: Callable[[], bool],
) -> list[int]:
    """Run blocks until all are done or `go_on` says no, and return those not started.

    `record` gets each receipt, and may return the numbers of further tasks, which go first.
    """
    to_do, under_way, tended, going = deque(blocks), 0, 0.0, True
    deaths: Counter[int] = Counter()
    while under_way or (to_do and going):
        if time.monotonic() - tended >= _TEND_SECONDS:
            pool.tend(len(to_do) + under_way)
            going, tended = go_on() and going, time.monotonic()
        while to_do and going and under_way < pool.window:
            pool.submit(task(to_do.popleft()))
            under_way += 1
        try:
            block, outcome = pool.outcomes.get(timeout=_TEND_SECONDS)
        except queue.Empty:
            continue
        under_way -= 1
        if isinstance(outcome, WorkersDiedError):
            deaths[block] += 1
            to_do += [block] * (deaths[block] < _ATTEMPTS)
        elif isinstance(outcome, BaseException):
            raise outcome
        else:
            to_do.extendleft(reversed(record(outcome) or []))
    if deadly := [block for block, count in deaths.items() if count == _ATTEMPTS]:
        where = task(deadly[0]).extent
        raise SweepError(
            f"{len(deadly)} of the blocks killed every worker that tried them, the first at "
            f"{where}. All others are done. Give the workers more memory or more wall time."
        )
    return list(to_do)
