"""Seeded models of exponential stages, each with a question. Times are in about a cell cycle."""

import math
from typing import NamedTuple

import numpy as np

from survres import load_model
from survres.solver.batch.queries import QueryBatch
from survres.solver.solution import prepare
from tests.solver.questions import alone, column_of
from tests.solver.stages import Stages

#: The least values that the manual promises a relative accuracy for.
LEAST_MEAN, LEAST_PROBABILITY = 1e-250, 1e-30
OF_THE_SQUARE = 3e-10  # the error that the manual allows any variance


class Point(NamedTuple):
    document: dict
    question: dict
    counting: list | None
    tol: float
    rtol: float | None

    @property
    def model(self):
        return load_model(self.document)

    @property
    def has_an_ending(self):
        """Whether the drug stays as it is in the end, so that `Stages` soon gives survival."""
        drug = self.document["drugs"]["drug"]
        return drug["kind"] in ("constant", "table") or ("t_on" in drug and "count" in drug)


class Draw:
    STREAM = 2609

    def __init__(self, seed):
        self.random = np.random.default_rng([self.STREAM, seed])

    def between(self, low, high):
        return float(f"{math.exp(self.random.uniform(math.log(low), math.log(high))):.3g}")

    def one_of(self, *choices):
        return choices[self.random.integers(len(choices))]

    def chance(self, probability):
        return self.random.random() < probability

    def staged(self, event, low, high, **more):
        cv2 = 1 / self.one_of(1, 2, 2, 3, 4, 8)
        return {"event": event, "mean": self.between(low, high), "cv2": cv2, **more}

    def constant(self, event, low, high, ends=None, **more):
        if ends:
            more["response"] = {"e0": ends[0], "emax": ends[1], "ec50": 1}
            more["response"]["hill"] = self.one_of(1, 1, 2, 4)
        return {"event": event, "rate": self.between(low, high), **more}

    def division(self, **more):
        if self.chance(0.6):
            return self.staged("division", 0.4, 2, **more)
        ends = self.one_of(None, None, (1, 0.05), (1, 0), (1, 3))
        return self.constant("division", 0.5, 2, ends, **more)

    def types(self):
        """Growing cells, and perhaps persisters, a second phase, a mutant and arrested cells."""
        types = {"n": [self.division(), self.constant("death", 0.3, 10, (0, 1))]}
        if self.chance(0.3):
            types["n"].append(self.staged("death", 1.5, 20))
        if self.chance(0.8):
            ends = self.one_of(None, None, (0.01, 1))
            types["n"].append(self.constant("switch", self.one_of(1e-7, 1e-30), 0.3, ends, to="p"))
            types["p"] = [self.staged("switch", 1, 200, to="n")]
            types["p"] += [self.constant("death", 0.01, 3, (0, 1))] * self.chance(0.4)
        if self.chance(0.25):
            types["n"].append(self.staged("switch", 0.3, 3, to="g"))
            types["g"] = [self.division(to="n"), self.constant("death", 0.1, 10, (0, 1))]
        if self.chance(0.3):
            types["n"][0]["mutation"] = {"r": self.between(self.one_of(1e-9, 1e-40), 1e-3)}
            types["r"] = [self.division(), self.constant("death", 0.01, 2, (0, 1))]
        if self.chance(0.15):
            types["n"].append(self.constant("switch", 1e-3, 1, (0, 1), to="a"))
            types["a"] = [self.staged("death", 1, 30), self.constant("switch", 1e-6, 0.1, to="n")]
        return types

    def drug(self):
        level, period = self.between(0.2, 20), self.between(2, 30)
        count = {"count": int(self.random.integers(1, 8))} if self.chance(0.5) else {}
        on = period * self.random.uniform(0.1, 0.9)
        pulses = {"kind": "pulses", "t_on": on, "t_off": period - on, "level": level, **count}
        doses = {"kind": "doses", "amount": level, "every": period, **count}
        doses["half_life"] = self.between(0.1, 1) * period
        table = {"kind": "table", "times": [0, on, period, 3 * period]}
        table["levels"] = [self.one_of(0, level), level, level / 4, self.one_of(0, level)]
        constant = {"kind": "constant", "level": self.one_of(0, level, level, level)}
        return self.one_of(constant, constant, pulses, pulses, doses, table)

    def some(self, names):
        return [x for x in names if self.chance(0.5)] or [self.one_of(*names)]


def _time(draw, document):
    """About when the mean has changed by a random number of decades, or sooner if it is slow."""
    stages = Stages(document)
    breaks = stages.levels.breaks(0, 40)
    generators = map(stages.generator, stages.levels.at(breaks[1:] - 1e-9))
    parts = zip(np.diff(breaks), generators, strict=True)
    rate = np.linalg.eigvals(sum(x * generator for x, generator in parts) / 40).real.max()
    decades = draw.random.uniform(0, 35) * draw.one_of(1, 1, 0.3, 0.1, 0.01)
    time = decades * math.log(10) / max(abs(rate), 1.5)
    return float(f"{time:.3g}")


def random_point(seed):
    draw = Draw(seed)
    document = {"types": draw.types(), "drugs": {"drug": draw.drug()}}
    names = list(document["types"])
    question = {"time": _time(draw, document), "phase": draw.one_of(0, 0, draw.between(0.1, 30))}
    if draw.chance(0.7):
        question["cells"] = draw.one_of(1, 1, round(draw.between(1, 1e12)))
        if draw.chance(0.5):
            shares = {x: draw.one_of(1, draw.between(1e-12, 1)) for x in draw.some(names)}
            document["mix"] = {x: share / sum(shares.values()) for x, share in shares.items()}
    else:
        question["age"] = draw.one_of(0, draw.between(0.01, 10))
    if draw.chance(0.2):
        question["type"] = draw.one_of(*names)
    counting = draw.some(names) if draw.chance(0.5) else None
    tol = draw.one_of(1e-3, 1e-3, 1e-4, 1e-6, 1e-6, 1e-6, 1e-6, 1e-8)
    return Point(document, question, counting, tol, draw.one_of(None, tol))


def allowed_error(point, output, value, mean, as_usual=True):
    """What the manual promises for an output's value. `mean` is that of `mean_cells`."""
    if output == "mean_cells":
        return point.tol * max(value, LEAST_MEAN)
    if output == "variance_cells":
        square = value + mean**2 / point.question.get("cells", 1)
        return max(point.tol * max(value, LEAST_MEAN), OF_THE_SQUARE * square)
    if output == "growth_rate":  # in cell cycles
        return point.tol * max(abs(value), 1.0)
    if point.rtol is None:
        return point.tol
    # Python gives p_relapse as 1 − p_eradicate, which has no digits below 1e-16.
    rounding = 1e-15 * (output == "p_relapse" and not as_usual)
    return point.rtol * max(value, LEAST_PROBABILITY) + rounding


def solved(point, output, as_usual):
    """The solver's answer, by the method that it chooses, or else on an adaptive mesh."""
    columns = {name: np.array([value]) for name, value in point.question.items()}
    if output == "growth_rate":
        return prepare(point.model, point.tol).growth_rate
    if not as_usual:
        return float(alone(point, output, columns))
    queries = QueryBatch(point.model, columns, 1, point.tol, point.rtol, point.counting)
    (value,) = column_of(queries, output)
    if np.isnan(value):
        raise queries.reasons[0]
    return float(value)
