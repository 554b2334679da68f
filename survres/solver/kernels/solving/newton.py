"""Newton's method for the largest solution of p = source + K·g(p), on one part of one mesh.

g is concave along every direction in which no p rises, even the q₁ + q₂ − q₁·q₂ of an asymmetric
division. So the iterates fall monotonically from p = 1 to the largest root, also near criticality.
`march` solves the panels one at a time, backwards, which is all that a part needs if it does not
repeat. `find_root` solves a periodic part by Newton–GMRES.

On a refined mesh the iteration starts from the last mesh's solution. It may then find a smaller
root, but g is concave along every ray from 0, so a root that is positive everywhere is the largest.
Only such a root is accepted.
"""

import math
from typing import NamedTuple

import numpy as np

from survres.compiling.jit import inlined, inner, leaf
from survres.model.laws import Floats
from survres.solver.kernels.assembly.matrix import row_times, times
from survres.solver.kernels.base.panels import across, interpolate, nodes_between
from survres.solver.kernels.base.polynomials import find
from survres.solver.kernels.base.simd import (
    WIDTH,
    Vector,
    broadcast,
    clip,
    largest,
    load,
    magnitude,
    store,
    total,
)
from survres.solver.kernels.solving.gauss_seidel import apply_jacobian, sweep_back
from survres.solver.kernels.solving.gmres import Krylov, gmres
from survres.solver.kernels.solving.system import (
    SMALLEST,
    Part,
    System,
    at,
    change_in_g,
    channels_of,
    daughters,
    eliminate,
    fill,
    is_asymmetric,
    mixture,
    odd_product,
    set_scales,
    set_slopes,
    solve_panel,
)

SOLVED, EXTINCT, FAILED = range(3)
_MOST_STEPS = 80  # at criticality a step only halves p, and 2⁻⁵³ is as far as floats can tell
_LINEAR_TOL = 1e-5  # of each step's linear solve: the next step corrects its error
_USELESS_RESIDUAL = 0.1  # a step that leaves more cannot be trusted to lead towards the root
# Where p may span more than this ratio, every step starts with a march, whose tolerance is the
# second number. Otherwise one march with the third tolerance is a cheap way to come near the root.
_WIDE_RANGE, _FINE_MARCH_TOL, _COARSE_MARCH_TOL = 1e-5, 1e-3, 0.2
_PROGENY_TOL = 1e-6  # far below the 2% to which a mesh must resolve the progeny
# Of the largest p. A p that is on its way to 0 is below this when Newton's method stops.
_CLEAR_OF_ZERO = 0.01


class Unknowns(NamedTuple):
    """p and g(p), with Newton's step `change` and its right-hand side `given`, shaped like p."""

    p: Floats
    g: Floats
    change: Floats
    given: Floats


class NewtonTolerances(NamedTuple):
    """The relative `accuracy`, the `negligible` p that counts as 0, and `depth` for `set_scales`.

    Where p = 0 is no solution, p is followed down to `nothing`, which is below the error allowed.
    """

    accuracy: float
    negligible: float
    depth: float
    nothing: float


@inner
def new_unknowns(system: System) -> Unknowns:
    """Allocate the vectors, filled with 0."""
    size = len(system.matrix.source)
    return Unknowns(np.zeros(size), np.zeros(len(system.g_change)), np.zeros(size), np.zeros(size))


@inlined
def _both_daughters(
    system: System, part: Part, channel: int, panel: int, p: Floats
) -> tuple[Vector, Vector]:
    """The q₁ and q₂ of an asymmetric division."""
    inside = daughters(system, part, channel, panel, p, True)
    outside = daughters(system, part, channel, panel, p, False)
    return inside[0] + outside[0], inside[1] + outside[1]


@leaf
def set_generating_functions(system: System, part: Part, unknowns: Unknowns, panel: int) -> None:
    """Compute g and g′ on a panel from p.

    g is extended to q < 0 as an odd function, so that p cannot blow up on too coarse a mesh.
    """
    for index in range(*channels_of(system, part)):
        channel, here = system.network.channels[index], at(system, index, panel)
        q = mixture(system, part, index, panel, unknowns.p, True)
        q = q + mixture(system, part, index, panel, unknowns.p, False)
        if is_asymmetric(channel):
            q1, q2 = _both_daughters(system, part, index, panel, unknowns.p)
            store(unknowns.g, here, q * channel.cells - odd_product(q1, q2) * channel.overlap)
            first = channel.cells - magnitude(q2) * (2 * channel.overlap)
            second = channel.cells - magnitude(q1) * (2 * channel.overlap)
            set_slopes(system, index, panel, first, second)
            continue
        overlap = magnitude(q) * channel.overlap
        store(unknowns.g, here, q * (channel.cells - overlap))
        store(system.slopes, here, channel.cells - overlap * 2.0)


