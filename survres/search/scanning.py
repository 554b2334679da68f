"""The scan of a region, and the refinement of schedules that it singles out.

Survival stands here for the cost of whatever objective the landscape has.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from survres.model.errors import ConvergenceError
from survres.model.laws import Floats
from survres.search.assessing import Assessor
from survres.search.box import Box, Columns, Mover, Point, is_allowed
from survres.search.descent import Descent
from survres.search.gaps import check_lone, could_be_better, unsolved
from survres.search.landscape import COST
from survres.solver.growth.rate import allowed
from survres.stages import Stage
from survres.words import counted

Cost = Callable[..., Floats]
#: A cost, and the point that has it.
Seed = tuple[float, Point]
GROWTH = "growth_rate"

_COARSEST_STEP = 0.08
_FEWEST_POINTS = 150  # of a scan, since so few cost less than refining does
SEEDS = 8  # valleys that are refined
_HALVINGS = 10
_MOST_MOVES = 300  # of one refinement, which could otherwise creep along a narrow valley


class Found(NamedTuple):
    """A schedule, and what singled it out: "survival", "growth_rate", "burden" or a "tie"."""

    point: Point
    ranked_by: str


@dataclass(eq=False)
class Sheet:
    """Schedules on a grid or along a line. `solve` takes a quantity and columns of them."""

    columns: Columns
    solve: Callable[..., Floats]

    @cached_property
    def allowed(self) -> np.ndarray:
        return is_allowed(self.columns)

    def values(self, quantity: str, where: np.ndarray) -> Floats:
        """A quantity at some of the schedules, and NaN at the others."""
        values = np.full(where.shape, math.nan)
        if where.any():
            values[where] = self.solve(quantity, *(x[where] for x in self.columns))
        return values

    @cached_property
    def survival(self) -> Floats:
        """The cost, NaN where it did not converge or the schedule is not allowed."""
        return self.values(COST, self.allowed)

    @cached_property
    def growth(self) -> Floats:
        """The growth rate, computed only if ties call for it."""
        return self.values(GROWTH, self.allowed)

    @property
    def failed(self) -> np.ndarray:
        return np.asarray(self.allowed & np.isnan(self.survival))

    def table(self, where: np.ndarray) -> Floats:
        """The schedules that a mask picks, one in each row."""
        return np.column_stack([column[where] for column in self.columns])

    def points(self, where: np.ndarray) -> list[Point]:
        """The schedules that a mask or some indices pick."""
        return list(zip(*(column[where].tolist() for column in self.columns), strict=True))

    def valleys(self, cost: Floats) -> list[Seed]:
        """The lowest local minima, one for each flat patch."""
        cost = np.where(np.isnan(cost), np.inf, cost)
        lowest = np.isfinite(cost) & (cost == ndimage.minimum_filter(cost, 3, mode="nearest"))
        patches, _ = ndimage.label(lowest, np.ones((3,) * cost.ndim))
        _, first = np.unique(patches[lowest], return_index=True)
        costs, points = cost[lowest].tolist(), self.points(lowest)
        return sorted((costs[index], points[index]) for index in first)[:SEEDS]


def corners(columns: Columns) -> list[Point]:
    """Allowed schedules at which some parameter is least or greatest."""
    table = np.reshape(columns, (len(columns), -1))
    ends = {pick(column) for column in table for pick in (np.nanargmin, np.nanargmax)}
    return [tuple(table[:, index].tolist()) for index in sorted(ends)]


class Search:
    """One model's landscape over one region, scanned on a logarithmic grid.

    A resonance is as wide, relative to its period, as the coefficient of variation of the law
    behind it, so the grid's `step` is half the least of these, if the effort's points allow. The
    region holds the constraints on parameters, and the `assessor` judges those on results.
    """

    def __init__(self, assessor: Assessor, region: Box, stage: Stage) -> None:
        self.assessor, self.region, self.stage = assessor, region, stage
        self.landscape = landscape = assessor.landscape
        self.descent = Descent(assessor, region.bounds, stage)
        self.is_limited = bool(landscape.aims.on_results)
        self._was_cut_short, self._tried = False, 0
        self._failed: list[Point] = []
        points = landscape.effort.points
        finest = region.finest_step(
            max(points // len(landscape.samples), min(points, _FEWEST_POINTS))
        )
        laws = landscape.laws(corners(region.grid(finest)))
        self._needed_step = min((math.sqrt(law.cv2) / 2 for law in laws), default=math.inf)
        #: How far two growth rates near a given one may differ, and yet be equal.
        self.rate_noise = partial(allowed, landscape.spec.tol, laws[0].mean if laws else 1.0)
        self.step = max(
            min(self._needed_step, _COARSEST_STEP, region.finest_step(_FEWEST_POINTS)), finest
        )
        self.axes = region.axes(self.step)
        self.grid = Sheet(region.grid(self.step), self._scan)
        self.allowed = self.grid.allowed
        self.edge = Sheet(region.edge(self.step), self.solve)
        self.sheets = [sheet for sheet in (self.grid, self.edge) if sheet.allowed.any()]
        if all(np.isnan(sheet.survival).all() for sheet in self.sheets):
            reason = landscape.failure_at(self.sheets[0].points(self.sheets[0].allowed)[0])
            raise ConvergenceError(
                f"No schedule of the scan could be solved. The first gives {reason}"
            )
        assessor.refit_scales()

    @property
    def was_cut_short(self) -> bool:
        """Whether a refinement was stopped by the limit on its moves or on the stage's time."""
        return self._was_cut_short or self.descent.was_cut_short

    @property
    def may_miss_resonances(self) -> bool:
        """Whether the step is too coarse for the laws, along a parameter that has gaps."""
        if not self.step > 1.5 * self._needed_step:
            return False
        pairs = zip(self.region.free, self.axes, strict=True)
        return any(x.low < x.high and len(axis) < x.number_of_values() for x, axis in pairs)

    @property
    def is_a_fine_line(self) -> bool:
        """Whether the scan is of one parameter, and already as fine as a line for resonances."""
        (first, *others), half = self.region.free, min(self._needed_step, _COARSEST_STEP) / 2
        return not others and first.low > 0 and self.step <= half

    def solve(self, quantity: str, *columns: Floats, is_scan: bool = False) -> Floats:
        """A quantity at some schedules. Under limits on results, the cost comes with those."""
        if quantity == COST and self.is_limited:
            outcomes = self.assessor.of(np.column_stack(columns), is_scan)
            return np.where(self.assessor.has_failed(outcomes), math.nan, outcomes.cost)
        return self.landscape.at(quantity, *columns, is_scan=is_scan)

    def _scan(self, quantity: str, *columns: Floats) -> Floats:
        name = {COST: self.landscape.objective}.get(quantity, quantity)
        with self.stage.paused():  # a scan has its own limit, and shows its own progress
            self.stage.announce(f"scanning {name} at {counted(len(columns[0]), 'schedule')}.")
            return self.solve(quantity, *columns, is_scan=True)

    def violation(self, sheet: Sheet) -> Floats:
        """How far each of a sheet's schedules is from meeting the constraints on results."""
        found = np.where(sheet.allowed, 0.0, math.nan)
        if self.is_limited:
            found[sheet.allowed] = self.assessor.violation(
                self.assessor.of(sheet.table(sheet.allowed))
            )
        return found

    def costs(self, sign: int, sheet: Sheet) -> Floats:
        """The cost with a sign, which is infinite beyond a limit on a result."""
        return np.where(self.violation(sheet) > 0, math.inf, sign * sheet.survival)

    def costs_at(self, sign: int, *columns: Floats) -> Floats:
        """The same for any schedules. Those that fail are noted."""
        sheet = Sheet(columns, self.solve)
        self._failed += sheet.points(sheet.failed)
        return self.costs(sign, sheet)

    def seeds(self, cost: Callable[[Sheet], Floats]) -> list[Seed]:
        """The lowest local minima of the grid and of the limits that cut across it."""
        return sorted({low for x in self.sheets for low in x.valleys(cost(x))})[:SEEDS]

    def check_gaps(self, best: float) -> list[Point]:
        """Refuse failures that could hide a cost below `best`. Returns stand-ins for the others."""
        landscape, failed = self.landscape, self.grid.failed
        patches, _ = ndimage.label(failed)
        in_a_patch = failed & (np.bincount(patches.ravel())[patches] > 1)
        if len(hiding := could_be_better(landscape, self.grid.table(in_a_patch), best)):
            raise unsolved(landscape, hiding)
        lone = [*self.grid.points(failed & ~in_a_patch), *self.edge.points(self.edge.failed)]
        lone += [*self._failed, *map(tuple, self.assessor.failures().tolist())]
        table = np.reshape(list(dict.fromkeys(lone)), (-1, len(landscape.names)))
        hiding = could_be_better(landscape, table, best)
        return list(map(tuple, check_lone(self.assessor, self.region.bounds, hiding).tolist()))

    def improve(self, sign: int, start: Point, level: float) -> Seed:
        """The local optimum from a schedule whose cost with that sign is `level`.

        A compass search would stall on a limit that only a solve can find, so SLSQP takes those.
        """
        if not self.is_limited:
            return self.refine(partial(self.costs_at, sign), (level, start))
        radius = 2 * self.step / min(x.span for x in self.region.bounds)
        found = self.descent.best_near(start, radius)
        return float(self.costs_at(sign, *found[:, None])[0]), tuple(found.tolist())

    def refine(self, cost: Cost, seed: Seed, near: Mover | None = None, reach: float = 0.5) -> Seed:
        """A compass search, which minds neither the solver's noise nor kinks nor bounds.

        Its first moves are `reach` times the scan's step.
        """
        (level, point), step = seed, reach * self.step
        known = {point: level}  # at a bound, or among whole numbers, moves come up again and again
        for _ in range(_MOST_MOVES):
            if self.stage.is_over:
                break
            self.stage.show(f"{counted(self._tried, 'schedule')} tried in refining")
            columns = np.array((near or self.region.near)(point, step))
            tried = set(map(tuple, columns[:, is_allowed(list(columns))].T.tolist()))
            if new := sorted(tried - known.keys()):
                costs = np.nan_to_num(cost(*np.array(new).T), nan=np.inf, posinf=np.inf)
                known |= dict(zip(new, costs.tolist(), strict=True))
                self._tried += len(new)
            least, where = min(((known[x], x) for x in tried), default=(level, point))
            if (gain := level - least) > 0:
                level, point = least, where
            if not gain > self.landscape.spec.tol * abs(level) / 10:
                step /= 2
            if step <= self.step / 2**_HALVINGS:
                return level, point
        self._was_cut_short = True
        return level, point
