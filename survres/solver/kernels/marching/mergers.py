"""Old cohorts are merged by interpolation, since the value of an old cell changes slowly with age.

Their number therefore grows only as the logarithm of the oldest age, and no cell is ever left out.

Under a pace, a cell's value is a smooth function of its clocks' readings. As a function of its time
of birth, it has a kink wherever the pace had one. So where only one clock tells the cells of two
cohorts apart, they are interpolated in its reading. Where several do, they are merged across a
change of pace only if they are rare.
"""

import math
from typing import Any

from survres.compiling.jit import inlined, leaf
from survres.model.laws import Floats
from survres.solver.kernels.assembly.row_buffer import (
    BLOCK,
)
from survres.solver.kernels.base.clocks import gain_since
from survres.solver.kernels.base.gauss import IDENTITY, TO_POWERS
from survres.solver.kernels.base.panels import across, nodes_between
from survres.solver.kernels.base.records import NONE, Records, Timeline, record
from survres.solver.kernels.base.simd import (
    WIDTH,
    Vector,
    broadcast,
    element,
    load,
    magnitude,
    store,
    total,
)
from survres.solver.kernels.marching.cohorts import (
    Cohorts,
    Tape,
    Workspace,
    had_one_pace,
    readings_of,
)
from survres.solver.kernels.marching.step_size import singular_share

#: A law of one of a type's events whose hazard depends on age, or on the reading of a clock.
AGEING_LAW = record(
    type=int,
    clock=int,
    mean=float,
    sd=float,
    onset=float,  # a reading below which it is too faint for its singularity at 0 to matter
    spent=float,  # from this reading on, it has no effect left
    negligible=float,  # readings that differ by no more than this have the same effect
)

#: Masses below this are left out, before they become subnormal and slow.
LEAST_MASS = 1e-295
_LEAST_YOUNGER = 0.25  # of the older one's span, or a cohort would be interpolated at every step
# The error of a merger is about its mass times the eighth power of its span. So a rare cohort may
# be wider, but by no more than this, in case it outlives all the others.
_MOST_WIDENING = 8.0
# Cohorts are merged across a kink if their share of the type is below this, over the sixth power of
# the density. That is about the tolerance.
_RARE = 1e-3
_SEVERAL, _NO_MERGER = NONE - 1, NONE - 2  # in place of the number of a clock


@inlined
def _survivors(tape: Tape, step: Any, masses: Floats, index: int) -> float:
    survival = load(tape.survivals, WIDTH * (step.first_entry + index))
    return total(magnitude(load(masses, WIDTH * index)) * survival)


@inlined
def _is_by_birth(line: Timeline, work: Workspace, cohort: Any) -> bool:
    """Whether a cohort's nodes are Gauss nodes in the time of birth."""
    return cohort.clock == NONE or had_one_pace(line, work, cohort.born, cohort.born + cohort.span)


@leaf
def _common_clock(
    line: Timeline,
    work: Workspace,
    laws: Records,
    older: Any,
    younger: Any,
    share: float,
    density: float,
) -> int:
    """The `clock` of the cohort that two can be merged into, or else _NO_MERGER.

    They hold a `share` of their type. A cell's value changes over a law's standard deviation, and
    more slowly in its tail.
    """
    if older.span == 0 or younger.span < _LEAST_YOUNGER * older.span:
        return _NO_MERGER
    now, last_birth = work.mesh.edges[1], younger.born + younger.span
    widening = min(1 / math.sqrt(math.sqrt(math.sqrt(share))), _MOST_WIDENING) if share < 1 else 1.0
    clock, laws_that_matter = NONE, 0
    for index in range(len(laws)):
        law, age, span = laws[index], now - last_birth, last_birth - older.born
        if law.clock != NONE:
            age = gain_since(line, law.clock, last_birth, now, work.first_time)
            span = gain_since(line, law.clock, older.born, last_birth, work.first_time)
        if age >= law.spent or span <= law.negligible:
            continue
        scale = max(min(max(age, law.onset), law.sd), widening * (age - law.mean))
        if span / singular_share(density) > scale:
            return _NO_MERGER
        clock = law.clock if laws_that_matter == 0 or law.clock == clock else _SEVERAL
        laws_that_matter += 1
    if clock != _SEVERAL:
        return clock
    is_smooth = share <= _RARE / density**6 or had_one_pace(line, work, older.born, last_birth)
    is_by_birth = _is_by_birth(line, work, older) and _is_by_birth(line, work, younger)
    return NONE if is_smooth and is_by_birth else _NO_MERGER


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
            clock = _NO_MERGER if opener == NONE else NONE
            if opener != NONE and not is_memoryless:
                older, share = merged[count - 1], (size + own) / whole
                clock = _common_clock(line, work, laws, older, cohort, share, density)
            if clock != _NO_MERGER:
                merged[count - 1].clock = clock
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
            whole_cohort = merged[entry.successor]
            places = _places(line, work, items[index], whole_cohort)
            _set_transfer(tape.blocks, entry.transfer, places, whole_cohort)
    for index in range(count):
        items[index] = merged[index]
    cohorts.progress[0].cohorts = count


@inlined
def _places(line: Timeline, work: Workspace, part: Any, whole: Any) -> Vector:
    """The nodes of `part`, in the variable that runs from −1 to 1 across `whole`."""
    if whole.clock == NONE:
        offset = part.born - whole.born
        return across(nodes_between(offset, offset + part.span), 0.0, whole.span)
    last_birth = whole.born + whole.span
    span = gain_since(line, whole.clock, whole.born, last_birth, work.first_time)
    return 1.0 - readings_of(line, work, part, whole.clock, last_birth) * (2 / span)


@inlined
def _set_transfer(blocks: Floats, block: int, places: Vector, whole: Any) -> None:
    """For each of the `places`, the Lagrange polynomials of `whole` there."""
    for node in range(WIDTH):
        values = load(IDENTITY, 0)
        if whole.span > 0:
            values = broadcast(0.0)
            for power in range(WIDTH - 1, -1, -1):
                values = values * element(places, node) + load(TO_POWERS, WIDTH * power)
        store(blocks, block * BLOCK + WIDTH * node, values)
