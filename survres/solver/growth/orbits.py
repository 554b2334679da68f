"""The growth rate of one type that divides at fixed ages.

Birth times then follow an orbit s, s + μ, s + 2μ, … round the period. An orbit's rate is the sum of
log(2m) over its generations, divided by their duration, where m is the probability to divide. The
growth rate is the largest over the starting phases.
"""

import math

import numpy as np

from survres.model.laws import TIE, Floats
from survres.model.ranges import LARGEST
from survres.solver import fixed_age
from survres.solver.fixed_age import breaks, lives_from, mean_log_mass
from survres.solver.growth.rate import NO_RATE, Rate, allowed
from survres.solver.kernels.adaptive import HAZARD_ROUNDING, ROW_ERROR
from survres.solver.kernels.base.records import Records, Timeline
from survres.solver.kernels.growth_rows import LOG_NOTHING
from survres.solver.problem.timeline import Problem

_AVERAGED = 2**15  # generations: the phases of an orbit that never closes are then evenly spread
_MOST_AVERAGED, _LENGTHENING = 2**22, 2  # some seconds' work, and 200 MB
_PHASE_RESOLUTION = 1e-9  # of the period: the best orbit's rate is flat to rounding within it
_SHARE = 0.25  # of the error allowed, for the mean over all phases


def _lives(line: Timeline, phases: Floats, generations: int) -> Records:
    """The orbits from these phases, with log masses that may be far below that of the least float.

    An orbit that ends has 0 for its `wait`.
    """
    return lives_from(line, phases % line.period, 0.0, generations, LOG_NOTHING)[0]


def _with_rounding(line: Timeline, rate: float, error: float, age: float) -> Rate:
    return Rate(rate, error + ROW_ERROR * line.accuracy / age + HAZARD_ROUNDING * abs(rate))


def _over_all_phases(line: Timeline, age: float, cells: float, tol: float) -> Rate:
    """The rate of an orbit that is equidistributed over the period."""
    mean, error, _ = mean_log_mass(line, _SHARE * tol)
    if mean == -math.inf:
        return NO_RATE
    return _with_rounding(line, (mean + math.log(cells)) / age, error / age, age)


def _along(line: Timeline, orbit: Records, cells: float, closes: bool) -> Rate:
    """The rate along part of an orbit.

    Unless that part `closes`, the error is the range of its deviations from steady growth, divided
    by its duration.
    """
    gains, time = orbit["log_fixed_mass"] + math.log(cells), float(orbit["wait"].sum())
    rate = float(gains.sum()) / time
    deviation = 0.0 if closes else float(np.ptp(np.cumsum(gains - rate * orbit["wait"])))
    return _with_rounding(line, rate, deviation / time, time / len(orbit))


def _from_phase(line: Timeline, phase: float, cells: float, averaged: int = _AVERAGED) -> Rate:
    """The rate along the cycle that an orbit falls into, or else along many of its generations."""
    for generations in (fixed_age.FIRST_TRY, fixed_age.LONG_TRY, averaged):
        (orbit,) = _lives(line, np.array([phase]), generations)
        if closed := fixed_age.cycle_in(line, orbit[: np.count_nonzero(orbit["wait"]) + 1]):
            return _along(line, orbit[closed[0] : closed[1]], cells, True)
        if orbit["wait"][-1] == 0:
            return Rate(-math.inf, 0.0)
    return _along(line, orbit[fixed_age.FIRST_TRY :], cells, False)


def _best_phase(line: Timeline, cells: float) -> float | None:
    """The phase from which an orbit grows fastest. None if every orbit ends."""
    from scipy.optimize import minimize_scalar

    def loss(phase: float) -> float:
        return min(-_from_phase(line, phase, cells).value, LARGEST)

    edges = breaks(line)
    phases = np.sort(np.concatenate([edges, (edges[1:] + edges[:-1]) / 2]))
    losses = np.array([loss(phase) for phase in phases])
    best = int(losses.argmin())
    if losses[best] == LARGEST:
        return None
    around = phases[max(best - 1, 0)], phases[min(best + 1, len(phases) - 1)]
    with np.errstate(all="ignore"):
        result = minimize_scalar(
            loss, bounds=around, options={"xatol": _PHASE_RESOLUTION * line.period}
        )
    return float(result.x if result.fun < losses[best] else phases[best])


def _closes(age: float, period: float) -> bool:
    """Whether the orbit of this age at division is periodic, within `LONG_TRY` generations."""
    steps = np.arange(1, fixed_age.LONG_TRY - fixed_age.FIRST_TRY)
    gaps = np.abs((steps * age + period / 2) % period - period / 2)
    return bool((gaps <= TIE * np.maximum(steps * age, period)).any())


def rate_of(problem: Problem, life: float, tol: float) -> Rate:
    """The rate of a problem that `fixed_age.is_recursion`."""
    line, cells = problem.line, 2 * float(problem.network.targets["share"][0])  # the others mutate
    age = fixed_age.common_age(line)
    if age is not None and not _closes(age, line.period):
        return _over_all_phases(line, age, cells, tol)
    if (phase := _best_phase(line, cells)) is None:
        return NO_RATE
    generations = _AVERAGED
    while True:
        found = _from_phase(line, phase, cells, generations)
        excess = found.error / allowed(tol, life, found.value)
        if excess <= 1 or generations == _MOST_AVERAGED:
            return found if found.value > -math.inf else NO_RATE
        generations = min(math.ceil(_LENGTHENING * excess * generations), _MOST_AVERAGED)
