"""The search over more parameters than a scan can hold, by SciPy's global and local optimisers.

Differential evolution looks all over the bounds, from a population of even and of random regimens.
Descents then start from the best of these, until two agree.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from survres.model.laws import Floats
from survres.model.ranges import LARGEST
from survres.search.assessing import Assessor
from survres.search.bounds import Bounds, first_crossing
from survres.search.constraints import Constraint
from survres.search.descent import Descent
from survres.search.gaps import check_failures, infeasible
from survres.search.landscape import BURDEN
from survres.search.scanning import Found
from survres.specs.expressions import parse_expression
from survres.stages import Stage
from survres.words import counted

_POPULATION = 64  # a power of 2, as Sobol's points need
_EVEN = 33  # regimens with every parameter at one share of its range
_SHARE_OF_POINTS = 0.2  # of --max-points for the evolution, since the descents need the rest
_MOST_STARTS = 6
_AGREEING = 1e-4  # on the objective's scale
_NEARLY_EQUAL = 0.05  # relative: the evolution cannot hit an equation, so this counts as met
_ROUNDS = 6  # they put a regimen on a limit to 1e-7 of the ranges


class Evolution:
    """The best regimen, and how sure that is.

    Attributes:
        survey: The first regimens to assess, which are spread over all that is allowed.
        starts, agreeing: How many descents were made, and how many of them reached the best.
    """

    def __init__(self, assessor: Assessor, bounds: Sequence[Bounds], stage: Stage) -> None:
        self.assessor, self._stage = assessor, stage
        self.descent, self.starts, self.agreeing = Descent(assessor, bounds, stage), 0, 0
        self.was_cut_short = False
        size, given = len(bounds), assessor.landscape.entries.given
        self._band = _NEARLY_EQUAL * assessor.is_equation.sum()
        self._even = self._allowed(np.tile(np.linspace(0, 1, _EVEN)[:, None], size))
        self._random = self._allowed(qmc.Sobol(size, rng=0).random(_POPULATION))
        middle = self.descent.regimens(np.full(size, 0.5))
        own = [given.get(x.name, y) for x, y in zip(self.descent.bounds, middle, strict=True)]
        self._given = self._allowed(self.descent.shares(np.array([own])))
        self.survey = np.vstack([self._even, self._given, self._random])

    def _is_allowed(self, regimens: Floats) -> np.ndarray:
        return self.assessor.steady_violation(regimens) <= self._band / 10

    def _allowed(self, shares: Floats) -> Floats:
        """The regimens for some shares, each moved down or else up until the parameters allow it.

        Under a limit on the total dose, hardly any random regimen is allowed as it stands.
        """
        found = shares.copy()
        left = ~self._is_allowed(self.descent.regimens(shares))
        for corner in (0.0, 1.0):
            own = shares[left]

            def is_past(ways: Floats, own: Floats = own, corner: float = corner) -> np.ndarray:
                moved = own + ways[..., None] * (corner - own)
                regimens = self.descent.regimens(moved.reshape(-1, own.shape[1]))
                return self._is_allowed(regimens).reshape(ways.shape)

            if len(own):
                ways = first_crossing(is_past, np.zeros(len(own)), np.ones(len(own)), _ROUNDS)
                found[left] = own + np.nan_to_num(ways)[:, None] * (corner - own)
                left[left] = np.isnan(ways)
        return self.descent.regimens(found)

    def best(self) -> Found:
        """The best regimen. Of many that are equal, it is one with the least burden."""
        assessor, stage = self.assessor, self._stage
        with stage.paused():
            stage.announce(f"surveying {counted(len(self.survey), 'regimen')}.")
            assessor.of(self.survey, is_scan=True)
        if assessor.landscape.aims.is_solved(assessor.landscape.aims.objective):
            check_failures(assessor, self.descent.bounds, self.survey[0])  # before the work
        assessor.refit_scales()
        evolved = self._evolved()
        starts = [assessor.ranked(np.vstack([self._even, self._given]))[0], evolved]
        starts += [*self._given, *assessor.ranked(self._random)]
        ends: list[Floats] = []
        for start in list(dict.fromkeys(map(tuple, starts)))[:_MOST_STARTS]:
            stage.announce(f"descending from start {len(ends) + 1}.")
            ends.append(self.descent.best_near(start, 1.0))
            ranked = assessor.ranked(np.array(ends))
            outcomes = assessor.of(ranked)
            costs, is_feasible = (
                assessor.scaled_cost(outcomes.cost),
                assessor.violation(outcomes) == 0,
            )
            self.starts = len(ends)
            self.agreeing = int(np.sum(is_feasible & (costs <= costs[0] + _AGREEING)))
            if self.agreeing > 1 or stage.is_over:
                break
        best = assessor.ranked(np.vstack([ranked[0], evolved]))[0]
        check_failures(assessor, self.descent.bounds, best)
        if not assessor.is_feasible(best):
            raise infeasible(assessor, stage)
        self.was_cut_short = stage.is_over or (self.descent.was_cut_short and self.agreeing < 2)
        return self._without_tie(best)

    def _without_tie(self, best: Floats) -> Found:
        """A chance of 0, or a time that never comes, is the same for a wide range of regimens."""
        landscape, aims = self.assessor.landscape, self.assessor.landscape.aims
        cost = self.assessor.of(best[None]).cost[0]
        limit, survey = (
            cost + landscape.noise(cost),
            self.assessor.of(np.unique(self.survey, axis=0)),
        )
        equal = np.sum((survey.cost <= limit) & (self.assessor.violation(survey) == 0))
        is_extreme = abs(cost) <= landscape.noise(cost) or abs(cost) == LARGEST
        if not aims.is_solved(aims.objective) or not (is_extreme or equal > 1):
            return Found(tuple(best.tolist()), "survival")
        self._stage.announce("many regimens are equal, so lowering the burden.")
        sides = aims.objective, parse_expression(repr(float(aims.sign * limit)))
        lesser, greater = sides[:: aims.sign]
        tied = Constraint("a tie", lesser, greater, is_equation=False)
        aims = replace(aims, constraints=[*aims.constraints, tied]).ranking_by(BURDEN)
        assessor = Assessor(replace(landscape, aims=aims))
        lowered = Descent(assessor, self.descent.bounds, self._stage).best_near(best, 1.0)
        if not assessor.is_feasible(lowered):
            return Found(tuple(best.tolist()), "tie")
        return Found(tuple(lowered.tolist()), "burden")

    def _evolved(self) -> Floats:
        assessor, descent, landscape = self.assessor, self.descent, self.assessor.landscape
        points = _SHARE_OF_POINTS * landscape.effort.points / len(landscape.samples)
        population = assessor.ranked(self.survey)[:_POPULATION]
        if not (generations := int(points / _POPULATION)):
            return np.asarray(assessor.ranked(self._random)[0])
        self._stage.announce(f"evolving {_POPULATION} regimens for {generations} generations.")

        def regimens(shares: Floats) -> Floats:
            return self._allowed(np.reshape(shares.T, (-1, len(descent.bounds))))

        def violation(shares: Floats) -> Floats:
            """A regimen that the parameters forbid is not solved, and ranks after all others."""
            own = regimens(shares)
            found, is_allowed = np.full(len(own), math.inf), self._is_allowed(own)
            found[is_allowed] = assessor.violation(assessor.of(own[is_allowed]))
            self._stage.show(f"{counted(len(assessor), 'regimen')} tried")
            return np.nan_to_num(found).reshape(1, *shares.shape[1:])

        result = optimize.differential_evolution(
            lambda shares: assessor.scaled_cost(assessor.of(regimens(shares)).cost),
            [(0.0, 1.0)] * len(descent.bounds),
            constraints=optimize.NonlinearConstraint(violation, -math.inf, self._band),
            init=descent.shares(population).clip(0, 1),
            maxiter=generations,
            tol=0,
            callback=lambda intermediate_result: self._stage.is_over,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=0,
        )
        return np.asarray(regimens(result.x)[0])
