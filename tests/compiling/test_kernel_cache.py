"""Each run is a new process with a copy of the package, and a kernel that compiles at once."""

import os
import resource
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from survres.model.fingerprint import PACKAGE

pytestmark = pytest.mark.slow

PART = "from survres.compiling.jit import leaf\n@leaf\ndef twice(x):\n    return 2 * x\n"
KERNEL = """
from survres.compiling.jit import kernel
from survres.simulator.twice import twice
@kernel
def double(x):
    return twice(x)
"""
#: It counts the signatures that were not compiled, of which the second arrives in a later call.
PROGRAM = """
from numba.core import event
from survres.simulator.double import double
with event.install_recorder("numba:run_pass") as passes:
    answers = double(21), double(0.25)
compiled = {x.data["args"] for _, x in passes.buffer if x.data["qualname"] == "double"}
print(*answers, 2 - len(compiled))
"""
COMPILED, LOADED = (0, ["wait"]), (2, [])


def _topic(line):
    return "wait" if "Compiling" in line else "unsaved" if "NUMBA_CACHE_DIR" in line else line


@pytest.fixture
def run(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "survres", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "survres" / "simulator" / "double.py").write_text(KERNEL)
    (tmp_path / "survres" / "simulator" / "twice.py").write_text(PART)
    folders = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "XDG_CACHE_HOME": str(tmp_path / "home")}

    def run(answers=("42", "0.5"), **options):
        """How many of the two signatures came from the cache, and what the user was told."""
        options |= {"cwd": tmp_path, "env": os.environ | folders, "text": True}
        done = subprocess.run([sys.executable, "-Bc", PROGRAM], capture_output=True, **options)
        assert tuple(done.stdout.split()[:2]) == answers, done.stderr
        said = [_topic(line) for line in done.stderr.splitlines()]
        return int(done.stdout.split()[2]), said

    return run


@pytest.mark.parametrize(("pattern", "share"), [("*.nbi", 0.5), ("*.nbc", 0.5), ("*.nb?", 0)])
def test_a_cache_that_was_cut_short_is_compiled_again_and_replaced(run, tmp_path, pattern, share):
    run()
    for file in (tmp_path / "cache").rglob(pattern):
        os.truncate(file, int(share * file.stat().st_size))
    assert [run(), run()] == [COMPILED, LOADED]


def test_a_full_cache_folder_costs_one_line(run):
    full = run(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)))
    assert full == (0, ["wait", "unsaved"])
    assert [run(), run()] == [COMPILED, LOADED]


@pytest.mark.parametrize(
    ("blocked", "hits", "said"),
    [
        (["cache"], 2, ["unsaved"]),
        (["cache", "survres/__pycache__", "home"], 0, ["unsaved", "wait"]),
        (["survres/__pycache__", "home"], 2, []),
    ],
)
def test_a_cache_folder_that_cannot_be_written_costs_one_line(run, tmp_path, blocked, hits, said):
    for name in blocked:
        (tmp_path / name).touch()  # a file in the way stops root too
    run()
    assert run() == (hits, said)


def test_a_file_that_cannot_be_read_or_removed_costs_one_line(run, tmp_path):
    run()
    (index,) = (tmp_path / "cache").rglob("*.nbi")
    index.unlink()
    index.mkdir()  # which stops root too
    assert run() == (0, ["unsaved", "wait"])


def test_damage_that_only_a_later_call_meets_is_mended_too(run, tmp_path):
    run()
    (second,) = (tmp_path / "cache").rglob("*.2.nbc")
    os.truncate(second, 100)
    assert [run(), run(), run()] == [(1, ["wait"]), (1, ["wait"]), LOADED]


def test_an_edit_to_a_callee_is_compiled_and_a_comment_there_is_not(run, tmp_path):
    run()
    callee = tmp_path / "survres" / "simulator" / "twice.py"
    callee.write_text("# A comment.\n" + PART)
    assert run() == LOADED
    callee.write_text(PART.replace("2", "4"))
    assert run(answers=("84", "1.0")) == COMPILED


#: It makes the compiler linger over a kernel, so that runs overlap.
SLOWLY = """
import time
from numba.extending import overload
def twice(x): ...
@overload(twice)
def slowly(x):
    time.sleep(2)
    return lambda x: 2 * x
"""


def test_processes_that_start_together_compile_once_and_each_says_so_once(run, tmp_path):
    (tmp_path / "survres" / "simulator" / "twice.py").write_text(SLOWLY)
    with ThreadPoolExecutor(3) as pool:
        hits, said = zip(*pool.map(lambda _: run(), range(3)), strict=True)
    assert sum(hits) == 4  # of the six, so each signature was compiled once
    assert ["wait"] in said
    assert all(lines in (["wait"], []) for lines in said)  # a late starter finds all of it done
    assert run() == LOADED
