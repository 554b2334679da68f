"""A plot of any dataset: lines, a heat map or small multiples, chosen from its dimensions."""

import itertools
import math
import textwrap
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from survres.figures import marks, style
from survres.figures.labels import setting, symbol
from survres.figures.thinning import thin, view_of
from survres.figures.view import MOST_LINES, View

#: Values along a line, along a side of a heat map, and panels along one or each of two dimensions.
_MOST_ALONG_LINE, _MOST_ALONG_SIDE, _MOST_PANELS = 5000, 1200, {1: 12, 2: 4}


def write_plot(dataset: xr.Dataset, paths: Iterable[Path], **options: Any) -> None:
    """Draw the dataset into each path. `options` are `x`, `y`, `var` and `sel`."""
    with style.styled():
        style.save(draw_plot(dataset, **options), paths)


def draw_plot(dataset: xr.Dataset, **options: Any) -> Figure:
    """The figure that `write_plot` saves."""
    view, hue, facets = _assign(dataset, view_of(dataset, **options))
    most = dict.fromkeys(facets, _MOST_PANELS.get(len(facets), 1))
    side = _MOST_ALONG_SIDE // (3 if facets else 1) if view.y else _MOST_ALONG_LINE
    most |= {name: n for name, n in [(view.x, side), (view.y, side), (hue, MOST_LINES)] if name}
    names = [name for name in (view.var, f"{view.var}_stderr") if name in dataset]
    data, notes = thin(dataset, view, names, most)

    figure, panels = _panels(data, facets)
    if view.x is None:
        _single_value(panels[0][0], data, view.var)
    elif view.y is None:
        _lines(panels, view.x, hue, view.var)
    else:
        _heat_maps(panels, view.x, view.y, view.var, _colour_scale(data[view.var]))
    if facets:
        _label_outside(figure, [axes for axes, _ in panels])
    width = int(figure.get_figwidth() * 15)
    title = textwrap.wrap(str(dataset.attrs.get("title", "")), width, max_lines=3)
    lines = [*title, *textwrap.wrap(" ".join(notes), width)]
    figure.set_figheight(figure.get_figheight() + 0.16 * len(lines))
    figure.suptitle("\n".join(lines), parse_math=False, fontsize=9)
    marks.explain_gaps(figure)
    return figure


def _assign(dataset: xr.Dataset, view: View) -> tuple[View, str | None, list[str]]:
    """Give the other dimensions to colours, then to panels. Hold the rest at their middle."""
    others = sorted(view.others, key=lambda name: -dataset.sizes[name])
    hue = others.pop(0) if others and view.y is None else None
    middles = {n: int(np.argsort(dataset[n].values)[dataset.sizes[n] // 2]) for n in others[2:]}
    facets = [name for name in view.others if name in others[:2]]
    return replace(view, fixed=view.fixed | middles), hue, facets


def _panels(data: xr.Dataset, facets: list[str]) -> tuple[Figure, list[tuple[Axes, xr.Dataset]]]:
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
        axes.set_title(between.join(setting(name, part[name].item()) for name in facets))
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


def _single_value(axes: Axes, data: xr.Dataset, var: str) -> None:
    kind = int(marks.gap_kinds(data, var))
    text = setting(var, data[var].item()) if kind < 0 else f"{symbol(var)}: {[*marks.GAPS][kind]}"
    axes.text(0.5, 0.5, text, ha="center", va="center", fontsize=16)
    axes.set_axis_off()


def _lines(panels: list[tuple[Axes, xr.Dataset]], x: str, hue: str | None, var: str) -> None:
    for axes, data in panels:
        parts = [data.isel({hue: i}) for i in range(data.sizes[hue])] if hue else [data]
        for part, colour in zip(parts, style.COLOURS, strict=False):
            label = setting(hue, part[hue].item()) if hue else None
            marker = "o" if part.sizes[x] <= 30 else None
            marks.curve(axes, part, x, var, color=colour, marker=marker, label=label)
            if f"{var}_stderr" in part:
                axes.errorbar(part[x], part[var], part[f"{var}_stderr"], fmt="none", color=colour)
        if style.is_logarithmic(data[x].values):
            axes.set_xscale("log")
            style.plain_log_ticks(axes.xaxis)
        axes.set(xlabel=symbol(x), ylabel=symbol(var))
    if hue:
        first = panels[0][0]
        first.figure.legend(*first.get_legend_handles_labels(), loc="outside right center")


def _heat_maps(
    panels: list[tuple[Axes, xr.Dataset]], x: str, y: str, var: str, scale: dict[str, Any]
) -> None:
    for axes, data in panels:
        mesh = marks.heat_map(axes, data, x, y, var, **scale)
        axes.set(xlabel=symbol(x), ylabel=symbol(y))

    style.colour_bar(mesh, [axes for axes, _ in panels], symbol(var))


def _colour_scale(array: xr.DataArray) -> dict[str, Any]:
    """One scale for all panels, centred on zero when the sign changes."""
    finite = array.values[np.isfinite(array.values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    if low < 0 < high:
        return {"vmin": -max(-low, high), "vmax": max(-low, high), "cmap": "RdBu_r"}
    if low == high:
        low, high = min(low, 0.0), max(high, 1.0)
    return {"vmin": low, "vmax": high}
