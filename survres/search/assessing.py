"""How regimens do by a search's aims: the objective's cost, and both sides of each constraint."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.model.laws import Floats
from survres.model.ranges import LARGEST
from survres.search.box import Point
from survres.search.constraints import ROUNDING, Constraint
from survres.search.landscape import Landscape
from survres.search.samples import excess

#: On its scale, the sides of an equation may differ by this much, which is the default tolerance.
_EQUAL = 1e-6
_BELOW_THE_LEAST = 1e-3  # of the least value above 0: where a logarithmic scale levels off
_FAR = 1e3  # on a scale, which stays finite. The logarithm of any float is less


class Outcomes(NamedTuple):
    """A row for each regimen. The sides have a column for each of the assessor's `comparisons`."""

    cost: Floats
    lesser: Floats
    greater: Floats


class Scale(NamedTuple):
    """Takes values to numbers that change evenly, as an optimiser's quadratic model needs.

    Chances and counts span decades, so a result that was never negative gets its logarithm.
    """

    size: float
    is_log: bool

    @classmethod
    def fitted(cls, sides: Sequence[Floats], is_result: bool) -> "Scale":
        sides = [x[abs(x) < LARGEST] for x in sides]
        values = np.concatenate(sides)
        if is_result and (values >= 0).all() and all(x.any() for x in sides):
            return cls(_BELOW_THE_LEAST * values[values > 0].min(), True)
        return cls(
            max((float(np.median(abs(x))) for x in sides if x.size), default=0) or 1.0, False
        )

    def __call__(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            if self.is_log:
                return np.log(np.clip(values, 0, LARGEST) + self.size)
            return np.clip(values / self.size, -_FAR, _FAR)


class Assessor:
    """Assesses each regimen once. A regimen is a row of the searched parameters' values.

    Attributes:
        comparisons: The constraints. One that must hold at several times may be there for each.
    """

    def __init__(self, landscape: Landscape) -> None:
        self.landscape, aims = landscape, landscape.aims
        times = len(landscape.times) if isinstance(landscape.samples.over, str) else 1
        self.comparisons = [
            x for x in aims.constraints for _ in range(times if times and aims.is_solved(x) else 1)
        ]
        self.is_equation = np.array([x.is_equation for x in self.comparisons], bool)
        self.is_solved = np.array([aims.is_solved(x) for x in self.comparisons], bool)
        self._rows: dict[Point, Floats] = {}
        self.refit_scales()

    def with_limits(self, constraints: Sequence[Constraint]) -> "Assessor":
        """One that shares all that was assessed, for constraints that differ only in numbers."""
        aims = replace(self.landscape.aims, constraints=constraints)
        other = Assessor(replace(self.landscape, aims=aims))
        other._rows = self._rows
        other.refit_scales()
        return other

    @property
    def tried(self) -> Floats:
        """Every regimen that was assessed."""
        return np.reshape(list(self._rows), (-1, len(self.landscape.names)))

    def __len__(self) -> int:
        return len(self._rows)

    def of(self, regimens: Floats, is_scan: bool = False) -> Outcomes:
        """The outcomes, with NaN for whatever failed."""
        points = list(map(tuple, regimens.tolist()))
        if new := [x for x in dict.fromkeys(points) if x not in self._rows]:
            self._rows.update(zip(new, self._assess(np.array(new), is_scan), strict=True))
        count = len(self.comparisons)
        table = np.reshape([self._rows[x] for x in points], (-1, 1 + 2 * count))
        outcomes = Outcomes(table[:, 0], table[:, 1 : 1 + count], table[:, 1 + count :])
        for column, comparison in enumerate(self.comparisons):  # a limit may have moved since
            for values, side in zip(outcomes[1:], comparison.sides, strict=True):
                if not side.names:
                    values[:, column] = side.value({})
        return outcomes

    def _assess(self, regimens: Floats, is_scan: bool) -> Floats:
        landscape, aims = self.landscape, self.landscape.aims
        objective, *sides = landscape.sides(aims.expressions, list(regimens.T), is_scan)
        pairs = [
            landscape.samples.deciding(lesser, greater)
            if aims.is_solved(constraint)
            else (lesser[:, 0, :1], greater[:, 0, :1])
            for constraint, lesser, greater in zip(
                aims.constraints, sides[::2], sides[1::2], strict=True
            )
        ]
        cost = landscape.cost_of(objective)
        return np.column_stack([cost, *(x for x, _ in pairs), *(x for _, x in pairs)])

    def refit_scales(self) -> None:
        """Choose the scales for all that has been assessed so far."""
        seen, aims = self.of(self.tried), self.landscape.aims
        self._objective = Scale.fitted([aims.sign * seen.cost], aims.is_solved(aims.objective))
        self._scales = [
            Scale.fitted([lesser, greater], is_solved)
            for lesser, greater, is_solved in zip(
                seen.lesser.T, seen.greater.T, self.is_solved, strict=True
            )
        ]

    def scaled_cost(self, outcomes: Outcomes) -> Floats:
        sign = self.landscape.aims.sign
        return sign * self._objective(sign * outcomes.cost)

    def slack(self, outcomes: Outcomes) -> Floats:
        """On its scale, by how much each comparison holds. It is negative beyond the limit."""
        columns = zip(self._scales, outcomes.lesser.T, outcomes.greater.T, strict=True)
        slacks = [scale(greater) - scale(lesser) for scale, lesser, greater in columns]
        return np.reshape(slacks, outcomes.lesser.T.shape).T

    def holds(self, outcomes: Outcomes) -> NDArray[np.bool_]:
        """Which comparisons hold, but for rounding."""
        size = np.minimum(abs(outcomes.lesser), abs(outcomes.greater))
        is_below = excess(outcomes.lesser, outcomes.greater) <= ROUNDING * size
        return np.where(self.is_equation, abs(self.slack(outcomes)) <= _EQUAL, is_below)

    def violation(self, outcomes: Outcomes) -> Floats:
        """How far each regimen is from meeting every constraint: 0 if it does, inf if it failed."""
        missed = np.where(
            self.holds(outcomes), 0.0, np.maximum(abs(self.slack(outcomes)), ROUNDING)
        )
        return np.where(
            np.isnan(outcomes.cost), math.inf, np.nan_to_num(missed.sum(axis=1), nan=math.inf)
        )

    def has_failed(self, outcomes: Outcomes) -> NDArray[np.bool_]:
        """Which regimens lack a value that takes a solve."""
        sides = (outcomes.lesser[:, self.is_solved], outcomes.greater[:, self.is_solved])
        return np.asarray(np.isnan(np.column_stack([outcomes.cost, *sides])).any(axis=1))

    def failures(self) -> Floats:
        """The regimens that the parameters allow, and that could not be solved."""
        failed = self.tried[self.has_failed(self.of(self.tried))]
        return np.asarray(failed[self.steady_violation(failed) == 0])

    def steady_violation(self, regimens: Floats) -> Floats:
        """By how much regimens miss the constraints on parameters, which takes no solve."""
        values = self.landscape.steady_values(list(regimens.T))
        total = np.zeros(len(regimens))
        for constraint in self.landscape.aims.on_parameters:
            holds = (
                constraint.is_met(values) if constraint.is_equation else constraint.holds(values)
            )
            size = sum(abs(side.over(values)) for side in constraint.sides)
            with np.errstate(invalid="ignore"):
                missed = np.nan_to_num(abs(constraint.excess(values)) / size, nan=1.0)
            total += np.where(holds, 0.0, missed)
        return total

    def ranked(self, regimens: Floats) -> Floats:
        """The regimens from the best on: by their violation, and then by their cost."""
        outcomes = self.of(regimens)
        return regimens[np.lexsort((outcomes.cost, self.violation(outcomes)))]

    def is_feasible(self, regimen: Sequence[float] | Floats) -> bool:
        """Whether a regimen meets every constraint."""
        return bool(self.violation(self.of(np.array([regimen])))[0] == 0)
