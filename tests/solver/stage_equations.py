"""The backward equations of a Markov branching process, and their compiled integrator.

`values` has a row for each state's probability or mean, and may have another for its variance.
The last entry of a row is no state. It is a sum J over the founders that a smoothly growing
population has emitted as a Poisson process, with J′ = growth·J + Σ emission·value.
"""

from typing import NamedTuple

import numba
import numpy as np

# Each state's value is followed to a relative error, unless it is far below any that is compared.
# The error is estimated for the order 10, and the step is taken with the order 12.
RTOL, ATOL, ORDERS = 1e-12, 1e-120, 6
# A value that starts from 0 has no relative accuracy at first. Steps this short, in units of the
# shortest stage, are taken regardless. Their error is at most their square.
LEAST_STEP = 1e-7

compiled = numba.njit(cache=True, error_model="numpy")


class Equations(NamedTuple):
    """A move leaves two daughters. Each is a state, or after those a mixture of states, or none."""

    moves: np.ndarray  # rows of the state, the event and the two daughters
    rates: np.ndarray  # of each event's stages
    mixtures: np.ndarray  # rows of a daughter and a state
    shares: np.ndarray  # of that state in that daughter
    acts: np.ndarray  # rows of an event and a drug
    curves: np.ndarray  # for each of those e0, emax, ec50 and hill; or e0, slope, 0 and 0
    emission: np.ndarray
    growth: float = 0.0


class Course(NamedTuple):
    """Pieces of time in which every rate is smooth, in order."""

    lengths: np.ndarray
    series: np.ndarray  # of each level, in the time since an origin
    ends: np.ndarray  # since that origin
    spared: np.ndarray  # each state's chance to outlive the kills at the piece's start


@compiled
def rates_at(since, series, rates, acts, curves, found):
    """Fill in the rate of each event's stages."""
    for event in range(len(rates)):
        found[event] = rates[event]
    for k in range(len(acts)):
        level, e0, other, hill = 0.0, curves[k, 0], curves[k, 1], curves[k, 3]
        for term in range(series.shape[1] - 1, -1, -1):
            level = level * since + series[acts[k, 1], term]
        odds = (max(level, 0.0) / curves[k, 2]) ** hill
        factor = (e0 + other * odds) / (1 + odds) if hill else e0 + other * level
        found[acts[k, 0]] *= max(factor, 0.0)


@compiled
def _slope(since, series, values, overlap, equations, now, q, spread, change):
    """dp/d(−t) = Σ rate·(q₁ + q₂ − overlap·q₁q₂ − p), and the law of total variance."""
    moves, rates, mixtures, shares, acts, curves, emission, growth = equations
    rates_at(since, series, rates, acts, curves, now)
    size, second = len(emission), len(emission) + 1  # where the variances start
    for k in range(len(q)):
        q[k] = values[k] if k < size else 0.0
    for k in range(len(shares)):
        q[mixtures[k, 0]] += shares[k] * values[mixtures[k, 1]]
    emitted = growth * values[size]
    for k in range(size):
        change[k] = 0.0
        emitted += emission[k] * values[k]
    change[size] = emitted
    for k in range(len(moves)):
        state, one, other = moves[k, 0], q[moves[k, 2]], q[moves[k, 3]]
        change[state] += now[moves[k, 1]] * (one + other - overlap * one * other - values[state])
    if len(values) == second:
        return
    for k in range(len(q)):
        spread[k] = values[second + k] if k < size else 0.0
    for k in range(len(shares)):
        daughter, state = mixtures[k, 0], mixtures[k, 1]
        gap = values[state] - q[daughter]
        spread[daughter] += shares[k] * (values[second + state] + gap * gap)
    emitted = growth * values[second + size]
    for k in range(size):
        change[second + k] = 0.0
        emitted += emission[k] * (values[second + k] + values[k] * values[k])
    change[second + size] = emitted
    for k in range(len(moves)):
        state, one, other = moves[k, 0], moves[k, 2], moves[k, 3]
        jump = q[one] + q[other] - values[state]
        gain = spread[one] + spread[other] + jump * jump - values[second + state]
        change[second + state] += now[moves[k, 1]] * gain


@compiled
def _step(since, step, series, values, overlap, equations, table, work):
    """Gragg's midpoint rule, extrapolated into `table[0]`. `table[1]` has the order before."""
    now, q, spread, first, change, earlier, later = work
    _slope(since, series, values, overlap, equations, now, q, spread, first)
    for row in range(ORDERS):
        count = 2 * row + 2
        h = step / count
        for k in range(len(values)):
            earlier[k], later[k] = values[k], values[k] + h * first[k]
        for n in range(1, count + 1):
            _slope(since - n * h, series, later, overlap, equations, now, q, spread, change)
            if n < count:
                for k in range(len(values)):
                    earlier[k], later[k] = later[k], earlier[k] + 2 * h * change[k]
        for k in range(len(values)):
            table[row, k] = (earlier[k] + later[k] + h * change[k]) / 2
        for lower in range(row - 1, -1, -1):
            weight = 1 / (((row + 1) / (lower + 1)) ** 2 - 1)
            for k in range(len(values)):
                finer = table[lower + 1, k]
                table[lower, k] = finer + (finer - table[lower, k]) * weight


@compiled
def _integrate(values, overlap, equations, course, floors, least, table, work):
    second, step = len(equations.emission) + 1, 1e5 * least
    for piece in range(len(course.lengths) - 1, -1, -1):
        done, length, series = 0.0, course.lengths[piece], course.series[piece]
        while done < length:
            h, error = min(step, length - done), 1e-12
            _step(course.ends[piece] - done, h, series, values, overlap, equations, table, work)
            for k in range(len(values)):
                size = max(abs(values[k]), abs(table[0, k]))
                if k >= second:  # a variance far below the mean's square is rounding
                    size += 1e-3 * values[k - second] * values[k - second]
                own = abs(table[0, k] - table[1, k]) / (floors[k] + RTOL * size)
                error = max(error, own) if np.isfinite(table[0, k]) else np.inf
            assert error < np.inf or h > least, "A value is beyond floating point."
            if error <= 1 or h <= least:
                done = length if h == length - done else done + h
                for k in range(len(values)):
                    values[k] = table[0, k]
            if error > 1 or h == step:
                step = max(h * min(max(0.85 * error ** (-1 / (2 * ORDERS - 1)), 0.2), 3.0), least)
        for k in range(second - 1):
            spared = course.spared[piece, k]
            if len(values) > second:
                lost = (1 - spared) * values[k] * values[k]
                values[second + k] = spared * (values[second + k] + lost)
            values[k] *= spared


def integrate(values, counts_cells, equations, course, floors=ATOL):
    """The values before a course, from those after it. `floors` are absolute tolerances."""
    found, daughters = np.array(values, float).ravel(), equations.moves[:, 2:].max(initial=0) + 1
    sizes = len(equations.rates), *[max(daughters, len(found))] * 2, *[len(found)] * 4
    work, table = tuple(map(np.zeros, sizes)), np.zeros((ORDERS, len(found)))
    least, floors = LEAST_STEP / equations.rates.max(initial=1e-3), np.full(len(found), floors)
    _integrate(found, 1.0 - counts_cells, equations, course, floors, least, table, work)
    return found.reshape(np.shape(values))
