"""Drawn models that mix old and new features, which no shortcut may overlook.

`tests/benchmarks/drug_accuracy.py` audits thousands more.
"""

import numpy as np
import pytest

from tests.solver.drug_audit import by_identities, by_simulation, by_stages
from tests.solver.drug_domain import stage_point
from tests.solver.stage_levels import Levels


def seeds(quick, slow):
    marked = [pytest.param(x, marks=[pytest.mark.slow] * (x not in quick)) for x in range(slow)]
    return pytest.mark.parametrize("seed", marked)


def assert_no_miss(checks):
    gaps = {check.output: check.gap() for check in checks}
    assert max(gaps.values()) <= 1, gaps


@seeds(range(14), 140)
def test_the_solver_agrees_with_the_equations_for_stages(seed):
    assert_no_miss(by_stages(seed))


@seeds((0, 1, 5), 60)
def test_the_solver_keeps_the_exact_identities(seed):
    assert_no_miss(by_identities(seed))


@seeds(range(4), 40)
def test_the_solver_agrees_with_the_simulator(seed):
    assert_no_miss(by_simulation(seed))


@seeds(range(40), 400)
def test_the_levels_agree_with_those_of_one_linear_system(seed):
    point, times = stage_point(seed), np.random.default_rng(seed).uniform(0, 20, 30).round(9)
    levels, model = Levels(point.document["drugs"]), point.model
    for name, right in zip(levels.names, levels.at(times).T, strict=True):
        assert model.level_of(name, times) == pytest.approx(right, rel=1e-8, abs=1e-13), name
