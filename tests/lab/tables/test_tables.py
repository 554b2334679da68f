import json

import pandas as pd
import pytest

import survres as sr
from tests.cli.helpers import survres
from tests.lab.films import filmed

pytestmark = pytest.mark.filterwarnings("ignore::survres.lab.FitWarning")

AGES, FATES = filmed(sr.Environment(sr.Gamma(24, 0.2), sr.Gamma(30, 0.5)), 80)
TABLE = pd.DataFrame({"duration": AGES.round(2), "fate": FATES})
CLEAN = TABLE.to_csv(index=False)
CODED = CLEAN.replace("censored", "0").replace("divided", "1").replace("died", "2")
SAVED = {
    "tabs": CLEAN.replace(",", "\t").encode(),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "title in a code page": f"Zellen, 5 µM\n\n{CLEAN}".encode("cp1252"),
    "empty rows": CLEAN.replace("\n", "\r\n,\r\n").encode(),
    "case and spaces": CLEAN.upper().replace(",", " , ").encode(),
    "other words": CLEAN.replace("died", "Dead").replace("censored", "alive").encode(),
}


def fit_file(path, *options):
    return survres("fit", path, "--family", "gamma", "--persistence", "no", "--json", *options)


@pytest.mark.parametrize("form", [*SAVED, "xlsx", "codes"])
def test_a_table_as_labs_save_it_reads_like_a_clean_one(tmp_path, form):
    path = tmp_path / "cells.xlsx" if form == "xlsx" else tmp_path / "cells.csv"
    if form == "xlsx":
        TABLE.to_excel(path, index=False, startrow=2)
    else:
        path.write_bytes(SAVED.get(form, CODED.encode()))
    codes = ["--fate-codes", "0=censored,1=divided,2=died"] * (form == "codes")
    expected = sr.fit(TABLE["duration"], TABLE["fate"]).log_likelihood
    assert json.loads(fit_file(path, *codes).out)["log_likelihood"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN + "-3,died\n", "line 82"),
        (CLEAN + "n/a,died\n", "line 82"),
        (CLEAN + "3,exploded\n", "line 82"),
        (CODED, "--fate-codes"),
    ],
    ids=["negative", "missing", "unknown fate", "codes"],
)
def test_a_bad_row_is_named_and_nothing_is_written(tmp_path, text, words):
    (path := tmp_path / "cells.csv").write_text(text)
    outcome = fit_file(path, "-o", tmp_path / "model.yaml")
    assert (outcome.code, words in outcome.err, list(tmp_path.iterdir())) == (2, True, [path])
