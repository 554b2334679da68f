"""Tables of patients, as people save them."""

import openpyxl
import pytest

import survres as sr
from survres.specs.spec import load_spec
from tests.specs.sampled import DRAWS, patients
from tests.sweeps.processes import save

RIGHT = {"birth": [1.5, 2.0], "death": [0.25, 0.5]}


def read(folder, text, options=None, changes=None, **keys):
    (folder / "patients.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    spec = patients({"file": "patients.csv", **(options or {})}, birth=None, death=None) | keys
    samples = load_spec(save(spec, folder / "spec.yaml"), changes).dimensions["sample"]
    return {name: x.tolist() for name, x in {**samples.parameters, **samples.ids}.items()}


@pytest.mark.parametrize(
    "text",
    [
        "birth,death\n1.5,0.25\n2,0.5\n",
        "\ufeff Birth ;DEATH\r\n1,5;0,25\r\n\r\n2;0,5\r\n;\r\n",
        "Birth and death rates of the trial\n\ndeath\tbirth\n0.25\t1.5\n0.5\t2\n".encode("utf-16"),
        "birth (1/h),death [per hour],,\n1.5,0.25,,\n2,0.5,,\n",
        '"","birth","death"\n"1",1.5,0.25\n"2",2,0.5\n',
    ],
)
def test_a_table_as_it_was_saved_reads_like_a_clean_one(text, tmp_path):
    assert read(tmp_path, text) == RIGHT


def test_a_workbook_is_read_too(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Cohort"], ["ID", "birth", "death"], [7, 1.5, 0.25], [8, 2, 0.5]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert read(tmp_path, (tmp_path / "a.xlsx").read_bytes()) == RIGHT | {"id": ["7", "8"]}


@pytest.mark.parametrize(
    ("heading", "options", "name"),
    [
        ("Patient ID", {}, "patient_id"),
        ("USUBJID", {}, "usubjid"),
        ("Sample", {}, "sample_id"),
        ("line", {"id_column": "Line"}, "line"),
    ],
)
def test_ids_stay_text(heading, options, name, tmp_path):
    text = f"{heading},birth,death\n007,1.5,0.25\n=A1,2,0.5\n"
    assert read(tmp_path, text, options) == RIGHT | {name: ["007", "=A1"]}


def test_rows_and_columns_can_be_left_out(tmp_path):
    text = "arm,age,birth,death\na,61,1.5,0.25\nb,,,\nA,47,2,0.5\n"
    assert read(tmp_path, text, {"where": "arm=a", "ignore": "Age"}) == RIGHT


def test_a_column_takes_a_constants_place_unless_that_is_set_and_draws_stand_beside_it(tmp_path):
    text = "birth,death\n1.5,0.25\n2,0.5\n"
    assert read(tmp_path, text, parameters={"birth": 9}) == RIGHT
    assert read(tmp_path, text, changes={"birth": 9}) == {"death": RIGHT["death"]}
    found = read(tmp_path, "birth\n1.5\n2\n", parameters={"death": DRAWS["death"]})
    assert sorted(x > 0.7 for x in found["death"]) == [False, True]


@pytest.mark.parametrize("measure", ["p_surv/mic", "p_surv / (mic * 24)", "max(mic, p_surv)"])
def test_a_column_may_give_a_measures_own_parameter(tmp_path, measure):
    found = read(tmp_path, "birth,death,MIC\n1.5,0.25,4\n2,0.5,8\n", measures={"m": measure})
    assert found == RIGHT | {"mic": [4, 8]}


def test_times_and_rates_are_converted_to_the_specs_unit(tmp_path):
    text = "birth (1/day),death (per min),time (days)\n36,0.5,2\n"
    keys = {"time_unit": "h", "parameters": {"time": 1}, "outputs": ["p_alive"]}
    assert read(tmp_path, text, **keys) == {"birth": [1.5], "death": [30], "time": [48]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("birth,death\n1.5,0.25\n2,\n", "line 3: death is empty"),
        ("birth,death\n1.5,NA\n", "line 2: death is empty or missing"),
        ("birth,death\n1.5,low\n", "line 2: death is 'low'"),
        ("birth,deaht\n1.5,0.25\n", "'deaht' names no parameter.*Did you mean death"),
        ("birth,death,weight\n1.5,0.25,70\n", r"not an id.*ignore: \[weight\]"),
        ("birth,death,age\n1.5,0.25,61\n", "age of the ancestor.*describes the patient"),
        ("birth,death,Birth\n1.5,0.25,2\n", "two columns for birth"),
        ("birth,death,\n1.5,0.25,2\n", "column 3 has no heading"),
        ("id,birth,death\na,1.5,0.25\na,2,0.5\n", "'a' has 2 rows"),
        ("id,birth,death\na,1.5,0.25\nMean,1.5,0.25\n", "line 3 sums up other rows"),
        ("birth (1/day),death\n1.5,0.25\n", "time_unit: days"),
        ("birth (%),death\n1.5,0.25\n", "per cent"),
        ("x,y\n1.5,0.25\n", "Name the columns like the parameters"),
        ("birth\n1.5\n", "'death' has no value"),
        ("birth,death\n1.5,0.25\n-2,0.5\n", "birth = -2"),
        ("birth,death\n" + "1,2\n" * 50_001, "limit of 100,000 values"),
    ],
    ids=lambda text: text[:30],
)
def test_a_table_that_could_mislead_is_refused(text, message, tmp_path):
    with pytest.raises(sr.InputError, match=message):
        read(tmp_path, text)


def test_a_column_cannot_be_swept_too(tmp_path):
    with pytest.raises(sr.InputError, match="also swept or drawn"):
        read(tmp_path, "birth,death\n1.5,0.25\n", parameters={"birth": [1, 2]})
