"""One run of Snakemake: what our rules ask before it plans, and what they call as their jobs.

A sweep takes two jobs. The first solves it into `results/kept`, and its output is only an empty
marker. The second copies the result to `results/data`. So the old dataset stays until the new one
is whole, and a kept result comes back without waiting in a cluster's queue.

Nothing of Snakemake is changed. Its settings are read from the `workflow` that a Snakefile gets.
"""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from snakemake.exceptions import WorkflowError
from snakemake.io import ancient

from survres import __version__
from survres.clusters.placement import usable_cores
from survres.console import trim_overheads
from survres.datasets.kept import DATA, KEPT, Kept, NotKeptError, result_key
from survres.model.errors import ConvergenceError, InputError
from survres.reporter import Reporter
from survres.specs.reading import parse_document
from survres.sweeps.resources import is_small
from survres.workflow import jobs, triggers
from survres.workflow.lock import clear_dead_lock
from survres.workflow.outputs import Job, is_whole_dataset, protect_dataset, protect_files
from survres.workflow.project import Project, ending_on_bad_input, read_project, stop
from survres.workflow.request import Request
from survres.workflow.staleness import SOLVED, Staleness, full_recipe
from survres.workflow.template import UPDATE

#: Raise this with every change here that the rules must follow.
RULES_VERSION = 2
_REQUEST_VARIABLE = "SURVRES_REQUEST"  # a queue hands the environment on to its jobs
# The Slurm profile sets this, since `python -m snakemake` would import from the project's folder.
_SAFE_PATH = ("PYTHONSAFEPATH", "survres")


