"""Named countings: one dimension of a sweep, and a line each of `survres solve`."""

import csv
import json

import numpy as np
import pytest
import xarray as xr

import survres as sr
from survres.figures.plot import draw_plot
from survres.solver.batch.queries import QueryBatch
from survres.specs.spec import load_spec
from survres.sweeps.grid import Grid, pace_of
from tests.cli.helpers import survres
from tests.specs.models import ODD_NAMES, birth_and_death, dormancy
from tests.sweeps.processes import LAWS, interrupted_at_task, save

NAMED = {"tumour": ["resistant", "sensitive"], "left": ["resistant"], "first": "sensitive"}
TIMES = [0.0, 0.5, 1.0, 2.0]


def switching(counting=NAMED, outputs=("mean_cells", "p_alive"), rate="k", **parameters):
    """A sensitive cell becomes resistant at the rate k, and a resistant one dies at the rate 1."""
    types = {
        "sensitive": [{"event": "switch", "to": "resistant", "rate": rate}],
        "resistant": [{"event": "death", "rate": 1}],
    }
    parameters = {rate: 3, "time": TIMES} | parameters
    spec = {"model": {"types": types}, "parameters": parameters, "outputs": list(outputs)}
    return spec | {"counting": counting}


def closed_forms(time, k=3):
    sensitive = np.exp(-k * time)
    resistant = k * (np.exp(-time) - sensitive) / (k - 1)
    return {"tumour": sensitive + resistant, "left": resistant, "first": sensitive}


def sweep(spec, folder, name="out", **options):
    return sr.run_sweep(spec, folder / f"{name}.zarr", progress=False, **options)


def test_each_counting_is_a_curve_with_its_closed_form(tmp_path):
    sweep(switching(), tmp_path)
    data = xr.open_zarr(tmp_path / "out.zarr")
    assert data["mean_cells"].dims == ("time", "counting")
    assert data["counting"].values.tolist() == list(NAMED)
    for name, wanted in closed_forms(np.array(TIMES)).items():
        for output in ("mean_cells", "p_alive"):  # a lineage has at most one cell
            assert data[output].sel(counting=name).values == pytest.approx(wanted, abs=1e-6)
    assert survres("verify", tmp_path / "out.zarr", "--sample", 12).code == 0


def test_a_named_counting_has_the_bits_of_the_same_list_and_shares_its_simulation(tmp_path):
    def spec(counting):
        keys = {"counting": counting, "lineages": 50}
        return dormancy(["mean_cells", "p_simulated"], keys, time=[9, 30])

    named = sweep(spec({"asleep": ["dormant"], "awake": ["active"]}), tmp_path)
    listed = sweep(spec(["active"]), tmp_path, "list")
    xr.testing.assert_equal(named.sel(counting="awake", drop=True), listed)


def test_all_countings_of_a_point_are_in_one_batch(tmp_path, monkeypatch):
    mean_cells, countings = QueryBatch.mean_cells, []
    spec = switching(outputs=["mean_cells"], k=[2, 3], time={"linear": [1, 9], "num": 41})
    sweep(spec, tmp_path, "kernels")
    make = QueryBatch.__init__

    def made(self, treatment, questions, *others):
        make(self, treatment, questions, *others)
        self.asked = list(zip(questions["time"], questions["counting"], strict=True))

    monkeypatch.setattr(QueryBatch, "__init__", made)
    monkeypatch.setattr(
        QueryBatch, "mean_cells", lambda self: countings.append(self.asked) or mean_cells(self)
    )
    sweep(spec, tmp_path)
    assert sum(map(len, countings)) == 2 * 41 * 3
    assert all(len(asked) == 3 * len({time for time, _ in asked}) for asked in countings)


@pytest.mark.parametrize("times", [1, 7, 200, 3001])
def test_neither_a_block_nor_a_part_of_one_splits_the_countings(times):
    keys = {"counting": {"a": "active", "b": "dormant", "c": ["active", "dormant"]}}
    time = {"linear": [96 / times, 96], "num": times}
    spec = load_spec(dormancy(["p_alive"], keys, time=time, phase=[0, 1, 2], period=[6, 12]))
    chunks = Grid.of(spec).chunks
    _, cuts = pace_of(spec, chunks, False).units(chunks, np.arange(np.prod(chunks)))
    assert (chunks[-1], set(cuts % 3)) == (3, {0})


def test_an_interrupted_sweep_resumes(tmp_path):
    with interrupted_at_task(3):
        sweep(switching(), tmp_path, block_points=3)
    resumed = sweep(switching(), tmp_path, block_points=3)
    assert resumed.encoding["points_computed"] == 6
    xr.testing.assert_equal(resumed, sweep(switching(), tmp_path, "whole"))


@pytest.mark.parametrize(
    ("before", "after", "new"),
    [
        ({"other": "resistant", "left": "sensitive"}, NAMED, 1),  # a name with other types
        (["resistant"], NAMED, 2),
        (NAMED, ["resistant"], 0),
        ({"x": "resistant"}, {"a": "resistant", "b": "resistant", "c": "sensitive"}, 1),
        (None, {"left": "resistant"}, 1),
    ],
)
def test_an_earlier_point_is_known_by_its_types_and_not_by_their_name(before, after, new, tmp_path):
    sweep(switching(before), tmp_path)
    grown = sweep(switching(after), tmp_path, overwrite=True)
    assert grown.encoding["points_computed"] == new * len(TIMES)
    xr.testing.assert_equal(grown, sweep(switching(after), tmp_path, "afresh"))


