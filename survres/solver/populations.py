"""The types and ages of the cells in an untreated population, and means over them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from survres.model.errors import ConvergenceError, InputError
from survres.model.laws import Floats, Law
from survres.solver import growth, timeline
from survres.solver.dosed import SMALLEST_PROBABILITY
from survres.solver.graphs import graph_of, reached
from survres.solver.kernels.gauss import NODES, TO_ENDS, TO_LEGENDRE, WEIGHTS
from survres.solver.kernels.records import FINE, Indices
from survres.solver.processes import Process
from survres.solver.timeline import Scope

#: Gives a value for cells of these types and ages.
Valuer = Callable[[Indices, Floats], Floats]

# The nodes, and a point just inside each end, where a thin layer would otherwise hide.
_POINTS = np.concatenate([NODES, [-1 + 1e-9, 1 - 1e-9]])
_AGES = 2.0 ** np.arange(-30, 60, 0.25)  # in mean lives: where the oldest cells are looked for
_NARROW_CV2, _SCORES = 0.03, (-5, 0, 5)  # such a law gets cuts at these standard scores
_BREAKS_AHEAD = 16  # after more, other events have blurred a narrow law's mark
_MOST_ROUNDS, _MOST_INTERVALS = 60, 5000  # more halvings, or intervals for a type, chase noise
_FIRST_OCTAVES = 6  # below the oldest age: they hold all but a few of the cells
_SIZE_TOL = 1e3 * FINE  # below the least tolerance of a user, and above the laws' rounding
# An interval's misfit is far above a Gauss rule's error, and the values' own errors show in it. So
# it may be several tolerances of its own sum, and a share of a tolerance of the whole.
_OWN_TOLS, _SHARE_OF_ALL = 5.0, 0.1
_OLDEST_SHARE = 1e-3  # of the error allowed: for the cells that are too old to be included
_TIED = 1e-9  # relative: growth rates this close are equal
_REMEDY = "Give laws under which it grows, or for a Model set mix."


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
        """Ages from 0 to where a share `small` of the cells is older, cut at `marks`."""
        lives = [law.mean for law, _ in self.hazards] or [1 / (abs(self.rate) or 1.0)]
        ages = min(lives) * _AGES
        with np.errstate(over="ignore"):
            shares = self.density(ages) * ages
        if not shares[-1] < small * shares.max() < math.inf:
            raise InputError(
                "The untreated population has no stable age distribution, since it does not grow "
                f"and its oldest cells come to dominate. {_REMEDY}"
            )
        oldest = ages[np.flatnonzero(shares > small * shares.max())[-1] + 1]
        cuts = np.concatenate([[0.0], oldest * 2.0 ** np.arange(-_FIRST_OCTAVES, 1), marks])
        return np.unique(cuts[(cuts >= 0) & (cuts <= oldest)])

    def size(self) -> float:
        """The integral of the density."""
        laws = [law for law, _ in self.hazards]
        loss = self.rate + sum(factor / law.mean for law, factor in self.hazards)
        if loss > 0 and all(law.is_constant_rate for law in laws):
            return self.births / loss
        edges = self.edges(_marks(laws, [0.0]), FINE)
        return _integrals([self], [edges], lambda _, ages: np.ones(len(ages)), _SIZE_TOL, 1.0)[0]


def _marks(laws: Sequence[Law], waits: Sequence[float]) -> list[float]:
    """The ages from which a narrow law comes due after one of the `waits`."""
    return [
        law.mean * (1 + score * math.sqrt(law.cv2)) - wait
        for law in set(laws)
        if law.cv2 < _NARROW_CV2
        for wait in waits
        for score in _SCORES
    ]


def _integrals(
    cohorts: Sequence[Cohort], edges: Sequence[Floats], value: Valuer, tol: float, floor: float
) -> tuple[float, float]:
    """∫ density and ∫ density·value, summed over the cohorts, by adaptive Gauss quadrature."""
    low, high = np.concatenate([x[:-1] for x in edges]), np.concatenate([x[1:] for x in edges])
    owners = np.repeat(np.arange(len(cohorts)), [len(x) - 1 for x in edges])
    types, done = np.array([cohort.type for cohort in cohorts]), np.zeros(2)
    for _ in range(_MOST_ROUNDS):
        half = (high - low)[:, None] / 2
        ages = low[:, None] + half * (1 + _POINTS)
        density = np.empty(ages.shape)
        for number in np.unique(owners):
            density[owners == number] = cohorts[number].density(ages[owners == number])
        values = value(types[owners].repeat(len(_POINTS)), np.where(density > 0, ages, 0.0).ravel())
        parts = np.array([density, density * values.reshape(ages.shape)]) * half
        inside, at_ends = parts[..., : len(NODES)], parts[..., len(NODES) :]
        sums = inside @ WEIGHTS
        cells, worth = done + sums.sum(axis=1)
        errors = np.abs(inside @ TO_LEGENDRE[-2:].T).sum(axis=2)
        errors += np.abs(inside @ TO_ENDS.T - at_ends).sum(axis=2)
        whole = np.array([[cells], [max(worth, floor * cells)]])
        bearable = tol * (_OWN_TOLS * sums + _SHARE_OF_ALL * whole)
        good = (errors <= bearable).all(axis=0)
        if good.all():
            return float(cells), float(worth)
        done += sums[:, good].sum(axis=1)
        middle, owners = (low + high)[~good] / 2, np.tile(owners[~good], 2)
        low, high = np.concatenate([low[~good], middle]), np.concatenate([middle, high[~good]])
        if len(low) > _MOST_INTERVALS * len(cohorts):
            break
    raise ConvergenceError(f"The mean over ages did not reach tol = {tol:g}. Try a larger tol.")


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
        rates = growth.group_rates(self._untreated, types, self._loop)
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
                + _REMEDY
            )
        (pivot, rate), births = fastest, {fastest[0]: 1.0}
        scope = Scope([pivot], counts_cells=True, hands_over=False)
        problem = timeline.in_the_end(self._untreated, scope, self._loop, FINE)
        if len(problem.places) > 1:
            cells = growth.between_returns(
                growth.next_generation(problem, rate), problem.places[pivot]
            )
            if cells is None:
                raise InputError(f"The untreated population has no stable mix of types. {_REMEDY}")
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
        self, value: Valuer, time: float, waits: Sequence[float], tol: float, floor: float
    ) -> float:
        """The mean of a value over the cells at `time`, within tol·max(mean, floor).

        `waits` are further times from then at which the value changes abruptly.
        """
        ageless = [type for type in self.shares if type not in self._ageing]
        shares, mean = np.array([self.shares[type] for type in ageless]), 0.0
        if ageless:
            mean = float(shares @ value(np.array(ageless), np.zeros(len(ageless))))
        if not self._cohorts:
            return mean
        waits = [0.0, *waits, *(self._treated.breaks_after(time, _BREAKS_AHEAD) - time)]
        edges = []
        for cohort in self._cohorts:
            laws = [x.law for x in self._treated.transitions if x.type == cohort.type]
            marks = _marks(laws + [law for law, _ in cohort.hazards], waits)
            edges.append(
                cohort.edges(marks, _OLDEST_SHARE * tol * max(floor, mean, SMALLEST_PROBABILITY))
            )
        cells, worth = _integrals(self._cohorts, edges, value, tol, max(floor, mean))
        return mean + worth / cells * sum(self.shares[cohort.type] for cohort in self._cohorts)
