"""Every command writes whole or not at all, and keeps the exit code that it was released with."""

import os
import resource
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from survres.datasets.drafts import publish
from tests.cli.helpers import survres

FILM = "duration,fate\n" + "".join(f"{20 + n / 5},divided\n{15 + n / 7},died\n" for n in range(30))
#: A command line, the file that it writes, and its exit code when that write fails.
WRITERS = [
    ("export DATASET OUT --overwrite", "out.csv", 1),
    ("export DATASET OUT --overwrite", "out.nc", 1),
    ("claims DATASET -o OUT", "out.md", 2),
    ("plot DATASET -o OUT", "out.svg", 2),
    ("plot DATASET -o OUT", "out.html", 2),
    ("fit FILM --bootstrap 0 -o OUT", "out.yaml", 2),
]


@contextmanager
def nearly_full_disk():
    """The kernel lets no file of this process grow past 100 bytes."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.fixture
def run(original, tmp_path):
    (film := tmp_path / "film.csv").write_text(FILM)

    def run(line, out):
        paths = {"DATASET": original, "FILM": film, "OUT": out}
        return survres(*(paths.get(word, word) for word in line.split()))

    return run


@pytest.mark.slow
@pytest.mark.parametrize(("line", "name", "code"), WRITERS, ids=[x[1] for x in WRITERS])
def test_a_full_disk_leaves_the_earlier_file_and_no_draft(run, line, name, code, tmp_path):
    out = tmp_path / "new folder" / name
    assert run(line, out).code == 0
    before = {file: file.read_bytes() for file in out.parent.iterdir()}
    with nearly_full_disk():
        outcome = run(line, out)
    assert (outcome.code, f"Error: Cannot write {out}" in outcome.err) == (code, True)
    assert {file: file.read_bytes() for file in out.parent.iterdir()} == before


@pytest.mark.parametrize(("line", "name", "_"), WRITERS[1:4], ids=[x[1] for x in WRITERS[1:4]])
def test_a_place_that_takes_no_file_is_bad_input(run, line, name, _, tmp_path):
    outcome = run(line, tmp_path / "film.csv" / name)
    assert (outcome.code, "Choose another place" in outcome.err) == (2, True)


def test_a_picture_is_as_readable_to_others_as_any_new_file(run, tmp_path):
    run("plot DATASET -o OUT", out := tmp_path / "out.png")
    assert out.stat().st_mode == (tmp_path / "film.csv").stat().st_mode


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP], ids=lambda x: x.name)
def test_a_signal_halfway_through_an_export_leaves_no_draft(original, tmp_path, number):
    program = f"""
import signal
from survres.cli import main
from survres.datasets.export import WRITERS

def write_half(dataset, draft):
    draft.write_text("half")
    signal.raise_signal({number:d})

signal.signal({number:d}, signal.SIG_DFL)  # the tests may run under nohup
WRITERS[".csv"] = write_half
main()
"""
    command = [sys.executable, "-c", program, "export", original, tmp_path / "out.csv"]
    assert subprocess.run(command, check=False).returncode == 128 + number
    assert os.listdir(tmp_path) == []


@pytest.fixture
def folders(tmp_path):
    """A draft, and the folder that it is to replace."""
    for name in ("draft", "out"):
        (tmp_path / name / "array").mkdir(parents=True)
        (tmp_path / name / "array" / "0").write_text(name)
    return tmp_path / "draft", tmp_path / "out"


@pytest.mark.parametrize("files_are_flushed", [False, True])
def test_a_folder_is_on_the_disk_before_it_has_its_name(folders, monkeypatch, files_are_flushed):
    (draft, out), flushed = folders, []
    before = [draft / "array" / "0"] * (not files_are_flushed) + [draft / "array", draft]
    expected = [(x.stat().st_ino, True) for x in before] + [(out.parent.stat().st_ino, False)]
    monkeypatch.setattr(os, "fsync", lambda x: flushed.append((os.fstat(x).st_ino, draft.exists())))
    publish(draft, out, out.with_name("aside"), files_are_flushed)
    assert (flushed, (out / "array" / "0").read_text()) == (expected, "draft")


def test_the_old_folder_comes_back_if_the_new_one_cannot_take_its_place(folders, monkeypatch):
    draft, out = folders

    def rename(source, target, usual=os.rename):
        if Path(source) == draft:
            raise KeyboardInterrupt
        usual(source, target)

    monkeypatch.setattr(os, "rename", rename)
    with pytest.raises(KeyboardInterrupt):
        publish(draft, out, out.with_name("aside"))
    assert (out / "array" / "0").read_text() == "out"


def test_a_folder_is_not_replaced_without_a_place_to_set_it_aside(folders):
    with pytest.raises(OSError, match=r"not empty|exists"):
        publish(*folders)
    assert (folders[1] / "array" / "0").read_text() == "out"
