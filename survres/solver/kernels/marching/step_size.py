"""The length of the next panel, from the laws and the factors alone."""

import math
from typing import NamedTuple

import numpy as np

from survres.compiling.jit import inlined, leaf
from survres.solver.kernels.base.clocks import is_steady
from survres.solver.kernels.base.records import NONE, Timeline, record

#: A value, with the parts of its error that finer panels, a lower cutoff and a better accuracy of
#: the rows would each reduce. The value is NaN where the pass did not get so far, and ∞ if that
#: was because the number of all cells had overflowed.
ESTIMATE = record(value=float, mesh=float, truncation=float, rows=float)

# Before it is divided by the density, a panel spans at most so many times the shortest life that
# ends in it. Eight nodes then follow an exponential decline as well as they follow the laws.
_LIVES = 4.5
_MOST_FOR_DEATHS = 100  # such spans in a segment: a cell survives more with a chance below 1e-190
_SHARE = 1.5  # over the density: a panel's length as a share of its distance from a singularity
_CUSP_ERROR = 0.3  # over the sixth power of the density: what the last panel at a cusp may hold
_SHORTEST = 1e-11  # relative to the time: floating point places the nodes of such a panel to 1e-5
_SLIVER = 1e-3  # of a panel: a shorter rest of its segment is added to it
# A pass may take so many steps, and so many more for each segment, besides those for its length.
_FREE_STEPS, _STEPS_A_SEGMENT = 1000, 100


class Resolution(NamedTuple):
    """A feature of the solution that takes the time `longest` gets `density` panels.

    `cusp` is the least power with which a cumulative hazard starts, if that makes a cusp, or ∞.
    """

    density: float
    longest: float
    cusp: float


@inlined
def singular_share(density: float) -> float:
    """An interval's length over its distance from a point where the solution is not smooth."""
    return _SHARE / density


@inlined
def cusp_share(density: float, power: float) -> float:
    """The length of the interval that ends at a cusp, as a share of the usual length."""
    return (_CUSP_ERROR / density**6) ** (1 / (1 + power))


@leaf
def panel_lengths(line: Timeline, resolution: Resolution, segment: int) -> tuple[float, float]:
    """The longest panel in a segment, and the length of one that ends at a jump or a count.

    The second is the shorter where a fast event puts a boundary layer there, or a hazard that is
    infinite at birth a cusp.
    """
    length, density = line.bounds[segment + 1] - line.bounds[segment], resolution.density
    longest, layer = resolution.longest, math.inf
    for type in range(len(line.types)):
        active = line.active_events[type, line.segments[segment].kind]
        for index in range(active.first, active.end):
            event = line.events[index]
            width = _LIVES * min(event.sd, event.mean) / event.factor ** (1 / event.power)
            layer = min(layer, width)
            if event.channel == NONE:
                longest = min(longest, max(width, length / _MOST_FOR_DEATHS))
            if event.column != NONE:
                longest = min(longest, length)
    if len(line.clocks) and not is_steady(line, line.segments[segment].first_paces):
        longest = min(longest, length)
    if resolution.cusp < math.inf:
        layer = min(layer, longest) * cusp_share(density, resolution.cusp)
    return longest / density, max(layer / density, _SHORTEST * line.bounds[segment + 1])


@leaf
def next_edge(
    line: Timeline, resolution: Resolution, segment: int, time: float, count_at: float
) -> float:
    """The end of the panel that starts at `time`, on the way to a count. It rises with `count_at`.

    Panels are equal, except that they shrink geometrically towards a boundary layer or a cusp.
    """
    end, (longest, shortest) = line.bounds[segment + 1], panel_lengths(line, resolution, segment)
    step = (end - time) / max(np.ceil((end - time) / longest - _SLIVER), 1.0)
    if shortest < longest:
        share = min(singular_share(resolution.density), 0.5)
        step = min(
            step, max(shortest, share * (end - time + line.segments[segment + 1].smoothing_time))
        )
        step = min(step, max(shortest, share * (count_at - time)))
    return min(time + step if time + step * (1 + _SLIVER) < end else end, count_at)


@inlined
def is_stiff(steps: int, segments: int, elapsed: float, shortest_step: float) -> bool:
    """Whether a pass has needed such short steps that another method will be cheaper."""
    return steps > _FREE_STEPS + _STEPS_A_SEGMENT * segments + elapsed / shortest_step
