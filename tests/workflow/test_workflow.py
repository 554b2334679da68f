import json
import re
import shutil
import signal
import subprocess

import pytest

import survres as sr
from survres.claims import CHECKS
from survres.figures.catalogue import FIGURES
from survres.model.fingerprint import PACKAGE
from survres.specs.config import load_config
from tests.cli.helpers import survres
from tests.specs.models import dormancy
from tests.sweeps.processes import (
    SLOW,
    finished_blocks,
    is_alive,
    running,
    save,
    small_spec,
    snapshot,
    status_chunks,
    wait_for,
)
from tests.workflow.running import SMOKE, SNAKEMAKE, planned, project, snakemake, solved

TITLE = "=1 \"a\" 'b' $(touch run) `touch run` {x} <script>"
smoke_group = pytest.mark.xdist_group("smoke")


def shadow_pythons_modules(folder):
    for name in ("fractions", "decimal", "statistics", "numbers", "csv", "random", "signal"):
        (folder / f"{name}.py").write_text("raise SystemExit(f'The user\\'s {__name__} was run.')")


@pytest.fixture(scope="module")
def smoke(tmp_path_factory):
    folder = project(tmp_path_factory.mktemp("smoke"))
    shadow_pythons_modules(folder)
    snakemake(folder, *SMOKE)
    return folder


@pytest.mark.slow
@smoke_group
def test_the_smoke_run_draws_every_figure_and_measures_every_claim(smoke):
    drawn = {path.name for path in (smoke / "results" / "figures").iterdir()}
    assert drawn == {f"{name}.{ending}" for name in FIGURES for ending in ("pdf", "png")}
    claims = (smoke / "results" / "claims.md").read_text()
    assert len(re.findall(r"\| (holds|holds roughly|does not hold) \|", claims)) == len(CHECKS)
    assert "Nothing to be done" in snakemake(smoke, *SMOKE)


@pytest.mark.slow
@smoke_group
def test_editing_one_sweep_recomputes_that_sweep_and_the_cluster_none(smoke):
    edit = {
        "sweeps": {"figS1": {"tol": 1e-5}},
        "cluster": {"workers": 2},
        "metadata": {"year": 2030},
    }
    assert planned(smoke, *SMOKE, str(save(edit, smoke / "edit.json"))) == {
        "figS1.zarr",
        "figS1.png",
    }


@pytest.mark.slow
@smoke_group
@pytest.mark.parametrize(
    ("file", "datasets"), [("figures/paper/fig3c.py", 0), ("solver/driver.py", 16)]
)
def test_editing_a_figure_recomputes_nothing_and_the_solver_all(smoke, tmp_path, file, datasets):
    shutil.copytree(PACKAGE, tmp_path / "survres", ignore=shutil.ignore_patterns("__pycache__"))
    with (tmp_path / "survres" / file).open("a") as source:
        source.write("EDITED = True\n")
    again = planned(smoke, *SMOKE, PYTHONPATH=str(tmp_path))
    assert (sum(name.endswith(".zarr") for name in again), "fig3c.png" in again) == (datasets, True)


@pytest.mark.slow
@smoke_group
def test_the_report_holds_every_figure_with_its_caption_and_the_claims(smoke):
    snakemake(smoke, "--report", "report.html", *SMOKE)
    page = (smoke / "report.html").read_text()
    assert all(f"{name}.png" in page for name in FIGURES)
    assert "narrow deterministic resonances" in page
    assert "claims.html" in page


def test_a_figure_needs_only_its_own_sweeps(tmp_path):
    expected = {"fig3b.png", *(f"{name}.zarr" for name in FIGURES["fig3b"])}
    assert planned(project(tmp_path), "results/figures/fig3b.pdf") == expected


def test_the_main_sweep_has_its_stated_size():
    spec = load_config(PACKAGE.parent / "config" / "config.yaml").sweeps["phase_diagram"]
    assert spec.shape == (256, 128, 3, 3)


