"""A lineage at a later time: whether it has a living cell, and how many it has."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.models import Model, check_subject, counted_types, type_number
from survres.model.ranges import COUNT, NON_NEGATIVE
from survres.model.refusals import Question, check_question
from survres.model.schedules import Treatment
from survres.solver import driver
from survres.solver.batch.queries import QueryBatch
from survres.solver.threads import solving


def _at_times(
    answer: Callable[[QueryBatch], Floats],
    treatment: Treatment | Model,
    times: ArrayLike,
    tol: float,
    age: float,
    phase: float,
    type: str | None,
    counting: str | Iterable[str] | None,
    cells: float | None,
    rtol: float | None,
    extrapolate: bool,
) -> Any:
    """Check a question, and answer it at each of the times."""
    check_subject(treatment)
    if isinstance(counting, Iterable) and not isinstance(counting, str):
        counting = list(counting)
    counted_types(treatment, counting)
    driver.tolerance_of(tol, rtol)
    type_number(treatment, type)
    waits = NON_NEGATIVE.check_array("times", times)
    age, phase = NON_NEGATIVE.check("age", age), NON_NEGATIVE.check("phase", phase)
    if cells is not None and age:
        raise InputError("With cells, the ages are those of a population. Leave out age or cells.")
    count = 1.0 if cells is None else COUNT.check("cells", cells)
    question = Question(phase + waits.max(initial=0.0), count if type is None else 1.0, age)
    check_question(treatment, question, extrapolate)
    given = {"age": age, "phase": phase, "type": type} | ({} if cells is None else {"cells": count})
    columns = {name: np.full(waits.size, value) for name, value in given.items()}
    with solving():
        columns["time"] = waits.ravel()
        batch = QueryBatch(treatment, columns, waits.size, tol, rtol, counting, strict=True)
        return answer(batch).reshape(waits.shape)[()]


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
    question = age, phase, type, counting, cells
    return _at_times(QueryBatch.p_alive, treatment, times, tol, *question, rtol, extrapolate)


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

    Lineages that have died out count as 0. It solves the equation of `p_alive` with the two
    daughters' cells added up. That is linear, so one pass gives all the times t:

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
    question = age, phase, type, counting, cells
    return _at_times(QueryBatch.mean_cells, treatment, times, tol, *question, rtol, extrapolate)


def variance_cells(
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
    r"""The variance of the number of living cells in a lineage after some time.

    Lineages that have died out count as 0. With `cells`, it is the variance of the total that so
    many independent cells leave, each of which is drawn from the population at random.

    It is $v - m^2$, where m is `mean_cells` and the mean square v solves

    $$v(s) = e^{-H(t - s; s)} + \int_0^{t - s} k(x; s)\,[2v(s + x) + 2m(s + x)^2]\,dx$$

    Where the number is almost certain, that difference cancels. So the error may always be as much
    as 3e-10 of one cell's mean square, times `cells`.

    Args:
        treatment: A `Model`, an `Environment`, a `Schedule` or a `Course`.
        times: One time or an array of them, counted from the lineage's start, in your unit of
            time. An event at exactly such a time has not yet happened.
        tol: The largest error allowed, which here is relative to the variance.
        age: The first cell's age, in your unit of time.
        phase: The time from the treatment's start to the lineage's, in your unit of time.
        type: The name of the first cell's type. By default it is the model's first.
        counting: The names of the types that count. By default all do.
        cells: If given, so many independent cells start in place of one. They have the types and
            ages of an untreated population, or the model's `mix`, or are all of `type`.
        rtol: If given, it takes the place of `tol`.
        extrapolate: Accept a question that goes beyond the data of a fitted model.

    Returns:
        A variance for each of `times`. Its square root is the standard deviation, in cells.

    Raises:
        ConvergenceError: The error cannot be brought that low, or the variance is beyond 1e300.

    Examples:
        Cells that divide at random times spread far more than those with a regular cycle:

        >>> import survres as sr
        >>> for cv2 in (1, 0.05):
        ...     medium = sr.Environment(sr.Gamma(24, cv2))
        ...     print(round(sr.variance_cells(medium, 48, cells=100) ** 0.5, 1))
        68.7
        11.4
    """
    question = age, phase, type, counting, cells
    return _at_times(QueryBatch.variance_cells, treatment, times, tol, *question, rtol, extrapolate)
