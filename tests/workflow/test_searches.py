"""Searches in the workflow, and the manual's guide from counts to a regimen."""

import json

import numpy as np
import pytest
import yaml

import survres as sr
from survres.workflow import Project
from tests.cli.helpers import survres
from tests.docs.generate import ROOT, blocks
from tests.search.searching import LEAST_DOSE, least_death, one_pulse
from tests.sweeps.processes import save
from tests.workflow.running import configure, project, snakemake

SWEEPS = {"pulse": one_pulse(level={"linear": [0, 50], "num": 2})}


def written(folder, name, file):
    return yaml.safe_load((folder / "results/searches" / name / file).read_text("utf-8"))


@pytest.mark.slow
def test_a_search_is_kept_and_runs_again_only_after_a_change(tmp_path):
    folder, target = project(tmp_path), "results/searches/least"

    def run(**changes):
        configure(folder, {"sweeps": SWEEPS, "searches": {"least": LEAST_DOSE | changes}})
        output = snakemake(folder, target)
        return "Search: scanning" in output, written(folder, "least", "best.yaml")["parameters"][
            "level"
        ]

    assert run() == (True, pytest.approx(least_death(), rel=2e-6))
    (folder / target / "report.md").write_text("my notes")
    assert run(constraints="p_relapse <= 0.5") == (True, pytest.approx(least_death(0.5), rel=2e-6))
    assert (folder / "results/set-aside/searches/least/report.md").read_text() == "my notes"
    assert run() == (False, written(folder, "least", "results.yaml")["best"]["level"])
    assert "Nothing to be done" in snakemake(folder, target)
    items = json.loads(survres("clean", "-d", folder, "--json").out)["items"]
    assert sorted((x["path"].rpartition(".")[2], x["used"]) for x in items) == [
        ("search", False),
        ("search", True),
    ]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sweep": "plse"}, "searches.least: There is no sweep 'plse'. Did you mean pulse?"),
        ({"constraints": "p_relpse <= 0.1"}, "searches.least: .* Did you mean p_relapse?"),
        ({"minimize": "level"}, "Did you mean minimise?"),
        ({"over": 0.9}, "needs samples"),
    ],
)
def test_a_wrong_search_is_refused_before_any_job(changes, words):
    with pytest.raises(sr.InputError, match=words):
        Project({"sweeps": SWEEPS, "searches": {"least": LEAST_DOSE | changes}})


def test_a_searchs_job_gets_the_fit_of_its_sweep_and_a_deposit_does_not():
    fit = {"tables": [], "levels": {}, "estimates": {"ec50": 1}, "draws": {"ec50": [1, 2]}}
    sweeps = {"pulse": SWEEPS["pulse"] | {"fit": fit}}
    first = Project({"sweeps": sweeps, "searches": {"least": LEAST_DOSE | {"over": 0.9}}}).config
    again = Project(json.loads(json.dumps(first.document(as_asked=True)))).config
    assert (again.searched("least")["fit"], again.search_key("least")) == (
        fit,
        first.search_key("least"),
    )
    assert "fit" not in first.document()["sweeps"]["pulse"]


@pytest.mark.slow
def test_a_small_version_of_the_guide_spares_the_marrow_in_the_share_of_refits(tmp_path):
    """The marrow's rates are constant, so its mean is the exponential of an integral."""
    (command,) = blocks(ROOT / "docs" / "regimen.md", "sh")[:1]
    assert command in blocks(ROOT / "README.md", "sh")
    folder = project(tmp_path, {"sweeps": {}})
    doses = {"kind": "doses", "amount": "dose", "every": 24, "count": 2, "half_life": 12}
    smaller = {
        "calibrations": {"plate": {"bootstrap": 4, "starts": 2}},
        "sweeps": {
            "doses": {
                "parameters": {"dose": {"num": 2}, "time": 48},
                "model": {"drugs": {"drug": doses}},
            }
        },
        "searches": {
            "week": {
                "constraints": ["nadir >= 0.8"],
                "over": 0.75,
                "trade_off": None,
                "max_points": 4,
            }
        },
    }
    snakemake(folder, *command.split()[4:], save(smaller, folder / "smaller.yaml"))
    assert (folder / "results/figures/doses.png").exists()
    first, second = written(folder, "week", "results.yaml")["best"]["drug"]
    fitted = yaml.safe_load((folder / "results/calibrations/plate/fitted.yaml").read_text("utf-8"))
    step, nadirs = 1e-3, []
    times = np.arange(step / 2, 48, step)
    levels = (first + 4 * second * (times > 24)) * 2 ** (-times / 12)
    for ec50 in fitted["fit"]["draws"]["ec50"]:
        rates = 0.005 - 0.05 * levels**2 / (levels**2 + (4 * ec50) ** 2)
        nadirs.append(np.exp(np.cumsum(rates).min() * step))
    assert sorted(nadirs)[1] == pytest.approx(0.8, rel=2e-4)
    assert survres("solve", folder / "results/searches/week/best.yaml").code == 0
