"""A spec's tables of drug levels in files, whose numbers take the place of the file's name."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from survres.model.errors import InputError
from survres.model.ranges import NON_NEGATIVE, POSITIVE, Range
from survres.sheets.decimals import MARKS
from survres.specs.level_columns import LevelFile
from survres.specs.level_rows import read_levels
from survres.specs.model_block import TRUTHS
from survres.specs.model_values import Numbers, check_keys, is_list, name_at, plain, word_at
from survres.specs.templates import Blank
from survres.specs.time_units import checked_time_unit

_NAMES = ("time_column", "level_column", "sheet", "encoding")
_LISTS = ("where", "ignore")
_NUMBERS = {"time_scale": POSITIVE, "below_limit": NON_NEGATIVE}
_WORDS = {"decimal": tuple(MARKS), "repeated_times": ("mean", "jumps")}
#: The keys of a `kind: table` that say where its numbers are, and how to read them.
FILE_KEYS = ("file", *_NAMES, *_LISTS, *_NUMBERS, *_WORDS)
_TABLE_KEYS = ("kind", "times", "levels", "repeat", "start", "half_life", "hold")


def with_level_files(document: Any, folder: Path) -> Any:
    """A spec in whose `model:` every table from a file is written out, in the spec's `time_unit`.

    Paths start at `folder`.
    """
    block = document.get("model") if isinstance(document, Mapping) else None
    drugs = block.get("drugs") if isinstance(block, Mapping) else None
    if not isinstance(drugs, Mapping):
        return document  # the model's own checks say what is wrong with it
    unit = checked_time_unit(document.get("time_unit"))
    drugs = {name: _written_out(str(name), drug, folder, unit) for name, drug in drugs.items()}
    return {**document, "model": {**document["model"], "drugs": drugs}}


def _written_out(name: str, drug: Any, folder: Path, time_unit: str | None) -> Any:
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
    check_keys(place, drug, (*_TABLE_KEYS, *FILE_KEYS))
    path = folder / Path(name_at(f"{place}.file", str(drug["file"]))).expanduser()
    options = {x: _option(place, x, drug[x]) for x in FILE_KEYS[1:] if drug.get(x) is not None}
    try:
        times, levels = read_levels(LevelFile(path, name, time_unit, **options))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    table = {x: drug[x] for x in drug if x not in FILE_KEYS} | {"times": times, "levels": levels}
    repeats = TRUTHS.get(str(table.get("repeat")).strip().lower())
    if levels[-1] > 0 and not repeats and table.get("half_life") is table.get("hold") is None:
        table["hold"] = False  # unlike a list, a measurement says nothing of later times
    return table


def _option(drug: str, key: str, value: object) -> Any:
    place, value = f"{drug}.{key}", plain(value)
    if key in _WORDS:
        return word_at(place, value, _WORDS[key])
    if key in _NUMBERS:
        return _number(place, value, _NUMBERS[key])
    if key not in _LISTS:
        return name_at(place, value)
    if isinstance(value, Mapping):
        raise InputError(f"{place} is a list, as in `where: [Subject=2]` or `ignore: [Weight]`.")
    return tuple(name_at(place, item) for item in (value if is_list(value) else [value]))


def _number(place: str, value: object, valid: Range) -> float:
    if isinstance(number := Numbers().one(place, value), Blank):
        raise InputError(
            f"{place} cannot use a parameter, since the file is read only once. Give a number, "
            "or a fraction such as 1/60."
        )
    return valid.check(place, number)
