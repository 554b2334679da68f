"""The extremes, crossings and integral of a curve that is 0 or more, from its values alone.

The curve is interpolated on panels, by Chebyshev polynomials of its values or of their logarithms.
The last coefficients estimate the error, and a panel is cut only where that error could change the
answer (branch and bound). So the answer keeps its tolerance between all the times that were read.

Each search is a generator. It yields the times that it needs and is sent the values there, so that
several searches can share one pass of the solver.
"""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray

from survres.model.errors import ConvergenceError
from survres.model.laws import Floats
from survres.model.ranges import SMALLEST_MEAN

Mask = NDArray[np.bool_]

MOST_PANELS = 200_000  # at a time, which then take about a gigabyte
#: Of a search's tolerance, the share for the errors of the values that it is sent.
VALUES_SHARE = 0.75
_OWN_SHARE = 1 - VALUES_SHARE
_NOISE = VALUES_SHARE / 3  # what such errors may put into the last coefficients
_DEGREE = 8
_STEPS = 8  # samples of a polynomial in each gap between two nodes
_SAFETY = 4.0  # an error counts as so many times the last two coefficients
_GROWTH = 3.0  # of the panels after a break, each over the one before it
_NARROWEST = 1e-9  # relative to its time: a narrower panel holds a jump, and is not cut again
_ZOOM, _ZOOMS = np.linspace(0.0, 1.0, 33), 3  # they leave a bracket of 1e-6, for the secant rule

# A panel runs over the angles from π to 0, at which the polynomial of degree k is cos(k × angle).
_DEGREES = np.arange(_DEGREE + 1)
_ANGLES: Floats = np.linspace(math.pi, 0.0, _DEGREE * _STEPS + 1)
_NODES = (1 + np.cos(_ANGLES[::_STEPS])) / 2
_AT_SAMPLES = np.cos(_DEGREES[:, None] * _ANGLES)
_TO_COEFFICIENTS = np.linalg.inv(_AT_SAMPLES[:, ::_STEPS])
_TO_SLOPE: Floats = np.pad(chebyshev.chebder(np.eye(_DEGREE + 1), axis=1), ((0, 0), (0, 1)))
_TO_MEAN = _TO_COEFFICIENTS @ np.array([0 if k % 2 else 1 / (1 - k * k) for k in _DEGREES])
_NEAREST_NODE = np.rint(np.arange(len(_ANGLES)) / _STEPS).astype(int)
_IN_GAPS = _STEPS * np.arange(_DEGREE)[:, None] + np.arange(_STEPS + 1)  # each gap's samples
#: The share of a panel's error at each sample. Like the nodal polynomial, it vanishes at the ends.
_ENVELOPE = np.minimum(_DEGREE * (1 - np.cos(_ANGLES) ** 2), 1.0)


class Estimate(NamedTuple):
    """A result, and its absolute error. An extreme also has that of each stretch of time."""

    value: float
    error: float
    stretches: Floats | None = None


Search = Generator[Floats, Floats, Estimate]


class Panels(NamedTuple):
    """Intervals in the order of time. Each is read only from `earliest` to `latest`.

    That keeps its ends on its own side of any jump.
    """

    starts: Floats
    ends: Floats
    earliest: Floats
    latest: Floats

    @classmethod
    def between(
        cls, breaks: Floats, earliest: Floats, latest: Floats, first: float, longest: float
    ) -> "Panels":
        """Panels that grow from the length `first` after each break, up to `longest`.

        `earliest` and `latest` are those of each piece between two breaks. The very first panel
        has no length, and gives the value at the first break itself.
        """
        lengths, first = np.diff(breaks), min(first, longest, breaks[-1] - breaks[0])
        offsets, step, reach = [0.0], first, lengths.max(initial=0.0)
        check_panels(reach / longest)
        while 0 < offsets[-1] + step < reach:
            offsets.append(offsets[-1] + step)
            step = min(_GROWTH * step, longest)
        # A piece's last panel may be longer by a quarter, which saves a sliver after it.
        needed = np.append(0.0, offsets[1:] + np.diff(offsets) / 4)
        counts = np.searchsorted(needed, lengths)
        check_panels(counts.sum())
        piece = np.repeat(np.arange(len(lengths)), counts)
        place = np.arange(len(piece)) - (np.cumsum(counts) - counts)[piece]
        starts = np.append(breaks[0], breaks[piece] + np.array(offsets)[place])
        limits = (np.append(breaks[0], x[piece]) for x in (np.minimum(earliest, latest), latest))
        return cls(starts, np.append(starts[1:], breaks[-1]), *limits)

    def at(self, shares: Floats, rows: slice | NDArray[np.intp] = slice(None)) -> Floats:
        """The times at these shares of some panels, with a row of shares for each."""
        return self.starts[rows, None] * (1 - shares) + self.ends[rows, None] * shares

    def nodes(self) -> Floats:
        """The times at which the panels are read, as [panel, node]."""
        return np.clip(self.at(_NODES), self.earliest[:, None], self.latest[:, None])

    def parts(self, chosen: Mask, edges: Floats = _NODES) -> "Panels":
        """The `chosen` [panel, part] as panels. The parts lie between these shares of a panel."""
        rows, parts = np.nonzero(chosen)
        check_panels(len(rows))
        starts, ends = self.at(np.column_stack([edges[parts], edges[parts + 1]]), rows).T
        return Panels(starts, ends, self.earliest[rows], self.latest[rows])

    @property
    def are_jumps(self) -> Mask:
        return self.ends - self.starts <= _NARROWEST * np.abs(self.ends)


