"""A job's request follows from its spec alone."""

import json
import subprocess
import sys

import pytest

from survres.specs.spec import load_spec
from survres.sweeps.grid import Grid
from survres.sweeps.resources import estimate, is_small
from tests.specs.models import dormancy, under_a_table
from tests.sweeps.processes import LAWS

PERIODS, SLEEPS = {"log": [6, 96], "num": 100}, {"linear": [50, 200], "num": 100}
A_YEAR = dormancy(["p_alive"], period=PERIODS, time={"linear": [0, 8760], "num": 50})


def test_a_request_needs_no_solver_and_is_the_same_in_another_process(tmp_path):
    sweeps = {"year": A_YEAR, "table": under_a_table(1440, sleep=SLEEPS)}
    program = """
import json, sys
from survres.workflow import Project
project = Project({"sweeps": json.load(sys.stdin)})
print(json.dumps([project.needs(name) for name in project.sweeps(small=False)]))
assert not {"numba", "survres.solver", "survres.simulator"} & sys.modules.keys()
"""
    command = [sys.executable, "-c", program]
    printed = subprocess.check_output(command, input=json.dumps(sweeps), text=True, cwd=tmp_path)
    assert json.loads(printed) == [list(estimate(load_spec(x))) for x in sweeps.values()]


def course(cycles):
    return {"parameters": {**LAWS, "t_on": {"linear": [1, 2], "num": 200}, "cycles": cycles}}


@pytest.mark.parametrize(
    ("cheap", "dear"),
    [
        (under_a_table(5, sleep=SLEEPS), under_a_table(1440, sleep=SLEEPS)),
        tuple(dormancy(["p_alive"], sleep=[50, 100, 200], time=time) for time in (48, 8760)),
        (course(3), course(1000)),
    ],
    ids=["rows", "time", "cycles"],
)
def test_what_makes_a_point_dear_takes_a_sweep_off_the_login_node(cheap, dear):
    assert (is_small(load_spec(cheap)), is_small(load_spec(dear))) == (True, False)


def test_a_block_of_a_dear_model_keeps_together_the_points_that_share_a_solve():
    spec = under_a_table(14_400, ["p_relapse"], sleep=SLEEPS, cells=list(range(1, 51)))
    assert Grid.of(load_spec(spec)).chunks == (1, 50)
