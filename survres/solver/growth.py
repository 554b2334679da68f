"""The growth rate: the λ at which the operator with kernel g′(0)·kₑ·exp(−λx) has spectral radius 1.

Each group of types that lead to each other has its own. A population grows at the largest.
"""

import math
from collections.abc import Callable, Collection, Sequence
from functools import cache
from typing import Any

import numpy as np

from survres.model.errors import ConvergenceError
from survres.model.laws import Floats
from survres.solver import chains, timeline
from survres.solver.ancestors import cells_of
from survres.solver.graphs import graph_of, groups_of, reached
from survres.solver.kernels.linear import log_multiplier
from survres.solver.kernels.records import COARSE, FINE, NONE, SETTLED
from survres.solver.kernels.single import LOG_LEAST_MASS, lives
from survres.solver.processes import Process, Transition
from survres.solver.stretches import Stretch
from survres.solver.timeline import Problem, Scope

_LOG_HUGE = 700.0  # stands for the log of a mean that diverges
_EXACT = 1e-12  # per cell cycle: how well the finest rows give a constant process's rate
_COARSE_ENOUGH = 1e-7  # the tolerance that COARSE rows can meet
_LONG_CYCLE = 5.0  # cell cycles: in a longer period, each segment nearly reaches its own rate
_FEW_SEGMENTS = 8  # with more, their own rates cost more than they save
_NEAR = 3.0  # per cell cycle: a lower rate is costly to try, so it is not used as a shortcut
# The search for a bracket first steps a little beyond where the slope puts the root, but takes no
# value at more than the second number. Each further step is longer by the third.
_OVERSHOOT, _MOST_TRUSTED, _LENGTHENING = 1.3, 20.0, 3.0
_MOST_STEPS = 60  # 3⁶⁰ first steps are beyond any rate
# Towards the abscissa, where means diverge, each step goes all but this share of the way, until it
# is within the second share of it.
_SHARE_LEFT, _AT_THE_ABSCISSA = 1 / 8, 1e-7
_VALUE_SHARE, _ROOT_SHARE = 0.2, 0.1  # of the tolerance: for the function, and for its root
_NO_ROOT = 0.1  # a logarithm this far from 0 where the sign changes has jumped there


def _decay(own: Sequence[Transition], means: Floats) -> float:
    """The rate at which a type's oldest cells are lost to its events."""
    return sum(means[x.factor] * x.law.tail_rate for x in own if x.law.weight == 1)


def _by_type(
    transitions: Sequence[Transition], types: Collection[int]
) -> dict[int, list[Transition]]:
    found: dict[int, list[Transition]] = {type: [] for type in types}
    for transition in transitions:
        found.get(transition.type, []).append(transition)
    return found


def _abscissa(group: dict[int, list[Transition]], means: Floats) -> float:
    """The λ below which the integral of some kₑ·exp(−λx) within a group diverges."""
    slowest = math.inf
    for own in group.values():
        laws = [x.law for x in own if any(type in group for type, _ in x.offspring)]
        fading = min(law.tail_rate if law.weight < 1 else 0.0 for law in laws)
        slowest = min(slowest, _decay(own, means) + fading)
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
    function: Callable[[float], float], guess: float, unit: float, lowest: float, tol: float
) -> float:
    """The root above `lowest` of a falling function whose slope is near −`unit`; NaN if none."""
    from scipy.optimize import brentq

    here = guess if guess > lowest else lowest / 2
    if function(here) == 0:
        return here
    step = _OVERSHOOT * min(abs(function(here)), _MOST_TRUSTED) / unit + tol
    direction = 1 if function(here) > 0 else -1
    for _ in range(_MOST_STEPS):
        there = here + direction * step
        if there <= lowest:
            there = lowest + (here - lowest) * _SHARE_LEFT
            if here - lowest <= _AT_THE_ABSCISSA * abs(lowest) or (lowest == 0 and here < tol):
                return math.nan
        if (function(there) > 0) != (direction > 0):
            return brentq(function, here, there, xtol=tol)
        here, step = there, step * _LENGTHENING
    return math.nan


def next_generation(problem: Problem, rate: float) -> Any:
    """In a constant process, the mean cells of each type that a newborn of each leaves.

    Each is discounted by exp(−rate·age). The matrix is sparse, or a float for one type.
    """
    line, network = problem.line, problem.network
    newborns = cells_of(np.arange(len(line.types)), line.bounds[0], 0.0)
    found, masses = lives(line, newborns, rate, 1)
    masses[np.isnan(found["alone"])] = math.nan
    channels, targets = network.channels, network.targets
    counts = line.types["end_channel"] - line.types["first_channel"]
    owners = np.repeat(np.arange(len(counts)), counts)
    left = (
        channels["cells"]
        * masses[owners, 0, np.arange(len(owners)) - line.types["first_channel"][owners]]
    )
    of_target = np.repeat(np.arange(len(owners)), channels["end_target"] - channels["first_target"])
    values = left[of_target] * targets["share"]
    if len(counts) == 1:
        return float(values.sum())
    from scipy.sparse import csc_array

    return csc_array((values, (owners[of_target], targets["type"])), (len(counts),) * 2)


