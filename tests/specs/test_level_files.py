import json

import openpyxl
import pytest

import survres as sr
from survres.specs.config import load_config
from survres.specs.spec import load_spec
from tests.cli.helpers import survres
from tests.sweeps.processes import save

TIMES, LEVELS = [0, 1.5, 1.5, 4], [0, 2.25, 1e-3, 0.5]


def spec_with(**drug):
    death = {"event": "death", "rate": 1, "response": {"e0": 0, "slope": 1}}
    model = {"types": {"cell": [death]}, "drugs": {"cisplatin": {"kind": "table", **drug}}}
    return {"model": model, "parameters": {"time": 4}, "outputs": ["p_alive"]}


def read(folder, content, **keys):
    (folder / "levels.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_spec(save(spec_with(file="levels.csv", **keys), folder / "spec.yaml")).resolved()


def rows(separator=",", mark=".", end="\n"):
    pairs = zip(TIMES, LEVELS, strict=True)
    return "".join(separator.join(str(x).replace(".", mark) for x in pair) + end for pair in pairs)


INLINE = load_spec(spec_with(times=TIMES, levels=LEVELS, hold=False)).resolved()


@pytest.mark.parametrize(
    "content",
    [
        "time,level\n" + rows(),
        "\ufeffTime (h);Conc. (µg/mL)\r\n" + rows(";", ",", "\r\n") + ";\r\n",
        ("Plasma levels, mouse 3\n\nHOURS\tConcentration\n" + rows("\t")).encode("utf-16"),
        ("t,µM\n" + rows()).encode("cp1252"),
        "day,Cisplatin (nM),other drug\n" + rows(end=",9\n"),
        "time,mean,conc SD\n" + rows(end=",9\n"),
    ],
)
def test_a_table_as_people_save_it_reads_like_the_numbers_themselves(content, tmp_path):
    assert json.dumps(read(tmp_path, content)) == json.dumps(INLINE)


def test_columns_and_a_sheet_can_be_named(tmp_path):
    book = openpyxl.Workbook()
    for title, factor in (("Mouse", 7), ("Patient", 1)):
        sheet = book.create_sheet(title)
        sheet.append(["Zeit", "Tumor", "Blut"])
        for time, level in zip(TIMES, LEVELS, strict=True):
            sheet.append([time, factor * level, 0])
    book.save(tmp_path / "levels.xlsx")
    keys = {"file": "levels.xlsx", "time_column": "zeit", "level_column": "Tumor"}
    with pytest.raises(sr.InputError, match="Choose one of 'Mouse', 'Patient' with `sheet:`"):
        load_spec(save(spec_with(**keys), tmp_path / "spec.yaml"))
    spec = save(spec_with(**keys, sheet="patient"), tmp_path / "spec.yaml")
    assert load_spec(spec).resolved() == INLINE
    assert sr.load_model(spec).drugs["cisplatin"] == sr.LevelTable(TIMES, LEVELS, hold=False)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("time,level\n0,1\n2,BLQ\n", "line 3: level is 'BLQ'"),
        ("time,level\n0,1\n2,\n", "line 3: level is empty"),
        ("time,level\n0,1\n2,-1\n", "line 3: level is '-1'"),
        ("time,level\n0,1\n8,2\n0,3\n", "line 4: the time 0 comes after 8"),
        ("time,plasma,tumour\n0,1,2\n", "choose one with `level_column:`"),
        ("time,dose\n0,100\n24,100\n", "has no level column"),
        ("0,1\n2,3\n", "Give the table a header"),
        ('time,level\n0,5\n2,"1,234"\n', "decimal: point or decimal: comma"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_place(content, words, tmp_path):
    with pytest.raises(sr.InputError, match=r"spec\.yaml: model\.drugs\.cisplatin") as error:
        read(tmp_path, content)
    assert words in str(error.value)


def test_a_config_finds_its_table_beside_itself(tmp_path):
    (tmp_path / "levels.csv").write_text("time,level\n" + rows())
    config = save({"sweeps": {"own": spec_with(file="levels.csv")}}, tmp_path / "config.yaml")
    assert load_config(config).sweeps["own"].resolved() == INLINE


def test_the_dataset_holds_the_levels_and_is_stale_once_they_change(tmp_path):
    read(tmp_path, "time,level\n0,0\n4,1\n")
    command = ["sweep", tmp_path / "spec.yaml", "-o", out := tmp_path / "out.zarr"]
    assert survres(*command).code == 0
    data = sr.open_dataset(out)
    assert data["p_alive"].item() == pytest.approx(2.718281828**-2, abs=1e-6)
    assert "levels.csv" not in json.dumps(data.attrs)
    read(tmp_path, "time,level\n0,0\n4,2\n")
    assert "--overwrite" in survres(*command).err
    (tmp_path / "levels.csv").unlink()
    assert survres("verify", out).code == 0
