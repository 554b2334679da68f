"""Answers that share their work, and yet do not depend on which others are asked for.

`ancestors.answer` refines its mesh for whichever ancestor needs that, so each value's last digits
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
from survres.solver import ancestors, chains
from survres.solver.kernels.records import FIXED_AGE, MEMBER, Indices, Records, Tolerance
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


class Ladder:
    """The rungs for one problem, with so many `types`. See `Rung` for `stocked`."""

    def __init__(
        self, pose: Poser, tolerance: Tolerance, types: int, stocked: bool = False
    ) -> None:
        self._pose, self._tolerance, self._stocked = cache(pose), tolerance, stocked
        self._accuracies = ancestors.accuracies(tolerance, types)
        self._first_step = np.zeros(3, int)

    def scout(self, member: int) -> None:
        """Skip the rungs that are too low for one member, which is the same in any block."""
        values, _, steps = self._climb(np.array([member]))
        if np.isfinite(values[0]):
            self._first_step = steps[0]

    def climb(self, members: Indices) -> tuple[Floats, Floats]:
        """Each member's value and its pool's error. NaN where no rung serves."""
        return self._climb(members)[:2]

    def _climb(self, members: Indices) -> tuple[Floats, Floats, Indices]:
        """The third result has each member's last step: its accuracy, its cuts and its depth."""
        values, errors = np.full(len(members), math.nan), np.full(len(members), math.nan)
        steps, waiting = np.tile(self._first_step, (len(members), 1)), np.arange(len(members))
        limits = len(self._accuracies), _MOST_CUTS + 1, len(_DEPTHS)
        while len(waiting):
            step = min(set(map(tuple, steps[waiting].tolist())))
            here = waiting[(steps[waiting] == step).all(axis=1)]
            if (replies := self._replies(members[here], *step)) is None:
                break
            bearable = ancestors.allowed(self._tolerance, replies["total"])
            good = (replies["outcome"] == SETTLED_ALL) & (replies["error"] <= bearable)
            values[here[good]], errors[here[good]] = replies["value"][good], replies["error"][good]
            steps[here[~good]] = _next_steps(step, replies[~good])
            moved = (steps[here] != step).any(axis=1) & (steps[here] < limits).all(axis=1)
            waiting = np.setdiff1d(waiting, here[~moved], assume_unique=True)
        return values, errors, steps

    def _replies(self, members: Indices, accuracy: int, cuts: int, depth: int) -> Records | None:
        try:
            problem, placed = self._pose(self._accuracies[accuracy])
            if not _suits(problem, self._stocked):
                return None
            rung = Rung(cuts, _DEPTHS[depth], self._stocked)
            return _ask(problem, placed[members], self._tolerance, rung)
        except (InputError, ArithmeticError, MemoryError):
            return None  # each question will meet that by itself, or avoid it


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
