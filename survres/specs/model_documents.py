"""A `model:` block in one spelling, whose text can key a result, and the template of that text."""

import json
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

from survres.datasets.dimensions import Dimensions
from survres.datasets.variables import GENERAL_OUTPUTS
from survres.evaluation.templates import PAPER, Point, Points, Template
from survres.model.errors import InputError
from survres.model.events import with_laws
from survres.model.models import GROWN, Model
from survres.specs.drug_block import TRUTH_KEYS, TRUTHS
from survres.specs.model_block import BLOCK_KEYS, RESPONSE_KEYS, model_template
from survres.specs.model_grids import PERIOD_KEYS, check_grid
from survres.specs.model_parameters import checked_names, registry_of
from survres.specs.model_values import as_word, is_list, name_at, plain
from survres.specs.validation import as_number

_FIRST_KEYS = ("event", "kind", "drug", "to", "when")  # they say what the other keys are about


def canonical_model(block: Any) -> dict[str, Any]:
    """Check a block, and return it as plain values. The order of types and events is kept.

    >>> canonical_model({"types": {1: [{"rate": "2", "event": "Death", "mean": None}]}})
    {'types': {'1': [{'event': 'death', 'rate': 2.0}]}}
    """
    model_template(block)
    is_grown = isinstance(_entries(block).get("mix"), str)
    parts = {
        "types": _by_name(block, "types", _parts),
        "drugs": _by_name(block, "drugs", _part),
        "mix": GROWN if is_grown else _by_name(block, "mix", _number),
    }
    return {name: parts[name] for name in BLOCK_KEYS if parts[name]}


class GeneralTemplate(Template):
    """The template of a canonical block, which is given as JSON."""

    outputs = GENERAL_OUTPUTS

    def __init__(self, text: str) -> None:
        self._text, block = text, json.loads(text)
        self._blanks = blanks = model_template(block)
        self.parameters, self.numbers = blanks.parameters, blanks.numbers
        self.registry, self.types = registry_of(blanks), tuple(block["types"])
        drugs = block.get("drugs", {}).items()
        self.drugs = tuple(name for name, drug in drugs if drug["kind"] != "instants")
        self.misses_doses = any("taken" in drug for _, drug in drugs)
        self.timing = blanks.names_under(*PERIOD_KEYS)
        self.law_shapers = blanks.names_under("cv2", "weight")

    def __reduce__(self) -> tuple[Any, ...]:
        return _template_of_text, (self._text,)  # so a worker's tasks share their laws and drugs

    def checked_names(self, given: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
        return checked_names(given, self._blanks, keys)

    def check_grid(self, dimensions: Dimensions, needs_period: bool) -> None:
        check_grid(self, dimensions, needs_period)

    def with_defaults(self, parameters: Points) -> dict[str, Any]:
        return {"age": 0.0, "phase": 0.0, "type": self.types[0], "cells": 1.0, **parameters}

    def build(self, point: Point) -> Model:
        return self._blanks.build(point)

    def as_model(self, point: Point) -> Model:
        return self.build(point)

    def time_scale(self, point: Point) -> float:
        events = (event for own in self.build(point).types.values() for event in own)
        return min((event.law.mean for event in with_laws(events)), default=1.0)


@lru_cache(maxsize=16)
def _template_of_text(text: str) -> GeneralTemplate:
    return GeneralTemplate(text)


def template_of(block: Mapping[str, Any] | None) -> Template:
    """The template of a canonical block. A spec without one has the paper's."""
    return PAPER if block is None else _template_of_text(json.dumps(block))


def template_in(document: Mapping[str, Any]) -> Template:
    """The template of an unchecked spec."""
    block = document.get("model")
    return template_of(None if block is None else canonical_model(block))


def _entries(given: Mapping[Any, Any]) -> dict[str, Any]:
    return {name_at("model", key): plain(value) for key, value in given.items()}


def _by_name(owner: Mapping[Any, Any], key: str, spell: Any) -> dict[str, Any]:
    return {name: spell(x) for name, x in _entries(_entries(owner).get(key) or {}).items()}


def _parts(given: Any) -> list[dict[str, Any]]:
    return [_part(part) for part in given or []]


def _part(part: Mapping[Any, Any]) -> dict[str, Any]:
    """An event, a response or a drug."""
    given = {key: value for key, value in _entries(part).items() if value is not None}
    spelt: dict[str, Any] = {}
    for key in sorted(given, key=lambda key: (key not in _FIRST_KEYS, key)):
        value = given[key]
        if key in ("event", "kind", "family"):
            spelt[key] = as_word(value)
        elif isinstance(value, Mapping) and key not in RESPONSE_KEYS:
            spelt[key] = _by_name(given, key, _number)
        elif key in ("to", "drug", "when", "of"):
            spelt[key] = [name_at(key, x) for x in value] if is_list(value) else name_at(key, value)
        elif key in TRUTH_KEYS:
            spelt[key] = TRUTHS[value.strip().lower()] if isinstance(value, str) else bool(value)
        elif key in (*RESPONSE_KEYS, "peripheral"):
            spelt[key] = _parts(value) if is_list(value) else _part(value)
        else:
            spelt[key] = [_number(x) for x in value] if is_list(value) else _number(value)
    return spelt


def _number(value: Any) -> float | str:
    """A float, or an expression with single spaces."""
    if isinstance(value := plain(value), str):
        try:
            number = as_number("", value)
        except InputError:  # the comma of a call, as in max(1, 2)
            number = None
        return number + 0.0 if isinstance(number, float) else " ".join(value.split())
    try:
        return float(value) + 0.0
    except (TypeError, ValueError):
        raise InputError(f"model: {value!r} is no number. Give one, or an expression.") from None
