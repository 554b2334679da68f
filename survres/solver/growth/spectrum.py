"""The growth rate: the λ at which the operator with kernel g′(0)·kₑ·exp(−λx) has spectral radius 1.

Each strongly connected group of types has its own, and a population grows at the largest. Under
constant factors it is the root of the Euler–Lotka equation. Under periodic ones it is the Floquet
exponent, from `floquet` or, for fixed ages, from `orbits`.
"""

import math
from collections.abc import Callable, Collection, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from survres.model.errors import ConvergenceError
from survres.model.laws import Floats
from survres.solver import fixed_age
from survres.solver.driver import OUT_OF_MEMORY, accuracies, cells_of, first_accuracy
from survres.solver.growth import floquet, orbits
from survres.solver.growth.rate import FAILED, NO_RATE, Rate, allowed
from survres.solver.growth.regrowth import Regrowth, regrowth_of
from survres.solver.kernels.adaptive import HAZARD_ROUNDING, ROW_ERROR
from survres.solver.kernels.base.records import CONSTANT, CONSTANT_RATE, FINE, NONE, Tolerance
from survres.solver.kernels.single_rows import LOG_LEAST_MASS, lives
from survres.solver.problem import timeline
from survres.solver.problem.process import Process, Transition
from survres.solver.problem.segments import Segments
from survres.solver.problem.timeline import Problem, Scope
from survres.solver.problem.type_graph import graph_of, groups_of, reached

_LOG_HUGE = 700.0  # stands for the log of a mean that diverges
_EXACT = 1e-12  # per cell cycle: how well the finest rows give a constant process's rate
# The search for a bracket first steps a little beyond where the slope puts the root, with the
# function's value capped at the second number. Each further step is longer by the third.
_OVERSHOOT, _LARGEST_VALUE, _LENGTHENING = 1.3, 20.0, 3.0
_MOST_STEPS = 60  # 3⁶⁰ first steps are beyond any rate
_SHARE_LEFT = 1 / 8  # towards the abscissa of convergence, a step goes all but this of the way
# A root within a margin of that abscissa counts as none, since lives there are too long to
# integrate. It is relative: at most the first number, or under constant factors the second. Where
# the abscissa then stands for the rate, the margin is its error, and at most this share of `tol`.
_MARGIN, _CONSTANT_MARGIN, _MARGIN_SHARE = 1e-6, 1e-7, 0.25
_POPULATION_TOL = 1e-9  # of an untreated population's rate, which is nearly always far better
_SLOPE_STEP = 1e-6  # relative: the step in λ that gives the slope of the Euler–Lotka equation
_INVERSE_ITERATIONS = 3  # each shrinks the other eigenvectors by about that step


def _decay(own: Sequence[Transition], means: Floats, kill_rate: float) -> float:
    """The rate at which a type's oldest cells are lost to its events and to kills."""
    return kill_rate + sum(means[x.factor] * x.law.tail_rate for x in own if x.law.weight == 1)


def _by_type(
    transitions: Sequence[Transition], types: Collection[int]
) -> dict[int, list[Transition]]:
    found: dict[int, list[Transition]] = {type: [] for type in types}
    for transition in transitions:
        found.get(transition.type, []).append(transition)
    return found


def _abscissa(group: dict[int, list[Transition]], means: Floats, kill_rates: Floats) -> float:
    """The abscissa of convergence: the λ below which some ∫ kₑ·exp(−λx) dx in a group diverges."""
    slowest = math.inf
    for mother, own in group.items():
        laws = [x.law for x in own if any(type in group for type, _ in x.offspring)]
        tail = min(law.tail_rate if law.weight < 1 else 0.0 for law in laws)
        slowest = min(slowest, _decay(own, means, kill_rates[mother]) + tail)
    return -slowest


