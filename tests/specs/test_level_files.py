import json
import math
import re

import openpyxl
import pytest
import xarray as xr
import yaml

import survres as sr
from survres.figures.plot import draw_plot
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
        "hr,Cisplatin (nM),other drug\n" + rows(end=",9\n"),
        "time,mean,conc SD\n" + rows(end=",9\n"),
        "time,Plasma [ng/ml],Subject,Sex,time unit\n" + rows(end=",7,M,Hours\n"),
        "time,conc (n=3),AGE,AGEU\n" + rows(end=",61,YEARS\n"),
        ",sample,t,conc,SD,n,area\n0,S1,0,0,0,3,1.2\n1,S2,1.5,2.25,1,3,7.1\n"
        "2,S3,1.5,.001,0,2,3.3\n3,S4,4,.5,1,3,0.4\n",
        "time,level\n0:00,0\n1:30,2.25\n1:30,0.001\n4:00,0.5\n",
        "time,level\n0,0\n90 min,2.25\n1.5 h,0.001\n4 h,0.5\n",
        "TIME,DV,AMT,EVID\n0,0,100,1\n" + rows(end=",0,0\n") + "12,0,100,1\n",
        "TIME,DV,AMT\n0,.,100\n" + rows(end=",.\n"),
        "time,conc,BLQ,LLOQ\n" + rows(end=",N,1e-4\n"),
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
        ("time,conc,CENS\n0,1,0\n2,9,-1\n", "line 3: CENS is -1"),
        ("time,tumour (mm)\n0,1\n2,3\n", 'add `level_column: "tumour (mm)"`'),
        ("time,log10 Cp\n0,1\n2,3\n", "'log10 Cp' says that the column holds logarithms"),
        ("time,conc (log ng/mL)\n0,1\n2,3\n", "holds logarithms"),
        ("time,conc,,\n0,1,2,3\n2,3,5,4\n", "column 3 has numbers, but no heading"),
        ("time,conc,unit\n0,1,nM\n2,3,uM\n", "'unit' gives several units"),
        ("time,conc,x\n0,1,nM\n2,3,uM\n", "'x' sorts the rows"),
        ("time,conc,flag\n0,1,\n2,3,1\n4,3,\n", "'flag' sorts the rows"),
        ("time,conc,mouse\n0,1,1\n1,3,2\n2,1,1\n3,3,2\n", "'mouse' sorts the rows"),
        ("time,conc,AMT\n0,0,5\n1,3,0\n2,0,5\n", "'AMT' sorts the rows"),
        ("Day,TAD,conc\n1,0,1\n1,2,3\n2,0,1\n2,2,3\n", "two kinds of time, 'Day' and 'TAD'"),
        ("time,conc\n0,1\n2,5\n2,6\n4,1\n", "line 3: the time 2 is repeated in 2 rows"),
        ("time,conc\n0,1\n2,1\n2,6\n2,30\n", "line 3: the time 2 is repeated in 3 rows"),
        ("day,conc\n0,1\n2,3\n", "`time_scale: 24`"),
        ("time,conc\n(s),(nM)\n0,1\n", "`time_scale: 1/3600`"),
        ("time,conc,TU\n0,1,min\n2,3,min\n", "by 'TU', its times are in minutes"),
        ("time,level\n0,1\n2,\n", "line 3: level is empty"),
        ("time,level\n0,1\n2,-1\n", "line 3: level is '-1'"),
        ("time,level\n0,1\n8,2\n0,3\n", "line 4: the time 0 comes after 8"),
        ("time,plasma,tumour\n0,1,2\n", "choose one with `level_column:`"),
        ("time,dose\n0,100\n24,100\n", "has no level column"),
        ("0,1\n2,3\n", "If the table has no header, give it one"),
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


def course(folder, content, time_unit=None, **keys):
    (folder / "levels.csv").write_text(content)
    spec = spec_with(file=str(folder / "levels.csv"), hold=True, **keys) | {"time_unit": time_unit}
    table = load_spec(spec).model["drugs"]["cisplatin"]
    return table["times"], table["levels"]


