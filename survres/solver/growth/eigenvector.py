"""The linear solve in a Newton step for y = F(y, λ), by way of the left Perron vector of ∂F/∂y.

∂F/∂y is the transition matrix of a Markov chain, whose path is the ancestral line of a cell in the
far future. The Perron vector is that chain's stationary distribution. It gives the step in λ, and
says what an error at each point does to λ.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from survres.model.laws import Floats

# The shift of the inverse iteration. It makes the matrix regular, also where the chain is
# reducible. It is far above rounding, and far below one over the number of generations in a cycle.
_DISCOUNT = 1e-10
_MOST_ENTRIES = 10_000_000  # whose factors take about a gigabyte

Solver = Callable[[Floats, bool], Floats]


class PerronVector(NamedTuple):
    """The stationary distribution `visits`, and Newton's step. The arrays are shaped like y.

    `gain` is the mean of F − y under that distribution, and `age` is the mean generation time. If λ
    changes by δ, then y must change by `for_gain` − δ·`for_age`.
    """

    visits: Floats
    gain: float
    age: float
    for_gain: Floats
    for_age: Floats


def _factorised(chain: Any) -> Solver:
    """A function that solves with the shifted I − chain, or with its transpose."""
    size = chain.shape[0]
    if isinstance(chain, np.ndarray):
        from scipy.linalg.lapack import dgetrf, dgetrs

        dense, pivots, _ = dgetrf((1 + _DISCOUNT) * np.eye(size) - chain)
        return lambda right, transposed: dgetrs(dense, pivots, right, trans=transposed)[0]
    from scipy import sparse
    from scipy.sparse.linalg import splu

    matrix = sparse.csc_array((1 + _DISCOUNT) * sparse.eye_array(size) - chain)
    factors = splu(matrix, diag_pivot_thresh=0.0)  # it is near an M-matrix, and pivots add fill
    return lambda right, transposed: factors.solve(right, "T" if transposed else "N")


def perron_vector(chain: Any, gains: Floats, ages: Floats, live: Any) -> PerronVector | None:
    """Solve for the chain ∂F/∂y, on the `live` points. None if it is too large or singular."""
    if chain.size > _MOST_ENTRIES:  # of a sparse one, those that are stored
        return None
    try:
        solve = _factorised(chain)
    except (MemoryError, RuntimeError):  # how SuperLU reports too much fill, and a pivot of 0
        return None
    visits = solve(solve(live.ravel() * 1.0, True), True).reshape(live.shape)  # inverse iteration
    visits /= visits.sum()
    gain, age = float((visits * gains).sum()), float((visits * ages).sum())
    sides = np.stack([gains - gain, ages - age]) * live
    steps = solve(sides.reshape(2, -1).T, False).T.reshape(sides.shape)
    if not np.isfinite(steps).all():
        return None
    weights = np.abs(visits) / np.abs(visits).sum()
    for_gain, for_age = ((step - (weights * step).sum()) * live for step in steps)
    return PerronVector(visits, gain, age, for_gain, for_age)
