"""A table of patients: a row for each sample, and a column for each parameter that differs."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from survres.console import note
from survres.datasets.variables import SAMPLE
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.parameters import Parameter
from survres.sheets.columns import Column, Sheet
from survres.sheets.conditions import UNKNOWN, YES, heading_of, meets
from survres.sheets.decimals import MARKS
from survres.sheets.headings import SECONDS, Wanted, key, listing, named, time_unit
from survres.sheets.reading import NoHeaderError, read_sheet
from survres.sheets.times import column_times
from survres.specs.level_columns import in_yaml
from survres.specs.validation import Block, Words, nearest_hint

#: Rows times parameters. A spec holds them all, and has to stay within a YAML file's limits.
MOST_VALUES = 100_000
_MOST_BYTES = 200 * MOST_VALUES  # room for twenty other columns beside each parameter's
_WHO = "patient|pat|pt|subject|subj|participant|individual|donor|case|animal|mouse|sample"
_ID = re.compile(rf"id|u?subjid|({_WHO})(_?(id|no|nr|number|code))?")
_SUMMARY = re.compile("(geometric_)?mean|median|average|sd|sem?|cv|total|sum|min|max")
_UNIT = re.compile(
    r"(.*?)\s*(?:[(\[](.*)[)\]]|(?<=[_ ])(h|hrs?|hours|min|days|weeks))", re.IGNORECASE
)
_PER = re.compile(r"/|\bper\b|[-−⁻][1¹]")
#: In a clinical table these usually describe the patient or the trial, and not the first cell.
_TWO_MEANINGS = ("age", "phase", "type", "time")


class PatientFile(Block):
    """The keys of `samples:` that name a table, and say how to read it."""

    file: Path
    id_column: str | None = None
    where: Words = ()
    ignore: Words = ()
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None


@dataclass(frozen=True)
class Expected:
    """What a spec says of its parameters.

    Attributes:
        registry: Those that it may have.
        given: Those that it has under `parameters:`.
        time_unit: Its own.
        powers: 1 for a parameter that is known to be a time, and −1 for a rate.
    """

    registry: Mapping[str, Parameter]
    given: Collection[str]
    time_unit: str | None
    powers: Mapping[str, int]

    def parameter_of(self, heading: str) -> tuple[str, str] | None:
        """The parameter that a heading names, and the unit that follows the name or else ""."""
        names, parts = list(self.registry), _UNIT.fullmatch(heading.strip())
        for name, unit in [(heading, ""), *([(parts[1], parts[2] or parts[3])] if parts else [])]:
            if key(name) and (found := named(names, name)):
                return names[found[0]], "%" if "%" in heading else unit
        return None


@dataclass(frozen=True, kw_only=True)
class _Header(Wanted):
    """A row that names a parameter, or failing that an id."""

    expected: Expected

    def matches(self, fields: Sequence[str], role: str) -> list[int]:
        if role == "id":
            return super().matches(fields, role)
        return [n for n, field in enumerate(fields) if self.expected.parameter_of(field)]


def read_patients(options: PatientFile, expected: Expected) -> dict[str, Any]:
    """The `columns` and any `ids` that stand for the file in a spec."""
    sheet, others = _open(options, expected)
    columns: dict[str, list[Any]] = {}
    ids: dict[str, list[str]] = {}
    chosen = sheet.index(options.id_column) if options.id_column else None
    for index in others:
        column, found = sheet.column(index), expected.parameter_of(sheet.headings[index])
        if index == chosen or (not found and _ID.fullmatch(key(column.name))):
            ids[_name_of_ids(column.name)] = _texts(sheet, column)
        elif found:
            name, unit = found[0], found[1] or sheet.units[index]
            if name in columns:
                raise InputError(f"{sheet.name} has two columns for {name}. Remove one of them.")
            if (len(columns) + 1) * len(sheet) > MOST_VALUES:
                raise InputError(
                    f"{sheet.name} has more than the limit of {MOST_VALUES:,} values of "
                    "parameters. Split its rows among several sweeps, as with `where:`."
                )
            columns[name] = _values(sheet, column, name, unit, expected)
        elif key(column.name):
            raise InputError(
                f"{sheet.name}: the column {column.name!r} names no parameter, and is not an id. "
                f"{nearest_hint(column.name, expected.registry)} Or leave it out, with "
                f"`ignore: [{in_yaml(column.name)}]`, or name it as the `id_column:`."
            )
        elif index > 0 and any(column.texts):  # the first may hold R's or pandas' row names
            raise InputError(f"{sheet.name}: column {index + 1} has no heading. Give it one.")
    if not columns:
        raise InputError(f"{sheet.name} has no column for a parameter. {_name_them(expected)}")
    _check_ids(sheet, ids)
    return {"columns": columns, **({"ids": ids} if ids else {})}


def _name_them(expected: Expected) -> str:
    return f"Name the columns like the parameters, such as {listing(list(expected.registry), 6)}."


def _open(options: PatientFile, expected: Expected) -> tuple[Sheet, list[int]]:
    """The chosen rows, and the columns that are not left out."""
    roles = {"id": [_ID.pattern]}, {"id": options.id_column}
    layouts = [("parameter", "id"), ("parameter",), ("id",)]
    wanted = _Header(*roles, "patient", "`{}:`".format, layouts, expected=expected)
    try:
        sheet = read_sheet(options.file, wanted, options.sheet, options.encoding, _MOST_BYTES)
    except NoHeaderError as error:
        holds = str(error).partition(". Name the columns")[0]
        raise InputError(f"{holds}. {_name_them(expected)}") from None
    sheet = replace(sheet, decimal=MARKS.get(options.decimal or ""), decimal_option="decimal:")
    for text in sheet.notes:
        note(f"Note: {sheet.name}: {text}")
    verdicts = meets(options.where, sheet)
    for row in np.flatnonzero(verdicts == UNKNOWN):
        raise InputError(f"{sheet.place(row)} lacks a value that `where:` needs. Fill it in.")
    if not (verdicts == YES).any():
        raise InputError(f"No row of {sheet.name} meets `where:`. Correct its conditions.")
    choosing = (heading_of(x, sheet.headings) for x in options.where)
    unused = [x for x in choosing if not expected.parameter_of(x) and not _ID.fullmatch(key(x))]
    left_out = {sheet.index(name) for name in (*options.ignore, *unused)}
    others = [n for n in range(len(sheet.headings)) if n not in left_out]
    return sheet.take(np.flatnonzero(verdicts == YES)), others


def _name_of_ids(heading: str) -> str:
    name = key(heading)
    return name if name.isidentifier() and name.isascii() and name != SAMPLE else "sample_id"


def _texts(sheet: Sheet, column: Column) -> list[str]:
    for row in np.flatnonzero(column.blanks()):
        raise InputError(
            f"{sheet.place(row)}: {column.name} is empty or missing. Fill it in, or remove the row."
        )
    return list(column.by_row(column.texts).tolist())


def _check_ids(sheet: Sheet, ids: Mapping[str, list[str]]) -> None:
    """Rows that are not one patient each would count as patients."""
    rows = list(zip(*ids.values(), strict=True))
    counts = Counter(rows)
    for row, own in enumerate(rows):
        if any(_SUMMARY.fullmatch(key(text)) and key(text) == text.casefold() for text in own):
            raise InputError(f"{sheet.place(row)} sums up other rows, as {own[0]!r}. Remove it.")
        if counts[own] > 1:
            raise InputError(
                f"{sheet.place(row)}: the id {own[0]!r} has {counts[own]} rows. Give each patient "
                "one row, or choose rows with `where:`. If each row is a sample of its own, list "
                "the column of ids under `ignore:`."
            )


def _values(sheet: Sheet, column: Column, name: str, unit: str, expected: Expected) -> list[Any]:
    if name in _TWO_MEANINGS and name not in expected.given:
        raise InputError(
            f"{sheet.name}: the column {column.name!r} would give the "
            f"{expected.registry[name].description}. If it describes the patient, leave it out "
            f"with `ignore: [{in_yaml(column.name)}]`. If not, also give {name} a value under "
            "`parameters:`."
        )
    texts = _texts(sheet, column)
    if expected.registry[name].range is None:
        return texts
    numbers, own_unit = column_times(sheet, column, [], check_days=False)
    numbers = column.by_row(numbers)
    for row in np.flatnonzero(np.isnan(numbers)):
        raise InputError(f"{sheet.place(row)}: {column.name} is {texts[row]!r}. Give a number.")
    place = f"{sheet.name}: the column {column.name!r}"
    return list(_converted(numbers, own_unit or unit, name, expected, place).tolist())


def _converted(numbers: Floats, unit: str, name: str, expected: Expected, place: str) -> Floats:
    """In the spec's unit of time. Without one, a table's times must be in hours."""
    if "%" in unit:
        raise InputError(f"{place} is in per cent. Give plain numbers, such as 0.8 for 80%.")
    own = None if unit.strip("[]() ") == "M" else time_unit(_PER.sub(" ", unit))  # M is molar
    if own not in SECONDS or own == (expected.time_unit or "h"):
        return numbers
    if expected.time_unit is None:
        raise InputError(
            f"{place} is in {own}. Say in which unit the spec's times are, as in `time_unit: "
            f"{own}`."
        )
    if (power := -1 if _PER.search(unit) else 1) != expected.powers.get(name):
        raise InputError(
            f"{place} is in {unit}, and the spec's times are in {expected.time_unit}. Convert the "
            "column, since the model does not show how."
        )
    return np.asarray(numbers * (SECONDS[own] / SECONDS[expected.time_unit]) ** power)
