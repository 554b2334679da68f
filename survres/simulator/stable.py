"""The stable types and ages of an untreated population, found without the solver.

If the births of each type grow as b·exp(r·t), its cells have the density b·exp(−r·x − H(x)) at the
age x, where H sums its events' hazards. The rate r solves the Euler–Lotka equation: the matrix of
the cells that a life leaves, each discounted by exp(−r·x), has the spectral radius 1. The births b
are its left eigenvector. All integrals are sums over a fine grid of ages, in each step of which the
hazards count as constant. That is exact for constant rates, and otherwise good to about 1e-5.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse, special
from scipy.sparse import csgraph, linalg

from survres.model.errors import InputError
from survres.model.events import Division, Event, Kill, with_laws, without_mutation
from survres.model.hazards import Hazard
from survres.model.laws import TIE, Floats

_STEP = 0.005  # of the logarithm of the age
_YOUNG, _OLD = 1e-8, 1e9  # in the shortest and the longest mean: between them the grid has _STEP
_YOUNGEST = np.geomspace(1e-200, 1, 1000)  # below that, for hazards that are infinite at age 0
_SCORES = np.linspace(-10, 10, 1001)  # standard scores of the logarithm, for a narrow law
_HUGE = 1e300  # stands for infinity, so that differences and shares stay defined
_LAST_STEPS, _NEGLIGIBLE = 200, 1e-9  # with a greater share of cells in those, the sum diverges
_EQUAL_RATES = 1e-8  # of their size, or near 0, of one over the longest mean
_ROUNDS = 10  # of inverse iteration, each of which gains about eight digits
_REMEDY = "Give laws under which it grows, or for a Model set mix."


class _Life(NamedTuple):
    """The edges of the steps of age, H at each step's start, and each event's hazard in it."""

    ages: Floats
    before: Floats
    rises: Floats

    def discounted(self, rate: float) -> Floats:
        """The mean of exp(−rate·x − H(x)) over each step."""
        fall = rate * np.diff(self.ages) + self.rises.sum(axis=0)
        # Taken from the step's higher end, so that nothing overflows but the one exponential.
        highest = -rate * self.ages[:-1] - self.before - np.minimum(fall, 0.0)
        return np.asarray(np.exp(np.minimum(highest, 300.0)) * special.exprel(-np.abs(fall)))


def _life(hazards: Sequence[Hazard], grid: Floats) -> _Life:
    """`hazards` are in the order in which fixed ages win ties, so each is put a little later."""
    delays, parts = 1 + 4 * TIE * np.arange(len(hazards)), [grid]
    for law, delay in zip((x.law for x in hazards), delays, strict=True):
        logs = math.sqrt(math.log1p(law.cv2)) * _SCORES if law.cv2 else np.array([-TIE, TIE]) / 2
        parts.append(law.mean * delay * np.exp(logs))
    ages = np.unique(np.concatenate(parts))
    sums = [x.cumulative(ages / delay, 0.0) for x, delay in zip(hazards, delays, strict=True)]
    totals = np.minimum(np.reshape(sums, (len(hazards), len(ages))), _HUGE)
    before = totals.sum(axis=0)[:-1]
    return _Life(ages, np.where(before < _HUGE, before, math.inf), np.diff(totals).clip(min=0.0))


def _without_drugs(event: Event) -> Event:
    """The same event with its pace at level 0, which is above 0, taken into its law."""
    if not event.hazard.paces:
        return event
    law = replace(event.law, mean=event.law.mean / float(event.hazard.pace(0.0)))
    return replace(event, law=law, pace=None)  # type: ignore[type-var]


def _happens(hazard: Hazard) -> bool:
    return bool(hazard.is_possible and hazard.factor(0.0) > 0 and hazard.pace(0.0) > 0)


class Cohort(NamedTuple):
    """One type's cells: the edges of the steps of age, and the cells in each for one birth."""

    ages: Floats
    cells: Floats


