"""`survres plot`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from survres.cli.options import Overwrite, Selection, selection_of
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
        str | None, Option(help="The variable. Default: the first output or measure.")
    ] = None,
    sel: Selection = None,
    title: Annotated[str | None, Option(help="A title in place of the dataset's.")] = None,
    partial: Annotated[
        bool, Option("--partial", help="Show what an unfinished sweep has computed so far.")
    ] = False,
    scale: Annotated[
        str | None, Option(help="linear or log. Default: log where the values span decades.")
    ] = None,
    summary: Annotated[
        str | None, Option(help="Of samples: median, which has a band, or mean. Default: median.")
    ] = None,
    above: Annotated[
        float | None, Option(metavar="X", help="Show the share of samples that are above X.")
    ] = None,
    below: Annotated[
        float | None, Option(metavar="X", help="Show the share of samples that are below X.")
    ] = None,
    levels: Annotated[bool, Option(help="Show the drugs' levels under a time course.")] = True,
    data: Annotated[
        Path | None,
        Option(
            metavar="SPEC", help="Draw the counts of this spec to calibrate over a time course."
        ),
    ] = None,
    fitted: Annotated[
        Path | None,
        Option(
            metavar="SPEC", help="With --data, its fitted spec, if the cells seeded were estimated."
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a dataset as lines, a heat map or small multiples, or write a page to explore it.

    Samples show as their median with a band. A crossing time shows as the share of samples that
    have not yet crossed, unless an option chooses the axes or a summary.

    Example:

        survres plot out.zarr -o out.png --x t_on --sel cv2_death=1e-3
        survres plot out.zarr -o out.html
        survres plot course.zarr -o course.png --data calibration.yaml --fitted fitted.yaml
    """
    from survres.figures.any_dataset import plot_dataset

    view: dict[str, Any] = {"x": x, "y": y, "var": var, "sel": selection_of(sel)}
    view |= {"summary": summary, "above": above, "below": below, "levels": levels}
    if fitted and not data:
        raise InputError(
            "--fitted only helps to place the counts of --data. Add that, or remove it."
        )
    if data:
        from survres.lab.calibration.counts_to_draw import read_counts

        view["measured"] = read_counts(data, fitted)
    plot_dataset(
        dataset, output, **view, scale=scale, title=title, partial=partial, overwrite=overwrite
    )
    note(f"Wrote {', '.join(map(str, output))}.")