def check_panels(count: float) -> None:
    if count > MOST_PANELS:
        raise ConvergenceError(
            f"A measure would need more than {MOST_PANELS:,} pieces to follow its curve through so "
            "many doses or cell cycles. Give a shorter time."
        )


def _coefficients(values: Floats) -> Floats:
    """Of each row's polynomial. A constant row gives exactly that constant."""
    coefficients = (values - values[:, :1]) @ _TO_COEFFICIENTS
    coefficients[:, 0] += values[:, 0]
    return coefficients


def _errors(coefficients: Floats, noise: Floats | float) -> Floats:
    """The last two coefficients may be small by chance, so the earlier ones' decay counts too."""
    early, middle, late = np.abs(coefficients[:, -6:]).reshape(-1, 3, 2).sum(axis=2).T
    predicted = middle * (middle / np.maximum(np.maximum(early, middle), SMALLEST_MEAN))
    return _SAFETY * np.maximum(np.maximum(late, predicted) - noise, 0.0)


def _polynomials(coefficients: Floats, angles: Floats) -> Floats:
    """Each row's polynomial at that row's angles."""
    return np.asarray((np.cos(angles[:, :, None] * _DEGREES) @ coefficients[:, :, None])[:, :, 0])


def _roots(coefficients: Floats, low: Floats, high: Floats) -> Floats:
    """The angle at which each row's polynomial changes its sign between two others."""
    rows = np.arange(len(low))
    for _ in range(_ZOOMS):
        angles = low[:, None] + (high - low)[:, None] * _ZOOM
        values = _polynomials(coefficients, angles)
        changes = np.sign(values[:, 1:]) != np.sign(values[:, :1])
        # Rounding may hide a root that lies at an end.
        nearer = np.where(np.abs(values[:, 0]) <= np.abs(values[:, -1]), 0, len(_ZOOM) - 2)
        step = np.where(changes.any(axis=1), changes.argmax(axis=1), nearer)
        low, high = angles[rows, step], angles[rows, step + 1]
    before, after = np.abs(values[rows, step]), np.abs(values[rows, step + 1])
    return low + (high - low) * before / np.maximum(before + after, SMALLEST_MEAN)


