"""Missed doses: the course that one patient takes of those that were prescribed.

A pattern follows from its seed by SHAKE-256, so a dataset's seeds give the same patterns in every
version of every library. docs/dataset.md states the rule.
"""

import hashlib
from dataclasses import replace

import numpy as np

from survres.model.doses import Doses
from survres.model.errors import InputError
from survres.model.laws import Floats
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


def as_taken(doses: Doses, drug: str, taken: float, dose_seed: float) -> Doses:
    """The course with an amount of 0 for each dose that is missed.

    A dose that is taken at some chance `taken` is taken at any higher one, and in a longer course.

    >>> course = Doses(amount=5, every=24, half_life=6, count=6)
    >>> as_taken(course, "drug", 0.5, 1).amount
    (0.0, 5.0, 5.0, 0.0, 5.0, 0.0)
    """
    taken, seed = PROBABILITY.check("taken", taken), COUNT_OR_ZERO.check(DOSE_SEED, dose_seed)
    if doses.period is not None:
        raise InputError(
            "taken needs a course that ends, since endless doses with gaps never repeat. Add count."
        )
    if not len(times := doses.times_given()):
        return doses
    is_taken = _uniforms(f"{seed:.0f} {drug}", len(times)) < taken
    amounts = (np.resize(doses.amount, len(times)) * is_taken).tolist()
    if doses.at is None:
        return replace(doses, amount=amounts)
    durations = None if doses.duration is None else np.resize(doses.duration, len(times)).tolist()
    return replace(
        doses, amount=amounts, at=times.tolist(), duration=durations, every=None, count=None
    )
