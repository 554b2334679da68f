"""The maximum of a log-likelihood within bounds, by Fisher scoring in SciPy's trust region.

An evaluation may cost many solves, so a climb must not spend any on learning the curvature. The
Fisher information gives that from first derivatives alone. `scipy.optimize.least_squares` is the
method in SciPy that takes such a curvature together with bounds.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

from survres.model.laws import Floats
from survres.sheets.columns import Mask

#: Coordinates are logarithms, or are scaled like them. So a curvature of log L that is below this
#: counts as none: over a factor of 20 it would bend log L by less than 0.05.
FLAT = 0.01
_MOST_EVALUATIONS = 150  # of one climb. It takes 10 to 40, and more only along a flat ridge.
_AT_A_BOUND = 1e-3
_ROUNDING = 1e-14  # of the largest curvature
#: Within so much of a peak's log L, the curvature is corrected by the last few gradients.
_NEARBY, _SECANTS = 5.0, 3
_MOST_SURPRISE = 30.0  # a curvature that differs from the information by more is noise
#: SciPy's method only ever approaches a bound. So it gets wider ones, and its steps are clipped.
_PAST_A_BOUND = 1e-6
#: No optimum has terms that are this much higher than a start's, on average.
_MOST_GAIN = 100.0


def one_thread() -> threadpool_limits:
    """The context to climb in. Threads only spin on such small matrices."""
    return threadpool_limits(1, user_api="blas")


class Peak(NamedTuple):
    """A local maximum. Its log L is −∞ if the start could not be evaluated."""

    log_likelihood: float
    point: Floats


class Slope(NamedTuple):
    """The gradient of log L, and its Fisher information, which is minus its expected Hessian."""

    gradient: Floats
    information: Floats


class Surface(ABC):
    """log L over some coordinates.

    Attributes:
        bounds: The least and the greatest value of each coordinate.
        size: The number of terms in log L.
        tolerance: A climb ends when it would gain less than this.
    """

    bounds: Floats
    size: float
    tolerance: float
    _last: tuple[bytes, Mask, Slope] | None = None

    @abstractmethod
    def __call__(self, point: Floats) -> float:
        """log L, or −∞ where the model cannot be evaluated."""

    @abstractmethod
    def differentiate(self, point: Floats, wanted: Mask) -> Slope:
        """The slope along the `wanted` coordinates. Its other entries are 0."""

    def slope(self, point: Floats, wanted: Mask | None = None) -> Slope:
        """`differentiate`, which is not repeated for the point at which a climb has ended."""
        wanted = np.ones(len(point), bool) if wanted is None else wanted
        last = self._last
        if last is None or last[0] != point.tobytes() or np.any(wanted & ~last[1]):
            self._last = last = point.tobytes(), wanted, self.differentiate(point, wanted)
        return last[2]

    def is_held(self, point: Floats, gradient: Floats) -> Mask:
        """For each coordinate, whether log L presses it against a bound."""
        low, high = self.bounds.T
        return np.asarray(np.where(gradient > 0, high - point, point - low) < _AT_A_BOUND)

    def climb(
        self,
        start: Floats,
        free: Mask | None = None,
        tolerance: float | Callable[[float], float] | None = None,
        wanted: Mask | None = None,
    ) -> Peak:
        """The local maximum above `start`, over the `free` coordinates.

        The `tolerance` may depend on log L. Slopes are taken along the coordinates that are
        `wanted`, which by default are the free ones.
        """
        start = np.clip(start, *self.bounds.T)
        enough = tolerance if callable(tolerance) else lambda _: tolerance or self.tolerance
        free = np.ones(len(start), bool) if free is None else free
        best = Peak(self(start), start)
        if not (math.isfinite(best.log_likelihood) and free.any()):
            return best
        ceiling = max(best.log_likelihood, 0.0) + _MOST_GAIN * self.size
        (low, high), count = self.bounds[free].T, int(free.sum())

        def at(steps: Floats) -> Floats:
            point = start.copy()
            point[free] = np.clip(start[free] + steps, low, high)
            return point

        # Half the squared residual is ceiling − log L, and the Jacobian is made so that its
        # products give the gradient and the information.
        def residuals(steps: Floats) -> Floats:
            nonlocal best
            point = at(steps)
            value = best.log_likelihood if np.array_equal(point, best.point) else self(point)
            best = Peak(value, point) if ceiling > value >= best.log_likelihood else best
            return np.append(
                math.sqrt(2 * (ceiling - value)) if value < ceiling else math.inf, [0] * count
            )

        slopes: list[tuple[Floats, Floats]] = []

        def jacobian(steps: Floats) -> Floats:
            slope = self.slope(point := at(steps), free if wanted is None else wanted)
            room = self.bounds - point[:, None]
            gain = gain_of(slope, scoring_step(slope, free, room))
            slopes[:] = [
                *slopes[-_SECANTS:] * (gain < _NEARBY),
                (point * free, slope.gradient * free),
            ]
            gradient, information = corrected = _with_secants(slope, slopes)
            gain = max(gain, gain_of(corrected, scoring_step(corrected, free, room)))
            if gain < enough(best.log_likelihood):
                raise StopIteration
            first = -gradient[free] / math.sqrt(2 * (ceiling - best.log_likelihood))
            sizes, axes = np.linalg.eigh(information[free][:, free] - np.outer(first, first))
            return np.vstack([first, np.sqrt(np.maximum(sizes, 0.0))[:, None] * axes.T])

        with suppress(StopIteration), np.errstate(all="ignore"):
            optimize.least_squares(
                residuals,
                np.zeros(count),  # from which the first trust region has the radius 1
                jacobian,
                (low - start[free] - _PAST_A_BOUND, high - start[free] + _PAST_A_BOUND),
                ftol=max(min(enough(best.log_likelihood), self.tolerance) / 100 / ceiling, 1e-15),
                xtol=1e-10,
                gtol=None,
                max_nfev=_MOST_EVALUATIONS,
            )
        return best


def _with_secants(slope: Slope, earlier: list[tuple[Floats, Floats]]) -> Slope:
    """With BFGS updates from some points and their gradients.

    The information is the curvature only if the model is right. Where it is not, Fisher scoring
    alone converges slowly.
    """
    information = slope.information
    for (before, old), (after, new) in pairwise(earlier):
        step, change = after - before, old - new
        expected = information @ step
        if (
            1 / _MOST_SURPRISE
            < (step @ change) / max(float(step @ expected), 1e-300)
            < _MOST_SURPRISE
        ):
            information = information - np.outer(expected, expected) / (step @ expected)
            information = information + np.outer(change, change) / (step @ change)
    return Slope(slope.gradient, information)


def scoring_step(slope: Slope, free: Mask, room: Floats, moves: Floats | float = 0.0) -> Floats:
    """Newton's step in the `free` coordinates, while the others make their `moves`.

    `room` has the least and the greatest step of each.
    """
    step = np.where(free, 0.0, moves)
    if not free.any():
        return step
    own = slope.information[free][:, free] + FLAT * np.eye(free.sum())
    scales = 1 / np.sqrt(np.abs(np.diag(own)))
    sizes, axes = np.linalg.eigh(own * np.outer(scales, scales))
    roots = np.sqrt(np.maximum(sizes, _ROUNDING))
    target = axes.T @ (scales * (slope.gradient - slope.information @ step)[free]) / roots
    scaled, (low, high) = axes @ (target / roots), room[free].T / scales
    if np.any(scaled < low) or np.any(scaled > high):
        scaled = optimize.lsq_linear(roots[:, None] * axes.T, target, (low, high), "bvls").x
    step[free] = scales * scaled
    return step


def gain_of(slope: Slope, step: Floats) -> float:
    """What a step would add to log L."""
    return float(step @ slope.gradient - step @ slope.information @ step / 2)


def differences(
    values: Callable[[Floats], Floats | None],
    here: Floats,
    point: Floats,
    steps: Floats,
    bounds: Floats,
) -> Floats:
    """The slopes of some `values`, which are `here` at `point`, with a column for each coordinate.

    Each step goes forwards, or backwards if that passes a bound or gives None or no number. A
    column is 0 if its step is, or if neither side has values.
    """
    slopes = np.zeros((len(here), len(point)))
    for index in np.flatnonzero(steps):
        for step in (steps[index], -steps[index]):
            moved = point + step * (np.arange(len(point)) == index)
            if not bounds[index, 0] <= moved[index] <= bounds[index, 1]:
                continue
            if (there := values(moved)) is not None and np.isfinite(there).all():
                slopes[:, index] = (there - here) / step
                break
    return slopes


def slope_of_scores(scores: Floats, weights: Floats, surprises: Floats) -> Slope:
    """From each term's gradient. The information is the sum of their outer products (BHHH).

    Far from the optimum a term is −e^x or −x², whose squared slope overstates its curvature by
    about its own size. So a term whose `surprise` is too great for chance counts that much less.
    """
    by_chance = 2 + math.log1p(weights.sum())
    damped = weights / np.maximum(surprises - by_chance, 1.0)
    return Slope(weights @ scores, scores.T * damped @ scores)
