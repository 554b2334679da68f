"""What `survres optimize` prints and draws."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from survres.datasets.precision import error_of
from survres.datasets.variables import Status
from survres.figures import marks, style
from survres.figures.labels import labeller, symbol
from survres.figures.scales import choose_scale, least_span, wider_ends
from survres.printing import columns, with_interval, wrapped
from survres.search.optimizing import Choice
from survres.search.uncertainty import range_key
from survres.words import to_its_error

_QUANTITIES = (
    *("p_surv", "p_surv_stable", "p_eradicate", "p_relapse"),
    *("p_alive_stable", "p_alive", "mean_cells", "growth_rate"),
)
_RANKED = {
    "growth_rate": "Many schedules share its survival, so the {} one is chosen by growth rate.",
    "tie": "Many schedules are equal in survival and growth rate. The {} one shown is one of them.",
}
_MARKS = {"best": ("*", 10), "worst": ("X", 7), "resonance": ("o", 4.5)}
_ALLOWED = "is allowed"  # no parameter can have this name


def _named(results: Mapping[str, Any]) -> Iterator[tuple[str, Mapping[str, Any]]]:
    yield from (
        (name, results[name]) for name in ("best", "worst", "continuous") if name in results
    )
    yield from (("resonance", row) for row in results["resonances"])


def _field(row: Mapping[str, Any], name: str, spec: Mapping[str, Any] | None) -> str:
    """A quantity and its interval, without the digits that the spec's tolerances leave open."""
    numbers = [row[name], *(row.get("intervals", {}).get(name) or ())]
    if spec is not None:
        variable = name.removesuffix("_stable")
        numbers = [float(to_its_error(x, error_of(variable, x, spec))) for x in numbers]
    return with_interval(numbers[0], numbers[1:] or None)


def choice_report(results: Mapping[str, Any], spec: Mapping[str, Any] | None = None) -> str:
    """A table of schedules, then what qualifies it. `spec` is the resolved one of the search."""
    searched, of_windows = results["searched"], "continuous" in results
    quantities = [name for name in _QUANTITIES if name in results["best"].keys() - searched]
    rows = [["schedule", *searched, *["drug share"] * of_windows, *quantities]]
    for name, row in _named(results):
        point = ["" if name == "continuous" else f"{row[x]:.4g}" for x in searched]
        values = [_field(row, x, spec) for x in quantities]
        rows.append([name, *point, *([f"{row['share']:.0%}"] if of_windows else []), *values])
    remarks = [
        _RANKED[results[name]["ranked_by"]].format(name)
        for name in ("best", "worst")
        if results[name]["ranked_by"] in _RANKED
    ]
    remarks.append(_about_resonances(results))
    if results["bootstrap"]:
        remarks.append(_standing(results["bootstrap"], searched))
    remarks += [f"Extrapolation: {text}" for text in results["extrapolations"]]
    remarks += [f"Warning: {text}" for text in results["warnings"]]
    remarks.append("This is a research model, not clinical advice.")
    return "\n".join([*columns(rows), "", *map(wrapped, remarks)])


def _about_resonances(results: Mapping[str, Any]) -> str:
    if not results["period_searched"]:
        return "No range of periods was searched, so no resonances are listed."
    if "continuous" not in results:
        held = "under the constraints and " * bool(results["constraints"])
        held += "with all else as in the best schedule"
        if results["resonances"]:
            return f"Resonances are the peaks over the period, {held}. Avoid them."
        return f"No resonance shows over the period, {held}."
    if results["resonances"]:
        return "Resonances are the peaks over the period, at one share of drug time. Avoid them."
    return "No resonance shows over the period, at the best schedule's share of drug time."


def _standing(standing: Mapping[str, Any], searched: Sequence[str]) -> str:
    text = f"Brackets hold {standing['level']:.0%} of {standing['draws']} bootstrap fits."
    if standing["regret"] <= 0:
        return f"{text} In as many, no other schedule tried has less survival than the best."
    where = " and ".join("{} {:.3g} to {:.3g}".format(x, *standing[range_key(x)]) for x in searched)
    return (
        f"{text} As many have their own best at {where}, and lose at most "
        f"{standing['regret']:.2g} in survival by taking ours."
    )


