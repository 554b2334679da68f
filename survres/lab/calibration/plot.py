"""A picture of one table: the fit over the data in each condition, and the residuals."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from survres.figures import style
from survres.figures.labels import literal
from survres.figures.scales import is_logarithmic
from survres.lab.calibration.cultures import CultureTable
from survres.lab.calibration.estimation import LEVEL
from survres.lab.calibration.films import FilmTable, life_terms
from survres.lab.calibration.settings import Values, condition_name
from survres.lab.calibration.tables import Table
from survres.lab.fitting import plot as film_plot
from survres.lab.fitting.incidence import aalen_johansen, by_origin, fitted_incidence
from survres.lab.likelihood.risks import numbered
from survres.lab.tables.cells import some_of
from survres.model.laws import Floats
from survres.sheets.columns import Indices

_MOST_PANELS, _PANELS_A_ROW = 36, 4
_MOST_CURVES = 8  # of a film, in one panel
_PANEL_HEIGHT, _RESIDUALS_HEIGHT, _MARGINS = 1.35, 1.8, 0.8  # inches
_CURVE_POINTS = 80
_MANY_POINTS = 2000  # more are drawn as pixels, even in a vector format
_PLAIN_DECADES = 3  # a logarithmic axis with more is labelled in powers of 10


def table_figure(table: Table, values: Values) -> Figure:
    """Call it within the project's style."""
    if isinstance(table, FilmTable):
        figure, shown, every = _film(table, values)
    else:
        assert isinstance(table, CultureTable)
        figure, shown, every = _cultures(table, values)
    title = f"{table.title}, {'held out and predicted' if table.is_held_out else 'fitted'}"
    figure.suptitle(literal(title + f": {shown} of its {every} conditions" * (shown < every)))
    return figure


