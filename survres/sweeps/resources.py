"""What to ask of a batch queue for one sweep, calibration or search.

It follows from the spec alone. A job reads the config again on its node, and has to find there the
very cores that it was given.
"""

import math
from typing import NamedTuple

from survres.clusters.placement import SMALL_SECONDS
from survres.datasets.variables import SAMPLE
from survres.specs.calibration import CalibrationSpec
from survres.specs.cluster_settings import ClusterSettings
from survres.specs.search import Search
from survres.specs.spec import Spec
from survres.sweeps.costs import point_seconds
from survres.sweeps.grid import Grid, varies_in_cost

_MOST_THREADS = 32
_DRIVER_MB = 1000  # enough to compile the solver
_WORKER_MB = 500
_SAFETY = 4  # hard corners and slow nodes; a job that still runs out of time resumes
_START_MINUTES = 10
_GUESS_DOUBT = 10  # a general model may cost so many times the guess
_CALIBRATION_THREADS = 8  # one for each start of a round
_SEARCH_THREADS = 16  # one for each block of a round
_SEARCH_REGIMENS = 2000  # that a search of a few dozen doses solves in each sample
_FIT_MINUTES, _REFIT_MINUTES = 10, 0.1  # on one core, of a calibration that is slower than most


class Resources(NamedTuple):
    """`runtime` is in minutes. `small` work is not worth a job of its own."""

    threads: int
    mem_mb: int
    runtime: int
    small: bool


def is_small(spec: Spec) -> bool:
    """Whether a sweep is not worth a job, even if the guess of its cost is far too low."""
    seconds = spec.points * point_seconds(spec) * (_GUESS_DOUBT if varies_in_cost(spec) else 1)
    return (spec.cluster or ClusterSettings()).kind != "local" or seconds < SMALL_SECONDS


def estimate(spec: Spec, cores: int | None = None) -> Resources:
    """The needs of the process that runs a sweep, and of its workers if they are local.

    `cores` is the most that one job may have.
    """
    cluster, small = spec.cluster or ClusterSettings(), is_small(spec)
    if cluster.kind != "local":
        # The driver only steers, but it also waits for as long as the queue does.
        return Resources(1, _DRIVER_MB, 24 * 60, small)
    seconds = spec.points * point_seconds(spec)
    useful = min(_MOST_THREADS, Grid.of(spec).blocks, math.ceil(2 * seconds / SMALL_SECONDS))
    threads = cluster.workers or (1 if small else useful)
    threads = min(threads, cores or threads)
    minutes = _START_MINUTES + math.ceil(_SAFETY * seconds / threads / 60)
    return Resources(threads, _DRIVER_MB + _WORKER_MB * threads, minutes, small)


def for_calibration(spec: CalibrationSpec, cores: int | None = None) -> Resources:
    """The same for a calibration, whose cost shows only once it runs."""
    cluster = spec.cluster or ClusterSettings()
    if cluster.kind != "local":
        return Resources(1, _DRIVER_MB, 24 * 60, False)
    threads = min(cluster.workers or _CALIBRATION_THREADS, cores or _MOST_THREADS)
    minutes = _SAFETY * (_FIT_MINUTES + _REFIT_MINUTES * spec.bootstrap) / threads
    return Resources(
        threads, _DRIVER_MB + _WORKER_MB * threads, _START_MINUTES + math.ceil(minutes), False
    )


def for_search(
    search: Search, spec: Spec, cluster: ClusterSettings, cores: int | None = None
) -> Resources:
    """The same for a search of a spec. It does not resume, so it asks for ample time."""
    if cluster.kind != "local":
        return Resources(1, _DRIVER_MB, 24 * 60, False)
    threads = min(cluster.workers or _SEARCH_THREADS, cores or _MOST_THREADS)
    draws = max(map(len, (spec.fit or {}).get("draws", {}).values()), default=1)
    samples = 1 if search.over is None else spec.sizes.get(SAMPLE, draws)
    searches = 1 + sum(map(len, search.trade_off.values()))
    points = searches * max(search.max_points, _SEARCH_REGIMENS * samples)
    minutes = _START_MINUTES + math.ceil(_GUESS_DOUBT * points * point_seconds(spec) / threads / 60)
    return Resources(threads, _DRIVER_MB + _WORKER_MB * threads, min(minutes, 24 * 60), False)
