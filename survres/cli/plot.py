"""`survres plot`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from survres.cli.options import Overwrite
from survres.console import note
from survres.model.errors import InputError


def plot(
    dataset: Annotated[Path, Argument(help="A .zarr folder, a .zarr.zip or a .nc file.")],
    output: Annotated[
        list[Path],
        Option("--output", "-o", help="A .png, .pdf, .svg or interactive .html. Repeatable."),
    ],
    x: Annotated[str | None, Option(help="The dimension along the x axis.")] = None,
    y: Annotated[str | None, Option(help="The dimension along a heat map's y axis.")] = None,
    var: Annotated[
        str | None, Option(help="The variable. Default: p_surv, or a model's first output.")
    ] = None,
    sel: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Hold a dimension at its nearest value. Repeatable."),
    ] = None,
    title: Annotated[str | None, Option(help="A title in place of the dataset's.")] = None,
    partial: Annotated[
        bool, Option("--partial", help="Show what an unfinished sweep has computed so far.")
    ] = False,
    scale: Annotated[
        str | None, Option(help="linear or log. Default: log where the values span decades.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a dataset as lines, a heat map or small multiples, or write a page to explore it.

    Example:

        survres plot out.zarr -o out.png --x t_on --sel cv2_death=1e-3
        survres plot out.zarr -o out.html
    """
    from survres.figures.any_dataset import plot_dataset

    view: dict[str, Any] = {"x": x, "y": y, "var": var, "sel": _selection(sel or [])}
    plot_dataset(
        dataset, output, **view, scale=scale, title=title, partial=partial, overwrite=overwrite
    )
    note(f"Wrote {', '.join(map(str, output))}.")


def _selection(items: list[str]) -> dict[str, str]:
    selection: dict[str, str] = {}
    for item in items:
        name, _, value = (part.strip() for part in item.partition("="))
        name = name.replace("-", "_")
        if not name or not value:
            raise InputError(f"--sel takes NAME=VALUE, as in cv2_death=1e-3, but got {item!r}.")
        if name in selection:
            raise InputError(f"--sel gives {name} twice. Keep one value.")
        selection[name] = value
    return selection
