"""Running a sweep: lock, resume, compute, read back, rename."""

import errno
import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import xarray as xr

from survres.clusters.errors import SweepError
from survres.clusters.placement import SMALL_SECONDS, Placement
from survres.clusters.pool import Pool, feed
from survres.clusters.signals import stopping_in_order
from survres.datasets.kept import Kept, NotKeptError
from survres.datasets.opening import open_dataset
from survres.datasets.variables import Status
from survres.datasets.work import publish, real_path, recover, unfinished, work_folder
from survres.datasets.work_lock import WorkLock
from survres.model.errors import InputError
from survres.reporter import Reporter
from survres.specs.cluster_settings import ClusterSettings
from survres.specs.extrapolation import spec_warnings
from survres.specs.spec import Spec, load_spec
from survres.specs.validation import whole_number
from survres.sweeps import finishing, target
from survres.sweeps.earlier import EarlierPoints
from survres.sweeps.grid import point_seconds
from survres.sweeps.ledger import take_stock
from survres.sweeps.plan import Plan, evaluation_settings
from survres.sweeps.progress import Tally
from survres.sweeps.summary import Summary
from survres.sweeps.tasks import CODE, Task, check_worker, needing_kernels, warm_up
from survres.words import counted

_ROUNDS = 3  # of computing what is missing and reading it all back
_RESUME = "Finished blocks are kept: run the same command again to resume."


def run_sweep(
    spec: Spec | Mapping[str, Any] | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    workers: int | None = None,
    cores: int | None = None,
    client: Any = None,
    cluster: ClusterSettings | Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = True,
    block_points: int | None = None,
) -> xr.Dataset:
    """Compute a grid of parameters into a zarr dataset, and open it.

    A call that was interrupted resumes, and one that had finished does nothing. The values depend
    on `spec` alone, and not on where or in which blocks they are computed.

    Args:
        spec: What to compute, as a mapping or as the path of a YAML or JSON file.
        path: The dataset to write, such as `"out.zarr"`.
        workers: Start this many worker processes. By default a small sweep runs in this process,
            and a larger one on a worker for each core.
        cores: Use at most this many of this machine's cores. By default all may be used.
        client: A `distributed.Client`, or a scheduler's address, whose workers to use.
        cluster: A `cluster:` block, in place of the spec's.
        overwrite: Replace what is at `path`, once the new dataset is whole. The points that the
            two share are not solved again.
        progress: Report the progress on standard error.
        block_points: The most points in a block. By default a block is about a second's work.

    Returns:
        The dataset. Its `encoding["points_computed"]` counts the points that this call solved.

    Examples:
        >>> import survres as sr
        >>> laws = {"mean_division": 1.8, "cv2_division": 1, "mean_death": 2, "cv2_death": 1e-3}
        >>> spec = {"parameters": {"t_on": [1.8, 2.2], **laws}}
        >>> sr.run_sweep(spec, "windows.zarr", progress=False)["p_surv"].values.round(3)
        array([0.754, 0.613])
    """
    spec = load_spec(spec)
    placement = Placement.of(spec.cluster if cluster is None else cluster, client, workers, cores)
    summary = execute(spec, path, placement, overwrite, block_points, progress)
    dataset = open_dataset(summary.path)
    dataset.encoding["points_computed"] = summary.points_computed
    return dataset


def execute(
    spec: Spec,
    path: str | os.PathLike[str],
    placement: Placement,
    overwrite: bool = False,
    block_points: int | None = None,
    progress: bool = True,
    log: Path | None = None,
    kept: Kept | None = None,
) -> Summary:
    """`run_sweep`, returning what it did. It draws on `kept`, and keeps its result there."""
    if block_points is not None:
        block_points = whole_number("block_points", block_points, 1, 10**6)
    plan = Plan(spec, real_path(path), block_points)
    target.check_name(path, plan.path)
    with Reporter(plan.path.name, progress, log) as reporter, stopping_in_order() as check_signals:
        for text in spec_warnings(spec):
            reporter.say(f"Warning: {text}")
        try:
            summary = _Run(plan, placement, overwrite, kept, reporter, check_signals).summary()
        except (KeyboardInterrupt, SystemExit):
            reporter.say(f"Interrupted. {_RESUME}")
            raise
        except InputError as error:
            reporter.log(f"Error: {error}")
            raise
        except OSError as error:
            failure = _explained(error, plan)
            reporter.log(f"Error: {failure}")
            raise failure from error
        reporter.end_bar()
        reporter.say(str(summary))
    return summary


def _explained(error: OSError, plan: Plan) -> Exception:
    if isinstance(error, SweepError):
        return SweepError(f"{error} {_RESUME}")
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        place = error.filename if isinstance(error, NotKeptError) else plan.path.parent
        cause = f"The disk or quota at {place} is full ({error.strerror})."
        return SweepError(f"{cause} Free some space. {_RESUME}")
    if not plan.work.folder.exists():
        return InputError(f"Cannot write {plan.path} ({error}). Choose another path.")
    return SweepError(f"The sweep could not go on ({error}). {_RESUME}")


