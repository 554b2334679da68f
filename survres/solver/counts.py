"""What a lineage has left after a given time: the choice among the methods for such a count.

The choice follows from the question alone. A march forwards serves most, and shares its pass among
all times. Where the treatment repeats, a shorter time is also a later start before the same count,
so one solve backwards serves many times. Any question that is left gets an adaptive mesh.
"""

import copy
import math
from collections.abc import Sequence
from contextlib import suppress
from enum import Enum, auto
from functools import cache, cached_property, partial

import numpy as np

from survres.model.errors import ConvergenceError, InputError
from survres.model.laws import TIE, Floats
from survres.model.ranges import LARGEST, SMALLEST_MEAN, SMALLEST_PROBABILITY, TOLERANCE
from survres.solver import driver, hierarchy, marching
from survres.solver.kernels.base.records import FINE, Records, Tolerance
from survres.solver.population import Population
from survres.solver.problem import timeline
from survres.solver.problem.law_tables import fastest_growth
from survres.solver.problem.type_graph import Paths
from survres.solver.questions import Counting, Refusals, ancestors_of, groups
from survres.solver.survival import SurvivalSolver

_LONG = 64  # lives: only beyond so many is it worth asking whether a probability has settled
# A mean keeps its digits far below any probability, so it feels a drug's trace for longer.
_FINE_FOR_A_MEAN = FINE * SMALLEST_MEAN / SMALLEST_PROBABILITY
# A march's timeline must not depend on the other times that are asked for, so it has one of a few
# lengths. The shortest covers so many lives, or so many breaks of the drugs if that is less.
_FIRST_LIVES, _FIRST_BREAKS = 8.0, 64
# Each further length is so many times the last, or only twice once it would have so many breaks
# that tabulating the factors is what takes the time.
_LENGTHENING, _MANY_BREAKS = 8.0, 4096
# Among the many times of a curve, one or two would just miss the tolerance, and cost a second pass.
_CURVE_MARGIN = 1.5
_MOST_LIVES = 20_000  # of a march, whose panels do not lengthen where nothing happens


class Count(Enum):
    """What is asked of the number of cells: the chance that it is above 0, or a moment."""

    ALIVE = auto()
    MEAN = auto()
    MEAN_SQUARE = auto()


def _rounded_up(value: float, ratio: float) -> float:
    """The least power of `ratio` that is no smaller."""
    power: float = ratio ** math.ceil(math.log(value) / math.log(ratio))
    return ratio * power if power < value else power  # the logarithm may be rounded down


