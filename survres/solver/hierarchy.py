"""Answers that share their work, and yet do not depend on which others are asked for.

An adaptive mesh follows the question that it is refined for, so any other answer on it would depend
on that question. Here the meshes are fixed beforehand, as the levels of a hierarchy, and each
question takes the first level on which its own estimated error is small enough.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.solver import driver, fixed_age
from survres.solver.kernels.base.records import ANSWER, Indices, Records, Tolerance
from survres.solver.kernels.fixed_mesh import ACCEPTED, CUT, LOWER_CUTOFF
from survres.solver.kernels.levels import solve_on_level
from survres.solver.problem.process import Process
from survres.solver.problem.type_graph import graph_of, reached
from survres.solver.questions import Refusals

_MOST_CUTS = 6  # a question that needs more has a feature that only a mesh of its own can follow
_DEPTHS = (0.0, 12.0, 36.0, 100.0, 250.0, 700.0)  # factors of e: the last is all that floats have


class Level(NamedTuple):
    """The rows' accuracy, how often the panels are halved, and how far the cutoff is lowered."""

    accuracy: float
    cuts: int
    depth: float


#: The ANSWER records on a level for some of the items, or None if no level can serve. After CUT,
#: a finite `error` is the number of halvings to add, and after LOWER_CUTOFF the depth to add.
LevelSolver = Callable[[Level, Indices], Records | None]


def climb(size: int, solve: LevelSolver, tolerance: Tolerance, accuracies: list[float]) -> Floats:
    """The values and the errors of so many items, as two rows. NaN where no level serves."""
    found, steps = np.full((2, size), math.nan), np.zeros((size, 3), int)
    waiting, limits = np.arange(size), (len(accuracies), _MOST_CUTS + 1, len(_DEPTHS))
    while len(waiting):
        accuracy, cuts, depth = step = min(map(tuple, steps[waiting].tolist()))
        is_here = (steps[waiting] == step).all(axis=1)
        here = waiting[is_here]
        try:
            answers = solve(Level(accuracies[accuracy], cuts, _DEPTHS[depth]), here)
        except (InputError, ArithmeticError, MemoryError):
            break  # each question will meet that by itself, or avoid it
        if answers is None:
            break
        good = answers["outcome"] == ACCEPTED
        good &= answers["error"] <= driver.allowed(tolerance, answers["total"])
        found[:, here[good]] = answers["value"][good], answers["error"][good]
        if not good.all():
            steps[here[~good]] = _next_steps(step, answers[~good])
        moved = (steps[here] != step).any(axis=1) & (steps[here] < limits).all(axis=1)
        waiting = np.sort(np.concatenate([waiting[~is_here], here[moved]]))
    return found


def _next_steps(step: tuple[int, ...], answers: Records) -> Indices:
    """The level to try after each answer that is not good enough. One that has none stays."""
    accuracy, cuts, depth = step
    outcomes, errors = answers["outcome"], answers["error"]
    deep_enough = np.searchsorted(_DEPTHS[:-1], _DEPTHS[depth] + errors).clip(min=depth + 1)
    halvings = np.where(np.isfinite(errors), errors, 1).clip(1, _MOST_CUTS + 1).astype(int)
    return np.column_stack(
        [
            accuracy + ((outcomes == ACCEPTED) & np.isfinite(errors)),
            cuts + (outcomes == CUT) * halvings,
            np.where(outcomes == LOWER_CUTOFF, deep_enough, depth),
        ]
    )


def on_shared_meshes(pose: driver.Poser, size: int, tolerance: Tolerance, types: int) -> Floats:
    """As `climb`, for so many ancestors on one timeline. Each has its question's error."""
    pose = cache(pose)

    def solve(level: Level, chosen: Indices) -> Records | None:
        problem, ancestors = pose(level.accuracy)
        if fixed_age.is_recursion(problem):
            return None
        answers, ancestors = np.zeros(len(chosen), ANSWER), ancestors[chosen]
        answers["value"], mortal = 1.0, ~np.isin(ancestors["type"], list(problem.immortal))
        if mortal.any():
            placed, arrays = driver.placed(problem, ancestors[mortal]), problem[:2]
            answers[mortal] = solve_on_level(*arrays, tolerance, level.cuts, level.depth, placed)
        return answers

    return climb(size, solve, tolerance, driver.accuracies(tolerance, types))


def by_question(ancestors: Records, chosen: Indices) -> list[Indices]:
    """These places among the ancestors, split by question."""
    ends = np.flatnonzero(np.diff(ancestors["question"][chosen])) + 1
    return np.split(chosen, ends) if len(chosen) else []


def by_descendants(
    process: Process, ancestors: Records
) -> Iterator[tuple[frozenset[int], Indices]]:
    """Each set of types that a timeline must be able to start from, with its ancestors' places.

    Questions whose ancestors have the same descendants share one. But the first type alone is the
    usual start, and needs only itself, which lets a chain of stages be lumped.
    """
    graph, found = graph_of(process.transitions), dict[frozenset[int], list[Indices]]()
    descendants = cache(lambda roots: roots if roots == {0} else frozenset(reached(graph, roots)))
    for own in by_question(ancestors, np.arange(len(ancestors))):
        found.setdefault(descendants(frozenset(ancestors["type"][own].tolist())), []).append(own)
    return ((types, np.concatenate(parts)) for types, parts in found.items())


def fill_in_alone(
    found: Floats, ancestors: Records, solve: Callable[[Records], Floats], refusals: Refusals
) -> Floats:
    """`found`, with a solve of its own for each question that has no value there yet."""
    lacking = np.isin(ancestors["question"], ancestors["question"][np.isnan(found[0])])
    for own in by_question(ancestors, np.flatnonzero(lacking)):
        found[:, own] = math.nan
        with refusals.of(ancestors["question"][own[0]]):
            found[:, own] = solve(ancestors[own])
    return found
