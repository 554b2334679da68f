"""Snakemake's own options, as the rules answer them."""

import json
import re
import shutil
import sys

import pytest

from survres.workflow import Project, clear_dead_lock
from tests.sweeps.processes import small_spec
from tests.workflow.running import RELEASE, configure, project, snakemake

CONFIG = {
    "sweeps": {"one": small_spec(title="One"), "two": small_spec()},
    "cluster": {"workers": 2},
    "metadata": {"title": "All", "description": "Some", "version": "1"},
}


@pytest.mark.parametrize("version", ["today", "0.1.0"])
def test_null_on_the_command_line_removes_a_key_unless_it_is_quoted(tmp_path, version):
    folder = project(tmp_path) if version == "today" else shutil.copytree(RELEASE, tmp_path / "a")
    configure(folder, CONFIG)
    with (folder / "Snakefile").open("a") as snakefile:
        snakefile.write("import json\nprint('CONFIG', json.dumps(config))\n")
    changes = [
        "cluster=null",
        "sweeps={two: null, one: {title: ~}}",
        "metadata={title: NULL, description: 'null', version: }",
    ]
    found = json.loads(re.search("CONFIG (.*)", snakemake(folder, "-n", "--config", *changes))[1])
    wanted = {"sweeps": {"one": small_spec()}, "metadata": {"description": "null"}}
    assert found == Project(wanted).document()


def test_the_text_null_stays_text_outside_snakemake():
    assert Project({"metadata": {"title": "null"}}).document()["metadata"] == {"title": "null"}


def test_a_further_attempt_asks_for_more_memory_and_time(tmp_path):
    folder = project(tmp_path)
    needs = Project(folder / "config/config.yaml").needs("phase_diagram", cores=2)
    output = snakemake(folder, "-n", "results/data/phase_diagram.zarr", "--attempt", "3")
    assert f" mem_mb={3 * needs.mem_mb}," in output
    assert f" runtime={3 * needs.runtime}" in output


def test_snakemakes_lock_is_left_alone_where_there_is_no_fcntl(tmp_path, monkeypatch):
    (tmp_path / "locks").mkdir()
    (tmp_path / "locks" / "0.input.lock").touch()
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        windows.setitem(sys.modules, "fcntl", None)
        clear_dead_lock(tmp_path)
    assert (tmp_path / "locks" / "0.input.lock").exists()
