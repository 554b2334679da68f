"""Choosing a schedule for a model: the best, the worst, the resonances, and how sure that is."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from survres.datasets.variables import AT_A_TIME
from survres.model.extrapolation import WASHOUT
from survres.model.refusals import settle
from survres.search.box import Box
from survres.search.landscape import ALIVE_STABLE, STABLE, Landscape
from survres.search.scanning import LEAST, MOST, Found, Search
from survres.search.support import check_region, objections_to
from survres.search.uncertainty import carry_through, read_draws
from survres.search.windows import Windows
from survres.specs.spec import Spec, load_spec
from survres.stages import Stage
from survres.sweeps.loose import LoosePoints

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
    loose: LoosePoints,
    t_on: Bounds = None,
    t_off: Bounds = None,
    max_share: float = 1.0,
    max_points: int = 10_000,
    draws: int = 100,
    seconds: float = math.inf,
) -> Choice:
    """Search the two windows of the paper's model."""
    model = spec.single_point(ignoring=("t_on", "t_off", "on_off_ratio", "time"))
    region = Windows(*window_bounds(spec, t_on, t_off), max_share)
    point = model | {x.name: x.high for x in region.bounds}
    one = load_spec(dict(spec) | {"parameters": point, "outputs": ["p_surv"]})
    landscape = Landscape(one, region.names, STABLE if "cells" in model else "p_surv", loose)
    accepted = check_region(landscape, region)
    search, named, resonances = _search(landscape, region, max_points, seconds)
    named["continuous"] = Found((_continuous(model, named["best"]), 0.0), "")
    bounds = {**region.ends, "max_share": max_share}
    return _choice(search, named, resonances, {"bounds": bounds}, accepted, draws, seconds)


def optimize_named(
    landscape: Landscape, box: Box, max_points: int, draws: int, seconds: float = math.inf
) -> Choice:
    """Search any named parameters."""
    limits = {
        "bounds": box.ends,
        "constraints": [x.text for x in box.constraints],
        "fixed": landscape.parameters,
    }
    accepted = check_region(landscape, box)
    return _choice(*_search(landscape, box, max_points, seconds), limits, accepted, draws, seconds)


def _search(
    landscape: Landscape, region: Box, max_points: int, seconds: float
) -> tuple[Search, dict[str, Found], list[Found] | None]:
    """The search, its best and its worst schedule, and the resonances."""
    read_draws(landscape.spec, landscape.parameters)  # a damaged fit is refused before the work
    with Stage("Search", seconds) as stage:
        search = Search(landscape, region, max_points, stage)
        named = {"best": search.extreme(LEAST), "worst": search.extreme(MOST)}
        return search, named, search.resonances(named["best"].point)


def _choice(
    search: Search,
    named: Mapping[str, Found],
    resonances: list[Found] | None,
    limits: Mapping[str, Any],
    accepted: tuple[str, ...],
    draws: int,
    seconds: float,
) -> Choice:
    landscape, shown = search.landscape, [*named.values(), *(resonances or ())]
    drawn, edited = read_draws(landscape.spec, landscape.parameters)
    # The schedules that were found lie between those that were checked.
    chosen = (found.point for found in shown if found.ranked_by)
    accepted = accepted or settle(objections_to(landscape, chosen), landscape.spec.extrapolate)
    warnings = _about_the_fit(landscape.spec) + _warnings(search, named["best"], edited)
    rows, standing = [_describe(search, found) for found in shown], None
    if drawn[:draws]:
        with Stage("Bootstrap", seconds) as stage:
            level = (landscape.spec.fit or {}).get("level", 0.95)
            each = stage.each(drawn[:draws], "fit")
            intervals, standing = carry_through(search, shown, each, level)
        warnings += stage.warnings
        rows = [row | {"intervals": own} for row, own in zip(rows, intervals, strict=True)]
    for row, found in enumerate(shown):  # continuous treatment, which may lie outside the region
        if not found.ranked_by and (beyond := next(objections_to(landscape, [found.point]), None)):
            if landscape.spec.extrapolate:
                accepted = accepted or (beyond.text,)
                continue
            own = (*landscape.names, "share", "ranked_by")
            rows[row] = {x: y if x in own else math.nan for x, y in rows[row].items()}
            rows[row].pop("intervals", None)
            warnings.append(
                f"Continuous treatment is not given, as it is beyond the data. {beyond.text}"
            )
    results = {
        "objective": search.landscape.objective,
        "searched": search.region.names,
        **dict(zip(named, rows, strict=False)),
        "resonances": rows[len(named) :],
        "period_searched": resonances is not None,
        **limits,
        "bootstrap": standing,
        "warnings": warnings,
        "extrapolations": list(accepted),
    }
    return Choice(search, results)


def _continuous(model: Mapping[str, Any], best: Found) -> float:
    """A course of continuous drug lasts as long as the best one does."""
    return sum(best.point) if "cycles" in model else best.point[0]


def _describe(search: Search, found: Found) -> dict[str, Any]:
    landscape = search.landscape
    row: dict[str, Any] = dict(zip(landscape.names, found.point, strict=True))
    row["ranked_by"], names = found.ranked_by, [landscape.objective]
    if of_windows := isinstance(search.region, Windows):
        row["share"], names = found.point[0] / sum(found.point), ["p_surv", *names]
    names += _FOR_ALL_CELLS.get(landscape.objective, ())
    names += ["p_relapse"] * (landscape.objective == STABLE and not of_windows)
    names += ["growth_rate"] * (landscape.objective not in (ALIVE_STABLE, *AT_A_TIME))
    return row | {name: float(landscape.at(name, *found.point)[0]) for name in dict.fromkeys(names)}


def _about_the_fit(spec: Spec) -> list[str]:
    """The fit's own warnings, but for that about washout, for which the search was checked."""
    own = dict.fromkeys(str(text) for text in (spec.fit or {}).get("warnings") or ())
    return [f"From the fit: {text}" for text in own if not text.startswith(WASHOUT)]


def _warnings(search: Search, best: Found, edited: list[str]) -> list[str]:
    found = []
    if search.was_cut_short:
        found.append(
            "The search was stopped before it had settled, so the schedules are only as exact as "
            "the scan. Narrow the bounds, or raise --max-seconds."
        )
    if limits := search.region.limits_at(*best.point):
        found.append(f"The best schedule has {' and '.join(limits)} that you allow.")
    if search.step > 1.5 * search.needed_step:
        found.append(
            f"The scan's step of {search.step:.1%} may miss the narrowest resonances of these "
            "laws. Narrow the bounds, or raise --max-points."
        )
    if failed := int(np.isnan(search.grid.survival[search.allowed]).sum()):
        found.append(f"{failed:,} lone schedules of the scan failed, and were passed over.")
    by_growth = best.ranked_by != "survival"
    if by_growth and (unknown := int(np.isnan(search.grid.growth[search.allowed]).sum())):
        found.append(
            f"{unknown:,} schedules have a growth rate that is undefined or out of reach. They "
            "were ranked as if it were 0, though some may do better than the best."
        )
    if edited:
        found.append(f"The intervals leave out the laws edited since the fit: {', '.join(edited)}.")
    if "cycles" in search.landscape.parameters and isinstance(search.region, Windows):
        found.append(
            "Every schedule has the same number of cycles, so longer windows give more drug."
        )
    return found
