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
from survres.solver import driver
from survres.solver.counts import Census, are_whole_periods
from survres.solver.hierarchy import MeshHierarchy, founders_of
from survres.solver.kernels.base.records import Indices, Records, Tolerance
from survres.solver.problem import timeline
from survres.solver.problem.process import Process
from survres.solver.problem.type_graph import graph_of, reached
from survres.solver.solution import Solution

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
            error = ConvergenceError(driver.OUT_OF_MEMORY)
        if not isinstance(error, InputError | ArithmeticError | np.linalg.LinAlgError):
            return False
        self.first = self.first or error
        return True


def _each_pool(founders: Records, rows: Indices) -> list[Indices]:
    """These rows, split by pool."""
    return np.split(rows, np.flatnonzero(np.diff(founders["pool"][rows])) + 1) if len(rows) else []


def _by_reach(process: Process, founders: Records) -> Iterator[tuple[frozenset[int], Indices]]:
    """Each set of types that descend from a pool, with the rows of all such pools."""
    graph, groups = graph_of(process.transitions), dict[frozenset[int], list[Indices]]()
    reach: dict[frozenset[int], frozenset[int]] = {}
    for rows in _each_pool(founders, np.arange(len(founders))):
        if (roots := frozenset(founders["type"][rows].tolist())) not in reach:
            reach[roots] = frozenset(reached(graph, roots))
        groups.setdefault(reach[roots], []).append(rows)
    return ((types, np.concatenate(parts)) for types, parts in groups.items())


def _unanswered(founders: Records, values: Floats) -> list[Indices]:
    """The rows of each pool that lacks a value."""
    lacking = np.isin(founders["pool"], founders["pool"][np.isnan(values)])
    return _each_pool(founders, np.flatnonzero(lacking))


def survival(
    solution: Solution, tolerance: Tolerance, failures: Failures, founders: Records
) -> tuple[Floats, Floats]:
    """The survival of FOUNDER records, and its errors."""
    values, errors, process = np.empty(len(founders)), np.empty(len(founders)), solution._process
    for types, rows in _by_reach(process, founders):
        pose = partial(solution._pose, types, founders[rows])
        hierarchy = MeshHierarchy(pose, tolerance, process.size)
        values[rows], errors[rows] = hierarchy.climb(np.arange(len(rows)))
    for rows in _unanswered(founders, values):
        cells = driver.cells_of(*(founders[rows][field] for field in ("type", "time", "age")))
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
    census: Census, types: Collection[int], route: _Route, founders: Records, accuracy: float
) -> tuple[timeline.Problem, Records]:
    placed = founders.copy()
    placed["time"] += 0.0 if route.stocked else np.maximum(route.length - founders["end"], 0.0)
    placed["end"] += founders["time"]
    return census.problem(types, route.origin, route.length, accuracy), placed


def _count_along(
    route: _Route, census: Census, types: Collection[int], tolerance: Tolerance, founders: Records
) -> Floats:
    """In a stock, the shortest wait that can share it shows which rungs are too low."""
    probe = founders_of(min(types), route.origin, 0.0, route.length / _STOCK_RATIO)
    pose = partial(_pose_counts, census, types, route, np.concatenate([founders, probe]))
    hierarchy = MeshHierarchy(pose, tolerance, census.process.size, route.stocked)
    if route.stocked and route.length > _SHORTEST_STOCK * census.life:
        hierarchy.probe(len(founders))
    return hierarchy.climb(np.arange(len(founders)))[0]


def _by_route(census: Census, founders: Records, rows: Indices) -> dict[_Route, Indices]:
    """The rows of each route, in the order of their counts. A wait of 0 needs no route."""
    starts, waits = founders["time"], founders["end"]
    rows = rows[starts[rows] + waits[rows] > starts[rows]]
    routes: dict[_Route, list[Indices]] = {}
    for pool in _each_pool(founders, rows[np.argsort((starts + waits)[rows], kind="stable")]):
        route = _route(census, float(starts[pool[0]]), float(waits[pool[0]]))
        routes.setdefault(route, []).append(pool)
    return {route: np.concatenate(pools) for route, pools in routes.items()}


def counts(census: Census, tolerance: Tolerance, failures: Failures, founders: Records) -> Floats:
    """The counts for FOUNDER records whose `time` is a phase, and whose `end` is a wait."""
    values, wrapped = np.full(len(founders), math.nan), founders.copy()
    wrapped["time"] = census.starts(founders["time"])
    for types, rows in _by_reach(census.process, founders):
        for route, own in _by_route(census, wrapped, rows).items():
            values[own] = _count_along(route, census, types, tolerance, wrapped[own])
    for rows in _unanswered(founders, values):
        pool, phase = founders[rows], founders["time"][rows[0]]
        with failures:
            values[rows] = census.after(pool["type"], pool["age"], phase, pool["end"], tolerance)
    return values
