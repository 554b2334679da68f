"""What a search needs of the schedules among which it may choose."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.model.laws import Floats

#: Schedules, as an array for each parameter, all of one shape. One that is not allowed is NaN.
Columns = Sequence[Floats]
#: One schedule, as a value for each parameter.
Point = tuple[float, ...]
#: From a point and a step to allowed points about that far away.
Mover = Callable[[Point, float], Columns]

_FINEST_STEP, _STEP_GROWTH = 1e-5, 1.02


class Line(NamedTuple):
    """Schedules that differ in their period, in order, and the way to move among them."""

    columns: Columns
    near: Mover


class Space(ABC):
    """The allowed values of the parameters in `names`. A step is a change in their logarithms."""

    names: tuple[str, ...]

    @abstractmethod
    def axes(self, step: float) -> Sequence[Floats]:
        """The values to scan, of the first few parameters. The others follow from those."""

    @abstractmethod
    def grid(self, step: float) -> Columns:
        """Every combination of those values."""

    @abstractmethod
    def edge(self, step: float) -> Columns:
        """Points on the limits that cut across the grid, where the best often lies."""

    @abstractmethod
    def near(self, point: Point, step: float) -> Columns:
        """The allowed points a step away, in all directions."""

    @abstractmethod
    def line_through(self, point: Point, step: float) -> Line | None:
        """The line along which resonances show. None if no parameter sets a period."""

    @abstractmethod
    def limits_at(self, *point: float) -> list[str]:
        """The limits that a point touches, in words."""

    @abstractmethod
    def within(self, name: str, low: float, high: float) -> "Space":
        """The same schedules, with other bounds on one parameter."""

    def drug_share(self, *columns: Floats) -> Floats:
        """What sets equally good points apart, as far as that is known."""
        return np.zeros(columns[0].shape)

    def finest_step(self, points: int) -> float:
        """The least step whose grid has at most `points` points, or else the fewest it can."""
        step = _FINEST_STEP
        while math.prod(self.sizes(step)) > points and max(self.sizes(step)) > 3:
            step *= _STEP_GROWTH
        return step

    def sizes(self, step: float) -> Sequence[int]:
        """The lengths of the `axes`."""
        return [len(axis) for axis in self.axes(step)]


def is_allowed(columns: Columns) -> NDArray[np.bool_]:
    """Which of some schedules are."""
    return np.asarray(np.isfinite(columns).all(axis=0))
