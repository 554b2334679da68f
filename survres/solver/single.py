"""Single rows and chains of rows, for the cases that need no matrix."""

import math

import numpy as np

from survres.model.jit import inlined, kernel
from survres.model.laws import TIE, Floats
from survres.solver.life import new_row
from survres.solver.mesh import on_edges
from survres.solver.rows import build_row, find, settled_mass
from survres.solver.timeline import PERIODIC, Timeline

_LOG_SCALE = -600.0  # these rows are cheap enough to keep even tiny masses relatively accurate

# The columns of `lives`.
ALONE, SETTLED_MASS, FIXED_MASS, FIXED_TIME, PHASE = range(5)


@inlined
def _snap(line: Timeline, time: float) -> float:
    """A time folded into the cycle, and moved on to a boundary that it only just misses."""
    room = TIE * max(line.period, time)
    if line.ending == PERIODIC:
        time = (time + room) % line.period - room
    boundary = line.bounds[find(line.bounds, time + room)]
    return boundary if time - boundary <= room else time


@kernel
def lives(line: Timeline, times: Floats, ages: Floats, tilt: float, generations: int) -> Floats:
    """Rows as [ancestor, generation, column], each generation born at the last fixed-age division.

    The columns: the probabilities of surviving alone, of dividing once the environment has settled
    and of dividing at a fixed age before that; that age less the starting age; the starting phase.
    """
    mesh = on_edges(line, line.bounds)
    row = new_row(line, len(line.bounds) - 1, _LOG_SCALE, tilt)
    out = np.zeros((len(times), generations, 5))
    for k in range(len(times)):
        time, age = times[k], ages[k]
        for n in range(generations):
            time, row.tally[0].work = _snap(line, time), 0
            out[k, n, PHASE] = time
            out[k, n, ALONE] = build_row(line, mesh, row, time, age)
            out[k, n, SETTLED_MASS] = settled_mass(row)
            if not row.tally[0].mass > 0:
                break
            out[k, n, FIXED_MASS], out[k, n, FIXED_TIME] = (
                row.tally[0].mass,
                row.tally[0].time - time,
            )
            time, age = row.tally[0].time, 0.0
    return out


@kernel
def unwind(sources: Floats, masses: Floats, log_p: float) -> float:
    """log p at the start of a chain p ← source + mass·(2p − p²), from log p at its end."""
    for n in range(len(masses) - 1, -1, -1):
        p = math.exp(log_p)
        log_g = math.log1p(-(math.expm1(log_p) ** 2)) if p > 0.5 else log_p + math.log(2 - p)
        log_p = min(log_g + math.log(masses[n]), 0.0)
        if sources[n] > 0:
            log_p = min(math.log(sources[n] + math.exp(log_p)), 0.0)
    return log_p
