"""A function on one panel, which is known by its values at the eight nodes."""

from survres.compiling.jit import inlined
from survres.model.laws import Floats
from survres.solver.kernels.base.gauss import NODES, TO_LEGENDRE, TO_POWERS
from survres.solver.kernels.base.simd import WIDTH, Vector, broadcast, load, total


@inlined
def nodes_between(start: float, end: float) -> Vector:
    """The Gauss nodes of an interval."""
    return (load(NODES, 0) + 1.0) * ((end - start) / 2) + start


@inlined
def across(times: Vector, start: float, end: float) -> Vector:
    """Times as the variable t, which runs from −1 to 1 across a panel."""
    return (times - start) * (2 / (end - start)) - 1.0


@inlined
def interpolate(values: Vector, t: Vector) -> Vector:
    """The polynomial through the values, at eight places t."""
    result = broadcast(0.0)
    for power in range(WIDTH - 1, -1, -1):
        result = result * t + total(load(TO_POWERS, WIDTH * power) * values)
    return result


@inlined
def pair(transform: Floats, first: int, values: Vector) -> float:
    """Two coefficients together, since every other one vanishes for a symmetric function."""
    one, other = load(transform, WIDTH * first), load(transform, WIDTH * first + WIDTH)
    return abs(total(one * values)) + abs(total(other * values))


@inlined
def tail_and_decay(values: Vector) -> tuple[float, float]:
    """The last two Legendre coefficients, and their ratio to the two before, up to 1."""
    tail, earlier = pair(TO_LEGENDRE, WIDTH - 2, values), pair(TO_LEGENDRE, WIDTH - 4, values)
    return tail, tail / earlier if earlier > tail else 1.0
