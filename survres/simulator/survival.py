"""The share of simulated lineages that survive, with an account of the cap's bias."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from survres.model.errors import InputError
from survres.model.jit import kernel, leaf
from survres.model.laws import Floats, Gamma
from survres.model.ranges import COUNT, NON_NEGATIVE
from survres.model.schedules import Environment, Treatment, check_treatment
from survres.simulator.clocks import DIED, PERSISTS, World, as_course, build_world, fold, live

# How a lineage ends. LATE is an extinction after it had come halfway to the cap.
_EXTINCT, _LATE, _PERSISTED, _CAPPED, _UNDECIDED = range(5)
_FIRST_CAP, _LAST_CAP, _MOST_WAITING = 18, 2**16, 2**21
_SPARE_CELLS = 3e7  # that a call may spend on lineages that are hard to decide
_SLOWEST_DRIFT = 200  # generations


@dataclass(frozen=True)
class Simulation:
    """Counts of simulated lineages, by how they ended. `simulate` makes it.

    Attributes:
        lineages: The number of lineages that were simulated.
        extinct: Those that died out.
        persisted: Those that survive because one of their cells persists.
        capped: Those that count as surviving because they reached the cap.
        undecided: Those that were too costly to follow to either end.
        cap: The number of waiting cells at which a lineage was capped.
        cap_bias: An estimate, from above, of how much the cap raised `p_surv`, since a capped
            lineage might yet have died out. It is the share of lineages that died out after
            coming halfway to the cap.

    Examples:
        >>> import survres as sr
        >>> drug = sr.Environment(sr.Gamma(1, 1), sr.Gamma(3, 1))
        >>> result = sr.simulate(drug, lineages=10_000, seed=1)
        >>> abs(result.p_surv - 2 / 3) < 3 * result.stderr, result.undecided
        (True, 0)
    """

    lineages: int
    extinct: int
    persisted: int
    capped: int
    undecided: int
    cap: int
    cap_bias: float

    @property
    def bounds(self) -> tuple[float, float]:
        """The share that survived if no undecided lineage did, and if all did."""
        survived = self.persisted + self.capped
        return survived / self.lineages, (survived + self.undecided) / self.lineages

    @property
    def p_surv(self) -> float:
        """The share of lineages that survived, which is the middle of `bounds`."""
        return sum(self.bounds) / 2

    @property
    def stderr(self) -> float:
        """The binomial standard error, widened by half the distance between `bounds`."""
        sampling = math.sqrt(self.p_surv * (1 - self.p_surv) / self.lineages)
        return math.hypot(sampling, self.undecided / self.lineages / 2)


class _Stop(NamedTuple):
    """A lineage is capped once `cap` cells born from `gate` on wait, and one `span` after it.

    The span guards against a population that is large only until the next lethal window.
    """

    cap: int
    gate: float
    span: float


@leaf
def _lineage(
    world: World, random: Any, stop: _Stop, waiting: Floats, start: Floats, most: float
) -> tuple[int, int]:
    """Follow one daughter and let the other wait. Returns the ending and the cells simulated."""
    cycle, time = fold(world, 0.0, start[0])
    age, count, early, halfway = start[1], 0, 0, False
    for cells in range(1, int(most)):
        fate, end = live(world, random, cycle, time, age)
        if fate == PERSISTS:
            return _PERSISTED, cells
        age = 0.0
        if fate == DIED:
            if count == 0:
                return _LATE if halfway else _EXTINCT, cells
            count -= 1
            cycle, time, early = waiting[count, 0], waiting[count, 1], min(early, count)
            continue
        if count == len(waiting):
            break
        cycle, time = fold(world, cycle, end)
        waiting[count, 0], waiting[count, 1] = cycle, time
        beyond = cycle * world.bounds[-1] + time - stop.gate
        count, early = count + 1, early + (beyond < 0)
        if count - early >= stop.cap and beyond >= stop.span:
            return _CAPPED, cells
        halfway = halfway or (2 * (count - early) >= stop.cap and 2 * beyond >= stop.span)
    return _UNDECIDED, int(most)


@kernel
def _lineages(world: World, random: Any, stop: _Stop, start: Floats, lineages: int) -> Floats:
    """The count of each ending, and last the number of cells simulated."""
    counts, waiting = np.zeros(6), np.empty((_MOST_WAITING, 2))
    usual, spare = 2000.0 + 20 * stop.cap, _SPARE_CELLS
    for _ in range(lineages):
        ending, cells = _lineage(world, random, stop, waiting, start, usual + spare / 16)
        spare -= max(cells - usual, 0.0)
        counts[ending] += 1
        counts[5] += cells
    return counts


@kernel
def _clones_survive(world: World, random: Any, start: Floats) -> bool:
    """Where nothing is random, all cells of a generation are alike: follow one a long way."""
    cycle, time = fold(world, 0.0, start[0])
    earlier = math.nan
    for generation in range(_MOST_WAITING):
        fate, end = live(world, random, cycle, time, start[1] * (generation == 0))
        if fate in (DIED, PERSISTS):
            return fate == PERSISTS
        cycle, time = fold(world, cycle, end)
        if time == earlier and world.cycles == math.inf:  # the births repeat for ever
            break
        earlier = time if generation & (generation + 1) == 0 else earlier
    return True


def _first_stop(treatment: Treatment, phase: float) -> _Stop:
    schedule, cycles, _ = as_course(treatment)
    if cycles < math.inf:
        return _Stop(_FIRST_CAP, max(cycles * schedule.period, phase), 0.0)
    # Births that are nearly in step can drift through the cycle, a standard deviation at a time.
    drift = 0.0
    for law in {segment.environment.division for segment in schedule.segments}:
        spread = max(law.mean * math.sqrt(law.cv2), schedule.period / _SLOWEST_DRIFT)
        drift = max(drift, law.mean * schedule.period / spread)
    return _Stop(_FIRST_CAP, phase, max(2 * schedule.period, drift))


def _estimate(
    world: World, random: Any, stop: _Stop, start: Floats, lineages: int, may_grow: bool
) -> Simulation:
    while True:
        *counts, cells = map(int, _lineages(world, random, stop, start, lineages))
        extinct, late, persisted, capped, undecided = counts
        survived, doubtful = persisted + capped, min(late, capped)
        too_many = doubtful > 0.25 * math.sqrt(survived * (1 - survived / lineages))
        affordable = stop.cap < _LAST_CAP and cells < _SPARE_CELLS / 2 + 300 * lineages
        if not (too_many and may_grow and affordable):
            break
        stop = _Stop(2 * stop.cap, stop.gate, 2 * stop.span)
    moved = doubtful * (too_many and may_grow)
    ends = extinct + late, persisted, capped - moved, undecided + moved
    return Simulation(lineages, *ends, stop.cap, (doubtful - moved) / lineages)


def generator(seed: Any) -> np.random.Generator:
    """numpy's generator for a seed; None takes a fresh one."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number from 0 up, but got {seed!r}.") from None


