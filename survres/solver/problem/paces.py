"""The paces of the events' clocks, as piecewise polynomials that the kernels can integrate.

`factors` tabulates log g, whose exponential has no closed integral. So its pieces are bisected
until g itself is a polynomial, to an accuracy that is relative to its least value there.

Each pace is divided by its largest value on the timeline, and the means of its laws are too. No
clock then runs faster than time, so what a law's mean and width say of the mesh errs on the safe
side.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from survres.model.errors import ConvergenceError
from survres.model.laws import Floats
from survres.solver.kernels.base.polynomials import (
    CHEBYSHEV_TO_POWERS,
    END,
    FIRST_COLUMN,
    MIDDLE,
    SAMPLE_POINTS,
    SAMPLES_TO_CHEBYSHEV,
    SCALE,
    TERMS,
)
from survres.solver.kernels.base.records import CLOCK, SLOW_PACE, Indices, Records
from survres.solver.problem.factors import LOG_NOTHING, RESOLUTION
from survres.solver.problem.law_tables import SAMPLE_ROUNDING
from survres.solver.problem.process import Process, Transition
from survres.solver.problem.segments import Segments

_LEAST_UNIT = 1e-30  # a pace is divided by no less, so that the squares of its laws' means fit
_NEGLIGIBLE = 1e-4  # of the accuracy: the hazard of death that a piece may have and stay unresolved
_MOST_PIECES = 1_000_000  # of the table, which then takes 120 MB for each pace
_MEANS = np.where(
    np.arange(TERMS) % 2, 0.0, 1 / np.arange(1, TERMS + 1)
)  # of the powers on [−1, 1]


class Clocks(NamedTuple):
    """The `paces`, `gains` and `clocks` of a `Timeline`, with the fields that point into them.

    `numbers` gives the clock for a type and a pace, and `ranges` has each type's first clock and
    then the number of all.
    """

    paces: Floats
    gains: Floats
    records: Records
    numbers: Mapping[tuple[int, int], int]
    ranges: Indices
    first_paces: Indices | int = 0


NO_CLOCKS = Clocks(
    np.zeros((0, FIRST_COLUMN)), np.zeros((0, 0)), np.zeros(0, CLOCK), {}, np.zeros(0, np.int64)
)


def units_of(largest: Floats) -> Floats:
    """What each factor is divided by if it is a pace, from its largest value."""
    return np.maximum(largest, _LEAST_UNIT)


def _negligible_gain(transition: Transition, factor: float, accuracy: float) -> float:
    """A gain of its clock that may be inexact. A rare event with offspring keeps all its digits."""
    cv2, hazard = transition.law.cv2, _NEGLIGIBLE * accuracy / max(factor, 1.0)
    return 0.0 if transition.cells else transition.law.mean * min(cv2, 1) * hazard ** max(cv2, 1)


def _bisected(
    table: Floats, logs: Floats, negligible: Floats, accuracy: float
) -> tuple[Floats, Floats]:
    """Pieces on which each g is a polynomial, from those of `table`, on which log g is one.

    `logs` has the shape (pieces, paces, TERMS), and so do the coefficients that are returned after
    the new pieces' ends, middles and scales.
    """
    parents, centres, half = np.arange(len(table)), np.zeros(len(table)), 1.0
    heads, coefficients = [np.zeros((0, FIRST_COLUMN))], [logs[:0]]
    while len(parents):
        if len(parents) + sum(map(len, heads)) > _MOST_PIECES:
            raise ConvergenceError(
                "A pace changes too often, or over too many decades. Ask for a shorter time."
            )
        powers = polynomial.polyvander(centres[:, None] + half * SAMPLE_POINTS, TERMS - 1)
        samples = logs[parents] @ powers.transpose(0, 2, 1)
        values, scales = np.exp(samples), table[parents, SCALE] / half
        middles = table[parents, MIDDLE] + centres / table[parents, SCALE]
        series, tops = values @ SAMPLES_TO_CHEBYSHEV, values.max(axis=2)
        noise = SAMPLE_ROUNDING * (1 + np.abs(samples).max(axis=2)) * tops / TERMS
        misfits = np.abs(series[..., TERMS:]).sum(axis=2) - noise
        is_resolved = misfits <= accuracy * values.min(axis=2)
        may_be_flat = (2 * tops <= negligible * scales[:, None]) | (tops < math.exp(LOG_NOTHING))
        may_be_flat |= (RESOLUTION * np.abs(middles) * scales >= 1)[:, None]
        series[~is_resolved, 1:] = 0.0
        good = (is_resolved | may_be_flat).all(axis=1)
        ends = np.where(centres + half == 1, table[parents, END], middles + 1 / scales)
        heads.append(np.column_stack([ends, middles, scales])[good])
        coefficients.append(series[good, :, :TERMS] @ CHEBYSHEV_TO_POWERS)
        half /= 2
        parents, centres = parents[~good].repeat(2), (centres[~good, None] + [-half, half]).ravel()
    return np.concatenate(heads), np.concatenate(coefficients)


def _pieces_of(
    span: Segments, paces: list[int], negligible: Floats, accuracy: float
) -> tuple[Floats, Floats]:
    """Like `_bisected`, for a whole span. A segment in which no pace varies is one piece."""
    sizes, varies = span.sizes[:, paces], span.varies[:, paces]
    is_steady = ~np.asarray(varies.any(axis=1))
    heads = np.column_stack([span.bounds[1:], span.bounds[:-1], 0 * is_steady])[is_steady]
    coefficients = sizes[is_steady, :, None] * np.eye(1, TERMS)
    if is_steady.all():
        return heads, coefficients
    segments = np.searchsorted(span.bounds, span.table[:, MIDDLE]) - 1
    table, segments = span.table[~is_steady[segments]], segments[~is_steady[segments]]
    logs = table[:, FIRST_COLUMN:].reshape(len(table), -1, TERMS)[:, paces]
    more_heads, more = _bisected(table, logs, negligible, accuracy)
    segments = np.searchsorted(span.bounds, more_heads[:, MIDDLE]) - 1
    more = np.where(varies[segments, :, None], more, sizes[segments, :, None] * np.eye(1, TERMS))
    more[more[..., 0] < math.exp(LOG_NOTHING)] = 0.0
    order = np.argsort(np.concatenate([heads[:, END], more_heads[:, END]]))
    return np.concatenate([heads, more_heads])[order], np.concatenate([coefficients, more])[order]


def _tree_of_sums(leaves: Floats) -> Floats:
    """A binary tree in which row k is the sum of the rows 2k and 2k + 1. The leaves come last."""
    tree, end = np.concatenate([np.zeros(leaves.shape), leaves]), len(leaves)
    while end > 1:
        first = (end + 1) // 2
        tree[first:end], end = (
            tree[2 * first : 2 * end : 2] + tree[2 * first + 1 : 2 * end : 2],
            first,
        )
    return tree


def clocks_of(
    process: Process,
    transitions: Sequence[Transition],
    places: Mapping[int, int],
    spans: Sequence[Segments],
    largest: Floats,
    accuracy: float,
) -> Clocks:
    """The clocks of some transitions on a timeline. `largest` has each factor's largest value."""
    paced = [(x, x.pace) for x in transitions if x.pace]
    if not paced:
        return NO_CLOCKS
    paces = sorted({pace.factor for _, pace in paced})
    negligible = np.full(len(paces), math.inf)
    for x, pace in paced:
        gain = _negligible_gain(x, largest[pace.response], accuracy)
        np.minimum.at(negligible, paces.index(pace.factor), gain)
    parts, units = [_pieces_of(x, paces, negligible, accuracy) for x in spans], units_of(largest)
    heads, coefficients = map(np.concatenate, zip(*parts, strict=True))
    coefficients /= units[paces, None]
    lengths = np.diff(heads[:, END], prepend=spans[0].bounds[0])
    # An infinite piece has no gain of its own, so a unit of its time stands for the cycle.
    lengths[lengths == math.inf] = 1.0
    gains, last = coefficients @ _MEANS * lengths[:, None], slice(-len(parts[-1][0]), None)
    keys = sorted({(places[x.type], x.type, pace.factor) for x, pace in paced})
    records = np.zeros(len(keys), CLOCK)
    records["pace"] = [paces.index(factor) for _, _, factor in keys]
    records["column"] = FIRST_COLUMN + TERMS * records["pace"]
    records["untreated"] = [process.untreated_factor(x) / units[x] for _, _, x in keys]
    records["mean_pace"] = gains[last].sum(axis=0)[records["pace"]] / lengths[last].sum()
    ends = heads[:, END].copy()
    ends[last] = math.inf  # those pieces repeat, or else the timeline ends with them
    is_fast = np.abs(coefficients).sum(axis=2) >= SLOW_PACE
    records["slow_from"] = np.where(is_fast, ends[:, None], 0.0).max(axis=0)[records["pace"]]
    bounds = np.concatenate([x.bounds[:-1] for x in spans] + [spans[-1].bounds[-1:]])
    return Clocks(
        np.ascontiguousarray(np.hstack([heads, coefficients.reshape(len(heads), -1)])),
        _tree_of_sums(gains),
        records,
        {(type, factor): number for number, (_, type, factor) in enumerate(keys)},
        np.searchsorted([place for place, _, _ in keys], np.arange(len(places) + 1)),
        np.searchsorted(heads[:, MIDDLE], bounds),
    )
