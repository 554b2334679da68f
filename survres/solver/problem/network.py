"""The order in which a process's types are solved, and the records of their couplings."""

import heapq
import math
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from survres.solver.kernels.base.records import CHANNEL, GROUP, NONE, TARGET, TYPE, Network
from survres.solver.problem.process import Offspring, Transition
from survres.solver.problem.type_graph import Graph, groups_of

#: The `cells`, `offspring` and `daughters` of an event. Each distinct one of a type is a channel.
Outcome = tuple[int, Offspring, tuple[Offspring, ...]]
#: The `cells` of a link that leaves none, and whose g is 2q₁q₂. A type's first such link has the
#: rows of its first division, and so on. They come after its other links.
SQUARE = 0


class Link(NamedTuple):
    """A transition that leaves cells, and whether it still happens in the part that repeats."""

    type: int
    cells: int
    offspring: Offspring
    daughters: tuple[Offspring, ...]
    lasts: bool


class Layout(NamedTuple):
    """A network, with each type's place in it and each link's number among its type's channels."""

    network: Network
    places: dict[int, int]
    channels: dict[tuple[int, Outcome], int]


def outcome_of(event: Transition | Link) -> Outcome:
    """What an event leaves."""
    return event.cells, event.offspring, event.daughters


def _graph(links: Sequence[Link]) -> Graph:
    graph: dict[int, set[int]] = {}
    for link in links:
        graph.setdefault(link.type, set()).update(type for type, _ in link.offspring)
    return graph


def _ordered(types: tuple[int, ...], links: Sequence[Link]) -> list[list[list[int]]]:
    """The strongly connected groups of all links, each split into those of the links that last.

    Within one, the types with the fewest links come first, since eliminating them makes the least
    fill-in.
    """
    graph, lasting = _graph(links), _graph([link for link in links if link.lasts])
    degrees = Counter(
        type for source, targets in graph.items() for x in targets for type in (source, x)
    )
    return [
        [sorted(inner, key=degrees.__getitem__) for inner in groups_of(lasting, outer)]
        for outer in groups_of(graph, types)
    ]


def _pattern(rows: list[set[int]]) -> list[list[int]]:
    """Symbolic factorisation: the columns of each row of L and U, from those of the matrix."""
    filled: list[list[int]] = []
    for row, columns in enumerate(rows):
        columns, lower = columns | {row}, sorted(x for x in columns if x < row)
        while lower:
            pivot = heapq.heappop(lower)
            for column in filled[pivot]:
                if column > pivot and column not in columns:
                    columns.add(column)
                    if column < row:
                        heapq.heappush(lower, column)
        filled.append(sorted(columns))
    return filled


def _ranges(groups: Sequence[Sequence[int]], repeats: bool) -> list[tuple[int, int, bool]]:
    ends = np.cumsum([len(group) for group in groups]).tolist()
    return [(end - len(group), end, repeats) for group, end in zip(groups, ends, strict=True)]


@lru_cache(maxsize=64)
def lay_out(
    types: tuple[int, ...],
    links: tuple[Link, ...],
    memoryless: frozenset[int],
    parts: tuple[bool, bool],
    counts_cells: bool,
) -> Layout:
    """The network of some types. The `memoryless` ones each get a restart channel.

    `parts` says whether the timeline has a part that does not repeat, and one that does.
    """
    nested = _ordered(types, links)
    outer = [[type for inner in group for type in inner] for group in nested]
    places = {type: place for place, type in enumerate(x for group in outer for x in group)}
    groups = _ranges([inner for group in nested for inner in group], True) * parts[1]
    groups += _ranges(outer, False) * parts[0]
    first_of = {places[type]: places[group[0]] for group in outer for type in group}
    outcomes: list[list[Outcome]] = [[] for _ in places]
    for type, outcome in dict.fromkeys((link.type, outcome_of(link)) for link in links):
        outcomes[places[type]].append(outcome)
    numbers = {
        (type, x): k for type, place in places.items() for k, x in enumerate(outcomes[place])
    }
    coupled = [
        {places[x] for _, offspring, _ in own for x, _ in offspring if places[x] >= first_of[place]}
        for place, own in enumerate(outcomes)
    ]
    builder = _Builder(places, counts_cells)
    for (type, place), columns in zip(places.items(), _pattern(coupled), strict=True):
        builder.add_type(type, outcomes[place], columns, type in memoryless)
    return Layout(builder.network(groups), places, numbers)


class _Builder:
    """Collects a network's records, one type after another."""

    def __init__(self, places: dict[int, int], counts_cells: bool) -> None:
        self.places, self.counts_cells = places, counts_cells
        self.types = np.zeros(len(places), TYPE)
        self.channels: list[tuple[float, float, int, int, int, bool]] = []
        self.targets: list[tuple[int, float, int, int]] = []
        self.entries: list[int] = []

    def add_type(
        self, type: int, outcomes: list[Outcome], columns: list[int], memoryless: bool
    ) -> None:
        own = self.types[self.places[type]]
        entries = {column: len(self.entries) + k for k, column in enumerate(columns)}
        own["first_channel"], own["first_entry"] = len(self.channels), len(self.entries)
        self.entries += columns
        for outcome in outcomes:
            self._add_channel(outcome, entries, restarts=False)
        if memoryless:
            self._add_channel((1, ((type, 1.0),), ()), entries, restarts=True)
        own["end_channel"], own["end_entry"] = len(self.channels), len(self.entries)
        own["squares"] = sum(cells == SQUARE for cells, _, _ in outcomes)
        own["first_square"] = len(outcomes) - own["squares"]
        own["restart"] = len(outcomes) if memoryless else NONE
        own["diagonal"] = entries[self.places[type]]

    def _add_channel(self, outcome: Outcome, entries: dict[int, int], restarts: bool) -> None:
        cells, offspring, daughters = outcome
        overlap = -2.0 if cells == SQUARE else float(cells == 2 and not self.counts_cells)
        # Where g is linear, only the daughters' mean matters.
        lists = daughters if daughters and overlap else (offspring,)
        first, slope = len(self.targets), len(self.channels)
        for chances in lists:
            for other, share in chances:
                place = self.places[other]
                self.targets.append((place, share / len(lists), entries.get(place, NONE), slope))
        second = first + len(lists[0])
        self.channels.append((cells, overlap, first, second, len(self.targets), restarts))

    def network(self, groups: list[tuple[int, int, bool]]) -> Network:
        channels, targets = np.array(self.channels, CHANNEL), np.array(self.targets, TARGET)
        asymmetric = channels[channels["second_target"] < channels["end_target"]]
        for row, channel in enumerate(asymmetric, len(channels)):
            targets["slope"][channel["second_target"] : channel["end_target"]] = row
        return Network(
            self.types,
            channels,
            targets,
            np.array(self.entries, np.int64),
            np.array(groups, GROUP),
            math.inf if self.counts_cells else 1.0,
        )
