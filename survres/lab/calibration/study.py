"""A calibration's spec with its tables read, and the coordinates in which it is searched."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from survres.lab.calibration.cultures import CultureTable, read_cultures
from survres.lab.calibration.films import FilmTable, checked_against, read_film
from survres.lab.calibration.settings import constants_of
from survres.lab.calibration.tables import Table
from survres.lab.tables.films import combined
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.refusals import objections
from survres.sheets.columns import Indices, Mask
from survres.sheets.errors import UnsureError
from survres.specs.calibration import CalibrationSpec, Estimate
from survres.specs.data_tables import Cultures, DataTable, Tracked
from survres.specs.level_columns import in_yaml
from survres.specs.model_parameters import check_storable
from survres.specs.questions import checked_counting, checked_outputs
from survres.specs.settings import checked_parameters
from survres.specs.spec import Spec

#: Bounds that include 0 are searched on a linear scale of this length, as if a factor of 50 apart.
_LINEAR_SPAN = 4.0
_NEAR_ZERO = 1e-3  # of that span: a smaller number has the finite differences of one of this size


@dataclass(frozen=True, eq=False)
class Study:
    """All that a task needs. It can be pickled.

    Attributes:
        estimates: The spec's, and then the `sd` of each fitted table that has one of its own.
        constants: The other parameters.
        fineness: That of the films' integrals.
    """

    estimates: Mapping[str, Estimate]
    constants: Mapping[str, Any]
    tables: tuple[Table, ...]
    fineness: int = 1

    @property
    def names(self) -> list[str]:
        return list(self.estimates)

    @property
    def fitted(self) -> list[Table]:
        """The tables that are not held out."""
        return [table for table in self.tables if not table.is_held_out]

    @cached_property
    def _scales(self) -> tuple[Floats, Floats, Mask]:
        low, high = np.array([x[:2] for x in self.estimates.values()], float).T
        return low, high, low > 0

    @cached_property
    def bounds(self) -> Floats:
        """The least and the greatest value of each coordinate."""
        return np.column_stack([self.point(x) for x in self._scales[:2]])

    def point(self, numbers: Floats) -> Floats:
        """The coordinates of the estimated parameters' values."""
        low, high, is_log = self._scales
        return np.where(
            is_log, np.log(np.where(is_log, numbers, 1)), _LINEAR_SPAN * numbers / (high - low)
        )

    def numbers(self, point: Floats) -> Floats:
        """The reverse of `point`. A bound comes back exactly, and ±∞ as itself."""
        low, high, is_log = self._scales
        numbers = np.where(is_log, np.exp(point), point * (high - low) / _LINEAR_SPAN)
        numbers = np.select(
            [point <= self.bounds[:, 0], point >= self.bounds[:, 1]], [low, high], numbers
        )
        return np.where(np.isinf(point), point, numbers)

    def values(self, point: Floats) -> dict[str, Any]:
        """Every parameter's value at a point."""
        return {
            **self.constants,
            **dict(zip(self.names, self.numbers(point).tolist(), strict=True)),
        }

    def sizes(self, point: Floats) -> Floats:
        """The change in each coordinate that changes its parameter by about its own size."""
        return np.where(
            self._scales[2], 1.0, np.clip(np.abs(point), _NEAR_ZERO * _LINEAR_SPAN, 1.0)
        )

    @property
    def guess(self) -> Floats:
        """The point of the spec's starts, and else of the middles."""
        return self.point(np.array([x.guess for x in self.estimates.values()]))

    @cached_property
    def needs_no_solve(self) -> Mask:
        """For each coordinate, whether it is only in `cells` or `sd`."""
        tables = self.fitted
        in_models = {
            x for table in tables for x in table.settings.behind(table.settings.of_model)[0]
        }
        is_grown = any(isinstance(table, CultureTable) and table.is_grown for table in tables)
        return np.array(
            [name not in in_models and not (is_grown and "." not in name) for name in self.names]
        )

    @cached_property
    def replicates(self) -> list[Indices]:
        """For each fitted table, its rows' numbers among the replicates of all."""
        tables = self.fitted
        owners = [x.replicated_by for x in tables]
        sizes = [len(x.replicates) for x in tables]
        files = np.repeat([owners.index(x) for x in owners], sizes)
        numbers = combined(len(files), files, np.concatenate([x.replicates for x in tables]))
        return np.split(numbers, np.cumsum(sizes)[:-1])

    @property
    def replicate_count(self) -> int:
        return 1 + max(int(numbers.max()) for numbers in self.replicates)

    def alone(self, table: Table, values: Mapping[str, Any]) -> "Study":
        """The study of one table in which only its own `sd` is estimated, if it has one."""
        estimates = _own_sds([table])
        return Study(estimates, values, (replace(table, is_held_out=False),), self.fineness)


def _own_sds(tables: list[Table]) -> dict[str, Estimate]:
    return {own[0]: Estimate(*own[1]) for table in tables if (own := table.own_sd)}