class _Interpolant:
    """The panels' polynomials, sampled so that each is monotonic from one sample to the next.

    `noise` is the relative error of the values at the nodes, which no cutting would remove.

    Attributes:
        values: The samples, as [panel, sample].
        errors: The estimated absolute error of each.
    """

    def __init__(self, panels: Panels, nodes: Floats, noise: float) -> None:
        self._panels, least, most = panels, nodes.min(axis=1), nodes.max(axis=1)
        plain, logs = _coefficients(nodes), _coefficients(np.log(np.maximum(nodes, SMALLEST_MEAN)))
        absolute, relative = _errors(plain, noise * least), _errors(logs, noise)
        # Logarithms serve a curve that passes through many decades, unless it comes from 0.
        self._is_log = (relative < 1) & (relative * np.sqrt(least) * np.sqrt(most) < absolute)
        self._is_log &= least > SMALLEST_MEAN
        is_log, is_jump = self._is_log[:, None], panels.are_jumps
        self._coefficients = np.where(is_log, logs, plain)
        self._angles, samples = np.tile(_ANGLES, (len(nodes), 1)), self._coefficients @ _AT_SAMPLES
        self._move_to_turning_points(samples, ~is_jump)
        self.values = np.maximum(np.exp(samples, out=samples, where=is_log), 0.0)
        self.values[:, [0, -1]] = nodes[:, [0, -1]]
        self.errors = np.where(
            is_log, np.expm1(relative.clip(max=1))[:, None] * self.values, absolute[:, None]
        )
        self.errors *= _ENVELOPE
        self.values[is_jump], self.errors[is_jump] = nodes[is_jump][:, _NEAREST_NODE], 0.0

    def _move_to_turning_points(self, samples: Floats, is_smooth: Mask) -> None:
        slopes: Floats = self._coefficients @ _TO_SLOPE
        signs = np.sign(slopes @ _AT_SAMPLES) * is_smooth[:, None]
        rows, steps = np.nonzero(signs[:, :-1] * signs[:, 1:] < 0)
        if len(rows):
            angles, moved = _roots(slopes[rows], _ANGLES[steps], _ANGLES[steps + 1]), steps.clip(1)
            self._angles[rows, moved] = angles
            samples[rows, moved] = _polynomials(self._coefficients[rows], angles[:, None])[:, 0]

    def times(self, rows: NDArray[np.intp], samples: NDArray[np.intp]) -> Floats:
        """The times of some samples."""
        return self._time_at(rows, self._angles[rows, samples])

    def crossings(self, rows: NDArray[np.intp], samples: NDArray[np.intp], level: float) -> Floats:
        """The times at which a level is passed, between these samples and the ones after them."""
        shifted = self._coefficients[rows]
        shifted[:, 0] -= np.where(self._is_log[rows], math.log(max(level, SMALLEST_MEAN)), level)
        ends = self._angles[rows, samples], self._angles[rows, samples + 1]
        return self._time_at(rows, _roots(shifted, *ends))

    def _time_at(self, rows: NDArray[np.intp], angles: Floats) -> Floats:
        return self._panels.at((1 + np.cos(angles[:, None])) / 2, rows)[:, 0]


def _in_any(samples: Mask) -> Mask:
    """From [panel, sample] to [panel, gap between two nodes]."""
    return np.asarray(samples[:, _IN_GAPS].any(axis=2))


def extreme(panels: Panels, sign: float, tol: float, cuts: ArrayLike = ()) -> Search:
    """The least value for a `sign` of 1, and the greatest for −1, to the relative error `tol`.

    It is found in each stretch of time between the `cuts`, which should be breaks of the curve. A
    stretch without a panel gets the first one's.
    """
    best: Floats = np.full(np.size(cuts) + 1, math.inf)
    while len(panels.starts):
        curve = _Interpolant(panels, (yield panels.nodes()), _NOISE * tol)
        values, errors = sign * curve.values, curve.errors
        stretch, reached = np.searchsorted(cuts, (panels.starts + panels.ends) / 2), best.copy()
        np.minimum.at(reached, stretch, (values + errors).min(axis=1))
        goals = reached[stretch] - _OWN_SHARE * tol * np.maximum(
            abs(reached[stretch]), SMALLEST_MEAN
        )
        is_open = np.maximum(values - errors, 0.0 if sign > 0 else -math.inf) < goals[:, None]
        np.minimum.at(best, stretch, np.where(is_open, math.inf, values).min(axis=1))
        panels = panels.parts(_in_any(is_open))
    value = abs(float(best.min()))
    return Estimate(value, tol * value, np.abs(np.where(best < math.inf, best, best[0])))


def first_crossing(panels: Panels, fold: float, tol: float) -> Search:
    """The first time at which the curve reaches `fold` times its first value, or else ∞.

    The curve is then within the relative error `tol` of that level. NaN if it starts at 0.
    """
    nodes = yield panels.nodes()
    level, sign = fold * nodes[0, 0], 1.0 if fold > 1 else -1.0
    if not nodes[0, 0] > 0:
        return Estimate(math.nan, math.nan)
    first = _first_touch(panels, nodes, level, tol)
    while True:
        # Nothing matters after the first node that has reached the level.
        count = int(np.append((sign * (nodes - level) >= 0).any(axis=1), True).argmax()) + 1
        panels, nodes = Panels(*(x[:count] for x in panels)), nodes[:count]
        curve = _Interpolant(panels, nodes, _NOISE * tol)
        beyond = sign * (curve.values - level)
        is_open = _in_any(beyond + curve.errors >= 0) & _in_any(
            curve.errors > _OWN_SHARE * tol * level
        )
        is_open[-1, 1:] &= ~np.logical_or.accumulate(sign * (nodes[-1, 1:-1] - level) >= 0)
        is_reached = (beyond >= 0)[:, _IN_GAPS] & ~is_open[:, :, None]
        if is_reached.any():
            row, gap, step = np.unravel_index(is_reached.argmax(), is_reached.shape)
            # A gap that starts beyond the level, after an open one, only bounds the time.
            found = _crossing(curve, int(row), int(_IN_GAPS[gap, step]), level, tol)
            first = min(first, found, key=lambda x: x[:2])
        panels = panels.parts(is_open & (panels.at(_NODES[:-1]) < first.value))
        if not len(panels.starts):
            return first
        nodes = yield panels.nodes()


