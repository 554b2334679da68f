"""A plot of any dataset: lines, a heat map or small multiples, chosen from its dimensions."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from survres.datasets.caveats import caveats_of
from survres.datasets.precision import Precision, promised
from survres.datasets.selecting import is_numeric
from survres.datasets.sensitivity import indices_of, is_design
from survres.datasets.variables import ERRORS
from survres.figures import marks, style
from survres.figures.gaps import GAPS, NO_GAP, gap_kinds
from survres.figures.labels import labeller, literal, setting
from survres.figures.levels import Levels
from survres.figures.measured import Dots, Measurements, dots_in
from survres.figures.scales import (
    Ends,
    choose_scale,
    is_logarithmic,
    least_span,
    spec_in,
    wider_ends,
)
from survres.figures.sensitivity import draw_indices
from survres.figures.showing import Showing
from survres.figures.summaries import MISSING, Share, Summary, ends_of
from survres.figures.thinning import THRESHOLD, held_at, thin
from survres.figures.time_course import Line, draw_dots, draw_levels
from survres.figures.view import MOST_LINES, View, named_axes
from survres.words import to_its_error

#: Values along a line and along a side of a heat map. Both are more than a picture has pixels.
_MOST_ALONG_LINE, _MOST_ALONG_SIDE = 6000, 1500
_MOST_PANELS = {1: 12, 2: 4}  # along one dimension, or along each of two
_FEW_POINTS = 30  # along a line, which then has markers, unless they could pass for counts
_LEGEND_ROWS = 16  # as many as fit beside one panel
_THRESHOLDS = 1000  # along the curve of a share: a step is then about as thin as its line
_STRIP = 0.55  # the height of a drug's level, in inches


class _Shown(NamedTuple):
    """The variable, its `log` scale or its `wider` linear one if any, and any name's label."""

    var: str
    log: Ends | None
    wider: Ends | None
    label: Callable[[str], str]


class _Panel(NamedTuple):
    """One panel, its part of the data, and the strips under it for the drugs' levels."""

    axes: Axes
    data: xr.Dataset
    strips: list[Axes]


def write_plot(
    dataset: xr.Dataset, paths: Iterable[Path], overwrite: bool = False, **options: Any
) -> None:
    """Draw the dataset into each path. `options` are `draw_plot`'s."""
    with style.styled():
        style.save(draw_plot(dataset, **options), paths, overwrite)


def draw_plot(
    dataset: xr.Dataset,
    scale: str | None = None,
    summary: Summary | None = None,
    levels: bool = True,
    measured: Measurements | None = None,
    **options: Any,
) -> Figure:
    """The figure that `write_plot` saves. `options` are `x`, `y`, `var` and `sel`."""
    spec, is_chosen = spec_in(dataset.attrs), bool(summary or options.get("x") or options.get("y"))
    title, caveats = str(dataset.attrs.get("title", "")), caveats_of(dataset.attrs).note()
    if is_design(spec) and not (is_chosen or measured or options.get("var") or options.get("sel")):
        return draw_indices(indices_of(dataset), title, caveats)
    showing = Showing.of(dataset, summary, **options)
    showing = showing if is_chosen else showing.along_thresholds(_THRESHOLDS) or showing
    dataset, summary = showing.dataset, showing.summary
    view, hue, facets = _assign(showing)
    dots, of_dots = dots_in(dataset, view, measured) if measured else ([], "")
    side = _MOST_ALONG_SIDE // (2 if facets else 1) if view.y else _MOST_ALONG_LINE
    few = dict.fromkeys(facets, _MOST_PANELS.get(len(facets), 1))
    few |= (
        {hue: style.MOST_LOOKS if hue in named_axes(dataset.coords) else MOST_LINES} if hue else {}
    )
    has_band = summary is not None and view.x is not None and view.y is None
    most = {name: side for name in (view.x, view.y) if name}
    data, _, notes = thin(dataset, view, most, few, summary, has_band)
    shown = _shown(showing, data, scale, has_band, dots)
    notes = [*held_at(dataset, view), *notes, of_dots]
    notes += [ends.note for ends in (shown.log, shown.wider) if ends]
    drugs = (
        Levels(dataset.isel(view.fixed)) if levels and (view.x, view.y) == ("time", None) else None
    )

    figure, panels = _panels(data, facets, shown, len(drugs.labels) if drugs else 0)
    keys = []
    if view.x is None:
        precision = promised(view.var, {} if isinstance(summary, Share) else spec)
        _single_value(panels[0].axes, data, shown, precision)
    elif view.y is None:
        for panel in panels:
            lines = _lines_of(panel.data, hue)
            keys += draw_dots(panel.axes, dots, lines)
            if drugs and panel.strips:
                draw_levels(panel.strips, drugs, lines)
        _lines(panels, view.x, hue, shown, data.sizes[view.x] <= _FEW_POINTS and not dots)
    else:
        _heat_maps(panels, view.x, view.y, shown, _colour_scale(data[view.var], shown))
    _label_outside(panels)
    style.add_heading(figure, title, [*notes, *(drugs.notes if drugs else ()), caveats])
    marks.explain_gaps(figure, keys)
    return figure


def _shown(
    showing: Showing, data: xr.Dataset, scale: str | None, has_band: bool, dots: Sequence[Dots]
) -> _Shown:
    spec, var = spec_in(showing.dataset.attrs), showing.view.var
    plain = labeller(spec)

    def label(name: str) -> str:
        if name == THRESHOLD and showing.thresholds_of:
            return plain(showing.thresholds_of)
        return showing.label(plain(name)) if name == var else plain(name)

    if isinstance(showing.summary, Share):
        return _Shown(var, None, Ends(0.0, 1.0, ""), label)
    arrays = [data[name].values.ravel() for name in (var, *ends_of(var) * has_band)]
    values = np.concatenate([*arrays, *(own.series.values.clip(0) for own in dots)])
    log = choose_scale(values, var, spec, scale)
    return _Shown(
        var, log, None if log else wider_ends(values, var, least_span(data, var, spec)), label
    )


