"""The types and ages of the cells in an untreated population, and means over them.

A mean over ages is found by adaptive Gauss quadrature. It asks for the values that it needs by
yielding a `Sample`, and is sent them, so that the samples of many means can be solved together.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from survres.model.errors import ConvergenceError, InputError
from survres.model.laws import Floats, Law
from survres.solver.driver import cells_of
from survres.solver.growth import spectrum
from survres.solver.kernels.base.gauss import NODES, TO_ENDS, TO_LEGENDRE, WEIGHTS
from survres.solver.kernels.base.records import FINE, Indices, Records, Tolerance
from survres.solver.problem import timeline
from survres.solver.problem.process import Process
from survres.solver.problem.timeline import Scope
from survres.solver.problem.type_graph import graph_of, reached
from survres.solver.questions import Refusals

# The nodes, and a point just inside each end, where a thin layer would otherwise hide.
_POINTS = np.concatenate([NODES, [-1 + 1e-9, 1 - 1e-9]])
_POINT_WEIGHTS = np.concatenate([WEIGHTS, [0.0, 0.0]])
_AGES = 2.0 ** np.arange(-30, 60, 0.25)  # in mean lives: where the oldest cells are looked for
_NARROW_CV2, _SCORES = 0.03, (-5, 0, 5)  # such a law gets cuts at these standard scores
_PARTS = 4  # into which an interval is cut: a round costs a solve, and its rows cost far less
_MOST_ROUNDS, _MOST_INTERVALS = 30, 10_000  # more rounds, or intervals for a type, chase noise
_FIRST_OCTAVES = 6  # below the oldest age: they hold all but a few of the cells
_SIZE_TOL = 1e3 * FINE  # below the least tolerance of a user, and above the laws' rounding
# An interval's misfit is far above a Gauss rule's error, and the values' own errors show in it. So
# it may be several tolerances of its own sum, and a share of a tolerance of the whole.
_OWN_TOLS, _SHARE_OF_ALL = 5.0, 0.1
_MOST_AT_ONCE = 128  # populations, each of which may be thousands of cells
_BREAKS_AHEAD = 16  # after more, other events have blurred a narrow law's mark
_OLDEST_SHARE = 1e-3  # of the error allowed: for the cells that are too old to be included
# Ages are first followed no further than to this share of the cells. Older cells are added only
# if the mean turns out so small that they could matter, and down to what floating point can hold.
_FIRST_SHARE, _LEAST_SHARE = 1e-30, 1e-280
_TIED = 1e-9  # relative: growth rates this close are equal
REMEDY = "Give laws under which it grows, or for a Model set mix."


class Sample(NamedTuple):
    """Cells by their types and ages, each with the share of a population that it stands for."""

    types: Indices
    ages: Floats
    shares: Floats


Result = TypeVar("Result")
#: A computation that asks for the values of samples.
Asking = Generator[Sample, Floats, Result]


def joined(samples: Sequence[Sample]) -> Sample:
    """The cells of all the samples."""
    return Sample(*map(np.concatenate, zip(*samples, strict=True)))


@dataclass(frozen=True)
class AgeDistribution:
    """The cells of one type. Their density at an age a is `births`·exp(−`rate`·a − H(a)).

    H sums the `hazards`, each a law and its factor.
    """

    type: int
    births: float
    rate: float
    hazards: Sequence[tuple[Law, float]]

    def density(self, ages: Floats) -> Floats:
        hazard = sum(factor * law.cumulative_hazard(ages) for law, factor in self.hazards)
        with np.errstate(over="ignore"):
            return self.births * np.exp(-self.rate * ages - hazard)

    @cached_property
    def _shares(self) -> tuple[Floats, Floats]:
        """Ages on a logarithmic grid, and the cells near each over the most near any."""
        lives = [law.mean for law, _ in self.hazards] or [1 / (abs(self.rate) or 1.0)]
        ages = min(*lives, 1 / self.rate if self.rate > 0 else math.inf) * _AGES
        with np.errstate(over="ignore", invalid="ignore"):
            shares = replace(self, births=1.0).density(ages) * ages
            return ages, shares / shares.max()

    def oldest(self, small: float) -> float:
        """The age that a share `small` < 1 of the cells exceeds."""
        ages, shares = self._shares
        if not shares[-1] < small:
            raise InputError(
                "The untreated population has no stable age distribution, since it does not grow "
                f"and its oldest cells come to dominate. {REMEDY}"
            )
        return float(ages[np.flatnonzero(shares > small)[-1] + 1])

    def edges(self, marks: Sequence[float], small: float) -> Floats:
        """Ages from 0 to the `oldest`, cut at `marks`."""
        oldest = self.oldest(small)
        cuts = np.concatenate([[0.0], oldest * 2.0 ** np.arange(-_FIRST_OCTAVES, 1), marks])
        return np.unique(cuts[(cuts >= 0) & (cuts <= oldest)])

    @cached_property
    def size(self) -> float:
        """The integral of the density."""
        laws = [law for law, _ in self.hazards]
        loss = self.rate + sum(factor / law.mean for law, factor in self.hazards)
        if loss > 0 and all(law.is_constant_rate for law in laws):
            return self.births / loss
        edges = self.edges(narrow_marks(laws, [0.0]), FINE)
        asking = quadrature(
            [self], [edges], _SIZE_TOL, 1.0, Sample(np.zeros(0, int), *np.zeros((2, 0)))
        )
        try:
            sample = next(asking)
            while True:
                sample = asking.send(np.ones(len(sample.ages)))
        except StopIteration as end:
            return math.fsum(end.value[0].shares)


def narrow_marks(laws: Sequence[Law], waits: Sequence[float]) -> list[float]:
    """The ages from which a narrow law comes due after one of the `waits`."""
    return [
        law.mean * (1 + score * math.sqrt(law.cv2)) - wait
        for law in set(laws)
        if law.cv2 < _NARROW_CV2
        for wait in waits
        for score in _SCORES
    ]


def _misfits(parts: Floats) -> Floats:
    """How far the values at `_POINTS`, along the last axis, are from a smooth polynomial's."""
    inside, at_ends = parts[..., : len(NODES)], parts[..., len(NODES) :]
    errors: Floats = np.abs(inside @ TO_LEGENDRE[-2:].T).sum(axis=2)
    return errors + np.abs(inside @ TO_ENDS.T - at_ends).sum(axis=2)


