"""One question on an adaptive mesh of its own, with rows as accurate as the tolerance needs."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survres.model.errors import ConvergenceError
from survres.model.laws import TIE, Floats
from survres.model.ranges import SMALLEST_PROBABILITY, TOLERANCE
from survres.solver import fixed_age
from survres.solver.kernels.adaptive import solve_timelines
from survres.solver.kernels.assembly.matrix import MOST_MEGABYTES
from survres.solver.kernels.base.records import (
    ANCESTOR,
    ANSWER,
    COARSE,
    FINE,
    NONE,
    Records,
    Tolerance,
)
from survres.solver.problem.segments import nearest
from survres.solver.problem.timeline import Problem

_COARSE_ENOUGH = 200 * COARSE  # the tolerance that leaves room for a few dozen generations
_TYPE_ERROR = 10 * COARSE  # what each type of a chain adds over a few generations
_TINY_SHARE = 1e-300  # in place of 0, so that an infinite error still shows in a sum
_MANY_SEGMENTS = 300  # with more, their number is the likely cause of a failure

OUT_OF_MEMORY = (
    "The solver ran out of memory. Allow it more, or try a shorter time or treatment, or a larger "
    "tol or rtol."
)

#: From the rows' accuracy to a problem, and to its ANCESTOR records.
Poser = Callable[[float], tuple[Problem, Records]]


def tolerance_of(tol: float, rtol: float | None) -> Tolerance:
    """What a user's `tol` and `rtol` ask of a probability."""
    tol = TOLERANCE.check("tol", tol)
    if rtol is None:
        return Tolerance(tol, tol, 1.0)
    return Tolerance(tol, TOLERANCE.check("rtol", rtol), SMALLEST_PROBABILITY)


def allowed(tolerance: Tolerance, values: Any) -> Any:
    """The error that each value may have."""
    return np.minimum(tolerance.absolute, tolerance.relative * np.maximum(values, tolerance.floor))


def first_accuracy(tol: float, types: int = 1) -> float:
    """The accuracy of rows to try first."""
    return COARSE if tol >= max(_COARSE_ENOUGH, _TYPE_ERROR * types) else FINE


def accuracies(tolerance: Tolerance, types: int) -> list[float]:
    """Each accuracy of rows that is worth trying, in turn."""
    first = first_accuracy(min(tolerance.absolute, tolerance.relative), types)
    return sorted({first, FINE}, reverse=True)


def cells_of(types: ArrayLike, times: ArrayLike, ages: ArrayLike) -> Records:
    """ANCESTOR records in a flat array, each with a share of 1 in question 0."""
    cells = np.zeros(np.broadcast(types, times, ages).shape, ANCESTOR)
    cells["type"], cells["time"], cells["age"], cells["share"] = types, times, ages, 1.0
    return cells.reshape(-1)


def snapped_to(bounds: Floats, times: Floats) -> Floats:
    """Each time, or the bound beside it if only rounding sets the two apart."""
    return np.where(np.abs(bounds - times) <= TIE / 100 * np.abs(bounds), bounds, times)


def snapped(problem: Problem, times: Floats) -> Floats:
    """The times, with one that only just misses a bound of the timeline put on it.

    That includes one just after a kill, which would otherwise escape it.
    """
    line, finite = problem.line, problem.line.bounds[:-1]
    if len(line.kills):
        places = nearest(line.bounds, times)
        bounds, is_kill = line.bounds[places], line.segments["kill"][places] != NONE
        is_near = np.abs(bounds - times) <= TIE * np.maximum(np.abs(bounds), line.period)
        times = np.where(is_kill & is_near, bounds, times)
    return snapped_to(finite[np.minimum(np.searchsorted(finite, times), len(finite) - 1)], times)


def placed(problem: Problem, cells: Records) -> Records:
    """The cells as the kernels take them: by their types' places, and with their times snapped."""
    moved = cells.copy()
    moved["type"] = [problem.places[type] for type in cells["type"].tolist()]
    if problem.chains:
        moved["age"][np.isin(cells["type"], list(problem.chains))] = 0.0
    moved["time"] = snapped(problem, cells["time"])
    return moved


def _attempt(problem: Problem, cells: Records, tolerance: Tolerance) -> Records:
    line, answers = problem.line, np.zeros(len(cells), ANSWER)
    mortal = np.array([type not in problem.immortal for type in cells["type"].tolist()])
    answers["value"], todo = 1.0, placed(problem, cells[mortal])
    if len(todo) and fixed_age.is_recursion(problem):
        goal = partial(allowed, tolerance)
        found = np.array([fixed_age.answer(problem, x["time"], x["age"], goal) for x in todo])
        answers["value"][mortal] = found[:, 0]
        answers["total"], answers["error"] = np.maximum(todo["share"], _TINY_SHARE) @ found
    elif len(todo):
        own = (
            line.bounds[None],
            line.active_events[None],
            line.events[None],
            np.array([line.period]),
        )
        answers[mortal] = solve_timelines(line, problem.network, tolerance, *own, todo[None])[0]
    return answers


def answer(pose: Poser, tolerance: Tolerance, types: int) -> Floats:
    """The values of one question's ancestors, and the error of their weighted sum, as two rows.

    The process has so many `types`.
    """
    for accuracy in accuracies(tolerance, types):
        try:
            problem, cells = pose(accuracy)
            answers = _attempt(problem, cells, tolerance)
        except MemoryError:
            raise ConvergenceError(OUT_OF_MEMORY) from None
        if (answers["error"] <= allowed(tolerance, answers["total"])).all():
            return np.array([answers["value"], answers["error"]])
        if not np.isfinite(answers["error"]).all():
            break
    raise _refusal(problem, tolerance, answers)


def _refusal(problem: Problem, tolerance: Tolerance, answers: Records) -> ConvergenceError:
    values, errors = answers["total"], answers["error"]
    tol = min(tolerance.absolute, tolerance.relative)
    goal = f"tol = {tol:g}" if tolerance.floor == 1 else f"a relative error of {tol:g}"
    worst = int(np.argmax(np.nan_to_num(errors / allowed(tolerance, values), nan=math.inf)))
    if math.isfinite(errors[worst]):
        goal += f" (it reached {values[worst]:.3g} ± {errors[worst]:.1g})"
    message = (
        f"The solver could not reach {goal} within its limits on work and precision. "
        "Try a larger tol or rtol, or estimate this case with survres.simulate."
    )
    if answers["too_large"].any():
        message = (
            f"To reach {goal}, the solver's equations would exceed its limit on memory, which is "
            f"{MOST_MEGABYTES} MB. Try a shorter time or treatment, or a larger tol or rtol."
        )
    if (segments := len(problem.line.bounds) - 1) > _MANY_SEGMENTS:
        message += (
            f" Its drug levels have {segments:,} segments: fewer doses or rows would cost less."
        )
    return ConvergenceError(message)
