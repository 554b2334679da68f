"""The equation solved to a tolerance: assemble, solve, estimate the error, refine."""

import math

from survres.model.jit import inlined, inner, kernel, leaf
from survres.model.laws import Floats
from survres.model.ranges import SMALLEST_PROBABILITY
from survres.solver.kernels import adjoint
from survres.solver.kernels.estimates import is_plain, mark_all, mark_costly, weigh
from survres.solver.kernels.guesses import Guess, carry_over
from survres.solver.kernels.hints import Hints, find_hints
from survres.solver.kernels.integrands import Place, steady_hazard
from survres.solver.kernels.matrix import MOST_BLOCKS, assemble
from survres.solver.kernels.mesh import MOST_PANELS, first_mesh, refine
from survres.solver.kernels.moments import Mesh, Row, new_row
from survres.solver.kernels.newton import Aims
from survres.solver.kernels.polynomials import LOG_TINY, log_age
from survres.solver.kernels.profiles import draw_profiles
from survres.solver.kernels.records import (
    ANSWER,
    COARSE,
    NONE,
    SETTLED,
    Network,
    Records,
    Timeline,
    Tolerance,
)
from survres.solver.kernels.room import empty, zeros
from survres.solver.kernels.rows import Cell, build_row
from survres.solver.kernels.settling import (
    CUT,
    DEEPEN,
    SETTLED_ALL,
    Limits,
    State,
    new_state,
    part_of,
    settle,
)
from survres.solver.kernels.system import SMALLEST

DEEPEST = 620.0  # the logarithm of the widest range of p that floating point can follow
FIRST_GENERATIONS = 3  # of jumps get edges at once; the later ones are smaller, and wait for a cut
MOST_ROUNDS = 60  # of refinement: a halving each would reach the end of floating point
# Rows start this many factors of e deep, or for a relative tolerance the second number more. They
# go deeper only if they must.
_FIRST_DEPTH, _RELATIVE_DEPTH = 0.5, 11.5
_DEEPENING_MARGIN = 3.0  # further factors of e, so that once is enough

# The shares of the error allowed that go to Newton's method, the mesh, and the masses left out.
_NEWTON_SHARE, _MESH_SHARE, _CUTOFF_SHARE = 0.01, 0.5, 0.1
_CAUTIOUS_MESH_SHARE = 0.25  # see `_mesh_share`
_LEAST_DIGITS = 1e-3  # the adjoint is trusted only if even a tiny answer is this accurate
_ROUNDING = 1e-14  # relative, in a row: no mesh does better
HAZARD_ROUNDING = 4e-14  # relative, in a law's table
ROW_ERROR = 2.0  # times the accuracy: once for the tables, and once for the quadrature
_CUTOFFS_A_ROW = 3.0  # lost uncounted: to the head, to the tail, and on eased pieces
_NOTHING = 1e-15  # of the least value that must keep its digits: below any rtol of that
_CRITICAL = 10.0  # times the accuracy: a p below this cannot be told from extinction
_CRITICAL_DOUBT = 3.0  # times that p: near criticality Newton's last step is as large as p itself


@leaf
def log_gain(line: Timeline) -> float:
    """The log of the most that division can multiply a small p by, along the whole timeline."""
    gain = math.log(2.0)
    for segment in range(len(line.bounds) - 1 - (line.ending == SETTLED)):
        fastest = 0.0
        for type in range(len(line.types)):
            menu, rate = line.menus[type, line.segments[segment].kind], 0.0
            for index in range(menu.first, menu.end):
                rate += line.events[index].growth
            fastest = max(fastest, rate)
        gain += fastest * (line.bounds[segment + 1] - line.bounds[segment])
    return gain


@inlined
def fits(network: Network, mesh: Mesh) -> bool:
    """Whether a mesh is within the limits on memory."""
    panels = len(mesh.edges) - 1
    return panels <= MOST_PANELS and panels * len(network.entries) <= MOST_BLOCKS


