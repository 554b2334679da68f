"""A layout gives the right fit, or is refused with the command that reads it."""

import numpy as np
import pandas as pd
import pytest

from survres.lab.tables.layout import Layout
from survres.lab.tables.reading import read_cells
from survres.lab.tables.selection import Selection
from tests.cli.helpers import survres
from tests.lab.films import INPUTS, REAL, fitted, law, needs_real_films, proposed, run_fit, saved

pytestmark = pytest.mark.slow

RIGHT = {
    "entry": (22.876, 0.25694),
    "founders": (24.014, 0.054498),
    "clock": (24.014, 0.054498),
    "perframe": (23.950, 0.038746),
    "interval": (23.639, 0.052156),
}
#: The right values of tracks take their numbers of frames as exact.
EXACT = "--frame", 0


def table(name, **renamed):
    return pd.read_csv(INPUTS / f"{name}.csv").rename(columns=renamed)


def is_right(result, name):
    return law(result, "division") == pytest.approx(RIGHT[name], rel=5e-5)


@pytest.mark.parametrize(
    ("name", "renamed", "named"),
    [
        ("entry", {}, ["entry_age", "--entry"]),
        ("entry", {"entry_age": "Age at entry (h)", "age": "Duration"}, ["Age at", "--entry"]),
        ("entry", {"entry_age": "first seen at"}, ["first seen at", "--entry"]),
        ("entry", {"entry_age": "entry", "age": "exit"}, ["entry", "--entry"]),
        ("clock", {}, ["born", "--birth"]),
        ("clock", {"born": "t_birth", "time": "Time (h)"}, ["t_birth", "--end"]),
        ("clock", {"born": "StartTime", "time": "EndTime"}, ["StartTime", "--birth"]),
        ("clock", {"born": "seen since"}, ["seen since", "--birth"]),
        ("perframe", {}, ["track", "--track"]),
        ("perframe", {"track": "Cell ID", "age": "Age (h)"}, ["Cell ID", "--time"]),
        ("perframe", {"track": "Zelle", "age": "duration"}, ["Zelle", "--track"]),
        ("entry", {"entry_age": "fucci_entry_h"}, ["fucci_entry_h", "--entry"]),
        ("interval", {"last_seen_h": "before", "event_by_h": "age"}, ["before", "--last-seen"]),
    ],
)
def test_a_layout_that_would_be_misread_is_refused_with_a_command_that_reads_it(
    tmp_path, name, renamed, named
):
    cells = table(name, **renamed).sample(frac=1, random_state=1)
    outcome = run_fit(saved(cells, tmp_path, "my cells' table.csv"))
    assert (outcome.code, [word for word in named if word not in outcome.err]) == (2, [])
    (command,) = proposed(outcome)
    assert is_right(fitted(*command, *EXACT * (name == "perframe")), name)


