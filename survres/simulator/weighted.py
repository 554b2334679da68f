"""Unbiased estimates of one lineage's counts, where it is too large or too rare to follow plainly.

Sisters are independent, so at any time the mean A, the mean square B and the chance P to have a
counted cell follow from theirs: A = A₁ + A₂, B = B₁ + B₂ + 2·A₁·A₂ and P = P₁ + P₂ − P₁·P₂. These
are linear in each sister, and so stay unbiased if her values are replaced by unbiased estimates.

- Russian roulette: in a crowded lineage a cell is followed only with a chance q, and its A and B
  are divided by q. That would make P too noisy, so P has two bounds, in which a dropped cell counts
  as 0 and as 1.
- Importance sampling: a daughter is always of a common type. Now and then one of a rare type is
  followed beside her, and the two are averaged with the weights that undo this.
"""

import heapq
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.compiling.jit import inlined, inner, kernel, leaf
from survres.model.laws import Floats
from survres.simulator.thinning import (
    UNDECIDED,
    Cell,
    Rules,
    cells_left,
    child_rows,
    live,
    type_among,
)
from survres.simulator.tracks import wrap_time

#: A daughter's types are rare if they have less than this chance in all. It is also the chance
#: that one of them is followed, which is enough to see thousands of them at little cost.
RARE = 0.03
#: The estimates, in order: A, B, and the bounds on P.
MEAN, SQUARE, LOW, HIGH = range(4)
_MOST_NODES = 2**21  # 130 MB, and as much again for their estimates

_NODE = np.dtype(
    [
        ("type", np.int64),
        ("above", np.int64),  # its mother, or for a rare type, the cell that it stands beside
        ("is_rare", np.bool_),
        ("birth", float),  # since the start, and so below 0 in the past
        ("end", float),
        ("share", float),  # its weight in the average over a daughter's types
        ("scale", float),  # 1/q, or 0 if it was dropped
        ("weight", float),  # the product of both along its line of descent
    ],
    align=True,
)


class Census(NamedTuple):
    """The cells that count, at the ascending `times` since the start at `phase`.

    A lineage of n cells so far is crowded if `breadth`·√n of one type wait. The chance events of
    so many add 1/breadth² to the variance of its size's logarithm, for each e-fold of n.
    """

    phase: float
    times: Floats
    is_counted: NDArray[np.bool_]
    breadth: float


@inlined
def _set(node: Any, type: int, above: int, birth: float, share: float, weight: float) -> None:
    node.type, node.above, node.is_rare, node.birth, node.end = type, above, False, birth, math.inf
    node.share, node.scale, node.weight = share, 1.0, weight * share


@leaf
def _add_daughter(
    rules: Rules, random: Any, nodes: Any, count: int, mother: int, event: int, is_sister: bool
) -> int:
    """Add a daughter, and perhaps one of a rare type beside her. Returns the new count of nodes."""
    first, last = child_rows(rules, event, is_sister)
    common, rare = first, 0.0
    while common < last and rules.children[common].chance < RARE:
        common, rare = common + 1, rules.children[common].chance
    type = type_among(rules, common, last, rare + (1 - rare) * random.random())
    birth, weight = nodes[mother].end, nodes[mother].weight
    _set(nodes[count], type, mother, birth, 1 - rare, weight)
    if common == first or random.random() >= RARE:
        return count + 1
    row = first + int(random.random() * (common - first))
    chance = rules.children[row].chance - (rules.children[row - 1].chance if row > first else 0.0)
    share = chance * (common - first) / RARE
    _set(nodes[count + 1], rules.children[row].type, count, birth, share, weight)
    nodes[count + 1].is_rare = True
    return count + 2


@leaf
def _follow(
    rules: Rules, past: Rules, random: Any, census: Census, node: Any, is_older: bool
) -> tuple[int, int]:
    """Set a node's end, and return its fate and event. One that `is_older` reaches the start."""
    if node.birth < 0 and not is_older:
        fate, life, event = live(past, random, Cell(node.type, 0.0, 0.0, 0.0, False))
        node.end = node.birth + life
        if node.end < 0:
            return fate, event
    cycle, time = wrap_time(rules.bounds, 0.0, census.phase + max(node.birth, 0.0))
    cell = Cell(node.type, max(-node.birth, 0.0), cycle, time, is_older or node.birth < 0)
    fate, end, event = live(rules, random, cell)
    node.end = max(node.birth, 0.0) + (end - time)
    return fate, event


