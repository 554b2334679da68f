"""Solving a block against the clock, so that its worker can hand in a part of it in time.

What a point costs is known only once it is solved, and may vary a thousandfold within a block. So
the points are taken in a random order, in batches that start small and are sized by the time that
those before them took. Nothing is solved only to be timed.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

#: After so long a worker hands in what it has, unless its block is nearly done.
PART_SECONDS = 2.0
_BATCHES_A_PART = 4  # so a batch may cost several times what was expected, and little is lost
_GROWTH = 8  # a batch has at most so many times the units that were solved before it


@dataclass(frozen=True)
class Pace:
    """How a sweep's blocks are worked through.

    Attributes:
        seconds: The length of a part.
        shared_axes: The axes along which points share work, with the one that shares most first.
        least_points: Along those, a batch of fewer points would repeat too much of that work.
        together: So many neighbours along the first of them are never parted.
    """

    seconds: float = PART_SECONDS
    shared_axes: tuple[int, ...] = ()
    least_points: int = 1
    together: int = 1

    def units(self, shape: Sequence[int], rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Some flat indices into a box, in the order in which to solve them, and their cuts.

        A unit lies between two neighbouring cuts, and is always solved in one batch. Points that
        share work stay next to each other, with the latest time, which is the dearest, first.
        """
        index = np.unravel_index(rows, shape) if shape else ()
        groups = np.zeros(len(rows), int)
        for axis in (axis for axis in range(len(shape)) if axis not in self.shared_axes):
            groups = groups * shape[axis] + index[axis]
        groups = np.random.default_rng(0).permutation(groups.max() + 1)[groups]
        order = np.lexsort([*(-index[axis] for axis in self.shared_axes), groups])
        _, firsts, sizes = np.unique(groups[order], return_index=True, return_counts=True)
        first, size = np.repeat(firsts, sizes), np.repeat(sizes, sizes)
        place = (np.arange(len(rows)) - first) // self.together * self.together
        unit = first + place * (size // self.least_points) // size
        return rows[order], np.append(np.flatnonzero(np.diff(unit, prepend=-1)), len(rows))

    def batches(self, shape: Sequence[int], rows: np.ndarray) -> Iterator[np.ndarray]:
        """Batches of these rows, until time is up. Solve each before you ask for the next."""
        ordered, cuts = self.units(shape, rows)
        began, done, count, units = time.perf_counter(), 0, 1, len(cuts) - 1
        while done < units:
            end = min(done + count, units)
            yield np.sort(ordered[cuts[done] : cuts[end]])
            done, spent = end, time.perf_counter() - began
            fitting = int(self.seconds / _BATCHES_A_PART * done / max(spent, 1e-9))
            if spent >= self.seconds and (units - done > fitting or spent >= 2 * self.seconds):
                return
            count = max(1, min(_GROWTH * done, fitting))
