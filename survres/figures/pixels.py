"""Heat maps whose cells are narrower than a pixel, of which matplotlib would draw only some."""

from typing import Any

import numpy as np
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from numpy.typing import NDArray

from survres.figures.extremes import KEPT_OF_A_BIN, Indices, extreme_indices, kept_shares
from survres.figures.gaps import GAPS, NO_GAP, UNDEFINED

#: The id of the mesh that holds a heat map's values. That of a mesh of gaps is their reason.
VALUES = "values"
#: A cell must cover the centre of a pixel to be drawn. The rest allows for a shift of the layout.
_LEAST_PIXELS = 1.2


def fit_to_pixels(figure: Figure, dpi: float) -> None:
    """Draw each such map again from the extremes of bins that are wide enough at this `dpi`."""
    meshes = [mesh for mesh in figure.findobj(QuadMesh) if mesh.get_gid() == VALUES]
    if meshes and (engine := figure.get_layout_engine()):
        engine.execute(figure)
    for mesh in meshes:
        _fit(mesh, _LEAST_PIXELS * figure.dpi / dpi)


def _fit(mesh: Any, least: float) -> None:
    axes, corners = mesh.axes, np.asarray(mesh.get_coordinates())
    axes.apply_aspect()
    x, y = axes.transData.transform(corners[0])[:, 0], axes.transData.transform(corners[:, 0])[:, 1]
    edges = [y, x]  # on the picture, in the order of the array's axes
    if all(np.abs(np.diff(own)).min() >= least for own in edges):
        return
    gaps = [own for own in axes.collections if own.get_gid() in GAPS]
    values = np.ma.filled(mesh.get_array().astype(float), np.nan)
    kinds = np.where(np.isnan(values), UNDEFINED, NO_GAP)
    for own in gaps:
        kinds = np.where(np.ma.getmaskarray(own.get_array()), kinds, own.get_array().data)
    for axis, own in enumerate(edges):
        starts = _wide_bins(own, least)
        indices = extreme_indices(values, kinds, starts, axis)
        values, kinds = (np.take_along_axis(x, indices, axis) for x in (values, kinds))
        bins, shares = kept_shares(starts, len(own) - 1)
        borders = np.append(own[starts], own[-1])
        edges[axis] = np.append(borders[bins] + shares * np.diff(borders)[bins], own[-1])
    grid = np.stack(np.meshgrid(edges[1], edges[0]), axis=-1)
    corners = axes.transData.inverted().transform(grid.reshape(-1, 2)).reshape(grid.shape)
    _replace(mesh, corners, np.ma.masked_invalid(values))
    for own in gaps:
        _replace(own, corners, np.ma.masked_where(kinds != [*GAPS].index(own.get_gid()), kinds))


def _wide_bins(edges: NDArray[Any], least: float) -> Indices:
    """The first cell of each bin. A cell that is wide enough is a bin of its own."""
    along, starts, cell = np.abs(edges - edges[0]), list[int](), 0
    while cell < len(along) - 1:
        is_wide = along[cell + 1] - along[cell] >= least
        end = cell + 1 if is_wide else np.searchsorted(along, along[cell] + KEPT_OF_A_BIN * least)
        if end < len(along) or not starts:  # else the cells that are left join the last bin
            starts.append(cell)
        cell = int(end)
    return np.array(starts)


def _replace(mesh: Any, corners: NDArray[Any], values: NDArray[Any]) -> None:
    """The old mesh stays for its colour bar. What was drawn over it stays over the new one."""
    look = {"cmap": mesh.get_cmap(), "norm": mesh.norm, "zorder": mesh.get_zorder() - 0.1}
    mesh.axes.pcolormesh(corners[..., 0], corners[..., 1], values, rasterized=True, **look)
    mesh.set_visible(False)
