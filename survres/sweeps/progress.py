"""Telling the user how far a sweep is: a bar on a terminal, plain lines anywhere else."""

import sys
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from survres.sweeps.grid import Grid
from survres.sweeps.ledger import Ledger
from survres.sweeps.tasks import Receipt
from survres.words import counted, duration

_RATE_SECONDS = 120.0  # the rate is that of about this much of the recent past
_LINE_SECONDS = (5.0, 60.0)  # between plain lines, at first and at most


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
    _recent: deque[tuple[float, int]] = field(default_factory=deque)

    def restart(self, ledger: Ledger) -> None:
        self.blocks_done = self.grid.blocks - len(ledger.missing)
        self.points_done, self.points_failed = ledger.points_done, ledger.points_failed
        self._recent.clear()

    def add(self, receipt: Receipt) -> None:
        self.blocks_done += 1
        self.points_done += receipt.points
        self.points_failed += receipt.failed
        self.write_seconds += receipt.write_seconds
        if receipt.solved:  # else it was only copied, which says nothing about the rate
            self.blocks_computed += 1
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


class Reporter:
    """Writes to standard error and to a log. A full disk or a closed terminal never stops a run."""

    def __init__(self, name: str, shown: bool = True, log: Path | None = None) -> None:
        self._name, self._shown, self._log = name, shown, log
        self._began = self._last_line = time.monotonic()
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.end_bar()

    def end_bar(self) -> None:
        if self._bar is not None:
            with suppress(OSError):
                self._bar.stop()
            self._bar = None

    def say(self, text: str) -> None:
        self.log(text)
        with suppress(OSError, ValueError):
            if self._bar is not None:
                self._bar.console.print(text, markup=False, highlight=False, soft_wrap=True)
            elif self._shown:
                print(text, file=sys.stderr, flush=True)

    def log(self, text: str) -> None:
        if self._log is not None:
            with suppress(OSError):
                self._log.parent.mkdir(parents=True, exist_ok=True)
                with self._log.open("a", encoding="utf-8") as file:
                    print(time.strftime("%Y-%m-%d %H:%M:%S"), text, file=file)

    def show(self, tally: Tally, waiting: str | None) -> None:
        """Call often. `waiting` says why no worker is at work, if none is."""
        text = f"{tally.line()}. {waiting}" if waiting else tally.line()
        on_terminal = self._shown and sys.stderr is not None and sys.stderr.isatty()
        if on_terminal:
            with suppress(OSError):
                self._draw(tally, text)
        now = time.monotonic()
        least, most = _LINE_SECONDS
        if now - self._last_line >= min(most, max(least, (now - self._began) / 5)):
            self._last_line = now
            (self.log if on_terminal else self.say)(f"{self._name}: {text}")

    def _draw(self, tally: Tally, text: str) -> None:
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn
            from rich.table import Column

            words = TextColumn("{task.description}", markup=False, table_column=Column())
            self._bar = Progress(
                BarColumn(bar_width=20),
                words,
                console=Console(stderr=True),
                transient=True,
                refresh_per_second=4,
                redirect_stdout=False,
            )
            self._bar.add_task(text, total=tally.grid.points)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=tally.points_done, description=text)
