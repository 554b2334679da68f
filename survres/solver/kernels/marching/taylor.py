"""A fast path for the mean where no type has a memory: y′ = A(t)·y, by Taylor series.

With Λ the highest rate at which any type is left, z = exp(Λt)·y has the matrix A + Λ, which has no
negative entry. Under constant factors its series is Jensen's uniformisation, and no term is
negative. So each type keeps its relative accuracy however rare it is, and a step's series gives
the count at any time within that step.
"""

import math
from typing import NamedTuple

import numpy as np

from survres.compiling.jit import inlined, kernel, leaf
from survres.model.laws import Floats
from survres.solver.kernels.assembly.segment import kill_at
from survres.solver.kernels.base.polynomials import (
    END,
    FIRST_COLUMN,
    MIDDLE,
    SCALE,
    TERMS,
    find,
    find_piece,
)
from survres.solver.kernels.base.records import NONE, Indices, Network, Records, Timeline
from survres.solver.kernels.marching.step_size import ESTIMATE, is_stiff

# Λ times a step is at most the first number, and its series then needs about 110 terms. A rate that
# varies has terms of both signs, so it is held to the second.
_MOST_HAZARD, _MOST_VARYING_HAZARD = 40.0, 6.0
_MOST_CHANGE = 1.0  # of a factor's logarithm in a step, so that its series hardly cancels
_GROWTH = 1.5  # of the next step's first try, over the last step
_FACTOR_TERMS = 48  # with such a change, later terms of a factor are below rounding
_MOST_TERMS = 700  # a chain gains a stage with each term, until 40ⁿ/n! underflows at about 480
_LAST_TERM = 1e-15  # relative to the sum
_STEP_ERROR = 2e-14  # relative: from the terms left out, and from rounding
_UNDERFLOW = 1e-300  # a smaller term is set to 0, before it becomes subnormal and slow
_NEAR_UNDERFLOW = 1e-200  # with a type this rare, the next one may be lost to underflow


class _Series(NamedTuple):
    """In powers of the share of a step: z as [term, type], and f as [factor, term].

    A factor has `lengths` terms that matter, and at most its `bounds` in the step. `logs` is room.
    """

    cells: Floats
    sums: Floats
    factors: Floats
    lengths: Indices
    bounds: Floats
    logs: Floats


@inlined
def _factor_number(column: int) -> int:
    return (column - FIRST_COLUMN) // TERMS


@leaf
def _expand_factor(
    line: Timeline, series: _Series, piece: int, column: int, time: float, step: float
) -> float:
    """Fill in one factor's series. Returns a bound on the change of its logarithm."""
    logs, number, table = series.logs, _factor_number(column), line.factors
    origin, scale = (time - table[piece, MIDDLE]) * table[piece, SCALE], step * table[piece, SCALE]
    for power in range(TERMS):
        logs[power] = table[piece, column + power]
    for low in range(TERMS - 1):  # Horner's scheme moves the polynomial to the origin
        for power in range(TERMS - 2, low - 1, -1):
            logs[power] += origin * logs[power + 1]
    change, weight, own = 0.0, 1.0, series.factors[number]
    for power in range(1, TERMS):
        weight *= scale
        logs[power] *= weight
        change += abs(logs[power])
    own[0], series.lengths[number] = math.exp(logs[0]), 1
    series.bounds[number] = math.exp(logs[0] + min(change, _MOST_CHANGE))
    for term in range(1, _FACTOR_TERMS):  # from f′ = f·(log f)′
        slope = 0.0
        for power in range(1, min(term + 1, TERMS)):
            slope += power * logs[power] * own[term - power]
        own[term] = slope / term
        if abs(own[term]) > _LAST_TERM * own[0]:
            series.lengths[number] = term + 1
    return change


@leaf
def _rates(
    line: Timeline, series: _Series, segment: int, piece: int, time: float, step: float
) -> tuple[float, float, float, float]:
    """Expand the factors. Returns Λ, its like for the rates that vary, and two more bounds.

    Those are on the change of a factor's logarithm, and on the growth rate.
    """
    for number in range(len(series.lengths)):
        series.lengths[number] = 0
    fastest, varying, change, growth = 0.0, 0.0, 0.0, 0.0
    for type in range(len(line.types)):
        active = line.active_events[type, line.segments[segment].kind]
        steady, unsteady, breeding = 0.0, 0.0, 0.0
        for index in range(active.first, active.end):
            event, number = line.events[index], _factor_number(line.events[index].column)
            if event.column != NONE and series.lengths[number] == 0:
                change = max(change, _expand_factor(line, series, piece, event.column, time, step))
            if event.column == NONE:
                steady += event.factor / event.mean
            else:
                unsteady += series.bounds[number] / event.mean
            breeding += event.growth
        fastest, varying = max(fastest, steady + unsteady), max(varying, unsteady)
        growth = max(growth, breeding)
    return fastest, varying, change, growth


@inlined
def _flux(line: Timeline, series: _Series, index: int, type: int, term: int) -> float:
    """One term of the series of an event's rate times its type's z."""
    event = line.events[index]
    if event.column == NONE:
        return event.factor / event.mean * series.cells[term, type]
    number, product = _factor_number(event.column), 0.0
    for power in range(min(term + 1, series.lengths[number])):
        product += series.factors[number, power] * series.cells[term - power, type]
    return product / event.mean


