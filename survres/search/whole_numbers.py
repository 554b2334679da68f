"""The values that a searched parameter may take where a number of doses or of stages uses it."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from survres.evaluation.templates import Template
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.timetables import MOST_DOSES
from survres.search.bounds import Bounds, first_crossing
from survres.specs.expressions import Expression

_LOOKS = 1001  # along the bounds, to see whether a count only rises or only falls
_ROOT_ROUNDS = 14  # they find a root to the last bit
_DIGITS = 13  # to which a root is rounded, so that 5 is not 5.000000000000001
_ROUNDING = 1e-12  # relative, as for a model's counts


def with_whole_counts(
    bounds: Sequence[Bounds], template: Template, fixed: Mapping[str, Any]
) -> list[Bounds]:
    """The bounds, with only those values at which every count of the model is a whole number."""
    by_name = {x.name: x for x in bounds}
    counts = [x for x in template.numbers if x.is_count and by_name.keys() & x.names]
    for name in (x.expression.term for x in counts if x.expression.term in by_name):
        by_name[name] = whole(by_name[name])
    for count in counts:
        expression, searched = count.expression, [by_name[x] for x in count.names if x in by_name]
        if len(searched) == 1 and expression.term not in by_name:
            own = _where_whole(expression, searched[0], fixed, count.place)
            by_name[own.name] = own
        elif len(searched) > 1:
            values = np.array(list(itertools.product(*(_some_whole(x) for x in searched)))).T
            counted = expression.over(
                {**fixed, **{x.name: y for x, y in zip(searched, values, strict=True)}}
            )
            if not _is_whole(counted).all():
                raise _no_whole_count(count.place, expression)
            by_name |= {x.name: x if x.whole else whole(x) for x in searched}
    return list(by_name.values())


def whole(bounds: Bounds) -> Bounds:
    """The same bounds, for a parameter that is a count."""
    if not (float(bounds.low).is_integer() and float(bounds.high).is_integer()):
        raise InputError(f"{bounds.name} is a count, so its bounds must be whole numbers.")
    return replace(bounds, whole=True)


def _some_whole(bounds: Bounds) -> Floats:
    """Its three least whole values, which show any division in a count."""
    return np.minimum(math.ceil(bounds.low) + np.arange(3.0), math.floor(bounds.high))


def _is_whole(values: Floats) -> Any:
    return np.isclose(values, np.rint(values), rtol=_ROUNDING, atol=0)


def _where_whole(count: Expression, bounds: Bounds, fixed: Mapping[str, Any], place: str) -> Bounds:
    def counted(values: Floats) -> Floats:
        return np.asarray(count.over({**fixed, bounds.name: values}))

    if bounds.whole:
        values = bounds.spaced(bounds.span / MOST_DOSES / _LOOKS)
    else:
        along = counted(np.linspace(bounds.low, bounds.high, _LOOKS))
        side = np.sign(along[-1] - along[0])
        if not (side * np.diff(along) > 0).all() or along.max() > MOST_DOSES:
            values = whole(bounds).spaced(bounds.span / MOST_DOSES / _LOOKS)
            if not _is_whole(counted(values)).all():
                raise _no_whole_count(place, count)
        else:
            goals = np.arange(math.floor(along.min()), math.ceil(along.max()) + 1)
            low, high = (np.full(len(goals), x, float) for x in (bounds.low, bounds.high))
            roots = first_crossing(
                lambda x: side * (counted(x) - goals) >= 0, low, high, _ROOT_ROUNDS
            )
            rounded = np.array([float(f"{x:.{_DIGITS}g}") for x in roots.tolist()])
            values = np.unique([*rounded.clip(bounds.low, bounds.high), bounds.low, bounds.high])
    if not (listed := values[_is_whole(counted(values))].tolist()):
        raise _no_whole_count(place, count)
    return Bounds(bounds.name, listed[0], listed[-1], True, tuple(listed))


def _no_whole_count(place: str, count: Expression) -> InputError:
    return InputError(
        f"{place} must be a whole number, and the search cannot keep {count.text} to those within "
        "these bounds. Make that count a parameter of its own, as in count: n, and search it."
    )
