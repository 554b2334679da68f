"""The mean numbers of proliferating and persisting cells in a constant environment.

Π(x) is the probability of reaching age x, and ν_∅ = Π(∞) that of persisting. A persister counts
as one from its birth.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from survres.model.errors import ConvergenceError, InputError
from survres.model.laws import TIE, Floats
from survres.model.ranges import NON_NEGATIVE, SMALLEST_MEAN
from survres.model.schedules import Environment
from survres.theory.quadrature import law_cuts, masses, rule


class Numbers(NamedTuple):
    """The mean numbers of cells that descend from one newborn, at each time that was asked for.

    Attributes:
        proliferating: N₊, the living cells that will yet divide or die.
        persisting: N₋, the cells that never will. They count as such from their birth.
    """

    proliferating: Floats
    persisting: Floats


class _Cell:
    def __init__(self, environment: Environment) -> None:
        if not isinstance(environment, Environment):
            raise InputError(f"The mean field needs one Environment, but got {environment!r}.")
        self.division, self.dose = environment.division, environment.dose
        self.death = environment.death if environment.lethal else None
        self.cuts = np.concatenate([law_cuts(law) for law in (self.division, self.death) if law])
        self.persists = float(self.reaches(math.inf))

    def spared(self, ages: ArrayLike) -> Floats:
        return self.death.survival(ages) ** self.dose if self.death else np.ones(np.shape(ages))

    def reaches(self, ages: ArrayLike) -> Floats:
        return self.division.survival(ages) * self.spared(ages)

    def divisions(self, *cuts: Floats) -> tuple[Floats, Floats]:
        ages, shares = masses(self.division, self.cuts, *cuts)
        return ages, self.division.weight * shares * self.spared(ages * (1 - TIE))

    def divisions_on(self, grid: Floats) -> tuple[Floats, Floats]:
        """`divisions` at all the ages of a grid. The rarest matter once few cells are left."""
        ages, weights = rule(np.concatenate([self.cuts, grid]))
        return ages, weights * self.division.density(ages) * self.spared(ages)

    def lifetime(self, *cuts: Floats) -> tuple[Floats, Floats]:
        """Ages, with weights for integrals against Π − ν_∅."""
        ages, weights = rule(
            np.concatenate([self.cuts, self.cuts.min() * 0.3 ** np.arange(30), *cuts])
        )
        return ages, weights * (self.reaches(ages) - self.persists)


def _on_grid(ages: Floats, weights: Floats, step: float, size: int) -> Floats:
    """Each weight shared between its two grid points, so that the mean age is kept."""
    near = ages < step * size
    below, beyond = np.divmod(ages[near] / step, 1)
    shares = np.zeros(size + 2)
    np.add.at(shares, below.astype(int), weights[near] * (1 - beyond))
    np.add.at(shares, below.astype(int) + 1, weights[near] * beyond)
    return shares[:size]


def _renewal(cell: _Cell, times: Floats, steps: int) -> Floats:
    from scipy.signal import lfilter

    step = times.max() / steps
    grid, impulse = step * np.arange(steps + 2), np.eye(1, steps + 1)[0]
    divisions = cell.divisions_on(grid) if cell.division.cv2 else cell.divisions()
    offspring = 2 * _on_grid(*divisions, step, steps + 1)
    births = lfilter(offspring, impulse - offspring, impulse)
    alive = np.convolve(births, _on_grid(*cell.lifetime(grid), step, steps + 1) / step)[: steps + 1]
    born = np.cumsum(births) - births / 2
    alive[0] = born[0] = 0.0
    later = [np.interp(times, grid[:-1], part) for part in (alive, born)]
    return np.array(
        [later[0] + cell.reaches(times) - cell.persists, (1 + later[1]) * cell.persists]
    )


def _in_step(cell: _Cell, times: Floats) -> Floats:
    """A fixed division age: generation n is born at n·μ."""
    mean, growth = cell.division.mean, 2 * cell.divisions()[1][0]
    n = np.arange(math.floor(times.max() / mean * (1 + TIE)) + 1)
    ages = times[:, None] * (1 + TIE) - n * mean
    sizes = growth**n * (ages >= 0)
    alive = (sizes * (cell.reaches(ages) - cell.persists)).sum(axis=1)
    return np.array([alive, cell.persists * sizes.sum(axis=1)])


def mean_field(environment: Environment, times: ArrayLike) -> Numbers:
    r"""The mean numbers of proliferating and persisting cells, to about 1e-3 of their size.

    Π(x) is the probability of reaching age x, and γ the rate of division. B(t) counts the cells
    born by t, and solves the renewal equation B = 1 + 2 (γΠ) ∗ B. Then

    $$N_+(t) = \int_0^t [\Pi(t - s) - \nu_\emptyset]\,dB(s), \qquad
    N_-(t) = \nu_\emptyset\,B(t)$$

    Args:
        environment: The laws, which hold from time 0 on.
        times: One time or an array of them, since the first cell's birth, in your unit of time.

    Examples:
        At a constant rate of division of 1, the population grows as exp(t):

        >>> import survres as sr
        >>> sr.theory.mean_field(sr.Environment(sr.Gamma(1, 1)), [0, 1]).proliferating.round(3)
        array([1.   , 2.718])
    """
    cell, asked = _Cell(environment), NON_NEGATIVE.check_array("times", times)
    numbers = np.array([[1 - cell.persists], [cell.persists]]) * np.ones(asked.size)
    left = asked.ravel() > 0
    while left.any():  # each grid serves the times down to an eighth of its length
        group = left & (asked.ravel() > asked.ravel()[left].max() / 8)
        numbers[:, group], left = _converged(cell, asked.ravel()[group]), left & ~group
    return Numbers(*numbers.reshape(2, *asked.shape))


def _converged(cell: _Cell, times: Floats) -> Floats:
    if cell.division.cv2 == 0 and times.max() < 1e4 * cell.division.mean:
        return _in_step(cell, times)
    # Where cells persist, Π − ν_∅ is a difference, and has no digits far below ν_∅.
    agree = partial(np.allclose, rtol=5e-4, atol=max(1e-12 * cell.persists, SMALLEST_MEAN))
    with np.errstate(all="ignore"):
        coarse, last_limit = _renewal(cell, times, 1024), np.array(math.nan)
        for doublings in range(11, 16):
            fine = _renewal(cell, times, 2**doublings)
            if np.isfinite(fine).all() and agree(fine, coarse):
                return fine
            # The growth rate's error is of second order in the step, so logarithms extrapolate.
            limit = np.where((fine > 0) & (coarse > 0), fine * np.cbrt(fine / coarse), fine)
            if np.isfinite(limit).all() and agree(limit, last_limit):
                return limit
            coarse, last_limit = fine, limit
    raise ConvergenceError(
        f"The mean field did not converge up to time {times.max():g}. For long times use "
        "mean_field_asymptotic or survres.mean_cells."
    )


def mean_field_asymptotic(environment: Environment, times: ArrayLike) -> Numbers:
    r"""The supplement's forms of `mean_field` for long times.

    $$N_+ \approx \eta_0\,c\,e^{\lambda t} + \Pi(t) - \nu_\emptyset, \qquad
    N_- \approx \nu_\emptyset\left(1 + \eta_0\,\frac{e^{\lambda t} - 1}{\lambda}\right)$$

    The growth rate λ solves $2\int \gamma\Pi\,e^{-\lambda x}\,dx = 1$. The two constants are
    $1/\eta_0 = 2\int x\,\gamma\Pi\,e^{-\lambda x}\,dx$ and
    $c = \int (\Pi - \nu_\emptyset)\,e^{-\lambda x}\,dx$.

    N₋ leaves out the early births' transient. So for λ < 0 it does not tend to the true final
    pool, $\nu_\emptyset/(1 - 2\nu_\gamma)$, which `mean_field` does.

    Args:
        environment: The laws, which hold from time 0 on.
        times: One time or an array of them, since the first cell's birth, in your unit of time.

    Examples:
        >>> import survres as sr
        >>> medium = sr.Environment(sr.Gamma(24, 0.1))
        >>> round(float(sr.theory.mean_field_asymptotic(medium, 240).proliferating))
        978
    """
    from scipy.optimize import brentq
    from scipy.special import exprel, logsumexp

    cell, t = _Cell(environment), NON_NEGATIVE.check_array("times", times)
    ages, shares = cell.divisions()
    old, weights = cell.lifetime()
    rate = math.nan
    if shares.sum() > 1e-200:
        reach = 1e7 / cell.division.mean
        rate = brentq(lambda x: logsumexp(-x * ages, b=2 * shares), -reach, reach, xtol=1e-14)
    with np.errstate(all="ignore"):
        tilted, stable = 2 * shares * np.exp(-rate * ages), weights * np.exp(-rate * old)
    if not (stable[-8:].sum() < 1e-4 * stable.sum() or cell.cuts.max() == cell.division.mean):
        raise InputError(
            "The oldest cells outlast the exponential decline here, so these forms do not hold. "
            "Use mean_field."
        )
    first = 1 / (ages @ tilted)
    alive = first * stable.sum() * np.exp(rate * t) + cell.reaches(t) - cell.persists
    return Numbers(alive, cell.persists * (1 + first * t * exprel(rate * t)))
