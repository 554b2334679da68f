"""Equations among the parameters of a search, each of which is solved for one of them."""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.search.bounds import Bounds, first_crossing
from survres.search.constraints import Constraint

_ROOT_ROUNDS = 13  # they find a root to the last bit
_MET = 1e-7  # relative: a change of sign at which the sides differ by more is a pole
_PROBES, _PROBES_ALONG = 200, 33  # lines, and points on each, that show if a root is the only one


class Solved(NamedTuple):
    """An equation, and the parameter that follows from it."""

    equation: Constraint
    unknown: Bounds

    def root(self, values: Mapping[str, Any], shape: tuple[int, ...]) -> Floats:
        """The unknown's values for those of the others. NaN where it is beyond its bounds."""
        equation, unknown = self

        def at(own: Any) -> dict[str, Any]:
            return {**values, unknown.name: own}

        low, high = np.full(shape, unknown.low), np.full(shape, unknown.high)
        first, last = equation.excess(at(low)), equation.excess(at(high))
        side = np.where(np.isnan(first), -np.sign(last), np.sign(first))  # as of a log at 0

        def is_past(places: Floats) -> Any:
            return side * equation.excess(at(unknown.value(places))) <= 0

        places = first_crossing(
            is_past, np.zeros(shape), np.full(shape, unknown.span), _ROOT_ROUNDS
        )
        root = unknown.value(places)
        before = equation.excess(at(unknown.value(places - _MET)))
        is_pole = abs(equation.excess(at(root))) > np.fmax(abs(before), _MET * abs(last - first))
        root = np.where(is_pole, math.nan, root)
        for end in (low, high):
            root = np.where(equation.is_met(at(end)), end, root)
        return root


def _has_one_root(
    equation: Constraint, unknown: Bounds, bounds: Sequence[Bounds], fixed: Mapping[str, Any]
) -> bool:
    """Whether the unknown moves the equation, and makes its sides cross at most once."""
    random = np.random.default_rng(0)
    values = {x.name: x.value(random.uniform(0, x.span, _PROBES)) for x in bounds}
    values[unknown.name] = unknown.value(np.linspace(0, unknown.span, _PROBES_ALONG))[:, None]
    excess = np.broadcast_to(equation.excess({**fixed, **values}), (_PROBES_ALONG, _PROBES))
    changes = np.nan_to_num(np.diff(excess, axis=0))
    crossings = (np.nan_to_num(np.diff(np.sign(excess), axis=0)) != 0) & (excess[1:] != 0)
    return bool(changes.any() and crossings.sum(axis=0).max() <= 1)


def solve_for(
    equations: Sequence[Constraint],
    bounds: Sequence[Bounds],
    fixed: Mapping[str, Any],
    spared: Collection[str],
) -> list[Solved]:
    """The equations in an order in which each has one new unknown, if possible none of `spared`."""
    candidates = sorted(bounds, key=lambda x: (x.name in spared, -bounds.index(x)))
    for order in itertools.permutations(equations):
        solved: list[Solved] = []
        for equation in order:
            used = {name for earlier in solved for name in earlier.equation.names}
            own = (x for x in candidates if x.name in {*equation.names} - used and not x.whole)
            if unknown := next((x for x in own if _has_one_root(equation, x, bounds, fixed)), None):
                solved.append(Solved(equation, unknown))
        if len(solved) == len(equations):
            return solved
    listed = " and ".join(repr(equation.text) for equation in equations)
    raise InputError(
        f"{listed} cannot be solved one parameter at a time. Each equation needs a searched "
        "parameter of its own that is no whole number, and that has one solution within its "
        "bounds. Narrow the bounds, use <=, or write the relation into the model."
    )
