"""A sweep that takes points from an earlier dataset must equal one that solves them all."""

import json

import numpy as np
import pytest

import survres as sr
from survres.datasets.store import read_attributes, write_attributes
from tests.cli.helpers import survres
from tests.sweeps.processes import LAWS, assert_same_dataset, overwrite_a_value, save, small_spec

#: Each parameter's values, of which the first is its default where it has one.
VALUES = {
    "t_on": [0.5, 1.0, 1.8, 3.0],
    "dose": [1.0, 0.5, 2.0],
    "family_death": ["gamma", "lognormal"],
    "phase": [0.0, 0.25],
}


def again(folder, spec, **options):
    """Sweep over the dataset that is there, check the result, and count the points solved."""
    over = sr.run_sweep(spec, folder / "out.zarr", overwrite=True, **options)
    fresh = sr.run_sweep(spec, folder / "fresh.zarr", **options | {"workers": None})
    assert fresh.encoding["points_computed"] == fresh["status"].size
    assert_same_dataset(folder / "out.zarr", folder / "fresh.zarr")
    return over.encoding["points_computed"]


def random_grid(rng):
    """Parameters in any order, each an axis, a constant or left out; and their points."""
    parameters, points = {}, [frozenset()]
    for name in map(str, rng.permutation(list(VALUES))):
        values = [value for value in VALUES[name] if rng.random() < 0.7] or VALUES[name][:1]
        form = rng.choice(["axis", "axis", "constant", "axis" if name == "t_on" else "default"])
        values = {"axis": sorted(values), "constant": values[:1], "default": VALUES[name][:1]}[form]
        if form != "default":
            parameters[name] = values if form == "axis" else values[0]
        points = [point | {(name, value)} for point in points for value in values]
    return parameters | LAWS, set(points)


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow
def test_exactly_the_new_points_are_solved_however_the_grids_are_written(tmp_path, seed):
    rng = np.random.default_rng(seed)
    (first, old), (second, new) = random_grid(rng), random_grid(rng)
    settings = {"outputs": ["p_simulated", "growth_rate"], "lineages": 50}
    sr.run_sweep({"parameters": first, **settings}, tmp_path / "out.zarr", block_points=5)
    assert again(tmp_path, {"parameters": second, **settings}, block_points=7) == len(new - old)


@pytest.mark.parametrize(
    ("change", "solved"),
    [
        ({"title": "Another"}, 0),
        ({"seed": 5}, 0),  # nothing here is simulated
        ({"tol": 1e-5}, 24),
        ({"outputs": ["growth_rate"]}, 24),
    ],
)
def test_points_are_taken_only_under_the_same_settings(tmp_path, change, solved):
    sr.run_sweep(small_spec(), tmp_path / "out.zarr")
    assert again(tmp_path, small_spec(**change)) == solved


@pytest.mark.parametrize("change", [{"seed": 5}, {"lineages": 21}])
def test_simulated_points_are_not_taken_from_another_simulation(tmp_path, change):
    spec = small_spec(outputs=["p_simulated"], lineages=20)
    sr.run_sweep(spec, tmp_path / "out.zarr")
    assert again(tmp_path, spec | change) == 24


@pytest.mark.parametrize(
    ("before", "after", "solved"),
    [
        ({"t_on": [1, 2]}, {"t_on": [1, 2], "t_off": 2}, 2),
        ({"t_on": [1, 2], "t_off": 2}, {"t_on": [1, 2]}, 2),
        ({"t_on": 2, "on_off_ratio": 2}, {"t_on": 2}, 1),
        ({"t_on": 2, "t_off": [1, 2]}, {"t_on": 2}, 0),
        ({"t_on": 2, "cycles": 3}, {"t_on": 2}, 1),
        ({"t_on": 2}, {}, 1),
        ({"t_on": 2}, {"t_on": 2 + 1e-15}, 1),
        ({"t_on": 2, "off_mean_division": 1}, {"t_on": 2, "mean_division": [1, 1.8]}, 2),
    ],
)
def test_a_default_that_follows_another_parameter_is_not_mistaken(tmp_path, before, after, solved):
    sr.run_sweep({"parameters": LAWS | before}, tmp_path / "out.zarr")
    assert again(tmp_path, {"parameters": LAWS | after}) == solved


@pytest.mark.parametrize("attribute", ["code_fingerprint", "versions"])
def test_no_point_is_taken_from_other_code_or_other_libraries(tmp_path, attribute):
    sr.run_sweep(small_spec(), path := tmp_path / "out.zarr")
    found = read_attributes(path)
    other = json.dumps(json.loads(found["versions"]) | {"scipy": "0.1"})
    write_attributes(path, found | {attribute: other}, tmp_path)
    assert again(tmp_path, small_spec()) == 24


def test_no_point_is_taken_from_a_damaged_dataset(tmp_path, capsys):
    sr.run_sweep(small_spec(), tmp_path / "out.zarr")
    overwrite_a_value(tmp_path / "out.zarr")
    assert again(tmp_path, small_spec()) == 24
    assert "out.zarr is damaged" in capsys.readouterr().err


@pytest.mark.slow
def test_workers_are_given_the_known_points(tmp_path):
    sr.run_sweep({"parameters": {"t_on": [1, 3, 5], **LAWS}}, tmp_path / "out.zarr")
    wider = {"parameters": {"t_on": [1, 2, 3, 4, 5, 6], **LAWS}}
    assert again(tmp_path, wider, workers=2, block_points=2) == 3


def test_the_command_reports_the_points_that_it_solved(tmp_path):
    command = ["sweep", save(small_spec(), tmp_path / "spec.yaml"), "-o", tmp_path / "out.zarr"]
    runs = [["--t-on", "[1, 2]"], ["--t-on", "[1, 2]"], ["--t-on", "[1, 1.5, 2]", "--overwrite"]]
    printed = [json.loads(survres(*command, *run, "--json").out) for run in runs]
    assert [(x["points"], x["points_computed"]) for x in printed] == [(6, 6), (6, 0), (9, 3)]
