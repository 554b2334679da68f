"""Simulated files in the layouts of real exports, against SciPy's fits or the true laws."""

import shlex

import pytest

from tests.lab.films import INPUTS, fitted, law, proposed, run_fit

CASES = INPUTS / "cases"


def arguments(command):
    name, *options = shlex.split(command)
    return CASES / name, *options


@pytest.mark.parametrize(
    ("command", "counts", "division"),
    [
        ("tallies.csv", (500, 406, 0), (20.65, 0.0796)),
        ("spans.csv", (200, 180, 0), (25.76, 0.08635)),
        (
            "acdc.csv --track Cell_ID --time frame_i --parent parent_ID_tree",
            (108, 46, 23),
            (13.51, 0.03892),
        ),
        (
            "clist.csv --track 'Cell ID' --birth 'Cell birth time' --end 'Cell death time' "
            "--parent 'Mother ID' --ends-are censored",
            (214, 75, 0),
            (15.31, 0.04658),
        ),
        (
            "false_splits_res_track.txt --frame-time 0.5 --ends-are censored --shortest-life 4",
            (294, 127, 0),
            (20.24, 0.01763),
        ),
        ("timestamps.csv --birth start --end end --ends-are died", (206, 80, 36), (73470, 0.02199)),
        (
            "delta.csv --track id_cell --parent id_par --ends-are censored",
            (218, 97, 0),
            (12.29, 0.02103),
        ),
        (
            "delta.csv --track id_cell --time age --parent id_par --ends-are censored",
            (218, 97, 0),
            (12.29, 0.02103),
        ),
        ("flags.csv --birth Birth.frame --end End.frame", (130, 52, 26), (128.3, 0.0358)),
        ("five_columns.txt --ends-are died", (140, 60, 17), (11.99, 0.01736)),
    ],
    ids=lambda x: x.split()[0] if isinstance(x, str) else "",
)
def test_an_export_gives_the_cells_and_the_law_of_an_independent_fit(command, counts, division):
    result = fitted(*arguments(command), "--frame", 0)  # as SciPy took the frames
    cells = result["treated"]["cells"]
    assert (sum(cells.values()), cells["divided"], cells["died"]) == counts
    assert law(result, "division") == pytest.approx(division, rel=1e-3)  # which has three digits


@pytest.mark.parametrize(
    ("command", "named", "mean", "cv2"),
    [
        ("looks.csv", "--frame", (24, 1.3), (0.04, 0.02)),
        (
            "broken.csv --birth first_frame --end last_frame --frame-time 0.5",
            "--one-daughter",
            (24, 1.3),
            (0.04, 0.02),
        ),
        ("lost_res_track.txt --frame-time 0.5", "--one-daughter", (24, 1.3), (0.04, 0.02)),
    ],
)
def test_the_first_command_that_a_question_proposes_finds_the_truth(command, named, mean, cv2):
    outcome = run_fit(*arguments(command))
    assert (outcome.code, named in outcome.err) == (2, True)
    found = law(fitted(*proposed(outcome)[0]), "division")
    assert found == (pytest.approx(mean[0], abs=mean[1]), pytest.approx(cv2[0], abs=cv2[1]))


def test_tracks_are_fitted_with_their_own_frame():
    options = "coarse.csv --track track --time frame --parent mother --frame-time 4"
    assert law(fitted(*arguments(options)), "division")[1] == pytest.approx(0.01, abs=0.0028)
    assert law(fitted(*arguments(options), "--frame", 0), "division")[1] > 0.015


def test_films_whose_wells_are_in_merged_cells_each_have_their_own_end():
    result = fitted(*arguments("merged.xlsx --birth first_frame --end last_frame --ends-are died"))
    assert result["treated"]["cells"]["died"] == 0


@pytest.mark.parametrize(
    ("command", "named"),
    [
        ("all_founders.csv --birth start_h --end end_h", "founder"),
        ("pooled.csv", "lapatinib_nM"),
        ("twice.csv --birth birth --end end", "duplicates"),
        ("acdc.csv", "a row for each frame"),
        ("false_splits_res_track.txt --frame-time 0.5", "--shortest-life"),
    ],
)
def test_a_refusal_names_its_cause_and_every_command_that_it_prints_runs(command, named):
    outcome = run_fit(*arguments(command))
    assert (outcome.code, named in outcome.err) == (2, True)
    assert [run_fit(*x).code for x in proposed(outcome)] == [0] * len(proposed(outcome))
    assert bool(proposed(outcome)) == (named != "duplicates")
