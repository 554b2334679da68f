"""A polynomial on one panel, represented by its values at the eight Gauss nodes."""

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
    """Map times to the local variable t, which runs from −1 to 1 across a panel."""
    return (times - start) * (2 / (end - start)) - 1.0


@inlined
def interpolate(values: Vector, t: Vector) -> Vector:
    """Evaluate the interpolant of the nodal values at eight points t."""
    result = broadcast(0.0)
    for power in range(WIDTH - 1, -1, -1):
        result = result * t + total(load(TO_POWERS, WIDTH * power) * values)
    return result


@inlined
def pair(transform: Floats, first: int, values: Vector) -> float:
    """|cₖ| + |cₖ₊₁| for k = `first`, where c = transform·values.

    Two are taken together because every other coefficient vanishes for an even or odd function.
    """
    one, other = load(transform, WIDTH * first), load(transform, WIDTH * first + WIDTH)
    return abs(total(one * values)) + abs(total(other * values))


@inlined
def tail_and_decay(values: Vector) -> tuple[float, float]:
    """The tail |c₆| + |c₇| of the Legendre series, and its ratio to |c₄| + |c₅|, at most 1."""
    tail, earlier = pair(TO_LEGENDRE, WIDTH - 2, values), pair(TO_LEGENDRE, WIDTH - 4, values)
    return tail, tail / earlier if earlier > tail else 1.0
