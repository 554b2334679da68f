"""The matrix K built forwards in time, a panel at a time, so that many end times can share it.

The blocks that lead into a panel depend on nothing after it. So the timelines that end at
different times have all but their last few panels in common.
"""

import math
from typing import NamedTuple

import numpy as np

from survres.compiling.jit import inlined, inner, leaf
from survres.model.laws import Floats
from survres.solver.kernels.assembly.matrix import Matrix
from survres.solver.kernels.assembly.row_buffer import BLOCK, Mesh, Row, clear, touch, weights
from survres.solver.kernels.assembly.rows import Cell, node_time, walk
from survres.solver.kernels.base.records import NONE, Indices, Records, Timeline, record
from survres.solver.kernels.base.simd import WIDTH, broadcast, element, load, store

_MOST_BLOCKS = 400_000  # 205 MB, and as much again for a matrix: a worker is given 500 MB

#: The cell that is born at one node, as it is at the end of the panels so far.
_LIFE = record(
    hazard=float,  # the H that it has met; ∞ once it is gone or too rare to matter
    dropped=float,  # as in a row's tally
    restarted=float,
)
#: What a block is for: the cells of one type that are born on one panel, and one of their slots.
_LABEL = record(type=int, born=int, channel=int, panel=int)
#: The panels and the blocks so far, and the first panel whose cells are not all gone.
_PROGRESS = record(panels=int, blocks=int, oldest=int)


class PartialMatrix(NamedTuple):
    """`lives` runs through the nodes, then the types, then the panels."""

    lives: Records
    progress: Records
    labels: Records
    blocks: Floats


@inner
def new_partial_matrix(line: Timeline, panels: int) -> PartialMatrix:
    """One without a panel so far, and with room for so many."""
    lives = np.zeros(WIDTH * len(line.types) * panels, _LIFE)
    labels, blocks = np.empty(_MOST_BLOCKS, _LABEL), np.empty(_MOST_BLOCKS * BLOCK)
    return PartialMatrix(lives, np.zeros(1, _PROGRESS), labels, blocks)


@inner
def branch(line: Timeline, partial: PartialMatrix, panels: int) -> PartialMatrix:
    """A stock that goes its own way from here. It is spoilt once `partial` is extended again."""
    lives, progress = np.zeros(WIDTH * len(line.types) * panels, _LIFE), np.empty(1, _PROGRESS)
    progress[0] = partial.progress[0]
    for index in range(WIDTH * len(line.types) * progress[0].panels):
        lives[index] = partial.lives[index]
    return PartialMatrix(lives, progress, partial.labels, partial.blocks)


@inlined
def _first_life(line: Timeline, type: int, born: int) -> int:
    return WIDTH * (born * len(line.types) + type)


@leaf
def _block_for(partial: PartialMatrix, first: int, type: int, born: int, channel: int) -> int:
    """The block for a channel among those from `first` on, which is added if there is none."""
    progress = partial.progress[0]
    for block in range(first, progress.blocks):
        if partial.labels[block].channel == channel:
            return block
    label = partial.labels[progress.blocks]
    label.type, label.born, label.channel, label.panel = type, born, channel, progress.panels
    for node in range(WIDTH):
        store(partial.blocks, progress.blocks * BLOCK + node * WIDTH, broadcast(0.0))
    progress.blocks += 1
    return progress.blocks - 1


