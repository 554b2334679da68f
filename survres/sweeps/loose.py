"""Points that form no grid, computed by a sweep's workers and returned rather than stored."""

import math
import socket
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from survres.clusters.placement import Placement
from survres.clusters.pool import Pool, feed
from survres.clusters.signals import stopping_in_order
from survres.datasets.variables import Status
from survres.reporter import Reporter
from survres.specs.spec import Spec
from survres.sweeps.costs import point_seconds
from survres.sweeps.grid import BLOCK_SECONDS, Grid
from survres.sweeps.outputs import Values, evaluate
from survres.sweeps.plan import evaluation_settings
from survres.sweeps.progress import Tally
from survres.sweeps.tasks import Receipt, needing_kernels, one_thread, warm_up

_LEAST_BLOCKS = 16  # so that the workers stay busy even if the guess of the cost is far too low


@dataclass(frozen=True)
class _Batch:
    """Some of the points, as a task."""

    block: int
    columns: Mapping[str, Any]
    settings: Mapping[str, Any]

    @property
    def extent(self) -> str:
        return ", ".join(f"{name} {x[0]}" for name, x in self.columns.items() if np.ndim(x))

    def run(self) -> tuple[int, Values, Receipt]:
        with one_thread(needing_kernels(self.columns, self.settings)):
            start = time.perf_counter()
            values = evaluate(self.columns, **self.settings, only_asked=True)
        size, failed = len(values["status"]), int(np.sum(values["status"] != Status.SOLVED))
        seconds = time.perf_counter() - start
        return self.block, values, Receipt(size, size, failed, seconds, 0.0, socket.gethostname())


def evaluate_loose(
    spec: Spec, columns: Mapping[str, np.ndarray], workers: int | None, name: str
) -> Values:
    """A one-point spec's outputs, with some parameters changed to each row of `columns`.

    The progress is reported under `name`.
    """
    size, seconds = len(next(iter(columns.values()))), point_seconds(spec)
    points = max(1, min(round(BLOCK_SECONDS / seconds), math.ceil(size / _LEAST_BLOCKS)))
    grid, constants, settings = Grid((size,), (points,)), spec.constants, evaluation_settings(spec)
    placement, tally, found = Placement.of(None, None, workers, None), Tally(grid), {}

    def task(block: int) -> _Batch:
        own = {name: column[grid.region(block)] for name, column in columns.items()}
        return _Batch(block, constants | own, settings)

    def record(outcome: tuple[int, Values, Receipt]) -> None:
        found[outcome[0]] = outcome[1]
        tally.add(outcome[2])

    with Reporter(name) as reporter, stopping_in_order() as check_signals:

        def run(pool: Pool, blocks: list[int], is_final: bool) -> list[int]:
            def go_on() -> bool:
                check_signals()
                tally.workers = pool.workers
                tally.show(reporter, pool.waiting)
                left = tally.seconds_left or 0.0, grid.blocks - tally.blocks_done - 1
                return is_final or not placement.wants_workers(*left)

            return feed(pool, blocks, task, record, go_on)

        warm_up(needing_kernels(constants, settings), reporter.say)
        if blocks := run(Pool(), list(range(grid.blocks)), is_final=False):
            from survres.clusters.local_workers import local_pool

            with local_pool(
                min(placement.local_workers, len(blocks)), placement.settings.tls
            ) as pool:
                run(pool, blocks, is_final=True)
    return {x: np.concatenate([found[block][x] for block in sorted(found)]) for x in found[0]}
