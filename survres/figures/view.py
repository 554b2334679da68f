"""Choosing what a plot shows, from a dataset's axes and the user's options.

Nothing here reads data, so the workflow checks a plot's options before its sweep has run.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from survres.datasets.selecting import is_numeric, require, selected
from survres.datasets.variables import (
    AT_A_TIME,
    COUNTING,
    GENERAL_OUTPUTS,
    SAMPLE,
    measures_in,
    unread_by,
)
from survres.figures.summaries import has_samples
from survres.model.errors import InputError

Coordinates = Mapping[str, NDArray[Any]]

#: As many lines as there are colours that can be told apart.
MOST_LINES = 8


@dataclass(frozen=True)
class View:
    """`fixed` maps a dimension to an index. `others` are the free dimensions besides x and y."""

    var: str
    x: str | None
    y: str | None
    fixed: dict[str, int]
    others: tuple[str, ...]


def choose_view(
    axes: Coordinates,
    variables: Collection[str],
    *,
    x: str | None = None,
    y: str | None = None,
    var: str | None = None,
    sel: Mapping[str, object] | None = None,
    most_lines: float = MOST_LINES,
    spec: Mapping[str, Any] | None = None,
) -> View:
    """Fill in the options that were not given. With `y` the plot is a heat map, else lines.

    The two longest numeric axes make a heat map when both have more than `most_lines` values.
    But time runs along x, and countings and types get a line each. The resolved `spec` suggests
    the variable. Samples are no axis of a view, though `sel` may hold them at one.

    >>> import numpy as np
    >>> axes = {"dose": np.arange(3.0), "t_on": np.arange(50.0)}
    >>> choose_view(axes, ["p_surv"])
    View(var='p_surv', x='t_on', y=None, fixed={}, others=('dose',))
    """
    var = var or _first_variable(axes, variables, spec or {})
    require("var", var, variables, "a variable")
    if has_samples(axes, spec or {}) and SAMPLE not in (sel or {}):
        if SAMPLE in (x, y):
            raise InputError(
                "The samples' numbers mean nothing, so they make no axis. Leave it out to see "
                "their median and spread, or choose one with sel, as in --sel sample=3."
            )
        axes = {name: values for name, values in axes.items() if name != SAMPLE}
    fixed = {name: 0 for name, values in axes.items() if len(values) == 1}
    fixed |= selected(axes, sel or {})
    for option, given in [("x", x), ("y", y)]:
        if given is not None:
            require(option, given, axes, "a dimension")
            if given in (sel or {}):
                raise InputError(f"{given} is both {option} and fixed by sel. Keep one of them.")
            fixed.pop(given, None)
    if x is not None and x == y:
        raise InputError(f"x and y are both {x}. Give two different dimensions.")
    free = [name for name in axes if name not in (*fixed, x, y)]
    if x is None and "time" in free and var in AT_A_TIME:
        x = free.pop(free.index("time"))
    named = [name for name in named_axes(axes) if name in free]
    if y is None and named and (x is not None or len(free) > len(named)):
        most_lines = most_lines if most_lines == 1 or x != "time" else math.inf
        x, y = _fill_axes(axes, [name for name in free if name not in named], x, y, most_lines)
    else:
        x, y = _fill_axes(axes, free, x, y, most_lines)
    return View(var, x, y, fixed, tuple(name for name in free if name not in (x, y)))


def named_axes(axes: Mapping[Any, Any]) -> list[str]:
    """The dimensions whose values keep their order and have a curve each, the likeliest first."""
    return [x for x in (COUNTING, "type") if x in axes and not is_numeric(axes[x])]


def _first_variable(axes: Coordinates, variables: Collection[str], spec: Mapping[str, Any]) -> str:
    """The first output that varies along the most dimensions. A measure goes before p_surv."""
    measures = [name for name in measures_in(spec) if name in variables]
    if measures and set(spec.get("outputs", ())) <= {"p_surv"}:
        return measures[0]
    if "model" not in spec and "time" not in axes:
        return "p_surv"
    outputs = [name for name in spec.get("outputs", GENERAL_OUTPUTS) if name in variables]
    swept = {name for name, values in axes.items() if len(values) > 1}
    return min(outputs, key=lambda name: len(swept & unread_by(name, spec)), default="p_surv")


def _fill_axes(
    axes: Coordinates, free: list[str], x: str | None, y: str | None, most_lines: float
) -> tuple[str | None, str | None]:
    ranked = sorted(free, key=lambda name: (not is_numeric(axes[name]), -len(axes[name])))
    chose_x = x is None
    if x is None and ranked:
        x = ranked.pop(0)
    if x is None and y is not None:
        raise InputError(f"y needs a second dimension, and only {y} is left. Give it as x.")
    if x is not None and y is None and ranked and len(axes[ranked[0]]) > most_lines:
        y = ranked[0]
        if chose_x and free.index(y) < free.index(x):
            return y, x
    return x, y
