"""Named tuples that compiled functions pass by their address."""

import gc
import weakref
from typing import NamedTuple

import numba
import numpy as np
import pytest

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


def test_a_borrowed_array_cannot_be_returned_since_it_might_outlive_its_tuple():
    @leaf
    def values_of(pair):
        return pair.weight, pair.values[1:]

    with pytest.raises(numba.TypingError, match="values_of returns an array"):
        numba.njit(lambda pair: values_of(pair))(Pair(np.ones(3), 1.0))


def test_a_borrowed_array_is_freed_with_its_tuple_and_no_sooner():
    values = np.ones(4)
    both, alive = Both(4, Pair(values, 1.0), Pair(values, 0.0)), weakref.ref(values)
    del values
    numba.njit(lambda both: accumulate(both))(both)
    assert alive().tolist() == [1, 2, 3, 4]
    del both
    gc.collect()
    assert alive() is None
