"""The first mesh, with edges where p(s) is known to change fast, and its refinement.

A mark is an edge that the laws call for. Marks lie at the segments' bounds, at breakpoints, one
narrow delay before a bound, and on a geometric grading towards a cusp. The gaps between marks are
then divided into panels that are short enough for their nodes to miss no feature.
"""

import math
from typing import Any

import numpy as np

from survres.compiling.jit import inlined, inner, leaf
from survres.model.laws import Floats
from survres.solver.kernels.assembly.row_buffer import Mesh
from survres.solver.kernels.base.polynomials import END, MANY_PIECES, MIDDLE, find, find_piece
from survres.solver.kernels.base.records import (
    CONSTANT,
    NONE,
    OBSERVED,
    PERIODIC,
    SLOW_PACE,
    Indices,
    Timeline,
)
from survres.solver.kernels.error.breakpoints import (
    Breakpoints,
    batch_end,
    finite_bounds,
    insert,
    next_copy,
    tie_tolerance,
)

MOST_PANELS = 200_000  # their own blocks and vectors alone then take hundreds of megabytes

#: A law is narrow if its standard deviation is below this share of its mean.
NARROW = 0.25
_NARROW_IN_A_CYCLE = 0.2  # and of the period, since a wider one averages over the cycle
# Edges go one narrow age before a bound: at the age's mean, and then this many standard deviations
# to each side, where 1e-5 of the law is left. The second numbers are their least distances from
# other edges, in standard deviations.
_OFFSETS, _LEAST_GAPS = (0.0, -4.4, 4.4), (0.8, 1.5, 1.5)
_MARKS_A_BOUND, _SPARE_MARKS = 24, 1000  # the capacity: refinement finds any that are left out

_FEW_BOUNDS = 30  # with more, refinement alone finds the cusps that matter more cheaply
_CUSP_MARKS, _CUSP_RATIO = 3, 5.0  # so many edges, each this much nearer, serve a tolerance of 1e-6
_INFINITE_AT_BIRTH = 0.98  # a law's power: from here to 1 its cusp is too slight to need marks

# The panel before a bound spans this many cell cycles. An earlier one adds a share of its distance.
_FIRST_CYCLES, _WIDENING = 0.9, 0.7
_SPAN_IN_SDS = 8.0  # over so many standard deviations, eight nodes miss no bump
# A panel's nodes keep 2% of its length from its end. Cells that switch to and fro must be able to
# cross that gap, or the panel would be decoupled from the next.
_MOST_ROUND_TRIPS = 100.0
_MOST_STAGES = 20.0  # of a cycle at constant rates: over more, interpolation's errors pile up
_FAST = 0.02  # a life this much shorter than its segment puts a thin layer before the segment's end

_MOST_PIECES = 4  # into which `refine` cuts one panel
_GRADING = 0.25  # each piece of a graded cut is this much of what is left
_SHORTEST = 1e-13  # relative to the time: floating point cannot place nodes on a shorter panel


@leaf
def _mark_age(
    line: Timeline, marks: Floats, count: int, bound: int, rank: int, mean: float, sd: float
) -> int:
    """Mark the birth time that reaches a narrow age at a bound, moved by the offset `rank`."""
    origin, smoothing_time = line.bounds[bound], line.segments[bound].smoothing_time
    cycle = line.period if line.ending == PERIODIC and bound >= line.loop else math.inf
    width = math.sqrt(sd**2 + smoothing_time**2)
    if not 0 < width <= min(NARROW * mean, _NARROW_IN_A_CYCLE * cycle) or (
        rank > 0 and smoothing_time > sd
    ):
        return count
    time = origin - mean + _OFFSETS[rank] * width
    while time == time:
        count = insert(marks, count, time, _LEAST_GAPS[rank] * width)
        time = next_copy(line, origin, time)
    return count


@inlined
def _renews(event: Any) -> bool:
    """Whether an event of no fixed age leaves cells of its own type."""
    return event.cycle_mean == event.mean and event.sd != 0


@leaf
def _mark_ages(line: Timeline, marks: Floats, count: int, bound: int, rank: int) -> int:
    """Call `_mark_age` for every law that is active beside the bound, and for every delay."""
    before, after = line.segments[max(bound - 1, 0)].kind, line.segments[bound].kind
    for side in range(1 if before == after else 2):
        for type in range(len(line.types)):
            active = line.active_events[type, after if side else before]
            for index in range(active.first, active.end):
                event = line.events[index]
                if event.clock == NONE and not _renews(event):  # else `_longest` sees to it
                    count = _mark_age(line, marks, count, bound, rank, event.mean, event.sd)
    for index in range(len(line.delays)):
        delay = line.delays[index]
        count = _mark_age(line, marks, count, bound, rank, delay.mean, delay.sd)
    return count


