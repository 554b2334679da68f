"""A batch of questions about one treatment. Python calls, commands and sweeps all ask it."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survres.model.errors import ConvergenceError
from survres.model.laws import Floats
from survres.model.models import Model, type_number
from survres.model.ranges import LARGEST
from survres.model.schedules import Treatment
from survres.solver import driver, subjects
from survres.solver.counts import Count, CountSolver
from survres.solver.grown import Part, parts_of
from survres.solver.growth.rate import FAILED, Rate
from survres.solver.kernels.base.records import Indices, Records, Tolerance
from survres.solver.population import Population
from survres.solver.questions import Counting, Refusals, groups, questions_of
from survres.solver.solution import Solution, prepare
from survres.solver.survival import SurvivalSolver

# A variance is the difference of two moments, which must be the more accurate the nearer they are.
# They are first found to this share of its tolerance, and each further try takes that share again.
_MOMENT_SHARE = 1 / 64
_FINEST_MOMENT = 1e-10  # relative: the rows' own errors allow this over hundreds of generations
_NOISE = 1e-12  # of the mean square: a smaller variance is only rounding, and is given as 0

#: For each of age, phase, type, time, cells and counting that is given, its value in each question.
Questions = Mapping[str, NDArray[Any]]


class QueryBatch:
    """The answers to `size` questions. Each is a column, in which NaN marks a failure.

    A question's answer is the same in any batch. `counting` serves those that have none of their
    own. If the batch is `strict`, the first failure is raised.
    """

    def __init__(
        self,
        treatment: Treatment | Model,
        questions: Questions,
        size: int,
        tol: float,
        rtol: float | None = None,
        counting: str | Iterable[str] | None = None,
        strict: bool = False,
    ) -> None:
        self._treatment, self._columns, self._size = treatment, questions, size
        self._tol, self._rtol, self._counting = tol, rtol, counting
        self._solver = SurvivalSolver(treatment, rtol is not None)
        self._tolerance, self._refusals = driver.tolerance_of(tol, rtol), Refusals(size, strict)
        self._cells, self._population = questions.get("cells"), cache(self._population_of)
        self._type_names = questions.get("type", np.full(size, None))

    @cached_property
    def solution(self) -> Solution:
        """The treatment's `Solution`, which has computed nothing yet."""
        return prepare(self._treatment, self._tol, self._rtol)

    @property
    def reasons(self) -> NDArray[Any]:
        """For each question, the first exception that it met, or None."""
        return self._refusals.reasons

    def _questions(self, *fields: str) -> Records:
        """QUESTION records with only these fields set, so that those which agree are equal."""
        number = cache(lambda name: type_number(self._treatment, name))
        columns: dict[str, Any] = {**self._columns, "wait": self._columns.get("time", 0.0)}
        columns["type"] = [number(name) for name in self._type_names.tolist()]
        return questions_of(self._size, **{x: columns[x] for x in fields if x in columns})

    def _population_of(self, type: str | None) -> Population:
        return subjects.population_of(self._treatment, self._solver.process, type)

    def _populations(self, rows: Indices) -> Iterator[tuple[Population, Indices]]:
        """Each population among some questions, with its rows. One that fails is left out."""
        for (type,), own in groups(self._type_names[rows]):
            population = None
            with self._refusals.of(rows[own]):
                population = self._population(type)
            if population is not None:
                yield population, rows[own]

    def survival(self) -> tuple[Floats, Floats]:
        """The survival of each question's one cell, and its error."""
        questions = self._questions("type", "age", "phase")
        values, errors = self._solver.of_cells(questions, self._tolerance, self._refusals)
        return values, errors

    def growth_rate(self) -> Rate:
        """It is FAILED after a failure, and NO_RATE for a population that has no such rate."""
        with self._refusals.of(np.arange(self._size)):
            return Rate(self.solution.growth_rate, self.solution.growth_rate_error)
        return FAILED

    def log_eradication(self) -> Floats:
        """The logarithm of the probability that the lineages of all the cells die out."""
        cells = np.ones(self._size) if self._cells is None else self._cells
        logs, questions = np.full(self._size, math.nan), self._questions("phase")
        for population, rows in self._populations(np.arange(self._size)):
            logs[rows] = self._solver.log_eradication(
                population, questions[rows], cells[rows], self._tolerance, self._refusals
            )
        return logs

    def p_alive(self) -> Floats:
        """The probability of a cell that counts, at each question's time."""
        if self._cells is None:
            return self._sum(lambda part: self._counts(Count.ALIVE, part, self._tolerance))
        return 0.0 - np.expm1(self._sum(self._log_none_alive))

    def _log_none_alive(self, part: Part) -> Floats:
        logs = np.empty(self._size)
        for some, goal in subjects.by_goal(part, self._tolerance):
            means, asked = self._counts(Count.ALIVE, some, goal), self._timed[0][some.rows]
            logs[some.rows] = subjects.log_none_of(some.cells, means, asked, self._refusals)
        return logs[part.rows]

    def mean_cells(self) -> Floats:
        """The mean number of cells that count, at each question's time."""
        goal = subjects.goal_for_a_mean(self._tolerance.relative, self._cells is not None)
        return self._moment(lambda part: self._counts(Count.MEAN, part, goal), "mean")

    def variance_cells(self) -> Floats:
        """The variance of that number. For a population it is `cells` times one drawn cell's."""
        return self._moment(self._variances, "variance")

    def _variances(self, part: Part) -> Floats:
        """The variance for one of a part's cells."""
        variances, rows, tol = np.empty(self._size), part.rows, self._tolerance.relative
        moment_tol = tol
        while len(rows):
            moment_tol = max(_MOMENT_SHARE * moment_tol, _FINEST_MOMENT)
            goal = subjects.goal_for_a_mean(moment_tol, self._cells is not None)
            means = self._counts(Count.MEAN, part._replace(rows=rows), goal)
            variances[rows], is_known = means, np.isfinite(means)  # a failure stays as it is
            rows, means = rows[is_known], means[is_known]
            squares = self._counts(Count.MEAN_SQUARE, part._replace(rows=rows), goal)
            with np.errstate(over="ignore"):
                gaps = squares - means**2
                variances[rows] = np.where(gaps <= _NOISE * squares, 0.0, gaps)
                errors = moment_tol * (squares + 2 * means**2)
            rows = rows[(errors > tol * variances[rows]) & (moment_tol > _FINEST_MOMENT)]
        return variances[part.rows]

    def _counted(self, names: str | Iterable[str] | None) -> Counting:
        return subjects.counted(self._treatment, self._solver.process, names)

    @cached_property
    def _timed(self) -> tuple[Records, list[Counting]]:
        """The QUESTION records of a count, and the countings that they refer to."""
        start = ("type", "age") if self._cells is None else ()
        questions = self._questions(*start, "phase", "wait")
        if "counting" not in self._columns:
            return questions, [self._counted(self._counting)]
        named = [x and tuple(x) for x in self._columns["counting"].tolist()]
        numbers = {names: number for number, names in enumerate(dict.fromkeys(named))}
        questions["counting"] = [numbers[names] for names in named]
        return questions, [self._counted(names) for names in numbers]

    def _counts(self, count: Count, part: Part, goal: Tolerance) -> Floats:
        """The count for one cell of each of a part's questions, or its mean over the population."""
        if not len(part.rows):
            return np.zeros(0)
        questions, countings = self._timed[0][part.rows], self._timed[1]
        if part.process:
            questions, countings = part.process.asked(questions, countings, count is Count.ALIVE)
        survival = self._solver.for_part(part)
        solver = CountSolver(survival, count, countings, part.population, goal, self._refusals)
        return solver.values(questions)

    def _sum(self, value: Callable[[Part], Floats]) -> Floats:
        """For each question, the sum of a value over the independent parts of its cells."""
        everyone = np.arange(self._size)
        if self._cells is None:
            return value(Part(None, everyone, np.ones(self._size)))
        totals, phases = np.full(self._size, math.nan), self._timed[0]["phase"]
        for population, rows in self._populations(everyone):
            totals[rows] = 0.0
            for part in parts_of(population, rows, self._cells[rows], phases[rows]):
                values = value(part)
                with np.errstate(over="ignore"):
                    totals[part.rows] += values
        return totals

    def _moment(self, of_one: Callable[[Part], Floats], name: str) -> Floats:
        """A moment for all of each question's cells, from that for one cell of each part."""

        def of_all(part: Part) -> Floats:
            values = of_one(part)
            with np.errstate(over="ignore"):
                return values * part.cells

        totals = self._sum(of_all)
        for row in np.flatnonzero(totals > LARGEST).tolist():
            totals[row] = math.nan
            with self._refusals.of(row):
                raise ConvergenceError(
                    f"The {name} is beyond 1e300, then or earlier. Give fewer cells or less time."
                )
        return totals
