"""What a worker does: check that it belongs to the sweep, compute a block, and write it."""

import math
import os
import socket
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from survres.clusters.errors import SweepError
from survres.datasets.store import Store
from survres.datasets.variables import Status, involves_a_population
from survres.model.fingerprint import NUMERICAL, fingerprint, source_digest
from survres.model.parameters import QUESTIONS
from survres.sweeps.outputs import Values, evaluate_box

_CODE = (*NUMERICAL, "datasets/store.py", "datasets/variables.py", "sweeps/tasks.py")
LIBRARIES = ("numpy", "scipy", "numba")
_SIGHT_SECONDS = 10.0  # a network file system may take a moment to show a new folder

# Taken at import: it must describe the code that was loaded, not a later edit.
CODE = {"survres": fingerprint(*_CODE), **{name: version(name) for name in LIBRARIES}}
_NUMERICAL_AT_IMPORT = source_digest(*NUMERICAL)


@dataclass(frozen=True)
class Task:
    """One block, with all that a worker needs for it. `settings` are `evaluate`'s.

    `known` has the block's values as far as earlier datasets hold them.
    """

    block: int
    position: tuple[int, ...]
    axes: Mapping[str, np.ndarray]
    constants: Mapping[str, Any]
    settings: Mapping[str, Any]
    store: Store
    scratch: Path
    code: Mapping[str, str]
    known: Values | None = None

    @property
    def points_to_solve(self) -> int:
        if self.known is None:
            return math.prod(map(len, self.axes.values()))
        return int(np.count_nonzero(self.known["status"] == Status.NOT_COMPUTED))

    @property
    def extent(self) -> str:
        return ", ".join(f"{name} {axis[0]} to {axis[-1]}" for name, axis in self.axes.items())

    def run(self) -> "Receipt":
        return run_task(self)


class Receipt(NamedTuple):
    """What a worker sends back. The values themselves go straight to the store."""

    points: int
    solved: int
    failed: int
    compute_seconds: float
    write_seconds: float
    host: str


@cache
def _load(outputs: tuple[str, ...]) -> ThreadpoolController:
    import_module("survres.theory")
    import_module("survres.solver").warm_up(outputs)
    if "p_simulated" in outputs:
        import_module("survres.simulator").warm_up()
    if source_digest(*NUMERICAL) != _NUMERICAL_AT_IMPORT:
        raise SweepError(
            f"survres was changed on disk after Python on {socket.gethostname()} had loaded it. "
            "Restart Python there, so that old and new code cannot mix."
        )
    return ThreadpoolController()


def one_thread(outputs: Sequence[str]) -> AbstractContextManager[object]:
    """The context in which a block is computed, with the code for these outputs loaded.

    BLAS threads would multiply with workers, and their number can change a sum's last bit.
    """
    limits: AbstractContextManager[object] = _load(tuple(outputs)).limit(limits=1)
    return limits


def needing_kernels(parameters: Collection[str], settings: Mapping[str, Any]) -> tuple[str, ...]:
    """Outputs that need all the compiled code that these parameters and settings do."""
    outputs = set(settings["outputs"])
    populations = involves_a_population(parameters, outputs)
    shares = populations or not QUESTIONS.keys().isdisjoint(parameters)
    enquires = settings["model"] or settings["rtol"]
    if "p_relapse" in outputs or "time" in parameters or (enquires and shares):
        outputs |= {"p_alive", "growth_rate"} if populations else {"p_alive"}
    return tuple(sorted(outputs))


def warm_up(outputs: Sequence[str], say: Callable[[str], None]) -> None:
    """Compile what these outputs need, before any worker does. `say` tells of a wait."""
    from survres.model.kernel_cache import saying_by

    with saying_by(say):
        _load(tuple(outputs))


def check_worker(code: Mapping[str, str], scratch: Path) -> None:
    """Refuse to work with other code than the driver's, or out of sight of its store."""
    where = f"A worker on {socket.gethostname()}"
    for name, wanted in code.items():
        if CODE.get(name) != wanted:
            raise SweepError(
                f"{where} has other code than this process: {name} {CODE.get(name)}, not "
                f"{wanted}. Start the workers afresh, from the same environment as the sweep."
            )
    deadline = time.monotonic() + _SIGHT_SECONDS
    while not scratch.is_dir():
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
    """Compute and write one block. Every task checks its worker, since workers come and go."""
    check_worker(task.code, task.scratch)
    # A worker that died between writing a block and reporting it has left nothing to do.
    status = task.store.finished_status(task.position, tuple(map(len, task.axes.values())))
    compute_seconds = write_seconds = 0.0
    if status is None:
        values, compute_seconds = _solve(task)
        start, status = time.perf_counter(), values["status"]
        task.store.write_block(task.position, values, task.scratch)
        write_seconds = time.perf_counter() - start
    return Receipt(
        points=status.size,
        solved=task.points_to_solve,
        failed=int(np.count_nonzero(status != Status.SOLVED)),
        compute_seconds=compute_seconds,
        write_seconds=write_seconds,
        host=os.environ.get("SLURMD_NODENAME") or socket.gethostname(),
    )


def _solve(task: Task) -> tuple[Values, float]:
    """A block's values, and the seconds that they took."""
    if task.known is not None and not task.points_to_solve:
        return task.known, 0.0
    with one_thread(needing_kernels([*task.axes, *task.constants], task.settings)):
        start = time.perf_counter()
        values = evaluate_box(task.axes, task.constants, task.known, **task.settings)
    return values, time.perf_counter() - start
