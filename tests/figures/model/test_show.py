import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

import survres as sr
from survres.figures.model.picture import draw_picture
from survres.model.cases import as_model, build_case
from survres.specs.reading import read_document
from tests.cli.helpers import survres
from tests.specs.models import DORMANCY, EXAMPLES, ODD_NAMES, oddly_named
from tests.sweeps.processes import LAWS, save, snapshot

STORED = Path(__file__).parents[2] / "datasets"


def words(folder, spec, *options):
    outcome = survres("show", save(spec, folder / "spec.yaml"), "-o", folder / "a.svg", *options)
    assert outcome.code == 0, outcome.err
    return " ".join(outcome.out.split())


def test_a_model_is_said_at_the_values_that_are_set(tmp_path):
    text = words(tmp_path, DORMANCY, "--set", "period=12")
    for fact in (
        "It divides at a mean age of 24 (gamma, standard deviation 5.37).",
        "It becomes dormant at the constant rate 0.002",
        "halfway at the level 2",
        "a dose of 2.5 every 12, cleared with a half-life of 6.",
        "sleep = 100 here; the sweep takes 50, 100, 200",
        "daily * period / 24 = 2.5",
    ):
        assert fact in text
    assert "Check" not in text


def test_odd_names_are_shown_and_likely_slips_are_pointed_out(tmp_path):
    spec = oddly_named()
    spec["model"]["drugs"] = {"$x_{$": {"kind": "constant", "level": 1}}
    text = words(tmp_path, spec)
    assert all(name in text for name in ODD_NAMES)
    assert "No event responds to $x_{$" in text
    assert "No other type leads to _hidden" in text
    assert "<b>" not in (tmp_path / "a.svg").read_text("utf-8").replace("<!-- </script><b>", "")


DOSES = {"kind": "doses", "amount": 5, "half_life": 6}


@pytest.mark.parametrize(
    ("drug", "fact"),
    [
        (
            DOSES | {"amount": [10, 5], "at": [0, 168], "every": 504, "count": 6, "duration": 2},
            "a dose of 10, 5 at 0, 168 within each period of 504, infused over 2 and cleared with "
            "a half-life of 6. It stops after 6 periods, the first at 0.",
        ),
        (
            DOSES | {"at": list(range(20)), "start": 3, "absorption_half_life": 6},
            "a dose of 5 at 20 times from 3 to 22, absorbed with a half-life of 6 and cleared with "
            "a half-life of 6. That is the whole course.",
        ),
        (
            # The rates are the roots of x² − 3x + 1.
            {"kind": "doses", "amount": 5, "every": 8, "clearance": 2, "volume": 2}
            | {"peripheral": [{"flow": 2, "volume": 2}]},
            "with a flow of 2 to a volume of 2, which gives the half-lives 0.265, 1.81.",
        ),
        (
            {"kind": "effect", "of": "plasma", "half_life": 2, "stages": 3},
            "so its mean delay is 8.66. It is in its steady state.",
        ),
        ({"kind": "effect", "of": "loading", "half_life": 2}, "It is 0 at time 0."),
        ({"kind": "sum", "of": {"plasma": 1, "loading": 0.5}}, "levels plasma + 0.5 × loading."),
    ],
)
def test_each_way_to_give_a_drug_is_said_and_drawn(drug, fact, tmp_path):
    given = {"plasma": DOSES | {"every": 24}, "loading": DOSES | {"at": [0]}}
    followed = [drug["of"]] if isinstance(drug.get("of"), str) else drug.get("of", [])
    death = {"event": "death", "rate": 1, "response": {"e0": 0, "slope": 1, "drug": "x"}}
    drugs = {"x": drug} | {name: given[name] for name in followed}
    text = words(tmp_path, {"model": {"types": {"cell": [death]}, "drugs": drugs}})
    assert fact in text
    assert "Check" not in text


def test_paces_kills_and_a_grown_mix_are_said_and_a_negative_emax_is_pointed_out(tmp_path):
    spec = yaml.safe_load((EXAMPLES / "chemoradiation.yaml").read_text("utf-8"))
    text = words(tmp_path, spec, "--set", "gray=2")
    for fact in (
        "a clock whose pace is multiplied by 1 without plasma, and by 0.2 at saturation",
        f"It dies with probability {1 - np.exp(-0.84):.6g} at each instant of beam.",
        "beam: an instant at 0, 24, 48, 72, 96 within each period of 168.",
        "A population has grown from one cell of tumour",
    ):
        assert fact in text
    assert "Check" not in text
    pace = spec["model"]["types"]["tumour"][0]["pace"]
    pace["emax"] = pace.pop("change")
    assert "write `change: -0.8` in its place" in words(tmp_path, spec, "--overwrite")


