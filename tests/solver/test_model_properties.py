"""Changes to a general model that must change none of its answers."""

from dataclasses import replace

import numpy as np
import pytest

import survres as sr
from tests.solver.model_domain import Draw
from tests.solver.reference import MODELS
from tests.solver.test_properties import drugs, given, quick, st, times

SOME_MODELS = pytest.mark.parametrize(
    "model", [sr.load_model(case["model"]) for case in MODELS[::12]]
)


def answers(model, unit=1.0, age=0.3, counting=None):
    start = {"age": age * unit, "phase": 0.7 * unit}
    solution = sr.solve(model)
    return [
        solution.survival(**start),
        solution.growth_rate * unit,
        sr.p_alive(model, 2.6 * unit, counting=counting, **start),
        np.log(sr.mean_cells(model, 2.6 * unit, counting=counting, **start)),
    ]


def same(expected):
    return pytest.approx(expected, abs=2e-6, nan_ok=True)


def split(model, name, share):
    """Divisions leave a twin of the type `name` in its place, with the probability `share`."""

    def diverted(event, mother):
        if not isinstance(event, sr.Division):
            return event
        shares = event.offspring(mother)
        shares["twin"] = shares.get(name, 0) * share
        shares[name] = shares.get(name, 0) * (1 - share)
        return replace(event, to=name, mutation={k: v for k, v in shares.items() if k != name})

    types = {mother: [diverted(x, mother) for x in own] for mother, own in model.types.items()}
    return sr.Model({**types, "twin": types[name]}, model.drugs)


@SOME_MODELS
def test_splitting_a_type_in_two_identical_ones_changes_nothing(model):
    first = next(iter(model.types))
    twins = split(model, first, 0.4)
    assert answers(twins) == same(answers(model))
    assert answers(twins, counting=[first, "twin"]) == same(answers(model, counting=first))
    assert sr.mean_cells(twins, 2.6, counting="twin") > 0


@pytest.mark.parametrize("seed", range(12))
def test_exponential_stages_equal_one_gamma_law(seed):
    draw, stages = Draw(seed), 2 + 3 * seed
    death = sr.Death(sr.Exponential(draw.between(0.1, 1)), draw.response(True))
    step = sr.Exponential(stages)
    types = {f"stage {k}": [sr.Switch(step, f"stage {k + 1}"), death] for k in range(stages - 1)}
    types[f"stage {stages - 1}"] = [sr.Division(step, to="stage 0"), death]
    staged = sr.Model(types, draw.drugs)
    whole = sr.Model({"cell": [sr.Division(sr.Gamma(1, 1 / stages)), death]}, draw.drugs)
    assert answers(staged, age=0) == same(answers(whole, age=0))
    assert sr.solve(staged).eradication(3) == same(sr.solve(whole).eradication(3))


@quick
@given(drugs, times, times, st.sampled_from([0.4, 1, 3]), st.sampled_from([None, 1, 4]))
def test_pulses_with_a_linear_response_equal_on_off(drug, t_on, t_off, dose, count):
    events = [sr.Division(drug.division), sr.Death(drug.death, sr.Linear(0, dose / 2))]
    model = sr.Model({"cell": events}, {"drug": sr.Pulses(t_on, t_off, 2, count)})
    treatment = sr.on_off(replace(drug, dose=dose), t_on, t_off)
    if count:
        treatment = sr.Course(treatment, count, sr.Environment(drug.division))
    assert sr.solve(model).survival(0.3, 0.7) == same(sr.solve(treatment).survival(0.3, 0.7))
    for question in (sr.p_alive, sr.mean_cells):
        assert question(model, 3.0) == pytest.approx(question(treatment, 3.0), 2e-6, 2e-6)


def in_other_units(block, unit):
    """A model's block with every time multiplied by `unit`."""
    if isinstance(block, list):
        return [in_other_units(x, unit) for x in block]
    if not isinstance(block, dict):
        return block
    durations = ("mean", "every", "half_life", "absorption_half_life", "t_on", "t_off", "start")
    factors = {**dict.fromkeys((*durations, "times"), unit), "rate": 1 / unit}
    return {
        key: np.multiply(x, factors[key]).tolist() if key in factors else in_other_units(x, unit)
        for key, x in block.items()
    }


@pytest.mark.parametrize("case", MODELS[::12], ids=lambda case: case["group"])
@pytest.mark.parametrize("unit", [1e-6, 86400])
def test_the_unit_of_time_changes_no_probability(case, unit):
    scaled = sr.load_model(in_other_units(case["model"], unit))
    assert answers(scaled, unit) == same(answers(sr.load_model(case["model"])))


@SOME_MODELS
def test_a_type_that_cannot_be_reached_changes_nothing(model):
    stranger = [sr.Division(sr.Exponential(50)), sr.Switch(sr.Gamma(1, 0), next(iter(model.types)))]
    assert answers(sr.Model({**model.types, "far": stranger}, model.drugs)) == same(answers(model))
