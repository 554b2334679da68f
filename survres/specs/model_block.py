"""From a spec's `model:` block to a template, with all keys, names and expressions checked."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from survres.model.errors import InputError
from survres.model.events import Death, Division, Kill, Switch
from survres.model.laws import FAMILIES, Exponential
from survres.model.models import GROWN, MOST_EVENTS, MOST_TYPES, Model, check_drug, check_when
from survres.model.names import check_known, check_length
from survres.model.responses import Hill, Linear
from survres.specs.drug_block import A_DRUG, read_drugs
from survres.specs.model_values import (
    AGE_KEYS,
    KILL_KEYS,
    Numbers,
    as_word,
    check_keys,
    chosen,
    filled,
    is_list,
    keys_of,
    mapping_at,
    name_at,
    needed_by,
    plain,
    required,
    word_at,
)
from survres.specs.templates import ModelTemplate, grouped, made
from survres.specs.validation import shown

BLOCK_KEYS = ("types", "drugs", "mix")
_EVENTS = {"division": Division, "death": Death, "switch": Switch}
#: The keys of an event that hold one response or a list of them.
RESPONSE_KEYS = ("response", "pace")
_AN_EVENT = "{event: division, mean: 24, cv2: 0.05}"
_A_LAW = "Give mean and cv2, or a constant rate."
_A_RESPONSE = "Give e0, emax and ec50, or e0 and slope. In place of emax, change is emax − e0."


def model_template(block: object) -> ModelTemplate:
    """Parse and check a `model:` block. A part that uses a parameter has its ranges checked later.

    >>> template = model_template({"types": {"cell": [{"event": "death", "rate": "1 / life"}]}})
    >>> template.parameters
    {'life': 'model.types.cell[0].rate'}
    >>> template.build({"life": 4}).types["cell"][0].law
    Exponential(rate=0.25)
    """
    given = mapping_at("model", block, "types: and drugs:")
    check_keys("model", given, BLOCK_KEYS)
    required("model", given, ["types"], f"List each type's events, as in cell: [{_AN_EVENT}].")
    types = _checked_types(given["types"])
    drugs = {} if given.get("drugs") in (None, []) else given["drugs"]
    reader = _Reader(types, mapping_at("model.drugs", drugs, A_DRUG))
    return reader.read(given.get("mix"))


def _checked_types(given: object) -> dict[str, Any]:
    """Each type's list of events, counted before any of them is read."""
    if isinstance(given, Mapping):
        check_length("model.types: the model", given, MOST_TYPES, "types")
    types = mapping_at("model.types", given, f"cell: [{_AN_EVENT}]")
    if not types:
        raise InputError(f"model.types: there is none. Add one, such as cell: [{_AN_EVENT}].")
    for name, events in types.items():
        if events is not None and not is_list(events):
            raise InputError(
                f"model.types.{name}: expected a list of events, but got {shown(events)}. "
                f"Start each event with a dash, as in `- {_AN_EVENT}`."
            )
        check_length(f"model.types.{name}: the type", events or [], MOST_EVENTS, "events")
    return types


