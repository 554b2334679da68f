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
    r"""The on windows at which survival peaks when division is noisy and death is sharp.

    At these, the first cell is due to die just as an on window ends. P is the period:

    $$\mu_d = T_\mathrm{on} + nP, \qquad n = 0, 1, 2, \ldots$$

    Args:
        mean_death: The mean age at death $\mu_d$, in your unit of time.
        shortest: The shortest on window to list, in the same unit.
        on_off_ratio: The length of the on window over that of the off window.

    Returns:
        The lengths of the on window, longest first.

    Examples:
        >>> import survres as sr
        >>> sr.theory.noise_induced_resonances(mean_death=3, shortest=0.5)
        array([3. , 1. , 0.6])
    """
    mean, shortest = POSITIVE.check("mean_death", mean_death), POSITIVE.check("shortest", shortest)
    cycle = 1 + 1 / POSITIVE.check("on_off_ratio", on_off_ratio)
    return mean / (1 + cycle * np.arange(_count((mean / shortest - 1) / cycle) + 1))


def deterministic_resonances(
    mean_division: float, mean_death: float, shortest: float, on_off_ratio: float = 1.0
) -> Floats:
    r"""The on windows at which cells with fixed ages survive, though death comes before division.

    At these, every generation is due to die in an off window, and divides before that ends. With
    the period P, and m/q in lowest terms:

    $$\frac{\mu_\gamma}{P} = \frac{m}{q}, \qquad
    T_\mathrm{on} + \mu_\gamma - \mu_d \le \frac{P}{q}$$

    The paper lists q = 1, which is all there is when the on window is at least as long as the off.

    Args:
        mean_division: The age at division $\mu_\gamma$, in your unit of time.
        mean_death: The age at death $\mu_d$, in the same unit.
        shortest: The shortest on window to list, in the same unit.
        on_off_ratio: The length of the on window over that of the off window.

    Returns:
        The lengths of the on window, longest first.

    Examples:
        >>> import survres as sr
        >>> sr.theory.deterministic_resonances(2, mean_death=1.8, shortest=0.3).round(4)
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
