"""A stage of a long command, which shows its progress and has a limit on its time."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from survres.reporter import Reporter
from survres.words import counted, duration

T = TypeVar("T")


class Stage(Reporter):
    """The work itself asks whether its time `is_over`, so it never stops halfway through a step."""

    def __init__(
        self, name: str, seconds: float = math.inf, shown: bool = True, log: Path | None = None
    ) -> None:
        super().__init__(name, shown, log)
        self._seconds, self._deadline = seconds, time.monotonic() + seconds
        #: What was left undone.
        self.warnings: list[str] = []

    @property
    def is_over(self) -> bool:
        return time.monotonic() >= self._deadline

    def announce(self, text: str) -> None:
        """Say what comes next."""
        self.say(f"{self._name}: {text}")

    @contextmanager
    def paused(self) -> Iterator[None]:
        """For work that does not count against the limit, and draws its own bar."""
        self.end_bar()
        began = time.monotonic()
        yield
        self._deadline += time.monotonic() - began

    def each(self, items: Sequence[T], noun: str) -> Iterator[T]:
        """The first item, and as many more as there is time for."""
        began, done, total = time.monotonic(), 0, counted(len(items), noun)
        self.announce(f"0/{total}.")
        for done, item in enumerate(items, start=1):
            yield item
            if self.is_over:
                break
            left = (time.monotonic() - began) * (len(items) / done - 1)
            left = min(left, self._deadline - time.monotonic())
            self.show(f"{done:,}/{total}, {duration(left)} left", done, len(items))
        self.end_bar()
        self.announce(f"{done:,}/{total}, in {duration(time.monotonic() - began)}.")
        if done < len(items):
            self.warnings.append(
                f"The {self._name.lower()} was stopped after {duration(self._seconds)}, with "
                f"{done:,} of {total}. Its intervals rest on those. For all, raise --max-seconds."
            )