def _split(low: Floats, high: Floats, owners: Indices) -> tuple[Floats, Floats, Indices]:
    """Each interval in `_PARTS` equal parts."""
    edges = np.linspace(low, high, _PARTS + 1, axis=1)
    return edges[:, :-1].ravel(), edges[:, 1:].ravel(), owners.repeat(_PARTS)


def quadrature(
    distributions: Sequence[AgeDistribution],
    edges: Sequence[Floats],
    tol: float,
    floor: float,
    rule: Sample,
) -> Asking[tuple[Sample, Floats]]:
    """`rule`, extended by adaptive Gauss quadrature over each distribution's edges, and its values.

    The weighted sum of the values is then accurate to `tol` times itself, or times `floor`. Each
    sample holds the whole rule so far, so the last one bounds the error of that sum.
    """
    low, high = np.concatenate([x[:-1] for x in edges]), np.concatenate([x[1:] for x in edges])
    owners = np.repeat(np.arange(len(distributions)), [len(x) - 1 for x in edges])
    types = np.array([distribution.type for distribution in distributions])
    for _ in range(_MOST_ROUNDS):
        low, high, owners = _split(low, high, owners)
        if len(low) > _MOST_INTERVALS * len(distributions):
            break
        half = (high - low)[:, None] / 2
        ages = low[:, None] + half * (1 + _POINTS)
        density = np.empty(ages.shape)
        for number in np.unique(owners):
            density[owners == number] = distributions[number].density(ages[owners == number])
        shares, ages = (density * half * _POINT_WEIGHTS).ravel(), np.where(density > 0, ages, 0.0)
        sample = joined([rule, Sample(types[owners].repeat(len(_POINTS)), ages.ravel(), shares)])
        values = yield sample
        parts = np.array([density, density * values[len(rule.ages) :].reshape(ages.shape)]) * half
        sums, cells = parts[..., : len(NODES)] @ WEIGHTS, sample.shares.sum()
        whole = np.array([[cells], [max(math.fsum(sample.shares * values), floor * cells)]])
        good = (_misfits(parts) <= tol * (_OWN_TOLS * sums + _SHARE_OF_ALL * whole)).all(axis=0)
        kept = np.append(np.full(len(rule.ages), True), good.repeat(len(_POINTS)) & (shares > 0))
        rule = Sample(*(x[kept] for x in sample))
        if good.all():
            return rule, values[kept]
        low, high, owners = low[~good], high[~good], owners[~good]
    raise ConvergenceError(f"The mean over ages did not reach tol = {tol:g}. Try a larger tol.")


