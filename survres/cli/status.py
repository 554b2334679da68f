"""`survres status`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from survres.console import print_json


def status(
    path: Annotated[
        Path, typer.Argument(help="The sweep's output path, or a folder of sweeps.")
    ] = Path("results/data"),
    json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show a sweep's blocks done and time left, and which points failed and why.

    Example:

        survres status results/data/phase_diagram.zarr
    """
    from survres.sweeps.status import find_sweeps, sweep_status

    several = find_sweeps(path)
    found = [sweep_status(each) for each in several or [path]]
    if json:
        print_json([asdict(each) for each in found] if several else asdict(found[0]))
    else:
        print("\n\n".join(map(str, found)))
