"""What `survres optimize` draws: the scan or the best doses, and any trade-off."""

import textwrap
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from survres.datasets.caveats import Caveats
from survres.datasets.variables import VARIABLES, Status
from survres.figures import marks, style
from survres.figures.labels import labeller, literal, symbol, with_unit
from survres.figures.scales import choose_scale, is_logarithmic, least_span, wider_ends
from survres.model.doses import Doses
from survres.model.drugs import LevelTable
from survres.model.ranges import LARGEST
from survres.search.optimizing import Choice, fit_warnings
from survres.search.report import named_rows
from survres.search.scanning import GROWTH, Search

_MARKS = {"best": ("*", 10), "worst": ("X", 7), "resonance": ("o", 4.5)}
_LOOKS = {"mfc": "white", "mec": style.BLACK, "mew": 0.7, "clip_on": False, "zorder": 4}
_ALLOWED, _MET, _VALUE = "is allowed", "is met", "its value"  # no parameter can have these names
_NOTE_WIDTH = 65  # characters in a line, above each column of panels
_DECADES = 100.0  # values that span this ratio get a logarithmic scale


def choice_figure(choice: Choice) -> Figure:
    """A panel for each thing that there is to show. Call it within `style.styled`."""
    panels: list[Callable[[Any], None]] = []
    if search := choice.scan:
        panels += [partial(_panel, choice, search, *x) for x in _sheets(choice, search).items()]
    else:
        panels += [partial(_entries, choice, drug) for drug in choice.landscape.entries.names]
    panels = panels or [partial(_parameters, choice)]
    panels += [partial(_trade_off, choice.results)] * bool(choice.results["trade_off"])
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure = Figure((style.PAGE if columns > 1 else 1.3 * style.COLUMN, 3.4 * rows))
    for number, draw in enumerate(panels, start=1):
        draw(figure.add_subplot(rows, columns, number))
    handles, labels = figure.axes[0].get_legend_handles_labels()
    caveats = Caveats(fit_warnings(choice.landscape.spec), tuple(choice.accepted))
    # It heads the legend, since the layout would put a title of the figure on top of that.
    note = textwrap.fill(caveats.note("see the report of the search"), _NOTE_WIDTH * columns)
    if (keys := dict(zip(labels, handles, strict=True))) or note:
        figure.legend(
            [*keys.values()], [*keys], loc="outside upper center", ncols=4, title=note or None
        )
    marks.explain_gaps(figure)
    return figure


def _sheets(choice: Choice, search: Search) -> dict[str, np.ndarray]:
    """The objective, and the growth rate if it broke a tie. A mere parameter shows nothing, so the
    first constrained result takes its place.
    """
    aims, grid = choice.landscape.aims, search.grid
    if not aims.is_solved(aims.objective) and aims.on_results:
        column = choice.assessor.comparisons.index(constraint := aims.on_results[0])
        side = int(not aims.is_solved(constraint.lesser))
        sides = choice.assessor.of(grid.table(grid.allowed))[1 + side]
        own = sides[:, column : column + choice.assessor.comparisons.count(constraint)]
        values = np.full(grid.allowed.shape, np.nan)
        values[grid.allowed] = (np.min if side else np.max)(own, axis=1)
        return {constraint.sides[side].text: values}
    values = aims.sign * grid.survival * np.where(abs(grid.survival) == LARGEST, np.inf, 1.0)
    sheets = {choice.results["objective"]: values}
    if any(found.ranked_by == GROWTH for found in choice.named.values()):
        sheets[GROWTH] = grid.growth
    return sheets


def _slice(choice: Choice, search: Search, values: np.ndarray) -> xr.Dataset:
    """The scan over its first two free parameters, where any others are nearest to the best."""
    axes, best = dict(zip(search.region.names, search.axes, strict=False)), choice.results["best"]
    arrays = {
        _VALUE: values,
        "status": np.where(search.grid.failed, Status.NOT_CONVERGED, Status.SOLVED),
        _ALLOWED: search.allowed,
        _MET: search.violation(search.grid) == 0,
    }
    data = xr.Dataset({key: (list(axes), x) for key, x in arrays.items()}, axes)
    free = [dim for dim in axes if len(axes[dim]) > 1][:2] or list(axes)[:1]
    return data.sel({dim: best[dim] for dim in axes if dim not in free}, method="nearest")


def _panel(choice: Choice, search: Search, name: str, values: np.ndarray, axes: Any) -> None:
    data, spec = _slice(choice, search, values), choice.landscape.spec.resolved()
    free, label = [str(dim) for dim in data[_VALUE].dims], labeller(spec)
    variable, shown = name.removesuffix("_stable"), data[_VALUE].values
    if variable not in VARIABLES:
        variable = "mean_cells"  # whose relative accuracy a measure has too
    log = choose_scale(shown, variable, spec)
    wider = wider_ends(shown, variable, least_span({}, variable, spec))
    is_missed = (data[_ALLOWED] & ~data[_MET]).values & (data["status"].values == Status.SOLVED)
    if len(free) == 2:
        colours = {"vmin": wider.low, "vmax": wider.high} if wider else {}
        colours = marks.log_colours(shown, log) if log else colours
        mesh = marks.heat_map(axes, data, free[0], free[1], _VALUE, **colours)
        style.colour_bar(mesh, axes, symbol(name))
        _blank_out(axes, mesh, data, is_missed)
    else:
        marks.curve(axes, data, free[0], _VALUE)
        if is_logarithmic(along := data[free[0]].values) and not choice.of_windows:
            style.log_x(axes, along)
        if log:
            marks.log_y(axes, log)
        elif wider:
            marks.linear_y(axes, wider)
        if is_missed.any():
            look = {"color": style.GREY, "alpha": 0.2, "lw": 0, "step": "mid"}
            axes.fill_between(along, 0, is_missed, transform=axes.get_xaxis_transform(), **look)
    axes.set_title(_title(choice, data, bool(is_missed.any())))
    x, y = free if len(free) == 2 else (free[0], name)
    for kind, row in named_rows(choice.results):
        if kind in _MARKS and y in row:
            marker, size = _MARKS[kind]
            axes.plot(row[x], row[y], marker, label=kind, ms=size, **_LOOKS)
    axes.set(xlabel=label(x), ylabel=label(y))


