"""From the `drugs:` of a `model:` block to drugs, or to blanks for those that use parameters."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from survres.model.adherence import DOSE_SEED, as_taken
from survres.model.doses import MOST_PERIPHERAL, PERIPHERAL_KEYS, Doses
from survres.model.drugs import MOST_ROWS, Constant, LevelTable, Pulses
from survres.model.effects import MOST_TERMS, Effect, Sum, in_order
from survres.model.errors import InputError
from survres.model.instants import Instants
from survres.model.names import check_length
from survres.model.timetables import MOST_DOSES
from survres.specs.model_values import (
    Numbers,
    check_keys,
    chosen,
    is_list,
    mapping_at,
    name_at,
    needed_by,
    plain,
    required,
)
from survres.specs.templates import grouped, made
from survres.specs.validation import shown

KINDS = {
    "constant": Constant,
    "pulses": Pulses,
    "doses": Doses,
    "table": LevelTable,
    "effect": Effect,
    "sum": Sum,
    "instants": Instants,
}
TRUTH_KEYS = ("repeat", "hold")
TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
A_DRUG = "drug: {kind: constant, level: 1}"
#: The keys that take one number, or one for each dose.
PER_DOSE_KEYS = ("amount", "at", "duration")
_A_COMPARTMENT = "{flow: 5, volume: 40}"


def read_drugs(drugs: Mapping[str, Any], numbers: Numbers) -> dict[str, Any]:
    """Each drug by its name, or a blank for it."""
    found, follows, instants = {}, {}, []
    for name, value in drugs.items():
        place = f"model.drugs.{name}"
        kind, given = chosen(place, mapping_at(place, value, A_DRUG), "kind", KINDS)
        required(place, given, needed_by(kind), f"This kind needs {', '.join(needed_by(kind))}.")
        arguments = {key: _value(f"{place}.{key}", key, x, numbers) for key, x in given.items()}
        taken = arguments.pop("taken", None)
        found[name] = made(place, kind, arguments)
        if taken is not None:
            pattern = {"taken": taken, DOSE_SEED: numbers.one(f"{place}.taken", DOSE_SEED)}
            found[name] = made(
                place, partial(as_taken, drug=name), {"course": found[name], **pattern}
            )
        follows[name] = _names(f"{place}.of", given["of"]) if "of" in given else []
        instants += [name] * (kind is Instants)
    try:
        in_order(follows, instants)
    except InputError as error:
        raise InputError(f"model.{error}") from None
    return found


def _value(place: str, key: str, value: Any, numbers: Numbers) -> Any:
    if key in ("times", "levels"):
        return numbers.several(place, value, MOST_ROWS)
    if key in PER_DOSE_KEYS and is_list(value):
        return numbers.several(place, value, MOST_DOSES)
    if key in TRUTH_KEYS:
        return TRUTHS.get(value.strip().lower(), value) if type(value) is str else value
    if key == "peripheral":
        return _compartments(place, value, numbers)
    if key == "of" and isinstance(value, Mapping):
        return _by_key(place, mapping_at(place, value, "{a: 0.5, b: 2}"), numbers)
    if key == "of":
        return _names(place, value) if is_list(value) else name_at(place, value)
    return numbers.one(place, value)


def _names(place: str, value: Any) -> list[str]:
    """The drugs that an `of` names."""
    listed = value if is_list(value) or isinstance(value, Mapping) else [value]
    check_length(place, listed, MOST_TERMS, "names")
    return [name_at(place, plain(name)) for name in listed]


def _by_key(place: str, given: Mapping[str, Any], numbers: Numbers) -> Any:
    return grouped({key: numbers.one(f"{place}.{key}", x) for key, x in given.items()})


def _compartments(place: str, value: Any, numbers: Numbers) -> Any:
    if not is_list(value):
        raise InputError(
            f"{place}: expected a list such as [{_A_COMPARTMENT}], but got {shown(value)}."
        )
    check_length(f"{place}: the list", value, MOST_PERIPHERAL, "compartments")
    found = []
    for k, item in enumerate(value):
        given = mapping_at(own := f"{place}[{k}]", item, _A_COMPARTMENT)
        check_keys(own, given, PERIPHERAL_KEYS)
        required(own, given, PERIPHERAL_KEYS, f"Give both, as in {_A_COMPARTMENT}.")
        found.append(_by_key(own, given, numbers))
    return grouped(found)
