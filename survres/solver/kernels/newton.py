"""The largest solution of p = source + K·g(p) on one mesh, for one part at a time.

g is concave, so Newton's method falls from p = 1 to the largest root, also near criticality.
"""

import math
from typing import NamedTuple

from survres.model.jit import inlined, inner, leaf
from survres.model.laws import Floats
from survres.solver.kernels.krylov import Krylov, gmres
from survres.solver.kernels.lanes import WIDTH, clip, largest, load, magnitude, spread, store, total
from survres.solver.kernels.matrix import row_times, times
from survres.solver.kernels.room import zeros
from survres.solver.kernels.sweeps import push, sweep_back
from survres.solver.kernels.system import (
    SMALLEST,
    Part,
    System,
    at,
    channels_of,
    eliminate,
    fill,
    mixture,
    set_scales,
    solve_panel,
)

SOLVED, EXTINCT, FAILED = range(3)
_MOST_STEPS = 80  # at criticality a step only halves p, and 2⁻⁵³ is as far as floats can tell
_LINEAR_TOL = 1e-5  # of each step's linear solve: the next step mends what it leaves
_USELESS_RESIDUAL = 0.1  # a step that leaves more cannot be trusted to lead towards the root
# Where p spans more than this, every step starts with a march, whose panels are solved to the
# second number. Otherwise one rough march, to the third, is a cheap way to come near the root.
_WIDE_RANGE, _CLOSE_MARCH, _ROUGH_MARCH = 1e-5, 1e-3, 0.2
_PROGENY_TOL = 1e-6  # far below the 2% to which a mesh must resolve the progeny


class Unknowns(NamedTuple):
    """p and g(p), and room for two more vectors like p."""

    p: Floats
    g: Floats
    change: Floats
    given: Floats


class Aims(NamedTuple):
    """The relative accuracy wanted, the p that counts as extinct, and `depth` for `set_scales`.

    A p that something feeds is followed down to `nothing`, which is below the error allowed.
    """

    accuracy: float
    negligible: float
    depth: float
    nothing: float


@inner
def new_unknowns(system: System) -> Unknowns:
    """All of them 0."""
    size = len(system.matrix.source)
    return Unknowns(zeros(size), zeros(len(system.slopes)), zeros(size), zeros(size))


@leaf
def set_worths(system: System, part: Part, unknowns: Unknowns, panel: int) -> None:
    """g and g′ on a panel, from p. g is made odd, so that a mesh too coarse cannot blow p up."""
    for index in range(*channels_of(system, part)):
        channel, here = system.network.channels[index], at(system, index, panel)
        q = mixture(system, part, index, panel, unknowns.p, True)
        q = q + mixture(system, part, index, panel, unknowns.p, False)
        overlap = magnitude(q) * channel.overlap
        store(unknowns.g, here, q * (channel.cells - overlap))
        store(system.slopes, here, channel.cells - overlap * 2.0)


@leaf
def set_all(system: System, part: Part, unknowns: Unknowns, value: float) -> None:
    """Give a part's p one value."""
    fill(system, part, unknowns.p, value)
    for panel in range(part.first_panel, part.end_panel):
        set_worths(system, part, unknowns, panel)


@inlined
def _panel_step(system: System, part: Part, unknowns: Unknowns, panel: int) -> bool:
    """Put Newton's next p on one panel into `change`. Returns whether g is curved there.

    It solves (I − K·g′)·new = given + K·(g − g′·p). The right side is written as a sum of positive
    terms, which keeps tiny values relatively accurate.
    """
    matrix, network, curved = system.matrix, system.network, False
    eliminate(system, part, panel)
    for type in range(part.first_type, part.end_type):
        right = load(unknowns.given, at(system, type, panel))
        first = network.types[type].first_channel
        for index in range(first, network.types[type].end_channel):
            outside = mixture(system, part, index, panel, unknowns.p, False)
            q = outside + mixture(system, part, index, panel, unknowns.p, True)
            rest = q * magnitude(q) * network.channels[index].overlap
            rest = rest + outside * load(system.slopes, at(system, index, panel))
            block = matrix.starts[type * matrix.panels + panel] + index - first
            right = right + times(matrix.blocks, block, rest)
            curved = curved or network.channels[index].overlap > 0
        store(unknowns.change, at(system, type, panel), right)
    solve_panel(system, part, panel, unknowns.change)
    return curved


