from dataclasses import dataclass

import pytest

from survres.clusters.errors import SweepError
from survres.clusters.pool import Pool, WorkersDiedError, feed


@dataclass
class Task:
    """Raises each of its `faults` once, and then returns its number."""

    block: int
    faults: list

    @property
    def extent(self):
        return f"block {self.block}"

    def run(self):
        if self.faults:
            raise self.faults.pop()
        return self.block


def run(faults, receipts):
    return feed(
        Pool(), range(3), lambda n: Task(n, faults.get(n, [])), receipts.append, lambda: True
    )


def test_a_block_whose_workers_died_is_tried_again_after_the_others():
    receipts = []
    assert run({0: [WorkersDiedError()] * 2}, receipts) == []
    assert receipts == [1, 2, 0]


def test_a_block_that_kills_every_worker_is_named_once_the_others_are_done():
    receipts = []
    with pytest.raises(SweepError, match=r"killed every worker .* at block 1\."):
        run({1: [WorkersDiedError()] * 3}, receipts)
    assert receipts == [0, 2]


def test_any_other_failure_stops_the_run():
    receipts = []
    with pytest.raises(OSError, match="full"):
        run({1: [OSError("full")]}, receipts)
    assert receipts == [0]
