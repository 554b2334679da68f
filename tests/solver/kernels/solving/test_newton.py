import pytest

import survres as sr


@pytest.mark.parametrize("excess", [1e-2, 1e-5, -1e-5, -1e-2])
def test_the_largest_root_is_found_on_both_sides_of_criticality(excess):
    """Both rates follow one response, which only changes the clock of a birth–death process."""
    response = sr.Linear(0.2, 1)
    events = [
        sr.Division(sr.Exponential(1), response=response),
        sr.Death(sr.Exponential(1 - excess), response),
    ]
    model = sr.Model({"cell": events}, {"drug": sr.Doses(2, 1.5, 0.4)})
    assert sr.solve(model, 1e-9).p_surv == pytest.approx(max(excess, 0), abs=1e-9)
