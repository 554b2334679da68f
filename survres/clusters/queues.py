"""Keeping an executor supplied with batch jobs.

dask-jobqueue's own clusters only log a refused submission, and wait for ever for a job that died
before its workers connected. So its jobs are used here, under a supervisor that notices both.
"""

import asyncio
import math
import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from distributed import Client

from survres.clusters.dask_pools import DaskPool, own_scheduler
from survres.clusters.errors import SweepError
from survres.clusters.headers import check_log_folder
from survres.clusters.job_states import SilentQueueError, job_number, job_states
from survres.clusters.jobs import new_job, written_keys
from survres.clusters.pool import Pool
from survres.clusters.tls import Security
from survres.model.errors import InputError
from survres.specs.cluster_settings import ClusterSettings
from survres.words import counted, duration

_BLOCKS_A_WORKER = 2  # fewer are not worth another job
_GONE_SECONDS = 20.0  # without workers, after which a job that had some is over
_ASK_SECONDS = (2.0, 60.0)  # between questions to the queue, at first and at most
_LISTED_SECONDS = 10.0  # some queues answer from a copy, which does not list a new job yet
_CLOSE_SECONDS = 30.0


@dataclass
class _Job:
    name: str
    job: Any
    submission: Future[None]
    submitted: float = field(default_factory=time.monotonic)
    staffed: float | None = None  # when it last had a worker
    state: str = "queued"
    over: bool = False

    @property
    def accepted(self) -> bool:
        return self.submission.done() and self.submission.exception() is None

    @property
    def cluster(self) -> str | None:
        """Which of several Slurm clusters holds it. Each numbers its own jobs."""
        return getattr(self.job, "cluster", None)


