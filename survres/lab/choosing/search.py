"""The schedules of least and of most survival, and the resonances: scan, then refine."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from survres.lab.choosing.landscape import Landscape
from survres.lab.choosing.region import Region
from survres.model.errors import ConvergenceError
from survres.model.laws import Floats

Cost = Callable[[Floats, Floats], Floats]
LEAST, MOST = 1, -1

_COARSEST_STEP = 0.08
_SEEDS = 8
_RESONANCES = 5
_HALVINGS = 10
_COMPASS = np.array([move for move in product((-1, 0, 1), repeat=2) if any(move)])


class Found(NamedTuple):
    """A schedule, and what singled it out: "survival", "growth_rate", or nothing ("tie")."""

    t_on: float
    t_off: float
    ranked_by: str

    @property
    def share(self) -> float:
        """The share of time under the drug."""
        return self.t_on / (self.t_on + self.t_off)


@dataclass
class Sheet:
    """Schedules on a grid or along a line. `solve` gives a quantity at all of them."""

    t_on: Floats
    t_off: Floats
    objective: str
    solve: Callable[[str], Floats]

    @cached_property
    def survival(self) -> Floats:
        """The objective, NaN where it did not converge or the schedule is not allowed."""
        return self.solve(self.objective)

    @cached_property
    def growth(self) -> Floats:
        """The growth rate, computed only if ties call for it."""
        return self.solve("growth_rate")

    def valleys(self, cost: Floats) -> list[tuple[float, float, float]]:
        """(cost, t_on, t_off) at the lowest local minima, one for each flat patch."""
        cost = np.where(np.isnan(cost), np.inf, cost)
        lowest = np.isfinite(cost) & (cost == ndimage.minimum_filter(cost, 3, mode="nearest"))
        patches, _ = ndimage.label(lowest, np.ones((3,) * cost.ndim))
        _, first = np.unique(patches[lowest], return_index=True)
        columns = [values[lowest][first].tolist() for values in (cost, self.t_on, self.t_off)]
        return sorted(zip(*columns, strict=True))[:_SEEDS]


class Search:
    """One model's landscape over one region, scanned on a logarithmic grid.

    A resonance is as wide, relative to its period, as the coefficient of variation of the law
    behind it, so the grid's `step` is half the least of these, if `max_points` allows.
    """

    def __init__(self, landscape: Landscape, region: Region, max_points: int) -> None:
        self.landscape, self.region = landscape, region
        self.needed_step = min(landscape.least_cv / 2, _COARSEST_STEP)
        self.step = max(self.needed_step, region.finest_step(max_points))
        self.axes = region.axes(self.step)
        t_on, t_off = np.meshgrid(*self.axes, indexing="ij")
        self.allowed = region.allows(t_on, t_off)
        self.grid = Sheet(t_on, t_off, landscape.objective, self._scan)
        # The best schedule often has the largest share, a line that the grid only comes near.
        self.edge = self._line(*region.at_share(region.max_share, self.step / 2))
        self.survival: Cost = partial(landscape.at, landscape.objective)
        if np.isnan(self.grid.survival).all():
            raise ConvergenceError("No schedule of the scan converged. Try a larger tol.")

    def _scan(self, quantity: str) -> Floats:
        return np.where(self.allowed, self.landscape.over(quantity, *self.axes), np.nan)

    def _line(self, t_on: Floats, t_off: Floats) -> Sheet:
        solve = partial(self.landscape.at, t_on=t_on, t_off=t_off)
        return Sheet(t_on, t_off, self.landscape.objective, solve)

    def extreme(self, sign: int) -> Found:
        """The schedule of LEAST or of MOST survival. Ties within `tol` go by growth rate."""
        seeds = self.seeds(lambda sheet: sign * sheet.survival)
        refined = [self._refine(lambda *at: sign * self.survival(*at), seed) for seed in seeds]
        level, t_on, t_off = min(refined)
        limit = level + self.landscape.tol
        if np.sum(sign * self.grid.survival <= limit) < 2 and abs(level) > self.landscape.tol:
            return Found(t_on, t_off, "survival")
        return self._break_tie(sign, limit, [point for point in refined if point[0] <= limit])

    def seeds(self, cost: Callable[[Sheet], Floats]) -> list[tuple[float, float, float]]:
        """The lowest local minima of the grid and of the line of the largest share."""
        sheets = [sheet for sheet in (self.grid, self.edge) if sheet.t_on.size]
        return sorted({low for sheet in sheets for low in sheet.valleys(cost(sheet))})[:_SEEDS]

    def _break_tie(self, sign: int, limit: float, tied: list[tuple[float, float, float]]) -> Found:
        def rank(survival: Floats, growth: Floats) -> Floats:
            # With no root, the population shrinks more slowly than at any rate that we know.
            return np.where(sign * survival <= limit, sign * np.nan_to_num(growth), np.inf)

        def cost(t_on: Floats, t_off: Floats) -> Floats:
            return rank(self.survival(t_on, t_off), self.landscape.at("growth_rate", t_on, t_off))

        seeds = self.seeds(lambda sheet: rank(sheet.survival, sheet.growth))
        seeds += [(float(cost(*np.array([[on], [off]]))[0]), on, off) for _, on, off in tied]
        level, t_on, t_off = min(self._refine(cost, seed) for seed in sorted(seeds)[: _SEEDS // 2])
        equal = rank(self.grid.survival, self.grid.growth) <= level + self.rate_tol
        if equal.sum() < 2:
            return Found(t_on, t_off, "growth_rate")
        return self._deepest(equal, sign)

    @property
    def rate_tol(self) -> float:
        """Growth rates closer than this are equal."""
        return self.landscape.tol / self.landscape.parameters["mean_division"]

    def _deepest(self, equal: np.ndarray, sign: int) -> Found:
        """Of equal schedules, the farthest from any that is worse; else the most or least drug."""
        t_on, t_off = self.grid.t_on[equal], self.grid.t_off[equal]
        inside = equal | ~self.allowed
        depth = np.zeros(equal.shape) if inside.all() else ndimage.distance_transform_edt(inside)
        index = np.lexsort((sign * t_on / (t_on + t_off), depth[equal]))[-1]
        return Found(float(t_on[index]), float(t_off[index]), "tie")

    def _refine(
        self, cost: Cost, seed: tuple[float, float, float], moves: np.ndarray = _COMPASS
    ) -> tuple[float, float, float]:
        """A compass search, which minds neither the solver's noise nor kinks nor bounds."""
        best, step = seed, self.step / 2
        while step > self.step / 2**_HALVINGS:
            near = self.region.project(*(best[1:] * np.exp(step * moves)).T)
            t_on, t_off = np.unique(near, axis=1)  # at a bound, several moves are one
            costs = np.nan_to_num(cost(t_on, t_off), nan=np.inf, posinf=np.inf)
            index = costs.argmin()
            gain = best[0] - costs[index]
            if gain > 0:
                best = (float(costs[index]), float(t_on[index]), float(t_off[index]))
            if not gain > self.landscape.tol * abs(best[0]) / 10:
                step /= 2
        return best

    def resonances(self, share: float) -> list[Found]:
        """Peaks over the period at one share of drug time, or along the only free window.

        Less drug raises survival without any resonance, so the share is what is held fixed.
        Where nothing survives along the line, the peaks are those of the growth rate.
        """
        line, direction = self._resonance_line(share)
        if np.isfinite(line.survival).sum() < 3:
            return []
        flat = np.nanmax(line.survival) - np.nanmin(line.survival) <= self.landscape.tol
        quantity = "growth_rate" if flat else line.objective
        heights = line.growth if flat else line.survival
        known = np.flatnonzero(np.isfinite(heights))
        if len(known) < 3:
            return []
        noise = 10 * (self.rate_tol if flat else self.landscape.tol)
        least = max(noise, 0.01 * np.ptp(heights[known]))
        peaks, shape = signal.find_peaks(heights[known], prominence=least)
        found = []
        for index in known[peaks[np.argsort(-shape["prominences"])[:_RESONANCES]]]:
            seed = (-heights[index], line.t_on[index], line.t_off[index])
            moves = np.array([direction, -direction])
            found.append(self._refine(lambda *at: -self.landscape.at(quantity, *at), seed, moves))
        ranked_by = "growth_rate" if flat else "survival"
        return [Found(float(on), float(off), ranked_by) for _, on, off in sorted(found)]

    def _resonance_line(self, share: float) -> tuple[Sheet, np.ndarray]:
        free = np.array([len(axis) > 1 for axis in self.axes], dtype=int)
        if not free.all():
            return self._line(self.grid.t_on[self.allowed], self.grid.t_off[self.allowed]), free
        # Through a corner of the bounds the line is short: go to the nearest that shows enough.
        t_on, t_off = self.grid.t_on, self.grid.t_off
        others = (t_on / (t_on + t_off))[[0, -1]].ravel()
        others = np.linspace(others.min(), min(others.max(), self.region.max_share), 50)
        shares = [share, *sorted(others, key=lambda other: abs(other - share))]
        lines = [self.region.at_share(other, self.step / 2) for other in shares]
        enough = max(len(t_on) for t_on, _ in lines) / 2
        return self._line(*next(line for line in lines if len(line[0]) >= enough)), free