@leaf
def march(system: System, part: Part, unknowns: Unknowns, tol: float) -> bool:
    """Solve each panel in turn, backwards in time. Returns whether all converged.

    For a part that does not repeat, that is the whole solution.
    """
    types, ceiling, converged = system.network.types, system.network.ceiling, True
    for panel in range(part.end_panel - 1, part.first_panel - 1, -1):
        for type in range(part.first_type, part.end_type):
            index = at(system, type, panel) // WIDTH
            own = types[type].end_channel - types[type].first_channel
            later = row_times(system.matrix, index, own, unknowns.g)
            store(unknowns.given, WIDTH * index, later + load(system.matrix.source, WIDTH * index))
        for _ in range(_MOST_STEPS):
            curved, still = _panel_step(system, part, unknowns, panel), True
            for type in range(part.first_type, part.end_type):
                here = at(system, type, panel)
                new = clip(load(unknowns.change, here), -ceiling, ceiling)
                step = largest(magnitude(new - load(unknowns.p, here)))
                still = still and step <= tol * largest(magnitude(new)) + SMALLEST
                store(unknowns.p, here, new)
            set_worths(system, part, unknowns, panel)
            if still or not curved:
                break
        converged = converged and (still or not curved)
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
    step, balance, ceiling = 0.0, 0.0, system.network.ceiling
    for panel in range(part.first_panel, part.end_panel):
        for type in range(part.first_type, part.end_type):
            here = at(system, type, panel)
            change = load(unknowns.change, here)
            step = max(step, largest(magnitude(change)) / system.scales[here // WIDTH])
            store(unknowns.p, here, clip(load(unknowns.p, here) + change, -ceiling, ceiling))
            balance += total(load(unknowns.p, here))
        set_worths(system, part, unknowns, panel)
    return step, balance


@inlined
def _is_fed(system: System, part: Part, p: Floats) -> bool:
    """Whether p = 0 is no solution, since cells persist or leave cells of surviving types."""
    feed = spread(0.0)
    for panel in range(part.first_panel, part.end_panel):
        for type in range(part.first_type, part.end_type):
            feed = feed + load(system.matrix.source, at(system, type, panel))
        for channel in range(*channels_of(system, part)):
            feed = feed + magnitude(mixture(system, part, channel, panel, p, False))
    return total(feed) > 0


@leaf
def find_root(
    system: System, part: Part, space: Krylov, unknowns: Unknowns, aims: Aims, near: bool
) -> tuple[int, float]:
    """Solve a part that repeats, from a p that is 1 or `near`. Returns the outcome and its error.

    That error is relative if the part is SOLVED. If it is EXTINCT, it is a bound on p.
    """
    fed, lowest = _is_fed(system, part, unknowns.p), math.inf
    wide, several = aims.depth < _WIDE_RANGE, part.end_panel - part.first_panel > 1
    for iteration in range(_MOST_STEPS):
        if several and (wide or (iteration == 0 and not near)):
            march(system, part, unknowns, _CLOSE_MARCH if wide else _ROUGH_MARCH)
        top = set_scales(system, part, unknowns.p, aims.depth)
        if top < (aims.nothing if fed else aims.negligible):
            return EXTINCT, aims.nothing * fed
        lowest = top if top < lowest else lowest
        residual = _correction(system, part, space, unknowns)
        if not residual <= _USELESS_RESIDUAL:
            break
        step, balance = _apply(system, part, unknowns)
        if step < math.sqrt(aims.accuracy) and residual * step < aims.accuracy:
            return SOLVED if balance > 0 else FAILED, step * (step + residual)
    return (EXTINCT, aims.negligible) if lowest < aims.negligible else (FAILED, 0.0)


@leaf
def linearise(system: System, part: Part, slack: float) -> None:
    """Set up I − K·g′(0), the equation of mean numbers, with 2·(1 − slack) cells a division."""
    for panel in range(part.first_panel, part.end_panel):
        for index in range(*channels_of(system, part)):
            cells = system.network.channels[index].cells
            store(system.slopes, at(system, index, panel), spread(cells - 2 * slack * (cells - 1)))
        eliminate(system, part, panel)


@leaf
def total_progeny(
    system: System, part: Part, space: Krylov, unknowns: Unknowns, aims: Aims
) -> float:
    """Put in place of p the v with v = 1 + K·g′(0)·v, a lineage's expected size within the part.

    It is finite and positive exactly where lineages die out. So a mesh that resolves v has
    not missed a surviving root, which p = 0 itself cannot show. Returns the largest v.
    """
    v, ones = unknowns.p, system.matrix.ends  # a cell that is handed over is counted later
    linearise(system, part, aims.negligible)
    fill(system, part, v, 1.0)
    for _ in range(2):  # enough to learn the scales
        sweep_back(system, part, v, ones, 1.0)
    set_scales(system, part, v, aims.depth)
    gmres(system, part, space, v, ones, False, _PROGENY_TOL)
    for panel in range(part.first_panel, part.end_panel):
        push(system, part, panel, v, unknowns.g)
    return set_scales(system, part, v, aims.depth)
