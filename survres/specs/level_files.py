"""A spec's tables of levels and dosing records, whose numbers take the place of the file's name."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from survres.model.errors import InputError
from survres.model.ranges import NON_NEGATIVE, POSITIVE, Range
from survres.sheets.decimals import MARKS
from survres.specs.dose_records import read_doses
from survres.specs.drug_block import KINDS, TRUTHS
from survres.specs.level_columns import LevelFile
from survres.specs.level_rows import read_levels
from survres.specs.model_values import (
    Numbers,
    as_word,
    check_keys,
    is_list,
    keys_of,
    name_at,
    plain,
    word_at,
)
from survres.specs.templates import Blank
from survres.specs.time_units import checked_time_unit

_LISTS = ("where", "ignore")
_NUMBERS = {"time_scale": POSITIVE, "below_limit": NON_NEGATIVE}
_WORDS = {"decimal": tuple(MARKS), "repeated_times": ("mean", "jumps")}
_OF_ANY_FILE = ("file", "time_column", "sheet", "encoding", "decimal", "time_scale", *_LISTS)
#: For each kind of drug that may have a file, the keys that say where it is and how to read it.
FILE_KEYS = {
    "table": (*_OF_ANY_FILE, "level_column", "below_limit", "repeated_times"),
    "doses": (*_OF_ANY_FILE, "amount_column", "duration_column"),
}
# The keys that a file must fill, with values that stand for any file's.
_STAND_INS = {
    "table": {"times": [0.0, 1.0], "levels": [0.0, 0.0]},
    "doses": {"at": [0.0], "amount": [0.0]},
}


def with_level_files(document: Any, folder: Path) -> Any:
    """A spec in whose `model:` every table from a file is written out, in the spec's `time_unit`.

    Paths start at `folder`.
    """

    def written_out(name: str, drug: Mapping[str, Any]) -> Mapping[str, Any]:
        return _written_out(name, drug, folder, checked_time_unit(document.get("time_unit")))

    return _with_drugs(document, written_out)


def with_files_in(document: Any, folder: Path) -> Any:
    """A spec whose paths start at `folder`, so that its files can be read later."""

    def moved(name: str, drug: Mapping[str, Any]) -> Mapping[str, Any]:
        return drug if drug.get("file") is None else {**drug, "file": _path(name, drug, folder)}

    return _with_drugs(document, moved)


def without_level_files(document: Any) -> Any:
    """A spec with the same parameters, in which a level of 0 stands for each file."""

    def empty(name: str, drug: Mapping[str, Any]) -> Mapping[str, Any]:
        if drug.get("file") is None:
            return drug
        kind = _kind_with_file(f"model.drugs.{name}", drug)
        return _own_keys(kind, drug) | _STAND_INS[kind]

    return _with_drugs(document, empty)


def _with_drugs(document: Any, change: Callable[[str, Mapping[str, Any]], Any]) -> Any:
    block = document.get("model") if isinstance(document, Mapping) else None
    drugs = block.get("drugs") if isinstance(block, Mapping) else None
    if not isinstance(drugs, Mapping):
        return document  # the model's own checks say what is wrong with it
    drugs = {k: change(str(k), x) if isinstance(x, Mapping) else x for k, x in drugs.items()}
    return {**document, "model": {**document["model"], "drugs": drugs}}


def _path(name: str, drug: Mapping[str, Any], folder: Path) -> Path:
    return folder / Path(name_at(f"model.drugs.{name}.file", str(drug["file"]))).expanduser()


def _kind_with_file(place: str, drug: Mapping[str, Any]) -> str:
    if (kind := as_word(str(drug.get("kind")))) not in FILE_KEYS:
        raise InputError(f"{place}: the key file goes with `kind: table` or `kind: doses`.")
    return kind


def _own_keys(kind: str, drug: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in drug.items() if key not in FILE_KEYS[kind]}


def _written_out(
    name: str, drug: Mapping[str, Any], folder: Path, time_unit: str | None
) -> Mapping[str, Any]:
    place = f"model.drugs.{name}"
    if drug.get("file") is None:
        if isinstance(drug.get("levels"), str) or isinstance(drug.get("times"), str):
            raise InputError(
                f"{place}: times and levels are lists, such as [0, 2]. To read them from a table, "
                "write `file: levels.csv` in their place."
            )
        return drug
    kind = _kind_with_file(place, drug)
    for other in (other for other in _STAND_INS[kind] if drug.get(other) is not None):
        raise InputError(
            f"{place}: both file and {other} are given. Remove {other}; to choose the file's "
            f"columns, use time_column and {'level' if kind == 'table' else 'amount'}_column."
        )
    check_keys(place, drug, ("kind", *keys_of(KINDS[kind]), *FILE_KEYS[kind]))
    given = (key for key in FILE_KEYS[kind][1:] if drug.get(key) is not None)
    options = {key: _option(place, key, drug[key]) for key in given}
    file = LevelFile(_path(name, drug, folder), name, time_unit, **options)
    try:
        return (_table if kind == "table" else _doses)(_own_keys(kind, drug), file)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _doses(drug: dict[str, Any], file: LevelFile) -> dict[str, Any]:
    found = read_doses(file)
    if "duration" in found and drug.get("duration") is not None:
        raise InputError(f"duration is given, but {file.path} has its own. Remove one of them.")
    return drug | found


def _table(drug: dict[str, Any], file: LevelFile) -> dict[str, Any]:
    times, levels = read_levels(file)
    table = drug | {"times": times, "levels": levels}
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