@leaf
def set_all(system: System, part: Part, unknowns: Unknowns, value: float) -> None:
    """Set a part's p to one value, and update g and g′."""
    fill(system, part, unknowns.p, value)
    for panel in range(part.first_panel, part.end_panel):
        set_generating_functions(system, part, unknowns, panel)


@inlined
def _intercept(system: System, part: Part, channel: int, panel: int, p: Floats) -> Vector:
    """g − g′·p for a channel, where g′ is the derivative by the part's own p."""
    own = system.network.channels[channel]
    if is_asymmetric(own):
        q1, q2 = _both_daughters(system, part, channel, panel, p)
        product = q1 * magnitude(q2) + q2 * magnitude(q1) - odd_product(q1, q2)
    else:
        q = mixture(system, part, channel, panel, p, False)
        q = q + mixture(system, part, channel, panel, p, True)
        product = q * magnitude(q)
    return product * own.overlap + change_in_g(system, part, channel, panel, p, False)


@inlined
def _panel_step(system: System, part: Part, unknowns: Unknowns, panel: int) -> bool:
    """Put Newton's next p on one panel into `change`. Returns whether g is nonlinear there.

    It solves (I − K·g′)·new = given + K·(g − g′·p). The right side is written as a sum of positive
    terms, which keeps tiny values relatively accurate.
    """
    matrix, network, nonlinear = system.matrix, system.network, False
    eliminate(system, part, panel)
    for type in range(part.first_type, part.end_type):
        right = load(unknowns.given, at(system, type, panel))
        first = network.types[type].first_channel
        for index in range(first, network.types[type].end_channel):
            rest = _intercept(system, part, index, panel, unknowns.p)
            block = matrix.starts[type * matrix.panels + panel] + index - first
            right = right + times(matrix.blocks, block, rest)
            nonlinear = nonlinear or network.channels[index].overlap > 0
        store(unknowns.change, at(system, type, panel), right)
    solve_panel(system, part, panel, unknowns.change)
    return nonlinear


@leaf
def march(system: System, part: Part, unknowns: Unknowns, tol: float) -> bool:
    """Solve each panel by Newton's method, backwards in time. Returns whether all converged.

    This is one sweep of nonlinear block Gauss–Seidel, and is exact for a part that does not repeat.
    """
    types, ceiling, converged = system.network.types, system.network.ceiling, True
    for panel in range(part.end_panel - 1, part.first_panel - 1, -1):
        for type in range(part.first_type, part.end_type):
            index = at(system, type, panel) // WIDTH
            own = types[type].end_channel - types[type].first_channel
            later = row_times(system.matrix, index, own, unknowns.g)
            store(unknowns.given, WIDTH * index, later + load(system.matrix.source, WIDTH * index))
        for _ in range(_MOST_STEPS):
            nonlinear, small_step = _panel_step(system, part, unknowns, panel), True
            for type in range(part.first_type, part.end_type):
                here = at(system, type, panel)
                new = clip(load(unknowns.change, here), -ceiling, ceiling)
                step = largest(magnitude(new - load(unknowns.p, here)))
                small_step = small_step and step <= tol * largest(magnitude(new)) + SMALLEST
                store(unknowns.p, here, new)
            set_generating_functions(system, part, unknowns, panel)
            if small_step or not nonlinear:
                break
        converged = converged and (small_step or not nonlinear)
    return converged


