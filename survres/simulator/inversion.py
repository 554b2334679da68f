"""A law's cumulative hazard Λ and its inverse, for compiled code.

u = log(age/mean) is a cubic spline in g = log Λ, on even steps. It is smooth for every law, and
good to about 1e-8. The forward direction inverts the same spline, so the two agree to rounding.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from survres.compiling.jit import inlined
from survres.model.errors import ConvergenceError
from survres.model.laws import Floats, Law

KNOTS = 2048
#: A table's rows are cubics, one a step. One more row holds the first g, and the steps a unit of g.
ROWS = KNOTS + 1
# The range of g, beyond which u goes on in a straight line. It reaches so far because a tiny factor
# lets a cell live on under a huge hazard.
_LEAST, _MOST = -36.0, 36.0
_HUGE = 18.0  # of g: from here on Λ cancels the digits of the density's logarithm
_NUDGE = 1e-5  # of u, for a slope by differences; it balances rounding and curvature

#: A bound `top` on the hazard, from the end of the band before to the age `end`, both at mean 1.
BAND = np.dtype([("end", float), ("top", float)])
_BAND_MARGIN = 1.05  # covers the hazard between its samples, which are half a step apart


def table(law: Law) -> Floats:
    """The table of a law with cv2 > 0, at mean 1 and weight 1."""
    return _table(replace(law.unit, weight=1.0))


@lru_cache(maxsize=512)
def _table(law: Law) -> Floats:
    width = math.sqrt(math.log1p(law.cv2))
    grid = width * np.sinh(np.linspace(math.asinh(-700 / width), math.asinh(80 / width), 3000))
    with np.errstate(divide="ignore"):
        known = np.maximum(np.log(law.cumulative_hazard(np.exp(grid))), 10 * _LEAST)
    g, step = np.linspace(max(known[0], _LEAST), min(known[-1], _MOST), ROWS, retstep=True)
    u = np.interp(g, known, grid)
    for _ in range(8):
        hazard = law.cumulative_hazard(np.exp(u))
        slopes = _slopes(law, u, hazard, by_differences=g > _HUGE)
        misfit = np.log(hazard) - g
        u -= misfit * slopes
        if np.abs(misfit).max() < 1e-8:
            break
    if not (np.abs(misfit).max() < 1e-6 and g[0] < -20 and (np.diff(u) > 0).all()):
        raise ConvergenceError(
            f"A {law.family} law with cv2 = {law.cv2:g} is beyond what floating point resolves. "
            "To simulate, use a cv2 from 1e-6 to 20, or 0 for a fixed time."
        )
    rise, left, right = np.diff(u), step * slopes[:-1], step * slopes[1:]
    cubics = np.column_stack([u[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])
    return np.vstack([cubics, [g[0], 1 / step, 0, 0]])


def _slopes(law: Law, u: Floats, hazard: Floats, by_differences: NDArray[np.bool_]) -> Floats:
    """du/dg, from the density or by differences."""
    with np.errstate(over="ignore"):
        slopes = hazard * np.exp(-u - hazard - law.log_density(np.exp(u)))
    if by_differences.any():
        below, above = (
            law.cumulative_hazard(np.exp(u[by_differences] + shift)) for shift in (-_NUDGE, _NUDGE)
        )
        slopes[by_differences] = 2 * _NUDGE / np.log(above / below)
    return slopes


def bands(law: Law) -> NDArray[Any]:
    """Stretches of age in which the hazard stays within a factor of 2, as far as steps allow.

    The first ends where the law's table begins, and has no bound.
    """
    return _bands(law.unit)


@lru_cache(maxsize=512)
def _bands(law: Law) -> NDArray[Any]:
    rows, within = table(law), np.array([0.0, 0.5, 1.0])
    cubics, (first_g, steps_a_unit) = rows[:KNOTS], rows[KNOTS, :2]
    powers = np.vander(within, 4, increasing=True).T
    ages, slopes = np.exp(cubics @ powers), (cubics[:, 1:] * [1, 2, 3]) @ powers[:-1]
    hazards = np.exp(first_g + (np.arange(KNOTS)[:, None] + within) / steps_a_unit)
    shares = 1.0 if law.weight == 1 else special.expit(special.logit(law.weight) - hazards)
    rates = (shares * hazards / (ages * slopes * steps_a_unit)).max(axis=1)
    octaves = np.frexp(rates)[1]
    firsts = np.flatnonzero(np.append(True, octaves[1:] != octaves[:-1]))
    found = np.zeros(len(firsts) + 1, BAND)
    found["end"] = np.append(ages[firsts, 0], ages[-1, -1])
    found["top"] = np.append(math.inf, _BAND_MARGIN * np.maximum.reduceat(rates, firsts))
    return found


@inlined
def _cubic(tables: Floats, row: int, t: float) -> tuple[float, float]:
    """The value and slope at t steps into a row; a straight line outside [0, 1]."""
    s = min(max(t, 0.0), 1.0)
    a, b, c, d = tables[row, 0], tables[row, 1], tables[row, 2], tables[row, 3]
    slope = b + s * (2 * c + 3 * d * s)
    return a + s * (b + s * (c + s * d)) + slope * (t - s), slope


@inlined
def age_at(tables: Floats, first: int, hazard: float) -> float:
    """The age, in means, at which Λ reaches `hazard`. The table starts at row `first`."""
    if not 0 < hazard < math.inf:
        return hazard
    steps = (math.log(hazard) - tables[first + KNOTS, 0]) * tables[first + KNOTS, 1]
    row = min(max(int(steps), 0), KNOTS - 1)
    return math.exp(_cubic(tables, first + row, steps - row)[0])


@inlined
def _invert(tables: Floats, first: int, age: float) -> tuple[float, float]:
    """Λ at an age in means that is above 0, and the slope of u there for each step."""
    u, row, stride = math.log(age), 0, KNOTS // 2
    while stride:
        row += stride * (tables[first + row + stride, 0] <= u)
        stride //= 2
    t = (u - tables[first + row, 0]) / tables[first + row, 1]
    for _ in range(3):
        value, slope = _cubic(tables, first + row, t)
        t -= (value - u) / slope
    return math.exp(tables[first + KNOTS, 0] + (row + t) / tables[first + KNOTS, 1]), slope


@inlined
def hazard_at(tables: Floats, first: int, age: float) -> float:
    """Λ at an age in means."""
    return 0.0 if age <= 0 else _invert(tables, first, age)[0]


@inlined
def ring_age(tables: Floats, law: Any, age: float, budget: float) -> float:
    """The age at which the hazard since `age` reaches `budget`, or ∞. `law` is an EVENT."""
    before = hazard_at(tables, law.table, age / law.mean)
    if law.weight < 1:  # from the budget of −log(w·S + 1 − w) to that of −log S
        share = (1 / law.weight - 1) * math.expm1(budget) * math.exp(before)
        if not share < 1:
            return math.inf
        budget -= math.log1p(-share)
    return max(law.mean * age_at(tables, law.table, before + budget), age)


@inlined
def rate_at(tables: Floats, first: int, weight: float, age: float) -> float:
    """The hazard for each mean, at an age in means that is above 0, of the law with this weight."""
    hazard, slope = _invert(tables, first, age)
    rate = hazard / (age * slope * tables[first + KNOTS, 1])
    return rate if weight == 1 else rate / (1 + (1 / weight - 1) * math.exp(hazard))
