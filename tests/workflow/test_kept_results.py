"""What users do to a project, through real runs of Snakemake."""

import json
import shutil
import subprocess

import pytest
import xarray as xr

import survres as sr
from tests.cli.helpers import survres
from tests.sweeps.processes import (
    LAWS,
    assert_same_dataset,
    overwrite_a_value,
    small_spec,
    snapshot,
)
from tests.workflow.running import configure, planned, project, snakemake, solved

pytestmark = pytest.mark.slow

MINE = "results/data/mine.zarr"
FIRST, OTHER = small_spec(), small_spec(tol=1e-5)
ASIDE, PICTURE = "results/set-aside", "results/figures/mine.png"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A project after a whole run of FIRST."""
    folder = project(tmp_path_factory.mktemp("finished"), {"sweeps": {"mine": FIRST}})
    assert solved(snakemake(folder, "all", "share")) == {"mine": 24}
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    """A copy of that project, with its time stamps."""
    subprocess.run(["cp", "-a", finished, tmp_path], check=True)
    return tmp_path / finished.name


def run(folder, spec, *arguments):
    configure(folder, {"sweeps": {"mine": spec}})
    return solved(snakemake(folder, MINE, *arguments))


def assert_holds(folder, spec):
    fresh = folder.parent / "fresh.zarr"
    shutil.rmtree(fresh, ignore_errors=True)
    sr.run_sweep(spec, fresh, progress=False)
    assert_same_dataset(folder / MINE, fresh)
    assert survres("verify", folder / MINE, "--sample", 0).code == 0


def test_a_change_that_is_undone_solves_nothing(folder):
    assert run(folder, OTHER) == {"mine": 24}
    assert run(folder, FIRST) == {}
    assert_holds(folder, FIRST)
    assert run(folder, FIRST) == {}


def test_full_results_come_back_after_a_trial_on_a_tiny_grid(folder):
    tiny = {"sweeps": {"mine": {"parameters": {"t_on": {"num": 3}}}}}
    (folder / "tiny.yaml").write_text(json.dumps(tiny))
    assert run(folder, FIRST, "--configfile", "tiny.yaml") == {"mine": 3}  # both have the ends
    assert run(folder, FIRST) == {}
    assert_holds(folder, FIRST)


def test_a_change_to_the_rule_solves_nothing(folder):
    rules = folder / "workflow/rules/sweeps.smk"
    rules.write_text(rules.read_text().replace("log[0])", "log[-1])"))
    assert "The result of mine is kept already" in snakemake(folder, MINE)
    assert_holds(folder, FIRST)


def test_a_changed_config_is_seen_without_snakemakes_own_folder(folder):
    shutil.rmtree(folder / ".snakemake")
    assert run(folder, FIRST) == {}
    assert run(folder, OTHER) == {"mine": 24}
    assert_holds(folder, OTHER)


def test_touch_does_not_pass_an_old_dataset_off_as_current(folder):
    assert run(folder, OTHER, "--touch") == {}
    assert run(folder, OTHER) == {"mine": 24}
    assert_holds(folder, OTHER)


def test_one_more_window_solves_only_its_points(folder):
    windows = sr.open_dataset(folder / MINE)["t_on"].values.tolist()
    wider = {"parameters": {"t_on": sorted([*windows, 1.8]), "dose": [0.5, 1, 2], **LAWS}}
    assert run(folder, wider) == {"mine": 3}
    assert_holds(folder, wider)


def test_datasets_from_before_the_kept_store_are_taken_in_before_they_are_deleted(folder):
    shutil.rmtree(folder / "results/kept")
    configure(folder, {"sweeps": {"mine": OTHER}})
    before = snapshot(folder / "results")
    assert planned(folder, MINE) == {"mine.zarr"}
    assert snapshot(folder / "results") == before
    assert run(folder, OTHER) == {"mine": 24}
    assert run(folder, FIRST) == {}


def test_a_dataset_that_the_config_has_renamed_is_taken_in_too(folder):
    shutil.rmtree(folder / "results/kept")
    configure(folder, {"sweeps": {"renamed": FIRST | {"title": "A new title"}}})
    assert solved(snakemake(folder, "results/data/renamed.zarr")) == {}
    assert sr.open_dataset(folder / "results/data/renamed.zarr").title == "A new title"
    assert sr.open_dataset(folder / MINE).title != "A new title"


def test_deleting_all_output_spares_what_was_never_kept(folder):
    shutil.rmtree(folder / "results/kept")
    snakemake(folder, "--delete-all-output")
    assert not (folder / MINE).exists()
    assert run(folder, FIRST) == {}


def test_nothing_is_deleted_where_it_cannot_be_kept(folder):
    shutil.rmtree(folder / "results/kept")
    (folder / "results/kept").write_text("a file in the way")
    configure(folder, {"sweeps": {"mine": OTHER}})
    output = snakemake(folder, MINE, code=1)
    assert ("cannot be kept in results/kept" in output, "Traceback" in output) == (True, False)
    assert_holds(folder, FIRST)


def edit_with_xarray(store):
    with xr.open_zarr(store, chunks=None) as data:
        edited = data[["p_surv"]].load()
    edited["p_surv"][:] = 0.123
    edited.to_zarr(store, mode="r+")


@pytest.mark.parametrize("edit", [edit_with_xarray, overwrite_a_value])
def test_an_edited_dataset_is_set_aside_and_no_picture_is_made_from_it(folder, edit):
    picture = (folder / PICTURE).read_bytes()
    edit(folder / MINE)
    edited = snapshot(folder / MINE)
    assert solved(output := snakemake(folder)) == {}
    assert f"{MINE} fails its checksum" in output
    assert_holds(folder, FIRST)
    assert (folder / PICTURE).read_bytes() == picture
    assert survres("clean", "--directory", folder).code == 0
    assert snapshot(folder / ASIDE / "data/mine.zarr") == edited


@pytest.mark.parametrize("options", [["--force"], ["--forceall"], ["-R", "small_sweep"]])
def test_a_forced_sweep_is_solved_again_once(folder, options):
    assert run(folder, FIRST, *options) == {"mine": 24}
    assert_holds(folder, FIRST)
    assert planned(folder, MINE) == set()


def test_forcing_a_picture_solves_nothing(folder):
    assert solved(output := snakemake(folder, PICTURE, "--force")) == {}
    assert "rule plot" in output


@pytest.mark.parametrize("options", [["all", "share", "--forceall"], ["--delete-all-output"]])
def test_what_a_user_added_or_changed_among_the_results_is_not_lost(folder, options):
    places = [f"{MINE}/notes.txt", f"{MINE}/p_surv/notes/a.txt", "results/figures/mine.pdf"]
    places += ["results/share/README.md", "results/share/letter.txt"] * ("share" in options)
    for place in places:
        (folder / place).parent.mkdir(exist_ok=True)
        (folder / place).write_text(f"my {place}")
    snakemake(folder, *options)
    assert sorted(snapshot(folder / ASIDE).values()) == sorted(f"my {x}".encode() for x in places)


def test_a_report_of_stale_results_is_refused(folder):
    configure(folder, {"sweeps": {"mine": OTHER}})
    assert "Run `snakemake --cores all` first" in snakemake(folder, "--report", "a.html", code=1)
    configure(folder, {"sweeps": {"mine": FIRST}, "figures": {"mine": {"sel": {"dose": 2}}}})
    assert f"{PICTURE} was made with other" in snakemake(folder, "--report", "a.html", code=1)
    assert not (folder / "a.html").exists()


def test_a_run_that_is_killed_just_as_a_dataset_appears_resumes(folder):
    rules = folder / "workflow/rules/sweeps.smk"
    restore = "RUN.restore(wildcards.name, log[0])"
    then_die = f"{restore}; os.getenv('DIE') and os.kill(os.getpid(), 9)"
    rules.write_text(rules.read_text().replace(restore, then_die))
    configure(folder, {"sweeps": {"mine": OTHER}})
    snakemake(folder, code=-9, DIE="yes")
    assert solved(snakemake(folder)) == {}
    assert_holds(folder, OTHER)
    assert not (folder / ASIDE).exists()


def test_a_stale_dataset_with_a_time_stamp_in_the_future_is_replaced(folder):
    subprocess.run(["find", "results", "-exec", "touch", "-d", "tomorrow", "{}", "+"], cwd=folder)
    assert run(folder, OTHER) == {"mine": 24}
    assert_holds(folder, OTHER)


def test_a_dataset_that_lost_a_file_comes_back(folder):
    min((folder / MINE).glob("p_surv/[0-9]*")).unlink()
    assert run(folder, FIRST) == {}
    assert_holds(folder, FIRST)


def test_a_dataset_is_whole_without_the_kept_store(folder):
    shutil.rmtree(folder / "results/kept")
    assert not any(file.is_symlink() for file in [folder / MINE, *(folder / MINE).rglob("*")])
    assert_holds(folder, FIRST)


def test_a_stale_picture_is_seen_without_snakemakes_own_folder(folder):
    shutil.rmtree(folder / ".snakemake")
    shutil.rmtree(folder / "results/logs")
    assert planned(folder) == set()
    configure(folder, {"sweeps": {"mine": FIRST}, "figures": {"mine": {"sel": {"dose": 2}}}})
    assert planned(folder) == {"mine.png"}
    run(folder, OTHER)
    snakemake(folder, "--touch")
    assert planned(folder) == {"mine.png"}
