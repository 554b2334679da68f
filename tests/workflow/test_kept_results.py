"""What users do to a project, through real runs of Snakemake, in today's projects and 0.1.0's."""

import json
import shutil
import subprocess

import pytest

import survres as sr
from tests.cli.helpers import survres
from tests.sweeps.processes import (
    LAWS,
    assert_same_dataset,
    overwrite_a_value,
    small_spec,
    snapshot,
)
from tests.workflow.running import RELEASE, configure, planned, project, snakemake, solved

pytestmark = pytest.mark.slow

MINE = "results/data/mine.zarr"
FIRST, OTHER = small_spec(), small_spec(tol=1e-5)
both_projects = pytest.mark.parametrize("folder", ["today", "0.1.0"], indirect=True)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A project of each version, after a run of FIRST."""
    folders = {"today": project(tmp_path_factory.mktemp("today"))}
    folders["0.1.0"] = shutil.copytree(RELEASE, tmp_path_factory.mktemp("old") / "a project")
    for folder in folders.values():
        assert run(folder, FIRST) == {"mine": 24}
    return folders


@pytest.fixture
def folder(request, finished, tmp_path):
    """A copy of such a project, with its time stamps and hard links."""
    source = finished[getattr(request, "param", "today")]
    subprocess.run(["cp", "-a", source, tmp_path], check=True)
    return tmp_path / source.name


def run(folder, spec, *arguments):
    configure(folder, {"sweeps": {"mine": spec}})
    return solved(snakemake(folder, MINE, *arguments))


def assert_holds(folder, spec):
    fresh = folder.parent / "fresh.zarr"
    shutil.rmtree(fresh, ignore_errors=True)
    sr.run_sweep(spec, fresh, progress=False)
    assert_same_dataset(folder / MINE, fresh)
    assert survres("verify", folder / MINE, "--sample", 0).code == 0


@both_projects
def test_a_change_that_is_undone_solves_nothing(folder):
    assert run(folder, OTHER) == {"mine": 24}
    assert run(folder, FIRST) == {"mine": 0}
    assert_holds(folder, FIRST)
    assert run(folder, FIRST) == {}


def test_full_results_come_back_after_a_trial_on_a_tiny_grid(folder):
    tiny = {"sweeps": {"mine": {"parameters": {"t_on": {"num": 3}}}}}
    (folder / "tiny.yaml").write_text(json.dumps(tiny))
    assert run(folder, FIRST, "--configfile", "tiny.yaml") == {"mine": 3}  # both have the ends
    assert run(folder, FIRST) == {"mine": 0}
    assert_holds(folder, FIRST)


@both_projects
def test_a_change_to_the_rule_solves_nothing(folder):
    if (script := folder / "workflow/scripts/sweep.py").exists():
        script.touch()
    else:
        rules = folder / "workflow/rules/sweeps.smk"
        rules.write_text(rules.read_text().replace("{log:q}", "{log:q}; true"))
    assert run(folder, FIRST) == {"mine": 0}
    assert_holds(folder, FIRST)


@both_projects
def test_a_changed_config_is_seen_without_snakemakes_own_folder(folder):
    shutil.rmtree(folder / ".snakemake")
    assert run(folder, FIRST) == {}
    assert run(folder, OTHER) == {"mine": 24}
    assert_holds(folder, OTHER)


@both_projects
def test_touch_does_not_pass_an_old_dataset_off_as_current(folder):
    assert run(folder, OTHER, "--touch") == {}
    assert run(folder, OTHER) == {"mine": 24}
    assert_holds(folder, OTHER)


@both_projects
def test_one_more_window_solves_only_its_points(folder):
    windows = sr.open_dataset(folder / MINE)["t_on"].values.tolist()
    wider = {"parameters": {"t_on": sorted([*windows, 1.8]), "dose": [0.5, 1, 2], **LAWS}}
    assert run(folder, wider) == {"mine": 3}
    assert_holds(folder, wider)


@both_projects
def test_datasets_from_before_the_kept_store_are_taken_in_before_they_are_deleted(folder):
    shutil.rmtree(folder / "results/kept")
    configure(folder, {"sweeps": {"mine": OTHER}})
    before = snapshot(folder / "results")
    assert planned(folder, MINE) == {"mine.zarr"}
    assert snapshot(folder / "results") == before
    assert run(folder, OTHER) == {"mine": 24}
    assert run(folder, FIRST) == {"mine": 0}


def test_a_dataset_that_the_config_has_renamed_is_taken_in_too(folder):
    shutil.rmtree(folder / "results/kept")
    configure(folder, {"sweeps": {"renamed": FIRST | {"title": "A new title"}}})
    assert solved(snakemake(folder, "results/data/renamed.zarr")) == {"renamed": 0}
    assert sr.open_dataset(folder / "results/data/renamed.zarr").title == "A new title"
    assert sr.open_dataset(folder / MINE).title != "A new title"


def test_deleting_all_output_spares_what_was_never_kept(folder):
    shutil.rmtree(folder / "results/kept")
    snakemake(folder, "--delete-all-output")
    assert not (folder / MINE).exists()
    assert run(folder, FIRST) == {"mine": 0}


def test_nothing_is_deleted_where_it_cannot_be_kept(folder):
    shutil.rmtree(folder / "results/kept")
    (folder / "results/kept").write_text("a file in the way")
    configure(folder, {"sweeps": {"mine": OTHER}})
    output = snakemake(folder, MINE, code=1)
    assert ("cannot be kept in results/kept" in output, "Traceback" in output) == (True, False)
    assert_holds(folder, FIRST)


def test_a_dataset_that_was_changed_in_place_is_not_restored(folder):
    overwrite_a_value(folder / MINE)
    assert run(folder, FIRST, "--force") == {"mine": 24}
    assert_holds(folder, FIRST)
    assert run(folder, FIRST, "--force") == {"mine": 0}


def test_a_dataset_that_lost_a_file_comes_back(folder):
    min((folder / MINE).glob("p_surv/[0-9]*")).unlink()
    assert run(folder, FIRST) == {"mine": 0}
    assert_holds(folder, FIRST)


def test_a_dataset_is_whole_without_the_kept_store(folder):
    shutil.rmtree(folder / "results/kept")
    assert not any(file.is_symlink() for file in [folder / MINE, *(folder / MINE).rglob("*")])
    assert_holds(folder, FIRST)


def test_a_stale_picture_is_seen_without_snakemakes_own_folder(folder):
    snakemake(folder)
    shutil.rmtree(folder / ".snakemake")
    assert planned(folder) == set()
    configure(folder, {"sweeps": {"mine": FIRST}, "figures": {"mine": {"sel": {"dose": 2}}}})
    assert planned(folder) == {"mine.png"}
    run(folder, OTHER)
    snakemake(folder, "--touch")
    assert planned(folder) == {"mine.png"}
