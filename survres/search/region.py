"""The paper's two windows within bounds, with a limit on the share of time under the drug."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.ranges import NON_NEGATIVE, POSITIVE, Range
from survres.search.spaces import Columns, Line, Point, Space

_SHARE = Range("a number above 0 and at most 1", low=1e-9, high=1.0)
_SLACK = 1 + 1e-9
_SHORTEST_OFF = 0.01  # of the longest: where the grid starts when the bound is 0
_COMPASS = np.array([move for move in product((-1, 0, 1), repeat=2) if any(move)])
_OTHER_SHARES = 50  # that are tried for a line that is long enough


@dataclass(frozen=True)
class Region(Space):
    """Bounds on both windows, and a limit on the share t_on/(t_on + t_off)."""

    t_on: tuple[float, float]
    t_off: tuple[float, float]
    max_share: float
    names = ("t_on", "t_off")

    @classmethod
    def checked(cls, t_on: Sequence[float], t_off: Sequence[float], max_share: float) -> "Region":
        """Validate the bounds, and cut off the windows that the share rules out altogether."""
        for name, ends, valid in (("t_on", t_on, POSITIVE), ("t_off", t_off, NON_NEGATIVE)):
            low, high = (valid.check(f"A bound on {name}", end) for end in ends)
            if low > high:
                raise InputError(f"The bounds on {name} are {low:g} and {high:g}. Swap them.")
        least = t_on[0] / (t_on[0] + t_off[1])
        if least > _SHARE.check("max_share", max_share) * _SLACK:
            raise InputError(
                f"No schedule within the bounds has the drug on for at most {max_share:g} of the "
                f"time: the least share is {least:.3g}. Raise --max-share, or widen the bounds."
            )
        rest = 1 / max_share - 1
        longest_on = np.clip(t_off[1] / rest, t_on[0], t_on[1]) if rest else t_on[1]
        shortest_off = np.clip(t_on[0] * rest, t_off[0], t_off[1])
        return cls((t_on[0], float(longest_on)), (float(shortest_off), t_off[1]), max_share)

    def within(self, name: str, low: float, high: float) -> "Region":
        bounds = {"t_on": self.t_on, "t_off": self.t_off, name: (low, high)}
        return Region.checked(bounds["t_on"], bounds["t_off"], self.max_share)

    def allows(self, t_on: Floats, t_off: Floats) -> NDArray[np.bool_]:
        """Whether schedules within the bounds also keep to the share."""
        return t_on / (t_on + t_off) <= self.max_share * _SLACK

    def project(self, t_on: ArrayLike, t_off: ArrayLike) -> tuple[Floats, Floats]:
        """Allowed schedules near the given ones."""
        on = np.clip(np.asarray(t_on, dtype=float), *self.t_on)
        return on, np.clip(np.maximum(t_off, on * (1 / self.max_share - 1)), *self.t_off)

    def limits_at(self, *point: float) -> list[str]:
        t_on, t_off = point
        touched = [
            f"the {side} {name}"
            for name, value, ends in (("t_on", t_on, self.t_on), ("t_off", t_off, self.t_off))
            for side, end in zip(("shortest", "longest"), ends, strict=True)
            if ends[0] < ends[1] and end > 0 and math.isclose(value, end, rel_tol=1e-6)
        ]
        at_share = math.isclose(t_on / (t_on + t_off), self.max_share, rel_tol=1e-6)
        return touched + ["the largest share"] * (at_share and self.max_share < 1)

    def axes(self, step: float) -> tuple[Floats, Floats]:
        """Values of t_on and t_off whose logarithms are at most `step` apart."""
        low, high = self.t_off
        off = spaced(low or high * _SHORTEST_OFF, high, step)
        return spaced(*self.t_on, step), off if low else np.union1d(0.0, off)

    def grid(self, step: float) -> Columns:
        t_on, t_off = np.meshgrid(*self.axes(step), indexing="ij")
        return list(np.where(self.allows(t_on, t_off), [t_on, t_off], math.nan))

    def edge(self, step: float) -> Columns:
        return self.at_share(self.max_share, step / 2)

    def near(self, point: Point, step: float, moves: Floats = _COMPASS) -> Columns:
        return self.project(*(np.array(point) * np.exp(step * moves)).T)

    def drug_share(self, *columns: Floats) -> Floats:
        return columns[0] / (columns[0] + columns[1])

    def line_through(self, point: Point, step: float) -> Line:
        """The periods at one share of drug time, or the only free window.

        Less drug raises survival without any resonance, so the share is what is held fixed.
        """
        free = np.array([len(axis) > 1 for axis in self.axes(step)], dtype=int)
        near = partial(self.near, moves=np.array([free, -free]))
        if not free.all():
            return Line([column.ravel() for column in self.grid(step)], near)
        # Through a corner of the bounds the line is short: go to the nearest that shows enough.
        share = point[0] / sum(point)
        ends = self.drug_share(*np.meshgrid(*self.axes(step), indexing="ij"))[[0, -1]]
        others = np.linspace(ends.min(), min(ends.max(), self.max_share), _OTHER_SHARES)
        shares = [share, *sorted(others, key=lambda other: abs(other - share))]
        lines = [self.at_share(other, step / 2) for other in shares]
        enough = max(len(t_on) for t_on, _ in lines) / 2
        return Line(next(line for line in lines if len(line[0]) >= enough), near)

    def at_share(self, share: float, step: float) -> tuple[Floats, Floats]:
        """The schedules that differ only in their period. There may be none."""
        rest = 1 / share - 1
        if rest > 0:
            low = max(self.t_on[0], self.t_off[0] / rest)
            high = min(self.t_on[1], self.t_off[1] / rest)
            if low <= high * _SLACK:
                t_on = spaced(min(low, high), high, step)
                return self.project(t_on, t_on * rest)
        return np.empty(0), np.empty(0)


def spaced(low: float, high: float, step: float) -> Floats:
    """From `low` to `high` in equal ratios of at most exp(step)."""
    if high <= low * _SLACK:
        return np.array([float(low)])
    return np.geomspace(low, high, math.ceil(math.log(high / low) / step) + 1)