def simulate(
    treatment: Treatment,
    lineages: int = 100_000,
    seed: int | None = None,
    age: float = 0.0,
    phase: float = 0.0,
    cap: int | None = None,
) -> Simulation:
    """Estimate survival by simulating lineages, with exact event times.

    A lineage is followed until it dies out, until one of its cells persists, or until it has
    reached the cap and has lived through some cycles. One that is too costly to follow that far
    is `undecided`, and a warning says so when these outweigh the sampling error.

    Args:
        treatment: An `Environment`, a `Schedule` or a `Course`.
        lineages: The number of lineages to simulate.
        seed: A whole number that makes the result repeatable. By default each call differs.
        age: The first cell's age, in your unit of time.
        phase: The time from the treatment's start to the lineage's, in your unit of time.
        cap: A lineage counts as surviving once so many of its cells wait to be followed. By
            default the cap doubles until its bias is below a quarter of the standard error.

    Examples:
        >>> import survres as sr
        >>> drug = sr.Environment(division=sr.Gamma(1.8, 1.0), death=sr.Gamma(2.0, 1e-3))
        >>> round(sr.simulate(sr.on_off(drug, t_on=1.8), seed=1).p_surv, 2)
        0.75
    """
    check_treatment(treatment)
    lineages, random = int(COUNT.check("lineages", lineages)), generator(seed)
    start = np.array([NON_NEGATIVE.check("phase", phase), NON_NEGATIVE.check("age", age)])
    world, stop = build_world(treatment), _first_stop(treatment, float(start[0]))
    if cap is not None:
        stop = stop._replace(cap=int(COUNT.check("cap", cap)))
    if DIED not in world.clocks["fate"] or (
        (world.clocks["table"] < 0).all() and (world.clocks["weight"] == 1).all()
    ):
        survived = lineages * (
            DIED not in world.clocks["fate"] or _clones_survive(world, random, start)
        )
        return Simulation(lineages, lineages - survived, 0, survived, 0, stop.cap, 0.0)
    result = _estimate(world, random, stop, start, lineages, may_grow=cap is None)
    if result.undecided > 2 * math.sqrt(lineages * result.p_surv * (1 - result.p_surv)):
        warnings.warn(
            f"{result.undecided:,} of {lineages:,} lineages are undecided, so survival is only "
            f"known to lie between {result.bounds[0]:.3g} and {result.bounds[1]:.3g}.",
            RuntimeWarning,
            stacklevel=2,
        )
    return result


def warm_up() -> None:
    """Compile the simulator now, or load it from disk, so that the first call does not wait.

    Examples:
        >>> from survres.simulator import warm_up
        >>> warm_up()
    """
    simulate(Environment(Gamma(2.0, 1.0), Gamma(1.0, 1.0)), lineages=1, seed=0)
