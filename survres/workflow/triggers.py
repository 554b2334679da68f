"""Telling Snakemake that an output is stale, by the time stamp of one more input.

Snakemake goes by time stamps and by its own folder `.snakemake`, and a copied project or `--touch`
fools both. Outputs that are named by their key would not help, since users ask for
`results/data/NAME.zarr`, and Snakemake does not miss an earlier file of an output that exists. So
each job has a trigger file among its inputs, which is made newer than a stale output, and is
flagged as `ancient` otherwise.
"""

import os
import time
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from survres.datasets.store_files import SNAKEMAKE_TIMESTAMP

#: Where the workflow keeps files that may be deleted at any time between runs.
STATE = Path(".snakemake/survres")
_COARSEST_STAMP_SECONDS = 2.0  # that of FAT and of some network shares


def trigger_file(job: object) -> Path:
    """Each has a folder to itself, as Snakemake lists a folder once and misses later files."""
    return STATE / "jobs" / str(job) / "trigger"


def create_as_oldest(file: Path) -> None:
    """Make an empty file that is older than any output, unless it is there."""
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
        os.utime(file, (1, 1))  # Snakemake takes a time stamp of 0 for none


def make_newer(trigger: Path, outputs: Iterable[Path]) -> None:
    """The content changes too, since Snakemake passes over a newer input with the same checksum."""
    stamped = [
        x for output in outputs for x in (output, output / SNAKEMAKE_TIMESTAMP) if x.exists()
    ]
    stamp = max([time.time(), *(x.stat().st_mtime + _COARSEST_STAMP_SECONDS for x in stamped)])
    trigger.parent.mkdir(parents=True, exist_ok=True)
    trigger.write_text(uuid.uuid4().hex)
    os.utime(trigger, (stamp, stamp))


def reset(trigger: Path) -> None:
    """For a job that is done. Snakemake refuses an output that is older than an input."""
    with suppress(FileNotFoundError):
        os.utime(trigger, (1, 1))
