"""Krylov methods on the Gauss–Seidel sweep T, which carries a function once round the cycle.

Vectors are divided by each panel's typical size, so that 1e-40 counts as much as 1.
"""

import math
from typing import NamedTuple

import numpy as np

from survres.model.jit import inlined, inner, leaf
from survres.model.laws import Floats
from survres.solver.lanes import largest, load, magnitude, spread, store, total
from survres.solver.matrix import Linear, sweep_back, sweep_forward


class Krylov(NamedTuple):
    """Room for Arnoldi's basis and, by columns, its Hessenberg matrix."""

    basis: Floats
    hessenberg: Floats
    rotations: Floats


@inner
def new_krylov(size: int) -> Krylov:
    """Room for vectors of this size."""
    most = min(size, 250)
    return Krylov(np.empty((most + 1, size)), np.empty((most, most + 1)), np.empty((3, most + 1)))


@inlined
def _dot(left: Floats, right: Floats) -> float:
    result = spread(0.0)
    for at in range(0, len(left), 8):
        result = result + load(left, at) * load(right, at)
    return total(result)


@inlined
def _add(target: Floats, vector: Floats, factor: float) -> None:
    for at in range(0, len(target), 8):
        store(target, at, load(target, at) + load(vector, at) * factor)


@inlined
def _rescale(target: Floats, vector: Floats, scales: Floats, multiply: bool) -> None:
    for panel in range(len(scales)):
        factor = scales[panel] if multiply else 1 / scales[panel]
        store(target, 8 * panel, load(vector, 8 * panel) * factor)


@leaf
def _normalise(vector: Floats) -> float:
    """Scale to length 1 without overflow, and return the former length."""
    size = 1e-300
    for at in range(0, len(vector), 8):
        size = max(size, largest(magnitude(load(vector, at))))
    for at in range(0, len(vector), 8):
        store(vector, at, load(vector, at) * (1 / size))
    length = math.sqrt(_dot(vector, vector))
    for at in range(0, len(vector) if length > 0 else 0, 8):
        store(vector, at, load(vector, at) * (1 / length))
    return size * length


@leaf
def _sweep(system: Linear, x: Floats, source: Floats, share: float, adjoint: bool) -> None:
    if adjoint:
        sweep_forward(system, x, source, share)
    else:
        sweep_back(system, x, source, share)


@leaf
def _arnoldi_step(system: Linear, space: Krylov, step: int, adjoint: bool) -> None:
    vector = space.basis[step + 1]
    _rescale(vector, space.basis[step], system.scales, not adjoint)
    _sweep(system, vector, space.basis[0], 0.0, adjoint)
    _rescale(vector, vector, system.scales, adjoint)
    for earlier in range(step + 1):
        space.hessenberg[step, earlier] = _dot(vector, space.basis[earlier])
        _add(vector, space.basis[earlier], -space.hessenberg[step, earlier])
    space.hessenberg[step, step + 1] = _normalise(vector)


@leaf
def gmres(
    system: Linear, space: Krylov, x: Floats, source: Floats, adjoint: bool, tol: float
) -> float:
    """Set `x` to the fixed point of the sweep with `source`. Returns the relative residual."""
    cosines, sines, right = space.rotations[0], space.rotations[1], space.rotations[2]
    for index in range(len(x)):
        x[index] = 0.0
    _sweep(system, x, source, 1.0, adjoint)
    _rescale(space.basis[0], x, system.scales, adjoint)
    length, steps = _normalise(space.basis[0]), 0
    right[0] = 1.0 if length != 0 else 0.0
    while abs(right[steps]) > tol and steps < len(space.hessenberg):
        _arnoldi_step(system, space, steps, adjoint)
        column = space.hessenberg[steps]
        column[steps] -= 1  # the columns of T − I
        for k in range(steps):
            upper, lower = column[k], column[k + 1]
            column[k] = cosines[k] * upper + sines[k] * lower
            column[k + 1] = cosines[k] * lower - sines[k] * upper
        radius = math.sqrt(column[steps] ** 2 + column[steps + 1] ** 2)
        cosines[steps], sines[steps] = column[steps] / radius, column[steps + 1] / radius
        column[steps] = radius
        right[steps], right[steps + 1] = cosines[steps] * right[steps], -sines[steps] * right[steps]
        steps += 1
    for index in range(len(x)):
        x[index] = 0.0
    for k in range(steps - 1, -1, -1):
        coefficient = right[k] / space.hessenberg[k, k]
        for earlier in range(k):
            right[earlier] -= coefficient * space.hessenberg[k, earlier]
        _add(x, space.basis[k], -coefficient * length)
    _rescale(x, x, system.scales, not adjoint)
    return abs(right[steps])


@inner
def _dominant(hessenberg: Floats, size: int) -> tuple[float, Floats]:
    """The rightmost eigenvalue of the leading block and its vector, by squaring it shifted."""
    power, product = np.zeros((size, size)), np.empty((size, size))
    for column in range(size):
        for row in range(min(column + 2, size)):
            power[row, column] = hessenberg[column, row]
        power[column, column] += abs(hessenberg[0, 0])
    for _ in range(24):
        most = 1e-300
        for row in range(size):
            for column in range(size):
                most = max(most, abs(power[row, column]))
                product[row, column] = 0.0
        for row in range(size):
            for middle in range(size):
                for column in range(size):
                    product[row, column] += (
                        power[row, middle] / most * (power[middle, column] / most)
                    )
        power, product = product, power
    vector, length, value = np.empty(size), 0.0, 0.0
    for row in range(size):
        vector[row] = power[row, 0]
        length += vector[row] ** 2
    for column in range(size):
        for row in range(min(column + 2, size)):
            value += vector[row] * hessenberg[column, row] * vector[column] / length
    for row in range(size):
        vector[row] /= math.copysign(math.sqrt(length), power[0, 0])
    return value, vector


@inner
def perron(system: Linear, space: Krylov, x: Floats, tol: float) -> tuple[float, float]:
    """Improve `x` as T's leading eigenvector. Returns the eigenvalue and its relative residual."""
    _rescale(space.basis[0], x, system.scales, False)
    _normalise(space.basis[0])
    most, check, steps = min(len(space.hessenberg), 64), 4, 0
    while True:
        _arnoldi_step(system, space, steps, False)
        steps += 1
        rest = space.hessenberg[steps - 1, steps]
        last = steps == most or not rest > 1e-13 * abs(space.hessenberg[0, 0])
        if steps == check or last:
            check = steps + 1 + steps // 2
            value, vector = _dominant(space.hessenberg, steps)
            residual = abs(rest * vector[steps - 1] / value)
            if last or residual < tol:
                break
    for index in range(len(x)):
        x[index] = 0.0
    for k in range(steps):
        _add(x, space.basis[k], vector[k])
    _rescale(x, x, system.scales, True)
    return value, residual
