"""The types and ages of the cells in an untreated population, and means over them."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from typing import Any

import numpy as np

from survres.model.errors import InputError
from survres.model.laws import Floats, Law
from survres.solver.ages import (
    REMEDY,
    AgeDistribution,
    Asking,
    Sample,
    even_marks,
    finer,
    narrow_marks,
    quadrature,
)
from survres.solver.driver import cells_of
from survres.solver.growth import spectrum
from survres.solver.kernels.base.records import FINE, Records, Tolerance
from survres.solver.problem import timeline
from survres.solver.problem.process import Process, Transition
from survres.solver.problem.segments import Segments
from survres.solver.problem.timeline import Scope
from survres.solver.problem.type_graph import graph_of, reached
from survres.solver.questions import Refusals

_MOST_AT_ONCE = 128  # populations, each of which may be thousands of cells
_BREAKS_AHEAD = 16  # after more, other events have blurred a narrow law's mark
_OLDEST_SHARE = 1e-3  # of the error allowed: for the cells that are too old to be included
# Ages are first followed no further than to this share of the cells. Older cells are added only
# if the mean turns out so small that they could matter, and down to what floating point can hold.
_FIRST_SHARE, _LEAST_SHARE = 1e-30, 1e-280
_TIED = 1e-9  # relative: growth rates this close are equal


@dataclass(frozen=True)
class _Untreated:
    """A constant process. Two are equal if their events are, whatever a drug would do to them."""

    lasting: tuple[Transition, ...]
    factors: tuple[float, ...]
    process: Process = field(compare=False)
    loop: Segments = field(compare=False)

    @classmethod
    def of(cls, process: Process) -> "_Untreated":
        loop = process.ending(FINE)
        lasting = tuple(timeline.happening(process.transitions, loop))
        return cls(lasting, tuple(loop.sizes[0].tolist()), process, loop)

    def descendants(self, type: int) -> set[int]:
        return reached(graph_of(self.lasting), [type])

    def fastest(self, root: int) -> tuple[int, float] | None:
        """A type of the group that comes to dominate a lineage, and its growth rate, if any."""
        found = spectrum.group_rates(self.process, self.descendants(root), self.loop)
        if not found:
            return None
        top = max(rate.value for _, rate in found)
        first, *others = (
            group[0] for group, rate in found if math.isclose(rate.value, top, rel_tol=_TIED)
        )
        if any(first not in self.descendants(type) for type in others):
            raise InputError(
                "The untreated population has no one stable mix of types, since separate types "
                "grow equally fast. Set mix on the model."
            )
        return first, top

    def stable_births(self, root: int) -> tuple[float, dict[int, float]]:
        """The growth rate of the population that descends from a type, and each type's births."""
        if (fastest := self.fastest(root)) is None:
            raise InputError(
                "The untreated population has no growth rate, and so no stable age distribution. "
                + REMEDY
            )
        (pivot, rate), births = fastest, {fastest[0]: 1.0}
        scope = Scope([pivot], counts_cells=True, restarts=False)
        problem = timeline.in_the_end(self.process, scope, self.loop, FINE)
        if len(problem.places) > 1:
            cells = spectrum.NextGeneration(problem).stable_births(rate)
            if cells is None:
                raise InputError(f"The untreated population has no stable mix of types. {REMEDY}")
            births = dict(zip(problem.places, cells.tolist(), strict=True))
        return rate, {type: count for type, count in births.items() if count}


@lru_cache(maxsize=32)  # the points of a sweep over regimens all start from the same population
def stable_cells(
    untreated: _Untreated, mix: tuple[tuple[int, float], ...] | None, ageing: frozenset[int]
) -> tuple[dict[int, float], dict[int, AgeDistribution]]:
    """The `shares` and the `ages` of a `Population`, in which the age of some types matters."""
    hazards: dict[int, list[tuple[Law, float]]] = defaultdict(list)
    for x in untreated.lasting:
        hazards[x.type].append((x.law, untreated.factors[x.factor]))
    stable, usual = cache(untreated.stable_births), untreated.descendants(0)

    @cache
    def for_one_birth(type: int) -> AgeDistribution:
        is_apart = type not in usual and untreated.fastest(type) is not None
        return AgeDistribution(type, 1.0, stable(type if is_apart else 0)[0], tuple(hazards[type]))

    if mix is not None or len(usual) == 1:
        sizes = dict(mix or [(0, 1.0)])
    else:
        sizes = {type: x * for_one_birth(type).size for type, x in stable(0)[1].items()}
    total = 1.0 if mix else sum(sizes.values())
    shares = {type: size / total for type, size in sizes.items() if size > 0}
    return shares, {
        type: replace(for_one_birth(type), births=share / for_one_birth(type).size)
        for type, share in shares.items()
        if type in ageing
    }


