"""How far a sweep is, and how fast it goes."""

import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from survres.reporter import Reporter
from survres.sweeps.failures import Failure
from survres.sweeps.grid import Grid
from survres.sweeps.ledger import Ledger
from survres.sweeps.tasks import Receipt
from survres.words import counted, duration

_RATE_SECONDS = 120.0  # the rate is that of about this much of the recent past


@dataclass
class Tally:
    """A run's counts. What was computed, and the seconds, are of this run alone."""

    grid: Grid
    blocks_done: int = 0
    points_done: int = 0
    points_failed: int = 0
    blocks_computed: int = 0
    points_computed: int = 0
    compute_seconds: float = 0.0
    write_seconds: float = 0.0
    workers: int = 0
    hosts: set[str] = field(default_factory=set)
    failures: list[Failure] = field(default_factory=list)
    _recent: deque[tuple[float, int]] = field(default_factory=deque)

    def restart(self, ledger: Ledger) -> None:
        self.blocks_done = self.grid.blocks - len(ledger.missing)
        self.points_done, self.points_failed = ledger.points_done, ledger.points_failed
        self._recent.clear()

    def add(self, receipt: Receipt, finishes_block: bool = True) -> None:
        self.blocks_done += finishes_block
        self.points_done += receipt.points
        self.points_failed += receipt.failed
        self.write_seconds += receipt.write_seconds
        if receipt.solved:  # else it was only copied, which says nothing about the rate
            self.blocks_computed += finishes_block
            self.points_computed += receipt.solved
            self.compute_seconds += receipt.compute_seconds
            self.hosts.add(receipt.host)
            self._time(receipt)

    def _time(self, receipt: Receipt) -> None:
        now = time.monotonic()
        if not self._recent:  # time spent in the queue says nothing about the rate
            began = now - receipt.compute_seconds - receipt.write_seconds
            self._recent.append((began, self.points_done - receipt.points))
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
        return (self.grid.points - self.points_done) / rate if rate else None

    def figures(self) -> dict[str, Any]:
        """What `survres status` reads."""
        names = ("blocks_done", "points_done", "points_failed", "workers", "rate")
        return {"updated": time.time(), **{name: getattr(self, name) for name in names}}

    def line(self) -> str:
        parts = [f"{self.blocks_done:,}/{self.grid.blocks:,} blocks"]
        if (rate := self.rate) and (left := self.seconds_left) is not None:
            speed = f"{rate:,.0f}" if rate >= 100 else f"{rate:.2g}"
            parts += [f"{speed} points/s", f"{duration(left)} left"]
        if self.points_failed:
            parts.append(f"{counted(self.points_failed, 'point')} failed")
        return ", ".join([*parts, counted(self.workers, "worker")])

    def show(self, reporter: Reporter, waiting: str | None) -> None:
        """Call often. `waiting` says why no worker is at work, if none is."""
        text = f"{self.line()}. {waiting}" if waiting else self.line()
        reporter.show(text, self.points_done, self.grid.points)