def _first_touch(panels: Panels, nodes: Floats, level: float, tol: float) -> Estimate:
    """The first end of a panel at which the curve arrives at the level itself, or else ∞.

    A curve can jump or turn there, and so never pass the level. Cells of one age double exactly,
    and rounding must not decide whether they have reached twofold.
    """
    distances, times = np.abs(nodes - level).ravel(), panels.at(_NODES).ravel()
    arrives = (distances[1:] <= _OWN_SHARE * tol * level) & (distances[:-1] > tol * level)
    arrives &= np.tile(np.isin(_DEGREES, (0, _DEGREE)), len(nodes))[1:]
    if not arrives.any():
        return Estimate(math.inf, 0.0)
    before = int(arrives.argmax())
    time = float(times[before + 1])
    error = tol * level / distances[before] * (time - times[before])
    return Estimate(time, max(float(error), _NARROWEST * time))


def _crossing(curve: _Interpolant, row: int, sample: int, level: float, tol: float) -> Estimate:
    """The crossing just before a sample. Its error is the level's over the slope."""
    rows, samples = np.array([row, row]), np.array([max(sample - 1, 0), sample])
    times, values = curve.times(rows, samples), curve.values[rows, samples]
    if (values[0] - level) * (values[1] - level) > 0 or values[0] == values[1]:
        return Estimate(float(times[1]), _NARROWEST * float(times[1]))
    error = tol * level * (times[1] - times[0]) / abs(values[1] - values[0])
    time = float(curve.crossings(rows[:1], samples[:1], level)[0])
    return Estimate(time, max(float(error), _NARROWEST * time))


def time_above(panels: Panels, level: float, tol: float) -> Search:
    """How long the curve is above a level, which is kept to the relative error `tol`."""
    total, span = 0.0, float(panels.ends[-1] - panels.starts[0])
    while len(panels.starts):
        curve = _Interpolant(panels, (yield panels.nodes()), _NOISE * tol)
        excess, errors = curve.values - level, curve.errors
        is_open = _in_any(excess + errors > 0) & _in_any(excess - errors <= 0)
        is_open &= _in_any(errors > _OWN_SHARE * tol * max(level, SMALLEST_MEAN))
        is_above, is_settled = excess > 0, ~np.repeat(is_open, _STEPS, axis=1)
        rows, steps = np.nonzero((is_above[:, :-1] | is_above[:, 1:]) & is_settled)
        starts, ends = curve.times(rows, steps), curve.times(rows, steps + 1)
        for times, is_below in (starts, ~is_above[rows, steps]), (ends, ~is_above[rows, steps + 1]):
            times[is_below] = curve.crossings(rows[is_below], steps[is_below], level)
        total, panels = total + math.fsum(ends - starts), panels.parts(is_open)
    return Estimate(min(total, span), max(tol, _NARROWEST) * span)


def integral(panels: Panels, tol: float) -> Search:
    """The area under the curve, to the relative error `tol`, by Clenshaw–Curtis quadrature."""
    total, span, halves = 0.0, float(panels.ends[-1] - panels.starts[0]), np.array([0, 0.5, 1])
    allowed = None
    while len(panels.starts) and span:
        nodes = yield panels.nodes()
        areas = nodes @ _TO_MEAN * (panels.ends - panels.starts)
        allowed = tol * areas.sum() / span if allowed is None else allowed
        is_open = _errors(_coefficients(nodes), _NOISE * tol * nodes.max(axis=1)) > allowed
        is_open &= ~panels.are_jumps
        total += math.fsum(areas[~is_open])
        panels = panels.parts(np.column_stack([is_open, is_open]), halves)
    return Estimate(total, tol * total)


def run_together(
    searches: list[Search], read: Callable[[dict[int, Floats]], dict[int, Floats]]
) -> list[Estimate]:
    """Run searches side by side. `read` turns the times that each one needs into its values."""
    results: dict[int, Estimate] = {}
    values: dict[int, Floats | None] = dict.fromkeys(range(len(searches)))
    while values:
        times = {}
        for number, found in values.items():
            try:
                times[number] = searches[number].send(found)  # type: ignore[arg-type]
            except StopIteration as end:
                results[number] = end.value
        values = dict(read(times)) if times else {}
    return [results[number] for number in range(len(searches))]
