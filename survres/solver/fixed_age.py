"""One type that divides at a fixed age μ, for which the integral equation is a recursion.

All cells of a generation are born at once, so birth times follow the orbit s, s + μ, s + 2μ, …

    p(s) = π(s) + m(s)·[2p − p²](s + μ)

Here m(s) is the probability that a cell born at the phase s divides. If the orbit is periodic, p is
the largest fixed point of one pass through its cycle. Otherwise the recursion is run back from
p = 0 and from p = 1, which bracket the answer, over more and more generations. An orbit that visits
all phases dies out if the mean of log(2m) over the period is not above 0.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from survres.model.laws import TIE, Floats
from survres.solver.kernels.adaptive import HAZARD_ROUNDING, ROW_ERROR
from survres.solver.kernels.base.gauss import NODES, TO_LEGENDRE, WEIGHTS
from survres.solver.kernels.base.records import (
    ANCESTOR,
    CONSTANT,
    FIXED_AGE,
    NONE,
    PERIODIC,
    Records,
    Timeline,
)
from survres.solver.kernels.growth_rows import LOG_NOTHING
from survres.solver.kernels.single_rows import LOG_LEAST_MASS, lives, unwind
from survres.solver.problem.timeline import Problem

_PHASE_GRID = 64  # Gauss rules in a cycle, besides those between its breaks
_LEAST_WIDTH = 10 * TIE  # of the period: a narrower range of phases is a tie
_MOST_RULES = 100_000  # Gauss rules at a time
_SHORT_RULE = 1e-4  # of the period: a shorter one may be less exact, so that halving ends at a cusp

_LONGEST = 2**19  # generations: about a second's work
_FAILED = (math.nan, math.inf)
_CRITICAL = 1e-12  # a mean number of daughters this near 1 is 1, as far as the finest rows can tell
_ROUNDING = 1e-14  # relative, in a chain's value
_SHARE = 0.01  # of the error allowed, for the generations that are not followed
_CERTAIN = 200.0  # the log of a mean size beyond which survival or extinction is certain
_LOG_UNDERFLOW = -800.0  # exp of it is 0
_LENGTHENING = 4  # each try follows so many times more generations, so earlier ones cost little
FIRST_TRY = 64  # generations: few orbits need more
LONG_TRY = 4096  # generations: a periodic orbit has shown its cycle by then
_MOST_DRIFT_STEPS = 2000  # an orbit that takes longer to come near itself has no slow drift
_DRIFT_LIVES, _LEAST_DRIFT_SAMPLES = 16384, 256  # the work for one drift, and its least resolution
_ROWS_ERROR = 4.0  # times the accuracy: of one generation's masses, whose errors add at random


class LogMass(NamedTuple):
    """The mean of log m(s) over all phases, the error of that, and its total variation."""

    mean: float
    error: float
    variation: float


def lives_from(
    line: Timeline, times: Floats, age: float, generations: int, log_least: float = LOG_LEAST_MASS
) -> tuple[Records, Floats]:
    """Call `lives` for cells of the first type and of one age, without a tilt."""
    cells = np.zeros(len(times), ANCESTOR)
    cells["time"], cells["age"] = times, age
    found, masses = lives(line, cells, 0.0, generations, log_least)
    return found, masses[..., 0]


def breaks(line: Timeline) -> Floats:
    """The phases at which m(s) may change abruptly, and a grid between them."""
    ages = np.unique([0.0, *line.events["mean"]])
    marks = ((line.bounds[:-1, None] - ages) % line.period).ravel()
    return np.unique(np.concatenate([marks, np.linspace(0, line.period, _PHASE_GRID + 1)]))


def mean_log_mass(line: Timeline, tol: float) -> LogMass:
    """The mean of log m(s) by adaptive Gauss quadrature. It is −∞ if m is 0 at some phase."""
    edges = breaks(line)
    wide = np.diff(edges) > _LEAST_WIDTH * line.period
    starts, lengths, total, error, seen = edges[:-1][wide], np.diff(edges)[wide], 0.0, 0.0, []
    while len(starts):
        phases = starts[:, None] + lengths[:, None] * (1 + NODES) / 2
        found = lives_from(line, phases.ravel() % line.period, 0.0, 1, LOG_NOTHING)[0]
        if (found["wait"] == 0).any():
            return LogMass(-math.inf, 0.0, math.inf)
        logs, shares = found["log_fixed_mass"].reshape(phases.shape), lengths / line.period
        tails = np.abs((logs - logs[:, :1]) @ TO_LEGENDRE[-2:].T).sum(axis=1)
        noise = HAZARD_ROUNDING * np.abs(logs).max(axis=1, initial=0.0) + ROW_ERROR * line.accuracy
        done = tails <= np.maximum(tol * np.maximum(_SHORT_RULE / shares, 1), len(NODES) * noise)
        done |= (shares < _LEAST_WIDTH) | (len(starts) > _MOST_RULES)
        total += float((shares * (logs @ WEIGHTS) / 2)[done].sum())
        error += float((shares * tails)[done].sum())
        seen.append([phases[done].ravel(), logs[done].ravel()])
        lengths = np.tile(lengths[~done] / 2, 2)
        starts = np.concatenate([starts[~done], starts[~done] + lengths[: len(lengths) // 2]])
    phases, logs = np.hstack(seen)
    logs = logs[phases.argsort()]
    return LogMass(total, error, float(np.abs(logs - np.roll(logs, 1)).sum()))


def is_recursion(problem: Problem) -> bool:
    """Whether there is one type, whose every cell has at most one instant at which to divide."""
    line, channels = problem.line, problem.network.channels
    if len(line.types) > 1 or channels["cells"].tolist() != [2]:
        return False
    active_events = (
        line.active_events[0, : line.loop_kind]
        if line.ending == CONSTANT
        else line.active_events[0]
    )
    events = line.events[: active_events["end"].max(initial=0)]
    laws = events[events["channel"] != NONE]
    if (
        not len(laws)
        or (laws["table"] != FIXED_AGE).any()
        or (line.ending == PERIODIC and line.loop)
    ):
        return False
    each = [(events["channel"][first:end] != NONE).sum() for first, end in active_events.tolist()]
    return bool((laws["weight"] == 1).all() or (len(set(laws["mean"])) == 1 and max(each) == 1))


def constant_survival(divides: float, persists: float) -> float:
    """The largest root of p = persists + divides·(2p − p²)."""
    excess = excess_of(divides)
    root = math.sqrt(excess**2 + 4 * divides * persists)
    if excess > 0:
        return min((excess + root) / (2 * divides), 1.0)
    return min(2 * persists / (root - excess), 1.0) if persists else 0.0


def excess_of(divides: float) -> float:
    """The mean number of a cell's daughters, less 1."""
    return 2 * divides - 1 if abs(2 * divides - 1) > _CRITICAL else 0.0


