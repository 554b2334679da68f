"""Whether a model is valid all over a grid, without building it at a million points.

Most limits are on one number, such as a mean above 0. So each expression is computed over the
whole grid, and the model is built where any of them is undefined, least, largest or fractional.
The limits that join several numbers, such as shares that add up to 1, are tried at the grid's
corners and at random points. A sweep marks any invalid point that slips through as failed.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survres.evaluation.templates import Template
from survres.model.errors import InputError
from survres.model.models import Model, acting_drugs
from survres.specs.expressions import Expression, settings

Axes = Mapping[str, NDArray[Any]]

_MOST_BUILT = 256  # corners, and as many other points: under a second for the largest examples
_MOST_COMPUTED = 20_000_000  # values of one expression: about a second
_AT_ONCE = 2**16  # of those values, so that memory does not grow with the grid
#: The keys of a drug that set its period, or the gaps between its doses or instants.
PERIOD_KEYS = ("every", "at", "t_on", "t_off", "times")


def check_grid(template: Template, axes: Axes, needs_period: bool) -> None:
    """Raise the error of the first invalid model. `axes` has the values of every parameter."""
    first = {name: axes[name][0].item() for name in template.parameters}
    for changes in suspects(template, axes, needs_period):
        model = template.as_model(values := first | changes)
        if needs_period:
            _check_period(model, values)


def _check_period(model: Model, values: Mapping[str, float]) -> None:
    try:
        model.common_period(acting_drugs(model))
    except InputError as error:
        where = f" Here {settings(tuple(values), values)}." if values else ""
        raise InputError(f"model.{error}{where}") from None


def suspects(template: Template, axes: Axes, periods: bool) -> list[dict[str, float]]:
    """The points at which to check a model, as changes to the grid's first point."""
    varied = {name: axes[name] for name in template.parameters if len(axes.get(name, ())) > 1}
    points = _corners_and_others(varied)
    if math.prod(map(len, varied.values())) > _MOST_BUILT:
        for expression in {x.expression.text: x.expression for x in template.numbers}.values():
            if names := varied.keys() & expression.names:
                found = _extremes(expression, {name: axes[name] for name in expression.names})
                points += ({x: point[x] for x in varied if x in names} for point in found)
        if periods:
            points += _spread({x: axes[x] for x in sorted(template.timing)})
    return [dict(x) for x in dict.fromkeys(tuple(point.items()) for point in points)]


def _corners_and_others(axes: Axes) -> list[dict[str, Any]]:
    """Every point of a small grid. Of a larger one, its corners and some points at random."""
    if math.prod(map(len, axes.values())) <= _MOST_BUILT:
        return list(_spread(axes))
    ends = {name: values[[0, -1][: len(values)]] for name, values in axes.items()}
    last = {name: values[-1].item() for name, values in axes.items()}
    return [*_spread(ends), last, *_spread(axes)]


def _indices(axes: Axes, most: int) -> Iterator[dict[str, NDArray[Any]]]:
    """The grid's points in batches: all of them, or else so many at random."""
    shape = [len(values) for values in axes.values()]
    points, random = math.prod(shape), np.random.default_rng(0)
    for start in range(0, min(points, most), _AT_ONCE):
        flat = np.arange(start, min(start + _AT_ONCE, points, most))
        flat = flat if points <= most else random.integers(points, size=len(flat))
        places = np.unravel_index(flat, shape) if shape else ()
        yield {name: axes[name][at] for name, at in zip(axes, places, strict=True)}


def _spread(axes: Axes) -> Iterator[dict[str, float]]:
    for batch in _indices(axes, _MOST_BUILT):
        rows = zip(*(values.tolist() for values in batch.values()), strict=True)
        yield from (dict(zip(batch, row, strict=True)) for row in (rows if batch else [()]))


def _extremes(expression: Expression, axes: Axes) -> Iterator[dict[str, float]]:
    """Where an expression is undefined, least, largest, and farthest from a whole number."""
    best: dict[int, tuple[float, dict[str, float]]] = {}
    for batch in _indices(axes, _MOST_COMPUTED):
        values = expression.over(batch)
        for kind, score in enumerate((-values, values, np.abs(values - np.rint(values)))):
            score = np.where(np.isnan(values), math.inf, score)
            row = int(np.argmax(score))
            if kind not in best or score[row] > best[kind][0]:
                best[kind] = score[row], {name: x[row].item() for name, x in batch.items()}
    return (point for _, point in best.values())