def study_of(spec: CalibrationSpec) -> Study:
    """Read the tables, and refuse all that can be seen to be wrong before any fit."""
    _check_fitted_spec(spec)
    tables = [_read(spec, entry, f"data[{k}]") for k, entry in enumerate(spec.data)]
    constants, fitted = constants_of(spec), [x for x in tables if not x.is_held_out]
    _check_parameters(spec, tables, constants)
    if spec.time_unit is None and len(units := {x.unit: x.title for x in tables if x.unit}) > 1:
        each = " and ".join(f"{title} is in {unit}" for unit, title in units.items())
        raise InputError(f"{each}. State the model's unit, as in `time_unit: h`, to convert them.")
    study = Study(spec.estimates | _own_sds(fitted), constants, tuple(tables))
    if (rows := sum(len(x.replicates) for x in fitted)) < len(study.estimates):
        raise InputError(
            f"{rows} rows cannot fix {len(study.estimates)} estimates. Add data, or fix some."
        )
    return study


def checked_at(study: Study, point: Floats) -> Study:
    """Refuse what the tables ask of a model that cannot answer it, by the model at one point."""
    values, tables = study.values(point), []
    for table in study.tables:
        with _naming(table.place):
            for model, question in table.models(values):
                for objection in objections(model, question):
                    raise InputError(
                        objection.text.replace("the parameter `type`", "the table's `type`")
                    )
            tables.append(checked_against(table, values) if isinstance(table, FilmTable) else table)
    return replace(study, tables=tuple(tables))


def _read(spec: CalibrationSpec, entry: DataTable, place: str) -> Table:
    with _naming(place):
        assert isinstance(entry, Cultures | Tracked)
        table = (
            read_film(spec, entry, place)
            if isinstance(entry, Tracked)
            else read_cultures(spec, entry, place)
        )

    def stored(text: str) -> str:
        """These go into the fitted file, which names no local folder."""
        for path in entry.paths.values():
            text = text.replace(str(path), path.name)
        return _with_keys(text)

    return replace(
        table, notes=tuple(map(stored, table.notes)), warnings=tuple(map(stored, table.warnings))
    )


@contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        readings = error.readings if isinstance(error, UnsureError) else ()
        lines = [f"\n  {_as_keys(x)}" for x in readings if x.keys() <= Tracked.model_fields.keys()]
        advice = "\nWith these keys, the table is read so:" * bool(lines) + "".join(lines)
        raise InputError(f"{place}: {_with_keys(str(error))}{advice}") from None


def _with_keys(text: str) -> str:
    """The readers of films speak of the options of `survres fit`, which here are keys."""
    text = text.replace("--treated and --control", "--where").replace("give --dose", "use --set")
    return re.sub(r"(?<!\S)--([a-z][a-z-]*)", lambda x: f"`{x[1].replace('-', '_')}:`", text)


def _as_keys(reading: Mapping[str, Any]) -> str:
    def spelt(value: Any) -> str:
        if isinstance(value, Mapping):
            return _as_keys(value)
        return in_yaml(value) if isinstance(value, str | list) else str(value).lower()

    return (
        f"{{{', '.join(f'{spelt(x)}: {spelt(y)}' for x, y in reading.items() if y is not None)}}}"
    )


def _check_fitted_spec(spec: CalibrationSpec) -> None:
    """What would be wrong with the fitted file, whatever the estimates."""
    template, given = spec.template, spec.stand_in()["parameters"]
    try:
        own = {name: x for name, x in given.items() if name not in spec.of_the_data}
        check_storable(checked_parameters(own, template, Spec.model_fields), ())
    except InputError as error:
        raise InputError(f"parameters: {error}") from None
    checked_outputs(
        [spec.outputs] if isinstance(spec.outputs, str) else spec.outputs or (), template
    )
    checked_counting(spec.counting, template)


def _check_parameters(
    spec: CalibrationSpec, tables: list[Table], constants: Mapping[str, Any]
) -> None:
    for table in tables:
        for name in sorted(table.uses - constants.keys() - spec.estimates.keys()):
            raise InputError(
                f"{table.place} needs one value of {name}. Give it a number or `estimate` under "
                "`parameters:`, or let the table `set` it."
            )
        for name in (
            x
            for x in sorted(table.uses - set(spec.template.parameters))
            if isinstance(constants.get(x), str)
        ):
            raise InputError(f"parameters: {name} must be a number, but got {constants[name]!r}.")
    used = {name for table in tables if not table.is_held_out for name in table.uses}
    for name in (name for name in spec.estimates if name not in used):
        raise InputError(
            f"parameters: no table that is fitted depends on {name}, so it cannot be estimated. "
            "Use it in the model or in a table, or give it a number."
        )
    used |= {name for table in tables for name in (*table.uses, *table.settings.changes)}
    for name in (name for name in spec.of_the_data if name not in used):
        raise InputError(
            f"parameters: neither the model nor a table uses {name}. Remove it, or correct its "
            "name."
        )
    for table in tables:
        needed = table.template.parameters
        for name in (
            x for x in table.settings.changes if x not in needed and not _is_in_amounts(table, x)
        ):
            raise InputError(
                f"{table.place}: set gives {name} a value, but nothing uses it. Remove it."
            )


def _is_in_amounts(table: Table, name: str) -> bool:
    formulas = (table.cells, table.sd) if isinstance(table, CultureTable) else ()
    return any(name in formula.parameters for formula in formulas if formula)
