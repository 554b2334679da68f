"""Counts, shares and wells in a calibration. Each condition is solved once, for all its rows."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from survres.datasets.variables import COUNTING
from survres.evaluation.isolation import REASON
from survres.evaluation.points import evaluate
from survres.evaluation.problem import Problem
from survres.lab.calibration.noise import NOISES, Noise
from survres.lab.calibration.settings import Formula, FormulaReader, Values, check_conditions
from survres.lab.calibration.tables import Differences, Likelihood, Pulls, Table
from survres.lab.likelihood.climbing import Slope
from survres.lab.likelihood.risks import numbered
from survres.lab.tables.cultures import CultureReader, Rows
from survres.model.errors import ConvergenceError, InputError
from survres.model.laws import Floats
from survres.model.models import GROWN
from survres.model.refusals import Question
from survres.sheets.columns import Indices
from survres.sheets.headings import listing
from survres.specs.calibration import MOST_ESTIMATES, CalibrationSpec
from survres.specs.data_tables import Counts, Cultures, Shares, Wells
from survres.specs.model_parameters import checked_types

#: The solver's relative error. A forward difference is best with a step of its square root.
TOL = 1e-7
_FEW_VALUES = 12  # a column with more is a measurement
_ALMOST_SURE = 1 - 1e-15


@dataclass(frozen=True, eq=False, kw_only=True)
class CultureTable(Table):
    """A table of counts, shares or wells.

    Attributes:
        problem: What the solver is asked, for one cell of the population.
        sd: None if the noise has none. An estimated one is the parameter named by `own_sd`.
        whole: For shares, the value that stands for all the cells.
        is_grown: Whether the population's mutants depend on its size, which the solver then needs.
        time, value: The headings of those columns.
        time_scale: What the table's times were multiplied by.
    """

    rows: Rows
    problem: Problem
    type: str | None
    cells: Formula
    noise: str
    sd: Formula | None
    whole: float
    is_exact: bool
    is_grown: bool
    time: str | None
    value: str
    time_scale: float

    @property
    def uses(self) -> set[str]:
        names = self.cells.parameters | (self.sd.parameters if self.sd else set())
        return super().uses | self.settings.behind(names)[0]

    @property
    def own_sd(self) -> tuple[str, tuple[float, float]] | None:
        bounds = NOISES[self.noise](self.rows).sd_bounds
        return (f"{self.place}.sd", bounds) if bounds and self.sd is None else None

    @property
    def design(self) -> list[str]:
        """The columns that tell conditions apart, without those that measure each culture."""
        of_model = self.settings.behind(self.settings.of_model)[1]
        return [
            x for x, y in self.columns.items() if x in of_model or len(np.unique(y)) <= _FEW_VALUES
        ]

    def with_rows(self, rows: Rows) -> "CultureTable":
        return replace(self, rows=rows, columns=rows.columns, replicates=rows.replicates)

    def amounts(self, values: Values) -> tuple[Floats, Floats]:
        """For each row, the cells that start and the noise's size."""
        own = self.settings.applied(values, self.columns)
        sd = self.sd.over(own, self.columns) if self.sd else values.get(f"{self.place}.sd", 1.0)
        cells, sd = (
            np.broadcast_to(x, len(self.rows)) for x in (self.cells.over(own, self.columns), sd)
        )
        if not (np.all(cells >= 0) and np.all(sd > 0)):
            raise InputError(
                "cells must be 0 or more, and sd above 0. Change their expressions or bounds."
            )
        return cells, sd

    def question(self, values: Values, rows: Any) -> Question:
        cells = 1.0 if self.type else float(self.amounts(values)[0][rows].max())
        return Question(float(self.rows.times[rows].max()), cells)

    def likelihood(self, fineness: int = 1) -> "CultureLikelihood":
        return CultureLikelihood(self)


def read_cultures(spec: CalibrationSpec, entry: Cultures, place: str) -> CultureTable:
    """Read and check one entry of a spec's `data`."""
    reader = CultureReader(entry, spec.time_unit)
    hint = f"{reader.long.name} has {listing(reader.long.headings)}."
    formulas = FormulaReader(spec, reader.long.has, hint)
    settings, cells = formulas.settings(entry.set), formulas.formula("cells", entry.cells)
    noise = {"shares": "normal", "wells": "binomial"}.get(entry.kind) or getattr(entry, "noise", "")
    sd = None if (given := getattr(entry, "sd", None)) is None else formulas.formula("sd", given)
    if sd and noise == "poisson":
        raise InputError(
            "Poisson noise has no sd. Remove it, or choose `noise: negative_binomial`."
        )
    used = [*settings.changes.values(), cells, *([sd] if sd else [])]
    rows = reader.read(dict.fromkeys(name for formula in used for name in formula.columns))
    check_conditions(reader.long.name, len(settings.conditions(rows.columns, len(rows))[0]))
    template = spec.template
    if not template.types and (entry.type or entry.counting):
        raise InputError("type and counting need the types of a `model:` block. Remove them.")
    type = checked_types("type", entry.type, template.types) if entry.type else None
    return CultureTable(
        place=place,
        name=entry.file.name,
        kind=entry.kind,
        is_held_out=entry.hold_out,
        template=template,
        settings=settings,
        columns=rows.columns,
        replicates=rows.replicates,
        replicated_by=repr([entry.paths, entry.sheet, reader.replicate]),
        has_replicates=bool(reader.replicate),
        unit=reader.unit,
        notes=tuple(reader.notes),
        rows=rows,
        problem=_problem(spec, entry, has_times=reader.time is not None),
        type=type,
        cells=cells,
        noise=noise,
        sd=sd,
        whole=reader.whole,
        is_exact=isinstance(entry, Wells) and entry.seeding == "exact",
        is_grown=(spec.model or {}).get("mix") == GROWN and not type,
        time=reader.time,
        value=reader.value,
        time_scale=reader.time_scale,
    )


