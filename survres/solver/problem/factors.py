"""The factors f(t) that drugs put on hazards, as piecewise polynomials of log f.

The logarithm keeps a tiny factor relatively accurate, and is a straight line while a drug washes
out. Intervals are bisected until their Chebyshev interpolants are accurate. The longest intervals
on which f is roughly resolved become the timeline's segments, so that no mesh can overlook a change
in it.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from survres.model.errors import ConvergenceError
from survres.model.laws import Floats
from survres.model.responses import TRACE
from survres.solver.kernels.base.polynomials import (
    CHEBYSHEV_TO_POWERS,
    FIRST_COLUMN,
    LOG_TINY,
    MANY_PIECES,
    MIDDLE,
    SAMPLES,
    SCALE,
    TERMS,
)
from survres.solver.kernels.base.simd import WIDTH
from survres.solver.problem.law_tables import SAMPLE_ROUNDING
from survres.solver.problem.segments import Segments, check_segments

#: Where an interval is sampled: Chebyshev points that almost reach its ends, so that no step hides
#: beside them.
POINTS = np.cos(np.pi * np.arange(SAMPLES) / (SAMPLES - 1)) * (1 - 1e-6)
TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(POINTS, SAMPLES - 1)).T
#: Times that differ by less than this share of their size are one time.
RESOLUTION = 1e-13

_TIME_ROUNDING = 2e-15  # relative: a few roundings of a time, on its way to a drug's level
_FINEST = 1e-30  # of an interval between cuts: the shortest piece, where time itself is near 0
_ROUGH = 0.02  # of f's size: how well a panel's polynomial must resolve f on a segment
_SHORTEST_SEGMENT = 2.0**-8  # of an interval between cuts: refinement finds what is sharper
# Where f starts from 0, no polynomial resolves its logarithm. A piece that is this small a share of
# its interval is accepted if its error is below the second share of a row's accuracy.
_SHORT_PIECE, _SHORT_PIECE_ERROR = 2.0**-10, 0.01
_OVERSHOOT_ERROR = 1e-3  # with a larger error, a short piece may overshoot and is made constant
#: A smaller factor counts as 0: no rate or population makes up for it.
LOG_NOTHING = LOG_TINY / 2
_STEADY = 1e-3  # of the accuracy: a factor that changes by less on a segment is constant there
# NumPy takes hardly longer over this many intervals than over one, so halvings are tried ahead.
_INTERVALS_AT_ONCE = 16
_MOST_VALUES = 20_000_000  # of all responses, in one table
_CHECKED = np.linspace(-1, 1, 5)  # the places in a piece at which a joined segment is checked
_JUMP = 1e-6  # of a factor's largest value: a smaller step is rounding
_FEWEST_JOINED = 8  # segments: for fewer, a panel each costs little and follows the kinks exactly


class Factor(NamedTuple):
    """The product of some responses, which are named by their positions.

    The hazards that it multiplies add up to about (x/`scale`)^`power` over a short time x. If it
    `is_pace`, it multiplies that x.
    """

    responses: tuple[int, ...]
    scale: float
    power: float
    is_pace: bool = False


class _Intervals(NamedTuple):
    """Intervals still to be tested. Each lies in a `parent`, and perhaps already in a segment."""

    low: Floats
    high: Floats
    parent: np.ndarray
    in_segment: np.ndarray

    def halved(self, chosen: np.ndarray, in_segment: np.ndarray) -> "_Intervals":
        low, high = self.low[chosen], self.high[chosen]
        middle, parent, inside = (low + high) / 2, self.parent[chosen], in_segment[chosen]
        pairs = (low, middle), (middle, high), (parent, parent), (inside, inside)
        return _Intervals(*map(np.concatenate, pairs))

    def with_halvings(self, tree: "_Tree") -> "_Intervals":
        """Every subinterval that `tree` makes of each interval, ordered by the tree's nodes."""
        ends = tree.low[:, None], tree.high[:, None]
        low, high = ((1 - x) * self.low + x * self.high for x in ends)
        parent, inside = (np.concatenate([x] * len(low)) for x in (self.parent, self.in_segment))
        return _Intervals(low.ravel(), high.ravel(), parent, inside)


class _Tree(NamedTuple):
    """The interval from 0 to 1, its halves, their halves and so on.

    `within[i, j]` says whether interval i is a proper part of interval j.
    """

    low: Floats
    high: Floats
    within: np.ndarray

    def below(self, marked: np.ndarray) -> np.ndarray:
        """Which of the intervals from `with_halvings` are a part of one that is marked."""
        return (self.within @ marked.reshape(len(self.low), -1)).ravel()


