"""How regimens do by a search's aims: the objective's cost, and both sides of each constraint."""

import math
from collections.abc import Iterator, Sequence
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
_WELL_INSIDE = 1e-3  # on a scale: how far within the limits the way to them ends
_FAR = 1e3  # on a scale, which stays finite. The logarithm of any float is less


class Outcomes(NamedTuple):
    """A row for each regimen. The sides have a column for each of the assessor's `comparisons`.

    `stretches` has the cost and then each constraint's two sides, as [regimen, that, stretch].
    """

    cost: Floats
    lesser: Floats
    greater: Floats
    stretches: Floats


class Smooth(NamedTuple):
    """What an optimiser is given, on the scales, with a row for each regimen.

    The greatest of the `costs` is to be least. The `equations` are to be 0, and the `slacks` 0 or
    more.
    """

    costs: Floats
    equations: Floats
    slacks: Floats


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
        counts = [times if times and aims.is_solved(x) else 1 for x in aims.constraints]
        self._owners = np.repeat(np.arange(len(counts)), counts)
        self.comparisons = [aims.constraints[number] for number in self._owners.tolist()]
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
        constraints, count = self.landscape.aims.constraints, len(self.comparisons)
        shape = 1 + 2 * len(constraints), len(self.landscape.cuts) + bool(self.landscape.cuts)
        table = np.reshape([self._rows[x] for x in points], (-1, 1 + 2 * count + math.prod(shape)))
        cost, lesser, greater, rest = np.split(table, [1, 1 + count, 1 + 2 * count], axis=1)
        stretches = rest.reshape(len(table), *shape)
        for number, constraint in enumerate(constraints):  # a limit may have moved since
            for place, (values, side) in enumerate(
                zip((lesser, greater), constraint.sides, strict=True)
            ):
                if not side.names:
                    values[:, self._owners == number] = side.value({})
                    stretches[:, 1 + 2 * number + place] = side.value({})
        return Outcomes(cost[:, 0], lesser, greater, stretches)

    def _assess(self, regimens: Floats, is_scan: bool) -> Floats:
        landscape, aims = self.landscape, self.landscape.aims
        (objective, *sides), stretched = landscape.with_stretches(
            aims.expressions, list(regimens.T), is_scan
        )
        pairs = [
            landscape.samples.deciding(lesser, greater)
            if aims.is_solved(constraint)
            else (lesser[:, 0, :1], greater[:, 0, :1])
            for constraint, lesser, greater in zip(
                aims.constraints, sides[::2], sides[1::2], strict=True
            )
        ]
        cost = landscape.cost_of(objective)
        rest = []
        if stretched:  # each stretch is summarised over the samples as a regimen is
            cost_of, deciding = landscape.cost_of, landscape.samples.deciding
            own = [x.transpose(0, 2, 1).reshape(-1, x.shape[1], 1) for x in stretched]
            rest = [
                cost_of(own[0]),
                *(y for x in zip(own[1::2], own[2::2], strict=True) for y in deciding(*x)),
            ]
        rest = [x.reshape(len(regimens), -1) for x in rest]
        return np.column_stack([cost, *(x for x, _ in pairs), *(x for _, x in pairs), *rest])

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
        self._uses = [_use_of(*pair) for pair in self._whole_and_stretches(seen)]

    def _whole_and_stretches(self, outcomes: Outcomes) -> Iterator[tuple[Floats, Floats]]:
        """For the cost and then each constraint, columns of which the greatest is what counts."""
        sign, stretches = self.landscape.aims.sign, outcomes.stretches
        yield self.scaled_cost(outcomes)[:, None], sign * self._objective(sign * stretches[:, 0])
        slack = self.slack(outcomes)
        for number in range(len(self.landscape.aims.constraints)):
            scale = self._scales[np.flatnonzero(is_own := self._owners == number)[-1]]
            lesser, greater = stretches[:, 1 + 2 * number], stretches[:, 2 + 2 * number]
            yield -slack[:, is_own], scale(lesser) - scale(greater)

    def smooth(self, outcomes: Outcomes, margin: float, is_outside: bool) -> Smooth:
        """A peak or a nadir has a kink wherever another dose comes to cause it, and the best
        regimen lies on many such kinks. Its value in each stretch between two doses has none.

        Limits on results are drawn in by the `margin`. From a start that `is_outside` them, the
        costs are how far each is missed, so that the optimiser comes as near to them as it can.
        """
        pairs = list(self._whole_and_stretches(outcomes))
        costs, *misses = (
            np.hstack([x for x, is_used in zip(pair, use, strict=True) if is_used])
            for pair, use in zip(pairs, self._uses, strict=True)
        )
        aims, empty = self.landscape.aims, np.empty((len(costs), 0))
        equations, slacks, missed = [empty], [empty], [np.full((len(costs), 1), -_WELL_INSIDE)]
        for constraint, (whole, _), miss in zip(aims.constraints, pairs[1:], misses, strict=True):
            if is_outside and aims.is_solved(constraint):
                missed += [whole, -whole] if constraint.is_equation else [miss]
            elif constraint.is_equation:
                equations.append(whole)
            else:
                slacks.append(-miss - margin * aims.is_solved(constraint))
        return Smooth(
            np.hstack(missed) if is_outside else costs, np.hstack(equations), np.hstack(slacks)
        )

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


def _use_of(whole: Floats, stretches: Floats) -> tuple[bool, bool]:
    """Whether an optimiser needs the whole, and whether it gains from the stretches.

    That is read from the regimens so far, as an expression may use an extreme in any way. The
    stretches must never ask more than the whole does, and replace it if they always ask as much.
    """
    known = np.isfinite(np.hstack([whole, stretches])).all(axis=1)
    if not stretches.size or not np.ptp(stretches[known], axis=1).any():
        return True, False
    gaps = whole[known].max(axis=1) - stretches[known].max(axis=1)
    return bool(abs(gaps).max() > _EQUAL), bool(gaps.min() >= -_EQUAL)
