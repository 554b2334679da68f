"""`survres status`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from survres.cli.options import Selection, selection_of
from survres.console import print_json


def status(
    path: Annotated[
        Path, typer.Argument(help="The sweep's output path, or a folder of sweeps.")
    ] = Path("results/data"),
    json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    sel: Selection = None,
) -> None:
    """Show a sweep's blocks done and time left, and which points failed and why.

    With --sel, it says only why the points at those values failed.

    Example:

        survres status results/data/phase_diagram.zarr
        survres status out.zarr --sel dose=2 --sel time=500
    """
    from survres.sweeps.status import failures_at, find_sweeps, sweep_status

    several, held = find_sweeps(path), selection_of(sel)
    found = [failures_at(x, held) if held else sweep_status(x) for x in several or [path]]
    if json:
        print_json([asdict(each) for each in found] if several else asdict(found[0]))
    else:
        print("\n\n".join(map(str, found)))
