"""Survival up to a horizon: a time, or a number of generations."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survres.model.errors import ConvergenceError, InputError
from survres.model.ranges import COUNT_OR_ZERO, NON_NEGATIVE, TOLERANCE
from survres.model.schedules import Course, Environment, Schedule, Treatment, check_treatment
from survres.solver import ancestors, chains, timeline
from survres.solver.constant import ConstantSolution
from survres.solver.linear import iterate
from survres.solver.solutions import prepare

_MOST_GENERATIONS = 100_000


def _as_schedule(treatment: Environment | Schedule) -> Schedule:
    return Schedule([(1.0, treatment)]) if isinstance(treatment, Environment) else treatment


def _alive_at(treatment: Treatment, time: float, tol: float, age: float, phase: float) -> float:
    closing: dict[str, Any] = {}
    if isinstance(treatment, Course) and phase >= treatment.duration:
        treatment = treatment.after
    if isinstance(treatment, Course):
        schedule, left = treatment.schedule, treatment.duration - phase
        if time > left:
            closing, time = {"after": treatment.after, "lasts": time - left}, left
    else:
        schedule = _as_schedule(treatment)
    start = (
        0.0 if isinstance(treatment, Environment) else float(timeline.fold(phase, schedule.period))
    )
    if start + time == start:
        return 1.0
    build = partial(timeline.finite, schedule, start, start + time, **closing)
    return float(ancestors.survival(build, np.array([start]), np.array([age]), tol)[0][0])


def p_alive(
    treatment: Treatment, times: ArrayLike, tol: float = 1e-6, age: float = 0.0, phase: float = 0.0
) -> Any:
    r"""The probability that a lineage still has a living cell after some time.

    It falls towards the survival probability as time goes on. For each time t it solves this
    equation, in which H is the hazard of either event summed over a cell's life so far:

    $$q(s) = e^{-H(t - s; s)} + \int_0^{t - s} k(x; s)\,[2q(s + x) - q(s + x)^2]\,dx$$

    Args:
        treatment: An `Environment`, a `Schedule` or a `Course`.
        times: One time or an array of them, counted from the lineage's start, in your unit of
            time. A death at exactly such a time has not yet happened.
        tol: The largest absolute error allowed in a probability.
        age: The first cell's age, in your unit of time.
        phase: The time from the treatment's start to the lineage's, in your unit of time.

    Returns:
        A probability for each of `times`.

    Examples:
        >>> import survres as sr
        >>> drug = sr.Environment(sr.Gamma(30, 0.1), sr.Gamma(22, 0.03))
        >>> sr.p_alive(drug, times=[0, 24, 48, 72]).round(3)
        array([1.   , 0.394, 0.109, 0.04 ])
    """
    limit = prepare(treatment, tol)
    horizons = NON_NEGATIVE.check_array("times", times)
    age, phase = NON_NEGATIVE.check("age", age), NON_NEGATIVE.check("phase", phase)
    cycle = treatment.schedule if isinstance(treatment, Course) else _as_schedule(treatment)
    probe = 64 * max(segment.environment.division.mean for segment in cycle.segments)
    distinct, places = np.unique(horizons, return_inverse=True)
    values, settled = np.empty(len(distinct)), False
    for index, time in enumerate(distinct):
        # The curve falls to its limit: once there, later horizons need no solve.
        while not settled and 2 * probe < time:
            limit.tol = max(tol / 4, 1e-11)
            final = limit.survival(age, phase)
            settled = _alive_at(treatment, probe, limit.tol, age, phase) - final < tol / 2
            probe *= 2
        values[index] = final if settled else _alive_at(treatment, time, tol, age, phase)
    return np.minimum.accumulate(values)[places].reshape(horizons.shape)[()]


def p_generations(
    treatment: Treatment, n: int, tol: float = 1e-6, age: float = 0.0, phase: float = 0.0
) -> float:
    """The exact probability that a lineage lasts for some generations.

    A lineage counts if one of its cells persists, or if it has a chain of n divisions. That is
    n plain iterations, from p = 1, of the equation that `solve` solves.

    Args:
        treatment: An `Environment` or a `Schedule`.
        n: The number of generations, up to 100,000.
        tol: The largest absolute error allowed in a probability.
        age: The first cell's age, in your unit of time.
        phase: The time from the treatment's start to the lineage's, in your unit of time.

    Examples:
        Three cells in four divide here, so that many lineages last one generation:

        >>> import survres as sr
        >>> drug = sr.Environment(sr.Gamma(1, 1), sr.Gamma(3, 1))
        >>> [round(sr.p_generations(drug, n), 4) for n in (1, 2, 100)]
        [0.75, 0.7031, 0.6667]
    """
    check_treatment(treatment)
    n, tol = int(COUNT_OR_ZERO.check("n", n)), TOLERANCE.check("tol", tol)
    age, phase = NON_NEGATIVE.check("age", age), NON_NEGATIVE.check("phase", phase)
    if isinstance(treatment, Course) or n > _MOST_GENERATIONS:
        raise InputError(
            f"p_generations takes an Environment or a Schedule, and n up to {_MOST_GENERATIONS:,}."
        )
    if n == 0:
        return 1.0
    schedule = _as_schedule(treatment)
    segments = timeline.merged(schedule.segments)
    if len(segments) == 1:
        return ConstantSolution(segments[0].environment, tol).after_generations(n, age)
    line = timeline.periodic(schedule, ancestors.first_accuracy(tol))
    time = float(timeline.fold(phase, line.period))
    if chains.is_chain(line):
        return chains.after_generations(line, time, age, n)
    value = iterate(line, time, age, n, tol)
    if math.isnan(value):
        raise ConvergenceError(f"The iteration could not reach tol = {tol:g}. Try a larger tol.")
    return value