@inlined
def _correction(system: System, part: Part, space: Krylov, unknowns: Unknowns) -> float:
    """Put Newton's correction into `change`. Returns the linear solve's relative residual."""
    matrix = system.matrix
    for panel in range(part.first_panel, part.end_panel):
        eliminate(system, part, panel)
        for type in range(part.first_type, part.end_type):
            here = at(system, type, panel)
            image = row_times(matrix, here // WIDTH, 0, unknowns.g) + load(matrix.source, here)
            store(unknowns.given, here, image - load(unknowns.p, here))
    return gmres(system, part, space, unknowns.change, unknowns.given, False, _LINEAR_TOL)


@inlined
def _apply(system: System, part: Part, unknowns: Unknowns) -> tuple[float, float]:
    """Add the correction to p. Returns its largest size over the scales, and the sum of p."""
    step, p_sum, ceiling = 0.0, 0.0, system.network.ceiling
    for panel in range(part.first_panel, part.end_panel):
        for type in range(part.first_type, part.end_type):
            here = at(system, type, panel)
            change = load(unknowns.change, here)
            step = max(step, largest(magnitude(change)) / system.scales[here // WIDTH])
            store(unknowns.p, here, clip(load(unknowns.p, here) + change, -ceiling, ceiling))
            p_sum += total(load(unknowns.p, here))
        set_generating_functions(system, part, unknowns, panel)
    return step, p_sum


@inlined
def _has_source(system: System, part: Part, p: Floats) -> bool:
    """Whether p = 0 is no solution, since cells persist or have offspring of surviving types."""
    feed = broadcast(0.0)
    for panel in range(part.first_panel, part.end_panel):
        for type in range(part.first_type, part.end_type):
            feed = feed + load(system.matrix.source, at(system, type, panel))
        for channel in range(*channels_of(system, part)):
            feed = feed + magnitude(mixture(system, part, channel, panel, p, False))
    return total(feed) > 0


@leaf
def find_root(
    system: System,
    part: Part,
    space: Krylov,
    unknowns: Unknowns,
    tolerances: NewtonTolerances,
    near: bool,
) -> tuple[int, float]:
    """Solve a periodic part by Newton–GMRES. Returns the outcome and its error.

    On entry p is 1, or a guess if `near` is set. The error is relative if the part is SOLVED. If it
    is EXTINCT, the error is a bound on p.
    """
    has_source, lowest = _has_source(system, part, unknowns.p), math.inf
    wide, several = tolerances.depth < _WIDE_RANGE, part.end_panel - part.first_panel > 1
    for iteration in range(_MOST_STEPS):
        if several and (wide or (iteration == 0 and not near)):
            march(system, part, unknowns, _FINE_MARCH_TOL if wide else _COARSE_MARCH_TOL)
        top = set_scales(system, part, unknowns.p, tolerances.depth)
        if top < (tolerances.nothing if has_source else tolerances.negligible):
            return EXTINCT, tolerances.nothing * has_source
        lowest = top if top < lowest else lowest
        residual = _correction(system, part, space, unknowns)
        if not residual <= _USELESS_RESIDUAL:
            break
        step, p_sum = _apply(system, part, unknowns)
        if step < math.sqrt(tolerances.accuracy) and residual * step < tolerances.accuracy:
            return SOLVED if p_sum > 0 else FAILED, step * (step + residual)
    return (EXTINCT, tolerances.negligible) if lowest < tolerances.negligible else (FAILED, 0.0)


@leaf
def linearise(system: System, part: Part, slack: float) -> None:
    """Factor I − K·g′(0), the operator of mean numbers, with 2·(1 − slack) cells a division."""
    for panel in range(part.first_panel, part.end_panel):
        for index in range(*channels_of(system, part)):
            cells = system.network.channels[index].cells
            slope = broadcast(cells - 2 * slack * (cells - 1))
            set_slopes(system, index, panel, slope, slope)
        eliminate(system, part, panel)


@leaf
def total_progeny(
    system: System, part: Part, space: Krylov, unknowns: Unknowns, tolerances: NewtonTolerances
) -> float:
    """Overwrite p with the expected total progeny within the part, the v with v = 1 + K·g′(0)·v.

    It is finite and positive exactly where the process is subcritical. So a mesh that resolves v
    has not missed a positive root, which p = 0 itself cannot show. Returns the largest v.
    """
    v, ones = unknowns.p, system.matrix.ends  # a restarted cell is counted only once, at its end
    linearise(system, part, tolerances.negligible)
    fill(system, part, v, 1.0)
    for _ in range(2):  # enough to learn the scales
        sweep_back(system, part, v, ones, 1.0)
    set_scales(system, part, v, tolerances.depth)
    gmres(system, part, space, v, ones, False, _PROGENY_TOL)
    for panel in range(part.first_panel, part.end_panel):
        apply_jacobian(system, part, panel, v, unknowns.g)
    return set_scales(system, part, v, tolerances.depth)


class Guess(NamedTuple):
    """A vector of p, and the edges of its mesh. Both are empty if there is none."""

    p: Floats
    edges: Floats


@leaf
def prolong(guess: Guess, edges: Floats, p: Floats) -> None:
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
    """Whether a part's least p is a fair share of its largest, so that p is not converging to 0."""
    least, most = math.inf, SMALLEST
    for type in range(part.first_type, part.end_type):
        for panel in range(part.first_panel, part.end_panel):
            values = load(p, at(system, type, panel))
            least, most = min(least, -largest(0.0 - values)), max(most, largest(values))
    return least > _CLEAR_OF_ZERO * most
