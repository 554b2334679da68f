"""The measures of a problem at many points. Points that share a start share the solver's passes."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from survres.datasets.precision import promised
from survres.evaluation.curves import Estimate
from survres.evaluation.exact import at_rows, by_model
from survres.evaluation.isolation import Failures
from survres.evaluation.measures import (
    OF_CELLS,
    OF_LEVELS,
    Arithmetic,
    Reading,
    error_key,
    stretches_key,
)
from survres.evaluation.problem import Problem
from survres.evaluation.readings import MeanReader, Request, read_level
from survres.evaluation.templates import Point, Points
from survres.model.laws import Floats
from survres.model.models import Model
from survres.solver.batch.queries import QueryBatch
from survres.solver.questions import groups
from survres.solver.threads import one_blas_thread

_START = ("age", "phase", "type", "cells")


def measure(
    problem: Problem, points: Points, outputs: Mapping[str, Floats], failures: Failures
) -> dict[str, Floats]:
    """Each measure, its `error_key` and any `stretches_key`. They use these `outputs`."""
    texts, size = problem.measures.texts, failures.size
    found = {key: np.full(size, math.nan) for name in texts for key in (name, error_key(name))}
    if problem.cuts:
        found |= {stretches_key(x): np.full((size, len(problem.cuts) + 1), math.nan) for x in texts}
    of_the_model = problem.of_the_model(points)
    known = {**problem.template.with_defaults(of_the_model), **points}
    used = {x: np.broadcast_to(known[x], size) for x in problem.measures.parameters}
    used |= {name: outputs[name] for name in problem.measures.outputs}
    questions = {x: np.broadcast_to(points[x], size) for x in (*_START, "time") if x in points}

    def fill(point: Point, rows: np.ndarray) -> None:
        steps = _Steps(problem, point, at_rows(questions, rows), at_rows(used, rows), len(rows))
        for name in texts:
            found[name][rows], found[error_key(name)][rows] = steps.values[name], steps.errors[name]
            if problem.cuts:
                stretches = steps.stretches.get(name, steps.values[name][None])
                found[stretches_key(name)][rows] = stretches.T

    with one_blas_thread():
        for point, rows in by_model(problem, of_the_model, np.arange(size)):
            varied = (x[rows] for x in (*questions.values(), *used.values()))
            alike = [rows[own] for _, own in groups(*varied)]
            failures.isolate(partial(fill, point), alike or [rows])
    return found


class _Steps:
    """Every step of the measures, for `size` questions to one model. A failure is raised."""

    def __init__(
        self, problem: Problem, point: Point, questions: Points, used: Points, size: int
    ) -> None:
        self._problem, self._questions, self._size = problem, questions, size
        self._treatment = treatment = problem.template.build(point)
        self._model = (
            treatment if isinstance(treatment, Model) else problem.template.as_model(point)
        )
        self._tol = problem.rtol or problem.tol
        self.values: dict[str, Any] = dict(used)
        #: For a step that rests on an extreme, its values as [stretch, question].
        self.stretches: dict[str, Floats] = {}
        self.errors = {x: self._promised(x, used[x]) for x in problem.measures.outputs}
        left = dict(problem.measures.steps)
        while left:  # readings of the mean wait for each other, to share their passes
            means = {}
            for name, step in list(left.items()):
                needs = step.argument if isinstance(step, Reading) else step
                if needs and not self.values.keys() >= set(needs.names):
                    continue
                del left[name]
                if not isinstance(step, Reading):
                    self.values[name], self.errors[name] = self._arithmetic(step)
                    if not self.stretches.keys().isdisjoint(step.names):
                        self.stretches[name] = step.extended(self.values | self.stretches)
                elif step.function in OF_CELLS:
                    means[name] = step
                elif step.function in OF_LEVELS:
                    self._note(name, self._level(step))
                else:
                    self.values[name], self.errors[name] = self._count(step)
            self._read_means(means)

    def _note(self, name: str, estimates: Sequence[Estimate]) -> None:
        self.values[name], self.errors[name] = np.array([x[:2] for x in estimates]).T
        if self._problem.cuts and estimates[0].stretches is not None:
            self.stretches[name] = np.array([x.stretches for x in estimates]).T

    def _promised(self, output: str, values: Floats) -> Floats:
        precision = promised(output, {"tol": self._problem.tol, "rtol": self._problem.rtol})
        return np.array([precision.at(value) for value in values.tolist()])

    def _arithmetic(self, expression: Arithmetic) -> tuple[Floats, Floats]:
        """Its error is the sum of the changes that each name's own error would make."""
        values, errors = np.full(self._size, expression.extended(self.values)), np.zeros(self._size)
        for name in (name for name in expression.names if name in self.errors):
            moved = {**self.values, name: self.values[name] + self.errors[name]}
            with np.errstate(invalid="ignore"):
                changes = expression.extended(moved) - values
            errors += np.abs(np.where(np.isfinite(values), changes, 0.0))
        return values, errors

    def _requests(self, reading: Reading) -> list[Request]:
        arguments = reading.argument.extended(self.values) if reading.argument else 0.0
        pairs = zip(self._questions["time"], np.broadcast_to(arguments, self._size), strict=True)
        return [Request(reading, float(x), float(y), self._problem.cuts) for x, y in pairs]

    def _level(self, reading: Reading) -> list[Estimate]:
        phases = np.broadcast_to(self._questions.get("phase", 0.0), self._size).tolist()
        asked = list(zip(phases, self._requests(reading), strict=True))
        found = {x: read_level(self._model, *x, self._tol) for x in dict.fromkeys(asked)}
        return [found[x] for x in asked]

    def _count(self, reading: Reading) -> tuple[Floats, Floats]:
        settings = self._problem.tol, self._problem.rtol, reading.subject
        batch = QueryBatch(self._treatment, self._questions, self._size, *settings, strict=True)
        values = getattr(batch, reading.function)()
        return values, self._promised(reading.function, values)

    def _read_means(self, readings: Mapping[str, Reading]) -> None:
        requests = {name: self._requests(reading) for name, reading in readings.items()}
        estimates: dict[tuple[str, int], Estimate] = {}
        stated = [name for name in _START if name in self._questions]
        starts = groups(*(self._questions[name] for name in stated))
        for start, rows in (list(starts) or [((), np.arange(self._size))]) if readings else ():
            asked = list(dict.fromkeys(own[row] for own in requests.values() for row in rows))
            question = dict(zip(stated, start, strict=True))
            reader = MeanReader(self._treatment, self._model, question, self._tol)
            found = dict(zip(asked, reader.read(asked), strict=True))
            estimates |= {(x, row): found[own[row]] for x, own in requests.items() for row in rows}
        for name in readings:
            self._note(name, [estimates[name, row] for row in range(self._size)])
