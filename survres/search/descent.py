"""From one regimen to the best near it that meets the constraints, by SciPy's SLSQP.

SLSQP trusts its quadratic model, and a chance of relapse is flat at 0 and at 1. So it runs in
rounds, each within a box around the best regimen so far. The box shrinks after a round that gains
nothing, and grows after one that ends on its side. Only a regimen that was assessed is returned.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import optimize

from survres.model.laws import Floats
from survres.search.assessing import Assessor
from survres.search.bounds import Bounds
from survres.stages import Stage
from survres.words import counted

#: Of a parameter's range. A difference over this step is far above the solver's noise.
_DIFFERENCE = 1e-5
#: On their scales, SLSQP aims this far inside the limits on results, so that it ends within them.
_MARGIN = 1e-7
_SETTLED = 1e-6  # on the objective's scale: a round that gains less has gained nothing
_LEAST_RADIUS = 1e-4  # of a parameter's range
_SHRINKING = 8.0
_ROUNDS, _ITERATIONS = 25, 150
_BISECTIONS = 30
_UNSOLVED = 1e4  # stands for a failed value: worse than any on a scale


class _OutOfTimeError(Exception):
    """Ends SLSQP, whose callback can do so only from SciPy 1.17 on."""


class Descent:
    """Parameters are measured in shares of their ranges, on the scale of a scan.

    Attributes:
        was_cut_short: Whether the stage's time or the limit on rounds has stopped a descent.
    """

    def __init__(self, assessor: Assessor, bounds: Sequence[Bounds], stage: Stage) -> None:
        by_name = {x.name: x for x in bounds}
        self.assessor, self.bounds = assessor, [by_name[x] for x in assessor.landscape.names]
        self._stage, self.was_cut_short = stage, False
        self._free = np.array([not x.whole and x.low < x.high for x in self.bounds])

    def shares(self, regimens: Floats) -> Floats:
        """Regimens, or one, as shares of the ranges."""
        with np.errstate(invalid="ignore", divide="ignore"):
            pairs = zip(self.bounds, regimens.T, strict=True)
            return np.nan_to_num(np.array([x.place(y) / x.span for x, y in pairs])).T

    def regimens(self, shares: Floats) -> Floats:
        """The inverse of `shares`, which also makes whole numbers whole."""
        return np.array([x.value(y * x.span) for x, y in zip(self.bounds, shares.T, strict=True)]).T

    def best_near(self, start: Sequence[float] | Floats, radius: float) -> Floats:
        """A local optimum, or else the regimen nearest to meeting the constraints.

        A whole number moves to the next for as long as that gains.
        """
        self._best = best = np.array(start, float)
        try:
            best, seen = self._continuous(best, radius), set[tuple[float, ...]]()
            while neighbours := self._beside(best, seen):
                found = np.array([best, *(self._continuous(x, radius) for x in neighbours)])
                if np.array_equal(best, best := self.assessor.ranked(found)[0]):
                    break
        except _OutOfTimeError:
            self.was_cut_short = True
            return np.asarray(self.assessor.ranked(np.array([best, self._best]))[0])
        return best

    def _beside(self, regimen: Floats, seen: set[tuple[float, ...]]) -> list[Floats]:
        """The regimens that differ by one step in a whole number, and are not yet `seen`."""
        found = []
        seen.add(tuple(regimen[~self._free]))
        for k, bounds in enumerate(self.bounds):
            for value in bounds.moved(regimen[k], np.array([-1e-9, 1e-9])) if bounds.whole else ():
                (other := regimen.copy())[k] = value
                if (key := tuple(other[~self._free])) not in seen:
                    seen.add(key)
                    found.append(other)
        return found

    def _continuous(self, start: Floats, radius: float) -> Floats:
        self._best, assessor = start, self.assessor
        for _ in range(_ROUNDS if self._free.any() else 0):
            assessor.of(self._best[None])
            assessor.refit_scales()
            before, centre = self._best, self.shares(self._best)[self._free]
            has_converged = self._round(centre, radius)
            moved = abs(self.shares(self._best)[self._free] - centre).max()
            pair = assessor.of(np.array([before, self._best]))
            violations, costs = assessor.violation(pair), assessor.scaled_cost(pair)
            if violations[0] > 0:
                has_gained = violations[1] < (1 - _SETTLED) * violations[0]
            else:
                has_gained = costs[0] - costs[1] > _SETTLED
            if has_gained and radius < 1 and moved > 0.99 * radius:
                radius *= 2
            elif has_converged or (not has_gained and radius < _LEAST_RADIUS):
                return self._best
            elif not has_gained:
                radius /= _SHRINKING
        self.was_cut_short |= bool(self._free.any())
        return self._best

    def _round(self, centre: Floats, radius: float) -> bool:
        """One run of SLSQP. Returns whether it ended at an optimum, which is then the best."""
        radius, base = min(radius, 1.0), self._best
        box = optimize.Bounds(
            np.maximum(-1, -centre / radius), np.minimum(1, (1 - centre) / radius)
        )

        def regimens(moves: Floats) -> Floats:
            shares = np.tile(self.shares(base), (len(moves), 1))
            shares[:, self._free] = centre + radius * moves
            # A parameter that has not moved keeps its digits.
            return np.where(shares == self.shares(base), base, self.regimens(shares))

        last: dict[str, tuple[bytes, Floats]] = {}

        def remembered(function: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
            """SLSQP asks for the objective and the constraints in turn."""

            def call(move: Floats) -> Floats:
                if last.get(function.__name__, (b"",))[0] != move.tobytes():
                    last[function.__name__] = move.tobytes(), function(move)
                return last[function.__name__][1]

            return call

        @remembered
        def values(move: Floats) -> Floats:
            found = self._values(regimens(move[None]))[0]
            return np.where(np.isnan(found), [_UNSOLVED, *[-_UNSOLVED] * (len(found) - 1)], found)

        @remembered
        def jacobian(move: Floats) -> Floats:
            step = _DIFFERENCE / radius
            steps = np.where(centre + radius * (move + step) > 1, -step, step)
            slopes = np.full((len(move), len(values(move))), math.nan)
            for side in (1, -1):  # the other side serves where a step fails
                if (unknown := np.isnan(slopes).any(axis=1)).any():
                    moved = self._values(regimens(move + side * np.diag(steps)[unknown]))
                    slopes[unknown] = (moved - values(move)) / (side * steps[unknown, None])
            return np.nan_to_num(slopes).T

        still = np.zeros(len(centre))
        constraints = [
            {
                "type": kind,
                "fun": lambda x, at=at: values(x)[at],
                "jac": lambda x, at=at: jacobian(x)[at],
            }
            for kind, is_own in (
                ("eq", self.assessor.is_equation),
                ("ineq", ~self.assessor.is_equation),
            )
            if len(at := 1 + np.flatnonzero(is_own))
        ]
        # With this weight, the first step takes the parameter that matters most across the box.
        weight = 1 / (abs(jacobian(still)[0]).max() or 1.0)
        end = _slsqp(
            lambda x: weight * values(x)[0],
            lambda x: weight * jacobian(x)[0],
            still,
            box,
            constraints,
            min(weight, 1.0) * _MARGIN / 10,
        )
        if self.assessor.is_feasible(reached := regimens(end.x[None])[0]):
            return bool(end.success) and np.allclose(
                self.shares(reached), self.shares(self._best), 0, _LEAST_RADIUS
            )
        # The nearest regimen within the limits, and failing that the last on the way from the
        # start.
        inside = _slsqp(
            lambda x: np.sum((x - end.x) ** 2) / 2,
            lambda x: x - end.x,
            end.x,
            box,
            constraints,
            _MARGIN / 10,
            _ITERATIONS // 10,
        )
        if self.assessor.is_feasible(base) and not self.assessor.is_feasible(
            regimens(inside.x[None])[0]
        ):
            near, far = still, end.x
            for _ in range(_BISECTIONS):
                values(middle := (near + far) / 2)
                is_within = self.assessor.is_feasible(regimens(middle[None])[0])
                near, far = (middle, far) if is_within else (near, middle)
        return False

    def _values(self, regimens: Floats) -> Floats:
        """For each regimen the scaled cost, and then each slack. The best of them is noted."""
        if self._stage.is_over:
            raise _OutOfTimeError
        assessor = self.assessor
        self._stage.show(f"{counted(len(assessor), 'regimen')} tried")
        outcomes = assessor.of(regimens)
        self._best = assessor.ranked(np.vstack([self._best, regimens]))[0]
        margins = _MARGIN * (assessor.is_solved & ~assessor.is_equation)
        return np.column_stack([assessor.scaled_cost(outcomes), assessor.slack(outcomes) - margins])


def _slsqp(
    function: Callable[[Floats], Any],
    gradient: Callable[[Floats], Floats],
    start: Floats,
    box: optimize.Bounds,
    constraints: Sequence[Any],
    tolerance: float,
    iterations: int = _ITERATIONS,
) -> optimize.OptimizeResult:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")  # by rounding
        options = {"ftol": tolerance, "maxiter": iterations}
        return optimize.minimize(
            function,
            start,
            jac=gradient,
            bounds=box,
            constraints=constraints,
            method="SLSQP",
            options=options,
        )
