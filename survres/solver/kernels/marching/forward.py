"""The pass forwards in time, which gives a count at each of many end times.

The mean number of cells is linear, so at each end it is just the sum of the cohorts' masses, for
any set of types. For any other count the pass records its steps, and `backward` reads them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from survres.compiling.jit import inlined, inner, kernel, leaf
from survres.model.laws import Floats
from survres.model.ranges import LARGEST
from survres.solver.kernels.adaptive import rounding
from survres.solver.kernels.assembly.row_buffer import most_channels
from survres.solver.kernels.assembly.rows import Cell
from survres.solver.kernels.base.gauss import WEIGHTS
from survres.solver.kernels.base.polynomials import find
from survres.solver.kernels.base.records import Network, Records, Timeline
from survres.solver.kernels.base.simd import WIDTH, broadcast, load, magnitude, store, total
from survres.solver.kernels.error.breakpoints import find_breakpoints
from survres.solver.kernels.error.indicators import SMOOTH_PIECES
from survres.solver.kernels.error.mesh import longest_anywhere
from survres.solver.kernels.marching.backward import new_backward, solve_backwards
from survres.solver.kernels.marching.cohorts import (
    Cohorts,
    Tape,
    Workspace,
    assemble_step,
    carry_masses,
    copy_cohorts,
    event_channels,
    factorise,
    new_cohorts,
    new_tape,
    new_workspace,
    select_step,
    solve_births,
)
from survres.solver.kernels.marching.errors import (
    CELLS,
    FIRST_PROBE,
    ROW_ERRORS,
    ROWS,
    SMOOTH_GAUSS_ERROR,
    TRUNCATION,
    VECTORS,
    add_row_errors,
    clear_row_errors,
    from_probes,
    probe,
    probe_weight,
    relative_row_error,
    residual_weight,
)
from survres.solver.kernels.marching.mergers import merge_cohorts
from survres.solver.kernels.marching.step_size import (
    ESTIMATE,
    Resolution,
    is_stiff,
    next_edge,
    panel_lengths,
)
from survres.solver.kernels.solving.system import SMALLEST, set_slopes

#: With more cohorts of one type, its laws are so narrow that a mesh for each time is cheaper.
MOST_COHORTS_A_TYPE = 500
_MOST_COHORTS = 20_000
_MOST_RECORDED_BLOCKS = 500_000  # 320 MB with their entries: a worker is given 500 MB
_MOST_WORK = 30_000_000  # cohorts times steps, which take about a minute
_SAME_TIME = 1e-12  # relative: a count this soon after an edge is a count at that edge


class March(NamedTuple):
    """How to march from the time `start`. `density` and `cusp` are those of a `Resolution`.

    Rows have the `log_scale` of a `Row`. A pass is given up if its steps are shorter on average
    than `shortest_step`. `newton_tol` is that of a backward pass, or 0 for a mean.
    """

    start: float
    density: float
    cusp: float
    log_scale: float
    shortest_step: float
    newton_tol: float


class _Pass(NamedTuple):
    """The arrays of a pass. `events` is [0 for the cells or 1 for an error, 8 × channel]."""

    work: Workspace
    tape: Tape
    events: Floats
    row_errors: Records
    resolution: Resolution
    records: bool


@leaf
def _add_error_sources(line: Timeline, state: _Pass, step: Any, progress: Any, vector: int) -> None:
    """Set the events that this step adds to one of the vectors that follow errors."""
    everywhere = 0.0  # what was left out may in turn have had events that were left out
    for type in range(len(line.types) if vector == TRUNCATION else 0):
        everywhere += state.row_errors[type].truncated * math.exp(state.work.row.log_cutoff)
    for type in range(len(line.types)):
        errors, first = state.row_errors[type], line.types[type].first_channel
        for here in range(WIDTH * first, WIDTH * (first + event_channels(line, type)), WIDTH):
            events = load(state.events[0], here)
            if vector == TRUNCATION:
                source = load(WEIGHTS, 0) * ((errors.truncated + everywhere + SMALLEST) / 2)
            elif vector == ROWS:
                source = magnitude(events) * relative_row_error(errors)
            else:
                source = probe(progress) * probe_weight(events, step.may_kink, progress.steps)
            store(state.events[1], here, source)


@inlined
def _may_kink(line: Timeline, resolution: Resolution, segment: int, length: float) -> bool:
    pieces = line.segments[segment + 1].first_factors - line.segments[segment].first_factors
    if resolution.cusp < math.inf and length < 2 * panel_lengths(line, resolution, segment)[1]:
        return True
    return pieces > SMOOTH_PIECES


@leaf
def _advance(line: Timeline, state: _Pass, cohorts: Cohorts, edge: float) -> bool:
    """Take the cohorts through the panel up to `edge`. False if there is no room for that."""
    work, tape, progress, masses = state.work, state.tape, cohorts.progress[0], cohorts.masses
    number, system = progress.steps if state.records else 0, state.work.system
    if not assemble_step(line, work, tape, number, cohorts, edge):
        return False
    step = tape.steps[number]
    step.may_kink = _may_kink(line, state.resolution, progress.segment, edge - progress.time)
    select_step(system, tape, step)
    for channel in range(len(system.network.channels)):
        # The channel of a square leaves no cells, but the cohorts that it reads must be kept.
        cells = broadcast(max(system.network.channels[channel].cells, 1.0))
        set_slopes(system, channel, 0, cells, cells)
        store(state.events[0], WIDTH * channel, broadcast(0.0))
    factorise(system)
    solve_births(line, work, tape, step, masses[CELLS], state.events[0])
    for index in range(step.entering, step.entering + len(line.types)):
        store(masses[TRUNCATION], WIDTH * index, broadcast(0.0))
    clear_row_errors(state.row_errors)
    for vector in (CELLS, TRUNCATION):
        add_row_errors(line, work, tape, step, masses[vector], state.row_errors)
    for vector in range(TRUNCATION, len(masses)):
        _add_error_sources(line, state, step, progress, vector)
        solve_births(line, work, tape, step, masses[vector], state.events[1])
    merge_cohorts(line, work, tape, step, cohorts, state.resolution.density)
    for vector in range(len(masses)):
        carry_masses(work, tape, step, masses[vector])
    for index in range(step.first_entry, step.first_entry + step.entering):
        if tape.entries[index].opens_merger:
            here = WIDTH * tape.entries[index].successor
            weight = residual_weight(load(masses[CELLS], here), tape.entries[index].may_kink)
            for vector in range(FIRST_PROBE, len(masses)):
                store(masses[vector], here, load(masses[vector], here) + probe(progress) * weight)
    progress.time, progress.steps = edge, progress.steps + 1
    progress.segment += edge == line.bounds[progress.segment + 1]
    return True


@leaf
def _seed(line: Timeline, cohorts: Cohorts, founders: Records, masses: Floats, time: float) -> None:
    """Start with these founders. The probes follow the Gauss rules over their ages."""
    progress = cohorts.progress[0]
    progress.time, progress.segment = time, find(line.bounds, time)
    progress.cohorts, progress.seed = len(founders), 2**30  # any large seed serves
    for index in range(len(founders)):
        cohorts.items[index], cells = founders[index], load(masses, WIDTH * index)
        weights = cells * (2 * SMOOTH_GAUSS_ERROR * (founders[index].span > 0)) / load(WEIGHTS, 0)
        for vector in range(len(cohorts.masses)):
            own = cells if vector == CELLS else probe(progress) * weights
            own = broadcast(0.0) if CELLS < vector < FIRST_PROBE else own
            store(cohorts.masses[vector], WIDTH * index, own)


@leaf
def _count(cohorts: Cohorts, counted: Floats, sums: Floats, out: Any) -> None:
    """Fill in the ESTIMATE of the mean number of cells of the types that are `counted`."""
    for vector in range(VECTORS):
        cells = broadcast(0.0)
        for index in range(cohorts.progress[0].cohorts):
            if counted[cohorts.items[index].type]:
                cells = cells + load(cohorts.masses[vector], WIDTH * index)
        sums[vector] = total(cells)
    out.value, out.truncation, out.rows = sums[CELLS], abs(sums[TRUNCATION]), abs(sums[ROWS])
    out.mesh = from_probes(sums, cohorts.progress[0].steps)


@inlined
def _has_overflowed(state: _Pass, cohorts: Cohorts) -> bool:
    """Whether a mean has passed the largest number that is of use. A probability does not mind."""
    cells = 0.0
    for index in range(0 if state.records else cohorts.progress[0].cohorts):
        cells += total(load(cohorts.masses[CELLS], WIDTH * index))
    return cells > LARGEST


@leaf
def _approach(line: Timeline, state: _Pass, cohorts: Cohorts, end: float, how: March) -> bool:
    """Take the steps that a count at `end` has in common with all later ones."""
    progress, first_segment = cohorts.progress[0], find(line.bounds, how.start)
    while progress.time < end:
        edge = next_edge(line, state.resolution, progress.segment, progress.time, math.inf)
        if next_edge(line, state.resolution, progress.segment, progress.time, end) != edge:
            break
        so_far = progress.steps, progress.segment - first_segment, progress.time - how.start
        if is_stiff(*so_far, how.shortest_step) or progress.steps * progress.cohorts > _MOST_WORK:
            return False
        if not _advance(line, state, cohorts, edge) or _has_overflowed(state, cohorts):
            return False
    return True


@leaf
def _finish(line: Timeline, state: _Pass, cohorts: Cohorts, end: float) -> bool:
    """Take the last steps to a count at `end`."""
    progress = cohorts.progress[0]
    while progress.time < end * (1 - _SAME_TIME) or progress.steps == 0:
        edge = next_edge(line, state.resolution, progress.segment, progress.time, end)
        if not _advance(line, state, cohorts, edge):
            return False
    return True


@inner
def _new_pass(line: Timeline, network: Network, laws: Records, capacity: int, how: March) -> _Pass:
    records = how.newton_tol > 0
    blocks = _MOST_RECORDED_BLOCKS if records else capacity * (most_channels(line) + 1) + 1
    tape = new_tape(blocks // len(line.types) if records else 1, blocks)
    work = new_workspace(line, network, tape, laws, capacity, how.log_scale, how.start)
    events, errors = (
        np.zeros((2, WIDTH * len(network.channels))),
        np.zeros(len(line.types), ROW_ERRORS),
    )
    resolution = Resolution(how.density, longest_anywhere(line, find_breakpoints(line)), how.cusp)
    return _Pass(work, tape, events, errors, resolution, records)


@kernel
def count_by_cohorts(
    line: Timeline,
    network: Network,
    laws: Records,
    founders: Records,
    masses: Floats,
    how: March,
    ends: Floats,
    countings: Floats,
) -> Records:
    """ESTIMATEs as [end, counting], for COHORT records with `masses` as [cohort, node].

    `ends` rise, and `countings` is [counting, type], with 1 for a type that counts. A count that
    is no mean has only the timeline's own counting. `laws` are AGEING_LAW records, by type.
    """
    out, sums = np.zeros((len(ends), len(countings)), ESTIMATE), np.empty(VECTORS)
    for index in range(out.size):
        out[divmod(index, len(countings))].value = math.nan
    capacity = min(MOST_COHORTS_A_TYPE * len(laws), _MOST_COHORTS) + 2 * len(line.types)
    if len(founders) > capacity:
        return out
    state = _new_pass(line, network, laws, capacity, how)
    vectors = ROWS if state.records else VECTORS
    first, shared = new_cohorts(capacity, vectors), new_cohorts(capacity, vectors)
    own, room = new_cohorts(capacity, vectors), new_backward(state.work, len(state.tape.steps))
    _seed(line, first, founders, masses, how.start)
    copy_cohorts(first, shared)
    ancestor = Cell(founders[0].type, how.start, how.start - founders[0].born)
    error_of_age = rounding(line, state.work.row, ancestor) if founders[0].span == 0 else 0.0
    for index in range(len(ends)):
        if not _approach(line, state, shared, ends[index], how):
            for later in range(index * len(countings), out.size * _has_overflowed(state, shared)):
                out[divmod(later, len(countings))].value = math.inf
            break
        copy_cohorts(shared, own)
        for counting in range(len(countings) if _finish(line, state, own, ends[index]) else 0):
            estimate = out[index, counting]
            if state.records:
                work, tape = state.work, state.tape
                solve_backwards(line, work, tape, room, first, own, how.newton_tol, estimate)
            else:
                _count(own, countings[counting], sums, estimate)
            estimate.rows += error_of_age * abs(estimate.value)
    return out
