"""What ancestors have left after given times: the equation solved backwards from each count."""

from collections.abc import Collection, Iterable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from survres.model.errors import ConvergenceError, InputError
from survres.model.laws import TIE, Floats
from survres.model.models import Model
from survres.model.ranges import NON_NEGATIVE, TOLERANCE
from survres.model.schedules import Treatment
from survres.solver import ancestors, subjects, timeline
from survres.solver.graphs import Paths
from survres.solver.kernels.records import FINE, Records, Tolerance
from survres.solver.processes import fold
from survres.solver.questions import Solution

_LONG = 64  # lives: only beyond so many is it worth asking whether a probability has settled
_LEAST_SHARED = 1e-4  # of a pass's length: a shorter time would lose digits near the pass's end


class Census:
    """Counts of some types, for lineages that start at `phase`.

    A count is a mean number of cells, or else the probability of at least one.
    """

    def __init__(
        self,
        treatment: Treatment | Model,
        phase: float,
        counting: str | Iterable[str] | None,
        counts_cells: bool,
    ) -> None:
        self.process = subjects.process_of(treatment)
        self.phase = NON_NEGATIVE.check("phase", phase)
        self.counted = subjects.counted_types(treatment, counting)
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
    def start(self) -> float:
        """The earliest time with the same future as `phase`."""
        return (
            float(self.process.fold(np.array(self.phase), FINE)) if self._has_ending else self.phase
        )

    @cached_property
    def life(self) -> float:
        """The longest cell cycle, or without one the longest wait for any event."""
        events = self.process.transitions
        paths = Paths(events, [1.0] * len(events))
        cycles = [paths.round_trip(k).mean for k, x in enumerate(events) if x.cells == 2]
        return max([x for x in cycles if x < np.inf] or [x.law.mean for x in events] or [np.inf])

    @cached_property
    def is_steady(self) -> bool:
        """Whether the factors repeat, or stay as they are, from the start on."""
        return self._has_ending and self.start >= self.process.steady_from(FINE)

    def problem(self, roots: Collection[int], length: float, accuracy: float) -> timeline.Problem:
        """The timeline from the start to a count after so long, for ancestors of these types."""
        scope = timeline.Scope(roots, False, self.counted, self._counts_cells)
        return timeline.until(self.process, scope, self.start, self.start + length, accuracy)

    def after(
        self, types: ArrayLike, ages: ArrayLike, times: Floats, tolerance: Tolerance
    ) -> Floats:
        """The count for each ancestor. The first three arguments are broadcast, and flattened."""
        cells = ancestors.cells_of(types, times, ages)  # for now, `time` is that until the count
        values = np.array(
            [self.counted is None or type in self.counted for type in cells["type"]], float
        )
        todo = self.start + cells["time"] > self.start
        if self.counted is None and not self._counts_cells and self._has_ending:
            todo &= ~self._take_limits(cells, values, tolerance)
        while todo.any():
            together = todo & self._share_a_pass(cells["time"], cells["time"][todo].max())
            values[together] = self._pass(cells[together], tolerance)
            todo &= ~together
        return values

    def _share_a_pass(self, times: Floats, longest: float) -> np.ndarray:
        """Where the treatment repeats, a shorter time is a later start before the same count."""
        if not self.is_steady:
            return times == longest
        period, later = self.process.period, longest - times
        in_step = fold(np.abs(later), period) <= TIE / 100 * longest if period else True
        return in_step & (times >= _LEAST_SHARED * longest)

    def _pass(self, cells: Records, tolerance: Tolerance) -> Floats:
        longest, roots = float(cells["time"].max()), set(cells["type"].tolist())
        placed = ancestors.cells_of(
            cells["type"], self.start + (longest - cells["time"]), cells["age"]
        )

        def pose(accuracy: float) -> tuple[timeline.Problem, Records]:
            return self.problem(roots, longest, accuracy), placed

        return ancestors.answer(pose, tolerance, self.process.size)[0]

    def _take_limits(self, cells: Records, values: Floats, tolerance: Tolerance) -> np.ndarray:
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
            starting = ancestors.cells_of(cells["type"], self.phase, cells["age"])
            limits = Solution(self._treatment, absolute)._survival(starting, finer)[0]
        except ConvergenceError:  # a finite time may be easier than for ever
            return np.zeros(len(cells), bool)
        while late.any():
            probes["time"] = probe
            gaps = self._pass(probes[late], finer) - limits[late]
            if (gaps < ancestors.allowed(tolerance, limits[late]) / 2).all():
                values[late] = limits[late]
                break
            probe *= 2
            late &= cells["time"] > 2 * probe
        return late
