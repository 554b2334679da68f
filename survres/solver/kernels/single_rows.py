"""Single rows and recursions along fixed ages, for the questions that need no matrix."""

import math

import numpy as np

from survres.compiling.jit import inlined, kernel
from survres.model.laws import TIE, Floats
from survres.solver.kernels.assembly.row_buffer import mass_in, most_channels, new_row, rescaled
from survres.solver.kernels.assembly.rows import Cell, build_row
from survres.solver.kernels.base.polynomials import find
from survres.solver.kernels.base.records import CONSTANT, NONE, PERIODIC, Records, Timeline, record
from survres.solver.kernels.error.mesh import on_edges

#: These rows are cheap enough to keep masses relatively accurate down to about the least float.
LOG_LEAST_MASS = -600.0

LIFE = record(
    phase=float,  # the time at which it starts
    alone=float,  # π
    fixed_mass=float,  # the probability of an event of fixed age, before the infinite segment
    log_fixed_mass=float,
    wait=float,  # the time until that event
)


@inlined
def _snap(line: Timeline, time: float) -> float:
    """Wrap a time into the cycle, and move it on to a bound that it only just misses."""
    gap, start = TIE * max(line.period, time), line.bounds[line.loop]
    if line.ending == PERIODIC and time > start:
        time = start + ((time - start + gap) % line.period - gap)
    bound = line.bounds[find(line.bounds, time + gap)]
    return bound if time - bound <= gap else time


@kernel
def lives(
    line: Timeline, ancestors: Records, tilt: float, generations: int, log_least: float
) -> tuple[Records, Floats]:
    """LIFE records of shape (ancestors, generations), and the masses in the infinite segment.

    Each generation is born at the last one's event of fixed age. The masses are ∫ kₑ·exp(−tilt·x)
    dx over the last segment of a CONSTANT timeline, with the shape (ancestors, generations,
    channels of one type). No type may have restarts. Masses are accurate down to exp(`log_least`).
    """
    panels, channels = len(line.bounds) - 1, most_channels(line)
    mesh, row = on_edges(line, line.bounds), new_row(line, panels, LOG_LEAST_MASS, tilt)
    row = rescaled(line, row, log_least, row.log_weights)
    found = np.zeros((len(ancestors), generations), LIFE)
    masses = np.zeros((len(ancestors), generations, channels))
    for k in range(len(ancestors)):
        time, age = ancestors[k].time, ancestors[k].age
        for n in range(generations):
            life, stats = found[k, n], row.stats[0]
            life.phase, stats.work = _snap(line, time), 0
            birth = life.phase
            if n > 0 and line.segments[find(line.bounds, birth)].kill != NONE:
                birth = np.nextafter(birth, math.inf)  # a kill at this instant has met the mother
            life.alone = build_row(line, mesh, row, Cell(ancestors[k].type, birth, age))
            for channel in range(channels if line.ending == CONSTANT else 0):
                masses[k, n, channel] = mass_in(row, channel * panels + line.loop)
            if not stats.log_fixed_mass > row.log_cutoff:
                break
            life.fixed_mass, life.log_fixed_mass = (
                math.exp(stats.log_fixed_mass),
                stats.log_fixed_mass,
            )
            life.wait = stats.fixed_age - age
            time, age = stats.fixed_time, 0.0
    return found, masses


@kernel
def unwind(sources: Floats, masses: Floats, log_p: float, counts_cells: bool) -> float:
    """Run the recursion p ← source + mass·g(p) from log p at its end to log p at its start.

    g is 2p − p² for a probability, and 2p if p counts cells.
    """
    highest = math.inf if counts_cells else 0.0
    for n in range(len(masses) - 1, -1, -1):
        p = 0.0 if counts_cells else math.exp(log_p)
        log_g = math.log1p(-(math.expm1(log_p) ** 2)) if p > 0.5 else log_p + math.log(2 - p)
        log_p = min(log_g + math.log(masses[n]), highest)
        if sources[n] > 0:
            log_p = min(np.logaddexp(math.log(sources[n]), log_p), highest)
    return log_p
