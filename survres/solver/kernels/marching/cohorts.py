"""One step of the march: the living cells, as cohorts, are taken through one panel.

A cohort is the cells of one type that were born in one interval of time. It is represented by
eight signed masses at the interval's Gauss nodes, which have the same moments up to degree 7. That
is the transpose of collocation, so a sum over the masses is exact for any value of a cell that is
a polynomial of that degree in its time of birth.

A step integrates each node's life over the panel, which gives its survival and one row of K. The
events leave a new cohort of each type, whose own events within the panel are solved for.
`mergers` then keeps the number of cohorts small.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from survres.compiling.jit import inlined, inner, leaf
from survres.model.laws import Floats
from survres.solver.kernels.assembly.integrands import Place
from survres.solver.kernels.assembly.matrix import Matrix, times, transposed_times
from survres.solver.kernels.assembly.quadrature import Span
from survres.solver.kernels.assembly.row_buffer import (
    BLOCK,
    Mesh,
    Row,
    clear,
    new_row,
    weights,
)
from survres.solver.kernels.assembly.rows import copy_squares
from survres.solver.kernels.assembly.segment import cross, kill_at
from survres.solver.kernels.base.clocks import gain_since, is_steady
from survres.solver.kernels.base.gauss import IDENTITY, NODES
from survres.solver.kernels.base.polynomials import END, LOG_TINY, find_row, log_age
from survres.solver.kernels.base.records import NONE, Network, Records, Timeline, record
from survres.solver.kernels.base.simd import (
    WIDTH,
    Vector,
    broadcast,
    element,
    load,
    store,
)
from survres.solver.kernels.solving.gauss_seidel import apply_transposed_jacobian
from survres.solver.kernels.solving.system import (
    Part,
    System,
    eliminate,
    new_system,
    solve_transposed,
)

#: The cells of a type that were born from the time `born` to `span` later. With a span of 0 there
#: is only the first node: one cell of a given age, or all the cells of a memoryless type. The
#: nodes are Gauss nodes in the reading of the `clock`, or if that is NONE in the time of birth.
COHORT = record(type=int, born=float, span=float, clock=int)
#: One cohort in one step.
ENTRY = record(
    type=int,
    first_block=int,  # of its rows of K, one block for each of the type's channels
    successor=int,  # the cohort that it is a part of after the step; NONE if it is gone
    transfer=int,  # the block that takes its masses to that cohort's nodes; NONE if they stay
    opens_merger=bool,  # whether it is the first of several that are interpolated into one
    may_kink=bool,  # whether a pace has put a kink into the values of that merger
    dropped=float,  # the most that one of its rows left out, in units of the cutoff
    rounding=float,  # the relative error of its events, from the rounding of ages and times
    tail=float,  # set by a backward pass: the last Legendre coefficients of the successor's values
)
#: One panel. Its entries are the cohorts that enter it, and then the newborns of each type.
STEP = record(
    first_entry=int,
    entering=int,
    end_block=int,
    may_kink=bool,  # whether the value of a newborn may have a kink or a cusp on it
    largest=float,  # set by a backward pass: the largest g from this panel on, and at least 1
)
#: Where a pass has come to. `seed` is the state of the generator of its error probes.
PROGRESS = record(time=float, segment=int, steps=int, cohorts=int, seed=int)

_AGE_ROUNDING, _TIME_ROUNDING = 1e-15, 2e-16  # relative: ages pass through a logarithm


class Cohorts(NamedTuple):
    """The living cells, by type and from the oldest. `masses` is [vector, 8 × cohort].

    The first vector holds the mean numbers of cells. The others follow errors along with them.
    """

    items: Records
    masses: Floats
    progress: Records


class Tape(NamedTuple):
    """The steps so far, which a backward pass can read again. `survivals` is [8 × entry].

    A block has a vector for each node of its cohort. Only the blocks of newborns, which lie on the
    diagonal of K, are stored by columns, as in a `Matrix`.
    """

    steps: Records
    entries: Records
    survivals: Floats
    blocks: Floats


class Workspace(NamedTuple):
    """What a step needs besides. `system` is that of one panel, and reads its blocks in the tape.

    `deep_row` finds a survival that is below the cutoff of `row`. The founders had no drug before
    `first_time`. `readings` is [8 × clock], for the cohort at hand.
    """

    row: Row
    deep_row: Row
    mesh: Mesh
    system: System
    laws: Records
    births: Floats
    readings: Floats
    spare_items: Records
    spare_masses: Floats
    first_time: float


@inner
def new_cohorts(capacity: int, vectors: int) -> Cohorts:
    """None yet, with room for so many."""
    return Cohorts(
        np.empty(capacity, COHORT), np.empty((vectors, WIDTH * capacity)), np.zeros(1, PROGRESS)
    )


@inner
def new_tape(steps: int, blocks: int) -> Tape:
    """An empty one. The operating system provides the memory only as it is filled."""
    return Tape(
        np.empty(steps, STEP),
        np.empty(blocks, ENTRY),
        np.empty(WIDTH * blocks),
        np.empty(BLOCK * blocks),
    )


@inner
def new_workspace(
    line: Timeline,
    network: Network,
    tape: Tape,
    laws: Records,
    capacity: int,
    log_scale: float,
    first_time: float,
) -> Workspace:
    """For up to `capacity` cohorts, with the AGEING_LAW records of all types."""
    types = len(line.types)
    starts, source = np.zeros(types + 1, np.int64), np.zeros(WIDTH * types)
    system = new_system(Matrix(starts, starts, tape.blocks, source, source, 1, True), network)
    rows = new_row(line, 1, log_scale, 0.0), new_row(line, 1, LOG_TINY, 0.0)
    mesh, spare = (
        Mesh(np.empty(2), np.zeros(len(line.bounds), np.int64)),
        np.empty(capacity, COHORT),
    )
    return Workspace(
        *rows,
        mesh,
        system,
        laws,
        np.empty(WIDTH * types),
        np.empty(WIDTH * len(line.clocks)),
        spare,
        np.empty(WIDTH * capacity),
        first_time,
    )


@leaf
def copy_cohorts(source: Cohorts, target: Cohorts) -> None:
    """Make `target` the same as `source`."""
    target.progress[0] = source.progress[0]
    for index in range(source.progress[0].cohorts):
        target.items[index] = source.items[index]
    for vector in range(len(source.masses)):
        for here in range(0, WIDTH * source.progress[0].cohorts, WIDTH):
            store(target.masses[vector], here, load(source.masses[vector], here))


@inlined
def event_channels(line: Timeline, type: int) -> int:
    """The number of a type's channels, without that of a restart, which a march does not use."""
    own = line.types[type]
    return own.end_channel - own.first_channel - (own.restart != NONE)


