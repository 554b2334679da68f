"""A batch of questions about one treatment. Python calls, commands and sweeps all ask it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survres.model.errors import ConvergenceError
from survres.model.laws import Floats
from survres.model.models import Model, counted_types, type_number
from survres.model.ranges import LARGEST
from survres.model.schedules import Treatment
from survres.solver import driver, subjects
from survres.solver.counts import Count, Counting, CountSolver
from survres.solver.growth.rate import FAILED, Rate
from survres.solver.kernels.base.records import Indices, Records, Tolerance
from survres.solver.population import Population
from survres.solver.questions import Refusals, groups, questions_of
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
            return self._counts(Count.ALIVE, np.arange(self._size), self._tolerance)
        means = np.empty(self._size)
        for (tier,), rows in groups(subjects.tiers_of(self._cells)):
            means[rows] = self._counts(Count.ALIVE, rows, subjects.goal_for(tier, self._tolerance))
        logs = subjects.log_none_of(self._cells, means, self._timed[0], self._refusals)
        return 0.0 - np.expm1(logs)

    def mean_cells(self) -> Floats:
        """The mean number of cells that count, at each question's time."""
        goal = subjects.goal_for_a_mean(self._tolerance.relative, self._cells is not None)
        return self._times_cells(self._counts(Count.MEAN, np.arange(self._size), goal), "mean")

    def variance_cells(self) -> Floats:
        """The variance of that number. For a population it is `cells` times one drawn cell's."""
        variances, rows, tol = np.empty(self._size), np.arange(self._size), self._tolerance.relative
        moment_tol = tol
        while len(rows):
            moment_tol = max(_MOMENT_SHARE * moment_tol, _FINEST_MOMENT)
            goal = subjects.goal_for_a_mean(moment_tol, self._cells is not None)
            means = self._counts(Count.MEAN, rows, goal)
            variances[rows], is_known = means, np.isfinite(means)  # a failure stays as it is
            rows, means = rows[is_known], means[is_known]
            squares = self._counts(Count.MEAN_SQUARE, rows, goal)
            with np.errstate(over="ignore"):
                gaps = squares - means**2
                variances[rows] = np.where(gaps <= _NOISE * squares, 0.0, gaps)
                errors = moment_tol * (squares + 2 * means**2)
            rows = rows[(errors > tol * variances[rows]) & (moment_tol > _FINEST_MOMENT)]
        return self._times_cells(variances, "variance")

    def _counted(self, names: str | Iterable[str] | None) -> Counting:
        counted = counted_types(self._treatment, names)
        return counted if counted and len(counted) < self._solver.process.size else None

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

    def _counts(self, count: Count, rows: Indices, goal: Tolerance) -> Floats:
        """The count for some questions' one cell, or its mean over their population."""
        (questions, countings), values = self._timed, np.full(self._size, math.nan)
        alone: list[tuple[Population | None, Indices]] = [(None, rows)] * bool(len(rows))
        for population, own in alone if self._cells is None else self._populations(rows):
            solver = CountSolver(self._solver, count, countings, population, goal, self._refusals)
            values[own] = solver.values(questions[own])
        return values[rows]

    def _times_cells(self, values: Floats, name: str) -> Floats:
        """A moment for all of each question's cells, from that for one."""
        with np.errstate(over="ignore"):
            totals = values * (1.0 if self._cells is None else self._cells)
        for row in np.flatnonzero(totals > LARGEST).tolist():
            totals[row] = math.nan
            with self._refusals.of(row):
                raise ConvergenceError(
                    f"The {name} is beyond 1e300, then or earlier. Give fewer cells or less time."
                )
        return totals