class Run:
    """The rules' one way into the package. `workflow` is Snakemake's object of that name."""

    def __init__(self, workflow: Any, rules_version: int) -> None:
        if rules_version != RULES_VERSION:
            stop(f"These rules are not those of survres {__version__}. {UPDATE}", 2)
        self._workflow = workflow
        # Short jobs are threads of one process, in which matplotlib has one set of settings.
        self._drawing = threading.Lock()
        trim_overheads()
        if os.environ.get(_SAFE_PATH[0]) == _SAFE_PATH[1]:
            del os.environ[_SAFE_PATH[0]]  # the scripts of a user's rules import from their folder
        if not workflow.is_main_process and _REQUEST_VARIABLE in os.environ:
            # The config's files may have been edited while this job waited in the queue.
            self.project = Project(Request.read(Path(os.environ[_REQUEST_VARIABLE])).config)
            return
        given = workflow.config_settings
        with ending_on_bad_input():
            amendments = [*given.configfiles, *map(_amendment, given.config_args)]
        self.project = read_project(workflow.basedir, *amendments)
        if workflow.is_main_process:
            clear_dead_lock()

    # Planning. Snakemake calls these for the jobs that its targets need, and for no others.

    def trigger(self, rule: str, name: str | None = None) -> Any:
        """The input of a job that makes it run if its outputs are stale."""
        if not self._workflow.is_main_process:
            os.environ.setdefault(*_SAFE_PATH)  # for the Snakemake that `srun` starts next
            return []
        job = Job(rule, name)
        try:
            is_stale = self._staleness.examine(job)
        except NotKeptError as error:
            stop(
                f"A dataset cannot be kept in {KEPT} ({error.strerror}). Nothing was deleted. "
                f"Free some space, or make {KEPT} a folder that you can write to."
            )
        except OSError as error:
            if not self._workflow.output_settings.dryrun:
                stop(f"The results cannot be checked and saved ({error}). Nothing was deleted.")
            return []  # a project that is read-only can still have a dry run
        file = str(triggers.trigger_file(job))
        return file if is_stale else ancient(file)

    def category(self, name: str) -> str:
        """A file's heading in `--report`. Snakemake asks for it only when it makes a report."""
        for job, fault in self._staleness.faults.items():
            if fault and job.rule != "sweep":
                stop(
                    f"{job.outputs[-1]} {fault}, so no report was written. Run `snakemake "
                    "--cores all` first, with the same --configfile and --config as here."
                )
        return name

    @cached_property
    def _staleness(self) -> Staleness:
        """Made when first needed, as Snakemake has its targets only after the Snakefile."""
        forced = list(filter(self._is_forced, self.project.datasets))
        if not (dry_run := self._workflow.output_settings.dryrun):
            file = Request(self.project.document(), forced).save(triggers.STATE)
            os.environ[_REQUEST_VARIABLE] = str(file)
        return Staleness(self.project, forced, dry_run)

    def _is_forced(self, name: str) -> bool:
        """Whether the user has asked for this sweep to be solved again.

        Snakemake also repeats a job after an edit to its rule or a kill, which must solve nothing.
        """
        given = self._workflow.dag_settings
        named = {*given.forcerun, *(given.targets if given.forcetargets else ())}
        rule = "small_sweep" if is_small(self.project.config.sweeps[name]) else "sweep"
        files = {os.path.abspath(x) for x in (DATA / f"{name}.zarr", SOLVED.format(name=name))}
        return given.forceall or rule in named or not files.isdisjoint(map(os.path.abspath, named))

    # Jobs.

    def solve(self, name: str, cores: int, log: str) -> None:
        """Have a sweep's result in the kept store."""
        spec = self.project.config.sweeps[name]
        if not self._workflow.is_main_process:  # on a node, Snakemake counts on all of its cores
            cores = min(cores, usable_cores())
        with _reporting_errors(log):
            if _REQUEST_VARIABLE not in os.environ:
                raise InputError(
                    f"This job has not been given the variable {_REQUEST_VARIABLE}. Have the queue "
                    "pass the environment on to its jobs, as `qsub -V` does."
                )
            file = Path(os.environ[_REQUEST_VARIABLE])
            if jobs.is_brief(spec):
                jobs.solve_and_keep(spec, name, 1, Path(log), name in Request.read(file).forced)
            else:
                _run_python("survres.workflow", file, name, cores, log)
                self._protect_again(name)
        triggers.reset(triggers.trigger_file(Job("sweep", name)))

    def restore(self, name: str, log: str) -> None:
        """Copy a sweep's result from the kept store to `results/data`."""
        from survres.sweeps.finishing import restore

        job, spec = Job("dataset", name), self.project.config.sweeps[name]
        with self._making(job, log, result_key(spec.resolved())) as reporter:
            restore(Kept(KEPT), spec, job.outputs[0], reporter.log)

    def make(self, rule: str, name: str | None, inputs: Sequence[str], log: str) -> None:
        """Draw a figure or a plot, write the claims, or build the folder to deposit."""
        job = Job(rule, name)
        with self._drawing, self._making(job, log, full_recipe(self.project, job)):
            jobs.make(self.project, job, list(map(Path, inputs)))

    @contextmanager
    def _making(self, job: Job, log: str, recipe: str) -> Iterator[Reporter]:
        reporter = Reporter(str(job), log=Path(log))
        with _reporting_errors(log):
            job.forget()
            yield reporter
            job.write_record(recipe)
        reporter.log(f"Wrote {', '.join(map(str, job.outputs))}.")
        triggers.reset(triggers.trigger_file(job))

    def _protect_again(self, name: str) -> None:
        """A sweep may have taken all night, during which the user worked on the earlier results."""
        dataset = Job("dataset", name)
        protect_dataset(dataset, is_whole_dataset(dataset.outputs[0]))
        pictures = [Job("figure", x) for x in (*self.project.figures, *self.project.plots)]
        for job in [*pictures, Job("claims"), Job("share")]:
            if job.record():  # else it is being made just now, or was set aside at the start
                with suppress(FileNotFoundError):  # its job has just begun
                    protect_files(job)


def _amendment(entry: str) -> dict[str, Any]:
    """One `KEY=VALUE` of `--config`, read as in a file. Snakemake makes text of nested values."""
    key, _, value = entry.partition("=")
    value = value.strip("'\"")  # as Snakemake does
    return parse_document(f"{json.dumps(key)}: {value}", "--config")


def _run_python(module: str, *arguments: object) -> None:
    """-P keeps the current folder, with the user's own modules, off Python's path."""
    code = subprocess.call([sys.executable, "-P", "-m", module, *map(str, arguments)])
    if code < 0:
        raise WorkflowError(f"The sweep's process was killed by signal {-code}. Is memory short?")
    if code:
        raise WorkflowError("The sweep has stopped. The lines above and its log say why.")


@contextmanager
def _reporting_errors(log: str) -> Iterator[None]:
    """Snakemake shows a WorkflowError without a traceback."""
    try:
        yield
    except (InputError, ConvergenceError, OSError) as error:
        Reporter("", log=Path(log)).log(f"Error: {error}")
        raise WorkflowError(str(error)) from None
