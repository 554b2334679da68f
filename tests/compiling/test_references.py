"""Named tuples that compiled functions pass by their address."""

from typing import NamedTuple

import numba
import numpy as np

from survres.compiling.jit import inlined, leaf


class Pair(NamedTuple):
    values: np.ndarray
    weight: float


class Both(NamedTuple):
    count: int
    first: Pair
    second: Pair


@inlined
def weighted(pair, index):
    return pair.weight * pair.values[index]


@leaf
def accumulate(both):
    for index in range(1, both.count):
        both.second.values[index] += weighted(both.first, index - 1)


def test_fields_that_share_an_array_see_each_others_stores():
    @numba.njit
    def run(values):
        for weight in (1.0, 2.0):
            accumulate(Both(len(values), Pair(values, weight), Pair(values, 0.0)))

    values = np.ones(4)
    run(values)
    assert values.tolist() == [1, 4, 11, 26]


def test_an_array_that_is_read_from_a_field_outlives_its_tuple():
    @leaf
    def values_of(both):
        return both.first.values

    @numba.njit
    def run(size):
        kept = values_of(Both(0, Pair(np.full(size, 7.0), 0.0), Pair(np.zeros(size), 0.0)))
        return kept, np.zeros(size), np.zeros(size)  # these would take the memory if it were free

    assert run(5)[0].tolist() == [7] * 5
