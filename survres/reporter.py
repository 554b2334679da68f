"""Telling the user how far some work is: a bar on a terminal, plain lines anywhere else."""

import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

_LINE_SECONDS = (3.0, 60.0)  # between plain lines, at first and at most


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

    def show(self, text: str, done: int = 0, total: int | None = None) -> None:
        """Call often. Without a `total`, the bar only shows that the work goes on."""
        on_terminal = self._shown and sys.stderr is not None and sys.stderr.isatty()
        if on_terminal:
            with suppress(OSError):
                self._draw(text, done, total)
        now = time.monotonic()
        least, most = _LINE_SECONDS
        if now - self._last_line >= min(most, max(least, (now - self._began) / 5)):
            self._last_line = now
            (self.log if on_terminal else self.say)(f"{self._name}: {text}")

    def _draw(self, text: str, done: int, total: int | None) -> None:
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
            self._bar.add_task(text, total=total)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=done, description=text)
