"""All that the page knows of a dataset, as plain values. Long arrays are packed as base64."""

import base64
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from survres.datasets.caveats import caveats_of
from survres.datasets.precision import Precision, promised
from survres.datasets.selecting import is_numeric
from survres.datasets.units import units_of
from survres.datasets.variables import COUNTING, measures_in
from survres.figures.extremes import KEPT_OF_A_BIN
from survres.figures.gaps import GAPS, gap_kinds
from survres.figures.labels import spelled
from survres.figures.levels import Levels
from survres.figures.measured import Dots, Measurements, dots_in
from survres.figures.scales import choose_scale, is_logarithmic, least_span, log_range, spec_in
from survres.figures.showing import Showing
from survres.figures.style import COLOURS, MOST_LOOKS
from survres.figures.summaries import BAND, MISSING, Mean, Median, Share, Summary, ends_of
from survres.figures.thinning import THRESHOLD, output_names, thin
from survres.figures.view import MOST_LINES, named_axes
from survres.model.errors import InputError
from survres.model.ranges import LARGEST

#: The most numbers in a page, over all variables: about 24 MB, which opens in seconds.
MOST_VALUES = 2_000_000
_MOST_ALONG_AXIS = 30_000  # with more, lines follow a slider too slowly
_THRESHOLDS = 361  # along the curve of a share: steps of a few pixels, often at round times
#: The drugs' levels are held for every position of the sliders. Each model takes a millisecond.
_MOST_MODELS, _MOST_LEVELS, _TIMES_A_LEVEL = 10_000, 400_000, (150, 3000)
_SHARES_BAND = ("at least", "at most")


def page_content(
    dataset: xr.Dataset,
    scale: str | None = None,
    summary: Summary | None = None,
    levels: bool = True,
    measured: Measurements | None = None,
    **options: Any,
) -> dict[str, Any]:
    """The arguments are `draw_plot`'s. The first of the `tables` is the one that is shown first."""
    first, sel = Showing.of(dataset, summary, **options), options.get("sel") or {}
    dots, of_dots = dots_in(first.dataset, first.view, measured) if measured else ([], "")
    showings = list(_showings(dataset, first, sel))
    if not (summary or options.get("x") or options.get("y")):  # as in a picture
        showings.sort(key=lambda x: not (x.view.var == first.view.var and x.thresholds_of))
    most, axes, tables = _most_points(showings), list[dict[str, Any]](), []
    for showing in showings:
        is_asked = showing.view.var == first.view.var
        own = dots if is_asked and not isinstance(showing.summary, Share) else []
        if table := _table(showing, most, scale if is_asked else None, own, axes):
            table["notes"] += [of_dots] * bool(own)
            tables.append(table)
    held = {name: i for name, i in first.view.fixed.items() if name in sel}
    caveats = caveats_of(dataset.attrs)
    return {
        "title": str(dataset.attrs.get("title") or "survres dataset"),
        "constants": _values_of(dataset, [x for x, y in dataset.coords.items() if not y.ndim]),
        "caveats": caveats.lines(),
        "caution": caveats.note(),
        "variables": [[name, _label(dataset, name)] for name in output_names(dataset)],
        "axes": axes,
        "tables": tables,
        "levels": _levels(dataset.isel(held)) if levels else None,
        "colours": COLOURS,
        "gaps": list(GAPS.items()),
    }


def _showings(dataset: xr.Dataset, first: Showing, sel: Mapping[str, Any]) -> Iterator[Showing]:
    """Each variable, in each of the ways in which its samples can be summed up."""
    for name in dict.fromkeys([first.view.var, *output_names(dataset)]):
        own = first if name == first.view.var else Showing.of(dataset, None, var=name, sel=sel)
        yield own
        for kind in (Median, Mean) if own.summary else ():
            if not isinstance(own.summary, kind):
                yield replace(own, summary=kind())
        if curve := own.along_thresholds(_THRESHOLDS):
            yield curve


