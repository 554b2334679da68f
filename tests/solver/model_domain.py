"""Seeded random points of the domain stated for general models. Times are in cell cycles."""

from typing import NamedTuple

import numpy as np

import survres as sr
from tests.solver.domain import log_uniform
from tests.solver.unchecked import unchecked

SHAPES = ("one type", "dormancy", "phases", "resistance", "any")


class Point(NamedTuple):
    model: sr.Model
    ancestor: dict
    time: float
    counting: list | None
    tol: float
    rtol: float | None


class Draw:
    STREAM = 2412

    def __init__(self, seed):
        self.random = np.random.default_rng([self.STREAM, seed])
        self.period = self.between(0.25, 10)
        self.drugs = {name: self.drug() for name in "ab"[: 1 + self.chance(0.25)]}

    def between(self, low, high):
        return log_uniform(self.random, low, high)

    def chance(self, probability):
        return bool(self.random.random() < probability)

    def pick(self, options):
        return options[self.random.integers(len(options))]

    def law(self, mean):
        if self.chance(0.3):
            return sr.Exponential(1 / mean)
        family, widest = (sr.Gamma, 4) if self.chance(0.7) else (sr.LogNormal, 1)
        cv2 = 0 if self.chance(0.08) else self.between(1e-4, widest)
        return family(mean, cv2, 1 if self.chance(0.85) else self.random.uniform(0.3, 1))

    def drug(self):
        period, level = self.period * self.pick([1, 1, 2, 0.5]), self.between(0.3, 10)
        count = int(self.random.integers(1, 8)) if self.chance(0.35) else None
        start = self.random.uniform(0, period) if self.chance(0.3) else 0
        kind = self.pick(["doses"] * 5 + ["pulses"] * 2 + ["table"] * 2 + ["constant", "curve"])
        if kind == "doses":
            half_life = self.between(1e-3, 2)
            absorption = half_life * self.between(0.05, 2) if self.chance(0.3) else None
            amount = (
                level * self.random.integers(0, 3, count) if count and self.chance(0.3) else level
            )
            return sr.Doses(amount, period, half_life, absorption, count, start)
        if kind == "pulses":
            share = self.random.uniform(0.05, 0.95)
            return sr.Pulses(share * period, (1 - share) * period, level, count, start)
        if kind == "table":
            times = np.sort(
                [0, period, *self.random.uniform(0, period, self.random.integers(1, 6))]
            )
            times = np.sort([*times, *times[1 : 1 + self.chance(0.3)]])
            levels = level * np.maximum(self.random.uniform(-0.3, 1, len(times)), 0)
            return sr.LevelTable(times, levels, count is None, start)
        if kind == "curve":
            return sr.Curve(Wave(level, period), period, repeat=count is None, start=start)
        return sr.Constant(level)

    def response(self, stimulates):
        """One that raises the hazard from nothing or from a little, or one that lowers it."""
        drug, size = self.pick(list(self.drugs)), self.between(0.3, 5)
        e0 = self.pick([0, 0, 0.1]) if stimulates else 1
        if self.chance(0.25):
            return sr.Linear(e0, size if stimulates else -0.2 * size, drug)
        emax = size if stimulates else self.pick([0, 0.2, 0.5])
        hill = self.pick([1, 2, self.between(0.5, 50)])
        return sr.Hill(e0, emax, self.between(0.2, 3), hill, drug)

    def responses(self, stimulates, probability):
        if not self.chance(probability):
            return None
        return [self.response(stimulates)] + [self.response(False)] * self.chance(0.15)

    def division(self, mean=1, **where):
        return sr.Division(self.law(mean), response=self.responses(False, 0.3), **where)

    def deaths(self, probability=1):
        by_drug = sr.Death(self.law(self.between(0.1, 3)), self.responses(True, 1))
        background = sr.Death(sr.Exponential(self.between(0.01, 1)))
        return [by_drug] * self.chance(probability) + [background] * self.chance(0.4)

    def switch(self, to, mean=None):
        response = self.responses(self.chance(0.5), 0.4)
        return sr.Switch(self.law(mean or self.between(0.01, 100)), to, response)

    def types(self, shape):
        if shape == "one type":
            return {"A": [self.division(), *self.deaths()]}
        if shape == "dormancy":
            active = [self.division(), *self.deaths(), self.switch("B")]
            return {"A": active, "B": [self.switch("A"), *self.deaths(0.2)]}
        if shape == "resistance":
            mutation = {"B": self.between(1e-12, 1e-2)}
            return {
                "A": [self.division(mutation=mutation), *self.deaths()],
                "B": [self.division(self.between(0.7, 2)), *self.deaths(0.3)],
            }
        names = "ABCDE"[: self.random.integers(2, 6)]
        if shape == "phases":
            means = self.random.dirichlet(np.ones(len(names))) + 0.01
            steps = [self.switch(to, mean) for to, mean in zip(names[1:], means, strict=False)]
            steps.append(self.division(means[-1], to="A"))
            return {x: [step, *self.deaths(0.5)] for x, step in zip(names, steps, strict=True)}
        # Among these, some types cannot be reached, and some never end.
        return {
            name: [self.division(self.between(0.5, 2), to=self.pick(names))] * self.chance(0.6)
            + self.deaths(0.6)
            + [
                self.switch(self.pick(names.replace(name, "")))
                for _ in range(self.random.integers(3))
            ]
            for name in names
        }


class Wave(NamedTuple):
    level: float
    period: float

    def __call__(self, time):
        return self.level * np.sin(np.pi * min(time, self.period - time) / self.period) ** 4


@unchecked()
def near_critical(model, distance):
    """The model with a further death for every type, which leaves it this growth rate."""
    try:
        rate = sr.solve(model, tol=1e-7).growth_rate - distance
    except sr.ConvergenceError:
        return model
    if not rate > 0:
        return model
    death = sr.Death(sr.Exponential(rate))
    return sr.Model({name: [*own, death] for name, own in model.types.items()}, model.drugs)


def random_model(seed):
    draw = Draw(seed)
    model = sr.Model(draw.types(SHAPES[seed % len(SHAPES)]), draw.drugs)
    if draw.chance(0.1):
        model = near_critical(model, draw.pick([-1, 1]) * draw.between(1e-4, 1e-2))
    names = list(model.types)
    ancestor = {
        "type": draw.pick(names) if draw.chance(0.3) else names[0],
        "age": draw.between(0.01, 2) if draw.chance(0.4) else 0,
        "phase": draw.random.uniform(0, 2 * draw.period) if draw.chance(0.5) else 0,
    }
    counting = [draw.pick(names)] if draw.chance(0.3) else None
    tol = draw.pick([1e-4, 1e-6, 1e-6, 1e-6, 1e-8])
    rtol = draw.pick([1e-3, 1e-6]) if draw.chance(0.3) else None
    return Point(model, ancestor, draw.between(0.3, 20), counting, tol, rtol)