def stable_ages(untreated: Process, type: int | None = None) -> dict[int, AgeDistribution]:
    """The ages of one type, or of all in the first type's population, scaled to one cell in all."""
    mix = None if type is None else ((type, 1.0),)
    return stable_cells(_Untreated.of(untreated), mix, frozenset(range(untreated.size)))[1]


class Population:
    """Cells of the types and ages that an untreated population of the first type comes to have.

    With a `mix` the types have its shares. The ages of a type that the first type's population
    lacks are then those of a population of its own. If no age matters either, no `untreated`
    process is needed.

    Attributes:
        shares: The share of each type that has cells.
        ages: The ages of those types whose age matters, each scaled to its share.
    """

    def __init__(
        self, treated: Process, untreated: Process | None, mix: Mapping[int, float] | None
    ) -> None:
        self._treated, given = treated, None if mix is None else tuple(mix.items())
        ageing = frozenset(x.type for x in treated.transitions if not x.is_memoryless)
        self.shares = {type: x for type, x in given or () if x > 0}
        self.ages: dict[int, AgeDistribution] = {}
        if untreated is not None:
            self.shares, self.ages = stable_cells(_Untreated.of(untreated), given, ageing)

    def means(
        self,
        questions: Records,
        value: Callable[[Records], Floats],
        goal: Tolerance,
        ceiling: Callable[[float], float],
        refusals: Refusals,
    ) -> Floats:
        """The mean of a value over the cells at each QUESTION's phase, to `goal`'s relative part.

        `value` takes ANCESTOR records, and keeps the error of each question's weighted sum within
        the goal. `ceiling` bounds any one cell's value after a wait.
        """
        means = np.full(len(questions), math.nan)
        for first in range(0, len(questions), _MOST_AT_ONCE):
            some = dict(enumerate(questions[first : first + _MOST_AT_ONCE], first))
            askings = {
                k: self._mean(float(x["phase"]), float(x["wait"]), goal, ceiling(float(x["wait"])))
                for k, x in some.items()
            }
            replies: dict[int, Any] = dict.fromkeys(some)
            while replies:
                samples: dict[int, Records] = {}
                for k, reply in replies.items():
                    with refusals.of(some[k]["row"]):
                        try:
                            samples[k] = _ancestors(askings[k].send(reply), some[k])
                        except StopIteration as end:
                            means[k] = end.value
                parts = list(samples.values())
                ends = np.cumsum([len(part) for part in parts])[:-1]
                found = np.split(value(np.concatenate(parts)), ends) if parts else []
                pairs = zip(samples, found, strict=True)
                replies = {k: x.copy() for k, x in pairs if not np.isnan(x).any()}
        return means

    def _edges(self, waits: Sequence[float], small: float) -> list[Floats]:
        """Each distribution's first intervals, up to the age that a share `small` of it exceeds."""
        edges = []
        for distribution in self.ages.values():
            own = [x for x in self._treated.transitions if x.type == distribution.type]
            laws = [x.law for x in own if not x.pace] + [law for law, _ in distribution.hazards]
            marks = narrow_marks(laws, waits)
            for law, pace in ((x.law, x.pace) for x in own if x.pace):
                marks += even_marks(law, self._treated.untreated_factor(pace.factor))
            edges.append(distribution.edges(marks, small))
        # Each kill puts a bend into the values, and more rows cost less than another round's solve.
        return list(map(finer, edges)) if self._treated.has_kills else edges

    def _mean(self, time: float, wait: float, goal: Tolerance, ceiling: float) -> Asking[float]:
        """The mean for one question.

        The cells that are too old to be included may each have the value `ceiling`. So their share
        must be small beside the tolerance times the mean over that ceiling.
        """
        types = np.array([type for type in self.shares if type not in self.ages], int)
        rule = Sample(types, np.zeros(len(types)), np.array([self.shares[x] for x in types]))
        if not self.ages:
            return math.fsum(rule.shares * (yield rule))
        waits = [0.0, wait, *(self._treated.breaks_after(time, _BREAKS_AHEAD) - time)]
        distributions, tol, floor = list(self.ages.values()), goal.relative, goal.floor
        edges = self._edges(waits, _OLDEST_SHARE * tol * max(floor / ceiling, _FIRST_SHARE))
        rule, values = yield from quadrature(distributions, edges, tol, floor, rule)
        if (needed := max(floor, math.fsum(rule.shares * values)) / ceiling) < _FIRST_SHARE:
            whole = self._edges(waits, _OLDEST_SHARE * tol * max(needed, _LEAST_SHARE))
            rest = [np.append(x[-1], y[y > x[-1]]) for x, y in zip(edges, whole, strict=True)]
            if any(len(x) > 1 for x in rest):
                rule, values = yield from quadrature(distributions, rest, tol, floor, rule)
        return math.fsum(rule.shares * values) / math.fsum(rule.shares)


def _ancestors(sample: Sample, question: Any) -> Records:
    ancestors = cells_of(sample.types, question["phase"], sample.ages)
    ancestors["share"], ancestors["question"] = sample.shares, question["row"]
    return ancestors
