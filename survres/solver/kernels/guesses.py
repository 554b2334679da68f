"""The solution on one mesh, as the start of Newton's method on the next.

From p = 1 the method finds the largest root. From elsewhere it may find a smaller one, but since g
is concave, a root that is above 0 everywhere is the largest. So only such a root is accepted.
"""

import math
from typing import NamedTuple

from survres.model.jit import leaf
from survres.model.laws import Floats
from survres.solver.kernels.lanes import WIDTH, largest, load, store
from survres.solver.kernels.panels import across, interpolate, nodes_between
from survres.solver.kernels.polynomials import find
from survres.solver.kernels.system import SMALLEST, Part, System, at

# Of the largest p. A p that is on its way to 0 is below this when Newton's method stops.
_CLEAR_OF_ZERO = 0.01


class Guess(NamedTuple):
    """A vector of p, and the edges of its mesh. Both are empty if there is none."""

    p: Floats
    edges: Floats


@leaf
def carry_over(guess: Guess, edges: Floats, p: Floats) -> None:
    """Interpolate a guess into `p`, whose mesh has the guess's edges and more."""
    panels, earlier_panels = len(edges) - 1, len(guess.edges) - 1
    for index in range(len(p) // WIDTH if len(guess.p) else 0):
        type, panel = divmod(index, panels)
        parent = find(guess.edges, edges[panel])
        values = load(guess.p, WIDTH * (type * earlier_panels + parent))
        if edges[panel + 1] < math.inf:
            times = nodes_between(edges[panel], edges[panel + 1])
            values = interpolate(
                values, across(times, guess.edges[parent], guess.edges[parent + 1])
            )
        store(p, WIDTH * index, values)


@leaf
def is_clear_of_zero(system: System, part: Part, p: Floats) -> bool:
    """Whether all of a part's p is."""
    least, most = math.inf, SMALLEST
    for type in range(part.first_type, part.end_type):
        for panel in range(part.first_panel, part.end_panel):
            values = load(p, at(system, type, panel))
            least, most = min(least, -largest(0.0 - values)), max(most, largest(values))
    return least > _CLEAR_OF_ZERO * most
