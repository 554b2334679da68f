"""`survres export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from survres.console import note


def export(
    source: Annotated[Path, Argument(metavar="IN", help="A .zarr, .zarr.zip or .nc dataset.")],
    target: Annotated[
        Path, Argument(metavar="OUT", help="Ends in .zarr.zip, .nc, .csv or .parquet.")
    ],
    overwrite: Annotated[
        bool, Option("--overwrite", "--force", help="Replace OUT if it exists.")
    ] = False,
) -> None:
    """Write a dataset as one file: zipped zarr, netCDF, CSV or Parquet.

    The dataset is checked against its digest first. Tables have one row a point.

    Example:

        survres export results/data/fig3b.zarr fig3b.nc
    """
    from survres.clusters.signals import stopping_in_order
    from survres.datasets.export import export

    with stopping_in_order():
        note(f"Wrote {export(source, target, overwrite)}.")
