from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import survres as sr

quick = settings(max_examples=25, derandomize=True, deadline=None, database=None)
times = st.floats(0.1, 4)
laws = st.builds(
    lambda family, *fields: family(*fields),
    st.sampled_from([sr.Gamma, sr.LogNormal]),
    st.floats(0.7, 2),
    st.sampled_from([1e-3, 0.03, 0.3, 1, 2]),
    st.sampled_from([1, 1, 0.9]),
)
drugs = st.builds(sr.Environment, laws, laws)


def same(one, other):
    return one == pytest.approx(other, abs=2e-6)


@quick
@given(drugs, times, times, st.sampled_from([1e-6, 24, 1e7]))
def test_scaling_time_changes_nothing(drug, t_on, t_off, factor):
    scaled = [replace(law, mean=law.mean * factor) for law in (drug.division, drug.death)]
    slow = sr.solve(sr.on_off(sr.Environment(*scaled), t_on * factor, t_off * factor))
    plain = sr.solve(sr.on_off(drug, t_on, t_off))
    assert same(slow.survival(0.3 * factor, 0.7 * factor), plain.survival(0.3, 0.7))


@quick
@given(drugs, times, times, st.floats(0.05, 0.95))
def test_splitting_a_segment_or_repeating_the_cycle_changes_nothing(drug, t_on, t_off, share):
    cycle = sr.on_off(drug, t_on, t_off)
    # A dose that differs in its last bit, so that the solver cannot join the two parts again.
    twin = replace(drug, dose=1 + 1e-15)
    split = sr.Schedule([(share * t_on, drug), ((1 - share) * t_on, twin), cycle.segments[1]])
    assert same(sr.solve(split).p_surv, sr.solve(cycle).p_surv)
    assert same(sr.solve(sr.Schedule(cycle.segments * 3)).p_surv, sr.solve(cycle).p_surv)


@quick
@given(drugs, drugs, times, times)
def test_rotating_the_cycle_shifts_the_phase(first, second, one, other):
    rotated = sr.solve(sr.Schedule([(other, second), (one, first)])).p_surv
    assert same(rotated, sr.solve(sr.Schedule([(one, first), (other, second)])).survival(phase=one))


@quick
@given(drugs, times, st.floats(0, 3), st.floats(0.01, 3))
def test_more_dose_never_raises_survival(drug, t_on, dose, more):
    low, high = (
        sr.solve(sr.on_off(replace(drug, dose=x), t_on)).p_surv for x in (dose, dose + more)
    )
    assert 0 <= high <= low + 2e-6


@quick
@given(drugs, times)
def test_no_off_window_is_the_constant_environment(drug, t_on):
    constant = sr.solve(drug).p_surv
    assert same(sr.solve(sr.on_off(drug, t_on, 0)).p_surv, constant)
    unjoined = sr.Schedule([(t_on, drug), (1, replace(drug, dose=1 + 1e-15))])
    assert same(sr.solve(unjoined).p_surv, constant)
    assert sr.solve(sr.on_off(drug, 0, t_on)).p_surv == 1
