"""Draws, missed doses and a fit's refits, as a spec gives them."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import stats

import survres as sr
from survres.specs.config import load_config
from survres.specs.refusals import checked
from survres.specs.spec import load_spec
from tests.cli.helpers import survres
from tests.specs.sampled import DRAWS, course, patients, survival
from tests.sweeps.processes import LAWS, save

STORED = Path(__file__).parents[1] / "datasets"
FIVE = {"kind": "doses", "amount": 2, "every": 3, "half_life": 1, "count": 5, "taken": 0.7}


def columns(spec, **changes):
    return load_spec(spec, changes).dimensions["sample"].parameters


def lognormal(median, cv):
    return stats.lognorm(np.sqrt(np.log(1 + cv**2)), scale=median)


@pytest.mark.parametrize(
    ("draw", "law", "ends"),
    [
        ({"draw": "normal", "mean": 24, "sd": 2}, stats.norm(24, 2), None),
        ({"draw": "Normal", "mean": 24, "cv": 0.1}, stats.norm(24, 2.4), None),
        ({"draw": "log-normal", "median": 6, "cv": 0.4}, lognormal(6, 0.4), None),
        ({"draw": "lognormal", "mean": 5, "cv": 0.75}, lognormal(4, 0.75), None),
        ({"draw": "uniform", "between": [0, 3]}, stats.uniform(0, 3), None),
        ({"draw": "loguniform", "between": [0.1, 10]}, stats.loguniform(0.1, 10), None),
        ({"draw": "normal", "mean": 1, "sd": 2, "between": [0, 4]}, stats.norm(1, 2), (0, 4)),
        ({"draw": "normal", "mean": 1, "sd": 2, "between": [0, ".inf"]}, stats.norm(1, 2), (0, 99)),
        (
            {"draw": "lognormal", "median": 6, "cv": 1, "between": [None, 8]},
            lognormal(6, 1),
            (0, 8),
        ),
    ],
)
def test_the_draws_have_one_value_in_each_of_as_many_equally_likely_strata(draw, law, ends):
    low, high = law.cdf(ends) if ends else (0, 1)
    shares = (law.cdf(columns(patients(64, birth=draw))["birth"]) - low) / (high - low)
    assert sorted(np.floor(64 * shares)) == list(range(64))


def test_draws_follow_from_the_seed_and_the_names_and_begin_the_same_however_many():
    many, few = columns(patients(512)), columns(patients(100))
    reordered = patients(512) | {"parameters": dict(reversed(DRAWS.items())) | {"age": [0, 1]}}
    for name, values in many.items():
        assert values[:100].tolist() == few[name].tolist()
        assert values.tolist() == columns(reordered)[name].tolist()
        assert not set(values) & set(columns(patients(512) | {"seed": 1})[name])
    assert abs(stats.spearmanr(*many.values()).statistic) < 0.02


def test_a_drawn_number_of_cells_is_whole():
    spec = patients(cells={"draw": "lognormal", "median": 1000, "cv": 0.5})
    assert not np.any(columns(spec | {"outputs": ["p_eradicate"]})["cells"] % 1)


WIDE = {"draw": "normal", "mean": 1, "sd": 0.25}  # none of four samples is below 0


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (patients(4, birth=WIDE), r"rate: must be.*draw of birth.*between"),
        ({"parameters": LAWS | {"mean_death": WIDE}, "samples": 4}, r"mean_death must.*between"),
        ({"parameters": LAWS | {"weight_death": DRAWS["birth"]}, "samples": 4}, "0 to 1.*between"),
        (patients(birth=[1, -1]), r"^[^`]*birth = -1[^`]*$"),
        (patients(None), "birth is drawn, so the spec needs samples"),
        (patients(birth=1, death=1), "would all be the same"),
        (patients(0), "samples must be a whole number"),
        (patients(10**9), "samples must be a whole number"),
        (patients("patients.csv"), r"\{file: patients.csv\}"),
        (patients("fit"), "bootstrap"),
        (patients(birth={"draw": "gaussian"}), "unknown draw"),
        (patients(birth={"draw": "lognormal", "median": 1, "sd": 1}), "unknown key 'sd'"),
        (patients(birth={"draw": "lognormal", "median": 1, "mean": 1, "cv": 1}), "either median"),
        (patients(birth={"draw": "uniform"}), "needs between"),
        (patients(birth={"draw": "uniform", "between": [3, 1]}), "lower end"),
        (patients(birth={"draw": "loguniform", "between": [0, 1]}), "above 0"),
        (patients(birth=DRAWS["birth"] | {"between": [60, 120]}), "next to nothing"),
        (course(FIVE, None), "taken gives each sample.*samples: 512"),
        (course(FIVE | {"count": None}), "course that ends"),
        (course(FIVE | {"taken": 80}), "taken: must be a number from 0 to 1"),
        (course(FIVE | {"count": "n"}, n=DRAWS["birth"]), "whole number.*Sweep it"),
        (course(FIVE | {"amount": "sample"}, sample=1), "dimension sample"),
    ],
)
def test_what_cannot_be_sampled_is_refused_with_its_remedy(spec, message):
    with pytest.raises(sr.InputError, match=message):
        load_spec(spec)


def test_without_samples_their_name_is_a_parameter_like_any_other(tmp_path):
    spec = course({"kind": "constant", "level": "sample"}, None, sample=[0.01, 0.05])
    data = sr.run_sweep(spec, tmp_path / "a.zarr", progress=False)
    assert data["p_surv"].values == pytest.approx([0.9, 0.5], abs=1e-6)
    assert data.attrs["survres_format"] == 1
    assert sr.load_model(spec, sample=3).drugs["drug"].level == 3
    assert survres("plot", tmp_path / "a.zarr", "--x", "sample", "-o", tmp_path / "a.png").code == 0


def test_one_sample_is_the_same_patient_whatever_else_is_set(tmp_path):
    drawn, path = columns(patients()), save(patients(), tmp_path / "spec.yaml")
    model = sr.load_model(path, sample=3, birth=2)
    assert [x.law.rate for x in model.types["cell"]] == [2, drawn["death"][3]]
    found = json.loads(survres("solve", path, "--sample", 3, "--set", "birth=2", "--json").out)
    assert found["p_surv"] == pytest.approx(survival(2, drawn["death"][3]), abs=1e-6)
    assert "0.500000" in survres("solve", path, "--set", "birth=2", "--set", "death=1").out
    assert "--sample 0" in survres("solve", path).err
    assert "from 0 to 15" in survres("solve", path, "--sample", 16).err
    assert "--set sample=0" in survres("optimize", path, "--vary", "birth=1:2").err
    assert "16 draws from a uniform" in survres("show", path).out
    with pytest.raises(sr.InputError, match="sample=0"):
        sr.load_model(path)


def amounts(drug, sample, **parameters):
    model = sr.load_model(
        course(drug, 4096, **dict.fromkeys(parameters, 1)), sample=sample, **parameters
    )
    return np.resize(model.drugs["drug"].amount, len(model.drugs["drug"].times_given()))


def test_a_dose_that_is_taken_is_taken_at_a_higher_adherence_and_in_a_longer_course():
    drug = FIVE | {"count": "n", "taken": "p"}
    short, long, better = (
        amounts(drug, 7, n=n, p=p) for n, p in [(50, 0.5), (4000, 0.5), (50, 0.8)]
    )
    assert short.tolist() == long[:50].tolist()
    assert np.all(better >= short)
    assert better.sum() > short.sum()
    assert np.mean(long > 0) == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(4000))
    assert [amounts(drug, 7, n=9, p=p).sum() for p in (0, 1)] == [0, 18]


def test_a_seed_gives_the_pattern_that_the_manual_states():
    seed = int(columns(course(FIVE))["dose_seed"][7])
    stream = hashlib.shake_256(f"{seed} drug".encode()).digest(8 * 60)
    words = (int.from_bytes(stream[at : at + 8], "little") for at in range(0, len(stream), 8))
    assert amounts(FIVE | {"count": 60}, 7).tolist() == [2 * (x / 2**64 < 0.7) for x in words]


def test_each_dose_of_a_protocol_is_missed_on_its_own_and_keeps_its_time_and_length():
    protocol = {"at": [0, 1], "every": 7, "count": 20, "amount": [3, 5], "duration": [0.5, 0.25]}
    drug = sr.load_model(course(FIVE | protocol), sample=1).drugs["drug"]
    whole = {"at": np.add.outer(7 * np.arange(20), [0, 1]).ravel(), "duration": [0.5, 0.25] * 20}
    assert all(np.array_equal(getattr(drug, key), values) for key, values in whole.items())
    assert set(zip(drug.amount[::2], drug.amount[1::2], strict=True)) == {
        (0, 0),
        (3, 0),
        (0, 5),
        (3, 5),
    }


def test_pulses_are_missed_by_the_same_rule_and_two_drugs_independently():
    pulses = {"kind": "pulses", "t_on": 1, "t_off": 2, "level": 2, "count": 40, "taken": 0.7}
    drug = sr.load_model(course(pulses | {"start": 5}), sample=2).drugs["drug"]
    expected, starts = amounts(FIVE | {"count": 40}, 2), 5 + 3 * np.arange(40)
    assert (
        drug.level_at(starts).tolist() == drug.level_at(starts + 0.9).tolist() == expected.tolist()
    )
    assert not drug.level_at([0, *(starts + 1), 999]).any()
    spec = course(FIVE | {"count": 40})
    spec["model"]["drugs"]["other"] = FIVE | {"count": 40}
    spec["model"]["types"]["cell"][1]["response"]["drug"] = "drug"
    drugs = sr.load_model(spec, sample=2).drugs
    assert drugs["drug"].amount == tuple(expected) != drugs["other"].amount


def fitted(name, **keys):
    return yaml.safe_load((STORED / name).read_text("utf-8")) | {"samples": "fit"} | keys


def test_a_calibrations_refits_are_the_samples_but_for_a_parameter_that_was_set(capsys):
    spec = fitted("calibrated/plate.yaml")
    draws, found = spec["fit"]["draws"], columns(spec)
    assert len(found) > 2
    assert {name: values.tolist() for name, values in found.items()}.items() <= draws.items()
    assert columns(spec, cycle=30).keys() == found.keys() - {"cycle"}
    assert "changed cycle" in capsys.readouterr().err
    spec["fit"]["levels"]["drug"] = [0, 10]
    with pytest.raises(sr.InputError, match="--extrapolate"):
        checked(load_spec(spec, {"level": 300}))


def test_a_films_refits_keep_their_families(tmp_path):
    spec = fitted("format_1/model.yaml", extrapolate=True)
    data = sr.run_sweep(load_spec(spec, {"t_on": 24, "t_off": 48}), tmp_path / "a.zarr")
    draws = spec["fit"]["draws"]
    assert data["family_division"].values.tolist() == draws["family_division"]
    for row in (0, 1):
        options = (f"--set={name}={values[row]}" for name, values in draws.items())
        alone = json.loads(survres("solve", *options, "--t-on=24", "--t-off=48", "--json").out)
        assert data["p_surv"][row] == alone["p_surv"]


def test_the_refits_of_a_fit_over_doses_give_its_events_their_numbers_and_families(tmp_path):
    spec = fitted("format_1_general/doses.yaml")
    draws = spec["fit"]["draws"]
    draws["family_division"][1] = "lognormal"
    data = sr.run_sweep(load_spec(spec, {"level": 40}), tmp_path / "a.zarr")
    for row in (0, 1):
        events = []
        for kind, name in ((sr.Division, "division"), (sr.Death, "death")):
            own = {x.removesuffix(f"_{name}"): y[row] for x, y in draws.items() if name in x}
            family = {"gamma": sr.Gamma, "lognormal": sr.LogNormal}[own.pop("family")]
            law = family(*map(own.pop, ("mean", "cv2", "weight")))
            events.append(kind(law, response=sr.Hill(**own)))
        drugs = sr.load_model(spec, level=40).drugs
        by_hand = sr.solve(sr.Model({"cell": events}, drugs)).p_surv
        assert data["p_surv"][row] == pytest.approx(by_hand, abs=2e-6)
        assert sr.solve(sr.load_model(spec, sample=row, level=40)).p_surv == data["p_surv"][row]
    assert survres("verify", tmp_path / "a.zarr", "--sample", 2).code == 0


def test_a_fit_without_a_bootstrap_has_no_samples():
    spec = fitted("calibrated/plate.yaml")
    spec["fit"]["draws"] = {}
    with pytest.raises(sr.InputError, match=r"has none.*--bootstrap 200"):
        load_spec(spec)


def test_a_config_amends_a_draw_by_key_and_replaces_it_by_a_range():
    def amended(setting):
        change = {"sweeps": {"a": {"parameters": {"birth": setting}}}}
        return load_config({"sweeps": {"a": patients()}}, change).sweeps["a"].parameters["birth"]

    assert amended({"cv": 0.3}) == DRAWS["birth"] | {"cv": 0.3}
    assert amended(DRAWS["death"]) == DRAWS["death"]
    assert amended({"log": [1, 2], "num": 3}) == {"log": [1, 2], "num": 3}
