"""The share of simulated lineages that survive, with an account of the cap's bias."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from survres.model.errors import InputError
from survres.model.laws import Gamma
from survres.model.models import Model, acting_drugs
from survres.model.ranges import COUNT
from survres.model.refusals import check_question
from survres.model.schedules import Course, Environment, Treatment
from survres.simulator.founders import Start, pooled, strata
from survres.simulator.grown import NO_CLONES, Past, past_of
from survres.simulator.lineages import LATE, SPARE_CELLS, Runs, Stop, follow_clones, follow_lineages
from survres.simulator.outlook import Plan, plan_for
from survres.simulator.rules import Rulebook, build_rules, rulebook
from survres.simulator.thinning import DIED, DIVIDED, PERSISTS, UNDECIDED, Cell, Rules

_FIRST_CAP, _LAST_CAP = 18, 2**16
_FIRST_STRICT_CAP = 24  # with this, even odds need no second run at the default number of lineages
_DETOURS = 8  # cells that a growing lineage may spend for each on its line of descent
_MOST_FOR_LINE = 5e4  # cells a lineage, or about a hundredth of a second
#: The most cells that a call may expect to simulate for a population, which is about a minute.
MOST_LIVES = 5e8
_TRIAL_RUNS, _TRIAL_LIVES = 100, 3e6  # the most that are spent to find out what a call would take
_MANY_FOUNDERS = 10_000  # a run that has lost so many will probably have to follow all


@dataclass(frozen=True)
class Simulation:
    """Counts of simulated lineages, by how they ended. `simulate` makes it.

    With `cells`, each count is of whole populations. One survives if any of its lineages does.

    Attributes:
        lineages: The number of lineages that were simulated.
        extinct: Those that died out.
        persisted: Those that survive because one of their cells persists, or goes on switching
            without ever dividing or dying.
        capped: Those that count as surviving because they reached the cap, or because they
            can divide and can no longer die.
        undecided: Those that were too costly to follow to either end.
        cap: The number of waiting cells of one type at which a lineage was capped.
        cap_bias: An estimate, from above, of how much the cap raised `p_surv`, since a capped
            lineage might yet have died out. It is the share of lineages that died out after
            coming halfway to the cap. For a `Model` or a `Course` it includes those that twice lost
            half a cap of cells before they reached it.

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


def _first_cap(is_strict: bool, cells: float) -> int:
    """Doubling the founders doubles the luck, which about 1 more in half the cap undoes."""
    return (_FIRST_STRICT_CAP if is_strict else _FIRST_CAP) + 2 * int(math.log2(cells))


def _follow(
    rules: Rules, past: Past | None, random: Any, stop: Stop, runs: Runs, most_lives: float
) -> Any:
    before, clones = (past.rules, past.clones) if past else (rules, NO_CLONES)
    return follow_lineages(rules, before, random, stop, runs, clones, most_lives)


def _too_many_mutants(runs: Runs) -> InputError:
    return InputError(
        f"With mix: grown, {runs.number:,} populations of {runs.cells:g} cells would take over "
        f"{MOST_LIVES:g} simulated cells. Every cell has to be followed, unless a mutant survives "
        "or no lineage of the first type can. Ask for fewer lineages or cells, or ask solve for "
        "the eradication. simulate_counts takes any number of cells."
    )


def _check_cost(rules: Rules, past: Past | None, random: Any, stop: Stop, runs: Runs) -> None:
    """Refuse populations that would take too long. A run lasts until a lineage survives."""
    trial = runs._replace(number=min(runs.number, _TRIAL_RUNS))
    counts, founders, lives, started = _follow(rules, past, random, stop, trial, _TRIAL_LIVES)
    done = int(counts.sum() - counts[LATE])
    if past:  # a run is cheap if a mutant survives, so one without decides the cost
        if started > _MANY_FOUNDERS:
            lives += (runs.followed - started) * lives / founders
        if lives / max(done, 1) * runs.number > MOST_LIVES:
            raise _too_many_mutants(runs)
        return
    each = lives / (done or founders / runs.cells)
    if each * runs.number > MOST_LIVES:
        # Half of the limit leaves room for the error of this estimate.
        most = int(MOST_LIVES / each / 2)
        fewer = f"Set lineages to {most:,} or less. Or leave" if most else "Leave"
        raise InputError(
            f"Each population of {runs.cells:g} cells may take {each:.2g} simulated cells, which "
            f"is too many for {runs.number:,} of them. {fewer} the rest to a formula: cells=1 "
            "gives the survival p of one such cell, and N of them survive with 1 - (1 - p)^N."
        )


