"""The picture of a sensitivity analysis: a panel of bars for each output."""

import math
import textwrap
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from survres.datasets.sensitivity import LEVEL, Indices
from survres.figures import style
from survres.figures.labels import literal
from survres.model.adherence import DOSE_SEED

_BAR = 0.38  # of the distance between two parameters
_MOST_COLUMNS = 3


def factor_label(name: str) -> str:
    return "missed doses" if name == DOSE_SEED else name


def draw_indices(found: Mapping[str, Indices], title: str | None, caveats: str) -> Figure:
    columns = 2 if len(found) == 4 else min(len(found), _MOST_COLUMNS)
    rows, factors = math.ceil(len(found) / columns), len(next(iter(found.values())).total)
    width = style.PAGE if columns > 1 else 1.5 * style.COLUMN
    figure = Figure((width, 0.4 + rows * (0.7 + 0.32 * factors)))
    for number, (name, indices) in enumerate(found.items(), start=1):
        axes = figure.add_subplot(rows, columns, number, title=literal(name))
        if indices.reason:
            text = literal(textwrap.fill(indices.reason, 36))
            axes.text(0.5, 0.5, text, ha="center", va="center", fontsize=8)
            axes.set_axis_off()
        else:
            _bars(axes, indices)
    if drawn := next((axes for axes in figure.axes if axes.containers), None):
        figure.legend(*drawn.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    style.add_heading(figure, title or "", [f"Sobol indices, with {LEVEL:.0%} intervals.", caveats])
    return figure


def _bars(axes: Axes, indices: Indices) -> None:
    places = np.arange(len(indices.total))
    for shift, label, colour, values, intervals in (
        (-_BAR / 2, "alone (first index)", style.SKY, indices.first, indices.first_intervals),
        (
            _BAR / 2,
            "with interactions (total index)",
            style.BLUE,
            indices.total,
            indices.total_intervals,
        ),
    ):
        axes.barh(places + shift, list(values.values()), _BAR, color=colour, label=label)
        axes.hlines(
            places + shift, *np.transpose(list(intervals.values())), color=style.BLACK, lw=0.8
        )
    axes.set_yticks(places, [literal(factor_label(name)) for name in indices.total])
    low, high = axes.get_xlim()
    axes.set(xlabel="share of the variance", xlim=(min(low, 0), max(high, 1)))
    axes.invert_yaxis()
