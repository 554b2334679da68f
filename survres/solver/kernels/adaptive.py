"""The adaptive loop: assemble, solve, estimate the error, and refine the mesh or the cutoff."""

import math

import numpy as np

from survres.compiling.jit import inlined, inner, kernel, leaf
from survres.model.laws import Floats
from survres.model.ranges import SMALLEST_PROBABILITY
from survres.solver.kernels.assembly.fitted_densities import fit_densities
from survres.solver.kernels.assembly.integrands import Place
from survres.solver.kernels.assembly.matrix import MOST_BLOCKS, assemble
from survres.solver.kernels.assembly.paced import paced_hazard
from survres.solver.kernels.assembly.row_buffer import Mesh, Row, new_row
from survres.solver.kernels.assembly.rows import Cell, build_row, start_clocks
from survres.solver.kernels.base.polynomials import LOG_TINY
from survres.solver.kernels.base.records import (
    ANSWER,
    COARSE,
    CONSTANT,
    NONE,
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
    mark_largest,
    weighted_residual,
)
from survres.solver.kernels.error.mesh import MOST_PANELS, first_mesh, refine
from survres.solver.kernels.fixed_mesh import (
    ACCEPTED,
    CUT,
    LOWER_CUTOFF,
    OUT_OF_REACH,
    Limits,
    State,
    new_state,
    part_of,
    solve_on_mesh,
)
from survres.solver.kernels.solving.newton import Guess, NewtonTolerances, prolong
from survres.solver.kernels.solving.system import SMALLEST

LOG_WIDEST_RANGE = 620.0  # the logarithm of the widest range of p that floating point can follow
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
CUTOFFS_A_ROW = 3.0  # lost uncounted: before the onset, in the tail, and by relaxed step control
_NOTHING = 1e-15  # of the least value that must keep its digits: below any rtol of that
_CRITICAL = 10.0  # times the accuracy: a p below this cannot be told from extinction
_CRITICAL_MARGIN = 3.0  # times that p: near criticality Newton's last step is as large as p itself


@leaf
def log_gain(line: Timeline) -> float:
    """The log of the most that division can multiply a small p by, along the whole timeline."""
    gain = math.log(2.0)
    for segment in range(len(line.bounds) - 1 - (line.ending == CONSTANT)):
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
    start_clocks(line, row, cell)
    for kind in range(line.active_events.shape[1]):
        place = Place(
            0, 0, line.active_events[cell.type, kind].first, line.active_events[cell.type, kind].end
        )
        hazard = paced_hazard(line, row, place, cell.age)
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
            cells = adjoint.arrival_norm(system, part, state.dual)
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
    """Estimate an answer's error after `adjoint.add`. Returns the outcome, value and error.

    The error is the sum of those of the mesh, the quadrature, the dropped masses and Newton's
    method. After CUT, panels have been marked. After LOWER_CUTOFF, the last result is the cutoff
    that is needed.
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
    mass_sensitivity *= CUTOFFS_A_ROW + max(row.stats[0].dropped, row.stats[0].most_dropped)
    if limits.cutoff * mass_sensitivity > _CUTOFF_SHARE * allowed:
        return LOWER_CUTOFF, value, _CUTOFF_SHARE * allowed / mass_sensitivity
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
        mark_largest(line, indicators, goal)
        return CUT, value, math.inf
    value = min(max(value, 0.0), system.network.ceiling)
    return ACCEPTED, value, error + mesh_error


@inlined
def newton_tolerances(line: Timeline, tolerance: Tolerance) -> tuple[NewtonTolerances, float]:
    """Newton's tolerances, and the share of the largest p down to which values may matter."""
    accuracy = _NEWTON_SHARE * min(tolerance.absolute, tolerance.relative)
    depth = math.exp(-min(log_gain(line), LOG_WIDEST_RANGE))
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
def cutoff_reduction(limits: Limits, needed: float) -> float:
    """The number of factors of e by which to lower the rows' scale, for the cutoff `needed`."""
    return _DEEPENING_MARGIN - math.log(max(needed, math.exp(LOG_TINY)) / limits.cutoff)


