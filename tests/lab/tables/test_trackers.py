"""Trackers' exports, against the simulated film from which they were written."""

import io
import re

import numpy as np
import pandas as pd
import pytest

from survres.lab.tables.layout import Layout
from survres.lab.tables.reading import read_cells
from survres.lab.tables.selection import Selection
from survres.model.errors import InputError
from survres.sheets.errors import UnsureError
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


def as_spots(rows):
    """Each row with an id of its own, and the row of the spot before it."""
    rows = rows.reset_index(drop=True)
    last_rows = rows.reset_index().groupby("track")["index"].last()
    before = rows["mother"].map(last_rows).where(~rows.duplicated("track"), rows.index - 1)
    return rows.assign(before=before)


def as_motile(rows):
    spots = as_spots(rows)
    columns = {"t": spots["frame"], "id": spots.index + 1, "parent_id": spots["before"] + 1}
    return pd.DataFrame(columns | {"track_id": spots["track"]})


def as_cellprofiler(rows, first_image=1):
    spots = as_spots(rows)
    number = spots.sample(frac=1, random_state=1).groupby("frame").cumcount().sort_index() + 1
    image = spots["frame"] + first_image
    columns = {
        "ImageNumber": image,
        "ObjectNumber": number,
        "AreaShape_Area": np.arange(len(spots)) % 7,
        "TrackObjects_ParentImageNumber_50": spots["before"].map(image).fillna(0),
        "TrackObjects_ParentObjectNumber_50": spots["before"].map(number).fillna(0),
    }
    return pd.DataFrame(columns).astype(int).sort_values(["ImageNumber", "ObjectNumber"])


def as_proposed(path):
    with pytest.raises(UnsureError) as caught:
        read(path)
    return lives(path, **caught.value.readings[0])


@pytest.mark.parametrize(
    "export",
    [
        as_motile,
        as_cellprofiler,
        lambda x: as_cellprofiler(x).drop(columns="TrackObjects_ParentImageNumber_50"),
    ],
    ids=["motile", "CellProfiler", "CellProfiler without the parent's image"],
)
def test_spots_that_name_the_spot_before_them_are_cut_into_cells(tmp_path, rows, truth, export):
    assert as_proposed(saved(export(rows), tmp_path)) == truth


def test_cellprofilers_images_count_on_through_several_wells(tmp_path, rows, truth):
    wells = [as_cellprofiler(rows, x).assign(Metadata_Well=f"A{x}") for x in (1, 122)]
    assert as_proposed(saved(pd.concat(wells), tmp_path)) == sorted(truth + truth)


def trackmate_files(rows, folder, change=lambda spots: spots):
    spots, edges = simulated.trackmate(rows, STEP)
    lines = spots.splitlines(keepends=True)
    table = change(pd.read_csv(io.StringIO(spots), skiprows=[1, 2, 3]))
    text = "".join(lines[:4]) + table.to_csv(index=False, header=False)
    return saved(text, folder, "spots.csv"), saved(edges, folder, "edges.csv")


def test_spots_that_were_added_by_hand_have_their_frames_times(tmp_path, rows, truth):
    def by_hand(spots):
        return spots.assign(POSITION_T=spots["POSITION_T"] * (spots["ID"] % 9 > 0))

    path, edges = trackmate_files(rows, tmp_path, by_hand)
    assert lives(path, edges=edges, frame_time=None) == truth


@pytest.mark.parametrize("fate", [None, "LABEL"])
def test_a_renamed_last_spot_gives_its_cells_fate(tmp_path, film, rows, truth, fate):
    dead = rows["track"].isin(film.query("fate == 'died'")["cell"])
    is_end = dead & ~rows.duplicated("track", keep="last")
    path, edges = trackmate_files(
        rows, tmp_path, lambda spots: spots.assign(LABEL=spots["LABEL"].mask(is_end, "Dead"))
    )
    assert lives(path, edges=edges, fate=fate, ends_are="censored") == truth


