"""The growth rate: the λ at which the operator with kernel 2k·exp(−λx) has spectral radius 1."""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from survres.model.errors import ConvergenceError
from survres.model.schedules import Environment, Schedule, Segment
from survres.solver import chains, timeline
from survres.solver.linear import log_multiplier
from survres.solver.single import SETTLED_MASS, lives


def _abscissa(segments: Sequence[Segment]) -> float:
    """The λ below which the integral of k·exp(−λx) diverges."""
    period, decay = sum(segment.duration for segment in segments), 0.0
    for duration, environment in segments:
        for law, dose in ((environment.division, 1.0), (environment.death, environment.dose)):
            if law is not None and law.weight == 1 and dose > 0:
                decay += dose * law.tail_rate * duration / period
    divisions = [segment.environment.division for segment in segments]
    if all(law.weight < 1 for law in divisions):
        decay += min((law.tail_rate for law in divisions if law.weight > 0), default=math.inf)
    return -decay


def _root(
    function: Callable[[float], float], guess: float, unit: float, lowest: float, tol: float
) -> float:
    """The root above `lowest` of a falling function whose slope is near −`unit`; NaN if none."""
    from scipy.optimize import brentq

    here = guess if guess > lowest else lowest / 2
    if function(here) == 0:
        return here
    step = 1.3 * min(abs(function(here)), 20.0) / unit + tol
    direction = 1 if function(here) > 0 else -1
    for _ in range(60):
        there = here + direction * step
        if there <= lowest:
            there = lowest + (here - lowest) / 8
            if here - lowest <= 1e-7 * abs(lowest) or (lowest == 0 and here < tol):
                return math.nan
        if (function(there) > 0) != (direction > 0):
            return brentq(function, here, there, xtol=tol, rtol=1e-15)
        here, step = there, step * 3
    return math.nan


def constant_rate(environment: Environment) -> float:
    """The root of the Euler–Lotka equation, or NaN where it has none."""
    line, origin = timeline.constant(environment, 0.0, timeline.FINE), np.zeros(1)

    @cache
    def log_offspring(rate: float) -> float:
        mass = lives(line, origin, origin, rate, 1)[0, 0, SETTLED_MASS]
        return math.log(min(max(2 * mass, 1e-300), 1e300)) if mass == mass else 700.0

    lowest, life = _abscissa([Segment(1.0, environment)]), environment.division.mean
    if abs(log_offspring(0.0)) < 1e-12:
        return 0.0
    if log_offspring(0.0) < -600 or (lowest == 0 and log_offspring(0.0) < 0):
        return math.nan
    return _root(
        log_offspring, 0.0, life, lowest if log_offspring(0.0) < 0 else -math.inf, 1e-12 / life
    )


def periodic_rate(schedule: Schedule, tol: float) -> float:
    """The Floquet rate, within about `tol` over the mean division age; NaN where there is none."""
    segments = timeline.merged(schedule.segments)
    line = timeline.periodic(schedule, timeline.COARSE if tol >= 1e-7 else timeline.FINE)
    if chains.is_chain(line):
        return chains.growth_rate(line)
    if not line.laws["weight"][:, timeline.DIVISION].any():
        return math.nan
    lowest, life = _abscissa(segments), min(s.environment.division.mean for s in segments)
    edges = np.zeros(0)

    @cache
    def log_growth(rate: float) -> float:
        nonlocal edges
        value, edges = log_multiplier(line, edges, rate, tol)
        if math.isnan(value):
            raise ConvergenceError(
                f"The growth rate did not converge to tol = {tol:g}. Try a larger tol."
            )
        # The slope is at least the period, so a value this small is as good as the root.
        return min(max(value, -1e3), 1e3) * (abs(value) > 0.2 * tol * line.period / life)

    if lowest == 0 and log_growth(0.0) < 0:
        return math.nan
    guess = _guess(segments) if line.period > 5 * life else 0.0
    guess = max(guess, 0.0) if lowest == 0 else guess
    rate = _root(log_growth, guess, line.period + life, lowest or -math.inf, 0.1 * tol / life)
    if not math.isnan(rate) and abs(log_growth(rate)) > 0.1:  # the sign changed by overflow alone
        raise ConvergenceError(
            "The growth rate is out of reach: within one cycle the population spans more than "
            "floating point holds. Shorten the windows."
        )
    return rate


def _guess(segments: Sequence[Segment]) -> float:
    """The mean of the segments' own rates, which long windows come close to."""
    rates = np.nan_to_num([constant_rate(segment.environment) for segment in segments])
    return float(np.average(rates, weights=[segment.duration for segment in segments]))
