"""The plain values in a `model:` block: names, words, numbers, lists and keys.

Each function takes the value's place in the model, for its message.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import MISSING, fields
from functools import cache
from numbers import Integral
from typing import Any

from survres.model.doses import Doses
from survres.model.drugs import Pulses
from survres.model.errors import InputError
from survres.model.events import Death
from survres.model.names import check_length
from survres.model.parameters import QUESTIONS
from survres.specs.expressions import Expression, check_brackets, parse_expression
from survres.specs.templates import Number, grouped
from survres.specs.validation import nearest_hint, shown

#: The keys of a law that depends on age.
AGE_KEYS = ("mean", "cv2", "family", "weight")
#: Those of a death that comes at instants, and has no law.
KILL_KEYS = ("when", "chance")
_BESIDE_ITS_FIELDS: dict[Any, tuple[str, ...]] = {
    Death: KILL_KEYS,
    Doses: ("taken",),
    Pulses: ("taken",),
}


def plain(value: Any) -> Any:
    """NumPy's numbers and arrays as Python's, and a tuple as a list."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, tuple) else value


def is_list(value: object) -> bool:
    """Whether a plain value lists others."""
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def name_at(place: str, value: object) -> str:
    """A type's or a drug's name. Stages that are numbered need no quotes."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{place}: expected a name, but got {shown(value)}. Put it in quotes.")
    return value.strip()


def as_word(text: str) -> str:
    """A word in lower case, without spaces and hyphens."""
    return re.sub(r"[\s_-]", "", text.lower())


def word_at(place: str, value: object, known: Collection[str]) -> str:
    """One of the `known` words, however it is spelt."""
    word = as_word(value) if isinstance(value, str) else None
    if word is None or word not in known:
        noun = place.rpartition(".")[2]
        raise InputError(f"{place}: unknown {noun} {shown(value)}. {nearest_hint(word, known)}")
    return word


def mapping_at(place: str, value: object, example: str) -> dict[str, Any]:
    """A mapping by names, with plain values."""
    if not isinstance(value, Mapping):
        raise InputError(
            f"{place}: expected keys and values, such as {example}, but got {shown(value)}."
        )
    named: dict[str, Any] = {}
    for key, item in value.items():
        if (name := name_at(place, key)) in named:
            raise InputError(f"{place}: duplicate key {shown(name)}. Keep one of the two.")
        named[name] = plain(item)
    return named


def check_keys(place: str, given: Mapping[str, Any], known: Collection[str]) -> None:
    """Refuse the first key that is not known."""
    for key in (key for key in given if key not in known):
        hint = nearest_hint(key, known)
        if given[key] is None and ":" in key:
            hint = "Put a space after the colon."
        elif given[key] is None:  # it may be the rest of a call that was cut at its comma
            for name, text in given.items():
                _check_whole(f"{place}.{name}", text)
        raise InputError(f"{place}: unknown key {shown(key)}. {hint}")


def _check_whole(place: str, text: object) -> None:
    try:
        check_brackets(text if isinstance(text, str) else "")
    except InputError as error:
        raise InputError(f"{place}: cannot read {shown(text)}: {error}") from None


def required(place: str, given: Mapping[str, Any], keys: Collection[str], remedy: str) -> None:
    """Refuse the first of `keys` that has no value."""
    for key in (key for key in keys if given.get(key) is None):
        raise InputError(f"{place}: {key} is missing. {remedy}")


@cache
def keys_of(kind: Any) -> tuple[str, ...]:
    """The keys of an object in a file, which are its arguments in Python. A law is written out."""
    names = tuple(field.name for field in fields(kind)) + _BESIDE_ITS_FIELDS.get(kind, ())
    return (*AGE_KEYS, "rate", *names[1:]) if names[0] == "law" else names


def needed_by(kind: Any) -> list[str]:
    """The keys that have no default."""
    return [field.name for field in fields(kind) if field.default is MISSING]


def filled(given: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that have a value. One that is null counts as left out."""
    return {key: value for key, value in given.items() if value is not None}


def chosen(
    place: str, given: Mapping[str, Any], key: str, kinds: Mapping[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """The class that `key` names, and the values of the other keys, which must be that class's."""
    if given.get(key) is None:  # a misspelt key says more than a missing one
        check_keys(
            place, given, {key: None} | {x: None for k in kinds.values() for x in keys_of(k)}
        )
    required(place, given, [key], f"Set it to one of: {', '.join(kinds)}.")
    word = word_at(f"{place}.{key}", given[key], kinds)
    for other, kind in kinds.items():
        for name in (x for x in keys_of(kind) if x in given and x not in keys_of(kinds[word])):
            raise InputError(
                f"{place}: the key {name} goes with `{key}: {other}`. "
                f"With `{key}: {word}`, use: {', '.join(keys_of(kinds[word]))}."
            )
    check_keys(place, given, (key, *keys_of(kinds[word])))
    return kinds[word], filled({**given, key: None})


class Numbers:
    """Reads the numbers of one model, and notes the parameters that they use."""

    def __init__(self) -> None:
        self.parameters: dict[str, str] = {}
        self.blanks: list[Number] = []
        self._parsed: dict[str, Expression] = {}
        self._constants: dict[str, float] = {}

    def one(self, place: str, value: object) -> Any:
        """A number, or a blank for it. Its range is for the model's objects to check."""
        value = plain(value)
        if value is None or is_list(value) or isinstance(value, Mapping):
            raise InputError(
                f"{place}: expected one number or expression, but got {shown(value)}. "
                "To try several values, write a parameter's name here, and list them under "
                "`parameters:`."
            )
        if not isinstance(value, str):
            return value
        if value not in self._parsed:
            self._parsed[value] = self._parse(place, value)
        number = Number(place, self._parsed[value])
        if not number.names:
            return number.fill(self._constants)
        self.blanks.append(number)
        return number

    def several(self, place: str, values: Any, most: int) -> Any:
        """A list of up to `most` numbers, or a blank for it."""
        if not is_list(values):
            raise InputError(f"{place}: expected a list such as [0, 2], but got {shown(values)}.")
        check_length(f"{place}: the list", values, most, "values")
        return grouped([self.one(f"{place}[{k}]", x) for k, x in enumerate(values)])

    def _parse(self, place: str, text: str) -> Expression:
        try:
            expression = parse_expression(text)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        for name in expression.names:
            if name in QUESTIONS:
                raise InputError(
                    f"{place}: {name} describes the question, so the model cannot use it. "
                    "Give the model's parameter another name."
                )
            self.parameters.setdefault(name, place)
        return expression
