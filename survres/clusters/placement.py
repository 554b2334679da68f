"""Choosing where tasks run. Dask is loaded only once workers are needed."""

import math
import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from shutil import which
from typing import Any

from survres.clusters.pool import Pool
from survres.model.errors import InputError
from survres.specs.cluster_settings import QUEUES, ClusterSettings
from survres.specs.validation import validated, whole_number

#: Less work than this is over before a cluster would have repaid its start.
SMALL_SECONDS = 8.0
_SUBMIT_COMMANDS = {"slurm": "sbatch", "pbs": "qsub", "sge": "qsub", "lsf": "bsub"}


@dataclass(frozen=True)
class Placement:
    """The cluster settings, a client if one was given, and the local cores that may be used."""

    settings: ClusterSettings
    client: Any
    cores: int | None

    @classmethod
    def of(cls, cluster: Any, client: Any, workers: object, cores: object) -> "Placement":
        """Check and combine `run_sweep`'s arguments."""
        if isinstance(client, str):
            is_tls = isinstance(cluster, ClusterSettings) and cluster.kind == "scheduler"
            cluster, client = (dict(cluster) if is_tls else {}) | {"address": client}, None
        if client is not None and getattr(client, "status", None) != "running":
            raise InputError(f"client must be a running distributed.Client, but got {client!r}.")
        if not isinstance(cluster, ClusterSettings):
            cluster = validated(ClusterSettings, cluster or {}, "cluster")
        if workers is not None:
            count = whole_number("workers", workers, 1, 4096)
            if client is not None or cluster.kind == "scheduler":
                raise InputError(
                    "A scheduler that already runs has its workers. Leave out workers."
                )
            per_job = min(cluster.cores, count)
            queued = {"cores": per_job, "jobs": math.ceil(count / per_job)}
            cluster = cluster.model_copy(
                update=queued if cluster.kind in QUEUES else {"workers": count}
            )
        if client is None and cluster.kind in QUEUES:
            _check_queue(cluster.kind)
        return cls(
            cluster, client, None if cores is None else whole_number("cores", cores, 1, 10**6)
        )

    @property
    def is_free(self) -> bool:
        """Whether the user left it to us to start workers or not."""
        return self.client is None and self.settings.kind == "local" and not self.settings.workers

    @property
    def local_workers(self) -> int:
        wanted = self.settings.workers or self.cores or usable_cores()
        return min(wanted, self.cores or wanted)

    def wants_workers(self, seconds: float, blocks: int) -> bool:
        """Whether this much work should leave this process."""
        if not self.is_free:
            return True
        return seconds >= SMALL_SECONDS and blocks > 1 and self.local_workers > 1

    def pool(
        self,
        blocks: int,
        scratch: Path,
        logs: Path,
        say: Callable[[str], None],
        check: Callable[[], None],
    ) -> AbstractContextManager[Pool]:
        """Workers for so many blocks. Those that others started must pass `check` first."""
        if self.client is not None or self.settings.kind == "scheduler":
            from survres.clusters.dask_pools import existing_pool

            return existing_pool(self.client or self.settings, check)
        if self.settings.kind == "local":
            from survres.clusters.local_workers import local_pool

            return local_pool(min(self.local_workers, blocks), self.settings.tls)
        from survres.clusters.queues import queue_pool

        return queue_pool(self.settings, scratch, logs, say)


def usable_cores() -> int:
    """The cores that this process may use, within a batch job's or a container's share."""
    from dask.system import CPU_COUNT

    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return min(CPU_COUNT, int(granted)) if granted.isdigit() else int(CPU_COUNT)


def _check_queue(kind: str) -> None:
    if find_spec("dask_jobqueue") is None:
        raise InputError(
            f"kind: {kind} needs the slurm extra. Put SURVRES_EXTRA=slurm before ./run, or "
            'install with pip install ".[slurm]".'
        )
    if which(_SUBMIT_COMMANDS[kind]) is None:
        raise InputError(
            f"kind: {kind} needs {_SUBMIT_COMMANDS[kind]}, which this machine does not have. "
            "Run this on the cluster's login node, or set kind: local."
        )