@leaf
def rounding(line: Timeline, row: Row, cell: Cell) -> float:
    """The relative error from subtracting cumulative hazards as large as those at a cell's age."""
    if cell.age == 0 or line.types[cell.type].hand_over != NONE:
        return 0.0
    most = 0.0
    for kind in range(line.menus.shape[1]):
        place = Place(0, 0, line.menus[cell.type, kind].first, line.menus[cell.type, kind].end)
        hazard = steady_hazard(line, row, place, cell.age, log_age(cell.age))
        most = max(most, hazard) if hazard == hazard else math.inf
    return HAZARD_ROUNDING * most


@leaf
def _descend(
    line: Timeline, state: State, value: float, critical: float
) -> tuple[float, float, float]:
    """Follow the trace through all groups. Returns its exposure, its reach and Newton's error.

    See `adjoint.follow` for the first two. `critical` bounds the p of a group that is critical.
    """
    system, groups = state.system, state.system.network.groups
    exposure, reach, error = value, state.trace.later[0], 0.0
    for group in range(len(groups) - 1, -1, -1):
        part, verdict = part_of(line, state.survey.mesh, groups[group]), state.verdicts[group]
        if verdict.extinct:
            cells = adjoint.arrived(system, part, state.trace)
            reach += cells * verdict.progeny
            error += cells * (verdict.left + critical * verdict.critical)
        else:
            repeats, p = groups[group].repeats, state.unknowns.p
            exposed, reached = adjoint.follow(system, part, repeats, state.space, state.trace, p)
            exposure, reach = exposure + exposed, reach + reached
            error += verdict.left * value
    return exposure, reach, error


@inlined
def _mesh_share(line: Timeline, hints: Hints) -> float:
    """The estimate is sharp for one type under steps. Other models have more ways to fool it."""
    return _MESH_SHARE if is_plain(line) and not hints.cusps else _CAUTIOUS_MESH_SHARE


@leaf
def appraise(
    line: Timeline,
    row: Row,
    state: State,
    value: float,
    tolerance: Tolerance,
    aims: Aims,
    limits: Limits,
) -> tuple[int, float, float]:
    """The outcome, the value and the error of the answer whose trace has been started.

    After DEEPEN, the last is the cutoff that is needed.
    """
    system, survey = state.system, state.survey
    if not abs(value) < math.inf:
        return SETTLED_ALL, math.nan, math.inf
    allowed = min(tolerance.absolute, tolerance.relative * max(value, tolerance.floor))
    # On the finest rows, a process that they cannot tell from a critical one counts as critical.
    critical = _CRITICAL_DOUBT * aims.negligible
    if line.accuracy < COARSE:
        critical = min(critical, _CRITICAL_DOUBT * _NEWTON_SHARE * allowed)
    exposure, reach, error = _descend(line, state, abs(value), critical)
    if not exposure < math.inf:
        mark_all(survey, adjoint.whole(system))
        return CUT, value, math.inf
    reach *= _CUTOFFS_A_ROW + max(row.tally[0].dropped, row.tally[0].most_dropped)
    if limits.cutoff * reach > _CUTOFF_SHARE * allowed:
        return DEEPEN, value, _CUTOFF_SHARE * allowed / reach
    error += ROW_ERROR * line.accuracy * exposure + max(math.exp(row.log_cutoff), SMALLEST) * reach
    size, mesh_error = max(value, SMALLEST), weigh(line, survey, state.trace.events)
    for index in range(len(survey.misfits)):
        size = max(size, survey.misfits[index].size * limits.depth)
    goal = max(
        min(_mesh_share(line, survey.hints) * allowed, _LEAST_DIGITS * size), _ROUNDING * exposure
    )
    if not mesh_error <= max(goal, error if error > allowed else 0.0):  # else finer rows are needed
        mark_costly(line, survey, goal)
        return CUT, value, math.inf
    value = min(max(value, 0.0), system.network.ceiling)
    return SETTLED_ALL, value, error + mesh_error


@inlined
def first_aims(line: Timeline, tolerance: Tolerance) -> tuple[Aims, float]:
    """What Newton's method aims for, and the share of the largest p down to which values matter."""
    accuracy = _NEWTON_SHARE * min(tolerance.absolute, tolerance.relative)
    depth = math.exp(-min(log_gain(line), DEEPEST))
    negligible = min(accuracy, _CRITICAL * line.accuracy)
    nothing = _NOTHING * min(tolerance.floor, SMALLEST_PROBABILITY)
    return Aims(accuracy, negligible, depth * tolerance.floor, nothing), depth


