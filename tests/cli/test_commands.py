import json
import subprocess
import sys

import pytest

from survres.cli.app import COMMANDS
from tests.cli.helpers import survres

DRUG = ["--mean-division", 1.8, "--cv2-division", 1, "--mean-death", 2, "--cv2-death", "1e-3"]


def solved(*options):
    return json.loads(survres("solve", *DRUG, *options, "--json").out)


def test_solve_prints_the_python_names():
    assert solved("--t-on", 1.8)["p_surv"] == pytest.approx(0.754101, abs=1e-6)
    assert solved()["regime"] == "type I"
    assert solved("--t-on", 1.8, "--growth-rate")["growth_rate"] > solved()["growth_rate"]


def test_solve_gives_the_eradication_of_a_course():
    one, many = (solved("--t-on", 9, "--cycles", 2, "--cells", cells) for cells in (1, 5))
    assert many["p_eradicate"] == pytest.approx(one["p_eradicate"] ** 5, abs=1e-6)
    assert one["p_eradicate_lineage"] == 1 - one["p_surv"]


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
def test_solve_prints_the_digits_that_each_error_supports(tol):
    options = ["--t-on", 1.8, "--growth-rate", "--time", 5, "--tol", tol]
    printed = dict(line.split() for line in survres("solve", *DRUG, *options).out.splitlines())
    whole = solved(*options)
    errors = {
        "p_surv": whole["error"],
        "growth_rate": whole["growth_rate_error"],
        "p_alive": tol,
        "mean_cells": tol * whole["mean_cells"],
    }
    for name, error in errors.items():
        last_digit = 10.0 ** -len(printed[name].partition(".")[2])
        assert error <= last_digit * (1 + 1e-9) < 10 * error or last_digit == 1e-12
        assert float(printed[name]) == pytest.approx(whole[name], abs=0.51 * last_digit)
        assert len(repr(whole[name])) > 14


def test_bad_input_exits_2_with_one_line():
    outcome = survres("solve", *DRUG, "--weight-death", 1.5)
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert "weight_death" in outcome.err


@pytest.mark.parametrize("command", COMMANDS)
def test_each_commands_help_has_an_example(command):
    assert f"survres {command} " in survres(command, "--help").out.partition("Example:")[2]


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import survres.cli.app as app; app.build_app()", {"numpy", "pydantic"}),
        ("import survres as sr; sr.solve", {"dask", "xarray", "matplotlib", "pandas"}),
    ],
)
def test_heavy_libraries_load_only_when_used(code, unwanted):
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    )
    assert not unwanted & set(loaded.decode().split())


def test_init_copies_the_examples_in_subfolders_too(tmp_path):
    assert survres("init", tmp_path).code == 0
    assert (tmp_path / "examples" / "published" / "gentamicin_newborn.py").is_file()


def test_init_never_replaces_a_project(tmp_path):
    assert survres("init", tmp_path).code == 0
    (tmp_path / "config" / "config.yaml").write_text("mine")
    assert survres("init", tmp_path).code == 2
    assert (tmp_path / "config" / "config.yaml").read_text() == "mine"
