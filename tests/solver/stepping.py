"""The paper's own method: iterate on an age × time grid, to second order in the step.

It is slow and plain. It uses the laws' cumulative hazards and nothing else of survres.
"""

import numba
import numpy as np


def step_tables(environment, step, ages):
    """For each age: the probabilities of passing a step unchanged, and of dividing in it."""
    edges = step * np.arange(ages + 1)
    division = np.diff(environment.division.cumulative_hazard(edges))
    total = division.copy()
    if environment.lethal:
        total += environment.dose * np.diff(environment.death.cumulative_hazard(edges))
    return np.exp(-total), -np.expm1(-total) * division / np.maximum(total, 1e-300)


@numba.njit(fastmath=True)
def step_back(q, stays, divides, steps):
    """Carry q(age), a cell's survival, back through `steps` steps of one environment."""
    for _ in range(steps):
        later = q[0] * (2 - q[0])
        # The newborn's own equation is quadratic: p = c + m·(2p − p²)/2.
        c, m = stays[0] * q[1] + divides[0] * later / 2, divides[0]
        p = 2 * c / (1 - m + np.sqrt((1 - m) ** 2 + 2 * m * c))
        daughters = (later + p * (2 - p)) / 2
        for age in range(len(q) - 1):
            q[age] = stays[age] * q[age + 1] + divides[age] * daughters


def oldest_age(schedule, left=1e-10):
    """An age by which nearly every cell that will ever divide or die has done so."""
    laws = {segment.environment.division for segment in schedule.segments}
    if min(law.weight for law in laws) < 1:
        laws |= {segment.environment.death for segment in schedule.segments} - {None}
    age = min(law.mean for law in laws)
    while any(law.survival(age) - (1 - law.weight) > left for law in laws):
        age *= 1.05
    return age


def survival(schedule, step, tol=1e-10, left=1e-10, most_cycles=20_000):
    """A newborn's survival at phase 0. Each duration must be a whole number of steps."""
    ages = int(oldest_age(schedule, left) / step) + 2
    segments = [
        (*step_tables(environment, step, ages), round(duration / step))
        for duration, environment in reversed(schedule.segments)
    ]
    q, change = np.ones(ages), 1.0
    q[-1] = all(stays[-1] > 1 - 1e-7 for stays, *_ in segments)  # the oldest persist, or are lost
    for _ in range(most_cycles):
        before, earlier = q.copy(), change
        for segment in segments:
            step_back(q, *segment)
        change = np.abs(q - before).max()
        if change <= tol * (1 - change / earlier):  # all that a geometric decline has left to go
            return q[0]
    return np.nan


def extrapolated(schedule, step, **options):
    """Richardson's combination of `step` and half of it."""
    return (4 * survival(schedule, step / 2, **options) - survival(schedule, step, **options)) / 3


@numba.njit(fastmath=True)
def step_mean_back(v, stays, divides, steps):
    """As `step_back`, for a cell's mean number of descendants. Returns the log of their gain."""
    gain = 0.0
    for _ in range(steps):
        newborn = (stays[0] * v[1] + divides[0] * v[0]) / (1 - divides[0])
        daughters, largest = v[0] + newborn, 0.0
        for age in range(len(v) - 1):
            v[age] = stays[age] * v[age + 1] + divides[age] * daughters
            largest = max(largest, v[age])
        v /= largest
        gain += np.log(largest)
    return gain


def growth_rate(schedule, step, oldest, cycles):
    """The rate over the last of some cycles. All its weights are positive, so none cancel."""
    ages = round(oldest / step)
    segments = [
        (*step_tables(environment, step, ages), round(duration / step))
        for duration, environment in reversed(schedule.segments)
    ]
    v = np.append(np.ones(ages - 1), 0.0)
    gains = [sum(step_mean_back(v, *segment) for segment in segments) for _ in range(cycles)]
    return gains[-1] / schedule.period
