"""The ages of one type's cells in a growing population, and adaptive Gauss quadrature over them.

A quadrature asks for the values that it needs by yielding a `Sample`, and is sent them. So the
samples of many questions can be solved together.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from survres.model.errors import ConvergenceError, InputError
from survres.model.laws import Floats, Law
from survres.solver.kernels.base.gauss import NODES, TO_ENDS, TO_LEGENDRE, WEIGHTS
from survres.solver.kernels.base.records import FINE, Indices

# The nodes, and a point just inside each end, where a thin layer would otherwise hide.
_POINTS = np.concatenate([NODES, [-1 + 1e-9, 1 - 1e-9]])
_POINT_WEIGHTS = np.concatenate([WEIGHTS, [0.0, 0.0]])
_AGES = 2.0 ** np.arange(-30, 60, 0.25)  # in mean lives: where the oldest cells are looked for
_NARROW_CV2, _SCORES = 0.03, (-5, 0, 5)  # such a law gets cuts at these standard scores
_MOST_EVEN_MARKS = 1000  # each of whose intervals has 40 points, so they follow a cv2 of 1e-9
_PARTS = 4  # into which an interval is cut: a round costs a solve, and its rows cost far less
_MOST_ROUNDS, _MOST_INTERVALS = 30, 10_000  # more rounds, or intervals for a type, chase noise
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


def joined(samples: Sequence[Sample]) -> Sample:
    """The cells of all the samples."""
    return Sample(*map(np.concatenate, zip(*samples, strict=True)))


#: Laws, each with the factor on its hazard.
Hazards = tuple[tuple[Law, float], ...]


@dataclass(frozen=True)
class AgeDistribution:
    """The cells of one type. Their density at an age a is `births`·exp(−`rate`·a − H(a)).

    H sums the `hazards`, each a law and its factor.
    """

    type: int
    births: float
    rate: float
    hazards: Hazards

    def density(self, ages: Floats) -> Floats:
        hazard = sum(factor * law.cumulative_hazard(ages) for law, factor in self.hazards)
        with np.errstate(over="ignore"):
            return self.births * np.exp(-self.rate * ages - hazard)

    def oldest(self, small: float) -> float:
        """The age that a share `small` < 1 of the cells exceeds."""
        ages, shares = _shares_by_age(self.rate, self.hazards)
        if not shares[-1] < small or np.isnan(shares).any():  # NaN where the density overflows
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


@lru_cache(maxsize=256)
def _shares_by_age(rate: float, hazards: Hazards) -> tuple[Floats, Floats]:
    """Ages on a logarithmic grid, and the cells near each over the most near any."""
    lives = [law.mean for law, _ in hazards] or [1 / (abs(rate) or 1.0)]
    ages = min(*lives, 1 / rate if rate > 0 else math.inf) * _AGES
    with np.errstate(over="ignore", invalid="ignore"):
        shares = AgeDistribution(0, 1.0, rate, hazards).density(ages) * ages
        return ages, shares / shares.max()


def narrow_marks(laws: Sequence[Law], waits: Sequence[float]) -> list[float]:
    """The ages from which a narrow law comes due after one of the `waits`."""
    return [
        law.mean * (1 + score * math.sqrt(law.cv2)) - wait
        for law in set(laws)
        if law.cv2 < _NARROW_CV2
        for wait in waits
        for score in _SCORES
    ]


def even_marks(law: Law, pace: float) -> list[float]:
    """Ages that follow a narrow law whenever it comes due, for a clock that has had this pace."""
    if law.cv2 >= _NARROW_CV2 or pace == 0:
        return []
    step = max((_SCORES[-1] - _SCORES[0]) * math.sqrt(law.cv2), 1 / _MOST_EVEN_MARKS)
    return [float(x) * law.mean / pace for x in np.arange(0.0, 1 + step, step)]


def _misfits(parts: Floats) -> Floats:
    """How far the values at `_POINTS`, along the last axis, are from a smooth polynomial's."""
    inside, at_ends = parts[..., : len(NODES)], parts[..., len(NODES) :]
    errors: Floats = np.abs(inside @ TO_LEGENDRE[-2:].T).sum(axis=2)
    return errors + np.abs(inside @ TO_ENDS.T - at_ends).sum(axis=2)


def finer(edges: Floats) -> Floats:
    """The edges that one more round would give, if it found every interval too rough."""
    return np.append(np.linspace(edges[:-1], edges[1:], _PARTS, False, axis=1), edges[-1])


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
