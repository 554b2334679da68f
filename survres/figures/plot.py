"""A plot of any dataset: lines, a heat map or small multiples, chosen from its dimensions."""

import itertools
import math
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from survres.datasets.precision import Precision, promised
from survres.datasets.selecting import is_numeric
from survres.datasets.sensitivity import indices_of, is_design
from survres.datasets.variables import ERRORS, SAMPLE, measures_in, sole_call, unread_by
from survres.figures import marks, style
from survres.figures.labels import labeller, literal, setting
from survres.figures.scales import Ends, choose_scale, least_span, spec_in, wider_ends
from survres.figures.sensitivity import draw_indices
from survres.figures.summaries import MISSING, Median, Share, Summary, ends_of, has_samples
from survres.figures.thinning import THRESHOLD, thin, view_of
from survres.figures.view import MOST_LINES, View, named_axes
from survres.words import to_its_error

#: Values along a line, along a side of a heat map, and panels along one or each of two dimensions.
_MOST_ALONG_LINE, _MOST_ALONG_SIDE, _MOST_PANELS = 5000, 1200, {1: 12, 2: 4}
_LEGEND_ROWS = 16  # as many as fit beside one panel
_THRESHOLDS = 1000  # along the curve of a share: a step is then about as thin as its line
_MANY_TIMES = 100.0  # the ratio of two ends beyond which those thresholds are logarithmic


class _Shown(NamedTuple):
    """The variable, its `log` scale or its `wider` linear one if any, and any name's label."""

    var: str
    log: Ends | None
    wider: Ends | None
    label: Callable[[str], str]


def write_plot(
    dataset: xr.Dataset, paths: Iterable[Path], overwrite: bool = False, **options: Any
) -> None:
    """Draw the dataset into each path. `options` are `draw_plot`'s."""
    with style.styled():
        style.save(draw_plot(dataset, **options), paths, overwrite)


def draw_plot(
    dataset: xr.Dataset, scale: str | None = None, summary: Summary | None = None, **options: Any
) -> Figure:
    """The figure that `write_plot` saves. `options` are `x`, `y`, `var` and `sel`."""
    spec, is_chosen = spec_in(dataset.attrs), bool(summary or options.get("x") or options.get("y"))
    if is_design(spec) and not (is_chosen or options.get("var") or options.get("sel")):
        return draw_indices(indices_of(dataset), dataset.attrs.get("title"))
    options["var"] = view_of(dataset, **options).var
    dataset = _without_repeats(dataset, spec, options)
    view, label = view_of(dataset, **options), labeller(spec)
    if has_samples(dataset.dims, spec) and SAMPLE not in view.fixed:
        view, summary, label = _of_samples(dataset, view, summary, is_chosen)
    view, hue, facets = _assign(dataset, view)
    most = dict.fromkeys(facets, _MOST_PANELS.get(len(facets), 1))
    side = _MOST_ALONG_SIDE // (3 if facets else 1) if view.y else _MOST_ALONG_LINE
    lines = style.MOST_LOOKS if hue in named_axes(dataset.coords) else MOST_LINES
    most |= {name: n for name, n in [(view.x, side), (view.y, side), (hue, lines)] if name}
    names = [name for name in (view.var, ERRORS.get(view.var, "")) if name in dataset]
    has_band = summary is not None and view.x is not None and view.y is None
    data, notes = thin(dataset, view, names[:1] if summary else names, most, summary, has_band)
    wider: Ends | None
    if isinstance(summary, Share):
        data = data.assign_coords({THRESHOLD: summary.thresholds})
        data, log, wider = xr.broadcast(data)[0], None, Ends(0.0, 1.0, "")
    else:
        values = data[view.var].values
        if has_band:
            values = np.stack([values, *(data[end].values for end in ends_of(view.var))])
        log = choose_scale(values, view.var, spec, scale)
        wider = None if log else wider_ends(values, view.var, least_span(data, view.var, spec))
    shown = _Shown(view.var, log, wider, label)
    notes += [ends.note for ends in (log, wider) if ends]

    figure, panels = _panels(data, facets, shown)
    if view.x is None:
        _single_value(
            panels[0][0],
            data,
            shown,
            promised(view.var, {} if isinstance(summary, Share) else spec),
        )
    elif view.y is None:
        _lines(panels, view.x, hue, shown)
    else:
        _heat_maps(panels, view.x, view.y, shown, _colour_scale(data[view.var], shown))
    if facets:
        _label_outside(figure, [axes for axes, _ in panels])
    width = int(figure.get_figwidth() * 15)
    title = textwrap.wrap(str(dataset.attrs.get("title", "")), width, max_lines=3)
    heading = [*title, *textwrap.wrap(" ".join(notes), width)]
    figure.set_figheight(figure.get_figheight() + 0.16 * len(heading))
    figure.suptitle("\n".join(heading), parse_math=False, fontsize=9)
    marks.explain_gaps(figure)
    return figure


