import math

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad

import survres as sr
from survres import theory

G, L, E = sr.Gamma, sr.LogNormal, sr.Environment


@pytest.mark.parametrize(
    "death", [G(2, 0), G(2, 1e-3), G(2, 6), L(2, 2), G(2, 0, 0.9), G(2, 0.1, 0.9)], ids=repr
)
def test_the_first_generation_is_exact_in_a_constant_environment(death):
    drug = E(G(1.8, 0.5, death.weight), death)
    assert theory.p_first_generation(drug) == pytest.approx(sr.solve(drug).p_surv, abs=1e-8)


@pytest.mark.parametrize("t_on", [0.3, 2 / 3, 0.7, 1.5, 2, 2.1])
@pytest.mark.parametrize("weight", [1, 0.9])
def test_the_first_cell_is_exact_for_a_fixed_age_at_death(t_on, weight):
    schedule = sr.on_off(E(G(1.8, 0.4, weight), G(2, 0, weight)), t_on)
    assert theory.p_first_cell(schedule) == pytest.approx(sr.p_generations(schedule, 1), abs=1e-8)


def test_the_first_cell_takes_the_expectation_over_death_ages():
    random = np.random.default_rng(1)
    due = random.gamma(5, 0.4, 2_000_000)
    lethal = np.where(due % 1.2 < 0.5, due, (due // 1.2 + 1) * 1.2)
    found = theory.p_first_cell(sr.on_off(E(G(1.8, 1), G(2, 0.2)), 0.5, 0.7))
    assert found == pytest.approx(1 - np.exp(-lethal / 1.8).mean(), abs=5e-4)


@pytest.mark.parametrize(("t_on", "w"), [(1.8, 1), (0.9, 1), (1.8, 0.9), (0.9, 0.9)])
def test_the_second_generation_is_the_printed_formula(t_on, w):
    def is_on(t):
        return t % (2 * t_on) < t_on

    def due(t):
        return t if is_on(t) else (t // (2 * t_on) + 1) * 2 * t_on if w == 1 else math.inf

    def first(t):
        return w * (w * math.exp(-due(t) / 1.8) + 1 - w) if due(t) < math.inf else 0

    last, early = min(due(2), 60), 1 - math.exp(-due(2) / 1.8)
    cuts = [x for x in np.arange(0, 62, t_on) - 2 if 0 < x < last]
    second = quad(
        lambda x: math.exp(-x / 1.8) / 1.8 * first(2 + x) ** 2, 0, last, points=cuts, limit=500
    )
    divides = 1 - first(2) if w == 1 else w * (w * early + 1 - w) if is_on(2) else w
    found = theory.p_second_generation_printed(sr.on_off(E(G(1.8, 1, w), G(2, 0, w)), t_on))
    assert found == pytest.approx(1 - first(2) - divides * second[0] / early, abs=1e-8)


@pytest.mark.parametrize("weight", [1, 0.99])
def test_the_jump_is_the_step_of_the_exact_first_generation(weight):
    drug = E(G(1.8, 0.3, weight), G(2, 0, weight))
    before, after = (sr.p_generations(sr.on_off(drug, t), 1) for t in (2 - 1e-7, 2 + 1e-7))
    assert theory.jump(sr.on_off(drug, 2)) == pytest.approx(before - after, abs=1e-6)


@pytest.mark.parametrize("ratio", [0.5, 1, 1.5])
def test_exact_survival_drops_at_each_noise_induced_resonance(ratio):
    drug = E(G(1.8, 1), G(2, 0))
    for window in theory.noise_induced_resonances(2, 0.25, ratio):
        pair = window * np.array([1 - 1e-6, 1 + 1e-6])
        before, after = (sr.solve(sr.on_off(drug, t, t / ratio)).p_surv for t in pair)
        assert before > after + 0.02


def test_approximations_refuse_schedules_that_they_do_not_describe():
    with pytest.raises(sr.InputError, match="dose 1"):
        theory.p_first_generation(sr.on_off(E(G(1, 1), G(1, 1), dose=2), 1))
    with pytest.raises(sr.InputError, match="cv2=1"):
        theory.p_constant_rates(E(G(1, 0.5), G(1, 1)))


@pytest.mark.parametrize(
    "drug",
    [
        E(G(0.9, 0.5, 0.8), G(1, 0.1, 0.8)),
        E(G(0.9, 0.05, 0.8), G(0.7, 0.5, 0.8)),
        E(L(1, 0.3, 0.9), G(1.2, 0, 0.7)),
        E(G(0.9, 0, 0.9), G(2, 3, 0.7)),
    ],
)
def test_the_mean_field_is_the_mean_of_simulated_populations(drug):
    times = [0, 0.5, 2, 4]
    forest = sr.simulate_trees(drug, 4, 40_000, seed=2)
    for persisting, found in enumerate(theory.mean_field(drug, times)):
        sizes = forest.population(times, persisting=bool(persisting))
        assert (np.abs(sizes.mean(axis=0) - found) < 4 * sizes.std(axis=0) / 200).all()


def test_the_asymptotic_forms_approach_the_mean_field_of_a_growing_population():
    drug = E(G(1, 0.3, 0.9), G(2, 0.3, 0.8))
    exact, late = (
        np.array(f(drug, [30, 31])) for f in (theory.mean_field, theory.mean_field_asymptotic)
    )
    assert late == pytest.approx(exact, rel=2e-3)
    assert math.log(late[0, 1] / late[0, 0]) == pytest.approx(sr.solve(drug).growth_rate, abs=1e-6)


def test_a_shrinking_population_leaves_a_pool_of_persisters():
    drug = E(G(1, 0.3, 0.8), G(0.7, 0.3, 0.8))
    fates = sr.solve(drug)
    pool = fates.nu_persistence / (1 - 2 * fates.nu_division)
    assert theory.mean_field(drug, 60).persisting == pytest.approx(pool, rel=1e-3)


def test_peaks_are_found_along_one_dimension_for_each_value_of_the_others():
    t, k = xr.DataArray(np.linspace(7, 0, 701), dims="t_on"), xr.DataArray([1, 2], dims="k")
    data = xr.Dataset({"p_surv": np.sin(k * t)}, {"t_on": t, "k": k})
    peaks = sr.find_peaks(data)
    assert peaks["k"].tolist() == [1, 2, 2]
    assert peaks["t_on"].tolist() == pytest.approx(np.pi * np.array([2, 1, 5]) / 4, abs=0.006)
    with pytest.raises(sr.InputError, match="no value"):
        sr.find_peaks(data.where(data["t_on"] != 7))


@pytest.mark.parametrize(("death_rate", "time"), [(1.5, 100), (3, 100), (10, 40)])
def test_the_mean_field_keeps_its_digits_in_a_population_that_all_but_vanishes(death_rate, time):
    drug = sr.Environment(sr.Gamma(1, 1), sr.Gamma(1 / death_rate, 1))
    found = sr.theory.mean_field(drug, time).proliferating
    assert found == pytest.approx(np.exp((1 - death_rate) * time), rel=1e-3, abs=0)


def test_the_mean_field_counts_the_rare_late_divisions_that_are_all_that_is_left():
    drug = sr.Environment(sr.LogNormal(1, 0.05), sr.LogNormal(0.5, 0.5), 8)
    found = sr.theory.mean_field(drug, 8).proliferating
    assert found == pytest.approx(sr.mean_cells(drug, 8), rel=1e-3, abs=0)
