"""`survres sweep`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from survres.cli.options import (
    Changes,
    Cluster,
    Cores,
    Extrapolate,
    Scheduler,
    Workers,
    cluster_block,
    parameters_of,
)
from survres.console import note, print_json
from survres.model.errors import ConvergenceError, InputError


def sweep(
    spec: Annotated[Path, typer.Argument(help="The sweep's spec, in YAML or JSON.")],
    output: Annotated[Path | None, Option("--output", "-o", help="The dataset to write.")] = None,
    changes: Changes = None,
    t_on: Annotated[str | None, Option(metavar="VALUE", help="Short for --set t_on=VALUE.")] = None,
    workers: Workers = None,
    cores: Cores = None,
    cluster: Cluster = None,
    scheduler: Scheduler = None,
    overwrite: Annotated[
        bool,
        Option("--overwrite", help="Replace the output, and solve only the points that it lacks."),
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Estimate size and core-hours, and write nothing.")
    ] = False,
    block_points: Annotated[
        int | None, Option(help="The most points in a block. Default: about a second's work.")
    ] = None,
    log: Annotated[Path | None, Option(help="Also append progress to this file.")] = None,
    attached: Annotated[
        bool, Option("--attached", help="Stop if the program that started this one dies.")
    ] = False,
    json: Annotated[bool, Option("--json", help="Print the summary as JSON.")] = False,
    extrapolate: Extrapolate = False,
) -> None:
    """Compute a grid of parameters into a zarr dataset. Run it again to resume.

    A point that fails is marked, and the sweep goes on. It exits 1 if every point fails.

    Example:

        survres sweep spec.yaml -o out.zarr --workers 4
        survres sweep model.yaml --set 't_on={log: [4, 96], num: 40}' --dry-run
    """
    from survres.clusters.signals import stop_with_caller
    from survres.specs.spec import load_spec

    if attached:
        stop_with_caller()
    loaded = load_spec(spec, parameters_of([*(changes or ()), *([f"t_on={t_on}"] if t_on else ())]))
    loaded = loaded.accepting(extrapolate)
    settings = loaded.cluster if cluster is None else cluster_block(cluster)
    if dry_run:
        from survres.specs.refusals import checked
        from survres.sweeps.preview import preview

        if (loaded := checked(loaded)).caveats:
            note(loaded.caveats.about(spec))
        estimate = preview(loaded, block_points)
        return print_json(asdict(estimate)) if json else print(estimate)
    if output is None:
        raise InputError("The output is missing. Name it, as in -o out.zarr.")
    from survres.clusters.placement import Placement
    from survres.sweeps.run import execute

    placement = Placement.of(settings, scheduler, workers, cores)
    summary = execute(loaded, output, placement, overwrite, block_points, log=log)
    if json:
        print_json(asdict(summary))
    if summary.error:
        raise ConvergenceError(summary.error)
