"""Batch jobs of Dask workers, as dask-jobqueue writes, submits and cancels them."""

import os
import shlex
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from distributed import Security

from survres.clusters.dask_pools import DASK_SETTINGS, ONE_THREAD
from survres.specs.cluster_settings import ClusterSettings

_CLASSES = {"slurm": "SLURMJob", "pbs": "PBSJob", "sge": "SGEJob", "lsf": "LSFJob"}
_ORPHAN_SECONDS = 60  # a worker that finds no scheduler for this long gives its job up
# Dask's own threshold makes malloc give memory back, and ask for it again, at every point.
_MALLOC = {"MALLOC_TRIM_THRESHOLD_": 2**28, "MALLOC_MMAP_THRESHOLD_": 2**25}


def write_keys(security: Security, folder: Path) -> list[str]:
    """Put a worker's TLS files where only this user can read them, and return its options."""
    options = ["--protocol", "tls"]
    for name, content in security.get_tls_config_for_role("worker").items():
        if name != "ciphers":
            file = folder / f"{name}.pem"
            with open(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as stream:
                stream.write(content)
            options += [f"--tls-{name.replace('_', '-')}", str(file)]
    return options


def new_job(
    settings: ClusterSettings, name: str, scheduler: str, keys: list[str], logs: Path
) -> Any:
    """A job, not yet submitted, of one single-threaded worker a core."""
    seconds = settings.walltime_seconds
    margin = min(300, max(15, seconds // 10))  # to start up in, and to leave in good order
    worker_options = [
        *("--lifetime", f"{seconds - margin * 4 // 3}s", "--lifetime-stagger", f"{margin // 3}s"),
        *("--memory-limit", "0", "--no-dashboard", *keys),
    ]
    job_class = getattr(import_module(f"dask_jobqueue.{settings.kind}"), _CLASSES[settings.kind])
    return job_class(
        scheduler=scheduler,
        name=name,
        job_name="survres",
        cores=settings.cores,
        processes=settings.cores,
        queue=settings.queue,
        interface=settings.interface,
        death_timeout=_ORPHAN_SECONDS,
        python=shlex.quote(settings.python or sys.executable),
        # dask-jobqueue joins these with spaces and quotes nothing.
        worker_extra_args=[shlex.quote(option) for option in worker_options],
        job_script_prologue=[*_exports(), *settings.prologue],
        **_header(settings, logs),
    )


def _exports() -> list[str]:
    dask_settings = {
        "DASK_" + key.upper().replace(".", "__").replace("-", "_"): value
        for key, value in DASK_SETTINGS.items()
    }
    variables = {**ONE_THREAD, **_MALLOC, **dask_settings}
    return [f"export {name}={shlex.quote(str(value))}" for name, value in variables.items()]


def _header(settings: ClusterSettings, logs: Path) -> dict[str, Any]:
    """What each queue spells in its own way."""
    minutes, seconds = divmod(settings.walltime_seconds, 60)
    clock = f"{minutes // 60:02}:{minutes % 60:02}"
    header: dict[str, Any] = {
        "memory": settings.memory or f"{settings.cores}GB",
        "walltime": f"{clock}:{seconds:02}",
        "account" if settings.kind in ("slurm", "pbs") else "project": settings.account,
        "job_extra_directives": list(settings.directives),
    }
    if settings.kind == "lsf":  # counts in whole minutes
        header["walltime"] = "{:02}:{:02}".format(*divmod(minutes + bool(seconds), 60))
    if settings.kind != "slurm":
        return header | {"log_directory": str(logs)}
    pattern = shlex.quote(f"{str(logs).replace('%', '%%')}/%j.log")
    return header | {"job_extra_directives": [f"--output={pattern}", *settings.directives]}


def slurm_states(job_ids: list[str]) -> dict[str, str] | None:
    """The state and reason of the jobs that Slurm still holds, or None if it does not answer."""
    command = ["squeue", "--noheader", "--format=%i|%T: %r", f"--jobs={','.join(job_ids)}"]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=20, check=False)
    except (OSError, subprocess.TimeoutExpired):
        return None
    if done.returncode:
        return {} if "Invalid job id" in done.stderr else None
    rows = (line.partition("|") for line in done.stdout.splitlines())
    return {job_id.strip(): state.removesuffix(": None") for job_id, _, state in rows}
