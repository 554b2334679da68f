"""The discrete equation on one mesh: each group of types in turn, and the checks of its solution.

The checks ask whether the rows' cutoff is low enough, whether the mesh roughly resolves g, and
whether a group that came out extinct is truly subcritical.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from survres.compiling.jit import inlined, inner, leaf
from survres.solver.kernels.assembly.matrix import Matrix
from survres.solver.kernels.assembly.row_buffer import Mesh, Row
from survres.solver.kernels.base.records import Network, Records, Timeline, record
from survres.solver.kernels.base.simd import (
    WIDTH,
    broadcast,
    largest,
    load,
    magnitude,
    store,
    total,
)
from survres.solver.kernels.error.adjoint import Adjoint, follow, new_adjoint, reset, whole
from survres.solver.kernels.error.breakpoints import Breakpoints
from survres.solver.kernels.error.indicators import (
    Indicators,
    check_jumps,
    mark_all,
    mark_largest,
    mark_rough,
    measure,
    new_indicators,
    set_floors,
    weighted_residual,
)
from survres.solver.kernels.solving.gmres import Krylov, new_krylov
from survres.solver.kernels.solving.newton import (
    EXTINCT,
    FAILED,
    SOLVED,
    NewtonTolerances,
    Unknowns,
    find_root,
    is_clear_of_zero,
    march,
    new_unknowns,
    set_all,
    set_generating_functions,
    total_progeny,
)
from survres.solver.kernels.solving.system import (
    SMALLEST,
    Part,
    System,
    at,
    channels_of,
    daughters,
    fill,
    is_asymmetric,
    mixture,
    new_system,
    set_scales,
)

#: The result of solving one group.
GROUP_RESULT = record(
    extinct=bool,
    left=float,  # the relative error that Newton's method left, or if extinct a bound on p
    progeny=float,  # if extinct, the largest expected total progeny of a cell
    critical=bool,  # if extinct, whether the rows are too coarse to be sure of it
)

# How `solve_on_mesh` ends: with a solution, with panels marked for refinement, or with the need for
# a lower cutoff. The later outcomes take precedence.
ACCEPTED, CUT, LOWER_CUTOFF = range(3)
#: The outcome for a mesh that fails or is too large, so that a finer one would be too.
OUT_OF_REACH = LOWER_CUTOFF + 1

_ROUGH = 0.02  # g is resolved to this, relatively, before its error is estimated at all
_CUTOFF_NOISE = 1e-3  # of p: the dropped masses must stay well below _ROUGH
_PROGENY_ERROR = 0.05  # this relative error in the progeny could hide a positive root
_UNSEEN_GROWTH = 10.0  # times the rows' accuracy: what their errors may hide in one generation
_MARCH_MARGIN = 0.03  # on the last step of a panel, whose square is the error left


class State(NamedTuple):
    """All the arrays for one mesh."""

    system: System
    space: Krylov
    unknowns: Unknowns
    indicators: Indicators
    dual: Adjoint
    group_results: Records


class Limits(NamedTuple):
    """Values down to `depth` times the largest may matter. Rows drop masses below `cutoff`."""

    depth: float
    cutoff: float


@inlined
def part_of(line: Timeline, mesh: Mesh, group: Any) -> Part:
    """A group's types, on the panels that repeat or on those before."""
    loop, panels = mesh.firsts[line.loop], len(mesh.edges) - 1
    first, end = (loop, panels) if group.repeats else (0, loop)
    return Part(group.first_type, group.end_type, first, end)


@inner
def new_state(
    line: Timeline, network: Network, mesh: Mesh, breakpoints: Breakpoints, matrix: Matrix
) -> State:
    """Allocate the arrays for this matrix."""
    system, widest = new_system(matrix, network), 0
    for index in range(len(network.groups)):
        widest = max(widest, network.groups[index].end_type - network.groups[index].first_type)
    space = new_krylov(
        len(matrix.source), WIDTH * widest * (matrix.panels - mesh.firsts[line.loop])
    )
    indicators = new_indicators(mesh, breakpoints, len(network.channels))
    group_results = np.zeros(len(network.groups), GROUP_RESULT)
    return State(
        system, space, new_unknowns(system), indicators, new_adjoint(system), group_results
    )


