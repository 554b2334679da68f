"""`survres figure`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from survres.cli.options import Overwrite
from survres.console import note


def figure(
    name: Annotated[str, Argument(help="Such as fig3c, figS2 or phase_diagram.")],
    output: Annotated[
        list[Path], Option("--output", "-o", help="A .png, .pdf or .svg. Repeatable.")
    ],
    data: Annotated[Path, Option(help="The folder of datasets.")] = Path("results/data"),
    settings: Annotated[
        str, Option(help="The config's figures block, inline as YAML or JSON.")
    ] = "{}",
    overwrite: Overwrite = False,
) -> None:
    """Draw a figure of the paper from the workflow's datasets.

    Example:

        survres figure fig3c -o fig3c.svg
    """
    from survres.figures.paper import write_figure
    from survres.specs.reading import parse_document

    given = {} if settings == "{}" else parse_document(settings, "--settings")
    write_figure(name, data, given, output, overwrite)
    note(f"Wrote {', '.join(map(str, output))}.")
