"""Answers that share their work, and yet do not depend on which others are asked for.

`driver.answer` refines its mesh for whichever ancestor needs that, so each value's last digits
depend on the others. Here the meshes are fixed beforehand, as the rungs of a ladder, and every
question takes the first rung on which its own error is small enough.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.solver import driver, fixed_age
from survres.solver.kernels.base.records import FIXED_AGE, FOUNDER, Indices, Records, Tolerance
from survres.solver.kernels.fixed_mesh import ACCEPTED, CUT, DEEPEN
from survres.solver.kernels.levels import REPLY, Level, solve_on_level
from survres.solver.problem.timeline import Problem

#: From the rows' accuracy to the problem, and to the FOUNDER records as they are placed in it.
Poser = Callable[[float], tuple[Problem, Records]]

_MOST_CUTS = 6  # a question that needs more has a feature that only a mesh of its own can follow
_DEPTHS = (0.0, 12.0, 36.0, 100.0, 250.0, 700.0)  # factors of e: the last is all that floats have


def founders_of(
    types: ArrayLike,
    times: ArrayLike,
    ages: ArrayLike,
    ends: ArrayLike = 0.0,
    shares: ArrayLike = 1.0,
) -> Records:
    """FOUNDER records in a flat array, each in a pool of its own."""
    founders = np.empty(np.broadcast(types, times, ages, ends, shares).size, FOUNDER)
    founders["type"], founders["time"], founders["age"] = types, times, ages
    founders["end"], founders["share"], founders["pool"] = ends, shares, np.arange(len(founders))
    return founders


def _ask(problem: Problem, founders: Records, tolerance: Tolerance, level: Level) -> Records:
    """A REPLY for each member. One whose lineage cannot end needs no rung."""
    replies = np.zeros(len(founders), REPLY)
    mortal = ~np.isin(founders["type"], list(problem.immortal))
    replies["value"] = 1.0
    if mortal.any():
        placed = driver.placed(problem, founders[mortal])
        replies[mortal] = solve_on_level(problem.line, problem.network, tolerance, level, placed)
    return replies


def _suits(problem: Problem, stocked: bool) -> bool:
    """Fixed ages put jumps at places that move with the end, or call for another method."""
    fixed = (problem.line.events["table"] == FIXED_AGE).any()
    return not (fixed and (stocked or fixed_age.is_chain(problem)))


class MeshHierarchy:
    """The rungs for one problem, with so many `types`. See `Level` for `stocked`."""

    def __init__(
        self, pose: Poser, tolerance: Tolerance, types: int, stocked: bool = False
    ) -> None:
        self._pose, self._tolerance, self._stocked = cache(pose), tolerance, stocked
        self._accuracies = driver.accuracies(tolerance, types)
        self._first_step = np.zeros(3, int)

    def probe(self, founder: int) -> None:
        """Skip the rungs that are too low for one member, which is the same in any block."""
        values, _, steps = self._climb(np.array([founder]))
        if np.isfinite(values[0]):
            self._first_step = steps[0]

    def climb(self, founders: Indices) -> tuple[Floats, Floats]:
        """Each member's value and its pool's error. NaN where no rung serves."""
        return self._climb(founders)[:2]

    def _climb(self, founders: Indices) -> tuple[Floats, Floats, Indices]:
        """The third result has each member's last step: its accuracy, its cuts and its depth."""
        values, errors = np.full(len(founders), math.nan), np.full(len(founders), math.nan)
        steps, waiting = np.tile(self._first_step, (len(founders), 1)), np.arange(len(founders))
        limits = len(self._accuracies), _MOST_CUTS + 1, len(_DEPTHS)
        while len(waiting):
            step = min(set(map(tuple, steps[waiting].tolist())))
            here = waiting[(steps[waiting] == step).all(axis=1)]
            if (replies := self._replies(founders[here], *step)) is None:
                break
            bearable = driver.allowed(self._tolerance, replies["total"])
            good = (replies["outcome"] == ACCEPTED) & (replies["error"] <= bearable)
            values[here[good]], errors[here[good]] = replies["value"][good], replies["error"][good]
            steps[here[~good]] = _next_steps(step, replies[~good])
            moved = (steps[here] != step).any(axis=1) & (steps[here] < limits).all(axis=1)
            waiting = np.setdiff1d(waiting, here[~moved], assume_unique=True)
        return values, errors, steps

    def _replies(self, founders: Indices, accuracy: int, cuts: int, depth: int) -> Records | None:
        try:
            problem, placed = self._pose(self._accuracies[accuracy])
            if not _suits(problem, self._stocked):
                return None
            level = Level(cuts, _DEPTHS[depth], self._stocked)
            return _ask(problem, placed[founders], self._tolerance, level)
        except (InputError, ArithmeticError, MemoryError):
            return None  # each question will meet that by itself, or avoid it


def _next_steps(step: tuple[int, ...], replies: Records) -> Indices:
    """Where each member goes if it is not satisfied. One that has nowhere to go stays."""
    accuracy, cuts, depth = step
    outcomes, errors = replies["outcome"], replies["error"]
    deep_enough = np.searchsorted(_DEPTHS[:-1], _DEPTHS[depth] + errors).clip(min=depth + 1)
    return np.column_stack(
        [
            accuracy + ((outcomes == ACCEPTED) & np.isfinite(errors)),
            cuts + (outcomes == CUT),
            np.where(outcomes == DEEPEN, deep_enough, depth),
        ]
    )
