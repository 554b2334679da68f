"""Seeded points at which an estimate of the error is most easily fooled.

Narrow and fixed ages put kinks and thin layers into p, and an ancestor away from phase 0 weighs
them unevenly. Times are in cell cycles.
"""

import math
from typing import NamedTuple

import survres as sr
from survres.solver.solution import prepare
from tests.solver.model_domain import SHAPES, Draw
from tests.solver.unchecked import unchecked

#: Of so many seeds in a row, one gives a general model, two give courses, and the rest schedules.
#: Two of those ask for the chance of a living cell at some time, and all others for survival.
ROUND, MODELS, COURSES, TIMES = 20, (0,), (1, 11), (5, 15)


class Point(NamedTuple):
    subject: object
    ancestor: dict
    tol: float
    time: float | None


class HardDraw(Draw):
    STREAM = 2415

    def law(self, mean):
        if self.chance(0.15):
            return sr.Exponential(1 / mean)
        return self.narrow_law(mean) if self.chance(0.4) else self.any_law(mean)

    def any_law(self, mean):
        family = sr.Gamma if self.chance(0.5) else sr.LogNormal
        return family(mean, self.between(1e-3, 2), self.weight())

    def narrow_law(self, mean):
        family = sr.Gamma if self.chance(0.5) else sr.LogNormal
        return family(mean, 0 if self.chance(0.25) else self.between(1e-4, 1e-2), self.weight())

    def weight(self):
        return 1 if self.chance(0.9) else self.random.uniform(0.3, 1)

    def environment(self, division, deadly):
        if not deadly:
            return sr.Environment(division)
        mean = self.between(0.3, 3)
        death = self.narrow_law(mean) if self.chance(0.7) else self.any_law(mean)
        return sr.Environment(division, death, 1 if self.chance(0.5) else self.between(0.3, 3))

    def schedule(self):
        division = self.any_law(1)
        windows = [self.environment(division, True)]
        for _ in range(1 if self.chance(0.9) else self.random.integers(2, 5)):
            own = division if self.chance(0.85) else self.any_law(self.between(0.5, 2))
            windows.append(self.environment(own, self.chance(0.6)))
        return sr.Schedule([(self.between(0.1, 10), window) for window in windows])

    def ancestor(self, span):
        age = self.between(0.01, 2) if self.chance(0.5) else 0
        return {"age": age, "phase": self.random.uniform(0, span) if self.chance(0.9) else 0}


def hard_point(seed):
    draw = HardDraw(seed)
    if seed % ROUND in MODELS:
        subject = sr.Model(draw.types(SHAPES[seed // ROUND % len(SHAPES)]), draw.drugs)
        ancestor = draw.ancestor(4 * draw.period) | {"type": draw.pick(list(subject.types))}
    elif seed % ROUND in COURSES:
        schedule = draw.schedule()
        after = sr.Environment(schedule.segments[0].environment.division, draw.law(3))
        subject = sr.Course(schedule, int(draw.random.integers(1, 5)), after)
        ancestor = draw.ancestor(subject.duration)
    else:
        subject = draw.schedule()
        ancestor = draw.ancestor(subject.period)
    tol = draw.pick([1e-3, 1e-4, 1e-5, 1e-6, 1e-6, 1e-6, 1e-6, 1e-7])
    return Point(subject, ancestor, tol, draw.between(1, 15) if seed % ROUND in TIMES else None)


@unchecked()
def answer(point, tol):
    """The value and its estimated error, which for a time is not known."""
    if point.time is None:
        return prepare(point.subject, tol).survival_and_error(**point.ancestor)
    return sr.p_alive(point.subject, point.time, tol, **point.ancestor), math.nan
