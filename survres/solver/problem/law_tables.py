"""Each law as piecewise polynomials in u = log(age/mean), which compiled code can evaluate.

In u, the power laws at age 0 and the far tails are all smooth, so one quadrature serves every law.
The polynomials are Chebyshev interpolants, on pieces that are bisected until they are accurate.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from survres.model.errors import ConvergenceError
from survres.model.laws import Floats, Law
from survres.solver.kernels.base.gauss import NODES, WEIGHTS
from survres.solver.kernels.base.polynomials import (
    CHEBYSHEV_TO_POWERS,
    DENSITY,
    END,
    HAZARD,
    LAW_COLUMNS,
    LOG_NEVER,
    LOG_TINY,
    MIDDLE,
    RATE,
    SAMPLE_POINTS,
    SAMPLES,
    SAMPLES_TO_CHEBYSHEV,
    SCALE,
    TERMS,
)
from survres.solver.kernels.base.records import COARSE, CONSTANT_RATE, EVENT, FIXED_AGE, NONE

#: The relative rounding error in a sampled function and its coefficients.
SAMPLE_ROUNDING = 2e-14

_TO_SLOPES = SAMPLES_TO_CHEBYSHEV @ chebyshev.chebval(
    SAMPLE_POINTS, chebyshev.chebder(np.eye(SAMPLES))
)
_FAR = 1e3  # a Λ from which its slope has less rounding than its sum with the log density
_HIGHEST = 70.0  # of u: 1e30 means
_LEAST_CV2 = 1e-9  # below it, the rounding of u itself shifts the law by more than FINE allows
_MOST_OMITTED = 1e-14  # the hazard that may lie before the table's first age
_UNDERFLOW = -800.0  # a density whose logarithm is below this is 0 in floating point
_LARGEST_FACTOR = 1e12  # whose 20th power, for the widest law, still fits a float
_YOUNG = -20.0  # a u at which a law has reached its power at birth
_FIRST_WIDTH = 1.25  # in standard deviations: about as much as one polynomial can resolve
_LAST_CUT = 0.86  # of the way to a table's end, so that the last piece is not tiny
_RATES = np.geomspace(1e-2, 1e7, 400)  # in steps of 5%, up to that of the widest law
_LEAST_MASS = 1e-9  # a smaller mass changes no growth rate by such a step
_MOST_PIECES = 5000  # a smooth law needs about a hundred
_FINEST = 64  # pieces in a standard deviation: anything finer is noise in the law's code


@dataclass(frozen=True)
class Table:
    """The table of a law of mean 1, whose `pieces` have the shape (pieces, LAW_COLUMNS).

    Λ grows as age^`power` at birth, and `rate` bounds the growth rate without death.
    """

    pieces: Floats
    power: float
    rate: float


class LawTables:
    """The tables of several laws, in one array."""

    def __init__(self, accuracy: float) -> None:
        self.accuracy = accuracy
        self._tables = [np.zeros((0, LAW_COLUMNS))]
        self._starts: dict[int, int] = {}
        self._size = 0

    def event(self, law: Law, factor: float, has_offspring: bool) -> tuple[float, ...]:
        """The fields of an EVENT record, from a law under a factor, as far as the law decides.

        Its `growth` is that of a division if `has_offspring` is set, and otherwise 0. The law's
        table is added if it is new. A law of weight 0 gives a record that does nothing.
        """
        start, power, rate = FIXED_AGE, math.inf, math.log(2)
        if law.is_constant_rate:
            start, power, rate = CONSTANT_RATE, 1.0, 1.0
        elif law.cv2 > 0 and law.weight > 0:
            table = _table_of(law, self.accuracy / _strength(factor))
            start, power, rate = self._append(table.pieces), table.power, table.rate
        fields = {
            "table": start,
            "channel": NONE,
            "column": NONE,
            "clock": NONE,
            "factor": factor,
            "log_factor": math.log(factor),
            "mean": law.mean,
            "log_mean": np.log(law.mean),
            "sd": law.mean * math.sqrt(law.cv2),
            "weight": law.weight,
            "power": power,
            "growth": has_offspring * _speed_up(factor, power) * rate / law.mean,
            "cycle_mean": math.inf,
            "cycle_sd": 0.0,
        }
        return tuple(fields[name] for name in EVENT.names or ())

    def _append(self, pieces: Floats) -> int:
        if id(pieces) not in self._starts:
            self._starts[id(pieces)] = self._size
            self._tables.append(pieces)
            self._size += len(pieces)
        return self._starts[id(pieces)]

    def pieces(self) -> Floats:
        """Every table so far."""
        return np.concatenate(self._tables)


def _speed_up(factor: float, power: float) -> float:
    """A factor f brings the first events f^(1/power) times sooner."""
    return math.pow(min(max(factor, 1.0), _LARGEST_FACTOR), max(1 / power, 1.0))


def fastest_growth(law: Law, factor: float) -> float:
    """A bound on the growth rate that divisions by a law can drive, under a factor."""
    event = np.array(LawTables(COARSE).event(law, 1.0, True), EVENT)
    return float(event["growth"]) * _speed_up(factor, float(event["power"]))


def _strength(factor: float) -> float:
    """The power of 10 by which a factor tightens its law's table. Up to 2, it needs none."""
    return 10.0 ** math.ceil(math.log10(max(factor, 2.0) / 2))


