"""One step of the march: the living cells, as cohorts, are taken through one panel.

A cohort is the cells of one type that were born in one interval of time. It is represented by
eight signed masses at the interval's Gauss nodes, which have the same moments up to degree 7. That
is the transpose of collocation, so a sum over the masses is exact for any value of a cell that is
a polynomial of that degree in its time of birth.

A step integrates each node's life over the panel, which gives its survival and one row of K. The
events leave a new cohort of each type, whose own events within the panel are solved for. The value
of an old cell changes only slowly with its age, so old cohorts are then merged by interpolation.
Their number therefore grows only as the logarithm of the oldest age, and no cell is ever left out.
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
    has_clocks,
    new_row,
    weights,
)
from survres.solver.kernels.assembly.rows import copy_squares
from survres.solver.kernels.assembly.segment import cross, kill_at
from survres.solver.kernels.base.clocks import gain_since, is_steady
from survres.solver.kernels.base.gauss import IDENTITY, NODES, TO_POWERS
from survres.solver.kernels.base.panels import across, nodes_between
from survres.solver.kernels.base.polynomials import END, LOG_TINY, find_row, log_age
from survres.solver.kernels.base.records import NONE, Network, Records, Timeline, record
from survres.solver.kernels.base.simd import (
    WIDTH,
    broadcast,
    element,
    load,
    magnitude,
    store,
    total,
)
from survres.solver.kernels.marching.step_size import singular_share
from survres.solver.kernels.solving.gauss_seidel import apply_transposed_jacobian
from survres.solver.kernels.solving.system import (
    Part,
    System,
    eliminate,
    new_system,
    solve_transposed,
)

#: The cells of a type that were born from the time `born` to `span` later. With a span of 0 there
#: is only the first node: one cell of a given age, or all the cells of a memoryless type.
COHORT = record(type=int, born=float, span=float)
#: A law of one of a type's events whose hazard depends on age, or on a clock.
AGEING_LAW = record(type=int, clock=int, mean=float, sd=float)
#: One cohort in one step.
ENTRY = record(
    type=int,
    first_block=int,  # of its rows of K, one block for each of the type's channels
    successor=int,  # the cohort that it is a part of after the step; NONE if it is gone
    transfer=int,  # the block that takes its masses to that cohort's nodes; NONE if they stay
    opens_merger=bool,  # whether it is the first of several that are interpolated into one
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

#: Masses below this are left out, before they become subnormal and slow.
LEAST_MASS = 1e-295
_AGE_ROUNDING, _TIME_ROUNDING = 1e-15, 2e-16  # relative: ages pass through a logarithm
_LEAST_YOUNGER = 0.25  # of the older one's span, or a cohort would be interpolated at every step
# The error of a merger is about its mass times the eighth power of its span. So a rare cohort may
# be wider, but by no more than this, in case it outlives all the others.
_MOST_WIDENING = 8.0
# Under a pace, a cell's value has a kink at each time of birth at which that pace had one. So
# cohorts are merged across such a time only if their share of the type is below this, over the
# sixth power of the density. That is about the tolerance.
_RARE = 1e-3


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
    `first_time`.
    """

    row: Row
    deep_row: Row
    mesh: Mesh
    system: System
    laws: Records
    births: Floats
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
def _hazard_met(
    line: Timeline, work: Workspace, row: Row, type: int, segment: int, birth: float, level: float
) -> float:
    """H over the panel for a cell that is born at some time. At `level` 0, its row is built too."""
    mesh, kind = work.mesh, line.segments[segment].kind
    active, plan = line.active_events[type, kind], row.plans[type, kind]
    start, end = max(mesh.edges[0] - birth, 0.0), mesh.edges[1] - birth
    clear(row)
    killed = kill_at(line, segment, type, max(birth, mesh.edges[0]))
    if killed == math.inf or not end > max(start, plan.quiet):
        return killed
    for clock in range(plan.first_clock, plan.end_clock):
        row.clocks[clock].reading = gain_since(line, clock, birth, mesh.edges[0], work.first_time)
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
    for node in range(WIDTH if cohort.span > 0 else 1):
        birth = born + cohort.span * (1 + NODES[node]) / 2
        hazard = _hazard_met(line, work, row, type, segment, birth, 0.0)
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
            hazard = _hazard_met(line, work, work.deep_row, type, segment, birth, -math.inf)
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


@inlined
def _survivors(tape: Tape, step: Any, masses: Floats, index: int) -> float:
    survival = load(tape.survivals, WIDTH * (step.first_entry + index))
    return total(magnitude(load(masses, WIDTH * index)) * survival)


