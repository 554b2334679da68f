"""The adaptive loop: assemble, solve, estimate the error, and refine the mesh or the cutoff."""

import math

import numpy as np

from survres.compiling.jit import inlined, inner, kernel, leaf
from survres.model.laws import Floats
from survres.model.ranges import SMALLEST_PROBABILITY
from survres.solver.kernels.assembly.fitted_densities import fit_densities
from survres.solver.kernels.assembly.integrands import Place, steady_hazard
from survres.solver.kernels.assembly.matrix import MOST_BLOCKS, assemble
from survres.solver.kernels.assembly.row_buffer import Mesh, Row, new_row
from survres.solver.kernels.assembly.rows import Cell, build_row
from survres.solver.kernels.base.polynomials import LOG_TINY, log_age
from survres.solver.kernels.base.records import (
    ANSWER,
    COARSE,
    NONE,
    SETTLED,
    Network,
    Records,
    Timeline,
    Tolerance,
)
from survres.solver.kernels.error import adjoint
from survres.solver.kernels.error.breakpoints import Breakpoints, find_breakpoints
from survres.solver.kernels.error.indicators import (
    is_plain,
    mark_all,
    mark_costly,
    weighted_residual,
)
from survres.solver.kernels.error.mesh import MOST_PANELS, first_mesh, refine
from survres.solver.kernels.fixed_mesh import (
    ACCEPTED,
    CUT,
    DEEPEN,
    Limits,
    State,
    new_state,
    part_of,
    solve_on_mesh,
)
from survres.solver.kernels.solving.newton import Guess, NewtonTolerances, carry_over
from survres.solver.kernels.solving.system import SMALLEST

DEEPEST = 620.0  # the logarithm of the widest range of p that floating point can follow
FIRST_GENERATIONS = 3  # of breakpoints get edges at once; later ones are weaker, and can wait
MOST_ROUNDS = 60  # of refinement: a halving each would reach the end of floating point
# The rows' first scale is this many factors of e below 1, or for a relative tolerance up to the
# second number more. It is lowered only if the error estimate demands it.
_FIRST_DEPTH, _RELATIVE_DEPTH = 0.5, 11.5
_DEEPENING_MARGIN = 3.0  # further factors of e, so that one lowering of the cutoff is enough

# The shares of the error allowed that go to Newton's method, the mesh, and the dropped masses.
_NEWTON_SHARE, _MESH_SHARE, _CUTOFF_SHARE = 0.01, 0.5, 0.1
_CAUTIOUS_MESH_SHARE = 0.25  # see `_mesh_share`
_LEAST_DIGITS = 1e-3  # the adjoint is trusted only if even a tiny answer is this accurate
_ROUNDING = 1e-14  # relative, in a row: no mesh does better
HAZARD_ROUNDING = 4e-14  # relative, in a law's table
ROW_ERROR = 2.0  # times the accuracy: once for the tables, and once for the quadrature
_CUTOFFS_A_ROW = 3.0  # lost uncounted: before the onset, in the tail, and by relaxed step control
_NOTHING = 1e-15  # of the least value that must keep its digits: below any rtol of that
_CRITICAL = 10.0  # times the accuracy: a p below this cannot be told from extinction
_CRITICAL_MARGIN = 3.0  # times that p: near criticality Newton's last step is as large as p itself


@leaf
def log_gain(line: Timeline) -> float:
    """The log of the most that division can multiply a small p by, along the whole timeline."""
    gain = math.log(2.0)
    for segment in range(len(line.bounds) - 1 - (line.ending == SETTLED)):
        fastest = 0.0
        for type in range(len(line.types)):
            active, rate = line.active_events[type, line.segments[segment].kind], 0.0
            for index in range(active.first, active.end):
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
    if cell.age == 0 or line.types[cell.type].restart != NONE:
        return 0.0
    most = 0.0
    for kind in range(line.active_events.shape[1]):
        place = Place(
            0, 0, line.active_events[cell.type, kind].first, line.active_events[cell.type, kind].end
        )
        hazard = steady_hazard(line, row, place, cell.age, log_age(cell.age))
        most = max(most, hazard) if hazard == hazard else math.inf
    return HAZARD_ROUNDING * most


