"""Dosing records in files, and the keys of drugs in specs."""

import json
import math
import re

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

import survres as sr
from survres.specs.config import load_config
from survres.specs.spec import load_spec
from tests.sweeps.processes import save

DOSES = {"at": [0, 12, 24, 30], "amount": [100, 100, 100, 7.5], "duration": [0.5, 0.5, 0.5, 0]}
NONMEM = "ID,TIME,AMT,RATE,II,ADDL,EVID,CMT,SS,DV,MDV,WT\n"


def spec_with(drugs, **parameters):
    death = {"event": "death", "rate": 0.01, "response": {"e0": 0, "slope": 1, "drug": "drug"}}
    model = {"types": {"cell": [death]}, "drugs": drugs}
    return {"model": model, "parameters": {"time": 40} | parameters, "outputs": ["p_alive"]}


def doses(**keys):
    return {"drug": {"kind": "doses", "half_life": 6} | keys}


def read(folder, content, time_unit="h", **keys):
    (folder / "doses.csv").write_text(content)
    spec = spec_with(doses(file="doses.csv", **keys)) | {"time_unit": time_unit}
    return load_spec(save(spec, folder / "spec.yaml")).resolved()["model"]


INLINE = load_spec(spec_with(doses(**DOSES))).resolved()["model"]


@pytest.mark.parametrize(
    "content",
    [
        "time,amount,duration\n0,100,0.5\n12,100,0.5\n24,100,0.5\n30,7.5,\n",
        "Time (h);Dose (mg);Infusion time (min);Notes\n"
        "0;100;30;first\n12;100;30;\n18;0;;missed\n24;100;30;\n30;7,5;0;\n",
        "day,dose,duration [h]\n0,100,0.5\n0.5,100,0.5\n1,100,0.5\n1.25,7.5,0\n",
        "time,dose,duration\n0:00,100,30 min\n12:00,100,30 min\n24:00,100,0.5 h\n30:00,7.5,.\n",
        "minutes,dose (mg),rate (mg/h)\n0,100,200\n720,100,200\n1440,100,200\n1800,7.5,\n",
        NONMEM + "1,0,100,200,12,2,1,1,0,.,1,70\n1,2,.,.,.,.,0,2,.,3.1,0,70\n"
        "1,20,0,0,0,0,2,2,0,0,1,68\n1,30,7.5,.,.,.,1,1,.,.,1,68\n",
        "#ID TIME AMT RATE II ADDL DV DOSE\n1 0 100 200 24 1 . 9\n1 1 . . . . 5 9\n"
        "1 12 100 200 0 0 . 9\n1 30 7.5 0 0 0 . 9\n",
    ],
)
def test_a_record_as_people_save_it_reads_like_the_numbers_themselves(content, tmp_path):
    assert json.dumps(read(tmp_path, content)) == json.dumps(INLINE)