def test_trackmates_xml_gives_the_tracks_that_its_filters_kept(tmp_path, rows, truth):
    spots, edges = (pd.read_csv(x, skiprows=[1, 2, 3]) for x in trackmate_files(rows, tmp_path))
    tags = [
        f'<Spot ID="{x.ID}" name="{x.LABEL}" FRAME="{x.FRAME}" POSITION_T="{x.POSITION_T}" '
        'RADIUS="5"><Outline/></Spot>'
        for x in spots.itertuples()
    ] + [f'<Spot ID="{n}" name="" FRAME="{n}" POSITION_T="0"/>' for n in (90000, 90001)]
    links = [f'<Edge SPOT_SOURCE_ID="{x[2]}" SPOT_TARGET_ID="{x[3]}"/>' for x in edges.itertuples()]
    text = (
        '<TrackMate><Model timeunits="hour"><AllSpots><SpotsInFrame>{}</SpotsInFrame></AllSpots>'
        '<AllTracks><Track TRACK_ID="0">{}</Track><Track TRACK_ID="1">'
        '<Edge SPOT_SOURCE_ID="90000" SPOT_TARGET_ID="90001"/></Track></AllTracks>'
        '<FilteredTracks><TrackID TRACK_ID="0"/></FilteredTracks></Model></TrackMate>'
    ).format("".join(tags), "".join(links))
    path = saved(text, tmp_path, "session.xml")
    assert (lives(path, frame_time=None), read(path, frame_time=None).unit) == (truth, "hours")
    assert "is not valid XML" in run_fit(saved(text[:-9], tmp_path, "cut.xml")).err
    assert "lacks the divisions" in run_fit(saved("<Tracks/>", tmp_path, "tracks.xml")).err


def test_mastodons_tables_are_read(tmp_path, rows, truth):
    spots, edges = (pd.read_csv(x, skiprows=[1, 2, 3]) for x in trackmate_files(rows, tmp_path))
    text = "Label,ID,Spot frame,Spot position\n,, ,X\n,,,(um)\n"
    text += spots[["ID", "ID", "FRAME", "ID"]].to_csv(index=False, header=False)
    links = "ID,Link target IDs,Link target IDs\n,Source spot id,Target spot id\n,,\n"
    links += edges[["SPOT_SOURCE_ID", "SPOT_TARGET_ID"]].astype(float).to_csv(header=False)
    saved(links, tmp_path, "film-Link.csv")
    assert as_proposed(saved(text, tmp_path, "film-Spot.csv")) == truth


def test_two_trackmate_films_in_one_table_keep_their_ids_and_their_ends(tmp_path, rows, truth):
    short = rows.query("frame <= 50")
    alone = lives(saved(short, tmp_path), **BY_FRAME)
    films = [
        [
            pd.read_csv(x, skiprows=[1, 2, 3]).assign(well=well)
            for x in trackmate_files(own, tmp_path)
        ]
        for well, own in (("A1", rows), ("B1", short))
    ]
    spots, edges = (
        saved(pd.concat(x), tmp_path, f"{n}.csv") for n, x in enumerate(zip(*films, strict=True))
    )
    assert lives(spots, edges=edges) == sorted(truth + alone)


def test_spots_that_never_split_are_refused_without_a_way_round(tmp_path, rows):
    outcome = run_fit(trackmate_files(rows.assign(mother=0), tmp_path)[0])
    assert "No track of" in outcome.err
    assert (proposed(outcome), re.search("--parent|--keep-founders", outcome.err)) == ([], None)


def test_films_with_different_frames_each_keep_their_own(tmp_path, film):
    steps = {"A": 0.5, "B": 2.0}
    tracks = {well: simulated.track_file(film, step) for well, step in steps.items()}
    rows = pd.concat(simulated.frames(x).assign(well=well) for well, x in tracks.items())
    rows = rows.assign(t=rows.pop("frame") * rows["well"].map(steps))
    found = read(saved(rows, tmp_path), **BY_FRAME | {"time": "t"}, frame_time=None, frame=None)
    lengths = [(x["last"] - x["first"] + 1)[x["parent"] > 0] * steps[y] for y, x in tracks.items()]
    middles = found.cells.ages - found.cells.widths / 2 * np.where(
        found.cells.fates == "censored", -1, 1
    )
    assert sorted(middles) == pytest.approx(sorted(pd.concat(lengths)))


def test_a_daughter_that_is_found_late_is_born_with_her_sister(tmp_path, tracks, truth):
    is_late = (
        tracks.duplicated("parent")
        & (tracks["parent"] > 0)
        & (tracks["last"] > tracks["first"] + 5)
    )
    assert lives(challenge(tracks.assign(first=tracks["first"] + 4 * is_late), tmp_path)) == truth