@leaf
def _solve_adjoint(
    line: Timeline, state: State, value: float, critical: float
) -> tuple[float, float, float]:
    """Solve the adjoint through all groups. Returns two sensitivities and Newton's error.

    See `adjoint.follow` for the sensitivities. `critical` bounds the p of a group that is critical.
    """
    system, groups = state.system, state.system.network.groups
    sensitivity, mass_sensitivity, error = value, state.dual.later[0], 0.0
    for group in range(len(groups) - 1, -1, -1):
        part, group_result = (
            part_of(line, state.indicators.mesh, groups[group]),
            state.group_results[group],
        )
        if group_result.extinct:
            cells = adjoint.arrived(system, part, state.dual)
            mass_sensitivity += cells * group_result.progeny
            error += cells * (group_result.left + critical * group_result.critical)
        else:
            repeats, p = groups[group].repeats, state.unknowns.p
            to_rows, to_masses = adjoint.follow(system, part, repeats, state.space, state.dual, p)
            sensitivity, mass_sensitivity = sensitivity + to_rows, mass_sensitivity + to_masses
            error += group_result.left * value
    return sensitivity, mass_sensitivity, error


@inlined
def _mesh_share(line: Timeline, breakpoints: Breakpoints) -> float:
    """The mesh's share of the error. It is smaller where the estimate is less reliable.

    The estimate is sharp for one type under piecewise constant factors, without cusps.
    """
    return _MESH_SHARE if is_plain(line) and not breakpoints.cusps else _CAUTIOUS_MESH_SHARE


@leaf
def estimate_error(
    line: Timeline,
    row: Row,
    state: State,
    value: float,
    tolerance: Tolerance,
    tolerances: NewtonTolerances,
    limits: Limits,
) -> tuple[int, float, float]:
    """Estimate an answer's error after `adjoint.start`. Returns the outcome, value and error.

    The error is the sum of those of the mesh, the quadrature, the dropped masses and Newton's
    method. After CUT, panels have been marked. After DEEPEN, the last result is the cutoff that is
    needed.
    """
    system, indicators = state.system, state.indicators
    if not abs(value) < math.inf:
        return ACCEPTED, math.nan, math.inf
    allowed = min(tolerance.absolute, tolerance.relative * max(value, tolerance.floor))
    # On the finest rows, a process that they cannot tell from a critical one counts as critical.
    critical = _CRITICAL_MARGIN * tolerances.negligible
    if line.accuracy < COARSE:
        critical = min(critical, _CRITICAL_MARGIN * _NEWTON_SHARE * allowed)
    sensitivity, mass_sensitivity, error = _solve_adjoint(line, state, abs(value), critical)
    if not sensitivity < math.inf:
        mark_all(indicators, adjoint.whole(system))
        return CUT, value, math.inf
    mass_sensitivity *= _CUTOFFS_A_ROW + max(row.stats[0].dropped, row.stats[0].most_dropped)
    if limits.cutoff * mass_sensitivity > _CUTOFF_SHARE * allowed:
        return DEEPEN, value, _CUTOFF_SHARE * allowed / mass_sensitivity
    error += (
        ROW_ERROR * line.accuracy * sensitivity
        + max(math.exp(row.log_cutoff), SMALLEST) * mass_sensitivity
    )
    size, mesh_error = max(value, SMALLEST), weighted_residual(line, indicators, state.dual.events)
    for index in range(len(indicators.misfits)):
        size = max(size, indicators.misfits[index].size * limits.depth)
    goal = max(
        min(_mesh_share(line, indicators.breakpoints) * allowed, _LEAST_DIGITS * size),
        _ROUNDING * sensitivity,
    )
    if not mesh_error <= max(goal, error if error > allowed else 0.0):  # else finer rows are needed
        mark_costly(line, indicators, goal)
        return CUT, value, math.inf
    value = min(max(value, 0.0), system.network.ceiling)
    return ACCEPTED, value, error + mesh_error


@inlined
def newton_tolerances(line: Timeline, tolerance: Tolerance) -> tuple[NewtonTolerances, float]:
    """Newton's tolerances, and the share of the largest p down to which values may matter."""
    accuracy = _NEWTON_SHARE * min(tolerance.absolute, tolerance.relative)
    depth = math.exp(-min(log_gain(line), DEEPEST))
    negligible = min(accuracy, _CRITICAL * line.accuracy)
    nothing = _NOTHING * min(tolerance.floor, SMALLEST_PROBABILITY)
    return NewtonTolerances(accuracy, negligible, depth * tolerance.floor, nothing), depth


