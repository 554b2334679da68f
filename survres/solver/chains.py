"""Fixed division ages. All cells of a generation are then born at once, so the integral is a
recursion along the orbit s, s + μ, s + 2μ, …: p(s) = π(s) + m(s)·[2p − p²](s + μ).
"""

import math
from fractions import Fraction

import numpy as np

from survres.model.laws import TIE, Floats
from survres.solver.gauss import NODES, WEIGHTS
from survres.solver.single import ALONE, FIXED_MASS, FIXED_TIME, PHASE, SETTLED_MASS, lives, unwind
from survres.solver.timeline import DIVISION, PERIODIC, Timeline

_LONGEST = 2**19  # generations
_FAILED = (math.nan, math.inf)


def is_chain(line: Timeline) -> bool:
    """Whether every cell has at most one instant at which it may divide."""
    laws = line.laws[line.kinds[: len(line.bounds) - 1], DIVISION]
    laws = laws[laws["weight"] > 0]
    one_chance = (laws["weight"] == 1).all() or len(set(laws["mean"])) == 1
    return len(laws) > 0 and bool((laws["table"] < 0).all() and one_chance)


def _orbit(line: Timeline, time: float, age: float, generations: int) -> Floats:
    return lives(line, np.array([time]), np.array([age]), 0.0, generations)[0]


def _unwind(line: Timeline, orbit: Floats, log_p: float) -> float:
    sources = orbit[:, ALONE] + orbit[:, SETTLED_MASS] * line.settled * (2 - line.settled)
    return unwind(sources, np.ascontiguousarray(orbit[:, FIXED_MASS]), log_p)


def after_generations(line: Timeline, time: float, age: float, generations: int) -> float:
    """The probability of surviving so many generations."""
    return math.exp(_unwind(line, _orbit(line, time, age, generations), 0.0))


def _cycle(line: Timeline, orbit: Floats) -> tuple[int, int] | None:
    """The first and last-plus-one generation of an early repeat of the orbit's phases, if any."""
    start = 1
    while line.ending == PERIODIC and start < len(orbit) - 1:
        elapsed = np.cumsum(orbit[start:-1, FIXED_TIME])
        gaps = np.abs(orbit[start + 1 :, PHASE] - orbit[start, PHASE])
        closed = np.minimum(gaps, line.period - gaps) <= TIE * np.maximum(elapsed, line.period)
        if closed.any():
            return start, start + 1 + int(closed.argmax())
        start *= 4
    return None


def _round_the_cycle(line: Timeline, cycle: Floats) -> float:
    """The log of the largest fixed point of one pass through a cycle."""
    from scipy.optimize import brentq

    def excess(log_p: float) -> float:
        return _unwind(line, cycle, log_p) - log_p

    gains = np.log(2 * cycle[:, FIXED_MASS])
    if not cycle[:, ALONE].any() and gains.sum() <= 1e-13 * len(cycle):
        return -math.inf
    if excess(0.0) >= 0:
        return 0.0
    lowest = -800 - np.abs(gains).sum()
    return brentq(excess, lowest, 0.0, xtol=1e-15) if excess(lowest) > 0 else -math.inf


def _log_gains(line: Timeline, phases: Floats) -> Floats:
    """log(2m) for newborns at these phases."""
    masses = lives(line, phases.ravel(), np.zeros(phases.size), 0.0, 1)[:, 0, FIXED_MASS]
    with np.errstate(divide="ignore"):
        return np.log(2 * masses).reshape(phases.shape)


def _breaks(line: Timeline) -> Floats:
    """The phases at which m(s) may change abruptly, and a grid between them."""
    ages = np.unique([0.0, *line.laws["mean"][line.laws["weight"] > 0]])
    marks = ((line.bounds[:-1, None] - ages) % line.period).ravel()
    return np.unique(np.concatenate([marks, np.linspace(0, line.period, 65)]))


def _mean_gain(line: Timeline) -> tuple[float, float]:
    """The mean of log(2m) over all phases, and its total variation."""
    edges = _breaks(line)
    keep = np.diff(edges) > 10 * TIE * line.period
    starts, halves = edges[:-1][keep, None], np.diff(edges)[keep, None] / 2
    gains = _log_gains(line, starts + halves * (1 + NODES))
    if np.isinf(gains).any():
        return -math.inf, math.inf
    variation = np.abs(gains.ravel() - np.roll(gains.ravel(), 1)).sum()
    return float((gains * halves * WEIGHTS).sum() / line.period), float(variation)


def _common_age(line: Timeline) -> float | None:
    laws = line.laws[:, DIVISION]
    return float(laws["mean"][0]) if len(set(laws["mean"])) == 1 and laws["weight"].all() else None


def _denominators(ratio: float) -> list[int]:
    """The denominators of a number's continued-fraction convergents."""
    rest, found = Fraction(ratio) % 1, [0, 1]
    while rest:
        whole, rest = divmod(1 / rest, 1)
        found.append(int(whole) * found[-1] + found[-2])
    return found[1:]


