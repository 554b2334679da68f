import json

import pytest

import survres as sr
from survres.specs.config import load_config
from survres.specs.spec import load_spec
from tests.cli.helpers import survres

CLEAN = """\
title: Über 5 µM
parameters:
  t_on: [0.5, 1.0, 2.0]
  mean_division: 1.8
  cv2_division: 1
  mean_death: 2
  cv2_death: 0.001
  family_death: lognormal
"""
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "exponent": CLEAN.replace("0.001", "1e-3").encode(),
    "quoted number": CLEAN.replace("1.8", '"1.8"').encode(),
    "family": CLEAN.replace("lognormal", "Log-Normal").encode(),
    "unsorted": CLEAN.replace("0.5, 1.0, 2.0", "2, 0.5, 1").encode(),
}
BOMB = "a0: &a0 [x, x, x, x, x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(12)
)
BAD = [
    ("1.8", "-1.8", "mean_division.*-1.8"),
    ("1.8", ".nan", "mean_division.*nan"),
    ("1.8", "1,8", "mean_division.*point"),
    ("[0.5, 1.0, 2.0]", "[0.5, 1,8, 2]", "t_on.*1,8"),
    ("[0.5, 1.0, 2.0]", "[]", "t_on is an empty"),
    ("[0.5, 1.0, 2.0]", "[1, 2, 1]", "t_on has the duplicate value 1"),
    ("[0.5, 1.0, 2.0]", "{log: [0, 1], num: 5}", "t_on.*log"),
    ("t_on", "T", "'T'. Did you mean t_on"),
    ("cv2_death", "cv", "'cv'. Did you mean cv2_"),
    ("title", "titel", "'titel'. Did you mean title"),
    ("  mean_death: 2", "\tmean_death: 2", "line 6.*tab"),
    ("mean_death: 2", "mean_death: 2\n  weight_death: 1.2", "weight_death.*1.2"),
    ("mean_death: 2", "mean_death: 2\n  mean_ratio: 1", "mean_death and mean_ratio"),
    ("mean_death: 2", "mean_death: 2\n  mean_death: 3", "mean_death: duplicate key"),
    ("mean_death: 2", "mean_death: &x {linear: [1, 2], num: 1e6}\n  dose: *x", "limit of 1e"),
    ("title: Über 5 µM\n", BOMB, "limit of 200,000 values"),
    ("[0.5, 1.0, 2.0]", "[" * 500 + "]" * 500, "nested deeper"),
    ("title", "#" * 3_000_000 + "\ntitle", "limit of 2 MB"),
]


@pytest.mark.parametrize("form", [*SAVED, "JSON"])
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, form):
    (clean := tmp_path / "clean.yaml").write_text(CLEAN, "utf-8")
    as_json = json.dumps(load_spec(clean).document(), indent="\t").encode()
    (saved := tmp_path / "saved.yaml").write_bytes(SAVED.get(form, as_json))
    assert load_spec(saved) == load_spec(clean)
    assert load_spec(saved).title == "Über 5 µM"


@pytest.mark.parametrize(("old", "new", "words"), BAD, ids=[words for *_, words in BAD])
def test_bad_input_gets_one_message_and_exit_code_2_and_nothing_written(tmp_path, old, new, words):
    (spec := tmp_path / "spec.yaml").write_text(CLEAN.replace(old, new), "utf-8")
    with pytest.raises(sr.InputError, match=f"spec.yaml.*{words}") as caught:
        load_spec(spec)
    outcome = survres("sweep", spec, "-o", tmp_path / "out.zarr")
    assert (outcome.code, outcome.err) == (2, f"Error: {caught.value}\n")
    assert list(tmp_path.iterdir()) == [spec]


@pytest.mark.parametrize("name", ["../up", "a/b", "a b", "$(x)", ".hidden"])
def test_a_sweeps_name_must_be_a_plain_file_name(name):
    with pytest.raises(sr.InputError, match="plain file name"):
        load_config({"sweeps": {name: {}}})


def test_a_later_config_replaces_a_range_whole_or_resamples_it():
    laws = {"mean_division": 1, "cv2_division": 1, "mean_death": 1, "cv2_death": 1}
    base = {"sweeps": {"a": {"parameters": {**laws, "t_on": {"log": [1, 4], "num": 9}}}}}

    def windows(setting):
        config = load_config(base, {"sweeps": {"a": {"parameters": {"t_on": setting}}}})
        return config.sweeps["a"].axes["t_on"].tolist()

    assert windows({"num": 3}) == [1, 2, 4]
    assert windows({"linear": [1, 4], "num": 3}) == [1, 2.5, 4]
    assert load_config(base, {"sweeps": {"a": None}}).sweeps == {}
