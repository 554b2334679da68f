"""The solver's outputs. Points that share a model put their questions to one `QueryBatch`."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from survres.datasets.variables import COUNTING, OF_FATES, OF_GROWTH, RATES
from survres.evaluation.isolation import Failures
from survres.evaluation.problem import Problem
from survres.evaluation.templates import Point, Points
from survres.model.errors import ConvergenceError
from survres.model.laws import Floats
from survres.model.refusals import known_until
from survres.model.schedules import Course, Schedule
from survres.solver.batch.queries import QueryBatch
from survres.solver.generations import p_generations
from survres.solver.growth.rate import FAILED
from survres.solver.questions import groups
from survres.solver.solution import ConstantSolution
from survres.solver.threads import one_blas_thread

#: For each parameter of the question that is given, its value in each row of a batch.
Questions = Mapping[str, np.ndarray]

_SURVIVAL = ("p_surv", "error")
_constant_solution = lru_cache(maxsize=256)(ConstantSolution)  # many schedules share one drug


def under_the_drug(treatment: Any, tol: float) -> ConstantSolution:
    """In the paper's model, the solution for the drug held for ever."""
    cycle = treatment.schedule if isinstance(treatment, Course) else treatment
    drug = cycle.segments[0].environment if isinstance(cycle, Schedule) else cycle
    return _constant_solution(drug, tol)


def _of_the_drug(names: Sequence[str], batch: QueryBatch, _: Questions) -> list[float]:
    solution = under_the_drug(batch.solution.treatment, batch.solution.tol)
    return [getattr(solution, name) for name in names]


def _growth(batch: QueryBatch, _: Questions) -> Sequence[float]:
    if (rate := batch.growth_rate()) is FAILED:
        raise _reason(batch.reasons[0])
    return rate


def _eradication(batch: QueryBatch, _: Questions) -> list[Floats]:
    log = batch.log_eradication()
    return [np.exp(log), 0.0 - np.expm1(log)]


def _two_generations(batch: QueryBatch, questions: Questions) -> list[Floats]:
    treatment: Any = batch.solution.treatment
    ancestors = np.broadcast(questions.get("age", 0.0), questions.get("phase", 0.0))
    return [np.array([p_generations(treatment, 2, batch.solution.tol, *x) for x in ancestors])]


#: The variables that each computation gives, as columns or as numbers that hold for every row.
#: NaN marks a failure, except in a rate, which may be undefined. A failed point keeps the reason
#: of the first computation that fails there.
_COMPUTATIONS: dict[tuple[str, ...], Callable[[QueryBatch, Questions], Sequence[Any]]] = {
    _SURVIVAL: lambda batch, _: batch.survival(),
    ("p_eradicate", "p_relapse"): _eradication,
    ("p_alive",): lambda batch, _: [batch.p_alive()],
    ("mean_cells",): lambda batch, _: [batch.mean_cells()],
    ("variance_cells",): lambda batch, _: [batch.variance_cells()],
    OF_GROWTH: _growth,
    OF_FATES: partial(_of_the_drug, OF_FATES),
    ("drug_growth_rate",): partial(_of_the_drug, ["growth_rate"]),
    ("p_two_generations",): _two_generations,
}


def fill(
    problem: Problem,
    points: Points,
    values: Mapping[str, np.ndarray],
    failures: Failures,
    only_asked: bool,
) -> None:
    """Put the solver's share of the outputs into `values`, which start as NaN.

    Without `only_asked`, p_surv is solved even if it is no output, but a refusal is no failure.
    """
    wanted = {*problem.outputs} if only_asked else {*problem.outputs, "p_surv"}
    computations = [names for names in _COMPUTATIONS if not wanted.isdisjoint(names)]
    rows = np.arange(failures.size)

    def take_fast_path(some: np.ndarray) -> None:
        arguments = at_rows(points, some), len(some), problem.tol, problem.rtol
        values["p_surv"][some], values["error"][some] = problem.template.batched_survival(
            *arguments
        )

    if _SURVIVAL in computations:
        failures.isolate(take_fast_path, rows[:, None])
    unsolved = np.isnan(values["p_surv"]) & (failures.reasons == "")
    questions = _questions(problem, points, failures.size)
    varied = [name for name in problem.questions if np.ndim(points.get(name, 0))]
    reads = {
        names: [points[x] for x in varied if x not in problem.unread_by(names[0])]
        for names in computations
    }

    def fill_model(point: Point, rows: np.ndarray) -> None:
        treatment = problem.template.build(point)
        # A batch of all the rows serves each computation in turn, until one fails.
        reusable: list[QueryBatch] = []

        def answer(names: tuple[str, ...], is_asked: bool, some: np.ndarray) -> None:
            asked, is_whole = at_rows(questions, some), len(some) == len(rows)
            if is_whole and reusable:
                batch = reusable.pop()
            else:
                batch = QueryBatch(treatment, asked, len(some), problem.tol, problem.rtol)
            for name, column in zip(names, _COMPUTATIONS[names](batch, asked), strict=True):
                if name in values:
                    values[name][some] = column
            stored = next(name for name in names if name in values)
            failed = np.flatnonzero(np.isnan(values[stored][some]) & (stored not in RATES))
            if is_asked and len(failed):
                for row, error in zip(some[failed], batch.reasons[failed], strict=True):
                    failures.mark(np.array([row]), _reason(error))
            if is_whole and not len(failed):
                reusable.append(batch)

        for names in computations:
            own = rows[unsolved[rows]] if names == _SURVIVAL else rows
            is_asked = any(name in problem.outputs for name in names)
            # Survival that is not asked for is left out where a level is not known for ever.
            if len(own) and (is_asked or known_until(treatment)[0] == math.inf):
                # Rows that differ only in what an output does not read have one value of it.
                alike = [own[at] for _, at in groups(*(column[own] for column in reads[names]))]
                failures.isolate(partial(answer, names, is_asked), alike or [own])

    left = rows[unsolved] if computations == [_SURVIVAL] else rows
    if computations and len(left):
        with one_blas_thread():
            for point, own in by_model(problem, points, left):
                failures.isolate(partial(fill_model, point), [own])


def at_rows(points: Points, rows: np.ndarray) -> dict[str, Any]:
    """Some of the points."""
    return {name: column[rows] if np.ndim(column) else column for name, column in points.items()}


def by_model(
    problem: Problem, points: Points, rows: np.ndarray
) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
    """Each distinct set of the model's own parameters, with those of the rows that have it."""
    own = {name: column for name, column in points.items() if name not in problem.questions}
    varied = {name: column[rows] for name, column in own.items() if np.ndim(column)}
    if not varied:
        yield own, rows
    for key, places in groups(*varied.values()):
        yield own | dict(zip(varied, key, strict=True)), rows[places]


def _questions(problem: Problem, points: Points, size: int) -> Questions:
    """The question of each point, with the types that count in place of a counting's name."""
    columns = {x: np.broadcast_to(points[x], size) for x in problem.questions if x in points}
    counted: Any = [problem.counting] * size
    if problem.countings:
        counted = map(problem.countings.__getitem__, columns[COUNTING].tolist())
    return columns | {COUNTING: np.fromiter(counted, object, size)}


def _reason(error: Exception | None) -> Exception:
    return error or ConvergenceError("No value within the tolerance was found.")
