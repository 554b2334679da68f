"""SciPy's SLSQP, for functions that are best computed at many points at once."""

import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import optimize

from survres.model.laws import Floats
from survres.search.smoothing import Smooth

_ITERATIONS = 100  # a smooth problem of 100 parameters needs about half of them
_PROJECTIONS = 10  # iterations towards the nearest point within the limits
_TOLERANCE = 1e-8  # of the costs and the constraints
_UNSOLVED = 1e4  # stands for a failed value: worse than any on a scale


class Program:
    """Make the greatest cost least, from the point 0 and within `low` and `high`.

    `assess` takes points in rows. A derivative is a forward difference over `step`, and all those
    at one point are assessed together, so that workers can share them.
    """

    def __init__(
        self, assess: Callable[[Floats], Smooth], low: Floats, high: Floats, step: float
    ) -> None:
        self._assess, self._low, self._high, self._step = assess, low, high, step
        # SLSQP asks for the cost and each kind of constraint in turn.
        self._values, self._slopes = lru_cache(1)(self._values_at), lru_cache(1)(self._slopes_at)

    def _values_at(self, point: tuple[float, ...]) -> Smooth:
        costs, equations, slacks = (x[0] for x in self._assess(np.array([point])))
        costs, equations = (np.nan_to_num(x, nan=_UNSOLVED) for x in (costs, equations))
        return Smooth(costs, equations, np.nan_to_num(slacks, nan=-_UNSOLVED))

    def _slopes_at(self, point: tuple[float, ...]) -> Smooth:
        """Each as [function, coordinate]. Where a step fails, the other side serves."""
        here = self._values(point)
        steps = np.where(np.add(point, self._step) > self._high, -self._step, self._step)
        slopes = np.full((len(point), sum(map(len, here))), np.nan)
        for own in (steps, -steps):
            if (unknown := np.isnan(slopes).any(axis=1)).any():
                moved = np.hstack(self._assess(point + np.diag(own)[unknown]))
                slopes[unknown] = (moved - np.hstack(here)) / own[unknown, None]
        return Smooth(*np.split(np.nan_to_num(slopes).T, np.cumsum([len(x) for x in here[:2]])))

    def solve(self) -> tuple[Floats, bool]:
        """Where SLSQP ends, and whether it has converged."""
        size = len(self._low)
        start = self._values(still := (0.0,) * size).costs
        # With this weight, the first step takes the parameter that matters most across the box.
        weight = 1 / (abs(self._slopes(still).costs[start.argmax()]).max() or 1.0)
        tolerance = min(weight, 1.0) * _TOLERANCE

        def costs(x: Floats) -> Floats:
            return np.asarray(weight * (self._values(tuple(x[:size])).costs - start.max()))

        def slopes(x: Floats) -> Floats:
            return np.asarray(weight * self._slopes(tuple(x[:size])).costs)

        if len(start) == 1:
            found = self._run(lambda x: costs(x)[0], lambda x: slopes(x)[0], still, tolerance)
        else:  # one more variable is a bound on every cost, and is made least
            bounding = {
                "type": "ineq",
                "fun": lambda x: x[-1] - costs(x),
                "jac": lambda x: np.column_stack([-slopes(x), np.ones(len(start))]),
            }
            last = np.eye(size + 1)[-1]
            found = self._run(lambda x: x[-1], lambda _: last, (*still, 0.0), tolerance, bounding)
        return found.x[:size], bool(found.success)

    def nearest_within(self, point: Floats) -> Floats:
        """The point that meets the constraints and is nearest to another, as far as it is found."""
        distance, slope = (lambda x: np.sum((x - point) ** 2) / 2), (lambda x: x - point)
        return np.asarray(self._run(distance, slope, point, _TOLERANCE, iterations=_PROJECTIONS).x)

    def _run(
        self,
        cost: Callable[[Floats], Any],
        slope: Callable[[Floats], Floats],
        start: Any,
        tolerance: float,
        *further: dict[str, Any],
        iterations: int = _ITERATIONS,
    ) -> optimize.OptimizeResult:
        size, added = len(self._low), len(start) - len(self._low)
        constraints = [
            {
                "type": kind,
                "fun": lambda x, k=k: self._values(tuple(x[:size]))[k],
                "jac": lambda x, k=k: np.pad(
                    self._slopes(tuple(x[:size]))[k], ((0, 0), (0, added))
                ),
            }
            for k, kind in ((1, "eq"), (2, "ineq"))
            if len(self._values(tuple(start[:size]))[k])
        ]
        bounds = [*zip(self._low, self._high, strict=True), *[(None, None)] * added]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")  # by rounding
            return optimize.minimize(
                cost,
                start,
                jac=slope,
                bounds=bounds,
                constraints=[*constraints, *further],
                method="SLSQP",
                options={"ftol": tolerance, "maxiter": iterations},
            )
