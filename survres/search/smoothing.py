"""A search's aims as smooth functions, which is what an optimiser needs.

A peak or a nadir has a kink wherever another dose comes to cause it, and a quantile wherever two
samples change places. The best regimen lies on many such kinks. So the optimiser is given the
value in each stretch between two doses, or in each of the samples that the share needs.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from survres.model.laws import Floats
from survres.search.assessing import Assessor, Outcomes

#: On their scales, the limits on results are drawn in by this much, so that SLSQP ends within them.
_MARGIN = 1e-7
_WELL_INSIDE = 1e-3  # on a scale: how far within the limits the way to them ends
_SAME = 1e-6  # on a scale: two readings of one extreme differ by no more


class Smooth(NamedTuple):
    """On the scales, with a row for each regimen.

    The greatest of the `costs` is to be least. The `equations` are to be 0, and the `slacks` 0 or
    more.
    """

    costs: Floats
    equations: Floats
    slacks: Floats


class _Forms(NamedTuple):
    """Three forms of the cost or of a constraint's miss. Of each, the greatest column counts."""

    whole: Floats
    stretches: Floats
    samples: Floats


class Smoothing:
    """The smooth form around one regimen, the `start`.

    Attributes:
        is_outside: Whether the start misses a constraint. The costs are then how far each limit on
            a result is missed, so that the optimiser comes as near to those as it can.
    """

    def __init__(self, assessor: Assessor, start: Floats) -> None:
        self._assessor, outcomes = assessor, assessor.of(start[None])
        assessor.refit_scales()
        self.is_outside = bool(assessor.is_solved.any()) and not assessor.is_feasible(start)
        self._uses = [_use_of(x) for x in self._forms(assessor.of(assessor.tried))]
        self._orders = [x.samples[0].argsort(kind="stable") for x in self._forms(outcomes)]

    def _forms(self, outcomes: Outcomes) -> Iterator[_Forms]:
        """For the cost, and then for each constraint."""
        assessor, parts = self._assessor, (outcomes.stretches, outcomes.samples)
        costs = (assessor.scaled_cost(x[:, 0]) for x in parts)
        yield _Forms(assessor.scaled_cost(outcomes.cost)[:, None], *costs)
        slack = assessor.slack(outcomes)
        for number in range(len(assessor.landscape.aims.constraints)):
            scale = assessor.scales[np.flatnonzero(is_own := assessor.owners == number)[-1]]
            misses = (scale(x[:, 1 + 2 * number]) - scale(x[:, 2 + 2 * number]) for x in parts)
            yield _Forms(-slack[:, is_own], *misses)

    def __call__(self, outcomes: Outcomes) -> Smooth:
        aims, forms = self._assessor.landscape.aims, list(self._forms(outcomes))
        costs, empty = self._columns(0, forms[0]), np.empty((len(outcomes.cost), 0))
        equations, slacks, missed = [empty], [empty], [np.full((len(costs), 1), -_WELL_INSIDE)]
        for number, constraint in enumerate(aims.constraints, start=1):
            whole, miss = forms[number].whole, self._columns(number, forms[number])
            if self.is_outside and aims.is_solved(constraint):
                missed += [whole, -whole] if constraint.is_equation else [miss]
            elif constraint.is_equation:
                equations.append(whole)
            else:
                slacks.append(-miss - _MARGIN * aims.is_solved(constraint))
        costs = np.hstack(missed) if self.is_outside else costs
        return Smooth(costs, np.hstack(equations), np.hstack(slacks))

    def _columns(self, number: int, forms: _Forms) -> Floats:
        """Their greatest is the whole at the start, and is nowhere less than the whole."""
        (needs_whole, has_stretches), landscape = self._uses[number], self._assessor.landscape
        aim = landscape.aims.constraints[number - 1] if number else landscape.aims.objective
        whole, share, order = forms.whole, landscape.samples.over, self._orders[number]
        if landscape.aims.is_solved(aim) and not isinstance(share, str):
            if number:
                whole = forms.samples[:, order[: landscape.samples.needed]]
            else:  # a quantile lies between the values of two samples
                rank = share * (len(order) - 1)
                below = forms.samples[:, order[: math.floor(rank) + 1]]
                above = forms.samples[:, order[[math.ceil(rank)]]]
                whole = np.hstack([below, below + rank % 1 * (above - below)])
        return np.hstack([whole] * needs_whole + [forms.stretches] * has_stretches)


def _use_of(forms: _Forms) -> tuple[bool, bool]:
    """Whether an optimiser needs the whole, and whether it gains from the stretches.

    That is read from the regimens so far, as an expression may use an extreme in any way. The
    stretches must never ask more than the whole does, and replace it if they always ask as much.
    """
    whole, stretches, _ = forms
    known = np.isfinite(np.hstack([whole, stretches])).all(axis=1)
    if not stretches.size or not np.ptp(stretches[known], axis=1).any():
        return True, False
    gaps = whole[known].max(axis=1) - stretches[known].max(axis=1)
    return bool(abs(gaps).max() > _SAME), bool(gaps.min() >= -_SAME)