def _orbit(line: Timeline, time: float, age: float, generations: int) -> Records:
    """The LIFE record of each generation.

    The survival through divisions in a CONSTANT timeline's last segment is added to `alone`.
    """
    (orbit,), (late_masses,) = lives_from(line, np.array([time]), age, generations)
    if line.ending == CONSTANT:
        newborn, divides = lives_from(line, line.bounds[line.loop : line.loop + 1], 0.0, 1)
        p = constant_survival(divides.item(), newborn["alone"].item())
        orbit["alone"] += late_masses * p * (2 - p)
    return orbit


def _unwind(orbit: Records, log_p: float, counts_cells: bool = False) -> float:
    return unwind(orbit["alone"].copy(), orbit["fixed_mass"].copy(), log_p, counts_cells)


def after_generations(line: Timeline, time: float, age: float, generations: int) -> float:
    """The probability of surviving so many generations."""
    return math.exp(_unwind(_orbit(line, time, age, generations), 0.0))


def cycle_in(line: Timeline, orbit: Records) -> tuple[int, int] | None:
    """The first and last-plus-one generation of an early repeat of the orbit's phases, if any."""
    start = 1
    while line.ending == PERIODIC and start < len(orbit) - 1:
        elapsed = np.cumsum(orbit["wait"][start:-1])
        gaps = np.abs(orbit["phase"][start + 1 :] - orbit["phase"][start])
        closed = np.minimum(gaps, line.period - gaps) <= TIE * np.maximum(elapsed, line.period)
        if closed.any():
            return start, start + 1 + int(closed.argmax())
        start *= _LENGTHENING
    return None


def _cycle_fixed_point(cycle: Records) -> float:
    """The log of the largest fixed point of one pass through a cycle."""
    from scipy.optimize import brentq

    def excess(log_p: float) -> float:
        return _unwind(cycle, log_p) - log_p

    gains = np.log(2 * cycle["fixed_mass"])
    if not cycle["alone"].any() and gains.sum() <= _CRITICAL / 10 * len(cycle):
        return -math.inf
    if excess(0.0) >= 0:
        return 0.0
    lowest = _LOG_UNDERFLOW - np.abs(gains).sum()  # below any float, wherever in the cycle
    return brentq(excess, lowest, 0.0, xtol=_ROUNDING / 10) if excess(lowest) > 0 else -math.inf


