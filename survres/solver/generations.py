"""Survival for a number of generations, by fixed-point iteration of the equation."""

import math

import numpy as np

from survres.model.errors import ConvergenceError, InputError
from survres.model.models import Model
from survres.model.ranges import COUNT_OR_ZERO, NON_NEGATIVE, TOLERANCE
from survres.model.refusals import Question, check_question
from survres.model.schedules import Course, Environment, Schedule, Treatment
from survres.solver import driver, fixed_age
from survres.solver.kernels.assembly.rows import Cell
from survres.solver.kernels.generations import iterate
from survres.solver.problem import timeline
from survres.solver.problem.process import Process
from survres.solver.solution import ConstantSolution
from survres.solver.subjects import process_of
from survres.solver.threads import solving

_MOST_GENERATIONS = 100_000


def p_generations(
    treatment: Treatment,
    n: int,
    tol: float = 1e-6,
    age: float = 0.0,
    phase: float = 0.0,
    *,
    extrapolate: bool = False,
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
        extrapolate: Accept a question that goes beyond the data of a fitted model.

    Examples:
        Three cells in four divide here, so that many lineages last one generation:

        >>> import survres as sr
        >>> drug = sr.Environment(sr.Gamma(1, 1), sr.Gamma(3, 1))
        >>> [round(sr.p_generations(drug, n), 4) for n in (1, 2, 100)]
        [0.75, 0.7031, 0.6667]
    """
    process = process_of(treatment)
    n, tol = int(COUNT_OR_ZERO.check("n", n)), TOLERANCE.check("tol", tol)
    age, phase = NON_NEGATIVE.check("age", age), NON_NEGATIVE.check("phase", phase)
    if isinstance(treatment, Course | Model) or n > _MOST_GENERATIONS:
        raise InputError(
            f"p_generations takes an Environment or a Schedule, and n up to {_MOST_GENERATIONS:,}."
        )
    check_question(treatment, Question(age=age), extrapolate)
    if n == 0:
        return 1.0
    with solving():
        return _after_generations(treatment, process, n, tol, age, phase)


def _after_generations(
    treatment: Environment | Schedule,
    process: Process,
    n: int,
    tol: float,
    age: float,
    phase: float,
) -> float:
    if not process.period:
        held = (
            treatment
            if isinstance(treatment, Environment)
            else max(treatment.segments, key=lambda x: x.duration).environment
        )
        return ConstantSolution(held, tol).after_generations(n, age)
    accuracy = driver.first_accuracy(tol)
    # The restart of a memoryless cell would count as a generation.
    problem = timeline.in_the_end(
        process, timeline.Scope(restarts=False), process.ending(accuracy), accuracy
    )
    time = float(process.wrap_phase(np.array(phase), accuracy))
    if fixed_age.is_recursion(problem):
        return fixed_age.after_generations(problem.line, time, age, n)
    value = iterate(problem.line, problem.network, Cell(0, time, age), n, tol)
    if math.isnan(value):
        raise ConvergenceError(f"The iteration could not reach tol = {tol:g}. Try a larger tol.")
    return value