def _life(problem: Problem) -> float:
    """The shortest cell cycle, or without divisions the longest round trip."""
    events = problem.line.events[problem.line.events["channel"] != NONE]
    cycles = events["cycle_mean"][events["growth"] > 0]
    if len(cycles):
        return float(cycles.min())
    return float(
        np.where(events["cycle_mean"] < math.inf, events["cycle_mean"], events["mean"]).max()
    )


def _root(
    function: Callable[[float], float], unit: float, lowest: float, margin: float, tol: float
) -> float:
    """The root above `lowest` of a decreasing function with a slope near −`unit`; NaN if none."""
    from scipy.optimize import brentq

    here = 0.0
    if function(here) == 0:
        return here
    step = _OVERSHOOT * min(abs(function(here)), _LARGEST_VALUE) / unit + tol
    direction = 1 if function(here) > 0 else -1
    for _ in range(_MOST_STEPS):
        there = here + direction * step
        if there <= lowest:
            there = lowest + (here - lowest) * _SHARE_LEFT
            if here - lowest <= margin * abs(lowest):
                return math.nan
        if (function(there) > 0) != (direction > 0):
            return brentq(function, here, there, xtol=tol)
        here, step = there, step * _LENGTHENING
    return math.nan


class NextGeneration:
    """The next-generation matrix of a constant process, for any rate of discount.

    Entry (i, j) is the mean number of offspring of type j from a newborn of type i, each discounted
    by exp(−rate·age).
    """

    def __init__(self, problem: Problem) -> None:
        self._line, channels, targets = problem.line, *problem.network[1:3]
        types, self._life = self._line.types, _life(problem)
        self._newborns = cells_of(np.arange(len(types)), self._line.bounds[0], 0.0)
        owners = np.repeat(np.arange(len(types)), types["end_channel"] - types["first_channel"])
        own = np.repeat(np.arange(len(owners)), channels["end_target"] - channels["first_target"])
        self._mothers, self._daughters = owners[own], targets["type"]
        self._channels = own - types["first_channel"][self._mothers]
        self._cells = channels["cells"][own] * targets["share"]
        # The pattern of the identity less the transposed matrix, by columns, and each term's place.
        size, diagonal = len(types), np.arange(len(types))
        keys = np.append(diagonal, self._mothers) * size + np.append(diagonal, self._daughters)
        keys, self._places = np.unique(keys, return_inverse=True)
        starts = np.searchsorted(keys, np.arange(size + 1) * size)
        self._pattern = (keys % size).astype(np.int32), starts.astype(np.int32)

    @cached_property
    def _constant_rates(self) -> tuple[Floats, Floats] | None:
        """If all rates are constant: for each entry, that of its channel and its mother's total."""
        line, events = self._line, self._line.events
        if (events["table"] != CONSTANT_RATE).any():
            return None
        active, rates = line.active_events[:, 0], events["factor"] / events["mean"]
        owners = np.repeat(np.arange(len(active)), active["end"] - active["first"])
        by_channel = np.zeros((len(active), events["channel"].max() + 2))  # deaths come last
        np.add.at(by_channel, (owners, events["channel"]), rates)
        return by_channel[self._mothers, self._channels], by_channel.sum(axis=1)[self._mothers]

    def _means(self, rate: float) -> Floats | None:
        """The matrix's entries, by mother and daughter. None if one diverges."""
        if self._constant_rates is not None:
            own, total = self._constant_rates
            return self._cells * own / (total + rate) if (total + rate > 0).all() else None
        found, masses = lives(self._line, self._newborns, rate, 1, LOG_LEAST_MASS)
        means: Floats = self._cells * masses[self._mothers, 0, self._channels]
        is_sound = np.isfinite(means).all() and not np.isnan(found["alone"][self._mothers]).any()
        return means if is_sound else None

    def _factorised(self, means: Floats) -> Any:
        """The LU factors of the identity less the transposed matrix, or None if it is singular."""
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        size = len(self._newborns)
        entries = np.bincount(self._places, np.append(np.ones(size), -means))
        matrix = csc_array((entries, *self._pattern), (size, size))
        try:  # without pivoting, a rare type keeps its digits
            return splu(matrix, diag_pivot_thresh=0.0)
        except RuntimeError:
            return None

    def daughters_of(self, mothers: Floats, rate: float) -> Floats:
        """The discounted offspring of each type, from so many newborns of each."""
        if (means := self._means(rate)) is None:
            raise ConvergenceError(f"The number of offspring diverges at the rate {rate:g}.")
        births = means * mothers[self._mothers]
        return np.bincount(self._daughters, births, len(mothers)).astype(float)

    def between_returns(self, rate: float, pivot: int) -> Floats | None:
        """The mean descendants of each type from a cell of the type `pivot`, up to a return.

        Descendants of the type `pivot` are counted, but theirs are not. That entry is 1 exactly
        where the matrix has spectral radius 1. Returns None if a mean diverges.
        """
        if (means := self._means(rate)) is None:
            return None
        own, size = self._mothers == pivot, len(self._newborns)
        children = np.bincount(self._daughters[own], means[own], size).astype(float)
        if size == 1:
            return children
        factors = self._factorised(np.where(own, 0.0, means))
        cells = None if factors is None else factors.solve(children)
        return cells if cells is not None and (cells >= 0).all() else None

    def stable_births(self, rate: float) -> Floats | None:
        """The births of each type in a population that grows at this rate, up to a factor.

        They are the descendants between two returns. That is ill-conditioned if lines of descent
        seldom return, so the pivot is the type that they visit most. It has the largest product of
        the left and right eigenvectors, which inverse iteration gives at a slightly higher rate.
        """
        means = self._means(rate + allowed(_SLOPE_STEP, self._life, rate))
        if means is None or (factors := self._factorised(means)) is None:
            return None
        births = values = np.ones(len(self._newborns))
        for _ in range(_INVERSE_ITERATIONS):
            births, values = factors.solve(births), factors.solve(values, "T")
        pivot = int(np.argmax(births * values))
        cells = self.between_returns(rate, pivot)
        # The pivot's own entry is 1, unless divisions are so rare that their chance underflows.
        return cells if cells is not None and cells[pivot] > 0.5 else None


