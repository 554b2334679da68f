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
    Every format but CSV keeps the caveats of a fitted model.

    Example:

        survres export results/data/fig3b.zarr fig3b.nc
    """
    from survres.clusters.signals import stopping_in_order
    from survres.datasets.caveats import caveats_of
    from survres.datasets.export import export
    from survres.datasets.opening import open_unchecked

    with stopping_in_order():
        note(f"Wrote {export(source, target, overwrite)}.")
    with open_unchecked(source.expanduser()) as dataset:
        caveats = caveats_of(dataset.attrs)
    if caveats and target.name.lower().endswith(".csv"):
        note(caveats.about(source))
        note(
            f"Warning: a CSV file cannot hold these caveats. Send them along with {target}, or "
            "export to .nc or .parquet, which keep them."
        )
    elif caveats:
        note(caveats.about(target))