def _blank_out(axes: Any, mesh: Any, data: xr.Dataset, is_missed: np.ndarray) -> None:
    """Paint white what is not allowed, which would otherwise pass for undefined."""
    allowed, edges = data[_ALLOWED].values, np.asarray(mesh.get_coordinates())
    for is_painted, alpha in ((~allowed, 1.0), (is_missed, 0.6)):
        white = np.ma.masked_where(~is_painted, np.zeros(allowed.shape)).T
        look = {"cmap": "Greys", "vmin": 0, "vmax": 1, "alpha": alpha, "rasterized": True}
        axes.pcolormesh(edges[..., 0], edges[..., 1], white, **look)
    if not np.isnan(data[_VALUE].values[allowed & (data["status"].values == Status.SOLVED)]).any():
        for overlay in axes.findobj(lambda artist: artist.get_gid() == "undefined"):
            overlay.remove()


def _title(choice: Choice, data: xr.Dataset, has_misses: bool) -> str:
    bounds, allowed = choice.results["bounds"], data[_ALLOWED]
    is_cut = allowed.ndim == 2 and not allowed.all()
    if choice.of_windows:
        return f"white: drug on for more than {bounds['max_share']:.0%}" * is_cut
    held = [f"{name} = {x.item():.3g}" for name, x in data.coords.items() if not x.ndim]
    parts = ["white: not allowed"] * is_cut
    parts += [f"{'pale' if allowed.ndim == 2 else 'grey'}: beyond a limit"] * has_misses
    return "; ".join(parts + ([f"at {', '.join(held)}"] if held else []))


def _entries(choice: Choice, drug: str, axes: Any) -> None:
    """One drug's best levels or amounts over time, within their bounds."""
    spec = choice.landscape.spec
    model = spec.template.as_model(choice.landscape.of_the_model(choice.best))
    given, values = model.drugs[drug], choice.results["best"][drug]
    if isinstance(given, Doses) and "taken" not in (spec.model or {})["drugs"][drug]:
        along, label = given.start + given.times_given()[: len(values)], "time"
    elif isinstance(given, LevelTable):
        along, label = given.start + np.array(given.times), "time"
    else:  # a sample's own course lacks the doses that it misses
        along, label = np.arange(1.0, len(values) + 1), "dose"
    if isinstance(given, LevelTable):
        axes.plot(along, values, "o-", clip_on=False)
    else:
        axes.stem(along, values, basefmt=" ")
    low, high = choice.results["bounds"][drug]
    axes.axhline(high, color=style.GREY, ls=":", lw=0.8)
    axes.set(
        xlabel=with_unit(label, spec.time_unit if label == "time" else None),
        ylabel=f"{'level' if isinstance(given, LevelTable) else 'amount'} of {literal(drug)}",
        ylim=(min(low, 0), 1.05 * high),
        title="the best regimen; dotted: the upper bound",
    )


def _parameters(choice: Choice, axes: Any) -> None:
    """Where each parameter's best value lies between its bounds."""
    values = dict(zip(choice.landscape.names, choice.best, strict=True))
    labels = [f"{literal(x.name)} = {values[x.name]:.4g}" for x in choice.setup.bounds]
    shares = [x.place(values[x.name]) / x.span for x in choice.setup.bounds]
    axes.plot(shares, range(len(labels)), "o", clip_on=False)
    axes.set_yticks(range(len(labels)), labels)
    axes.set_xticks([0, 1], ["lower bound", "upper bound"])
    axes.set(xlim=(0, 1), ylim=(len(labels) - 0.5, -0.5), title="the best regimen")


def _trade_off(results: Mapping[str, Any], axes: Any) -> None:
    curve, objective = results["trade_off"], results["objective"]
    limits = np.array(curve["limits"])
    values = np.array([row[objective] if row else np.nan for row in curve["best"]])
    axes.plot(limits, values, "o-")
    marker, size = _MARKS["best"]
    axes.plot(curve["stated"], results["best"][objective], marker, ms=size, **_LOOKS)
    for scale, own in ((axes.set_xscale, limits), (axes.set_yscale, values[np.isfinite(values)])):
        if len(own) and own.max() >= _DECADES * own.min() > 0:
            scale("log")
    notes = ["the trade-off"]
    for text, sign, height, is_marked in (
        ("×: cannot be met", "x", 0.0, np.isnan(values)),
        ("△: infinite", "^", 1.0, np.isinf(values)),
    ):
        if is_marked.any():
            look = {"color": style.BLUE, "clip_on": False, "transform": axes.get_xaxis_transform()}
            axes.plot(limits[is_marked], np.full(is_marked.sum(), height), sign, ms=4, **look)
            notes.append(text)
    best = f"{'greatest' if results['maximised'] else 'least'} {literal(objective)}"
    axes.set(xlabel=f"limit on {literal(curve['side'])}", ylabel=best, title="; ".join(notes))
