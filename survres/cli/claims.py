"""`survres claims`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from survres.console import note


def claims(
    output: Annotated[list[Path], Option("--output", "-o", help="A .md or .html. Repeatable.")],
    datasets: Annotated[list[Path] | None, Argument(help="The workflow's datasets.")] = None,
) -> None:
    """Measure the paper's claims on the workflow's datasets.

    Example:

        survres claims results/data/*.zarr -o claims.md
    """
    from survres.claims.table import measure, write_table

    rows = measure(datasets or ())
    for path in output:
        write_table(rows, path)
    note(f"Wrote {len(rows)} claims to {', '.join(map(str, output))}.")
