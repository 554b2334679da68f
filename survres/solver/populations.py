"""The types and ages of the cells in an untreated population, and means over them."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from survres.model.errors import InputError
from survres.model.laws import Floats, Law
from survres.solver import growth, timeline
from survres.solver.averages import (
    REMEDY,
    Asking,
    Cohort,
    Sample,
    Valuer,
    answered,
    integrals,
    joined,
    narrow_marks,
)
from survres.solver.graphs import graph_of, reached
from survres.solver.kernels.records import FINE, Tolerance
from survres.solver.processes import Process
from survres.solver.timeline import Scope

_BREAKS_AHEAD = 16  # after more, other events have blurred a narrow law's mark
_OLDEST_SHARE = 1e-3  # of the error allowed: for the cells that are too old to be included
# Ages are first followed no further than to this share of the cells. Older cells are added only
# if the mean turns out so small that they could matter, and down to what floating point can hold.
_FIRST_SHARE, _LEAST_SHARE = 1e-30, 1e-280
_TIED = 1e-9  # relative: growth rates this close are equal


class Population:
    """Cells of the types and ages that an untreated population of the first type comes to have.

    With a `mix` the types have its shares. The ages of a type that the first type's population
    lacks are then those of a population of its own.
    """

    def __init__(
        self, treated: Process, untreated: Process, mix: Mapping[int, float] | None
    ) -> None:
        self._treated, self._untreated, self._loop = treated, untreated, untreated.ending(FINE)
        self._lasting = timeline.happening(untreated.transitions, self._loop)
        self._graph = graph_of(self._lasting)
        self._known: dict[int, dict[int, Cohort]] = {}
        self._ageing = {x.type for x in treated.transitions if not x.law.is_constant_rate}
        if mix is None and len(reached(self._graph, [0])) == 1:
            mix = {0: 1.0}
        if mix is None:
            sizes = {type: cohort.size() for type, cohort in self._stable(0).items()}
            mix = {type: size / sum(sizes.values()) for type, size in sizes.items()}
        self.shares = {type: share for type, share in mix.items() if share > 0}
        self._cohorts = [self._cohort(type) for type in self.shares if type in self._ageing]

    def _hazards(self, type: int) -> list[tuple[Law, float]]:
        return [
            (x.law, float(self._loop.sizes[0, x.factor])) for x in self._lasting if x.type == type
        ]

    def _fastest(self, types: set[int]) -> tuple[int, float] | None:
        """A type of the group that comes to dominate, and its growth rate. None if none has one."""
        found = growth.group_rates(self._untreated, types, self._loop)
        rates = [(group, rate.value) for group, rate in found]
        if not rates:
            return None
        top = max(rate for _, rate in rates)
        first, *others = (
            group[0] for group, rate in rates if math.isclose(rate, top, rel_tol=_TIED)
        )
        if any(first not in reached(self._graph, [type]) for type in others):
            raise InputError(
                "The untreated population has no one stable mix of types, since separate types "
                "grow equally fast. Set mix on the model."
            )
        return first, top

    def _stable(self, root: int) -> dict[int, Cohort]:
        """The cohorts of the population that descends from a type."""
        if root in self._known:
            return self._known[root]
        fastest = self._fastest(reached(self._graph, [root]))
        if fastest is None:
            raise InputError(
                "The untreated population has no growth rate, and so no stable age distribution. "
                + REMEDY
            )
        (pivot, rate), births = fastest, {fastest[0]: 1.0}
        scope = Scope([pivot], counts_cells=True, hands_over=False)
        problem = timeline.in_the_end(self._untreated, scope, self._loop, FINE)
        if len(problem.places) > 1:
            cells = growth.between_returns(
                growth.next_generation(problem, rate), problem.places[pivot]
            )
            if cells is None:
                raise InputError(f"The untreated population has no stable mix of types. {REMEDY}")
            births = dict(zip(problem.places, cells.tolist(), strict=True))
        self._known[root] = {
            type: Cohort(type, count, rate, self._hazards(type))
            for type, count in births.items()
            if count
        }
        return self._known[root]

    def _cohort(self, type: int) -> Cohort:
        """A type's cohort, scaled to its share."""
        lacking = type not in reached(self._graph, [0])
        own = lacking and self._fastest(reached(self._graph, [type])) is not None
        rate = next(iter(self._stable(type if own else 0).values())).rate
        cohort = Cohort(type, 1.0, rate, self._hazards(type))
        return cohort._replace(births=self.shares[type] / cohort.size())

    def mean(
        self, value: Valuer, time: float, waits: Sequence[float], goal: Tolerance, ceiling: float
    ) -> float:
        """The mean of a value over the cells at `time`, within the relative part of `goal`.

        `waits` are further times from then at which the value changes abruptly. No cell's value
        is above `ceiling`, which is 1 for a probability.
        """
        return answered(self._ask(time, waits, goal, ceiling), value)[0]

    def pooled_mean(
        self, time: float, waits: Sequence[float], goal: Tolerance, ceiling: float
    ) -> Asking[float]:
        """`mean`, for values whose error is known only for the weighted sum of a whole sample."""
        mean, sample = yield from self._ask(time, waits, goal, ceiling)
        return math.fsum(sample.shares * (yield sample)) if self._cohorts else mean

    def _edges(self, waits: Sequence[float], small: float) -> list[Floats]:
        """Each cohort's first intervals, up to the age that a share `small` of it exceeds."""
        edges = []
        for cohort in self._cohorts:
            laws = [x.law for x in self._treated.transitions if x.type == cohort.type]
            marks = narrow_marks(laws + [law for law, _ in cohort.hazards], waits)
            edges.append(cohort.edges(marks, small))
        return edges

    def _ask(
        self, time: float, waits: Sequence[float], goal: Tolerance, ceiling: float
    ) -> Asking[tuple[float, Sample]]:
        """The mean, and the cells that stand for the population in it.

        The cells that are too old to be included may each be worth `ceiling`. So their share must
        be small beside the tolerance times the mean over that ceiling.
        """
        types = np.array([type for type in self.shares if type not in self._ageing], int)
        ageless = Sample(types, np.zeros(len(types)), np.array([self.shares[x] for x in types]))
        mean = float(ageless.shares @ (yield ageless)) if len(types) else 0.0
        if not self._cohorts:
            return mean, ageless
        waits = [0.0, *waits, *(self._treated.breaks_after(time, _BREAKS_AHEAD) - time)]
        share = sum(self.shares[cohort.type] for cohort in self._cohorts)
        tol, floor = goal.relative, max(goal.floor, mean)
        edges = self._edges(waits, _OLDEST_SHARE * tol * max(floor / ceiling, _FIRST_SHARE))
        cells, worth, nodes = yield from integrals(self._cohorts, edges, tol, floor)
        if (needed := max(floor, worth / cells * share) / ceiling) < _FIRST_SHARE:
            whole = self._edges(waits, _OLDEST_SHARE * tol * max(needed, _LEAST_SHARE))
            rest = [np.append(x[-1], y[y > x[-1]]) for x, y in zip(edges, whole, strict=True)]
            if any(len(x) > 1 for x in rest):
                known = cells, worth
                cells, worth, older = yield from integrals(self._cohorts, rest, tol, floor, known)
                nodes = joined([nodes, older])
        nodes = nodes._replace(shares=nodes.shares / cells * share)
        return mean + worth / cells * share, joined([ageless, nodes])
