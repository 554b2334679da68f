"""Points that form no grid, computed as a sweep's are, and returned rather than stored."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from survres.clusters.executor import Executor, executor_in
from survres.clusters.placement import Placement
from survres.clusters.workloads import TaskList
from survres.datasets.variables import Status
from survres.evaluation.points import Values, evaluate
from survres.evaluation.problem import Problem
from survres.reporter import Reporter
from survres.specs.spec import Spec
from survres.sweeps.costs import point_seconds
from survres.sweeps.grid import BLOCK_SECONDS
from survres.sweeps.tasks import CODE, check_worker, one_thread, warm_up

Columns = Mapping[str, np.ndarray]

_LEAST_BLOCKS = 16  # so that the workers stay busy even if the guess of the cost is far too low
# Handing a block to a worker takes about 10 ms, so much shorter blocks are solved sooner here.
_WORTH_SENDING_SECONDS = 0.05


@dataclass(frozen=True)
class _Batch:
    """Some of the points, as a task."""

    columns: Mapping[str, Any]
    problem: Problem

    @property
    def extent(self) -> str:
        return ", ".join(f"{name} {x[0]}" for name, x in self.columns.items() if np.ndim(x))

    def run(self) -> Values:
        with one_thread(self.problem.kernels(self.columns)):
            return evaluate(self.problem, self.columns, only_asked=True)


class LoosePoints:
    """Gives a one-point spec's outputs, with some parameters changed to each row of `columns`."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        #: What a point of each request has lately cost, by the request's outputs.
        self._seconds: dict[tuple[str, ...], float] = {}

    def many(self, spec: Spec, columns: Columns, reporter: Reporter) -> Values:
        """With progress, and with workers if they are worth starting."""
        size, constants, problem = _size(columns), spec.constants, spec.problem
        most = round(BLOCK_SECONDS / point_seconds(spec))
        step = max(1, min(most, math.ceil(size / _LEAST_BLOCKS)))
        parts = [{x: columns[x][at : at + step] for x in columns} for at in range(0, size, step)]
        sizes = [_size(part) for part in parts]
        batches = TaskList([_Batch(constants | part, problem) for part in parts], sizes, _failed)
        warm_up(problem.kernels(constants), reporter.say)
        self._executor.run(batches, reporter)  # with no guess: the spec's point may be unlike these
        # The median, since a worker's first task also loads the code.
        self._seconds[spec.outputs] = float(np.median(np.divide(batches.seconds, sizes)))
        found = batches.results
        return {name: np.concatenate([values[name] for values in found]) for name in found[0]}

    def few(self, spec: Spec, columns: Columns) -> Values:
        """For a short round of a search. It shows nothing, and uses only workers that are there."""
        self._executor.check_signals()
        size = _size(columns)
        block_seconds = math.ceil(size / _LEAST_BLOCKS) * self._seconds.get(spec.outputs, 0.0)
        if size > 1 and block_seconds > _WORTH_SENDING_SECONDS and self._executor.has_workers:
            return self.many(spec, columns, Reporter("", shown=False))
        return _Batch(spec.constants | dict(columns), spec.problem).run()


@contextmanager
def loose_points(placement: Placement, folder: Path) -> Iterator[LoosePoints]:
    """One executor for any number of rounds. A queue's jobs keep their files within `folder`."""
    with executor_in(folder, placement, partial(check_worker, CODE), _LEAST_BLOCKS) as executor:
        yield LoosePoints(executor)


def _size(columns: Columns) -> int:
    return len(next(iter(columns.values())))


def _failed(values: Values) -> int:
    return int(np.count_nonzero(values["status"] != Status.SOLVED))
