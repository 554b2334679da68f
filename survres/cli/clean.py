"""`survres clean`."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from survres.console import print_json
from survres.model.errors import InputError
from survres.words import counted, size


def clean(
    configfiles: Annotated[
        list[Path] | None,
        Option("--configfile", help="Amend the config, as for Snakemake. Repeatable."),
    ] = None,
    directory: Annotated[
        Path, Option("--directory", "-d", help="The folder that holds results/.")
    ] = Path(),
    dry_run: Annotated[bool, Option("--dry-run", "-n", help="List, and remove nothing.")] = False,
    json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """List a project's kept results and unfinished sweeps, and remove those not in its config.

    The datasets in results/data stay, and so does all that a running sweep needs.

    Example:

        survres clean --dry-run
    """
    from survres.datasets.kept import KEPT
    from survres.printing import columns
    from survres.specs.config import base_config, load_config
    from survres.sweeps import cleaning

    if not directory.is_dir():
        raise InputError(f"{directory} is not a folder. Give the folder that holds results/.")
    base = base_config(directory, ".")
    if not base.exists():
        raise InputError(
            f"There is no {base} here, so nothing says which results are in use. Run this in the "
            "project's folder, or name that folder with --directory."
        )
    config = load_config(base, *(configfiles or ()), kept=directory / KEPT)
    done = cleaning.clean(directory.resolve(), config, dry_run)
    if json:
        return print_json(asdict(done))
    if not done.items:
        return print(f"Nothing is kept in {directory / 'results'}.")
    goes = "would go" if dry_run else "removed"
    rows = [
        (
            os.path.relpath(item.path),
            "" if item.points is None else counted(item.points, "point"),
            size(item.bytes),
            f"{'stays' if item.used else goes}: {item.reason}",
        )
        for item in done.items
    ]
    staying = [item.bytes for item in done.items if item.used]
    print(*columns(rows), sep="\n")
    print(
        f"{'Would remove' if dry_run else 'Removed'} {len(rows) - len(staying):,} of "
        f"{counted(len(rows), 'folder')}, which frees {size(done.bytes_freed)}. "
        f"The rest hold {size(sum(staying))}."
    )
