"""Stepping in where Snakemake decides what to run, before it deletes any output.

Snakemake has no hook there: `onstart` comes after the decision, and not at all for a dry run or
for `--delete-all-output`. So its method `DAG.update_needrun` is wrapped, and its property
`Job.is_local`. The tests run both against the oldest and the newest Snakemake that we allow.
"""

import json
import os
import sys
from functools import cache
from pathlib import Path
from typing import Any

from survres.console import note
from survres.datasets.kept import DATA, KEPT, Kept, result_key, stored_key
from survres.datasets.zarr_files import has_every_file
from survres.workflow.project import RECIPE


def guard_results() -> None:
    """Make this run of Snakemake lose no dataset, and pass no stale result as current.

    Whether a result is current is then read from the result, and not from time stamps or from
    `.snakemake`. Every dataset is put into `results/kept` before Snakemake can delete it. A sweep
    that is kept there is restored on this machine, and does not wait in a cluster's queue.

    Examples:
        A Snakefile calls it once. Anywhere else it does nothing.

        >>> from survres.workflow import guard_results
        >>> guard_results()
    """
    if "snakemake.workflow" in sys.modules:
        _wrap_snakemake()


@cache
def _wrap_snakemake() -> None:
    from snakemake.dag import DAG
    from snakemake.jobs import Job

    decide, is_local = DAG.update_needrun, Job.is_local.fget
    restored_here: set[Job] = set()

    async def update_needrun(dag: Any, *arguments: Any, **options: Any) -> None:
        sweeps = {job: Path(job.output[0]) for job in dag.jobs if _is_sweep(job)}
        for job in dag.jobs:
            if fault := _dataset_fault(job) if job in sweeps else _recipe_fault(job):
                note(f"{job.output[0]} {fault}.")
                dag.forcefiles.update(job.output)
        await decide(dag, *arguments, **options)
        if not sweeps or dag.workflow.dryrun or dag.workflow.output_settings.dryrun:
            return
        _keep({path: dag.needrun(job) for job, path in sweeps.items()})
        queued = [job for job in sweeps if dag.needrun(job) and not is_local(job)]
        restored_here.update(filter(_can_be_restored, queued))

    DAG.update_needrun = update_needrun
    Job.is_local = property(lambda job: is_local(job) or job in restored_here)


def _is_sweep(job: Any) -> bool:
    in_data = len(job.output) == 1 and Path(job.output[0]).parent == DATA
    return in_data and job.output[0].endswith(".zarr") and bool(job.params.get("identity"))


def _wanted_key(job: Any) -> str:
    resolved, _ = json.loads(job.params.identity)
    return result_key(resolved)


def _dataset_fault(job: Any) -> str | None:
    path = Path(job.output[0])
    if not path.exists():
        return None
    if not has_every_file(path):
        return "has lost some of its files"
    return None if stored_key(path) == _wanted_key(job) else "is of another spec or other code"


def _recipe_fault(job: Any) -> str | None:
    """A log that is missing, or has no recipe, leaves the matter to Snakemake."""
    if not (job.log and job.output and os.path.exists(job.output[0])):
        return None
    try:
        with open(job.log[0], encoding="utf-8", errors="replace") as log:
            made_with = log.readline().strip()
    except OSError:
        return None
    if made_with.startswith(RECIPE) and made_with != job.params.get("recipe", made_with):
        return "was made with other data, settings or code"
    return None


def _keep(will_run: dict[Path, bool]) -> None:
    """Keep the datasets at these paths. Those about to be deleted are compared file by file."""
    kept = Kept(KEPT)
    # A project that has no kept store yet may hold datasets that its config no longer names.
    unnamed = dict.fromkeys([] if KEPT.exists() else sorted(DATA.glob("[!.]*.zarr")), False)
    keys = kept.by_key()
    for path, doomed in (unnamed | will_run).items():
        try:
            if doomed or stored_key(path) not in keys:
                kept.take_in(path)
        except OSError as error:
            if os.access(DATA, os.W_OK):  # else Snakemake cannot delete it either
                note(
                    f"Error: {path} cannot be kept in {KEPT} ({error.strerror}). Nothing was "
                    f"deleted. Free some space, or make {KEPT} a folder that you can write to."
                )
                os._exit(1)  # Snakemake would wrap an exception in a traceback


def _can_be_restored(job: Any) -> bool:
    """Each copy is read through, or a damaged one would put a night's work on a login node."""
    key = _wanted_key(job)
    if not (copies := Kept(KEPT).copies(key)):
        return False
    from survres.sweeps.finishing import is_sound

    return any(is_sound(copy, key) for copy in copies)
