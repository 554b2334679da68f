"""What every kind of drug has in common: a level over time, with jumps and kinks.

A drug states all that the solver and the simulator know of it, and neither asks for its kind. A new
kind gives `_level` and `_breaks`, a `period` if it repeats, and `half_lives` if it still changes
after its last break. Its level is then scanned finely, as a `Curve`'s is. To save that scan, it
sets `_has_known_shape` and gives its `final_level`.

A level has one of three futures, and the solver and the simulator must serve each.

1. It has a `period`, and has always repeated.
2. It ends: none of its `parts` has a period. From `last_break` on, it approaches `final_level` with
   its `half_lives`.
3. It has no `period`, but some of its `parts` have one, as in the sum of a loading dose and endless
   doses, or an effect behind that sum. Its breaks never end, and `last_break` and `final_level` are
   those of the other parts. It approaches `repeating_level` plus `final_level`, and
   `distance_to_end` bounds what is missing. A table of it is therefore a first stretch, followed by
   one `Model.common_period` that repeats. Where the parts have no common period, a table can only
   reach to the last time that is asked about.

`level_at`, `breaks_between` and `transients` hold for any finite times in all three cases.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from survres.model.compartments import Compartments, Pieces
from survres.model.errors import InputError
from survres.model.interpolation import DEGREE, interpolate
from survres.model.laws import TIE, Floats
from survres.model.names import check_length
from survres.model.ranges import FINITE, NON_NEGATIVE, Range
from survres.model.responses import TRACE

#: After so many half-lives, floating point holds nothing of a level.
WASHOUT_HALF_LIVES = 1100
#: The longest common period of several drugs, in periods of the slowest one.
MOST_REPEATS = 500
# Times after a level should have settled, at which it is read to see that it has. They are in units
# of that time, from just beyond its rounding to beyond any question.
_LATER = np.geomspace(1e-9, 1e30, 100)
_ROUNDING = 1e-14  # relative, of a level that has passed through many compartments


def shared_period(periods: Iterable[float]) -> float | None:
    """The least common multiple of some periods, if there is one of up to 500 of the longest."""
    if len(different := set(periods)) < 2:
        return max(different, default=None)
    longest, repeats = max(different), 1
    for period in different:
        ratio = Fraction(longest / period).limit_denominator(MOST_REPEATS)
        repeats = math.lcm(repeats, ratio.denominator)
        if repeats > MOST_REPEATS or not math.isclose(ratio, longest / period, rel_tol=TIE):
            return None
    return longest * repeats


def distinct(times: Floats) -> Floats:
    """`np.unique`, at a third of its cost for a few times."""
    times = np.sort(times)
    return np.concatenate([times[:1], times[1:][times[1:] > times[:-1]]])


class Drug(ABC):
    """A level, in your unit of concentration, at every time. At a jump it has the later value.

    Attributes:
        start: The time by which the whole course of the level is shifted.
    """

    start: float
    #: The promise that the level is a straight line from each break to the next, or a sum of
    #: exponentials with its `half_lives`. No spike can then hide between a few samples.
    _has_known_shape: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        """A kind that changes the level does not inherit the promise about its shape."""
        if "_level" in vars(cls) and "_has_known_shape" not in vars(cls):
            cls._has_known_shape = False

    @property
    def needs_scan(self) -> bool:
        return not self._has_known_shape

    def level_at(self, time: ArrayLike) -> Floats:
        """The level at a time on the drugs' clock.

        Args:
            time: One time or an array of them, in your unit of time.
        """
        return self._level(self._since(np.asarray(time, dtype=float)))[()]

    def breaks_between(self, first: float, last: float) -> Floats:
        """The times in a closed interval at which the level may jump or kink, in order.

        Args:
            first: The interval's start, in your unit of time.
            last: Its end, in the same unit.
        """
        times = self.start + self._edges[1:-1]
        if self.period is not None:
            low, high = ((time - self.start) // self.period for time in (first, last))
            # One period more at each end, which rounding may have put on the wrong side.
            times = (np.arange(low - 1, high + 2)[:, None] * self.period + times).ravel()
        return distinct(times[(times >= first) & (times <= last)])

    @property
    def period(self) -> float | None:
        """The time after which the level repeats, if it has always done so and always will."""
        return None

    @property
    def last_break(self) -> float:
        """For a level that does not repeat, the time after which it only holds or washes out."""
        return self.start + float(self._breaks().max(initial=-math.inf))

    @property
    def final_level(self) -> float:
        """For a level that does not repeat, the one that is left in the end."""
        return 0.0

    @property
    def half_lives(self) -> tuple[float, ...]:
        """Those with which the level washes out after a break. Most kinds of drug have none.

        Each compartment has its entry, so one half-life may be there many times.
        """
        return ()

    @property
    def follows(self) -> tuple[str, ...]:
        """The names of the drugs from whose levels this one is made."""
        return ()

    @property
    def parts(self) -> tuple["Drug", ...]:
        """Levels that each either repeat or end, and that have all of this one's breaks."""
        return (self,)

    def repeating_level(self, times: Floats) -> Floats:
        """What the parts that repeat add to the level.

        Args:
            times: An array of times, in your unit of time.
        """
        return self.level_at(times) if self.period else np.zeros(times.shape)

    def distance_to_end(self, times: Floats) -> Floats:
        """A bound on how far the level is from `repeating_level` plus `final_level`.

        Args:
            times: An array of times, in your unit of time.
        """
        if self.period:
            return np.zeros(times.shape)
        distance = np.abs(self.level_at(times) - (final := self.settled_level()))
        return np.where(distance > _ROUNDING * final, distance, 0.0)

    def settled_level(self) -> float:
        """`final_level`, which for a level of unknown shape is read off and checked."""
        if not self.needs_scan:
            return self.final_level
        settled = self.last_break if self.last_break > -math.inf else self.start
        settled += WASHOUT_HALF_LIVES * max(self.half_lives, default=0.0)
        levels = self.level_at(settled + (abs(settled) or 1.0) * _LATER)
        if np.ptp(levels) > TIE * levels.max() + TRACE:
            raise InputError(
                f"the level still changes after the time {settled:g}, by which its "
                "breaks and half_lives say that it has settled. State its period, a later break, "
                "or the half_lives with which it washes out."
            )
        return float(levels[-1])

    @property
    def known_until(self) -> float:
        """The time after which the level was not measured, and nobody has said what it is."""
        return math.inf

    def transients(self, first: float, last: float) -> tuple[Floats, Floats]:
        """The starts and lengths of the stretches in which the level changes by its `half_lives`.

        Each runs from a break to the next. Those are given that reach into an interval.

        Args:
            first: The interval's start, in your unit of time.
            last: Its end, in the same unit.
        """
        if not self.half_lives:
            return np.zeros(0), np.zeros(0)
        margin = self.period or math.inf
        starts = self.breaks_between(first - margin, last + margin)
        ends = np.append(starts, math.inf)[1:]
        inside = (ends > first) & (starts <= last)
        return starts[inside], (ends - starts)[inside]

    @cached_property
    def pieces(self) -> Pieces:
        """The level since `start` as compartments, which an effect can follow.

        They cover the first period, or else all times from 0 on the drugs' clock.
        """
        if not self.needs_scan and self._exact_pieces is not None:
            return self._exact_pieces
        cuts = [np.append(self._piece_starts, self.period or self._piece_starts[-1])]
        if self.half_lives:
            shortest, longest = min(self.half_lives), max(self.half_lives)
            doublings = math.log2(WASHOUT_HALF_LIVES * longest / shortest)
            delays = shortest * 2 ** np.arange(doublings + 1)
            lengths = np.diff(self._piece_starts, append=self.period or math.inf)
            cuts.append((self._piece_starts[:, None] + delays)[delays < lengths[:, None]])
        breaks = distinct(np.concatenate(cuts))
        starts, states = interpolate(self._level, breaks)
        if not self.period:
            last = [0.0] * DEGREE + [self.settled_level()]
            starts, states = np.append(starts, breaks[-1]), np.vstack([states, last])
        return Pieces(Compartments.of_polynomial(DEGREE), starts, states, self.period)

    @property
    def _exact_pieces(self) -> Pieces | None:
        """The `pieces` of a level of known shape, which else are interpolated."""
        return None

    @cached_property
    def _piece_starts(self) -> Floats:
        """The breaks since `start`, and before them the time from which `pieces` are needed."""
        first = 0.0 if self.period else -self.start
        return distinct(np.append(first, np.maximum(self._edges[1:-1], first)))

    @abstractmethod
    def _level(self, since: Floats) -> Floats:
        """The level at times since `start`, which lie in the first period if there is one."""

    @abstractmethod
    def _breaks(self) -> Floats:
        """The jumps and kinks since `start`: all of them, or those of the first period."""

    @cached_property
    def _edges(self) -> Floats:
        """The ends of the smooth pieces since `start`: −∞, the breaks, and the period or ∞."""
        breaks, end = distinct(self._breaks()), self.period or math.inf
        return np.concatenate([[-math.inf], breaks[breaks < end], [end]])

    @cached_property
    def _last_instants(self) -> Floats:
        """The last float of each smooth piece."""
        return np.nextafter(self._edges[1:], -math.inf)

    def _since(self, time: Floats) -> Floats:
        """The time since `start` or the period's start, on the same side of each break as `time`.

        Plain arithmetic can cross a jump: 5 × 0.1 is 0.5, but 0.5 // 0.1 is 4. So this compares
        with the very numbers that `breaks_between` returns.
        """
        shift: Floats | float = 0.0
        if (period := self.period) is None and not self.start:  # then nothing is rounded
            return np.asarray(np.minimum(time, self._last_instants[-1]))
        if period is not None:
            cycle = np.floor((time - self.start) / period)
            cycle = cycle + (time >= (cycle + 1) * period + self.start)
            shift = (cycle - (time < cycle * period + self.start)) * period
        since, edges = time - shift - self.start, self._edges
        if period is not None and edges[-2] == 0:  # the only break is the period's start
            return np.asarray(np.minimum(np.maximum(since, 0.0), self._last_instants[-1]))
        piece = np.searchsorted(edges[1:-1], since, "right")
        piece = piece + (time >= shift + (self.start + edges[piece + 1])) * (piece < len(edges) - 2)
        piece = piece - (time < shift + (self.start + edges[piece]))
        last = self._last_instants[piece]
        return np.asarray(np.minimum(np.maximum(since, edges[piece]), last))

    def _set(self, **ranges: Range) -> None:
        for name, valid in {"start": FINITE, **ranges}.items():
            number = valid.check(name, getattr(self, name))
            object.__setattr__(self, name, int(number) if valid.whole else number)

    def _set_list(self, name: str, most: int) -> tuple[float, ...]:
        given = getattr(self, name)
        given = given.tolist() if hasattr(given, "tolist") else given
        if isinstance(given, str) or not isinstance(given, Sequence):
            raise InputError(f"{name} must be a list of numbers, but got {given!r}.")
        check_length(name, given, most, "values")
        numbers = tuple(NON_NEGATIVE.check(f"{name}[{k}]", x) for k, x in enumerate(given))
        object.__setattr__(self, name, numbers)
        return numbers
