"""From the `drugs:` of a `model:` block to drugs, or to blanks for those that use parameters."""

from collections.abc import Mapping
from typing import Any

from survres.model.doses import MOST_DOSES, Doses
from survres.model.drugs import MOST_ROWS, Constant, LevelTable, Pulses
from survres.model.instants import Instants
from survres.specs.model_values import Numbers, chosen, is_list, mapping_at, needed_by, required
from survres.specs.templates import made

KINDS = {
    "constant": Constant,
    "pulses": Pulses,
    "doses": Doses,
    "table": LevelTable,
    "instants": Instants,
}
TRUTH_KEYS = ("repeat", "hold")
TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
A_DRUG = "drug: {kind: constant, level: 1}"


def read_drugs(drugs: Mapping[str, Any], numbers: Numbers) -> dict[str, Any]:
    """Each drug by its name, or a blank for it."""
    return {name: _drug(f"model.drugs.{name}", x, numbers) for name, x in drugs.items()}


def _drug(place: str, value: object, numbers: Numbers) -> Any:
    kind, given = chosen(place, mapping_at(place, value, A_DRUG), "kind", KINDS)
    required(place, given, needed_by(kind), f"This kind needs {', '.join(needed_by(kind))}.")
    for key, item in given.items():
        if key in ("times", "levels"):
            given[key] = numbers.several(f"{place}.{key}", item, MOST_ROWS)
        elif key in ("amount", "at") and is_list(item):
            given[key] = numbers.several(f"{place}.{key}", item, MOST_DOSES)
        elif key in TRUTH_KEYS:
            given[key] = TRUTHS.get(item.strip().lower(), item) if type(item) is str else item
        else:
            given[key] = numbers.one(f"{place}.{key}", item)
    return made(place, kind, given)
