"""Where the resonances lie, as lengths of the on window."""

import math

import numpy as np

from survres.model.errors import InputError
from survres.model.laws import TIE, Floats
from survres.model.ranges import POSITIVE

_MOST = 100_000


def _count(orders: float) -> int:
    if orders > _MOST:
        raise InputError(f"That makes more than {_MOST:,} resonances. Raise shortest.")
    return math.floor(orders * (1 + TIE))


def noise_induced_resonances(
    mean_death: float, shortest: float, on_off_ratio: float = 1.0
) -> Floats:
    """Each T_on down to `shortest` with μ_d = T_on + n·P, for n = 0, 1, …

    >>> noise_induced_resonances(mean_death=3, shortest=0.5)
    array([3. , 1. , 0.6])
    """
    mean, shortest = POSITIVE.check("mean_death", mean_death), POSITIVE.check("shortest", shortest)
    cycle = 1 + 1 / POSITIVE.check("on_off_ratio", on_off_ratio)
    return mean / (1 + cycle * np.arange(_count((mean / shortest - 1) / cycle) + 1))


def deterministic_resonances(
    mean_division: float, mean_death: float, shortest: float, on_off_ratio: float = 1.0
) -> Floats:
    """Each T_on down to `shortest` at which fixed ages with μ_d < μ_γ survive, longest first.

    These have μ_γ/P = m/q in lowest terms and T_on + μ_γ − μ_d ≤ P/q. The paper lists q = 1, which
    is all there is for T_on ≥ T_off.

    >>> deterministic_resonances(mean_division=2, mean_death=1.8, shortest=0.3).round(4)
    array([1.    , 0.5   , 0.3333])
    """
    life, shortest = (
        POSITIVE.check("mean_division", mean_division),
        POSITIVE.check("shortest", shortest),
    )
    exposed = life - POSITIVE.check("mean_death", mean_death)
    cycle = 1 + 1 / POSITIVE.check("on_off_ratio", on_off_ratio)
    found: list[float] = []
    for q in range(1, _count(cycle) + 1 if exposed > 0 else 0):
        room = life * (1 - q / cycle) / exposed  # the condition is m ≤ room
        m = np.arange(1, _count(min(room, life * q / (cycle * shortest))) + 1)
        found.extend(life * q / (cycle * m[np.gcd(m, q) == 1]))
        _count(len(found))
    return np.sort(found)[::-1]