class _Reader:
    """Reads the parts of one model. Each method returns its object, or a blank for it."""

    def __init__(self, types: dict[str, Any], drugs: dict[str, Any]) -> None:
        self.types, self.drugs, self.numbers = types, drugs, Numbers()

    @cached_property
    def instants(self) -> list[str]:
        """The drugs that have times and no level. All drugs have been checked by then."""
        kinds = {name: mapping_at(name, x, A_DRUG)["kind"] for name, x in self.drugs.items()}
        return [name for name, kind in kinds.items() if as_word(kind) == "instants"]

    def read(self, mix: object) -> ModelTemplate:
        drugs = read_drugs(self.drugs, self.numbers)
        types = {name: self.events(f"model.types.{name}", x) for name, x in self.types.items()}
        parts = {"types": grouped(types), "drugs": grouped(drugs)}
        if mix is not None:
            parts["mix"] = self.mix("model.mix", mix)
        model = made("model", Model, parts)
        return ModelTemplate(self.numbers.parameters, model, tuple(self.numbers.blanks))

    def events(self, place: str, events: Any) -> Any:
        return grouped([self.event(f"{place}[{k}]", x) for k, x in enumerate(events or [])])

    def event(self, place: str, value: object) -> Any:
        kind, given = chosen(place, mapping_at(place, value, _AN_EVENT), "event", _EVENTS)
        if given.keys() & KILL_KEYS:
            return self.kill(place, given)
        arguments = {"law": self.law(place, given)}
        if kind is Switch:
            required(place, given, ["to"], "Name the type that the cell becomes.")
        if "to" in given:
            arguments["to"] = self.destinations(f"{place}.to", given["to"])
        if "mutation" in given:
            arguments["mutation"] = self.shares(f"{place}.mutation", given["mutation"])
        for key in (key for key in RESPONSE_KEYS if key in given):
            arguments[key] = self.responses(f"{place}.{key}", given[key])
        return made(place, kind, arguments)

    def kill(self, place: str, given: dict[str, Any]) -> Any:
        own = next(key for key in KILL_KEYS if key in given)
        for key in (key for key in given if key not in KILL_KEYS):
            raise InputError(
                f"{place}: both {own} and {key} are given. A death at instants has only when and "
                "chance, and no law, response or pace. For both kinds of death, list two events."
            )
        required(place, given, ["chance"], "Give the probability that a cell dies at each instant.")
        when = name_at(f"{place}.when", given["when"]) if "when" in given else None
        check_when(place, when, self.drugs, self.instants)
        chance = self.numbers.one(f"{place}.chance", given["chance"])
        return made(place, Kill, {"chance": chance, "when": when})

    def destinations(self, place: str, value: Any) -> Any:
        """A type, a list of types, or their chances. The event refuses what does not suit it."""
        if isinstance(value, Mapping):
            return self.shares(place, value)
        if is_list(value):
            return [self.type(f"{place}[{k}]", plain(x)) for k, x in enumerate(value)]
        return self.type(place, value)

    def type(self, place: str, value: object) -> str:
        return check_known(place, "type", name_at(place, value), self.types)

    def mix(self, place: str, value: object) -> Any:
        if not isinstance(value, str):
            return self.shares(place, value)
        if as_word(value) != GROWN:
            raise InputError(
                f"{place}: expected the word {GROWN}, or each type's share as in "
                f"{{sensitive: 0.99, resistant: 0.01}}, but got {shown(value)}."
            )
        return GROWN

    def responses(self, place: str, value: Any) -> Any:
        if is_list(value):
            return grouped([self.response(f"{place}[{k}]", x) for k, x in enumerate(value)])
        return self.response(place, value)

    def law(self, place: str, event: dict[str, Any]) -> Any:
        given = {key: event[key] for key in AGE_KEYS if key in event}
        if "rate" in event:
            for key in given:
                raise InputError(f"{place}: both rate and {key} are given. {_A_LAW}")
            return made(place, Exponential, self.all_numbers(place, {"rate": event["rate"]}))
        required(place, given, ["mean", "cv2"], _A_LAW)
        family = word_at(f"{place}.family", given.pop("family", "gamma"), FAMILIES)
        return made(place, FAMILIES[family], self.all_numbers(place, given))

    def response(self, place: str, value: object) -> Any:
        given = mapping_at(place, value, "{e0: 0, emax: 1, ec50: 2}")
        check_keys(place, given, dict.fromkeys(keys_of(Hill) + keys_of(Linear)))
        given = filled(given)
        kind = Linear if "slope" in given else Hill
        for key in (key for key in given if key not in keys_of(kind)):
            raise InputError(f"{place}: both slope and {key} are given. {_A_RESPONSE}")
        hill_keys = ["e0", "change" if "change" in given else "emax", "ec50"]
        required(place, given, hill_keys if kind is Hill else needed_by(kind), _A_RESPONSE)
        drug = name_at(f"{place}.drug", given.pop("drug")) if "drug" in given else None
        check_drug(place, drug, self.drugs, self.instants)
        return made(place, kind, self.all_numbers(place, given) | {"drug": drug})

    def shares(self, place: str, value: object) -> Any:
        given = mapping_at(place, value, "{resistant: 1e-6}")
        shares = {}
        for name, share in given.items():
            check_known(place, "type", name, self.types)
            shares[name] = self.numbers.one(f"{place}.{name}", share)
        return grouped(shares)

    def all_numbers(self, place: str, given: Mapping[str, Any]) -> dict[str, Any]:
        return {key: self.numbers.one(f"{place}.{key}", value) for key, value in given.items()}