def between_returns(matrix: Any, pivot: int) -> Floats | None:
    """The mean cells of each type that a cell of the type `pivot` leaves, up to those of its own.

    Those are counted, and not followed. None stands for a mean that diverges.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    others = sparse.diags_array((np.arange(matrix.shape[0]) != pivot).astype(float))
    if not np.isfinite(matrix.data).all():
        return None
    try:
        factors = splu(
            sparse.csc_array((sparse.eye_array(matrix.shape[0]) - others @ matrix).T),
            diag_pivot_thresh=0.0,
        )
    except RuntimeError:  # exactly singular
        return None
    cells = factors.solve(matrix[[pivot], :].toarray()[0])
    return cells if (cells >= 0).all() else None


def _constant_rate(problem: Problem, lowest: float) -> float:
    """The root of the Euler–Lotka equation for one group, or NaN where it has none."""

    @cache
    def log_offspring(rate: float) -> float:
        matrix = next_generation(problem, rate)
        cells = [matrix] if isinstance(matrix, float) else between_returns(matrix, 0)
        if cells is None or not cells[0] < math.inf:
            return _LOG_HUGE
        return math.log(cells[0]) if cells[0] > 0 else -_LOG_HUGE

    life, now = _life(problem), log_offspring(0.0)
    if abs(now) < _EXACT:
        return 0.0
    if now < LOG_LEAST_MASS or (lowest == 0 and now < 0):
        return math.nan
    return _root(log_offspring, 0.0, life, lowest if now < 0 else -math.inf, _EXACT / life)


def _periodic_rate(
    problem: Problem, lowest: float, guess: float, known: float, tol: float
) -> float:
    """One group's Floquet rate, within about `tol` over its cell cycle.

    It is NaN where there is none, and may be where it is below a rate that is already `known`.
    """
    line, life, edges = problem.line, _life(problem), np.zeros(0)

    @cache
    def log_growth(rate: float) -> float:
        nonlocal edges
        value, edges = log_multiplier(line, problem.network, edges, rate, tol)
        if math.isnan(value):
            raise ConvergenceError(
                f"The growth rate did not converge to tol = {tol:g}. Try a larger tol."
            )
        # The slope is at least the period, so a value this small is as good as the root.
        if abs(value) <= _VALUE_SHARE * tol * line.period / life:
            return 0.0
        return min(max(value, -_LOG_HUGE), _LOG_HUGE)

    if known > max(lowest, -_NEAR / life) and log_growth(known) <= 0:
        return math.nan
    if lowest == 0 and log_growth(0.0) < 0:
        return math.nan
    guess = max(guess, 0.0) if lowest == 0 else guess
    rate = _root(
        log_growth, guess, line.period + life, lowest or -math.inf, _ROOT_SHARE * tol / life
    )
    if not math.isnan(rate) and abs(log_growth(rate)) > _NO_ROOT:
        raise ConvergenceError(
            "The growth rate is out of reach: within one cycle the population spans more than "
            "floating point holds. Shorten the windows."
        )
    return rate


def _guess(process: Process, types: Collection[int], loop: Stretch) -> float:
    """The mean of the segments' own rates, which long windows come close to."""
    if len(loop.sizes) > _FEW_SEGMENTS or loop.varies.any():
        return 0.0
    rates = [
        max(
            (rate for _, rate in group_rates(process, types, Stretch.for_ever(0.0, sizes))),
            default=0.0,
        )
        for sizes in loop.sizes
    ]
    return float(np.average(rates, weights=np.diff(loop.bounds)))


def group_rates(
    process: Process, types: Collection[int], loop: Stretch, tol: float = 0.0
) -> list[tuple[list[int], float]]:
    """The groups among some types that have a growth rate, with it. Each precedes its sources.

    Under factors that repeat, a group that is slower than an earlier one may be left out.
    """
    lasting, means = timeline.happening(process.transitions, loop), loop.means()
    graph, own = graph_of(lasting), _by_type(lasting, types)
    found: list[tuple[list[int], float]] = []
    for group in groups_of(graph, types):
        if len(group) == 1 and group[0] not in graph.get(group[0], ()):
            continue
        scope = Scope(group, closed=True, counts_cells=True, hands_over=not loop.is_constant)
        problem = timeline.in_the_end(
            process, scope, loop, _accuracy(0.0 if loop.is_constant else tol)
        )
        lowest = _abscissa({type: own[type] for type in group}, means)
        if problem.line.ending == SETTLED:
            rate = _constant_rate(problem, lowest)
        elif chains.is_chain(problem):
            rate = chains.growth_rate(problem)
        else:
            long = problem.line.period > _LONG_CYCLE * _life(problem)
            known = max((rate for _, rate in found), default=-math.inf)
            rate = _periodic_rate(
                problem, lowest, _guess(process, group, loop) if long else 0.0, known, tol
            )
        found += [] if math.isnan(rate) else [(group, rate)]
    return found


def _accuracy(tol: float) -> float:
    return COARSE if tol >= _COARSE_ENOUGH else FINE


def growth_rate(process: Process, tol: float, all_cells: bool) -> float:
    """The long-run rate of the first type's mean population; NaN where it has none.

    With `all_cells`, the cells that linger without dividing count too.
    """
    accuracy = _accuracy(tol)
    loop, start = process.ending(accuracy), process.steady_from(accuracy)
    lasting = ever = timeline.happening(process.transitions, loop)
    if start > 0 and process.size > 1:
        ever = lasting + timeline.happening(
            process.transitions, process.stretch(0.0, start, accuracy)
        )
    types = reached(graph_of(ever), [0])
    # Only the phase matters here, so the cycle is moved to time 0.
    loop = loop.shifted(-start)
    rate = max((rate for _, rate in group_rates(process, types, loop, tol)), default=-math.inf)
    means, heavy_tails = loop.means(), False
    for own in _by_type(lasting, types).values() if all_cells else ():
        if (decay := _decay(own, means)) == 0 and any(x.law.weight == 1 for x in own):
            heavy_tails = True  # they shrink more slowly than at any rate
        else:
            rate = max(rate, 0.0 - decay)
    return math.nan if rate == -math.inf or (heavy_tails and rate < 0) else float(rate)
