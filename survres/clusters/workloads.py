"""What an executor is given to run, and how far it has got.

Progress is counted in blocks, of which a task does one or a part, and in the points that they hold.
"""

import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from survres.words import counted, duration

_RATE_SECONDS = 120.0  # the rate is that of about this much of the recent past


class Task(Protocol):
    """A piece of work. It is pickled to reach its worker, and may be run more than once."""

    @property
    def extent(self) -> str:
        """What it covers, in words, for a message."""

    def run(self) -> Any:
        """Do the work, and return the result."""


@dataclass
class Progress:
    """How much of some work is done, and how fast it goes."""

    blocks: int
    points: int
    blocks_done: int = 0
    points_done: int = 0
    points_failed: int = 0
    workers: int = 0
    #: Times, each with the points that were done by then.
    _recent: deque[tuple[float, int]] = field(default_factory=deque)

    def advance(self, blocks: int, points: int, failed: int, seconds: float | None) -> None:
        """Count what a task has done in `seconds`. Without those, it does not enter the rate."""
        self.blocks_done += blocks
        self.points_done += points
        self.points_failed += failed
        if seconds is None:
            return
        now = time.monotonic()
        if not self._recent:  # time spent in the queue says nothing about the rate
            self._recent.append((now - seconds, self.points_done - points))
        self._recent.append((now, self.points_done))
        while now - self._recent[1][0] > _RATE_SECONDS:
            self._recent.popleft()

    @property
    def rate(self) -> float | None:
        """Points a second, or None before the first block."""
        if not self._recent:
            return None
        then, points = self._recent[0]
        return (self.points_done - points) / max(time.monotonic() - then, 1e-9)

    @property
    def seconds_left(self) -> float | None:
        rate = self.rate
        return (self.points - self.points_done) / rate if rate else None

    def line(self) -> str:
        parts = [f"{self.blocks_done:,}/{self.blocks:,} blocks"]
        if (rate := self.rate) and (left := self.seconds_left) is not None:
            speed = f"{rate:,.0f}" if rate >= 100 else f"{rate:.2g}"
            parts += [f"{speed} points/s", f"{duration(left)} left"]
        if self.points_failed:
            parts.append(f"{counted(self.points_failed, 'point')} failed")
        return ", ".join([*parts, counted(self.workers, "worker")])


class Workload(ABC):
    """Numbered tasks, each of which is made only when a worker is ready for it."""

    progress: Progress

    @abstractmethod
    def task(self, number: int) -> Task:
        """The task of this number. It is asked for again if its worker dies."""

    @abstractmethod
    def record(self, number: int, result: Any) -> list[int]:
        """Take a task's result and count it. Returns the numbers of new tasks, which go first."""

    @property
    def tasks_left(self) -> int:
        """Those that are waiting or under way."""
        return self.progress.blocks - self.progress.blocks_done

    def useful_workers(self, were_asked_for: bool) -> int:
        """The most workers to start."""
        return self.tasks_left


class TaskList(Workload):
    """Tasks that are all known at the start, and whose `results` are kept in their order.

    `points` has the size of each, and `count_failed` tells from a result how many of them failed.
    """

    def __init__(
        self, tasks: Sequence[Task], points: Sequence[int], count_failed: Callable[[Any], int]
    ) -> None:
        self._tasks, self._points, self._count_failed = tasks, points, count_failed
        self.progress = Progress(len(tasks), sum(points))
        self.results: list[Any] = [None] * len(tasks)
        #: How long each took on its worker.
        self.seconds = [0.0] * len(tasks)

    def task(self, number: int) -> Task:
        return _Timed(self._tasks[number])

    def record(self, number: int, result: tuple[Any, float]) -> list[int]:
        self.results[number], self.seconds[number] = result
        failed = self._count_failed(self.results[number])
        self.progress.advance(1, self._points[number], failed, self.seconds[number])
        return []


@dataclass(frozen=True)
class _Timed:
    """A task that also returns the seconds that it took on its worker."""

    task: Task

    @property
    def extent(self) -> str:
        return self.task.extent

    def run(self) -> tuple[Any, float]:
        start = time.perf_counter()
        return self.task.run(), time.perf_counter() - start
