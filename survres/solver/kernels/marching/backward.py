"""A count that is not linear in the cells, from the steps that a march has recorded.

The value of a living cell is linear in the values g of what its events leave, even where g is not
linear in p. So the transposed steps, taken in reverse, solve the backward equation: only the
newborns of each panel need Newton's method. A second pass forwards solves the adjoint equation.
"""

from typing import Any, NamedTuple

import numpy as np

from survres.compiling.jit import inlined, inner, leaf
from survres.model.laws import Floats
from survres.solver.kernels.assembly.matrix import transposed_times
from survres.solver.kernels.base.gauss import WEIGHTS
from survres.solver.kernels.base.records import NONE, Records, Timeline
from survres.solver.kernels.base.simd import (
    WIDTH,
    Vector,
    broadcast,
    largest,
    load,
    magnitude,
    store,
    total,
)
from survres.solver.kernels.marching.cohorts import (
    Cohorts,
    Tape,
    Workspace,
    carry_masses,
    event_channels,
    factorise,
    group_part,
    select_step,
    solve_births,
)
from survres.solver.kernels.marching.errors import (
    ROW_ERRORS,
    SMOOTH_GAUSS_ERROR,
    add_row_errors,
    clear_row_errors,
    last_coefficients,
    relative_row_error,
    residual_weight,
)
from survres.solver.kernels.solving.newton import (
    Unknowns,
    march,
    new_unknowns,
    set_generating_functions,
)
from survres.solver.kernels.solving.system import SMALLEST, Part


class Backward(NamedTuple):
    """Room for one count at a time.

    `values` is [parity of the step, 8 × cohort], and `newborns` is p as [step, 8 × type]. The
    adjoint has `masses` for the cohorts and `events` for the channels.
    """

    unknowns: Unknowns
    values: Floats
    newborns: Floats
    masses: Floats
    events: Floats
    row_errors: Records


@inner
def new_backward(work: Workspace, steps: int) -> Backward:
    """For up to so many steps."""
    size, types = len(work.spare_masses), len(work.system.network.types)
    values, newborns = np.empty((2, size)), np.empty((steps, WIDTH * types))
    events, errors = np.empty(len(work.system.g_change)), np.zeros(types, ROW_ERRORS)
    return Backward(new_unknowns(work.system), values, newborns, np.empty(size), events, errors)


@inlined
def _value_of_survivors(tape: Tape, index: int, later: Floats) -> Vector:
    """An entry's survival times its value after the step."""
    entry = tape.entries[index]
    if entry.successor == NONE:
        return broadcast(0.0)
    values = load(later, WIDTH * entry.successor)
    if entry.opens_merger:
        entry.tail = last_coefficients(values)
    if entry.transfer != NONE:
        values = transposed_times(tape.blocks, entry.transfer, values)
    return values * load(tape.survivals, WIDTH * index)


@leaf
def _step_back(
    line: Timeline, work: Workspace, tape: Tape, room: Backward, number: int, tol: float
) -> bool:
    """The values of the cohorts that enter a step. Returns whether Newton's method converged."""
    system, unknowns, step, converged = work.system, room.unknowns, tape.steps[number], True
    values, later = room.values[number % 2], room.values[1 - number % 2]
    select_step(system, tape, step)
    for type in range(len(line.types)):
        source = _value_of_survivors(tape, step.first_entry + step.entering + type, later)
        store(system.matrix.source, WIDTH * type, source)
        store(unknowns.p, WIDTH * type, source)
    for group in range(len(system.network.groups)):
        part = group_part(system.network, group)
        set_generating_functions(system, part, unknowns, 0)
        converged = march(system, part, unknowns, tol) and converged
    for here in range(0, len(unknowns.p), WIDTH):
        store(room.newborns[number], here, load(unknowns.p, here))
    for index in range(step.entering):
        entry = tape.entries[step.first_entry + index]
        value = _value_of_survivors(tape, step.first_entry + index, later)
        for channel in range(event_channels(line, entry.type)):
            g = load(unknowns.g, WIDTH * (line.types[entry.type].first_channel + channel))
            value = value + transposed_times(tape.blocks, entry.first_block + channel, g)
        store(values, WIDTH * index, value)
    return converged


@leaf
def _add_step_errors(
    line: Timeline, work: Workspace, tape: Tape, room: Backward, number: int, out: Any
) -> None:
    """Take the adjoint through a step, and add that step's residuals to an ESTIMATE."""
    system, unknowns, step, types = work.system, room.unknowns, tape.steps[number], len(line.types)
    select_step(system, tape, step)
    for here in range(0, len(unknowns.p), WIDTH):
        store(unknowns.p, here, load(room.newborns[number], here))
    set_generating_functions(system, Part(0, types, 0, 1), unknowns, 0)
    factorise(system)
    for here in range(0, len(room.events), WIDTH):
        store(room.events, here, broadcast(0.0))
    solve_births(line, work, tape, step, room.masses, room.events)
    clear_row_errors(room.row_errors)
    add_row_errors(line, work, tape, step, room.masses, room.row_errors)
    for type in range(types):
        errors, first = room.row_errors[type], line.types[type].first_channel
        out.truncation += (errors.truncated + SMALLEST) * step.largest
        for here in range(WIDTH * first, WIDTH * (first + event_channels(line, type)), WIDTH):
            events, g = load(room.events, here), load(unknowns.g, here)
            out.mesh += residual_weight(events, step.may_kink) * last_coefficients(g)
            out.rows += relative_row_error(errors) * total(magnitude(events * g))
    carry_masses(work, tape, step, room.masses)
    for index in range(step.first_entry, step.first_entry + step.entering):
        entry = tape.entries[index]
        if entry.opens_merger:
            masses = load(room.masses, WIDTH * entry.successor)
            out.mesh += residual_weight(masses, entry.may_kink) * entry.tail


@leaf
def solve_backwards(
    line: Timeline,
    work: Workspace,
    tape: Tape,
    room: Backward,
    founders: Cohorts,
    last: Cohorts,
    tol: float,
    out: Any,
) -> None:
    """Fill in the ESTIMATE of the founders' mean value, for a count of the `last` cohorts.

    `tol` bounds the relative size of the last step of Newton's method.
    """
    steps, most = last.progress[0].steps, 1.0
    for index in range(last.progress[0].cohorts):
        counted = line.types[last.items[index].type].counted
        store(room.values[steps % 2], WIDTH * index, broadcast(counted))
    for number in range(steps - 1, -1, -1):
        if not _step_back(line, work, tape, room, number, tol):
            return
        for here in range(0, len(room.unknowns.g), WIDTH):
            most = max(most, largest(magnitude(load(room.unknowns.g, here))))
        tape.steps[number].largest = most
    out.value = 0.0
    for index in range(founders.progress[0].cohorts):
        masses = load(founders.masses[0], WIDTH * index)
        store(room.masses, WIDTH * index, masses)
        terms = masses * load(room.values[0], WIDTH * index)
        out.value += total(terms)
        if founders.items[index].span > 0:
            out.mesh += SMOOTH_GAUSS_ERROR * last_coefficients(terms * 2.0 / load(WEIGHTS, 0))
    for number in range(steps):
        _add_step_errors(line, work, tape, room, number, out)
