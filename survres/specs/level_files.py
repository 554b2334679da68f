"""Tables of drug levels in CSV or xlsx files. Their numbers take the place of the file's name."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from survres.model.drugs import MOST_ROWS
from survres.model.errors import InputError
from survres.model.names import check_length
from survres.specs.decimals import column_numbers
from survres.specs.model_values import check_keys, name_at, word_at
from survres.specs.sheets import TIME_UNIT, NoHeaderError, Sheet, Wanted, key, read_sheet

#: The keys of a `kind: table` that say where its numbers are.
FILE_KEYS = ("file", "time_column", "level_column", "sheet", "decimal", "encoding")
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
    check_keys(place, drug, ("kind", *FILE_KEYS, "repeat", "start", "times", "levels"))
    given = {x: drug[x] for x in FILE_KEYS if drug.get(x) is not None}
    given["file"] = str(given["file"])
    options = {x: name_at(f"{place}.{x}", value) for x, value in given.items()}
    if "decimal" in options:
        options["decimal"] = _MARKS[word_at(f"{place}.decimal", options["decimal"], _MARKS)]
    try:
        times, levels = _read(folder / Path(options["file"]).expanduser(), name, options)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return {x: drug[x] for x in drug if x not in FILE_KEYS} | {"times": times, "levels": levels}


def _option(name: str) -> str:
    return f"`{name}_column:`" if name in ("time", "level") else f"`{name}:`"


def _sheet(path: Path, drug: str, options: Mapping[str, str]) -> Sheet:
    named = {role: options.get(f"{role}_column") for role in ("time", "level")}
    own = (
        [rf"{_NO_SPREAD}{re.escape(key(drug))}(_.*)?"] if key(drug) and key(drug) != "drug" else []
    )

    def read(levels: list[str]) -> Sheet:
        wanted = Wanted({"time": [_TIME], "level": levels}, named, "level", _option)
        return read_sheet(path, wanted, options.get("sheet"), options.get("encoding"))

    try:
        return read([_LEVEL, *own])
    except NoHeaderError:
        return read([_OTHER])


def _read(path: Path, drug: str, options: Mapping[str, str]) -> tuple[list[float], list[float]]:
    sheet = _sheet(path, drug, options)
    check_length(sheet.name, sheet.rows, MOST_ROWS, "rows")
    if sheet.roles["time"] == sheet.roles["level"]:
        raise InputError(f"{path} has one column for both time and level. Name two.")
    times, levels = (_numbers(sheet, role, options.get("decimal")) for role in ("time", "level"))
    for row, before, time in zip(sheet.rows[1:], times, times[1:], strict=False):
        if time < before:
            raise InputError(
                f"{path}, line {row.line}: the time {time:g} comes after {before:g}. "
                "Give one course of levels, with its rows sorted by time."
            )
    return times, levels


def _numbers(sheet: Sheet, role: str, decimal: str | None) -> list[float]:
    column = sheet.roles[role]
    numbers = column_numbers(sheet, column, decimal, "decimal:")
    for line, fields in sheet.rows:
        if math.isnan(number := numbers[fields[column]]) or number < 0:
            found = f"is {fields[column][:40]!r}" if fields[column] else "is empty"
            raise InputError(
                f"{sheet.name}, line {line}: {sheet.columns[column]} {found}. "
                f"Give the {role} as a number, 0 or more, or remove the row."
            )
    return [numbers[row.fields[column]] + 0.0 for row in sheet.rows]