def test_the_curves_are_the_models_own():
    model = sr.load_model(DORMANCY, period=24, sleep=100)
    network, laws, responses, levels = draw_picture(model, "A title").axes
    assert [text.get_text() for text in network.texts] == ["active", "dormant"]
    assert len(network.patches) == 5  # two switches, a death, and the two halves of a loop
    ages, come = laws.lines[2].get_data()
    assert come == pytest.approx(1 - np.exp(-0.002 * ages))
    level, factor = responses.lines[0].get_data()
    assert factor == pytest.approx(level**2 / (4 + level**2))
    times, level = levels.lines[0].get_data()
    assert level == pytest.approx(5 * 2 ** (-(times % 24) / 6) / (1 - 1 / 16))


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"t_on": 1.8, "dose": 0.7},
        {"t_on": 1, "t_off": 2, "cycles": 3, "off_mean_division": 3, "off_cv2_division": 0.1}
        | {"off_mean_death": 9, "off_cv2_death": 1},
    ],
)
def test_the_papers_model_is_shown_as_a_general_one_with_the_same_survival(more):
    case = build_case(LAWS | more)
    assert sr.solve(as_model(case)).p_surv == pytest.approx(
        sr.solve(case.treatment).p_surv, abs=2e-6
    )


#: A spec to calibrate has no numbers to show yet.
WITH_NUMBERS = [x for x in sorted(EXAMPLES.rglob("*.yaml")) if "data" not in read_document(x)]


@pytest.mark.slow
@pytest.mark.parametrize("path", WITH_NUMBERS, ids=lambda path: path.name)
def test_every_example_is_shown(path, tmp_path):
    assert "Results" in survres("show", path, "-o", tmp_path / "a.svg").out


def shown(dataset, folder, *options):
    outcome = survres("show", dataset, "-o", folder / "a.svg", *options)
    assert outcome.code == 0, outcome.err
    return " ".join(outcome.out.split())


def test_a_dataset_says_what_made_it_and_stays_as_it_is(tmp_path):
    path = shutil.copytree(STORED / "format_1" / "tiny.zarr", tmp_path / "tiny.zarr")
    before, outcome = snapshot(path), survres("show", path, "--set", "t_on=7")
    for fact in (
        "It dies at a mean age of 2 ",
        "for 7, then off",
        "t_on (2 values)",
        "survres 0.1.0",
    ):
        assert fact in outcome.out
    assert "Caveats" not in outcome.out
    assert (tmp_path / "tiny-model.png").exists()
    refused = survres("show", path, "-o", path / "a.png")
    assert (refused.code, "inside the dataset" in refused.err, snapshot(path)) == (2, True, before)


def test_a_part_is_shown_at_the_values_that_it_holds(tmp_path):
    part = sr.open_dataset(STORED / "format_2" / "patients.zarr.zip").isel(time=1, sample=[1, 2])
    # As if the library had since changed its draws.
    part.assign_coords(level=("sample", [1.25, 1.75])).to_netcdf(path := tmp_path / "part.nc")
    text = shown(path, tmp_path)
    for fact in (
        "time = 8 here",
        "birth = 0.2 here",
        "level = 1.25 here",
        "of a sweep of 6 points",
    ):
        assert fact in text
    text = shown(path, tmp_path, "--set", "sample=2")
    assert ("birth = 1.5" in text, "level = 1.75" in text) == (True, True)


def test_a_dataset_whose_spec_was_changed_is_not_described(tmp_path):
    with sr.open_dataset(STORED / "format_1" / "tiny.nc") as data:
        spec = data.attrs["spec"].replace('"mean_death": 2', '"mean_death": 3')
        data.assign_attrs(spec=spec).to_netcdf(tmp_path / "a.nc")
    outcome = survres("show", tmp_path / "a.nc")
    assert (outcome.code, "has been changed" in outcome.err) == (2, True)
