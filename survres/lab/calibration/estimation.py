"""The stages of a calibration: many starts, two profiles for each estimate, and refits."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from survres.lab.calibration.films import FilmTable
from survres.lab.calibration.objective import Objective
from survres.lab.calibration.running import Runner
from survres.lab.calibration.sandwich import design_effects
from survres.lab.calibration.study import Study, checked_at
from survres.lab.calibration.tasks import Profile, Refits, Start, candidates, peak_of, plain
from survres.lab.likelihood.climbing import Peak
from survres.lab.likelihood.replicates import DesignEffect, drop_at
from survres.model.errors import ConvergenceError, InputError
from survres.model.laws import Floats

LEVEL = 0.95
#: A start has reached the optimum if its log L is this near.
SAME_PEAK = 0.1
#: Starts come in rounds of the first number, until the second agree or there are the third.
_ROUND, _AGREEING, _MOST_STARTS = 8, 3, 40
_PRECISE = 1e-4  # in log L: the tolerance of the maximum that is reported
_HIGHER = 0.03  # in log L: a profile that rises by more has found a better maximum
_MOST_RESTARTS = 4
_FINE_ENOUGH = 0.02  # in log L: the change if every step of a film's integrals is halved
_MOST_FINENESS = 16
_REFITS_A_TASK = 4
#: With fewer, no weights make the refits spread as widely as new replicates would.
FEWEST_REPLICATES = 5
_MOST_VARIANCE = 4.0  # of a weight. With more, a refit would rest on a fifth of the replicates.
#: Slopes that each kind of task takes, roughly. They only decide whether workers are started.
_SLOPES = {"start": 25, "profile": 10, "refit": 5}


class Optimum(NamedTuple):
    """The best point that the starts led to.

    Attributes:
        study: With the fineness that its films need.
        top: The maximum.
        peaks: Where each start ended that could begin.
        starts: How many were tried.
    """

    study: Study
    top: Peak
    peaks: list[Peak]
    starts: int

    @property
    def reached(self) -> int:
        return sum(x.log_likelihood > self.top.log_likelihood - SAME_PEAK for x in self.peaks)


class Side(NamedTuple):
    """One side of a coordinate's profile. An end that the data do not set is infinite."""

    end: float
    robust_end: float
    path: list[Peak]
    was_refused: bool


@dataclass(frozen=True)
class Uncertainty:
    """For each of the spec's estimates, its lower and its upper `sides`, and its design effect."""

    sides: list[tuple[Side, Side]]
    effects: list[DesignEffect]
    factors: list[float]


def first_check(study: Study, seed: int) -> Study:
    """Check the tables against the first model that the bounds allow. None is an InputError."""
    errors = []
    for point in candidates(study, seed, 0):
        try:
            for table in study.tables:
                list(table.models(study.values(point)))
        except InputError as error:
            errors.append(f"{table.place}: {error}")
        else:
            return checked_at(study, point)
    raise InputError(f"No values within the bounds give a valid model. For one, {errors[0]}")