@cache
def _tree(levels: int) -> _Tree:
    edges = [np.linspace(0, 1, 2**level + 1) for level in range(levels)]
    low, high = np.concatenate([x[:-1] for x in edges]), np.concatenate([x[1:] for x in edges])
    within = (low <= low[:, None]) & (high >= high[:, None]) & ~np.eye(len(low), dtype=bool)
    return _Tree(low, high, within)


class _Tabulation:
    """The adaptive bisection, from the intervals between `cuts` down to accurate pieces."""

    def __init__(self, factors: Sequence[Factor], cuts: Floats, accuracy: float) -> None:
        self.factors, self.accuracy, self.lengths = factors, accuracy, np.diff(cuts)
        self.starts: list[Floats] = []
        self.pieces: list[tuple[Floats, ...]] = []

    def run(self, respond: Callable[[Floats], Floats], cuts: Floats) -> None:
        count = len(self.lengths)
        todo: _Intervals | None
        todo, spent = _Intervals(cuts[:-1], cuts[1:], np.arange(count), np.zeros(count, bool)), 0
        while todo is not None:
            tree = _tree(max((_INTERVALS_AT_ONCE // len(todo.low)).bit_length() - 1, 1))
            todo = todo.with_halvings(tree)
            middle, half = (todo.low + todo.high) / 2, (todo.high - todo.low) / 2
            values = respond(middle[:, None] + half[:, None] * POINTS)
            if not spent:
                self._note_sizes(values)
            spent += values.size
            if spent > _MOST_VALUES:
                raise ConvergenceError(
                    f"The drug levels change too often or too roughly, as near time {middle[0]:g}. "
                    "Ask for a shorter time. For a Curve, list its breaks and remove any noise."
                )
            todo = self._try(todo, tree, values, middle, half)

    def _note_sizes(self, values: Floats) -> None:
        self.members = np.array(
            [np.bincount(factor.responses, minlength=len(values)) for factor in self.factors], float
        )
        self.tops = values[:, : len(self.lengths)].max(axis=2)

    def _try(
        self, todo: _Intervals, tree: _Tree, values: Floats, middle: Floats, half: Floats
    ) -> _Intervals | None:
        """Keep the intervals that are good enough, and return the halves of any others."""
        share = 2 * half / self.lengths[todo.parent]
        last = (half <= RESOLUTION * np.abs(middle)) | (share <= _FINEST)
        logs = np.log(np.maximum(values, TRACE))
        # Each response is judged alone, since steps in two could cancel at all the samples.
        noise = (SAMPLE_ROUNDING + _TIME_ROUNDING * np.abs(middle) / half) * np.ptp(logs, axis=2)
        noise += SAMPLE_ROUNDING * np.abs(logs[..., 0])
        misfits = self.members @ (np.abs(logs @ TO_CHEBYSHEV[:, TERMS:]).sum(axis=2) - noise)
        logs = (self.members @ logs.reshape(len(logs), -1)).reshape(-1, *logs.shape[1:])
        highest = logs.max(axis=2)
        good = (misfits <= self.accuracy) | (highest < LOG_NOTHING) | last
        if not good.all() and share.min() <= _SHORT_PIECE:
            good |= (share <= _SHORT_PIECE) & self._is_negligible(todo, misfits, highest, 2 * half)
        tails = np.abs(values @ TO_CHEBYSHEV[:, WIDTH:]).sum(axis=2)
        rough = tails > _ROUGH * np.maximum(self.tops[:, todo.parent], values.max(axis=2))
        resolved = ~rough.any(axis=0) | (share <= _SHORTEST_SEGMENT) | last
        inside = todo.in_segment | tree.below(resolved)
        self.starts.append(todo.low[resolved & ~inside])
        enough = good.all(axis=0) & (resolved | inside)
        covered = tree.below(enough)
        kept, flat = (
            enough & ~covered,
            (misfits > _OVERSHOOT_ERROR) | (highest < LOG_NOTHING) | last,
        )
        self.pieces.append((todo.low[kept], todo.high[kept], logs[:, kept], flat[:, kept]))
        left = ~(enough | covered)
        left[: len(left) // len(tree.low) * (len(tree.low) // 2)] = False  # all but the leaves
        return todo.halved(left, resolved | inside) if left.any() else None

    def _is_negligible(
        self, todo: _Intervals, misfits: Floats, highest: Floats, lengths: Floats
    ) -> np.ndarray:
        """Whether a piece's error in H is negligible, absolutely and beside its parent's H."""
        scales, powers, is_pace = (
            np.array([[getattr(x, name)] for x in self.factors]) for name in Factor._fields[1:]
        )
        with np.errstate(divide="ignore", invalid="ignore"):  # a fixed age has the scale 0
            hazards = np.maximum(lengths / scales, (lengths / scales) ** powers)
            tops = np.exp(self.members @ np.log(np.maximum(self.tops[:, todo.parent], TRACE)))
            whole = np.minimum(tops * self.lengths[todo.parent] / scales, 1.0)
            errors = np.clip(misfits, 0.0, 1.0) * np.exp(highest) * hazards
            errors = np.where(is_pace, np.maximum(errors, errors**powers), errors)
        return errors <= _SHORT_PIECE_ERROR * self.accuracy * whole

    def segments_between(self, end: float, breaks: Floats) -> Segments:
        low, high, logs, flat = (
            np.concatenate(part, axis=min(part[0].ndim - 1, 1))
            for part in zip(*self.pieces, strict=True)
        )
        order = np.argsort(low)
        low, high, logs, flat = low[order], high[order], logs[:, order], flat[:, order]
        if flat.any():
            logs[flat] = np.log(np.maximum(np.exp(logs[flat]).mean(axis=1), TRACE))[:, None]
        starts = np.sort(np.concatenate(self.starts))
        check_segments(len(starts), end)
        firsts = np.searchsorted(low, starts)
        highest = np.maximum.reduceat(logs.max(axis=2), firsts, axis=1).T
        lowest = np.minimum.reduceat(logs.min(axis=2), firsts, axis=1).T
        present = highest >= LOG_NOTHING
        varies = present & (highest - lowest > _STEADY * self.accuracy)
        powers = (logs @ TO_CHEBYSHEV[:, :TERMS] @ CHEBYSHEV_TO_POWERS).transpose(1, 0, 2)
        table = np.column_stack(
            [high, (low + high) / 2, 2 / (high - low), powers.reshape(len(low), -1)]
        )
        smooth = breaks[np.searchsorted(breaks, starts)] != starts
        return Segments(np.append(starts, end), np.exp(highest) * present, varies, smooth, table)


def tabulate(
    respond: Callable[[Floats], Floats],
    factors: Sequence[Factor],
    breaks: Floats,
    cuts: Floats,
    accuracy: float,
) -> Segments:
    """The factors from the first of the `breaks` to the last, to a relative accuracy.

    `respond` gives every response at some times. `breaks` are where they may jump or kink. `cuts`
    include them, and separate the features that sampling could miss.
    """
    tabulation = _Tabulation(factors, cuts, accuracy)
    tabulation.run(respond, cuts)
    return tabulation.segments_between(float(cuts[-1]), breaks)


def coarsened(segments: Segments, shortest: float) -> Segments:
    """The same factors, with long runs of segments that are shorter than `shortest` joined.

    A table with thousands of rows has a kink at each, but they are too slight and too close to
    need a panel each. The quadrature still ends its pieces at all of them. A run is bisected
    until one polynomial roughly follows the factors on each part, and never spans a jump.
    """
    bounds, table = segments.bounds, segments.table
    is_short = np.diff(bounds) < shortest
    if is_short.sum() < MANY_PIECES:
        return segments
    series = table[:, FIRST_COLUMN:].reshape(len(table), -1, TERMS)
    values = np.exp(series @ polynomial.polyvander(_CHECKED, TERMS - 1).T).transpose(1, 0, 2)
    times = table[:, MIDDLE, None] + _CHECKED / table[:, SCALE, None]
    firsts = np.searchsorted(table[:, MIDDLE], bounds)
    before, after = values[:, firsts[1:-1] - 1, -1], values[:, firsts[1:-1], 0]
    jumps = (np.abs(after - before) > _JUMP * segments.sizes.max(axis=0)[:, None]).any(axis=0)
    ends = np.flatnonzero(np.concatenate([[True], jumps | ~(is_short[1:] & is_short[:-1]), [True]]))
    todo, starts = list(pairwise(ends.tolist())), list[int]()
    while todo:
        first, end = todo.pop()
        pieces = slice(firsts[first], firsts[end])
        if end - first < _FEWEST_JOINED:
            starts += range(first, end)
        elif _is_plain(times[pieces].ravel(), values[:, pieces].reshape(len(values), -1)):
            starts.append(first)
        else:
            todo += [(first, (first + end) // 2), ((first + end) // 2, end)]
    return segments.joined(np.sort(starts))


def _is_plain(times: Floats, factors: Floats) -> bool:
    """Whether a panel's polynomial roughly follows each factor, at all of these times."""
    places, nodes = 2 * (times - times[0]) / (times[-1] - times[0]) - 1, chebyshev.chebpts1(WIDTH)
    for values in factors:
        series = chebyshev.chebfit(nodes, np.interp(nodes, places, values), WIDTH - 1)
        if np.abs(chebyshev.chebval(places, series) - values).max() > _ROUGH * values.max():
            return False
    return True
