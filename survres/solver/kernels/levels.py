"""Many questions on one level of a hierarchy of meshes, which none of them has shaped.

Each question learns whether the level was good enough for it, so none can sway another's answer.
"""

import math

import numpy as np

from survres.compiling.jit import inner, kernel
from survres.solver.kernels.adaptive import (
    FIRST_GENERATIONS,
    answer_on_mesh,
    cutoff_reduction,
    first_log_scale,
    fits,
    limits_of,
    newton_tolerances,
    set_answers,
)
from survres.solver.kernels.assembly.matrix import assemble, expected_blocks
from survres.solver.kernels.assembly.row_buffer import Mesh, clear, new_row
from survres.solver.kernels.base.records import ANSWER, Network, Records, Timeline, Tolerance
from survres.solver.kernels.error.breakpoints import Breakpoints, find_breakpoints
from survres.solver.kernels.error.indicators import mark_evenly, new_indicators
from survres.solver.kernels.error.mesh import first_mesh, refine
from survres.solver.kernels.fixed_mesh import (
    ACCEPTED,
    LOWER_CUTOFF,
    OUT_OF_REACH,
    new_state,
    solve_on_mesh,
)

# A level that has been cut, and has more blocks than this (200 MB), is far finer than a mesh that
# is made for a single question, and so dearer.
_MOST_BLOCKS = 400_000


@inner
def _uniformly_cut(line: Timeline, breakpoints: Breakpoints, cuts: int) -> Mesh:
    mesh = first_mesh(line, breakpoints, FIRST_GENERATIONS)
    for _ in range(cuts):
        indicators = new_indicators(mesh, breakpoints, 0)
        mark_evenly(line, indicators)
        mesh = refine(line, breakpoints, mesh, indicators.cuts)
    return mesh


@kernel
def solve_on_level(
    line: Timeline,
    network: Network,
    tolerance: Tolerance,
    cuts: int,
    depth: float,
    ancestors: Records,
) -> Records:
    """An ANSWER for each ANCESTOR, on the first mesh after so many cuts of all its panels.

    The rows' scale is lowered by `depth` factors of e. After LOWER_CUTOFF, `error` is the number of
    further ones that are needed.
    """
    out, breakpoints = np.zeros(len(ancestors), ANSWER), find_breakpoints(line)
    set_answers(out, OUT_OF_REACH, math.nan, math.inf)
    mesh = _uniformly_cut(line, breakpoints, cuts)
    if not fits(network, mesh):
        return out
    row = new_row(line, len(mesh.edges) - 1, first_log_scale(line, tolerance) - depth, 0.0)
    if cuts > 0 and expected_blocks(line, mesh, row) > _MOST_BLOCKS:
        return out
    matrix = assemble(line, mesh, row)
    if not matrix.complete:
        return out
    tolerances, least_share = newton_tolerances(line, tolerance)
    state, limits = new_state(line, network, mesh, breakpoints, matrix), limits_of(row, least_share)
    of_the_mesh, needed = solve_on_mesh(line, row, state, tolerances, limits)
    clear(row)
    first, dropped = 0, row.stats[0].most_dropped
    while first < len(ancestors):
        end, outcome, total, error = first + 1, of_the_mesh, math.nan, needed
        while end < len(ancestors) and ancestors[end].question == ancestors[first].question:
            end += 1
        if outcome == ACCEPTED:
            clear(row)
            row.stats[0].most_dropped = dropped  # as it was before any other question
            outcome, total, error = answer_on_mesh(
                line,
                row,
                state,
                tolerance,
                tolerances,
                limits,
                ancestors[first:end],
                out[first:end],
            )
        error = cutoff_reduction(limits, error) if outcome == LOWER_CUTOFF else error
        set_answers(out[first:end], outcome, total, error)
        first = end
    return out
