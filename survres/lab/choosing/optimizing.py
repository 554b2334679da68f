"""Choosing a schedule for a model: the best, the worst, the resonances, and how sure that is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from survres.datasets.variables import AT_A_TIME
from survres.lab.choosing.box import Box
from survres.lab.choosing.landscape import ALIVE_STABLE, STABLE, Landscape
from survres.lab.choosing.region import Region
from survres.lab.choosing.search import LEAST, MOST, Found, Search
from survres.lab.choosing.spaces import Space
from survres.lab.choosing.uncertainty import carry_through
from survres.lab.fitting.model_file import read_draws
from survres.specs.spec import Spec, load_spec

Bounds = Sequence[float] | None
_DEFAULT_WINDOWS = (0.1, 3.0)  # in mean division ages
#: What is ranked for one cell, and is also reported for all of them.
_FOR_ALL_CELLS = {STABLE: ["p_eradicate"], ALIVE_STABLE: ["p_alive"]}


@dataclass(frozen=True)
class Choice:
    """The search, and its results as plain data."""

    search: Search
    results: dict[str, Any]


def _bounds(spec: Spec, name: str, given: Bounds, otherwise: Sequence[float]) -> Sequence[float]:
    if given is None and name in spec.axes:
        return float(spec.axes[name][0]), float(spec.axes[name][-1])
    return given or otherwise


def window_bounds(
    spec: Spec, t_on: Bounds, t_off: Bounds
) -> tuple[Sequence[float], Sequence[float]]:
    """The bounds on the paper's windows. Without any, a range in the spec serves, or a default."""
    mean = np.asarray((spec.constants | spec.axes)["mean_division"]).mean()
    t_on = _bounds(spec, "t_on", t_on, [x * float(mean) for x in _DEFAULT_WINDOWS])
    return t_on, _bounds(spec, "t_off", t_off, t_on)


def optimize(
    spec: Spec,
    t_on: Bounds = None,
    t_off: Bounds = None,
    max_share: float = 1.0,
    max_points: int = 10_000,
    draws: int = 100,
    workers: int | None = None,
) -> Choice:
    """Search the two windows of the paper's model."""
    model = spec.single_point(ignoring=("t_on", "t_off", "on_off_ratio", "time"))
    region = Region.checked(*window_bounds(spec, t_on, t_off), max_share)
    point = model | {"t_on": region.t_on[1], "t_off": region.t_off[1]}
    one = load_spec(dict(spec) | {"parameters": point, "outputs": ["p_surv"]})
    landscape = Landscape(one, region.names, STABLE if "cells" in model else "p_surv", workers)
    search = _search(landscape, region, max_points)
    best = search.extreme(LEAST)
    continuous = {"continuous": Found((_continuous(model, best), 0.0), "")}
    bounds = {"t_on": region.t_on, "t_off": region.t_off, "max_share": max_share}
    return _choice(search, best, continuous, {"bounds": bounds}, draws)


def optimize_named(landscape: Landscape, box: Box, max_points: int, draws: int) -> Choice:
    """Search any named parameters."""
    search = _search(landscape, box, max_points)
    limits = {
        "bounds": {x.name: (x.low, x.high) for x in box.bounds},
        "constraints": [x.text for x in box.constraints],
        "fixed": landscape.parameters,
    }
    return _choice(search, search.extreme(LEAST), {}, limits, draws)


def _draws(landscape: Landscape) -> tuple[list[dict[str, Any]], list[str]]:
    """A fit's draws of the paper's laws, and the laws that have been edited or are searched."""
    fit = landscape.spec.fit if landscape.spec.model is None else None
    return read_draws(fit or {}, landscape.parameters)


def _search(landscape: Landscape, region: Space, max_points: int) -> Search:
    _draws(landscape)  # a damaged fit is refused before the work
    return Search(landscape, region, max_points)


def _choice(
    search: Search, best: Found, others: Mapping[str, Found], limits: Mapping[str, Any], draws: int
) -> Choice:
    named = {"best": best, "worst": search.extreme(MOST), **others}
    resonances, fit = search.resonances(best.point), search.landscape.spec.fit or {}
    shown, (drawn, edited) = [*named.values(), *(resonances or ())], _draws(search.landscape)
    rows, standing = [_describe(search, found) for found in shown], None
    if drawn[:draws]:
        intervals, standing = carry_through(search, shown, drawn[:draws], fit.get("level", 0.95))
        rows = [row | {"intervals": own} for row, own in zip(rows, intervals, strict=True)]
    results = {
        "objective": search.landscape.objective,
        "searched": search.region.names,
        **dict(zip(named, rows, strict=False)),
        "resonances": rows[len(named) :],
        "period_searched": resonances is not None,
        **limits,
        "bootstrap": standing,
        "warnings": _warnings(search, best, edited, fit),
    }
    return Choice(search, results)


def _continuous(model: Mapping[str, Any], best: Found) -> float:
    """A course of continuous drug lasts as long as the best one does."""
    return sum(best.point) if "cycles" in model else best.point[0]


def _describe(search: Search, found: Found) -> dict[str, Any]:
    landscape = search.landscape
    row: dict[str, Any] = dict(zip(landscape.names, found.point, strict=True))
    row["ranked_by"], names = found.ranked_by, [landscape.objective]
    if isinstance(search.region, Region):
        row["share"], names = found.point[0] / sum(found.point), ["p_surv", *names]
    names += _FOR_ALL_CELLS.get(landscape.objective, ())
    names += ["p_relapse"] * (landscape.objective == STABLE and isinstance(search.region, Box))
    names += ["growth_rate"] * (landscape.objective not in (ALIVE_STABLE, *AT_A_TIME))
    return row | {name: float(landscape.at(name, *found.point)[0]) for name in dict.fromkeys(names)}


def _warnings(search: Search, best: Found, edited: list[str], fit: Mapping[str, Any]) -> list[str]:
    found = [f"From the fit: {text}" for text in fit.get("warnings") or ()]
    if limits := search.region.limits_at(*best.point):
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
    if "cycles" in search.landscape.parameters and isinstance(search.region, Region):
        found.append(
            "Every schedule has the same number of cycles, so longer windows give more drug."
        )
    return found
