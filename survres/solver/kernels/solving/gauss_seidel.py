"""Block Gauss–Seidel sweeps of the linearised equation and of its adjoint, with a block a panel.

A row of K refers only to its own and later times. So K is block triangular on a part that does not
repeat, and one sweep solves it. On a periodic part, the sweep is an operator T that carries a
function once round the cycle.
"""

from survres.compiling.jit import inlined, leaf
from survres.model.laws import Floats
from survres.solver.kernels.assembly.matrix import row_times, transposed_times
from survres.solver.kernels.base.simd import WIDTH, Vector, broadcast, load, store
from survres.solver.kernels.solving.system import (
    Part,
    System,
    at,
    change_in_g,
    channels_of,
    solve_panel,
    solve_transposed,
)


@inlined
def apply_jacobian(system: System, part: Part, panel: int, x: Floats, out: Floats) -> None:
    """g′·x on one panel: the change in each channel's g for a change x in the part's p."""
    for channel in range(*channels_of(system, part)):
        store(out, at(system, channel, panel), change_in_g(system, part, channel, panel, x, True))


@leaf
def sweep_back(system: System, part: Part, x: Floats, source: Floats, share: float) -> None:
    """One sweep on x = share·source + K·g′·x, from the last panel to the first."""
    types, panels = system.network.types, system.matrix.panels
    for panel in range(part.first_panel, part.end_panel):
        apply_jacobian(system, part, panel, x, system.g_change)
    for panel in range(part.end_panel - 1, part.first_panel - 1, -1):
        for type in range(part.first_type, part.end_type):
            index, own = type * panels + panel, types[type].end_channel - types[type].first_channel
            later = row_times(system.matrix, index, own, system.g_change)
            store(x, WIDTH * index, later + load(source, WIDTH * index) * share)
        solve_panel(system, part, panel, x)
        apply_jacobian(system, part, panel, x, system.g_change)


@inlined
def apply_transposed_jacobian(
    system: System, part: Part, column: int, events: Vector, arrivals: Floats
) -> None:
    """Add g′ᵀ·events, for one block column of K, to the adjoint's right-hand side `arrivals`."""
    network = system.network
    channel, panel = divmod(column, system.matrix.panels)
    for index in range(
        network.channels[channel].first_target, network.channels[channel].end_target
    ):
        target = network.targets[index]
        if part.first_type <= target.type < part.end_type:
            here = at(system, target.type, panel)
            cells = events * load(system.slopes, at(system, target.slope, panel))
            store(arrivals, here, load(arrivals, here) + cells * target.share)


@leaf
def sweep_forward(
    system: System, part: Part, x: Floats, source: Floats, share: float, cells: Floats
) -> None:
    """One sweep on the adjoint w = share·source + (K·g′)ᵀ·w, from the first panel to the last.

    On entry and on return, `x` holds the terms that wrap round the cycle. w is left in `cells`.
    """
    matrix, types = system.matrix, system.network.types
    for type in range(part.first_type, part.end_type):
        for here in range(
            at(system, type, part.first_panel), at(system, type, part.end_panel), WIDTH
        ):
            store(cells, here, load(x, here) + load(source, here) * share)
            store(x, here, broadcast(0.0))
    for panel in range(part.first_panel, part.end_panel):
        solve_transposed(system, part, panel, cells)
        for type in range(part.first_type, part.end_type):
            index = type * matrix.panels + panel
            own = types[type].end_channel - types[type].first_channel
            mothers = load(cells, WIDTH * index)
            for block in range(matrix.starts[index] + own, matrix.starts[index + 1]):
                column = matrix.columns[block]
                later = column % matrix.panels
                if later < part.end_panel:
                    events = transposed_times(matrix.blocks, block, mothers)
                    apply_transposed_jacobian(
                        system, part, column, events, cells if later > panel else x
                    )
