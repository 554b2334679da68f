"""How a choice of schedules holds up over a fit's bootstrap draws."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from survres.lab.choosing.search import Found, Search
from survres.model.laws import Floats

_RIVALS_A_SIDE = 7
_RIVALS_ON_EDGE = 12


def carry_through(
    search: Search, shown: Sequence[Found], draws: Iterable[Mapping[str, Any]], level: float
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """Percentile intervals for each schedule in `shown`, the best first, and that one's standing.

    Each draw also chooses again among rivals: the scan's valleys and a coarse grid. Its regret
    is how much more survives under the best schedule than under the draw's own choice.
    """
    objective, tol = search.landscape.objective, search.landscape.tol
    t_on, t_off = np.array([*(found[:2] for found in shown), *_rivals(search)]).T
    by_growth = any(found.ranked_by == "growth_rate" for found in shown)
    survivals, rates = [], []
    for draw in draws:
        drawn = replace(search.landscape, parameters={**search.landscape.parameters, **draw})
        survivals.append(drawn.at(objective, t_on, t_off))
        if by_growth:
            rates.append(drawn.at("growth_rate", t_on[: len(shown)], t_off[: len(shown)]))
    survival = np.array(survivals)
    tables = {objective: survival, **({"growth_rate": np.array(rates)} if by_growth else {})}
    intervals = [
        {name: _interval(table[:, index], level) for name, table in tables.items()}
        for index in range(len(shown))
    ]
    eligible = np.where(search.region.allows(t_on, t_off), survival, np.nan)
    eligible = eligible[np.isfinite(survival[:, 0])]
    least = np.nanmin(eligible, axis=1, initial=np.inf)
    chosen = np.argmax(eligible <= least[:, None] + tol, axis=1)  # a tie keeps the best
    regret = eligible[:, 0] - least
    standing = {
        "draws": len(survival),
        "incomplete_draws": int(np.isnan(survival).any(axis=1).sum()),
        "level": level,
        "t_on": _interval(t_on[chosen], level),
        "t_off": _interval(t_off[chosen], level),
        "regret": float(np.quantile(regret, level)) if len(regret) else np.nan,
    }
    return intervals, standing


def _rivals(search: Search) -> list[tuple[float, float]]:
    def thinned(values: Floats, count: int) -> Floats:
        return values[np.linspace(0, len(values) - 1, min(count, len(values))).round().astype(int)]

    t_on, t_off = np.meshgrid(*(thinned(axis, _RIVALS_A_SIDE) for axis in search.axes))
    allowed = search.region.allows(t_on, t_off)
    edge = [thinned(window, _RIVALS_ON_EDGE) for window in (search.edge.t_on, search.edge.t_off)]
    valleys = [seed[1:] for seed in search.seeds(lambda sheet: sheet.survival)]
    coarse = zip(t_on[allowed], t_off[allowed], strict=True)
    return list(dict.fromkeys([*valleys, *zip(*edge, strict=True), *coarse]))


def _interval(values: Floats, level: float) -> list[float]:
    """NaN where the draws without a value are enough to fill a tail."""
    tail = (1 - level) / 2
    if not len(values) or np.isnan(values).mean() > tail:
        return [np.nan, np.nan]
    return np.nanquantile(values, [tail, 1 - tail]).tolist()
