"""What the graph of a model's types says about their lineages, before any is simulated.

The lasting rules are those that still act once every course of a drug is over. Types that lead to
each other by lasting rules form a group. Only divisions within a group can sustain growth.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.model.laws import TIE
from survres.simulator.factors import FLOOR
from survres.simulator.rules import Rule, Rulebook
from survres.simulator.thinning import DIED, DIVIDED, SWITCHED

_SLOWEST_DRIFT = 200  # generations
_SETTLED = 1e-6  # a factor this close to its last value no longer turns growth into decline
_MOST_FLICKERS = 32  # a generation, for which a lineage's budget grows; more would take minutes

OUTLOOK = np.dtype(
    [
        ("group", np.int64),
        ("gate", float),  # a waiting cell counts towards the cap if it is born from this time on
        ("span", float),  # the time through which a lineage must last after that
        ("safe_after", float),  # a cell that enters the type after this time cannot die out
        ("divides", np.bool_),  # it or a descendant can, in the long run
        ("doomed", np.bool_),  # its lineage must end
    ],
    align=True,
)


class Plan(NamedTuple):
    """Each type's outlook, and the events on a line of descent to the cap and in a generation."""

    outlook: NDArray[Any]
    line: float
    per_generation: float


class Generation(NamedTuple):
    """The quickest way from a division to the next of its kind, by the means of the laws."""

    mean: float
    deviation: float
    events: int


def _periodic_span(generations: Iterable[Generation], period: float) -> float:
    """How long a lineage must last under a repeating treatment before its size says anything."""
    # Births that are nearly in step can drift through the cycle, a standard deviation at a time.
    drifts = (x.mean * period / max(x.deviation, period / _SLOWEST_DRIFT) for x in generations)
    return max([2 * period, *drifts])


def plan_for(book: Rulebook, period: float, phase: float) -> Plan:
    """The plan for lineages that start at `phase`, if the repeating drugs share `period`."""
    from scipy.sparse.csgraph import connected_components

    ever = [_possible(rules, in_the_end=False) for rules in book]
    lasting = [_possible(rules, in_the_end=True) for rules in book]
    outlook, line, per_generation = np.zeros(len(book), OUTLOOK), 0.0, 1.0
    outlook["group"] = connected_components(_graph(lasting), connection="strong")[1]
    groups = [np.flatnonzero(outlook["group"] == x).tolist() for x in np.unique(outlook["group"])]
    _judge(outlook, ever, lasting, groups)
    for members in groups:
        factors = [factor for member in members for x in book[member] for factor in x.tables]
        generations = _generations(lasting, members)
        gate = max([phase, *(factor.settled(_SETTLED) for factor in factors)])
        repeats = any(x.period for k in members for rule in lasting[k] for x in rule.tables)
        span = _periodic_span(generations, period) if repeats else 0.0
        outlook["gate"][members], outlook["span"][members] = gate, span
        switches = (x for member in members for x in lasting[member] if x.fate == SWITCHED)
        fastest = max((rule.top / rule.mean for rule in switches), default=0.0)
        if phase < (safe_after := outlook["safe_after"][members[0]]) < math.inf:
            line = max(line, fastest * (safe_after - phase))
        for generation in generations:
            events = max(generation.events, min(fastest * generation.mean, _MOST_FLICKERS))
            line = max(line, events * (gate - phase + span) / generation.mean)
            per_generation = max(per_generation, events)
    return Plan(outlook, float(line), per_generation)


def _judge(
    outlook: NDArray[Any], ever: Rulebook, lasting: Rulebook, groups: Sequence[Sequence[int]]
) -> None:
    """Mark the types whose lineages cannot end, and those whose lineages must."""
    factors = (factor for rules in ever for rule in rules for factor in rule.tables)
    over = max((factor.settled(FLOOR) for factor in factors), default=0.0)
    outlook["safe_after"] = np.select(
        [_mortal(lasting), _mortal(ever)], [math.inf, over], -math.inf
    )
    dividing = [any(rule.fate == DIVIDED for rule in rules) for rules in lasting]
    outlook["divides"] = leading_to(dividing, lasting)
    may_persist = np.array([all(rule.law.weight < 1 for rule in rules) for rules in lasting])
    may_go_on = np.array([_may_go_on(lasting, set(members)) for members in groups])
    outlook["doomed"] = ~leading_to((may_persist | may_go_on[outlook["group"]]).tolist(), ever)


