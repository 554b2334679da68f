"""`survres verify`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from survres.console import print_json


def verify(
    dataset: Annotated[Path, Argument(help="A .zarr folder, a .zarr.zip or a .nc file.")],
    sample: Annotated[int, Option(min=0, help="How many points to recompute.")] = 20,
    seed: Annotated[int | None, Option(min=0, help="Repeat a sample. Default: a new one.")] = None,
    simulate: Annotated[
        bool, Option("--simulate", help="Check p_surv against the simulator too.")
    ] = False,
    lineages: Annotated[int, Option(min=1, help="Lineages to simulate a point.")] = 10_000,
    json: Annotated[bool, Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Check that a dataset is whole, and recompute a sample of it. Exits 1 if anything is wrong.

    It compares each of the dataset's outputs and measures, at a sample of the points that were
    solved. If no point was solved, it exits 1 too. It also prints any caveats of a fitted model.

    Example:

        survres verify results/data/fig3b.zarr --simulate
    """
    from survres.sweeps.verify import verify as check

    result = check(dataset.expanduser(), sample, seed, lineages * simulate)
    if json:
        problems = [problem._asdict() for problem in result.problems]
        print_json({"ok": not problems, **asdict(result), "problems": problems})
    else:
        print(result)
    if result.problems:
        raise Exit(1)