class Estimator:
    """Takes a study through its stages."""

    def __init__(self, runner: Runner, seed: int) -> None:
        self._runner, self._seed, self._slope_seconds = runner, seed, 0.0

    def _run(
        self, stage: str, noun: str, tasks: Sequence[Any], sizes: Sequence[int] = ()
    ) -> list[Any]:
        return self._runner.run(stage, noun, tasks, _SLOPES[noun] * self._slope_seconds, sizes)

    def _time_a_slope(self, study: Study) -> None:
        """The first evaluation also compiles the solver, so that no worker has to."""
        objective = Objective(study)
        for point in candidates(study, self._seed, 0)[:3]:
            began = time.perf_counter()
            objective(point)
            self._slope_seconds = (time.perf_counter() - began) * len(point)

    def optimum(self, study: Study, starts: int | None) -> Optimum:
        """From so many starts, or by default from rounds of them until several agree."""
        self._time_a_slope(study)
        results: list[Any] = []
        while True:
            numbers = range(len(results), len(results) + (starts or _ROUND))
            results += self._run("Starts", "start", [Start(study, self._seed, k) for k in numbers])
            if not (peaks := [peak_of(x["peak"]) for x in results if "peak" in x]):
                raise ConvergenceError(
                    f"The model could not be evaluated at any start. Narrow the bounds, or give a "
                    f"`start`. One reason was: {results[0]['refusal']}"
                )
            found = Optimum(study, max(peaks, key=lambda x: x.log_likelihood), peaks, len(results))
            if starts or found.reached >= _AGREEING or found.starts >= _MOST_STARTS:
                return _polished(found, found.top.point)

    def uncertainty(self, optimum: Optimum, count: int) -> tuple[Optimum, Uncertainty]:
        """That of the first `count` coordinates. A profile may find a better optimum."""
        for restart in range(_MOST_RESTARTS + 1):
            found = self._profiles(optimum, count)
            points = (peak for pair in found.sides for side in pair for peak in side.path)
            best = max(points, key=lambda peak: peak.log_likelihood)
            if best.log_likelihood < optimum.top.log_likelihood + _HIGHER:
                return optimum, found
            if restart < _MOST_RESTARTS:
                self._runner.say(
                    "A profile has found a better optimum, so the profiles start again."
                )
                optimum = _polished(optimum, best.point)
        raise ConvergenceError(
            "The profiles keep finding better optima, so the best is not known. Give more "
            "--starts, narrow the bounds, or fix a parameter."
        )

    def _profiles(self, optimum: Optimum, count: int) -> Uncertainty:
        study, top = optimum.study, optimum.top
        effects = design_effects(Objective(study), top.point, LEVEL)[:count]
        # Where the replicates are too few to tell, each is taken to count as only one row.
        worst = float(np.bincount(np.concatenate(study.replicates)).max())
        factors = [x.factor if math.isfinite(x.factor) else worst for x in effects]
        peaks, tasks = list(map(plain, [top, *optimum.peaks])), []
        for index, factor in enumerate(factors):
            drops = [drop_at(LEVEL) * x for x in dict.fromkeys([1.0, factor])]
            tasks += [Profile(study, peaks, index, side, drops) for side in (-1, +1)]
        sides = [
            Side(x["ends"][0], x["ends"][-1], list(map(peak_of, x["path"])), x["was_refused"])
            for x in self._run("Intervals", "profile", tasks)
        ]
        return Uncertainty(list(zip(sides[::2], sides[1::2], strict=True)), effects, factors)

    def refits(self, optimum: Optimum, found: Uncertainty, count: int) -> list[Floats]:
        """The points of the Bayesian bootstrap over replicates.

        Weights of variance 1 spread the refits as the replicates at hand do, which is too little if
        those are few. So their variance is raised by what Student's interval adds to that spread.
        """
        ratios = [y / max(x.seen, 1e-6) for x, y in zip(found.effects, found.factors, strict=True)]
        variance = float(np.clip(np.median(ratios), 1.0, _MOST_VARIANCE))
        floor = optimum.top.log_likelihood - drop_at(LEVEL)
        ridges = [x.path for pair in found.sides for x in pair if math.isinf(x.end)]
        others = [
            x
            for x in (*optimum.peaks, *(x for path in ridges for x in path))
            if x.log_likelihood > floor
        ]
        starts = [x.point.tolist() for x in (optimum.top, *others)]
        chunks = [
            list(range(k, min(k + _REFITS_A_TASK, count))) for k in range(0, count, _REFITS_A_TASK)
        ]
        tasks = [Refits(optimum.study, self._seed, x, variance, starts) for x in chunks]
        results = self._run("Bootstrap", "refit", tasks, list(map(len, chunks)))
        return [np.array(point) for points in results for point in points]


def _polished(optimum: Optimum, start: Floats) -> Optimum:
    """With the maximum above `start`, found precisely and in fine enough steps."""
    study, has_film = optimum.study, any(isinstance(x, FilmTable) for x in optimum.study.fitted)
    top = Objective(study).climb(start, tolerance=_PRECISE)
    while has_film:
        objective = Objective(finer := replace(study, fineness=2 * study.fineness))
        if abs(objective(top.point) - top.log_likelihood) < _FINE_ENOUGH:
            break
        if study.fineness == _MOST_FINENESS:
            raise ConvergenceError(
                "The film's likelihood cannot be integrated accurately, as a law is too narrow "
                "or a response too steep. Narrow the bounds of cv2 or hill."
            )
        study, top = finer, objective.climb(top.point, tolerance=_PRECISE)
    peaks = optimum.peaks
    if study is not optimum.study:  # the starts' heights were those of coarser steps
        objective = Objective(study)
        peaks = [objective.climb(x.point) for x in peaks]
    return Optimum(study, top, peaks, optimum.starts)
