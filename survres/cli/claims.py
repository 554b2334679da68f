"""`survres claims`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from survres.cli.options import Overwrite
from survres.console import note


def claims(
    output: Annotated[list[Path], Option("--output", "-o", help="A .md or .html. Repeatable.")],
    datasets: Annotated[list[Path] | None, Argument(help="The workflow's datasets.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure the paper's claims on the workflow's datasets.

    The page gives each claim's place in the paper, the measured and the predicted numbers, the
    verdict, and the rule that decides the verdict.

    Example:

        survres claims results/data/*.zarr -o claims.md
    """
    from survres.claims.table import write_claims

    count = write_claims(datasets or (), output, overwrite)
    note(f"Wrote {count} claims to {', '.join(map(str, output))}.")
