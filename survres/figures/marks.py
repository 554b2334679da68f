"""Curves and heat maps that show a point without a value as such, never as a gap or a zero."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from survres.datasets.variables import Status
from survres.figures.labels import literal
from survres.figures.style import BLACK, cell_edges, is_logarithmic, plain_log_ticks
from survres.figures.view import is_numeric

#: Why a point has no value, and a colour that no colour map of ours holds.
GAPS = {"not converged": "#ff00ff", "not computed": "#7f7f7f", "undefined": "#d9d9d9"}


def gap_kinds(data: xr.Dataset, var: str) -> xr.DataArray:
    """For each point the position of its reason in GAPS, or −1 where it has a value."""
    kinds = xr.where(np.isfinite(data[var]), -1, 2)
    kinds = kinds.where(data["status"] != Status.NOT_COMPUTED, 1)
    return kinds.where(data["status"] != Status.NOT_CONVERGED, 0)


def curve(axes: Axes, data: xr.Dataset, x: str, var: str = "p_surv", **style: Any) -> Line2D:
    """Draw `var` along `x`, with a cross on the x axis at each point that did not converge."""
    kinds = gap_kinds(data, var).values
    along = data[x].values
    (line,) = axes.plot(along, np.where(kinds < 0, data[var].values, np.nan), **style)
    if (failed := along[kinds == 0]).size:
        on_axis = axes.get_xaxis_transform()
        crosses: dict[str, Any] = {
            "color": line.get_color(),
            "clip_on": False,
            "gid": "not converged",
        }
        axes.plot(failed, np.zeros(failed.size), "x", ms=4, transform=on_axis, **crosses)
    return line


def heat_map(axes: Axes, data: xr.Dataset, x: str, y: str, var: str, **style: Any) -> QuadMesh:
    """Draw `var` over sorted `x` and `y`, rasterised, on axes that follow their spacing."""
    data = data.transpose(y, x)
    edges = _fit_axis(axes, "x", data[x].values), _fit_axis(axes, "y", data[y].values)
    kinds = gap_kinds(data, var).values
    values = np.ma.masked_where(kinds >= 0, data[var].values)
    mesh = axes.pcolormesh(*edges, values, rasterized=True, **style)
    for kind, (reason, colour) in enumerate(GAPS.items()):
        if (kinds == kind).any():
            cells = np.ma.masked_where(kinds != kind, kinds)
            axes.pcolormesh(
                *edges, cells, cmap=ListedColormap([colour]), rasterized=True, gid=reason
            )
    return mesh


def _fit_axis(axes: Axes, which: str, values: NDArray[Any]) -> NDArray[np.float64]:
    axis = axes.xaxis if which == "x" else axes.yaxis
    logarithmic = is_logarithmic(values)
    if not is_numeric(values):
        axis.set_ticks(range(len(values)), [literal(str(value)) for value in values])
        values = np.arange(len(values))
    edges = cell_edges(values, logarithmic)
    if logarithmic:
        axes.set(**{f"{which}scale": "log"})
    axes.set(**{f"{which}lim": (edges[0], edges[-1])})
    if logarithmic:
        plain_log_ticks(axis)
    return edges


def explain_gaps(figure: Figure) -> None:
    """Add a legend for the marks of points without a value, if the figure has any."""
    handles: dict[str, Any] = {}
    for artist in figure.findobj(lambda artist: artist.get_gid() in GAPS):
        reason = str(artist.get_gid())
        if isinstance(artist, Line2D):
            handles["cross"] = Line2D([], [], ls="", marker="x", ms=4, color=BLACK, label=reason)
        else:
            handles[reason] = Patch(color=GAPS[reason], label=reason)
    if handles:
        figure.legend(handles=list(handles.values()), loc="outside lower right", ncols=4)