@inlined
def first_log_scale(line: Timeline, tolerance: Tolerance) -> float:
    """How deep rows go at first. A cell may lose a cutoff in each type that it passes."""
    log_scale = max(math.log(tolerance.floor), -_RELATIVE_DEPTH) - _FIRST_DEPTH
    return log_scale - math.log(len(line.types))


@inlined
def limits_of(row: Row, depth: float) -> Limits:
    """The limits for rows as deep as this one."""
    return Limits(depth, math.exp(row.log_cutoff) if row.log_cutoff > LOG_TINY else 0.0)


@inlined
def deepening(limits: Limits, needed: float) -> float:
    """By how many factors of e rows must go deeper, for a cutoff that is `needed`."""
    return _DEEPENING_MARGIN - math.log(max(needed, math.exp(LOG_TINY)) / limits.cutoff)


@inner
def _solve(
    line: Timeline, network: Network, tolerance: Tolerance, ancestors: Records, out: Records
) -> None:
    """Answer each ancestor in turn, on a mesh that is refined whenever one of them needs it."""
    for index in range(len(out)):
        out[index].value, out[index].error = math.nan, math.inf
    hints, log_scale = find_hints(line), first_log_scale(line, tolerance)
    aims, depth = first_aims(line, tolerance)
    mesh, done, work = first_mesh(line, hints, FIRST_GENERATIONS), 0, 0
    guess = Guess(empty(0), empty(0))
    for _ in range(MOST_ROUNDS + len(out)):
        if not fits(network, mesh):
            out[done].too_large = True
            return
        row = new_row(line, len(mesh.edges) - 1, log_scale, 0.0)
        row.tally[0].work = work
        draw_profiles(line, row)
        matrix = assemble(line, mesh, row)
        if not matrix.complete:
            out[done].too_large = matrix.starts[-1] > MOST_BLOCKS
            return
        work, state = row.tally[0].work, new_state(line, network, mesh, hints, matrix)
        limits = limits_of(row, depth)
        carry_over(guess, mesh.edges, state.unknowns.p)
        outcome, error = settle(line, row, state, aims, limits)
        if outcome == SETTLED_ALL:
            guess = Guess(state.unknowns.p, mesh.edges)
        while outcome == SETTLED_ALL:
            cell = Cell(ancestors[done].type, ancestors[done].time, ancestors[done].age)
            row.tally[0].work = 0
            value = build_row(line, mesh, row, cell)
            value += adjoint.start(state.system, state.trace, row, cell.type, state.unknowns.g)
            outcome, value, error = appraise(line, row, state, value, tolerance, aims, limits)
            if outcome == SETTLED_ALL:
                error += rounding(line, row, cell) * value if value == value else 0.0
                out[done].fast_paths = row.tally[0].fast_paths
                out[done].value, out[done].error, done = value, error, done + 1
            if done == len(out):
                return
        if outcome == DEEPEN:
            log_scale -= deepening(limits, error)
            continue
        mesh = refine(line, hints, mesh, state.survey.cuts)
        if len(mesh.edges) == matrix.panels + 1:
            return


@kernel
def solve_timelines(
    shared: Timeline,
    network: Network,
    tolerance: Tolerance,
    bounds: Floats,
    menus: Records,
    events: Records,
    periods: Floats,
    ancestors: Records,
) -> Records:
    """ANSWERs as [timeline, ancestor], for timelines that differ only in the fields given."""
    out = zeros(ancestors.shape, ANSWER)
    for k in range(len(bounds)):
        line = Timeline(
            bounds[k],
            shared.segments,
            menus[k],
            events[k],
            shared.types,
            shared.laws,
            shared.factors,
            shared.echoes,
            shared.ending,
            shared.loop,
            shared.loop_kind,
            periods[k],
            shared.accuracy,
        )
        _solve(line, network, tolerance, ancestors[k], out[k])
    return out
