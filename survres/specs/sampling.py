"""The dimension `sample`: a table's columns, and the values that are drawn beside them."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from survres.datasets.dimensions import Dimension, is_draw
from survres.evaluation.templates import Template
from survres.model.adherence import DOSE_SEED, dose_seeds
from survres.model.laws import Floats
from survres.model.ranges import FINITE, Range
from survres.specs.distributions import quantiles

#: A checked `samples:`, which is a number, `{sensitivity: number}` or `{columns: ...}`.
Samples = int | Mapping[str, Any]

_BITS = 30  # of SciPy's Sobol points. Each is moved to the middle of its cell, so that none is 0.


def columns_in(samples: Samples | None) -> Mapping[str, list[Any]]:
    """The parameters whose values are listed, one for each sample."""
    return samples.get("columns", {}) if isinstance(samples, Mapping) else {}


def factors_of(
    samples: Samples | None, parameters: Mapping[str, Any], template: Template
) -> list[str]:
    """What is drawn at random: some `parameters` by name, and last the seed of any missed doses."""
    is_stated = DOSE_SEED in parameters or DOSE_SEED in columns_in(samples)
    seeds = [DOSE_SEED] * (template.misses_doses and not is_stated)
    return sorted(name for name, x in parameters.items() if is_draw(x)) + seeds


def range_of(name: str, template: Template) -> Range | None:
    """A parameter's valid values. Any number suits one that only a measure uses."""
    return template.registry[name].range if name in template.registry else FINITE


def count_of(samples: Samples, factors: int) -> int:
    """The number of samples, where so many factors are drawn."""
    if isinstance(samples, int):
        return samples
    if "sensitivity" in samples:
        return int(samples["sensitivity"]) * (factors + 2)
    return len(next(iter(samples["columns"].values())))


@lru_cache(maxsize=8)
def _sobol(dimensions: int, count: int, seed: int) -> Floats:
    """Scrambled Sobol points, as [point, dimension]. The first ones do not depend on `count`."""
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, bits=_BITS, rng=seed)
    return np.asarray(engine.random_base2((count - 1).bit_length())[:count] + 2.0 ** -(_BITS + 1))


@lru_cache(maxsize=64)
def _drawn(draw: str, valid: Range, dimension: int, sobol: tuple[int, int, int]) -> Floats:
    values = quantiles(json.loads(draw), _sobol(*sobol)[:, dimension], valid)
    values.flags.writeable = False
    return values


def sample_dimension(
    samples: Samples, parameters: Mapping[str, Any], template: Template, seed: int
) -> Dimension:
    """The samples of a spec with these checked `parameters`.

    For `sensitivity` they are Saltelli's design, a group for each Sobol point. A group has the
    point's two halves A and B, and then for each factor A with that factor's value from B.
    """
    factors = factors_of(samples, parameters, template)
    count, is_design = count_of(samples, len(factors)), "sensitivity" in _keys(samples)
    halves, points = (2, count // (len(factors) + 2)) if is_design else (1, count)
    drawn = sum(name in parameters for name in factors)
    columns = {name: np.array(values) for name, values in columns_in(samples).items()}
    for place, name in enumerate(factors):
        if name in parameters:
            draw, valid = json.dumps(parameters[name]), range_of(name, template) or FINITE
            sobol = halves * drawn, points, seed
            own = [_drawn(draw, valid, half * drawn + place, sobol) for half in range(halves)]
        else:
            own = list(dose_seeds(seed, halves * points).reshape(points, halves).T)
        from_b = [int(is_design and row in (1, place + 2)) for row in range(count // points)]
        columns[name] = np.column_stack([own[half] for half in from_b]).ravel()
    ids = {name: np.array(x) for name, x in _keys(samples).get("ids", {}).items()}
    return Dimension(np.arange(count), columns, ids)


def _keys(samples: Samples) -> Mapping[str, Any]:
    return {} if isinstance(samples, int) else samples
