"""The collocation matrix K of p = source + K·g(p), in sparse rows of 8 × 8 blocks.

A vector of p is a flat array of shape (types, panels, 8), and one of g has the shape (channels,
panels, 8).
"""

from typing import NamedTuple

import numpy as np

from survres.compiling.jit import inlined, inner, leaf
from survres.model.laws import Floats
from survres.solver.kernels.assembly.periodised import (
    PeriodisedKernel,
    build_periodised_row,
    no_periodised_kernel,
    periodise,
)
from survres.solver.kernels.assembly.row_buffer import (
    BLOCK,
    Mesh,
    Row,
    clear,
    most_channels,
    weights,
)
from survres.solver.kernels.assembly.rows import Cell, build_row, is_overworked, node_time
from survres.solver.kernels.base.gauss import IDENTITY
from survres.solver.kernels.base.records import NONE, PERIODIC, Indices, Records, Timeline
from survres.solver.kernels.base.simd import (
    WIDTH,
    Vector,
    broadcast,
    combine,
    element,
    load,
    store,
    total,
)

MOST_MEGABYTES = 768  # of a matrix: with all else, a solve then fits into 2 GB
MOST_BLOCKS = MOST_MEGABYTES * 10**6 // (8 * BLOCK)
_USUAL_BLOCKS = 64  # for one type on one panel: the arrays grow if more are needed
# A matrix that could have more blocks than this (48 MB) is sized beforehand, from one row in so
# many panels, which adds under 1% to the work. The result is trusted to within the third factor.
_MANY_BLOCKS, _PANELS_A_SAMPLE, _SIZE_MARGIN = MOST_BLOCKS // 16, 16, 1.25
_BLOCK_WORK = 12  # solving with a block costs about as much as this many pieces of quadrature


class Matrix(NamedTuple):
    """K in block compressed rows. Type i on panel j has the blocks from `starts[i·panels + j]` on.

    The first ones are for its channels on that same panel, in order. A block is stored by columns,
    and acts on the eight values of g that `columns` names. `source` is π and `ends` is the
    probability that a node's cell is not restarted, both shaped like p. `complete` is False if a
    limit on work or memory was met. If it was that on memory, the last of `starts` is above
    `MOST_BLOCKS`.
    """

    starts: Indices
    columns: Indices
    blocks: Floats
    source: Floats
    ends: Floats
    panels: int
    complete: bool


@inner
def assemble(line: Timeline, mesh: Mesh, row: Row) -> Matrix:
    """Assemble K and the source, with one row for a newborn of each type at each node."""
    panels, slots = len(mesh.edges) - 1, len(row.seen)
    size = panels * len(line.types)
    starts, places = np.zeros(size + 1, np.int64), np.full(slots, -1, np.int64)
    source, ends = np.empty(WIDTH * size), np.empty(WIDTH * size)
    capacity = size * min(slots, _USUAL_BLOCKS)
    if size * slots > _MANY_BLOCKS:
        expected = expected_blocks(line, mesh, row)
        if expected > _SIZE_MARGIN * MOST_BLOCKS:
            starts[size] = expected
            return Matrix(starts, np.empty(0, np.int64), np.empty(0), source, ends, panels, False)
        # A panel's eight rows together reach about two panels more than one of them does.
        capacity = int(_SIZE_MARGIN * expected) + 2 * size * most_channels(line) + slots
    capacity = min(capacity, MOST_BLOCKS + slots)
    columns, blocks = np.empty(capacity, np.int64), np.empty(capacity * BLOCK)
    kernel = no_periodised_kernel(np.empty(WIDTH * slots))
    for index in range(size):
        type, panel = divmod(index, panels)
        if panel == 0:
            kernel = no_periodised_kernel(kernel.densities)
        if panel == mesh.firsts[line.loop] and _may_periodise(line, type):
            kernel = periodise(line, mesh, row, type, kernel.densities)
        if starts[index] + slots > len(columns):
            capacity = min(2 * starts[index], MOST_BLOCKS) + 2 * slots
            columns, blocks = grown(columns, capacity), grown(blocks, capacity * BLOCK)
        matrix = Matrix(starts, columns, blocks, source, ends, panels, True)
        succeeded = _fill(line, mesh, row, matrix, kernel, places, index)
        row.stats[0].work += _BLOCK_WORK * (starts[index + 1] - starts[index])
        if not succeeded or starts[index + 1] > MOST_BLOCKS or is_overworked(line, row):
            starts[size] = starts[index + 1]
            return Matrix(starts, columns, blocks, source, ends, panels, False)
    return Matrix(starts, columns, blocks, source, ends, panels, True)