class Untreated:
    """The types without drugs, kills or mutation. They are named by their positions."""

    def __init__(self, types: Mapping[str, Sequence[Event | Kill]]) -> None:
        self._events = [
            sorted(
                (_without_drugs(x) for x in with_laws(own) if _happens(x.hazard)),
                key=lambda event: -event.cells,
            )
            for own in types.values()
        ]
        self._numbers = numbers = {name: number for number, name in enumerate(types)}
        #: The mother's type, the event's position, a child's type and the mean number of those.
        self._links = [
            (mother, place, numbers[child], event.cells * share)
            for mother, name in enumerate(types)
            for place, event in enumerate(self._events[mother])
            for child, share in without_mutation(event).offspring(name).items()
        ]
        hazards = [event.hazard for own in self._events for event in own]
        means = [x.law.mean / f for x in hazards for f in (1.0, float(x.factor(0.0)))] or [1.0]
        self._shortest, self._longest = min(means), min(max(means), _HUGE / _OLD)
        young, old = _YOUNG * self._shortest, _OLD * self._longest
        main = np.exp(np.arange(math.log(young), math.log(old), _STEP))
        grid = np.concatenate([[0.0], young * _YOUNGEST, main])
        life = cache(lambda hazards: _life(hazards, grid))  # stages often share their laws
        self._lives = [life(tuple(x.hazard for x in own)) for own in self._events]
        self._graph = self._matrix([1.0] * len(self._links))
        self._groups = csgraph.connected_components(self._graph, connection="strong")[1]
        self._rate_of = cache(self._euler_lotka)

    def _matrix(self, values: Sequence[float]) -> Any:
        ends = np.array([(x[0], x[2]) for x in self._links], np.int32).reshape(-1, 2).T
        return sparse.csr_matrix((values, tuple(ends)), (len(self._events),) * 2)

    def reached(self, root: int) -> list[int]:
        """A type, and then those of its descendants."""
        found = csgraph.breadth_first_order(self._graph, root, return_predecessors=False)
        return list(map(int, found))

    def _births(self, types: Sequence[int], rate: float, rounds: int = 1) -> Floats:
        """Inverse iteration: (I − Mᵀ)⁻¹ is applied to ones, with the matrix M of these types.

        The result is positive only if the spectral radius of M is below 1. As that radius nears 1,
        the result grows without bound, along the left eigenvector.
        """
        lives = {id(self._lives[x]): self._lives[x] for x in types}
        chances = {key: life.rises @ life.discounted(rate) for key, life in lives.items()}
        left = [
            cells * chances[key][place] if (key := id(self._lives[mother])) in chances else 0.0
            for mother, place, _, cells in self._links
        ]
        system = sparse.identity(len(types)) - self._matrix(left)[types][:, types].T
        births = np.ones(len(types))
        try:
            factors = linalg.splu(system.tocsc())
        except RuntimeError:  # it is singular, so the radius is 1 or more
            return -births
        for _ in range(rounds):
            births = factors.solve(births / np.abs(births).max())
        return births

    def _resolution(self, rate: float) -> float:
        """Rates that are closer than this count as equal."""
        return _EQUAL_RATES * (abs(rate) + 1 / self._longest)

    def _tail_rate(self, mother: int, place: int) -> float:
        """The rate at which the density of an event falls at great ages."""
        hazards = [event.hazard for event in self._events[mother]]
        loss = sum(float(x.factor(0.0)) * x.law.tail_rate for x in hazards if x.law.weight == 1)
        return loss + (law.tail_rate if (law := hazards[place].law).weight < 1 else 0.0)

    def _euler_lotka(self, group: int) -> float | None:
        """The growth rate of a group of types that lead to each other, if it has one."""
        types = np.flatnonzero(self._groups == group).tolist()
        if not self._graph[types][:, types].nnz:
            return None
        unit = 1 / self._longest

        def excess(x: float) -> float:
            """Its sign is that of the spectral radius less 1. x is the rate on a wide scale."""
            births = self._births(types, unit * math.sinh(x))
            size = float(np.abs(births).max())
            if not 0 < size < math.inf:
                return 1.0
            return (-1 if (births > 0).all() else 1) / size

        bound = math.asinh(_OLD / self._shortest / unit)
        if not excess(-bound) > 0 > excess(bound):
            return None
        rate = unit * math.sinh(optimize.brentq(excess, -bound, bound, xtol=1e-13, maxiter=500))
        # Where only the grid's end keeps a sum finite, the equation has no root.
        members = set(types)
        tails = (self._tail_rate(*x[:2]) for x in self._links if {x[0], x[2]} <= members)
        return rate if rate + min(tails) > -self._resolution(0.0) else None

    def has_rate(self, root: int) -> bool:
        """Whether the population that descends from a type has a growth rate."""
        return any(self._rate_of(self._groups[x]) is not None for x in self.reached(root))

    def fastest(self, root: int) -> tuple[int, float]:
        """A type whose descendants come to dominate those of `root`, and their growth rate."""
        firsts = {self._groups[x]: x for x in self.reached(root)}
        rates = {x: r for group, x in firsts.items() if (r := self._rate_of(group)) is not None}
        if not rates:
            raise InputError(
                "The untreated population has no growth rate, and so no stable age distribution. "
                + _REMEDY
            )
        top = max(rates.values())
        tied = [x for x, rate in rates.items() if top - rate <= self._resolution(top)]
        # Of groups that grow equally fast, one that the others feed outgrows them.
        last = set(tied).intersection(*map(self.reached, tied))
        if not last:
            raise InputError(
                "The untreated population has no one stable mix of types, since separate types "
                "grow equally fast. Set mix on the model."
            )
        return last.pop(), top

    def cohort(self, type: int, rate: float) -> Cohort:
        """A type's cells, if its births have grown at a rate."""
        life = self._lives[type]
        cells = np.diff(life.ages) * life.discounted(rate)
        if not cells[-_LAST_STEPS:].sum() <= _NEGLIGIBLE * cells.sum():
            raise InputError(
                "The untreated population has no stable age distribution, since it does not grow "
                f"and its oldest cells come to dominate. {_REMEDY}"
            )
        return Cohort(life.ages, cells)

    def shares(self) -> dict[int, float]:
        """The share of each type in the first type's population."""
        if len(self.reached(0)) == 1:
            return {0: 1.0}
        first, rate = self.fastest(0)
        types = self.reached(first)
        births = self._births(types, rate + self._resolution(rate) / 10, _ROUNDS)
        if not births.min() > -_NEGLIGIBLE * births.max() > -math.inf:
            raise InputError(f"The untreated population has no stable mix of types. {_REMEDY}")
        pairs = zip(types, births, strict=True)
        sizes = {x: born * self.cohort(x, rate).cells.sum() for x, born in pairs if born > 0}
        return {x: size / sum(sizes.values()) for x, size in sizes.items()}

    def mutations(self) -> tuple[float, dict[int, float]]:
        """That population's growth rate, and the rate for each cell of each type of mutant."""
        rate = self.fastest(0)[1] if self.has_rate(0) else 0.0
        names, found = list(self._numbers), defaultdict[int, float](float)
        if rate <= self._resolution(0.0):
            raise InputError(
                f"mix: grown needs a first type that grows without drugs, but {names[0]!r} does "
                "not. List a type that grows first, or give each type's share as the mix."
            )
        for type, share in self.shares().items():
            life, births = self._lives[type], share / self.cohort(type, rate).cells.sum()
            chances = life.rises @ life.discounted(rate)
            for event, chance in zip(self._events[type], chances, strict=True):
                if not isinstance(event, Division):
                    continue
                for unmutated in without_mutation(event).offspring_by_cell(names[type]):
                    for name, probability in (event.mutation or {}).items():
                        if name not in unmutated:
                            found[self._numbers[name]] += float(births * chance) * probability
        return rate, {type: flux for type, flux in found.items() if flux > 0}
