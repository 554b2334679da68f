"""One row of the integral: a cell's whole life, through as many segments as it may see."""

import math

import numpy as np

from survres.model.jit import inlined, leaf
from survres.model.laws import Floats
from survres.solver.gauss import SUMMATION, TERMS, TO_POWERS
from survres.solver.lanes import Lanes, load, spread, total
from survres.solver.life import Mesh, Row, cross, log_age, tabulated
from survres.solver.tables import DENSITY, END, HAZARD, SCALE
from survres.solver.timeline import COARSE, DIVISION, OBSERVED, PERIODIC, Timeline

#: Pieces of quadrature after which a solve gives up: several seconds.
MOST_WORK = 80_000_000
_MOST_CYCLES = 1e7  # of one life: at greater ages, floating point blurs the windows


@inlined
def find(edges: Floats, time: float) -> int:
    """The j with edges[j] ≤ time < edges[j + 1]; the last edge's index from there on."""
    low, high = 0, len(edges)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= time else (low, middle)
    return low


@leaf
def _walk(
    line: Timeline, mesh: Mesh, row: Row, time: float, age: float, level: float
) -> tuple[float, float]:
    """From `time` to the last segment's end. Returns the hazard met and the age reached."""
    segment = find(line.bounds, time) if time > line.bounds[0] or len(line.bounds) == 1 else 0
    panel = find(mesh.edges, time) if time > line.bounds[0] else 0
    shift, u, hazard = age - time, log_age(age), 0.0
    for k in range(segment, len(line.kinds)):
        end = age + (line.bounds[k + 1] - time) if k + 1 < len(line.bounds) else math.inf
        u_end = log_age(end)
        first = max(panel, mesh.firsts[k])
        if end > age:
            hazard += cross(line, mesh, row, k, first, (age, end, u, u_end), shift, level - hazard)
        if end == math.inf:
            return hazard, end
        if level > -math.inf and not level - hazard - row.tilt * end > row.log_cutoff:
            return (math.inf if hazard == hazard else hazard), end
        age, u, time = end, u_end, line.bounds[k + 1]
    return hazard, age


@leaf
def _log_hazard_left(line: Timeline, row: Row, event: int, age: float) -> float:
    """About the log of the hazard that an event has left after `age`; at most 0."""
    u, most = log_age(age), -math.inf
    for kind in range(len(line.laws)):
        law = line.laws[kind, event]
        if law.weight == 1 or (law.weight > 0 and age < law.mean + line.period):
            return 0.0
        if law.table >= 0:
            rate = tabulated(line, row, kind, event, DENSITY, u)
            rate += tabulated(line, row, kind, event, HAZARD, u)
            most = max(most, rate + math.log(law.dose) + 1)
    return min(most, 0.0)


@leaf
def _smooth_cycles(line: Timeline, row: Row, age: float, slope: float, dividing: bool) -> float:
    """Over how many cycles from `age` a cycle's share of the row changes smoothly.

    `slope` is the change a cycle in the log of the probability to be there.
    """
    reach, rise = (0.4, 6.0) if line.accuracy >= COARSE else (0.2, 3.5)
    u, span, steepest = log_age(age), reach, 0.0
    for kind in range(len(line.laws)):
        for event in range(2):
            law = line.laws[kind, event]
            if law.table < 0:
                if law.weight > 0 and age < law.mean + 2 * line.period:
                    span = min(span, (law.mean - 2 * line.period) / age - 1)
                continue
            here = tabulated(line, row, kind, event, DENSITY, u)
            if (
                law.weight < 1
                and age > law.mean
                and here + math.log(law.dose) < row.log_cutoff - 45
            ):
                continue  # this law has had its say
            piece = row.cursors[kind, event]
            while True:
                span = min(span, 1.5 * reach / line.pieces[piece, SCALE])
                if line.pieces[piece, END] + law.log_mean > u + span:
                    break
                piece += 1
            if event == DIVISION and dividing:
                there = tabulated(line, row, kind, event, DENSITY, u + span)
                steepest = max(steepest, abs(there - here) / span)
    cycles = age / line.period
    return min(span * cycles, rise / (abs(slope) + steepest / cycles))


