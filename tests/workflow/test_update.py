"""`survres init --update`."""

import hashlib
import json

import pytest

from survres.workflow import template
from tests.cli.helpers import survres
from tests.sweeps.processes import small_spec, snapshot
from tests.workflow.running import project, snakemake

RECORD = "workflow/.written.json"
OLD_FILES = {"workflow/rules/sweeps.smk": "# an old rule\n", "workflow/scripts/old.py": "pass\n"}


@pytest.fixture
def fresh(tmp_path):
    return project(tmp_path / "fresh", {"sweeps": {"mine": small_spec()}})


@pytest.fixture(params=["with a record", "as 0.1.0 wrote it"])
def old(request, tmp_path, monkeypatch):
    """A project from an earlier version, with one other rule and one more script."""
    folder = project(tmp_path, {"sweeps": {"mine": small_spec()}})
    written = json.loads((folder / RECORD).read_text())
    for name, text in OLD_FILES.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
        written[name] = [hashlib.sha256(text.encode()).hexdigest()[:16]]
    (folder / RECORD).write_text(json.dumps(written))
    if request.param != "with a record":
        monkeypatch.setattr(template, "_WRITTEN_BY_0_1_0", (folder / RECORD).rename(tmp_path / "a"))
    return folder


def test_an_untouched_project_becomes_a_fresh_one(old, fresh):
    (old / "Snakefile").write_bytes((old / "Snakefile").read_bytes().replace(b"\n", b"\r\n"))
    assert survres("init", old, "--update").code == 0
    (old / "Snakefile").write_text((old / "Snakefile").read_text())
    assert snapshot(old) == snapshot(fresh)
    assert not (old / "workflow/scripts").exists()


def test_changed_files_are_set_aside_and_the_users_own_stay(old, fresh):
    changed = ["Snakefile", *OLD_FILES, "profiles/default/config.yaml"]
    own = ["workflow/rules/mine.smk", "config/smoke.yaml", "examples/spec.yaml", "results/a.txt"]
    for name in changed + own:
        (old / name).parent.mkdir(exist_ok=True)
        (old / name).write_text(f"my {name}")
    done = survres("init", old, "--update")
    assert [(old / "set-aside" / x).read_text() for x in changed] == [f"my {x}" for x in changed]
    assert [(old / x).read_text() for x in own] == [f"my {x}" for x in own]
    assert all(f"You had changed {name}." in done.err for name in changed)
    assert (old / "Snakefile").read_bytes() == (fresh / "Snakefile").read_bytes()
    (old / "Snakefile").write_text("my second edit")
    survres("init", old, "--update")
    copies = sorted(file.read_text() for file in old.glob("set-aside/Snakefile*"))
    assert copies == ["my Snakefile", "my second edit"]


def test_a_folder_that_is_no_project_is_left_alone(tmp_path):
    (tmp_path / "Snakefile").write_text("another workflow")
    done = survres("init", tmp_path, "--update")
    assert (done.code, "is not a project" in done.err) == (2, True)
    assert list(snapshot(tmp_path).values()) == [b"another workflow"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("now", "then", "code"),
    [
        ("rules_version=4", "rules_version=3", 2),
        (".run import SOLVED,", " import guard_results,", 1),
    ],
)
def test_rules_of_another_version_say_how_to_update(fresh, now, then, code):
    rules = fresh / "workflow/rules/common.smk"
    rules.write_text(rules.read_text().replace(now, then))
    assert "survres init . --update" in snakemake(fresh, "-n", code=code)
