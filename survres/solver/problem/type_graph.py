"""The graph of which types lead to which, and the means and variances of the delays along it."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from survres.solver.kernels.base.records import DELAY, Records
from survres.solver.kernels.error.mesh import NARROW
from survres.solver.problem.process import Transition

#: For each type, the types that its events can leave.
Graph = Mapping[int, Collection[int]]

#: What a transition adds to a path: the cost that is minimised, and a second that is carried along.
Cost = Callable[[int], tuple[float, float]]

_MOST_DELAYS = 32  # the shortest paths come first, and refinement finds what later ones do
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


def graph_of(transitions: Iterable[Any]) -> Graph:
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


def able_to_die_out(transitions: Sequence[Transition], dying: Iterable[int]) -> set[int]:
    """The `dying` types, and each type with an event all of whose cells may be of such types.

    So a stem cell that always leaves a stem cell is not among them, whatever befalls its sisters.
    """
    alike, asymmetric = ([x for x in transitions if bool(x.daughters) == k] for k in (False, True))
    found = leading_to(alike, dying)
    while more := {
        x.type
        for x in asymmetric
        if x.type not in found and all(any(type in found for type, _ in y) for y in x.daughters)
    }:
        found = leading_to(alike, found | more)
    return found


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
    """The delays along a process's paths. Transitions are named by their positions.

    `factors` holds the largest factor of each.
    """

    def __init__(self, transitions: Sequence[Transition], factors: Sequence[float]) -> None:
        self._transitions, self._delays = transitions, []
        self._of_type: dict[int, list[int]] = defaultdict(list)
        for index, (transition, factor) in enumerate(zip(transitions, factors, strict=True)):
            mean = transition.law.mean / (factor if transition.law.is_constant_rate else 1.0)
            self._delays.append(Delay(mean, transition.law.cv2 * mean * mean))
            self._of_type[transition.type].append(index)

    def _cheapest_trip(self, first: int, cost: Cost, most_steps: float) -> tuple[float, float]:
        """By Dijkstra's method, the costs of the cheapest cycle that starts with a transition."""
        home, seen = self._transitions[first].type, set()
        queue = [(*cost(first), 1, type) for type, _ in sorted(self._transitions[first].offspring)]
        while queue:
            one, other, steps, type = heapq.heappop(queue)
            if type == home:
                return one, other
            if type in seen or steps == most_steps:
                continue
            seen.add(type)
            for index in self._of_type[type]:
                for following, _ in self._transitions[index].offspring:
                    more = cost(index)
                    heapq.heappush(queue, (one + more[0], other + more[1], steps + 1, following))
        return math.inf, 0.0

    def round_trip(self, first: int) -> Delay:
        """The delay of the cycle of least variance that starts with a transition."""
        short = (
            self._transitions[first].cells == 1 and self._transitions[first].law.is_constant_rate
        )
        variance, mean = self._cheapest_trip(
            first,
            lambda k: (self._delays[k].variance, self._delays[k].mean),
            _SHORT_TRIP if short else math.inf,
        )
        return Delay(mean, variance) if variance < math.inf else Delay(math.inf, 0.0)

    def growth_bound(self, first: int, rates: Sequence[float]) -> float:
        """A bound on the growth rate along the fastest cycle that starts with a transition.

        `rates` are those at which cells would grow if each transition were their division. By
        Jensen's inequality, the bound is the number of divisions over the sum of each 1/rate.
        """
        time, divisions = self._cheapest_trip(
            first, lambda k: (1 / rates[k], self._transitions[k].cells - 1), math.inf
        )
        return divisions / time

    def narrow_delays(self) -> Records:
        """The narrow delays of two events or more in a row, as DELAY records."""
        events, delays = self._transitions, self._delays
        found: dict[Delay, None] = {}
        paths = [
            (k, delay) for k, delay in enumerate(delays) if delay.is_narrow and _carries(events[k])
        ]
        while paths and len(found) < _MOST_DELAYS:
            longer = {
                (k, delay.then(delays[k])): None
                for last, delay in paths
                for type, _ in events[last].offspring
                for k in self._of_type[type]
                if delay.then(delays[k]).is_narrow and (_carries(events[k]) or not events[k].cells)
            }
            found |= dict.fromkeys(delay for _, delay in longer)
            paths = [(k, delay) for k, delay in longer if events[k].cells]
        return np.array([(x.mean, math.sqrt(x.variance)) for x in found][:_MOST_DELAYS], DELAY)


def _carries(transition: Transition) -> bool:
    """Whether it carries features back in time that the mesh's rule for round trips misses."""
    renews = any(type == transition.type for type, _ in transition.offspring)
    return transition.cells > 0 and (transition.law.cv2 == 0 or not renews)
