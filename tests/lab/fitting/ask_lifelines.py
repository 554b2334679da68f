"""Write lifelines.json: what lifelines makes of late entry and of intervals.

lifelines would hold pandas back for everyone, so it runs in an environment of its own:

    uv run --no-project --with lifelines tests/lab/fitting/ask_lifelines.py
"""

import json
from pathlib import Path

import lifelines
import numpy as np
import pandas as pd
from autograd import numpy as anp
from autograd_gamma import gammainccln
from lifelines.fitters import ParametricUnivariateFitter

INPUTS = Path(__file__).parents[1] / "inputs"
AGES = [15, 20, 25, 30]


class GammaFitter(ParametricUnivariateFitter):
    _fitted_parameter_names = ("mean_", "cv2_")
    _scipy_fit_options = {"xatol": 1e-9, "fatol": 1e-13}  # noqa: RUF012

    def _create_initial_point(self, *_):
        return np.array([20.0, 0.2])

    def _cumulative_hazard(self, parameters, times):
        mean, cv2 = parameters
        return -gammainccln(1 / cv2, anp.maximum(times, 1e-25) / (mean * cv2))


def laws(fit):
    gamma, normal = fit(GammaFitter()), fit(lifelines.LogNormalFitter())
    spread = normal.sigma_**2
    return {
        "gamma": [gamma.mean_, gamma.cv2_, gamma.log_likelihood_],
        "lognormal": [np.exp(normal.mu_ + spread / 2), np.expm1(spread), normal.log_likelihood_],
    }


def late_entry():
    cells = pd.read_csv(INPUTS / "entry.csv")
    seen = cells["age"], cells["fate"] == "divided"
    return laws(lambda fitter: fitter.fit(*seen, entry=cells["entry_age"]))


def intervals(with_entry):
    cells = pd.read_csv(INPUTS / "interval.csv")
    entry = np.minimum(cells["last_seen_h"] - 1, np.arange(len(cells)) % 20) if with_entry else None
    ends = cells["last_seen_h"], cells["event_by_h"]
    return laws(lambda fitter: fitter.fit_interval_censoring(*ends, entry=entry))


def incidence():
    """Of death under the drug in midfilm.csv. Ties are parted, or lifelines would jitter them."""
    cells = pd.read_csv(INPUTS / "midfilm.csv").dropna().query("end_h > 48")
    ages = cells["end_h"] - cells["birth_h"] + 1e-6 * np.arange(1, len(cells) + 1)
    codes = cells["fate"].map({"censored": 0, "divided": 1, "died": 2})
    entry = np.maximum(48 - cells["birth_h"], 0)
    curve = lifelines.AalenJohansenFitter(calculate_variance=False).fit(ages, codes, 2, entry=entry)
    return {str(age): curve.cumulative_density_.loc[:age].iloc[-1, 0] for age in AGES}


if __name__ == "__main__":
    values = {
        "lifelines": lifelines.__version__,
        "late entry": late_entry(),
        "intervals": intervals(with_entry=False),
        "both": intervals(with_entry=True),
        "incidence": incidence(),
    }
    Path(__file__).with_name("lifelines.json").write_text(json.dumps(values, indent=2) + "\n")
