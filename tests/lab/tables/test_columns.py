"""A column that could change the fit is used or asked about, and no other is."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import survres as sr
from survres.lab.tables.layout import Layout
from survres.lab.tables.reading import read_cells, split_options
from survres.lab.tables.selection import Selection
from survres.sheets.errors import UnsureError
from tests.lab.films import REAL, fitted, law, needs_real_films, proposed, run_fit, saved

pytestmark = pytest.mark.filterwarnings("ignore::survres.lab.FitWarning")


def lives(count=400, seed=1, division=24, death=40):
    random = np.random.default_rng(seed)
    times = [
        random.gamma(20, division / 20, count),
        random.gamma(5, death / 5, count),
        random.uniform(10, 90, count),
    ]
    fates = np.array(["divided", "died", "censored"])[np.argmin(times, axis=0)]
    return pd.DataFrame({"age_h": np.min(times, axis=0).round(2), "fate": fates})


def read(table, folder, **options):
    cells = read_cells(saved(table, folder), *split_options(options)).cells
    return sorted(zip(cells.ages.tolist(), cells.fates.tolist(), strict=True))


def question(table, folder, words, **options):
    with pytest.raises(UnsureError, match=words) as caught:
        read(table, folder, **options)
    return caught.value.readings


CELLS = lives()
HOURLY = lives(2000).round()
TALLY = HOURLY.value_counts().reset_index()


@pytest.mark.parametrize("name", ["count", "n", "Number of cells", "Freq", "weights"])
def test_a_tally_gives_the_cells_that_were_tallied(tmp_path, name):
    assert read(TALLY.rename(columns={"count": name}), tmp_path) == read(HOURLY, tmp_path)


def test_counts_under_an_unknown_name_are_asked_about(tmp_path):
    tally = TALLY.rename(columns={"count": "Anzahl"})
    reading = question(tally, tmp_path, "'Anzahl' may be the number of cells")[0]
    assert read(tally, tmp_path, **reading) == read(HOURLY, tmp_path)


@pytest.mark.parametrize(
    "table",
    [
        TALLY.assign(share=TALLY["count"] / len(HOURLY)).drop(columns="count"),
        CELLS.assign(sampling_weight=np.random.default_rng(1).uniform(0.5, 2, len(CELLS))),
    ],
)
def test_shares_and_sampling_weights_are_not_passed_over(tmp_path, table):
    assert question(table, tmp_path, "no shares") == ({"ignore": [table.columns[-1]]},)


def test_a_cells_weight_is_not_taken_for_a_count(tmp_path):
    heavy = CELLS.assign(weight=np.random.default_rng(1).integers(200, 400, len(CELLS)))
    ignoring = question(heavy, tmp_path, "'weight' may be")[-1]
    assert read(heavy, tmp_path, **ignoring) == read(CELLS, tmp_path)


@pytest.mark.parametrize(("count", "words"), [(0.5, "whole number"), (2e6, "the limit is")])
def test_counts_that_are_no_cells_or_too_many_are_refused(tmp_path, count, words):
    assert words in run_fit(saved(TALLY.assign(count=count), tmp_path)).err


@pytest.mark.parametrize("ids", [{}, {"cell": range(len(CELLS))}])
def test_a_table_that_was_pasted_twice_is_refused(tmp_path, ids):
    twice = pd.concat([CELLS.assign(**ids)] * 2)
    assert "duplicates" in run_fit(saved(twice, tmp_path)).err
    assert len(read(twice.assign(well=np.repeat(["A1", "A2"], len(CELLS))), tmp_path)) == len(twice)


def between_looks(looks):
    ages = np.random.default_rng(1).gamma(20, 1.2, 300)
    upper = np.append(looks, np.inf)[place := np.searchsorted(looks, ages)]
    fates = np.where(np.isfinite(upper), "divided", "censored")
    return pd.DataFrame({"time": np.append(0, looks)[place], "time2": upper, "status": fates})


def test_uneven_intervals_give_the_maximum_of_their_likelihood(tmp_path):
    cells = between_looks([8, 20, 22, 26, 34])

    def cost(numbers):
        cdf = stats.gamma(1 / numbers[1], scale=numbers[0] * numbers[1]).cdf
        return -np.log(cdf(cells["time2"]) - cdf(cells["time"])).sum()

    best = optimize.minimize(cost, [24, 0.05], method="Nelder-Mead", tol=1e-9).x
    for table in (cells, cells.replace(np.inf, np.nan), cells.replace({"time": {0: np.nan}})):
        assert law(fitted(saved(table, tmp_path)), "division") == pytest.approx(best, rel=1e-5)
    ages = cells["time2"].where(cells["status"] == "divided", cells["time"])
    own = sr.fit(ages, cells["status"], frame=ages - cells["time"]).division.law
    assert (own.mean, own.cv2) == pytest.approx(best, rel=1e-5)


def test_two_times_that_may_be_an_interval_or_an_entry_and_an_exit_are_asked_about(tmp_path):
    cells = between_looks([8, 20, 22, 26, 34, 80])
    readings = question(cells, tmp_path, "'time2' is never below 'time'")
    assert readings[0] == {"last_seen": "time", "duration": "time2"}
    entries = CELLS["age_h"] * np.linspace(0, 0.9, len(CELLS))
    cells = pd.DataFrame({"time": entries, "time2": CELLS["age_h"], "status": CELLS["fate"]})
    assert question(cells, tmp_path, "--entry")[0] == {"entry": "time", "duration": "time2"}


def test_a_start_and_a_stop_may_be_times_on_the_clock_or_ages(tmp_path):
    entries = CELLS["age_h"] * np.linspace(0.01, 0.9, len(CELLS))
    cells = pd.DataFrame({"start": entries, "stop": CELLS["age_h"], "event": CELLS["fate"]})
    on_clock, as_ages = question(cells, tmp_path, "--birth.*--entry")
    assert (on_clock["birth"], as_ages) == ("start", {"entry": "start", "duration": "stop"})


@pytest.mark.parametrize("age", [">48", "48+"])
def test_a_cell_that_outlived_the_film_is_not_to_be_left_out(tmp_path, age):
    outcome = run_fit(saved(f"age,fate\n20,divided\n{age},alive\n", tmp_path))
    assert (outcome.code, "Keep such a cell" in outcome.err) == (2, True)


def test_coarse_looks_are_refused_until_the_frame_is_given(tmp_path):
    cells = between_looks(np.arange(4, 100, 4))
    ages, fates = cells["time2"], cells["status"]
    (reading,) = question(cells.drop(columns="time"), tmp_path, "--frame 0")
    with pytest.raises(sr.InputError, match="give frame=4"):
        sr.fit(ages, fates)
    assert reading == {"frame": 4}
    assert sr.fit(ages, fates, frame=0).division.law.mean == pytest.approx(ages.mean())
    uneven = between_looks([8, 20, 22, 26, 34, 80]).drop(columns="time")
    outcome = run_fit(saved(uneven, tmp_path))
    assert ("--last-seen" in outcome.err, proposed(outcome)) == (True, [])


def test_births_and_ends_on_one_coarse_grid_need_no_question():
    random = np.random.default_rng(1)
    births = random.uniform(0, 48, 4000)
    times = np.ceil(np.array([births, births + random.gamma(100, 0.24, 4000)]) / 4) * 4
    own = sr.fit_film(*times, ["divided"] * 4000).treated.division.law
    assert (own.mean, own.cv2) == (pytest.approx(24, abs=0.15), pytest.approx(0.01, abs=0.001))


def flagged(**names):
    flags = {name: CELLS["fate"] == fate for name, fate in names.items()}
    return CELLS.drop(columns="fate").assign(**flags)


@pytest.mark.parametrize(
    "table",
    [
        flagged(Divided="divided", Died="died"),
        flagged(is_dead="died", censored="censored").replace({True: "x", False: ""}),
        flagged(division="divided", death="died", lost="censored") * 1,
        CELLS.rename(columns={"fate": "Schicksal"}),
        CELLS.assign(dead=CELLS["fate"] == "died"),
    ],
)
def test_fates_are_found_in_flags_and_under_any_heading(tmp_path, table):
    assert read(table, tmp_path) == read(CELLS, tmp_path)


def test_one_flag_cannot_tell_three_fates(tmp_path):
    readings = question(flagged(dead="died"), tmp_path, "whether the others divided")
    assert [x["fate_codes"]["False"] for x in readings] == ["divided", "censored"]


@pytest.mark.parametrize("marks", [[1, 0], [12.5, np.nan], ["dead", ""]])
def test_a_death_beside_another_fate_is_asked_about(tmp_path, marks):
    name = "comment" if "dead" in marks else "death"
    cells = CELLS.replace("died", "censored").assign(
        **{name: np.where(CELLS["fate"] == "died", *marks)}
    )
    assert question(cells, tmp_path, "which says that the cell died") == ({"ignore": [name]},)


@pytest.mark.parametrize(
    ("name", "values", "other"),
    [
        ("lapatinib_nM", (0, 250), {}),
        ("Cipro (µg/mL)", (0, 2), {}),
        ("patient", ("P1", "P2"), {}),
        ("radiation (Gy)", (0, 4), {}),
        ("cisplatin", (0, 1), {"death": 20}),
        ("well", ("A1", "B1"), {"division": 36}),
        ("serum", ("full", "starved"), {"division": 500}),
        ("exposure_h", (0, 48), {"death": 20}),
    ],
)
def test_a_label_that_is_a_treatment_or_separates_the_fates_is_asked_about(
    tmp_path, name, values, other
):
    groups = CELLS, lives(seed=2, **other)
    both = pd.concat(x.assign(**{name: y}) for x, y in zip(groups, values, strict=True))
    readings = question(both, tmp_path, "mix 2 values")
    assert readings[-1] == {"pool": [name]}
    assert len(read(both, tmp_path, **readings[-1])) == len(both)


def test_wells_that_differ_only_by_their_dose_pass_in_a_fit_over_doses(tmp_path):
    doses = {0: 1000, 10: 30, 100: 15}
    wells = [lives(death=y, seed=x).assign(dose=x, well=f"A{x}") for x, y in doses.items()]
    assert len(read(pd.concat(wells), tmp_path, dose="dose")) == 3 * len(CELLS)


def test_rows_in_several_units_or_marked_as_excluded_are_asked_about(tmp_path):
    half = np.arange(len(CELLS)) % 2
    mixed = CELLS.assign(unit=np.where(half, "min", "h"), age_h=CELLS["age_h"] * 60**half)
    for table, words in ((mixed, "several units"), (CELLS.assign(excluded=half), "not to be used")):
        reading = question(table, tmp_path, words)[0]
        assert read(table, tmp_path, **reading) == read(CELLS[half == 0], tmp_path)


def test_founders_are_known_by_their_start_beside_a_duration_too(tmp_path):
    starts = np.where(np.arange(len(CELLS)) < 50, 0, np.linspace(1, 90, len(CELLS)))
    assert read(CELLS.assign(start_h=starts), tmp_path) == read(CELLS[50:], tmp_path)


def test_a_cell_without_a_mother_is_a_founder_whenever_it_appears(tmp_path):
    births = np.linspace(5, 90, len(CELLS))
    table = CELLS.assign(birth=births, parent=np.where(np.arange(len(CELLS)) % 8, 900, 0))
    assert read(table, tmp_path) == read(CELLS[table["parent"] > 0], tmp_path)
    assert len(read(table, tmp_path, late_births=True)) == len(CELLS) - 1


@pytest.mark.parametrize("seed", range(5))
def test_an_ordinary_export_with_dozens_of_columns_needs_no_option(tmp_path, seed):
    cells, random = (
        lives(count=[12, 40, 150, 400, 2000][seed], seed=seed),
        np.random.default_rng(seed),
    )
    count, has_died = len(cells), cells["fate"] == "died"
    more = {
        "n": np.arange(count) + 1,
        "well": random.choice(["A1", "A2", "B1"], count),
        "operator": random.choice(["AB", "CD"], count),
        "x": random.uniform(0, 30, count),
        "left": random.uniform(0, 4, count),
        "y_um": random.integers(0, 5, count),
        "Area": (5 + 4 * has_died + random.integers(0, 3, count)),
        "mean_intensity": 100 * has_died + random.normal(size=count),
        "path_length": cells["age_h"] * random.uniform(0.3, 0.9, count),
        "g1_duration_h": cells["age_h"] * random.uniform(0.3, 0.5, count),
        "phase at end": np.where(cells["fate"] == "divided", "M", "G1"),
        "n_frames": (cells["age_h"] / 2).round(),
        "age_min": cells["age_h"] * 60,
        "n_daughters": 2 * (cells["fate"] == "divided"),
        "death_type": np.where(has_died, "apoptosis", ""),
        "end_h": cells["age_h"] + random.uniform(0, 50, count),
        "unit": "h",
        "notes": "",
    }
    options = {"duration": "age_h"}
    assert read(cells.assign(**more), tmp_path, **options) == read(cells, tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "well,time_h,count\nA1,0,100\nA1,12,130\nA2,0,90\nA2,12,140\n",
        "Time (h),0 nM,10 nM\n" + "".join(f"{n},{1.1**n},{0.9**n}\n" for n in range(8)),
    ],
)
def test_counts_over_time_are_called_that(tmp_path, text):
    outcome = run_fit(saved(text, tmp_path))
    assert (outcome.code, "counts over time" in outcome.err) == (2, True)
    assert "--fate" not in outcome.err


@needs_real_films
@pytest.mark.parametrize("layout", [Layout(), Layout(birth="t_start_h", end="t_end_h")])
def test_every_group_of_the_real_film_is_read_without_a_question(layout):
    cells = pd.read_csv(REAL / "au565_cells.csv").query("birth_seen == 1")
    for (drug, dose), rows in cells.groupby(["drug", "dose_nM"]):
        selection = Selection(where=[f"drug={drug}", f"dose_nM={dose}"])
        assert len(read_cells(REAL / "au565_cells.csv", layout, selection).cells) == len(rows)


def test_a_doubtful_decimal_mark_comes_with_the_commands_that_settle_it(tmp_path):
    minutes = (CELLS["age_h"] * 60).round().astype(int)
    table = pd.DataFrame({"age_min": minutes.map("{:,}".format), "fate": CELLS["fate"]})
    text = table.to_csv(sep="\t", index=False).replace(",", ".")
    result = fitted(*proposed(run_fit(saved(text, tmp_path)))[0])
    assert result["log_likelihood"] == pytest.approx(sr.fit(minutes, CELLS["fate"]).log_likelihood)


def test_a_films_clock_of_under_a_day_has_lost_no_days(tmp_path):
    births = pd.to_datetime(np.linspace(0.1, 20, len(CELLS)), unit="h")
    ends = births + pd.to_timedelta(CELLS["age_h"], unit="min")
    times = {"birth": births.strftime("%X"), "end": ends.dt.strftime("%X"), "fate": CELLS["fate"]}
    ages = [age for age, _ in read(pd.DataFrame(times), tmp_path, birth="birth")]
    assert ages == pytest.approx(sorted(CELLS["age_h"] / 60), abs=1 / 3600)
