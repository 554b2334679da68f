"""Trackers' exports, against the simulated film from which they were written."""

import numpy as np
import pandas as pd
import pytest

from survres.lab.tables.layout import Layout, UnsureError
from survres.lab.tables.reading import read_cells
from survres.lab.tables.selection import Selection
from survres.model.errors import InputError
from tests.lab.films import (
    REAL,
    ROOT,
    fitted,
    law,
    needs_real_films,
    proposed,
    run_fit,
    saved,
    simulated,
)

STEP = 0.5
BY_FRAME = {"track": "track", "time": "frame", "parent": "mother"}


@pytest.fixture(scope="module")
def film():
    return simulated.film(simulated.pulsed(30, 45), 60, 6, seed=1)


@pytest.fixture(scope="module")
def tracks(film):
    return simulated.track_file(film, STEP)


@pytest.fixture(scope="module")
def rows(tracks):
    return simulated.frames(tracks)


@pytest.fixture(scope="module")
def truth(film, tracks):
    born = film["birth_h"].notna()
    lengths = (tracks["last"] - tracks["first"] + 1) * STEP
    return sorted(zip(lengths[born], film["fate"][born], strict=True))


def read(path, where=(), **options):
    options = {"ends_are": "died", "frame_time": STEP, "frame": 0} | options
    return read_cells(path, Layout(**options), Selection(where=where))


def lives(path, **options):
    cells = read(path, **options).cells
    return sorted(zip(cells.ages.round(9).tolist(), cells.fates.tolist(), strict=True))


