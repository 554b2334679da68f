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

KERNEL = "from survres.compiling.jit import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"
PROGRAM = (
    "from survres.model.double import double\n"
    "print(double(21), double(0.25), sum(double.stats.cache_hits.values()))"
)


@pytest.fixture
def run(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "survres", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "survres" / "model" / "double.py").write_text(KERNEL)
    folders = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "XDG_CACHE_HOME": str(tmp_path / "home")}

    def run(program=PROGRAM, **options):
        """How many of the two signatures came from the cache, and the lines on standard error."""
        options |= {"cwd": tmp_path, "env": os.environ | folders, "text": True}
        done = subprocess.run([sys.executable, "-Bc", program], capture_output=True, **options)
        assert done.stdout.split()[:2] == ["42", "0.5"], done.stderr
        return int(done.stdout.split()[2]), done.stderr.splitlines()

    return run


@pytest.mark.parametrize(("pattern", "share"), [("*.nbi", 0.5), ("*.nbc", 0.5), ("*.nb?", 0)])
def test_a_cache_that_was_cut_short_is_compiled_again_and_replaced(run, tmp_path, pattern, share):
    run()
    for file in (tmp_path / "cache").rglob(pattern):
        os.truncate(file, int(share * file.stat().st_size))
    assert [run(), run()] == [(0, []), (2, [])]


def test_a_full_cache_folder_costs_one_line(run):
    hits, lines = run(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)))
    assert (hits, ["NUMBA_CACHE_DIR" in line for line in lines]) == (0, [True])
    assert [run(), run()] == [(0, []), (2, [])]


@pytest.mark.parametrize(
    ("blocked", "hits", "lines"),
    [
        (["cache"], 2, 1),
        (["cache", "survres/__pycache__", "home"], 0, 1),
        (["survres/__pycache__", "home"], 2, 0),
    ],
)
def test_a_cache_folder_that_cannot_be_written_costs_one_line(run, tmp_path, blocked, hits, lines):
    for name in blocked:
        (tmp_path / name).touch()  # a file in the way stops root too
    run()
    found, said = run()
    assert (found, ["NUMBA_CACHE_DIR" in line for line in said]) == (hits, [True] * lines)


#: Two kernels with a part each. The compiler notes each start, and lingers so that runs overlap.
WITH_PARTS = """
import time
from survres.compiling import compiler
from survres.compiling.jit import kernel, leaf
say = compiler.say_compiling
def noted():
    say()
    with open("compiled", "a") as file:
        print("part", file=file)
    time.sleep(2)
compiler.say_compiling = noted
@leaf
def twice(x):
    return 2 * x
@kernel
def double(x):
    return twice(x)
"""


def test_processes_that_start_together_compile_once_and_each_says_so_once(run, tmp_path):
    (tmp_path / "survres" / "model" / "double.py").write_text(WITH_PARTS)
    with ThreadPoolExecutor(3) as pool:
        runs = list(pool.map(lambda _: run(), range(3)))
    assert (tmp_path / "compiled").read_text().split() == ["part"] * 2  # one for each signature
    assert sum(hits for hits, _ in runs) == 4
    said = [["Compiling" in line for line in lines] for _, lines in runs]
    assert [True] in said
    assert all(lines in ([True], []) for lines in said)  # a late starter finds all of it done
    assert run() == (2, [])