@leaf
def had_one_pace(line: Timeline, work: Workspace, first_birth: float, last_birth: float) -> bool:
    """Whether no pace changed between two times of birth."""
    if first_birth < work.first_time:
        return last_birth <= work.first_time
    piece = find_row(line.paces, 0, len(line.paces) - 1, first_birth)
    return is_steady(line, piece) and last_birth <= line.paces[piece, END] * (1 + _AGE_ROUNDING)


@leaf
def readings_by_birth(
    line: Timeline, work: Workspace, clock: int, born: float, span: float
) -> Vector:
    """What a clock reads at the end of a span of births, for the cells at its Gauss nodes."""
    readings = broadcast(0.0)
    for node in range(WIDTH):
        birth = born + span * (1 + NODES[node]) / 2
        gain = gain_since(line, clock, birth, born + span, work.first_time)
        readings = readings + load(IDENTITY, WIDTH * node) * gain
    return readings


@leaf
def readings_of(line: Timeline, work: Workspace, cohort: Any, clock: int, time: float) -> Vector:
    """What a clock reads at a time, at a cohort's nodes. It is 0 for cells that are yet unborn."""
    last_birth = cohort.born + cohort.span
    if time <= cohort.born:
        return broadcast(0.0)
    if cohort.clock == clock or had_one_pace(line, work, cohort.born, last_birth):
        span = gain_since(line, clock, cohort.born, last_birth, work.first_time)
        readings = (1.0 - load(NODES, 0)) * (span / 2)
    else:
        readings = readings_by_birth(line, work, clock, cohort.born, cohort.span)
    return readings + gain_since(line, clock, last_birth, time, work.first_time)