@leaf
def _mark_cusp(
    line: Timeline, breakpoints: Breakpoints, marks: Floats, count: int, bound: int
) -> int:
    """Grade towards a jump in a hazard that is infinite at birth."""
    before, after = line.segments[bound - 1].kind, line.segments[bound].kind
    balance = 0.0  # it stays 0 if those hazards are the same on both sides
    for type in range(len(line.types)):
        for kind, sign in ((before, 1.0), (after, -1.0)):
            for index in range(
                line.active_events[type, kind].first, line.active_events[type, kind].end
            ):
                event = line.events[index]
                balance += sign * event.factor * event.mean * (event.power < _INFINITE_AT_BIRTH)
    counted = line.ending == OBSERVED and bound == len(line.bounds) - 1
    if balance != 0 or (counted and breakpoints.cusps):
        distance = _GRADING * min(line.bounds[bound] - line.bounds[bound - 1], breakpoints.life)
        for _ in range(_CUSP_MARKS):
            count = insert(marks, count, line.bounds[bound] - distance, distance / 2)
            distance /= _CUSP_RATIO
    return count


@inner
def _marks(line: Timeline, breakpoints: Breakpoints, generations: int) -> Floats:
    """The edges that the laws call for at particular times."""
    known = breakpoints.jumps if len(breakpoints.jumps) else line.bounds[: finite_bounds(line)]
    marks = np.empty(2 * len(known) + _MARKS_A_BOUND * len(line.bounds) + _SPARE_MARKS)
    count, taken, bound = 0, 0, 0
    while bound < finite_bounds(line):
        end = batch_end(line, bound)
        while taken < len(known) and known[taken] <= line.bounds[end - 1]:
            early = len(breakpoints.jumps) == 0 or breakpoints.generations[taken] <= generations
            if early and (count == 0 or known[taken] > marks[count - 1]):
                marks[count], count = known[taken], count + 1
            taken += 1
        usable = marks[: len(marks) - len(known) + taken]  # the later known ones must still fit
        for rank in range(len(_OFFSETS)):
            for index in range(bound, end):
                count = _mark_ages(line, usable, count, index, rank)
        for index in range(max(bound, 1), end if len(line.bounds) < _FEW_BOUNDS else 0):
            count = _mark_cusp(line, breakpoints, usable, count, index)
        bound = end
    return marks[:count]


@inlined
def _longest_for_cycle(
    event: Any, breakpoints: Breakpoints, distance: float, smoothed_distance: float
) -> float:
    """The longest panel that the cycle of types through an event allows, `distance` before a bound.

    p changes over about a cell cycle before a bound, and ever more slowly farther back. A feature n
    cycles before a bound is √n standard deviations of the cycle wide.
    """
    if event.growth > 0:
        longest = _FIRST_CYCLES * event.cycle_mean + _WIDENING * smoothed_distance
    else:
        longest = _MOST_ROUND_TRIPS * event.cycle_mean
    if event.cycle_sd > 0:
        cycles = max(distance / event.cycle_mean - 1, 1.0)
        span = _SPAN_IN_SDS * event.cycle_sd
        if breakpoints.memoryless:  # then the variance over the mean is the time of one stage
            span = min(span, _MOST_STAGES * event.cycle_sd**2 / event.cycle_mean)
        longest = min(longest, span * math.sqrt(cycles))
    return longest


@inlined
def _longest_for_age(mean: float, sd: float) -> float:
    """The distance between the edges that a narrow age gets."""
    return _OFFSETS[-1] * sd if 0 < sd <= NARROW * mean else math.inf


@leaf
def longest_anywhere(line: Timeline, breakpoints: Breakpoints) -> float:
    """The longest panel whose nodes miss no feature, wherever after it the timeline may end."""
    longest, widest = math.inf, 0.0
    for index in range(len(line.events)):
        event = line.events[index]
        longest = min(longest, _longest_for_cycle(event, breakpoints, 0.0, 0.0))
        longest, widest = (
            min(longest, _longest_for_age(event.mean, event.sd)),
            max(widest, event.sd),
        )
    for index in range(len(line.delays)):
        longest = min(longest, _longest_for_age(line.delays[index].mean, line.delays[index].sd))
    return min(longest, _SPAN_IN_SDS * widest) if widest > 0 else longest


