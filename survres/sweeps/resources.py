"""What to ask of a batch queue for one sweep, from its spec alone."""

import math
from typing import NamedTuple

from survres.clusters.placement import SMALL_SECONDS
from survres.specs.cluster_settings import ClusterSettings
from survres.specs.spec import Spec
from survres.sweeps.grid import Grid, point_seconds

_MOST_THREADS = 32
_DRIVER_MB = 1000  # enough to compile the solver
_WORKER_MB = 500
_SAFETY = 4  # hard corners and slow nodes; a job that still runs out of time resumes
_START_MINUTES = 10


class Resources(NamedTuple):
    """`runtime` is in minutes. `small` work is not worth a job of its own."""

    threads: int
    mem_mb: int
    runtime: int
    small: bool


def estimate(spec: Spec, cores: int | None = None) -> Resources:
    """The needs of the process that runs a sweep, and of its workers if they are local.

    `cores` is the most that one job may have.
    """
    cluster = spec.cluster or ClusterSettings()
    seconds = spec.points * point_seconds(spec)
    if cluster.kind != "local":
        # The driver only steers, but it also waits for as long as the queue does.
        return Resources(1, _DRIVER_MB, 24 * 60, small=True)
    small = seconds < SMALL_SECONDS
    useful = min(_MOST_THREADS, Grid.of(spec).blocks, math.ceil(2 * seconds / SMALL_SECONDS))
    threads = cluster.workers or (1 if small else useful)
    threads = min(threads, cores or threads)
    minutes = _START_MINUTES + math.ceil(_SAFETY * seconds / threads / 60)
    return Resources(threads, _DRIVER_MB + _WORKER_MB * threads, minutes, small)
