"""Counts at many times from one pass forwards: the Python side of `kernels/marching`."""

import math
from collections.abc import Callable, Collection, Sequence
from functools import cache
from typing import Any

import numpy as np

from survres.model.laws import Floats
from survres.solver import driver, hierarchy
from survres.solver.ages import AgeDistribution
from survres.solver.kernels.base.gauss import NODES, WEIGHTS
from survres.solver.kernels.base.polynomials import END, HAZARD, TERMS
from survres.solver.kernels.base.records import (
    ANSWER,
    FIXED_AGE,
    NONE,
    Indices,
    Records,
    Timeline,
    Tolerance,
)
from survres.solver.kernels.error.breakpoints import CUSP_POWER, POWER_ERROR
from survres.solver.kernels.fixed_mesh import ACCEPTED, CUT, LOWER_CUTOFF, OUT_OF_REACH
from survres.solver.kernels.marching.cohorts import COHORT
from survres.solver.kernels.marching.forward import MOST_COHORTS_A_TYPE, March, count_by_cohorts
from survres.solver.kernels.marching.mergers import AGEING_LAW
from survres.solver.kernels.marching.step_size import cusp_share, singular_share
from survres.solver.kernels.marching.taylor import count_by_series
from survres.solver.population import Population
from survres.solver.problem.timeline import Problem

# The first level has so many panels for a feature at this tolerance, over so many cell cycles.
_DENSITY, _USUAL_TOL, _USUAL_LIVES = 3.1, 1e-6, 8.0
_LEAST_DENSITY = 1.5  # with fewer, nodes could miss a feature, and so would the estimate
_ORDER = 6  # the estimate of the error falls as this power of the panels' length
_FIRST_LOG_SCALE = -5.0  # of the rows: their cutoff then adds up to little over a thousand panels
_STEPS_A_LIFE = 400  # with more, the laws are so narrow or so fast that an adaptive mesh is cheaper
_MESH_SHARE, _TRUNCATION_SHARE = 0.75, 0.1  # of the error allowed
_LEAST_DIGITS = 0.01  # the adjoint is trusted only if even a tiny probability is this accurate
_NEWTON_MARGIN = 3e-3  # times the root of the tolerance: Newton's last step, whose square is left
_FAINT = 0.1  # of the rows' accuracy: a cumulative hazard that does not matter
_RAREST = 1e-280  # the share of a population that is too old to be among the founders
# The ages of a type start with an interval that is at most this share of the oldest, in which its
# density falls by at most a few factors of e.
_FIRST_AGES = 1 / 300

#: The first cells: one by its type and its age, or a population.
Start = tuple[int, float] | Population


