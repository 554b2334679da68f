"""The maxima of a log-likelihood within bounds, and the ends of its profile intervals."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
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
        scales, (low, high) = self._scales(point, free), self.bounds[free].T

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

    def _scales(self, point: Floats, free: Sequence[int]) -> Floats:
        """For each coordinate, a unit in which log L bends about as much as along the others.

        A narrow law's mean is known a hundred times better than a response's steepness, and a
        climb that does not know it takes twice the steps. Powers of 2 keep the bounds exact.
        """
        here, bends = self.height(point), []
        for step in _PROBE * np.eye(len(point))[list(free)]:
            bends.append(here - 2 * self.height(point - step) + self.height(point - 2 * step))
        curvatures = np.clip(np.nan_to_num(np.abs(bends)) / (_PROBE**2 * self.count), *_CURVATURES)
        return 2.0 ** np.round(-np.log2(curvatures) / 2)

    def interval_ends(self, peaks: Sequence[Peak], level: float) -> list[tuple[float, float]]:
        """For each coordinate, the values that a likelihood-ratio test at `level` does not reject.

        The first peak is the highest. An end that the data do not set is infinite.
        """
        floor = peaks[0].log_likelihood - special.ndtri((1 + level) / 2) ** 2 / 2
        inside, ends = [peak.point for peak in peaks if peak.log_likelihood > floor], []
        for index in range(len(self.bounds)):
            inside.sort(key=lambda point: point[index])
            low = self._end(inside[0], index, -1, floor)
            ends.append((low, self._end(inside[-1], index, +1, floor)))
        return ends

    def _end(self, inner: Floats, index: int, side: int, floor: float) -> float:
        """Walk from a point above `floor` along one coordinate until the profile falls below."""
        limit, step = self.bounds[index, int(side > 0)], 0.1

        def profile(value: float, starts: Sequence[Floats]) -> Peak:
            held = [np.where(np.arange(len(start)) == index, value, start) for start in starts]
            return max((self.climb(at, index) for at in held), key=lambda p: p.log_likelihood)

        while inner[index] != limit:
            outer = float(np.clip(inner[index] + side * step, *self.bounds[index]))
            peak = profile(outer, [inner])
            if peak.log_likelihood <= floor:
                end = optimize.brentq(
                    lambda value, near: _signed_root(profile(value, [near]).log_likelihood - floor),
                    inner[index],
                    outer,
                    args=(inner,),
                    xtol=1e-5,
                )
                # The walk follows one ridge. Another may still be above the floor here.
                peak = profile(end, self.starts())
                if peak.log_likelihood <= floor + _ON_THE_FLOOR:
                    return end
            inner, step = peak.point, step * 2
        return side * math.inf


def _signed_root(excess: float) -> float:
    """A function with the sign of `excess` that is nearly linear along a parabolic profile."""
    return excess / (1 + math.sqrt(abs(excess)))
