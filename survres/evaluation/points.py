"""`evaluate`: a problem's outputs at many points. A point's values depend on that point alone."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from survres.datasets.variables import Status, Work, outputs_needing, stored_variables
from survres.evaluation.isolation import REASON, Failures
from survres.evaluation.measures import error_key, stretches_key
from survres.evaluation.problem import Problem
from survres.evaluation.templates import Point, Points

#: An array for each variable, and for `REASON`.
Values = dict[str, np.ndarray]


def evaluate(
    problem: Problem,
    points: Points,
    *,
    only_asked: bool = False,
    strict: bool = False,
    with_errors: bool = False,
) -> Values:
    """Each of `problem.variables`, one value a point, and their `REASON`.

    A point that fails, with whatever exception, is marked in `status`. An approximation is NaN
    where it does not apply, which is no failure.

    Args:
        problem: The model, the outputs and the tolerances.
        points: Valid parameters.
        only_asked: Leave p_surv NaN unless it is among the outputs. Otherwise it is given wherever
            it can be had, as every dataset holds it, unless only measures are asked for.
        strict: Raise the exception of the first failure.
        with_errors: Also give the error of each measure, under its `error_key`.
    """
    from survres.evaluation import exact

    size = max((len(column) for column in points.values() if np.ndim(column)), default=1)
    solved = replace(
        problem, outputs=tuple(dict.fromkeys(problem.outputs + problem.measures.outputs))
    )
    values = {name: np.full(size, math.nan) for name in stored_variables(solved.outputs)}
    failures, own = Failures(size, strict), problem.of_the_model(points)
    exact.fill(solved, own, values, failures, only_asked or not problem.outputs)
    if names := outputs_needing(Work.APPROXIMATION, solved.outputs):
        _fill_approximations(names, own, values, failures)
    if outputs_needing(Work.SIMULATION, solved.outputs):
        _fill_simulated(solved, own, values, failures)
    if problem.measures:
        from survres.evaluation.measuring import measure

        values |= measure(problem, points, values, failures)
    values["status"] = np.where(failures.reasons == "", Status.SOLVED, Status.NOT_CONVERGED)
    stored = {name: values[name].astype(x.dtype) for name, x in problem.variables.items()}
    further = [*map(error_key, problem.measures.texts if with_errors else ())]
    further += map(stretches_key, problem.measures.texts if problem.cuts else ())
    return stored | {key: values[key] for key in further} | {REASON: failures.reasons}


def simulate_point(problem: Problem, point: Point) -> Any:
    """The `Simulation` of a point's ancestor."""
    from survres.simulator.survival import simulate_unchecked

    treatment, seed = problem.template.build(problem.of_the_model(point)), problem.seed_at(point)
    age, phase, type = point.get("age", 0.0), point.get("phase", 0.0), point.get("type")
    return simulate_unchecked(treatment, problem.lineages, seed, age, phase, type=type)


def _fill_approximations(
    names: tuple[str, ...], points: Points, values: Values, failures: Failures
) -> None:
    from survres.evaluation.exact import at_rows
    from survres.theory.points import approximate

    def fill(rows: np.ndarray) -> None:
        found, errors = approximate(at_rows(points, rows), len(rows), names)
        for name, column in found.items():
            values[name][rows] = column
        for place, error in errors.items():
            failures.mark(rows[[place]], error)

    failures.isolate(fill, np.arange(failures.size)[:, None])


def _fill_simulated(problem: Problem, points: Points, values: Values, failures: Failures) -> None:
    """Points that have one seed have one ancestor, which is simulated once."""
    from survres.solver.questions import groups

    lists = {name: np.broadcast_to(x, failures.size).tolist() for name, x in points.items()}
    each = [{name: x[row] for name, x in lists.items()} for row in range(failures.size)]

    def simulate(point: Point, rows: np.ndarray) -> None:
        run = simulate_point(problem, point)
        values["p_simulated"][rows] = run.p_surv
        values["p_simulated_stderr"][rows] = run.stderr
        values["p_simulated_undecided"][rows] = run.undecided

    for _, rows in groups(np.array([problem.seed_at(point) for point in each])):
        failures.isolate(partial(simulate, each[rows[0]]), [rows])
