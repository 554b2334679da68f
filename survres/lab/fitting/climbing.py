"""The maxima of a log-likelihood within bounds, and the ends of its profile intervals."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

from survres.model.laws import Floats

_NUDGE = 2e-8  # the step of a slope
_PROBE = 1e-3  # the step of a curvature
_CURVATURES = (1e-2, 1e3)  # of log L for each event: beyond these, a start's is no guide
_MOST_STEPS = 300  # of one climb. It takes about 20, and more only along a ridge that is flat.
_ON_THE_FLOOR = 0.02  # in log L: how far a second ridge may rise above an interval's end


def one_thread() -> threadpool_limits:
    """The context to climb in. Threads only spin on matrices of three rows."""
    return threadpool_limits(1, user_api="blas")


class Peak(NamedTuple):
    """A local maximum."""

    log_likelihood: float
    point: Floats


class Surface(ABC):
    """log L over the logarithms of some parameters.

    Attributes:
        bounds: The least and the greatest value of each coordinate.
        count: The number of events, which is the scale of log L.
        offset: What log L has more in the data's unit of time than in the surface's own.
    """

    bounds: Floats
    count: float
    offset: float

    @abstractmethod
    def height(self, point: Floats) -> float:
        """log L without the `offset`, so that a climb does not depend on the unit of time."""

    @abstractmethod
    def starts(self) -> list[Floats]:
        """Points from which every likely peak is reached."""

    def __call__(self, point: Floats) -> float:
        return float(self.height(point) + self.offset)

    def climb(self, start: Floats, hold: int | None = None, precise: bool = False) -> Peak:
        """The local maximum above `start`, with the coordinate `hold` kept where it is."""
        point = np.clip(start, *self.bounds.T)
        free = [index for index in range(len(point)) if index != hold]
        scales, (low, high) = self.scales(point, free), self.bounds[free].T

        def cost(values: Floats) -> float:
            point[free] = values * scales
            return -self.height(point) / self.count

        def with_slope(values: Floats) -> tuple[float, Floats]:
            # Backward differences, since a weight cannot pass 1. scipy's own cost twice as much.
            here, nudges = cost(values), _NUDGE / scales
            behind = [cost(values - nudge) for nudge in np.diag(nudges)]
            return here, (here - np.array(behind)) / nudges

        tolerances = {"ftol": 1e-15, "gtol": 1e-9} if precise else {"ftol": 1e-10, "gtol": 1e-5}
        top = optimize.minimize(
            cost if precise else with_slope,
            point[free] / scales,
            method="L-BFGS-B",
            jac="3-point" if precise else True,
            bounds=np.column_stack([low / scales, high / scales]),
            options=tolerances | {"maxiter": _MOST_STEPS},
        ).x
        point[free] = top * scales
        return Peak(self(point), point)

    def scales(self, point: Floats, free: Sequence[int]) -> Floats:
        """For each coordinate, a unit in which log L bends about as much as along the others.

        A narrow law's mean is known a hundred times better than a response's steepness, and a
        climb that does not know it takes twice the steps. Powers of 2 keep the bounds exact.
        """
        here, bends = self.height(point), []
        for step in _PROBE * np.eye(len(point))[list(free)]:
            bends.append(here - 2 * self.height(point - step) + self.height(point - 2 * step))
        curvatures = np.clip(np.nan_to_num(np.abs(bends)) / (_PROBE**2 * self.count), *_CURVATURES)
        return 2.0 ** np.round(-np.log2(curvatures) / 2)

    def interval_end(self, peaks: Sequence[Peak], index: int, side: int, floor: float) -> float:
        """Where the profile of one coordinate falls to `floor`, on the `side` −1 or +1.

        Some of the `peaks` must be above `floor`. An end that the data do not set is infinite.
        """
        inner = _outermost(peaks, index, side, floor)
        while math.isfinite(end := self._walk(inner, index, side, floor)):
            # The walk follows one ridge. Another may still be above the floor here.
            others = (self.profile(start, index, end) for start in self.starts())
            inner = max(others, key=lambda peak: peak.log_likelihood)
            if inner.log_likelihood <= floor + _ON_THE_FLOOR:
                break
        return end

    def extended_end(
        self, peaks: Sequence[Peak], index: int, side: int, floor: float, end: float
    ) -> float:
        """An `end` from another surface, or this one's if a ridge from its `peaks` goes further."""
        if math.isinf(end) or max(peak.log_likelihood for peak in peaks) <= floor:
            return end
        inner = _outermost(peaks, index, side, floor)
        if side * inner.point[index] < side * end:
            inner = self.profile(inner.point, index, end)
            if inner.log_likelihood <= floor + _ON_THE_FLOOR:
                return end
        return side * max(side * end, side * self._walk(inner, index, side, floor))

    def profile(self, start: Floats, index: int, value: float) -> Peak:
        """The local maximum above `start` at which one coordinate has a `value`."""
        return self.climb(np.where(np.arange(len(start)) == index, value, start), index)

    def _walk(self, inner: Peak, index: int, side: int, floor: float) -> float:
        """Go from a point above `floor` along one coordinate until the profile falls below."""
        limit, step = self.bounds[index, int(side > 0)], 0.1
        while inner.point[index] != limit:
            value = float(np.clip(inner.point[index] + side * step, *self.bounds[index]))
            outer = self.profile(inner.point, index, value)
            if outer.log_likelihood <= floor:
                return self._crossing(inner, outer, index, floor)
            inner, step = outer, step * 2
        return side * math.inf

    def _crossing(self, inner: Peak, outer: Peak, index: int, floor: float) -> float:
        """Where the profile meets `floor`, between two of its points."""
        known = {float(peak.point[index]): peak for peak in (inner, outer)}

        def excess(value: float) -> float:
            if value not in known:
                above = (peak for peak in known.values() if peak.log_likelihood > floor)
                nearest = min(above, key=lambda peak: abs(peak.point[index] - value))
                known[value] = self.profile(nearest.point, index, value)
            return _signed_root(known[value].log_likelihood - floor)

        return float(optimize.brentq(excess, *known, xtol=1e-5))


def _outermost(peaks: Sequence[Peak], index: int, side: int, floor: float) -> Peak:
    above = (peak for peak in peaks if peak.log_likelihood > floor)
    return max(above, key=lambda peak: side * peak.point[index])


def _signed_root(excess: float) -> float:
    """A function with the sign of `excess` that is nearly linear along a parabolic profile."""
    return excess / (1 + math.sqrt(abs(excess)))
