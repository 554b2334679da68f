"""A lineage at a later time: whether it has a living cell, and how many it has on average."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.models import Model, type_number
from survres.model.ranges import COUNT, NON_NEGATIVE
from survres.model.refusals import Question, check_question
from survres.model.schedules import Treatment
from survres.solver import driver, subjects
from survres.solver.counts import Census
from survres.solver.kernels.base.records import Tolerance
from survres.solver.population import Population


@dataclass(frozen=True)
class _Start:
    """Who is there at first: one cell, or so many `cells` of a `population`."""

    type: int
    age: float
    phase: float
    cells: float
    population: Population | None

    def mean(self, census: Census, time: float, goal: Tolerance) -> float:
        """The mean over the population of one cell's count after `time`."""
        assert self.population is not None

        def count(types: Any, ages: Floats) -> Floats:
            return census.after(types, ages, self.phase, np.array(time), goal)

        return self.population.mean(count, self.phase, [time], goal, census.ceiling(time))


def _start(
    treatment: Treatment | Model,
    census: Census,
    horizons: Floats,
    age: float,
    phase: float,
    type: str | None,
    cells: float | None,
    extrapolate: bool,
) -> _Start:
    """Check the question, and say who starts."""
    number, age = type_number(treatment, type), NON_NEGATIVE.check("age", age)
    phase = NON_NEGATIVE.check("phase", phase)
    if cells is not None and age:
        raise InputError("With cells, the ages are those of a population. Leave out age or cells.")
    count = 1.0 if cells is None else COUNT.check("cells", cells)
    question = Question(phase + horizons.max(initial=0.0), count if type is None else 1.0, age)
    check_question(treatment, question, extrapolate)
    if cells is None:
        return _Start(number, age, phase, 1.0, None)
    population = subjects.population_of(treatment, census.process, type)
    return _Start(number, age, phase, count, population)


def p_alive(
    treatment: Treatment | Model,
    times: ArrayLike,
    tol: float = 1e-6,
    age: float = 0.0,
    phase: float = 0.0,
    type: str | None = None,
    counting: str | Iterable[str] | None = None,
    cells: float | None = None,
    rtol: float | None = None,
    *,
    extrapolate: bool = False,
) -> Any:
    r"""The probability that a lineage has a living cell after some time.

    If all types count, it falls towards the survival probability as time goes on. For each time t
    it solves this equation, in which H is the hazard of all events summed over a cell's life:

    $$q(s) = e^{-H(t - s; s)} + \int_0^{t - s} k(x; s)\,[2q(s + x) - q(s + x)^2]\,dx$$

    Args:
        treatment: A `Model`, an `Environment`, a `Schedule` or a `Course`.
        times: One time or an array of them, counted from the lineage's start, in your unit of
            time. An event at exactly such a time has not yet happened.
        tol: The largest absolute error allowed in a probability.
        age: The first cell's age, in your unit of time.
        phase: The time from the treatment's start to the lineage's, in your unit of time.
        type: The name of the first cell's type. By default it is the model's first.
        counting: The names of the types that count. By default all do.
        cells: If given, so many independent cells start in place of one. They have the types and
            ages of an untreated population, or the model's `mix`, or are all of `type`.
        rtol: If given, also the largest error relative to the probability itself. It holds for
            probabilities down to 1e-30.
        extrapolate: Accept a question that goes beyond the data of a fitted model.

    Returns:
        A probability for each of `times`.

    Examples:
        >>> import survres as sr
        >>> drug = sr.Environment(sr.Gamma(30, 0.1), sr.Gamma(22, 0.03))
        >>> sr.p_alive(drug, times=[0, 24, 48, 72]).round(3)
        array([1.   , 0.394, 0.109, 0.04 ])
    """
    census = Census(treatment, counting, counts_cells=False)
    tolerance = driver.tolerance_of(tol, rtol)
    horizons = NON_NEGATIVE.check_array("times", times)
    start = _start(treatment, census, horizons, age, phase, type, cells, extrapolate)
    distinct, places = np.unique(horizons, return_inverse=True)
    if start.population is None:
        values = census.after(start.type, start.age, start.phase, distinct, tolerance)
    else:
        means = (start.mean(census, x, subjects.goal_for(start.cells, tolerance)) for x in distinct)
        values = 0.0 - np.expm1([subjects.log_none_of(start.cells, mean) for mean in means])
    if census.counted is None:
        values = np.minimum.accumulate(values)
    return values[places].reshape(horizons.shape)[()]


def mean_cells(
    treatment: Treatment | Model,
    times: ArrayLike,
    tol: float = 1e-6,
    age: float = 0.0,
    phase: float = 0.0,
    type: str | None = None,
    counting: str | Iterable[str] | None = None,
    cells: float | None = None,
    rtol: float | None = None,
    *,
    extrapolate: bool = False,
) -> Any:
    r"""The mean number of living cells in a lineage after some time.

    Lineages that have died out count as 0. For each time t it solves the equation of `p_alive`,
    with the two daughters' cells added up:

    $$m(s) = e^{-H(t - s; s)} + \int_0^{t - s} k(x; s)\,2m(s + x)\,dx$$

    Args:
        treatment: A `Model`, an `Environment`, a `Schedule` or a `Course`.
        times: One time or an array of them, counted from the lineage's start, in your unit of
            time. An event at exactly such a time has not yet happened.
        tol: The largest error allowed, which here is relative to the mean.
        age: The first cell's age, in your unit of time.
        phase: The time from the treatment's start to the lineage's, in your unit of time.
        type: The name of the first cell's type. By default it is the model's first.
        counting: The names of the types that count. By default all do.
        cells: If given, so many independent cells start in place of one. They have the types and
            ages of an untreated population, or the model's `mix`, or are all of `type`.
        rtol: If given, it takes the place of `tol`.
        extrapolate: Accept a question that goes beyond the data of a fitted model.

    Returns:
        A number of cells for each of `times`.

    Raises:
        ConvergenceError: The error cannot be brought that low, or the mean is beyond 1e300.

    Examples:
        A lineage's first divisions come in step, while a population grows evenly:

        >>> import survres as sr
        >>> medium = sr.Environment(sr.Gamma(24, 0.01))
        >>> sr.mean_cells(medium, times=[0, 12, 36]).round(2)
        array([1., 1., 2.])
        >>> sr.mean_cells(medium, times=[0, 12, 36], cells=100).round()
        array([100., 142., 284.])
    """
    census = Census(treatment, counting, counts_cells=True)
    goal = subjects.goal_for_a_mean(driver.tolerance_of(tol, rtol), cells is not None)
    horizons = NON_NEGATIVE.check_array("times", times)
    start = _start(treatment, census, horizons, age, phase, type, cells, extrapolate)
    distinct, places = np.unique(horizons, return_inverse=True)
    if start.population is None:
        values = census.after(start.type, start.age, start.phase, distinct, goal)
    else:
        means = (start.mean(census, time, goal) for time in distinct)
        values = np.array([subjects.total_of(start.cells, mean) for mean in means])
    return values[places].reshape(horizons.shape)[()]
