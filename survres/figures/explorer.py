"""One self-contained HTML page for exploring a dataset, drawn in the browser by plotly.js."""

import base64
import html
import json
import math
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import xarray as xr
from plotly.offline import get_plotlyjs

from survres.datasets.own_files import write_output
from survres.datasets.precision import Precision, promised
from survres.datasets.selecting import is_numeric
from survres.datasets.units import units_of
from survres.datasets.variables import SAMPLE, Status
from survres.figures.marks import GAPS
from survres.figures.scales import choose_scale, least_span, log_range, spec_in
from survres.figures.style import COLOURS, is_logarithmic
from survres.figures.summaries import BAND, MISSING, Median, Share, Summary, ends_of, has_samples
from survres.figures.thinning import output_names, thin, view_of
from survres.figures.view import View, named_axes
from survres.model.ranges import LARGEST

#: The most numbers in a page, over all variables: about 13 MB of text.
MOST_VALUES = 1_200_000
_MOST_ALONG_AXIS = 5000


def write_explorer(
    dataset: xr.Dataset,
    path: Path,
    scale: str | None = None,
    overwrite: bool = False,
    summary: Summary | None = None,
    **options: Any,
) -> None:
    """Write the page. The arguments, and the `options` `x`, `y`, `var` and `sel`, are a plot's."""
    view = view_of(dataset, most_lines=1, **options)
    names, spec = output_names(dataset), spec_in(dataset.attrs)
    descriptions = {name: str(dataset[name].attrs.get("long_name", name)) for name in names}
    if has_samples(dataset.dims, spec) and SAMPLE not in view.fixed:
        summary = summary or Median()
        descriptions = _of_a_summary(descriptions, view.var, summary)
    most = _share_out(dataset, view, MOST_VALUES // len(descriptions))
    data, notes = thin(dataset, view, [x for x in names if x in descriptions], most, summary)
    names, units = list(descriptions), units_of(spec)
    if isinstance(summary, Share):  # which is exact, and has no unit
        spec, units = {}, {name: unit for name, unit in units.items() if name != view.var}
    data = data.transpose(*(name for name in (*view.others, view.y, view.x) if name))
    content = {
        "axes": [_axis(data[dim]) for dim in data["status"].dims],
        "curves": next((x for x in named_axes(dataset.coords) if x in view.others), None),
        "heatMap": view.y is not None,
        "variables": {name: _packed(data[name].values, "<f8") for name in names},
        "descriptions": descriptions,
        "variable": view.var,
        "units": list(units.items()),
        "scales": {
            name: _scale(data[name].values, name, spec, scale if name == view.var else None)
            for name in names
        },
        "leastSpans": {name: _finite(least_span(data, name, spec)) for name in names},
        "errors": {name: _finite(promised(name, spec)) for name in names},
        "colours": COLOURS,
        "status": _packed(data["status"].values, "u1"),
        "reasons": {int(Status.NOT_CONVERGED): 0, int(Status.NOT_COMPUTED): 1},
        "gaps": list(GAPS.items()),
    }
    assets = files("survres.figures")
    page = Template(assets.joinpath("explorer.html").read_text("utf-8")).substitute(
        title=html.escape(str(dataset.attrs.get("title") or "survres dataset")),
        constants=html.escape(_constants(dataset)),
        notes=html.escape(" ".join(notes)),
        content=json.dumps(content).replace("<", r"\u003c"),  # so that no text ends the script
        plotly=get_plotlyjs(),
        script=assets.joinpath("explorer.js").read_text("utf-8"),
    )
    write_output(page.encode(), path, overwrite)


def _of_a_summary(descriptions: dict[str, str], var: str, summary: Summary) -> dict[str, str]:
    """The page's variables. A threshold is for one variable, and a band's ends are two more."""
    if isinstance(summary, Share):
        found = {var: summary.label(var)}
    else:
        found = {
            name: f"{type(summary).__name__.lower()}: {text}" for name, text in descriptions.items()
        }
    if isinstance(summary, Median):
        texts = [f"its {share:.0%} quantile" for share in BAND]
        found |= {x: y for name in descriptions for x, y in zip(ends_of(name), texts, strict=True)}
    return found | {MISSING: f"their number, for {var}"}


def _share_out(dataset: xr.Dataset, view: View, points: int) -> dict[str, int]:
    """Shorten the longest axes until the grid fits. A slider counts as ten times its length."""
    weights = dict.fromkeys(view.others, 10) | {name: 1 for name in (view.x, view.y) if name}
    weights |= {name: 1 for name in named_axes(dataset.coords) if name in weights}  # as curves
    most = {name: min(dataset.sizes[name], _MOST_ALONG_AXIS) for name in weights}
    while math.prod(most.values()) > points:
        longest = max(most, key=lambda name: (most[name] - 1) * weights[name])
        most[longest] = most[longest] * 9 // 10
    return most


def _axis(coordinate: xr.DataArray) -> dict[str, Any]:
    values = coordinate.values
    scale = "log" if is_logarithmic(values) else "linear" if is_numeric(values) else "category"
    return {"name": coordinate.name, "values": values.tolist(), "scale": scale}


def _scale(
    values: Any, name: str, spec: dict[str, Any], scale: str | None
) -> dict[str, Any] | None:
    """A variable's logarithmic scale, and whether the page starts with it. None if it has none."""
    found = log_range(values, name, spec)
    is_on = choose_scale(values, name, spec, scale) is not None
    return None if found is None else found._asdict() | {"on": is_on}


def _finite(least: Precision) -> dict[str, float]:
    """JSON has no infinity."""
    return {name: min(float(x), LARGEST) for name, x in least._asdict().items()}


def _packed(values: Any, dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def _constants(dataset: xr.Dataset) -> str:
    scalars = {name: coord.item() for name, coord in dataset.coords.items() if coord.ndim == 0}
    return ", ".join(f"{name} = {value}" for name, value in scalars.items())
