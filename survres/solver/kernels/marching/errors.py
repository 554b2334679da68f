"""The error of a march, as a dual-weighted residual.

Masses stand for births exactly where the value of a newborn is a polynomial of degree 7. So the
error from one panel is at most a weight, which follows from the masses, times the last Legendre
coefficients of that value. The same holds for a merger of cohorts, and for the founders' ages.

A backward pass knows the values, and adds those products up. A forward pass does not know them.
But a Legendre coefficient is a sum over the nodes, so it is the count that descends from a signed
set of extra births. Probes add such births to each panel with random signs, and their root mean
square at any later time is the root of the sum of the squares of all the products.
"""

import math
from typing import Any

from survres.compiling.jit import inlined, leaf
from survres.model.laws import Floats
from survres.solver.kernels.adaptive import CUTOFFS_A_ROW, ROW_ERROR
from survres.solver.kernels.base.gauss import LEGENDRE, TO_LEGENDRE
from survres.solver.kernels.base.panels import pair
from survres.solver.kernels.base.records import Records, Timeline, record
from survres.solver.kernels.base.simd import WIDTH, Vector, load, magnitude, total
from survres.solver.kernels.marching.cohorts import Tape, Workspace

#: The vectors of masses in a forward pass: the cells, a bound on those that the rows left out, a
#: bound on the rows' errors, and the probes. With 12 probes, an estimate is ten times too low less
#: than once in 1e10.
CELLS, TRUNCATION, ROWS, FIRST_PROBE, VECTORS = 0, 1, 2, 3, 15

#: For one type in one step: its cells, and their sums weighted by the errors of their rows.
ROW_ERRORS = record(cells=float, truncated=float, relative=float)

#: The error of a Gauss rule over the last two coefficients of its integrand: a safe bound where
#: the panels follow the laws, and the largest that a kink gives.
SMOOTH_GAUSS_ERROR, _KINKED_GAUSS_ERROR = 0.02, 0.3
_COHERENT_STEPS = 64  # see `from_probes`
_MULTIPLIER, _MODULUS = 48271, 2**31 - 1  # Park and Miller's generator, the same on any machine


@inlined
def residual_weight(masses: Vector, may_kink: bool) -> float:
    """What multiplies the last coefficients of a value, in the error of its sum over `masses`.

    The error of interpolation is nearly orthogonal to polynomials of low degree. So it counts in
    full only against the rough part of the masses.
    """
    share = _KINKED_GAUSS_ERROR if may_kink else SMOOTH_GAUSS_ERROR
    return share * total(magnitude(masses)) + pair(LEGENDRE, WIDTH - 2, masses)


@inlined
def last_coefficients(values: Vector) -> float:
    """The sum of the sizes of the last two Legendre coefficients."""
    return pair(TO_LEGENDRE, WIDTH - 2, values)


@inlined
def _random(progress: Any) -> float:
    """A uniform number with mean 0 and variance 1."""
    progress.seed = progress.seed * _MULTIPLIER % _MODULUS
    return (2 * progress.seed / _MODULUS - 1) * math.sqrt(3.0)


@inlined
def probe(progress: Any) -> Vector:
    """Masses whose count is a random combination of the last two coefficients of a value."""
    last = load(TO_LEGENDRE, WIDTH * (WIDTH - 1)) * _random(progress)
    return last + load(TO_LEGENDRE, WIDTH * (WIDTH - 2)) * _random(progress)


@inlined
def probe_weight(masses: Vector, may_kink: bool, steps: int) -> float:
    """The size of a panel's probes, after so many steps. See `from_probes`."""
    repeats = max(steps / _COHERENT_STEPS, 1.0) if may_kink else 1.0
    return residual_weight(masses, may_kink) * math.sqrt(repeats)


@inlined
def from_probes(counts: Floats, steps: int) -> float:
    """The mesh's error, from each vector's count.

    By the Cauchy–Schwarz inequality, a sum of n sizes is at most √n times the root of the sum of
    their squares. Each step has two coefficients, and the founders count as two more steps. In a
    long pass only the panels with kinks keep that factor in full. The others are by then so fine
    that their errors, which are of twice the order of these coefficients, lie far below them.
    """
    norm = 0.0
    for vector in range(FIRST_PROBE, VECTORS):
        norm = math.hypot(norm, counts[vector])
    return norm * math.sqrt(2 * (min(steps, _COHERENT_STEPS) + 2) / (VECTORS - FIRST_PROBE))


@leaf
def add_row_errors(
    line: Timeline, work: Workspace, tape: Tape, step: Any, masses: Floats, out: Records
) -> None:
    """Add a step's masses to the ROW_ERRORS of their types."""
    cutoff = math.exp(work.row.log_cutoff)
    for index in range(step.entering + len(out)):
        entry = tape.entries[step.first_entry + index]
        cells, own = total(magnitude(load(masses, WIDTH * index))), out[entry.type]
        own.cells += cells
        own.truncated += cells * (CUTOFFS_A_ROW + entry.dropped) * cutoff
        own.relative += cells * (ROW_ERROR * line.accuracy + entry.rounding)


@inlined
def clear_row_errors(errors: Records) -> None:
    """Set them all to 0."""
    for type in range(len(errors)):
        errors[type].cells, errors[type].truncated, errors[type].relative = 0.0, 0.0, 0.0


@inlined
def relative_row_error(errors: Any) -> float:
    """The mean over a type's cells."""
    return errors.relative / errors.cells if errors.cells > 0 else 0.0
