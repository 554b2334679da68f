"""The rows and the mesh of the growth rate's equation, in logarithms. `floquet` solves it.

    Fᵢ(s) = log Σₑ ∫₀^∞ kₑ(x; s) · exp(ψₑ(s + x) − λx) dx

ψ is a polynomial on each panel. Each row is weighted by exp(ψ) and divided by its own scale, so
that it is a sum of order 1 whatever F is.
"""

import math
from typing import NamedTuple

import numpy as np

from survres.compiling.jit import inlined, inner, kernel, leaf
from survres.model.laws import Floats
from survres.solver.kernels.adaptive import FIRST_GENERATIONS
from survres.solver.kernels.assembly.integrands import LOG_TOO_LARGE
from survres.solver.kernels.assembly.matrix import grown
from survres.solver.kernels.assembly.row_buffer import (
    Mesh,
    Row,
    find_onsets,
    new_row,
    rescaled,
    weights,
)
from survres.solver.kernels.assembly.rows import Cell, build_row, is_overworked
from survres.solver.kernels.base.panels import tail_and_decay
from survres.solver.kernels.base.polynomials import LOG_NEVER
from survres.solver.kernels.base.records import Indices, Records, Timeline
from survres.solver.kernels.base.simd import WIDTH, load, store, total
from survres.solver.kernels.error.breakpoints import find_breakpoints
from survres.solver.kernels.error.indicators import (
    end_error,
    mark_largest,
    new_indicators,
    weighted_residual,
)
from survres.solver.kernels.error.mesh import first_mesh, on_edges, refine

#: A logarithm below this stands for 0, since the tables' own LOG_NEVER may be in it.
LOG_NOTHING = LOG_NEVER / 100
_LEAST_SUM = 0.5  # of a row's masses, over its scale: a smaller one lacks relative accuracy
_FIRST_DROP, _DROP_GROWTH = 30.0, 10.0  # in the scale of a row that met no mass at all
_MOST_TRIES = 60  # of one row: a dozen drops reach LOG_NOTHING, and each peak comes nearer


class Rows(NamedTuple):
    """Each cell's F (`logs`), −∂F/∂λ (`ages`), and ∂F/∂ψ (`shares`) as compressed sparse rows.

    Cell k has eight shares for each of the `slots` from `starts[k]` to the next start, and they add
    up to 1. Here slots run through the channels of all types. `work` counts quadrature pieces, and
    is −1 after a failure.
    """

    logs: Floats
    ages: Floats
    starts: Indices
    slots: Indices
    shares: Floats
    work: int


@inlined
def _sum(row: Row) -> float:
    result = 0.0
    for touch in range(row.stats[0].touched):
        result += total(weights(row, row.touched[touch]))
    return result


@inner
def _weighted_row(
    line: Timeline,
    mesh: Mesh,
    buffer: Row,
    cell: Cell,
    log_weights: Floats,
    guess: float,
    lowest: float,
) -> tuple[float, float, float]:
    """Build a cell's weighted row in `buffer`, and adjust its scale until its sum is of order 1.

    Returns F, the sum of the masses, and the lowest log scale for which the onsets are now valid.
    """
    log_scale, drop = guess - 1, _FIRST_DROP
    for _ in range(_MOST_TRIES):
        if log_scale < LOG_NOTHING:
            return -math.inf, 0.0, lowest
        if log_scale < lowest:
            lowest = log_scale - _FIRST_DROP
            find_onsets(line, rescaled(line, buffer, lowest, log_weights))
        row = rescaled(line, buffer, log_scale, log_weights)
        if math.isnan(build_row(line, mesh, row, cell)) or is_overworked(line, row):
            break
        peak, mass = row.stats[0].log_peak, _sum(row)
        if peak > LOG_TOO_LARGE:
            log_scale += peak
        elif mass > _LEAST_SUM:
            return log_scale + math.log(mass), mass, lowest
        elif mass > line.accuracy:
            log_scale += math.log(mass) - 1
        elif peak > LOG_NOTHING:
            log_scale += min(peak, math.log(line.accuracy))
        else:
            log_scale, drop = log_scale - drop, drop * _DROP_GROWTH
    return math.nan, 0.0, lowest


