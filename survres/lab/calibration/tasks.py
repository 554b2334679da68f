"""What a worker does for a calibration: one start, one side of a profile, or a few refits.

A task's result depends on its fields alone, and is made of plain values, so that it can be kept.
"""

import hashlib
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.stats import qmc

from survres.clusters.errors import SweepError
from survres.lab.calibration.objective import Objective
from survres.lab.calibration.study import Study
from survres.lab.likelihood.climbing import Peak
from survres.lab.likelihood.profiles import outermost, profile_end
from survres.model.fingerprint import fingerprint
from survres.model.laws import Floats
from survres.solver.threads import one_blas_thread
from survres.specs.calibration import CODE
from survres.sweeps import tasks as sweep_tasks

#: Of the code for calibration and of the solver's. They are taken at import, to be of what was
#: loaded.
DIGESTS = fingerprint(*CODE), sweep_tasks.CODE
#: A start climbs from the best of so many points, which together cost about two of its steps.
_CANDIDATES = 12
_MOST_CANDIDATES = 60  # that it tries while the model refuses them all, which may take seconds each
_ROUGH = 0.5  # in log L: enough to rank the candidates
_START_TOLERANCE = 0.01  # in log L: enough to tell which starts agree
_REFIT_TOLERANCE = 0.01  # a refit that is this near its maximum is a seventh of an error from it
_STARTS, _REFITS = 0, 1  # the two streams of random numbers

#: A `Peak` as plain values.
Plain = tuple[float, list[float]]


def plain(peak: Peak) -> Plain:
    return float(peak.log_likelihood), peak.point.tolist()


def peak_of(found: Plain) -> Peak:
    return Peak(found[0], np.array(found[1]))


def check_worker(code: str, solver: Mapping[str, str]) -> None:
    """Refuse to work with other code than the driver's, whose digests are the arguments."""
    sweep_tasks.check_worker(solver)
    if code != DIGESTS[0]:
        raise SweepError(
            "A worker has other code for calibration than this process. Start the workers afresh, "
            "from the same environment."
        )


@dataclass(frozen=True)
class Task(ABC):
    study: Study

    @property
    def extent(self) -> str:
        return f"the task {self.name}"

    @property
    def name(self) -> str:
        """It differs between any two tasks of one study."""
        own = [self.study.fineness, *(getattr(self, x.name) for x in fields(self)[1:])]
        digest = hashlib.sha256(json.dumps(own).encode()).hexdigest()[:16]
        return f"{type(self).__name__.lower()}-{digest}"

    def run(self) -> Any:
        with one_blas_thread():
            return self._run(Objective(self.study))

    @abstractmethod
    def _run(self, objective: Objective) -> Any: ...


def candidates(study: Study, seed: int, number: int) -> Floats:
    """The points that a start may climb from, in Latin hypercubes. Start 0 has the guess."""
    sampler = qmc.LatinHypercube(
        len(study.bounds), seed=np.random.default_rng([seed, _STARTS, number])
    )
    cubes = np.vstack([sampler.random(_CANDIDATES) for _ in range(_MOST_CANDIDATES // _CANDIDATES)])
    points: Floats = qmc.scale(cubes, *study.bounds.T)
    if number == 0:
        is_given = [x.start is not None for x in study.estimates.values()]
        points[:_CANDIDATES, is_given], points[0] = study.guess[is_given], study.guess
    return points


@dataclass(frozen=True)
class Start(Task):
    """A climb from the best of a few random points."""

    seed: int
    number: int

    def _run(self, objective: Objective) -> Any:
        found: list[Peak] = []
        for tried, point in enumerate(candidates(self.study, self.seed, self.number)):
            if tried >= _CANDIDATES and found:
                break
            peak = objective.climb(point, self.study.needs_no_solve, _ROUGH)
            found += [peak] * math.isfinite(peak.log_likelihood)
        if not found:
            return {"refusal": objective.refusal}
        best = max(found, key=lambda peak: peak.log_likelihood)
        return {"peak": plain(objective.climb(best.point, tolerance=_START_TOLERANCE))}


@dataclass(frozen=True)
class Profile(Task):
    """Where one coordinate's profile falls by each of some `drops` from the first peak."""

    peaks: list[Plain]
    index: int
    side: int
    drops: list[float]

    def _run(self, objective: Objective) -> Any:
        known, ends, path = list(map(peak_of, self.peaks)), [], list[Peak]()
        was_refused = False
        for drop in self.drops:
            floor = known[0].log_likelihood - drop
            inner = outermost(known + path, self.index, self.side, floor)
            end = profile_end(objective, inner, self.index, self.side, floor, drop)
            ends.append(float(end.value))
            path, was_refused = path + end.path, was_refused or end.was_refused
        return {"ends": ends, "path": list(map(plain, path)), "was_refused": was_refused}


@dataclass(frozen=True)
class Refits(Task):
    """Fits in which each replicate has a random weight of mean 1 and of this `variance`.

    Each begins at one of the `starts`, so that the refits spread along a ridge that is flat.
    """

    seed: int
    numbers: list[int]
    variance: float
    starts: list[list[float]]

    def _run(self, objective: Objective) -> Any:
        points = []
        for number in self.numbers:
            random = np.random.default_rng([self.seed, _REFITS, number])
            weights = random.gamma(1 / self.variance, self.variance, self.study.replicate_count)
            objective.weigh(weights / weights.mean())
            start = np.array(self.starts[random.integers(len(self.starts))])
            points.append(objective.climb(start, tolerance=_REFIT_TOLERANCE).point.tolist())
        return points
