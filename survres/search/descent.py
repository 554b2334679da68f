"""From one regimen to the best near it that meets the constraints, by SciPy's SLSQP.

SLSQP trusts its quadratic model, and a chance of relapse is flat at 0 and at 1. So it runs in
rounds, each within a box around the best regimen so far. The box shrinks after a round that gains
nothing, and grows after one that ends on its side. Only a regimen that was assessed is returned.
"""

from collections.abc import Sequence

import numpy as np

from survres.model.laws import Floats
from survres.search.assessing import Assessor, Outcomes
from survres.search.bounds import Bounds
from survres.search.slsqp import Program
from survres.search.smoothing import Smoothing
from survres.stages import Stage
from survres.words import counted

#: Of a parameter's range. A difference over this step is far above the solver's noise.
_DIFFERENCE = 1e-5
_SETTLED = 1e-6  # on the objective's scale: a round that gains less has gained nothing
_LEAST_RADIUS = 1e-4  # of a parameter's range
_ROUNDING = 1e-11  # of a range: SLSQP leaves a parameter about this far from its bound
_BESIDE = _DIFFERENCE / 4  # of a range: a regimen this near a failed one is not solved
_SHRINKING = 8.0
_ROUNDS = 25
_BISECTIONS = 30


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
        self._failed = np.empty((0, len(self.bounds)))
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
            before, centre = self._best, self.shares(self._best)[self._free]
            has_converged = self._round(centre, radius := min(radius, 1.0))
            moved = abs(self.shares(self._best)[self._free] - centre).max()
            pair = assessor.of(np.array([before, self._best]))
            violations, costs = assessor.violation(pair), assessor.scaled_cost(pair.cost)
            if violations[0] > 0:
                has_gained = violations[1] < (1 - _SETTLED) * violations[0]
            else:
                has_gained = costs[0] - costs[1] > _SETTLED
            if violations[0] > 0 == violations[1]:
                continue
            # After a gain, a share may be served best by other samples than the round's.
            has_converged &= not has_gained or isinstance(assessor.landscape.samples.over, str)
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
        base, shares = self._best, self.shares(self._best)
        smoothing = Smoothing(self.assessor, base)

        def regimens(moves: Floats) -> Floats:
            moved = np.tile(shares, (len(moves), 1))
            moved[:, self._free] = centre + radius * moves
            moved = np.where(abs(moved - moved.round()) < _ROUNDING, moved.round(), moved)
            # A parameter that has not moved keeps its digits.
            return np.where(moved == shares, base, self.regimens(moved))

        def is_feasible(move: Floats) -> bool:
            return bool(self.assessor.violation(self._assess(regimens(move[None])))[0] == 0)

        low, high = np.maximum(-1, -centre / radius), np.minimum(1, (1 - centre) / radius)
        program = Program(
            lambda x: smoothing(self._assess(regimens(x))), low, high, _DIFFERENCE / radius
        )
        end, has_converged = program.solve()
        if is_feasible(end) or smoothing.is_outside:
            away = abs(self.shares(regimens(end[None])[0]) - self.shares(self._best)).max()
            return has_converged and bool(away < _LEAST_RADIUS)
        if not is_feasible(program.nearest_within(end)) and self.assessor.is_feasible(base):
            near, far = np.zeros(len(end)), end
            for _ in range(_BISECTIONS):  # to the last regimen within the limits on the way there
                middle = (near + far) / 2
                near, far = (middle, far) if is_feasible(middle) else (near, middle)
        return False

    def _assess(self, regimens: Floats) -> Outcomes:
        """Assess some regimens, or failed ones that stand in for them, and note the best."""
        if self._stage.is_over:
            raise _OutOfTimeError
        assessor = self.assessor
        self._stage.show(f"{counted(len(assessor), 'regimen')} tried")
        for failed in self._failed:  # a failure can take seconds, and has more just beside it
            is_beside = abs(self.shares(regimens) - self.shares(failed)).max(axis=1) < _BESIDE
            is_best = (regimens == self._best).all(axis=1)
            regimens = np.where((is_beside & ~is_best)[:, None], failed, regimens)
        self._best = assessor.ranked(np.vstack([self._best, regimens]))[0]
        outcomes = assessor.of(regimens)
        self._failed = np.unique(
            np.vstack([self._failed, regimens[assessor.has_failed(outcomes)]]), axis=0
        )
        return outcomes
