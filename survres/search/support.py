"""Whether a model can answer for all the schedules of a search, and if not, within which bounds."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from survres.model.errors import InputError, RefusedError
from survres.model.refusals import EXTRAPOLATE, Objection, settle
from survres.search.box import Box, Point, is_allowed
from survres.search.landscape import Landscape
from survres.search.scanning import corners
from survres.specs.refusals import objections_at

_CHECKED_POINTS = 256  # on a grid over the region: a quarter of a second for a fitted model
_MOST_CUTS = 6  # of one bound each, on the way to a region that the data support


def objections_to(landscape: Landscape, points: Iterable[Point]) -> Iterator[Objection]:
    """What stands against the landscape's aims at some schedules."""
    named = (dict(zip(landscape.names, point, strict=True)) for point in points)
    problem, extremes = landscape.spec.problem, landscape.samples.extremes
    return objections_at(
        landscape.spec, (problem.of_the_model({**y, **x}) for x in named for y in extremes)
    )


def check_region(landscape: Landscape, region: Box) -> tuple[str, ...]:
    """Refuse a search, or return the ways in which it goes beyond the data on purpose."""
    try:
        return settle(objections_to(landscape, _sample(region)), landscape.spec.extrapolate)
    except RefusedError as error:
        if error.options != EXTRAPOLATE or not (bounds := _supported(landscape, region)):
            raise
        within = " and ".join(f"{x} from {low:g} to {high:g}" for x, (low, high) in bounds.items())
        text = f"This search goes beyond the data. One with {within} would not.\n{error}"
        raise RefusedError(text, error.options) from None


def _sample(region: Box) -> list[Point]:
    """The corners, and then a grid with the limits that cut across it."""
    step = region.finest_step(_CHECKED_POINTS)
    table = np.hstack([np.reshape(x, (len(x), -1)) for x in (region.grid(step), region.edge(step))])
    table = table[:, is_allowed(list(table))]
    return [*corners(list(table)), *map(tuple, table.T.tolist())] if table.size else []


def _supported(landscape: Landscape, region: Box) -> dict[str, tuple[float, float]] | None:
    """New bounds under which this check passes, found by moving one bound at a time."""
    bounds: dict[str, tuple[float, float]] = {}
    for _ in range(_MOST_CUTS):
        points = _sample(region)
        is_beyond = np.array([any(objections_to(landscape, [x])) for x in points], bool)
        if is_beyond.all():
            return None
        if not is_beyond.any():
            return bounds
        cuts = [
            (score, name, ends)
            for name, values in zip(landscape.names, np.array(points).T, strict=True)
            for score, ends in _cuts(values, is_beyond)
        ]
        if not cuts:
            return None
        _, name, bounds[name] = max(cuts)
        try:
            region = region.within({name: bounds[name]})
        except InputError:  # the constraints leave nothing there
            return None
    return None


def _cuts(values: np.ndarray, is_beyond: np.ndarray) -> Iterator[tuple[float, tuple[float, float]]]:
    """Narrower ends for one parameter, scored by the supported schedules that they keep.

    An unsupported one that is kept counts against them, since it needs a further cut.
    """
    low, high = float(values.min()), float(values.max())
    rounded = {float(f"{x:.3g}") for x in values.tolist()}
    for end in (x for x in rounded if low < x < high):
        for ends in ((low, end), (end, high)):
            kept = (values >= ends[0]) & (values <= ends[1])
            beyond = np.count_nonzero(kept & is_beyond)
            if beyond < np.count_nonzero(is_beyond):
                yield np.count_nonzero(kept & ~is_beyond) / math.sqrt(1 + beyond), ends