def save_map(choice: Choice, path: Path, overwrite: bool) -> None:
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
        style.save(figure, [path], overwrite)


def _slice(choice: Choice, name: str, values: np.ndarray) -> xr.Dataset:
    """The scan over its first two free parameters, where any others are nearest to the best."""
    search, best = choice.search, choice.results["best"]
    axes = dict(zip(search.region.names, search.axes, strict=False))
    failed = np.isnan(search.grid.survival) & search.allowed
    status = np.where(failed, Status.NOT_CONVERGED, Status.SOLVED)
    arrays = {name: values, "status": status, _ALLOWED: search.allowed}
    data = xr.Dataset({key: (list(axes), x) for key, x in arrays.items()}, axes)
    free = [dim for dim in axes if len(axes[dim]) > 1][:2] or list(axes)[:1]
    return data.sel({dim: best[dim] for dim in axes if dim not in free}, method="nearest")


def _panel(axes: Any, choice: Choice, name: str, values: np.ndarray) -> None:
    data, spec = _slice(choice, name, values), choice.search.landscape.spec.resolved()
    free, label = [str(dim) for dim in data[name].dims], labeller(spec)
    variable, shown = name.removesuffix("_stable"), data[name].values
    log = choose_scale(shown, variable, spec)
    wider = wider_ends(shown, variable, least_span({}, variable, spec))
    if len(free) == 2:
        colours = {"vmin": wider.low, "vmax": wider.high} if wider else {}
        colours = marks.log_colours(shown, log) if log else colours
        mesh = marks.heat_map(axes, data, free[0], free[1], name, **colours)
        style.colour_bar(mesh, axes, symbol(name))
        _blank_out(axes, mesh, data, name)
    else:
        marks.curve(axes, data, free[0], name)
        if style.is_logarithmic(data[free[0]].values) and "continuous" not in choice.results:
            style.log_x(axes, data[free[0]].values)
        if log:
            marks.log_y(axes, log)
        elif wider:
            marks.linear_y(axes, wider)
    axes.set_title(_title(choice, data))
    x, y = free if len(free) == 2 else (free[0], name)
    for kind, row in _named(choice.results):
        if kind in _MARKS:
            marker, size = _MARKS[kind]
            looks = {"ms": size, "mfc": "white", "mec": style.BLACK, "mew": 0.7, "clip_on": False}
            if y in row:
                axes.plot(row[x], row[y], marker, label=kind, zorder=4, **looks)
    axes.set(xlabel=label(x), ylabel=label(y))


def _blank_out(axes: Any, mesh: Any, data: xr.Dataset, name: str) -> None:
    """Paint white what is not allowed, which would otherwise pass for undefined."""
    allowed, edges = data[_ALLOWED].values, np.asarray(mesh.get_coordinates())
    barred = np.ma.masked_where(allowed, allowed).T
    axes.pcolormesh(edges[..., 0], edges[..., 1], barred, cmap="Greys", rasterized=True)
    if np.isfinite(data[name].values[allowed & (data["status"].values == Status.SOLVED)]).all():
        for overlay in axes.findobj(lambda artist: artist.get_gid() == "undefined"):
            overlay.remove()


def _title(choice: Choice, data: xr.Dataset) -> str:
    bounds, allowed = choice.results["bounds"], data[_ALLOWED]
    is_cut = allowed.ndim == 2 and not allowed.all()
    if "continuous" in choice.results:
        return f"white: drug on for more than {bounds['max_share']:.0%}" * is_cut
    held = [f"{name} = {x.item():.3g}" for name, x in data.coords.items() if not x.ndim]
    return "; ".join(["white: not allowed"] * is_cut + ([f"at {', '.join(held)}"] if held else []))
