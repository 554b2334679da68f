"""Fitted cumulative incidences over the Aalen-Johansen estimates."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy import special

from survres.figures import style
from survres.figures.labels import literal
from survres.lab.fitting.incidence import (
    Predictor,
    aalen_johansen,
    by_dose,
    by_origin,
    fitted_incidence,
    predictor,
)
from survres.lab.fitting.results import DoseFit, FilmFit
from survres.lab.tables.cells import Cells
from survres.lab.tables.fates import FATE_OF

_COLOURS = {"division": style.BLUE, "death": style.RED}
_BAND = 0.22  # opacity
_ROW_HEIGHT, _LEGEND_HEIGHT = 2.1, 0.6  # inches
_LATE = 0.02  # of the ages shown: a curve that starts later says so


def save_fit_plot(fit: FilmFit | DoseFit, unit: str, path: Path, overwrite: bool) -> None:
    """Write `fit_figure` in the project's style."""
    with style.styled():
        style.save(fit_figure(fit, unit), [path], overwrite)


def fit_figure(fit: FilmFit | DoseFit, unit: str) -> Figure:
    """A column for each fate, so that rare deaths get their own scale. `unit` is that of ages."""
    return _groups(fit, unit) if isinstance(fit, FilmFit) else _doses(fit, unit)


def age_label(unit: str, are_founders: bool = False) -> str:
    """That of the axis of an incidence."""
    return f"{'time since the start' if are_founders else 'age'}, in {literal(unit)}"


def _groups(film: FilmFit, unit: str) -> Figure:
    """A row for each group."""
    fits = film.groups
    figure = Figure(figsize=(style.PAGE, _LEGEND_HEIGHT + _ROW_HEIGHT * len(fits)))
    panels = figure.subplots(len(fits), 2, sharex=True, squeeze=False)
    for row, (group, fit) in zip(panels, fits.items(), strict=True):
        for axes, (event, fate) in zip(row, FATE_OF.items(), strict=True):
            predict, colours = predictor(fit.laws, fit.cells), (_COLOURS[event], style.BLACK)
            scale(axes, [curves(axes, predict, fit.cells, fate, fit.level, *colours)])
            count = f"{fit.cells.counts()[fate]} of {len(fit.cells)}"
            axes.set(title=f"{group.capitalize()}: {count} {fate}", ylabel=f"share {fate}")
            if (since := aalen_johansen(fit.cells, fate).since) > _LATE * fit.cells.ages.max():
                axes.set_ylabel(f"share {fate}, of those alive at {since:.3g}")
    for axes in panels[-1]:
        axes.set(xlabel=age_label(unit), xlim=(0, film.cells.ages.max()))
    legend(figure, film.treated.level, [])
    return figure


def _doses(fit: DoseFit, unit: str) -> Figure:
    """A curve for each dose, in one row for founders and one for the rest, and the responses."""
    groups, origins = by_dose(fit.cells), by_origin(fit.cells)
    colours, predict = dose_colours(len(groups)), predictor(fit.laws, fit.cells)
    figure = Figure(figsize=(style.PAGE, 2 * _LEGEND_HEIGHT + (1 + len(origins)) * _ROW_HEIGHT))
    *rows, below = figure.subplots(1 + len(origins), 2, height_ratios=[*[3] * len(origins), 2])
    for row, (are_founders, cells) in zip(rows, origins.items(), strict=True):
        parts = (by_origin(x.cells).get(are_founders) for x in groups.values())
        pairs = [(own, x) for own, x in zip(parts, colours, strict=True) if own]
        for axes, fate in zip(row, FATE_OF.values(), strict=True):
            scale(axes, [curves(axes, predict, own, fate, fit.level, x, x) for own, x in pairs])
            title = f"{cells.counts()[fate]} of {len(cells)}{' founders' * are_founders} {fate}"
            axes.set(title=title, xlabel=age_label(unit, are_founders), ylabel=f"share {fate}")
            axes.set_xlim(0, cells.ages.max())
    for axes, event in zip(below, FATE_OF, strict=True):
        _response(axes, fit, event, [x.level for x in groups.values()], colours)
    keys = [
        Line2D([], [], color=x, label=f"dose {y}") for x, y in zip(colours, groups, strict=True)
    ]
    legend(figure, fit.level, keys)
    return figure


def dose_colours(count: int) -> Any:
    """Colours from dark to light. The map's own end is too pale."""
    return colormaps["viridis"](np.linspace(0, 0.85, count))


def curves(
    axes: Axes,
    predict: Predictor,
    cells: Cells,
    fate: str,
    level: float,
    colour: Any,
    fitted_colour: Any,
) -> float:
    """Draw the estimate with its band and the model's curve, and return their greatest height."""
    seen = aalen_johansen(cells, fate)
    ages, value, stderr = map(np.append, (seen.since, 0.0, 0.0), seen[:3])
    margin = special.ndtri((1 + level) / 2) * stderr
    low, high = np.clip([value - margin, value + margin], 0, 1)
    axes.fill_between(ages, low, high, step="post", color=colour, alpha=_BAND, lw=0)
    axes.step(ages, value, where="post", color=colour, gid="estimate")
    smooth = np.linspace(seen.since, ages[-1], 400)
    fitted = np.interp(smooth, *fitted_incidence(predict, cells, fate, seen.since))
    axes.plot(smooth, fitted, "--", color=fitted_colour, gid="fitted")
    return float(max(high.max(), fitted.max()))


def scale(axes: Axes, heights: Sequence[float]) -> None:
    """Fit the vertical axis to curves of these heights."""
    top = max(*heights, 0.01)
    axes.set_ylim(-0.02 * top, 1.05 * top)


def _response(axes: Axes, fit: DoseFit, event: str, doses: Sequence[float], colours: Any) -> None:
    if event not in fit.laws:
        return axes.remove()
    least, own = min(x for x in doses if x > 0), fit.laws[event]
    factor = own.hazard.pace if own.hazard.paces else own.hazard.factor
    levels = np.append(np.linspace(0, least, 50), np.geomspace(least, max(doses), 150))
    axes.plot(levels, factor(levels), "--", color=style.BLACK)
    axes.scatter(doses, factor(doses), c=colours, zorder=3, clip_on=False)
    axes.set_xscale("symlog", linthresh=least, linscale=0.4)  # which has room for dose 0
    axes.set_xticks(doses, [f"{x:.3g}" for x in doses])
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    label = (
        f"fitted {'pace of' if own.pace else 'factor on'} {event}{', in the end' * bool(own.delay)}"
    )
    axes.set(xlabel="dose", ylabel=label, xlim=(0, max(doses)), ylim=0)


def legend(figure: Figure, level: float, more: Sequence[Artist]) -> None:
    """The key to the kinds of line below the figure, and `more` above it."""
    band = f"its {100 * level:g}% pointwise interval for unrelated cells"
    handles = [
        Line2D([], [], color=style.GREY, label="Aalen-Johansen estimate"),
        Patch(color=style.GREY, alpha=_BAND, lw=0, label=band),
        Line2D([], [], color=style.BLACK, ls="--", label="fitted model"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    if more:
        figure.legend(handles=more, loc="outside upper center", ncols=min(len(more), 5))
