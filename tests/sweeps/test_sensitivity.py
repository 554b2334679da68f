"""Sobol indices against quadrature."""

import json

import numpy as np
import pytest

import survres as sr
from tests.cli.helpers import survres
from tests.specs.sampled import course, patients
from tests.sweeps.processes import save

pytestmark = pytest.mark.slow

DRAWS = {
    "mean_division": {"draw": "uniform", "between": [0.3, 3]},
    "mean_death": {"draw": "loguniform", "between": [3, 30]},
}
SPEC = {"parameters": DRAWS | {"cv2_division": 1, "cv2_death": 1}, "samples": 512}


def by_quadrature():
    """p_surv is 1 − mean_division / mean_death. A total index is 1 − the other's first."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    shares, weights = (nodes + 1) / 2, weights / 2
    values = 1 - (0.3 + 2.7 * shares[:, None]) / (3 * 10**shares)
    values -= weights @ values @ weights
    variance = weights @ values**2 @ weights
    first = (
        np.array([weights @ (values @ weights) ** 2, weights @ (weights @ values) ** 2]) / variance
    )
    return {
        "first": dict(zip(DRAWS, first, strict=True)),
        "total": dict(zip(DRAWS, 1 - first[::-1], strict=True)),
    }


def test_the_indices_are_those_of_quadrature_and_lie_in_their_intervals(tmp_path):
    outcome = survres("sensitivity", path := save(SPEC, tmp_path / "spec.yaml"), "--json")
    found = json.loads(outcome.out)
    assert list(found) == ["p_surv"]
    for kind, right in by_quadrature().items():
        assert found["p_surv"][kind] == pytest.approx(right, abs=0.01)
        for name, (low, high) in found["p_surv"][f"{kind}_intervals"].items():
            assert low < right[name] < high < low + 0.4
    assert list(found["p_surv"]["total"]) == ["mean_death", "mean_division"]
    assert (tmp_path / "spec-sensitivity.png").exists()
    again = survres("sensitivity", path, "--json")
    assert (again.out, "Computed" in again.err) == (outcome.out, False)
    (kept,) = (tmp_path / "spec-sensitivity").glob("*.zarr")
    assert survres("sensitivity", kept, "--json").out == outcome.out
    assert survres("verify", kept).code == survres("plot", kept, "-o", tmp_path / "a.svg").code == 0
    assert "Sobol indices" in (tmp_path / "a.svg").read_text("utf-8")


def test_more_samples_solve_only_the_new_points(tmp_path):
    path = save(SPEC, tmp_path / "spec.yaml")
    assert "32 points" in survres("sensitivity", path, "--samples", 7).err
    assert "Solved 32 points" in survres("sensitivity", path, "--samples", 16).err


def test_missed_doses_are_a_factor_and_an_output_without_a_variance_says_so(tmp_path):
    """The area is the amount times the doses taken, of which the variances are known."""
    drug = {"kind": "pulses", "t_on": 1, "level": "amount", "count": 4, "taken": 0.5}
    draws = {"amount": {"draw": "uniform", "between": [0, 2]}, "mic": DRAWS["mean_death"]}
    measures = {"area": "auc(drug)", "span": "time", "ratio": "mic / trough(drug)"}
    spec = course(drug, 256, time=8, **draws) | {"measures": measures, "outputs": []}
    found = sr.sensitivity(spec, tmp_path / "a.zarr", progress=False)
    right = {"amount": 5 / 8, "dose_seed": 4 / 8, "mic": 0}
    assert found["area"]["total"] == pytest.approx(right, abs=0.12)
    assert found["area"]["first"]["mic"] == 0
    assert "the same in all samples" in found["span"]["reason"]
    assert "infinite" in found["ratio"]["reason"]
    assert np.isnan(found["ratio"]["first"]["mic"])


def test_each_named_counting_has_its_indices(tmp_path):
    spec = patients(4, time=1) | {
        "outputs": ["p_surv", "mean_cells"],
        "counting": {"a": "cell", "b": "cell"},
    }
    found = sr.sensitivity(spec, tmp_path / "a.zarr", progress=False)
    assert list(found) == ["p_surv", "mean_cells(a)", "mean_cells(b)"]


@pytest.mark.parametrize(
    ("spec", "code", "message"),
    [
        (patients("fit"), 2, "independently"),
        (patients({"file": "patients.csv"}), 2, "independently"),
        (patients(birth=[1, 2]), 2, "--set birth="),
        (patients(birth=1, death=1), 2, "Draw a parameter"),
        (patients(4, time=2000) | {"outputs": ["mean_cells"]}, 1, "points were not solved"),
    ],
)
def test_indices_that_would_be_wrong_are_not_given(spec, code, message, tmp_path):
    outcome = survres("sensitivity", save(spec, tmp_path / "spec.yaml"), "--json")
    assert (outcome.code, outcome.out) == (code, "")
    assert message in outcome.err


def test_a_single_drawn_parameter_has_the_whole_variance(tmp_path):
    laws = {"cv2_division": 1, "cv2_death": 1, "mean_death": 4}
    spec = {"parameters": laws | {"mean_division": {"draw": "uniform", "between": [1, 2]}}}
    found = sr.sensitivity(spec | {"samples": 64}, tmp_path / "a.zarr", progress=False)["p_surv"]
    assert found["total"] == {"mean_division": pytest.approx(1, abs=0.1)}
