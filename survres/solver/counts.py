"""What ancestors have left after given times: the equation solved backwards from each count."""

import math
from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survres.model.errors import ConvergenceError, InputError
from survres.model.laws import TIE, Floats
from survres.model.models import Model, counted_types
from survres.model.ranges import LARGEST, SMALLEST_MEAN, SMALLEST_PROBABILITY, TOLERANCE
from survres.model.schedules import Treatment
from survres.solver import driver, subjects
from survres.solver.kernels.base.records import FINE, Records, Tolerance
from survres.solver.problem import timeline
from survres.solver.problem.law_tables import fastest_growth
from survres.solver.problem.type_graph import Paths
from survres.solver.solution import Solution

_LONG = 64  # lives: only beyond so many is it worth asking whether a probability has settled
_LEAST_SHARED = 1e-4  # of a pass's length: a shorter time would lose digits near the pass's end
# A mean keeps its digits far below any probability, so it feels a drug's trace for longer.
_FINE_FOR_A_MEAN = FINE * SMALLEST_MEAN / SMALLEST_PROBABILITY


def are_whole_periods(times: Any, period: float, longest: float) -> Any:
    """Which times are, but for the rounding in a time as long as `longest`."""
    return np.abs(times - np.rint(times / period) * period) <= TIE / 100 * longest


class Census:
    """Counts of some types, for lineages that start at any phase.

    A count is a mean number of cells, or else the probability of at least one.
    """

    def __init__(
        self,
        treatment: Treatment | Model,
        counting: str | Iterable[str] | None,
        counts_cells: bool,
    ) -> None:
        self.process = subjects.process_of(treatment)
        self._washed_out = _FINE_FOR_A_MEAN if counts_cells else FINE
        self.counted = counted_types(treatment, counting)
        if self.counted is not None and len(self.counted) == self.process.size:
            self.counted = None
        self._treatment, self._counts_cells = treatment, counts_cells

    @cached_property
    def _has_ending(self) -> bool:
        """Whether the drugs have a common period, which a finite time does not need."""
        try:
            return self.process.period >= 0
        except InputError:
            return False

    @cached_property
    def _steady_from(self) -> float:
        return self.process.steady_from(self._washed_out) if self._has_ending else math.inf

    @cached_property
    def life(self) -> float:
        """The longest cell cycle, or without one the longest wait for any event."""
        events = self.process.transitions
        paths = Paths(events, [1.0] * len(events))
        cycles = [paths.round_trip(k).mean for k, x in enumerate(events) if x.cells == 2]
        return max([x for x in cycles if x < np.inf] or [x.law.mean for x in events] or [np.inf])

    @cached_property
    def _fastest_growth(self) -> float:
        """A bound on the rate at which any lineage can grow, at any level of the drugs."""
        rates = np.zeros(self.process.size)
        for x in (x for x in self.process.transitions if x.cells == 2):
            rates[x.type] += fastest_growth(x.law, self.process.largest_factor(x.factor))
        return float(rates.max())

    def ceiling(self, time: float) -> float:
        """A bound on any one ancestor's count after some time, even if it divides at once."""
        if not self._counts_cells:
            return 1.0
        return 2 * math.exp(min(self._fastest_growth * float(time), math.log(LARGEST)))

    def starts(self, phases: Floats) -> Floats:
        """The earliest times with the same futures as these."""
        return self.process.wrap_phase(phases, self._washed_out) if self._has_ending else phases

    def period_from(self, start: float) -> float:
        """The period of the factors from then on: 0 if they stay as they are, and ∞ if neither."""
        return self.process.period if start >= self._steady_from else math.inf

    def problem(
        self, roots: Collection[int], start: float, length: float, accuracy: float
    ) -> timeline.Problem:
        """The timeline from a start to a count after so long, for ancestors of these types."""
        scope = timeline.Scope(roots, False, self.counted, self._counts_cells)
        return timeline.until(self.process, scope, start, start + length, accuracy)

    def after(
        self, types: ArrayLike, ages: ArrayLike, phase: float, times: Floats, tolerance: Tolerance
    ) -> Floats:
        """The count for each ancestor. The types, ages and times are broadcast, and flattened."""
        cells = driver.cells_of(types, times, ages)  # for now, `time` is that until the count
        values = np.array(
            [self.counted is None or type in self.counted for type in cells["type"]], float
        )
        start = float(self.starts(np.array(phase)))
        todo = start + cells["time"] > start
        if self.counted is None and not self._counts_cells and self._has_ending:
            todo &= ~self._take_limits(start, cells, values, tolerance)
        while todo.any():
            together = todo & self._share_a_pass(start, cells["time"], cells["time"][todo].max())
            values[together] = self._pass(start, cells[together], tolerance)
            todo &= ~together
        return values

    def _share_a_pass(self, start: float, times: Floats, longest: float) -> np.ndarray:
        """Where the treatment repeats, a shorter time is a later start before the same count."""
        if (period := self.period_from(start)) == math.inf:
            return times == longest
        in_step = are_whole_periods(longest - times, period, longest) if period else True
        return in_step & (times >= _LEAST_SHARED * longest)

    def _pass(self, start: float, cells: Records, tolerance: Tolerance) -> Floats:
        longest, roots = float(cells["time"].max()), set(cells["type"].tolist())
        placed = driver.cells_of(cells["type"], start + (longest - cells["time"]), cells["age"])

        def pose(accuracy: float) -> tuple[timeline.Problem, Records]:
            return self.problem(roots, start, longest, accuracy), placed

        return driver.answer(pose, tolerance, self.process.size)[0]

    def _take_limits(
        self, start: float, cells: Records, values: Floats, tolerance: Tolerance
    ) -> np.ndarray:
        """Give survival for ever to the cells whose probability has fallen to it by their time.

        Returns which those are. The limit and a probe each get a quarter of the error allowed.
        """
        probe = _LONG * self.life
        late = cells["time"] > 2 * probe
        if not late.any():
            return late
        absolute, relative = (max(x / 4, TOLERANCE.low) for x in tolerance[:2])
        finer, probes = Tolerance(absolute, relative, tolerance.floor), cells.copy()
        try:
            starting = driver.cells_of(cells["type"], start, cells["age"])
            limits = Solution(self._treatment, absolute)._survival(starting, finer)[0]
        except ConvergenceError:  # a finite time may be easier than for ever
            return np.zeros(len(cells), bool)
        while late.any():
            probes["time"] = probe
            gaps = self._pass(start, probes[late], finer) - limits[late]
            if (gaps < driver.allowed(tolerance, limits[late]) / 2).all():
                values[late] = limits[late]
                break
            probe *= 2
            late &= cells["time"] > 2 * probe
        return late
