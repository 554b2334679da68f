"""How far a cell's discounted chance to be alive, exp(−λx − H), can rise again once it has fallen.

A row of the growth rate's equation stops when its masses have become too small. But with λ < 0 they
grow again wherever hazards are low, which is later in the cycle and before the ages of events. So
the row must go on for a margin more.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survres.model.laws import Floats
from survres.solver.kernels.base.records import NONE, PERIODIC, Timeline
from survres.solver.problem.process import Transition

_AGES = np.append(0.0, np.geomspace(1e-12, 1, 280))  # shares of the oldest, a tenth apart


class Regrowth(NamedTuple):
    """No event with offspring is usually later than `oldest`.

    A slow clock can make that far longer than the other events let a cell live. So under paces,
    `hazards` has each type's H under the mean factors, at the ages that `_AGES` gives.
    """

    oldest: float
    period: float
    hazards: Floats | None = None

    def margin(self, rate: float) -> float:
        """A bound on the logarithm of that rise."""
        if rate >= 0:
            return 0.0
        rise = -rate * self.oldest
        if self.hazards is not None:
            logs = rise * _AGES - self.hazards
            highest = float((logs - np.minimum.accumulate(logs, axis=1)).max())
            rise = min(rise, highest - rate * self.period)  # the means may be a period out
        return rise - rate * self.period


def regrowth_of(line: Timeline, types: Sequence[Sequence[Transition]], means: Floats) -> Regrowth:
    """For the types of a timeline, from their transitions and each factor's mean."""
    events = line.events[line.events["channel"] != NONE]
    paces = np.append(line.clocks["mean_pace"], 1.0)  # the last is that of an event without a clock
    oldest = float((events["mean"] / paces[events["clock"]]).max())
    period = line.period if line.ending == PERIODIC else 0.0
    if not len(line.clocks):
        return Regrowth(oldest, period)
    hazards = np.zeros((len(types), len(_AGES)))
    for own, transitions in zip(hazards, types, strict=True):
        for x in (x for x in transitions if x.law.cv2 > 0):
            pace = means[x.pace.factor] if x.pace else 1.0
            own += means[x.factor] / pace * x.law.cumulative_hazard(pace * oldest * _AGES)
    return Regrowth(oldest, period, hazards)
