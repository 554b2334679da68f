"""Points at which `tests.benchmarks.misses` found an estimate of the error to be blind."""

import pytest

from tests.solver.hard_points import answer, hard_point

# By seed. The values are from 0.1.0's solver at a tolerance of 1e-10.
LATE_ECHOES = {
    30098: 0.1577030114,
    16558: 0.2721668028,
    20869: 0.6082842043,
    6328: 0.0118554163,
    6536: 0.2641380253,
    33277: 0.5150042942,
    6242: 0.9524083342,
    6908: 0.2449555402,
    411: 0.8954682038,
    7103: 0.0644395225,
    27468: 0.0871421350,
    3764: 0.6243323945,
}
CROWDED_EVENTS = {7426: 0.0108090469, 33953: 0.6756955644}


def assert_covered(seed, expected):
    point = hard_point(seed)
    value, error = answer(point, point.tol)
    assert abs(value - expected) <= error + 2e-10 <= point.tol


@pytest.mark.parametrize(("seed", "expected"), LATE_ECHOES.items())
def test_the_error_covers_a_kink_two_death_ages_before_a_switch(seed, expected):
    assert_covered(seed, expected)


@pytest.mark.parametrize(("seed", "expected"), CROWDED_EVENTS.items())
def test_the_error_covers_an_old_ancestor_whose_events_crowd_together(seed, expected):
    assert_covered(seed, expected)