@leaf
def _live_on(
    line: Timeline, mesh: Mesh, row: Row, partial: PartialMatrix, type: int, born: int
) -> bool:
    """Take the cells of one type and panel of birth through the next panel. False is a failure."""
    panel, first, panels = (
        partial.progress[0].panels,
        partial.progress[0].blocks,
        len(mesh.edges) - 1,
    )
    channels = line.types[type].end_channel - line.types[type].first_channel
    if first + channels > _MOST_BLOCKS:
        return False
    for channel in range(channels if born == panel else 0):  # a matrix has these first, in order
        _block_for(partial, first, type, born, channel)
    restarts = born < panel and line.types[type].restart != NONE
    stop = node_time(mesh, panel, 0) if restarts else mesh.edges[panel + 1]
    for node in range(WIDTH):
        life, stats = partial.lives[_first_life(line, type, born) + node], row.stats[0]
        if life.hazard == math.inf:
            continue
        birth = node_time(mesh, born, node)
        time = max(birth, mesh.edges[panel])
        cell = Cell(type, time, time - birth)
        clear(row)
        life.hazard += walk(line, mesh, row, cell, -life.hazard, 0, cell.age + (stop - time))[0]
        if life.hazard != life.hazard:
            return False
        life.dropped += stats.dropped
        if restarts and life.hazard < math.inf:
            life.restarted = stats.restarted = math.exp(-life.hazard)
            stats.restart_slot = line.types[type].restart * panels + panel
            touch(row, stats.restart_slot)
        if restarts or not -life.hazard > row.log_cutoff:
            life.hazard = math.inf
        for index in range(stats.touched):
            channel, reached = divmod(row.touched[index], panels)
            if reached == panel:  # rounding alone takes a cell into another
                at = _block_for(partial, first, type, born, channel) * BLOCK + node
                values = weights(row, row.touched[index])
                for other in range(WIDTH):
                    partial.blocks[at + other * WIDTH] = element(values, other)
    return True


@inlined
def _all_gone(line: Timeline, partial: PartialMatrix, born: int) -> bool:
    for index in range(_first_life(line, 0, born), _first_life(line, 0, born + 1)):
        if partial.lives[index].hazard < math.inf:
            return False
    return True


@leaf
def extend(line: Timeline, mesh: Mesh, row: Row, partial: PartialMatrix, panels: int) -> bool:
    """Add the mesh's panels until there are so many. False if they fail, or there is no room."""
    progress = partial.progress[0]
    while progress.panels < panels:
        for born in range(progress.oldest, progress.panels + 1):
            for type in range(len(line.types)):
                if not _live_on(line, mesh, row, partial, type, born):
                    return False
        progress.panels += 1
        while progress.oldest < progress.panels and _all_gone(line, partial, progress.oldest):
            progress.oldest += 1
    return True


@inner
def _starts(line: Timeline, partial: PartialMatrix) -> Indices:
    """Where the blocks of each type on each panel start in a matrix."""
    panels = partial.progress[0].panels
    starts = np.zeros(panels * len(line.types) + 1, np.int64)
    for block in range(partial.progress[0].blocks):
        starts[partial.labels[block].type * panels + partial.labels[block].born + 1] += 1
    for index in range(1, len(starts)):
        starts[index] += starts[index - 1]
    return starts


@inner
def to_matrix(line: Timeline, row: Row, partial: PartialMatrix) -> Matrix:
    """The matrix for a count of the living now. `row` learns what its rows have left out."""
    panels, count, starts = (
        partial.progress[0].panels,
        partial.progress[0].blocks,
        _starts(line, partial),
    )
    columns, blocks = np.empty(count, np.int64), np.empty(count * BLOCK)
    filled = np.zeros(len(starts), np.int64)
    for block in range(count):
        label = partial.labels[block]
        index = label.type * panels + label.born
        place = starts[index] + filled[index]
        filled[index] += 1
        first_channel = line.types[label.type].first_channel
        columns[place] = (first_channel + label.channel) * panels + label.panel
        for at in range(0, BLOCK, WIDTH):
            store(blocks, place * BLOCK + at, load(partial.blocks, block * BLOCK + at))
    source, ends = np.empty(WIDTH * (len(starts) - 1)), np.empty(WIDTH * (len(starts) - 1))
    for index in range(len(starts) - 1):
        type, born = divmod(index, panels)
        for node in range(WIDTH):
            life = partial.lives[_first_life(line, type, born) + node]
            source[WIDTH * index + node] = math.exp(-life.hazard) * line.types[type].counted
            ends[WIDTH * index + node] = 1 - life.restarted
            row.stats[0].most_dropped = max(row.stats[0].most_dropped, life.dropped)
    return Matrix(starts, columns, blocks, source, ends, panels, True)
