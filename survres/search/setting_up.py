"""From an unchecked spec and a search's settings to a landscape and bounds, before any solve."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from survres.datasets.variables import AT_A_TIME
from survres.model.errors import InputError
from survres.model.models import GROWN
from survres.model.ranges import FINITE
from survres.search.aims import ALIVE_STABLE, STABLE, Aims
from survres.search.asking import A_RANGE, Asked, naming
from survres.search.bounds import Bounds, checked_ends, values_in
from survres.search.box import Box
from survres.search.burden import Burden, burden_time
from survres.search.effort import Effort
from survres.search.entries import MOST_ENTRIES
from survres.search.landscape import Landscape
from survres.search.samples import samples_of, with_samples_for
from survres.search.scanning import corners
from survres.search.whole_numbers import whole, with_whole_counts
from survres.search.windows import Windows, window_bounds
from survres.specs.measures import without_measures
from survres.specs.model_values import mapping_at
from survres.specs.questions import asking, with_counting
from survres.specs.samples import is_fit, with_samples
from survres.specs.search import SearchSettings
from survres.specs.spec import Spec, load_spec, overlaid, spec_of
from survres.sweeps.loose import LoosePoints

_CHECKED_POINTS = 2000  # in the grid at whose corners the model is checked


@dataclass(frozen=True)
class Setup:
    """A search that is ready to start.

    Attributes:
        region: What to scan, or None if there are too many parameters for that.
        unbounded: The parameters whose bounds are a default, and not the user's.
        document: The user's spec with the settings' changes, from which the result is made.
        sampled: The spec with its samples, if the search is over those.
    """

    landscape: Landscape
    bounds: Sequence[Bounds]
    region: Box | None
    unbounded: Sequence[str]
    document: Mapping[str, Any]
    sampled: Spec | None = None


def set_up(
    document: Mapping[str, Any],
    settings: SearchSettings,
    source: object,
    loose: LoosePoints,
    effort: Effort,
) -> Setup:
    """`source` is the spec's path, for messages."""
    changes, has_model = dict(settings.parameters), document.get("model") is not None

    def changed(own: Mapping[str, Any]) -> dict[str, Any]:
        given = mapping_at("parameters", own.get("parameters") or {}, "period: 24")
        return {**own, "parameters": overlaid(given, changes, has_model)}

    with naming(source):
        document, searched = map(changed, with_samples_for(document, settings.over, changes))
    settings = settings.model_copy(update={"parameters": changes})
    has_aims = settings.minimise or settings.maximise or settings.constraints or settings.over
    if has_model or has_aims or settings.vary or settings.vary_each or "time" in changes:
        asked = Asked(searched, settings, source)
        document = document | {"counting": asked.counting}
        if not is_fit(document.get("samples")):  # a column would override the result's value
            document = with_samples(document, [*changes, *asked.ranges])
        return _of_named(document, asked, settings, source, loose, effort)
    return _of_windows(document, searched, settings, source, loose, effort)


def _of_windows(
    document: Mapping[str, Any],
    searched: Mapping[str, Any],
    settings: SearchSettings,
    source: object,
    loose: LoosePoints,
    effort: Effort,
) -> Setup:
    """The two windows of the paper's model, which the search sets itself."""
    with naming(source):
        times = values_in("time", searched["parameters"].get("time"))
    timeless = {"time": None} if times else {}
    searched = with_counting(asking(without_measures(searched), timeless), settings.counting)
    spec = spec_of(searched, timeless, {"t_on": 1.0}, source)
    model = spec.single_point(ignoring=("t_on", "t_off", "on_off_ratio"))
    ends, unbounded = window_bounds(spec.parameters, settings.t_on, settings.t_off)
    region = Windows(ends["t_on"], ends["t_off"], settings.max_share)
    longest = model | {x.name: x.high for x in region.bounds}
    one = load_spec(dict(spec) | {"parameters": longest, "outputs": ["p_surv"]})
    aims = Aims.least(STABLE if "cells" in model else "p_surv")
    burden = Burden.of(times[-1] if times else burden_time(one.template, longest), model)
    landscape = Landscape(one, region.names, aims, loose, effort, burden=burden)
    return Setup(landscape, region.bounds, region, unbounded, document)


def _of_named(
    document: Mapping[str, Any],
    asked: Asked,
    settings: SearchSettings,
    source: object,
    loose: LoosePoints,
    effort: Effort,
) -> Setup:
    sampled = _somewhere(asked, source)
    spec, samples = samples_of(sampled, settings.over)
    bounds, fixed = _bounds(asked, spec)
    _check_aims(asked, spec, [x.name for x in bounds], settings)
    region = None
    if asked.is_scanned:
        region = Box(bounds, asked.aims.on_parameters, fixed, set(asked.template.timing))
    landscape = Landscape(
        spec.model_copy(update={"parameters": spec.parameters | fixed}),
        region.names if region else tuple(x.name for x in bounds),
        asked.aims if settings.over else _ranked_stably(asked.aims, spec, fixed),
        loose,
        effort,
        asked.entries,
        samples,
        tuple(asked.times) if len(asked.times) > 1 and asked.used.is_timed else (),
        asked.counted,
    )
    steady = {name: x for name, x in fixed.items() if name not in samples.columns}
    points = _corners(landscape, bounds, region)
    for point in points:
        spec_of(asked.document, steady | point, source=source)
    landscape = landscape.with_changes({"parameters": landscape.spec.parameters | points[-1]})
    cuts = _cuts(landscape) if asked.used.has_extremes else ()
    landscape = replace(landscape, burden=_burden(asked, landscape, points), cuts=cuts)
    return Setup(
        landscape, bounds, region, asked.unbounded, document, sampled if settings.over else None
    )


