"""The mean number of cells from one start, at times that are chosen a round at a time."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from survres.model.laws import Floats
from survres.model.models import Model, type_number
from survres.model.ranges import TOLERANCE
from survres.model.schedules import Treatment
from survres.solver import subjects
from survres.solver.counts import Count, CountSolver
from survres.solver.grown import Part, parts_of
from survres.solver.questions import Refusals, questions_of
from survres.solver.survival import SurvivalSolver


class MeanCurves:
    """Gives what `QueryBatch.mean_cells` does, and keeps the population and the timelines.

    `start` has the question's age, phase, type and cells, as far as they are given. The first
    failure is raised, but a mean that overflows is ∞.
    """

    def __init__(
        self,
        treatment: Treatment | Model,
        start: Mapping[str, Any],
        countings: Sequence[Iterable[str] | None],
        tol: float,
    ) -> None:
        self._survival, one = SurvivalSolver(treatment, False), np.zeros(1, int)
        process, self._fields = self._survival.process, {"phase": start.get("phase", 0.0)}
        self._countings = [subjects.counted(treatment, process, names) for names in countings]
        self._goal = subjects.goal_for_a_mean(max(tol, TOLERANCE.low), "cells" in start)
        if "cells" in start:
            population = subjects.population_of(treatment, process, start.get("type"))
            cells, phases = np.array([[start["cells"]], [self._fields["phase"]]], float)
            self._parts = list(parts_of(population, one, cells, phases))
        else:
            self._parts = [Part(None, one, np.ones(1))]
            self._fields["type"] = type_number(treatment, start.get("type"))
            self._fields["age"] = start.get("age", 0.0)
        self._solvers: dict[int, CountSolver] = {}

    def at(self, requests: Sequence[tuple[int, Floats]]) -> list[Floats]:
        """For each pair of a counting's number and an array of times, the means at those."""
        # As complex numbers, the pairs of a time and a counting are sorted and merged at once.
        pairs = np.concatenate([times.ravel() + 1j * counting for counting, times in requests])
        pairs, places = np.unique(pairs, return_inverse=True)
        asked = questions_of(len(pairs), wait=pairs.real, counting=pairs.imag, **self._fields)
        means, refusals = np.zeros(len(pairs)), Refusals(len(pairs), strict=True)
        for number, part in enumerate(self._parts):
            questions, countings = asked, self._countings
            if part.process:
                questions, countings = part.process.asked(asked, countings, False)
            if number not in self._solvers:
                arguments = Count.MEAN, countings, part.population, self._goal, refusals
                self._solvers[number] = CountSolver(self._survival.for_part(part), *arguments)
            with np.errstate(over="ignore"):
                means += part.cells * self._solvers[number].again(questions, refusals)
        found = np.split(means[places], np.cumsum([times.size for _, times in requests])[:-1])
        return [own.reshape(times.shape) for own, (_, times) in zip(found, requests, strict=True)]
