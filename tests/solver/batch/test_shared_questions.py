import numpy as np
import pytest

import survres as sr
from survres.solver import driver
from survres.solver.batch.queries import QueryBatch
from survres.solver.problem import timeline
from tests.solver.model_domain import random_model
from tests.solver.odes import Backward
from tests.solver.questions import allowed, alone, outputs_of, random_questions, shared
from tests.specs.models import EXAMPLES

DORMANCY = sr.load_model(EXAMPLES / "dormancy.yaml", period=24, sleep=100)


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 12, 13])
def test_a_shared_answer_is_right_and_is_the_same_when_asked_alone(seed):
    point = random_model(seed)
    questions = random_questions(point, seed, count=4)
    last = {name: column[-1:] for name, column in questions.items()}
    for output in outputs_of(questions):
        value, tight = shared(point, output, questions)[-1], alone(point, output, last, 1e-2)
        assert abs(value - tight) <= allowed(point, output, tight)
        assert shared(point, output, last)[0] == value


@pytest.mark.parametrize("counts_cells", [False, True])
def test_times_between_doses_agree_with_the_differential_equation(counts_cells):
    kill = sr.Death(sr.Exponential(3), response=sr.Hill(0.05, 1, ec50=0.6, hill=2))
    types = {
        "sensitive": [sr.Division(sr.Exponential(0.7), mutation={"resistant": 1e-9}), kill],
        "resistant": [sr.Division(sr.Exponential(0.2)), sr.Death(sr.Exponential(0.1))],
    }
    model = sr.Model(types, {"drug": sr.Doses(amount=1, every=6, half_life=1.5, count=3)})
    times = np.array([0.01, 5.3, 6.0, 6.0 + 1e-14, 12 - 1e-9, 21.7, 5.3, 5.3, 5.3, 0.01, 9])
    phases = np.array([0, 0, 0, 0, 0, 0, 0.7, 5.9, 6, 11.995, 14])
    questions = {"time": times, "phase": phases}
    queries = QueryBatch(model, questions, len(times), 1e-6, 1e-7, ["resistant"])
    spans = zip(phases, phases + times, strict=True)
    exact = [Backward(model, counts_cells).solve(*span, ["resistant"])[0] for span in spans]
    found = queries.mean_cells() if counts_cells else queries.p_alive()
    assert found == pytest.approx(exact, rel=1e-7, abs=0)


@pytest.mark.parametrize("cv2", [1, 0])
def test_whole_periods_share_a_pass_even_with_a_fixed_age(cv2, monkeypatch):
    """Only a death acts, so the chance of being alive is exp(−H)."""
    events = [
        sr.Death(sr.Exponential(0.1), response=sr.Linear(0, 1)),
        sr.Death(sr.Gamma(1e3, cv2)),
    ]
    model = sr.Model({"cell": events}, {"drug": sr.Pulses(t_on=0.1, t_off=0.2)})
    periods = np.array([8, 9, 15, 16, 33])
    monkeypatch.setattr(driver, "answer", lambda *_: pytest.fail("solved by itself"))
    found = QueryBatch(model, {"time": 0.3 * periods}, len(periods), 1e-9).p_alive()
    assert found == pytest.approx(np.exp(-0.01 * periods - 3e-4 * cv2 * periods), abs=1e-9)


def test_means_over_a_population_agree_with_those_of_single_cells():
    questions = {"time": np.array([0.0, 30.0]), "cells": np.array([7.0, 2.0])}
    queries = QueryBatch(DORMANCY, questions, 2, 1e-6)
    assert queries.p_alive() == pytest.approx([1, sr.p_alive(DORMANCY, 30, cells=2)], abs=2e-6)
    assert queries.mean_cells() == pytest.approx([7, sr.mean_cells(DORMANCY, 30, cells=2)], 2e-6)
    none_left = sr.solve(DORMANCY).eradication(2)
    assert np.exp(queries.log_eradication()[1]) == pytest.approx(none_left, abs=2e-6)


@pytest.mark.parametrize(
    ("name", "answer"),
    [("time", QueryBatch.p_alive), ("time", QueryBatch.mean_cells), ("age", QueryBatch.survival)],
)
def test_no_question_among_two_hundred_needs_a_solve_of_its_own(name, answer, monkeypatch):
    monkeypatch.setattr(driver, "answer", lambda *_: pytest.fail("solved by itself"))
    assert np.isfinite(
        answer(QueryBatch(DORMANCY, {name: np.linspace(0.2, 40, 200)}, 200, 1e-6))
    ).all()


def test_the_phases_of_a_count_share_their_timeline(monkeypatch):
    until, built = timeline.until, []
    monkeypatch.setattr(timeline, "until", lambda *given: built.append(given) or until(*given))
    phases = np.linspace(0, 48, 200)
    found = QueryBatch(DORMANCY, {"phase": phases, "time": np.full(200, 60.0)}, 200, 1e-6).p_alive()
    assert len(built) == 1
    alone = QueryBatch(DORMANCY, {"phase": phases[[130]], "time": np.array([60.0])}, 1, 1e-6)
    assert found[130] == alone.p_alive()[0]
    assert found[130] == pytest.approx(sr.p_alive(DORMANCY, 60, 1e-8, phase=phases[130]), abs=1e-6)


def test_a_mean_that_only_the_trace_of_a_drug_feeds_keeps_its_digits():
    induced = sr.Switch(sr.Exponential(1), to="induced", response=sr.Linear(0, 1))
    dose = sr.Doses(amount=1, every=1, half_life=1, count=1)
    model = sr.Model({"naive": [induced], "induced": []}, {"drug": dose})
    phases, times = np.array([100.0, 200, 200, 400]), np.array([3, 3, 0.5, 3])
    exact = 2**-phases * (1 - 2**-times) / np.log(2)
    queries = QueryBatch(model, {"phase": phases, "time": times}, 4, 1e-6, None, ["induced"])
    assert queries.mean_cells() == pytest.approx(exact, rel=1e-6, abs=0)
    found = sr.mean_cells(model, times[1:3], phase=200, counting="induced")
    assert found == pytest.approx(exact[1:3], rel=1e-6, abs=0)


def test_one_question_that_fails_leaves_the_others():
    queries = QueryBatch(DORMANCY, {"age": np.array([1.0, 1e12])}, 2, 1e-6)
    values = queries.survival()[0]
    assert values[0] == pytest.approx(sr.solve(DORMANCY).survival(age=1), abs=2e-6)
    assert np.isnan(values[1])
    assert [type(x) for x in queries.reasons] == [type(None), sr.ConvergenceError]


def test_cells_of_one_type_can_be_eradicated():
    events = [sr.Division(sr.Exponential(2)), sr.Death(sr.Exponential(1))]
    solution = sr.solve(sr.Model({"doomed": events[1:], "growing": events}))
    assert solution.eradication(3, type="growing") == pytest.approx(1 / 8, abs=1e-6)
