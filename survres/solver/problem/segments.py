"""The factors on a treatment's hazards over some time, cut into segments where they are smooth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from survres.model.errors import ConvergenceError
from survres.model.laws import TIE, Floats
from survres.solver.kernels.base.gauss import NODES, WEIGHTS
from survres.solver.kernels.base.polynomials import END, FIRST_COLUMN, MIDDLE, SCALE, TERMS

MOST_SEGMENTS = 100_000


@dataclass(frozen=True)
class Segments:
    """Segment k runs from `bounds[k]` to `bounds[k + 1]`.

    Attributes:
        sizes: Each factor's value, or its largest if it varies, of shape (segments, factors).
        varies: Whether the factor must be read from the table, of the same shape.
        smooth: For each segment, whether it continues the one before without a jump or a kink.
        table: The factors' logarithms as piecewise polynomials, in order of time.
        kills: For each segment and type, the jump in H at its start. None if there is no kill.
    """

    bounds: Floats
    sizes: Floats
    varies: NDArray[np.bool_]
    smooth: NDArray[np.bool_]
    table: Floats = field(default_factory=lambda: np.zeros((0, FIRST_COLUMN)))
    kills: Floats | None = None

    @classmethod
    def of_steps(cls, bounds: Floats, sizes: Floats) -> "Segments":
        """Factors that are constant from one bound to the next."""
        return cls(bounds, sizes, np.zeros(sizes.shape, bool), np.zeros(len(sizes), bool)).merged()

    @classmethod
    def for_ever(cls, start: float, sizes: Floats) -> "Segments":
        """Factors that never change again."""
        return cls.of_steps(np.array([start, math.inf]), sizes[None])

    @property
    def is_constant(self) -> bool:
        return len(self.sizes) == 1 and not self.varies.any() and self.kills is None

    def merged(self) -> "Segments":
        """A copy in which equal constant neighbours are joined."""
        steady = self.varies.sum(axis=1) == 0
        if not steady.any():
            return self
        keep = np.full(len(steady), True)
        keep[1:] = ~(steady[1:] & steady[:-1] & (self.sizes[1:] == self.sizes[:-1]).all(axis=1))
        if keep.all():
            return self
        bounds = np.append(self.bounds[:-1][keep], self.bounds[-1])
        return Segments(bounds, self.sizes[keep], self.varies[keep], self.smooth[keep], self.table)

    def joined(self, starts: NDArray[np.int64]) -> "Segments":
        """The same factors, in only the segments that begin with these ones."""
        sizes, least = (x.reduceat(self.sizes, starts) for x in (np.maximum, np.minimum))
        varies = np.logical_or.reduceat(self.varies, starts) | (least < sizes)
        bounds = np.append(self.bounds[starts], self.bounds[-1])
        return Segments(bounds, sizes, varies, self.smooth[starts], self.table)

    def with_kills(self, kills: Sequence[tuple[Floats, Floats]], cycle: float) -> "Segments":
        """A copy with a bound at each kill, from pairs of their times and each type's jump in H.

        Times within rounding of each other, or of a bound, are one instant. `cycle` is the scale of
        that rounding near time 0. A kill at the last bound belongs to what follows.
        """
        times = np.sort(np.concatenate([np.zeros(0), *(own for own, _ in kills)]))
        gaps = TIE / 100 * np.maximum(np.abs(times), cycle)
        is_new = np.abs(self.bounds[nearest(self.bounds, times)] - times) > gaps
        is_new &= (times > self.bounds[0]) & (times < self.bounds[-1])
        is_new &= np.diff(times, prepend=-math.inf) > gaps
        bounds = np.sort(np.concatenate([self.bounds, times[is_new]]))
        check_segments(len(bounds) - 1, bounds[-1])
        jumps = np.zeros((len(bounds), len(kills[0][1])))
        for own, by_type in kills:
            places = nearest(bounds, own)
            is_inside = own >= bounds[0] - TIE / 100 * max(abs(bounds[0]), cycle)
            np.add.at(jumps, places[is_inside], by_type)
        if not jumps[:-1].any():
            return self
        parents = np.searchsorted(self.bounds, bounds[:-1], "right") - 1
        smooth = self.smooth[parents] & ~jumps[:-1].any(axis=1)
        own_fields = self.sizes[parents], self.varies[parents], smooth
        return Segments(bounds, *own_fields, self.table, jumps[:-1])

    def kill_rates(self, types: int) -> Floats:
        """For each of so many types, the sum of its jumps in H per unit of time."""
        length = self.bounds[-1] - self.bounds[0]
        return np.zeros(types) if self.kills is None else self.kills.sum(axis=0) / length

    def shifted(self, shift: float) -> "Segments":
        """A copy that is later by `shift`."""
        table = self.table.copy()
        table[:, [END, MIDDLE]] += shift
        return replace(self, bounds=self.bounds + shift, table=table)

    def means(self) -> Floats:
        """Each factor's mean over the time."""
        if self.is_constant:
            return self.sizes[0]
        totals = np.diff(self.bounds) @ np.where(self.varies, 0.0, self.sizes)
        if self.varies.any():
            series = self.table[:, FIRST_COLUMN:].reshape(len(self.table), -1, TERMS)
            masses = np.exp(series @ polynomial.polyvander(NODES, TERMS - 1).T) @ WEIGHTS
            segments = np.searchsorted(self.bounds, self.table[:, MIDDLE]) - 1
            totals += (1 / self.table[:, SCALE]) @ (masses * self.varies[segments])
        return totals / (self.bounds[-1] - self.bounds[0])


def nearest(bounds: Floats, times: Floats) -> NDArray[np.int64]:
    """For each time, the position of the nearest of two or more bounds in order."""
    after = np.searchsorted(bounds, times).clip(1, len(bounds) - 1)
    return np.asarray(after - (times - bounds[after - 1] <= bounds[after] - times))


def check_segments(count: float, end: float) -> None:
    """Refuse more segments than a solve could take, before anything is made for them."""
    if count > MOST_SEGMENTS:
        raise ConvergenceError(
            f"The treatment has more than {MOST_SEGMENTS:,} segments up to time {end:g}. "
            "Ask for fewer cycles, or solve the schedule that never ends."
        )