def march(
    pose: Callable[[float], Problem],
    start: Start,
    phase: float,
    waits: Floats,
    countings: Sequence[Collection[int] | None],
    is_mean: bool,
    tolerance: Tolerance,
    lives: tuple[float, float],
    margin: float = 1.0,
) -> Floats:
    """One cell's count after each wait, for the counting beside it. NaN where no level serves.

    `pose` gives the timeline for the rows' accuracy. Unless the count `is_mean`, all have that
    timeline's own counting. `lives` is the length of a cell cycle and that of the timeline. The
    first level aims at an error that is smaller by the factor `margin`.
    """
    tol, (life, length) = min(tolerance.absolute, tolerance.relative), lives
    distinct = {counting: number for number, counting in enumerate(dict.fromkeys(countings))}
    numbers, shortest_step = np.array([distinct[x] for x in countings]), life / _STEPS_A_LIFE
    # The estimate for a mean grows with its generations, and beyond a few dozen as their root.
    rounds = max(length / life / _USUAL_LIVES, 1.0) if is_mean else 1.0
    demand = min(rounds, math.sqrt(_USUAL_LIVES * rounds)) * _USUAL_TOL / tol * margin
    first_density = max(_DENSITY * demand ** (1 / _ORDER), _LEAST_DENSITY)
    pose, founders_for = cache(pose), cache(lambda x, y: _founders(pose(x), start, y))

    def solve(level: hierarchy.Level, chosen: Indices) -> Records | None:
        problem = pose(level.accuracy)
        line, network, places = problem[:3]
        density = first_density * 2**level.cuts
        if (line.events["table"] == FIXED_AGE).any():
            return None
        if (founders := founders_for(level.accuracy, density)) is None:
            return None
        begin = float(driver.snapped(problem, np.array(phase)))
        ends = driver.snapped(problem, phase + waits[chosen]).clip(begin, line.bounds[-1])
        ends, at = np.unique(ends, return_inverse=True)
        counted = np.array([[x is None or type in x for type in places] for x in distinct], float)
        cohorts, masses = founders[0].copy(), founders[1]
        estimates = np.full(0, math.nan)
        if is_mean and (line.types["restart"] != NONE).all():
            cells = np.bincount(cohorts["type"], masses[:, 0], len(places))
            estimates = count_by_series(line, network, cells, begin, shortest_step, ends, counted)
            estimates = estimates[at, numbers[chosen]]
            if not (lacking := np.isnan(estimates["value"])).any():
                return _judged(estimates, tolerance, network.ceiling)
        cohorts["born"] += begin
        newton_tol = 0.0 if is_mean else _NEWTON_MARGIN * math.sqrt(tol)
        log_scale = _FIRST_LOG_SCALE - level.depth
        how = March(begin, density, _cusp(line), log_scale, shortest_step, newton_tol)
        found = count_by_cohorts(line, network, _laws(line), cohorts, masses, how, ends, counted)
        found = found[at, numbers[chosen]]
        found["mesh"] += founders[2] * np.abs(np.nan_to_num(found["value"]))
        if len(estimates):
            found[~lacking] = estimates[~lacking]
        answers = _judged(found, tolerance, network.ceiling)
        # Types that do not count may overflow too, and a backward solve leaves those out.
        overflows = np.isposinf(found["value"]) & (counted.min(axis=1) > 0)[numbers[chosen]]
        answers["outcome"][overflows], answers["error"][overflows] = ACCEPTED, 0.0
        return answers

    # Each generation adds the rows' error, and a long timeline has many.
    accuracies = driver.accuracies(tolerance, math.ceil(length / life / 2))
    values: Floats = hierarchy.climb(len(waits), solve, tolerance, accuracies)[0]
    return values


def _judged(estimates: Records, tolerance: Tolerance, ceiling: float) -> Records:
    """ANSWER records that say what each ESTIMATE still needs."""
    values, mesh, truncation, rows = (estimates[name] for name in estimates.dtype.names or ())
    answers, allowed = np.zeros(len(estimates), ANSWER), driver.allowed(tolerance, values)
    with np.errstate(all="ignore"):
        goal = np.minimum(_MESH_SHARE * allowed, _LEAST_DIGITS * np.abs(values) + truncation)
        depth = np.log(truncation / (_TRUNCATION_SHARE * allowed))
        halvings, errors = np.ceil(np.log2(mesh / goal) / _ORDER), mesh + truncation + rows
        # Coarse rows are noisy, and a mesh should not be cut to follow that.
        cuts = mesh > np.maximum(goal, np.where(rows > allowed, rows, 0.0))
        conditions = [~np.isfinite(errors + values), cuts & (mesh > truncation), depth > 0, cuts]
    answers["outcome"] = np.select(conditions, [OUT_OF_REACH, CUT, LOWER_CUTOFF, CUT], ACCEPTED)
    answers["error"] = np.select(conditions, [math.inf, halvings, depth, halvings], errors)
    answers["value"] = answers["total"] = values.clip(0.0, ceiling)
    return answers


def _cusp(line: Timeline) -> float:
    """The least power at birth among the cumulative hazards that make a cusp, or ∞."""
    powers = line.events["power"][line.events["power"] < CUSP_POWER]
    return float(powers[np.abs(powers - np.rint(powers)) > POWER_ERROR].min(initial=math.inf))


def _laws(line: Timeline) -> Records:
    """The AGEING_LAW records, by type. A factor above 1 brings events sooner and closer."""
    counts = (line.active_events["end"] - line.active_events["first"]).sum(axis=1)
    types, events = np.repeat(np.arange(len(counts)), counts), line.events
    widths = events["sd"] / np.maximum(events["factor"], 1.0) ** (1 / events["power"])
    narrowest: dict[tuple[int, int, float, float, float, float], float] = {}
    for index in np.flatnonzero(events["table"] >= 0).tolist():
        event = events[index]
        limits = _limits_of(line, event) if len(line.clocks) else (0.0, math.inf, 0.0)
        key = types[index], event["clock"], event["mean"], *limits
        narrowest[key] = min(widths[index], narrowest.get(key, math.inf))
    return np.array([(*key[:3], sd, *key[3:]) for key, sd in narrowest.items()], AGEING_LAW)


