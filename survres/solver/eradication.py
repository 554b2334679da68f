"""The mean survival of cells whose ages follow an untreated population's stable distribution."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from survres.model.errors import ConvergenceError, InputError
from survres.model.laws import Floats, Law
from survres.model.schedules import Environment
from survres.solver.gauss import NODES, TO_ENDS, TO_LEGENDRE, WEIGHTS
from survres.solver.growth import constant_rate


def _log_density(untreated: Environment, rate: float, ages: Floats) -> Floats:
    """log of exp(−λa − H(a)), the stable density of ages up to a factor."""
    hazard = untreated.division.cumulative_hazard(ages)
    if untreated.death is not None and untreated.lethal:
        hazard = hazard + untreated.dose * untreated.death.cumulative_hazard(ages)
    return -rate * ages - hazard


def _edges(untreated: Environment, rate: float, marks: Iterable[float], small: float) -> Floats:
    """Ages from 0 to where a share `small` of the cells is older, cut at `marks`."""
    ages = untreated.division.mean * 2.0 ** np.arange(-30, 60, 0.25)
    with np.errstate(over="ignore"):
        shares = np.exp(_log_density(untreated, rate, ages)) * ages
    if not shares[-1] < small * shares.max():
        raise InputError(
            "The untreated population has no stable age distribution, since it does not grow "
            "and its oldest cells come to dominate. Give laws under which it grows."
        )
    oldest = ages[np.flatnonzero(shares > small * shares.max())[-1] + 1]
    cuts = np.concatenate([[0.0], oldest * 2.0 ** np.arange(-6, 1), list(marks)])
    return np.unique(cuts[(cuts >= 0) & (cuts <= oldest)])


def age_marks(laws: Iterable[Law], waits: Floats) -> list[float]:
    """The ages from which a narrow law comes due after one of the `waits`."""
    return [
        law.mean * (1 + score * math.sqrt(law.cv2)) - wait
        for law in set(laws)
        if law.cv2 < 0.03
        for wait in waits
        for score in (-5, 0, 5)
    ]


def mean_survival(
    survival: Callable[[Floats], Floats],
    untreated: Environment,
    marks: Iterable[float],
    tol: float,
    floor: float,
) -> float:
    """The mean of survival(age) within tol·max(mean, floor), by adaptive Gauss quadrature."""
    rate = constant_rate(untreated)
    edges = _edges(untreated, 0.0 if math.isnan(rate) else rate, marks, 1e-3 * tol * floor)
    if math.isnan(rate):
        raise InputError(
            "The untreated population has no growth rate, and so no stable age distribution. "
            "Give laws under which it grows."
        )
    low, high, done = edges[:-1], edges[1:], np.zeros((2, 0))
    for _ in range(60):
        half = (high - low)[:, None] / 2
        # The nodes, and a point just inside each end, where a thin layer would otherwise hide.
        ages = low[:, None] + half * (1 + np.concatenate([NODES, [-1 + 1e-9, 1 - 1e-9]]))
        density = np.exp(_log_density(untreated, rate, ages)) * half
        possible = np.where(density > 0, ages, 0.0)
        parts = np.array([density, density * survival(possible.ravel()).reshape(ages.shape)])
        sums = parts[..., :8] @ WEIGHTS
        cells, survivors = done.sum(axis=1) + sums.sum(axis=1)
        errors = np.abs(parts[..., :8] @ TO_LEGENDRE[6:].T).sum(axis=2)
        errors += np.abs(parts[..., :8] @ TO_ENDS.T - parts[..., 8:]).sum(axis=2)
        totals = np.array([[cells], [max(survivors, floor * cells)]])
        good = (errors <= 5 * tol * sums + 0.1 * tol * totals).all(axis=0)
        if good.all():
            return min(float(survivors / cells), 1.0)
        done = np.hstack([done, sums[:, good]])
        middle = (low + high)[~good] / 2
        low, high = np.concatenate([low[~good], middle]), np.concatenate([middle, high[~good]])
        if len(low) > 5000:
            break
    raise ConvergenceError(f"The mean over ages did not reach tol = {tol:g}. Try a larger tol.")
