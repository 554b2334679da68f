"""A fitted model answers what its data saw, and refuses the rest."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml

import survres as sr
from survres.model.refusals import Question, objections
from survres.specs.refusals import checked
from survres.specs.spec import load_spec
from tests.cli.helpers import as_printed, survres
from tests.lab.films import REAL, ROOT, filmed, fitted, needs_real_films, saved, simulated

pytestmark = [
    pytest.mark.xdist_group("support"),
    pytest.mark.filterwarnings("ignore::survres.lab.FitWarning"),
]

STORED = ROOT / "tests" / "datasets"
MEDIUM = sr.Environment(sr.Gamma(24, 0.05))
DRUG = sr.Environment(sr.Gamma(30, 0.1), sr.Gamma(22, 0.03))


def fit_of(environment, seed=1):
    return sr.fit(*filmed(environment, 400, seed))


def dose_fit(doses):
    """Half of the effect on death is at a dose of 10, and on division at 20."""
    cells = simulated.at_doses(doses, count=150, seed=1).round()
    return sr.fit_doses(cells["age_h"], cells["fate"], cells["dose_nM"])


@pytest.mark.parametrize(
    "ask",
    [
        lambda x, **accept: sr.solve(x, **accept).p_surv,
        lambda x, **accept: sr.p_alive(x, 30, **accept),
        lambda x, **accept: sr.mean_cells(x, 30, **accept),
        lambda x, **accept: sr.p_generations(x, 2, **accept),
        lambda x, **accept: sr.simulate(x, 100, seed=1, **accept).p_surv,
        lambda x, **accept: len(sr.simulate_trees(x, 30, seed=1, **accept).end),
    ],
)
def test_an_off_window_needs_controls_or_a_stated_law(ask):
    drug = fit_of(DRUG).environment
    with pytest.raises(sr.InputError, match="no controls"):
        ask(sr.on_off(drug, 12))
    stated = sr.on_off(drug, 12, off=sr.Environment(drug.division))
    assert ask(sr.on_off(drug, 12), extrapolate=True) == ask(stated)


def test_a_washout_is_refused_in_either_order_of_a_schedule():
    slowed, medium = fit_of(sr.Environment(sr.Gamma(60, 0.05))), fit_of(MEDIUM, seed=2)
    segments = [(50, slowed.environment), (48, medium.environment)]
    for schedule in (sr.Schedule(segments), sr.Schedule(segments[::-1])):
        with pytest.raises(sr.InputError, match="Washout"):
            sr.solve(schedule)
    assert "Washout" in sr.solve(schedule, extrapolate=True).extrapolations[0]
    killing = sr.on_off(fit_of(DRUG).environment, 50, 48, medium.environment)
    assert sr.solve(killing).extrapolations == ()


def test_a_file_without_controls_serves_for_a_constant_drug_or_a_stated_law(tmp_path):
    spec = yaml.safe_load((STORED / "format_1" / "model.yaml").read_text("utf-8"))
    spec["parameters"] = {x: v for x, v in spec["parameters"].items() if "off_" not in x}
    del spec["fit"]["control"]
    path = saved(yaml.safe_dump(spec), tmp_path, "model.yaml")
    for windows in (["--t-off", 12], ["--t-off", 0, "--cycles", 2]):
        assert "no controls" in survres("solve", path, "--t-on", 12, *windows).err
    stated = "--t-on", 12, "--off-mean-division", 24, "--off-cv2-division", 0.05
    assert [survres("solve", path, *x).code for x in ([], stated)] == [0, 0]


def test_fates_far_beyond_the_film_are_refused_but_persisters_are_not():
    random = np.random.default_rng(1)
    ages = random.exponential(200, 400)
    short = sr.fit(np.minimum(ages, 48), np.where(ages < 48, "died", "censored")).environment
    assert sr.p_alive(short, 48) == pytest.approx(np.exp(-48 / 200), abs=0.06)
    with pytest.raises(sr.InputError, match="beyond age 48"):
        sr.solve(short)
    ages = np.where(random.random(400) < 0.7, random.gamma(10, 2, 400), np.inf)
    lives = np.minimum(ages, 96), np.where(ages < 96, "died", "censored")
    plateau = sr.fit(*lives, persistence=True).environment
    assert sr.solve(plateau).p_surv == pytest.approx(0.3, abs=0.07)


def test_a_first_cell_that_is_far_older_than_any_in_the_film_is_refused():
    drug = fit_of(DRUG).environment
    with pytest.raises(sr.InputError, match="has age 100"):
        sr.solve(drug).survival(age=[10, 100])
    assert sr.solve(drug, extrapolate=True).survival(age=100) == 0
    asked = "solve", STORED / "format_1" / "model.yaml", "--t-on", 12, "--age"
    assert [survres(*asked, age).code for age in (30, 100)] == [0, 2]


def test_ages_before_any_cell_was_watched_are_refused():
    ages = np.random.default_rng(1).gamma(4, 6, 1000)
    late = sr.fit(
        ages[ages > 18], ["died"] * np.sum(ages > 18), entry=np.full(np.sum(ages > 18), 18)
    )
    with pytest.raises(sr.InputError, match="before age 18"):
        sr.p_alive(late.environment, 30)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("doses", "supported", "level", "words"),
    [
        ([0, 1, 3, 8], 9, 80, "highest dose"),
        ([5, 30, 200, 1000], 1e4, 0, "no controls"),
    ],
)
def test_a_level_is_answered_near_the_doses_or_where_they_level_off(doses, supported, level, words):
    fit = dose_fit(doses)
    truth = sr.Model({"cell": simulated.FATE_UNDER_DOSES}, {"drug": sr.Constant(supported)})
    found = sr.p_alive(fit.model(sr.Constant(supported)), 24)
    assert found == pytest.approx(sr.p_alive(truth, 24), abs=0.1)
    with pytest.raises(sr.InputError, match=words):
        sr.solve(fit.model(sr.Pulses(24, level=level or supported)))


@pytest.fixture
def doses():
    """A fit of 0.1.0, up to a dose of 150."""
    return yaml.safe_load((STORED / "format_1_general" / "doses.yaml").read_text("utf-8"))


def test_the_corner_of_a_million_points_is_not_missed(doses):
    """Doses add up, so only the largest at the shortest period passes twice the highest."""
    ranges = {
        "level": {"linear": [1, 150.05], "num": 1000},
        "period": {"log": [6, 99], "num": 1000},
    }
    with pytest.raises(sr.InputError, match=r"At level = 150.1, period = 6: .* highest dose"):
        checked(load_spec(doses, ranges))


def test_a_type_and_a_drug_that_are_added_switch_no_check_off(doses):
    model = doses["model"]
    for event in model["types"]["cell"]:
        event["response"]["drug"] = "drug"
    added = {"event": "death", "rate": 1, "response": {"drug": "other", "e0": 0, "slope": 1}}
    model["types"] = {"added": [added], "cell": [*model["types"]["cell"], added]}
    model["drugs"] = {"other": {"kind": "constant", "level": 1000}, **model["drugs"]}
    assert sr.solve(sr.load_model(doses)).p_surv == 0
    with pytest.raises(sr.InputError, match="highest dose"):
        sr.solve(sr.load_model(doses, level=1000))
    assert sr.solve(sr.load_model(doses | {"extrapolate": True}, level=1000)).extrapolations


def kinds_of_objection(spec, **parameters):
    return {x.kind for x in objections(sr.load_model(spec, **parameters), Question())}


def test_a_kill_that_is_added_switches_no_check_off(doses):
    doses["model"]["types"]["cell"].insert(0, {"event": "death", "chance": 0.99})
    doses["model"]["drugs"]["beam"] = {"kind": "instants", "every": 5}
    assert [kinds_of_objection(doses, level=x) for x in (150, 1000)] == [set(), {"high level"}]


@pytest.mark.parametrize(("key", "kinds"), [("response", {"washout"}), ("pace", set())])
def test_a_cell_whose_clock_was_stopped_leaves_the_drug_within_the_data(doses, key, kinds):
    division = doses["model"]["types"]["cell"][0]
    division[key] = division.pop("response") | {"emax": 0}
    pulses = {"kind": "pulses", "level": "level", "t_on": 50}
    doses["model"] = {"types": {"cell": [division]}, "drugs": {"drug": pulses}}
    assert kinds_of_objection(doses) == kinds


@pytest.mark.parametrize("pace", [0.05, 1, 20])
@pytest.mark.parametrize(("mean", "kinds"), [(24, set()), (70, {"old under"})])
def test_a_law_is_beyond_the_film_by_its_clock_whatever_the_pace(doses, pace, mean, kinds):
    division = doses["model"]["types"]["cell"][0]
    division |= {"mean": mean, "pace": {"e0": pace, "slope": 0}}
    division["response"]["emax"] = 1
    drugs = {"drug": {"kind": "constant", "level": "level"}}
    doses["model"] = {"types": {"cell": [division]}, "drugs": drugs}
    assert kinds_of_objection(doses) == kinds


@pytest.mark.parametrize(("fitted_share", "code"), [(45, 0), (30, 2)])
def test_the_warnings_of_0_1_0_tell_a_gross_misfit(doses, tmp_path, fitted_share, code):
    gap = f"by age 38.5, 56% of cells had divided, and the model gives {fitted_share}%."
    doses["fit"]["warnings"] = [f"The fit does not follow the data at 3 of 4 doses. At 0, {gap}"]
    assert survres("solve", saved(yaml.safe_dump(doses), tmp_path, "model.yaml")).code == code


def test_a_refused_sweep_prints_a_command_that_runs(tmp_path):
    model = shutil.copy(STORED / "format_1_general" / "doses.yaml", tmp_path / "my model.yaml")
    refused = survres("sweep", model, "--set", "level=[40, 1000]", "-o", out := tmp_path / "a.zarr")
    as_printed(refused)
    assert json.loads(sr.open_dataset(out).attrs["spec"])["extrapolate"] is True


def test_two_kinds_of_cells_are_a_gross_misfit_unless_they_are_few_families():
    random = np.random.default_rng(1)
    ages = random.gamma(100, np.repeat([0.12, 0.48], 300))
    fit = sr.fit(ages, ["divided"] * 600)
    assert len(fit.misfits) == 1
    with pytest.raises(sr.InputError, match="misses its data grossly"):
        sr.solve(fit.environment)
    assert sr.fit(ages[::30], ["divided"] * 20).misfits == ()


def test_a_stored_misfit_is_refused_unless_few_lineages_could_give_it_by_chance(tmp_path):
    ages = np.random.default_rng(1).gamma(100, np.repeat([0.12, 0.48], 64))
    cells = pd.DataFrame({"age": ages, "fate": "divided"})
    for table, is_gross in ((cells.assign(lineage=100 + cells.index // 8), False), (cells, True)):
        result = fitted(saved(table, tmp_path), "--bootstrap", 0)
        spec = {"parameters": result["parameters"], "fit": result}
        outcome = survres("solve", saved(yaml.safe_dump(spec), tmp_path, "model.yaml"))
        assert ("grossly" in outcome.err, outcome.code) == (is_gross, 2 * is_gross)


def test_a_gross_misfit_gives_a_picture_and_no_model_or_survival(tmp_path):
    ages = np.random.default_rng(1).gamma(100, np.repeat([0.12, 0.48], 300))
    table = saved(pd.DataFrame({"age": ages, "fate": "divided"}), tmp_path)
    model = tmp_path / "my model.yaml"
    refused = survres("fit", table, "--family", "gamma", "--bootstrap", 0, "-o", model)
    assert ("misses its data grossly" in refused.err, "Survival" in refused.out) == (True, False)
    assert sorted(x.name for x in tmp_path.iterdir()) == ["cells.csv", "my model-fit.png"]
    as_printed(refused)
    (reason,) = json.loads(survres("solve", model, "--json").out)["extrapolations"]
    assert "misses its data grossly" in reason


@needs_real_films
@pytest.mark.slow
def test_the_real_cells_that_fit_worst_are_no_gross_misfit():
    groups = "--where", "drug=gemcitabine", "--treated", "dose_nM=30", "--control", "dose_nM=0"
    warnings = " ".join(fitted(REAL / "au565_cells.csv", *groups)["warnings"])
    assert ("does not follow the data" in warnings, "grossly" in warnings) == (True, False)