def test_solve_prints_a_line_for_each_and_can_choose_one(tmp_path):
    file = save(switching(outputs=["p_surv", "mean_cells"], time=1), tmp_path / "spec.yaml")
    wanted = closed_forms(1.0)
    lines = dict(line.split() for line in survres("solve", file).out.splitlines())
    assert list(lines) == ["p_surv", "error", *(f"mean_cells({name})" for name in NAMED)]
    assert float(lines["mean_cells(left)"]) == pytest.approx(wanted["left"], abs=2e-6)
    assert json.loads(survres("solve", file, "--json").out)["mean_cells"] == pytest.approx(wanted)
    for words, name in [(["left"], "left"), (["tumour", "resistant"], "tumour")]:
        options = [f"--counting={word}" for word in words]
        found = json.loads(survres("solve", file, *options, "--json").out)
        assert found["mean_cells"] == pytest.approx(wanted[name])


def test_a_search_asks_which_counting_is_meant(tmp_path):
    file = save(switching(outputs=["mean_cells"], time=1), tmp_path / "spec.yaml")
    command = ["optimize", file, "--vary", "k=2:4", "--max-points", 8, "--json"]
    asked = survres(*command)
    assert (asked.code, "--counting: tumour, left, first" in asked.err) == (2, True)
    best = json.loads(survres(*command, "--counting", "first").out)["best"]
    assert (best["k"], best["mean_cells"]) == pytest.approx((4, np.exp(-4)))


def test_show_says_what_each_counts(tmp_path):
    out = survres("show", save(switching(), tmp_path / "spec.yaml")).out
    assert "the cells that count as tumour are sensitive, resistant." in out
    assert "counting =" not in out


def test_names_stay_text_in_exports_and_each_has_a_curve_in_plots(tmp_path):
    data = sweep(switching(dict.fromkeys(ODD_NAMES, "resistant"), ["mean_cells"]), tmp_path)
    out = tmp_path / "out.zarr"
    for ending in ("nc", "zarr.zip", "csv", "parquet"):
        assert survres("export", out, tmp_path / f"copy.{ending}").code == 0
    for ending in ("nc", "zarr.zip"):
        with sr.open_dataset(tmp_path / f"copy.{ending}") as copy:
            xr.testing.assert_equal(copy, data)
    with (tmp_path / "copy.csv").open(encoding="utf-8") as file:
        names = [row["counting"] for row in csv.DictReader(file)][: len(ODD_NAMES)]
    assert names == ["'" * name.startswith(("=", "-")) + name for name in ODD_NAMES]
    figure = draw_plot(data)
    assert [len(line.get_xdata()) for line in figure.axes[0].lines] == [4] * len(ODD_NAMES)
    assert figure.legends[0].get_texts()[0].get_text() == "counting = =1+1"
    assert survres("plot", out, "-o", tmp_path / "a.png", "-o", tmp_path / "a.html").code == 0
    page = (tmp_path / "a.html").read_text("utf-8")
    assert ('"lines": "counting"' in page, "</script><b>" in page) == (True, False)


def test_with_types_too_the_countings_are_curves_and_the_types_are_panels(tmp_path):
    data = sweep(switching(type=["sensitive", "resistant"]), tmp_path)
    assert [len(axes.lines) for axes in draw_plot(data).axes] == [3, 3]


def test_a_parameter_may_be_called_counting_where_no_counting_has_a_name(tmp_path):
    def spec(counting):
        written = switching(rate="counting", outputs=["mean_cells", "p_simulated"])
        written["parameters"]["counting"] = [3, 5]
        return written | {"counting": counting, "lineages": 10}

    sweep(spec(["sensitive"]), tmp_path)
    data = sweep(spec(["resistant"]), tmp_path, overwrite=True)
    wanted = closed_forms(np.array(TIMES), 5)["left"]
    assert data["mean_cells"].sel(counting=5).values == pytest.approx(wanted, abs=1e-6)
    assert len(draw_plot(data, var="p_surv").axes[0].lines[0].get_xdata()) == 2
    assert survres("export", tmp_path / "out.zarr", tmp_path / "out.csv").code == 0


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (switching({}), "counting is empty"),
        (switching([]), "counting is an empty list"),
        (switching({"a": []}), "counting.a is an empty list"),
        (switching({"a": None}), "counting.a must be a list of types"),
        (switching({"a": ["resistent"]}), "counting.a: unknown type 'resistent'. Did you mean"),
        (switching({"All": ["resistant"]}), "the name All is reserved"),
        (switching({"a\n": "resistant", "a": "sensitive"}), "duplicate key"),
        (switching({"a\0b": "resistant"}), "control character"),
        (switching(rate="counting"), "the model has the parameter counting"),
        (birth_and_death(keys={"counting": {"a": "cell"}}), "no output uses it"),
        ({"parameters": LAWS, "counting": {"a": "cell"}}, "needs the types of a `model:`"),
    ],
)
def test_a_wrong_counting_is_refused_in_words(spec, words):
    with pytest.raises(sr.InputError) as refusal:
        load_spec(spec)
    assert words in str(refusal.value)