@pytest.mark.slow
def test_a_users_sweep_gets_a_dataset_a_plot_and_a_folder_to_deposit(tmp_path):
    metadata = {"title": TITLE, "creator": "The test suite", "license": "CC0-1.0"}
    config = {
        "sweeps": {"mine": small_spec(title=TITLE)},
        "figures": {"mine": {"sel": {"dose": 1}}},
    }
    folder = project(tmp_path, config)
    snakemake(folder)
    (folder / "later.yaml").write_text(json.dumps({"metadata": metadata}), "utf-8-sig")
    assert "small_sweep" not in snakemake(folder, "share", "--configfile", "later.yaml")
    share = folder / "results" / "share"
    subprocess.run(["sha256sum", "--quiet", "-c", "SHA256SUMS"], cwd=share, check=True)
    assert len((share / "SHA256SUMS").read_text().splitlines()) == 7
    data = sr.open_dataset(share / "mine.nc")
    assert (data.attrs["title"], data.attrs["license"]) == (TITLE, "CC0-1.0")
    assert survres("verify", share / "mine.zarr.zip").code == 0
    assert json.loads((share / "datacite.json").read_text())["titles"] == [{"title": TITLE}]
    assert load_config(share / "config.yaml").sweeps["mine"].points == 24
    assert "<script>" not in (share / "README.md").read_text()
    assert not (folder / "run").exists()


def test_a_bad_config_gets_one_message_before_any_job(tmp_path):
    folder = project(tmp_path, {"sweeps": {"mine": small_spec(tol=-1)}})
    output = snakemake(folder, code=2)
    assert re.search("config.yaml: sweeps.mine: tol .*-1", output)
    assert "Traceback" not in output
    assert not (folder / "results").exists()


@pytest.mark.slow
def test_a_killed_snakemake_leaves_no_worker_and_resumes(tmp_path):
    spec = SLOW | {"lineages": 60_000, "cluster": {"workers": 2}}
    folder, target = project(tmp_path, {"sweeps": {"mine": spec}}), "results/data/mine.zarr"
    shadow_pythons_modules(folder)
    with running([*SNAKEMAKE, target], tmp_path / "log", cwd=folder) as run:
        run.wait_for_blocks(folder / target, 2)
        family = run.descendants()
        assert len(run.workers()) == 2
        run.process.kill()
        wait_for(lambda: not any(map(is_alive, family)), "the sweep to end")
    kept = finished_blocks(folder / target)
    snakemake(folder, target)
    (result,) = (folder / "results/kept").iterdir()
    assert kept.items() < status_chunks(result).items()
    assert survres("verify", folder / target, "--sample", 2).code == 0


@pytest.mark.slow
def test_an_old_result_stays_while_a_forced_sweep_runs_and_an_edit_meanwhile_is_saved(tmp_path):
    spec = SLOW | {"lineages": 30_000, "cluster": {"workers": 1}}
    folder, target = project(tmp_path, {"sweeps": {"mine": spec}}), "results/data/mine.zarr"
    sr.run_sweep(spec, folder / target, cluster={}, progress=False)
    before = snapshot(folder / target)
    with running([*SNAKEMAKE, target, "--force"], tmp_path / "log", cwd=folder) as run:
        run.wait_for_blocks(folder / target, 1)
        run.signal_group(signal.SIGSTOP)
        assert snapshot(folder / target) == before
        (folder / target / "notes.txt").write_text("mine")
        assert "locked" in snakemake(folder, target, "--force", code=1)
        run.signal_group(signal.SIGCONT)
        assert run.wait() == 0, run.output
    assert solved(run.output) == {"mine": 24}
    assert list(snapshot(folder / "results/set-aside").values()) == [b"mine"]


@pytest.mark.slow
def test_a_sweep_whose_points_all_fail_fails_every_run(tmp_path):
    folder = project(tmp_path, {"sweeps": {"mine": dormancy(age=[1e12, 2e12])}})
    for _ in range(2):
        output = snakemake(folder, code=1)
        assert ("Every point of" in output, "Traceback" in output) == (True, False)
    assert not (folder / "results/figures/mine.png").exists()
