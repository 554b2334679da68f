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
from survres.datasets.kept_folders import KINDS
from survres.model.errors import ConvergenceError, InputError
from survres.reporter import Reporter
from survres.specs.reading import parse_document
from survres.workflow import jobs, kept_jobs, triggers
from survres.workflow.lock import clear_dead_lock
from survres.workflow.outputs import Job, is_whole_dataset, protect_dataset, protect_files
from survres.workflow.project import Project, ending_on_bad_input, read_project, stop, sweeps_read
from survres.workflow.request import Request
from survres.workflow.staleness import SOLVED, Staleness, full_recipe
from survres.workflow.template import UPDATE

#: Raise this with every change here that the rules must follow.
RULES_VERSION = 4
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

    def calibration_of(self, sweep: str) -> list[str]:
        """The input of a sweep that takes a calibration, and of its searches.

        It must not be `ancient`: Snakemake then skips every job after a calibration that runs.
        """
        name = self.project.config.calibration_of(sweep)
        return [str(x) for x in Job("calibration", name).outputs] if name else []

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
            file = Request(self.project.config.document(as_asked=True), forced).save(triggers.STATE)
            os.environ[_REQUEST_VARIABLE] = str(file)
        return Staleness(self.project, forced, dry_run)

    def _is_forced(self, name: str) -> bool:
        """Whether the user has asked for this sweep to be solved again.

        Snakemake also repeats a job after an edit to its rule or a kill, which must solve nothing.
        """
        given = self._workflow.dag_settings
        named = {*given.forcerun, *(given.targets if given.forcetargets else ())}
        rule = "small_sweep" if self.project.needs(name).small else "sweep"
        files = {os.path.abspath(x) for x in (DATA / f"{name}.zarr", SOLVED.format(name=name))}
        return given.forceall or rule in named or not files.isdisjoint(map(os.path.abspath, named))

    # Jobs.

    def calibrate(self, name: str, cores: int, log: str) -> None:
        """Have a calibration in the kept store, and copy it to `results/calibrations`."""
        self._keep(Job("calibration", name), [], cores, log)

    def search(self, name: str, cores: int, log: str) -> None:
        """Have a search in the kept store, and copy it to `results/searches`."""
        self._keep(Job("search", name), [self.project.config.searches[name].sweep], cores, log)

    def _keep(self, job: Job, sweeps: Sequence[str], cores: int, log: str) -> None:
        with _reporting_errors(log):
            key, kind = full_recipe(self._project_for(sweeps), job), KINDS[job.rule]
        with self._making(job, log, key):
            if not kind.finished(KEPT, key):
                _run_python(job.rule, _request_file(), job.name, self._usable(cores), log)
            kept_jobs.restore(kind, key, str(job.name))

    def solve(self, name: str, cores: int, log: str) -> None:
        """Have a sweep's result in the kept store."""
        with _reporting_errors(log):
            spec, file = self._project_for([name]).config.sweeps[name], _request_file()
            if jobs.is_brief(spec):
                jobs.solve_and_keep(spec, name, 1, Path(log), name in Request.read(file).forced)
            else:
                _run_python("sweep", file, name, self._usable(cores), log)
                self._protect_again(name)
        triggers.reset(triggers.trigger_file(Job("sweep", name)))

    def restore(self, name: str, log: str) -> None:
        """Copy a sweep's result from the kept store to `results/data`."""
        from survres.sweeps.finishing import restore

        with _reporting_errors(log):
            job, spec = Job("dataset", name), self._project_for([name]).config.sweeps[name]
        with self._making(job, log, result_key(spec.resolved())) as reporter:
            restore(Kept(KEPT), spec, job.outputs[0], reporter.log)
            if spec.caveats:
                reporter.say(spec.caveats.about(job.outputs[0]))

    def make(self, rule: str, name: str | None, inputs: Sequence[str], log: str) -> None:
        """Draw a figure or a plot, write the claims, or build the folder to deposit."""
        with _reporting_errors(log):
            job, project = Job(rule, name), self._project_for(sweeps_read(self.project, rule, name))
        with self._drawing, self._making(job, log, full_recipe(project, job)):
            jobs.make(project, job, list(map(Path, inputs)))

    def _usable(self, cores: int) -> int:
        """On a node, Snakemake counts on all of its cores."""
        return cores if self._workflow.is_main_process else min(cores, usable_cores())

    def _project_for(self, sweeps: Sequence[str]) -> Project:
        """The project in which these sweeps have the estimates that this run has made for them."""
        config = self.project.config
        if not any(map(config.is_waiting, sweeps)):
            return self.project
        asked = config.document(as_asked=True)
        others = {x for x in config.sweeps if config.is_waiting(x)} - set(sweeps)
        for block in ("sweeps", "figures"):  # one whose calibration is refused stops no other
            asked[block] = {
                name: x for name, x in asked.get(block, {}).items() if name not in others
            }
        searches = asked.get("searches", {}).items()
        asked["searches"] = {name: x for name, x in searches if x["sweep"] not in others}
        project = Project(asked)
        for name in sweeps:
            project.config.ready(name)
        return project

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


def _request_file() -> Path:
    if _REQUEST_VARIABLE not in os.environ:
        raise InputError(
            f"This job has not been given the variable {_REQUEST_VARIABLE}. Have the queue pass "
            "the environment on to its jobs, as `qsub -V` does."
        )
    return Path(os.environ[_REQUEST_VARIABLE])


def _run_python(rule: str, *arguments: object) -> None:
    """-P keeps the current folder, with the user's own modules, off Python's path."""
    command = [sys.executable, "-P", "-m", "survres.workflow", rule, *map(str, arguments)]
    if (code := subprocess.call(command)) < 0:
        raise WorkflowError(f"The {rule}'s process was killed by signal {-code}. Is memory short?")
    if code:
        raise WorkflowError(f"The {rule} has stopped. The lines above and its log say why.")


@contextmanager
def _reporting_errors(log: str) -> Iterator[None]:
    """Snakemake shows a WorkflowError without a traceback."""
    try:
        yield
    except (InputError, ConvergenceError, OSError) as error:
        Reporter("", log=Path(log)).log(f"Error: {error}")
        raise WorkflowError(str(error)) from None
