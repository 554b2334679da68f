"""Tables as labs save them read like clean ones, and bad input names its remedy."""

import numpy as np
import pandas as pd
import pytest

import survres as sr
from survres.lab.calibration.study import study_of
from survres.specs.calibration import load_calibration
from tests.cli.helpers import survres
from tests.lab.calibration.experiments import (
    BIRTH_DEATH,
    CLOCK,
    DELAYED,
    SEEDED,
    SLOWED,
    TWO_TYPES,
    calibrated,
    log_likelihood,
    plate,
    spec_for,
)
from tests.sweeps.processes import save

TABLE = plate(np.random.default_rng(1)).round()
VALUES = SEEDED | {"data[0].sd": 0.1}


def counts(folder, table=TABLE, **keys):
    return spec_for(table, folder / "counts.csv", SEEDED, **{"cells": "seeded", **keys})


def table_of(spec):
    return study_of(load_calibration(spec)).tables[0]


def wide(folder, names=lambda x: x, **options):
    wells = TABLE.assign(
        well=["ABC"[x] + str(y + 1) for x, y in zip(TABLE["well"], TABLE["dose"], strict=True)]
    )
    spec = counts(folder, plate=str(folder / "map.csv"))
    wells[["well", "dose"]].drop_duplicates().to_csv(folder / "map.csv", index=False)
    columns = wells.pivot(index="time", columns="well", values="count").rename(columns=names)
    text = columns.rename_axis("Elapsed").to_csv(**options)
    (folder / "counts.csv").write_text(f"Vessel Name: plate 7\nMetric: count\n\n{text}", "utf-8")
    return spec


@pytest.mark.parametrize(
    ("names", "options"),
    [
        (str, {}),
        (str.lower, {"sep": "\t"}),
        (lambda x: f"{x[0]}{int(x[1:]):02}", {"sep": ";", "decimal": ","}),
    ],
)
def test_a_plate_readers_wide_table_reads_like_a_long_one(names, options, tmp_path):
    expected = log_likelihood(counts(tmp_path), VALUES)
    spec = wide(tmp_path, names, **options)
    assert log_likelihood(spec, VALUES) == pytest.approx(expected, abs=1e-9)
    assert len(set(table_of(spec).replicates)) == 12


def test_where_chooses_wells_by_the_map_and_times_by_the_table(tmp_path):
    expected = log_likelihood(counts(tmp_path, TABLE.query("dose < 5 and time <= 24")), VALUES)
    spec = wide(tmp_path)
    spec["data"][0]["where"] = ["dose<5", "elapsed<=24"]
    assert log_likelihood(spec, VALUES) == pytest.approx(expected, abs=1e-9)


def test_wells_that_only_one_of_the_two_files_has_are_named(tmp_path):
    notes = table_of(wide(tmp_path, lambda x: x.replace("A1", "H12") if x == "A1" else x)).notes
    assert ["'H12'" in notes[0], "'A1'" in notes[1]] == [True, True]
    with pytest.raises(sr.InputError, match="named after a well"):
        table_of(wide(tmp_path, lambda x: f"sample {x}"))


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x.rename(columns={"time": "Time (h)", "count": "CFU/mL", "dose": "DOSE"}),
        lambda x: x.assign(dose=x["dose"].map("{:g} nM".format)),
        lambda x: x.assign(time=x["time"].map("{:g}:00:00".format)),
        lambda x: pd.concat([x, x.head(3).assign(count=["", "NA", "-"])]),
        lambda x: x.assign(treatment=np.where(x["dose"] > 0, "drug", "DMSO"), operator="AB"),
        lambda x: x.iloc[::-1],
    ],
)
def test_a_table_as_people_save_it_reads_like_a_clean_one(change, tmp_path):
    expected = log_likelihood(counts(tmp_path), VALUES)
    assert log_likelihood(counts(tmp_path, change(TABLE)), VALUES) == pytest.approx(expected, 1e-12)


@pytest.mark.parametrize(
    "change",
    [
        lambda x, low: x.assign(count=x["count"].where(~low, "ND"), LOD=200),
        lambda x, low: x.assign(count=x["count"].where(~low, 200), censored=low.astype(int)),
        lambda x, low: x.assign(count=x["count"].where(~low, "≤ 200")),
    ],
)
def test_a_limit_may_stand_in_the_table(change, tmp_path):
    expected = log_likelihood(counts(tmp_path, below=200), VALUES)
    spec = counts(tmp_path, change(TABLE, TABLE["count"] <= 200))
    assert log_likelihood(spec, VALUES) == pytest.approx(expected, 1e-12)


def test_a_column_of_wells_names_the_replicates_unless_the_spec_does(tmp_path):
    found = [
        table_of(counts(tmp_path, **x)) for x in ({}, {"replicate": "well"}, {"replicate": []})
    ]
    assert [len(set(x.replicates)) for x in found] == [12, 3, len(TABLE)]


def first_count(text):
    return TABLE.assign(count=[text, *TABLE["count"][1:]])


