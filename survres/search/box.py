"""The schedules among which a search may choose: named parameters within bounds and constraints.

An equation takes one parameter out of the scan, since that follows from the others. A point beyond
an inequality is put back on it, so that the search can slide along the limit.
"""

import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.search.bounds import Bounds, first_crossing
from survres.search.constraints import Constraint, InfeasibleError
from survres.search.equations import solve_for

#: Schedules, as an array for each parameter, all of one shape. One that is not allowed is NaN.
Columns = Sequence[Floats]
#: One schedule, as a value for each parameter.
Point = tuple[float, ...]
#: From a point and a step to allowed points about that far away.
Mover = Callable[[Point, float], Columns]

_FINEST_STEP, _STEP_GROWTH = 1e-5, 1.02
_SURVEY_POINTS = 20_000  # at which the constraints alone are tried, to find what they leave
_LIMIT_ROUNDS = 8  # they put a point on a limit to 1e-9 of a step
_REACH = 2.0  # steps within which a limit is looked for
_RESTORED_AT_ONCE = 256  # points. Each is tried at up to 3,000 places, which bounds the memory


class Line(NamedTuple):
    """Schedules that differ in their period, in order, and the way to move among them."""

    columns: Columns
    near: Mover


def is_allowed(columns: Columns) -> NDArray[np.bool_]:
    """Which of some schedules are."""
    return np.asarray(np.isfinite(columns).all(axis=0))


