import json
import math
import os
import resource
import subprocess
import sys

import pytest

import survres as sr
from tests.cli.helpers import survres
from tests.specs.models import DORMANCY, EXAMPLES, birth_and_death
from tests.sweeps.processes import save


def solve(*arguments):
    outcome = survres("solve", *arguments, "--json")
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)


def test_a_swept_parameter_needs_one_value_and_the_message_shows_how():
    outcome = survres("solve", EXAMPLES / "dormancy.yaml", "--set", "period=24")
    assert (outcome.code, "--set sleep=" in outcome.err) == (2, True)


def test_a_time_and_cells_bring_their_outputs(tmp_path):
    spec = save(birth_and_death(d=[0.1, 0.9]), tmp_path / "spec.yaml")
    found = solve(spec, "--set", "d=0.5", "--time", 2, "--cells", 3, "--growth-rate")
    alive = 0.5 / (1 - 0.5 / math.e)
    wanted = {"p_surv": 0.5, "growth_rate": 0.5, "p_eradicate": 0.125, "p_relapse": 0.875}
    wanted |= {"p_alive": 1 - (1 - alive) ** 3, "mean_cells": 3 * math.e}
    assert found == pytest.approx(wanted | {"error": 0, "growth_rate_error": 0}, abs=1e-5)


def test_a_time_can_be_taken_away_with_the_outputs_that_need_it(tmp_path):
    spec = save(
        birth_and_death(["p_alive"], {"counting": "cell"}, time=[1, 2]), tmp_path / "s.yaml"
    )
    assert list(solve(spec, "--set", "time=null")) == ["p_surv", "error"]


def test_the_ancestor_and_the_types_that_count_can_be_chosen():
    spec = EXAMPLES / "published" / "bozic_two_drugs.yaml"
    found = solve(spec, "--type", "resists_both", "--counting", "resists_both", "--time", 100)
    assert (found["p_surv"], found["mean_cells"]) == pytest.approx((1 / 14, math.e), rel=1e-6)


def test_a_probability_below_the_tolerance_comes_with_a_word_on_rtol(tmp_path):
    spec = save(birth_and_death(["p_alive"], d=2, time=30), tmp_path / "spec.yaml")
    assert "--rtol" in survres("solve", spec).err
    assert solve(spec, "--rtol", 1e-6)["p_alive"] == pytest.approx(
        1 / (2 * math.e**30 - 1), 1e-6, 0
    )


def test_the_papers_model_takes_a_time_too():
    laws = ["--mean-division", 1, "--cv2-division", 1, "--mean-death", 2, "--cv2-death", 1]
    assert solve(*laws, "--time", 2)["mean_cells"] == pytest.approx(math.e, rel=1e-6)


def test_without_numbas_compiler_the_error_is_one_line():
    program = [sys.executable, "-c", "from survres.cli import main; main()", "solve"]
    laws = ["--mean-division=1", "--cv2-division=1", "--mean-death=2", "--cv2-death=1"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([*program, *laws], env=environment, capture_output=True, text=True)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "NUMBA_DISABLE_JIT" in done.stderr


def solve_within_2_gb(*arguments):
    return subprocess.run(
        [sys.executable, "-c", "from survres.cli import main; main()", "solve", *arguments],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9)),
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # each thread reserves memory
        capture_output=True,
        text=True,
    )


@pytest.mark.slow
def test_years_of_daily_doses_are_solved_within_2_gb():
    point = ["--set", "period=24", "--set", "sleep=100", "--time", "20000", "--json"]
    found = json.loads(solve_within_2_gb(EXAMPLES / "dormancy.yaml", *point).stdout)
    model = sr.load_model(EXAMPLES / "dormancy.yaml", period=24, sleep=100)
    growth = math.log(found["mean_cells"] / sr.mean_cells(model, 20000 - 24 * 700)) / (24 * 700)
    assert growth == pytest.approx(sr.solve(model).growth_rate, rel=1e-5)


@pytest.mark.slow
def test_a_treatment_that_needs_too_much_memory_is_refused_within_2_gb(tmp_path):
    doses = {"kind": "doses", "amount": 5, "every": 6, "half_life": 6, "count": 10_000}
    spec = {"parameters": {"sleep": 100}, "model": DORMANCY["model"] | {"drugs": {"drug": doses}}}
    done = solve_within_2_gb(save(spec, tmp_path / "spec.yaml"))
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
    assert "limit on memory, which is 768 MB" in done.stderr


def test_the_growth_rate_of_a_course_is_said_to_be_that_after_it(tmp_path):
    rates = ["--mean-division=2", "--cv2-division=1", "--mean-death=1", "--cv2-death=1", "--t-on=3"]
    outcome = survres("solve", *rates, "--cycles=4", "--growth-rate")
    lines = dict(map(str.split, outcome.out.splitlines()))
    assert (float(lines["growth_rate"]), lines["growth_rate_after_time"]) == (0.5, "24")
    assert "after the treatment" in outcome.err
    assert "after" not in survres("solve", *rates, "--growth-rate").out
    doses = {"kind": "doses", "amount": 1, "every": 24, "count": 5, "half_life": 1}
    death = {"event": "death", "rate": 1, "response": {"e0": 0, "slope": 1}}
    model = {"types": {"cell": [{"event": "division", "rate": 0.1}, death]}, "drugs": {"d": doses}}
    found = survres("solve", save({"model": model}, tmp_path / "a.yaml"), "--growth-rate", "--json")
    assert json.loads(found.out)["growth_rate_after_time"] == 96