def test_a_subject_a_sheet_and_columns_can_be_chosen(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Doses")
    sheet.append(["ID", "Zeit", "Menge", "Dauer", "Route"])
    for subject in (1, 2):
        for time, amount, duration in zip(*DOSES.values(), strict=True):
            sheet.append([subject, time, amount * subject / 2, duration, "iv"])
    book.save(tmp_path / "doses.xlsx")
    keys = {"time_column": "Zeit", "amount_column": "Menge", "duration_column": "Dauer"}
    drugs = doses(file="doses.xlsx", sheet="Doses", where="ID=2", ignore="Route", **keys)
    assert load_spec(save(spec_with(drugs), tmp_path / "spec.yaml")).resolved()["model"] == INLINE


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("TIME,AMT,SS,II\n0,5,1,12\n", "line 2: SS is '1'. Doses at steady state"),
        ("TIME,AMT,RATE\n0,5,0\n1,5,-2\n", "line 3: RATE is '-2'. A negative RATE"),
        ("TIME,AMT,EVID\n0,5,1\n9,.,3\n", "line 3: EVID is '3'. Only the events 0, 1 and 2"),
        ("TIME,AMT,EVID\n0,5,4\n", "no reset"),
        ("TIME,AMT,EVID\n0,5,0\n", "That is no dose, but the row has an amount"),
        ("TIME,AMT,EVID\n0,5,1\n3,.,1\n", "line 3: AMT is '.'. Give the amount"),
        ("ID,TIME,AMT\n1,0,5\n2,0,5\n", "several subjects ('1', '2')"),
        ("TIME,AMT,CMT\n0,5,1\n2,5,2\n", "`where: [CMT=1]`"),
        ("TIME,AMT,CMT\n0,5,1\n2,0,-1\n", "A negative CMT"),
        ("TIME,AMT,ADDL\n0,5,3\n", "Give their interval as II"),
        ("TIME,AMT,II\n0,5,12\n", "That needs ADDL"),
        ("TIME,AMT,II,ADDL\n0,5,1,1.5\n", "a whole number of additional doses"),
        ("TIME,AMT,II,ADDL\n0,5,1,1e15\n", "the limit is 10,000"),
        ("TIME,AMT,RATE\n0,5,1\n2,0,1\n", "line 3: RATE is '1'. That goes with a dose"),
        ("TIME,AMT,RATE,DUR\n0,5,1,2\n", "not the amount over the duration"),
        ("time,dose (mg),rate (mL/h)\n0,5,1\n", "is not in the unit of 'dose (mg)'"),
        ("TIME,AMT\n8:00,5\n20:00,5\n", "A time of day is not supported"),
        ("DATE,TIME,AMT,F1\n1,8,5,0.5\n", "cannot use 'DATE', 'F1'"),
        ("time,dose,duration,unit\n0,5,30,min\n", "`ignore: [unit]`"),
        ("C,TIME,AMT\n.,0,5\nC,2,5\n", "line 3: C is 'C'"),
        ("time,dose,conc\n0,5,0\n1,5,3.2\n", "may only be a label"),
        ("time,dose,dose unit\n0,5,mg\n1,5,g\n", "several units"),
        ("time,amount\n0,5\n3,\n", "line 3: amount is empty"),
        ("time,amount\n0,-5\n", "amount is '-5'. Give a number, 0 or more"),
        ("time,amount\n0,5\ntotal,5\n", "time is 'total'"),
        ("time,amount\n5,5\n0,5\n", "the time 0 comes after 5"),
        ("time,amount\n0,0\n", "has no dose"),
        ("time,dose number\n0,1\n", "has no amount column"),
    ],
)
def test_what_a_record_cannot_mean_is_refused_by_name(content, message, tmp_path):
    with pytest.raises(sr.InputError, match=rf"model\.drugs\.drug: .*{re.escape(message)}"):
        read(tmp_path, content)


def test_minutes_need_to_know_the_unit_of_the_times(tmp_path):
    with pytest.raises(sr.InputError, match="nothing says in which unit 'time' is"):
        read(tmp_path, "time,amount,duration (min)\n0,5,30\n", time_unit=None)


def test_a_spec_gives_what_its_record_lacks_and_nothing_else(tmp_path):
    drug = read(tmp_path, "time,amount\n0,5\n", duration=2, every=24)["drugs"]["drug"]
    assert drug == doses(at=[0], amount=[5], duration=2, every=24)["drug"]
    for keys, message in ({"duration": 2}, "has its own"), ({"amount": 2}, "both file and amount"):
        with pytest.raises(sr.InputError, match=message):
            read(tmp_path, "time,amount,duration\n0,5,1\n", **keys)


def test_a_config_holds_the_numbers_of_its_record_as_the_file_now_is(tmp_path):
    path = save({"sweeps": {"mine": spec_with(doses(file="doses.csv"))}}, tmp_path / "config.yaml")
    for amount in (5, 6):
        (tmp_path / "doses.csv").write_text(f"time,amount\n0,{amount}\n")
        drugs = load_config(path).sweeps["mine"].resolved()["model"]["drugs"]
        assert drugs == doses(at=[0], amount=[amount])


