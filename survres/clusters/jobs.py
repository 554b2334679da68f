"""Batch jobs of Dask workers, as dask-jobqueue writes, submits and cancels them."""

import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
from distributed import Security

from survres.clusters import tls
from survres.clusters.dask_pools import DASK_SETTINGS
from survres.clusters.headers import header_options, sbatch_options
from survres.clusters.pool import ONE_THREAD
from survres.specs.cluster_settings import ClusterSettings

_ORPHAN_SECONDS = 60  # a worker that finds no scheduler for this long gives its job up
# Dask's own threshold makes malloc give memory back, and ask for it again, at every point.
_MALLOC = {"MALLOC_TRIM_THRESHOLD_": 2**28, "MALLOC_MMAP_THRESHOLD_": 2**25}
# What a jobqueue.yaml may fill in where the `cluster:` block is silent. Its other keys are ignored,
# since they would replace the block's cores and memory, drop lines, or move the logs.
_SITE_KEYS = {"queue", "account", "project", "interface", "local-directory", "use-stdin"}
# The options of sbatch that every job's header settles.
_ALWAYS_STATED = {"time", "mem", "mem-per-cpu", "mem-per-gpu", "job-name", "output", "error"}
# An option's environment variable is SBATCH_ and its name, but for these.
_SBATCH_VARIABLES = {
    "time": ["SBATCH_TIMELIMIT"],
    "mem": ["SBATCH_MEM_PER_NODE"],
    "clusters": ["SBATCH_CLUSTERS", "SLURM_CLUSTERS"],
}


@contextmanager
def written_keys(security: Security, folder: Path) -> Iterator[list[str]]:
    """Keep a worker's TLS files where only this user can read them, and yield its options."""
    options = ["--protocol", "tls", "--preload", tls.__name__, "--preload-nanny", tls.__name__]
    with ExitStack() as stack:
        for name, content in security.get_tls_config_for_role("worker").items():
            if name != "ciphers":
                file = folder / f"{name}.pem"
                descriptor = os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
                stack.callback(file.unlink, missing_ok=True)
                with open(descriptor, "w") as stream:
                    stream.write(content)
                options += [f"--tls-{name.replace('_', '-')}", str(file)]
        yield options


def new_job(
    settings: ClusterSettings, name: str, scheduler: str, keys: list[str], logs: Path
) -> Any:
    """A job, not yet submitted, of one single-threaded worker a core."""
    from survres.clusters.job_classes import JOB_CLASSES, command_without

    seconds = settings.walltime_seconds
    margin = min(300, max(15, seconds // 10))  # to start up in, and to leave in good order
    worker_options = [
        *("--lifetime", f"{seconds - margin * 4 // 3}s", "--lifetime-stagger", f"{margin // 3}s"),
        *("--memory-limit", "0", "--no-dashboard", *keys),
    ]
    section = f"jobqueue.{settings.kind}"
    site = dask.config.get(section)
    allowed = {key: x if key.replace("_", "-") in _SITE_KEYS else None for key, x in site.items()}
    with dask.config.set({section: allowed}):
        job: Any = JOB_CLASSES[settings.kind](
            scheduler=scheduler,
            name=name,
            job_name="survres",
            cores=settings.cores,
            processes=settings.cores,
            queue=settings.queue,
            interface=settings.interface,
            death_timeout=_ORPHAN_SECONDS,
            shebang="#!/usr/bin/env bash",
            # Without -P, a user's fractions.py in the job's folder would replace Python's own.
            python=shlex.join([settings.python or sys.executable, "-P"]),
            worker_command="distributed.cli.dask_worker",
            # dask-jobqueue joins these with spaces and quotes nothing.
            worker_extra_args=[shlex.quote(option) for option in worker_options],
            job_script_prologue=[*_exports(), *settings.prologue],
            **header_options(settings, logs),
        )
    if settings.kind == "slurm":
        job.submit_command = command_without(_overriding_variables(settings), "sbatch")
    return job


def _overriding_variables(settings: ClusterSettings) -> list[str]:
    """The variables that sbatch would prefer to what the header states. Sites often set some."""
    named = {"partition": settings.queue, "account": settings.account}
    stated = {*_ALWAYS_STATED, *sbatch_options(settings), *filter(named.get, named)}
    return [
        variable
        for name in sorted(stated)
        for variable in _SBATCH_VARIABLES.get(name, [f"SBATCH_{name.upper().replace('-', '_')}"])
    ]


def _exports() -> list[str]:
    dask_settings = {
        "DASK_" + key.upper().replace(".", "__").replace("-", "_"): value
        for key, value in DASK_SETTINGS.items()
    }
    variables = {**ONE_THREAD, "NUMBA_NUM_THREADS": "1", **_MALLOC, **dask_settings}
    return [f"export {name}={shlex.quote(str(value))}" for name, value in variables.items()]
