"""The clocks of paced events, whose readings are integrals of the pace g over time.

`Timeline.paces` is a table of piecewise polynomials for each g. A reading is never taken as the
difference of two values of an antiderivative, so it keeps its digits however small it is. That
matters, since a law whose cumulative hazard starts as a low power acts even at a reading of 1e-20.
"""

from typing import Any

import numpy as np

from survres.compiling.jit import inlined, leaf
from survres.model.laws import Floats
from survres.solver.kernels.base.polynomials import END, MIDDLE, SCALE, TERMS, find_row
from survres.solver.kernels.base.records import Timeline

_RECIPROCALS = 1 / np.arange(1.0, TERMS + 1)


@inlined
def is_steady(line: Timeline, piece: int) -> bool:
    """Whether every pace is constant on a piece, which is then a whole segment."""
    return line.paces[piece, SCALE] == 0


@inlined
def mean_pace(table: Floats, piece: int, column: int, start: float, end: Any) -> Any:
    """The mean of g from `start` to a float or a SIMD vector of times, within a piece that varies.

    It is the divided difference of g's antiderivative, by Horner's scheme in both times at once.
    """
    first = (start - table[piece, MIDDLE]) * table[piece, SCALE]
    last = (end - table[piece, MIDDLE]) * table[piece, SCALE]
    coefficient, mean = 0.0, last * 0.0
    for power in range(TERMS - 1, -1, -1):
        coefficient = coefficient * first + table[piece, column + power] * _RECIPROCALS[power]
        mean = mean * last + coefficient
    return mean


@leaf
def gain_within(line: Timeline, piece: int, column: int, start: float, length: float) -> float:
    """What a clock gains in so long from `start`, within one piece."""
    if is_steady(line, piece):
        return line.paces[piece, column] * length if line.paces[piece, column] > 0 else 0.0
    return mean_pace(line.paces, piece, column, start, start + length) * length


@leaf
def gain_between(line: Timeline, clock: int, start: float, end: float) -> float:
    """What a clock gains from one time of the timeline to a later one."""
    table, own, pieces = line.paces, line.clocks[clock], len(line.paces)
    first, last = find_row(table, 0, pieces - 1, start), find_row(table, 0, pieces - 1, end)
    if first == last:
        return gain_within(line, first, own.column, start, end - start)
    gain = gain_within(line, first, own.column, start, table[first, END] - start)
    gain += gain_within(line, last, own.column, table[last - 1, END], end - table[last - 1, END])
    low, high = pieces + first + 1, pieces + last  # the whole pieces between, as leaves of the tree
    while low < high:
        if low % 2:
            gain += line.gains[low, own.pace]
        if high % 2:
            gain += line.gains[high - 1, own.pace]
        low, high = (low + 1) // 2, high // 2
    return gain


@inlined
def gain_since(line: Timeline, clock: int, birth: float, end: float, first_time: float) -> float:
    """The reading at `end` of a cell that had no drug from its birth until `first_time`."""
    gain = line.clocks[clock].untreated * max(min(end, first_time) - birth, 0.0)
    if end > max(birth, first_time):
        gain += gain_between(line, clock, max(birth, first_time), end)
    return gain