def _of_samples(
    dataset: xr.Dataset, view: View, summary: Summary | None, is_chosen: bool
) -> tuple[View, Summary, Callable[[str], str]]:
    """The view, its summary and its labels.

    Unless the view `is_chosen`, a crossing time gets the share that has not yet crossed, along
    time. So does any variable where no axis is left, along its own values.
    """
    spec, var = spec_in(dataset.attrs), view.var
    label, is_crossing = labeller(spec), sole_call(measures_in(spec).get(var, "")) == "time_to"
    own = {var: summary.label(label(var))} if isinstance(summary, Share) else {}
    if not is_chosen and (is_crossing or view.x is None):
        free = [name for name in dataset["status"].dims if name in (view.x, view.y, *view.others)]
        if is_crossing:  # the longest time has seen all that the others have
            longest = {"time": int(dataset["time"].argmax("time"))} if "time" in free else {}
            view = replace(view, fixed=view.fixed | longest)
            end = dataset.isel(view.fixed)["time"]
            thresholds = np.linspace(0.0, float(end.min()), _THRESHOLDS)
            own = {var: f"share without {literal(var)} yet", THRESHOLD: label("time")}
        else:
            thresholds = _thresholds(dataset[var].isel(view.fixed).values)
            own = {var: "share of samples above", THRESHOLD: label(var)}
        others = tuple(str(name) for name in free if name not in view.fixed)
        view, summary = View(var, THRESHOLD, None, view.fixed, others), Share(thresholds)
    return view, summary or Median(), lambda name: own.get(name) or label(name)


