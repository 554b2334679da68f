"""Several questions about one random model: asked together, as a sweep does, or one by one."""

from contextlib import contextmanager
from unittest.mock import patch

import numpy as np

import survres as sr
from survres.solver import hierarchy
from survres.solver.batch.queries import QueryBatch
from survres.solver.counts import CountSolver
from survres.solver.solution import prepare
from tests.solver.unchecked import unchecked


def random_questions(point, seed, population=False, count=6):
    """Columns whose last row is the point's own question."""
    random, ancestor = np.random.default_rng([2413, seed]), point.ancestor
    types = list(point.model.types)
    shares = np.append(random.random(count - 1), 1.0)
    later = [5 * point.time * shares[1] ** 2, 0.3]  # the first may be long after a last dose
    questions = {
        "time": point.time * shares,
        "phase": ancestor["phase"] + np.array(later + [0] * (count - 2)),
    }
    if population:
        return questions | {"cells": np.round(10 ** random.uniform(0, 9, count))}
    own = ancestor.get("type") or types[0]
    ages = ancestor["age"] * random.permutation(shares)
    return questions | {"age": ages, "type": np.append(random.choice(types, count - 1), own)}


def outputs_of(questions):
    return ["p_relapse" if "cells" in questions else "p_surv", "p_alive", "mean_cells"]


def shared(point, output, questions):
    size = len(questions["time"])
    queries = QueryBatch(point.model, questions, size, point.tol, point.rtol, point.counting)
    return column_of(queries, output)


def column_of(queries, output):
    if output == "p_surv":
        return queries.survival()[0]
    if output == "p_relapse":
        return 0.0 - np.expm1(queries.log_eradication())
    return getattr(queries, output)()


@contextmanager
def on_adaptive_meshes():
    """Give each question a backward solve on a mesh of its own, with no march and no levels."""

    def unanswered(solver, questions):
        return np.full(len(questions), np.nan)

    with (
        patch.object(CountSolver, "_by_marching", unanswered),
        patch.object(hierarchy, "climb", lambda size, *_: np.full((2, size), np.nan)),
    ):
        yield


@unchecked()
@on_adaptive_meshes()
def alone(point, output, question, factor=1.0):
    """By the Python calls, on a mesh that is made for the one question."""
    tol, rtol = (x and max(x * factor, 1e-11) for x in (point.tol, point.rtol))
    asked = {name: column[0].item() for name, column in question.items()}
    time = asked.pop("time")
    if output == "p_surv":
        return prepare(point.model, tol, rtol).survival(**asked)
    if output == "p_relapse":
        # The subtraction keeps only the digits above 1e-16.
        return 1 - prepare(point.model, tol, rtol).eradication(**asked)
    call = getattr(sr, output)
    return call(point.model, time, tol, counting=point.counting, rtol=rtol, **asked)


def allowed(point, output, value):
    if output in ("mean_cells", "variance_cells"):
        return (point.rtol or point.tol) * max(value, 1e-250)
    bound = min(point.tol, point.rtol * max(value, 1e-30)) if point.rtol else point.tol
    return bound + 1e-15 * (output == "p_relapse")