def test_every_number_of_the_new_kinds_can_be_swept(tmp_path):
    tissue = {"flow": "x / 2", "volume": "3 * x"}
    plasma = {"kind": "doses", "amount": ["x", 1], "at": [0, "x"], "duration": "x / 4"}
    plasma |= {"clearance": "x", "volume": "1 + x", "peripheral": [tissue]}
    effect = {"kind": "effect", "of": 1, "half_life": "x / 3", "stages": "x"}
    total = {"kind": "sum", "of": {1: "1 / x", "effect": 2}}
    spec = spec_with({"drug": total, "effect": effect, 1: plasma}, x=[2, 3], time=1000)
    found = sr.run_sweep(spec, tmp_path / "sweep.zarr", workers=1)
    # Far into the washout, the area under each level is the amount over the clearance.
    areas = [(x + 1) / x * (1 / x + 2) for x in (2, 3)]
    assert_allclose(np.ravel(found["p_alive"]), [math.exp(-0.01 * x) for x in areas], atol=1e-6)


@pytest.mark.parametrize(
    ("drug", "message"),
    [
        (doses(amount=1, every=2, clearance=1)["drug"], "drug.clearance: clearance cannot stand"),
        (doses(amount=1, every=2, at=[0, 2])["drug"], "drug.at[1]: must be less than every"),
        (doses(amount=1, at=0, peripheral=[{"flow": 1}])["drug"], "[0]: volume is missing"),
        (doses(amount=1, at=0, peripheral={"flow": 1})["drug"], "peripheral: expected a list"),
        ({"kind": "effect", "of": "drug", "half_life": "x"}, "drug.of: 'drug' follows 'drug'"),
        ({"kind": "effect", "of": "beam", "half_life": 1}, "drug.of: 'beam' is a list of instants"),
        ({"kind": "effect", "half_life": 1}, "drug: of is missing"),
        ({"kind": "sum", "of": {"plsma": "x"}}, "unknown drug 'plsma'. Did you mean 'plasma'"),
        ({"kind": "sum", "of": {"plasma": -1}}, "drug.of.plasma: must be"),
        ({"kind": "pulses", "file": "doses.csv"}, "goes with `kind: table` or `kind: doses`"),
    ],
)
def test_a_bad_drug_is_refused_at_its_place(drug, message):
    others = {"plasma": {"kind": "constant", "level": "x"}, "beam": {"kind": "instants"}}
    with pytest.raises(sr.InputError, match=rf"model\.drugs\..*{re.escape(message)}"):
        load_spec(spec_with({"drug": drug} | others, x=1))


@pytest.mark.parametrize(
    ("keys", "message"), [({}, "emax is missing"), ({"emax": 1, "change": 1}, "beside emax")]
)
def test_a_response_takes_either_emax_or_change(keys, message):
    spec = spec_with(doses(amount=1, every=2))
    death = spec["model"]["types"]["cell"][0]
    death["response"] = {"e0": 1, "ec50": 2, "change": -0.75}
    assert sr.load_model(spec).types["cell"][0].response.emax == 0.25
    death["response"] = {"e0": 1, "ec50": 2} | keys
    with pytest.raises(sr.InputError, match=rf"cell\[0\]\.response.*{message}.*change"):
        load_spec(spec)


def test_a_sweep_is_stale_once_its_record_changes(tmp_path):
    path = save(spec_with(doses(file="doses.csv"), time=1000), tmp_path / "spec.yaml")
    (tmp_path / "doses.csv").write_text("time,amount\n0,5\n")
    found = sr.run_sweep(path, tmp_path / "out.zarr", workers=1)
    assert found["p_alive"].item() == pytest.approx(math.exp(-0.3 / math.log(2)), abs=1e-6)
    (tmp_path / "doses.csv").write_text("time,amount\n0,6\n")
    with pytest.raises(sr.InputError, match="overwrite"):
        sr.run_sweep(path, tmp_path / "out.zarr", workers=1)