class _Run:
    """One attempt to finish a sweep."""

    def __init__(
        self,
        plan: Plan,
        placement: Placement,
        overwrite: bool,
        kept: Kept | None,
        reporter: Reporter,
        check_signals: Callable[[], None],
    ) -> None:
        self._plan, self._placement, self._overwrite = plan, placement, overwrite
        self._reporter, self._check_signals = reporter, check_signals
        self._kept, self._earlier = kept, EarlierPoints(plan)
        self._tally = Tally(plan.grid)
        self._lock = WorkLock(work_folder(plan.path), reporter.say)
        self._began, self._noted = time.monotonic(), 0.0

    def summary(self) -> Summary:
        plan, tally = self._plan, self._tally
        with self._lock:
            recover(plan.path)
            if target.already_done(plan.path, plan.spec.attributes(), self._overwrite):
                self._reporter.say(f"{plan.path.name} is up to date.")
                finishing.retitle(plan.path, plan.spec, work_folder(plan.path))
                self._count_failed(plan.path)
            else:
                target.check_renaming(plan.path)
                self._mention_others()
                with plan.work.scratch() as self._scratch:
                    self._publish(self._restored() or self._computed())
            plan.work.remove()
        counts = (plan.grid.points, tally.points_failed, plan.grid.blocks, tally.blocks_computed)
        seconds = (time.monotonic() - self._began, tally.compute_seconds, tally.write_seconds)
        return Summary(plan.path, *counts, *seconds, sorted(tally.hosts), tally.points_computed)

    def _restored(self) -> Path | None:
        if self._kept is None:
            return None
        self._kept.take_in(self._plan.path)
        store = finishing.restore(self._kept, self._plan.spec, self._scratch, self._reporter.say)
        if store is not None:
            self._count_failed(store)
        return store

    def _computed(self) -> Path:
        plan = self._plan
        self._fill()
        finishing.seal(plan, self._scratch)
        if self._kept is not None:  # first, since Snakemake deletes the output of a job that fails
            self._check_lock()
            self._kept.add(plan.work.data, plan.path.stem)
        return plan.work.data

    def _count_failed(self, store: Path) -> None:
        with open_dataset(store) as dataset:
            self._tally.points_failed = target.count_points(dataset)[Status.NOT_CONVERGED]

    def _mention_others(self) -> None:
        for work in unfinished(self._plan.path):
            if work == self._plan.work:
                continue
            if not any(work.data.glob("status/[0-9]*")):
                work.remove()
                continue
            self._reporter.say(
                f"{work.folder} holds blocks of another spec, block size or version of the code. "
                "They are not used. Delete that folder unless you mean to go back."
            )

    def _fill(self) -> None:
        plan, tally = self._plan, self._tally
        plan.write_metadata(self._scratch)
        for round_ in range(_ROUNDS + 1):
            ledger = take_stock(plan.store, plan.grid)
            tally.restart(ledger)
            if not ledger.missing:
                return
            count = counted(len(ledger.missing), "block")
            if round_ == _ROUNDS:
                raise SweepError(f"{count} did not read back as written. Check the file system.")
            if round_:
                self._reporter.say(f"{count} did not read back as written, and will be redone.")
            else:
                done = f", resuming with {tally.blocks_done:,} done" * bool(tally.blocks_done)
                size = (
                    f"{counted(plan.grid.points, 'point')} in {counted(plan.grid.blocks, 'block')}"
                )
                self._reporter.say(f"{plan.path.name}: {size}{done}.")
                kept = chain(*self._kept.by_key().values()) if self._kept else ()
                self._earlier.gather([plan.path, *kept], self._scratch, self._reporter.say)
            try:
                self._compute(ledger.missing)
            finally:
                self._note_progress()

    def _compute(self, blocks: list[int]) -> None:
        plan, placement, tally = self._plan, self._placement, self._tally
        self._note_progress()
        to_solve = {block: self._earlier.points_left(block) for block in blocks}
        self._feed(Pool(), [block for block in blocks if not to_solve[block]], lambda: True)
        blocks = [block for block in blocks if to_solve[block]]
        if not blocks:
            return
        warm_up(
            needing_kernels(plan.spec.parameters, evaluation_settings(plan.spec)),
            self._reporter.say,
        )
        guess = sum(to_solve.values()) * point_seconds(plan.spec)
        if not placement.wants_workers(guess, len(blocks)):
            deadline = time.monotonic() + SMALL_SECONDS

            def still_small() -> bool:  # the guess knows nothing of hard corners
                left = (tally.seconds_left or 0, plan.grid.blocks - tally.blocks_done - 1)
                return time.monotonic() < deadline or not placement.wants_workers(*left)

            blocks = self._feed(Pool(), blocks, still_small)
        if blocks:
            say, check = self._reporter.say, partial(check_worker, CODE, self._scratch)
            with placement.pool(len(blocks), self._scratch, plan.work.logs, say, check) as pool:
                self._feed(pool, blocks, lambda: True)

    def _feed(self, pool: Pool, blocks: list[int], suits: Callable[[], bool]) -> list[int]:
        def go_on() -> bool:
            self._check_signals()
            self._tally.workers = pool.workers
            self._tally.show(self._reporter, pool.waiting)
            if time.monotonic() - self._noted > 1:
                self._check_lock()
                self._note_progress(pool.waiting)
            return suits()

        return feed(pool, blocks, self._task, self._tally.add, go_on)

    def _task(self, block: int) -> Task:
        return self._plan.task(block, self._scratch, self._earlier.read(block))

    def _note_progress(self, waiting: str | None = None) -> None:
        self._noted = time.monotonic()
        work, figures = self._plan.work, self._tally.figures()
        figures["rate"] = figures["rate"] or work.read_progress().get("rate")
        with suppress(OSError):
            work.write_progress({**figures, "waiting": waiting}, self._scratch)

    def _check_lock(self) -> None:
        if self._lock.lost:
            raise SweepError("Another run took this sweep over while this one was not responding.")

    def _publish(self, store: Path) -> None:
        plan = self._plan
        self._check_signals()
        self._check_lock()
        target.already_done(plan.path, plan.spec.attributes(), self._overwrite)  # hours may pass
        publish(store, plan.path)
