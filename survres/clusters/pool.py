"""What an executor needs of its workers, and the pool that has none but this process."""

import queue
import threading
from collections.abc import Callable

#: The environment of a process that shares its machine with other workers.
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS")}


class WorkersDiedError(Exception):
    """The workers that held a task died. That is usually no fault of the task."""


class Pool:
    """Runs tasks in this process. Subclasses run them on workers."""

    def __init__(self) -> None:
        #: Each task's number, with its result or its exception.
        self.outcomes: queue.SimpleQueue[tuple[int, object]] = queue.SimpleQueue()
        self.workers = 1
        #: Why no worker is at work, if none is.
        self.waiting: str | None = None

    @property
    def window(self) -> int:
        """How many tasks may be under way."""
        return 1

    def submit(self, number: int, task: Callable[[], object]) -> None:
        # Compiled code is deaf to signals, so the main thread must stay out of it.
        threading.Thread(target=self._run, args=(number, task), daemon=True).start()

    def count_workers(self) -> int:
        """Bring `workers` up to date, and return it."""
        return self.workers

    def tend(self, blocks_left: int) -> None:
        """Look after the workers. Called several times a second."""

    def _run(self, number: int, task: Callable[[], object]) -> None:
        try:
            self.outcomes.put((number, task()))
        except BaseException as error:
            self.outcomes.put((number, error))