@leaf
def answer_on_mesh(
    line: Timeline,
    row: Row,
    state: State,
    tolerance: Tolerance,
    tolerances: NewtonTolerances,
    limits: Limits,
    ancestors: Records,
    out: Records,
) -> tuple[int, float, float]:
    """Put the values of one question's ancestors into `out`, from the solution on one mesh.

    The error is estimated once, for their weighted sum. The results are as for `estimate_error`.
    """
    system, total, age_error = state.system, 0.0, 0.0
    adjoint.reset(state.dual)
    for index in range(len(ancestors)):
        ancestor, row.stats[0].work = ancestors[index], 0
        cell, share = Cell(ancestor.type, ancestor.time, ancestor.age), ancestor.share
        value = build_row(line, state.indicators.mesh, row, cell)
        value += adjoint.add(system, state.dual, row, cell.type, state.unknowns.g, share)
        out[index].value = min(max(value, 0.0), system.network.ceiling)
        total += share * value
        age_error += share * out[index].value * rounding(line, row, cell)
    outcome, total, error = estimate_error(line, row, state, total, tolerance, tolerances, limits)
    return outcome, total, error + age_error if outcome == ACCEPTED and total == total else error


@inlined
def set_answers(out: Records, outcome: int, total: float, error: float) -> None:
    """Give all the ANSWERs of one question their common fields."""
    for index in range(len(out)):
        out[index].outcome, out[index].total, out[index].error = outcome, total, error
        out[index].value = out[index].value if total == total else math.nan


@inner
def _solve(
    line: Timeline, network: Network, tolerance: Tolerance, ancestors: Records, out: Records
) -> None:
    """Answer one question, on a mesh that is refined until its error is small enough."""
    breakpoints, log_scale = find_breakpoints(line), first_log_scale(line, tolerance)
    tolerances, depth = newton_tolerances(line, tolerance)
    mesh, work = first_mesh(line, breakpoints, FIRST_GENERATIONS), 0
    guess = Guess(np.empty(0), np.empty(0))
    for _ in range(MOST_ROUNDS + 1):
        set_answers(out, OUT_OF_REACH, math.nan, math.inf)
        if not fits(network, mesh):
            out[0].too_large = True
            return
        row = new_row(line, len(mesh.edges) - 1, log_scale, 0.0)
        row.stats[0].work = work
        fit_densities(line, row)
        matrix = assemble(line, mesh, row)
        if not matrix.complete:
            out[0].too_large = matrix.starts[-1] > MOST_BLOCKS
            return
        work, state = row.stats[0].work, new_state(line, network, mesh, breakpoints, matrix)
        limits = limits_of(row, depth)
        prolong(guess, mesh.edges, state.unknowns.p)
        outcome, error = solve_on_mesh(line, row, state, tolerances, limits)
        if outcome == ACCEPTED:
            guess = Guess(state.unknowns.p, mesh.edges)
            outcome, total, error = answer_on_mesh(
                line, row, state, tolerance, tolerances, limits, ancestors, out
            )
            if outcome == ACCEPTED:
                set_answers(out, outcome, total, error)
                out[0].fast_paths = row.stats[0].fast_paths
                return
        if outcome == LOWER_CUTOFF:
            log_scale -= cutoff_reduction(limits, error)
            continue
        mesh = refine(line, breakpoints, mesh, state.indicators.cuts)
        if len(mesh.edges) == matrix.panels + 1:
            break
    set_answers(out, OUT_OF_REACH, math.nan, math.inf)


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

    Each timeline has one question. They are `shared`, but for the four fields that are given with
    one more leading axis.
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
            shared.paces,
            shared.gains,
            shared.clocks,
            shared.kills,
            shared.ending,
            shared.loop,
            shared.loop_kind,
            periods[k],
            shared.accuracy,
        )
        _solve(line, network, tolerance, ancestors[k], out[k])
    return out
