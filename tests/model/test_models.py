import math
import pickle
from fractions import Fraction

import pytest
from numpy.testing import assert_allclose

import survres as sr
from survres.model.models import MOST_EVENTS, MOST_TYPES, type_number

LAW = sr.Gamma(24, 0.05)
DRUG = sr.Constant(1)


def resistance(mutation=1e-6):
    death = sr.Death(sr.Exponential(0.1), [sr.Hill(0, 1, 2), sr.Linear(1, 1, drug="drug")])
    return sr.Model(
        {"sensitive": [sr.Division(LAW, mutation={"resistant": mutation}), death], "resistant": []},
        {"drug": sr.Doses([2, 1], 24, 6)},
        mix={"sensitive": 0.9, "resistant": 0.1},
    )


def repeating(*periods):
    drugs = {f"d{k}": sr.Doses(1, period, 1) for k, period in enumerate(periods)}
    return sr.Model({"cell": []}, drugs | {"course": sr.Doses(1, math.e, 1, count=3)})


def test_equal_models_are_one_key_even_after_pickling():
    model = resistance()
    model.level_of("drug", 30)  # which fills the drug's caches
    assert len({model, resistance(), pickle.loads(pickle.dumps(model))}) == 1
    assert model != resistance(2e-6)


def test_models_with_different_first_types_differ():
    types = {"a": [sr.Division(LAW)], "b": [sr.Death(LAW)]}
    assert len({sr.Model(types), sr.Model(dict(reversed(types.items())))}) == 2


def test_a_model_does_not_change_with_the_lists_that_made_it():
    events, mutation = [], {"cell": 0.1}
    events.append(sr.Division(LAW, mutation=mutation))
    model = sr.Model({"cell": events})
    events.clear()
    mutation.clear()
    assert model.types["cell"][0].mutation == {"cell": 0.1}


@pytest.mark.parametrize(
    ("periods", "common"),
    [((), None), ((24,), 24), ((8, 12), 24), ((0.1, 0.3, 0.7), 2.1), ((24, 168, 36), 504)],
)
def test_the_common_period_is_the_least_multiple_of_those_that_repeat(periods, common):
    assert repeating(*periods).common_period() == pytest.approx(common)


@pytest.mark.parametrize("periods", [(1, math.pi), (24, 24.001), (29, 31, 37)])
def test_drugs_without_a_common_period_are_refused_by_name(periods):
    model = repeating(*periods)
    with pytest.raises(sr.InputError, match=r"'d0' every .* 'd1' every"):
        model.common_period()
    assert model.common_period(["d1", "course"]) == periods[1]
    with pytest.raises(sr.InputError, match="Did you mean 'course'"):
        model.common_period(["cours"])


def test_mutation_diverts_daughters_from_the_type_that_they_would_have():
    division = sr.Division(LAW, to="b", mutation={"a": 0.25, "b": 0.25, "c": 0})
    assert division.offspring("a") == {"a": 0.25, "b": 0.75}
    assert "a" not in sr.Division(LAW, mutation={"b": 0.1, "c": 0.2, "d": 0.7}).offspring("a")


def test_rounded_shares_of_a_mix_are_scaled_to_one():
    model = sr.Model(dict.fromkeys("abc", ()), mix=dict.fromkeys("abc", 0.333))
    assert_allclose(list(model.mix.values()), 1 / 3, rtol=1e-15)
    assert [type_number(model, name) for name in (None, "c")] == [0, 2]


@pytest.mark.parametrize(("e0", "emax"), [(0, 1), (1, 0), (2, 0.5), (1, -1)])
def test_a_hill_factor_keeps_its_digits_at_both_ends_and_stays_above_zero(e0, emax):
    levels = [0, 1e-12, 0.7, 3, 1e12]
    shares = [Fraction(x) ** 3 / (8 + Fraction(x) ** 3) for x in levels]
    exact = [float(max(Fraction(e0) + Fraction(emax - e0) * x, 0)) for x in shares]
    assert_allclose(sr.Hill(e0, emax, ec50=2, hill=3).factor(levels), exact, rtol=1e-13)


def responding(drug=None):
    return {"cell": [sr.Death(LAW, sr.Linear(0, 1, drug))]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({},), "at least one type"),
        (({"cell": sr.Death(LAW)},), "types.cell must be a list"),
        (({"cell": [LAW]},), r"types.cell\[0\] must be a Division"),
        (({"cell": [sr.Switch(LAW, "Cell")]},), r"cell\[0\].to: .*Did you mean 'cell'"),
        (({"cell": [sr.Division(LAW, mutation={"x": 0})]},), "mutation: unknown type 'x'"),
        ((responding(),), "has no drug"),
        ((responding(), {"a": DRUG, "b": DRUG}), "one of 'a', 'b'"),
        ((responding("drugs"), {"drug": DRUG}), "Did you mean 'drug'"),
        ((responding(), {"drug": 1}), "drugs.drug must be a Constant"),
        (({"cell": []}, None, {"cell": 0.9}), "add up to 0.9"),
        (({"cell": [sr.Death(LAW)] * (MOST_EVENTS + 1)},), "limit is 50"),
        (({str(k): [] for k in range(MOST_TYPES + 1)},), "limit is 2,000"),
    ],
)
def test_a_bad_model_is_refused_by_its_place(arguments, message):
    with pytest.raises(sr.InputError, match=message):
        sr.Model(*arguments)


def test_a_bad_event_is_refused():
    with pytest.raises(sr.InputError, match=r"add up to 1\.2"):
        sr.Division(LAW, mutation={"a": 0.6, "b": 0.6})
    with pytest.raises(sr.InputError, match="law must be a law"):
        sr.Death(0.1)
    with pytest.raises(sr.InputError, match="response must be a Hill"):
        sr.Death(LAW, [sr.Linear(0, 1), 2])