def _limits_of(line: Timeline, event: Any) -> tuple[float, float, float]:
    """The last three fields of an AGEING_LAW. However rare, an event with offspring may matter."""
    mean, power, faint = event["mean"], event["power"], _FAINT * line.accuracy
    faint /= max(event["factor"], 1.0)
    onset = mean / math.e * faint ** (1 / power)  # where a gamma law's Λ is about that faint
    if event["channel"] != NONE:
        return onset, math.inf, 0.0
    spent, cv2 = math.inf, (event["sd"] / mean) ** 2
    if event["weight"] < 1:
        pieces = line.laws[event["table"] :]
        pieces = pieces[: np.argmax(pieces[:, END] == math.inf) + 1]
        at_ends = pieces[:, HAZARD : HAZARD + TERMS].sum(axis=1)
        spent = mean * np.exp(pieces[np.argmax(at_ends[-1] - at_ends <= faint), END])
    return onset, spent, mean * min(cv2, 1.0) * faint ** max(cv2, 1.0)


def _founders(
    problem: Problem, start: Start, density: float
) -> tuple[Records, Floats, float] | None:
    """The first COHORT records, born before time 0, their masses, and the error of the masses' sum.

    None if they would be too many.
    """
    line, places, first_node = problem.line, problem.places, np.eye(1, len(NODES))
    if not isinstance(start, Population):
        type, age = start
        born = 0.0 if type in problem.chains else -age
        return np.array([(places[type], born, 0.0, NONE)], COHORT), first_node, 0.0
    cohorts, masses, error = [], [], 0.0
    laws, cusp = _laws(line), _cusp(line)
    for type in sorted(start.shares, key=places.__getitem__):
        share, place = start.shares[type], places[type]
        if line.types["restart"][place] != NONE or type not in start.ages:
            cohorts.append((place, 0.0, 0.0, NONE))
            masses.append(share * first_node)
            continue
        own = []
        for _, clock, mean, sd, *_ in laws[laws["type"] == place].tolist():
            pace = 1.0 if clock == NONE else float(line.clocks["untreated"][clock])
            own += [(mean / pace, sd / pace)] if pace > 0 else []
        if (edges := _age_edges(start.ages[type], own, density, cusp)) is None:
            return None
        oldest, spans = edges[:0:-1], np.diff(edges)[::-1]
        cohorts += [(place, -age, span, NONE) for age, span in zip(oldest, spans, strict=True)]
        ages = oldest[:, None] - spans[:, None] * (1 + NODES) / 2
        own_masses = start.ages[type].density(ages) * spans[:, None] * WEIGHTS / 2
        if not (total := float(own_masses.sum())) > 0:
            return None
        masses.append(own_masses * (share / total))
        error = max(error, abs(total / share - 1))
    return np.array(cohorts, COHORT), np.concatenate(masses), error


def _age_edges(
    ages: AgeDistribution, laws: list[tuple[float, float]], density: float, cusp: float
) -> Floats | None:
    """Intervals of age over which both a type's density and its cells' values are smooth.

    `laws` has the mean and the standard deviation of each of its laws under treatment.
    """
    for law, _ in ages.hazards:
        if not law.is_constant_rate:
            laws = [*laws, (law.mean, law.mean * math.sqrt(law.cv2))]
    oldest, share = ages.oldest(_RAREST), singular_share(density)
    first = min(_FIRST_AGES * oldest, *(min(mean, sd) / 2 for mean, sd in laws), math.inf)
    edges = [0.0, share * first * (cusp_share(density, cusp) if cusp < math.inf else 1.0)]
    while (age := edges[-1]) < oldest:
        scale = min((max(min(age, sd), age - mean) for mean, sd in laws), default=age)
        edges.append(age + max(share * scale, edges[1]))
        if len(edges) > MOST_COHORTS_A_TYPE:
            return None
    return np.array(edges)
