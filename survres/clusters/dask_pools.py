"""Dask workers, behind a scheduler that already runs or one that this process starts."""

import logging
import math
import os
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import dask
from distributed import Client, Future, KilledWorker, LocalCluster

from survres.clusters.errors import SweepError
from survres.clusters.pool import Pool, WorkersDiedError
from survres.clusters.signals import shield_children
from survres.clusters.tls import Security
from survres.model.errors import InputError
from survres.specs.cluster_settings import ClusterSettings
from survres.words import duration

#: For the schedulers and workers that we start: no web pages, and no sampling of their own work.
DASK_SETTINGS: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
_CONNECT_SECONDS = 10
_OPEN_FILES = 2**16  # a dozen for each of the 4,096 workers that a sweep may have


class DaskPool(Pool):
    """Runs tasks through a client, whose cluster it leaves as it found it."""

    def __init__(self, client: Client) -> None:
        super().__init__()
        self.client = client
        self.workers = 0
        self.blocks_finished = 0
        self._name = f"sweep-{uuid.uuid4().hex}"
        self._submitted = 0
        self._futures: set[Future] = set()
        self._counted = 0.0
        self._staffed = time.monotonic()

    @property
    def window(self) -> int:
        return 2 * self.workers + 2  # so that every worker has its next block at hand

    def submit(self, number: int, task: Callable[[], object]) -> None:
        self._submitted += 1
        key = (self._name, self._submitted)
        future = self.client.submit(task, key=key)
        self._futures.add(future)
        future.add_done_callback(partial(self._collect, number))

    def _collect(self, number: int, future: Future) -> None:
        try:
            outcome = future.result()
            self.blocks_finished += 1
        except KilledWorker:
            outcome = WorkersDiedError()
        except OSError as error:
            outcome = error
        except BaseException as error:  # a cancellation is no Exception
            outcome = _failure(error)
        self._futures.discard(future)
        self.outcomes.put((number, outcome))

    def count_workers(self) -> int:
        if not self.workers or time.monotonic() - self._counted >= 1:
            try:
                self.workers = sum(self.client.nthreads().values())
            except Exception as error:
                raise SweepError(f"The connection to the scheduler was lost ({error}).") from error
            self._counted = time.monotonic()
        return self.workers

    def tend(self, blocks_left: int) -> None:
        now = time.monotonic()
        if self.count_workers():
            self._staffed = now
        self.waiting = None if self.workers else self._why_idle(now - self._staffed)

    def _why_idle(self, seconds: float) -> str:
        return f"Waiting for workers to join the scheduler ({duration(seconds)} so far)."

    def close(self) -> None:
        with suppress(Exception):
            self.client.cancel(list(self._futures))


def _failure(error: BaseException) -> SweepError:
    if isinstance(error, ImportError) or "deserializ" in str(error):
        advice = "The scheduler and its workers need the same survres as this process."
    else:
        advice = "A block could not be computed."
    failure = SweepError(f"{advice} {type(error).__name__}: {error}")
    failure.__cause__ = error
    return failure


@contextmanager
def existing_pool(given: Client | ClusterSettings, check: Callable[[], None]) -> Iterator[Pool]:
    """The workers of a client, or of a scheduler's address. Each of them runs `check` first."""
    with ExitStack() as stack:
        client = (
            stack.enter_context(_connect(given)) if isinstance(given, ClusterSettings) else given
        )
        try:
            client.run(check)
        except SweepError:
            raise
        except Exception as error:
            raise _failure(error) from error
        pool = DaskPool(client)
        stack.callback(pool.close)
        yield pool


def _connect(settings: ClusterSettings) -> Client:
    files = {
        "tls_ca_file": "tls_ca_file",
        "tls_client_cert": "tls_cert",
        "tls_client_key": "tls_key",
    }
    given = {key: getattr(settings, name) for key, name in files.items()}
    try:
        security = Security(**{key: os.path.expanduser(x) for key, x in given.items() if x})
        return Client(
            settings.address, security=security, timeout=_CONNECT_SECONDS, set_as_default=False
        )
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {settings.address} ({error}). Check the address, and "
            "for tls:// the settings tls_ca_file, tls_cert and tls_key."
        ) from None


def raise_file_limit() -> float:
    """Allow this process as many open files as workers need, if it may. Returns its limit."""
    if sys.platform == "win32":
        return math.inf
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return math.inf
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


@contextmanager
def own_scheduler(**options: Any) -> Iterator[Client]:
    """A client of a new scheduler, in this process and as yet without workers."""
    raise_file_limit()
    # Dask's default also sets a malloc threshold that slows the solver, and keeps it all set.
    settings = {**DASK_SETTINGS, "distributed.nanny.pre-spawn-environ": {}}
    # It prints a traceback, as mere information, for a connection that closes after the cluster.
    logging.getLogger("distributed.batched").setLevel(logging.WARNING)
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(settings))
        cluster: Any = LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
            **options,
        )
        stack.callback(_close, cluster)
        client = Client(cluster, set_as_default=False)
        stack.callback(_close, client)
        cluster.loop.add_callback(shield_children)
        yield client


def _close(server: Any) -> None:
    """The results are safe by now, so trouble in closing must not fail the work."""
    with suppress(Exception):
        server.close(timeout=10)
