"""Users' own names for types, drugs and parameters, and mappings by them."""

import math
from collections.abc import Collection, ItemsView, Iterator, Mapping, Sized
from difflib import get_close_matches
from typing import TypeVar

from survres.model.errors import InputError
from survres.model.ranges import PROBABILITY

Value = TypeVar("Value")
_MOST_LISTED = 12  # names in one message
_SHARES_ROUNDING = 2e-3  # so that three shares of 0.333 pass, and so do 1 and 1e-6


class ByName(Mapping[str, Value]):
    """A mapping that cannot change, so that what holds it can be hashed and sent to workers."""

    def __init__(self, items: Mapping[str, Value]) -> None:
        self._items = dict(items)

    def __getitem__(self, name: str) -> Value:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    # Mapping's own two are several times slower, and a sweep makes a model at every point.
    def __contains__(self, name: object) -> bool:
        return name in self._items

    def items(self) -> ItemsView[str, Value]:
        return self._items.items()

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def check_name(place: str, name: object) -> str:
    """Return `name` if it is text that is not blank."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"{place} must be a name, written as text, but got {name!r}.")
    return name


def check_mapping(place: str, value: object, example: str) -> Mapping[str, object]:
    """Return `value` if it is a mapping from names."""
    if not isinstance(value, Mapping):
        raise InputError(f"{place} must be a mapping such as {example}, but got {value!r}.")
    for name in value:
        check_name(f"Each key of {place}", name)
    return value


def checked_shares(place: str, given: Mapping[str, object]) -> ByName[float]:
    """Probabilities that add up to 1 but for rounding, scaled so that they do exactly."""
    shares = {name: PROBABILITY.check(f"{place}.{name}", share) for name, share in given.items()}
    if abs((total := math.fsum(shares.values())) - 1) > _SHARES_ROUNDING:
        raise InputError(f"The shares in `{place}` add up to {total:g}. Make them add up to 1.")
    return ByName({name: share / total for name, share in shares.items()})


def check_length(place: str, items: Sized, most: int, noun: str) -> None:
    """Refuse more than `most` items. `noun` says what they are."""
    if len(items) > most:
        raise InputError(
            f"{place} has {len(items):,} {noun}, and the limit is {most:,}. Give fewer."
        )


def check_known(place: str, noun: str, name: object, known: Collection[str]) -> str:
    """Return `name` if it is among the `known` ones. Otherwise suggest the nearest."""
    if isinstance(name, str) and name in known:
        return name
    folded = {other.casefold(): other for other in known}
    if nearest := get_close_matches(str(name).casefold(), folded, 1):
        hint = f"Did you mean {folded[nearest[0]]!r}?"
    elif known:
        listed = [repr(other) for other in known]
        more = ", …" if len(listed) > _MOST_LISTED else ""
        hint = f"Use one of {', '.join(listed[:_MOST_LISTED])}{more}."
    else:
        hint = f"The model has no {noun}s, so add this one."
    raise InputError(f"{place}: unknown {noun} {name!r}. {hint}")
