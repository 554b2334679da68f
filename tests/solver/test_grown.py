"""`mix: grown`, against closed forms and the equations for stages."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

import survres as sr
from survres.solver.batch.queries import QueryBatch
from tests.cli.helpers import survres
from tests.solver.stage_domain import Point, solved
from tests.solver.stages import exact
from tests.sweeps.processes import save

OUTPUTS = ["p_relapse", "p_alive", "mean_cells", "variance_cells"]
STOPS = sr.Linear(1, -1)
KILLING = {"e0": 0, "emax": 1, "ec50": 1, "hill": 2}
DRUGS = {
    "oral": {"kind": "doses", "amount": 6, "every": 2, "half_life": 1, "count": 3}
    | {"absorption_half_life": 0.2},
    "pulses": {"kind": "pulses", "t_on": 1.2, "t_off": 0.3, "level": 5},
}


def birth_and_death(birth, death, **keys):
    deaths = [sr.Death(sr.Exponential(death))] if death else []
    return [sr.Division(sr.Exponential(birth), **keys), *deaths]


def tumour(mutant=(0.8, 0.2), birth=1, death=0.4, mutation=1e-9, drug=sr.Constant(1)):  # noqa: B008
    """The drug stops the division of all but the mutants."""
    cell = birth_and_death(birth, death, mutation={"mutant": mutation}, response=STOPS)
    return sr.Model({"cell": cell, "mutant": birth_and_death(*mutant)}, {"drug": drug}, "grown")


def two_phases(drug):
    """A cycle of two phases, with mutants of two types that mutate again and back."""
    death = {"event": "death", "rate": 4, "response": KILLING}
    division = {"event": "division", "mean": 0.5, "cv2": 0.25}
    types = {
        "g1": [{"event": "switch", "to": "s", "mean": 0.6, "cv2": 0.5}, death],
        "s": [division | {"to": "g1", "mutation": {"weak": 1e-9, "fast": 1e-13}}, death],
        "weak": [
            division | {"mean": 1, "mutation": {"fast": 1e-4, "g1": 0.01}},
            {"event": "death", "rate": 1},
        ],
        "fast": [division | {"mean": 0.7}, {"event": "death", "mean": 2, "cv2": 0.5}],
    }
    return {"types": types, "drugs": {"drug": drug}, "mix": "grown"}


@pytest.mark.parametrize("cells", [2, 1e3, 1e9, 1e12])
@pytest.mark.parametrize("mutation", [1e-9, 1e-20])
def test_cure_needs_every_clone_to_die_out(cells, mutation):
    question = {"cells": np.array([cells])}
    found = QueryBatch(tumour(mutation=mutation), question, 1, 1e-6, 1e-6).log_eradication()
    right = -2 * mutation * (cells - 1) * 0.75 / (1 - 0.4)
    assert np.expm1(found) == pytest.approx(math.expm1(right), rel=1e-6, abs=0)


@pytest.mark.parametrize(("birth", "death"), [(1, 0.4), (2, 0.5), (0.5, 1.5)])
def test_neutral_fast_and_subcritical_clones_follow_the_birth_death_formulas(birth, death):
    growth, cells, times = birth - death, 1e9, [0, 3]
    moments = {
        sr.p_alive: lambda m: growth * m / (birth * m - death),
        sr.mean_cells: lambda m: m,
        sr.variance_cells: lambda m: m * (m + (birth + death) * (m - 1) / growth),
    }
    for call, value in moments.items():

        def of_clones(age, time, value=value):
            return 2e-9 * cells * math.exp(-0.6 * age) * value(math.exp(growth * (age + time)))

        past = math.log(cells) / 0.6
        right = np.array([quad(of_clones, 0, past, (x,), epsabs=0)[0] for x in times])
        found = call(tumour((birth, death)), times, cells=cells, counting="mutant")
        assert found == pytest.approx(-np.expm1(-right) if call is sr.p_alive else right, rel=1e-6)


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize(("drug", "phase"), [("oral", 0), ("oral", 20), ("pulses", 0.7)])
def test_the_equations_for_stages(drug, phase, output):
    model, question = two_phases(DRUGS[drug]), {"cells": 3e9, "phase": phase, "time": 2.5}
    counting = ["fast", "weak"] if output == "p_alive" or phase else None
    if drug == "oral" and output == "p_relapse":  # the first type would outlive a short course
        question["cells"] = 3
    right = exact(model, output, counting=counting, **question)
    found = solved(Point(model, question, counting, 1e-6, 1e-6), output, as_usual=True)
    assert found == pytest.approx(right, rel=1e-6, abs=0)


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize("phase", [0, 0.2, 0.1 + 0.2])
def test_paces_and_kills_begin_only_with_the_treatment(phase, output):
    """Both have always repeated. A kill at the start counts, and one at the count does not."""
    model, question = two_phases(DRUGS["pulses"]), {"cells": 3e9, "phase": phase, "time": 0.9}
    model["drugs"]["beam"] = {"kind": "instants", "every": 0.3}
    pace = {"pace": {"e0": 0.8, "emax": 0.3, "ec50": 1}}
    for name, (first, *others) in model["types"].items():
        kill = {"event": "death", "when": "beam", "chance": 0.02 if name == "fast" else 0.05}
        model["types"][name] = [first | pace, *others, kill]
    right = exact(model, output, counting=["weak"], **question)
    found = solved(Point(model, question, ["weak"], 1e-6, 1e-6), output, as_usual=True)
    assert found == pytest.approx(right, rel=1e-6, abs=0)


def test_the_simulator_agrees_on_log_normal_stem_cells():
    cycle, mutation = sr.LogNormal(1, 0.2), {"mutant": 2e-3}
    types = {
        "stem": [
            sr.Division(cycle, mutation=mutation),
            sr.Division(cycle, to=["stem", "other"], mutation=mutation),
        ],
        "other": [sr.Death(sr.LogNormal(1, 0.5))],
        "mutant": [sr.Division(cycle), sr.Death(sr.Exponential(0.8), response=sr.Linear(1, 1))],
    }
    model = sr.Model(types, {"drug": sr.Pulses(t_on=0.4, t_off=0.6, level=1)}, "grown")
    question = {"times": [0, 1.5], "cells": 300, "counting": "mutant", "phase": 0.2}
    counts = sr.simulate_counts(model, lineages=20_000, seed=1, **question)
    for name in OUTPUTS[1:]:
        gaps = getattr(sr, name)(model, **question) - getattr(counts, name)
        assert (abs(gaps) < 4 * getattr(counts, f"{name}_stderr")).all()


def test_cells_that_divide_at_a_fixed_age_leave_mutants_evenly():
    """Each cell that the population gains comes from one division."""
    division = sr.Division(sr.Gamma(1, 0), mutation={"mutant": 1e-6})
    model = sr.Model({"cell": [division], "mutant": []}, mix="grown")
    for call in (sr.mean_cells, sr.variance_cells):
        assert call(model, 0, cells=1e4, counting="mutant") == pytest.approx(2e-6 * 9999, rel=1e-6)


def test_a_daughter_is_no_mutant_if_she_has_her_usual_type():
    division = sr.Division(sr.Exponential(1), to=["stem", "other"], mutation={"other": 1e-3})
    types = {"stem": [division, sr.Division(sr.Exponential(1))], "other": []}
    found = sr.mean_cells(sr.Model(types, mix="grown"), 0, cells=1001, counting="other")
    assert found == pytest.approx(1001 / 2 + 1e-3 * 1000 / 2, rel=1e-6)


def test_a_long_wait_gives_survival_for_ever():
    model = tumour(drug=sr.Pulses(t_on=1, t_off=0.1, level=1))
    right = 1 - sr.solve(model).eradication(1e8)
    assert 0.1 < right < 0.9
    assert sr.p_alive(model, 1e7, cells=1e8) == pytest.approx(right, abs=2e-6)


def test_one_cell_and_a_named_type_have_no_mutants():
    assert sr.solve(tumour(mutation=0.1)).eradication(1) == 1
    assert sr.solve(tumour()).eradication(1e12, type="cell") == 1
    assert sr.mean_cells(tumour(), 0, cells=1e12, type="cell", counting="mutant") == 0


@pytest.mark.parametrize("call", ["log_eradication", "p_alive", "mean_cells", "variance_cells"])
def test_an_answer_is_the_same_in_any_company(call):
    columns = {"cells": [1e8, 1, 1e8, 1e9], "phase": [0, 0, 0.5, 0], "time": [40, 1, 40, 50]}
    model = tumour(drug=sr.Pulses(t_on=1, t_off=0.1, level=1))

    def answers(rows):
        chosen = {name: np.array(x, float)[rows] for name, x in columns.items()}
        return getattr(QueryBatch(model, chosen, len(rows), 1e-6, strict=True), call)().tolist()

    assert answers([0, 1, 2, 3]) == [answers([row])[0] for row in range(4)]


@pytest.mark.parametrize(
    "events", [birth_and_death(1, 2), birth_and_death(1, 1), [], [sr.Death(sr.Gamma(1, 0.1))]]
)
def test_a_first_type_that_does_not_grow_is_refused(events):
    model = sr.Model({"cell": events, "other": birth_and_death(1, 0)}, mix="grown")
    with pytest.raises(sr.InputError, match=r"mix: grown needs .* 'cell' does not.* List a type"):
        sr.mean_cells(model, 1, cells=100)


def test_too_many_cells_are_refused():
    with pytest.raises(sr.InputError, match=r"mix: grown takes up to 1e\+30 cells"):
        sr.solve(tumour()).eradication(1e200)


@pytest.mark.parametrize("command", ["solve", "sweep"])
def test_a_spec_whose_first_type_does_not_grow_is_refused_before_any_work(command, tmp_path):
    events = [{"event": "division", "rate": 1}, {"event": "death", "rate": "d"}]
    spec = {"model": {"types": {"cell": events}, "mix": "grown"}, "outputs": ["p_eradicate"]}
    spec["parameters"] = {"cells": 10, "d": [0.5, 2] if command == "sweep" else 2}
    output = ["-o", tmp_path / "a.zarr"] if command == "sweep" else []
    outcome = survres(command, save(spec, tmp_path / "a.yaml"), *output)
    assert outcome.code == 2
    assert "model.mix: grown needs a first type that grows" in " ".join(outcome.err.split())
    assert [path.name for path in tmp_path.iterdir()] == ["a.yaml"]
