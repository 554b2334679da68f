"""Running a sweep: lock, resume, compute, read back, rename."""

import errno
import os
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import xarray as xr

from survres.clusters.errors import SweepError
from survres.clusters.executor import Executor
from survres.clusters.placement import Placement
from survres.clusters.signals import stopping_in_order
from survres.datasets.caveats import caveats_of
from survres.datasets.kept import Kept, NotKeptError
from survres.datasets.opening import open_as_stored
from survres.datasets.store import read_attributes
from survres.datasets.subsets import ready_to_save
from survres.datasets.variables import Status
from survres.datasets.work import real_path, recover, replace_dataset, unfinished, work_folder
from survres.datasets.work_lock import WorkLock
from survres.model.errors import InputError
from survres.reporter import Reporter
from survres.specs.cluster_settings import ClusterSettings
from survres.specs.refusals import checked
from survres.specs.spec import Spec, load_spec
from survres.specs.validation import whole_number
from survres.sweeps import finishing, target
from survres.sweeps.costs import point_seconds
from survres.sweeps.dispatch import Dispatcher
from survres.sweeps.earlier import EarlierPoints
from survres.sweeps.failures import stored_failures
from survres.sweeps.ledger import take_stock
from survres.sweeps.plan import Plan
from survres.sweeps.progress import Tally
from survres.sweeps.summary import Summary
from survres.sweeps.tasks import CODE, check_worker, warm_up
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
    extrapolate: bool = False,
) -> xr.Dataset:
    """Compute a grid of parameters into a zarr dataset, and open it.

    A call that was interrupted resumes, and one that had finished does nothing. The values depend
    on `spec` alone, and not on where or in which blocks they are computed.

    If the spec is of a fitted model, a `UserWarning` gives the fit's warnings and any accepted
    extrapolation before the work starts, and the dataset keeps them in its attributes.

    Args:
        spec: What to compute, as a mapping or as the path of a YAML or JSON file.
        path: The dataset to write, such as `"out.zarr"`.
        workers: Start this many worker processes. By default a small sweep runs in this process,
            and a larger one on a worker for each core.
        cores: Use at most this many of this machine's cores. By default all may be used.
        client: A `distributed.Client`, or a scheduler's address, whose workers to use.
        cluster: A `cluster:` block, in place of the spec's.
        overwrite: Replace what is at `path`, once the new dataset is whole. The points that the
            two share are not solved again, unless they had failed.
        progress: Report the progress on standard error.
        block_points: The most points in a block. By default a block is about a second's work.
        extrapolate: Accept points that go beyond the data of a fitted model, as the spec's key of
            that name does. The dataset's attribute `extrapolations` then says how they do.

    Returns:
        The dataset. Its `encoding["points_computed"]` counts the points that this call solved.
        Points that failed are marked in `status`, and raise nothing even if they are all.

    Examples:
        >>> import survres as sr
        >>> laws = {"mean_division": 1.8, "cv2_division": 1, "mean_death": 2, "cv2_death": 1e-3}
        >>> spec = {"parameters": {"t_on": [1.8, 2.2], **laws}}
        >>> sr.run_sweep(spec, "windows.zarr", progress=False)["p_surv"].values.round(3)
        array([0.754, 0.613])
    """
    spec = load_spec(spec).accepting(extrapolate)
    placement = Placement.of(spec.cluster if cluster is None else cluster, client, workers, cores)
    warn = partial(warnings.warn, stacklevel=3)  # past `execute` and this function
    summary = execute(spec, path, placement, overwrite, block_points, progress, warn=warn)
    dataset = ready_to_save(open_as_stored(summary.path))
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
    afresh: bool = False,
    warn: Callable[[str], None] | None = None,
) -> Summary:
    """`run_sweep`, returning what it did.

    With `kept`, it takes points from that store and puts its result there, and the dataset at
    `path` stays as it is. With `afresh`, it takes no point from any earlier dataset. Any caveats
    go to `warn`, or else with the progress.
    """
    if block_points is not None:
        block_points = whole_number("block_points", block_points, 1, 10**6)
    spec = checked(spec)
    plan = Plan(spec, real_path(path), block_points)
    target.check_name(path, plan.path)
    with Reporter(plan.path.name, progress, log) as reporter, stopping_in_order() as check_signals:
        if spec.caveats:
            (warn or reporter.say)(spec.caveats.about(plan.path.name))
        try:
            run = _Run(plan, placement, overwrite, kept, afresh, reporter, check_signals)
            summary = run.summary()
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
        afresh: bool,
        reporter: Reporter,
        check_signals: Callable[[], None],
    ) -> None:
        self._plan, self._placement, self._overwrite = plan, placement, overwrite
        self._reporter, self._check_signals = reporter, check_signals
        self._kept, self._afresh, self._earlier = kept, afresh, EarlierPoints(plan)
        self._tally = Tally(plan.grid.blocks, plan.grid.points)
        self._lock = WorkLock(work_folder(plan.path), reporter.say)
        self._began, self._noted = time.monotonic(), 0.0

    def summary(self) -> Summary:
        plan, tally = self._plan, self._tally
        with self._lock:
            recover(plan.path)
            if self._kept is None and self._is_at_its_path():
                self._reporter.say(f"{plan.path.name} is up to date.")
                if caveats_of(read_attributes(plan.path)) != plan.spec.caveats:
                    self._reporter.say("Its caveats are brought up to date with the spec.")
                finishing.retitle(plan.path, plan.spec, work_folder(plan.path))
                self._count_failed(plan.path)
            else:
                target.check_renaming(plan.path)
                self._mention_others()
                with plan.work.scratch() as self._scratch:
                    self._fill()
                    finishing.seal(plan, self._scratch)
                    self._publish()
            plan.work.remove()
        counts = (plan.grid.points, tally.points_failed, plan.grid.blocks, tally.blocks_computed)
        seconds = (time.monotonic() - self._began, tally.compute_seconds, tally.write_seconds)
        done = (sorted(tally.hosts), tally.points_computed, tally.failures)
        return Summary(plan.path, *counts, *seconds, *done, plan.spec.caveats.lines())

    def _is_at_its_path(self) -> bool:
        return target.already_done(self._plan.path, self._plan.spec.attributes(), self._overwrite)

    def _earlier_datasets(self) -> list[Path]:
        kept = chain(*self._kept.by_key().values()) if self._kept else ()
        return [] if self._afresh else [self._plan.path, *kept]

    def _count_failed(self, store: Path) -> None:
        with open_as_stored(store) as dataset:
            self._tally.points_failed = target.count_points(dataset)[Status.NOT_CONVERGED]
            self._tally.failures = stored_failures(dataset.attrs)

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
                tally.failures = plan.failures()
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
                self._earlier.gather(self._earlier_datasets(), self._scratch, self._reporter.say)
            try:
                self._compute(ledger.missing)
            finally:
                self._note_progress()

    def _compute(self, blocks: list[int]) -> None:
        """The workers are let go at the end, since reading the blocks back can take long."""
        plan, scratch, reporter = self._plan, self._scratch, self._reporter
        self._note_progress()
        tasks = Dispatcher(plan, self._earlier, self._tally, scratch)
        to_solve, check = tasks.begin(blocks), partial(check_worker, CODE, scratch)
        executor = Executor(self._placement, check, scratch, plan.work.logs, watch=self._watch)
        with executor:
            executor.run_here(tasks, reporter, [x for x in to_solve if not to_solve[x]])
            if numbers := [x for x in to_solve if to_solve[x]]:
                warm_up(plan.problem.kernels(plan.spec.names), reporter.say)
                guess = sum(to_solve.values()) * point_seconds(plan.spec)
                executor.run(tasks, reporter, numbers, guess)

    def _watch(self, waiting: str | None) -> None:
        if time.monotonic() - self._noted > 1:
            self._check_lock()
            self._note_progress(waiting)

    def _note_progress(self, waiting: str | None = None) -> None:
        self._noted = time.monotonic()
        work, figures = self._plan.work, self._tally.figures()
        figures["rate"] = figures["rate"] or work.read_progress().get("rate")
        with suppress(OSError):
            work.write_progress({**figures, "waiting": waiting}, self._scratch)

    def _check_lock(self) -> None:
        if self._lock.lost:
            raise SweepError("Another run took this sweep over while this one was not responding.")

    def _publish(self) -> None:
        plan = self._plan
        self._check_signals()
        self._check_lock()
        if self._kept is None:
            self._is_at_its_path()  # which refuses what may have appeared there in the meantime
            replace_dataset(plan.path, plan.work.data, files_are_flushed=True)
        elif self._tally.points_failed < plan.grid.points:  # else the next run is to try again
            self._kept.move_in(plan.work.data, plan.path.stem)