def _mortal(book: Rulebook) -> NDArray[np.bool_]:
    """Which types' lineages can die out: by a death, or an event whose cells all can die out."""
    leaving: list[list[tuple[int, Rule]]] = [[] for _ in book]
    for mother, rules in enumerate(book):
        for rule in rules:
            for child in rule.children:
                leaving[child].append((mother, rule))
    mortal = np.array([any(rule.fate == DIED for rule in rules) for rules in book])
    found = np.flatnonzero(mortal).tolist()
    for child in found:  # the list grows as further types are found
        for mother, rule in leaving[child]:
            if not mortal[mother] and all(mortal[list(cell)].any() for cell in rule.cells):
                mortal[mother] = True
                found.append(mother)
    return mortal


def _may_go_on(book: Rulebook, members: set[int]) -> bool:
    """Whether cells might enter a group's types for ever."""
    rules = [rule for member in members for rule in book[member]]
    staying = [rule for rule in rules if not members.isdisjoint(rule.children)]
    # One cell that never becomes two takes a way out in the end, unless fixed ages steer it past.
    is_trapped = len(staying) == len(rules) or any(rule.law.cv2 == 0 for rule in rules)
    return any(is_trapped or sum(not members.isdisjoint(x) for x in r.cells) > 1 for r in staying)


def _possible(rules: Sequence[Rule], in_the_end: bool) -> list[Rule]:
    """The rules that can end a cell of age 0: no fixed age can that a certain one forestalls."""
    possible, deadline = [], math.inf
    for rule in rules:
        pieces = [factor.lasting if in_the_end else factor.pieces for factor in rule.tables]
        if all(x["top"].any() for x in pieces):
            if rule.law.cv2 == 0 and rule.law.mean >= deadline * (1 - TIE):
                continue  # one that would win a tie is due no later
            possible.append(rule)
            if rule.hazard.is_certain and all(x["bottom"].all() for x in pieces):
                deadline = rule.law.mean
    return [x for x in possible if x.law.cv2 or x.law.mean <= deadline * (1 + TIE)]


def _quickest(book: Rulebook) -> dict[tuple[int, int], Rule]:
    """For each type and each type that it leads to, the rule with the least mean."""
    steps = [(mother, rule) for mother, rules in enumerate(book) for rule in rules]
    steps.sort(key=lambda step: -step[1].mean)
    return {(mother, child): rule for mother, rule in steps for child in rule.children}


def _graph(book: Rulebook) -> Any:
    from scipy.sparse import csr_matrix

    steps = _quickest(book)
    ends = np.array(list(steps), np.int32).reshape(-1, 2).T
    return csr_matrix(([x.mean for x in steps.values()], tuple(ends)), (len(book), len(book)))


def leading_to(targets: Sequence[bool], book: Rulebook) -> NDArray[np.bool_]:
    """Which types are among the targets, or can have a descendant that is."""
    from scipy.sparse.csgraph import dijkstra

    if not any(targets):
        return np.zeros(len(book), bool)
    found = dijkstra(_graph(book).T, indices=np.flatnonzero(targets), min_only=True)
    return np.asarray(np.isfinite(found))


def _generations(book: Rulebook, members: Sequence[int]) -> list[Generation]:
    """One for each division whose daughters can stay in the group."""
    from scipy.sparse.csgraph import dijkstra

    divisions = [
        (mother, rule, max(staying, key=rule.children.__getitem__))
        for mother in members
        for rule in book[mother]
        if rule.fate == DIVIDED and (staying := [x for x in rule.children if x in members])
    ]
    returning = any(mother != daughter for mother, _, daughter in divisions)
    graph, steps = (_graph(book), _quickest(book)) if returning else (None, {})
    generations = []
    for mother, rule, daughter in divisions:
        way, reached = [rule], mother
        if mother != daughter:
            previous = dijkstra(graph, indices=daughter, return_predecessors=True)[1]
        while reached != daughter:
            way.append(steps[previous[reached], reached])
            reached = previous[reached]
        deviation = math.hypot(*(x.mean * math.sqrt(x.law.cv2) for x in way))
        generations.append(Generation(sum(x.mean for x in way), deviation, len(way)))
    return generations
