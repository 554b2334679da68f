"""Old cohorts are merged by interpolation, since the value of an old cell changes slowly with age.

Their number therefore grows only as the logarithm of the oldest age, and no cell is ever left out.

Under a pace, a cell's value is a smooth function of its clocks' readings. As a function of its time
of birth, it has a kink wherever the pace had one. So where only one clock tells the cells of two
cohorts apart, they are interpolated in its reading. Where several do, they are interpolated in the
time of birth, but only if the readings are nearly polynomials in that, or the cells are rare.
"""

import math
from typing import Any

from survres.compiling.jit import inlined, leaf
from survres.model.laws import Floats
from survres.solver.kernels.assembly.row_buffer import BLOCK
from survres.solver.kernels.base.clocks import gain_since
from survres.solver.kernels.base.gauss import IDENTITY, TO_ENDS, TO_LEGENDRE, TO_POWERS
from survres.solver.kernels.base.panels import across, nodes_between, pair
from survres.solver.kernels.base.polynomials import END, find_row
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
    readings_by_birth,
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
# Over the sixth power of the density, the most by which readings may differ from a polynomial, as
# a share of the scale on which a value changes. The first is about a tenth of the tolerance, and so
# hides no kink that matters. The second is for readings that are known to be smooth.
_MISFIT, _SMOOTH_MISFIT = 1e-4, 1e-2
_SEVERAL, _NO_MERGER = NONE - 1, NONE - 2  # in place of the number of a clock


@inlined
def _survivors(tape: Tape, step: Any, masses: Floats, index: int) -> float:
    survival = load(tape.survivals, WIDTH * (step.first_entry + index))
    return total(magnitude(load(masses, WIDTH * index)) * survival)


@inlined
def _is_by_birth(line: Timeline, work: Workspace, cohort: Any) -> bool:
    """Whether a cohort's nodes are Gauss nodes in the time of birth."""
    return cohort.clock == NONE or had_one_pace(line, work, cohort.born, cohort.born + cohort.span)


@inlined
def _misfit(line: Timeline, work: Workspace, clock: int, born: float, last_birth: float) -> float:
    """How far a clock's readings are from a polynomial in the time of birth, also at the ends."""
    readings = readings_by_birth(line, work, clock, born, last_birth - born)
    oldest = gain_since(line, clock, born, last_birth, work.first_time)
    at_ends = abs(total(load(TO_ENDS, 0) * readings) - oldest)
    at_ends += abs(total(load(TO_ENDS, WIDTH) * readings))
    return max(pair(TO_LEGENDRE, WIDTH - 2, readings), at_ends)


@inlined
def _span_and_scale(
    line: Timeline, work: Workspace, law: Any, born: float, last_birth: float, widening: float
) -> tuple[float, float]:
    """How far a law's readings differ among these cells, and the scale on which that matters.

    A cell's value changes over a law's standard deviation, and more slowly in its tail. The scale
    is ∞ if the law does not tell the cells apart.
    """
    now = work.mesh.edges[1]
    age, span = now - last_birth, last_birth - born
    if law.clock != NONE:
        age = gain_since(line, law.clock, last_birth, now, work.first_time)
        span = gain_since(line, law.clock, born, last_birth, work.first_time)
    if age >= law.spent or span <= law.negligible:
        return span, math.inf
    return span, max(min(max(age, law.onset), law.sd), widening * (age - law.mean))


@leaf
def _common_clock(
    line: Timeline,
    work: Workspace,
    laws: Records,
    older: Any,
    younger: Any,
    share: float,
    density: float,
) -> tuple[int, bool]:
    """The `clock` of the cohort that two can be merged into, or else _NO_MERGER, and `may_kink`.

    They hold a `share` of their type.
    """
    if older.span == 0 or younger.span < _LEAST_YOUNGER * older.span:
        return _NO_MERGER, False
    born, last_birth = older.born, younger.born + younger.span
    widening = min(1 / math.sqrt(math.sqrt(math.sqrt(share))), _MOST_WIDENING) if share < 1 else 1.0
    clock, laws_that_matter = NONE, 0
    for index in range(len(laws)):
        law = laws[index]
        span, scale = _span_and_scale(line, work, law, born, last_birth, widening)
        if span / singular_share(density) > scale:
            return _NO_MERGER, False
        if scale < math.inf:
            clock = law.clock if laws_that_matter == 0 or law.clock == clock else _SEVERAL
            laws_that_matter += 1
    if clock != _SEVERAL:
        return clock, False
    if not (_is_by_birth(line, work, older) and _is_by_birth(line, work, younger)):
        return _NO_MERGER, False
    if had_one_pace(line, work, born, last_birth):
        return NONE, False
    misfit = 0.0
    for index in range(len(laws)):
        law = laws[index]
        scale = _span_and_scale(line, work, law, born, last_birth, widening)[1]
        if law.clock != NONE and scale < math.inf:
            misfit = max(misfit, _misfit(line, work, law.clock, born, last_birth) / scale)
    piece = find_row(line.paces, 0, len(line.paces) - 1, born)
    is_smooth = born >= work.first_time and last_birth <= line.paces[piece, END]
    if misfit * density**6 <= (_SMOOTH_MISFIT if is_smooth else _MISFIT):
        return NONE, False
    return NONE if share * misfit * density**6 <= _MISFIT else _NO_MERGER, True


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
            entry.may_kink, own = False, _survivors(tape, step, masses[0], index)
            if own + _survivors(tape, step, masses[1], index) < LEAST_MASS:
                continue
            clock, may_kink = _NO_MERGER if opener == NONE else NONE, False
            if opener != NONE and not is_memoryless:
                older, share = merged[count - 1], (size + own) / whole
                clock, may_kink = _common_clock(line, work, laws, older, cohort, share, density)
            if clock != _NO_MERGER:
                merged[count - 1].clock = clock
                merged[count - 1].span = cohort.born + cohort.span - merged[count - 1].born
                tape.entries[opener].opens_merger = not is_memoryless
                tape.entries[opener].may_kink |= may_kink
            else:
                merged[count], opener = cohort, step.first_entry + index
                count, size = count + 1, 0.0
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
