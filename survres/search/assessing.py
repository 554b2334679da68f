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
from survres.search.samples import at_the_worst_time, is_at_most

#: On its scale, the sides of an equation may differ by this much, which is the default tolerance.
_EQUAL = 1e-6
_BELOW_THE_LEAST = 1e-3  # of the least value above 0: where a logarithmic scale levels off
_FAR = 1e3  # on a scale, which stays finite. The logarithm of any float is less


class Outcomes(NamedTuple):
    """A row for each regimen. The sides have a column for each of the assessor's `comparisons`.

    `stretches` has the cost and then each constraint's two sides, as [regimen, that, stretch], if
    the landscape has cuts. `samples` has them for each sample, if the search is for a share.
    """

    cost: Floats
    lesser: Floats
    greater: Floats
    stretches: Floats
    samples: Floats


class Scale(NamedTuple):
    """Takes values to numbers that change evenly, as an optimiser's quadratic model needs.

    Chances and counts span decades, so a result that was never negative gets its logarithm.
    """

    size: float
    is_log: bool

    @classmethod
    def fitted(cls, sides: Sequence[Floats], is_result: bool, is_equation: bool = False) -> "Scale":
        """An equation is met within a share of its size, which must not shrink as it is neared."""
        sides = [x[abs(x) < LARGEST] for x in sides]
        values = np.concatenate(sides)
        if is_result and (values >= 0).all() and all(x.any() for x in sides):
            return cls(_BELOW_THE_LEAST * values[values > 0].min(), True)
        typical = np.max if is_equation else np.median
        sizes = [float(typical(abs(x))) for x in sides if x.size]
        return cls(max(sizes, default=0) or 1.0, False)

    def __call__(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            if self.is_log:
                return np.log(np.clip(values, 0, LARGEST) + self.size)
            return np.clip(values / self.size, -_FAR, _FAR)


class Assessor:
    """Assesses each regimen once. A regimen is a row of the searched parameters' values.

    Attributes:
        comparisons: The constraints. One that must hold at several times may be there for each.
        owners, scales: For each of those, the number of its constraint, and its scale.
    """

    def __init__(self, landscape: Landscape) -> None:
        self.landscape, aims = landscape, landscape.aims
        times = len(landscape.times) if isinstance(landscape.samples.over, str) else 1
        counts = [times if times and aims.is_solved(x) else 1 for x in aims.constraints]
        self.owners = np.repeat(np.arange(len(counts)), counts)
        self.comparisons = [aims.constraints[number] for number in self.owners.tolist()]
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
        landscape, count = self.landscape, len(self.comparisons)
        parts = 1 + 2 * len(landscape.aims.constraints)
        stretches = len(landscape.cuts) + bool(landscape.cuts)
        samples = 0 if isinstance(landscape.samples.over, str) else len(landscape.samples)
        ends = np.cumsum([1, count, count, parts * stretches, parts * samples])
        table = np.reshape([self._rows[x] for x in points], (len(points), ends[-1]))
        cost, lesser, greater, *rest = np.split(table, ends[:-1], axis=1)
        rest = [
            x.reshape(len(points), parts, y)
            for x, y in zip(rest, (stretches, samples), strict=True)
        ]
        for number, constraint in enumerate(landscape.aims.constraints):  # a limit may have moved
            for place, side in ((x, y) for x, y in enumerate(constraint.sides) if not y.names):
                (lesser, greater)[place][:, self.owners == number] = side.value({})
                for values in rest:
                    values[:, 1 + 2 * number + place] = side.value({})
        return Outcomes(cost[:, 0], lesser, greater, *rest)

    def _assess(self, regimens: Floats, is_scan: bool) -> Floats:
        """A row for each regimen, with its `Outcomes` one after the other."""
        landscape, aims, samples = self.landscape, self.landscape.aims, self.landscape.samples
        (objective, *sides), stretched = landscape.with_stretches(
            aims.expressions, list(regimens.T), is_scan
        )
        pairs = list(zip(sides[::2], sides[1::2], strict=True))
        decided = [
            samples.deciding(lesser, greater)
            if aims.is_solved(x)
            else (lesser[:, 0, :1], greater[:, 0, :1])
            for x, (lesser, greater) in zip(aims.constraints, pairs, strict=True)
        ]
        blocks = [landscape.cost_of(objective), *(x for x, _ in decided), *(x for _, x in decided)]
        if stretched:  # each stretch is summarised over the samples as a regimen is
            first, *own = (x.transpose(0, 2, 1).reshape(-1, len(samples), 1) for x in stretched)
            blocks.append(landscape.cost_of(first))
            for pair in zip(own[::2], own[1::2], strict=True):
                blocks += samples.deciding(*pair)
        if not isinstance(samples.over, str):
            blocks += [
                aims.sign * objective[..., -1],
                *(x for y in pairs for x in at_the_worst_time(*y)),
            ]
        return np.hstack([block.reshape(len(regimens), -1) for block in blocks])

    def refit_scales(self) -> None:
        """Choose the scales for all that has been assessed so far."""
        seen, aims = self.of(self.tried), self.landscape.aims
        self._objective = Scale.fitted([aims.sign * seen.cost], aims.is_solved(aims.objective))
        self.scales = [
            Scale.fitted([seen.lesser[:, k], seen.greater[:, k]], aims.is_solved(x), x.is_equation)
            for k, x in enumerate(self.comparisons)
        ]

    def scaled_cost(self, costs: Floats) -> Floats:
        sign = self.landscape.aims.sign
        return sign * self._objective(sign * costs)

    def slack(self, outcomes: Outcomes) -> Floats:
        """On its scale, by how much each comparison holds. It is negative beyond the limit."""
        columns = zip(self.scales, outcomes.lesser.T, outcomes.greater.T, strict=True)
        slacks = [scale(greater) - scale(lesser) for scale, lesser, greater in columns]
        return np.reshape(slacks, outcomes.lesser.T.shape).T

    def holds(self, outcomes: Outcomes) -> NDArray[np.bool_]:
        """Which comparisons hold, but for rounding."""
        is_below = is_at_most(outcomes.lesser, outcomes.greater)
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