def _assign(showing: Showing) -> tuple[View, str | None, list[str]]:
    """Give the other dimensions to colours, then to panels. Hold the rest at their middle."""
    dataset, view, others = showing.dataset, showing.view, showing.others
    hue = others.pop(0) if others and view.y is None else None
    middles = {n: int(np.argsort(dataset[n].values)[dataset.sizes[n] // 2]) for n in others[2:]}
    facets = [name for name in view.others if name in others[:2]]
    return replace(view, fixed=view.fixed | middles), hue, facets


def _panels(
    data: xr.Dataset, facets: list[str], shown: _Shown, strips: int
) -> tuple[Figure, list[_Panel]]:
    sizes = [data.sizes[name] for name in facets]
    count = math.prod(sizes)
    columns = sizes[1] if len(sizes) == 2 else 2 if count == 4 else min(count, 3 + (count > 9))
    rows, each = math.ceil(count / columns), min(2.3, 0.8 * style.PAGE / columns) if facets else 2.9
    heights = [each, *[_STRIP] * strips] * rows
    figure = Figure((style.PAGE if facets else 1.5 * style.COLUMN, 0.5 + sum(heights)))
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    panels: list[_Panel] = []
    for number, indices in enumerate(itertools.product(*map(range, sizes))):
        first = panels[0].axes if panels else None
        cell = grid[number // columns * (1 + strips), number % columns]
        axes = figure.add_subplot(cell, sharex=first, sharey=first)
        part = data.isel(dict(zip(facets, indices, strict=True)))
        between = "\n" if columns > 3 else ",  "
        axes.set_title(
            between.join(setting(name, part[name].item(), shown.label) for name in facets)
        )
        panels.append(_Panel(axes, part, []))
    for (number, panel), strip in itertools.product(enumerate(panels), range(strips)):
        cell = grid[number // columns * (1 + strips) + 1 + strip, number % columns]
        first = panels[0].strips[strip] if number else None
        panel.strips.append(figure.add_subplot(cell, sharex=panel.axes, sharey=first))
    return figure, panels


def _label_outside(panels: list[_Panel]) -> None:
    """Keep axis labels on the left column and at the bottom of each column."""
    columns = panels[0].axes.get_gridspec().ncols  # type: ignore[union-attr]
    for number, panel in enumerate(panels):
        stack = [panel.axes, *panel.strips]
        stack[-1].set_xlabel(panel.axes.get_xlabel())
        for axes in stack if number % columns else ():
            axes.yaxis.label.set_visible(False)
            axes.tick_params(labelleft=False)
        for axes in stack if number + columns < len(panels) else stack[:-1]:
            axes.xaxis.label.set_visible(False)
            axes.tick_params(labelbottom=False)


def _lines_of(data: xr.Dataset, hue: str | None) -> list[Line]:
    place = {str(name): own.item() for name, own in data.coords.items() if own.ndim == 0}
    places = [place | {hue: value} for value in data[hue].values.tolist()] if hue else [place]
    return [Line(own, style.line_look(number)) for number, own in enumerate(places)]


def _single_value(axes: Axes, data: xr.Dataset, shown: _Shown, precision: Precision) -> None:
    var, label = shown.var, shown.label
    kind, value = int(gap_kinds(data[var].values, data["status"].values)), data[var].item()
    error = data[ERRORS[var]].item() if ERRORS.get(var) in data else precision.at(value)
    digits = to_its_error(value, error) if error else value
    text = setting(var, digits, label) if kind == NO_GAP else f"{label(var)}: {[*GAPS][kind]}"
    axes.text(0.5, 0.5, text, ha="center", va="center", fontsize=16)
    axes.set_axis_off()


def _lines(panels: list[_Panel], x: str, hue: str | None, shown: _Shown, is_marked: bool) -> None:
    var, bands = shown.var, []
    for axes, data, _ in panels:
        if not is_numeric(data[x].values):  # the names become the ticks' labels
            data = data.assign_coords({x: [literal(name) for name in data[x].values.tolist()]})
        parts = [data.isel({hue: i}) for i in range(data.sizes[hue])] if hue else [data]
        labels = [setting(hue, part[hue].item(), shown.label) if hue else "" for part in parts]
        handles = []
        for number, (part, label) in enumerate(zip(parts, labels, strict=True)):
            look = style.line_look(number) | {"marker": "o" if is_marked else None}
            # A share along its thresholds lacks the same samples all the way, as its band shows.
            drawn = part.drop_vars(MISSING) if x == THRESHOLD else part
            handles.append(marks.curve(axes, drawn, x, var, label=label or None, **look))
            if f"{var}_stderr" in part:
                errors = part[f"{var}_stderr"]
                axes.errorbar(part[x], part[var], errors, fmt="none", color=look["color"])
        if is_logarithmic(data[x].values):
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


def _heat_maps(panels: list[_Panel], x: str, y: str, shown: _Shown, scale: dict[str, Any]) -> None:
    for axes, data, _ in panels:
        mesh = marks.heat_map(axes, data, x, y, shown.var, **scale)
        axes.set(xlabel=shown.label(x), ylabel=shown.label(y))
    style.colour_bar(mesh, [panel.axes for panel in panels], shown.label(shown.var))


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
