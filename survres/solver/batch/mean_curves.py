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

    @property
    def head_start(self) -> float:
        """How long before the lineages' start the solver's earliest clock starts."""
        return max(part.process.delay if part.process else 0.0 for part in self._parts)

    def at(self, requests: Sequence[tuple[int, float, Floats]]) -> list[Floats]:
        """The means for each request: a counting's number, a curve's end, and times up to that."""
        countings, ends, arrays = zip(*requests, strict=True)
        sizes, waits = [x.size for x in arrays], np.concatenate([x.ravel() for x in arrays])
        numbers = np.repeat(countings, sizes)
        asked = questions_of(len(waits), wait=waits, counting=numbers, **self._fields)
        means, refusals = np.zeros(len(waits)), Refusals(len(waits), strict=True)
        for number, part in enumerate(self._parts):
            questions, counted = asked, self._countings
            if part.process:
                questions, counted = part.process.asked(asked, counted, False)
            if number not in self._solvers:
                arguments = Count.MEAN, counted, part.population, self._goal, refusals
                self._solvers[number] = CountSolver(self._survival.for_part(part), *arguments)
            # A source of mutants starts earlier than the population, and so waits longer.
            lasts = np.repeat(ends, sizes) + (part.process.delay if part.process else 0.0)
            with np.errstate(over="ignore"):
                means += part.cells * self._solvers[number].along_curves(questions, lasts, refusals)
        found = np.split(means, np.cumsum(sizes)[:-1])
        return [own.reshape(times.shape) for own, times in zip(found, arrays, strict=True)]