def _most_points(showings: Sequence[Showing]) -> int:
    """The size to which the larger tables must shrink, if the smaller ones are to stay whole."""

    def points(showing: Showing) -> int:
        sizes = (showing.dataset.sizes[name] for name in showing.free)
        return math.prod(sizes) * (_THRESHOLDS if showing.thresholds_of else 1)

    def arrays(showing: Showing) -> int:
        return 3 if isinstance(showing.summary, Median) else 1  # with the two ends of a band

    room, left = MOST_VALUES, sum(map(arrays, showings))
    for showing in sorted(showings, key=points):
        if points(showing) * left > room:
            return room // left
        room, left = room - points(showing) * arrays(showing), left - arrays(showing)
    return MOST_VALUES


def _lengths(showing: Showing, points: int) -> dict[str, int] | None:
    """Shorten the longest numeric axes until the grid has so many points. None if it cannot."""
    numeric = [name for name in showing.free if is_numeric(showing.dataset[name].values)]
    most = {name: min(showing.dataset.sizes[name], _MOST_ALONG_AXIS) for name in showing.free}
    while math.prod(most.values()) > max(
        points // (_THRESHOLDS if showing.thresholds_of else 1), 1
    ):
        longest = max(numeric, key=most.__getitem__, default=None)
        if longest is None or most[longest] <= KEPT_OF_A_BIN:
            return None
        most[longest] = most[longest] * 9 // 10
    return most


def _table(
    showing: Showing, points: int, scale: str | None, dots: Sequence[Dots], axes: list[Any]
) -> dict[str, Any] | None:
    """One variable over its dimensions. Those of its axes that are new are added to `axes`."""
    dataset, view, summary, var = showing.dataset, showing.view, showing.summary, showing.view.var
    if (most := _lengths(showing, points)) is None:
        if showing.thresholds_of:
            return None  # the variable's median is still there
        raise InputError(
            f"{var} varies along too many dimensions for one page. Hold some of them at one value, "
            f"as with --sel {showing.free[0]}={spelled(dataset[showing.free[0]].values[0])}."
        )
    data, bins, notes = thin(dataset, view, most, {}, summary, has_band=True)
    if bins:
        notes.append(
            f"The dataset is too large for one page, so values of {' and '.join(bins)} are "
            "joined into bins, and each bin shows its highest and its lowest result. For single "
            "points, make a page of a part with --sel."
        )
    own = [_axis(showing, data[dim], bins.get(str(dim))) for dim in data[var].dims]
    axes += [axis for axis in own if axis not in axes]
    values, is_share = data[var].values, isinstance(summary, Share)
    band = [data[end].values for end in ends_of(var)] if summary else []
    band = [] if all(np.array_equal(end, values, equal_nan=True) for end in band) else band
    every = np.concatenate(
        [*map(np.ravel, [values, *band]), *(x.series.values.clip(0) for x in dots)]
    )
    spec = {} if is_share else spec_in(dataset.attrs)  # a share is exact
    log = None if is_share else log_range(every, var, spec)
    is_log = not is_share and choose_scale(every, var, spec, scale) is not None
    is_small = {
        x: x in named_axes(dataset.coords) or data.sizes[x] <= MOST_LINES for x in showing.others
    }
    return {
        "variable": var,
        "summary": _summary_name(showing),
        "name": showing.label(var),
        "label": showing.label(var if is_share else _label(dataset, var)),
        "unit": None if is_share else units_of(spec).get(var),
        "axes": [axes.index(axis) for axis in own],
        "x": view.x,
        "y": view.y,
        "lines": next((name for name, small in is_small.items() if small or not view.y), None),
        "held": _values_of(dataset.isel(view.fixed), list(view.fixed)),
        "notes": notes,
        "values": _packed(values),
        "kinds": _packed(gap_kinds(values, data["status"].values), "i1"),
        "band": [_packed(end) for end in band],
        "bandNames": _SHARES_BAND if is_share else [f"{share:.0%} quantile" for share in BAND],
        "missing": _packed(data[MISSING].values, "<i4")
        if summary and data[MISSING].any()
        else None,
        "isShare": is_share,
        "log": log and log._asdict() | {"isDefault": is_log},
        "leastSpan": _finite(least_span(data, var, spec)),
        "precision": _finite(promised(var, spec)),
        "dots": [_dots(x) for x in dots],
    }