class Box:
    """The allowed values of the parameters in `names`. A step is a change in their logarithms.

    `fixed` has the other parameters' values. Those in `timing` set a drug's period.
    """

    def __init__(
        self,
        bounds: Sequence[Bounds],
        constraints: Sequence[Constraint],
        fixed: Mapping[str, Any],
        timing: Collection[str],
    ) -> None:
        self.bounds, self.constraints = list(bounds), list(constraints)
        self._fixed, self._timing = fixed, timing
        self._solved = solve_for([x for x in constraints if x.is_equation], bounds, fixed, timing)
        unknowns = [solved.unknown for solved in self._solved]
        self.free = [x for x in bounds if x not in unknowns]
        self.names = tuple(x.name for x in self.free + unknowns)
        if not self.free:
            raise InputError("The equations leave nothing to search. Vary one more parameter.")
        if constraints:
            self.free = self._narrowed()

    @property
    def ends(self) -> dict[str, tuple[float, float]]:
        """Each parameter's lower and upper bound."""
        return {x.name: (x.low, x.high) for x in self.bounds}

    def within(self, ends: Mapping[str, tuple[float, float]]) -> "Box":
        """The same schedules, with other bounds on some parameters."""
        own = self.ends | dict(ends)
        bounds = [replace(x, low=own[x.name][0], high=own[x.name][1]) for x in self.bounds]
        return Box(bounds, self.constraints, self._fixed, self._timing)

    def _narrowed(self) -> list[Bounds]:
        """The free parameters' bounds, cut down to where the constraints allow anything."""
        step = self.finest_step(_SURVEY_POINTS)
        if not (allowed := is_allowed(self.grid(step))).any():
            raise self._infeasible()
        narrowed = []
        for bounds, axis, at in zip(self.free, self.axes(step), np.nonzero(allowed), strict=True):
            low, high = axis[max(at.min() - 1, 0)], axis[min(at.max() + 1, len(axis) - 1)]
            narrowed.append(replace(bounds, low=float(low), high=float(high)))
        return narrowed

    def _infeasible(self) -> InfeasibleError:
        """It names a constraint that nothing meets even alone, or else all of them."""
        if len(self.constraints) > 1:
            for constraint in (x for x in self.constraints if not x.is_equation):
                self.under([constraint])
        listed = " and ".join(repr(x.text) for x in self.constraints)
        return InfeasibleError(f"No point within the bounds meets {listed}. Widen or correct them.")

    def under(self, constraints: Sequence[Constraint]) -> "Box":
        """The same bounds, with other constraints."""
        return Box(self.bounds, constraints, self._fixed, self._timing)

    def _completed(self, free: Columns) -> Floats:
        """All the columns, from those of the free parameters."""
        free = np.broadcast_arrays(*free)
        values = {**self._fixed, **dict(zip(self.names, free, strict=False))}
        for solved in self._solved:
            values[solved.unknown.name] = solved.root(values, free[0].shape)
        columns = np.array([values[name] for name in self.names])
        allowed = is_allowed(list(columns))
        for constraint in (x for x in self.constraints if not x.is_equation):
            allowed &= constraint.holds(values)
        return np.where(allowed, columns, math.nan)

    def _restored(self, free: Floats, reach: float) -> Floats:
        """For points that are not allowed, the nearest that are, along one parameter each."""
        ways = [(k, sign) for k, x in enumerate(self.free) if not x.whole for sign in (-1, 1)]
        if not ways:
            return np.full((len(self.names), free.shape[1]), math.nan)
        numbers, signs = np.array(ways).T[:, :, None]

        def moved(places: Floats) -> Floats:
            """The columns for places that are given as [..., way, point]."""
            own = (
                np.where(numbers == k, x.value(places), free[k]) for k, x in enumerate(self.free)
            )
            return self._completed(list(own))

        starts = np.array([self.free[k].place(free[k]) for k, _ in ways])
        places = first_crossing(
            lambda x: is_allowed(list(moved(x))), starts, starts + signs * reach, _LIMIT_ROUNDS
        )
        nearest = np.nan_to_num(abs(places - starts), nan=math.inf).argmin(axis=0)
        return moved(places)[:, nearest, np.arange(len(nearest))]

    def drug_share(self, *columns: Floats) -> Floats:
        """What sets equally good points apart, as far as that is known."""
        return np.zeros(columns[0].shape)

    def finest_step(self, points: int) -> float:
        """The least step whose grid has at most `points` points, or else the fewest it can."""
        step = _FINEST_STEP
        while math.prod(sizes := self.sizes(step)) > points and max(sizes) > 3:
            step *= _STEP_GROWTH
        return step

    def sizes(self, step: float) -> list[int]:
        """The lengths of the `axes`."""
        return [bounds.count(step) for bounds in self.free]

    def axes(self, step: float) -> list[Floats]:
        """The values to scan, of the first few parameters. The others follow from those."""
        return [bounds.spaced(step) for bounds in self.free]

    def grid(self, step: float) -> Columns:
        """Every combination of those values."""
        return list(self._completed(np.meshgrid(*self.axes(step), indexing="ij")))

    def edge(self, step: float) -> Columns:
        """Points on the limits that cut across the grid, where the best often lies."""
        allowed, free = is_allowed(self.grid(step)), np.meshgrid(*self.axes(step), indexing="ij")
        beside = ndimage.binary_dilation(allowed, np.ones((3,) * allowed.ndim)) & ~allowed
        columns = np.full((len(self.names), *allowed.shape), math.nan)
        if beside.any():
            points = np.array(free)[:, beside]
            parts = np.array_split(points, math.ceil(points.shape[1] / _RESTORED_AT_ONCE), axis=1)
            columns[:, beside] = np.hstack([self._restored(x, _REACH * step) for x in parts])
        return list(columns)

    def near(self, point: Point, step: float) -> Columns:
        """The allowed points a step away, in all directions."""
        moves = itertools.product((-1, 0, 1), repeat=len(self.free))
        steps = step * np.array([x for x in moves if 0 < np.count_nonzero(x) <= 2]).T
        free = np.array([x.moved(point[k], steps[k]) for k, x in enumerate(self.free)])
        columns = self._completed(list(free))
        if (beyond := ~is_allowed(list(columns))).any():
            columns[:, beyond] = self._restored(free[:, beyond], _REACH * step)
        return list(columns)

    def _touched(self, point: Point) -> list[Constraint]:
        values = {**self._fixed, **dict(zip(self.names, point, strict=True))}
        ranges = {x.name: x.high - x.low for x in self.bounds}
        return [x for x in self.constraints if not x.is_equation and x.is_touched(values, ranges)]

    def _in_words(self, limit: Constraint) -> str:
        return f"the limit of {limit.text!r}"

    def limits_at(self, *point: float) -> list[str]:
        """The bounds and limits that a point touches, in words."""
        values = dict(zip(self.names, point, strict=True))
        touched = [words for x in self.bounds for words in x.touched_by(values[x.name])]
        return touched + [self._in_words(x) for x in self._touched(point)]

    def line_through(self, point: Point, step: float) -> Line | None:
        """The line along which resonances show. None if no parameter sets a period.

        The periods grow in proportion, since less drug would raise survival without any resonance.
        The line keeps to any limit that the point touches.
        """
        touched, line = self._touched(point), None
        held = [replace(x, is_equation=True) if x in touched else x for x in self.constraints]
        values = dict(zip(self.names, point, strict=True))
        with suppress(InputError):
            on_limit = self.under(held) if touched else self
            line = on_limit._line(values, step, self.names)
        return line or self._line(values, step, self.names)

    def _line(self, through: Mapping[str, float], step: float, names: Sequence[str]) -> Line | None:
        scaled = [x for x in self.free if x.name in self._timing and through[x.name] > 0]
        for solved in (x for x in self._solved if x.unknown.name in self._timing and not scaled):
            scaled = [x for x in self.free if x.name in solved.equation.names][:1]
        if not scaled or through[scaled[0].name] <= 0:
            return None

        def at(factors: Floats) -> Columns:
            own = {x.name: np.clip(through[x.name] * factors, x.low, x.high) for x in scaled}
            own = {x.name: x.snapped(own[x.name]) for x in scaled}
            columns = self._completed(
                [own.get(x.name, np.array(through[x.name])) for x in self.free]
            )
            return [columns[self.names.index(name)] for name in names]

        least = max(x.line_start / through[x.name] for x in scaled)
        most = min(x.high / through[x.name] for x in scaled)
        if not least < most:
            return None
        factors = replace(scaled[0], low=least, high=most, whole=False, listed=())
        leader = names.index(scaled[0].name)

        def near(point: Point, step: float) -> Columns:
            factor = point[leader] / through[scaled[0].name]
            return at(factors.moved(factor, np.array([-step, step])))

        return Line(at(factors.spaced(step / 2)), near)