class Population:
    """Cells of the types and ages that an untreated population of the first type comes to have.

    With a `mix` the types have its shares. The ages of a type that the first type's population
    lacks are then those of a population of its own.

    Attributes:
        shares: The share of each type that has cells.
        ages: The ages of those types whose age matters, each scaled to its share.
    """

    def __init__(
        self, treated: Process, untreated: Process, mix: Mapping[int, float] | None
    ) -> None:
        self._treated, self._untreated, self._loop = treated, untreated, untreated.ending(FINE)
        self._lasting = timeline.happening(untreated.transitions, self._loop)
        self._graph = graph_of(self._lasting)
        self._hazards: dict[int, list[tuple[Law, float]]] = defaultdict(list)
        for x in self._lasting:
            self._hazards[x.type].append((x.law, float(self._loop.sizes[0, x.factor])))
        self._unscaled: dict[tuple[int, float], AgeDistribution] = {}
        self._stable = cache(self._stable_births)
        self._ageing = {x.type for x in treated.transitions if not x.is_memoryless}
        if mix is None and len(reached(self._graph, [0])) == 1:
            mix = {0: 1.0}
        if mix is None:
            rate, births = self._stable(0)
            sizes = {type: x * self._newborn_ages(type, rate).size for type, x in births.items()}
            total = sum(sizes.values())
            mix = {type: size / total for type, size in sizes.items()}
        self.shares = {type: share for type, share in mix.items() if share > 0}
        self.ages = {type: self._distribution(type) for type in self.shares if type in self._ageing}

    def _newborn_ages(self, type: int, rate: float) -> AgeDistribution:
        """A type's distribution for births of 1, in a population that grows at this rate."""
        if (type, rate) not in self._unscaled:
            self._unscaled[type, rate] = AgeDistribution(type, 1.0, rate, self._hazards[type])
        return self._unscaled[type, rate]

    def _fastest(self, types: set[int]) -> tuple[int, float] | None:
        """A type of the group that comes to dominate, and its growth rate. None if none has one."""
        found = spectrum.group_rates(self._untreated, types, self._loop)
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

    def _stable_births(self, root: int) -> tuple[float, dict[int, float]]:
        """The growth rate of the population that descends from a type, and each type's births."""
        fastest = self._fastest(reached(self._graph, [root]))
        if fastest is None:
            raise InputError(
                "The untreated population has no growth rate, and so no stable age distribution. "
                + REMEDY
            )
        (pivot, rate), births = fastest, {fastest[0]: 1.0}
        scope = Scope([pivot], counts_cells=True, restarts=False)
        problem = timeline.in_the_end(self._untreated, scope, self._loop, FINE)
        if len(problem.places) > 1:
            cells = spectrum.NextGeneration(problem).stable_births(rate)
            if cells is None:
                raise InputError(f"The untreated population has no stable mix of types. {REMEDY}")
            births = dict(zip(problem.places, cells.tolist(), strict=True))
        return rate, {type: count for type, count in births.items() if count}

    def _distribution(self, type: int) -> AgeDistribution:
        """A type's distribution, scaled to its share."""
        lacking = type not in reached(self._graph, [0])
        own = lacking and self._fastest(reached(self._graph, [type])) is not None
        ages = self._newborn_ages(type, self._stable(type if own else 0)[0])
        return replace(ages, births=self.shares[type] / ages.size)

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
            laws = [x.law for x in self._treated.transitions if x.type == distribution.type]
            marks = narrow_marks(laws + [law for law, _ in distribution.hazards], waits)
            edges.append(distribution.edges(marks, small))
        return edges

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
