"""Kernels for two more uses of the matrix: its leading eigenvalue, and plain iterations."""

import math

from survres.model.jit import inner, kernel, leaf
from survres.model.laws import Floats
from survres.solver.kernels import adjoint
from survres.solver.kernels.adaptive import DEEPEST, FIRST_GENERATIONS, MOST_ROUNDS, fits, log_gain
from survres.solver.kernels.estimates import mark_rough, measure, set_floors
from survres.solver.kernels.hints import MOST_GENERATIONS, find_hints
from survres.solver.kernels.krylov import perron
from survres.solver.kernels.lanes import WIDTH, clip, largest, load, store
from survres.solver.kernels.matrix import assemble, row_times
from survres.solver.kernels.mesh import first_mesh, on_edges, refine
from survres.solver.kernels.moments import new_row
from survres.solver.kernels.newton import linearise, set_all, set_worths
from survres.solver.kernels.records import Network, Timeline
from survres.solver.kernels.rows import Cell, build_row
from survres.solver.kernels.settling import State, new_state
from survres.solver.kernels.sweeps import push, sweep_back
from survres.solver.kernels.system import at, fill, set_scales, solve_panel

# A cell must leave from half a cell to this many for each type within its own panel. Otherwise
# growth there is too fast for the panel's block to have a positive inverse.
_MOST_WITHIN_A_PANEL = 1e3
_MOST_RESTARTS = 40  # of the search for an eigenvector: more than a mesh that follows it needs
_FAR_BELOW = 1e-6  # so small a multiplier is below 1 beyond doubt, even if it has not converged
_NOISY_ROUNDS = 3  # if it fails on so many meshes, it is lost in rounding, and no cut will help
_WIDEST = 1e200  # a multiplier beyond this, or its inverse, counts as ∞ or 0
# A multiplier this many tolerances from 1 is off the root, and its vector jumps at the edges.
_OFF_THE_ROOT = 30.0
# An eigenvalue's error is far below its vector's misfit, which may be this many tolerances. Far
# from the root, the second number is enough.
_MISFIT_IN_TOLS, _ROUGHEST = 100.0, 0.01
_DRIFT_SHARE = 0.1  # of the tolerance: by so much two searches may differ at the root
_FORGOTTEN = 1e-3  # of the tolerance: iterations stop once p is below this


