"""What a worker does: check that it belongs to the sweep, compute a block, and write it."""

import os
import socket
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from survres.clusters.errors import SweepError
from survres.datasets.dimensions import Dimensions, columns_of, parameters_in, shape_of
from survres.datasets.variables import Status, Work, outputs_needing
from survres.evaluation.points import Values, evaluate
from survres.evaluation.problem import Problem
from survres.model.fingerprint import NUMERICAL, fingerprint, source_digest
from survres.sweeps.outputs import not_computed
from survres.sweeps.pacing import Pace
from survres.sweeps.saving import SavedBlocks

_CODE = (
    *NUMERICAL,
    *("datasets/store.py", "datasets/variables.py"),
    *("sweeps/pacing.py", "sweeps/saving.py", "sweeps/tasks.py"),
    "sweeps/loose.py",
)
LIBRARIES = ("numpy", "scipy", "numba")
_SIGHT_SECONDS = 10.0  # a network file system may take a moment to show a new folder

# Taken at import: it must describe the code that was loaded, not a later edit.
CODE = {"survres": fingerprint(*_CODE), **{name: version(name) for name in LIBRARIES}}
_NUMERICAL_AT_IMPORT = source_digest(*NUMERICAL)


@dataclass(frozen=True)
class Task:
    """One block, with all that a worker needs for it.

    `known` has the block's values as far as earlier datasets hold them. A task for a part of a
    block has the flat indices of its points as `rows`.
    """

    position: tuple[int, ...]
    box: Dimensions
    constants: Mapping[str, Any]
    problem: Problem
    saved: SavedBlocks
    pace: Pace
    scratch: Path
    known: Values | None = None
    rows: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.box)

    @property
    def extent(self) -> str:
        return ", ".join(f"{name} {x.labels[0]} to {x.labels[-1]}" for name, x in self.box.items())

    def run(self) -> "Receipt":
        return run_task(self)


class Receipt(NamedTuple):
    """What a worker sends back. The values of a whole block go straight to the store.

    Any others come as `part`. `points` are those that are now done, of which this task has
    `solved` some.
    """

    points: int
    solved: int
    failed: int
    compute_seconds: float
    write_seconds: float
    host: str
    part: Values | None = None


@cache
def _load(outputs: tuple[str, ...]) -> None:
    import_module("survres.theory")
    import_module("survres.solver").warm_up(outputs)
    if outputs_needing(Work.SIMULATION, outputs):
        import_module("survres.simulator").warm_up()
    if source_digest(*NUMERICAL) != _NUMERICAL_AT_IMPORT:
        raise SweepError(
            f"survres was changed on disk after Python on {socket.gethostname()} had loaded it. "
            "Restart Python there, so that old and new code cannot mix."
        )


@contextmanager
def one_thread(outputs: Sequence[str]) -> Iterator[None]:
    """The context in which a block is computed, with the code for these outputs loaded.

    BLAS threads would multiply with workers.
    """
    from survres.solver.threads import one_blas_thread

    _load(tuple(outputs))
    with one_blas_thread():
        yield


def warm_up(outputs: Sequence[str], say: Callable[[str], None]) -> None:
    """Compile what these outputs need, before any worker does. `say` tells of a wait."""
    from survres.compiling.kernel_cache import saying_by

    with saying_by(say):
        _load(tuple(outputs))


def check_worker(code: Mapping[str, str], scratch: Path | None = None) -> None:
    """Refuse to work with other code than the driver's, or out of sight of a sweep's store."""
    where = f"A worker on {socket.gethostname()}"
    for name, wanted in code.items():
        if CODE.get(name) != wanted:
            raise SweepError(
                f"{where} has other code than this process: {name} {CODE.get(name)}, not "
                f"{wanted}. Start the workers afresh, from the same environment."
            )
    deadline = time.monotonic() + _SIGHT_SECONDS
    while scratch is not None and not scratch.is_dir():
        if time.monotonic() > deadline:
            raise SweepError(
                f"{where} cannot see {scratch.parent.parent}. Put the output on a file system "
                "that all workers mount at that path."
            )
        time.sleep(0.2)
        for folder in reversed(scratch.parents[:3]):
            with suppress(OSError):
                os.listdir(folder)  # drops a cached "no such file"


def run_task(task: Task) -> Receipt:
    """Compute and write one block, or send back as much of it as there was time for."""
    is_block, part, compute_seconds, write_seconds = task.rows is None, None, 0.0, 0.0
    # A worker that died between writing a block and reporting it has left nothing to do.
    status = task.saved.finished_status(task.position, task.shape) if is_block else None
    if status is None:
        values, compute_seconds = _solve(task)
        start, status = time.perf_counter(), values["status"]
        if is_block and np.all(status != Status.NOT_COMPUTED):
            task.saved.save(task.position, values, task.scratch)
        else:
            part = values
        write_seconds = time.perf_counter() - start
    points = _count_done(status)
    return Receipt(
        points=points,
        solved=points - (_count_done(task.known["status"]) if task.known else 0),
        failed=int(np.count_nonzero(status == Status.NOT_CONVERGED)),
        compute_seconds=compute_seconds,
        write_seconds=write_seconds,
        host=os.environ.get("SLURMD_NODENAME") or socket.gethostname(),
        part=part,
    )


def _count_done(status: np.ndarray) -> int:
    return int(np.count_nonzero(status != Status.NOT_COMPUTED))


def _solve(task: Task) -> tuple[Values, float]:
    """A block's values as far as the task has got with them, and the seconds that they took."""
    known = task.known or not_computed(task.shape, task.problem)
    values = {name: box.flatten() for name, box in known.items()}
    left = np.flatnonzero(values["status"] == Status.NOT_COMPUTED)
    if not len(left):
        return known, 0.0
    with one_thread(task.problem.kernels([*parameters_in(task.box), *task.constants])):
        start = time.perf_counter()
        for rows in task.pace.batches(task.shape, left if task.rows is None else task.rows):
            found = evaluate(task.problem, {**task.constants, **columns_of(task.box, rows)})
            for name, column in found.items():
                values[name][rows] = column
    return {name: x.reshape(task.shape) for name, x in values.items()}, time.perf_counter() - start
