"""A project's sweeps, run as the workflow runs them but without Snakemake.

As a program, it kills a run before each of its changes to the disk in turn. After each kill it
prints how many points the next runs solve. The projects stay in the folder that it is given.
"""

import itertools
import json
import os
import re
import shutil
import signal
import sys
from pathlib import Path

from survres.clusters.placement import Placement
from survres.datasets.kept import DATA, KEPT, Kept
from survres.specs.spec import load_spec
from survres.sweeps.finishing import is_kept, restore
from survres.sweeps.run import execute
from survres.workflow.outputs import is_whole_dataset
from tests.sweeps.processes import LAWS

FIRST, OTHER = ({"parameters": {"t_on": 1.8, **LAWS}, "tol": tol} for tol in (1e-6, 1e-5))
CHANGES = {"os.rename", "os.link", "os.mkdir", "os.remove", "os.rmdir"}


def remake(project, spec, name="mine"):
    """Protect, solve, delete and restore, as the workflow does. Returns the points solved."""
    path, kept, spec = project / DATA / f"{name}.zarr", Kept(project / KEPT), load_spec(spec)
    if is_whole_dataset(path):
        kept.take_in(path)
    solved = 0
    if not is_kept(kept, spec):
        placement = Placement.of(None, None, None, 1)
        solved = execute(spec, path, placement, progress=False, kept=kept).points_computed
    shutil.rmtree(path, ignore_errors=True)
    restore(kept, spec, path, lambda _: None)
    return solved


def computes(event, arguments):
    """Whether this is a step of filling the work store. Other tests kill a sweep there."""
    written = arguments[1] if event in {"os.link", "os.rename"} else arguments[0]
    return "/data.zarr/" in str(written) or (event == "open" and str(written).endswith(".partial"))


def repeats(event, arguments):
    """Whether this copies or deletes a file or an array of a store, as a few others stand for."""
    path = Path(str(arguments[0]))
    in_a_store = not path.is_absolute() or re.search(r"/(draft-\w+|restored-\d+)/", str(path))
    return in_a_store and event != "os.rename" and path.name not in {".zmetadata", "status"}


def die_before(step, project):
    steps = itertools.count()

    def hook(event, arguments):
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        counts = (event in CHANGES or writes) and not computes(event, arguments)
        if counts and not repeats(event, arguments) and next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)
    remake(project, OTHER)
    remake(project, FIRST)


def kill_at_every_step(folder):
    start = folder / "start"
    remake(start, FIRST)
    shutil.rmtree(start / KEPT)
    for step in itertools.count():
        project = shutil.copytree(start, folder / str(step))
        if not (child := os.fork()):
            die_before(step, project)
            os._exit(0)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        first = remake(project, FIRST)
        other = remake(project, OTHER)
        print(json.dumps({"code": code, "first": first, "other": other}), flush=True)
        if code != -signal.SIGKILL:
            return


if __name__ == "__main__":
    kill_at_every_step(Path(sys.argv[1]))
