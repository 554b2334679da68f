"""Running tasks: in this process while they are few, and otherwise on one pool of workers."""

import math
import queue
import shutil
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Self

from survres.clusters.errors import SweepError
from survres.clusters.placement import SMALL_SECONDS, Placement
from survres.clusters.pool import Pool, WorkersDiedError
from survres.clusters.signals import stopping_in_order
from survres.clusters.workloads import Task, Workload
from survres.datasets.work import passing_name, real_path
from survres.reporter import Reporter

_TEND_SECONDS = 0.25  # between looks at the workers, the signals and the progress
_ATTEMPTS = 3  # at a task whose workers die


class Executor:
    """Runs workloads where a placement says, shows their progress, and stops at a signal.

    Workers start when a workload first needs them. They then serve every later one, until the
    `with` block ends.

    Args:
        placement: Where workers come from, and whether the user has asked for them.
        check: Raises on a worker that is unfit. It runs before every task, as workers come and go.
        scratch: The folder for the keys of a queue's jobs, which the nodes must be able to read.
        logs: The folder for those jobs' logs. It is made only if there are any.
        reserve: A queue keeps jobs for this many tasks even when fewer are left, so that a run of
            short workloads does not cancel and submit jobs for each.
        watch: Called several times a second, with why no worker is at work, if none is.
    """

    def __init__(
        self,
        placement: Placement,
        check: Callable[[], None],
        scratch: Path,
        logs: Path,
        reserve: int = 0,
        watch: Callable[[str | None], None] = lambda waiting: None,
    ) -> None:
        self._placement, self._check, self._folders = placement, check, (scratch, logs)
        self._reserve, self._watch = reserve, watch
        self._stack = ExitStack()
        self._pool: Pool | None = None

    def __enter__(self) -> Self:
        #: Raises if a signal has asked this process to stop, and its exception was dropped.
        self.check_signals = self._stack.enter_context(stopping_in_order())
        return self

    def __exit__(self, *exception: Any) -> None:
        self._pool = None
        self._stack.__exit__(*exception)

    @property
    def workers(self) -> int:
        """The number on which a workload could start without any wait."""
        return 0 if self._pool is None else self._pool.count_workers()

    def run(
        self,
        workload: Workload,
        reporter: Reporter,
        numbers: Iterable[int] | None = None,
        guess: float | None = None,
    ) -> None:
        """Run the tasks with these numbers, by default one for each block, and all that they add.

        Unless the user has asked for workers, the work starts in this process, and moves to local
        ones if what is left would repay their start. A `guess` of its seconds decides that for the
        first `SMALL_SECONDS`. Afterwards, or without one, the measured rate does.
        """
        placement, self._reporter = self._placement, reporter
        left = list(range(workload.progress.blocks) if numbers is None else numbers)
        if self._pool is None and not placement.wants_workers(guess or 0, len(left)):
            trusted_until = -math.inf if guess is None else time.monotonic() + SMALL_SECONDS

            def is_still_small() -> bool:
                rest = (workload.progress.seconds_left or 0, workload.tasks_left - 1)
                return time.monotonic() < trusted_until or not placement.wants_workers(*rest)

            left = self._feed(Pool(), workload, left, is_still_small)
        if left:
            self._feed(self._workers_for(workload), workload, left)

    def run_here(self, workload: Workload, reporter: Reporter, numbers: Iterable[int]) -> None:
        """Run tasks in this process, since they are not worth sending to a worker."""
        self._reporter = reporter
        self._feed(Pool(), workload, numbers)

    def _workers_for(self, workload: Workload) -> Pool:
        if self._pool is None:
            useful = workload.useful_workers(were_asked_for=not self._placement.is_free)
            pool = self._placement.pool(useful, *self._folders, self._say, self._check)
            self._pool = self._stack.enter_context(pool)
        return self._pool

    def _say(self, text: str) -> None:
        """A pool outlasts the reporter of the workload that started it."""
        self._reporter.say(text)

    def _feed(
        self,
        pool: Pool,
        workload: Workload,
        numbers: Iterable[int],
        suits: Callable[[], bool] = lambda: True,
    ) -> list[int]:
        """Run tasks until all are done or the pool no longer `suits`. Returns those not started."""
        to_do, under_way, tended, going = deque(numbers), 0, 0.0, True
        deaths: Counter[int] = Counter()
        while under_way or (to_do and going):
            if time.monotonic() - tended >= _TEND_SECONDS:
                self._tend(pool, workload, len(to_do) + under_way)
                going, tended = going and suits(), time.monotonic()
            while to_do and going and under_way < pool.window:
                number = to_do.popleft()
                pool.submit(number, partial(_run_checked, self._check, workload.task(number)))
                under_way += 1
            try:
                number, outcome = pool.outcomes.get(timeout=_TEND_SECONDS)
            except queue.Empty:
                continue
            under_way -= 1
            if isinstance(outcome, WorkersDiedError):
                deaths[number] += 1
                to_do += [number] * (deaths[number] < _ATTEMPTS)
            elif isinstance(outcome, BaseException):
                raise outcome
            else:
                to_do.extendleft(reversed(workload.record(number, outcome)))
        if deadly := [number for number, count in deaths.items() if count == _ATTEMPTS]:
            raise SweepError(
                f"{len(deadly)} of the blocks killed every worker that tried them, the first at "
                f"{workload.task(deadly[0]).extent}. All others are done. Give the workers more "
                "memory or more wall time."
            )
        return list(to_do)

    def _tend(self, pool: Pool, workload: Workload, tasks_left: int) -> None:
        pool.tend(max(tasks_left, self._reserve))
        self.check_signals()
        progress = workload.progress
        progress.workers = pool.workers
        text = f"{progress.line()}. {pool.waiting}" if pool.waiting else progress.line()
        self._reporter.show(text, progress.points_done, progress.points)
        self._watch(pool.waiting)


@contextmanager
def executor_in(
    folder: Path, placement: Placement, check: Callable[[], None], reserve: int
) -> Iterator[Executor]:
    """An executor for any number of workloads, whose workers write nothing.

    A queue's jobs keep their keys and logs in a new folder within `folder`. It is removed
    afterwards, unless the jobs have failed and their logs may say why.
    """
    jobs, failed = passing_name(real_path(folder), "survres-jobs"), False
    try:
        with Executor(placement, check, jobs, jobs, reserve) as executor:
            yield executor
    except SweepError:
        failed = True
        raise
    finally:
        if not failed:
            shutil.rmtree(jobs, ignore_errors=True)


def _run_checked(check: Callable[[], None], task: Task) -> Any:
    check()
    return task.run()
