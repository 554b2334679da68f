"""Curves and heat maps that show a point without a value as such, never as a gap or a zero."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, rcParams
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from survres.datasets.selecting import is_numeric
from survres.figures.gaps import GAPS, INFINITE, NO_GAP, NOT_CONVERGED, gap_kinds
from survres.figures.labels import literal
from survres.figures.pixels import VALUES
from survres.figures.scales import Ends, is_logarithmic
from survres.figures.style import BLACK, plain_log_ticks
from survres.figures.summaries import MISSING

_SOME_FAILED = "some samples have no value"
_MARGIN = 0.04  # of an axis, at each end


def curve(axes: Axes, data: xr.Dataset, x: str, var: str = "p_surv", **style: Any) -> Line2D:
    """Draw `var` along `x`, with a mark on the frame at each point that has no place on it."""
    kinds = gap_kinds(data[var].values, data["status"].values)
    along = data[x].values
    (line,) = axes.plot(along, np.where(kinds == NO_GAP, data[var].values, np.nan), **style)
    has_value = np.pad(kinds == NO_GAP, 1)
    if (is_alone := has_value[1:-1] & ~has_value[:-2] & ~has_value[2:]).any():  # and so has no line
        axes.plot(along[is_alone], data[var].values[is_alone], ".", color=line.get_color())
    lacks_samples = data[MISSING].values > 0 if MISSING in data else False
    is_huge = (kinds == INFINITE) & (data[var].values > 0)
    for reason, marker, height, is_marked in (
        ("not converged", "x", 0.0, kinds == NOT_CONVERGED),
        (_SOME_FAILED, "+", 0.0, lacks_samples & (kinds == NO_GAP)),
        ("infinite", "^", 1.0, is_huge),
        ("infinite", "v", 0.0, (kinds == INFINITE) & ~is_huge),
    ):
        if (places := along[is_marked]).size:
            look: dict[str, Any] = {"color": line.get_color(), "clip_on": False, "gid": reason}
            heights = np.full(places.size, height)
            axes.plot(places, heights, marker, ms=4, transform=axes.get_xaxis_transform(), **look)
    return line


def band(axes: Axes, along: NDArray[Any], ends: NDArray[Any], **style: Any) -> None:
    """Shade between two rows of `ends`. An infinite end reaches the frame, so draw this last."""
    limits = axes.get_ylim()
    axes.fill_between(along, *np.clip(ends, *limits), alpha=0.2, lw=0, **style)
    axes.set_ylim(limits)


def heat_map(axes: Axes, data: xr.Dataset, x: str, y: str, var: str, **style: Any) -> QuadMesh:
    """Draw `var` over sorted `x` and `y`, rasterised, on axes that follow their spacing."""
    data = data.transpose(y, x)
    edges = _fit_axis(axes, "x", data[x].values), _fit_axis(axes, "y", data[y].values)
    kinds = gap_kinds(data[var].values, data["status"].values)
    values = data[var].values
    if isinstance(norm := style.get("norm"), LogNorm):  # on which 0 would be a gap
        values = np.maximum(values, (norm.vmin or 0.0) / 2)
    values = np.ma.masked_where(kinds != NO_GAP, values)
    mesh = axes.pcolormesh(*edges, values, rasterized=True, gid=VALUES, **style)
    for kind, (reason, colour) in enumerate(GAPS.items()):
        if (kinds == kind).any():
            cells = np.ma.masked_where(kinds != kind, kinds)
            axes.pcolormesh(
                *edges, cells, cmap=ListedColormap([colour]), rasterized=True, gid=reason
            )
    if MISSING in data and (partly := (data[MISSING].values > 0) & (kinds == NO_GAP)).any():
        centres = (
            data[name].values if is_numeric(data[name].values) else np.arange(data.sizes[name])
            for name in (x, y)
        )
        places = (grid[partly] for grid in np.meshgrid(*centres))
        axes.plot(
            *places, "+", ms=3, color=GAPS["not converged"], gid=_SOME_FAILED, rasterized=True
        )
    return mesh


def log_y(axes: Axes, log: Ends) -> None:
    """Make the y axis logarithmic. A curve drops out of it where its values are too small."""
    margin = (log.high / log.low) ** _MARGIN
    axes.set_ylim(log.low / margin, log.high * margin)
    axes.set_yscale("log", nonpositive="clip")


def linear_y(axes: Axes, ends: Ends) -> None:
    """Give the y axis these ends, with a margin."""
    margin = _MARGIN * (ends.high - ends.low)
    axes.set_ylim(ends.low - margin, ends.high + margin)


def log_colours(values: NDArray[Any], log: Ends) -> dict[str, Any]:
    """The style of a heat map on a logarithmic scale. A pointed bar means values below it."""
    colours = colormaps[rcParams["image.cmap"]].copy()
    colours.colorbar_extend = "min" if (values < log.low).any() else False  # type: ignore[assignment]
    return {"norm": LogNorm(log.low, log.high), "cmap": colours}


def _fit_axis(axes: Axes, which: str, values: NDArray[Any]) -> NDArray[np.float64]:
    axis = axes.xaxis if which == "x" else axes.yaxis
    logarithmic = is_logarithmic(values)
    if not is_numeric(values):
        axis.set_ticks(range(len(values)), [literal(str(value)) for value in values])
        values = np.arange(len(values))
    edges = _cell_edges(values, logarithmic)
    if logarithmic:
        axes.set(**{f"{which}scale": "log"})
    axes.set(**{f"{which}lim": (edges[0], edges[-1])})
    if logarithmic:
        plain_log_ticks(axis)
    return edges


def _cell_edges(centres: NDArray[Any], logarithmic: bool) -> NDArray[np.float64]:
    """The borders of a heat map's cells, halfway between sorted centres as the axis shows them."""
    at = np.log(centres) if logarithmic else np.asarray(centres, dtype=float)
    padded = np.pad(at, 1, mode="reflect", reflect_type="odd") if len(at) > 1 else at + np.r_[-1:2]
    edges = (padded[:-1] + padded[1:]) / 2
    return np.exp(edges) if logarithmic else edges


def explain_gaps(figure: Figure, others: Iterable[Line2D] = ()) -> None:
    """Add a legend for any marks of points without a value, and for the `others`."""
    handles: dict[str, Any] = {str(key.get_label()): key for key in others}
    for artist in figure.findobj(lambda artist: artist.get_gid() in (*GAPS, _SOME_FAILED)):
        reason = str(artist.get_gid())
        if isinstance(artist, Line2D):
            marker = artist.get_marker()
            handles[str(marker)] = Line2D(
                [], [], ls="", marker=marker, ms=4, color=BLACK, label=reason
            )
        else:
            handles[reason] = Patch(color=GAPS[reason], label=reason)
    if handles:
        figure.legend(handles=list(handles.values()), loc="outside lower right", ncols=4)
