"""What a table's `set` does to the parameters, in each of its conditions."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from survres.lab.likelihood.risks import numbered
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.parameters import QUESTIONS
from survres.sheets.columns import Indices
from survres.specs.calibration import CalibrationSpec
from survres.specs.expressions import Expression, parse_expression
from survres.specs.validation import as_number, nearest_hint

#: Each is solved again in every evaluation, of which a calibration takes thousands.
MOST_CONDITIONS = 500

Values = Mapping[str, Any]


def constants_of(spec: CalibrationSpec) -> dict[str, Any]:
    """The parameters that have one value, but for those of a question."""
    given = {x: y for x, y in spec.parameters.items() if not isinstance(y, Mapping | list)}
    return {name: as_number(name, x) for name, x in given.items() if name not in QUESTIONS}


@dataclass(frozen=True)
class Formula:
    """An expression in which some names stand for `columns`, and the others for parameters."""

    expression: Expression
    columns: tuple[str, ...] = ()

    @property
    def parameters(self) -> set[str]:
        return set(self.expression.names) - set(self.columns)

    def over(self, values: Values, columns: Mapping[str, Floats]) -> Any:
        """Its value, or one for each entry of the columns. It is NaN where it has none."""
        return self.expression.over({**values, **{name: columns[name] for name in self.columns}})


@dataclass(frozen=True)
class Settings:
    """One table's parameters.

    Attributes:
        changes: What `set` gives some of them.
        of_model: The names of the model's own.
    """

    changes: Mapping[str, Formula]
    of_model: tuple[str, ...]

    def applied(self, values: Values, columns: Mapping[str, Floats]) -> dict[str, Any]:
        """The parameters, of which those that a column sets are arrays."""
        return {**values, **{name: x.over(values, columns) for name, x in self.changes.items()}}

    def behind(self, names: Collection[str]) -> tuple[set[str], list[str]]:
        """The spec's parameters and the columns on which some of this table's parameters depend."""
        formulas = [self.changes[name] for name in names if name in self.changes]
        parameters = {x for formula in formulas for x in formula.parameters}
        columns = dict.fromkeys(x for formula in formulas for x in formula.columns)
        return parameters | set(names) - self.changes.keys(), list(columns)

    def conditions(self, columns: Mapping[str, Floats], size: int) -> tuple[Indices, Indices]:
        """One row of each of the model's conditions, and each row's number among them."""
        return numbered(np.zeros(size), *(columns[x] for x in self.behind(self.of_model)[1]))

    def points(
        self, values: Values, columns: Mapping[str, Floats], rows: Indices
    ) -> list[dict[str, Any]]:
        """The model's parameters in some rows."""
        own = self.applied(values, {name: x[rows] for name, x in columns.items()})
        lists = {x: np.broadcast_to(own[x], len(rows)).tolist() for x in self.of_model}
        return [{name: x[row] for name, x in lists.items()} for row in range(len(rows))]


class FormulaReader:
    """Reads the expressions of a table, whose headings `has_column` knows."""

    def __init__(self, spec: CalibrationSpec, has_column: Callable[[str], bool], hint: str) -> None:
        self._spec, self._has_column, self._hint = spec, has_column, hint

    def settings(self, given: Mapping[str, float | str]) -> Settings:
        spec = self._spec
        for name in (name for name in given if name not in spec.parameters or name in QUESTIONS):
            known = [x for x in spec.parameters if x not in QUESTIONS]
            raise InputError(
                f"set: {name} is no parameter that a table can set. {nearest_hint(name, known)} "
                "Or add it under `parameters:`, with the value that the fitted spec is to have."
            )
        changes = {x: self.formula(f"set.{x}", y, prefers_columns=True) for x, y in given.items()}
        of_model = tuple(name for name in spec.parameters if name in spec.template.parameters)
        return Settings(changes, of_model)

    def formula(self, place: str, given: float | str, prefers_columns: bool = False) -> Formula:
        """A heading needs no quotes, whatever signs it has."""
        parameters = self._spec.parameters
        if not isinstance(given, str):
            return Formula(Expression(repr(given), (), given))
        try:
            is_heading = self._has_column(given) and not given.isidentifier()
            expression = (
                Expression(given, (given,), given) if is_heading else parse_expression(given)
            )
        except InputError as error:
            raise InputError(f"{place}: {given!r} is no column, and {error} {self._hint}") from None
        columns = []
        for name in expression.names:
            is_column, is_parameter = self._has_column(name), name in parameters
            if not (is_column or is_parameter):
                raise InputError(
                    f"{place}: there is no column and no parameter {name!r}. {self._hint} "
                    "Correct the name, or add it under `parameters:`."
                )
            is_own = place == f"set.{name}"  # which as a parameter would change nothing
            if is_column and prefers_columns and name in self._spec.estimates and not is_own:
                raise InputError(f"{place}: {name} is both a column and a parameter. Rename one.")
            columns += [name] * (is_column and (prefers_columns or not is_parameter))
        return Formula(expression, tuple(columns))


def check_conditions(name: str, count: int) -> None:
    """Refuse a table that would take too many solves."""
    if count > MOST_CONDITIONS:
        raise InputError(
            f"{name} has {count:,} different conditions, and the limit is {MOST_CONDITIONS}. "
            "Check that `set` names columns of doses or the like, and round their values."
        )


def condition_name(columns: Mapping[str, Floats], row: int | np.integer) -> str:
    """The values of some columns in one row, in words."""
    return ", ".join(f"{name} = {x[row]:.6g}" for name, x in columns.items())
