"""Answers that share their work, and yet do not depend on which others are asked for.

`ancestors.answer` refines its mesh for whichever ancestor needs that, so each value's last digits
depend on the others. Here the meshes are fixed beforehand, as the rungs of a ladder, and every
question takes the first rung on which its own error is small enough.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.solver import ancestors, chains
from survres.solver.kernels.records import FINE, FIXED_AGE, MEMBER, Indices, Records, Tolerance
from survres.solver.kernels.rungs import REPLY, Rung, ask_on_rung
from survres.solver.kernels.settling import CUT, DEEPEN, SETTLED_ALL
from survres.solver.timeline import Problem

#: From the rows' accuracy to the problem, and to the MEMBER records as they are placed in it.
Poser = Callable[[float], tuple[Problem, Records]]

_MOST_CUTS = 6  # a question that needs more has a feature that only a mesh of its own can follow
_DEPTHS = (0.0, 12.0, 36.0, 100.0, 250.0, 700.0)  # factors of e: the last is all that floats have


def members_of(
    types: ArrayLike,
    times: ArrayLike,
    ages: ArrayLike,
    ends: ArrayLike = 0.0,
    shares: ArrayLike = 1.0,
) -> Records:
    """MEMBER records in a flat array, each in a pool of its own."""
    members = np.empty(np.broadcast(types, times, ages, ends, shares).size, MEMBER)
    members["type"], members["time"], members["age"] = types, times, ages
    members["end"], members["share"], members["pool"] = ends, shares, np.arange(len(members))
    return members


def _ask(problem: Problem, members: Records, tolerance: Tolerance, rung: Rung) -> Records:
    """A REPLY for each member. One whose lineage cannot end needs no rung."""
    replies = np.zeros(len(members), REPLY)
    mortal = ~np.isin(members["type"], list(problem.immortal))
    replies["value"] = 1.0
    if mortal.any():
        placed = ancestors.placed(problem, members[mortal])
        replies[mortal] = ask_on_rung(problem.line, problem.network, tolerance, rung, placed)
    return replies


def _suits(problem: Problem, stocked: bool) -> bool:
    """Fixed ages put jumps at places that move with the end, or call for another method."""
    fixed = (problem.line.events["table"] == FIXED_AGE).any()
    return not (fixed and (stocked or chains.is_chain(problem)))


def climb(
    pose: Poser, count: int, tolerance: Tolerance, types: int, stocked: bool = False
) -> tuple[Floats, Floats]:
    """The value of each of `count` members and its pool's error. NaN where no rung serves.

    The process has so many `types`. See `Rung` for `stocked`.
    """
    values, errors = np.full(count, math.nan), np.full(count, math.nan)
    first = ancestors.first_accuracy(min(tolerance.absolute, tolerance.relative), types)
    accuracies = sorted({first, FINE}, reverse=True)
    steps = np.zeros((count, 3), int)  # for each member: its accuracy, cuts and depth
    posed: dict[int, tuple[Problem, Records]] = {}
    waiting = np.arange(count)
    while len(waiting):
        accuracy, cuts, depth = step = min(set(map(tuple, steps[waiting].tolist())))
        here = waiting[(steps[waiting] == step).all(axis=1)]
        try:
            problem, members = posed[accuracy] = posed.get(accuracy) or pose(accuracies[accuracy])
        except (InputError, ArithmeticError):  # each question will meet that by itself, or avoid it
            break
        if not _suits(problem, stocked):
            break
        replies = _ask(problem, members[here], tolerance, Rung(cuts, _DEPTHS[depth], stocked))
        settled = replies["outcome"] == SETTLED_ALL
        good = settled & (replies["error"] <= ancestors.allowed(tolerance, replies["total"]))
        values[here[good]], errors[here[good]] = replies["value"][good], replies["error"][good]
        steps[here] = _next_steps(step, replies)
        limits = len(accuracies), _MOST_CUTS + 1, len(_DEPTHS)
        moved = (steps[here] != step).any(axis=1) & (steps[here] < limits).all(axis=1)
        waiting = np.setdiff1d(waiting, here[good | ~moved], assume_unique=True)
    return values, errors


def _next_steps(step: tuple[int, ...], replies: Records) -> Indices:
    """Where each member goes if it is not satisfied. One that has nowhere to go stays."""
    accuracy, cuts, depth = step
    outcomes, errors = replies["outcome"], replies["error"]
    deep_enough = np.searchsorted(_DEPTHS[:-1], _DEPTHS[depth] + errors).clip(min=depth + 1)
    return np.column_stack(
        [
            accuracy + ((outcomes == SETTLED_ALL) & np.isfinite(errors)),
            cuts + (outcomes == CUT),
            np.where(outcomes == DEEPEN, deep_enough, depth),
        ]
    )