def _spread(count: int, most: int) -> Indices:
    """The numbers of up to `most` among so many, from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def _across(table: CultureTable) -> str | None:
    """The column along which curves are drawn, or None for the time."""
    sizes = {name: len(np.unique(table.columns[name])) for name in table.design}
    times = len(np.unique(table.rows.times))
    return (
        None
        if not sizes or times > 2 or times >= max(sizes.values())
        else max(sizes, key=sizes.__getitem__)
    )


def _as_shown(table: CultureTable, expected: Floats) -> Floats:
    return -np.expm1(-expected) if table.kind == "wells" else expected


def _cultures(table: CultureTable, values: Values) -> tuple[Figure, int, int]:
    rows, across, likelihood = table.rows, _across(table), table.likelihood()
    times = np.nan_to_num(rows.times / table.time_scale, posinf=0.0)
    places, label = (times, table.time or "") if across is None else (table.columns[across], across)
    others = {name: table.columns[name] for name in table.design if name != across}
    others |= {table.time: times} if across and table.time else {}
    examples, panel_of = numbered(np.zeros(len(rows)), *others.values())
    shown = _spread(len(examples), _MOST_PANELS)
    width = min(len(shown), _PANELS_A_ROW - (len(shown) in (5, 6, 9)))
    lines = math.ceil(len(shown) / width)
    height = _PANEL_HEIGHT * (lines + (lines == 1) / 2)
    figure = Figure(figsize=(style.PAGE, height + _RESIDUALS_HEIGHT + _MARGINS))
    ratios = [height + _MARGINS, _RESIDUALS_HEIGHT]
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=ratios).flat
    panels = above.subplots(lines, width, sharex=True, sharey=True, squeeze=False).ravel()
    colours = film_plot.dose_colours(len(examples))
    seen = rows.values / np.maximum(rows.trials, 1)
    dots = {"s": 7, "lw": 0.5, "rasterized": len(rows) > _MANY_POINTS}
    for axes, number in zip(panels, shown, strict=False):
        own = panel_of == number
        for chosen, marker in ((own & ~rows.is_below, "o"), (own & rows.is_below, "v")):
            face = colours[number] if marker == "o" else "none"
            axes.scatter(
                places[chosen],
                seen[chosen],
                marker=marker,
                facecolors=face,
                edgecolors=colours[number],
                gid="data",
                **dots,
            )
        axes.plot(
            *_curve(table, values, np.flatnonzero(own), across, places),
            color=style.BLACK,
            gid="fitted",
        )
        axes.set_title(literal(condition_name(others, examples[number])), wrap=True)
    for number, axes in enumerate(panels[len(shown) :], start=len(shown)):
        axes.remove()
        panels[number - width].tick_params(labelbottom=True)
    _scale(panels[0], table, places, seen, across)
    above.supxlabel(literal(label), fontsize="medium")
    above.supylabel(
        literal("share of wells that grew" if table.kind == "wells" else table.value),
        fontsize="medium",
    )
    keys = [
        Line2D([], [], color=style.GREY, marker="o", ls="", label="data"),
        Line2D([], [], color=style.BLACK, label="model"),
    ]
    if rows.is_below.any():
        keys.append(
            Line2D([], [], color=style.GREY, marker="v", mfc="none", ls="", label="under the limit")
        )
    above.legend(handles=keys, loc="outside upper center", ncols=len(keys))
    expected, sd = likelihood.expected(values)
    residuals, is_seen = likelihood.noise.residuals(expected, sd), ~rows.is_below
    by_place, by_value = below.subplots(1, 2, sharey=True)
    for axes, along in ((by_place, places), (by_value, _as_shown(table, expected))):
        axes.axhline(0, color=style.GREY, lw=0.6)
        axes.scatter(
            along[is_seen],
            residuals[is_seen],
            c=colours[panel_of[is_seen]],
            gid="residuals",
            **dots,
        )
    by_place.set(xlabel=literal(label), ylabel="residual, in standard deviations")
    by_value.set(xlabel="the model's value", xscale=panels[0].get_yscale())
    if by_value.get_xscale() == "log" and np.ptp(np.log10(by_value.get_xlim())) < _PLAIN_DECADES:
        style.plain_log_ticks(by_value.xaxis)
    _scale_doses(by_place, places, across)
    return figure, len(shown), len(examples)


def _curve(
    table: CultureTable, values: Values, own: Indices, across: str | None, places: Floats
) -> tuple[Floats, Floats]:
    """The model along one panel. Columns that only say how many cells start take their medians."""
    along = np.unique(places[own])
    if across is None and table.time:
        along = np.union1d(np.linspace(0, along[-1], _CURVE_POINTS), along)
    rows = table.rows.take(own[:1].repeat(len(along)))
    columns = {name: np.full(len(along), np.median(x[own])) for name, x in table.columns.items()}
    times = along * table.time_scale if across is None and table.time else rows.times
    rows = replace(rows, times=times, columns=columns | ({across: along} if across else {}))
    return along, _as_shown(table, table.with_rows(rows).likelihood().expected(values)[0])


def _scale(
    axes: Axes, table: CultureTable, places: Floats, seen: Floats, across: str | None
) -> None:
    if table.kind == "counts" and seen.min() > 0:
        margin = max(math.log(seen.max() / seen.min()) / 8, 0.2)
        axes.set(yscale="log", ylim=(seen.min() / math.exp(margin), seen.max() * math.exp(margin)))
        if math.log10(seen.max() / seen.min()) < _PLAIN_DECADES:
            style.plain_log_ticks(axes.yaxis)
    _scale_doses(axes, places, across)


def _scale_doses(axes: Axes, places: Floats, across: str | None) -> None:
    """A dilution series gets a logarithmic axis, with room for 0."""
    positive = np.unique(places[places > 0])
    if across and places.min() >= 0 and is_logarithmic(positive):
        axes.set_xscale("symlog", linthresh=positive[0], linscale=0.4)
        axes.xaxis.set_major_formatter("{x:g}")


def _film(table: FilmTable, values: Values) -> tuple[Figure, int, int]:
    cells, every = table.cells, table.groups
    groups = [every[k] for k in _spread(len(every), _MOST_CURVES)]
    fates, origins = (
        sorted(set(cells.fates.tolist()) - {"censored"}, reverse=True),
        by_origin(cells),
    )
    height = (_PANEL_HEIGHT + _RESIDUALS_HEIGHT) * len(origins) + 1.5 * _MARGINS
    figure = Figure(figsize=(style.PAGE, height))
    grid = figure.subplots(
        2 * len(origins), len(fates), height_ratios=[2, 1] * len(origins), squeeze=False
    )
    colours, unit = film_plot.dose_colours(len(groups)), table.unit or "the table's unit"
    models = map(table.template.as_model, table.points(values, groups))
    predictors = [
        partial(life_terms, model=x, type=y.type) for x, y in zip(models, groups, strict=True)
    ]
    for are_founders, above, below in zip(origins, grid[::2], grid[1::2], strict=True):
        parts = [by_origin(some_of(cells, group.rows)).get(are_founders) for group in groups]
        drawn = [x for x in zip(predictors, parts, colours, strict=True) if x[1]]
        for fate, axes, under in zip(fates, above, below, strict=True):
            heights = [0.0]
            for predict, own, colour in drawn:
                assert own is not None
                heights.append(film_plot.curves(axes, predict, own, fate, LEVEL, colour, colour))
                seen = aalen_johansen(own, fate)
                fitted = np.interp(seen.ages, *fitted_incidence(predict, own, fate, seen.since))
                under.plot(seen.ages, seen.value - fitted, color=colour, gid="residuals")
            film_plot.scale(axes, heights)
            whom, limits = origins[are_founders], (0, origins[are_founders].ages.max())
            title = (
                f"{np.sum(whom.fates == fate)} of {len(whom)}{' founders' * are_founders} {fate}"
            )
            axes.set(title=title, ylabel=f"share {fate}", xlim=limits)
            under.axhline(0, color=style.GREY, lw=0.6)
            under.set(
                xlabel=film_plot.age_label(unit, are_founders), ylabel="data − model", xlim=limits
            )
    names = [literal(table.group_name(group.rows[0])) for group in groups]
    film_plot.legend(figure, LEVEL, [])
    if any(names):
        handles = [Line2D([], [], color=x) for x in colours]
        style.legend(grid[0, 0], handles, names, loc="upper left")
    return figure, len(groups), len(every)
