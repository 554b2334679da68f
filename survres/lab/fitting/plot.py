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
from survres.lab.fitting.incidence import aalen_johansen, by_dose, fitted_incidence
from survres.lab.fitting.results import DoseFit, FilmFit, Fit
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
    label = f"age, in {literal(unit)}"
    return _groups(fit, label) if isinstance(fit, FilmFit) else _doses(fit, label)


def _groups(film: FilmFit, label: str) -> Figure:
    """A row for each group."""
    fits = film.groups
    figure = Figure(figsize=(style.PAGE, _LEGEND_HEIGHT + _ROW_HEIGHT * len(fits)))
    panels = figure.subplots(len(fits), 2, sharex=True, squeeze=False)
    for row, (group, fit) in zip(panels, fits.items(), strict=True):
        for axes, (event, fate) in zip(row, FATE_OF.items(), strict=True):
            _scale(axes, [_curves(axes, fit, fit.cells, event, _COLOURS[event], style.BLACK)])
            count = f"{fit.cells.counts()[fate]} of {len(fit.cells)}"
            axes.set(title=f"{group.capitalize()}: {count} {fate}", ylabel=f"share {fate}")
            if (since := aalen_johansen(fit.cells, event).since) > _LATE * fit.cells.ages.max():
                axes.set_ylabel(f"share {fate}, of those alive at {since:.3g}")
    for axes in panels[-1]:
        axes.set(xlabel=label, xlim=(0, film.cells.ages.max()))
    _legend(figure, film.treated.level, [])
    return figure


def _doses(fit: DoseFit, label: str) -> Figure:
    """A curve for each dose, and under those the responses."""
    groups = by_dose(fit.cells)
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(groups)))  # its end is too pale
    figure = Figure(figsize=(style.PAGE, 2 * _LEGEND_HEIGHT + 2 * _ROW_HEIGHT))
    panels = figure.subplots(2, 2, height_ratios=[3, 2])
    for (axes, below), (event, fate) in zip(panels.T, FATE_OF.items(), strict=True):
        pairs = zip(groups.values(), colours, strict=True)
        _scale(axes, [_curves(axes, fit, cells, event, x, x) for cells, x in pairs])
        axes.set(title=f"{fit.cells.counts()[fate]} of {len(fit.cells)} {fate}", xlabel=label)
        axes.set(ylabel=f"share {fate}", xlim=(0, fit.cells.ages.max()))
        _response(below, fit, event, [np.median(x.doses) for x in groups.values()], colours)
    keys = [
        Line2D([], [], color=x, label=f"dose {y}") for x, y in zip(colours, groups, strict=True)
    ]
    _legend(figure, fit.level, keys)
    return figure


def _curves(
    axes: Axes, fit: Fit | DoseFit, cells: Cells, event: str, colour: Any, fitted_colour: Any
) -> float:
    """Draw the estimate with its band and the model's curve, and return their greatest height."""
    seen = aalen_johansen(cells, event)
    ages, value, stderr = map(np.append, (seen.since, 0.0, 0.0), seen[:3])
    margin = special.ndtri((1 + fit.level) / 2) * stderr
    low, high = np.clip([value - margin, value + margin], 0, 1)
    axes.fill_between(ages, low, high, step="post", color=colour, alpha=_BAND, lw=0)
    axes.step(ages, value, where="post", color=colour, gid="estimate")
    smooth = np.linspace(seen.since, ages[-1], 400)
    fitted = fitted_incidence(fit.laws, event, smooth, seen.since, cells.doses)
    axes.plot(smooth, fitted, "--", color=fitted_colour, gid="fitted")
    return float(max(high.max(), fitted.max()))


def _scale(axes: Axes, heights: Sequence[float]) -> None:
    top = max(*heights, 0.01)
    axes.set_ylim(-0.02 * top, 1.05 * top)


def _response(axes: Axes, fit: DoseFit, event: str, doses: Sequence[float], colours: Any) -> None:
    if event not in fit.laws:
        return axes.remove()
    least, hazard = min(x for x in doses if x > 0), fit.laws[event].hazard
    levels = np.append(np.linspace(0, least, 50), np.geomspace(least, max(doses), 150))
    axes.plot(levels, hazard.factor(levels), "--", color=style.BLACK)
    axes.scatter(doses, hazard.factor(doses), c=colours, zorder=3, clip_on=False)
    axes.set_xscale("symlog", linthresh=least, linscale=0.4)  # which has room for dose 0
    axes.set_xticks(doses, [f"{x:.3g}" for x in doses])
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    axes.set(xlabel="dose", ylabel=f"fitted factor on {event}", xlim=(0, max(doses)), ylim=0)


def _legend(figure: Figure, level: float, more: Sequence[Artist]) -> None:
    band = f"its {100 * level:g}% pointwise interval for unrelated cells"
    handles = [
        Line2D([], [], color=style.GREY, label="Aalen-Johansen estimate"),
        Patch(color=style.GREY, alpha=_BAND, lw=0, label=band),
        Line2D([], [], color=style.BLACK, ls="--", label="fitted model"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    if more:
        figure.legend(handles=more, loc="outside upper center", ncols=min(len(more), 5))