def _drifts_into_a_trough(line: Timeline, phase: float, age: float, steps: int) -> bool | None:
    """For an orbit that almost closes after `steps`: whether its slow drift ends in extinction."""
    drift = math.remainder(steps * age, line.period)
    if steps > 2000 or drift == 0:
        return None
    samples = max(256, 16384 // steps)
    stride = math.copysign(line.period / steps / samples, drift)
    starts = phase + stride * (np.arange(samples) + 0.5)
    gains = _log_gains(line, (starts[:, None] + age * np.arange(steps)) % line.period).sum(axis=1)
    sizes = np.cumsum(gains) * stride / drift
    beyond = sizes[min(int(_LONGEST / 2 / steps * drift / stride), samples - 1) :]
    return True if sizes.min() < -200 else False if beyond.min() > 200 else None


def _enough_generations(line: Timeline, phase: float) -> float:
    """How far to follow an orbit that does not close, so that no lethal stretch lies beyond.

    0 means that the lineage dies out for certain. By the Denjoy–Koksma inequality, any q
    generations gain within the variation of q times the mean, if q is a convergent's denominator.
    """
    age = _common_age(line)
    if age is None:
        return _LONGEST
    mean, variation = _mean_gain(line)
    if mean <= 0:
        return 0
    denominators = _denominators(age / line.period)
    enough = next((q for q in denominators if q * mean > 2 * variation), math.inf)
    if 4 * enough <= _LONGEST:
        return 4 * enough
    steps = max(q for q in denominators if 4 * q <= _LONGEST)
    return {True: 0, False: _LONGEST, None: math.inf}[
        _drifts_into_a_trough(line, phase, age, steps)
    ]


def survival(
    line: Timeline, time: float, age: float, tol: float, floor: float
) -> tuple[float, float]:
    """One ancestor's survival and its error, which is ∞ after a failure."""
    generations, needed, previous = 64, math.nan, math.inf
    while generations <= _LONGEST:
        orbit = _orbit(line, time, age, generations)
        rounding = 4 * line.accuracy * math.sqrt(generations) * (line.laws["table"] >= 0).any()
        closed = _cycle(line, orbit) if orbit[-1, FIXED_MASS] > 0 else None
        if closed:
            log_p = _round_the_cycle(line, orbit[closed[0] : closed[1]])
            value = math.exp(_unwind(line, orbit[: closed[0]], log_p))
            return value, (rounding + 1e-14) * value
        upper, lower = (math.exp(_unwind(line, orbit, end)) for end in (0.0, -math.inf))
        goal = 0.01 * tol * max(lower, floor)
        if not upper - lower > goal:
            return lower, upper - lower + (rounding + 1e-14) * lower
        if line.ending == PERIODIC and lower == 0 and generations >= 4096:
            if math.isnan(needed):
                needed = _enough_generations(line, orbit[1, PHASE])
            if needed == 0:
                return 0.0, goal
            if generations >= needed and previous - upper <= 0.01 * tol * max(upper, floor):
                return upper, previous - upper + (rounding + 1e-14) * upper
        generations, previous = generations * (4 if generations < 2**18 else 2), upper
    return _FAILED


def _orbit_rate(line: Timeline, phase: float) -> float | None:
    """The growth rate along the cycle that an orbit falls into; None if it finds none."""
    for generations in (16, 256, 4096):
        orbit = _orbit(line, phase % line.period, 0.0, generations)
        alive = orbit[: np.count_nonzero(orbit[:, FIXED_MASS]) + 1]
        closed = _cycle(line, alive)
        if closed:
            cycle = orbit[closed[0] : closed[1]]
            return float(np.log(2 * cycle[:, FIXED_MASS]).sum() / cycle[:, FIXED_TIME].sum())
        if orbit[-1, FIXED_MASS] == 0:
            return -math.inf
    return None


def growth_rate(line: Timeline) -> float:
    """The growth rate of the best orbit. NaN if every orbit ends."""
    from scipy.optimize import minimize_scalar

    age, edges = _common_age(line), _breaks(line)
    if age is not None:
        steps = np.arange(1, 4000)
        gaps = np.abs((steps * age + line.period / 2) % line.period - line.period / 2)
        if not (gaps <= TIE * np.maximum(steps * age, line.period)).any():
            rate = _mean_gain(line)[0] / age
            return rate if math.isfinite(rate) else math.nan

    def loss(phase: float) -> float:
        rate = _orbit_rate(line, phase)
        if rate is None:
            orbit = _orbit(line, phase % line.period, 0.0, 2**15)[64:]
            with np.errstate(divide="ignore", invalid="ignore"):
                rate = np.log(2 * orbit[:, FIXED_MASS]).sum() / orbit[:, FIXED_TIME].sum()
        return min(-rate, 1e300)

    phases = np.sort(np.concatenate([edges, (edges[1:] + edges[:-1]) / 2]))
    losses = np.array([loss(phase) for phase in phases])
    best = int(losses.argmin())
    if losses[best] == 1e300:
        return math.nan
    around = phases[max(best - 1, 0)], phases[min(best + 1, len(phases) - 1)]
    with np.errstate(all="ignore"):
        polished = minimize_scalar(loss, bounds=around, options={"xatol": 1e-9 * line.period})
    return float(-min(losses[best], polished.fun))
