"""The likelihood of one law under right censoring, its maximum and its profile intervals.

With division and death as independent competing risks the likelihood is a product of one
factor for each law, so each is fitted alone:

    log L = Σ log(w·f(x)) over the cells with this event  −  Σ Λ(x) over all other cells.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special
from threadpoolctl import threadpool_limits

from survres.model.laws import FAMILIES, Floats, Law

FIELDS = ("mean", "cv2", "weight")

#: The search's limits. The mean's are in units of the longest observation.
LEAST_CV2 = 1e-4
_MOST_CV2 = {"gamma": 1e3, "lognormal": 1e12}
_MEANS = (1e-9, 1e12)
_LEAST_WEIGHT = 1e-9
_NUDGE = 2e-8


def one_thread() -> threadpool_limits:
    """The context to climb in. Threads only spin on matrices of three rows."""
    return threadpool_limits(1, user_api="blas")


class Peak(NamedTuple):
    """A local maximum, at the logarithms of (mean, cv2) or (mean, cv2, weight)."""

    log_likelihood: float
    point: Floats


class Likelihood:
    """log L for one family, with or without a weight. `happened` marks this law's events."""

    def __init__(
        self, ages: Floats, happened: NDArray[np.bool_], family: str, persistence: bool
    ) -> None:
        self.family, self.persistence = family, persistence
        self.unit = float(ages.max())
        # Frames make many ages equal, so each distinct age is evaluated once.
        self._events = np.unique(ages[happened] / self.unit, return_counts=True)
        self._others = np.unique(ages[~happened & (ages > 0)] / self.unit, return_counts=True)
        self._count = int(happened.sum())
        limits = [_MEANS, (LEAST_CV2, _MOST_CV2[family]), (_LEAST_WEIGHT, 1.0)]
        self.bounds = np.log(limits[: 2 + persistence])

    def __call__(self, point: Floats) -> float:
        return self._in_own_unit(point) - self._count * math.log(self.unit)

    def _in_own_unit(self, point: Floats) -> float:
        law = FAMILIES[self.family](*np.exp(point))
        events = law.log_density(self._events[0]) @ self._events[1]
        return float(events - law.cumulative_hazard(self._others[0]) @ self._others[1])

    def law(self, point: Floats) -> Law:
        """The law at a point, in the data's unit of time."""
        mean, *rest = np.exp(point)
        return FAMILIES[self.family](mean * self.unit, *rest)

    def point(self, law: Law) -> Floats:
        """The point of a law."""
        return np.log([law.mean / self.unit, law.cv2, law.weight][: len(self.bounds)])

    def climb(self, start: Floats, hold: int | None = None, precise: bool = False) -> Peak:
        """The local maximum above `start`, with the coordinate `hold` kept where it is."""
        point = np.clip(start, *self.bounds.T)
        free = [index for index in range(len(point)) if index != hold]

        def cost(values: Floats) -> float:
            point[free] = values
            return -self._in_own_unit(point) / self._count

        def with_slope(values: Floats) -> tuple[float, Floats]:
            # Backward differences, since a weight cannot pass 1. scipy's own cost twice as much.
            here = cost(values)
            behind = [cost(values - nudge) for nudge in _NUDGE * np.eye(len(free))]
            return here, (here - np.array(behind)) / _NUDGE

        point[free] = optimize.minimize(
            cost if precise else with_slope,
            point[free],
            method="L-BFGS-B",
            jac="3-point" if precise else True,
            bounds=self.bounds[free],
            options={"ftol": 1e-15, "gtol": 1e-9} if precise else {"ftol": 1e-10, "gtol": 1e-5},
        ).x
        return Peak(self(point), point)

    def starts(self) -> list[Floats]:
        """Starting points, from "all events were seen" to "most come after the film"."""
        ages = np.repeat(*self._events)
        mean, cv2 = ages.mean(), max(ages.var() / ages.mean() ** 2, 10 * LEAST_CV2)
        exposure = ages.sum() + self._others[0] @ self._others[1]
        share = self._count / (self._count + self._others[1][self._others[0] > mean].sum())
        guesses = [(mean, cv2, share), (exposure / self._count, 1, 1), (1, cv2, math.sqrt(share))]
        if self.persistence:
            guesses += [(mean, cv2, 0.99), (1, 1, min(1, 2 * share)), (mean, cv2, 1 / 2)]
        return [np.log(guess[: len(self.bounds)]) for guess in guesses]

    def peaks(self) -> list[Peak]:
        """The maxima reached from several starts, highest first."""
        starts = self.starts()
        if self.persistence:
            starts.append(np.append(self._without_weight().point, 0.0))
        found = sorted(map(self.climb, starts), key=lambda peak: -peak.log_likelihood)
        return [self.climb(found[0].point, precise=True), *found[1:]]

    def _without_weight(self) -> Peak:
        """The best law of weight 1: a start from which a free weight can only do better."""
        found = [self.climb(np.append(start[:2], 0.0), hold=2) for start in self.starts()[:3]]
        best = max(found, key=lambda peak: peak.log_likelihood)
        return Peak(best.log_likelihood, best.point[:2])

    def intervals(self, peaks: Sequence[Peak], level: float) -> dict[str, tuple[float, float]]:
        """For each field, the values that a likelihood-ratio test at `level` does not reject.

        An end that the data do not set is the field's own limit: 0, infinity, or a weight of 1.
        """
        floor = peaks[0].log_likelihood - special.ndtri((1 + level) / 2) ** 2 / 2
        inside = [peak.point for peak in peaks if peak.log_likelihood > floor]
        ends = {}
        for index, field in enumerate(FIELDS[: len(self.bounds)]):
            inside.sort(key=lambda point: point[index])
            low = math.exp(self._end(inside[0], index, -1, floor))
            high = math.exp(self._end(inside[-1], index, +1, floor))
            unit = self.unit if field == "mean" else 1.0
            ends[field] = (low * unit, min(high, 1.0) if field == "weight" else high * unit)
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
                if peak.log_likelihood <= floor + 0.02:
                    return end
            inner, step = peak.point, step * 2
        return side * math.inf


def _signed_root(excess: float) -> float:
    """A function with the sign of `excess` that is nearly linear along a parabolic profile."""
    return excess / (1 + math.sqrt(abs(excess)))
