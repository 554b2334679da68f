"""GMRES for the fixed point x = T·x + c of a block Gauss–Seidel sweep.

This is GMRES on the linearised equation, with the sweep as its preconditioner and without restarts.
Its vectors hold one part, divided by the scales, so that 1e-40 counts as much as 1.
"""

import math
from typing import NamedTuple

import numpy as np

from survres.compiling.jit import inlined, inner, leaf
from survres.model.laws import Floats
from survres.solver.kernels.base.records import Records, record
from survres.solver.kernels.base.simd import (
    WIDTH,
    broadcast,
    largest,
    load,
    magnitude,
    store,
    total,
)
from survres.solver.kernels.solving.gauss_seidel import sweep_back, sweep_forward
from survres.solver.kernels.solving.system import Part, System, fill

_MOST_STEPS = 250  # a cycle damps all but so many modes, unless divisions are almost in step
_MOST_FLOATS = 2**26  # in the basis: 512 MB
_TINY = 1e-300  # keeps a division by a length of 0 finite

#: One Givens rotation of GMRES, and an entry of the rotated right-hand side.
ROTATION = record(cosine=float, sine=float, right=float)


class Krylov(NamedTuple):
    """The work space of GMRES.

    `basis` has the shape (steps + 1, size of a part). `hessenberg` is stored by columns, with the
    shape (steps, steps + 1). `swept` and `cells` are shaped like p.
    """

    basis: Floats
    hessenberg: Floats
    rotations: Records
    swept: Floats
    cells: Floats


@inner
def new_krylov(size: int, longest: int) -> Krylov:
    """Allocate for vectors of p with `size` values, of which a part has at most `longest`."""
    most = min(longest, _MOST_STEPS, _MOST_FLOATS // max(longest, 1))
    basis, hessenberg = np.empty((most + 1, longest)), np.empty((most, most + 1))
    return Krylov(basis, hessenberg, np.empty(most + 1, ROTATION), np.zeros(size), np.zeros(size))


@inlined
def _size(part: Part) -> int:
    return WIDTH * (part.end_type - part.first_type) * (part.end_panel - part.first_panel)


@inlined
def _dot(left: Floats, right: Floats, size: int) -> float:
    result = broadcast(0.0)
    for at in range(0, size, WIDTH):
        result = result + load(left, at) * load(right, at)
    return total(result)


@inlined
def _add(target: Floats, vector: Floats, factor: float, size: int) -> None:
    for at in range(0, size, WIDTH):
        store(target, at, load(target, at) + load(vector, at) * factor)


@leaf
def _transfer(
    system: System, part: Part, x: Floats, packed: Floats, into_x: bool, adjoint: bool
) -> None:
    """Copy a part between a vector of p and a scaled, packed one. The adjoint scales inversely."""
    at, panels = 0, system.matrix.panels
    for type in range(part.first_type, part.end_type):
        for index in range(type * panels + part.first_panel, type * panels + part.end_panel):
            factor = system.scales[index] if into_x != adjoint else 1 / system.scales[index]
            if into_x:
                store(x, WIDTH * index, load(packed, at) * factor)
            else:
                store(packed, at, load(x, WIDTH * index) * factor)
            at += WIDTH


@leaf
def _normalise(vector: Floats, size: int) -> float:
    """Scale to length 1 without overflow, and return the former length."""
    most = _TINY
    for at in range(0, size, WIDTH):
        most = max(most, largest(magnitude(load(vector, at))))
    for at in range(0, size, WIDTH):
        store(vector, at, load(vector, at) * (1 / most))
    length = math.sqrt(_dot(vector, vector, size))
    for at in range(0, size if length > 0 else 0, WIDTH):
        store(vector, at, load(vector, at) * (1 / length))
    return most * length


@leaf
def _sweep(
    system: System, part: Part, space: Krylov, source: Floats, step: int, adjoint: bool
) -> None:
    """Set `basis[step]` to T times the vector before it, or at step 0 to c, the swept `source`."""
    if step == 0:
        fill(system, part, space.swept, 0.0)
    else:
        _transfer(system, part, space.swept, space.basis[step - 1], True, adjoint)
    if adjoint:
        sweep_forward(system, part, space.swept, source, 1.0 * (step == 0), space.cells)
    else:
        sweep_back(system, part, space.swept, source, 1.0 * (step == 0))
    _transfer(system, part, space.swept, space.basis[step], False, adjoint)


@leaf
def _arnoldi_step(system: System, part: Part, space: Krylov, step: int, adjoint: bool) -> None:
    vector, size = space.basis[step + 1], _size(part)
    _sweep(system, part, space, system.matrix.source, step + 1, adjoint)
    for earlier in range(step + 1):
        space.hessenberg[step, earlier] = _dot(vector, space.basis[earlier], size)
        _add(vector, space.basis[earlier], -space.hessenberg[step, earlier], size)
    space.hessenberg[step, step + 1] = _normalise(vector, size)


@inlined
def _rotate(space: Krylov, step: int) -> None:
    """Bring the newest Hessenberg column of T − I into triangular form, by Givens rotations."""
    column, rotations = space.hessenberg[step], space.rotations
    column[step] -= 1
    for k in range(step):
        upper, lower = column[k], column[k + 1]
        column[k] = rotations[k].cosine * upper + rotations[k].sine * lower
        column[k + 1] = rotations[k].cosine * lower - rotations[k].sine * upper
    radius, new = math.sqrt(column[step] ** 2 + column[step + 1] ** 2), rotations[step]
    new.cosine, new.sine = column[step] / radius, column[step + 1] / radius
    column[step] = radius
    new.right, rotations[step + 1].right = new.cosine * new.right, -new.sine * new.right


@leaf
def gmres(
    system: System, part: Part, space: Krylov, x: Floats, source: Floats, adjoint: bool, tol: float
) -> float:
    """Set `x` to the fixed point of the sweep with `source`. Returns the relative residual.

    With `adjoint`, the sweep is `sweep_forward`, and otherwise `sweep_back`.
    """
    rotations, size, steps = space.rotations, _size(part), 0
    _sweep(system, part, space, source, steps, adjoint)
    length = _normalise(space.basis[0], size)
    rotations[0].right = 1.0 if length != 0 else 0.0
    while abs(rotations[steps].right) > tol and steps < len(space.hessenberg):
        _arnoldi_step(system, part, space, steps, adjoint)
        _rotate(space, steps)
        steps += 1
    solution = space.basis[steps]
    for at in range(0, size, WIDTH):
        store(solution, at, broadcast(0.0))
    for k in range(steps - 1, -1, -1):
        coefficient = rotations[k].right / space.hessenberg[k, k]
        for earlier in range(k):
            rotations[earlier].right -= coefficient * space.hessenberg[k, earlier]
        _add(solution, space.basis[k], -coefficient * length, size)
    _transfer(system, part, x, solution, True, adjoint)
    return abs(rotations[steps].right)
