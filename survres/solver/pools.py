"""Survival and counts for pools of ancestors: on a ladder if one serves, and else each by itself.

A pool is one ancestor, or the weighted ancestors that stand for a population. All that decides its
ladder follows from the pool alone. What cannot be answered is NaN.
"""

import math
from collections.abc import Collection, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from survres.model.errors import ConvergenceError, InputError
from survres.model.laws import Floats
from survres.solver import ancestors, timeline
from survres.solver.counts import Census, are_whole_periods
from survres.solver.graphs import graph_of, reached
from survres.solver.kernels.records import Indices, Records, Tolerance
from survres.solver.ladder import Ladder, members_of
from survres.solver.processes import Process
from survres.solver.questions import Solution

# Times share a timeline up to so many times as long as they are. A stock is built only as far as it
# is needed, whereas a pass is solved whole.
_STOCK_RATIO, _PASS_RATIO = 4.0, 2.0
_SHORTEST_STOCK = 2.0  # lives: a shorter timeline would cost hardly less
_LEAST_PERIODS = 8  # from so many whole periods on, a pass is cheaper than a stock


class _Route(NamedTuple):
    """The timeline that a count shares, and whether it does so through a stock.

    Otherwise the treatment repeats, and a shorter wait is a later start before the same count.
    """

    origin: float
    length: float
    stocked: bool


class Failures:
    """A context in which a question may fail without ending the others. It keeps the first why."""

    def __init__(self) -> None:
        self.first: Exception | None = None

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if isinstance(error, MemoryError):
            error = ConvergenceError(ancestors.OUT_OF_MEMORY)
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
        ladder = Ladder(pose, tolerance, process.size)
        values[rows], errors[rows] = ladder.climb(np.arange(len(rows)))
    for rows in _unanswered(members, values):
        cells = ancestors.cells_of(*(members[rows][field] for field in ("type", "time", "age")))
        with failures:
            values[rows], errors[rows] = solution._survival(cells, tolerance)
    return values, errors


def _rounded_up(value: float, ratio: float) -> float:
    """The least power of `ratio` that is no smaller."""
    power: float = ratio ** math.ceil(math.log(value) / math.log(ratio))
    return ratio * power if power < value else power  # the logarithm may be rounded down


def _route(census: Census, start: float, wait: float) -> _Route:
    unit = _SHORTEST_STOCK * census.life if math.isfinite(census.life) else 1.0
    period = census.period_from(start)
    if period == 0:
        return _Route(start, max(unit * _rounded_up(wait / unit, _PASS_RATIO), wait), False)
    periods = round(wait / period)
    if periods >= _LEAST_PERIODS and are_whole_periods(wait, period, wait):
        return _Route(start, _rounded_up(periods, _PASS_RATIO) * period, False)
    # A stock begins at a round time that other phases have too, but less than the wait earlier.
    spacing = unit * _rounded_up(wait / unit, _STOCK_RATIO) / _STOCK_RATIO
    origin = min(start // spacing * spacing, start)
    span = start - origin + wait
    return _Route(origin, max(unit * _rounded_up(max(span / unit, 1.0), _STOCK_RATIO), span), True)


def _pose_counts(
    census: Census, types: Collection[int], route: _Route, members: Records, accuracy: float
) -> tuple[timeline.Problem, Records]:
    placed = members.copy()
    placed["time"] += 0.0 if route.stocked else np.maximum(route.length - members["end"], 0.0)
    placed["end"] += members["time"]
    return census.problem(types, route.origin, route.length, accuracy), placed


def _count_along(
    route: _Route, census: Census, types: Collection[int], tolerance: Tolerance, members: Records
) -> Floats:
    """In a stock, the shortest wait that can share it shows which rungs are too low."""
    scout = members_of(min(types), route.origin, 0.0, route.length / _STOCK_RATIO)
    pose = partial(_pose_counts, census, types, route, np.concatenate([members, scout]))
    ladder = Ladder(pose, tolerance, census.process.size, route.stocked)
    if route.stocked and route.length > _SHORTEST_STOCK * census.life:
        ladder.scout(len(members))
    return ladder.climb(np.arange(len(members)))[0]


def _by_route(census: Census, members: Records, rows: Indices) -> dict[_Route, Indices]:
    """The rows of each route, in the order of their counts. A wait of 0 needs no route."""
    starts, waits = members["time"], members["end"]
    rows = rows[starts[rows] + waits[rows] > starts[rows]]
    routes: dict[_Route, list[Indices]] = {}
    for pool in _each_pool(members, rows[np.argsort((starts + waits)[rows], kind="stable")]):
        route = _route(census, float(starts[pool[0]]), float(waits[pool[0]]))
        routes.setdefault(route, []).append(pool)
    return {route: np.concatenate(pools) for route, pools in routes.items()}


def counts(census: Census, tolerance: Tolerance, failures: Failures, members: Records) -> Floats:
    """The counts for MEMBER records whose `time` is a phase, and whose `end` is a wait."""
    values, folded = np.full(len(members), math.nan), members.copy()
    folded["time"] = census.starts(members["time"])
    for types, rows in _by_reach(census.process, members):
        for route, own in _by_route(census, folded, rows).items():
            values[own] = _count_along(route, census, types, tolerance, folded[own])
    for rows in _unanswered(members, values):
        pool, phase = members[rows], members["time"][rows[0]]
        with failures:
            values[rows] = census.after(pool["type"], pool["age"], phase, pool["end"], tolerance)
    return values