@leaf
def _expand_cells(
    line: Timeline, network: Network, series: _Series, kind: int, step: float, fastest: float
) -> int:
    """Fill in the series of z from its first term, and its sums. Returns the number of terms.

    That is 0 if the series has not converged.
    """
    cells, sums, small_terms = series.cells, series.sums, 0
    for type in range(len(sums)):
        sums[type] = cells[0, type]
    for term in range(_MOST_TERMS - 1):
        following = cells[term + 1]
        for type in range(len(sums)):
            following[type] = fastest * cells[term, type]
        for type in range(len(sums)):
            active = line.active_events[type, kind]
            for index in range(active.first, active.end):
                flux, channel = _flux(line, series, index, type, term), line.events[index].channel
                following[type] -= flux
                if channel != NONE:
                    own = network.channels[line.types[type].first_channel + channel]
                    for place in range(own.first_target, own.end_target):
                        target = network.targets[place]
                        following[target.type] += own.cells * target.share * flux
        is_small, weight = term >= TERMS, step / (term + 1)  # any power of log f may come first
        for type in range(len(sums)):
            value = following[type] * weight
            following[type] = value = 0.0 if abs(value) < _UNDERFLOW else value
            sums[type] += value
            is_small &= abs(value) <= _LAST_TERM * abs(sums[type])
        small_terms = small_terms + 1 if is_small else 0
        if small_terms == 2:  # every other term of a symmetric function is 0
            return term + 2
    return 0


@inlined
def _sum_counted(series: _Series, terms: int, counted: Floats, out: Floats) -> None:
    """The series of the counted types' total z."""
    for term in range(terms):
        out[term] = 0.0
        for type in range(len(counted)):
            out[term] += counted[type] * series.cells[term, type]


@inlined
def _horner(coefficients: Floats, terms: int, at: float) -> float:
    result = 0.0
    for term in range(terms - 1, -1, -1):
        result = result * at + coefficients[term]
    return result


@kernel
def count_by_series(
    line: Timeline,
    network: Network,
    cells: Floats,
    start: float,
    shortest_step: float,
    ends: Floats,
    countings: Floats,
) -> Records:
    """Like `count_by_cohorts`, for so many `cells` of each type at the time `start`."""
    out, factors = np.zeros((len(ends), len(countings)), ESTIMATE), line.factors.shape[1] // TERMS
    for index in range(out.size):
        out[divmod(index, len(countings))].value = math.nan
    of_factors = np.empty((factors, _FACTOR_TERMS)), np.empty(factors, np.int64), np.empty(factors)
    series = _Series(
        np.empty((_MOST_TERMS, len(cells))), np.empty(len(cells)), *of_factors, np.empty(TERMS)
    )
    for type in range(len(cells)):
        series.cells[0, type] = cells[type]
    time, step, steps, done, relative_error, lost = start, math.inf, 0, 0, 0.0, 0.0
    first_segment, counted = find(line.bounds, start), np.empty(_MOST_TERMS)
    first_piece = find_piece(line, first_segment, start)
    while done < len(ends):
        segment = find(line.bounds, time)
        for type in range(len(cells) * (len(line.kills) > 0)):
            series.cells[0, type] *= math.exp(-kill_at(line, segment, type, time))
        piece, last = find_piece(line, segment, time), line.segments[segment + 1].first_factors - 1
        limit = line.factors[piece, END] if piece < last else line.bounds[segment + 1]
        step = min(_GROWTH * step, limit - time)
        while True:
            fastest, varying, change, growth = _rates(line, series, segment, piece, time, step)
            excess = step * max(fastest / _MOST_HAZARD, varying / _MOST_VARYING_HAZARD)
            excess = max(excess, change / _MOST_CHANGE)
            if not excess > 1:
                break
            step /= max(excess, _GROWTH)
        later, kind = time + step if step < limit - time else limit, line.segments[segment].kind
        terms = _expand_cells(line, network, series, kind, later - time, fastest)
        steps, pieces = steps + 1, max(segment - first_segment, piece - first_piece)
        if terms == 0 or is_stiff(steps, pieces, time - start, shortest_step):
            break
        relative_error += _STEP_ERROR + line.accuracy * varying * step
        lost *= math.exp(growth * step) if lost > 0 else 1.0
        for type in range(len(cells)):
            lost += _UNDERFLOW * (0 < series.sums[type] < _NEAR_UNDERFLOW)
        reached = done
        while reached < len(ends) and ends[reached] <= later:
            reached += 1
        for counting in range(len(countings) if reached > done else 0):
            _sum_counted(series, terms, countings[counting], counted)
            for index in range(done, reached):
                wait, estimate = ends[index] - time, out[index, counting]
                value = _horner(counted, terms, wait / (later - time)) * math.exp(-fastest * wait)
                estimate.value, estimate.rows = value, relative_error * abs(value) + lost
        done = reached
        for type in range(len(cells)):
            series.cells[0, type] = series.sums[type] * math.exp(-fastest * (later - time))
        time, step = later, step if later < limit else math.inf
    return out
