"""The peaks and troughs of a level at which a response may act for only a moment.

Beyond its threshold a response is exactly 0. If the level turns back across that threshold between
two samples, then no sample shows a trace of it. So tables of factors are cut at such extremes.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from survres.model.laws import Floats
from survres.model.models import Model
from survres.model.responses import Response

# Chebyshev points, as shares of an interval. They keep just clear of any jumps at its ends.
_SAMPLES = (1 - np.cos(np.pi * (np.arange(24) + 0.5) / 24)) / 2
# Each zoom samples a bracket at these shares, and keeps an eighth of it. After the last, the level
# is within rounding of its extreme.
_ZOOM, _ZOOMS = np.linspace(0.0, 1.0, 17), 7
_NEAR = 7  # samples: if a response acts at so many in a row, no table can overlook it
_ROUNDING = 1e-13  # relative: a smaller turn of a level is noise


def that_may_hide(model: Model, responses: Iterable[Response]) -> dict[str, list[Response]]:
    """The responses with a threshold, by their drugs, if those can turn between two breaks."""
    found: dict[str, list[Response]] = {}
    for response in (x for x in responses if x.has_threshold):
        drug = model.drugs[name := model.drug_of(response)]
        if len(drug.half_lives) > (0 if drug.follows else 1) or drug.needs_scan:
            found.setdefault(name, []).append(response)
    return found


def hidden_extremes(
    level_at: Callable[[Floats], Floats],
    responses: Sequence[Response],
    breaks: Floats,
    cuts: Floats,
) -> Floats:
    """The times of a level's smooth extremes near which one of the responses is 0.

    `cuts` are in order, include the `breaks`, and are close enough for samples to show every turn.
    """
    times = (cuts[:-1, None] + np.diff(cuts)[:, None] * _SAMPLES).ravel()
    levels, pieces = level_at(times), np.searchsorted(breaks, times)
    rises = np.diff(levels)
    turns = (np.sign(rises[:-1]) != np.sign(rises[1:])) & (pieces[:-2] == pieces[2:])
    turns &= np.abs(np.diff(rises)) > _ROUNDING * levels[1:-1]
    is_off = np.any([x.factor(levels) == 0 for x in responses], axis=0)
    before = np.flatnonzero(turns & (np.convolve(is_off, np.ones(_NEAR), "same")[1:-1] > 0))
    low, high, signs = times[before], times[before + 2], np.sign(rises[before] - rises[before + 1])
    for _ in range(_ZOOMS if len(before) else 0):
        step = (high - low) * _ZOOM[1]
        grid = low[:, None] + (high - low)[:, None] * _ZOOM
        best = low + step * (signs[:, None] * level_at(grid)).argmax(axis=1).clip(1, len(_ZOOM) - 2)
        low, high = best - step, best + step
    return np.asarray((low + high) / 2)
