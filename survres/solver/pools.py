"""Survival and counts for pools of ancestors: on a ladder if one serves, and else each by itself.

A pool is one ancestor, or the weighted ancestors that stand for a population. All that decides its
ladder follows from the pool alone. What cannot be answered is NaN.
"""

import math
from collections.abc import Collection, Iterator
from functools import partial

import numpy as np

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.solver import ancestors, ladder, timeline
from survres.solver.counts import Census
from survres.solver.graphs import graph_of, reached
from survres.solver.kernels.records import Indices, Records, Tolerance
from survres.solver.processes import Process
from survres.solver.questions import Solution

# Times share a timeline up to so many times as long as they are. A stock is built only as far as it
# is needed, whereas a constant treatment's timeline is solved whole.
_STOCK_RATIO, _CONSTANT_RATIO = 4.0, 2.0
_SHORTEST_STOCK = 2.0  # lives: a shorter timeline would cost hardly less


class Failures:
    """A context in which a question may fail without ending the others. It keeps the first why."""

    def __init__(self) -> None:
        self.first: Exception | None = None

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if not isinstance(error, InputError | ArithmeticError | np.linalg.LinAlgError):
            return False
        self.first = self.first or error
        return True


def _each_pool(members: Records, rows: Indices) -> list[Indices]:
    """These rows, split by pool."""
    return np.split(rows, np.flatnonzero(np.diff(members["pool"][rows])) + 1) if len(rows) else []


def _by_reach(process: Process, members: Records) -> Iterator[tuple[frozenset[int], Indices]]:
    """Each set of types that descend from a pool, with the rows of all such pools."""
    graph, groups = graph_of(process.transitions), dict[frozenset[int], list[Indices]]()
    reach: dict[frozenset[int], frozenset[int]] = {}
    for rows in _each_pool(members, np.arange(len(members))):
        if (roots := frozenset(members["type"][rows].tolist())) not in reach:
            reach[roots] = frozenset(reached(graph, roots))
        groups.setdefault(reach[roots], []).append(rows)
    return ((types, np.concatenate(parts)) for types, parts in groups.items())


def _unanswered(members: Records, values: Floats) -> list[Indices]:
    """The rows of each pool that lacks a value."""
    lacking = np.isin(members["pool"], members["pool"][np.isnan(values)])
    return _each_pool(members, np.flatnonzero(lacking))


def survival(
    solution: Solution, tolerance: Tolerance, failures: Failures, members: Records
) -> tuple[Floats, Floats]:
    """The survival of MEMBER records, and its errors."""
    values, errors, process = np.empty(len(members)), np.empty(len(members)), solution._process
    for types, rows in _by_reach(process, members):
        pose = partial(solution._pose, types, members[rows])
        values[rows], errors[rows] = ladder.climb(pose, len(rows), tolerance, process.size)
    for rows in _unanswered(members, values):
        cells = ancestors.cells_of(*(members[rows][field] for field in ("type", "time", "age")))
        with failures:
            values[rows], errors[rows] = solution._survival(cells, tolerance)
    return values, errors


def _lengths(census: Census, waits: Floats) -> Floats:
    """The length of the timeline that each wait shares."""
    unit = _SHORTEST_STOCK * census.life if math.isfinite(census.life) else 1.0
    ratio = _CONSTANT_RATIO if census.is_constant else _STOCK_RATIO
    powers = np.ceil(np.log(waits / unit) / math.log(ratio))
    lengths = unit * ratio ** (powers if census.is_constant else powers.clip(min=0))
    return np.where(lengths < waits, ratio * lengths, lengths)  # the logarithm may be rounded down


def _pose_counts(
    census: Census, types: Collection[int], length: float, members: Records, accuracy: float
) -> tuple[timeline.Problem, Records]:
    """Under a constant treatment, a shorter wait is a later start before the same count."""
    placed = members.copy()
    placed["time"] = census.start + (length - members["end"]) * census.is_constant
    placed["end"] = census.start + members["end"]
    return census.problem(types, length, accuracy), placed


def counts(census: Census, tolerance: Tolerance, failures: Failures, members: Records) -> Floats:
    """The counts for MEMBER records that start at the census's phase, and wait for their `end`."""
    values = np.full(len(members), math.nan)
    for types, rows in _by_reach(census.process, members):
        rows = rows[census.start + members["end"][rows] > census.start]
        rows = rows[np.argsort(members["end"][rows], kind="stable")]
        lengths = _lengths(census, members["end"][rows])
        for length in np.unique(lengths).tolist():
            own, stocked = rows[lengths == length], not census.is_constant
            pose = partial(_pose_counts, census, types, length, members[own])
            values[own] = ladder.climb(pose, len(own), tolerance, census.process.size, stocked)[0]
    for rows in _unanswered(members, values):
        pool = members[rows]
        with failures:
            values[rows] = census.after(pool["type"], pool["age"], pool["end"], tolerance)
    return values
