import json

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import survres as sr
from tests.cli.helpers import as_printed, survres
from tests.lab.films import INPUTS, REAL, fitted, needs_real_films, run_fit, saved, simulated

pytestmark = [
    pytest.mark.filterwarnings("ignore::survres.lab.FitWarning"),
    pytest.mark.xdist_group("doses"),
    pytest.mark.slow,
]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("doses") / "model.yaml"
    fitted(INPUTS / "doses.csv", "--dose", "dose_nM", "--bootstrap", 6, "-o", path)
    return path


def edited(model, folder, old, new):
    text = model.read_text("utf-8")
    assert old in text
    return saved(text.replace(old, new, 1), folder, "edited.yaml")


def test_the_model_file_holds_the_laws_and_responses_of_an_independent_fit(model):
    division, death = sr.load_model(model, level=10).types["cell"]
    numbers = [(x.law.mean, x.law.cv2, x.response.ec50, x.response.hill) for x in (division, death)]
    assert numbers[0] == pytest.approx((24.072, 0.049258, 22.99, 1.220), rel=3e-4)
    assert numbers[1] == pytest.approx((26.211, 0.1011, 11.44, 2.859), rel=3e-4)
    ends = division.response.e0, division.response.emax, death.response.e0, death.response.emax
    assert ends == pytest.approx((1, 0.128, 0, 1), abs=5e-4)
    block = yaml.safe_load(model.read_text("utf-8"))["fit"]
    assert block["log_likelihood"] == pytest.approx(-5037.310, abs=1e-3)
    assert model.with_name("model-fit.png").exists()


def test_the_model_sweeps_over_its_level_and_refuses_one_far_beyond_the_doses(model, tmp_path):
    outcome = survres("sweep", model, "--set", "level=[0, 100, 1000]", "-o", tmp_path / "a.zarr")
    assert "the highest dose that was fitted is 100" in outcome.err
    as_printed(outcome)
    untreated, dosed, _ = sr.open_dataset(tmp_path / "a.zarr")["p_surv"].values
    assert (untreated, dosed) == (1, 0)  # at 100, 209 cells died and only 71 divided


def test_the_bootstrap_reaches_optimize_unless_the_laws_are_edited(model, tmp_path):
    def search(path):
        options = "--vary", "level=5:15", "--max-points", 4, "--json", "-o", tmp_path / "map.png"
        return json.loads(survres("optimize", path, *options).out)

    found = search(model)
    low, high = found["best"]["intervals"]["p_surv"]
    assert (found["bootstrap"]["draws"], 0.01 < high - low < 0.6) == (6, True)
    found = search(edited(model, tmp_path, "e0: 0.0", "e0: 0.01"))
    assert "The intervals leave out the laws edited since the fit: death." in found["warnings"]


def test_only_an_unedited_model_is_replaced(model, tmp_path):
    for old, new, code in [
        ("#", "#", 0),
        ("level: 100.0", "level: 50", 2),
        ("e0: 0.0", "e0: 1", 2),
    ]:
        target = edited(model, tmp_path, old, new)
        assert (
            run_fit(INPUTS / "few.csv", "--pool", "dose", "--bootstrap", 0, "-o", target).code
            == code
        )


def by_definition(fit, cells, start):
    """log L of lives that get their dose at the age `start`."""
    total, ages = 0, cells["age_h"]
    for fate, own in (("divided", fit.division), ("died", fit.death)):
        law, hill = stats.gamma(1 / own.law.cv2, scale=own.law.mean * own.law.cv2), own.response
        effect = cells["dose_nM"] ** hill.hill
        factor = hill.e0 + (hill.emax - hill.e0) * effect / (hill.ec50**hill.hill + effect)
        before = law.logsf(np.minimum(ages, start))
        total += np.sum(hill.e0 * before + factor * (law.logsf(ages) - before))
        rate = np.where(ages > start, factor, hill.e0) * law.pdf(ages) / law.sf(ages)
        total += np.log(rate[cells["fate"] == fate]).sum()
    return total


def test_deaths_before_a_dose_comes_give_the_response_a_background():
    events = [
        simulated.FATE_UNDER_DOSES[0],
        sr.Death(sr.Gamma(20, 0.2), response=sr.Hill(e0=0.15, emax=1, ec50=10, hill=2)),
    ]
    drugs = {x: sr.LevelTable([15, 15], [0, x]) for x in (0, 5, 15, 100)}
    cells = pd.concat(
        simulated.lives(sr.Model({"cell": events}, {"drug": drug}), 600, x).assign(dose_nM=x)
        for x, drug in drugs.items()
    ).assign(age_h=lambda table: np.ceil(2 * table["age_h"]) / 2)
    births = np.full(len(cells), 33)
    fit = sr.fit_doses(*cells.to_numpy().T, birth=births, drug_start=48, level=0.999)
    assert fit.log_likelihood == pytest.approx(by_definition(fit, cells, 15), abs=1e-6)
    truth = {"e0_death": 0.15, "ec50_death": 10, "hill_death": 2, "emax_division": 0.3}
    assert all(fit.intervals[name][0] < x < fit.intervals[name][1] for name, x in truth.items())
    assert fit.intervals["e0_death"][0] > 0.05


def test_doses_with_their_unit_and_a_vehicle_without_one_read_like_numbers(tmp_path):
    cells = simulated.at_doses([0, 10, 100], 60, seed=1).round().query("fate != 'died'")
    plain = fitted(saved(cells, tmp_path), "--dose", "dose_nM")
    labels = cells["dose_nM"].map({0: "DMSO", 10: "10 nM", 100: "100 nM"})
    path = saved(cells.assign(dose_nM=labels, treatment=labels), tmp_path)
    worded = fitted(path, "--dose", "dose_nM", "--control", "treatment=dmso")
    assert worded["estimates"] == plain["estimates"]
    assert "3 doses cannot tell a response's ec50 from its steepness." in plain["warnings"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x.assign(drug=np.where(x["dose_nM"] > 10, "a", "b")), "mix 2 values of drug"),
        (lambda x: x.query("dose_nM < 5"), "3 doses or more"),
        (lambda x: x.assign(dose_nM=x["dose_nM"].replace(3, -3)), "dose must be"),
        (
            lambda x: x.assign(dose_nM=x["dose_nM"].map({0: "0", 3: "3 nM", 10: "1 uM"})),
            "not a num",
        ),
    ],
)
def test_doses_that_make_no_one_response_are_refused(tmp_path, change, words):
    outcome = run_fit(
        saved(change(pd.read_csv(INPUTS / "doses.csv")), tmp_path), "--dose", "dose_nM"
    )
    assert (outcome.code, words in outcome.err) == (2, True), outcome.err


@needs_real_films
def test_the_real_response_to_gemcitabine_is_fitted_and_its_misfit_is_named():
    result = fitted(REAL / "au565_cells.csv", "--dose", "dose_nM", "--where", "drug=gemcitabine")
    assert result["doses"]["cells"] == {"divided": 855, "died": 266, "censored": 2023}
    assert 0 < result["estimates"]["e0_death"] < 0.1
    assert any("does not follow the data" in text for text in result["warnings"])