@leaf
def expected_blocks(line: Timeline, mesh: Mesh, row: Row) -> int:
    """About how many blocks the matrix has, from the rows of evenly spread panels."""
    panels, stats = len(mesh.edges) - 1, row.stats[0]
    samples, blocks = panels // _PANELS_A_SAMPLE + 1, 0
    work, dropped = stats.work, stats.most_dropped
    for index in range(samples * len(line.types)):
        type, sample = divmod(index, samples)
        panel = (2 * sample + 1) * panels // (2 * samples)
        build_row(line, mesh, row, Cell(type, node_time(mesh, panel, WIDTH // 2), 0.0))
        blocks += stats.touched
    clear(row)
    stats.work, stats.most_dropped = work, dropped
    return blocks * panels // samples


@inlined
def _may_periodise(line: Timeline, type: int) -> bool:
    """Whether a periodised kernel could help. Cells that are restarted have short rows already."""
    return line.ending == PERIODIC and line.types[type].restart == NONE


@inner
def grown(array: Records, size: int) -> Records:
    """A longer array that starts with this one."""
    larger = np.empty(size, array.dtype)
    for index in range(len(array)):
        larger[index] = array[index]
    return larger


@inlined
def _open_block(matrix: Matrix, index: int, column: int) -> int:
    place = matrix.starts[index + 1]
    matrix.columns[place] = column
    matrix.starts[index + 1] += 1
    for node in range(WIDTH):
        store(matrix.blocks, place * BLOCK + node * WIDTH, broadcast(0.0))
    return place


@leaf
def _fill(
    line: Timeline,
    mesh: Mesh,
    row: Row,
    matrix: Matrix,
    kernel: PeriodisedKernel,
    places: Indices,
    index: int,
) -> bool:
    """Build the eight rows of one type on one panel. Returns whether that succeeded.

    `places` holds the index of each slot's latest block.
    """
    type, panel = divmod(index, matrix.panels)
    first, end = line.types[type].first_channel, line.types[type].end_channel
    matrix.starts[index + 1] = matrix.starts[index]
    for slot in range(panel, (end - first) * matrix.panels, matrix.panels):
        places[slot] = _open_block(matrix, index, first * matrix.panels + slot)
    for node in range(WIDTH):
        cell = Cell(type, node_time(mesh, panel, node), 0.0)
        if kernel.cycles:
            source = build_periodised_row(line, mesh, row, cell, kernel)
        else:
            source = build_row(line, mesh, row, cell)
        if source != source:
            return False
        matrix.source[WIDTH * index + node] = source
        matrix.ends[WIDTH * index + node] = 1 - row.stats[0].restarted
        for touch in range(row.stats[0].touched):
            slot = row.touched[touch]
            if places[slot] < matrix.starts[index]:
                places[slot] = _open_block(matrix, index, first * matrix.panels + slot)
            values = weights(row, slot)
            for other in range(WIDTH):
                matrix.blocks[places[slot] * BLOCK + other * WIDTH + node] = element(values, other)
    return True


@inlined
def times(blocks: Floats, block: int, vector: Vector) -> Vector:
    """A block times a vector."""
    return combine(blocks, block * BLOCK, vector)


@inlined
def transposed_times(blocks: Floats, block: int, vector: Vector) -> Vector:
    """A block's transpose times a vector."""
    result = broadcast(0.0)
    for node in range(WIDTH):
        product = total(load(blocks, block * BLOCK + node * WIDTH) * vector)
        result = result + load(IDENTITY, node * WIDTH) * product
    return result


@inlined
def row_times(matrix: Matrix, index: int, skipped: int, g: Floats) -> Vector:
    """K·g for one type on one panel, without the first `skipped` blocks."""
    result = broadcast(0.0)
    for block in range(matrix.starts[index] + skipped, matrix.starts[index + 1]):
        result = result + times(matrix.blocks, block, load(g, WIDTH * matrix.columns[block]))
    return result