def _constant_rate(
    problem: Problem, regrowth: Regrowth, lowest: float, margin: float, tol: float
) -> Rate:
    """The root of the Euler–Lotka equation for one group."""
    # The last type has the most links, so the fewest cycles avoid it and can diverge by themselves.
    matrix, pivot = NextGeneration(problem), len(problem.places) - 1

    @cache
    def log_offspring(rate: float) -> float:
        cells = matrix.between_returns(rate, pivot)
        if cells is None or not cells[pivot] < math.inf:
            return _LOG_HUGE
        return math.log(cells[pivot]) if cells[pivot] > 0 else -_LOG_HUGE

    life, now = _life(problem), log_offspring(0.0)
    if abs(now) < _EXACT:
        return Rate(0.0, _EXACT / life)
    if lowest == 0 and now < 0:
        return NO_RATE
    if now < LOG_LEAST_MASS:  # so few cells divide that only logarithms can count them
        return floquet.rate_of(problem, regrowth, life, lowest, lowest * (1 - margin), tol)
    lowest, margin = lowest if now < 0 else -math.inf, min(margin, _CONSTANT_MARGIN)
    rate = _root(log_offspring, life, lowest, margin, _EXACT / life)
    if math.isnan(rate):
        return NO_RATE
    step = allowed(_SLOPE_STEP, life, rate)
    age = (log_offspring(rate) - log_offspring(rate + step)) / step
    return Rate(rate, _EXACT / life + ROW_ERROR * FINE / age + HAZARD_ROUNDING * abs(rate))


