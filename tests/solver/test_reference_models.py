"""General models against values from another method: stepping on a grid of ages, extrapolated."""

import pytest

import survres as sr
from tests.solver.reference import MODELS

STORED_AS_ZERO = 1e-13


def questions(case):
    ancestor = {name: case[name] for name in ("age", "phase", "type")}
    return sr.load_model(case["model"]), ancestor, {"counting": case.get("counting"), **ancestor}


@pytest.mark.parametrize("case", MODELS, ids=lambda case: case["group"])
def test_probabilities_means_and_growth_rates(case):
    model, ancestor, count = questions(case)
    solution = sr.solve(model)
    assert solution.survival(**ancestor) == pytest.approx(case["p_surv"], abs=1e-6)
    assert sr.p_alive(model, case["times"], **count) == pytest.approx(case["p_alive"], abs=1e-6)
    assert sr.mean_cells(model, case["times"], **count) == pytest.approx(
        case["mean_cells"], rel=1e-5, abs=STORED_AS_ZERO
    )
    if "growth_rate" in case:
        assert solution.growth_rate == pytest.approx(case["growth_rate"], abs=1e-5)


@pytest.mark.slow  # the quick tests have a few such cases, against an ODE solver
@pytest.mark.parametrize("case", MODELS, ids=lambda case: case["group"])
def test_rtol_makes_small_probabilities_relatively_accurate(case):
    model, ancestor, count = questions(case)
    found = [
        sr.solve(model, rtol=1e-6).survival(**ancestor),
        *sr.p_alive(model, case["times"], rtol=1e-6, **count),
    ]
    assert found == pytest.approx([case["p_surv"], *case["p_alive"]], rel=1e-6, abs=STORED_AS_ZERO)
