import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survres as sr
from survres.lab.fitting.incidence import aalen_johansen
from survres.lab.tables.cells import make_cells
from tests.lab.films import REAL, filmed, needs_real_films

pytestmark = pytest.mark.filterwarnings("ignore::survres.lab.FitWarning")


@pytest.mark.parametrize("family", [sr.Gamma, sr.LogNormal])
def test_known_laws_are_recovered_from_censored_cells(family):
    truth = sr.Environment(family(24, 0.15, 0.8), family(30, 0.3, 0.7))
    result = sr.fit(*filmed(truth), family.family, persistence=True, level=0.999)
    for name, (low, high) in result.intervals.items():
        field, _, event = name.partition("_")
        assert low < getattr(getattr(truth, event), field) < high < 3 * low
    assert len(result.intervals) == 6


@pytest.mark.slow
def test_aic_finds_the_family_and_the_persistence():
    truth = sr.Environment(sr.LogNormal(20, 0.6), sr.Gamma(25, 0.3, 0.6))
    result = sr.fit(*filmed(truth, 8000), "auto", "auto")
    assert (result.division.law.family, result.death.law.family) == ("lognormal", "gamma")
    assert (result.division.persistence, result.death.persistence) == (False, True)


def test_the_likelihood_is_scipys_summed_over_both_laws():
    ages, fates = filmed(sr.Environment(sr.Gamma(24, 0.2), sr.Gamma(30, 0.5)), 500)
    total = 0
    for fate in ("divided", "died"):
        data = stats.CensoredData.right_censored(ages, fates != fate)
        law = stats.gamma(*stats.gamma.fit(data, floc=0))
        total += np.where(fates == fate, law.logpdf(ages), law.logsf(ages)).sum()
    assert sr.fit(ages, fates).log_likelihood == pytest.approx(total, abs=1e-4)


def test_no_deaths_give_no_death_law_and_few_events_a_warning():
    with pytest.warns(UserWarning, match="Too few events|No cell died") as caught:
        result = sr.fit([20, 22, 25, 19, 30], ["divided"] * 4 + ["lost"])
    assert (result.environment.death, len(caught)) == (None, 2)


def test_a_weight_at_its_bound_is_pointed_out():
    result = sr.fit(np.linspace(15, 30, 50), ["divided"] * 50, persistence=True)
    assert any("at its bound" in text for text in result.warnings)


def test_aalen_johansen_matches_a_table_worked_by_hand():
    cells = make_cells([1, 2, 3, 4, 5], ["died", "censored", "divided", "died", "divided"])
    assert aalen_johansen(cells, "died").value[-1] == pytest.approx(1 / 5 + 4 / 5 * 2 / 3 / 2)


@needs_real_films
@pytest.mark.parametrize(
    ("rows", "persistence", "event", "expected"),
    [
        ("dose_nM == 0", False, "division", (42.076, 0.0847, 1, -3825.533)),
        ("dose_nM == 0", True, "division", (38.312, 0.0484, 0.8992, -3673.973)),
        ("dose_nM == 10 and drug == 'gemcitabine'", False, "division", (81.7, 0.1066, 1, -773.658)),
        ("dose_nM == 10 and drug == 'gemcitabine'", False, "death", (435.56, 1.2039, 1, -721.362)),
    ],
)
def test_real_cells_match_an_independent_fit(rows, persistence, event, expected):
    table = pd.read_csv(REAL / "au565_cells.csv").query(f"birth_seen == 1 and {rows}")
    with warnings.catch_warnings(action="ignore"):
        result = sr.fit(table["duration_h"], table["fate"], persistence=persistence)
    fitted = result.laws[event]
    assert (fitted.law.mean, fitted.law.cv2, fitted.law.weight) == pytest.approx(
        expected[:3], rel=1e-3
    )
    assert fitted.log_likelihood == pytest.approx(expected[3], abs=1e-3)
    assert event == "division" or any("far beyond" in text for text in result.warnings)
