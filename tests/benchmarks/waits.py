"""The waits, beside the last release's: ./run python -m tests.benchmarks.waits [SECTION ...]

Both take turns in one run, on the same libraries, and the machine should be idle.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from tests.benchmarks.model_speed import RELEASE, in_turns, released_tree
from tests.docs.generate import ROOT

TURNS = 2
FIRST_SOLVE = (
    "solve --mean-division 1.8 --cv2-division 1 --mean-death 2 --cv2-death 1e-3 --t-on 1.8"
)
PROJECT = ("Snakefile", "config", "workflow", "profiles")


def seconds(tree, module, arguments, folder, **variables):
    """By the clock, for a module that imports the survres of a tree."""
    environment = {**os.environ, "PYTHONPATH": str(tree), **variables}
    command, start = [sys.executable, "-m", module, *arguments], time.monotonic()
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.monotonic() - start


def first_solve(tree):
    with tempfile.TemporaryDirectory() as empty:
        return seconds(tree, "survres", FIRST_SOLVE.split(), empty, NUMBA_CACHE_DIR=empty)


def workflow(tree, *options):
    """In a project that has no results yet."""
    with tempfile.TemporaryDirectory() as project:
        for name in (name for name in PROJECT if (tree / name).exists()):
            copy = shutil.copytree if (tree / name).is_dir() else shutil.copy
            copy(tree / name, Path(project, name))
        return seconds(tree, "snakemake", ["--cores", "all", *options], project)


def compare(name, wait):
    then, now = in_turns(partial(wait, released_tree()), partial(wait, ROOT), turns=TURNS)
    print(f"{name}: {now:.1f} s, which is {now / then:.2f} of {RELEASE}'s {then:.1f} s", flush=True)


def solve():
    compare("the first solve, with an empty cache", first_solve)


def paper():
    for tree in (released_tree(), ROOT):  # the smallest config compiles all that the paper needs
        workflow(tree, "--configfile", "config/smoke.yaml")
    compare(f"the whole paper on {os.cpu_count()} cores, with a warm cache", workflow)


if __name__ == "__main__":
    sections = {x.__name__: x for x in (solve, paper)}
    for name in sys.argv[1:] or sections:
        sections[name]()