@leaf
def _prepare(state: State) -> tuple[float, bool]:
    """Set up I − K·g′(0). Returns its least row sum, and whether panels had to be marked."""
    system, unknowns, least, marked = state.system, state.unknowns, math.inf, False
    part = adjoint.whole(system)
    linearise(system, part, 0.0)
    fill(system, part, unknowns.p, 1.0)
    fill(system, part, unknowns.change, 1.0)
    for panel in range(part.end_panel):
        push(system, part, panel, unknowns.p, unknowns.g)
    for panel in range(part.end_panel):
        solve_panel(system, part, panel, unknowns.change)
        for type in range(part.end_type):
            here = at(system, type, panel)
            least = min(
                least, -largest(0.0 - row_times(system.matrix, here // WIDTH, 0, unknowns.g))
            )
            left = load(unknowns.change, here)
            if not (
                largest(0.0 - left) < -0.5 and largest(left) < _MOST_WITHIN_A_PANEL * part.end_type
            ):
                state.survey.cuts[panel], marked = 2, True
    return least, marked


@inner
def _leading(state: State, depth: float, tol: float) -> tuple[float, bool]:
    """T's leading eigenvalue, and whether it converged. Its vector takes the place of p.

    A small residual proves nothing while the scales are far above the vector's true size. So a
    value that matters must stay the same when the search starts again, with the scales it found.
    """
    system, x, value, part = state.system, state.unknowns.p, 0.0, adjoint.whole(state.system)
    for _ in range(_MOST_RESTARTS):
        for _ in range(2):  # enough to learn the scales
            sweep_back(system, part, x, system.matrix.source, 0.0)
            top = set_scales(system, part, x, depth)
            if not 1 / _WIDEST < top < _WIDEST:
                return (0.0 if top <= 1 / _WIDEST else math.inf), True
            for here in range(0, len(x), WIDTH):
                store(x, here, load(x, here) * (1 / top))
        set_scales(system, part, x, depth)
        before = value
        value, residual = perron(system, part, state.space, x, tol / _MISFIT_IN_TOLS)
        if math.isnan(value):
            break
        if residual < tol / _MISFIT_IN_TOLS:
            if value < _FAR_BELOW:
                return value, value > 0
            if abs(before / value - 1) <= _DRIFT_SHARE * tol + _ROUGHEST * abs(math.log(value)):
                return value, True
    return value, False


@leaf
def _is_rough(line: Timeline, state: State, value: float, tol: float, depth: float) -> bool:
    """Mark the panels that do not follow the eigenvector well enough for this eigenvalue."""
    system, survey, part = state.system, state.survey, adjoint.whole(state.system)
    for panel in range(part.end_panel):
        push(system, part, panel, state.unknowns.p, state.unknowns.g)
    measure(line, system, part, survey, state.unknowns.g)
    for index in range(len(survey.misfits) if abs(value - 1) > _OFF_THE_ROOT * tol else 0):
        survey.misfits[index].hidden = 0.0
    roughness = min(_MISFIT_IN_TOLS * tol + _ROUGHEST * abs(math.log(abs(value))), _ROUGHEST)
    set_floors(system, part, survey, depth)
    return mark_rough(line, system, part, survey, roughness)


@kernel
def log_multiplier(
    line: Timeline, network: Network, edges: Floats, tilt: float, tol: float
) -> tuple[float, Floats]:
    """The log of the factor by which a cycle multiplies births, with kₑ·exp(−tilt·x) for kₑ.

    The network is one group. The result is 0 where `tilt` is its growth rate; far from there only
    its sign holds. NaN is a failure. The edges of the mesh come back too, to start the next call
    with; the first call passes none.
    """
    hints, work, noisy_rounds = find_hints(line), 0, 0
    # All jumps get edges at once, since a missed one can overflow a multiplier.
    mesh = on_edges(line, edges) if len(edges) else first_mesh(line, hints, MOST_GENERATIONS)
    gain = min(log_gain(line) + max(-tilt, 0.0) * line.period, DEEPEST)
    for _ in range(MOST_ROUNDS):
        if not fits(network, mesh):
            break
        row = new_row(line, len(mesh.edges) - 1, -gain, tilt)
        row.tally[0].work = work
        matrix = assemble(line, mesh, row)
        if not matrix.complete:
            break
        work, state = row.tally[0].work, new_state(line, network, mesh, hints, matrix)
        least, marked = _prepare(state)
        if least > 2:  # then so is the spectral radius, well beyond doubt
            return math.log(least), edges
        if not marked:
            value, converged = _leading(state, math.exp(-gain), tol)
            if value == 0 or value == math.inf:
                return math.log(value), edges
            far_below = abs(value) < _FAR_BELOW
            noisy_rounds = noisy_rounds + (not converged) if far_below else 0
            is_noise = noisy_rounds == _NOISY_ROUNDS
            if is_noise or not _is_rough(line, state, value, tol, math.exp(-gain)):
                usable = converged or far_below
                return (math.log(abs(value)) if usable else math.nan), mesh.edges
        mesh = refine(line, hints, mesh, state.survey.cuts)
    return math.nan, mesh.edges


@leaf
def _repeat(line: Timeline, state: State, times: int, tol: float, depth: float) -> bool:
    """p ← source + K·g(p), so many times from p = 1. Returns whether panels were marked."""
    system = state.system
    unknowns = state.unknowns
    part = adjoint.whole(state.system)
    marked = False
    set_all(system, part, unknowns, 1.0)
    for _ in range(times):
        for here in range(0, len(unknowns.p), WIDTH):
            image = row_times(system.matrix, here // WIDTH, 0, unknowns.g)
            store(unknowns.p, here, clip(image + load(system.matrix.source, here), -1.0, 1.0))
        for panel in range(part.end_panel):
            set_worths(system, part, unknowns, panel)
        if set_scales(system, part, unknowns.p, depth) < _FORGOTTEN * tol * depth:
            break
        measure(line, system, part, state.survey, unknowns.g)
        set_floors(system, part, state.survey, depth)
        marked = mark_rough(line, system, part, state.survey, tol) or marked
    return marked


@kernel
def iterate(line: Timeline, network: Network, cell: Cell, generations: int, tol: float) -> float:
    """The ancestor's value after so many plain iterations from p = 1, or NaN after a failure."""
    hints, work = find_hints(line), 0
    mesh = first_mesh(line, hints, FIRST_GENERATIONS)
    gain = min(log_gain(line), generations * math.log(2.0), DEEPEST)
    for _ in range(MOST_ROUNDS):
        if not fits(network, mesh):
            break
        row = new_row(line, len(mesh.edges) - 1, -gain, 0.0)
        row.tally[0].work = work
        matrix = assemble(line, mesh, row)
        if not matrix.complete:
            break
        work, state = row.tally[0].work, new_state(line, network, mesh, hints, matrix)
        if not _repeat(line, state, generations - 1, tol, math.exp(-gain)):
            value = build_row(line, mesh, row, cell)
            value += adjoint.start(state.system, state.trace, row, cell.type, state.unknowns.g)
            return value if value != value else min(max(value, 0.0), 1.0)
        mesh = refine(line, hints, mesh, state.survey.cuts)
    return math.nan
