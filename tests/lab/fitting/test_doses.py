import json

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import survres as sr
from survres.search.uncertainty import read_draws
from survres.specs.spec import load_spec
from tests.cli.helpers import as_printed, survres
from tests.lab.calibration.experiments import DELAYED, SLOWED, filmed
from tests.lab.films import (
    INPUTS,
    REAL,
    cells_at,
    fitted,
    needs_real_films,
    run_fit,
    saved,
    simulated,
)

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


def test_deaths_before_a_dose_comes_give_a_shared_law_its_background():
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
    actions = {"slowing": "factor", "delay": False, "background": "shared"}
    fit = sr.fit_doses(*cells.to_numpy().T, birth=births, drug_start=48, level=0.999, **actions)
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


def test_deaths_without_the_drug_get_their_own_law_so_that_pulses_are_predicted():
    events = [
        sr.Division(sr.Gamma(24, 0.02)),
        sr.Death(sr.Gamma(18, 0.02), response=sr.Hill(e0=0, emax=1, ec50=10, hill=2)),
        sr.Death(sr.Exponential(0.006)),
    ]
    cells = pd.concat(
        simulated.lives(sr.Model({"cell": events}, {"drug": sr.Constant(x)}), 700, x).assign(dose=x)
        for x in (0, 1, 3, 10, 100)
    )
    fit = sr.fit_doses(cells["age_h"], cells["fate"], cells["dose"])
    assert fit.death.background.mean == pytest.approx(1 / 0.006, rel=0.2)
    for hours in (8, 12, 24):
        drug = sr.Pulses(hours, level=100)
        truth = sr.solve(sr.Model({"cell": events}, {"drug": drug})).p_surv
        assert sr.solve(fit.model(drug), extrapolate=True).p_surv == pytest.approx(truth, abs=0.04)


@pytest.mark.slow
def test_a_pace_a_delay_and_founders_are_found_written_and_carried_to_a_search(tmp_path):
    cells = filmed(DELAYED, SLOWED | {"kill": 0.06}, (0, 2, 6, 30), 70, seed=1).round(0)
    cells = cells[~(cells["end"] <= cells["birth"].fillna(0))]
    options = "--birth", "birth", "--end", "end", "--dose", "dose", "--frame", 0, "--bootstrap", 2
    result = fitted(saved(cells, tmp_path), *options, "-o", model := tmp_path / "model.yaml")
    assert (result["founders"], result["founders_left_out"]) == (cells["birth"].isna().sum(), 0)
    division, death, *_ = (found := sr.load_model(model)).types["cell"]
    assert division.response is None
    assert division.pace.factor([2, 6, 30]) == pytest.approx([0.7, 0.55, 0.4375], abs=0.05)
    low, high = result["doses"]["intervals"]["delay_death"]
    assert low < found.drugs[death.response.drug].half_life < (high or np.inf)
    assert 3 < low < 12
    for level in (0, 6, 30):
        truth = sr.load_model(DELAYED, **SLOWED | {"kill": 0.06}, level=level)
        counts = [sr.mean_cells(x, 55, cells=1) for x in (sr.load_model(model, level=level), truth)]
        assert counts[0] == pytest.approx(counts[1], rel=0.25)
    spec = load_spec(model)
    (first, second), edited = read_draws(spec, spec.constants)
    delays = [sr.load_model(x).drugs[death.response.drug].half_life for x in (first, second)]
    assert (delays, edited) == (spec.fit["draws"]["delay_death"], [])


def test_founders_that_are_first_seen_late_are_left_out_and_sisters_are_compared(tmp_path):
    tables = [
        simulated.film(simulated.UNTREATED, 70, 12, seed).assign(dose=seed, well=seed)
        for seed in range(3)
    ]
    cells = pd.concat(tables, ignore_index=True).fillna(0)
    late = cells[cells["parent"] == 0].nlargest(2, "end_h").index
    cells.loc[late, "birth_h"] = 8.0
    clock = "--birth", "birth_h", "--end", "end_h"
    result = fitted(saved(cells, tmp_path), *clock, "--dose", "dose", "--slowing", "factor")
    assert (result["founders"], result["founders_left_out"]) == (
        (cells["parent"] == 0).sum() - 2,
        2,
    )
    whole = tables[0].query("parent > 0 and fate == 'divided'")
    ages = (whole["end_h"] - whole["birth_h"]).groupby(whole["parent"]).agg(list)
    pairs = np.array([x for x in ages if len(x) == 2])
    expected = np.corrcoef(pairs.ravel(), pairs[:, ::-1].ravel())[0, 1]
    assert result["sisters"] == {
        "correlation": pytest.approx(expected),
        "pairs": len(pairs),
        "are_untreated": True,
    }


@needs_real_films
def test_the_real_response_to_lapatinib_gives_the_cells_that_were_counted(tmp_path):
    """tests/benchmarks/au565.py does this for both drugs, with every option left to itself."""
    options = "--dose", "dose_nM", "--where", "drug=lapatinib", "--bootstrap", 0, "--delay", "no"
    result = fitted(REAL / "au565_cells.csv", *options, "-o", tmp_path / "model.yaml")
    assert (result["estimates"]["action_division"], result["founders"]) == ("pace", 925)
    for dose, counted in cells_at("lapatinib", 94).items():
        model = sr.load_model(tmp_path / "model.yaml", level=dose)
        assert sr.mean_cells(model, 94, cells=1) == pytest.approx(counted, rel=0.12)
    assert any("does not follow the data" in text for text in result["warnings"])


@needs_real_films
def test_the_real_controls_sisters_are_alike():
    result = fitted(REAL / "au565_cells.csv", "--where", "dose_nM=0")
    assert result["sisters"]["correlation"] == pytest.approx(0.56, abs=0.005)
