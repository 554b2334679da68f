"""The largest solution of p = source + K·g(p), with g(p) = 2p − p², on one mesh."""

import math

from survres.model.jit import inlined, leaf
from survres.model.laws import Floats
from survres.solver.krylov import Krylov, gmres
from survres.solver.lanes import Lanes, at_least, largest, load, magnitude, spread, store, total
from survres.solver.matrix import Linear, from_others, invert, sweep_back, times

SOLVED, EXTINCT, FAILED = 0, 1, 2
SMALLEST = 1e-290


@inlined
def _set(system: Linear, p: Floats, g: Floats, panel: int, value: Lanes) -> None:
    """Store p, g(p) and g′(p). g is made odd, so that a mesh too coarse cannot blow p up."""
    value = 0.0 - at_least(0.0 - at_least(value, -1.0), -1.0)
    size = magnitude(value)
    store(p, 8 * panel, value)
    store(g, 8 * panel, value * (2.0 - size))
    store(system.slopes, 8 * panel, 2.0 - size * 2.0)


@leaf
def set_scales(system: Linear, p: Floats, depth: float) -> float:
    """Set each panel's typical size: its largest |p|, but at least `depth` times the top one.

    Returns that top one.
    """
    top = 0.0
    for panel in range(len(system.scales)):
        system.scales[panel] = largest(magnitude(load(p, 8 * panel)))
        top = max(top, system.scales[panel])
    for panel in range(len(system.scales)):
        system.scales[panel] = max(system.scales[panel], top * depth, SMALLEST)
    return top


@leaf
def _march(system: Linear, p: Floats, g: Floats, tol: float) -> bool:
    """Solve each panel in turn, backwards in time. This keeps tiny values relatively accurate."""
    matrix, converged = system.matrix, True
    for panel in range(len(system.scales) - 1, -1, -1):
        at = 8 * panel
        given = from_others(matrix, panel, g) + load(matrix.source, at)
        for attempt in range(61):
            old = load(p, at)
            invert(matrix, system.slopes, system.inverses, panel)
            # Newton's step as a sum of positive terms: (I − K·g′)·new = given + K·p².
            store(system.spare, at, old * magnitude(old))
            squares = times(matrix.blocks, matrix.starts[panel], system.spare, panel)
            store(system.spare, at, given + squares)
            new = times(system.inverses, panel, system.spare, panel)
            _set(system, p, g, panel, new)
            if largest(magnitude(new - old)) <= tol * largest(magnitude(new)) + SMALLEST:
                break
            converged = converged and attempt < 60
    return converged


@leaf
def _newton_step(system: Linear, space: Krylov, g: Floats, p: Floats, work: Floats) -> float:
    """Put Newton's correction into work[0]. Returns the linear solve's relative residual."""
    matrix = system.matrix
    for panel in range(len(system.scales)):
        own = times(matrix.blocks, matrix.starts[panel], g, panel)
        image = from_others(matrix, panel, g) + own + load(matrix.source, 8 * panel)
        store(work[1], 8 * panel, image - load(p, 8 * panel))
        invert(matrix, system.slopes, system.inverses, panel)
    return gmres(system, space, work[0], work[1], False, 1e-5)


@leaf
def largest_root(
    system: Linear,
    space: Krylov,
    vectors: Floats,
    limits: tuple[float, float, float],
    periodic: bool,
) -> tuple[int, float]:
    """Fall from p = 1 to the root. Returns the outcome and the relative error that is left.

    `vectors` receives p and g(p), and has two more rows of room. `limits` holds the relative
    accuracy wanted, the p below which all count as extinct, and `depth` for `set_scales`.
    """
    p, g, work = vectors[0], vectors[1], vectors[2:]
    accuracy, negligible, depth = limits
    panels, small_step = len(system.scales), math.sqrt(accuracy)
    for panel in range(panels):
        _set(system, p, g, panel, spread(1.0))
    if not periodic:
        converged = _march(system, p, g, 0.03 * small_step)
        set_scales(system, p, depth)
        return SOLVED if converged else FAILED, 0.01 * accuracy
    for iteration in range(80):
        if iteration == 0 or depth < 1e-5:
            _march(system, p, g, 0.2 if depth >= 1e-5 else 1e-3)
        if set_scales(system, p, depth) < negligible:
            return EXTINCT, 0.0
        residual = _newton_step(system, space, g, p, work)
        step, top, balance = 0.0, 0.0, 0.0
        for panel in range(panels):
            change = load(work[0], 8 * panel)
            step = max(step, largest(magnitude(change)) / system.scales[panel])
            top = max(top, largest(magnitude(load(p, 8 * panel) + change)))
            balance += total(load(p, 8 * panel) + change)
        if balance != balance or residual > 0.1:
            break
        if top < negligible:
            return EXTINCT, 0.0
        for panel in range(panels):
            _set(system, p, g, panel, load(p, 8 * panel) + load(work[0], 8 * panel))
        if step < small_step and residual * step < accuracy:
            return SOLVED if balance > 0 else FAILED, step * (step + residual)
    return FAILED, 0.0


@leaf
def total_progeny(
    system: Linear, space: Krylov, vectors: Floats, slack: float, depth: float
) -> None:
    """Put into vectors[1] the v with v = 1 + 2(1 − slack)·K·v, a lineage's expected size.

    It is finite and positive exactly where lineages die out. So a mesh that resolves v has
    not missed a surviving root, which p = 0 itself cannot show.
    """
    v, ones = vectors[1], vectors[2]
    for at in range(0, len(v), 8):
        store(v, at, spread(1.0))
        store(ones, at, spread(1.0))
        store(system.slopes, at, spread(2 * (1 - slack)))
        invert(system.matrix, system.slopes, system.inverses, at // 8)
    for _ in range(2):
        sweep_back(system, v, ones, 1.0)
    set_scales(system, v, depth)
    gmres(system, space, v, ones, False, 1e-6)
    set_scales(system, v, depth)
