"""Each law as piecewise polynomials in u = log(age/mean), which compiled code can evaluate.

In u, the power laws at age 0 and the far tails are all smooth, so one quadrature serves every law.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from survres.model.errors import ConvergenceError
from survres.model.jit import inlined
from survres.model.laws import Floats, Law
from survres.solver.gauss import NODES, WEIGHTS

# A table has one row a piece. These are its columns: the piece's upper end, its middle and
# 1/half-width, then 12 coefficients of Λ and 12 of log(age·density).
END, MIDDLE, SCALE, HAZARD, DENSITY, COLUMNS = 0, 1, 2, 3, 15, 27

_LOWEST, _HIGHEST = -690.0, 70.0
_NEVER = -1e4  # a logarithm that stands for 0
_POINTS = np.cos(np.pi * (np.arange(16) + 0.5) / 16)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_POINTS, 15)).T
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(row), (0, 11 - k)) for k, row in enumerate(np.eye(12))]
)


@dataclass(frozen=True)
class Table:
    """A law of mean 1. Λ grows as age^`power` at birth; `rate` bounds growth without death."""

    pieces: Floats
    power: float
    rate: float


def tabulate(law: Law, accuracy: float) -> Table:
    """The table of a law with cv2 > 0, with Λ and the log density within `accuracy`."""
    return _tabulate(replace(law, mean=1.0), accuracy)


@lru_cache(maxsize=2048)
def _tabulate(law: Law, accuracy: float) -> Table:
    early = law.cumulative_hazard(np.exp([_LOWEST, -21.0, -20.0]))
    if early[0] > 1e-14 or law.cv2 < 1e-9:
        raise ConvergenceError(
            f"A {law.family} law with cv2 = {law.cv2:g} is beyond what floating point resolves. "
            "Use a cv2 from 1e-9 to 20, or 0 for a fixed time."
        )
    pieces = _fit(law, accuracy)
    first, last = np.zeros((2, COLUMNS))
    first[[END, DENSITY]] = _LOWEST, _NEVER
    final = math.nan if law.weight == 1 else -math.log1p(-law.weight)
    last[[END, HAZARD, DENSITY]] = math.inf, final, _NEVER
    power = math.log(early[2] / early[1]) if early[1] > 0 else math.inf
    return Table(np.vstack([first, pieces, last]), power, _free_growth_rate(law, pieces))


def _fit(law: Law, accuracy: float) -> Floats:
    """Halve pieces until the Chebyshev coefficients past the 12th are negligible."""
    width = math.sqrt(math.log1p(law.cv2))
    cuts = 1.25 * width * (2.0 ** np.arange(1, 40) - 1)
    cuts = np.concatenate([[_LOWEST], -cuts[cuts < 600][::-1], cuts[cuts < 60], [_HIGHEST]])
    low, high = cuts[:-1], cuts[1:]
    done = []
    while len(low):
        middle, half = (low + high) / 2, (high - low) / 2
        u = middle[:, None] + half[:, None] * _POINTS
        age = np.exp(u)
        values = np.array([law.cumulative_hazard(age), law.log_density(age) + u])
        values[1, (high < 0) & (values[1].max(axis=1) < -800)] = _NEVER
        if not np.isfinite(values).all() or len(low) > 5000:
            raise ConvergenceError(f"The cumulative hazard of {law!r} is not finite and smooth.")
        series = values @ _TO_CHEBYSHEV
        size = np.abs(values).max(axis=2) + np.ptp(values, axis=2) / half
        misfit = np.abs(series[..., 12:]).sum(axis=2) - 2e-14 * size
        good = (misfit <= accuracy).all(axis=0) | (half < width / 64)
        powers = series[:, good, :12] @ _TO_POWERS
        done.append(np.column_stack([high[good], middle[good], 1 / half[good], *powers]))
        low, middle, high = low[~good], middle[~good], high[~good]
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
    pieces = np.vstack(done)
    return pieces[np.argsort(pieces[:, END])]


def _free_growth_rate(law: Law, pieces: Floats) -> float:
    """A little above the λ ≥ 0 with 2·E[exp(−λ·age)] = 1."""
    half = 1 / pieces[:, SCALE, None]
    u = (pieces[:, MIDDLE, None] + half * NODES).ravel()
    mass = (half * WEIGHTS).ravel() * np.exp(law.log_density(np.exp(u)) + u)
    age, mass = np.exp(u[mass > 1e-9]), mass[mass > 1e-9]
    unseen = max(law.weight - mass.sum(), 0.0)
    rates = np.geomspace(1e-2, 1e7, 400)
    too_slow = 2 * (np.exp(-rates[:, None] * age) @ mass + unseen) > 1
    return float(rates[min(too_slow.sum(), len(rates) - 1)])


@inlined
def evaluate(pieces: Floats, piece: int, column: int, u: Any) -> Any:
    """One piece's Λ or log(age·density) at `u`, a float or eight lanes, by Estrin's scheme."""
    t = (u - pieces[piece, MIDDLE]) * pieces[piece, SCALE]
    t2 = t * t
    t4 = t2 * t2
    low = _cubic(pieces, piece, column, t, t2)
    middle = _cubic(pieces, piece, column + 4, t, t2)
    return low + t4 * (middle + t4 * _cubic(pieces, piece, column + 8, t, t2))


@inlined
def _cubic(pieces: Floats, piece: int, at: int, t: Any, t2: Any) -> Any:
    low = pieces[piece, at] + t * pieces[piece, at + 1]
    return low + t2 * (pieces[piece, at + 2] + t * pieces[piece, at + 3])


@inlined
def locate(pieces: Floats, piece: int, u: float) -> int:
    """The piece that holds a finite `u`, searched from a piece of the same table."""
    while pieces[piece, END] <= u:
        piece += 1
    while pieces[piece, END] > _LOWEST and pieces[piece - 1, END] > u:
        piece -= 1
    return piece
