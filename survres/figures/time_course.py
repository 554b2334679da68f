"""What a picture adds to lines along time: the drugs' levels under them, and counts over them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from survres.figures import style
from survres.figures.labels import literal
from survres.figures.levels import Level, Levels
from survres.figures.measured import Dots

_MOST_TIMES = 3000  # along a level, which is about twice the pixels of a panel
_LABEL_WIDTH = 14  # characters that fit beside a strip
_MANY_DOTS = 2000  # more are drawn as pixels, even in a vector format


class Line(NamedTuple):
    """One curve of a panel: the value of each dimension there, and its colour and dashes."""

    place: Mapping[str, Any]
    look: dict[str, Any]


def draw_levels(strips: Sequence[Axes], levels: Levels, lines: Sequence[Line]) -> None:
    """A strip for each drug. It has a curve in each line's colour, or one that all lines share."""
    places = dict.fromkeys(tuple(line.place[dim] for dim in levels.dims) for line in lines)
    found = [levels.at(dict(zip(levels.dims, x, strict=True)), _MOST_TIMES) for x in places]
    for axes, (name, label) in zip(strips, levels.labels.items(), strict=True):
        curves = [own[name] for own in found]
        if all(_are_equal(curve, curves[0]) for curve in curves):
            _draw_level(axes, curves[0], {"color": style.BLACK}, (0.0, 1.0))
        else:
            heights = np.linspace(0, 1, len(curves) + 1)
            for number, (curve, line) in enumerate(zip(curves, lines, strict=True)):
                _draw_level(axes, curve, line.look, heights[number : number + 2])
        short = label if len(label) <= _LABEL_WIDTH else label.replace("level of ", "level of\n")
        axes.set_ylabel(literal(short), fontsize=7)
        axes.locator_params("y", nbins=2)


def _are_equal(one: Level, other: Level) -> bool:
    return all(
        np.array_equal(np.asarray(x), np.asarray(y)) for x, y in zip(one, other, strict=True)
    )


def _draw_level(axes: Axes, level: Level, look: dict[str, Any], heights: Any) -> None:
    """Instants are upright marks between two `heights`."""
    if level.levels is None:
        axes.vlines(level.times, *heights, color=look["color"], lw=0.8)
        axes.set(yticks=[], ylim=(0, 1))
        return
    axes.plot(level.times, level.levels, lw=0.8, **look)
    axes.update_datalim([(0, 0)], updatex=False)
    if level.band is not None:
        axes.fill_between(level.times, *level.band, color=look["color"], alpha=0.2, lw=0)


def draw_dots(axes: Axes, dots: Sequence[Dots], lines: Sequence[Line]) -> list[Line2D]:
    """Each series has the colour of its line, or is black if it has several. Returns the keys."""
    keys = []
    for own in dots:
        if not (colours := [x.look["color"] for x in lines if own.belongs_at(x.place)]):
            continue
        series, colour = own.series, colours[0] if len(colours) == 1 else style.BLACK
        for is_below, marker in ((False, "o"), (True, "v")):
            if (chosen := series.is_below == is_below).any():
                look: dict[str, Any] = {"marker": marker, "ls": "", "ms": 2.5, "mew": 0.5}
                look |= {"mfc": "none"} if series.is_held_out else {}
                places, is_many = (
                    (series.times[chosen], series.values[chosen]),
                    chosen.sum() > _MANY_DOTS,
                )
                axes.plot(*places, color=colour, gid="counts", rasterized=is_many, **look)
                label = series.label + ", under the limit" * is_below
                keys.append(Line2D([], [], color=style.GREY, label=label, **look))
    return keys
