"""The ages of one type's cells in a growing population, and integrals over them.

An integral asks for the values that it needs by yielding a `Sample`, and is sent them. So the
caller can solve the samples of many integrals together.
"""

import math
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from survres.model.errors import ConvergenceError, InputError
from survres.model.laws import Floats, Law
from survres.solver.kernels.gauss import NODES, TO_ENDS, TO_LEGENDRE, WEIGHTS
from survres.solver.kernels.records import FINE, Indices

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