@leaf
def _highest_cutoff(state: State, part: Part) -> float:
    """The highest cutoff whose noise in p is too small to set off refinement."""
    system, misfits, highest = state.system, state.indicators.misfits, 1.0
    matrix, network = system.matrix, system.network
    for channel in range(*channels_of(system, part)):
        for index in range(
            network.channels[channel].first_target, network.channels[channel].end_target
        ):
            target = network.targets[index]
            for panel in range(part.first_panel, part.end_panel):
                misfit = misfits[channel * matrix.panels + panel]
                here = at(system, target.type, panel)
                if misfit.size == 0:
                    continue
                largest_g = 1.0 if largest(load(matrix.source, here)) > 0 else SMALLEST
                for block in range(matrix.starts[here // WIDTH], matrix.starts[here // WIDTH + 1]):
                    largest_g = max(largest_g, misfits[matrix.columns[block]].size)
                highest = min(highest, max(misfit.size, misfit.least) / (largest_g * target.share))
    return _CUTOFF_NOISE * highest


@leaf
def _inspect(line: Timeline, state: State, part: Part, limits: Limits) -> tuple[int, float]:
    """Check the cutoff and the rough resolution of g on a part whose indicators are measured.

    Returns the outcome, and after LOWER_CUTOFF the cutoff that is needed.
    """
    set_floors(state.system, part, state.indicators, limits.depth)
    cutoff = _highest_cutoff(state, part)
    if cutoff < limits.cutoff:
        return LOWER_CUTOFF, cutoff
    return CUT if mark_rough(line, state.system, part, state.indicators, _ROUGH) else ACCEPTED, 1.0


@leaf
def _unseen_survival(line: Timeline, state: State, part: Part, generations: float) -> float:
    """A bound on p in a group that seems critical, or 0 if it has no asymmetric division.

    Near criticality p is the growth in a generation, over the share of generations that leave two
    cells of the group. Asymmetric divisions can make that share tiny. It follows from the total
    progeny v, which p holds, and from its adjoint.
    """
    system, v, pairs, applies = state.system, state.unknowns.p, 0.0, False
    top = set_scales(system, part, v, 0.0)
    for index in range(*channels_of(system, part)):
        channel = system.network.channels[index]
        applies = applies or is_asymmetric(channel)
        for panel in range(part.first_panel, part.end_panel):
            first = second = mixture(system, part, index, panel, v, True)
            if is_asymmetric(channel):
                first, second = daughters(system, part, index, panel, v, True)
            events = load(state.dual.events, at(system, index, panel))
            pairs += channel.overlap * total(magnitude(events * first * second)) / top
    growth = _UNSEEN_GROWTH * line.accuracy * generations
    return (growth / pairs if growth < pairs else 1.0) if applies else 0.0


@leaf
def _confirm_extinction(
    line: Timeline,
    row: Row,
    state: State,
    part: Part,
    tolerances: NewtonTolerances,
    limits: Limits,
    group: int,
) -> tuple[int, float]:
    """Check that the mesh resolves the expected total progeny, and if so set p to 0.

    The error of the progeny is estimated by the dual-weighted residual, where it is largest.
    """
    system, v, group_result = state.system, state.unknowns.p, state.group_results[group]
    group_result.progeny = total_progeny(system, part, state.space, state.unknowns, tolerances)
    measure(line, system, part, state.indicators, state.unknowns.g)
    check_jumps(line, system, part, state.indicators, row, state.unknowns, True)
    outcome, cutoff = _inspect(line, state, part, limits)
    if outcome != ACCEPTED:
        return outcome, cutoff
    reset(state.dual)
    for type in range(part.first_type, part.end_type):  # the adjoint starts where v is largest
        for here in range(at(system, type, part.first_panel), at(system, type + 1, 0), WIDTH):
            if largest(magnitude(load(v, here))) == group_result.progeny:
                store(state.dual.arrivals, here, broadcast(1 / (WIDTH * group_result.progeny)))
    generations = follow(system, part, True, state.space, state.dual, v)[0]
    if not (generations < math.inf and group_result.progeny < math.inf):
        mark_all(state.indicators, part)
        return CUT, 0.0
    if not weighted_residual(line, state.indicators, state.dual.events) < _PROGENY_ERROR:
        mark_largest(line, state.indicators, _PROGENY_ERROR)
        return CUT, 0.0
    group_result.critical = generations * max(line.accuracy, tolerances.negligible) > _PROGENY_ERROR
    if group_result.critical:
        unseen = _unseen_survival(line, state, part, generations)
        group_result.left += unseen if unseen > tolerances.accuracy else 0.0
    set_all(system, part, state.unknowns, 0.0)
    return ACCEPTED, 0.0


@leaf
def _bound_later_g(state: State) -> None:
    """Fill `dual.later`. A probability is at most 1, and a mean at most its largest later value."""
    misfits, later, most = state.indicators.misfits, state.dual.later, 1.0
    for panel in range(len(later) - 1, -1, -1):
        for index in range(panel, len(misfits), len(later)):
            most = max(most, misfits[index].size)
        later[panel] = most


@leaf
def _inspect_all(line: Timeline, row: Row, state: State, limits: Limits) -> tuple[int, float]:
    """`_inspect` for every group of a whole solution."""
    system, groups, outcome, cutoff = state.system, state.system.network.groups, ACCEPTED, 1.0
    for panel in range(system.matrix.panels if len(groups) > 1 else 0):
        # A channel's g can depend on groups that were solved after its own.
        set_generating_functions(system, whole(system), state.unknowns, panel)
    measure(line, system, whole(system), state.indicators, state.unknowns.g)
    check_jumps(line, system, whole(system), state.indicators, row, state.unknowns, False)
    _bound_later_g(state)
    for group in range(len(groups)):
        own = _inspect(line, state, part_of(line, state.indicators.mesh, groups[group]), limits)
        outcome, cutoff = max(outcome, own[0]), min(cutoff, own[1])
    return outcome, cutoff


@leaf
def _solve_group(
    state: State, part: Part, repeats: bool, tolerances: NewtonTolerances
) -> tuple[int, float]:
    """Like `find_root`, for any group: from the guess in p if that serves, and else from p = 1."""
    system, unknowns = state.system, state.unknowns
    guessed = is_clear_of_zero(system, part, unknowns.p)
    while True:
        if not guessed:
            fill(system, part, unknowns.p, 1.0)
        for panel in range(part.first_panel, part.end_panel):
            set_generating_functions(system, part, unknowns, panel)
        if repeats:
            found, left = find_root(system, part, state.space, unknowns, tolerances, guessed)
        else:
            tol = _MARCH_MARGIN * math.sqrt(tolerances.accuracy)
            found, left = SOLVED if march(system, part, unknowns, tol) else FAILED, tol**2
        if not guessed or (found == SOLVED and is_clear_of_zero(system, part, unknowns.p)):
            return found, left
        guessed = False


@leaf
def solve_on_mesh(
    line: Timeline, row: Row, state: State, tolerances: NewtonTolerances, limits: Limits
) -> tuple[int, float]:
    """Solve on one mesh. Returns the outcome, and after LOWER_CUTOFF the cutoff that is needed."""
    system, unknowns, groups = state.system, state.unknowns, state.system.network.groups
    for group in range(len(groups)):
        part, group_result = (
            part_of(line, state.indicators.mesh, groups[group]),
            state.group_results[group],
        )
        found, group_result.left = _solve_group(state, part, groups[group].repeats, tolerances)
        group_result.extinct = found == EXTINCT
        if found == EXTINCT:
            outcome, cutoff = _confirm_extinction(line, row, state, part, tolerances, limits, group)
            if outcome != ACCEPTED:
                return outcome, cutoff
        if found == FAILED:
            onwards = Part(part.first_type, part.end_type, part.first_panel, system.matrix.panels)
            measure(line, system, onwards, state.indicators, unknowns.g)
            outcome, cutoff = _inspect(line, state, part, limits)
            if outcome == ACCEPTED:
                mark_all(state.indicators, part)
            return LOWER_CUTOFF if outcome == LOWER_CUTOFF else CUT, cutoff
    return _inspect_all(line, row, state, limits)