def _group_rate(
    process: Process,
    group: dict[int, list[Transition]],
    loop: Segments,
    means: Floats,
    known: float,
    margin: float,
    tol: float,
) -> Rate:
    """One group's rate, on rows as fine as it needs. Below a `known` rate it may count as none."""
    lowest = _abscissa(group, means, loop.kill_rates(process.size))
    scope = Scope(list(group), closed=True, counts_cells=True, restarts=not loop.is_constant)
    for accuracy in [FINE] if loop.is_constant else accuracies(Tolerance(tol, tol, 1.0), 1):
        problem = timeline.in_the_end(process, scope, loop, accuracy)
        life, regrowth = _life(problem), regrowth_of(problem.line, list(group.values()), means)
        try:
            if problem.line.ending == CONSTANT:
                found = _constant_rate(problem, regrowth, lowest, margin, tol)
            elif fixed_age.is_recursion(problem):
                found = orbits.rate_of(problem, life, tol)
            else:
                floor = max(known, lowest * (1 - margin))
                found = floquet.rate_of(problem, regrowth, life, lowest, floor, tol)
        except MemoryError:
            raise ConvergenceError(OUT_OF_MEMORY) from None
        if found is NO_RATE or found.error <= allowed(tol, life, found.value):
            return found
        if found is FAILED:
            break
    best = "" if found is FAILED else f" (it reached {found.value:.6g} ± {found.error:.1g})"
    raise ConvergenceError(
        f"The growth rate could not reach tol = {tol:g}{best} within the limits on work and "
        "precision. Try a larger tol, shorter windows or wider laws."
    )


def group_rates(
    process: Process,
    types: Collection[int],
    loop: Segments,
    tol: float = _POPULATION_TOL,
    margin: float = _MARGIN,
) -> list[tuple[list[int], Rate]]:
    """The groups among some types that have a growth rate, each with that rate.

    A group comes before those that lead to it. Under periodic factors, a group that is slower than
    an earlier one may be left out.
    """
    lasting, means = timeline.happening(process.transitions, loop), loop.means()
    graph, own = graph_of(lasting), _by_type(lasting, types)
    found: list[tuple[list[int], Rate]] = []
    for group in groups_of(graph, types):
        if len(group) == 1 and group[0] not in graph.get(group[0], ()):
            continue
        known = max((rate.value for _, rate in found), default=-math.inf)
        rate = _group_rate(process, {x: own[x] for x in group}, loop, means, known, margin, tol)
        found += [] if rate is NO_RATE else [(group, rate)]
    return found


def growth_rate(process: Process, tol: float, all_cells: bool) -> Rate:
    """The long-run rate of the first type's mean population.

    With `all_cells`, the cells that linger without dividing count too.
    """
    # The factors must serve the finest rows that a group may come to need.
    loop, start = process.ending(FINE), process.steady_from(FINE)
    lasting = ever = timeline.happening(process.transitions, loop)
    if start > 0 and process.size > 1:
        ever = lasting + timeline.happening(
            process.transitions, process.segments_between(0.0, start, first_accuracy(tol))
        )
    types = reached(graph_of(ever), [0])
    # Only the phase matters here, so the cycle is moved to time 0.
    loop = loop.shifted(-start)
    margin = min(_MARGIN, _MARGIN_SHARE * tol) if all_cells else _MARGIN
    rates = [rate for _, rate in group_rates(process, types, loop, tol, margin)]
    means, kill_rates, heavy_tails = loop.means(), loop.kill_rates(process.size), False
    for type, own in _by_type(lasting, types).items() if all_cells else ():
        if (decay := _decay(own, means, kill_rates[type])) == 0 and any(
            x.law.weight == 1 for x in own
        ):
            heavy_tails = True  # they shrink more slowly than at any rate
        elif decay < math.inf:
            error = margin if any(x.offspring for x in own) else _EXACT
            rates.append(Rate(0.0 - float(decay), error * float(decay)))
    if not rates or (heavy_tails and max(rates).value < 0):
        return NO_RATE
    value = max(rates).value
    return Rate(value, max(rate.error - (value - rate.value) for rate in rates))
