"""Handing out a sweep's tasks: whole blocks at first, and parts of those that prove dear.

A worker that runs out of time sends back what it has. That is saved as the block's checkpoint, and
the rest becomes several tasks, so that a dear block neither holds work unsaved nor leaves workers
idle. Tasks are numbered like the blocks, and those for parts get the numbers after the last block.
"""

import itertools
import math
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from survres.clusters.workloads import Workload
from survres.datasets.store import chunk_name
from survres.datasets.variables import Status
from survres.evaluation.points import Values
from survres.sweeps.earlier import EarlierPoints
from survres.sweeps.grid import varies_in_cost
from survres.sweeps.plan import Plan
from survres.sweeps.progress import Tally
from survres.sweeps.tasks import Receipt, Task

# The points that were timed may be far dearer than the rest, so the rest is cut into only a few
# tasks. Any that are still too long are cut again.
_MOST_PARTS = 8


class Dispatcher(Workload):
    """The tasks for a plan's missing blocks. Their results are counted in `tally`."""

    def __init__(self, plan: Plan, earlier: EarlierPoints, tally: Tally, scratch: Path) -> None:
        self._plan, self._earlier, self._tally, self._scratch = plan, earlier, tally, scratch
        self.progress = tally
        self._numbers = itertools.count(plan.grid.blocks)
        #: For each task that is a part, its block and its flat indices in that block.
        self._parts: dict[int, tuple[int, np.ndarray]] = {}
        #: The values so far of the blocks that are being solved in parts.
        self._begun: dict[int, Values] = {}

    def begin(self, blocks: list[int]) -> dict[int, int]:
        """The first tasks for these blocks, each with the number of points that it has to solve."""
        plan, tasks = self._plan, dict[int, int]()
        with_checkpoints = plan.saved.with_checkpoints()
        for block in blocks:
            position = plan.grid.position(block)
            may_have_one = chunk_name(position) in with_checkpoints
            if may_have_one and (values := plan.saved.checkpoint(position)):
                self._begun[block] = values
                rows = np.flatnonzero(values["status"] == Status.NOT_COMPUTED)
                parts = self._cut(block, rows, _MOST_PARTS)
                tasks |= {number: len(self._parts[number][1]) for number in parts}
            else:
                tasks[block] = self._earlier.points_left(block)
        return tasks

    @property
    def tasks_left(self) -> int:
        untouched = self._plan.grid.blocks - self._tally.blocks_done - len(self._begun)
        return untouched + len(self._parts)

    def useful_workers(self, were_asked_for: bool) -> int:
        """Where cost is hard to guess, a user's choice goes first."""
        plan, tally = self._plan, self._tally
        parts = (plan.grid.points - tally.points_done) // plan.pace.least_points
        if not (were_asked_for and varies_in_cost(plan.spec)):
            parts = min(parts, int((tally.seconds_left or 0) / plan.pace.seconds))
        return max(self.tasks_left, parts)

    def task(self, number: int) -> Task:
        if number not in self._parts:
            return self._plan.task(number, self._scratch, self._earlier.read(number))
        block, rows = self._parts[number]
        return replace(self._plan.task(block, self._scratch), rows=rows)

    def record(self, number: int, receipt: Receipt) -> list[int]:
        """Count a task's result, and save it if its worker has not. Returns any new tasks."""
        if receipt.part is None:
            self._tally.add(receipt)
            return []
        found = receipt.part
        block, rows = self._parts.pop(number, (number, np.arange(found["status"].size)))
        values, done = self._begun.setdefault(block, found), found["status"] != Status.NOT_COMPUTED
        for name, box in values.items():
            box[done] = found[name][done]
        start = time.perf_counter()
        is_finished = self._save(block, values)
        self._tally.add(receipt._replace(write_seconds=time.perf_counter() - start), is_finished)
        left = rows[~done.ravel()[rows]]
        if not len(left):
            return []
        seconds = receipt.compute_seconds / receipt.solved * len(left)
        return self._cut(block, left, min(int(seconds / self._plan.pace.seconds), _MOST_PARTS))

    def _save(self, block: int, values: Values) -> bool:
        """Returns whether the block is finished."""
        saved, position = self._plan.saved, self._plan.grid.position(block)
        if np.any(values["status"] == Status.NOT_COMPUTED):
            saved.save_checkpoint(position, values, self._scratch)
            return False
        saved.save(position, values, self._scratch)
        saved.drop_checkpoint(position)
        del self._begun[block]
        return True

    def _cut(self, block: int, rows: np.ndarray, most: int) -> list[int]:
        """New tasks that share these rows of a block evenly."""
        ordered, cuts = self._plan.pace.units(self._plan.grid.block_shape(block), rows)
        step = math.ceil((len(cuts) - 1) / max(most, 1))
        parts = {next(self._numbers): (block, x) for x in np.split(ordered, cuts[step:-1:step])}
        self._parts |= parts
        return list(parts)
