"""All that a block of a sweep asks of one model, with the work shared among its questions."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survres.model.laws import Floats
from survres.model.models import Model, type_number
from survres.model.schedules import Treatment
from survres.solver import driver, subjects
from survres.solver.batch import pools
from survres.solver.counts import Census
from survres.solver.growth.rate import FAILED, Rate
from survres.solver.hierarchy import founders_of
from survres.solver.kernels.base.records import Indices, Records, Tolerance
from survres.solver.population import Asking, Population, Sample
from survres.solver.solution import prepare

_TIER = 1e3  # numbers of cells up to the same power of this share one cell's mean probability
_MOST_AT_ONCE = 256  # populations, each of which may be thousands of cells

#: For each of age, phase, type, time and cells that is given, its value in each question.
Questions = Mapping[str, NDArray[Any]]


def groups(*columns: NDArray[Any]) -> Iterator[tuple[tuple[Any, ...], Indices]]:
    """Each distinct combination of the columns' values, with the rows that have it."""
    found: dict[tuple[Any, ...], list[int]] = {}
    for row, key in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
        found.setdefault(key, []).append(row)
    return ((key, np.array(rows)) for key, rows in found.items())


class QueryBatch:
    """The answers to `size` questions. Each is a column, in which NaN marks a failure.

    Attributes:
        reason: The first error that was met, if any.
    """

    def __init__(
        self,
        treatment: Treatment | Model,
        questions: Questions,
        size: int,
        tol: float,
        rtol: float | None = None,
        counting: Collection[str] | None = None,
    ) -> None:
        self._treatment, self._size = treatment, size
        self._counting = questions.get("counting", np.fromiter([counting] * size, object, size))
        self.solution = prepare(treatment, tol, rtol)
        self._tolerance = driver.tolerance_of(tol, rtol)
        self._age, self._phase, self._time = (
            questions.get(name, np.zeros(size)) for name in ("age", "phase", "time")
        )
        self._type, self._cells = questions.get("type", np.full(size, None)), questions.get("cells")
        self._populations: dict[str | None, Population] = {}
        self._failures = pools.Failures()

    @property
    def reason(self) -> Exception | None:
        return self._failures.first

    @property
    def reasons(self) -> NDArray[Any]:
        """For each question that has failed, the first exception that it met."""
        return np.full(self._size, self._failures.first, object)

    def _ancestors(self, rows: Indices, ends: Any = 0.0) -> tuple[Records, Indices]:
        """The distinct ancestors of some questions, and which of them each question has."""
        types = np.array([type_number(self._treatment, name) for name in self._type[rows].tolist()])
        columns = np.broadcast_arrays(types, self._phase[rows], self._age[rows], ends)
        distinct, places = np.unique(columns, axis=1, return_inverse=True)
        return founders_of(*distinct), places

    def survival(self) -> tuple[Floats, Floats]:
        """p_surv and its error. The default ancestor has a mesh of its own, as in `solve`."""
        values, errors = np.full(self._size, math.nan), np.full(self._size, math.nan)
        first = np.array([type_number(self._treatment, x) == 0 for x in self._type.tolist()])
        default = first & (self._age == 0) & (self._phase == 0)
        if default.any():
            with self._failures:
                values[default], errors[default] = self.solution.p_surv, self.solution.error
        if len(rows := np.flatnonzero(~default)):
            founders, places = self._ancestors(rows)
            found = pools.survival(self.solution, self._tolerance, self._failures, founders)
            values[rows], errors[rows] = found[0][places], found[1][places]
        return values, errors

    def growth_rate(self) -> Rate:
        """It is FAILED after a failure, and NO_RATE for a population that has no such rate."""
        with self._failures:
            return Rate(self.solution.growth_rate, self.solution.growth_rate_error)
        return FAILED

    def log_eradication(self) -> Floats:
        """The logarithm of the probability that the lineages of all the cells die out."""
        cells = np.ones(self._size) if self._cells is None else self._cells
        means = np.full(self._size, math.nan)
        for (type, tier), rows in groups(self._type, _tiers(cells)):
            goal = subjects.goal_for(tier, self._tolerance)

            def value(founders: Records, goal: Tolerance = goal) -> Floats:
                return pools.survival(self.solution, goal, self._failures, founders)[0]

            moments = self._phase[rows], np.zeros(len(rows))
            means[rows] = self._means(type, *moments, goal, value, lambda _: 1.0)
        return self._each(subjects.log_none_of, cells, means)

    def p_alive(self) -> Floats:
        """The probability of a cell that counts, at each question's time."""
        if self._cells is None:
            return self._counts(False, np.ones(self._size), lambda _: self._tolerance)
        goal = partial(subjects.goal_for, tolerance=self._tolerance)
        means = self._counts(False, _tiers(self._cells), goal)
        return 0.0 - np.expm1(self._each(subjects.log_none_of, self._cells, means))

    def mean_cells(self) -> Floats:
        """The mean number of cells that count, at each question's time."""
        goal = subjects.goal_for_a_mean(self._tolerance, self._cells is not None)
        means = self._counts(True, np.ones(self._size), lambda _: goal)
        return means if self._cells is None else self._each(subjects.total_of, self._cells, means)

    def _counts(
        self, counts_cells: bool, tiers: Floats, goal_for: Callable[[float], Tolerance]
    ) -> Floats:
        """The count for one ancestor, or its mean over a population."""
        values = np.full(self._size, math.nan)
        types = np.full(self._size, None) if self._cells is None else self._type
        countings = np.fromiter((x and tuple(x) for x in self._counting), object, self._size)
        for (type, tier, counting), rows in groups(types, tiers, countings):
            census = Census(self._treatment, counting, counts_cells)
            value = partial(pools.counts, census, goal := goal_for(tier), self._failures)
            if self._cells is None:
                founders, places = self._ancestors(rows, self._time[rows])
                values[rows] = value(founders)[places]
            else:
                moments = self._phase[rows], self._time[rows]
                values[rows] = self._means(type, *moments, goal, value, census.ceiling)
        return values

    def _means(
        self,
        type: str | None,
        phases: Floats,
        waits: Floats,
        goal: Tolerance,
        value: Callable[[Records], Floats],
        ceiling: Callable[[float], float],
    ) -> Floats:
        """A value's mean over a population, for each pair of a phase and a wait.

        `ceiling` bounds any one cell's value after a wait.
        """
        moments, places = np.unique(np.column_stack([phases, waits]), axis=0, return_inverse=True)
        means = np.full(len(moments), math.nan)
        with self._failures:
            if type not in self._populations:
                process = self.solution._process
                self._populations[type] = subjects.population_of(self._treatment, process, type)
            for first in range(0, len(moments), _MOST_AT_ONCE):
                some = moments[first : first + _MOST_AT_ONCE].tolist()
                askings = [
                    self._populations[type].pooled_mean(phase, [wait], goal, ceiling(wait))
                    for phase, wait in some
                ]
                means[first : first + len(some)] = self._in_step(askings, some, value)
        return means[places]

    def _in_step(
        self,
        askings: Sequence[Asking[float]],
        moments: Sequence[tuple[float, float]],
        value: Callable[[Records], Floats],
    ) -> Floats:
        """Run the computations side by side, and value the samples of each round together."""
        results = np.full(len(askings), math.nan)
        replies: dict[int, Any] = dict.fromkeys(range(len(askings)))
        while True:
            samples: dict[int, Sample] = {}
            for number, reply in replies.items():
                try:
                    with self._failures:
                        samples[number] = askings[number].send(reply)
                except StopIteration as end:
                    results[number] = end.value
            if not samples:
                return results
            parts = [_pool(number, x, *moments[number]) for number, x in samples.items()]
            ends = np.cumsum([len(part) for part in parts])
            found = zip(samples, np.split(value(np.concatenate(parts)), ends[:-1]), strict=True)
            replies = {number: x.copy() for number, x in found if not np.isnan(x).any()}

    def _each(self, of: Callable[[float, float], float], cells: Floats, means: Floats) -> Floats:
        """Each question's result for its number of cells, from the mean for one cell."""
        results = np.full(self._size, math.nan)
        for row, (count, mean) in enumerate(zip(cells.tolist(), means.tolist(), strict=True)):
            with self._failures:
                results[row] = of(count, mean)
        return results


def _tiers(cells: Floats) -> Floats:
    """Each number, rounded up to a power of `_TIER`."""
    powers = _TIER ** np.arange(0, 300 / math.log10(_TIER) + 1)
    return powers[np.searchsorted(powers, cells).clip(max=len(powers) - 1)]


def _pool(number: int, sample: Sample, phase: float, wait: float) -> Records:
    founders = founders_of(sample.types, phase, sample.ages, wait, sample.shares)
    founders["pool"] = number
    return founders
