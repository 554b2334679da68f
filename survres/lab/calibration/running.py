"""Running a calibration's tasks on the executor, with each result kept so that a run can resume."""

import json
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from survres.clusters.executor import Executor, executor_in
from survres.clusters.placement import Placement
from survres.clusters.workloads import Progress, TaskList
from survres.datasets.store import write_atomically
from survres.datasets.work_lock import WorkLock
from survres.lab.calibration import tasks
from survres.reporter import Reporter
from survres.words import counted, duration

_KEPT_FILE = re.compile(r"[0-9a-f]{16}-[a-z]+-[0-9a-f]{16}\.json|[0-9a-f]{32}\.partial")
#: A queue keeps jobs for so many tasks between two stages, and so many local workers start.
_RESERVE = 16


class Journal:
    """The results of finished tasks, each in a file of its own. Without a `folder`, it keeps none.

    `key` stands for all that the study is made from.
    """

    def __init__(self, folder: Path | None, key: str) -> None:
        self._folder, self._key = folder, key

    def _file(self, folder: Path, task: tasks.Task) -> Path:
        return folder / f"{self._key}-{task.name}.json"

    def read(self, task: tasks.Task) -> Any:
        """A task's result, or None."""
        with suppress(OSError, ValueError):
            return self._folder and json.loads(self._file(self._folder, task).read_bytes())
        return None

    def write(self, task: tasks.Task, result: Any) -> None:
        if self._folder:
            write_atomically(
                self._file(self._folder, task), json.dumps(result).encode(), self._folder
            )

    def clear(self) -> None:
        """Remove every result, also those of other specs that were to give the same output."""
        for file in self._folder.iterdir() if self._folder else ():
            if _KEPT_FILE.fullmatch(file.name):
                file.unlink()


class _Count(Progress):
    noun = "task"

    def line(self) -> str:
        left = [] if (seconds := self.seconds_left) is None else [f"{duration(seconds)} left"]
        done = f"{self.points_done:,}/{counted(self.points, self.noun)}"
        return ", ".join([done, *left, counted(self.workers, "worker")])


class _Journalled(TaskList):
    def __init__(
        self, listed: Sequence[tasks.Task], sizes: Sequence[int], noun: str, journal: Journal
    ) -> None:
        super().__init__(listed, sizes, lambda _: 0)
        self._listed, self._journal = listed, journal
        self.progress = progress = _Count(len(listed), sum(sizes))
        progress.noun = noun
        self.results = list(map(journal.read, listed))
        for size, result in zip(sizes, self.results, strict=True):
            progress.advance(int(result is not None), size * (result is not None), 0, None)

    def record(self, number: int, result: tuple[Any, float]) -> list[int]:
        self._journal.write(self._listed[number], result[0])
        return super().record(number, result)

    def useful_workers(self, were_asked_for: bool) -> int:
        return max(self.tasks_left, _RESERVE)  # they serve the later stages too


class Runner:
    """Runs one stage after another on the same workers."""

    def __init__(self, executor: Executor, journal: Journal, shown: bool, log: Path | None) -> None:
        self._executor, self.journal, self._output = executor, journal, (shown, log)
        self.say = Reporter("", shown, log).say

    def run(
        self,
        stage: str,
        noun: str,
        listed: Sequence[tasks.Task],
        seconds: float,
        sizes: Sequence[int] = (),
    ) -> list[Any]:
        """The tasks' results. `sizes` says how many `noun`s each does, of about `seconds` each."""
        began, work = (
            time.monotonic(),
            _Journalled(listed, sizes or [1] * len(listed), noun, self.journal),
        )
        progress, left = work.progress, [k for k, x in enumerate(work.results) if x is None]
        with Reporter(stage, *self._output) as reporter:
            if kept := progress.points_done:
                reporter.say(
                    f"{stage}: resuming, with {kept:,} of {counted(progress.points, noun)} done."
                )
            if left:
                self._executor.run(work, reporter, left, seconds * (progress.points - kept))
            reporter.end_bar()
            reporter.say(
                f"{stage}: {counted(progress.points, noun)}, in "
                f"{duration(time.monotonic() - began)}."
            )
        return work.results


@contextmanager
def runner_for(
    placement: Placement, folder: Path | None, key: str, shown: bool, log: Path | None = None
) -> Iterator[Runner]:
    """`folder` holds the journal, and is locked meanwhile. It is removed if it is then empty."""
    with ExitStack() as stack:
        if folder:
            stack.enter_context(WorkLock(folder, Reporter("", shown, log).say, "calibration"))
        check = partial(tasks.check_worker, *tasks.DIGESTS)
        executor = stack.enter_context(executor_in(folder or Path(), placement, check, _RESERVE))
        yield Runner(executor, Journal(folder, key), shown, log)