class _QueuePool(DaskPool):
    def __init__(
        self,
        client: Client,
        settings: ClusterSettings,
        make_job: Callable[[str], Any],
        logs: Path,
        say: Callable[[str], None],
    ) -> None:
        super().__init__(client)
        self._settings, self._make_job, self._logs, self._say = settings, make_job, logs, say
        self._jobs: list[_Job] = []
        self._cancellations: list[Future[None]] = []
        self._made = 0
        self._answers = True
        self._began = self._asked = time.monotonic()
        self._supervised = self._submit_after = 0.0
        self._losses = (0, 0)  # blocks finished at the last lost job, and jobs lost since a block

    def tend(self, blocks_left: int) -> None:
        if time.monotonic() - self._supervised >= 1:
            self._supervised = time.monotonic()
            loads = self.client.sync(self._loads)
            self._drop_refused()
            self._drop_ended(loads)
            self._scale(blocks_left, loads)
        super().tend(blocks_left)

    async def _loads(self) -> dict[str, int]:
        """The number of tasks of each job that has workers. Runs beside the scheduler."""
        loads: dict[str, int] = {}
        for worker in self.client.cluster.scheduler.workers.values():
            name = str(worker.name).partition("-")[0]
            loads[name] = loads.get(name, 0) + len(worker.processing)
        return loads

    def _start(self, coroutine: Any) -> Future[None]:
        # On the scheduler's thread, where a signal cannot part a job from its id.
        loop: Any = self.client.loop
        return asyncio.run_coroutine_threadsafe(coroutine, loop.asyncio_loop)

    def _scale(self, blocks_left: int, loads: dict[str, int]) -> None:
        settings = self._settings
        useful = math.ceil(blocks_left / (_BLOCKS_A_WORKER * settings.cores))
        wanted = min(settings.jobs, useful) if settings.adaptive else settings.jobs
        count = wanted - len(self._jobs) if time.monotonic() >= self._submit_after else 0
        for _ in range(min(count, 20) if self._made else 1):  # one first, in case it is refused
            self._made += 1
            job = self._make_job(name := f"job{self._made}")
            self._jobs.append(_Job(name, job, self._start(job.start())))
        idle = [job for job in self._jobs if not loads.get(job.name)]
        idle.sort(key=lambda job: job.name in loads)  # those still queued go first
        for job in idle[: max(0, len(self._jobs) - wanted)]:
            self._cancel(job)

    def _drop_refused(self) -> None:
        for job in [job for job in self._jobs if job.submission.done() and not job.accepted]:
            self._jobs.remove(job)
            reason = str(job.submission.exception()).rpartition("stderr:")[2].strip()
            text = f"The queue refused a job: {reason}"
            if job.name == "job1":
                keys = "queue, account, cores, memory and walltime"
                more = ", and parallel_environment and memory_resource" * (
                    self._settings.kind == "sge"
                )
                raise InputError(f"{text}\nCheck {keys}{more}.")
            if not any(other.accepted for other in self._jobs):
                self._count_loss(text)
            if self._submit_after <= time.monotonic():  # such as a limit on one user's jobs
                self._say(f"{text}\nTrying again in a minute.")
                self._submit_after = time.monotonic() + 60

    def _drop_ended(self, loads: dict[str, int]) -> None:
        now = time.monotonic()
        for job in self._jobs:
            job.staffed = now if job.name in loads else job.staffed
        empty = [job for job in self._jobs if job.accepted and job.name not in loads]
        self._ask_queue(empty)
        for job in empty:
            if job.over or (job.staffed and now - job.staffed > _GONE_SECONDS):
                self._cancel(job)
                self._say(f"Job {job.job.job_id} has ended. Another takes its place if need be.")
                self._count_loss(self._last_words(job))

    def _ask_queue(self, jobs: list[_Job]) -> None:
        now, (least, most) = time.monotonic(), _ASK_SECONDS
        if not jobs or now - self._asked < min(most, max(least, (now - self._began) / 10)):
            return
        self._asked = now
        ids: dict[str | None, list[str]] = {}
        for job in jobs:
            ids.setdefault(job.cluster, []).append(job.job.job_id)
        try:
            states = {name: job_states(self._settings.kind, ids[name], name) for name in ids}
        except SilentQueueError as error:
            if self._answers:
                self._say(
                    f"The queue does not answer ({error}). Until it does, a job that dies "
                    "before its workers connect cannot be noticed."
                )
            self._answers = False
            return
        self._answers = True
        for job in jobs:
            if job.job.job_id in states[job.cluster]:
                job.state, job.over = states[job.cluster][job.job.job_id]
            else:
                ran = job.staffed or self._logs_of(job)
                job.over = bool(ran) or now - job.submitted > _LISTED_SECONDS

    def _count_loss(self, cause: str) -> None:
        finished, lost = self._losses
        lost = 1 + (lost if finished == self.blocks_finished else 0)
        self._losses = (self.blocks_finished, lost)
        # All jobs may retire together, and a node may be bad, but not twice in a row.
        if lost > 2 * self._settings.jobs:
            raise SweepError(f"{lost} jobs in a row ended without finishing a block. {cause}\n")

    def _logs_of(self, job: _Job) -> list[Path]:
        """Standard error comes first, where it has a file of its own."""
        number = job_number(job.job.job_id)
        return sorted(x for x in self._logs.iterdir() if number in re.findall(r"\d+", x.name))

    def _last_words(self, job: _Job) -> str:
        for log in self._logs_of(job):
            with suppress(OSError):
                if lines := log.read_text(errors="replace").splitlines():
                    return "\n  ".join([f"The last one's log, {log}, ends:", *lines[-8:]])
        return (
            f"The last one, last seen as {job.state}, left no log in {self._logs}. "
            "Can the nodes see that folder?"
        )

    def _why_idle(self, seconds: float) -> str:
        states = ", ".join(sorted({job.state for job in self._jobs})) or "none accepted"
        jobs = counted(len(self._jobs), f"{self._settings.kind} job")
        return f"Workers are still queued or starting after {duration(seconds)}: {jobs} ({states})."

    def _cancel(self, job: _Job) -> None:
        async def cancel() -> None:
            with suppress(Exception):
                await asyncio.wrap_future(job.submission)
            await job.job.close()

        self._cancellations = [each for each in self._cancellations if not each.done()]
        self._cancellations.append(self._start(cancel()))
        self._jobs.remove(job)

    def close(self) -> None:
        for job in list(self._jobs):
            self._cancel(job)
        deadline = time.monotonic() + _CLOSE_SECONDS
        try:
            for cancellation in self._cancellations:
                cancellation.result(max(0, deadline - time.monotonic()))
        except (TimeoutError, OSError):
            self._say("The queue does not answer. Cancel any jobs named survres that remain.")


@contextmanager
def queue_pool(
    settings: ClusterSettings, scratch: Path, logs: Path, say: Callable[[str], None]
) -> Iterator[Pool]:
    """Workers in batch jobs, around a scheduler in this process. Leaving cancels the jobs."""
    check_log_folder(settings.kind, logs)
    security = Security.temporary() if settings.tls else None
    logs.mkdir(parents=True, exist_ok=True)
    with (
        written_keys(security, scratch) if security else nullcontext(list[str]()) as keys,
        own_scheduler(security=security, **_where_to_listen(settings)) as client,
    ):
        address = client.scheduler.address

        def make_job(name: str) -> Any:
            return new_job(settings, name, address, keys, logs)

        jobs = counted(settings.jobs, f"{settings.kind} job")
        say(f"Queueing up to {jobs} of {counted(settings.cores, 'core')}, for {address}.")
        pool = _QueuePool(client, settings, make_job, logs, say)
        try:
            yield pool
        finally:
            pool.close()


def _where_to_listen(settings: ClusterSettings) -> dict[str, str]:
    from distributed.utils import get_ip_interface

    interface = settings.scheduler_interface or settings.interface
    try:
        return {"host": get_ip_interface(interface) if interface else "0.0.0.0"}
    except ValueError as error:
        raise InputError(
            f"{error}. Where this machine and the nodes name the network differently, set "
            "scheduler_interface as well as interface."
        ) from None