def _estimate(
    rules: Rules,
    past: Past | None,
    random: Any,
    plan: Plan,
    runs: Runs,
    cap: int | None,
    is_strict: bool,
) -> Simulation:
    # A model's cell can sleep through a span, and a swarm of declining cells, such as a course can
    # leave, can reach a cap by luck. So where the rule `is_strict`, the cells that count are spread
    # over the span, and a relapse is a doubt. That takes about half as long again.
    may_grow, cap = cap is None, cap or _first_cap(is_strict, runs.cells)
    spans, spacing, lineages = 1.0, is_strict / cap, runs.number
    while True:
        usual = (2000.0 + 20 * cap) * plan.per_generation
        usual += min(_DETOURS * spans * plan.line, _MOST_FOR_LINE)
        stop = Stop(cap, spans, spacing, usual, plan.outlook)
        if runs.cells > 1:
            _check_cost(rules, past, random, stop, runs)
        # A rare early clone can be larger than any trial suggests.
        most_lives = 2 * MOST_LIVES if past else math.inf
        counts, founders, cells, _ = _follow(rules, past, random, stop, runs, most_lives)
        if cells >= most_lives:
            raise _too_many_mutants(runs)
        extinct, late, persisted, capped, relapsed, undecided = counts.tolist()
        capped += relapsed
        survived, doubtful = persisted + capped, min(late + relapsed * is_strict, capped)
        too_many = doubtful > 0.25 * math.sqrt(survived * (1 - survived / lineages))
        affordable = cells < SPARE_CELLS / 2 + 300 * founders * plan.per_generation
        affordable = affordable and (runs.cells == 1 or cells < MOST_LIVES / 2)
        if not (too_many and may_grow and affordable and cap < _LAST_CAP):
            break
        cap, spans = 2 * cap, 2 * spans
    moved = doubtful * (too_many and may_grow)
    ends = extinct, persisted, capped - moved, undecided + moved
    return Simulation(lineages, *ends, cap, (doubtful - moved) / lineages)


def _common_fate(rules: Rules, book: Rulebook, random: Any, runs: Runs) -> int | None:
    """The fate that all lineages share, if nothing is left to chance."""
    events = [rule for own in book for rule in own]
    type, age, oldest, _ = runs.founders[0].tolist()
    if len(runs.founders) > 1 or age < oldest:
        return None
    if not all(x.is_certain for x in events):
        return None
    if not any(x.fate == DIED for x in events):
        return None  # the first birth then decides, which is quicker
    repeats = all(x.period and not x.onset for rule in events for x in rule.factors)
    return int(follow_clones(rules, random, Cell(type, age, 0.0, runs.phase, True), repeats))


def _must_end(book: Rulebook, plan: Plan, founders: Any) -> bool:
    """Whether all founders are doomed. Past a fixed age, one may not share a newborn's outlook."""
    types = np.unique(founders["type"])
    has_fixed_age = any(rule.hazard.is_certain for type in types for rule in book[type])
    return bool(plan.outlook["doomed"][types].all()) and not has_fixed_age