@leaf
def _sum_cycles(line: Timeline, mesh: Mesh, row: Row, rule: int, age: float, level: float) -> float:
    """Add `TERMS[rule]` cycles at the cost of eight. Returns their hazard."""
    hazard, before = 0.0, spread(0.0)
    for node in range(8):
        start = age + SUMMATION[rule, 0, node] * line.period
        met = _walk(line, mesh, row, 0.0, start, -math.inf)[0]
        hazard += SUMMATION[rule, 1, node] * met
        before = before + load(_PARTIAL, rule * 64 + node * 8) * met
    for node in range(8 if level > -math.inf else 0):
        start = age + SUMMATION[rule, 0, node] * line.period
        weight = math.log(SUMMATION[rule, 1, node]) - total(before * load(_UNITS, node * 8))
        _walk(line, mesh, row, 0.0, start, level + weight)
    return hazard


_PARTIAL = np.ascontiguousarray(SUMMATION[:, 2:].transpose(0, 2, 1))
_UNITS = np.eye(8)


@inlined
def can_persist(line: Timeline) -> bool:
    """Whether a cell may neither divide nor die, ever."""
    for kind in range(len(line.laws)):
        if max(line.laws[kind, 0].weight, line.laws[kind, 1].weight) == 1:
            return False
    return True


@leaf
def _wrap(line: Timeline, mesh: Mesh, row: Row, age: float, hazard: float) -> float:
    """Go round the cycle until nothing more can happen. Returns the probability of persisting."""
    persists, dividing, slope = can_persist(line), True, math.inf
    while hazard < math.inf:
        if row.tally[0].work > MOST_WORK:
            return math.nan
        left = _log_hazard_left(line, row, DIVISION, age)
        if age > _MOST_CYCLES * line.period and left - hazard > math.log(line.accuracy) + 7:
            return math.nan
        dividing = dividing and left - hazard - row.tilt * age > row.log_cutoff
        if not dividing:
            if not persists or row.tilt != 0 or -hazard < row.log_cutoff:
                return 0.0
            if max(left, _log_hazard_left(line, row, 1, age)) < math.log(line.accuracy) - 3:
                break
        level, cycles = -hazard if dividing else -math.inf, 0.0
        if age > 40 * line.period:
            cycles = _smooth_cycles(line, row, age, slope + row.tilt * line.period, dividing)
        if cycles >= TERMS[0]:
            rule = find(TERMS, cycles)
            met = _sum_cycles(line, mesh, row, rule, age, level)
            age, slope = age + TERMS[rule] * line.period, met / TERMS[rule]
        else:
            met, age = _walk(line, mesh, row, 0.0, age, level)
            slope = met
        hazard += met
    return math.exp(-hazard)


@leaf
def build_row(line: Timeline, mesh: Mesh, row: Row, time: float, age: float) -> float:
    """Fill `row` for a cell of `age` at `time`.

    Returns the probability that it survives as it is: it persists, or is alive when counted.
    """
    for index in range(row.tally[0].touched):
        row.seen[row.touched[index]] = False
    row.tally[0].touched, row.tally[0].mass = 0, 0.0
    hazard, age = _walk(line, mesh, row, time, age, 0.0)
    if line.ending == PERIODIC:
        return _wrap(line, mesh, row, age, hazard)
    return (
        math.exp(-hazard) if line.ending == OBSERVED or age == math.inf or hazard != hazard else 0.0
    )


@inlined
def settled_mass(row: Row) -> float:
    """The probability of dividing in the environment that lasts for ever."""
    last = len(row.seen) - 1
    return total(load(row.moments, last * 64)) if row.seen[last] else 0.0


@inlined
def weights(row: Row, panel: int) -> Lanes:
    """The row's weights on the nodes of a panel that it touches."""
    result = spread(0.0)
    for power in range(8):
        moment = total(load(row.moments, panel * 64 + power * 8))
        result = result + load(TO_POWERS, power * 8) * moment
    return result
