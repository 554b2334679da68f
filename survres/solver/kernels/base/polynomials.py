"""Tables of piecewise polynomials, which is how compiled code reads laws and factors."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from survres.compiling.jit import inlined
from survres.model.laws import Floats
from survres.solver.kernels.base.records import Timeline

#: The coefficients of one polynomial, in powers of a variable that runs from −1 to 1 on its piece.
TERMS = 12
#: A piece is sampled at this many points. The coefficients past the TERMS kept measure its error.
SAMPLES = TERMS + 4
SAMPLE_POINTS = np.cos(np.pi * (np.arange(SAMPLES) + 0.5) / SAMPLES)
#: The values at those points, times this, are the coefficients of Chebyshev's polynomials.
SAMPLES_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(SAMPLE_POINTS, SAMPLES - 1)).T
#: Row k holds the coefficients of the powers in Chebyshev's polynomial T_k.
CHEBYSHEV_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(row), (0, TERMS - 1 - k)) for k, row in enumerate(np.eye(TERMS))]
)

# A table has one row a piece. It starts with the piece's upper end, its middle and 1/half-width.
END, MIDDLE, SCALE, FIRST_COLUMN = range(4)
# A law's table is in u = log(age/mean). It holds the cumulative hazard Λ, log(age·density) and
# log(age·h). The last is the sum of the other two, but far in a tail that sum loses its digits.
HAZARD, DENSITY, RATE, LAW_COLUMNS = (FIRST_COLUMN + k * TERMS for k in range(4))

#: The logarithm of about the smallest float that keeps all its digits through a few products.
LOG_TINY = -690.0
#: A logarithm that stands for 0, and those that stand for the ages 0 and ∞. All are finite, so
#: that they can be subtracted, and beyond what exp can return.
LOG_NEVER, _LOG_NEWBORN, _LOG_FOR_EVER = -1e12, -5000.0, 800.0
#: So many pieces of the factors in one segment are the rows of a table of levels.
MANY_PIECES = 32


@inlined
def log_age(age: float) -> float:
    """log(age), kept finite."""
    return min(math.log(age), _LOG_FOR_EVER) if age > 0 else _LOG_NEWBORN


@inlined
def evaluate(table: Floats, piece: int, column: int, at: Any) -> Any:
    """One piece's polynomial at a float or at a SIMD vector, by Estrin's scheme."""
    t = (at - table[piece, MIDDLE]) * table[piece, SCALE]
    t2 = t * t
    t4 = t2 * t2
    low = _cubic(table, piece, column, t, t2)
    middle = _cubic(table, piece, column + 4, t, t2)
    return low + t4 * (middle + t4 * _cubic(table, piece, column + 8, t, t2))


@inlined
def _cubic(table: Floats, piece: int, column: int, t: Any, t2: Any) -> Any:
    low = table[piece, column] + t * table[piece, column + 1]
    return low + t2 * (table[piece, column + 2] + t * table[piece, column + 3])


@inlined
def locate(laws: Floats, piece: int, u: float) -> int:
    """The piece that holds a finite `u`, searched from a piece of the same law."""
    while laws[piece, END] <= u:
        piece += 1
    while laws[piece, END] > LOG_TINY and laws[piece - 1, END] > u:  # a law's first ends there
        piece -= 1
    return piece


@inlined
def find(edges: Floats, time: float) -> int:
    """The j with edges[j] ≤ time < edges[j + 1]; the last edge's index from there on."""
    low, high = 0, len(edges)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= time else (low, middle)
    return low


@inlined
def find_row(table: Floats, low: int, high: int, time: float) -> int:
    """The row of a table that holds a time, among those from `low` to `high` inclusive."""
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if table[middle, END] <= time else (low, middle)
    return low


@inlined
def find_piece(line: Timeline, segment: int, time: float) -> int:
    """The row of the factors' table that holds a time, among those of one segment."""
    low, high = line.segments[segment].first_factors, line.segments[segment + 1].first_factors - 1
    return find_row(line.factors, low, high, time)
