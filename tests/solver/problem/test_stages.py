"""A chain of equal stages as one gamma law, against the differential equations of its stages."""

import pytest

import survres as sr
from survres.solver.problem import timeline
from survres.solver.problem.model_process import ModelProcess
from tests.solver.odes import Backward

KILLS = sr.Hill(0, 1, 2, 2)


def cycle(changed=None, extra=(), rate=2.0, response=None):
    """Forty stages. The one with the number `changed` has `extra` events, and its own way out."""
    types = {}
    for k in range(40):
        own = (sr.Exponential(rate), response) if k == changed else (sr.Exponential(2.0), None)
        step = sr.Switch(own[0], str(k + 1), own[1]) if k < 39 else sr.Division(own[0], to="0")
        types[str(k)] = [step, sr.Death(sr.Exponential(0.05), KILLS), *(extra * (k == changed))]
    return sr.Model(types, {"drug": sr.Doses(5, 24, 6)})


@pytest.mark.parametrize(
    ("model", "start", "counting", "types"),
    [
        (cycle(), 0, None, 1),
        (cycle(), 18, None, 2),
        (cycle(), 0, range(20, 40), 2),
        (cycle(20, rate=0.7), 0, None, 3),
        (cycle(20, response=sr.Hill(1, 0.1, 1)), 0, None, 3),
        (cycle(20, extra=(sr.Death(sr.Exponential(0.3)),)), 0, None, 3),
        (cycle(39, extra=(sr.Switch(sr.Exponential(1), "20", KILLS),)), 0, None, 3),
    ],
    ids=["plain", "a late start", "counted", "a slow stage", "slowed", "deadly", "a way back"],
)
def test_only_stages_that_nothing_tells_apart_are_lumped(model, start, counting, types):
    scope = timeline.Scope({start}, counted=counting, lumps=True)
    assert len(timeline.until(ModelProcess(model), scope, 0, 50, 1e-9).places) == types
    names = counting and [str(k) for k in counting]
    right = Backward(model).solve(3, 53, names)[start]
    found = sr.p_alive(model, 50, age=5, phase=3, type=str(start), counting=names)
    assert found == pytest.approx(right, abs=1e-6)


def test_the_age_of_a_cell_in_the_first_stage_still_does_not_matter():
    right = Backward(cycle()).solve(0, 1200, rtol=1e-9)[0]
    solution = sr.solve(cycle())
    assert [solution.p_surv, solution.survival(age=15)] == pytest.approx([right] * 2, abs=1e-6)
