"""A long chain of equal exponential stages, as one type with a gamma law.

Stages are a common way to write a regular cell cycle. But ten times as many in the same time are
each ten times as fast, so they need more panels as well as more types. The time to pass n of them
has exactly a gamma law with a cv2 of 1/n, whose cost hardly depends on n.
"""

from collections import Counter
from collections.abc import Collection, Sequence

from survres.model.laws import Floats, Gamma
from survres.solver.problem.process import Transition

_FEWEST_STAGES = 16  # fewer cost less as they are than a table of their law does


def lumped(
    transitions: Sequence[Transition],
    roots: Collection[int],
    counted: Collection[int] | None,
    unit_factors: Collection[int],
    kills: Floats,
) -> tuple[list[Transition], frozenset[int]]:
    """The transitions with each long chain given to its first type, and those first types.

    A stage joins the one before it if cells enter it in no other way, and if both count alike, are
    left at the same rate under one of the `unit_factors`, and have the same other events. `kills`
    has a column of jumps in H for each type, which must be the same too.
    """
    if len(transitions) < _FEWEST_STAGES:
        return list(transitions), frozenset()
    exits: dict[int, Transition] = {}
    others: dict[int, list[Transition]] = {x.type: [] for x in transitions}
    for x in transitions:
        if x.cells and x.factor in unit_factors and x.type not in exits:
            exits[x.type] = x
        else:
            others[x.type].append(x._replace(type=0))
    ageing = {x.type for x in transitions if not x.is_memoryless}
    entries = Counter([*roots, *(type for x in transitions for type, _ in x.offspring)])

    def traits(type: int) -> tuple[object, ...]:
        counts = counted is None or type in counted
        return exits[type].law, others[type], type in ageing, counts, kills[:, type].tobytes()

    following = {}
    for type, x in exits.items():
        after = x.offspring[0][0]
        is_step = x.cells == len(x.offspring) == entries[after] == 1 and type not in ageing
        if is_step and after in exits and traits(after) == traits(type):
            following[type] = after
    laws, inner = {}, set[int]()
    for first in following.keys() - following.values():
        chain = [first]
        while chain[-1] in following:
            chain.append(following[chain[-1]])
        if len(chain) >= _FEWEST_STAGES:
            law = Gamma(len(chain) * exits[first].law.mean, 1 / len(chain))
            laws[first] = exits[chain[-1]]._replace(type=first, law=law, is_memoryless=False)
            inner.update(chain[1:])
    kept = (x for x in transitions if x.type not in inner)
    found = [laws.get(x.type, x) if x is exits.get(x.type) else x for x in kept]
    return sorted(found, key=lambda x: -x.cells), frozenset(laws)