@kernel
def tilted_rows(
    line: Timeline,
    edges: Floats,
    cells: Records,
    guesses: Floats,
    log_weights: Floats,
    rate: float,
) -> Rows:
    """The rows of newborn ANCESTOR records, whose F are near the `guesses`.

    `log_weights` has ψ for every slot, as in `Row`, and `rate` is λ.
    """
    panels, lowest = len(edges) - 1, math.inf
    mesh, buffer = on_edges(line, edges), new_row(line, panels, 0.0, rate)
    logs, ages = np.empty(len(cells)), np.zeros(len(cells))
    starts, slots, shares = np.zeros(len(cells) + 1, np.int64), np.empty(0, np.int64), np.empty(0)
    for k in range(len(cells)):
        cell, at = Cell(cells[k].type, cells[k].time, 0.0), starts[k]
        first = line.types[cell.type].first_channel * panels
        own = log_weights[WIDTH * first :]
        logs[k], mass, lowest = _weighted_row(line, mesh, buffer, cell, own, guesses[k], lowest)
        if math.isnan(logs[k]):
            return Rows(logs, ages, starts, slots, shares, -1)
        starts[k + 1] = at + (buffer.stats[0].touched if mass > 0 else 0)
        if starts[k + 1] > len(slots):
            slots, shares = (
                grown(slots, 2 * starts[k + 1]),
                grown(shares, 2 * WIDTH * starts[k + 1]),
            )
        for touch in range(starts[k + 1] - at):
            slots[at + touch] = first + buffer.touched[touch]
            store(shares, WIDTH * (at + touch), weights(buffer, buffer.touched[touch]) * (1 / mass))
            ages[k] = buffer.stats[0].aged / mass
    return Rows(logs, ages, starts, slots, shares, buffer.stats[0].work)


@leaf
def _measure(misfits: Records, shapes: Floats, mismatches: Floats) -> None:
    for slot in range(len(misfits)):
        misfit = misfits[slot]
        tail, misfit.decay = tail_and_decay(load(shapes, WIDTH * slot))
        misfit.tail, misfit.mismatch = min(tail, 1.0), min(mismatches[slot], 1.0)
        misfit.hidden = max(misfit.mismatch - end_error(misfit), 0.0)


@kernel
def mesh_error(
    line: Timeline,
    edges: Floats,
    shapes: Floats,
    mismatches: Floats,
    events: Floats,
    extra_errors: Floats,
    goal: float,
) -> tuple[float, Indices]:
    """The dual-weighted residual of Σ events·ψ, and the cuts that bring it nearer to the `goal`.

    `shapes` holds ψ at the nodes and `events` its weights, both flat with the shape (slots, 8).
    `mismatches` has one value for each slot. An error in ψ counts up to 1, which is the whole of a
    reproductive value. `extra_errors` is added to the panels' errors.
    """
    indicators = new_indicators(
        on_edges(line, edges), find_breakpoints(line), len(mismatches) // len(extra_errors)
    )
    _measure(indicators.misfits, shapes, mismatches)
    error = weighted_residual(line, indicators, events)
    for panel in range(len(extra_errors)):
        indicators.errors[panel] += extra_errors[panel]
        error += extra_errors[panel]
    mark_largest(line, indicators, goal)
    return error, indicators.cuts


@kernel
def cut_edges(line: Timeline, edges: Floats, cuts: Indices) -> Floats:
    """The edges after some cuts, as in `refine`. For no edges at all, those of the first mesh."""
    breakpoints = find_breakpoints(line)
    if len(edges) == 0:
        return first_mesh(line, breakpoints, FIRST_GENERATIONS).edges
    return refine(line, breakpoints, on_edges(line, edges), cuts).edges