def twice(**columns):
    return pd.concat([TABLE, TABLE.assign(count=TABLE["count"] * 3)]).assign(
        **{name: np.repeat(x, len(TABLE)) for name, x in columns.items()}
    )


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        (TABLE, {"value": "cfu"}, "no column 'cfu'"),
        (TABLE, {"set": {"level": "dosage"}}, "no column and no parameter 'dosage'.*'dose'"),
        (TABLE, {"set": {"lvel": "dose"}}, "Did you mean level"),
        (TABLE.drop(columns="time"), {}, "no time column.*`time:`"),
        (TABLE.assign(dead_count=1), {}, "several value columns.*`value:`"),
        (first_count(0), {}, "line 2.*below: 50.*noise: poisson"),
        (first_count("ND"), {}, "line 2.*no limit is known"),
        (first_count("TNTC"), {}, "line 2.*not a number"),
        (first_count(2.5), {"noise": "poisson"}, "line 2.*whole counts"),
        (TABLE.assign(count=TABLE["count"].clip(200)), {}, "`below: 200`"),
        (TABLE.rename(columns={"count": "log10_cfu"}), {}, "logarithms"),
        (TABLE.assign(time=TABLE["time"] - 8), {}, "from 0 up"),
        (TABLE, {"set": {}}, "mix 4 values of dose"),
        (twice(drug=["a", "b"]), {}, r"mix 2 values of drug.*where: \[drug=a\]"),
        (twice(medium=["poor", "rich"]), {}, "medium, whose values clearly differ"),
        (TABLE, {"where": "dose>99"}, "No row.*dose holds"),
        (TABLE.assign(excluded=TABLE["well"] == 1), {}, "not to be used"),
        (TABLE, {"noise": "poisson", "sd": 1}, "Poisson noise has no sd"),
        (TABLE, {"noise": "lognomal"}, "Did you mean lognormal"),
        (TABLE, {"of": "well"}, "goes with `kind: wells`"),
        (TABLE, {"drug_start": 24}, "The model says when"),
        (TABLE, {"cells": 1}, "no table that is fitted depends on seeded"),
        (TABLE, {"hold_out": True}, "no table to fit"),
        (TABLE, {"file": "absent.csv"}, "Cannot read absent.csv"),
        (TABLE, {"kind": "wells", "value": "count", "of": 96}, "more than there were"),
        (TABLE, {"kind": "shares", "value": "count"}, "far outside 0 to 100"),
        (TABLE.head(3), {}, "3 rows cannot fix 5"),
    ],
)
def test_a_bad_table_is_refused_with_its_remedy(table, keys, words, tmp_path):
    with pytest.raises(sr.InputError, match=words):
        calibrated(counts(tmp_path, table, **keys))


def test_pool_lets_groups_mix(tmp_path):
    assert (
        "pooled over drug"
        in table_of(counts(tmp_path, twice(drug=["a", "b"]), pool="drug")).notes[0]
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"kill": {"estimate": [5, 0.1]}}, r"kill.estimate .* wrong way round.*\[0.1, 5\]"),
        ({"kill": {"estimate": 5}}, "a lower and an upper bound"),
        ({"kill": {"estimate": [1, 1]}}, "fix it with kill: 1"),
        ({"kill": {"estimate": [1, 2], "start": 3}}, "within the bounds"),
        ({"kill": {"estimat": [1, 2]}}, "Did you mean estimate"),
        ({"kill": {"estimate": [-2, -1]}}, "No values within the bounds.*rate"),
        ({"kill": [1, 2]}, "needs one value of kill"),
        ({"cells": {"estimate": [1, 2]}}, "another name"),
        ({"kil": 3}, "neither the model nor a table uses kil"),
    ],
)
def test_bad_parameters_are_refused_with_their_remedy(changes, words, tmp_path):
    spec = counts(tmp_path)
    spec["parameters"] |= changes
    with pytest.raises(sr.InputError, match=words):
        calibrated(spec)


def test_tables_in_different_units_need_the_specs(tmp_path):
    spec = counts(tmp_path, TABLE.rename(columns={"time": "time_h"}))
    TABLE.rename(columns={"time": "time_min"}).to_csv(tmp_path / "b.csv", index=False)
    spec["data"].append(spec["data"][0] | {"file": str(tmp_path / "b.csv")})
    with pytest.raises(sr.InputError, match="time_unit: h"):
        calibrated(spec)


def test_a_population_that_would_have_mutants_is_refused(tmp_path):
    division = {"event": "division", "rate": "growth", "mutation": {"resistant": 1e-4}}
    types = TWO_TYPES["types"] | {"sensitive": [division, BIRTH_DEATH["types"]["cell"][1]]}
    spec = counts(tmp_path) | {"model": {"types": types, "drugs": BIRTH_DEATH["drugs"]}}
    with pytest.raises(sr.InputError, match="mix: grown"):
        calibrated(spec)


FILM = pd.DataFrame(
    {"dose": [0, 0, 3, 3], "birth": [1.0, 7, 2, 9], "end": [25.2, 30.1, 44.4, 20.3]}
)
FILM["fate"] = ["divided", "divided", "divided", "died"]


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        (FILM.assign(age=FILM["end"])[["dose", "age", "fate"]], {"kind": "film"}, "`birth:`"),
        (FILM, CLOCK | {"type": "kind"}, "one of the model's types"),
        (FILM.assign(drug=list("abab")), CLOCK, r"mix 2 values of drug[\s\S]*\{pool: \[drug\]\}"),
    ],
)
def test_a_film_that_the_model_cannot_describe_is_refused(table, keys, words, tmp_path):
    with pytest.raises(sr.InputError, match=words):
        calibrated(spec_for(table, tmp_path / "a.csv", SLOWED, DELAYED, **keys))


def test_a_sweep_points_a_calibrations_spec_to_calibrate_and_no_output_replaces_an_input(tmp_path):
    spec = save(counts(tmp_path), tmp_path / "spec.yaml")
    assert "survres calibrate" in survres("sweep", spec, "-o", tmp_path / "a.zarr").err
    outcome = survres("calibrate", spec, "-o", spec, "--overwrite")
    assert (outcome.code, "is the input" in outcome.err) == (2, True)