def _thresholds(values: NDArray[Any]) -> NDArray[Any]:
    """From just below the least value to the greatest, in even ratios if they span decades."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    if low > 0 and high > _MANY_TIMES * low:
        return np.geomspace(0.9 * low, high, _THRESHOLDS)
    margin = (high - low) / _THRESHOLDS or abs(low) / 2 or 1.0
    return np.linspace(low - margin, high + margin, _THRESHOLDS)


def _without_repeats(
    dataset: xr.Dataset, spec: dict[str, Any], options: dict[str, Any]
) -> xr.Dataset:
    """Drop the dimensions along which the variable cannot change, unless an option names them."""
    named = {options.get("x"), options.get("y"), *(options.get("sel") or ())}
    unread = unread_by(options["var"], spec)
    return dataset.isel(dict.fromkeys(unread & {*dataset.dims} - named, 0))


def _assign(dataset: xr.Dataset, view: View) -> tuple[View, str | None, list[str]]:
    """Give the other dimensions to colours, then to panels. Hold the rest at their middle."""
    named = [name for name in named_axes(dataset.coords) if name in view.others]
    others = named + sorted(
        (x for x in view.others if x not in named), key=lambda x: -dataset.sizes[x]
    )
    hue = others.pop(0) if others and view.y is None else None
    middles = {n: int(np.argsort(dataset[n].values)[dataset.sizes[n] // 2]) for n in others[2:]}
    facets = [name for name in view.others if name in others[:2]]
    return replace(view, fixed=view.fixed | middles), hue, facets


def _panels(
    data: xr.Dataset, facets: list[str], shown: _Shown
) -> tuple[Figure, list[tuple[Axes, xr.Dataset]]]:
    sizes = [data.sizes[name] for name in facets]
    count = math.prod(sizes)
    columns = sizes[1] if len(sizes) == 2 else 2 if count == 4 else min(count, 3 + (count > 9))
    rows = math.ceil(count / columns)
    height = 0.5 + rows * min(2.3, 0.8 * style.PAGE / columns)
    figure = Figure((style.PAGE, height) if facets else (1.5 * style.COLUMN, 3.4))
    panels: list[tuple[Axes, xr.Dataset]] = []
    for number, indices in enumerate(itertools.product(*map(range, sizes)), start=1):
        first = panels[0][0] if panels else None
        axes = figure.add_subplot(rows, columns, number, sharex=first, sharey=first)
        part = data.isel(dict(zip(facets, indices, strict=True)))
        between = "\n" if columns > 3 else ",  "
        axes.set_title(
            between.join(setting(name, part[name].item(), shown.label) for name in facets)
        )
        panels.append((axes, part))
    return figure, panels


def _label_outside(figure: Figure, panels: list[Axes]) -> None:
    """Keep axis labels on the left column and on the lowest panel of each column."""
    columns = figure.axes[0].get_gridspec().ncols  # type: ignore[union-attr]
    for number, axes in enumerate(panels):
        if number % columns:
            axes.set_ylabel("")
            axes.tick_params(labelleft=False)
        if number + columns < len(panels):
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)


def _single_value(axes: Axes, data: xr.Dataset, shown: _Shown, precision: Precision) -> None:
    var, label = shown.var, shown.label
    kind, value = int(marks.gap_kinds(data, var)), data[var].item()
    error = data[ERRORS[var]].item() if ERRORS.get(var) in data else precision.at(value)
    digits = to_its_error(value, error) if error else value
    text = setting(var, digits, label) if kind < 0 else f"{label(var)}: {[*marks.GAPS][kind]}"
    axes.text(0.5, 0.5, text, ha="center", va="center", fontsize=16)
    axes.set_axis_off()


def _lines(panels: list[tuple[Axes, xr.Dataset]], x: str, hue: str | None, shown: _Shown) -> None:
    var, bands = shown.var, []
    for axes, data in panels:
        if not is_numeric(data[x].values):  # the names become the ticks' labels
            data = data.assign_coords({x: [literal(name) for name in data[x].values.tolist()]})
        parts = [data.isel({hue: i}) for i in range(data.sizes[hue])] if hue else [data]
        labels = [setting(hue, part[hue].item(), shown.label) if hue else "" for part in parts]
        handles = []
        for number, (part, label) in enumerate(zip(parts, labels, strict=True)):
            look = style.line_look(number) | {"marker": "o" if part.sizes[x] <= 30 else None}
            # A share along its thresholds lacks the same samples all the way, as its band shows.
            drawn = part.drop_vars(MISSING) if x == THRESHOLD else part
            handles.append(marks.curve(axes, drawn, x, var, label=label or None, **look))
            if f"{var}_stderr" in part:
                errors = part[f"{var}_stderr"]
                axes.errorbar(part[x], part[var], errors, fmt="none", color=look["color"])
        if style.is_logarithmic(data[x].values):
            axes.set_xscale("log")
            style.plain_log_ticks(axes.xaxis)
        if shown.log:
            marks.log_y(axes, shown.log)
        elif shown.wider:
            marks.linear_y(axes, shown.wider)
        axes.set(xlabel=shown.label(x), ylabel=shown.label(var))
        for part, line in zip(parts, handles, strict=True) if MISSING in data else ():
            ends = np.array([part[end].values for end in ends_of(var)])
            axes.update_datalim([(0, y) for y in ends[np.isfinite(ends)]], updatex=False)
            bands.append((axes, part[x].values, ends, line.get_color()))
    for axes, along, ends, colour in bands:  # once all the panels' shared axis has its limits
        axes.autoscale_view()
        marks.band(axes, along, ends, color=colour)
    if hue:
        # Without the title, a line might pass for the number of cells of that type.
        box = {"title": "at the start" if hue == "type" else None, "loc": "outside right center"}
        style.legend(axes.figure, handles, labels, ncols=-(-len(labels) // _LEGEND_ROWS), **box)


def _heat_maps(
    panels: list[tuple[Axes, xr.Dataset]], x: str, y: str, shown: _Shown, scale: dict[str, Any]
) -> None:
    for axes, data in panels:
        mesh = marks.heat_map(axes, data, x, y, shown.var, **scale)
        axes.set(xlabel=shown.label(x), ylabel=shown.label(y))
    style.colour_bar(mesh, [axes for axes, _ in panels], shown.label(shown.var))


def _colour_scale(array: xr.DataArray, shown: _Shown) -> dict[str, Any]:
    """One scale for all panels, centred on zero when the sign changes."""
    if shown.log:
        return marks.log_colours(array.values, shown.log)
    finite = array.values[np.isfinite(array.values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    changes_sign = low < 0 < high
    low, high = shown.wider[:2] if shown.wider else (low, high)
    if changes_sign:
        return {"vmin": -max(-low, high), "vmax": max(-low, high), "cmap": "RdBu_r"}
    if low == high:
        low, high = min(low, 0.0), max(high, 1.0)
    return {"vmin": low, "vmax": high}
