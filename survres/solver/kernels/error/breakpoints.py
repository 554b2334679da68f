"""What the laws alone say about the smoothness of p, and above all its breakpoints.

As in a delay equation, a fixed age carries a discontinuity of the factors back in time. The birth
times that it reaches are the breakpoints, at which p or one of its derivatives may jump.
p also jumps at the instant of a kill.
"""

import math
from typing import NamedTuple

import numpy as np

from survres.compiling.jit import inlined, inner, leaf
from survres.model.laws import TIE, Floats
from survres.solver.kernels.base.polynomials import find
from survres.solver.kernels.base.records import (
    CONSTANT,
    CONSTANT_RATE,
    FIXED_AGE,
    PERIODIC,
    Indices,
    Records,
    Timeline,
    record,
)

_JUMPS_A_BOUND, _SPARE_JUMPS = 40, 6000  # the capacity: refinement finds any that are left out
_MOST_SMOOTHINGS = 3  # each fixed age on the way smooths a jump by one order
_MOST_GENERATIONS = 500  # a jump that still matters then needs more panels than are allowed
CUSP_POWER = 1.9  # p has a cusp before a jump in a hazard whose `power` is lower, and not whole
POWER_ERROR = 1e-3  # the error in a law's `power`, which is measured at a small age and not at 0
#: A breakpoint. Its generation is the number of divisions at a fixed age that lead to a bound.
_JUMP = record(time=float, smoothings=int, generation=int)


class Breakpoints(NamedTuple):
    """The sorted times `jumps` at which p may jump or kink, their `generations`, and p's scales.

    p has `cusps` before bounds if a hazard is singular at birth. `narrowest` is the least standard
    deviation of a law, `life` is the shortest cell cycle, and `oldest` the greatest fixed age. The
    process is `memoryless` if all rates are constant. No panel of the first mesh is longer than
    `longest`. A kink far from any bound is smoothed over at least the time `sharpest`.
    """

    jumps: Floats
    generations: Indices
    cusps: bool
    narrowest: float
    life: float
    oldest: float
    memoryless: bool
    sharpest: float


@inlined
def finite_bounds(line: Timeline) -> int:
    """The number of finite bounds, which is all but the last of a CONSTANT timeline."""
    return len(line.bounds) - (line.ending == CONSTANT)


@inlined
def batch_end(line: Timeline, bound: int) -> int:
    """The end of the range of bounds that are processed together with this one.

    Bounds go one by one, so that insertions stay near the array's end. A cycle's go all at once.
    """
    return bound + 1 if bound < line.loop else finite_bounds(line)


@leaf
def insert(edges: Floats, count: int, time: float, gap: float) -> int:
    """Insert an edge in order, unless it is outside or within `gap` of one. Returns the count."""
    if count == len(edges) or not edges[0] < time < edges[count - 1]:
        return count
    at = find(edges[:count], time) + 1
    if min(time - edges[at - 1], edges[at] - time) <= gap:
        return count
    for index in range(count, at, -1):
        edges[index] = edges[index - 1]
    edges[at] = time
    return count + 1


@inlined
def next_copy(line: Timeline, origin: float, time: float) -> float:
    """The next periodic image of a `time` that lies before the cycle, or NaN if there is none.

    It has images only if the bound or breakpoint at `origin`, from which it derives, repeats.
    """
    start = line.bounds[line.loop]
    if line.ending != PERIODIC or origin < start or time >= start:
        return math.nan
    return time + line.period * max(np.ceil((line.bounds[0] - time) / line.period), 1.0)


@inlined
def tie_tolerance(line: Timeline, time: float) -> float:
    """The distance within which two times count as the same instant."""
    return TIE * max(line.period, abs(time))


@leaf
def _add_jump(
    line: Timeline,
    times: Floats,
    found: Records,
    count: int,
    source: int,
    delay: float,
    smoothings: int,
) -> int:
    """Add the breakpoints that lie `delay` before `found[source]`. Returns the new count."""
    origin, generation = found[source].time, found[source].generation + (smoothings == 0)
    time, smoothings = origin - delay, found[source].smoothings + smoothings
    while time == time and smoothings <= _MOST_SMOOTHINGS and generation <= _MOST_GENERATIONS:
        if count < len(times):
            found[count].time, found[count].smoothings = time, smoothings
            found[count].generation = generation
            count = insert(times, count, time, tie_tolerance(line, origin))
        time = next_copy(line, origin, time)
    return count


