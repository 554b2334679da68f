"""The paper's two windows as a box, with a limit on the share of time under the drug."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.ranges import NON_NEGATIVE, POSITIVE, Range
from survres.search.bounds import SLACK, Window, checked_ends, values_in
from survres.search.box import Box, Columns, Line, Point
from survres.search.constraints import Constraint, parse_constraints

_SHARE = Range("a number above 0 and at most 1", low=1e-9, high=1.0)
_NAMES = ("t_on", "t_off")
_DEFAULT_WINDOWS = (0.1, 3.0)  # in mean division ages
_OTHER_SHARES = 50  # that are tried for a line that is long enough


def share_limit(max_share: float) -> list[str]:
    """The constraint that `--max-share` stands for, if any."""
    return [] if max_share == 1 else [f"t_on / (t_on + t_off) <= {max_share!r}"]


def window_bounds(
    parameters: Mapping[str, Any], t_on: Sequence[float] | None, t_off: Sequence[float] | None
) -> tuple[dict[str, Sequence[float]], list[str]]:
    """The bounds on both windows, and the names of those that have only a default.

    Without any given, a list or a range among the spec's `parameters` serves. Failing that, the off
    window has the bounds of the on window.
    """

    def stated(name: str, given: Sequence[float] | None) -> Sequence[float] | None:
        values = (
            values_in(name, parameters.get(name))
            if isinstance(parameters.get(name), dict | list)
            else ()
        )
        return given or (values and (values[0], values[-1])) or None

    on, off = stated("t_on", t_on), stated("t_off", t_off)
    if on:
        return {"t_on": on, "t_off": off or on}, []
    if not (ages := values_in("mean_division", parameters.get("mean_division"))):
        raise InputError(
            "The spec has no one mean_division to set the windows by. Give --t-on LOW HIGH."
        )
    on = [x * float(np.mean(ages)) for x in _DEFAULT_WINDOWS]
    return {"t_on": on, "t_off": off or on}, ["t_on"] if off else list(_NAMES)


class Windows(Box):
    """The limit is the straight line t_off = `_least_ratio` × t_on, so it needs no root finding."""

    def __init__(self, t_on: Sequence[float], t_off: Sequence[float], max_share: float) -> None:
        _check(t_on, t_off, max_share)
        self.max_share, self._least_ratio = max_share, (ratio := 1 / max_share - 1)
        longest_on = np.clip(t_off[1] / ratio, t_on[0], t_on[1]) if ratio else t_on[1]
        shortest_off = np.clip(t_on[0] * ratio, t_off[0], t_off[1])
        on = Window("t_on", t_on[0], float(longest_on))
        off = Window("t_off", float(shortest_off), t_off[1])
        limits = [x for text in share_limit(max_share) for x in parse_constraints(text)]
        super().__init__([on, off], limits, {}, _NAMES)

    def within(self, ends: Mapping[str, tuple[float, float]]) -> "Windows":
        ends = self.ends | dict(ends)
        return Windows(ends["t_on"], ends["t_off"], self.max_share)

    def drug_share(self, *columns: Floats) -> Floats:
        return columns[0] / (columns[0] + columns[1])

    def _restored(self, free: Floats, reach: float) -> Floats:
        return np.array([free[0], np.clip(free[0] * self._least_ratio, *self.ends["t_off"])])

    def _in_words(self, limit: Constraint) -> str:
        return "the largest share"

    def edge(self, step: float) -> Columns:
        line = self._at_share(self.max_share, step)
        return line.columns if line else [np.empty(0), np.empty(0)]

    def line_through(self, point: Point, step: float) -> Line:
        """The periods at one share of drug time, or the only free window.

        Through a corner of the bounds the line is short, so it is moved to the nearest share at
        which it is at least half as long as at any.
        """
        if 1 in self.sizes(step):
            return Line([column.ravel() for column in self.grid(step)], self.near)
        share = point[0] / sum(point)
        ends = self.drug_share(*np.meshgrid(*self.axes(step), indexing="ij"))
        others = np.linspace(ends.min(), min(ends.max(), self.max_share), _OTHER_SHARES)
        shares = [share, *sorted(others, key=lambda other: abs(other - share))]
        lines = [line for other in shares if (line := self._at_share(other, step))]
        enough = max(len(line.columns[0]) for line in lines) / 2
        return next(line for line in lines if len(line.columns[0]) >= enough)

    def _at_share(self, share: float, step: float) -> Line | None:
        through = {"t_on": 1.0, "t_off": 1 / share - 1}
        return self._line(through, step, _NAMES) if share < 1 else None


def _check(t_on: Sequence[float], t_off: Sequence[float], max_share: float) -> None:
    checked_ends("t_on", t_on, POSITIVE)
    checked_ends("t_off", t_off, NON_NEGATIVE)
    least = t_on[0] / (t_on[0] + t_off[1])
    if least > _SHARE.check("max_share", max_share) * SLACK:
        raise InputError(
            f"No schedule within the bounds has the drug on for at most {max_share:g} of the "
            f"time: the least share is {least:.3g}. Raise --max-share, or widen the bounds."
        )
