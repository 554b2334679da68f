"""How much work a search may do, and where it tells of its progress."""

import math
from dataclasses import dataclass
from pathlib import Path

from survres.reporter import Reporter
from survres.stages import Stage


@dataclass(frozen=True)
class Effort:
    """`points` bounds a scan, `draws` the bootstrap, and `seconds` each stage but the scan."""

    points: int = 10_000
    draws: int = 100
    seconds: float = math.inf
    shown: bool = True
    log: Path | None = None

    def stage(self, name: str) -> Stage:
        return Stage(name, self.seconds, self.shown, self.log)

    def reporter(self, name: str) -> Reporter:
        return Reporter(name, self.shown, self.log)
