"""Tables of drug levels in CSV or xlsx files. Their numbers take the place of the file's name."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from survres.model.drugs import MOST_ROWS
from survres.model.errors import InputError
from survres.model.names import check_length
from survres.sheets.columns import Sheet
from survres.sheets.decimals import column_numbers
from survres.sheets.headings import TIME_UNIT, Wanted, key
from survres.sheets.reading import NoHeaderError, only_column, read_sheet
from survres.specs.model_block import TRUTHS
from survres.specs.model_values import check_keys, name_at, word_at

#: The keys of a `kind: table` that say where its numbers are.
FILE_KEYS = ("file", "time_column", "level_column", "sheet", "decimal", "encoding")
_MAX_BYTES = 1000 * MOST_ROWS  # room for a hundred other columns
_ROLES = ("time", "level")
_MARKS = {"point": ".", "comma": ","}
_TIME = f"(times?|t){TIME_UNIT}|hours?|hrs?|days?|minutes?"
_NO_SPREAD = r"(?!(.*_)?(sd|se|sem|std|stdev|err|error|cv|ci|min|max|lower|upper)(_|$))"
_LEVEL = rf"{_NO_SPREAD}((drug|plasma|serum)_)?(levels?|concentrations?|conc)(_.*)?"
# The only other column is the level, whatever its name, unless it is a record of doses given.
_OTHER = rf"{_NO_SPREAD}(?!({_TIME})$)(?!(doses?|amt|amounts?)(_|$)).*[^\W\d].*"


def with_level_files(document: Any, folder: Path) -> Any:
    """A spec in whose `model:` every table from a file is written out. Paths start at `folder`."""
    block = document.get("model") if isinstance(document, Mapping) else None
    drugs = block.get("drugs") if isinstance(block, Mapping) else None
    if not isinstance(drugs, Mapping):
        return document  # the model's own checks say what is wrong with it
    drugs = {name: _written_out(str(name), drug, folder) for name, drug in drugs.items()}
    return {**document, "model": {**document["model"], "drugs": drugs}}


def _written_out(name: str, drug: Any, folder: Path) -> Any:
    place = f"model.drugs.{name}"
    if not isinstance(drug, Mapping):
        return drug
    if drug.get("file") is None:
        if isinstance(drug.get("levels"), str) or isinstance(drug.get("times"), str):
            raise InputError(
                f"{place}: times and levels are lists, such as [0, 2]. To read them from a table, "
                "write `file: levels.csv` in their place."
            )
        return drug
    if str(drug.get("kind")).strip().lower() != "table":
        raise InputError(f"{place}: the key file goes with `kind: table`.")
    for other in (other for other in ("times", "levels") if drug.get(other) is not None):
        raise InputError(
            f"{place}: both file and {other} are given. Remove {other}; to choose the file's "
            "columns, use time_column and level_column."
        )
    check_keys(
        place, drug, ("kind", *FILE_KEYS, "repeat", "start", "half_life", "hold", "times", "levels")
    )
    given = {x: drug[x] for x in FILE_KEYS if drug.get(x) is not None}
    given["file"] = str(given["file"])
    options = {x: name_at(f"{place}.{x}", value) for x, value in given.items()}
    if "decimal" in options:
        options["decimal"] = _MARKS[word_at(f"{place}.decimal", options["decimal"], _MARKS)]
    try:
        times, levels = _read(folder / Path(options["file"]).expanduser(), name, options)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    table = {x: drug[x] for x in drug if x not in FILE_KEYS} | {"times": times, "levels": levels}
    repeats = TRUTHS.get(str(table.get("repeat")).strip().lower())
    if levels[-1] > 0 and not repeats and table.get("half_life") is table.get("hold") is None:
        table["hold"] = False  # unlike a list, a measurement says nothing of later times
    return table


def _option(name: str) -> str:
    return f"`{name}_column:`" if name in _ROLES else f"`{name}:`"


def _sheet(path: Path, drug: str, options: Mapping[str, str]) -> tuple[Sheet, Wanted]:
    named = {role: options.get(f"{role}_column") for role in _ROLES}
    own = (
        [rf"{_NO_SPREAD}{re.escape(key(drug))}(_.*)?"] if key(drug) and key(drug) != "drug" else []
    )

    def read(levels: list[str]) -> tuple[Sheet, Wanted]:
        wanted = Wanted({"time": [_TIME], "level": levels}, named, "level", _option, [_ROLES])
        sheet, encoding = options.get("sheet"), options.get("encoding")
        return read_sheet(path, wanted, sheet, encoding, _MAX_BYTES), wanted

    try:
        return read([_LEVEL, *own])
    except NoHeaderError:
        return read([_OTHER])


def _read(path: Path, drug: str, options: Mapping[str, str]) -> tuple[list[float], list[float]]:
    sheet, wanted = _sheet(path, drug, options)
    if len({only_column(sheet, wanted, role) for role in _ROLES}) == 1:
        raise InputError(f"{path} has one column for both time and level. Name two.")
    check_length(sheet.name, range(len(sheet)), MOST_ROWS, "rows")
    times, levels = (_numbers(sheet, wanted, role, options.get("decimal")) for role in _ROLES)
    for row in np.flatnonzero(np.diff(times) < 0) + 1:
        raise InputError(
            f"{sheet.place(row)}: the time {times[row]:g} comes after {times[row - 1]:g}. "
            "Give one course of levels, with its rows sorted by time."
        )
    return times, levels


def _numbers(sheet: Sheet, wanted: Wanted, role: str, decimal: str | None) -> list[float]:
    column = sheet.column(wanted.matches(sheet.headings, role)[0])
    numbers = column.by_row(column_numbers(replace(sheet, decimal=decimal), column, "decimal:"))
    for row in np.flatnonzero(~(numbers >= 0)):
        found = f"is {column[row][:40]!r}" if column[row] else "is empty"
        raise InputError(
            f"{sheet.place(row)}: {column.name} {found}. "
            f"Give the {role} as a number, 0 or more, or remove the row."
        )
    return list((numbers + 0.0).tolist())
