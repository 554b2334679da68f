"""The outputs of points that share a model, and differ only in the question that they ask of it."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from survres.datasets.variables import OF_A_POPULATION, OF_GROWTH, unread_by
from survres.model.cases import build_case
from survres.model.errors import ConvergenceError
from survres.model.models import Model
from survres.model.parameters import QUESTIONS
from survres.model.refusals import known_until
from survres.model.schedules import Treatment
from survres.solver.batch.queries import QueryBatch, groups
from survres.solver.growth.rate import FAILED, NO_RATE
from survres.specs.model_documents import template_of
from survres.sweeps.isolation import isolate, mark, reason_for

Columns = Mapping[str, Any]

#: The outputs that one computation gives.
_ASKED_TOGETHER = (("p_surv",), OF_A_POPULATION, ("p_alive",), ("mean_cells",), OF_GROWTH)


def treatment_at(point: Mapping[str, Any], model: str | None) -> Treatment | Model:
    """What a point treats its cells with. `model` is a `model:` block as JSON, if there is one."""
    return build_case(point).treatment if model is None else template_of(model).build(point)


def by_model(columns: Columns, size: int) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
    """The values of the model's own parameters, and the rows that have them."""
    own = {name: column for name, column in columns.items() if name not in QUESTIONS}
    varied = {name: column for name, column in own.items() if np.ndim(column)}
    found = groups(*varied.values()) if varied else [((), np.arange(size))]
    return ((own | dict(zip(varied, key, strict=True)), rows) for key, rows in found)


def questions_in(columns: Columns, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The question's parameters, with a value for each of these rows."""
    return {
        name: column[rows] if np.ndim(column) else np.full(len(rows), column)
        for name, column in columns.items()
        if name in QUESTIONS
    }


def answers(queries: QueryBatch, outputs: Collection[str]) -> tuple[dict[str, Any], Any]:
    """The variables for those outputs that an enquiry has, and where all of them succeeded."""
    found: dict[str, Any] = {}
    if "p_surv" in outputs:
        found["p_surv"], found["error"] = queries.survival()
    if "p_eradicate" in outputs or "p_relapse" in outputs:
        log = queries.log_eradication()
        both = {"p_eradicate": np.exp(log), "p_relapse": 0.0 - np.expm1(log)}
        found |= {name: values for name, values in both.items() if name in outputs}
    counts: dict[str, Callable[[], Any]] = {
        "p_alive": queries.p_alive,
        "mean_cells": queries.mean_cells,
    }
    found |= {name: count() for name, count in counts.items() if name in outputs}
    solved = ~np.isnan(list(found.values())).any(axis=0)
    if any(name in outputs for name in OF_GROWTH):
        rate = queries.growth_rate()
        pairs = zip(OF_GROWTH, NO_RATE if rate is FAILED else rate, strict=True)
        found |= {name: value for name, value in pairs if name in outputs}
        solved &= rate is not FAILED
    return found, solved


def refusal(queries: QueryBatch) -> Exception:
    """Why an enquiry left some of its questions unanswered."""
    return queries.reason or ConvergenceError("No value within the tolerance was found.")


def fill(
    columns: Columns,
    outputs: Collection[str],
    values: Mapping[str, np.ndarray],
    reasons: np.ndarray,
    model: str | None,
    with_survival: bool,
    **settings: Any,
) -> None:
    """Put these outputs into `values`, and a reason into `reasons` where one fails.

    `with_survival` gives p_surv even if it is not among them, but then a refusal is no failure.
    `settings` are those of an `QueryBatch`.
    """
    wanted = {*outputs, "p_surv"} if with_survival else outputs
    computations = [own for x in _ASKED_TOGETHER if (own := [y for y in x if y in wanted])]
    varied = [name for name in QUESTIONS if np.ndim(columns.get(name, 0))]
    reads = [[columns[x] for x in varied if x not in unread_by(own[0])] for own in computations]

    def fill_model(point: Mapping[str, Any], rows: np.ndarray) -> None:
        treatment = treatment_at(point, model)
        # An enquiry of all the rows serves each computation in turn, until one fails.
        reusable: list[QueryBatch] = []

        def answer(names: list[str], some: np.ndarray) -> None:
            if reusable:
                queries = reusable.pop()
            else:
                queries = QueryBatch(treatment, questions_in(columns, some), len(some), **settings)
            found, succeeded = answers(queries, names)
            for name, column in found.items():
                values[name][some] = column
            if names[0] in outputs and not np.all(succeeded):
                failed = some[~np.broadcast_to(succeeded, len(some))]
                mark(reasons, failed, reason_for(refusal(queries)))
            if len(some) == len(rows) and queries.reason is None:
                reusable.append(queries)

        for names, read in zip(computations, reads, strict=True):
            if names[0] not in outputs and known_until(treatment)[0] < math.inf:
                continue  # nobody has said what the level is for ever
            # Rows that differ only in what an output does not read have one value of it.
            alike = [rows[at] for _, at in groups(*(column[rows] for column in read))]
            isolate(partial(answer, names), alike or [rows], reasons)

    for point, rows in by_model(columns, len(reasons)):
        isolate(partial(fill_model, point), [rows], reasons)
