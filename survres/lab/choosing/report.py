"""What `survres optimize` prints and draws."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from survres.datasets.variables import Status
from survres.figures import marks, style
from survres.figures.labels import symbol
from survres.lab.choosing.optimizing import Choice
from survres.lab.text_table import columns, with_interval, wrapped

_QUANTITIES = ("p_surv", "p_surv_stable", "p_eradicate", "growth_rate")
_RANKED = {
    "growth_rate": "Many schedules share its survival, so the {} one is chosen by growth rate.",
    "tie": "Many schedules are equal in survival and growth rate. The {} one shown is one of them.",
}
_MARKS = {"best": ("*", 10), "worst": ("X", 7), "resonance": ("o", 4.5)}


def _named(results: Mapping[str, Any]) -> Iterator[tuple[str, Mapping[str, Any]]]:
    yield from ((name, results[name]) for name in ("best", "worst", "continuous"))
    yield from (("resonance", row) for row in results["resonances"])


def choice_report(results: Mapping[str, Any]) -> str:
    """A table of schedules, then what qualifies it."""
    quantities = [name for name in _QUANTITIES if name in results["best"]]
    rows = [["schedule", "t_on", "t_off", "drug share", *quantities]]
    for name, row in _named(results):
        windows = ["", ""] if name == "continuous" else [f"{row[x]:.4g}" for x in ("t_on", "t_off")]
        values = [with_interval(row[x], row.get("intervals", {}).get(x)) for x in quantities]
        rows.append([name, *windows, f"{row['share']:.0%}", *values])
    remarks = [
        _RANKED[results[name]["ranked_by"]].format(name)
        for name in ("best", "worst")
        if results[name]["ranked_by"] in _RANKED
    ]
    remarks.append(
        "Resonances are the peaks over the period, at one share of drug time. Avoid them."
        if results["resonances"]
        else "No resonance shows over the period, at the best schedule's share of drug time."
    )
    if results["bootstrap"]:
        remarks.append(_standing(results["bootstrap"]))
    remarks += [f"Warning: {text}" for text in results["warnings"]]
    remarks.append("This is a research model, not clinical advice.")
    return "\n".join([*columns(rows), "", *map(wrapped, remarks)])


def _standing(standing: Mapping[str, Any]) -> str:
    text = f"Brackets hold {standing['level']:.0%} of {standing['draws']} bootstrap fits."
    if standing["regret"] <= 0:
        return f"{text} In as many, no other schedule tried has less survival than the best."
    on, off = ("{:.3g} to {:.3g}".format(*standing[name]) for name in ("t_on", "t_off"))
    return (
        f"{text} As many have their own best at t_on {on} and t_off {off}, and lose at most "
        f"{standing['regret']:.2g} in survival by taking ours."
    )


def save_map(choice: Choice, path: Path) -> None:
    """The scan, with the schedules marked. The growth rate is drawn too if it broke a tie."""
    search, results = choice.search, choice.results
    sheets = {results["objective"]: search.grid.survival}
    if any(results[name]["ranked_by"] != "survival" for name in ("best", "worst")):
        sheets["growth_rate"] = search.grid.growth
    with style.styled():
        figure = Figure((style.PAGE if len(sheets) > 1 else 1.3 * style.COLUMN, 3.4))
        panels = figure.subplots(1, len(sheets), squeeze=False)[0]
        for axes, (name, values) in zip(panels, sheets.items(), strict=True):
            _panel(axes, choice, name, values)
        handles, labels = panels[0].get_legend_handles_labels()
        keys = dict(zip(labels, handles, strict=True))
        figure.legend(list(keys.values()), list(keys), loc="outside upper center", ncols=4)
        marks.explain_gaps(figure)
        style.save(figure, [path])


def _panel(axes: Any, choice: Choice, name: str, values: np.ndarray) -> None:
    search, dims = choice.search, ("t_on", "t_off")
    failed = np.isnan(search.grid.survival) & search.allowed
    status = np.where(failed, Status.NOT_CONVERGED, Status.SOLVED)
    coordinates = dict(zip(dims, search.axes, strict=True))
    data = xr.Dataset({name: (dims, values), "status": (dims, status)}, coordinates)
    free = [dim for dim in dims if data.sizes[dim] > 1] or ["t_on"]
    if len(free) == 2:
        mesh = marks.heat_map(axes, data, *dims, name)
        style.colour_bar(mesh, axes, symbol(name))
        edges = np.asarray(mesh.get_coordinates())
        barred = np.ma.masked_where(search.allowed, search.allowed).T
        axes.pcolormesh(edges[..., 0], edges[..., 1], barred, cmap="Greys", rasterized=True)
        for overlay in axes.findobj(lambda artist: artist.get_gid() == "undefined"):
            if np.isfinite(values[search.allowed & ~failed]).all():
                overlay.remove()
        axes.set_title(
            f"white: drug on for more than {search.region.max_share:.0%}"
            * (not search.allowed.all())
        )
    else:
        marks.curve(axes, data.squeeze(set(dims) - set(free)), free[0], name)
    x, y = free if len(free) == 2 else (free[0], name)
    for label, row in _named(choice.results):
        if label in _MARKS:
            marker, size = _MARKS[label]
            looks = {"ms": size, "mfc": "white", "mec": style.BLACK, "mew": 0.7, "clip_on": False}
            axes.plot(row[x], row[y], marker, label=label, zorder=4, **looks)
    axes.set(xlabel=symbol(x), ylabel=symbol(y))
