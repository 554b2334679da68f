"""The ends of profile-likelihood intervals.

The profile of a coordinate is log L at its best over all the others. At such a best, the slope of
the profile is that of log L, and its curvature follows from the information. So Newton's method,
kept within a bracket, finds an end in two or three climbs.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survres.lab.likelihood.climbing import Peak, Surface, gain_of, scoring_step
from survres.model.laws import Floats

_FIRST_REACH = 0.5  # of a step along the coordinate. It doubles, so a flat ridge takes few.
#: Of the fall to the floor. From this near to it, Newton's last step errs by 1e-4 of the width.
_NEAR = 0.02
_ROUGH = 0.02  # of a point's distance from the floor, in log L: how near its climb must get
_MOST_CLIMBS = 40
_NARROW = 1e-3  # of the way from the first point: a bracket this narrow holds a jump


class End(NamedTuple):
    """Where a profile falls to a floor, or ±∞ if it does not within the bounds.

    Attributes:
        value: That of the coordinate.
        path: The points of the profile that were found above the floor or near it, in order.
        was_refused: Whether the profile was left where the model could not be evaluated.
    """

    value: float
    path: list[Peak]
    was_refused: bool = False


def outermost(peaks: Sequence[Peak], index: int, side: int, floor: float) -> Peak:
    """Of the peaks above a floor, the one that lies furthest to the `side` −1 or +1."""
    above = (peak for peak in peaks if peak.log_likelihood > floor)
    return max(above, key=lambda peak: side * peak.point[index])


def profile(surface: Surface, start: Floats, index: int, value: float) -> Peak:
    """The local maximum above `start` at which one coordinate has a `value`."""
    is_it = np.arange(len(start)) == index
    return surface.climb(np.where(is_it, value, start), ~is_it)


def profile_end(
    surface: Surface, inner: Peak, index: int, side: int, floor: float, drop: float
) -> End:
    """Follow the ridge from a point above `floor`, to the `side` −1 or +1.

    The floor is `drop` below the maximum. The further that is, the less exact a climb needs to be.
    """
    is_it, limit = np.arange(len(inner.point)) == index, surface.bounds[index, int(side > 0)]
    first, least = inner.point[index], surface.tolerance * max(drop / 2, 1.0)

    def climbed(value: float, *starts: Floats) -> Peak:
        points = (np.clip(np.where(is_it, value, x), *surface.bounds.T) for x in starts)
        return surface.climb(
            max(points, key=surface) if len(starts) > 1 else next(points),
            ~is_it,
            lambda height: max(least, _ROUGH * abs(height - floor)),
            wanted=is_it | True,
        )

    path, last, outer, reach = [inner], inner, None, _FIRST_REACH
    for _ in range(_MOST_CLIMBS):
        if (here := inner.point[index]) == limit:
            break
        base = last if math.isfinite(last.log_likelihood) else inner
        step = _newton(surface, base, index, side, floor)
        value = base.point[index] + side * step
        if abs(base.log_likelihood - floor) < _NEAR * drop and abs(step) < abs(value - first) / 10:
            is_beyond = side * value >= side * limit
            return End(side * math.inf if is_beyond else value, path + [base] * (base is not inner))
        plain = inner.point
        if outer is None:
            value = float(np.clip(here + side * min(step, reach), *surface.bounds[index]))
            reach *= 2 if step >= reach else 1
        elif abs((there := outer.point[index]) - here) < _NARROW * abs(there - first):
            # The ridge ends in a cliff, unless an earlier climb had only lost it.
            if (last := climbed(there, inner.point)).log_likelihood <= floor:
                was_refused = last.log_likelihood == -math.inf
                return End(side * math.inf if was_refused else there, path, was_refused)
            path.append(inner := last)
            outer = None
            continue
        else:
            if not 0 < (share := (value - here) / (there - here)) < 1:
                share = _share_to_floor(inner, outer, floor + drop, drop)
            plain = inner.point + share * (outer.point - inner.point)
            value = plain[index]
        ahead = base.point + _along_the_ridge(surface, base, index, value - base.point[index])
        if (last := climbed(value, ahead, plain)).log_likelihood > floor:
            path.append(inner := last)
        else:
            outer = last
    return End(side * math.inf if outer is None else outer.point[index], path)


def _share_to_floor(inner: Peak, outer: Peak, top: float, drop: float) -> float:
    """How far from `inner` to `outer` a parabola falls by `drop`, kept away from both."""
    near, far = (math.sqrt(max(top - x.log_likelihood, 0.0)) for x in (inner, outer))
    return (
        float(np.clip((math.sqrt(drop) - near) / (far - near), 0.1, 0.9)) if far < math.inf else 0.5
    )


def _along_the_ridge(surface: Surface, peak: Peak, index: int, move: float) -> Floats:
    """The step of Fisher scoring from a profile's point, in which one coordinate has a `move`."""
    is_it = np.arange(len(peak.point)) == index
    room = surface.bounds - peak.point[:, None]
    return scoring_step(surface.slope(peak.point), ~is_it, room, is_it * move)


def _newton(surface: Surface, peak: Peak, index: int, side: int, floor: float) -> float:
    """How far to the `side` a parabola through a profile's point meets `floor`."""
    small = 1e-3  # the parabola is that of the scoring steps, which bounds may bend further on
    steps = [_along_the_ridge(surface, peak, index, side * small * k) for k in range(3)]
    here, near, far = (gain_of(surface.slope(peak.point), x) for x in steps)
    bend = max(2 * near - here - far, 0.0) / small**2
    fall, excess = (here - near) / small - bend * small / 2, peak.log_likelihood - floor
    rate = fall + math.sqrt(max(fall**2 + 2 * bend * excess, 0.0))
    return float(2 * excess / rate if rate > 0 else math.copysign(math.inf, excess))
