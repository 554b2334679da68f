import json
import os
import shutil
import signal
from pathlib import Path

import pytest

from survres.datasets.kept import DATA, KEPT, stored_key
from survres.datasets.store import read_attributes, write_attributes
from survres.datasets.work import unfinished
from tests.cli.helpers import survres
from tests.sweeps.keeping import FIRST, OTHER, remake
from tests.sweeps.processes import (
    LAWS,
    SLOW,
    finished_blocks,
    overwrite_a_value,
    running,
    save,
    snapshot,
    sweep_command,
)
from tests.workflow.running import configure, project

MINE = DATA / "mine.zarr"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A project whose sweep was OTHER, and is now FIRST."""
    folder = project(tmp_path, {"sweeps": {"mine": FIRST}})
    remake(folder, OTHER)
    remake(folder, FIRST)
    monkeypatch.chdir(folder)
    return folder


def clean(*options):
    done = survres("clean", "--json", *options)
    assert done.code == 0, done.err
    return json.loads(done.out)


def test_a_dry_run_lists_what_would_go_and_changes_nothing(folder):
    before = snapshot(folder)
    text = survres("clean", "--dry-run").out
    assert snapshot(folder) == before
    assert "kB  stays: the result of mine" in text
    assert "kB  would go: not in the config" in text
    assert "Would remove 1 of 2 folders" in text


def test_only_the_unused_result_goes_and_its_size_is_told(folder):
    (folder / KEPT / "notes.txt").write_text("mine")
    before = snapshot(folder)
    report = clean()
    gone = before.keys() - snapshot(folder).keys()
    (unused,) = (item for item in report["items"] if not item["used"])
    assert {folder / KEPT / file.parts[2] for file in gone} == {folder / unused["path"]}
    assert report["bytes_freed"] == unused["bytes"] == sum(len(before[file]) for file in gone)
    assert [remake(folder, spec) for spec in (FIRST, OTHER)] == [0, 1]


def test_a_result_of_other_code_is_listed_as_such(folder):
    for copy in list(KEPT.iterdir()):
        write_attributes(copy, read_attributes(copy) | {"code_fingerprint": "0" * 16}, folder)
        copy.rename(KEPT / f"mine.{stored_key(copy)}.zarr")
    assert survres("clean", "-n").out.count("would go: not computed by the present") == 2


def test_a_dataset_outlives_its_kept_copy(folder):
    configure(folder, {"sweeps": {}})
    before = snapshot(folder / MINE)
    clean()
    assert (os.listdir(folder / KEPT), snapshot(folder / MINE)) == ([], before)


def test_nothing_goes_that_survres_did_not_write(folder):
    configure(folder, {"sweeps": {}})
    edited, annotated = sorted(KEPT.iterdir())
    overwrite_a_value(edited)
    work = shutil.copytree(annotated, Path(f"{MINE}.work/0123456789abcdef/data.zarr")).parent
    mine = [annotated / "p_surv", work, KEPT / "draft-2", KEPT / "images.0123456789abcdef.zarr"]
    for place in [*mine, KEPT / "discarded-ideas", work.parent / "discarded-ideas"]:
        place.mkdir(exist_ok=True)
        (place / "notes.txt").write_text("mine")
    before = snapshot(folder)
    text = survres("clean").out
    assert snapshot(folder) == before
    assert (text.count("stays: changed since"), text.count("stays: holds notes.txt")) == (2, 2)


def test_the_config_may_be_amended_and_the_folder_named(folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    clean("--directory", folder, "--configfile", save({"sweeps": {"mine": OTHER}}, folder / "a"))
    assert len(os.listdir(folder / KEPT)) == 1
    assert remake(folder, OTHER) == 0


@pytest.mark.parametrize("config", [None, "", "sweeps: {mine: {tol: -1}}"])
def test_nothing_goes_without_a_sound_config(folder, config):
    file = folder / "config/config.yaml"
    file.unlink() if config is None else file.write_text(config)
    done = survres("clean")
    assert (done.code, "config.yaml" in done.err, len(os.listdir(folder / KEPT))) == (2, True, 2)


def test_points_that_the_next_run_will_take_stay_until_it_has(folder):
    wider = {"parameters": {"t_on": [1, 1.8], **LAWS}}
    configure(folder, {"sweeps": {"mine": wider}})
    clean()
    assert remake(folder, wider) == 1
    clean()
    assert [item["points"] for item in clean()["items"]] == [2]


def test_of_several_sound_copies_one_stays(folder):
    for copy in list(KEPT.iterdir()):
        shutil.copytree(copy, copy.with_suffix(".2.zarr"))
    (folder / KEPT / "draft-0123456789ab").mkdir()
    clean()
    assert len(os.listdir(folder / KEPT)) == 1
    assert remake(folder, FIRST) == 0


@pytest.mark.slow
def test_a_running_sweep_is_spared_and_an_interrupted_one_while_the_config_has_it(folder):
    remake(folder, SLOW | {"parameters": {"t_on": 4, **LAWS}}, "lender")
    (folder / KEPT / "draft-0123456789ab").mkdir()
    spec = save(SLOW, folder / "slow.yaml")
    command = sweep_command(spec, "-o", MINE, "--overwrite", "--block-points", 1, "--cores", 1)
    with running(command, folder / "log") as run:
        run.wait_for_blocks(MINE, 1)
        run.signal_group(signal.SIGSTOP)
        blocks = finished_blocks(MINE)
        clean()
        assert sorted(x.name[:5] for x in KEPT.iterdir()) == ["draft", "lende", "mine."]
    configure(folder, {"sweeps": {"mine": SLOW}})
    clean()
    assert finished_blocks(MINE) == blocks
    configure(folder, {"sweeps": {"mine": FIRST}})
    clean()
    assert (unfinished(MINE), sorted(os.listdir(DATA))) == ([], ["lender.zarr", "mine.zarr"])
