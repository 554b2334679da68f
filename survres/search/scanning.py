"""The schedules of least and of most survival, and the resonances: scan, then refine.

Survival stands here for whatever the landscape ranks schedules by.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from survres.model.errors import ConvergenceError
from survres.model.laws import Floats
from survres.search.box import Box, Columns, Mover, Point, is_allowed
from survres.search.landscape import Landscape
from survres.solver.growth.rate import allowed
from survres.stages import Stage
from survres.words import counted

Cost = Callable[..., Floats]
#: A cost, and the point that has it.
Seed = tuple[float, Point]
LEAST, MOST = 1, -1

_COARSEST_STEP = 0.08
_FEWEST_POINTS = 150  # of a scan, since so few cost less than refining does
_SEEDS = 8
_RESONANCES = 5
_HALVINGS = 10
_MOST_MOVES = 300  # of one refinement, which could otherwise creep along a narrow valley
_LEAST_PROMINENCE = 0.01  # of the range along a line: a lower peak is not worth avoiding
_DECADES = 100.0  # values that span this ratio have their peaks judged in the logarithm


class Found(NamedTuple):
    """A schedule, and what singled it out: "survival", "growth_rate", or nothing ("tie")."""

    point: Point
    ranked_by: str


@dataclass
class Sheet:
    """Schedules on a grid or along a line. `solve` takes a quantity and columns of them."""

    columns: Columns
    objective: str
    solve: Callable[..., Floats]

    @cached_property
    def allowed(self) -> np.ndarray:
        return is_allowed(self.columns)

    def _values(self, quantity: str) -> Floats:
        values = np.full(self.allowed.shape, math.nan)
        if self.allowed.any():
            values[self.allowed] = self.solve(quantity, *(x[self.allowed] for x in self.columns))
        return values

    @cached_property
    def survival(self) -> Floats:
        """The objective, NaN where it did not converge or the schedule is not allowed."""
        return self._values(self.objective)

    @cached_property
    def growth(self) -> Floats:
        """The growth rate, computed only if ties call for it."""
        return self._values("growth_rate")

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
        return sorted((costs[index], points[index]) for index in first)[:_SEEDS]


def corners(columns: Columns) -> list[Point]:
    """Allowed schedules at which some parameter is least or greatest."""
    table = np.reshape(columns, (len(columns), -1))
    ends = {pick(column) for column in table for pick in (np.nanargmin, np.nanargmax)}
    return [tuple(table[:, index].tolist()) for index in sorted(ends)]


class Search:
    """One model's landscape over one region, scanned on a logarithmic grid.

    A resonance is as wide, relative to its period, as the coefficient of variation of the law
    behind it, so the grid's `step` is half the least of these, if `max_points` allows.
    """

    def __init__(self, landscape: Landscape, region: Box, max_points: int, stage: Stage) -> None:
        self.landscape, self.region, self._stage = landscape, region, stage
        #: Whether a refinement was stopped by the limit on its moves or on the stage's time.
        self.was_cut_short, self._tried = False, 0
        finest = region.finest_step(max_points)
        laws = landscape.laws(corners(region.grid(finest)))
        self.needed_step = min([_COARSEST_STEP, *(math.sqrt(law.cv2) / 2 for law in laws)])
        #: How far two growth rates near a given one may differ, and yet be equal.
        self.rate_noise = partial(allowed, landscape.spec.tol, laws[0].mean if laws else 1.0)
        self.step = max(min(self.needed_step, region.finest_step(_FEWEST_POINTS)), finest)
        self.axes = region.axes(self.step)
        self.grid = Sheet(region.grid(self.step), landscape.objective, self._scan)
        self.allowed = self.grid.allowed
        self.edge = Sheet(region.edge(self.step), landscape.objective, landscape.at)
        self.survival: Cost = partial(landscape.at, landscape.objective)
        if np.isnan(self.grid.survival).all() and np.isnan(self.edge.survival).all():
            raise ConvergenceError("No schedule of the scan converged. Try a larger tol.")
        self._check_gaps()

    def _check_gaps(self) -> None:
        """A lone failure only widens one step of the scan, but a patch could hide the best."""
        failed = self.allowed & np.isnan(self.grid.survival)
        patches, _ = ndimage.label(failed)
        in_a_patch = failed & (np.bincount(patches.ravel())[patches] > 1)
        if points := self.grid.points(in_a_patch):
            spans = zip(self.landscape.names, np.min(points, 0), np.max(points, 0), strict=True)
            where = " and ".join(f"{x} from {low:.4g} to {high:.4g}" for x, low, high in spans)
            raise ConvergenceError(
                f"{counted(len(points), 'schedule')} with {where} could not be solved, and the "
                "best or the worst may be among them. Choose bounds that leave them out, or mend "
                f"the cause. The first gives {self.landscape.failure_at(points[0])}"
            )

    def _scan(self, quantity: str, *columns: Floats) -> Floats:
        with self._stage.paused():  # a scan has its own limit, and shows its own progress
            self._stage.announce(f"scanning {quantity} at {counted(len(columns[0]), 'schedule')}.")
            return self.landscape.over(quantity, *columns)

    def extreme(self, sign: int) -> Found:
        """The schedule of LEAST or of MOST survival. Ties within `tol` go by growth rate."""
        seeds = self.seeds(lambda sheet: sign * sheet.survival)
        self._stage.announce(f"refining the {'best' if sign == LEAST else 'worst'} schedule.")
        refined = [self._refine(lambda *at: sign * self.survival(*at), seed) for seed in seeds]
        level, point = min(refined)
        limit = level + (noise := self.landscape.noise(level))
        if np.sum(sign * self.grid.survival <= limit) < 2 and abs(level) > noise:
            return Found(point, "survival")
        return self._break_tie(sign, limit, [point for cost, point in refined if cost <= limit])

    def seeds(self, cost: Callable[[Sheet], Floats]) -> list[Seed]:
        """The lowest local minima of the grid and of the limits that cut across it."""
        sheets = [sheet for sheet in (self.grid, self.edge) if sheet.allowed.any()]
        return sorted({low for sheet in sheets for low in sheet.valleys(cost(sheet))})[:_SEEDS]

    def _break_tie(self, sign: int, limit: float, tied: list[Point]) -> Found:
        def rank(survival: Floats, growth: Floats) -> Floats:
            # With no root, the population shrinks more slowly than at any rate that we know.
            return np.where(sign * survival <= limit, sign * np.nan_to_num(growth), np.inf)

        def cost(*columns: Floats) -> Floats:
            return rank(self.survival(*columns), self.landscape.at("growth_rate", *columns))

        seeds = self.seeds(lambda sheet: rank(sheet.survival, sheet.growth))
        seeds += [(float(cost(*np.array(point)[:, None])[0]), point) for point in tied]
        level, point = min(self._refine(cost, seed) for seed in sorted(seeds)[: _SEEDS // 2])
        equal = rank(self.grid.survival, self.grid.growth) <= level + self.rate_noise(level)
        return Found(point, "growth_rate") if equal.sum() < 2 else self._deepest(equal, sign)

    def _deepest(self, equal: np.ndarray, sign: int) -> Found:
        """Of equal schedules, the farthest from any that is worse; else the most or least drug."""
        inside = equal | ~self.allowed
        depth = np.zeros(equal.shape) if inside.all() else ndimage.distance_transform_edt(inside)
        shares = self.region.drug_share(*(column[equal] for column in self.grid.columns))
        return Found(self.grid.points(equal)[np.lexsort((sign * shares, depth[equal]))[-1]], "tie")

    def _refine(self, cost: Cost, seed: Seed, near: Mover | None = None) -> Seed:
        """A compass search, which minds neither the solver's noise nor kinks nor bounds."""
        (level, point), step = seed, self.step / 2
        known = {point: level}  # at a bound, or among whole numbers, moves come up again and again
        for _ in range(_MOST_MOVES):
            if self._stage.is_over:
                break
            self._stage.show(f"{counted(self._tried, 'schedule')} tried in refining")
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
        self.was_cut_short = True
        return level, point

    def resonances(self, through: Point) -> list[Found] | None:
        """The peaks over the period, on a line through a point. None if no period is searched.

        Where nothing survives along the line, the peaks are those of the growth rate.
        """
        if (found := self.region.line_through(through, self.step)) is None:
            return None
        self._stage.announce("looking for resonances.")
        line = Sheet(found.columns, self.landscape.objective, self.landscape.at)
        if np.isfinite(line.survival).sum() < 3:
            return []
        low, high = np.nanmin(line.survival), np.nanmax(line.survival)
        noise = self.landscape.noise(high)
        flat = high - low <= noise
        quantity, heights = (
            ("growth_rate", line.growth) if flat else (line.objective, line.survival)
        )
        known = np.flatnonzero(np.isfinite(heights))
        judged = heights[known]
        noise = self.rate_noise(np.abs(judged).max(initial=0.0)) if flat else noise
        if not flat and high > _DECADES * low > _DECADES * 10 * self.landscape.noise(low):
            judged, noise = np.log(judged), self.landscape.noise(low) / low
        if len(known) < 3:
            return []
        least = max(10 * noise, _LEAST_PROMINENCE * np.ptp(judged))
        peaks, shape = signal.find_peaks(judged, prominence=least)
        tallest = known[peaks[np.argsort(-shape["prominences"])[:_RESONANCES]]]
        refined = [
            self._refine(lambda *at: -self.landscape.at(quantity, *at), seed, found.near)
            for seed in zip((-heights[tallest]).tolist(), line.points(tallest), strict=True)
        ]
        return [Found(point, "growth_rate" if flat else "survival") for _, point in sorted(refined)]