@pytest.mark.parametrize(
    ("content", "key", "times", "levels"),
    [
        ("Subject,t,conc\n1,0,1\n2,0,5\n1,2,3\n2,2,7\n", "where", [0, 2], [1, 3]),
        ('"Arm, drug",t,conc\n#1: A,0,1\n#1: A,2,3\nB,0,5\n', "where", [0, 2], [1, 3]),
        ("t,conc,note\n0,1,\n2,3,late\n4,2,\n", "ignore", [0, 2, 4], [1, 3, 2]),
        ("t,conc\n0,1\n0,2\n0,6\n2,5\n2,7\n", "repeated_times", [0, 2], [3, 6]),
        ("t,conc\n0,1\n2,5\n0,2\n2,7\n", "repeated_times", [0, 2], [1.5, 6]),
        ("t,conc,CENS\n0,2,1\n2,5,0\n8,2,1\n", "below_limit", [0, 2, 8], [0, 5, 0]),
        ("t,DV,MDV,BLQ\n0,0,1,\n2,5,0,\n8,.,1,Y\n", "below_limit", [2, 8], [5, 0]),
        ("t,conc,LLOQ\n0,0,2\n2,5,2\n8,2,2\n", "below_limit", [0, 2, 8], [0, 5, 0]),
        ("t,conc\n0,<LLOQ\n2,5\n8,< 0.5\n", "below_limit", [0, 2, 8], [0, 5, 0]),
        ("Time [min],conc\n0,1\n1440,3\n", "time_scale", [0, 24], [1, 3]),
        ("time,TAD,conc\n1,1,4\n14,2,5\n", "time_column", [1, 14], [4, 5]),
        ("time,y [a.u.]\n0,1\n2,3\n", "level_column", [0, 2], [1, 3]),
    ],
)
def test_the_remedy_works_as_it_is_printed(content, key, times, levels, tmp_path):
    with pytest.raises(sr.InputError) as error:
        course(tmp_path, content)
    remedy = yaml.safe_load(re.search(f"`({key}: .*?)`", str(error.value))[1])
    assert course(tmp_path, content, **remedy) == (times, levels)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"where": ["id=3"]}, "No row of .* has id=3. Its id holds '1', ''"),
        ({"where": "id=1"}, "line 3: id is '', which neither meets"),
        ({"where": {"id": 1}}, "where is a list"),
        ({"ignore": ["ids"]}, "Did you mean 'id'"),
        ({"ignore": ["time"]}, "lists the times"),
        ({"time_scale": "1/k"}, "cannot use a parameter"),
        ({"time_scale": 0}, "time_scale must be"),
        ({"repeated_times": "median"}, "unknown repeated_times"),
    ],
)
def test_a_key_that_cannot_be_followed_is_refused(keys, words, tmp_path):
    with pytest.raises(sr.InputError, match=words):
        course(tmp_path, "id,time,conc\n1,0,1\n,2,3\n", **keys)


def test_steps_and_doses_are_jumps_without_a_question(tmp_path):
    content = "t,conc\n0,5\n2,5\n2,4\n6,1\n6,9\n8,3\n"
    assert course(tmp_path, content) == ([0, 2, 2, 6, 6, 8], [5, 5, 4, 1, 9, 3])


@pytest.mark.parametrize(
    ("heading", "last", "unit", "time"),
    [
        ("time_min", "90", "h", 1.5),
        ("Hours", "36", "days", 1.5),
        ("day", "2", "d", 2),
        ("time", "90", "min", 90),
        ("time", "1:30:00", "minutes", 90),
        ("time (min)", "1:30", "s", 90),
        ("Time (min) after dose", "90", "h", 1.5),
    ],
)
def test_times_are_converted_to_the_specs_unit(heading, last, unit, time, tmp_path):
    content = f"{heading},conc\n0,1\n{last},3\n"
    assert course(tmp_path, content, unit, time_column=heading) == ([0, time], [1, 3])


def test_a_scale_beside_a_unit_is_applied_once_and_must_agree(tmp_path):
    content = "time_min,conc\n0,1\n90,3\n"
    assert course(tmp_path, content, "h", time_scale="1/60")[0] == [0, 1.5]
    with pytest.raises(sr.InputError, match="But time_scale is 60"):
        course(tmp_path, content, "h", time_scale=60)


def test_a_swept_half_life_follows_the_file_and_shows_its_unit(tmp_path):
    (tmp_path / "levels.csv").write_text("time (h),level\n0,0\n24,1\n")
    spec = spec_with(file="levels.csv", half_life="decay") | {"time_unit": "days"}
    spec["parameters"] = {"time": [2, 3, 4], "decay": [1, 2]}
    config = load_config(save({"sweeps": {"own": spec}}, tmp_path / "config.yaml"))
    assert (
        load_config(config.document()).sweeps["own"].resolved() == config.sweeps["own"].resolved()
    )
    sr.run_sweep(config.sweeps["own"], out := tmp_path / "out.zarr")
    data = xr.open_zarr(out, decode_timedelta=True)
    area = 0.5 + 2 / math.log(2) * (1 - 0.5)
    assert data["p_alive"].sel(time=3, decay=2).values == pytest.approx(math.exp(-area), abs=1e-6)
    assert [data[name].attrs["units"] for name in ("time", "decay", "p_alive")] == ["d", "d", "1"]
    assert draw_plot(data).axes[0].get_xlabel() == "time (d)"
    assert survres("verify", out).code == 0


def test_every_route_reads_a_file_in_the_specs_unit(tmp_path):
    (tmp_path / "levels.csv").write_text("time (h),level\n0,1\n48,0\n")
    plain, unit = spec_with(file="levels.csv"), {"time_unit": "days"}
    assert sr.load_model(save(plain | unit, tmp_path / "a.yaml")).drugs["cisplatin"].last_break == 2

    def last_time(*sweeps):
        paths = [save({"sweeps": {"own": x}}, tmp_path / f"{n}.yaml") for n, x in enumerate(sweeps)]
        return load_config(*paths).sweeps["own"].model["drugs"]["cisplatin"]["times"][-1]

    amendment = {"model": {"drugs": plain["model"]["drugs"]}}
    assert last_time(plain, unit) == 2
    assert last_time(save(plain, tmp_path / "b.yaml").name, unit) == 2
    assert last_time(spec_with(times=[0, 1], levels=[0, 0]) | unit, amendment) == 2
    assert last_time(plain | unit, plain) == 48  # a complete sweep inherits nothing


def test_time_unit_is_still_a_name_that_a_parameter_may_have():
    spec = spec_with(times=[0, "time_unit"], levels=[0, 1])
    spec["parameters"]["time_unit"] = 3
    resolved = load_spec(spec).resolved()
    assert (resolved["parameters"]["time_unit"], "time_unit" in resolved) == (3, False)