@leaf
def _longest(line: Timeline, breakpoints: Breakpoints, segment: int, time: float) -> float:
    """The longest panel ending at `time` whose nodes miss no feature."""
    distance, longest = line.bounds[segment + 1] - time, math.inf
    smoothed_distance = distance + line.segments[segment + 1].smoothing_time
    for index in range(len(line.events)):
        event = line.events[index]
        longest = min(longest, _longest_for_cycle(event, breakpoints, distance, smoothed_distance))
        if event.clock != NONE and not _renews(event):  # its marks could lie anywhere
            span = _longest_for_age(event.mean, event.sd) * _SPAN_IN_SDS / _OFFSETS[-1]
            slow_span = min(span / SLOW_PACE, time - line.clocks[event.clock].slow_from)
            longest = min(longest, max(span, slow_span))
        life = event.mean / max(event.factor, 1.0) ** (1 / event.power)
        if event.weight > 0 and life < _FAST * (line.bounds[segment + 1] - line.bounds[segment]):
            longest = min(longest, (life + smoothed_distance) * (1 / _GRADING - 1))
    return longest


@inner
def first_mesh(line: Timeline, breakpoints: Breakpoints, generations: int) -> Mesh:
    """The mesh from the laws and bounds alone, with this many generations of breakpoints."""
    marks = _marks(line, breakpoints, generations)
    backwards = [math.inf, marks[-1]] if line.ending == CONSTANT else [marks[-1]]
    for index in range(len(marks) - 2, -1, -1):
        segment, time = find(line.bounds, marks[index]), marks[index + 1]
        while len(backwards) <= MOST_PANELS:
            longest = max(_longest(line, breakpoints, segment, time), _SHORTEST * time)
            parts = np.ceil((time - marks[index]) / longest)
            if parts <= 1:
                break
            time -= (time - marks[index]) / parts
            backwards.append(time)
        backwards.append(marks[index])
    edges = np.empty(len(backwards))
    for index in range(len(edges)):
        edges[index] = backwards[-1 - index]
    return on_edges(line, edges)


@inner
def on_edges(line: Timeline, edges: Floats) -> Mesh:
    """The mesh with these edges, which include the segments' bounds."""
    firsts = np.empty(len(line.bounds), np.int64)
    for segment in range(len(firsts)):
        firsts[segment] = find(edges, line.bounds[segment])
    return Mesh(edges, firsts)


@leaf
def _cut_at_jumps(
    line: Timeline, breakpoints: Breakpoints, start: float, end: float, edges: Floats, count: int
) -> int:
    """Add edges at a panel's breakpoints of the earliest generations. Returns the new count."""
    gap, limit, wanted = 2 * tie_tolerance(line, end), -1, 0
    first, last = find(breakpoints.jumps, start + gap) + 1, find(breakpoints.jumps, end - gap)
    while wanted < min(_MOST_PIECES - 1, last + 1 - first):
        limit, wanted = limit + 1, 0
        for index in range(first, last + 1):
            wanted += breakpoints.generations[index] <= limit
    stride, seen = (wanted + _MOST_PIECES - 2) // (_MOST_PIECES - 1), 0  # to spread too many out
    for index in range(first, last + 1):
        if breakpoints.generations[index] <= limit:
            if seen % stride == stride // 2:
                edges[count], count = breakpoints.jumps[index], count + 1
            seen += 1
    return count


@inlined
def _nearest_kink(line: Timeline, time: float, reach: float) -> float:
    """Among a table's many rows, the one nearest to a time if it is within reach, or else that."""
    segment = find(line.bounds, time)
    first = line.segments[segment].first_factors
    if line.segments[segment + 1].first_factors - first < MANY_PIECES:
        return time
    piece = find_piece(line, segment, time)
    piece -= piece > first and time < line.factors[piece, MIDDLE]
    return line.factors[piece, END] if abs(line.factors[piece, END] - time) < reach else time


@inner
def refine(line: Timeline, breakpoints: Breakpoints, mesh: Mesh, cuts: Indices) -> Mesh:
    """Cut each panel into its number of pieces. A negative number grades them towards its end.

    A panel that holds known breakpoints is cut at those instead.
    """
    edges, count = np.empty(_MOST_PIECES * len(cuts) + 1), 0
    for panel in range(len(cuts)):
        start, end = mesh.edges[panel], mesh.edges[panel + 1]
        pieces = abs(cuts[panel]) if end - start > _SHORTEST * end else 1
        edges[count], count = start, count + 1
        if pieces > 1 and len(breakpoints.jumps):
            before, count = count, _cut_at_jumps(line, breakpoints, start, end, edges, count)
            pieces = pieces if count == before else 1
        for piece in range(1, pieces):
            share = piece / pieces if cuts[panel] > 0 else 1 - _GRADING**piece
            time, reach = start + (end - start) * share, (end - start) / (2 * pieces + 1)
            edges[count] = _nearest_kink(line, time, reach) if cuts[panel] > 0 else time
            count += 1
    edges[count] = mesh.edges[-1]
    return on_edges(line, edges[: count + 1])
