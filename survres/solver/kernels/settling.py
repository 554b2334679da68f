"""The whole equation on one mesh: each group of types in turn, with the checks that it needs."""

import math
from typing import Any, NamedTuple

from survres.model.jit import inlined, inner, leaf
from survres.solver.kernels.adjoint import Trace, follow, new_trace, reset, whole
from survres.solver.kernels.edges import check_jumps
from survres.solver.kernels.estimates import (
    Survey,
    mark_all,
    mark_costly,
    mark_rough,
    measure,
    new_survey,
    set_floors,
    weigh,
)
from survres.solver.kernels.guesses import is_clear_of_zero
from survres.solver.kernels.hints import Hints
from survres.solver.kernels.krylov import Krylov, new_krylov
from survres.solver.kernels.lanes import WIDTH, largest, load, magnitude, spread, store
from survres.solver.kernels.matrix import Matrix
from survres.solver.kernels.moments import Mesh, Row
from survres.solver.kernels.newton import (
    EXTINCT,
    FAILED,
    SOLVED,
    Aims,
    Unknowns,
    find_root,
    march,
    new_unknowns,
    set_all,
    set_worths,
    total_progeny,
)
from survres.solver.kernels.records import Network, Records, Timeline, record
from survres.solver.kernels.room import zeros
from survres.solver.kernels.system import SMALLEST, Part, System, at, channels_of, fill, new_system

#: What came of solving one group.
VERDICT = record(
    extinct=bool,
    left=float,  # the relative error that Newton's method left, or if extinct a bound on p
    progeny=float,  # if extinct, the largest expected size of a lineage
    critical=bool,  # if extinct, whether the rows are too coarse to be sure of it
)

# How `settle` ends: with a solution, with panels marked for cutting, or with rows that must keep
# smaller masses. The later take precedence.
SETTLED_ALL, CUT, DEEPEN = range(3)

_ROUGH = 0.02  # g is resolved to this, relatively, before its error is estimated at all
_CUTOFF_NOISE = 1e-3  # of p: what rows leave out must stay well below _ROUGH
_PROGENY_DOUBT = 0.05  # an error this large in a lineage's size could hide a surviving root
_MARCH_MARGIN = 0.03  # on the last step of a panel, whose square is the error left


class State(NamedTuple):
    """All the arrays for one mesh."""

    system: System
    space: Krylov
    unknowns: Unknowns
    survey: Survey
    trace: Trace
    verdicts: Records


class Limits(NamedTuple):
    """Values down to `depth` times the largest may matter. Rows leave out masses below `cutoff`."""

    depth: float
    cutoff: float


@inlined
def part_of(line: Timeline, mesh: Mesh, group: Any) -> Part:
    """A group's types, on the panels that repeat or on those before."""
    loop, panels = mesh.firsts[line.loop], len(mesh.edges) - 1
    first, end = (loop, panels) if group.repeats else (0, loop)
    return Part(group.first_type, group.end_type, first, end)


@inner
def new_state(line: Timeline, network: Network, mesh: Mesh, hints: Hints, matrix: Matrix) -> State:
    """Room to solve with this matrix."""
    system, widest = new_system(matrix, network), 0
    for index in range(len(network.groups)):
        widest = max(widest, network.groups[index].end_type - network.groups[index].first_type)
    space = new_krylov(
        len(matrix.source), WIDTH * widest * (matrix.panels - mesh.firsts[line.loop])
    )
    survey = new_survey(mesh, hints, len(network.channels))
    verdicts = zeros(len(network.groups), VERDICT)
    return State(system, space, new_unknowns(system), survey, new_trace(system), verdicts)