class CountSolver:
    """One kind of count, for each question's one cell or as the mean over a `population`.

    A question's `counting` is a position in `countings`, where None stands for all types.
    """

    def __init__(
        self,
        survival: SurvivalSolver,
        count: Count,
        countings: Sequence[Counting],
        population: Population | None,
        goal: Tolerance,
        refusals: Refusals,
    ) -> None:
        self._survival, self._process, self._count = survival, survival.process, count
        self._countings, self._population = countings, population
        self._goal, self._refusals = goal, refusals
        self._washed_out = FINE if count is Count.ALIVE else _FINE_FOR_A_MEAN
        self._problem, self._least_length = cache(self._problem_for), 0.0

    def values(self, questions: Records) -> Floats:
        """The count for each QUESTION, or NaN after a failure."""
        return self._refusals.once_each(self._values, self._wrapped(questions))

    def along_curves(self, questions: Records, ends: Floats, refusals: Refusals) -> Floats:
        """`values` for further questions from one phase, each on a curve up to the wait in `ends`.

        A whole curve is marched on the timeline that its end needs, and so in one pass.
        """
        values = np.empty(len(questions))
        lengths = self._marching_spans(self._wrapped(questions)["phase"], ends)[1]
        for length in set(lengths.tolist()):
            solver = copy.copy(self)  # which shares the timelines that have been made
            solver._refusals, solver._least_length = refusals, length
            values[lengths == length] = solver.values(questions[lengths == length])
        return values

    def _wrapped(self, questions: Records) -> Records:
        wrapped = questions.copy()
        if self._has_period and questions["phase"].any():
            wrapped["phase"] = self._process.wrap_phase(questions["phase"], self._washed_out)
        return wrapped

    def _values(self, questions: Records) -> Floats:
        methods = [self._at_once, self._settled, self._by_marching, self._backwards]
        values = np.full(len(questions), math.nan)
        for method in methods:
            if (lacking := np.isnan(values)).any():
                values[lacking] = method(questions[lacking])
        return values

    @cached_property
    def _has_period(self) -> bool:
        """Whether the drugs have a common period, which a finite time does not need."""
        try:
            return self._process.period >= 0
        except InputError:
            return False

    @cached_property
    def _life(self) -> float:
        """The longest cell cycle, or without one the longest wait for any event."""
        events = self._process.transitions
        paths = Paths(events, [1.0] * len(events))
        cycles = [paths.round_trip(k).mean for k, x in enumerate(events) if x.cells == 2]
        return max([x for x in cycles if x < np.inf] or [x.law.mean for x in events] or [1.0])

    def _problem_for(
        self,
        roots: frozenset[int],
        counted: Counting,
        start: float,
        length: float,
        accuracy: float,
    ) -> timeline.Problem:
        """The timeline from a start to a count after so long, for ancestors of these types."""
        scope = timeline.Scope(
            roots,
            counted=counted,
            counts_cells=self._count is not Count.ALIVE,
            squares=self._count is Count.MEAN_SQUARE,
            lumps=self._count is not Count.MEAN,  # whose one timeline serves every counting
        )
        return timeline.until(self._process, scope, start, start + length, accuracy)

    def _at_once(self, questions: Records) -> Floats:
        """Where no time passes, the count is the share of the first cells that count."""
        values = np.full(len(questions), math.nan)
        for index in np.flatnonzero(questions["phase"] + questions["wait"] == questions["phase"]):
            counted, type = self._countings[questions["counting"][index]], questions["type"][index]
            shares = self._population.shares if self._population else {type: 1.0}
            values[index] = 1.0 if counted is None else sum(shares.get(x, 0.0) for x in counted)
        return values

    def _settled(self, questions: Records) -> Floats:
        """Survival for ever, where the chance of a living cell has fallen to that by its time.

        That is tried at times that double. The limit and a trial each get a quarter of the error.
        """
        values, goal = np.full(len(questions), math.nan), self._goal
        late = questions["wait"] > 2 * _LONG * self._life
        if self._count is not Count.ALIVE or not late.any() or not self._has_period:
            return values
        late &= np.array([x is None for x in self._countings])[questions["counting"]]
        absolute, relative = (max(x / 4, TOLERANCE.low) for x in goal[:2])
        finer = Tolerance(absolute, relative, goal.floor)
        ignored = Refusals(len(self._refusals.reasons))  # a finite time may be easier than for ever
        trials = CountSolver(self._survival, self._count, [None], self._population, finer, ignored)
        for _, rows in groups(*(questions[late][name] for name in ("type", "age", "phase"))):
            rows, trial = np.flatnonzero(late)[rows], questions[late][rows[:1]]
            trial["wait"], trial["counting"] = 0.0, 0
            if self._population:
                limit = self._survival.of_population(self._population, trial, finer, ignored)[0]
            else:
                limit = self._survival.of_cells(trial, finer, ignored)[0, 0]
            trial["wait"] = _LONG * self._life
            while len(rows := rows[questions["wait"][rows] > 2 * trial["wait"]]) and limit == limit:
                gap = trials._unsettled(trial)[0] - limit
                if not gap >= driver.allowed(goal, limit) / 2:
                    values[rows] = limit if gap == gap else math.nan
                    break
                trial["wait"] *= 2
        return values

    def _unsettled(self, question: Records) -> Floats:
        """The count for one question, without a look at its limit."""
        found = self._by_marching(question)
        return self._backwards(question) if np.isnan(found[0]) else found

    @cached_property
    def _first_span(self) -> tuple[float, float]:
        """The length of the shortest timeline, and the drugs' breaks in a unit of time if many."""
        length, frequency = _FIRST_LIVES * self._life, 0.0
        with suppress(InputError, ConvergenceError):
            if len(breaks := self._process.breaks_after(0.0, _FIRST_BREAKS)) == _FIRST_BREAKS:
                length, frequency = min(length, float(breaks[-1])), len(breaks) / breaks[-1]
        return length, frequency

    def _marching_spans(self, phases: Floats, waits: Floats) -> tuple[Floats, Floats]:
        """The start and the length of each march's timeline, which nearby phases share."""
        length, frequency = self._first_span
        origins, lengths = np.minimum(phases // length * length, phases), np.empty(len(phases))
        spans, too_short = phases - origins + waits, np.full(len(phases), True)
        while too_short.any():
            lengths[too_short], too_short = length, spans > length
            length *= _LENGTHENING if _LENGTHENING * length * frequency <= _MANY_BREAKS else 2.0
        return origins, np.maximum(lengths, self._least_length)

    def _by_marching(self, questions: Records) -> Floats:
        """NaN where no march serves, or where one solve backwards gives all times more cheaply.

        That is so for a probability under a constant treatment, unless many ages are needed.
        """
        values, is_mean = np.full(len(questions), math.nan), self._count is Count.MEAN
        phases, waits = questions["phase"], questions["wait"]
        origins, lengths = self._marching_spans(phases, waits)
        suits = waits <= _MOST_LIVES * self._life
        is_constant = self._has_period and not self._process.period
        if is_constant and not (is_mean or (self._population and self._population.ages)):
            suits &= np.isnan(self._shared_lengths(questions))
        # Half of a population's tolerance is set aside for its ages, which a march covers itself.
        absolute, relative = (x * (2 if self._population else 1) for x in self._goal[:2])
        own_countings = np.where(is_mean, -1, questions["counting"])
        starts = (questions[name] for name in ("type", "age", "phase"))
        for key, rows in groups(suits, *starts, origins, lengths, own_countings):
            is_suited, type, age, phase, origin, length, counting = key
            if not is_suited:
                continue
            roots = frozenset(self._population.shares if self._population else [type])
            counted = None if is_mean else self._countings[counting]
            values[rows] = marching.march(
                partial(self._problem, roots, counted, origin, length),
                self._population or (type, age),
                phase,
                waits[rows],
                [self._countings[x] for x in questions["counting"][rows].tolist()],
                is_mean,
                Tolerance(absolute, relative, self._goal.floor),
                (self._life, length),
                _CURVE_MARGIN if self._least_length else 1.0,
            )
        return values

    def _shared_lengths(self, questions: Records) -> Floats:
        """The length of the timeline in which each wait is a later start, or NaN if it is none."""
        lengths, waits = np.full(len(questions), math.nan), questions["wait"]
        if not self._has_period:
            return lengths
        repeats, period = questions["phase"] >= self._steady_from, self._process.period
        unit = period or 2 * self._life
        counts = np.rint(waits / unit) if period else waits / unit
        if period:
            repeats &= np.abs(waits - counts * period) <= TIE / 100 * waits
        lengths[repeats] = [unit * _rounded_up(x, 2.0) for x in counts[repeats].tolist()]
        return lengths

    @cached_property
    def _steady_from(self) -> float:
        return self._process.steady_from(self._washed_out)

    def _backwards(self, questions: Records) -> Floats:
        """By the backward equation: on a shared timeline if there is one, or else each alone."""
        by_row = np.zeros(questions["row"].max() + 1, questions.dtype)
        lengths = np.empty(len(by_row))
        by_row[questions["row"]], lengths[questions["row"]] = (
            questions,
            self._shared_lengths(questions),
        )

        def alone(ancestors: Records) -> Floats:
            _, _, _, phase, wait, counting = by_row[ancestors["question"][0]].tolist()
            roots, counted = frozenset(ancestors["type"].tolist()), self._countings[counting]

            def pose(accuracy: float) -> tuple[timeline.Problem, Records]:
                return self._problem_for(roots, counted, phase, wait, accuracy), ancestors

            return driver.answer(pose, self._goal, self._process.size)

        def value(ancestors: Records) -> Floats:
            found, rows = np.full((2, len(ancestors)), math.nan), ancestors["question"]
            shared = np.flatnonzero(np.isfinite(lengths[rows]))
            later = ancestors.copy()
            later["time"] += np.maximum(lengths[rows] - by_row["wait"][rows], 0.0)
            for types, places in hierarchy.by_descendants(self._process, ancestors[shared]):
                chosen = rows[shared[places]]
                keys = by_row["counting"][chosen], by_row["phase"][chosen], lengths[chosen]
                for (counting, phase, length), some in groups(*keys):
                    own = shared[places][some]
                    pose = partial(self._pose, types, counting, phase, length, later[own])
                    size = self._process.size
                    found[:, own] = hierarchy.on_shared_meshes(pose, len(own), self._goal, size)
            values: Floats = hierarchy.fill_in_alone(found, ancestors, alone, self._refusals)[0]
            return values

        if self._population is None:
            return value(ancestors_of(questions))
        return self._population.means(questions, value, self._goal, self._ceiling, self._refusals)

    def _pose(
        self,
        roots: frozenset[int],
        counting: int,
        start: float,
        length: float,
        ancestors: Records,
        accuracy: float,
    ) -> tuple[timeline.Problem, Records]:
        return self._problem(roots, self._countings[counting], start, length, accuracy), ancestors

    @cached_property
    def _fastest_growth(self) -> float:
        """A bound on the rate at which any lineage can grow, at any level of the drugs."""
        rates = np.zeros(self._process.size)
        for x in (x for x in self._process.transitions if x.cells == 2):
            bounds = [self._process.largest_factor(k) for k in x.pace or [x.factor]]
            pace, factor = bounds if x.pace else (1.0, *bounds)
            rates[x.type] += min(pace * fastest_growth(x.law, factor), LARGEST / len(rates))
        return float(rates.max())

    def _ceiling(self, wait: float) -> float:
        """A bound on any one ancestor's count after some time, even if it divides at once."""
        if self._count is Count.ALIVE:
            return 1.0
        log_mean = math.log(2) + self._fastest_growth * wait
        # The mean square of a Yule process is below twice its squared mean.
        log_bound = log_mean if self._count is Count.MEAN else math.log(2) + 2 * log_mean
        return math.exp(min(log_bound, math.log(LARGEST)))
