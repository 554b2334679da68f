"""Missed doses: the course that one patient takes of those that were prescribed.

A pattern follows from its seed by SHAKE-256, so a dataset's seeds give the same patterns in every
version of every library. docs/dataset.md states the rule.
"""

import hashlib
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from survres.model.doses import Doses
from survres.model.drugs import LevelTable, Pulses
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.levels import Drug
from survres.model.ranges import COUNT_OR_ZERO, PROBABILITY

#: The parameter that decides which doses a sample misses.
DOSE_SEED = "dose_seed"
_SEEDS = 10**12  # so that a seed keeps all its digits in any table or message


def _uniforms(key: str, count: int) -> Floats:
    """Numbers from 0 to below 1. The first ones do not depend on `count`."""
    words = np.frombuffer(hashlib.shake_256(key.encode()).digest(8 * count), "<u8")
    return (words >> np.uint64(11)) * 2.0**-53


def dose_seeds(seed: int, samples: int) -> Floats:
    """The `DOSE_SEED` of each sample, from a spec's `seed`."""
    return np.floor(_SEEDS * _uniforms(str(seed), samples))


def as_taken(course: Doses | Pulses, drug: str, taken: float, dose_seed: float) -> Drug:
    """The course with an amount of 0 for each dose that is missed, or a level of 0 for a pulse.

    A dose that is taken at some chance `taken` is taken at any higher one, and in a longer course.

    >>> course = Doses(amount=5, every=24, half_life=6, count=6)
    >>> as_taken(course, "drug", 0.5, 1).amount
    (0.0, 5.0, 5.0, 0.0, 0.0, 0.0)
    """
    taken, seed = PROBABILITY.check("taken", taken), COUNT_OR_ZERO.check(DOSE_SEED, dose_seed)
    if course.period is not None:
        raise InputError(
            "taken needs a course that ends, since endless doses with gaps never repeat. Add count."
        )
    times = course.switches[::2] if isinstance(course, Pulses) else course.times_given()
    is_taken = _uniforms(f"{seed:.0f} {drug}", len(times)) < taken
    if is_taken.all():
        return course
    if isinstance(course, Pulses):
        return _pulses_taken(course, is_taken)
    amounts = (np.resize(course.amount, len(times)) * is_taken).tolist()
    if course.at is None:
        return replace(course, amount=amounts)
    lengths = None if course.duration is None else np.resize(course.duration, len(times)).tolist()
    return replace(
        course, amount=amounts, at=times.tolist(), duration=lengths, every=None, count=None
    )


def _pulses_taken(pulses: Pulses, is_taken: NDArray[np.bool_]) -> Drug:
    """As a table in which each start and each end of a pulse is a jump."""
    if not is_taken.any():
        return replace(pulses, count=0)
    times = np.repeat(pulses.switches.reshape(-1, 2)[is_taken].ravel(), 2)
    levels = np.resize([0.0, pulses.level, pulses.level, 0.0], len(times))
    return LevelTable(times.tolist(), levels.tolist(), start=pulses.start)
