"""The first panels, placed where p(s) is known to change fast, and their refinement."""

import math

import numpy as np
from numpy.typing import NDArray

from survres.model.jit import inlined, inner, leaf
from survres.model.laws import TIE, Floats
from survres.solver.life import Mesh
from survres.solver.rows import find
from survres.solver.timeline import DEATH, DIVISION, PERIODIC, Timeline

MOST_PANELS = 60_000
_MOST_JUMPS = 1500


@inlined
def _fold(line: Timeline, time: float) -> float:
    return time % line.period if line.ending == PERIODIC else time


@inlined
def _kind_at(line: Timeline, segment: int) -> int:
    """The kind of a segment, which may be the one after the last."""
    if segment < len(line.kinds):
        return line.kinds[segment]
    return line.kinds[0 if line.ending == PERIODIC else -1]


@leaf
def _insert(edges: Floats, count: int, time: float, room: float) -> int:
    """Add an edge in order, unless it is outside or within `room` of another. Returns the count."""
    if count == len(edges) or not edges[0] < time < edges[count - 1]:
        return count
    at = find(edges[:count], time) + 1
    if min(time - edges[at - 1], edges[at] - time) <= room:
        return count
    for index in range(count, at, -1):
        edges[index] = edges[index - 1]
    edges[at] = time
    return count + 1


@inner
def find_jumps(line: Timeline) -> Floats:
    """The boundaries, and the birth times from which fixed ages lead to one: p may jump there."""
    fixed = False
    for law in line.laws.ravel():
        fixed = fixed or (law.table < 0 and law.weight > 0)
    if not fixed:
        return line.bounds[:0]
    count = waiting = len(line.bounds)
    jumps, queue = np.empty(3 * count + _MOST_JUMPS), np.empty(3 * count + _MOST_JUMPS)
    deaths = np.zeros(len(queue), np.int64)
    for index in range(count):
        jumps[index] = queue[index] = line.bounds[index]
    done = 0
    while done < waiting:
        time = queue[done]
        room = TIE * max(line.period, abs(time))
        for side in (-room, room):
            kind = _kind_at(line, find(line.bounds, _fold(line, time + side)))
            for event in range(2):
                law = line.laws[kind, event]
                # Each fixed death on the way smooths a jump by one order, so three are enough.
                if law.table < 0 and law.weight > 0 and deaths[done] + event <= 3:
                    earlier = _fold(line, time - law.mean)
                    count = _insert(jumps, count, earlier, room)
                    if count > waiting:
                        queue[waiting], deaths[waiting] = earlier, deaths[done] + event
                        waiting += 1
        done += 1
    return jumps[:count]


@leaf
def _mark_deaths(line: Timeline, edges: Floats, count: int) -> int:
    """Add edges around the births that reach a narrow death age at a segment's end or start."""
    for rank in range(3):
        for segment in range(len(line.kinds)):
            death = line.laws[line.kinds[segment], DEATH]
            extent = line.period if line.ending == PERIODIC else math.inf
            if death.table < 0 or death.sd > min(0.25 * death.mean, 0.2 * extent):
                continue
            offset = (0.0, -4.4, 4.4)[rank] * death.sd - death.mean
            for side in (1, 0):
                if segment + side < len(line.bounds):
                    time = _fold(line, line.bounds[segment + side] + offset)
                    count = _insert(edges, count, time, (0.8, 1.5, 1.5)[rank] * death.sd)
    return count


@leaf
def _mark_ends(line: Timeline, edges: Floats, count: int) -> int:
    """Grade towards each segment's end, where p has a cusp if a hazard is infinite at birth."""
    for segment in range(len(line.bounds) - 1):
        end, length = line.bounds[segment + 1], line.bounds[segment + 1] - line.bounds[segment]
        for event in range(2):
            law = line.laws[line.kinds[segment], event]
            other = line.laws[_kind_at(line, segment + 1), event]
            if law.table == other.table and law.mean == other.mean and law.dose == other.dose:
                continue
            if min(law.power, other.power) < 0.98 and len(line.bounds) < 30:
                distance = 0.25 * min(length, line.laws[line.kinds[segment], DIVISION].mean)
                for _ in range(3):
                    count = _insert(edges, count, end - distance, distance / 2)
                    distance /= 5
    return count


@inlined
def _longest(line: Timeline, segment: int, time: float) -> float:
    """The longest panel ending at `time` whose nodes miss no feature.

    A feature n generations before a boundary is √n standard deviations of the division age wide.
    """
    distance, longest = line.bounds[segment + 1] - time, math.inf
    for kind in range(len(line.laws)):
        division = line.laws[kind, DIVISION]
        if division.weight > 0:
            longest = min(longest, 1.5 * division.mean + 0.7 * distance)
        if division.table >= 0:
            generations = max(distance / division.mean - 1, 1.0)
            longest = min(longest, 8 * division.sd * math.sqrt(generations))
    return longest


@inner
def first_mesh(line: Timeline, jumps: Floats) -> Mesh:
    """Panels from the laws and the boundaries alone."""
    known = jumps if len(jumps) else line.bounds
    marks = np.empty(len(known) + 12 * len(line.bounds))
    count = 0
    for time in known:
        if count == 0 or time > marks[count - 1]:
            marks[count] = time
            count += 1
    count = _mark_ends(line, marks, _mark_deaths(line, marks, count))
    backwards = [marks[count - 1]]
    for index in range(count - 2, -1, -1):
        segment, time = find(line.bounds, marks[index]), marks[index + 1]
        while len(backwards) <= MOST_PANELS:
            parts = np.ceil((time - marks[index]) / _longest(line, segment, time))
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


@inner
def refine(line: Timeline, mesh: Mesh, parts: NDArray[np.int64]) -> Mesh:
    """Cut each panel into its number of `parts`; a negative number cuts it near its end."""
    edges, count = np.empty(4 * len(parts) + 1), 0
    for panel in range(len(parts)):
        start, length = mesh.edges[panel], mesh.edges[panel + 1] - mesh.edges[panel]
        cuts = min(abs(parts[panel]), 4) if length > 1e-13 * mesh.edges[panel + 1] else 1
        for part in range(cuts):
            share = part / cuts if parts[panel] > 0 else 1 - 0.25**part
            edges[count] = start + length * share
            count += 1
    edges[count] = mesh.edges[-1]
    return on_edges(line, edges[: count + 1])
