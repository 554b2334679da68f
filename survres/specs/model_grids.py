"""Whether a model is valid all over a grid, without building it at a million points.

Most limits are on one number, such as a mean above 0. So each expression is computed over the
whole grid, and the model is built where any of them is undefined, least, largest or fractional.
The limits that join several numbers, such as shares that add up to 1, are tried at the grid's
corners and at random points. A sweep marks any invalid point that slips through as failed.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survres.datasets.dimensions import (
    Dimension,
    Dimensions,
    columns_of,
    owners_of,
    parameters_in,
    shape_of,
)
from survres.evaluation.templates import Template
from survres.model.errors import InputError
from survres.model.models import Model, acting_drugs
from survres.specs.expressions import Expression, settings

_MOST_BUILT = 256  # corners, and as many other points: under a second for the largest examples
_MOST_COMPUTED = 20_000_000  # values of one expression: about a second
_AT_ONCE = 2**16  # of those values, so that memory does not grow with the grid
#: The keys of a drug that set its period, or the gaps between its doses or instants.
PERIOD_KEYS = ("every", "at", "t_on", "t_off", "times")


def check_grid(template: Template, dimensions: Dimensions, needs_period: bool) -> None:
    """Raise the error of the first invalid model. The dimensions have every parameter."""
    values = parameters_in(dimensions)
    first = {name: values[name][0].item() for name in template.parameters}
    for changes in suspects(template, dimensions, needs_period):
        model = template.as_model(point := first | changes)
        if needs_period:
            _check_period(model, point)


def _check_period(model: Model, values: Mapping[str, float]) -> None:
    try:
        model.common_period(acting_drugs(model))
    except InputError as error:
        where = f" Here {settings(tuple(values), values)}." if values else ""
        raise InputError(f"model.{error}{where}") from None


def suspects(template: Template, dimensions: Dimensions, periods: bool) -> list[dict[str, float]]:
    """The points at which to check a model, as changes to the grid's first point."""
    own = _owning(dimensions, template.parameters)
    varied = {name: x for name, x in own.items() if len(x) > 1}
    points, names = _corners_and_others(varied), parameters_in(varied)
    if math.prod(shape_of(varied)) > _MOST_BUILT:
        for expression in {x.expression.text: x.expression for x in template.numbers}.values():
            if names.keys() & expression.names:
                spanned = {x: own[x] for x in owners_of(own, expression.names)}
                found = _extremes(expression, spanned)
                points += ({x: point[x] for x in names if x in point} for point in found)
        if periods:
            points += _spread({x: own[x] for x in owners_of(own, template.timing)})
    return [dict(x) for x in dict.fromkeys(tuple(point.items()) for point in points)]


def _owning(dimensions: Dimensions, names: Collection[str]) -> dict[str, Dimension]:
    """The dimensions that own any of these parameters, with those alone, in their order."""
    owners = {name: dim for dim, own in dimensions.items() for name in own.parameters}
    return {
        dim: Dimension(
            dimensions[dim].labels,
            {x: y for x, y in dimensions[dim].parameters.items() if x in names},
        )
        for dim in dict.fromkeys(owners[name] for name in names if name in owners)
    }


def _corners_and_others(dimensions: Dimensions) -> list[dict[str, Any]]:
    """Every point of a small grid. Of a larger one, its corners and some points at random."""
    if math.prod(shape_of(dimensions)) <= _MOST_BUILT:
        return list(_spread(dimensions))
    ends = {name: own.ends() for name, own in dimensions.items()}
    last = {name: values[-1].item() for name, values in parameters_in(dimensions).items()}
    return [*_spread(ends), last, *_spread(dimensions)]


def _indices(dimensions: Dimensions, most: int) -> Iterator[dict[str, NDArray[Any]]]:
    """The grid's points in batches: all of them, or else so many at random."""
    points, random = math.prod(shape_of(dimensions)), np.random.default_rng(0)
    for start in range(0, min(points, most), _AT_ONCE):
        flat = np.arange(start, min(start + _AT_ONCE, points, most))
        yield columns_of(
            dimensions, flat if points <= most else random.integers(points, size=len(flat))
        )


def _spread(dimensions: Dimensions) -> Iterator[dict[str, float]]:
    for batch in _indices(dimensions, _MOST_BUILT):
        rows = zip(*(values.tolist() for values in batch.values()), strict=True)
        yield from (dict(zip(batch, row, strict=True)) for row in (rows if batch else [()]))


def _extremes(expression: Expression, dimensions: Dimensions) -> Iterator[dict[str, float]]:
    """Where an expression is undefined, least, largest, and farthest from a whole number."""
    best: dict[int, tuple[float, dict[str, float]]] = {}
    for batch in _indices(dimensions, _MOST_COMPUTED):
        values = expression.over(batch)
        for kind, score in enumerate((-values, values, np.abs(values - np.rint(values)))):
            score = np.where(np.isnan(values), math.inf, score)
            row = int(np.argmax(score))
            if kind not in best or score[row] > best[kind][0]:
                best[kind] = score[row], {name: x[row].item() for name, x in batch.items()}
    return (point for _, point in best.values())