SPELLINGS = {
    "as written": lambda x: x,
    "shuffled": lambda x: x.sample(frac=1, random_state=1),
    "no mother is empty, so ids are 2.0": lambda x: x.replace({"mother": {0: np.nan}}),
    "as NumPy writes ids": lambda x: x.assign(track=x["track"].map("{:.18e}".format)),
    "padded ids": lambda x: x.assign(mother=x["mother"].map("{:04d}".format)),
    "ids from 0": lambda x: x.assign(
        track=x["track"] - x["track"].min(), mother=(x["mother"] - x["track"].min()).clip(-1)
    ),
    "own mother": lambda x: x.assign(mother=x["mother"].where(x["mother"] > 0, x["track"])),
    "names": lambda x: x.assign(
        track="c" + x["track"].astype(str),
        mother=("c" + x["mother"].astype(str)).replace("c0", "NA"),
    ),
    "mother once": lambda x: x.assign(mother=x["mother"].where(~x.duplicated("track"), 0)),
    "frames from 1": lambda x: x.assign(frame=x["frame"] + 1),
    "a missed frame": lambda x: x[
        ~(x.duplicated("track") & x.duplicated("track", keep="last") & (x["frame"] == 50))
    ],
    "an image for each frame": lambda x: x.assign(file="t" + x["frame"].astype(str) + ".tif"),
    "loose spots": lambda x: pd.concat([x, pd.DataFrame({"frame": [3, 3]})]),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_frames_give_each_cells_length_and_fate(tmp_path, rows, truth, spelling):
    assert {fate for _, fate in truth} == {"divided", "died", "censored"}
    assert lives(saved(SPELLINGS[spelling](rows), tmp_path), **BY_FRAME) == truth


def test_times_need_no_length_of_a_frame_but_may_get_one(tmp_path, rows, truth):
    columns = BY_FRAME | {"time": "t"}
    hours, minutes = (
        rows.assign(t=rows["frame"] * STEP * x).drop(columns="frame") for x in (1, 60)
    )
    assert lives(saved(hours, tmp_path), **columns, frame_time=None) == truth
    assert lives(saved(minutes, tmp_path), **columns) == truth


@pytest.mark.parametrize("shift", [0, 1000], ids=["ids repeat", "ids differ"])
def test_each_film_has_its_own_ids_and_its_own_last_frame(tmp_path, rows, truth, shift):
    short = rows.query("frame <= 50")
    alone = lives(saved(short, tmp_path), **BY_FRAME)
    short = short.assign(
        track=short["track"] + shift, mother=short["mother"] + shift * (short["mother"] > 0)
    )
    both = pd.concat([rows.assign(well="A1"), short.assign(well="B1")])
    assert lives(saved(both, tmp_path), **BY_FRAME) == sorted(truth + alone)
    path = saved(both.rename(columns={"well": "Schale"}), tmp_path)
    assert lives(path, **BY_FRAME, film=["Schale"]) == sorted(truth + alone)


def test_ids_that_repeat_without_a_known_column_of_films_are_refused(tmp_path, rows):
    with pytest.raises(InputError, match=r"is there twice .* --film"):
        read(saved(pd.concat([rows, rows]), tmp_path), **BY_FRAME)


def test_a_film_that_is_cut_at_its_start_has_founders_whose_mothers_are_named(
    tmp_path, tracks, rows
):
    found = read(saved(rows.query("frame >= 40"), tmp_path), **BY_FRAME)
    assert found.founders == len(tracks.query("first <= 40 <= last"))


def test_ages_cannot_tell_a_death_from_the_end_of_the_film(tmp_path, rows):
    ages = rows.assign(age=rows.groupby("track").cumcount() + 1).drop(columns="frame")
    with pytest.raises(InputError, match="Give the film's clock"):
        read(saved(ages, tmp_path), **BY_FRAME | {"time": "age"})


def test_a_track_that_stops_is_never_guessed_at(tmp_path, rows, truth):
    outcome = run_fit(saved(rows, tmp_path))
    assert (outcome.code, "--ends-are died or --ends-are censored" in outcome.err) == (2, True)
    deaths = [fitted(*command)["treated"]["cells"]["died"] for command in proposed(outcome)]
    assert deaths == [sum(fate == "died" for _, fate in truth), 0]


def test_a_stated_fate_ends_a_life_even_if_the_body_is_tracked_on(tmp_path, film, rows, truth):
    dead = film.query("fate == 'died'")["cell"]
    ends = rows[rows["track"].isin(dead)].drop_duplicates("track", keep="last")
    states = rows.assign(status=np.where(rows.index.isin(ends.index), "Dead", "alive"))
    bodies = ends.assign(frame=ends["frame"] + 1, status="dead")
    assert lives(saved(pd.concat([states, bodies]), tmp_path), **BY_FRAME, ends_are=None) == truth


def test_conditions_choose_whole_tracks_and_keep_the_tree(tmp_path, rows):
    path = saved(rows.assign(half=rows["track"] % 2), tmp_path)
    halves = [lives(path, **BY_FRAME, where=[f"half={half}"]) for half in (0, 1)]
    assert sorted(halves[0] + halves[1]) == lives(path, **BY_FRAME)
    with pytest.raises(InputError, match="Choose whole tracks"):
        read(path, **BY_FRAME, where=["frame<60"])


def test_the_drug_cuts_a_track_half_a_frame_from_where_its_cell_was_born(tmp_path, film, rows):
    cells = read(saved(rows, tmp_path), **BY_FRAME, drug_start=30).cells
    errors = cells.drug_from - (30 - film["birth_h"].dropna().to_numpy())
    assert np.abs(errors).max() <= STEP / 2


def test_the_length_of_a_frame_is_not_taken_for_an_interval(tmp_path, rows):
    with pytest.raises(InputError, match="use --frame-time 10"):
        read(saved(rows, tmp_path), **BY_FRAME, frame_time=None, frame=10)


def test_a_table_of_tracks_may_name_daughters_in_place_of_mothers(tmp_path, tracks, truth):
    daughters = tracks.groupby("parent")["cell"].agg(["min", "max"])
    table = tracks.join(daughters, on="cell").drop(columns="parent")
    table.columns = ["id", "first_frame", "last_frame", "daughter_1", "daughter_2"]
    with pytest.raises(UnsureError) as caught:
        read(path := saved(table, tmp_path))
    assert lives(path, **caught.value.readings[0]) == truth


def challenge(tracks, folder):
    return saved(tracks.to_csv(sep=" ", header=False, index=False), folder, "man_track.txt")


def test_the_challenges_track_file_is_read_and_its_gaps_are_closed(tmp_path, tracks, truth):
    assert lives(challenge(tracks, tmp_path)) == truth
    long = tracks.query("parent > 0 and last - first > 20")
    before = long.assign(cell=long["cell"] + 1000, last=long["first"] + 5)
    after = long.assign(parent=before["cell"], first=long["first"] + 9)
    broken = pd.concat([tracks.drop(long.index), before, after])
    assert lives(challenge(broken, tmp_path)) == truth


@pytest.mark.parametrize("text", ["1 0 5 0\n1 6 9 0\n", "1 7 5 0\n", "1 0 5 0\n2 6 9 7\n"])
def test_four_numbers_a_line_that_make_no_tracks_are_refused(tmp_path, text):
    assert "no track file of the Cell Tracking" in run_fit(saved(text, tmp_path)).err


@pytest.mark.parametrize("form", ["plain", "quoted", "one heading", "backwards"])
def test_trackmates_spots_and_edges_are_cut_into_cells(tmp_path, rows, truth, form):
    spots, edges = simulated.trackmate(rows, STEP)
    if form == "quoted":
        spots = "".join('"' + line.replace(",", '","') + '"\n' for line in spots.splitlines())
    elif form == "one heading":
        spots = "\n".join(spots.splitlines()[:1] + spots.splitlines()[4:])
    elif form == "backwards":
        edges = edges.replace("SOURCE_ID,SPOT_TARGET", "TARGET_ID,SPOT_SOURCE")
    path, links = saved(spots, tmp_path, "a_spots.csv"), saved(edges, tmp_path, "a_edges.csv")
    assert lives(path, edges=links, frame_time=None) == lives(path, edges=links) == truth
    assert [command[1:3] for command in proposed(run_fit(path))] == [["--edges", str(links)]] * 2


def test_trackmates_other_tables_say_what_to_export(tmp_path):
    texts = {
        "edges": (ROOT / "examples" / "films" / "edges.csv").read_text(),
        "tracks": "LABEL,TRACK_ID,NUMBER_SPLITS,TRACK_START,TRACK_STOP\nT,0,3,0,90",
        "branches": "LABEL,TRACK_ID,N_PREDECESSORS,N_SUCCESSORS,DELTA_T,FIRST,LAST\nT,0,1,2,9,4,8",
    }
    for text in texts.values():
        assert "SPOTS.csv --edges EDGES.csv" in run_fit(saved(text, tmp_path)).err


def test_spots_that_merge_are_lost_there(tmp_path):
    rows = pd.DataFrame({"cell": [1, 2, 3, 4], "first": [0, 2, 2, 6], "last": [1, 5, 5, 9]})
    spots, edges = simulated.trackmate(simulated.frames(rows.assign(parent=[0, 1, 1, 2])), STEP)
    links = saved(edges + "1,9,10,1.0\n", tmp_path, "edges.csv")
    found = read(saved(spots, tmp_path), edges=links)
    assert (found.cells.fates.tolist(), "cells merge" in found.warnings[0]) == (
        ["censored"] * 2,
        True,
    )


TREE = "1 0 4 0\n2 5 9 1\n3 5 20 1\n4 10 20 2\n5 10 20 2\n"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("5 10 20 2\n", "5 10 20 2\n6 10 20 2\n", "('2'): a mother has three"),
        ("5 10 20 2\n", "", "('2'): a mother has one daughter"),
        ("5 10 20 2", "5 10 20 2\n6 10 20 9", "('6'): the mother has no row"),
        ("5 10 20", "5 15 20", "('5'): a daughter begins late"),
        ("5 10 20", "5 7 20", "('5'): a daughter begins early"),
    ],
)
def test_odd_trees_are_reported(tmp_path, old, new, words):
    def warnings(text):
        path = saved("id first_frame last_frame parent\n" + text, tmp_path)
        return read(path, birth="first_frame").warnings

    assert warnings(TREE) == []
    (warning,) = warnings(TREE.replace(old, new))
    assert words in warning


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x.assign(mother=x["track"] + 1 - 2 * (x["track"] % 2)), "descends from itself"),
        (lambda x: x.assign(frame=x["frame"] - 5 * x["track"]), "begin before their mother's ends"),
        (lambda x: x.assign(mother=x["frame"]), "several values of mother"),
        (lambda x: x.assign(frame=x["frame"].replace(7, np.nan)), "the time '' is not a number"),
        (lambda x: x.assign(track="c" + x["track"].astype(str)), "the mother is no track"),
        (lambda x: x.assign(mother=0), "--keep-founders"),
        (lambda x: x.assign(dose=(x["frame"] > 60) * 10), "--drug-start"),
    ],
)
def test_tracks_that_make_no_tree_of_lives_are_refused(tmp_path, rows, change, words):
    with pytest.raises(InputError, match=words):
        read(saved(change(rows), tmp_path), **BY_FRAME)


def test_the_guides_tables_are_those_that_their_script_simulates():
    folder = ROOT / "examples" / "films"
    assert {x.name: x.read_text("utf-8") for x in folder.iterdir()} == simulated.tables()


@needs_real_films
@pytest.mark.parametrize(
    ("name", "cells", "divided", "expected", "odd"),
    [
        ("pc9_h1299", 200, 95, (197.16, 0.14882), "('806', '807'): a daughter begins early"),
        ("mcf10a_egf", 91, 29, (1038.4, 0.15472), "('13', '19', '33'): a mother has three"),
    ],
)
def test_the_real_exports_are_read_by_the_command_proposed(name, cells, divided, expected, odd):
    result = fitted(*proposed(run_fit(REAL / f"{name}.csv"))[-1], "--frame", 0)
    counts = result["treated"]["cells"]
    assert (sum(counts.values()), counts["divided"]) == (cells, divided)
    assert law(result, "division") == pytest.approx(expected, rel=5e-5)
    assert odd in result["warnings"][0]
