"""One self-contained HTML page for exploring a dataset, drawn in the browser by plotly.js.

`content.py` chooses what the page holds. The scripts share one scope, and each says its job.
"""

import html
import json
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import xarray as xr
from plotly.offline import get_plotlyjs

from survres.datasets.own_files import write_output
from survres.figures.explorer.content import page_content

_SCRIPTS = ("data", "view", "axes", "map", "curves", "saving", "controls", "main")


def write_explorer(
    dataset: xr.Dataset, path: Path, overwrite: bool = False, **options: Any
) -> None:
    """Write the page. The `options` are a plot's, and choose the view with which it opens."""
    content, assets = page_content(dataset, **options), files(__name__)
    page = Template(assets.joinpath("page.html").read_text("utf-8")).substitute(
        title=html.escape(content["title"]),
        content=json.dumps(content).replace("<", r"\u003c"),  # so that no text ends the script
        plotly=get_plotlyjs(),
        script="\n".join(assets.joinpath(f"{x}.js").read_text("utf-8") for x in _SCRIPTS),
    )
    write_output(page.encode(), path, overwrite)
