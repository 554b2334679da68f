"""Which types lead to which, and how regular the times along those paths are."""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np

from survres.solver.kernels.mesh import NARROW
from survres.solver.kernels.records import ECHO, Records
from survres.solver.processes import Transition

#: For each type, the types that its events can leave.
Graph = Mapping[int, Collection[int]]

_MOST_ECHOES = 32  # the shortest paths come first, and refinement finds what later ones do
_SHORT_TRIP = 8  # steps: only a short round trip at constant rates can be too fast for a panel


class Delay(NamedTuple):
    """The time that one event takes, or several in a row."""

    mean: float
    variance: float

    def then(self, other: "Delay") -> "Delay":
        return Delay(self.mean + other.mean, self.variance + other.variance)

    @property
    def is_narrow(self) -> bool:
        return self.variance <= (NARROW * self.mean) ** 2


def graph_of(transitions: Iterable[Transition]) -> Graph:
    """The graph that these transitions make."""
    graph: dict[int, set[int]] = defaultdict(set)
    for transition in transitions:
        graph[transition.type].update(type for type, _ in transition.offspring)
    return graph


def reached(graph: Graph, roots: Iterable[int]) -> set[int]:
    """The roots, and every type that they lead to."""
    found = set(roots)
    todo = list(found)
    while todo:
        new = set(graph.get(todo.pop(), ())) - found
        found |= new
        todo += new
    return found


def leading_to(transitions: Iterable[Transition], goals: Iterable[int]) -> set[int]:
    """The goals, and every type that leads to one."""
    mothers: dict[int, set[int]] = defaultdict(set)
    for transition in transitions:
        for type, _ in transition.offspring:
            mothers[type].add(transition.type)
    return reached(mothers, goals)


def groups_of(graph: Graph, types: Collection[int]) -> list[list[int]]:
    """The strongly connected groups among some types. Each comes after all that it leads to."""
    if len(types) == 1:
        return [list(types)]
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    places = {type: place for place, type in enumerate(sorted(types))}
    edges = [(places[x], places[y]) for x in places for y in graph.get(x, ()) if y in places]
    ends = np.array(edges, np.int32).reshape(-1, 2).T
    matrix = coo_array((np.ones(len(edges)), tuple(ends)), (len(places),) * 2)
    labels = connected_components(matrix, connection="strong")[1].tolist()
    members: dict[int, list[int]] = defaultdict(list)
    for type, place in places.items():
        members[labels[place]].append(type)
    order = TopologicalSorter(dict.fromkeys(members, ()))
    for source, target in edges:
        if labels[source] != labels[target]:
            order.add(labels[source], labels[target])
    return [members[label] for label in order.static_order()]


class Paths:
    """The delays along a process's paths, where each transition has a largest factor."""

    def __init__(self, transitions: Sequence[Transition], factors: Iterable[float]) -> None:
        self._steps: dict[int, list[tuple[Transition, Delay]]] = defaultdict(list)
        self._delays = {}
        for transition, factor in zip(transitions, factors, strict=True):
            mean = transition.law.mean / (factor if transition.law.is_constant_rate else 1.0)
            self._delays[transition] = delay = Delay(mean, transition.law.cv2 * mean * mean)
            self._steps[transition.type].append((transition, delay))

    def round_trip(self, first: Transition) -> Delay:
        """The most regular way back to a transition's own type that starts with it."""
        short = first.cells == 1 and first.law.is_constant_rate
        own, seen = self._delays[first], set()
        queue = [(own.variance, own.mean, 1, type) for type, _ in first.offspring]
        heapq.heapify(queue)
        while queue:
            variance, mean, steps, type = heapq.heappop(queue)
            if type == first.type:
                return Delay(mean, variance)
            if type in seen or (short and steps == _SHORT_TRIP):
                continue
            seen.add(type)
            for transition, delay in self._steps[type]:
                later = variance + delay.variance, mean + delay.mean, steps + 1
                for other, _ in transition.offspring:
                    heapq.heappush(queue, (*later, other))
        return Delay(math.inf, 0.0)

    def pace(self, first: Transition, rates: Mapping[Transition, float]) -> float:
        """The rate of the slowest step on the fastest way back to a transition's own type."""
        queue, seen = [(-rates[first], type) for type, _ in first.offspring], set()
        while queue:
            slowest, type = heapq.heappop(queue)
            if type == first.type:
                return -slowest
            for transition, _ in () if type in seen else self._steps[type]:
                for other, _ in transition.offspring:
                    heapq.heappush(queue, (max(slowest, -rates[transition]), other))
            seen.add(type)
        return 0.0

    def echoes(self) -> Records:
        """The narrow delays of two events or more in a row, as ECHO records."""
        found: dict[Delay, None] = {}
        paths = [(x, delay) for x, delay in self._delays.items() if delay.is_narrow and _carries(x)]
        while paths and len(found) < _MOST_ECHOES:
            longer = {
                (transition, delay.then(step)): None
                for last, delay in paths
                for type, _ in last.offspring
                for transition, step in self._steps[type]
                if delay.then(step).is_narrow and (_carries(transition) or not transition.cells)
            }
            found |= dict.fromkeys(delay for _, delay in longer)
            paths = [pair for pair in longer if pair[0].cells]
        return np.array([(x.mean, math.sqrt(x.variance)) for x in found][:_MOST_ECHOES], ECHO)


def _carries(transition: Transition) -> bool:
    """Whether it carries features back in time that the mesh's rule for round trips does not see."""
    renews = any(type == transition.type for type, _ in transition.offspring)
    return transition.cells > 0 and (transition.law.cv2 == 0 or not renews)