def _summary_name(showing: Showing) -> str | None:
    if isinstance(showing.summary, Share):
        return showing.label(showing.view.var)
    return type(showing.summary).__name__.lower() if showing.summary else None


def _label(dataset: xr.Dataset, name: str) -> str:
    """A long name, the name itself, and any unit."""
    spec = spec_in(dataset.attrs)
    long, unit = str(dataset[name].attrs.get("long_name", name)), units_of(spec).get(name)
    if name in named_axes(dataset.coords):  # whose values could pass for the types that are counted
        ancestor = "type of the cells at the start" if "cells" in dataset.coords else long
        return "counted cells" if name == COUNTING else ancestor
    text = (
        f"{name} = {long}" if name in measures_in(spec) else ", ".join(dict.fromkeys([long, name]))
    )
    return f"{text} ({unit})" if unit else text


def _values_of(dataset: xr.Dataset, names: Sequence[Any]) -> list[dict[str, Any]]:
    """Some coordinates that have one value each."""
    units = units_of(spec_in(dataset.attrs))
    return [
        {"name": x, "label": _label(dataset, x), "unit": units.get(x), "value": dataset[x].item()}
        for x in names
    ]


def _axis(showing: Showing, coordinate: xr.DataArray, bins: NDArray[Any] | None) -> dict[str, Any]:
    values, dataset, key = coordinate.values, showing.dataset, str(coordinate.name)
    name = showing.thresholds_of if key == THRESHOLD and showing.thresholds_of else key
    return {
        "key": key,
        "name": name,
        "label": _label(dataset, name),
        "unit": units_of(spec_in(dataset.attrs)).get(name),
        "values": values.tolist(),
        "bins": None if bins is None else bins.tolist(),
        "scale": "log" if is_logarithmic(values) else "linear" if is_numeric(values) else "names",
        "mostLines": MOST_LINES if is_numeric(values) else MOST_LOOKS,
    }


def _dots(dots: Dots) -> dict[str, Any]:
    series = dots.series
    return {
        "where": list(dots.where.items()),
        "label": series.label,
        "isHeldOut": series.is_held_out,
        "times": series.times.tolist(),
        "values": series.values.tolist(),
        "isBelow": series.is_below.tolist(),
    }


def _levels(dataset: xr.Dataset) -> dict[str, Any] | None:
    """The drugs at each position along the dimensions that change them, in C order."""
    if "time" not in dataset.dims or not (levels := Levels(dataset)).labels:
        return None
    axes = {dim: dataset[dim].values.tolist() for dim in levels.dims}
    count = math.prod(map(len, axes.values()))
    times = min(_MOST_LEVELS // (2 * count * len(levels.labels)), _TIMES_A_LEVEL[1])
    if count * levels.samples > _MOST_MODELS or times < _TIMES_A_LEVEL[0]:
        note = (
            f"The drugs' levels are left out, since they differ in {count:,} cases. To see them, "
            f"make a page at one value of {max(axes, key=lambda dim: len(axes[dim]))} with --sel."
        )
        return {"axes": [], "drugs": [], "notes": [note]}
    places = (dict(zip(axes, x, strict=True)) for x in itertools.product(*axes.values()))
    found = [levels.at(place, times) for place in places]
    drugs = []
    for name, label in levels.labels.items():
        rows = [[x for x in own[name] if x is not None] for own in found]
        highest = max(
            (float(row.max()) for own in rows for row in own[1:] if row.size), default=None
        )
        curves = [[_packed(row) for row in np.vstack(own)] for own in rows]
        drugs.append({"label": label, "highest": highest, "curves": curves})
    return {"axes": list(axes.items()), "drugs": drugs, "notes": levels.notes}


def _finite(least: Precision) -> dict[str, float]:
    """JSON has no infinity."""
    return {name: min(float(x), LARGEST) for name, x in least._asdict().items()}


def _packed(values: Any, dtype: str = "<f8") -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()