@inlined
def _had_one_pace(line: Timeline, work: Workspace, first_birth: float, last_birth: float) -> bool:
    """Whether no pace changed between two times of birth."""
    if first_birth < work.first_time:
        return last_birth <= work.first_time
    piece = find_row(line.paces, 0, len(line.paces) - 1, first_birth)
    return is_steady(line, piece) and last_birth <= line.paces[piece, END] * (1 + _AGE_ROUNDING)


@inlined
def _may_merge(
    line: Timeline,
    work: Workspace,
    laws: Records,
    older: Any,
    younger: Any,
    share: float,
    density: float,
) -> bool:
    """Whether a cell's value is smooth over two cohorts, which hold a `share` of their type.

    That value changes over a law's standard deviation, and more slowly in its tail.
    """
    if older.span == 0 or younger.span < _LEAST_YOUNGER * older.span:
        return False
    now, last_birth = work.mesh.edges[1], younger.born + younger.span
    may_kink = has_clocks(line.types[older.type]) and share > _RARE / density**6
    if may_kink and not _had_one_pace(line, work, older.born, last_birth):
        return False
    widening = min(1 / math.sqrt(math.sqrt(math.sqrt(share))), _MOST_WIDENING) if share < 1 else 1.0
    for index in range(len(laws)):
        law, age, span = laws[index], now - last_birth, last_birth - older.born
        if law.clock != NONE:
            age = gain_since(line, law.clock, last_birth, now, work.first_time)
            span = gain_since(line, law.clock, older.born, last_birth, work.first_time)
        if span / singular_share(density) > max(min(age, law.sd), widening * (age - law.mean)):
            return False
    return True


@leaf
def merge_cohorts(
    line: Timeline, work: Workspace, tape: Tape, step: Any, cohorts: Cohorts, density: float
) -> None:
    """Decide what becomes of each entry, and make the cohorts' items those after the step.

    A cohort is kept for as long as either of the first two vectors has a mass in it.
    """
    items, merged, masses = cohorts.items, work.spare_items, cohorts.masses
    count, first, first_law = 0, 0, 0
    for type in range(len(line.types)):
        end, end_law = first, first_law
        whole = _survivors(tape, step, masses[0], step.entering + type)
        while end < step.entering and items[end].type == type:
            whole, end = whole + _survivors(tape, step, masses[0], end), end + 1
        while end_law < len(work.laws) and work.laws[end_law].type == type:
            end_law += 1
        laws, opener, size = work.laws[first_law:end_law], NONE, 0.0
        is_memoryless = line.types[type].restart != NONE
        for place in range(first, end + 1):
            index = place if place < end else step.entering + type
            entry, cohort = tape.entries[step.first_entry + index], items[index]
            entry.successor, entry.transfer, entry.opens_merger = NONE, NONE, False
            own = _survivors(tape, step, masses[0], index)
            if own + _survivors(tape, step, masses[1], index) < LEAST_MASS:
                continue
            if opener != NONE and (
                is_memoryless
                or _may_merge(
                    line, work, laws, merged[count - 1], cohort, (size + own) / whole, density
                )
            ):
                merged[count - 1].span = cohort.born + cohort.span - merged[count - 1].born
                tape.entries[opener].opens_merger = not is_memoryless
            else:
                merged[count], count, opener, size = (
                    cohort,
                    count + 1,
                    step.first_entry + index,
                    0.0,
                )
            entry.successor, size = count - 1, size + own
            if is_memoryless:
                merged[count - 1].span = 0.0
        first, first_law = end, end_law
    for index in range(step.entering + len(line.types)):
        entry = tape.entries[step.first_entry + index]
        if entry.successor != NONE and merged[entry.successor].span != items[index].span:
            entry.transfer, step.end_block = step.end_block, step.end_block + 1
            _set_transfer(tape.blocks, entry.transfer, items[index], merged[entry.successor])
    for index in range(count):
        items[index] = merged[index]
    cohorts.progress[0].cohorts = count


@inlined
def _set_transfer(blocks: Floats, block: int, part: Any, whole: Any) -> None:
    """For each node of `part`, the Lagrange polynomials of `whole` there."""
    offset = part.born - whole.born
    places = across(nodes_between(offset, offset + part.span), 0.0, whole.span)
    for node in range(WIDTH):
        values = load(IDENTITY, 0)
        if whole.span > 0:
            values = broadcast(0.0)
            for power in range(WIDTH - 1, -1, -1):
                values = values * element(places, node) + load(TO_POWERS, WIDTH * power)
        store(blocks, block * BLOCK + WIDTH * node, values)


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