def marked(how):
    cells = table("founders")
    is_founder = cells.pop("generation") == 0
    ids = np.arange(1, len(cells) + 1)
    columns = {
        "generation": {"Gen": np.where(is_founder, 0, 2)},
        "flag": {"is_founder": is_founder},
        "birth seen": {"Birth seen": np.where(is_founder, "no", "yes")},
        "parent 0": {"cell": ids, "parent": np.where(is_founder, 0, ids // 11)},
        "no parent": {"mother_id": np.where(is_founder, np.nan, ids // 2)},
        "no birth": {"birth_h": np.where(is_founder, np.nan, 100)},
    }
    return cells.assign(**columns[how])


@pytest.mark.parametrize(
    "how", ["generation", "flag", "birth seen", "parent 0", "no parent", "no birth"]
)
def test_founders_are_left_out_and_counted_however_they_are_marked(tmp_path, how):
    result = fitted(path := saved(marked(how), tmp_path))
    assert (is_right(result, "founders"), result["founders_left_out"]) == (True, 100)
    assert sum(fitted(path, "--keep-founders")["treated"]["cells"].values()) == 1040


def test_generation_1_may_be_founders_or_follow_them_so_the_user_is_asked(tmp_path):
    cells = table("founders")
    from_1 = cells.assign(generation=cells["generation"] + 1)
    for rows, answer in ((from_1, 0), (cells.query("generation > 0"), 1)):
        outcome = run_fit(saved(rows, tmp_path))
        assert (outcome.code, "generation 1 may be founders" in outcome.err) == (2, True)
        assert is_right(fitted(*proposed(outcome)[answer]), "founders")


@pytest.mark.parametrize("start", [0, -1, np.nan])
def test_cells_that_are_there_at_the_start_of_the_clock_are_founders(tmp_path, start):
    founders = pd.DataFrame({"born": start, "time": np.linspace(1, 20, 30), "fate": "divided"})
    result = fitted(saved(pd.concat([founders, table("clock")]), tmp_path), "--birth", "born")
    assert (is_right(result, "clock"), result["founders_left_out"]) == (True, 30)


def test_times_beside_a_tree_count_from_the_mothers_end(tmp_path):
    cells = table("midfilm", end_h="time").drop(columns="birth_h")
    (command,) = proposed(run_fit(saved(cells, tmp_path)))
    result = fitted(*command, "--drug-start", 48)
    assert law(result, "death") == pytest.approx((22.077, 0.029509), rel=5e-5)


def test_frames_of_several_wells_with_one_fate_for_each_track_are_recognised(tmp_path):
    rows = table("perframe").assign(fate="divided")
    rows = rows.assign(well=rows["track"] % 3, track=rows["track"] // 3)
    assert is_right(fitted(*proposed(run_fit(saved(rows, tmp_path)))[0], *EXACT), "perframe")


@pytest.mark.parametrize(
    "more",
    [
        lambda x: {"birth_size": np.linspace(1, 2, len(x)), "start_h": np.linspace(0, 90, len(x))},
        lambda x: {"cell": np.arange(len(x)) % 7, "track": np.arange(len(x)) // 15},
        lambda x: {"s_phase_start": x["duration_h"] * np.linspace(0.3, 0.9, len(x))},
        lambda x: {"entry": 0, "parent": ""},
        lambda x: {"id": 1, "frame": 5},
    ],
)
def test_columns_that_only_look_suspicious_change_nothing(tmp_path, more):
    cells = table("founders").query("generation > 0").drop(columns="generation").round(0)
    cells = cells.query("duration_h > 0")
    plain = fitted(saved(cells, tmp_path))
    assert fitted(saved(cells.assign(**more(cells)), tmp_path))["parameters"] == plain["parameters"]


def test_an_unnamed_column_that_is_always_below_the_age_is_asked_about(tmp_path):
    outcome = run_fit(saved(table("entry", entry_age="x"), tmp_path))
    assert is_right(fitted(*proposed(outcome)[0]), "entry")


def test_rows_that_are_chosen_so_that_they_read_right_are_not_refused(tmp_path):
    assert is_right(fitted(INPUTS / "perframe.csv", "--where", "fate!=alive"), "perframe")
    cells = table("founders")
    late = cells.assign(entry_age=(cells.pop("generation") == 0) * 3)
    assert is_right(fitted(saved(late, tmp_path), "--where", "entry_age=0"), "founders")


def test_an_unclear_mark_of_a_founder_is_a_fault_of_its_row_alone(tmp_path):
    path = saved(marked("birth seen").replace("no", "maybe").assign(row=range(1040)), tmp_path)
    assert "line 2: Birth seen is 'maybe', and not 1 or 0" in run_fit(path).err
    for condition in ("birth_seen=yes", "row>=100"):
        assert is_right(fitted(path, "--where", condition), "founders")


@pytest.mark.parametrize(
    "names", [("last_seen_h", "event_by_h"), ("lower", "age"), ("t_left", "t_right")]
)
def test_an_interval_whose_ends_are_named_needs_no_option(tmp_path, names):
    path = saved(table("interval", last_seen_h=names[0], event_by_h=names[1]), tmp_path)
    assert is_right(fitted(path), "interval")
    assert "are 6 apart" in run_fit(path, "--frame", 3).err


def test_a_censored_cell_between_looks_may_have_only_the_age_at_which_it_was_last_seen(tmp_path):
    lost = pd.DataFrame({"last_seen_h": [12, 30], "fate": "censored"})
    blank, filled = (
        fitted(saved(pd.concat([table("interval"), more]), tmp_path), "--frame", 6)
        for more in (lost, lost.assign(event_by_h=[12, 30]))
    )
    assert (blank["parameters"], blank["treated"]["cells"]["censored"]) == (filled["parameters"], 2)


def test_a_stray_line_is_not_counted_as_a_founder(tmp_path):
    path = saved((INPUTS / "pulse.csv").read_text() + "checked\n", tmp_path)
    assert "line 802: the end '' is not a number" in run_fit(path, "--birth", "birth_h").err


def test_a_clock_may_start_late(tmp_path):
    cells = table("midfilm").fillna(0)
    cells[["birth_h", "end_h"]] += 1000
    assert fitted(saved(cells, tmp_path), "--drug-start", 1048)["founders_left_out"] == 80


def test_the_user_has_the_last_word():
    assert law(fitted(INPUTS / "entry.csv", "--ignore", "entry_age"), "division")[0] > 27
    assert fitted(INPUTS / "clock.csv", "--duration", "time", "--ignore", "born")


def test_a_clock_that_is_named_as_the_duration_is_still_recognised():
    (command,) = proposed(run_fit(INPUTS / "clock.csv", "--duration", "time"))
    assert is_right(fitted(*command), "clock")


def test_ages_in_frames_take_the_length_of_a_frame_and_ages_in_hours_do_not(tmp_path):
    path = saved(table("founders", duration_h="duration (frames)"), tmp_path)
    assert law(fitted(path, "--frame-time", 10), "division")[0] == pytest.approx(240.14, rel=5e-5)
    assert "Remove --frame-time" in run_fit(INPUTS / "founders.csv", "--frame-time", 10).err


def test_a_frame_in_another_unit_is_pointed_out():
    warnings = fitted(INPUTS / "hms.csv", "--frame", 30)["warnings"]
    assert any("within their first frame, which lasts 30" in text for text in warnings)


def test_the_proposed_command_keeps_the_users_options(tmp_path):
    options = ["--where", "fate=divided|censored", "--level", "0.9", "--overwrite"]
    (command,) = proposed(survres("fit", INPUTS / "entry.csv", *options))
    assert sorted(command[1:]) == sorted([*options, "--entry", "entry_age"])


def test_times_in_different_units_are_refused(tmp_path):
    path = saved(table("clock", born="birth (min)", time="end (h)"), tmp_path)
    assert "Give all times in one unit" in run_fit(path, "--birth", "birth (min)").err


@needs_real_films
def test_the_real_tables_lineages_are_told_apart_by_their_files():
    cells = pd.read_csv(REAL / "au565_cells.csv").query("birth_seen == 1 and dose_nM == 0")
    read = read_cells(REAL / "au565_cells.csv", Layout(), Selection(where=["dose_nM=0"]))
    assert len(set(read.cells.lineages)) == cells.groupby(["file", "lineage"]).ngroups