@inner
def _grow(
    rules: Rules, past: Rules, random: Any, census: Census, nodes: Any, is_clone: bool
) -> int:
    """Grow the tree of the first node in order of birth. Returns its size, or 0 if too costly."""
    waiting, weights = np.zeros(len(census.is_counted)), np.zeros(len(census.is_counted))
    queue, count = [(nodes[0].birth, 0)], 1
    waiting[nodes[0].type] = weights[nodes[0].type] = 1.0
    while queue:
        number = heapq.heappop(queue)[1]
        node, most = nodes[number], census.breadth * math.sqrt(count)
        is_crowded = waiting[node.type] > most and weights[node.type] > most * node.weight
        kept = most * node.weight / weights[node.type] if is_crowded else 1.0
        waiting[node.type] -= 1
        weights[node.type] -= node.weight
        if is_crowded and random.random() >= kept:
            node.scale = 0.0
            continue
        node.scale, node.weight = 1 / kept, node.weight / kept
        fate, event = _follow(rules, past, random, census, node, number == 0 and not is_clone)
        if node.end >= census.times[-1]:
            continue
        if fate == UNDECIDED or count + 4 > len(nodes):
            return 0
        first = count
        for place in range(cells_left(fate)):
            if node.end < 0:
                count = _add_daughter(past, random, nodes, count, number, event, place == 1)
            else:
                count = _add_daughter(rules, random, nodes, count, number, event, place == 1)
        for new in range(first, count):
            heapq.heappush(queue, (node.end, new))
            waiting[nodes[new].type] += 1
            weights[nodes[new].type] += nodes[new].weight
    return count


@leaf
def _sum_up(census: Census, nodes: Any, count: int, time: float, sums: Any, beside: Any) -> None:
    """Leave the tree's estimates for one time in `sums[0]`. Any node comes after the one above."""
    for number in range(count):
        node = nodes[number]
        is_there = (number == 0 or node.birth < time) and time <= node.end
        for kind in range(4):
            counts = census.is_counted[node.type] if node.scale else kind == HIGH
            sums[number, kind], beside[number, kind] = is_there and counts, 0.0
    for number in range(count - 1, 0, -1):
        node = nodes[number]
        for kind in range(4):
            own = sums[number, kind] * node.share * (node.scale if kind < LOW else 1.0)
            sums[number, kind] = own + beside[number, kind]
        if node.is_rare:
            for kind in range(4):
                beside[node.above, kind] = sums[number, kind]
            continue
        sums[node.above, SQUARE] += 2 * sums[node.above, MEAN] * sums[number, MEAN]
        for kind in range(4):
            overlap = sums[node.above, kind] if kind >= LOW else 0.0
            sums[node.above, kind] += sums[number, kind] * (1 - overlap)


@kernel
def weigh_lineages(
    rules: Rules, past: Rules, random: Any, census: Census, types: Any, ages: Floats, is_clone: bool
) -> Any:
    """The estimates by lineage, kind and time, and the lives spent, which are ∞ if it gave up.

    `ages` are those of founders at the start, or if `is_clone`, the times for which clones grew.
    """
    found, lives = np.zeros((len(types), 4, len(census.times))), 0.0
    nodes = np.empty(_MOST_NODES, _NODE)
    sums, beside = np.empty((_MOST_NODES, 4)), np.empty((_MOST_NODES, 4))
    for lineage in range(len(types)):
        _set(nodes[0], types[lineage], 0, -ages[lineage], 1.0, 1.0)
        count = _grow(rules, past, random, census, nodes, is_clone)
        if count == 0:
            return found, math.inf
        lives += count
        for place in range(len(census.times)):
            _sum_up(census, nodes, count, census.times[place], sums, beside)
            for kind in range(4):
                found[lineage, kind, place] = sums[0, kind]
    return found, lives
