"""`survres calibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from survres.cli.options import Cluster, Cores, Overwrite, Scheduler, Workers, cluster_block
from survres.console import note, print_json

if TYPE_CHECKING:
    from survres.lab.calibration import Calibration


def calibrate(
    spec: Annotated[Path, Argument(help="A spec with parameters to estimate, and its data.")],
    output: Annotated[
        Path | None, Option("--output", "-o", help="The fitted spec to write.")
    ] = None,
    bootstrap: Annotated[
        int | None, Option(metavar="N", help="Refits to store. Default: the spec's, or none.")
    ] = None,
    starts: Annotated[
        int | None, Option(metavar="N", help="Climbs to make. Default: until several agree.")
    ] = None,
    seed: Annotated[int | None, Option(help="The seed of the starts and the bootstrap.")] = None,
    workers: Workers = None,
    cores: Cores = None,
    cluster: Cluster = None,
    scheduler: Scheduler = None,
    plot: Annotated[
        Path | None, Option(help="A png, pdf or svg. Default: OUTPUT-fit.png, beside the output.")
    ] = None,
    extrapolate: Annotated[
        bool, Option("--extrapolate", help="Write a model even if it misses its data grossly.")
    ] = False,
    overwrite: Overwrite = False,
    json: Annotated[bool, Option("--json", help="Print the results as JSON.")] = False,
) -> None:
    """Estimate a model's parameters from counts, shares, wells and films. Run it again to resume.

    It prints the estimates with their intervals, and says what the data cannot tell. With several
    tables, each gets a picture, numbered from 0.

    Example:

        survres calibrate examples/plate/calibration.yaml -o fitted.yaml
        survres calibrate spec.yaml -o fitted.yaml --bootstrap 200 --workers 8
    """
    from survres.clusters.placement import Placement
    from survres.lab.calibration.calls import execute
    from survres.specs.calibration import load_calibration

    changes = {"bootstrap": bootstrap, "starts": starts, "seed": seed}
    loaded = load_calibration(spec, **changes, extrapolate=extrapolate or None)
    settings = loaded.cluster if cluster is None else cluster_block(cluster)
    placement = Placement.of(settings, scheduler, workers, cores)
    tell = _print_json if json else lambda result: print(result, flush=True)
    execute(loaded, placement, tell, output, plot, overwrite, [spec])


def _print_json(result: "Calibration") -> None:
    """The parameters and the record of the fit, without the bootstrap's draws."""
    for text in result.warnings:
        note(f"Warning: {text}")
    record = {key: value for key, value in result.spec["fit"].items() if key != "draws"}
    print_json({"parameters": result.spec["parameters"], **record})
