"""What a run of a sweep has done, for its summary and for `survres status`."""

import time
from dataclasses import dataclass, field
from typing import Any

from survres.clusters.workloads import Progress
from survres.sweeps.failures import Failure
from survres.sweeps.ledger import Ledger
from survres.sweeps.tasks import Receipt


@dataclass
class Tally(Progress):
    """A run's counts. What was computed, and the seconds, are of this run alone."""

    blocks_computed: int = 0
    points_computed: int = 0
    compute_seconds: float = 0.0
    write_seconds: float = 0.0
    hosts: set[str] = field(default_factory=set)
    failures: list[Failure] = field(default_factory=list)

    def restart(self, ledger: Ledger) -> None:
        self.blocks_done = self.blocks - len(ledger.missing)
        self.points_done, self.points_failed = ledger.points_done, ledger.points_failed
        self._recent.clear()

    def add(self, receipt: Receipt, finishes_block: bool = True) -> None:
        self.write_seconds += receipt.write_seconds
        seconds = None
        if receipt.solved:  # else it was only copied, which says nothing about the rate
            self.blocks_computed += finishes_block
            self.points_computed += receipt.solved
            self.compute_seconds += receipt.compute_seconds
            self.hosts.add(receipt.host)
            seconds = receipt.compute_seconds + receipt.write_seconds
        self.advance(finishes_block, receipt.points, receipt.failed, seconds)

    def figures(self) -> dict[str, Any]:
        """What `survres status` reads."""
        names = ("blocks_done", "points_done", "points_failed", "workers", "rate")
        return {"updated": time.time(), **{name: getattr(self, name) for name in names}}
