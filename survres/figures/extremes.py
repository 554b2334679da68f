"""Fewer values that lose no peak: each bin of neighbours is replaced by its extremes.

A bin of several values keeps three. The outer two are its lowest and its highest, in the order in
which they come. The middle one is a point without a value if the bin has any, so that a failure
stays visible too. Binning one axis after another keeps the extremes of each block.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from survres.figures.gaps import GAPS, NO_GAP

KEPT_OF_A_BIN = 3

Indices = NDArray[np.intp]


def bin_starts(places: NDArray[Any], most: int) -> Indices:
    """The first index of each bin, such that at most `most` of the ascending `places` are kept.

    A bin is limited both in its length and in its number of places, so that neither the sparse nor
    the dense part of an uneven axis is blurred much. One that would save nothing is taken apart.

    >>> bin_starts(np.arange(12.0), 6), bin_starts(np.arange(4.0), 6)
    (array([0, 6]), array([0, 1, 2, 3]))
    """
    size, count = len(places), max(most // KEPT_OF_A_BIN, 1)
    if size <= most:
        return np.arange(size)
    shares = ((places - places[0]) / (np.ptp(places) or 1) + np.linspace(0, 1, size)) / 2
    bins = np.minimum((shares * count).astype(np.intp), count - 1)
    is_first = np.diff(bins, prepend=-1) > 0
    return np.flatnonzero(is_first | (np.bincount(bins)[bins] <= KEPT_OF_A_BIN))


def kept_counts(starts: Indices, size: int) -> Indices:
    """How many values each bin keeps."""
    return np.where(np.diff(starts, append=size) > 1, KEPT_OF_A_BIN, 1)


def kept_shares(starts: Indices, size: int) -> tuple[Indices, NDArray[np.float64]]:
    """For each kept value, the number of its bin, and the share of that bin that lies before it."""
    counts = kept_counts(starts, size)
    bins = np.repeat(np.arange(len(starts)), counts)
    return bins, (np.arange(len(bins)) - (np.cumsum(counts) - counts)[bins]) / counts[bins]


def extreme_indices(
    values: NDArray[Any], kinds: NDArray[Any], starts: Indices, axis: int
) -> Indices:
    """The indices along `axis` of the values to keep, for `np.take_along_axis`.

    >>> values = np.array([2, 9, 4, 1, np.nan, 3, 7])
    >>> values[extreme_indices(values, np.where(np.isnan(values), 0, -1), np.array([0, 6]), 0)]
    array([ 9., nan,  1.,  7.])
    """
    values, kinds = np.moveaxis(values, axis, -1), np.moveaxis(kinds, axis, -1)
    size = values.shape[-1]
    sizes, positions = np.diff(starts, append=size), np.arange(size)
    known = np.where(kinds == NO_GAP, values, np.nan)

    def position_of(reduction: np.ufunc, otherwise: Indices) -> Indices:
        extreme = np.repeat(reduction.reduceat(known, starts, -1), sizes, -1)
        found = np.minimum.reduceat(np.where(known == extreme, positions, size), starts, -1)
        return np.where(found < size, found, otherwise)

    lowest, highest = position_of(np.fmin, starts), position_of(np.fmax, starts + sizes - 1)
    beyond = len(GAPS) * size
    by_gravity = np.where(kinds == NO_GAP, beyond, kinds.astype(np.intp) * size + positions)
    gravest = np.minimum.reduceat(by_gravity, starts, -1)
    middle = np.where(gravest < beyond, gravest % size, starts + sizes // 2)
    three = np.stack([np.minimum(lowest, highest), middle, np.maximum(lowest, highest)], -1)
    is_kept = np.arange(KEPT_OF_A_BIN) < kept_counts(starts, size)[:, None]
    return np.moveaxis(three[..., is_kept], -1, axis)
