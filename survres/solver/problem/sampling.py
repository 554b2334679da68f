"""The times at which a drug's level must be cut, so that sampling it misses nothing."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from survres.model.laws import Floats
from survres.model.levels import Drug
from survres.model.models import named_level
from survres.model.responses import TRACE
from survres.solver.kernels.base.polynomials import END, FIRST_COLUMN, LOG_TINY, TERMS
from survres.solver.problem.factors import POINTS, RESOLUTION, TO_CHEBYSHEV
from survres.solver.problem.segments import Segments, check_segments

_PAST_THE_PEAK = 16.0  # half-lives: from there on a compartment no longer delays the peak
_NEXT_WAIT = 8.0  # times the last: the samples between still see the peak behind 50 stages
# Levels at which responses are compared: 20 in each decade, down to this share of the highest.
_LEVELS, _LEVEL_RANGE = 240, 1e-12
_PROBES = 4096  # of a curve: four across the narrowest spike that it need not declare
_FEWEST_PROBES = 8  # in an interval that is worth another look: its samples are closer than they
_UNSEEN = 1e-9  # of a curve's largest level: a smaller spike may be missed
_SURPRISE = 10.0  # times the error that an interval's samples show


def tidy(times: Iterable[Floats], start: float, end: float) -> Floats:
    """`start`, the times between, and `end`, without those that only rounding sets apart."""
    inside = np.sort(np.concatenate([[start], *times]))
    inside = inside[(inside >= start) & (inside < end - RESOLUTION * abs(end))]
    apart = np.diff(inside) > RESOLUTION * np.abs(inside[1:])
    return np.concatenate([[start], inside[1:][apart], [end]])


def beside(breaks: Floats, further: list[Floats]) -> Floats:
    """The breaks, and those of the further times that lie between them and apart from them."""
    if not any(map(len, further)):
        return breaks
    times = tidy(further, breaks[0], breaks[-1])[1:-1]
    after = np.searchsorted(breaks, times)
    gaps = np.minimum(breaks[after] - times, times - breaks[after - 1])
    return np.sort(np.concatenate([breaks, times[gaps > RESOLUTION * np.abs(times)]]))


def steps_of(signs: Segments) -> Segments:
    """Factors that are 0 or 1, with a bound wherever their table shows a step."""
    series = signs.table[:, FIRST_COLUMN:].reshape(len(signs.table), -1, TERMS)
    bounds = np.append(signs.bounds[0], signs.table[:, END])
    return Segments.of_steps(bounds, (series[..., 0] > LOG_TINY / 2).astype(float))


def breaks_of(drug: Drug, start: float, end: float) -> Floats:
    """The drug's jumps and kinks, unless they are more than a solve could take."""
    if drug.period is not None and end - start > 2 * drug.period:
        each = len(drug.breaks_between(start, start + drug.period)) - 1
        check_segments((end - start) / drug.period * max(each, 1), end)
    return drug.breaks_between(start, end)


def after_peaks(drug: Drug, start: float, end: float) -> Floats:
    """Times after each quick rise or washout, which might else lie between two samples.

    Each compartment but the slowest can delay the peak by a few of its half-lives, so the times
    grow geometrically until they are past the sum of those.
    """
    starts, lengths = drug.transients(start, end)
    if not len(starts):
        return starts
    *quicker, slowest = sorted(drug.half_lives)
    waits = [_PAST_THE_PEAK * min(quicker, default=slowest)]
    while waits[-1] < _PAST_THE_PEAK * sum(quicker):
        waits.append(_NEXT_WAIT * waits[-1])
    return np.concatenate([starts[wait < lengths / 2] + wait for wait in waits])


def levels_in_the_end(drug: Drug, lasting: float) -> Floats:
    """Levels over the whole range that a drug without a period takes, once it has settled."""
    if not (repeating := [part for part in drug.parts if part.period]):
        return np.array([lasting])
    times = []
    for part in repeating:
        ends = part.start, part.start + (part.period or 0.0)
        breaks = tidy([part.breaks_between(*ends), after_peaks(part, *ends)], *ends)
        times.append((breaks[:-1, None] + np.diff(breaks)[:, None] * (POINTS + 1) / 2).ravel())
    levels = lasting + drug.repeating_level(np.concatenate(times))
    if not (highest := 2 * levels.max()) > TRACE * 2:
        return np.array([lasting])
    lowest = levels.min() / 2  # the factors of 2 cover what lies between the samples
    return np.append(lowest, np.geomspace(max(lowest, _LEVEL_RANGE * highest), highest, _LEVELS))


def round_spikes(name: str, drug: Drug) -> Floats:
    """Cuts round whatever a fine scan of a level shows, and its intervals' own samples do not."""
    if not drug.needs_scan or (length := drug.period or drug.last_break - drug.start) <= 0:
        return np.zeros(0)
    ends = drug.start, drug.start + length
    probes = drug.start + length * (np.arange(_PROBES) + 0.5) / _PROBES
    levels, edges = named_level(name, drug, probes), tidy([drug.breaks_between(*ends)], *ends)
    todo, cuts = list(pairwise(edges)), []
    while todo:
        low, high = todo.pop()
        inside, middle, half = (probes > low) & (probes < high), (low + high) / 2, (high - low) / 2
        if inside.sum() < _FEWEST_PROBES:
            continue
        series = named_level(name, drug, middle + half * POINTS) @ TO_CHEBYSHEV
        missed = np.abs(
            chebyshev.chebval((probes[inside] - middle) / half, series) - levels[inside]
        ).max()
        if missed > _UNSEEN * levels.max():
            todo += [(low, middle), (middle, high)]
            cuts += [low, middle, high] if missed > _SURPRISE * np.abs(series[TERMS:]).sum() else []
    return np.unique(cuts)


def repeated(times: Floats, drug: Drug, start: float, end: float) -> Floats:
    """Times in a drug's first period, and their like in every period from `start` to `end`."""
    if drug.period is None or not len(times):
        return times
    first, last = ((time - drug.start) // drug.period for time in (start, end))
    check_segments((last - first) * len(times), end)
    return (np.arange(first, last + 1)[:, None] * drug.period + times).ravel()
