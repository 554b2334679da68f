"""Choosing a schedule for a model: the best, the worst, the resonances, and how sure that is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from survres.lab.choosing.landscape import Landscape
from survres.lab.choosing.region import Region
from survres.lab.choosing.search import LEAST, MOST, Found, Search
from survres.lab.choosing.uncertainty import carry_through
from survres.lab.fitting.model_file import read_draws
from survres.model.cases import build_case
from survres.specs.spec import Spec

Bounds = Sequence[float] | None
_DEFAULT_WINDOWS = (0.1, 3.0)  # in mean division ages


@dataclass(frozen=True)
class Choice:
    """The search, and its results as plain data."""

    search: Search
    results: dict[str, Any]


def _bounds(spec: Spec, name: str, given: Bounds, otherwise: Sequence[float]) -> Sequence[float]:
    if given is None and name in spec.axes:
        return float(spec.axes[name][0]), float(spec.axes[name][-1])
    return given or otherwise


def optimize(
    spec: Spec,
    t_on: Bounds = None,
    t_off: Bounds = None,
    max_share: float = 1.0,
    max_points: int = 10_000,
    draws: int = 100,
    workers: int | None = None,
) -> Choice:
    """Search the bounds. Without any, a range in the spec serves, or 0.1 to 3 division ages."""
    model = spec.single_point(ignoring=("t_on", "t_off", "on_off_ratio"))
    t_on = _bounds(spec, "t_on", t_on, [x * model["mean_division"] for x in _DEFAULT_WINDOWS])
    region = Region.checked(t_on, _bounds(spec, "t_off", t_off, t_on), max_share)
    drawn, edited = read_draws(spec.fit or {}, model)
    build_case({**model, "t_on": region.t_on[1]})
    search = Search(Landscape(model, spec.tol, workers), region, max_points)
    best, worst = search.extreme(LEAST), search.extreme(MOST)
    shown = [best, worst, Found(_continuous(model, best), 0.0, ""), *search.resonances(best.share)]
    rows = [_describe(search, found) for found in shown]
    standing = None
    if drawn[:draws]:
        level = (spec.fit or {}).get("level", 0.95)
        intervals, standing = carry_through(search, shown, drawn[:draws], level)
        rows = [row | {"intervals": own} for row, own in zip(rows, intervals, strict=True)]
    results = {
        "objective": search.landscape.objective,
        **dict(zip(("best", "worst", "continuous"), rows, strict=False)),
        "resonances": rows[3:],
        "bounds": {"t_on": region.t_on, "t_off": region.t_off, "max_share": max_share},
        "bootstrap": standing,
        "warnings": _warnings(search, best, edited, spec.fit or {}),
    }
    return Choice(search, results)


def _continuous(model: Mapping[str, Any], best: Found) -> float:
    """A course of continuous drug lasts as long as the best one does."""
    return best.t_on + best.t_off if "cycles" in model else best.t_on


def _describe(search: Search, found: Found) -> dict[str, Any]:
    landscape = search.landscape
    names = dict.fromkeys(["p_surv", landscape.objective, "growth_rate"])
    names |= {"p_eradicate": None} if "cells" in landscape.parameters else {}
    values = {name: float(landscape.at(name, found.t_on, found.t_off)[0]) for name in names}
    return {**found._asdict(), "share": found.share, **values}


def _warnings(search: Search, best: Found, edited: list[str], fit: Mapping[str, Any]) -> list[str]:
    found = [f"From the fit: {text}" for text in fit.get("warnings") or ()]
    if limits := search.region.limits_at(best.t_on, best.t_off):
        found.append(f"The best schedule has {' and '.join(limits)} that you allow.")
    if search.step > 1.5 * search.needed_step:
        found.append(
            f"The scan's step of {search.step:.1%} may miss the narrowest resonances of these "
            "laws. Narrow the bounds, or raise --max-points."
        )
    if failed := int(np.isnan(search.grid.survival[search.allowed]).sum()):
        found.append(f"{failed:,} schedules of the scan did not converge, and were passed over.")
    by_growth = best.ranked_by != "survival"
    if by_growth and (unknown := int(np.isnan(search.grid.growth[search.allowed]).sum())):
        found.append(
            f"{unknown:,} schedules have a growth rate that is undefined or out of reach. They "
            "were ranked as if it were 0, though some may do better than the best."
        )
    if edited:
        found.append(f"The intervals leave out the laws edited since the fit: {', '.join(edited)}.")
    if "cycles" in search.landscape.parameters:
        found.append(
            "Every schedule has the same number of cycles, so longer windows give more drug."
        )
    return found
