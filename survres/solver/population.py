"""The ages of one type's cells in a growing population, and integrals over them.

An integral asks for the values that it needs by yielding a `Sample`, and is sent them. So the
caller can solve the samples of many integrals together.

The types and ages of the cells in an untreated population, and means over them.
"""

import math
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from survres.model.errors import ConvergenceError, InputError
from survres.model.laws import Floats, Law
from survres.solver.growth import spectrum
from survres.solver.kernels.base.gauss import NODES, TO_ENDS, TO_LEGENDRE, WEIGHTS
from survres.solver.kernels.base.records import FINE, Indices, Tolerance
from survres.solver.problem import timeline
from survres.solver.problem.process import Process
from survres.solver.problem.timeline import Scope
from survres.solver.problem.type_graph import graph_of, reached

# The nodes, and a point just inside each end, where a thin layer would otherwise hide.
_POINTS = np.concatenate([NODES, [-1 + 1e-9, 1 - 1e-9]])
_POINT_WEIGHTS = np.concatenate([WEIGHTS, [0.0, 0.0]])
_AGES = 2.0 ** np.arange(-30, 60, 0.25)  # in mean lives: where the oldest cells are looked for
_NARROW_CV2, _SCORES = 0.03, (-5, 0, 5)  # such a law gets cuts at these standard scores
_MOST_ROUNDS, _MOST_INTERVALS = 60, 5000  # more halvings, or intervals for a type, chase noise
_FIRST_OCTAVES = 6  # below the oldest age: they hold all but a few of the cells
_SIZE_TOL = 1e3 * FINE  # below the least tolerance of a user, and above the laws' rounding
# An interval's misfit is far above a Gauss rule's error, and the values' own errors show in it. So
# it may be several tolerances of its own sum, and a share of a tolerance of the whole.
_OWN_TOLS, _SHARE_OF_ALL = 5.0, 0.1
REMEDY = "Give laws under which it grows, or for a Model set mix."


class Sample(NamedTuple):
    """Cells by their types and ages, each with the share of a population that it stands for."""

    types: Indices
    ages: Floats
    shares: Floats


Result = TypeVar("Result")
#: A computation that asks for the values of samples.
Asking = Generator[Sample, Floats, Result]
#: Gives a value for cells of these types and ages.
Valuer = Callable[[Indices, Floats], Floats]


def answered(asking: Asking[Result], value: Valuer) -> Result:
    """The result of a computation, with each of its samples valued as it comes."""
    try:
        sample = next(asking)
        while True:
            sample = asking.send(value(sample.types, sample.ages))
    except StopIteration as end:
        result: Result = end.value
        return result


def joined(samples: Sequence[Sample]) -> Sample:
    """The cells of all the samples."""
    return Sample(*map(np.concatenate, zip(*samples, strict=True)))


class Cohort(NamedTuple):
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

    def edges(self, marks: Sequence[float], small: float) -> Floats:
        """Ages from 0 to where a share `small` < 1 of the cells is older, cut at `marks`."""
        lives = [law.mean for law, _ in self.hazards] or [1 / (abs(self.rate) or 1.0)]
        ages = min(*lives, 1 / self.rate if self.rate > 0 else math.inf) * _AGES
        with np.errstate(over="ignore", invalid="ignore"):
            shares = self._replace(births=1.0).density(ages) * ages
            shares /= shares.max()
        if not shares[-1] < small:
            raise InputError(
                "The untreated population has no stable age distribution, since it does not grow "
                f"and its oldest cells come to dominate. {REMEDY}"
            )
        oldest = ages[np.flatnonzero(shares > small)[-1] + 1]
        cuts = np.concatenate([[0.0], oldest * 2.0 ** np.arange(-_FIRST_OCTAVES, 1), marks])
        return np.unique(cuts[(cuts >= 0) & (cuts <= oldest)])

    def size(self) -> float:
        """The integral of the density."""
        laws = [law for law, _ in self.hazards]
        loss = self.rate + sum(factor / law.mean for law, factor in self.hazards)
        if loss > 0 and all(law.is_constant_rate for law in laws):
            return self.births / loss
        edges = self.edges(narrow_marks(laws, [0.0]), FINE)
        asking = integrals([self], [edges], _SIZE_TOL, 1.0)
        return answered(asking, lambda _, ages: np.ones(len(ages)))[0]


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


def integrals(
    cohorts: Sequence[Cohort],
    edges: Sequence[Floats],
    tol: float,
    floor: float,
    younger: tuple[float, float] = (0.0, 0.0),
) -> Asking[tuple[float, float, Sample]]:
    """∫ density and ∫ density·value, summed over the cohorts, by adaptive Gauss quadrature.

    Both include what is known of them from `younger` ages, before the edges. The third result
    holds the nodes and the weights of the quadrature.
    """
    low, high = np.concatenate([x[:-1] for x in edges]), np.concatenate([x[1:] for x in edges])
    owners = np.repeat(np.arange(len(cohorts)), [len(x) - 1 for x in edges])
    types, done, accepted = np.array([cohort.type for cohort in cohorts]), np.array(younger), []
    for _ in range(_MOST_ROUNDS):
        half = (high - low)[:, None] / 2
        ages = low[:, None] + half * (1 + _POINTS)
        density = np.empty(ages.shape)
        for number in np.unique(owners):
            density[owners == number] = cohorts[number].density(ages[owners == number])
        shares = (density * half * _POINT_WEIGHTS).ravel()
        ages = np.where(density > 0, ages, 0.0)
        sample = Sample(types[owners].repeat(len(_POINTS)), ages.ravel(), shares)
        values = yield sample
        parts = np.array([density, density * values.reshape(ages.shape)]) * half
        sums = parts[..., : len(NODES)] @ WEIGHTS
        cells, worth = done + sums.sum(axis=1)
        whole = np.array([[cells], [max(worth, floor * cells)]])
        good = (_misfits(parts) <= tol * (_OWN_TOLS * sums + _SHARE_OF_ALL * whole)).all(axis=0)
        accepted.append(Sample(*(x[good.repeat(len(_POINTS)) & (shares > 0)] for x in sample)))
        if good.all():
            return float(cells), float(worth), joined(accepted)
        done += sums[:, good].sum(axis=1)
        middle, owners = (low + high)[~good] / 2, np.tile(owners[~good], 2)
        low, high = np.concatenate([low[~good], middle]), np.concatenate([middle, high[~good]])
        if len(low) > _MOST_INTERVALS * len(cohorts):
            break
    raise ConvergenceError(f"The mean over ages did not reach tol = {tol:g}. Try a larger tol.")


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
        self._ageing = {x.type for x in treated.transitions if not x.is_memoryless}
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
        scope = Scope([pivot], counts_cells=True, restarts=False)
        problem = timeline.in_the_end(self._untreated, scope, self._loop, FINE)
        if len(problem.places) > 1:
            cells = spectrum.between_returns(
                spectrum.next_generation(problem, rate), problem.places[pivot]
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
