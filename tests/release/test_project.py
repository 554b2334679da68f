"""A project that `survres init` of 0.1.0 wrote. Its files are the user's, and never change."""

import shutil
import subprocess

import pytest

import survres as sr
from survres.workflow import Project
from tests.cli.helpers import survres
from tests.workflow.running import RELEASE, SMOKE, planned, snakemake, solved

FIGURES = ["fig1", "fig2", "fig3", "fig3a", "fig3b", "fig3c", "phase_diagram"]
FIGURES += [f"figS{number}" for number in range(1, 6)]
DATASETS = 16


@pytest.fixture
def project(tmp_path):
    return shutil.copytree(RELEASE, tmp_path / "old project")


def test_it_plans_every_dataset_and_figure(project):
    outputs = planned(project, "all", "share", *SMOKE)
    assert {name for name in outputs if name.endswith(".png")} == {f"{x}.png" for x in FIGURES}
    assert sum(name.endswith(".zarr") for name in outputs) == DATASETS


@pytest.mark.slow
def test_it_runs_all_and_share(project):
    (project / "mine.yaml").write_text(
        "sweeps: {mine: {parameters: {t_on: [0.9, 1.8], mean_division: 1.8, cv2_division: 1,"
        " mean_death: 2, cv2_death: 0.001}}}"
    )
    # One rule runs all sweeps, so two of them show that it works. The rest are spared a job each.
    sweeps = Project(project / "config/config.yaml", project / SMOKE[1]).document()["sweeps"]
    for name in sweeps.keys() - {"fig3c"}:
        sr.run_sweep(sweeps[name], project / f"results/data/{name}.zarr", progress=False)
    arguments = ["all", "share", *SMOKE, "mine.yaml"]
    assert solved(snakemake(project, *arguments)) == {"fig3c": 192, "mine": 2}
    share = project / "results" / "share"
    subprocess.run(["sha256sum", "--quiet", "-c", "SHA256SUMS"], cwd=share, check=True)
    assert {path.stem for path in share.glob("figures/*.png")} == {*FIGURES, "mine"}
    assert len(list(share.glob("data/*.nc"))) == DATASETS + 1
    assert "| holds |" in (share / "claims.md").read_text()
    assert survres("verify", share / "data" / "fig3c.nc").code == 0
    assert "Nothing to be done" in snakemake(project, *arguments)


@pytest.mark.slow
def test_it_refuses_a_bad_config_with_one_message(project):
    (project / "bad.yaml").write_text("sweeps: {fig3c: {tol: -1}}")
    output = snakemake(project, "--configfile", "bad.yaml", code=2)
    assert ("sweeps.fig3c: tol" in output, "Traceback" in output) == (True, False)