@leaf
def _hazard_met(
    line: Timeline,
    work: Workspace,
    row: Row,
    cell: tuple[int, int, float],
    segment: int,
    level: float,
) -> float:
    """H over the panel for a cell. At `level` 0, its row is built too.

    `cell` holds its type, its node in `work.readings`, and its time of birth.
    """
    (type, node, birth), mesh, kind = cell, work.mesh, line.segments[segment].kind
    active, plan = line.active_events[type, kind], row.plans[type, kind]
    start, end = max(mesh.edges[0] - birth, 0.0), mesh.edges[1] - birth
    clear(row)
    killed = kill_at(line, segment, type, max(birth, mesh.edges[0]))
    if killed == math.inf or not end > max(start, plan.quiet):
        return killed
    for clock in range(plan.first_clock, plan.end_clock):
        row.clocks[clock].reading = work.readings[WIDTH * clock + node]
    span = Span(start, end, log_age(start), log_age(end), -birth)
    place = Place(segment, 0, active.first, active.end)
    return killed + cross(line, mesh, row, place, plan, span, level - killed)


@leaf
def _assemble_cohort(
    line: Timeline, work: Workspace, tape: Tape, index: int, cohort: Any, segment: int
) -> None:
    """Fill in the survival and the blocks of one entry."""
    entry, row, type = tape.entries[index], work.row, cohort.type
    start, end = work.mesh.edges[0], work.mesh.edges[1]
    is_newborn = cohort.born == start and cohort.span > 0
    born = cohort.born if line.types[type].restart == NONE else start
    age = _AGE_ROUNDING * (end - born)
    entry.dropped, entry.rounding = 0.0, (age + _TIME_ROUNDING * end) / (end - start)
    store(tape.survivals, WIDTH * index, broadcast(0.0))
    for clock in range(line.types[type].first_clock, line.types[type].end_clock):
        store(work.readings, WIDTH * clock, readings_of(line, work, cohort, clock, start))
    for node in range(WIDTH if cohort.span > 0 else 1):
        cell = type, node, born + cohort.span * (1 + NODES[node]) / 2
        hazard = _hazard_met(line, work, row, cell, segment, 0.0)
        copy_squares(line, row, type, 1)
        entry.dropped = max(entry.dropped, row.stats[0].dropped)
        for touch in range(row.stats[0].touched):
            at = (entry.first_block + row.touched[touch]) * BLOCK
            values = weights(row, row.touched[touch])
            if is_newborn:
                for column in range(WIDTH):
                    tape.blocks[at + WIDTH * column + node] = element(values, column)
            else:
                store(tape.blocks, at + WIDTH * node, values)
        if hazard == math.inf:
            hazard = _hazard_met(line, work, work.deep_row, cell, segment, -math.inf)
        tape.survivals[WIDTH * index + node] = math.exp(-hazard)


@leaf
def assemble_step(
    line: Timeline, work: Workspace, tape: Tape, number: int, cohorts: Cohorts, edge: float
) -> bool:
    """Write the panel up to `edge` into the tape, as its step `number`. False if there is no room.

    The newborns are added to the cohorts' items, after the others.
    """
    progress, types = cohorts.progress[0], len(line.types)
    if number == len(tape.steps) or progress.cohorts + types > len(cohorts.items):
        return False
    step, first_entry, block = tape.steps[number], 0, 0
    if number > 0:
        before = tape.steps[number - 1]
        first_entry, block = before.first_entry + before.entering + types, before.end_block
    for type in range(types):
        newborns = cohorts.items[progress.cohorts + type]
        newborns.type, newborns.born, newborns.span = type, progress.time, edge - progress.time
        newborns.clock = NONE
    step.first_entry, step.entering = first_entry, progress.cohorts
    work.mesh.edges[0], work.mesh.edges[1] = progress.time, edge
    work.mesh.firsts[progress.segment], work.mesh.firsts[progress.segment + 1] = 0, 1
    for index in range(progress.cohorts + types):
        cohort = cohorts.items[index]
        own = line.types[cohort.type]
        count = event_channels(line, cohort.type) + (
            index >= progress.cohorts and own.restart != NONE
        )
        if max(block + count + len(cohorts.items), first_entry + index) >= len(tape.entries):
            return False  # each cohort may yet need a block for its transfer
        entry = tape.entries[first_entry + index]
        entry.type, entry.first_block = cohort.type, block
        for here in range(block * BLOCK, (block + count) * BLOCK, WIDTH):
            store(tape.blocks, here, broadcast(0.0))
        _assemble_cohort(line, work, tape, first_entry + index, cohort, progress.segment)
        block += count
    step.end_block = block
    return True


