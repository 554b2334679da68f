"""Constraints on a search, such as `amount * count <= 100`. They are parsed, never run as code."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from survres.model.errors import InputError
from survres.specs.expressions import Expression, parse_expression

_SIGN = re.compile(r"(<=|>=|==|[=<>≤≥])")
#: Relative: sides this close are equal.
ROUNDING = 1e-9
_NEAR = 1e-6  # relative: a point this close to a limit touches it
_EXAMPLE = "'amount * count <= 100'"


class InfeasibleError(InputError):
    """No regimen was found that meets the constraints."""


@dataclass(frozen=True)
class Constraint:
    """`lesser` is at most `greater`, or with `is_equation` equal to it."""

    text: str
    lesser: Expression
    greater: Expression
    is_equation: bool

    @property
    def sides(self) -> tuple[Expression, Expression]:
        return self.lesser, self.greater

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters and measures in it."""
        return tuple(dict.fromkeys(self.lesser.names + self.greater.names))

    def excess(self, values: Mapping[str, Any]) -> Any:
        """The one side less the other, for arrays. It is NaN where a side is undefined."""
        return self.lesser.over(values) - self.greater.over(values)

    def _size(self, values: Mapping[str, Any]) -> Any:
        return np.maximum(abs(self.lesser.over(values)), abs(self.greater.over(values)))

    def holds(self, values: Mapping[str, Any]) -> Any:
        """Where the one side is not above the other, but for rounding."""
        return self.excess(values) <= ROUNDING * self._size(values)

    def is_met(self, values: Mapping[str, Any]) -> Any:
        """Where the sides are equal, but for rounding."""
        return abs(self.excess(values)) <= ROUNDING * self._size(values)

    def is_touched(self, values: Mapping[str, Any], ranges: Mapping[str, float]) -> bool:
        """Whether a point lies on the limit, to a tiny share of each parameter's range."""
        excess = abs(self.excess(values))
        moved = ({**values, name: values[name] + _NEAR * x} for name, x in ranges.items())
        return bool(excess <= sum(abs(abs(self.excess(other)) - excess) for other in moved))


def parse_constraints(
    text: str, parse: Callable[[str], Expression] = parse_expression
) -> list[Constraint]:
    """The constraints in one comparison, or in a chain such as `1 <= a * b <= 2`.

    >>> [x.excess({"a": 3.0}).item() for x in parse_constraints("1 < a ≤ 2")]
    [-2.0, 1.0]
    """
    place, parts = f"The constraint {text!r}", _SIGN.split(text)
    if len(parts) < 3 or not all(part.strip() for part in parts):
        raise InputError(
            f"{place} compares nothing. Write two sides with <=, >= or ==, and put it in quotes, "
            f"as in {_EXAMPLE}."
        )
    try:
        sides = [parse(part) for part in parts[::2]]
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    found = []
    for left, sign, right in zip(sides, parts[1::2], sides[1:], strict=False):
        words = " ".join(f"{left.text} {sign} {right.text}".split())
        pair = (right, left) if sign in (">=", ">", "≥") else (left, right)
        found.append(Constraint(words, *pair, sign in ("=", "==")))
    return found
