"""A fit's warnings and any accepted extrapolation stay with the result, by every route."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
import yaml

import survres as sr
from survres.clusters.placement import Placement
from survres.datasets.caveats import Caveats, caveats_of
from survres.datasets.deposit import write_deposit
from survres.datasets.kept import DATA
from survres.datasets.store import read_attributes, write_attributes
from survres.specs.refusals import checked
from survres.specs.spec import load_spec
from survres.sweeps.sensitivity import analyse, design_of
from survres.workflow import Project
from survres.workflow.outputs import Job
from survres.workflow.staleness import Staleness
from tests.cli.helpers import survres
from tests.sweeps.keeping import remake
from tests.sweeps.processes import interrupted_at_task, save

pytestmark = [
    pytest.mark.xdist_group("caveats"),
    pytest.mark.filterwarnings("ignore:.* has caveats"),
]

HERE = Path(__file__).parent
MISFIT = "The fit misses its data grossly: by age 12, 49% had divided, and the model gives 23%."
DOUBT = "The data set no upper limit on <b>µ</b>_max."
BEYOND = "level = 5000: The level of drug reaches 5000, but the highest in the data was 300"


def calibrated(*warnings, levels=(10, 5000), **keys):
    """The plate's model, whose response has not levelled off at the highest dose."""
    spec = yaml.safe_load((HERE / "calibrated" / "plate.yaml").read_text("utf-8"))
    spec["parameters"] |= {"ec50": 1000, "level": list(levels), "time": 24}
    spec["fit"] |= {"warnings": list(warnings), "draws": {}}
    return spec | {"outputs": ["mean_cells"], "extrapolate": True, "tol": 1e-3, **keys}


def assert_has_all(attributes):
    assert attributes["fit_warnings"] == f"{MISFIT}\n{DOUBT}"
    assert BEYOND in attributes["extrapolations"]


def assert_says_all(text):
    text = " ".join(text.split())
    assert [text.count(x) for x in (MISFIT, DOUBT, BEYOND)] == [1, 1, 1]


@pytest.fixture(scope="module")
def doubtful(tmp_path_factory):
    path = tmp_path_factory.mktemp("caveats") / "doubtful.zarr"
    with pytest.warns(UserWarning, match="doubtful.zarr has caveats") as seen:
        sr.run_sweep(calibrated(MISFIT, DOUBT), path, progress=False)
    assert [x.filename for x in seen] == [__file__]
    assert_says_all(str(seen[0].message))
    return path


def without_warnings(dataset, path):
    """A copy as it was written before the attribute existed."""
    shutil.copytree(dataset, path)
    attributes = {x: y for x, y in read_attributes(path).items() if x != "fit_warnings"}
    write_attributes(path, attributes, path.parent)
    return path


@pytest.mark.parametrize(
    ("warnings", "extrapolations", "said"),
    [
        ([DOUBT], [], "the model's fit gave a warning."),
        (
            [DOUBT, MISFIT],
            [f"At x = 1: {MISFIT} Look."],
            "the model's fit misses its data grossly.",
        ),
        ([], [MISFIT], "the model's fit misses its data grossly."),
        ([], [BEYOND], "these results extrapolate beyond the fitted data."),
        ([DOUBT, "Few."], [BEYOND], "the model's fit gave warnings, and these results extrapolate"),
    ],
)
def test_the_note_says_the_gravest_caveat_and_where_the_rest_is(warnings, extrapolations, said):
    note = Caveats(tuple(warnings), tuple(extrapolations)).note()
    assert note.startswith(f"Caution: {said}")
    assert note.endswith("run survres show on the dataset.")


def test_a_dataset_that_is_not_of_a_fit_has_no_caveats(original):
    attributes = read_attributes(original)
    assert not attributes.keys() & {"fit_warnings", "extrapolations"}
    assert (caveats_of(attributes).lines(), caveats_of(attributes).note()) == ([], "")


def test_each_warning_is_one_line_of_plain_text():
    spec = load_spec(calibrated("Two\nlines.", "A \x1b[2Jcode\0.", "Two lines."))
    assert spec.attributes()["fit_warnings"] == "Two lines.\nA [2Jcode ."


def test_a_gross_misfit_of_0_1_0_is_called_so():
    spec = yaml.safe_load((HERE / "format_1" / "model.yaml").read_text("utf-8"))
    spec["parameters"] |= {"t_on": 12}
    for share, is_gross in ((23, True), (40, False)):
        spec["fit"]["warnings"] = [
            f"By age 9, 49% of cells had died, and the model gives {share}%."
        ]
        caveats = checked(load_spec(spec).accepting(True)).caveats
        assert (len(caveats.lines()), "grossly" in caveats.note()) == (1, is_gross)


def test_every_export_keeps_them_or_says_that_it_cannot(doubtful, tmp_path):
    assert_has_all(xr.open_zarr(doubtful, chunks=None).attrs)
    readers = {"a.nc": xr.load_dataset, "a.zarr.zip": sr.open_dataset, "a.parquet": pd.read_parquet}
    for name in [*readers, "a.csv"]:
        outcome = survres("export", doubtful, tmp_path / name)
        assert_says_all(outcome.err)
        assert ("cannot hold these caveats" in outcome.err) == (name == "a.csv")
    for name, read in readers.items():
        assert_has_all(read(tmp_path / name).attrs)


def test_opening_warns_and_a_saved_part_keeps_them(doubtful, tmp_path):
    with pytest.warns(UserWarning, match="has caveats") as seen:
        sr.open_dataset(doubtful).isel(level=[1]).to_netcdf(tmp_path / "part.nc")
    assert_says_all(str(seen[0].message))
    assert_says_all(survres("show", tmp_path / "part.nc", "-o", tmp_path / "a.svg").out)
    assert "misses its data grossly" in (tmp_path / "a.svg").read_text("utf-8")