def generator(seed: Any) -> np.random.Generator:
    """numpy's generator for a seed; None takes a fresh one."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number from 0 up, but got {seed!r}.") from None


def simulate(
    treatment: Treatment | Model,
    lineages: int = 100_000,
    seed: int | None = None,
    age: float = 0.0,
    phase: float = 0.0,
    cap: int | None = None,
    type: str | None = None,
    *,
    cells: float | None = None,
    untreated: Environment | None = None,
    extrapolate: bool = False,
) -> Simulation:
    """Estimate survival by simulating lineages, with exact event times.

    A lineage is followed until it dies out, until one of its cells persists, or until it has
    reached the cap and has lived through some cycles. One that is too costly to follow that far
    is `undecided`, and a warning says so when these outweigh the sampling error.

    Args:
        treatment: An `Environment`, a `Schedule`, a `Course` or a `Model`.
        lineages: The number of lineages to simulate, or with `cells`, of populations.
        seed: A whole number that makes the result repeatable. By default each call differs.
        age: The first cell's age, in your unit of time.
        phase: The time from the treatment's start to the lineage's, in your unit of time. For a
            `Model` it is the time on the drugs' clock.
        cap: A lineage counts as surviving once so many of its cells wait to be followed. By
            default the cap doubles until its bias is below a quarter of the standard error.
        type: The name of the first cell's type. By default it is a model's first.
        cells: If given, so many independent cells start in place of one, and `p_surv` estimates
            one minus their `eradication`. They have the types and ages of an untreated population,
            or the model's `mix`, or are all of `type`.
        untreated: The environment in which those cells grew, as for `Solution.eradication`.
        extrapolate: Accept a question that goes beyond the data of a fitted model.

    Raises:
        InputError: A model responds to repeating drugs that have no common period. Or the
            populations would take more than 500 million cells to simulate.

    Examples:
        >>> import survres as sr
        >>> drug = sr.Environment(division=sr.Gamma(1.8, 1.0), death=sr.Gamma(2.0, 1e-3))
        >>> round(sr.simulate(sr.on_off(drug, t_on=1.8), seed=1).p_surv, 2)
        0.75

        A dormant cell that wakes three times as often as it dies, into a type that never dies:

        >>> wakes = sr.Switch(sr.Exponential(3), to="active")
        >>> model = sr.Model({"active": [], "dormant": [wakes, sr.Death(sr.Exponential(1))]})
        >>> round(sr.simulate(model, seed=1, type="dormant").p_surv, 2)
        0.75

        Of two such cells, at least one survives with the chance 15/16:

        >>> round(sr.simulate(model, seed=1, type="dormant", cells=2).p_surv, 2)
        0.94
    """
    start = Start.checked(treatment, age, phase, type, cells, untreated)
    check_question(treatment, start.question(math.inf), extrapolate)
    return _simulate(treatment, start, lineages, seed, cap)


def simulate_unchecked(
    treatment: Treatment | Model,
    lineages: int,
    seed: int | None,
    age: float = 0.0,
    phase: float = 0.0,
    cap: int | None = None,
    type: str | None = None,
) -> Simulation:
    """`simulate`, for a sweep that was checked as a whole, or for a stored one that is verified.

    It takes no `cells`, since a sweep's `p_simulated` checks `p_surv`, which is for one ancestor.
    """
    return _simulate(treatment, Start.checked(treatment, age, phase, type), lineages, seed, cap)


def _simulate(
    treatment: Treatment | Model, start: Start, lineages: int, seed: int | None, cap: int | None
) -> Simulation:
    lineages, random = int(COUNT.check("lineages", lineages)), generator(seed)
    if isinstance(treatment, Model):
        treatment.common_period(acting_drugs(treatment))
    cap = cap if cap is None else int(COUNT.check("cap", cap))
    is_strict, book = isinstance(treatment, Model | Course), rulebook(treatment)
    rules, past = build_rules(treatment, book), past_of(treatment, start)
    founders = pooled(strata(treatment, book, start))
    runs = Runs(founders, start.phase, start.size, lineages, start.size)
    if past or (fate := _common_fate(rules, book, random, runs)) is None:
        plan = plan_for(book, float(rules.bounds[-1]), start.phase)
        if start.size > 1 and _must_end(book, plan, founders):
            runs = runs._replace(followed=0.0)
        result = _estimate(rules, past, random, plan, runs, cap, is_strict)
    else:
        ends = (lineages * (fate == x) for x in (DIED, PERSISTS, DIVIDED, UNDECIDED))
        extinct, persisted, capped, undecided = ends
        result = Simulation(
            lineages,
            extinct,
            persisted,
            capped,
            undecided,
            cap or _first_cap(is_strict, runs.cells),
            0.0,
        )
    if result.undecided > 2 * math.sqrt(lineages * result.p_surv * (1 - result.p_surv)):
        warnings.warn(
            f"{result.undecided:,} of {lineages:,} lineages are undecided, so survival is only "
            f"known to lie between {result.bounds[0]:.3g} and {result.bounds[1]:.3g}.",
            RuntimeWarning,
            stacklevel=3,
        )
    return result


def warm_up() -> None:
    """Compile the simulator now, or load it from disk, so that the first call does not wait.

    Examples:
        >>> from survres.simulator import warm_up
        >>> warm_up()
        >>> import survres as sr
        >>> sr.simulate(sr.Environment(division=sr.Gamma(1, 1)), lineages=10, seed=1).p_surv
        1.0
    """
    simulate(Environment(Gamma(2.0, 1.0), Gamma(1.0, 1.0)), lineages=1, seed=0)
