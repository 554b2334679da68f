"""The approximations at many points in one call."""

import math
from contextlib import suppress

import numpy as np
import pytest

import survres as sr
from survres.model.cases import build_case
from survres.theory.points import APPROXIMATIONS, approximate

CHOICES = {
    "t_on": [0, 1e-3, 0.5, 1, 1.8, 7],
    "t_off": [0, 0.3, 2],
    "mean_division": [1.8, 1.8, 3],
    "off_mean_division": [1.8],
    "mean_death": [0.7, 2],
    "cv2_division": [0, 1],
    "cv2_death": [0, 1e-3, 0.3],
    "weight_death": [1, 0.9],
    "dose": [1] * 9 + [2],
    "age": [0] * 9 + [1],
}


@pytest.mark.parametrize("name", ["p_first_generation", "p_first_cell"])
def test_a_point_has_the_same_value_among_others_as_alone(name):
    random, size = np.random.default_rng(3), 400
    columns = {key: random.choice(np.array(own, float), size) for key, own in CHOICES.items()}
    alone = np.full(size, math.nan)
    for row in range(size):
        with suppress(sr.InputError):
            alone[row] = APPROXIMATIONS[name](build_case({k: x[row] for k, x in columns.items()}))
    found, failures = approximate(columns, size, [name])
    assert size / 4 < np.isfinite(alone).sum() < size
    assert np.array_equal(found[name], alone, equal_nan=True)
    assert list(failures) == np.flatnonzero(columns["t_on"] + columns["t_off"] == 0).tolist()


def test_exponential_laws_give_the_closed_form():
    drug = sr.Environment(sr.Exponential(3), sr.Exponential(1))
    assert sr.theory.p_first_generation(drug) == pytest.approx(2 / 3, abs=1e-9)