def _problem(spec: CalibrationSpec, entry: Cultures, has_times: bool) -> Problem:
    template, tol = spec.template, min(spec.tol or TOL, TOL)
    counted = entry.counting and tuple(
        checked_types("counting", list(entry.counting), template.types)
    )
    if isinstance(entry, Counts):
        return Problem(template, ("mean_cells",), tol, counting=counted or None)
    if isinstance(entry, Shares):
        if not counted or counted == template.types:
            raise InputError(
                "Shares need `counting`, with the types that the marker shows, and not all."
            )
        return Problem(
            template, ("mean_cells",), tol, counting={"part": counted, "whole": template.types}
        )
    if counted and not has_times:
        raise InputError(
            "counting needs the time at which the wells were scored. Name its column with `time:`."
        )
    output = "p_alive" if has_times else "p_relapse"
    return Problem(template, (output,), tol, rtol=tol, counting=counted or None)


class CultureLikelihood(Likelihood):
    """It keeps the latest solves, since a slope changes some conditions and not others."""

    def __init__(self, table: CultureTable) -> None:
        self.table, rows = table, table.rows
        self.noise: Noise = NOISES[table.noise](rows)
        self._examples, self._conditions = table.settings.conditions(rows.columns, len(rows))
        self._questions = lru_cache(2)(self._questions_for)
        self._solved = lru_cache((MOST_ESTIMATES + 2) * len(self._examples))(self._solve)

    def _questions_for(self, sizes: bytes) -> tuple[list[tuple[bytes, bytes]], Indices]:
        """Each condition's distinct times and sizes, and each row's place among all of those."""
        times = self.table.rows.times
        cells = np.frombuffer(sizes) if sizes else np.ones(len(times))
        firsts, places = numbered(self._conditions, times, cells)
        parts = np.split(firsts, np.flatnonzero(np.diff(self._conditions[firsts])) + 1)
        return [(times[x].tobytes(), cells[x].tobytes()) for x in parts], places

    def _solve(self, point: tuple[tuple[str, Any], ...], at: bytes, sizes: bytes) -> Floats:
        """For each cell that starts: the mean count, or for wells −log of the chance of no growth.

        For shares it is the share itself.
        """
        table, times, cells = self.table, np.frombuffer(at), np.frombuffer(sizes)
        (output,), countings = table.problem.outputs, list(table.problem.countings)
        asked: dict[str, Any] = {"cells": cells} | ({"time": times} if table.time else {})
        if countings:
            asked = {name: np.tile(x, 2) for name, x in asked.items()}
            asked[COUNTING] = np.repeat(countings, len(times))
        asked |= dict(point) | ({"type": table.type} if table.type else {})
        found = evaluate(table.problem, asked, only_asked=True)
        if reason := max(found[REASON]):
            raise ConvergenceError(reason.partition(": ")[2])
        values: Floats = found[output]
        if countings:
            return values[: len(times)] / values[len(times) :]
        if table.kind == "wells" and (table.is_exact or table.is_grown):
            values = -np.log1p(-np.minimum(values, _ALMOST_SURE))
        return values / cells

    def expected(self, values: Values) -> tuple[Floats, Floats]:
        """For each row, what its noise is centred on, and that noise's size."""
        table = self.table
        cells, sd = table.amounts(values)
        sizes = np.maximum(np.rint(cells), 1.0).tobytes() if table.is_grown else b""
        questions, places = self._questions(sizes)
        points = table.settings.points(values, table.columns, self._examples)
        with np.errstate(invalid="ignore"):
            solved = [
                self._solved(tuple(x.items()), *y) for x, y in zip(points, questions, strict=True)
            ]
        return np.concatenate(solved)[places] * (
            table.whole if table.kind == "shares" else cells
        ), sd

    def _predictors(self, values: Values) -> Floats:
        """Every row's location, and then every row's log sd."""
        expected, sd = self.expected(values)
        return np.append(self.noise.location(expected), np.log(sd))

    def total(self, values: Values, weights: Floats) -> float:
        expected, sd = self.expected(values)
        return float(self.noise.terms(self.noise.location(expected), sd) @ weights)

    def _scores(self, values: Values, differences: Differences) -> tuple[Floats, Floats]:
        """Two rows for each of the table's: parts of its gradient, and roots of its information."""
        predictors = self._predictors(values)
        jacobian = differences(self._predictors, predictors, math.sqrt(self.table.problem.tol))
        location, log_sd = np.split(predictors, 2)
        slopes, curvatures = np.hstack(self.noise.derivatives(location, np.exp(log_sd)))
        return slopes[:, None] * jacobian, np.sqrt(curvatures)[:, None] * jacobian

    def slope(self, values: Values, weights: Floats, differences: Differences) -> Slope:
        (scores, roots), weights = self._scores(values, differences), np.tile(weights, 2)
        return Slope(weights @ scores, roots.T * weights @ roots)

    def pulls(self, values: Values, groups: Indices, count: int, differences: Differences) -> Pulls:
        (scores, roots), groups = self._scores(values, differences), np.tile(groups, 2)
        rows = np.split(np.argsort(groups), np.cumsum(np.bincount(groups, minlength=count))[:-1])
        gradients = [scores[own].sum(axis=0) for own in rows]
        return Pulls(np.array(gradients), np.array([roots[own].T @ roots[own] for own in rows]))