def test_verify_repeats_them_and_does_not_refuse(doubtful):
    outcome = survres("verify", doubtful)
    assert outcome.code == 0
    assert_says_all(outcome.out)
    assert "for example at level = 5000" in outcome.out


def test_show_says_that_a_fitted_spec_would_be_refused(tmp_path):
    spec = save(calibrated(MISFIT, DOUBT, extrapolate=False), tmp_path / "spec.yaml")
    text = survres("show", spec, "-o", tmp_path / "a.svg").out
    assert_says_all(text)
    assert "refused unless you give --extrapolate" in text


def test_a_finished_sweep_gets_the_current_caveats_without_solving(doubtful, tmp_path):
    path = without_warnings(doubtful, tmp_path / "old.zarr")
    spec = save(calibrated(MISFIT, DOUBT), tmp_path / "spec.yaml")
    outcome = survres("sweep", spec, "-o", path, "--json", "--log", tmp_path / "log")
    summary = json.loads(outcome.out)
    assert summary["points_computed"] == 0
    for text in (outcome.err, (tmp_path / "log").read_text("utf-8"), " ".join(summary["caveats"])):
        assert_says_all(text)
    assert_has_all(xr.open_zarr(path, chunks=None).attrs)
    # Points that are taken from an earlier dataset do not bring its caveats along.
    sound = calibrated(levels=[10], extrapolate=False)
    again = sr.run_sweep(sound, path, overwrite=True, progress=False)
    assert (again.encoding["points_computed"], caveats_of(again.attrs)) == (0, Caveats())


def test_an_unfinished_sweep_has_them_and_resumes_with_new_ones(tmp_path):
    path, options = tmp_path / "a.zarr", {"block_points": 1, "progress": False}
    with interrupted_at_task(2):
        sr.run_sweep(calibrated(DOUBT), path, **options)
    assert sr.open_dataset(path, partial=True).attrs["fit_warnings"] == DOUBT
    assert "Its sweep is unfinished" in survres("show", path, "-o", tmp_path / "a.svg").out
    resumed = sr.run_sweep(calibrated(MISFIT, DOUBT), path, **options)
    assert resumed.encoding["points_computed"] == 1
    assert_has_all(resumed.attrs)


def test_the_draws_of_a_fit_have_its_warnings():
    spec = calibrated(DOUBT, samples="fit")
    spec["fit"] |= {"draws": {"kill": [0.05, 0.07]}, "estimates": {"kill": 0.06019362}}
    attributes = checked(load_spec(spec)).attributes()
    assert (attributes["fit_warnings"], BEYOND in attributes["extrapolations"]) == (DOUBT, True)


def test_a_kept_design_gets_new_warnings_and_a_new_misfit_is_refused(tmp_path):

    def run(*warnings):
        spec = calibrated(*warnings, extrapolate=False, samples=2)
        spec["parameters"]["level"] = {"draw": "uniform", "between": [10, 300]}
        said = []
        analyse(
            design_of(spec), tmp_path, Placement.of(None, None, None, 1), True, warn=said.append
        )
        (dataset,) = tmp_path.glob("*.zarr")
        return read_attributes(dataset)["fit_warnings"], said

    assert run("Few cells.")[0] == "Few cells."
    stored, (said,) = run(DOUBT)
    assert (stored, DOUBT in said) == (DOUBT, True)
    with pytest.raises(sr.InputError, match="grossly"):
        run(MISFIT)


def test_the_workflow_restores_each_sweep_with_its_own_caveats(doubtful, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    without_warnings(doubtful, DATA / "old.zarr")
    sweeps = {"old": calibrated(MISFIT, DOUBT), "twin": calibrated("Few cells.")}
    project = Project(Project({"sweeps": sweeps}).document())  # as its jobs get it

    def stale():
        staleness = Staleness(project, forced=(), dry_run=False)
        jobs = (Job(rule, name) for name in sweeps for rule in ("dataset", "sweep"))
        return [str(job) for job in jobs if staleness.examine(job)]

    assert stale() == ["dataset_old", "dataset_twin"]
    assert [remake(tmp_path, x, name) for name, x in project.config.sweeps.items()] == [0, 0]
    assert stale() == []
    assert_has_all(read_attributes(DATA / "old.zarr"))
    assert read_attributes(DATA / "twin.zarr")["fit_warnings"] == "Few cells."
    other = Project({"sweeps": sweeps | {"old": calibrated(MISFIT)}})
    changed = [project.recipe("plot", x) != other.recipe("plot", x) for x in sweeps]
    assert changed == [True, False]


def test_a_deposit_has_them_in_each_of_its_descriptions(doubtful, tmp_path):
    config = Project({"sweeps": {"old": calibrated(MISFIT, DOUBT)}}).document()
    old, folder = without_warnings(doubtful, tmp_path / "old.zarr"), tmp_path / "share"
    write_deposit(folder, config, [old], [], overwrite=False)
    assert_has_all(xr.load_dataset(folder / "old.nc").attrs)
    assert_has_all(sr.open_dataset(folder / "old.zarr.zip").attrs)
    assert_has_all(Project(folder / "config.yaml").config.sweeps["old"].attributes())
    readme = (folder / "README.md").read_text("utf-8")
    assert "<b>" not in readme
    assert_says_all(readme.replace("\\", ""))
    (entry,) = json.loads((folder / "datacite.json").read_text("utf-8"))["descriptions"]
    assert_says_all(entry["description"])