@lru_cache(maxsize=2048)
def _table_of(law: Law, accuracy: float) -> Table:
    """Cached too, since building and checking `law.unit` costs more than the look-up."""
    return _tabulate(law.unit, accuracy)


@lru_cache(maxsize=2048)
def _tabulate(law: Law, accuracy: float) -> Table:
    """The table of a law with mean 1 and cv2 > 0, with Λ and the log density within `accuracy`."""
    omitted, young, older = law.cumulative_hazard(np.exp([LOG_TINY, _YOUNG - 1, _YOUNG]))
    if omitted > _MOST_OMITTED or law.cv2 < _LEAST_CV2:
        raise ConvergenceError(
            f"A {law.family} law with cv2 = {law.cv2:g} is beyond what floating point resolves. "
            "Use a cv2 from 1e-9 to 20, or 0 for a fixed time."
        )
    pieces = _fit(law, accuracy)
    first, last = np.zeros((2, LAW_COLUMNS))
    first[[END, DENSITY, RATE]] = LOG_TINY, LOG_NEVER, LOG_NEVER
    final = math.nan if law.weight == 1 else -math.log1p(-law.weight)
    last[[END, HAZARD, DENSITY, RATE]] = math.inf, final, LOG_NEVER, LOG_NEVER + final
    power = math.log(older / young) if young > 0 else math.inf  # the two ages are a factor e apart
    return Table(np.vstack([first, pieces, last]), power, _free_growth_rate(law, pieces))


def _first_cuts(width: float) -> Floats:
    """Pieces that start at about the law's width, and double outwards to near the table's ends."""
    cuts = _FIRST_WIDTH * width * (2.0 ** np.arange(1, math.log2(-LOG_TINY / width) + 1) - 1)
    below, above = -cuts[cuts < -_LAST_CUT * LOG_TINY][::-1], cuts[cuts < _LAST_CUT * _HIGHEST]
    return np.concatenate([[LOG_TINY], below, above, [_HIGHEST]])


def _log_rate(values: Floats, noise: Floats, half: Floats) -> tuple[Floats, Floats]:
    """log(age·h) at the samples of Λ and of the log density, and its rounding on each piece.

    It is their sum, or far in the tail, where they cancel, the logarithm of Λ's slope.
    """
    hazard, density = values
    rate, rate_noise, far = hazard + density, noise.sum(axis=0), hazard.min(axis=1) > _FAR
    slopes = np.abs((hazard[far] - hazard[far, :1]) @ _TO_SLOPES) / half[far, None]
    rate[far] = np.log(slopes)
    rate_noise[far] = SAMPLES * noise[0, far] / (half[far] * slopes.min(axis=1))
    return rate, rate_noise


def _fit(law: Law, accuracy: float) -> Floats:
    """Halve pieces until the Chebyshev coefficients that are not kept are negligible."""
    width = math.sqrt(math.log1p(law.cv2))
    cuts = _first_cuts(width)
    low, high, done = cuts[:-1], cuts[1:], []
    while len(low):
        middle, half = (low + high) / 2, (high - low) / 2
        u = middle[:, None] + half[:, None] * SAMPLE_POINTS
        hazard, density = law.cumulative_hazard(np.exp(u)), law.log_density(np.exp(u)) + u
        # The growth rate under a very lethal drug rests on densities far below the least float.
        lost = (density.max(axis=1) < _UNDERFLOW) & ~(density.min(axis=1) > LOG_NEVER)
        density[(high < 0) & lost] = LOG_NEVER
        values = np.array([hazard, density])
        if not np.isfinite(values).all() or len(low) > _MOST_PIECES:
            raise ConvergenceError(f"The cumulative hazard of {law!r} is not finite and smooth.")
        noise = SAMPLE_ROUNDING * (np.abs(values).max(axis=2) + np.ptp(values, axis=2) / half)
        rate, rate_noise = _log_rate(values, noise, half)
        series, noise = (
            np.array([*values, rate]) @ SAMPLES_TO_CHEBYSHEV,
            np.array([*noise, rate_noise]),
        )
        misfit = np.abs(series[..., TERMS:]).sum(axis=2) - noise
        good = (misfit <= accuracy).all(axis=0) | (half < width / _FINEST)
        powers = series[:, good, :TERMS] @ CHEBYSHEV_TO_POWERS
        done.append(np.column_stack([high[good], middle[good], 1 / half[good], *powers]))
        low, middle, high = low[~good], middle[~good], high[~good]
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
    pieces = np.vstack(done)
    return pieces[np.argsort(pieces[:, END])]


def _free_growth_rate(law: Law, pieces: Floats) -> float:
    """A little above the root λ ≥ 0 of the Euler–Lotka equation 2·E[exp(−λ·age)] = 1."""
    half = 1 / pieces[:, SCALE, None]
    u = (pieces[:, MIDDLE, None] + half * NODES).ravel()
    mass = (half * WEIGHTS).ravel() * np.exp(law.log_density(np.exp(u)) + u)
    age, mass = np.exp(u[mass > _LEAST_MASS]), mass[mass > _LEAST_MASS]
    omitted = max(law.weight - mass.sum(), 0.0)
    too_slow = 2 * (np.exp(-_RATES[:, None] * age) @ mass + omitted) > 1
    return float(_RATES[min(too_slow.sum(), len(_RATES) - 1)])
