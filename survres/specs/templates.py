"""A model with blanks for its parameters, which a sweep fills in at every point.

Whatever uses no parameter is made and checked at once, and all the models share it.
"""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from survres.model.errors import InputError
from survres.model.models import Model
from survres.model.ranges import FINITE
from survres.specs.expressions import Expression, settings

_MOST_SETTINGS = 12  # parameters in one message
_ROUNDING = 1e-12  # relative: a count this near a whole number is one, as 0.3 / 0.1 is


class Blank:
    """A part of a model that depends on the parameters in `names`."""

    names: tuple[str, ...]

    def fill(self, values: dict[str, float]) -> Any:
        """The part, for these values of the parameters."""
        raise NotImplementedError


class Number(Blank):
    """An expression at a place in the model."""

    def __init__(self, place: str, expression: Expression) -> None:
        self.place, self.expression, self.names = place, expression, expression.names
        #: Whether the place takes only whole numbers.
        self.is_count = place.endswith((".count", ".stages"))

    def fill(self, values: dict[str, float]) -> float:
        # Kept under its text, since YAML's aliases can repeat one expression many times.
        if (text := self.expression.text) not in values:
            try:
                values[text] = self.expression.value(values)
            except InputError as error:
                raise InputError(f"{self.place}: {error}") from None
        if self.is_count and math.isclose(values[text], round(values[text]), rel_tol=_ROUNDING):
            return float(round(values[text]))
        return values[text]


class _Group(Blank):
    """A list or a mapping, some of whose items are blanks."""

    def __init__(self, items: list[Any] | dict[str, Any], blanks: dict[Any, Blank]) -> None:
        self.items, self.blanks = items, blanks
        self.names = tuple({name: None for x in blanks.values() for name in x.names})

    def fill(self, values: dict[str, float]) -> Any:
        filled: Any = self.items.copy()
        for key, blank in self.blanks.items():
            filled[key] = blank.fill(values)
        return filled


class _Call(Blank):
    """An object of the model, some of whose arguments are blanks."""

    def __init__(self, place: str, kind: Callable[..., Any], arguments: Blank) -> None:
        self.place, self.kind, self.arguments, self.names = place, kind, arguments, arguments.names

    def fill(self, values: dict[str, float]) -> Any:
        arguments = self.arguments.fill(values)
        try:
            return self.kind(**arguments)
        except InputError as error:
            problem = _placed(self.place, arguments, str(error))
            used = settings(self.names[:_MOST_SETTINGS], values)
            raise InputError(f"{problem} Here {used}.") from None


def grouped(items: list[Any] | dict[str, Any]) -> Any:
    """The list or mapping itself, or a blank for it if it holds any."""
    pairs: Iterable[tuple[Any, Any]] = (
        items.items() if isinstance(items, dict) else enumerate(items)
    )
    blanks = {key: item for key, item in pairs if isinstance(item, Blank)}
    return _Group(items, blanks) if blanks else items


def made(place: str, kind: Callable[..., Any], arguments: dict[str, Any]) -> Any:
    """`kind(**arguments)`, or a blank for it if any argument is one."""
    if isinstance(group := grouped(arguments), Blank):
        return _Call(place, kind, group)
    try:
        return kind(**arguments)
    except InputError as error:
        raise InputError(_placed(place, arguments, str(error))) from None


def _placed(place: str, keys: Collection[str], problem: str) -> str:
    """An object's complaint, under the place of the first of its keys that it names."""
    key = rf"\b(?:{'|'.join(keys)})\b"
    if subject := re.match(rf"({key}(?:[.\[].*?)?) (?=must )", problem):
        return f"{place}.{subject[1]}: {problem[subject.end() :]}"
    named = re.search(key, problem)
    return f"{place}.{named[0]}: {problem}" if named else f"{place}: {problem}"


@dataclass(frozen=True)
class ModelTemplate:
    """A checked `model:` block. It can be pickled.

    Attributes:
        parameters: The names that the model uses, each with the place of its first use.
        numbers: Every expression that uses any of them.
    """

    parameters: Mapping[str, str]
    model: Model | Blank
    numbers: tuple[Number, ...] = ()

    def names_under(self, *keys: str) -> set[str]:
        """The parameters on which the value under any of these keys depends."""
        used = (x for x in self.numbers if re.search(rf"\.({'|'.join(keys)})(\[\d+\])?$", x.place))
        return {name for number in used for name in number.names}

    def build(self, values: Mapping[str, object]) -> Model:
        """The model for a number under each name in `parameters`. Other names are ignored."""
        numbers = {}
        for name, place in self.parameters.items():
            if name not in values:
                raise InputError(f"{place}: the parameter {name} has no value. Give it one.")
            numbers[name] = FINITE.check(name, values[name])
        return self.model.fill(numbers) if isinstance(self.model, Blank) else self.model
