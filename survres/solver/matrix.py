"""The collocation matrix K in blocks of 8 × 8, and Gauss–Seidel sweeps with it.

Vectors hold eight values a panel. Blocks are stored by columns.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.model.jit import inlined, inner, leaf
from survres.model.laws import Floats
from survres.solver.gauss import NODES
from survres.solver.lanes import Lanes, lane, load, spread, store, total
from survres.solver.life import Mesh, Row
from survres.solver.mesh import MOST_PANELS
from survres.solver.rows import MOST_WORK, build_row, settled_mass, weights
from survres.solver.timeline import Timeline

_MOST_BLOCKS = 1_500_000  # 768 MB
_IDENTITY = np.eye(8)


class Matrix(NamedTuple):
    """Panel i has the blocks from `starts[i]` to `starts[i + 1]`, its diagonal block first.

    The equation is p = source + K·g(p). `complete` is False if a limit on work or memory was met.
    """

    starts: NDArray[np.int64]
    columns: NDArray[np.int64]
    blocks: Floats
    source: Floats
    complete: bool


@inlined
def source_term(line: Timeline, mesh: Mesh, row: Row, time: float, age: float) -> float:
    """Build a row, and return the part of its survival that does not depend on the unknowns."""
    alone = build_row(line, mesh, row, time, age)
    return alone + settled_mass(row) * line.settled * (2 - line.settled)


@inner
def assemble(line: Timeline, mesh: Mesh, row: Row, immigration: float) -> Matrix:
    """One row for a newborn at each node, with `immigration` added to its source."""
    panels = len(mesh.edges) - 1
    starts, source = np.zeros(panels + 1, np.int64), np.empty(8 * panels)
    room = panels * min(panels, 64)
    columns, blocks = np.empty(room, np.int64), np.empty(room * 64)
    places = np.full(panels, -1, np.int64)
    for panel in range(panels):
        if starts[panel] + panels > len(columns):
            room = 2 * (starts[panel] + panels)
            columns, blocks = _grown(columns, room), _grown(blocks, room * 64)
        matrix = Matrix(starts, columns, blocks, source, True)
        _fill_panel(line, mesh, row, matrix, places, panel)
        row.tally[0].work += 12 * (starts[panel + 1] - starts[panel])  # what solving with it costs
        if (
            starts[panel + 1] > _MOST_BLOCKS
            or row.tally[0].work > MOST_WORK
            or panels > MOST_PANELS
            or source[8 * panel] != source[8 * panel]
        ):
            return Matrix(starts, columns, blocks, source, False)
    for index in range(len(source)):
        source[index] += immigration
    return Matrix(starts, columns, blocks, source, True)


@inner
def _grown(array: Floats, size: int) -> Floats:
    larger = np.empty(size, array.dtype)
    for index in range(len(array)):
        larger[index] = array[index]
    return larger


@inlined
def _open_block(matrix: Matrix, places: NDArray[np.int64], panel: int, column: int) -> None:
    place = matrix.starts[panel + 1]
    places[column], matrix.columns[place] = place, column
    matrix.starts[panel + 1] += 1
    for node in range(8):
        store(matrix.blocks, place * 64 + node * 8, spread(0.0))


@leaf
def _fill_panel(
    line: Timeline, mesh: Mesh, row: Row, matrix: Matrix, places: NDArray[np.int64], panel: int
) -> None:
    matrix.starts[panel + 1] = matrix.starts[panel]
    _open_block(matrix, places, panel, panel)
    start, half = mesh.edges[panel], (mesh.edges[panel + 1] - mesh.edges[panel]) / 2
    for node in range(8):
        time = start + half * (1 + NODES[node])
        matrix.source[8 * panel + node] = source_term(line, mesh, row, time, 0.0)
        for index in range(row.tally[0].touched):
            column = row.touched[index]
            if column == len(places):
                continue
            if places[column] < matrix.starts[panel]:
                _open_block(matrix, places, panel, column)
            values = weights(row, column)
            for other in range(8):
                matrix.blocks[places[column] * 64 + other * 8 + node] = lane(values, other)


@inlined
def times(blocks: Floats, block: int, vector: Floats, panel: int) -> Lanes:
    """A block times one panel of a vector."""
    even, odd = spread(0.0), spread(0.0)
    for node in range(0, 8, 2):
        even = even + load(blocks, block * 64 + node * 8) * vector[panel * 8 + node]
        odd = odd + load(blocks, block * 64 + node * 8 + 8) * vector[panel * 8 + node + 1]
    return even + odd


@inlined
def from_others(matrix: Matrix, panel: int, vector: Floats) -> Lanes:
    """One panel of K·vector, without the diagonal block."""
    result = spread(0.0)
    for block in range(matrix.starts[panel] + 1, matrix.starts[panel + 1]):
        result = result + times(matrix.blocks, block, vector, matrix.columns[block])
    return result


@leaf
def invert(matrix: Matrix, slopes: Floats, inverses: Floats, panel: int) -> None:
    """Store the inverse of a diagonal block of I − K·diag(slopes), by Gauss–Jordan steps."""
    at, block = panel * 64, matrix.starts[panel] * 64
    for node in range(8):
        column = load(matrix.blocks, block + node * 8) * slopes[panel * 8 + node]
        store(inverses, at + node * 8, load(_IDENTITY, node * 8) - column)
    for pivot in range(8):
        unit, diagonal = load(_IDENTITY, pivot * 8), inverses[at + pivot * 9]
        column = (unit - (load(inverses, at + pivot * 8) - unit * diagonal)) * (1 / diagonal)
        for node in range(8):
            factor = inverses[at + node * 8 + pivot]
            store(inverses, at + node * 8, load(inverses, at + node * 8) + (column - unit) * factor)
        store(inverses, at + pivot * 8, column)


class Linear(NamedTuple):
    """I − K·diag(`slopes`), with its diagonal blocks inverted and a typical size for each panel."""

    matrix: Matrix
    slopes: Floats
    inverses: Floats
    scales: Floats
    spare: Floats


@inner
def new_linear(matrix: Matrix) -> Linear:
    """Room for a linear system on this matrix."""
    size = len(matrix.source)
    return Linear(matrix, np.empty(size), np.empty(8 * size), np.ones(size // 8), np.empty(size))


@leaf
def sweep_back(system: Linear, x: Floats, source: Floats, share: float) -> None:
    """One Gauss–Seidel pass, from the last panel to the first, on x = share·source + K·D·x."""
    matrix, pushed = system.matrix, system.spare
    for at in range(0, len(x), 8):
        store(pushed, at, load(x, at) * load(system.slopes, at))
    for panel in range(len(x) // 8 - 1, -1, -1):
        at = 8 * panel
        store(x, at, from_others(matrix, panel, pushed) + load(source, at) * share)
        value = times(system.inverses, panel, x, panel)
        store(x, at, value)
        store(pushed, at, value * load(system.slopes, at))


@leaf
def sweep_forward(system: Linear, x: Floats, source: Floats, share: float) -> None:
    """One pass of the adjoint w = share·source + Kᵀ·D·w, which follows births forward in time.

    `x` holds the births that wrap round the cycle, before and after. w is left in `system.spare`.
    """
    matrix, births = system.matrix, system.spare
    for at in range(0, len(x), 8):
        store(births, at, load(x, at) + load(source, at) * share)
        store(x, at, spread(0.0))
    for panel in range(len(x) // 8):
        incoming, mothers = load(births, 8 * panel) * load(system.slopes, 8 * panel), spread(0.0)
        for node in range(8):
            count = total(load(system.inverses, panel * 64 + node * 8) * incoming)
            mothers = mothers + load(_IDENTITY, node * 8) * count
        for block in range(matrix.starts[panel], matrix.starts[panel + 1]):
            column = matrix.columns[block]
            target = births if column >= panel else x
            for node in range(8):
                column_values = load(matrix.blocks, block * 64 + node * 8)
                target[column * 8 + node] += total(column_values * mothers)