@inlined
def first_log_scale(line: Timeline, tolerance: Tolerance) -> float:
    """The rows' first log scale. A cell may lose one cutoff in each type that it passes through."""
    log_scale = max(math.log(tolerance.floor), -_RELATIVE_DEPTH) - _FIRST_DEPTH
    return log_scale - math.log(len(line.types))


@inlined
def limits_of(row: Row, depth: float) -> Limits:
    """The limits for rows with the cutoff of this one."""
    return Limits(depth, math.exp(row.log_cutoff) if row.log_cutoff > LOG_TINY else 0.0)


@inlined
def deepening(limits: Limits, needed: float) -> float:
    """The number of factors of e by which to lower the rows' scale, for the cutoff `needed`."""
    return _DEEPENING_MARGIN - math.log(max(needed, math.exp(LOG_TINY)) / limits.cutoff)


@inner
def _solve(
    line: Timeline, network: Network, tolerance: Tolerance, ancestors: Records, out: Records
) -> None:
    """Answer each ancestor in turn, on a mesh that is refined whenever one of them needs it."""
    for index in range(len(out)):
        out[index].value, out[index].error = math.nan, math.inf
    breakpoints, log_scale = find_breakpoints(line), first_log_scale(line, tolerance)
    tolerances, depth = newton_tolerances(line, tolerance)
    mesh, done, work = first_mesh(line, breakpoints, FIRST_GENERATIONS), 0, 0
    guess = Guess(np.empty(0), np.empty(0))
    for _ in range(MOST_ROUNDS + len(out)):
        if not fits(network, mesh):
            out[done].too_large = True
            return
        row = new_row(line, len(mesh.edges) - 1, log_scale, 0.0)
        row.stats[0].work = work
        fit_densities(line, row)
        matrix = assemble(line, mesh, row)
        if not matrix.complete:
            out[done].too_large = matrix.starts[-1] > MOST_BLOCKS
            return
        work, state = row.stats[0].work, new_state(line, network, mesh, breakpoints, matrix)
        limits = limits_of(row, depth)
        carry_over(guess, mesh.edges, state.unknowns.p)
        outcome, error = solve_on_mesh(line, row, state, tolerances, limits)
        if outcome == ACCEPTED:
            guess = Guess(state.unknowns.p, mesh.edges)
        while outcome == ACCEPTED:
            cell = Cell(ancestors[done].type, ancestors[done].time, ancestors[done].age)
            row.stats[0].work = 0
            value = build_row(line, mesh, row, cell)
            value += adjoint.start(state.system, state.dual, row, cell.type, state.unknowns.g)
            outcome, value, error = estimate_error(
                line, row, state, value, tolerance, tolerances, limits
            )
            if outcome == ACCEPTED:
                error += rounding(line, row, cell) * value if value == value else 0.0
                out[done].fast_paths = row.stats[0].fast_paths
                out[done].value, out[done].error, done = value, error, done + 1
            if done == len(out):
                return
        if outcome == DEEPEN:
            log_scale -= deepening(limits, error)
            continue
        mesh = refine(line, breakpoints, mesh, state.indicators.cuts)
        if len(mesh.edges) == matrix.panels + 1:
            return


@kernel
def solve_timelines(
    shared: Timeline,
    network: Network,
    tolerance: Tolerance,
    bounds: Floats,
    active_events: Records,
    events: Records,
    periods: Floats,
    ancestors: Records,
) -> Records:
    """ANSWER records of shape (timelines, ancestors), which is also the shape of `ancestors`.

    The timelines are `shared`, but for the four fields that are given with one more leading axis.
    """
    out = np.zeros(ancestors.shape, ANSWER)
    for k in range(len(bounds)):
        line = Timeline(
            bounds[k],
            shared.segments,
            active_events[k],
            events[k],
            shared.types,
            shared.laws,
            shared.factors,
            shared.delays,
            shared.ending,
            shared.loop,
            shared.loop_kind,
            periods[k],
            shared.accuracy,
        )
        _solve(line, network, tolerance, ancestors[k], out[k])
    return out
