"""Survival of given ancestors on a timeline, by whichever method its laws call for."""

import math
from collections.abc import Callable

import numpy as np

from survres.model.errors import ConvergenceError
from survres.model.laws import Floats
from survres.solver import chains
from survres.solver.adaptive import DEEPEST, solve_timelines
from survres.solver.timeline import COARSE, DIVISION, FINE, Timeline


def first_accuracy(tol: float) -> float:
    """The accuracy of rows to try first."""
    return COARSE if tol >= 2e-7 else FINE


def _collocate(
    line: Timeline, times: Floats, ages: Floats, tol: float, floor: float, immigration: float
) -> Floats:
    settings = (line.ending, line.settled, line.accuracy, tol, floor, immigration)
    arrays = (line.bounds[None], line.kinds, line.laws[None], line.pieces)
    ancestors = np.array([times], float), np.array([ages], float)
    return solve_timelines(*arrays, settings, np.array([line.period]), *ancestors)[0]


def _attempt(line: Timeline, times: Floats, ages: Floats, tol: float, floor: float) -> Floats:
    if chains.is_chain(line):
        pairs = zip(times, ages, strict=True)
        return np.array([chains.survival(line, time, age, tol, floor) for time, age in pairs]).T
    result = _collocate(line, times, ages, tol, floor, 0.0)
    rates = line.laws["rate"][line.kinds[: len(line.bounds) - 1], DIVISION]
    if rates @ np.diff(line.bounds) > DEEPEST - 1 and np.isfinite(result).all():
        # What underflowed might have grown back. A trickle of immigrants bounds its effect.
        upper = _collocate(line, times, ages, tol, floor, math.exp(-DEEPEST))
        result[1] = np.maximum(result[1], upper[1]) + np.abs(upper[0] - result[0])
    return result


def survival(
    build: Callable[[float], Timeline], times: Floats, ages: Floats, tol: float, floor: float = 1.0
) -> tuple[Floats, Floats]:
    """Values within tol·max(value, floor), and their errors. `build` takes the rows' accuracy."""
    if not len(times):
        return np.zeros(0), np.zeros(0)
    for accuracy in sorted({first_accuracy(tol), FINE}, reverse=True):
        values, errors = _attempt(build(accuracy), times, ages, tol, floor)
        if (errors <= tol * np.maximum(values, floor)).all():
            return values, errors
        if not np.isfinite(errors).all():
            break
    reached = f" (the error is {errors.max():.1g})" if np.isfinite(errors).all() else ""
    raise ConvergenceError(
        f"The solver could not reach tol = {tol:g}{reached} within its limits on work and "
        "precision. Try a larger tol, or estimate this case with survres.simulate."
    )
