"""Snakemake's own options, as the rules answer them."""

import json
import re

import numpy as np
import pytest
from matplotlib.image import imread

from survres import InputError
from survres.model.fingerprint import PACKAGE
from survres.workflow import Project
from tests.cli.helpers import survres
from tests.specs.models import dormancy
from tests.sweeps.processes import small_spec
from tests.workflow.running import configure, project, snakemake

CONFIG = {
    "sweeps": {"one": small_spec(title="One"), "two": small_spec()},
    "cluster": {"workers": 2},
    "metadata": {"title": "All", "description": "Some", "version": "1"},
}


def test_the_command_line_is_read_as_a_config_file_is(tmp_path):
    folder = project(tmp_path)
    configure(folder, CONFIG)
    with (folder / "Snakefile").open("a") as snakefile:
        snakefile.write("import json\nprint('CONFIG', json.dumps(config))\n")
    changes = [
        "cluster=null",
        "sweeps={two: null, one: {title: ~}}",
        "metadata={title: NULL, description: 'null', version: }",
        "figures={one: {sel: {dose: 2}}, fig3b: {cv2_death: [1e-3]}}",
    ]
    found = json.loads(re.search("CONFIG (.*)", snakemake(folder, "-n", "--config", *changes))[1])
    wanted = {"sweeps": {"one": small_spec()}, "metadata": {"description": "null"}}
    wanted["figures"] = {"one": {"sel": {"dose": 2}}, "fig3b": {"cv2_death": [0.001]}}
    assert found == Project(wanted).document()


def test_the_text_null_stays_text_outside_snakemake():
    assert Project({"metadata": {"title": "null"}}).document()["metadata"] == {"title": "null"}


def test_a_further_attempt_asks_for_more_memory_and_time(tmp_path):
    folder = project(tmp_path)
    needs = Project(folder / "config/config.yaml").needs("phase_diagram", cores=2)
    output = snakemake(folder, "-n", "results/data/phase_diagram.zarr", "--attempt", "3")
    assert f" mem_mb={3 * needs.mem_mb}," in output
    assert f" runtime={3 * needs.runtime}" in output


@pytest.mark.parametrize("setting", [{"seed": "7"}, {"duration": -1}, {"parameters": 3}])
def test_a_figures_bad_setting_is_refused_before_any_job(setting):
    with pytest.raises(InputError, match=f"figures: fig1: {next(iter(setting))}"):
        Project(PACKAGE.parent / "config/config.yaml", {"figures": {"fig1": setting}})


@pytest.mark.slow
def test_a_nested_number_on_the_command_line_reaches_its_job(tmp_path):
    folder, target = project(tmp_path), "results/figures/fig1.png"
    snakemake(folder, target, "--config", "figures={fig1: {seed: 7}}")
    settings = Project(folder / "config/config.yaml", {"figures": {"fig1": {"seed": 7}}})
    expected = tmp_path / "expected.png"
    files = ["-o", expected.with_suffix(".pdf"), "-o", expected]  # the first decides the layout
    survres("figure", "fig1", "--settings", settings.figure_settings("fig1"), *files)
    assert np.array_equal(imread(folder / target), imread(expected))


def test_planning_solves_nothing(tmp_path):
    course = dormancy(["mean_cells"], period={"log": [6, 96], "num": 100}, time=[24, 8760])
    folder = project(tmp_path, {"sweeps": {"mine": course}})
    with (folder / "Snakefile").open("a") as snakefile:
        snakefile.write("import atexit\natexit.register(lambda: print(*sorted(sys.modules)))\n")
    output = snakemake(folder, "-n")
    assert "rule sweep:" in output
    assert " survres.workflow.run " in output
    assert " numba " not in output
