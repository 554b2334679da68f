"""The best and the worst schedule of a scan, and the choice among many that are equal."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import ndimage

from survres.model.laws import Floats
from survres.search.box import Point
from survres.search.gaps import infeasible
from survres.search.landscape import BURDEN
from survres.search.scanning import GROWTH, SEEDS, Cost, Found, Search, Sheet

LEAST, MOST = 1, -1
_MOST_BURDENS = 48  # among equal schedules, since a burden can cost far more than survival


def extreme(search: Search, sign: int, starts: Sequence[Point] = ()) -> Found:
    """The schedule of LEAST or of MOST cost. Any allowed one of the `starts` is tried too."""
    aims, seeds = search.landscape.aims, search.seeds(partial(search.costs, sign))
    if aims.is_solved(aims.objective):  # so that no refinement is spent on a search that must fail
        search.check_gaps(math.inf)
    search.stage.announce(f"refining the {'best' if sign == LEAST else 'worst'} schedule.")
    if search.is_limited:  # what meets the constraints may be too small for the scan to hit
        misses = [point for far, point in search.seeds(search.violation) if far > 0]
        seeds += [(math.inf, point) for point in [*misses[: SEEDS // 2], *starts]]
    else:
        allowed = (x for x in starts if not search.assessor.steady_violation(np.array([x]))[0])
        seeds += [(float(search.costs_at(sign, *np.array(x)[:, None])[0]), x) for x in allowed]
    refined = [search.improve(sign, point, level) for level, point in seeds]
    level, point = min(refined, default=(math.inf, ()))
    if beside := search.check_gaps(level if sign == LEAST else math.inf):
        costs = search.costs_at(sign, *np.array(beside).T)
        if costs.min() < level:
            refined.append(search.improve(sign, beside[costs.argmin()], costs.min()))
            level, point = min(refined)
    if level == math.inf:
        raise infeasible(search.assessor, search.stage)
    limit = level + (noise := search.landscape.noise(level))
    is_zero = 0 < noise >= abs(level)
    if np.sum(search.costs(sign, search.grid) <= limit) < 2 and not is_zero:
        return Found(point, "survival")
    return _break_tie(search, sign, limit, [x for cost, x in sorted(refined) if cost <= limit])


def _break_tie(search: Search, sign: int, limit: float, tied: list[Point]) -> Found:
    """By the growth rate and then by the burden, each only if all that are equal have one."""
    landscape, found = search.landscape, Found(tied[0], "tie")
    equal = {sheet: search.costs(sign, sheet) <= limit for sheet in (search.grid, search.edge)}
    limits: list[tuple[Cost, float]] = [(partial(search.costs_at, sign), limit)]
    # In each of many samples, a growth rate would cost more than all the rest.
    if landscape.objective != GROWTH and not landscape.samples.columns:
        ranks = {x: np.where(own, sign * x.growth, math.inf) for x, own in equal.items()}
        at_tied = sign * search.solve(GROWTH, *np.array(tied).T)
        if not any(np.isnan(x).any() for x in (at_tied, *ranks.values())):
            seeds = {*zip(at_tied.tolist(), tied, strict=True), *search.seeds(ranks.__getitem__)}
            rank = partial(_among_equals, search, GROWTH, sign, tuple(limits))
            level, point = min(search.refine(rank, seed) for seed in sorted(seeds)[: SEEDS // 2])
            limit = level + search.rate_noise(level)
            equal = {sheet: x <= limit for sheet, x in ranks.items()}
            if equal[search.grid].sum() < 2:
                return Found(point, GROWTH)
            limits.append((partial(_among_equals, search, GROWTH, sign, ()), limit))
            tied = [point]
    points = [*tied, *(x for sheet, own in equal.items() for x in sheet.points(own))]
    if point := _by_burden(search, sign, limits, points):
        return Found(point, "burden")
    return _deepest(search, equal[search.grid], sign) if equal[search.grid].any() else found


def _by_burden(
    search: Search, sign: int, limits: Sequence[tuple[Cost, float]], equal: Sequence[Point]
) -> Point:
    """The extreme of some equal schedules, or () if their burdens are unknown or equal too."""
    chosen = np.unique(np.linspace(0, len(equal) - 1, _MOST_BURDENS).round().astype(int))
    burdens = sign * search.solve(BURDEN, *np.array(equal)[chosen].T)
    level = float(burdens.min())
    if not burdens.max() > level + 2 * search.landscape.noise(level, "mean_cells"):
        return ()
    rank = partial(_among_equals, search, BURDEN, sign, limits)
    apart = (len(equal) / len(chosen)) ** (1 / len(search.axes))  # in steps of the scan
    return search.refine(rank, (level, equal[chosen[burdens.argmin()]]), reach=apart / 2)[1]


def _among_equals(
    search: Search, quantity: str, sign: int, limits: Sequence[tuple[Cost, float]], *columns: Floats
) -> Floats:
    """A quantity with a sign, which is infinite where any earlier cost is above its limit."""
    is_equal = np.ones(len(columns[0]), bool)
    for cost, limit in limits:
        is_equal &= cost(*columns) <= limit
    values = Sheet(columns, search.solve).values(quantity, is_equal)
    return np.where(is_equal, sign * values, math.inf)


def _deepest(search: Search, equal: np.ndarray, sign: int) -> Found:
    """Of equal schedules, the farthest from any that is worse; else the most or least drug."""
    inside = equal | ~search.allowed
    depth = np.zeros(equal.shape) if inside.all() else ndimage.distance_transform_edt(inside)
    shares = search.region.drug_share(*(column[equal] for column in search.grid.columns))
    return Found(search.grid.points(equal)[np.lexsort((sign * shares, depth[equal]))[-1]], "tie")
