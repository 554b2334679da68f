"""The resonances of a scanned landscape: the peaks of its cost over the period."""

import numpy as np
from scipy import signal

from survres.search.box import Point
from survres.search.landscape import COST
from survres.search.scanning import GROWTH, Found, Search, Sheet

_RESONANCES = 5
_LEAST_PROMINENCE = 0.01  # of the range along a line: a lower peak is not worth avoiding
_DECADES = 100.0  # values that span this ratio have their peaks judged in the logarithm


def resonances_through(search: Search, through: Point) -> list[Found] | None:
    """The peaks over the period, on a line through a point. None if no period is searched.

    Where nothing survives along the line, the peaks are those of the growth rate.
    """
    if (found := search.region.line_through(through, search.step)) is None:
        return None
    search.stage.announce("looking for resonances.")
    line = search.grid if search.is_a_fine_line else Sheet(found.columns, search.solve)
    if np.isfinite(line.survival).sum() < 3:
        return []
    low, high = np.nanmin(line.survival), np.nanmax(line.survival)
    noise = search.landscape.noise(high)
    flat = high - low <= noise
    if flat and search.landscape.samples.columns:
        return []
    quantity, heights = (GROWTH, line.growth) if flat else (COST, line.survival)
    known = np.flatnonzero(np.isfinite(heights))
    judged = heights[known]
    noise = search.rate_noise(np.abs(judged).max(initial=0.0)) if flat else noise
    if not flat and high > _DECADES * low > _DECADES * 10 * search.landscape.noise(low):
        judged, noise = np.log(judged), search.landscape.noise(low) / low
    if len(known) < 3:
        return []
    least = max(10 * noise, _LEAST_PROMINENCE * np.ptp(judged))
    peaks, shape = signal.find_peaks(judged, prominence=least)
    tallest = known[peaks[np.argsort(-shape["prominences"])[:_RESONANCES]]]
    refined = [
        search.refine(lambda *at: -search.solve(quantity, *at), seed, found.near)
        for seed in zip((-heights[tallest]).tolist(), line.points(tallest), strict=True)
    ]
    return [Found(point, GROWTH if flat else "survival") for _, point in sorted(refined)]