@inlined
def group_part(network: Network, group: int) -> Part:
    """A group's types on the one panel."""
    return Part(network.groups[group].first_type, network.groups[group].end_type, 0, 1)


@inlined
def select_step(system: System, tape: Tape, step: Any) -> None:
    """Make the system that of a step's newborns."""
    types, starts = len(system.network.types), system.matrix.starts
    for type in range(types):
        starts[type] = tape.entries[step.first_entry + step.entering + type].first_block
    last = system.network.types[types - 1]
    starts[types] = starts[types - 1] + last.end_channel - last.first_channel


@leaf
def factorise(system: System) -> None:
    """Factor I − K·g′ within the panel, for the slopes g′ that the system has."""
    for group in range(len(system.network.groups)):
        eliminate(system, group_part(system.network, group), 0)


@leaf
def solve_births(
    line: Timeline, work: Workspace, tape: Tape, step: Any, masses: Floats, events: Floats
) -> None:
    """Put the masses of a step's newborns after those of the cohorts that enter it.

    `events` is [8 × channel]. What it holds at first happens besides the cells' own events, and
    those are added to it.
    """
    system, births, types = work.system, work.births, len(line.types)
    for index in range(step.entering):
        entry, cells = tape.entries[step.first_entry + index], load(masses, WIDTH * index)
        for channel in range(event_channels(line, entry.type)):
            here = WIDTH * (line.types[entry.type].first_channel + channel)
            own = times(tape.blocks, entry.first_block + channel, cells)
            store(events, here, load(events, here) + own)
    for here in range(0, len(births), WIDTH):
        store(births, here, broadcast(0.0))
    for channel in range(len(system.network.channels)):
        apply_transposed_jacobian(
            system, Part(0, types, 0, 1), channel, load(events, WIDTH * channel), births
        )
    for group in range(len(system.network.groups) - 1, -1, -1):
        part = group_part(system.network, group)
        solve_transposed(system, part, 0, births)
        for type in range(part.first_type, part.end_type):
            cells = load(births, WIDTH * type)
            store(masses, WIDTH * (step.entering + type), cells)
            for channel in range(event_channels(line, type)):
                column = line.types[type].first_channel + channel
                own = transposed_times(tape.blocks, system.matrix.starts[type] + channel, cells)
                store(events, WIDTH * column, load(events, WIDTH * column) + own)
                apply_transposed_jacobian(
                    system, Part(0, part.first_type, 0, 1), column, own, births
                )


@leaf
def carry_masses(work: Workspace, tape: Tape, step: Any, masses: Floats) -> None:
    """Replace the masses of a step's entries by those of the cohorts after it."""
    after, entries = work.spare_masses, step.entering + len(work.system.network.types)
    for here in range(0, WIDTH * entries, WIDTH):
        store(after, here, broadcast(0.0))
    for index in range(entries):
        entry = tape.entries[step.first_entry + index]
        if entry.successor != NONE:
            survival = load(tape.survivals, WIDTH * (step.first_entry + index))
            cells, here = load(masses, WIDTH * index) * survival, WIDTH * entry.successor
            if entry.transfer != NONE:
                cells = times(tape.blocks, entry.transfer, cells)
            store(after, here, load(after, here) + cells)
    for here in range(0, WIDTH * entries, WIDTH):
        store(masses, here, load(after, here))