@leaf
def _follow_jump(line: Timeline, times: Floats, found: Records, count: int, source: int) -> int:
    """Propagate one breakpoint back by each fixed age and fixed delay. Returns the new count."""
    time = found[source].time
    for side in (-1, 1):
        kind = line.segments[find(line.bounds, time + side * tie_tolerance(line, time))].kind
        for type in range(len(line.types)):
            for index in range(
                line.active_events[type, kind].first, line.active_events[type, kind].end
            ):
                event = line.events[index]
                if event.table == FIXED_AGE:  # one that renews its own type does not smooth a jump
                    smoothings = int(event.cycle_mean != event.mean)
                    count = _add_jump(line, times, found, count, source, event.mean, smoothings)
        for index in range(len(line.delays) if side > 0 and found[source].smoothings == 0 else 0):
            if line.delays[index].sd == 0:
                delay = line.delays[index].mean
                count = _add_jump(line, times, found, count, source, delay, 0)
    return count


@inner
def _find_jumps(line: Timeline) -> tuple[Floats, Indices]:
    """The bounds and all the breakpoints that derive from them, sorted, with their generations."""
    most = _JUMPS_A_BOUND * len(line.bounds) + _SPARE_JUMPS
    times, found, count, bound = np.empty(most), np.zeros(most, _JUMP), 0, 0
    while bound < finite_bounds(line):
        done, end = count, batch_end(line, bound)
        for index in range(bound, end):
            times[count] = line.bounds[index]
            found[count].time = line.bounds[index]
            found[count].generation = 0
            found[count].smoothings = (_MOST_SMOOTHINGS + 1) * (
                line.segments[index].smoothing_time > 0
            )
            count += 1
        share = times[: _JUMPS_A_BOUND * end + _SPARE_JUMPS * end // len(line.bounds)]
        while done < count:
            count, done = _follow_jump(line, share, found, count, done), done + 1
        bound = end
    generations = np.zeros(count, np.int64)
    for index in range(count):
        generations[find(times[:count], found[index].time)] = found[index].generation
    return times[:count], generations


@leaf
def _sharpest_kink(line: Timeline) -> float:
    """The width of the kink two delays before a bound, for the narrowest law that can end a life.

    A mother's divisions stop at that law's age. So a step in her daughters' p puts a kink in hers
    that much earlier, which puts a fainter one in her mother's, and so on. Only the first of these
    has edges of its own. An event that renews its own type is left out, since the mesh resolves all
    of its repeats.
    """
    least = math.inf
    for index in range(len(line.events)):
        event = line.events[index]
        if event.weight > 0 and (event.cycle_mean != event.mean or event.sd == 0):
            least = min(least, event.sd / max(event.factor, 1.0) ** (1 / event.power))
    return math.sqrt(2.0) * least


@inner
def find_breakpoints(line: Timeline) -> Breakpoints:
    """Analyse the laws once, for all meshes."""
    oldest, cusps, narrowest, life, memoryless = 0.0, False, math.inf, math.inf, True
    for index in range(len(line.events)):
        event = line.events[index]
        if event.weight == 0:  # padding, among timelines that are solved together
            continue
        memoryless = memoryless and event.table == CONSTANT_RATE
        oldest = max(oldest, event.mean) if event.table == FIXED_AGE else oldest
        cusps = cusps or (
            event.power < CUSP_POWER and abs(event.power - np.rint(event.power)) > POWER_ERROR
        )
        narrowest = min(narrowest, event.sd) if event.sd > 0 else narrowest
        life = min(life, event.cycle_mean) if event.growth > 0 else life
    sharpest = math.inf if memoryless else _sharpest_kink(line)
    may_jump = oldest > 0 or len(line.kills) > 0
    jumps, generations = _find_jumps(line) if may_jump else (np.empty(0), np.empty(0, np.int64))
    return Breakpoints(jumps, generations, cusps, narrowest, life, oldest, memoryless, sharpest)


@inlined
def is_jump(line: Timeline, breakpoints: Breakpoints, time: float) -> bool:
    """Whether p may jump at a time."""
    gap = 2 * tie_tolerance(line, time)
    return (
        len(breakpoints.jumps) > 0
        and abs(breakpoints.jumps[find(breakpoints.jumps, time + gap)] - time) <= gap
    )
