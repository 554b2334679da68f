"""Points that form no grid, computed as a sweep's are, and returned rather than stored."""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from survres.clusters.executor import Executor, executor_in
from survres.clusters.placement import SMALL_SECONDS, Placement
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
# A request's first round also loads its code, so the guess of its cost starts here and at most
# doubles with each round.
_FIRST_SECONDS = 0.005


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


class Request(NamedTuple):
    """A spec of one point, and its problem, which may also have `cuts`."""

    spec: Spec
    problem: Problem

    @property
    def variables(self) -> tuple[str, ...]:
        return (*self.problem.outputs, *self.problem.measures.texts)


class _Batches(TaskList):
    def useful_workers(self, were_asked_for: bool) -> int:
        return max(self.tasks_left, _LEAST_BLOCKS)  # they serve the later rounds too


class LoosePoints:
    """Gives a request's variables, with some parameters changed to each row of `columns`."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        #: What a point of each request has lately cost, by the request's variables.
        self._seconds: dict[tuple[str, ...], float] = {}
        #: The time spent here on rounds that workers could have shared.
        self._unshared = 0.0

    def many(
        self, request: Request, columns: Columns, reporter: Reporter, together: int = 1
    ) -> Values:
        """With progress, and with workers if they are worth starting.

        Each run of `together` rows shares its work, and so stays in one block.
        """
        most = round(BLOCK_SECONDS / point_seconds(request.spec))
        step = min(most, math.ceil(_size(columns) / _LEAST_BLOCKS))
        # With no guess, since the spec's point may be unlike these.
        return self._in_blocks(
            request, columns, reporter, together * max(1, step // together), None
        )

    def few(self, request: Request, columns: Columns, together: int = 1) -> Values:
        """For a short round of a search. It shows nothing.

        Workers are started only once such rounds have taken as long as their start does.
        """
        self._executor.check_signals()
        size, key, began = _size(columns), request.variables, time.perf_counter()
        seconds = size * self._seconds.get(key, 0.0)
        blocks = min(size // together, int(seconds / _WORTH_SENDING_SECONDS))
        if blocks > 1 and ((workers := self._executor.workers) or self._unshared > SMALL_SECONDS):
            most = max(_LEAST_BLOCKS, workers, math.ceil(seconds / BLOCK_SECONDS))
            step = together * math.ceil(size / together / min(blocks, most))
            return self._in_blocks(
                request, columns, Reporter("", shown=False), step, self._unshared
            )
        values = _Batch(request.spec.constants | dict(columns), request.problem).run()
        seconds = time.perf_counter() - began
        self._unshared += seconds * (blocks > 1)
        self._seconds[key] = min(seconds / size, 2 * self._seconds.get(key, _FIRST_SECONDS))
        return values

    def _in_blocks(
        self, request: Request, columns: Columns, reporter: Reporter, step: int, guess: float | None
    ) -> Values:
        size, constants, problem = _size(columns), request.spec.constants, request.problem
        parts = [{x: columns[x][at : at + step] for x in columns} for at in range(0, size, step)]
        sizes = [_size(part) for part in parts]
        batches = _Batches([_Batch(constants | part, problem) for part in parts], sizes, _failed)
        warm_up(problem.kernels(constants), reporter.say)
        self._executor.run(batches, reporter, guess=guess)
        # The median, since a worker's first task also loads the code.
        self._seconds[request.variables] = float(np.median(np.divide(batches.seconds, sizes)))
        found = batches.results
        return {name: np.concatenate([values[name] for values in found]) for name in found[0]}


@contextmanager
def loose_points(placement: Placement, folder: Path) -> Iterator[LoosePoints]:
    """One executor for any number of rounds. A queue's jobs keep their files within `folder`."""
    with executor_in(folder, placement, partial(check_worker, CODE), _LEAST_BLOCKS) as executor:
        yield LoosePoints(executor)


def _size(columns: Columns) -> int:
    return len(next(iter(columns.values())))


def _failed(values: Values) -> int:
    return int(np.count_nonzero(values["status"] != Status.SOLVED))
