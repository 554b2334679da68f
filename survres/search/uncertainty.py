"""How a choice of schedules holds up over a fit's bootstrap draws."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from survres.figures.summaries import quantiles
from survres.model.laws import Floats
from survres.search.box import Point
from survres.search.landscape import COST, Landscape
from survres.search.readout import shares_met, sides_at, summarised
from survres.search.scanning import Found, Search
from survres.specs.fit_draws import draws_of
from survres.specs.spec import Spec

_RIVALS = 49  # on the grid
_RIVALS_ON_EDGE = 12


def read_draws(spec: Spec, constants: Mapping[str, Any]) -> tuple[list[dict[str, Any]], list[str]]:
    """For each draw the keys of the spec that it changes, and the laws that are left out."""
    model, columns, _, edited = draws_of(spec.fit, spec.model, constants)
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return [{"model": model, "parameters": spec.parameters | row} for row in rows], edited


def carry_through(
    search: Search, shown: Sequence[Found], draws: Iterable[Mapping[str, Any]], level: float
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """Percentile intervals for each schedule in `shown`, the best first, and that one's standing.

    Each draw also chooses again among rivals: the scan's valleys and a coarse grid. Its regret
    is how much more survives under the best schedule than under the draw's own choice.
    """
    landscape, objective, sign = (
        search.landscape,
        search.landscape.objective,
        search.landscape.aims.sign,
    )
    columns = np.array([*(found.point for found in shown), *_rivals(search)]).T
    by_growth = any(found.ranked_by == "growth_rate" for found in shown)
    survivals, rates = [], []
    for draw in draws:
        drawn = landscape.with_changes(draw)
        survivals.append(drawn.at(COST, *columns))
        if by_growth:
            rates.append(drawn.at("growth_rate", *columns[:, : len(shown)]))
    survival = np.array(survivals)
    tables = {objective: sign * survival, **({"growth_rate": np.array(rates)} if by_growth else {})}
    intervals = [
        {name: _interval(table[:, index], level) for name, table in tables.items()}
        for index in range(len(shown))
    ]
    # Continuous treatment is shown for comparison, and may lie outside the region.
    is_rival = [found.ranked_by != "" for found in shown] + [True] * (columns.shape[1] - len(shown))
    eligible = np.where(is_rival, survival, np.nan)[np.isfinite(survival[:, 0])]
    least = np.nanmin(eligible, axis=1, initial=np.inf)
    limits = np.array([x + landscape.noise(x) for x in least.tolist()])
    chosen = np.argmax(eligible <= limits[:, None], axis=1)  # a tie keeps the best
    regret = eligible[:, 0] - least
    standing = {
        "draws": len(survival),
        "incomplete_draws": int(np.isnan(survival).any(axis=1).sum()),
        "level": level,
        **{
            range_key(x): _interval(y[chosen], level)
            for x, y in zip(landscape.names, columns, strict=True)
        },
        "regret": float(np.quantile(regret, level)) if len(regret) else np.nan,
    }
    return intervals, standing


def at_each_draw(
    landscape: Landscape, point: Point, draws: Iterable[Mapping[str, Any]], level: float
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Percentile intervals for one regimen, and the share of draws that keep each limit."""
    each = [sides_at(landscape.with_changes(draw), point) for draw in draws]
    sides = [np.concatenate(own, axis=1) for own in zip(*each, strict=True)]
    summaries = [summarised(landscape.aims, landscape.samples, own) for own in each]
    solved = (x.text for x in landscape.aims.expressions if landscape.aims.is_solved(x))
    intervals = {text: _interval(np.array([x[text] for x in summaries]), level) for text in solved}
    standing = {
        "draws": len(each),
        "incomplete_draws": int(np.isnan(sides).any(axis=(0, 1, 3)).sum()),
        "level": level,
        "shares_met": shares_met(landscape.aims, sides),
    }
    return intervals, standing


def range_key(parameter: str) -> str:
    """Where a standing has the range of the draws' own best values of a searched parameter."""
    is_taken = parameter in ("draws", "incomplete_draws", "level", "regret", "shares_met")
    return f"best_{parameter}" if is_taken else parameter


def _rivals(search: Search) -> list[Point]:
    def spread(size: int, count: int) -> np.ndarray:
        return np.linspace(0, size - 1, min(count, size)).round().astype(int)

    coarse = np.zeros(search.allowed.shape, bool)
    a_side = max(2, round(_RIVALS ** (1 / coarse.ndim)))
    coarse[np.ix_(*(spread(size, a_side) for size in map(len, search.axes)))] = True
    edge = search.edge.points(search.edge.allowed)
    valleys = [point for _, point in search.seeds(lambda sheet: sheet.survival)]
    on_edge = [edge[index] for index in spread(len(edge), _RIVALS_ON_EDGE)]
    return list(dict.fromkeys([*valleys, *on_edge, *search.grid.points(coarse & search.allowed)]))


def _interval(values: Floats, level: float) -> list[float]:
    """NaN where the draws without a value are enough to fill a tail."""
    tail = (1 - level) / 2
    if not len(values) or np.isnan(values).mean() > tail:
        return [np.nan, np.nan]
    return [float(x) for x in quantiles(values, tail, 1 - tail)]