def _somewhere(asked: Asked, source: object) -> Spec:
    """The spec somewhere within the bounds. It need be valid only where constraints allow."""
    for pick in (np.mean, max):
        with suppress(InputError):
            return spec_of(asked.document, {x: pick(ends) for x, ends in asked.ranges.items()})
    least = {name: min(ends) for name, ends in asked.ranges.items()}
    return spec_of(asked.document, least, source=source)


def _bounds(asked: Asked, spec: Spec) -> tuple[list[Bounds], dict[str, Any]]:
    """Those of the parameters that can take several values, and the one value of each other."""
    fixed, bounds = spec.single_point(ignoring=asked.ranges), []
    for name, ends in asked.ranges.items():
        valid = spec.registry[name].range or FINITE
        own = Bounds(name, *checked_ends(name, ends, valid))
        bounds.append(whole(own) if valid.whole else own)
    fixed |= {x.name: x.low for x in bounds if x.low == x.high}
    bounds = with_whole_counts([x for x in bounds if x.low < x.high], asked.template, fixed)
    fixed |= {x.name: x.low for x in bounds if x.low == x.high}
    if not (bounds := [x for x in bounds if x.low < x.high]):
        raise InputError(f"Nothing is left to search. Give two different bounds, {A_RANGE}.")
    return bounds, fixed


def _check_aims(asked: Asked, spec: Spec, names: Sequence[str], settings: SearchSettings) -> None:
    aims, searched = asked.aims, {*names, *asked.entries.totals.values()}
    if spec.countings and not asked.counted:
        raise InputError(
            "An output at a time is for one counting, and the spec names several. Write it as in "
            f"mean_cells({spec.countings[0]}), or choose one with --counting: "
            f"{', '.join(spec.countings)}."
        )
    for constraint in (x for x in aims.on_parameters if searched.isdisjoint(x.names)):
        raise InputError(
            f"The constraint {constraint.text!r} has no parameter that is searched. "
            f"Search one of them, {A_RANGE}, or remove it."
        )
    if not aims.is_solved(aims.objective) and searched.isdisjoint(aims.objective.names):
        raise InputError(
            f"The objective {aims.objective.text!r} has no parameter that is searched, so it "
            f"cannot change. Search one of them, {A_RANGE}."
        )
    if spec.model is None and "cycles" in spec.parameters and "growth_rate" in asked.used.outputs:
        raise InputError(
            "With cycles, growth_rate in an expression is the rate after the last one, which no "
            "schedule changes. Leave out cycles, or use mean_cells at a time."
        )
    has_several = len(asked.times) > 1 or isinstance(settings.over, float)
    for equation in (x for x in aims.on_results if x.is_equation and has_several):
        raise InputError(
            f"{equation.text!r} cannot hold exactly at several times or in many samples. "
            "Use <= or >=."
        )


def _ranked_stably(aims: Aims, spec: Spec, fixed: Mapping[str, Any]) -> Aims:
    """With the chance for one cell as the objective, where that ranks as the one for all does.

    It does not where the number of cells is searched, or decides how many of them are mutants.
    """
    output, has_cells = aims.objective.term, "cells" in spec.parameters
    stable = {"p_relapse": STABLE} | ({"p_alive": ALIVE_STABLE} if has_cells else {})
    is_grown = (spec.model or {}).get("mix") == GROWN
    if output not in stable or is_grown or (has_cells and "cells" not in fixed):
        return aims
    return replace(aims, solved={*aims.solved} - {output}).ranking_by(stable[str(output)])


def _corners(
    landscape: Landscape, bounds: Sequence[Bounds], region: Box | None
) -> list[dict[str, float]]:
    """Allowed regimens at which the model is most likely to be invalid, or else the spec's own."""
    names = landscape.names
    if region:
        points = corners(region.grid(region.finest_step(_CHECKED_POINTS)))
    else:
        ends = np.array([(x.low, x.high) for x in bounds])
        values, allowed = landscape.steady_values(list(ends)), np.ones(2, bool)
        for constraint in landscape.aims.on_parameters:
            allowed &= constraint.holds(values)
        points = ends.T[allowed].tolist() or [tuple(landscape.spec.parameters[x] for x in names)]
    return [dict(zip(names, point, strict=True)) for point in points]


def _cuts(landscape: Landscape) -> tuple[float, ...]:
    """The times of the freed entries within the span of the measures."""
    parameters = landscape.spec.parameters
    drugs, first = landscape.spec.template.as_model(parameters).drugs, parameters.get("phase", 0.0)
    last, times = first + parameters["time"], set[float]()
    for name in landscape.entries.names:
        times.update(drugs[name].breaks_between(first, last).tolist())
    return tuple(sorted(times - {first, last})[: 2 * MOST_ENTRIES])  # an infusion has two


def _burden(asked: Asked, landscape: Landscape, points: Sequence[Mapping[str, float]]) -> Burden:
    """At the spec's time, or else at one that suits the model at these points."""
    spec = landscape.spec
    if "time" in spec.parameters:
        counting = (
            spec.counting if landscape.objective.removesuffix("_stable") in AT_A_TIME else None
        )
        return Burden.of(landscape.parameters.get("time"), asked.given, counting)
    own = (landscape.of_the_model(list(point.values())) for point in points)
    time = asked.times[-1] if asked.times else max(burden_time(spec.template, x) for x in own)
    return Burden.of(time, asked.given)
