"""A level of unknown shape as piecewise polynomials, so that compartments can follow it."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from survres.model.errors import ConvergenceError
from survres.model.laws import Floats

DEGREE = 8
_TOLERANCE = 1e-12  # of a piece's largest level
_FLOOR = 1e-14  # of the peak: a smaller misfit may be the rounding in a user's function
_LEEWAY = 2.0**-4  # of a first piece: a smooth level fits before its pieces get so short
_TIME_ROUNDING = 2e-15  # relative
_FIRST_PARTS = 128  # between breaks, so that samples lie closer than a thousandth of that time
_MOST_FIRST_PARTS, _MOST_PIECES = 2**15, 400_000  # each piece takes 17 calls of the function
# Chebyshev points that almost reach a piece's ends, where the level may jump.
_NODES = -np.cos(np.linspace(0, np.pi, 2 * DEGREE + 1)) * (1 - 1e-9)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, 2 * DEGREE)).T
_ORDERS = np.arange(DEGREE, -1, -1)
_TO_DERIVATIVES = np.transpose(
    [chebyshev.chebval(-1.0, chebyshev.chebder(np.eye(DEGREE + 1), k)) for k in _ORDERS]
)


def interpolate(level: Callable[[Floats], Floats], breaks: Floats) -> tuple[Floats, Floats]:
    """Halve the intervals between `breaks` until a polynomial fits the level on each.

    Returns:
        The start of each piece, and its derivatives there, from the highest down to the value.
    """
    parts = min(_FIRST_PARTS, max(_MOST_FIRST_PARTS // len(breaks), 1))
    edges = np.unique(np.linspace(breaks[:-1], breaks[1:], parts + 1))
    low, high, share, peak = edges[:-1], edges[1:], 1.0, 0.0
    starts, derivatives = [np.zeros(0)], [np.zeros((0, DEGREE + 1))]
    while len(low):
        if len(low) + sum(map(len, starts)) > _MOST_PIECES:
            raise ConvergenceError(
                f"The level that an effect follows is too rough, as near its time {low[0]:g}. "
                "List the Curve's breaks, and remove any noise."
            )
        middle, half = (low + high) / 2, (high - low) / 2
        values = level(middle[:, None] + half[:, None] * _NODES)
        peak, least = max(peak, values.max()), values.min(axis=1)
        series = (values - least[:, None]) @ _TO_CHEBYSHEV  # which leaves a constant exact
        series[:, 0] += least
        misfit = np.abs(series[:, DEGREE + 1 :]).sum(axis=1)
        fits = misfit <= _TOLERANCE * values.max(axis=1)
        # A jump or noise never fits, but a short piece of it adds next to nothing to an effect.
        allowed = np.ptp(values, axis=1) * _TIME_ROUNDING * np.abs(middle) / half
        done = fits | (misfit <= allowed + (share <= _LEEWAY) * _FLOOR * peak * _LEEWAY / share)
        is_rough = misfit > 1e-3 * np.ptp(values, axis=1)  # its polynomial could go below 0
        series[~fits & is_rough, 1:] = 0.0
        scales = half[done, None] ** _ORDERS
        starts.append(low[done])
        derivatives.append(series[done, : DEGREE + 1] @ _TO_DERIVATIVES / scales)
        low, high = np.append(low[~done], middle[~done]), np.append(middle[~done], high[~done])
        share /= 2
    order = np.argsort(np.concatenate(starts))
    return np.concatenate(starts)[order], np.vstack(derivatives)[order]