def test_a_few_only_daughters_are_read_in_the_way_that_fits(tmp_path, film, tracks, truth):
    whole = tracks[tracks["cell"].isin(tracks["parent"]) & (tracks["parent"] > 0)].head(1)
    before = whole.assign(cell=9000, last=whole["first"] + 5)
    after = whole.assign(parent=9000, first=whole["first"] + 6)
    assert lives(challenge(pd.concat([tracks.drop(whole.index), before, after]), tmp_path)) == truth
    leaves = tracks[(tracks["parent"] > 0) & ~tracks["cell"].isin(tracks["parent"])]
    fates = read(challenge(tracks.drop(leaves.index[0]), tmp_path)).cells.counts()
    assert fates["divided"] == sum(fate == "divided" for _, fate in truth)


@pytest.mark.parametrize("age", [1, 20], ids=["newborn", "in mid-life"])
def test_false_divisions_are_named_and_undone(tmp_path, tracks, truth, age):
    long = tracks.query("parent > 0 and last - first > @age + 2")
    long = long[long["cell"].isin(tracks["parent"])].head(8)
    before = long.assign(cell=long["cell"] + 1000, last=long["first"] + age)
    after = long.assign(parent=before["cell"], first=before["last"] + 1)
    fragments = after.assign(cell=long["cell"] + 2000, last=after["first"] + 1)
    path = challenge(pd.concat([tracks.drop(long.index), before, after, fragments]), tmp_path)
    assert lives(path, shortest_life=4) == truth
    if age == 1:
        assert as_proposed(path) == truth
        assert len(lives(path, shortest_life=0)) == len(truth) + 16


def test_a_newborn_that_really_dies_undoes_no_division(tmp_path, tracks):
    is_leaf = ~tracks["cell"].isin(tracks["parent"]) & tracks.duplicated("parent")
    mothers = tracks.query("parent > 0 and last - first > 42")["cell"]
    young = is_leaf & tracks["parent"].isin(mothers) & (tracks["first"] < 110)
    path = challenge(tracks.assign(last=tracks["last"].mask(young, tracks["first"])), tmp_path)
    assert (young.any(), lives(path, shortest_life=4)) == (True, lives(path))


def test_a_stray_last_frame_is_refused_and_cut_off(tmp_path, rows, truth):
    stray = pd.DataFrame({"track": [9000], "frame": rows["frame"].max() + 1, "mother": 0})
    path = saved(pd.concat([rows, stray]), tmp_path)
    with pytest.raises(UnsureError, match="the film's last frame") as caught:
        read(path, **BY_FRAME)
    assert lives(path, **BY_FRAME, **caught.value.readings[0]) == truth
    short = lives(saved(rows.query("frame <= 50"), tmp_path, "short.csv"), **BY_FRAME)
    assert lives(path, **BY_FRAME, film_end=50 * STEP) == short


def test_a_flag_of_death_ends_a_life_only_if_it_stays(tmp_path, film, rows, truth):
    ends = rows[rows["track"].isin(film.query("fate == 'died'")["cell"])].groupby("track").tail(1)
    flickers = (rows.index % 50 == 0) & (rows["track"] == rows["track"].shift(-2))
    flagged = rows.assign(is_dead=rows.index.isin(ends.index) | flickers)
    bodies = ends.assign(frame=ends["frame"] + 1, is_dead=True)
    path = saved(pd.concat([flagged, bodies]), tmp_path)
    assert lives(path, **BY_FRAME, ends_are=None) == truth


def test_a_classifiers_word_for_death_is_not_overlooked(tmp_path, film, rows, truth):
    ends = rows[rows["track"].isin(film.query("fate == 'died'")["cell"])].groupby("track").tail(1)
    path = saved(
        rows.assign(state=np.where(rows.index.isin(ends.index), "apoptosis", "interphase")),
        tmp_path,
    )
    with pytest.raises(UnsureError, match="state is 'apoptosis'") as caught:
        read(path, **BY_FRAME, ends_are="censored")
    assert lives(path, **BY_FRAME, ends_are="censored", **caught.value.readings[0]) == truth


def test_tracks_without_mothers_may_have_been_born_late_if_the_user_says_so(
    tmp_path, film, rows, truth
):
    fates = rows["track"].map(film.set_index("cell")["fate"])
    path = saved(rows.assign(fate=fates).drop(columns="mother"), tmp_path)
    with pytest.raises(UnsureError, match="is a founder") as caught:
        read(path, track="track", time="frame")
    assert lives(path, track="track", time="frame", **caught.value.readings[0]) == truth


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
