"""A calibration's counts, in the form in which `survres plot` draws them over a time course."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from survres.evaluation.templates import PAPER
from survres.figures.levels import level_parameters
from survres.figures.measured import Measurements, Series, drugs_in
from survres.lab.calibration.cultures import CultureTable
from survres.lab.calibration.settings import Values
from survres.lab.calibration.study import study_of
from survres.lab.likelihood.risks import numbered
from survres.model.errors import InputError
from survres.specs.calibration import CalibrationSpec, load_calibration
from survres.specs.spec import load_spec

#: A culture starts at the start of the drugs' clock, with a population of the model's mix.
_DEFAULTS = {"phase": 0.0, "type": None}
_PAPERS_DEFAULTS = {"dose": 1.0}


def read_counts(calibration: Path, fitted: Path | None) -> Measurements:
    """From a spec to calibrate, and from the spec that `survres calibrate` made of it."""
    spec = load_calibration(calibration)
    estimates = (load_spec(fitted).fit or {}).get("estimates", {}) if fitted else {}
    if fitted and {*estimates} != {*spec.estimates}:
        raise InputError(
            f"{fitted} does not have the estimates that {calibration} asks for. Give --fitted the "
            "file that `survres calibrate` made of that spec."
        )
    return counts_of(spec, estimates)


def counts_of(spec: CalibrationSpec, estimates: Mapping[str, Any]) -> Measurements:
    """The `estimates` are needed only where a table's `cells` or `set` uses one."""
    study = study_of(spec)
    tables = [x for x in study.tables if isinstance(x, CultureTable) and x.kind == "counts"]
    if not tables:
        raise InputError(
            "The calibration has no table of `kind: counts`, and only those can be drawn over a "
            "time course. `survres calibrate` draws every kind of table with its fit."
        )
    for table in tables:
        used = table.settings.behind({*table.cells.parameters, *table.settings.changes})[0]
        for name in sorted(used & spec.estimates.keys() - estimates.keys()):
            raise InputError(
                f"The counts of {table.title} can be placed only with the estimate of {name}. Add "
                "--fitted with the file that `survres calibrate` wrote."
            )
    defaults = _DEFAULTS | (_PAPERS_DEFAULTS if spec.template is PAPER else {})
    values = study.values(study.guess) | dict(estimates)
    series = [own for table in tables for own in _series(spec, table, values, defaults)]
    return Measurements(spec.time_unit, drugs_in(spec.model), defaults, series)


def _series(
    spec: CalibrationSpec, table: CultureTable, values: Values, defaults: Mapping[str, Any]
) -> Iterator[Series]:
    """A condition is what the table sets, and what the spec fixes of the treatment."""
    rows, settings = table.rows, table.settings
    names = {*level_parameters(table.template), *defaults} - spec.estimates.keys()
    names |= settings.changes.keys() & table.template.parameters
    cells = np.broadcast_to(table.amounts(values)[0], len(rows))
    # The mutants of a grown population are not in proportion to its size.
    sizes = np.rint(cells) if table.is_grown else np.zeros(len(rows))
    examples, numbers = numbered(settings.conditions(rows.columns, len(rows))[1], sizes)
    for number, point in enumerate(settings.points(values, rows.columns, examples)):
        given = {**defaults, **point, "type": table.type}
        conditions = {name: given.get(name) for name in sorted(names)}
        conditions |= {"cells": sizes[examples[number]]} if table.is_grown else {}
        own, counted = (numbers == number) & (cells > 0), table.problem.counting
        yield Series(
            conditions,
            frozenset(counted) if counted else None,
            table.is_held_out,
            rows.times[own],
            rows.values[own] / cells[own],
            rows.is_below[own],
        )