@leaf
def _bearable_cutoff(state: State, part: Part) -> float:
    """The mass that rows may leave out, without making p so noisy that a mesh would chase that."""
    system, misfits, bearable = state.system, state.survey.misfits, 1.0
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
                worth = 1.0 if largest(load(matrix.source, here)) > 0 else SMALLEST
                for block in range(matrix.starts[here // WIDTH], matrix.starts[here // WIDTH + 1]):
                    worth = max(worth, misfits[matrix.columns[block]].size)
                bearable = min(bearable, max(misfit.size, misfit.least) / (worth * target.share))
    return _CUTOFF_NOISE * bearable


@leaf
def _inspect(line: Timeline, state: State, part: Part, limits: Limits) -> tuple[int, float]:
    """Whether the rows are deep enough for a part's measured g, and the mesh roughly follows it."""
    set_floors(state.system, part, state.survey, limits.depth)
    cutoff = _bearable_cutoff(state, part)
    if cutoff < limits.cutoff:
        return DEEPEN, cutoff
    return CUT if mark_rough(line, state.system, part, state.survey, _ROUGH) else SETTLED_ALL, 1.0


@leaf
def _confirm_extinction(
    line: Timeline, row: Row, state: State, part: Part, aims: Aims, limits: Limits, group: int
) -> tuple[int, float]:
    """Check that the mesh resolves a lineage's expected size, and then set p to 0."""
    system, v, verdict = state.system, state.unknowns.p, state.verdicts[group]
    verdict.progeny = total_progeny(system, part, state.space, state.unknowns, aims)
    measure(line, system, part, state.survey, state.unknowns.g)
    check_jumps(line, system, part, state.survey, row, state.unknowns, True)
    outcome, cutoff = _inspect(line, state, part, limits)
    if outcome != SETTLED_ALL:
        return outcome, cutoff
    reset(state.trace)
    for type in range(part.first_type, part.end_type):  # the ancestors are where v is largest
        for here in range(at(system, type, part.first_panel), at(system, type + 1, 0), WIDTH):
            if largest(magnitude(load(v, here))) == verdict.progeny:
                store(state.trace.arrivals, here, spread(1 / (WIDTH * verdict.progeny)))
    generations = follow(system, part, True, state.space, state.trace, v)[0]
    if not (generations < math.inf and verdict.progeny < math.inf):
        mark_all(state.survey, part)
        return CUT, 0.0
    if not weigh(line, state.survey, state.trace.events) < _PROGENY_DOUBT:
        mark_costly(line, state.survey, _PROGENY_DOUBT)
        return CUT, 0.0
    verdict.critical = generations * max(line.accuracy, aims.negligible) > _PROGENY_DOUBT
    set_all(system, part, state.unknowns, 0.0)
    return SETTLED_ALL, 0.0


@leaf
def _bound_later_worths(state: State) -> None:
    """Fill `trace.later`. A probability is at most 1, and a mean at most the largest to come."""
    misfits, later, most = state.survey.misfits, state.trace.later, 1.0
    for panel in range(len(later) - 1, -1, -1):
        for index in range(panel, len(misfits), len(later)):
            most = max(most, misfits[index].size)
        later[panel] = most


@leaf
def _inspect_all(line: Timeline, row: Row, state: State, limits: Limits) -> tuple[int, float]:
    """`_inspect` for every group of a whole solution."""
    system, groups, outcome, cutoff = state.system, state.system.network.groups, SETTLED_ALL, 1.0
    for panel in range(system.matrix.panels if len(groups) > 1 else 0):
        set_worths(system, whole(system), state.unknowns, panel)  # some lead to later groups
    measure(line, system, whole(system), state.survey, state.unknowns.g)
    check_jumps(line, system, whole(system), state.survey, row, state.unknowns, False)
    _bound_later_worths(state)
    for group in range(len(groups)):
        own = _inspect(line, state, part_of(line, state.survey.mesh, groups[group]), limits)
        outcome, cutoff = max(outcome, own[0]), min(cutoff, own[1])
    return outcome, cutoff


@leaf
def _solve_group(state: State, part: Part, repeats: bool, aims: Aims) -> tuple[int, float]:
    """Like `find_root`, for any group: from the guess in p if that serves, and else from p = 1."""
    system, unknowns = state.system, state.unknowns
    guessed = is_clear_of_zero(system, part, unknowns.p)
    while True:
        if not guessed:
            fill(system, part, unknowns.p, 1.0)
        for panel in range(part.first_panel, part.end_panel):
            set_worths(system, part, unknowns, panel)
        if repeats:
            found, left = find_root(system, part, state.space, unknowns, aims, guessed)
        else:
            tol = _MARCH_MARGIN * math.sqrt(aims.accuracy)
            found, left = SOLVED if march(system, part, unknowns, tol) else FAILED, tol**2
        if not guessed or (found == SOLVED and is_clear_of_zero(system, part, unknowns.p)):
            return found, left
        guessed = False


@leaf
def settle(line: Timeline, row: Row, state: State, aims: Aims, limits: Limits) -> tuple[int, float]:
    """Solve on one mesh. Returns how that ended, and after DEEPEN the cutoff that is needed."""
    system, unknowns, groups = state.system, state.unknowns, state.system.network.groups
    for group in range(len(groups)):
        part, verdict = part_of(line, state.survey.mesh, groups[group]), state.verdicts[group]
        found, verdict.left = _solve_group(state, part, groups[group].repeats, aims)
        verdict.extinct = found == EXTINCT
        if found == EXTINCT:
            outcome, cutoff = _confirm_extinction(line, row, state, part, aims, limits, group)
            if outcome != SETTLED_ALL:
                return outcome, cutoff
        if found == FAILED:
            onwards = Part(part.first_type, part.end_type, part.first_panel, system.matrix.panels)
            measure(line, system, onwards, state.survey, unknowns.g)
            outcome, cutoff = _inspect(line, state, part, limits)
            if outcome == SETTLED_ALL:
                mark_all(state.survey, part)
            return DEEPEN if outcome == DEEPEN else CUT, cutoff
    return _inspect_all(line, row, state, limits)
