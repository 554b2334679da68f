"""Fitted cumulative incidences over the Aalen-Johansen estimates."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy import special

from survres.figures import style
from survres.figures.labels import literal
from survres.lab.fitting.incidence import aalen_johansen, fitted_incidence
from survres.lab.fitting.results import Fit
from survres.lab.tables.cells import FATE_OF

_COLOURS = {"division": style.BLUE, "death": style.RED}
_BAND = 0.22  # opacity


def save_fit_plot(fits: Mapping[str, Fit], duration: str, path: Path) -> None:
    """Write `fit_figure` in the project's style."""
    with style.styled():
        style.save(fit_figure(fits, duration), [path])


def fit_figure(fits: Mapping[str, Fit], duration: str) -> Figure:
    """A row for each group and a column for each fate, so that rare deaths get their own scale."""
    figure = Figure(figsize=(style.PAGE, 0.6 + 2.1 * len(fits)))
    panels = figure.subplots(len(fits), 2, sharex=True, squeeze=False)
    for row, (group, fit) in zip(panels, fits.items(), strict=True):
        for axes, (event, fate) in zip(row, FATE_OF.items(), strict=True):
            _panel(axes, fit, event)
            count = f"{fit.cells.counts()[fate]} of {len(fit.cells)}"
            axes.set(title=f"{group.capitalize()}: {count} {fate}", ylabel=f"share {fate}")
    for axes in panels[-1]:
        axes.set_xlabel(f"age, in the unit of {literal(duration[:40])}")
        axes.set_xlim(0, max(fit.cells.ages.max() for fit in fits.values()))
    band = f"its {100 * fits['treated'].level:g}% pointwise interval"
    handles = [
        Line2D([], [], color=style.GREY, label="Aalen-Johansen estimate"),
        Patch(color=style.GREY, alpha=_BAND, lw=0, label=band),
        Line2D([], [], color=style.BLACK, ls="--", label="fitted model"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    return figure


def _panel(axes: Axes, fit: Fit, event: str) -> None:
    seen = aalen_johansen(fit.cells, event)
    ages, value, stderr = (np.append(0.0, part) for part in seen[:3])
    margin = special.ndtri((1 + fit.level) / 2) * stderr
    low, high = np.clip([value - margin, value + margin], 0, 1)
    axes.fill_between(ages, low, high, step="post", color=_COLOURS[event], alpha=_BAND, lw=0)
    axes.step(ages, value, where="post", color=_COLOURS[event], gid="estimate")
    smooth = np.linspace(0, ages[-1], 400)
    fitted = fitted_incidence(fit.environment, event, smooth)
    axes.plot(smooth, fitted, "--", color=style.BLACK, gid="fitted")
    top = max(high.max(), fitted.max(), 0.01)
    axes.set_ylim(-0.02 * top, 1.05 * top)