def _log_gains(line: Timeline, phases: Floats) -> Floats:
    """log(2m) for newborns at these phases."""
    masses = lives_from(line, phases.ravel(), 0.0, 1)[0]["fixed_mass"]
    with np.errstate(divide="ignore"):
        return np.log(2 * masses).reshape(phases.shape)


def common_age(line: Timeline) -> float | None:
    """The age at division, if it is the same in every segment."""
    ages = line.events["mean"][line.events["channel"] != NONE]
    return float(ages[0]) if len(set(ages)) == 1 and len(ages) == line.active_events.size else None


def _denominators(ratio: float) -> list[int]:
    """The denominators of a number's continued-fraction convergents."""
    rest, found = Fraction(ratio) % 1, [0, 1]
    while rest:
        whole, rest = divmod(1 / rest, 1)
        found.append(int(whole) * found[-1] + found[-2])
    return found[1:]


def _drifts_to_extinction(line: Timeline, phase: float, age: float, steps: int) -> bool | None:
    """For an orbit that almost closes after `steps`: whether its slow drift ends in extinction.

    The logarithm of the mean size is summed along the drift. None means that this does not decide.
    """
    drift = math.remainder(steps * age, line.period)
    if steps > _MOST_DRIFT_STEPS or drift == 0:
        return None
    samples = max(_LEAST_DRIFT_SAMPLES, _DRIFT_LIVES // steps)
    stride = math.copysign(line.period / steps / samples, drift)
    starts = phase + stride * (np.arange(samples) + 0.5)
    gains = _log_gains(line, (starts[:, None] + age * np.arange(steps)) % line.period).sum(axis=1)
    sizes = np.cumsum(gains) * stride / drift
    beyond = sizes[min(int(_LONGEST / 2 / steps * drift / stride), samples - 1) :]
    return True if sizes.min() < -_CERTAIN else False if beyond.min() > _CERTAIN else None


def _enough_generations(line: Timeline, phase: float) -> float:
    """How far to follow an aperiodic orbit, so that no run of lethal generations lies beyond.

    0 means that the lineage dies out for certain. By the Denjoy–Koksma inequality, the sum of
    log(2m) over any q generations differs from q times its mean by at most its total variation, if
    q is the denominator of a convergent of μ/period.
    """
    age = common_age(line)
    if age is None:
        return _LONGEST
    log_mass, _, variation = mean_log_mass(line, line.accuracy)
    if (mean := log_mass + math.log(2)) <= 0:
        return 0
    denominators = _denominators(age / line.period)
    enough = next((q for q in denominators if q * mean > 2 * variation), math.inf)
    if _LENGTHENING * enough <= _LONGEST:
        return _LENGTHENING * enough
    steps = max(q for q in denominators if _LENGTHENING * q <= _LONGEST)
    dies_out = _drifts_to_extinction(line, phase, age, steps)
    return math.inf if dies_out is None else 0 if dies_out else _LONGEST


def answer(
    problem: Problem, time: float, age: float, allowed: Callable[[float], float]
) -> tuple[float, float]:
    """One ancestor's value and its error, which is ∞ after a failure."""
    line, counts_cells = problem.line, problem.network.ceiling == math.inf
    generations, needed, previous = FIRST_TRY, math.nan, math.inf
    while generations <= _LONGEST:
        orbit = _orbit(line, time, age, generations)
        smooth, going = (line.events["table"] != FIXED_AGE).any(), orbit["fixed_mass"][-1] > 0
        rounding = _ROWS_ERROR * line.accuracy * math.sqrt(generations) * smooth + _ROUNDING
        if closed := going and cycle_in(line, orbit):
            log_p = _cycle_fixed_point(orbit[closed[0] : closed[1]])
            value = math.exp(_unwind(orbit[: closed[0]], log_p))
            return value, rounding * value
        with np.errstate(over="ignore"):
            lower = float(np.exp(_unwind(orbit, -math.inf, counts_cells)))
        upper = lower if not going else math.inf if counts_cells else math.exp(_unwind(orbit, 0.0))
        if not upper - lower > _SHARE * allowed(lower):
            return lower, upper - lower + rounding * lower
        if line.ending == PERIODIC and lower == 0 and generations >= LONG_TRY:
            if math.isnan(needed):
                needed = _enough_generations(line, orbit["phase"][1])
            if needed == 0:
                return 0.0, _SHARE * allowed(0.0)
            if generations >= needed and previous - upper <= _SHARE * allowed(upper):
                return upper, previous - upper + rounding * upper
        generations = min(_LENGTHENING * generations, max(_LONGEST, 2 * generations))
        previous = upper
    return _FAILED
