"""Whether a spec's samples go with its parameters, and whether every draw gives a valid model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from survres.datasets.dimensions import Dimension, Dimensions, is_draw
from survres.datasets.variables import SAMPLE
from survres.evaluation.templates import Template
from survres.model.errors import InputError
from survres.model.ranges import FINITE
from survres.specs.axes import is_axis, written_size
from survres.specs.distributions import CUT_IT_OFF, quantiles, reach_of
from survres.specs.samples import MOST_SAMPLES, NOTHING_DRAWN
from survres.specs.sampling import Samples, columns_in, count_of, factors_of, range_of

_MOST_DRAWN = 2**24  # values: half of what a dataset's coordinates may take


def check_samples(
    samples: Samples | None, parameters: Mapping[str, Any], template: Template
) -> None:
    """Refuse samples without anything to vary, and draws without samples. Nothing is drawn yet."""
    factors = factors_of(samples, parameters, template)
    if samples is None:
        for name in factors:
            raise InputError(
                f"{name} is drawn, so the spec needs samples. Say how many, as in `samples: 512`."
            )
        return
    if SAMPLE in template.registry or SAMPLE in parameters:
        raise InputError(
            "samples become the dimension sample, but a parameter has that name. Rename it."
        )
    swept = (name for name, x in parameters.items() if is_axis(x) and written_size(x) > 1)
    for name in swept if isinstance(samples, Mapping) and "sensitivity" in samples else ():
        raise InputError(
            f"Sobol indices are for one point of the grid, but {name} has several values. Give it "
            f"one, as with --set {name}=VALUE, or draw it."
        )
    if not factors and not columns_in(samples):
        raise InputError(NOTHING_DRAWN)
    if (count := count_of(samples, len(factors))) > MOST_SAMPLES or count * len(
        factors
    ) > _MOST_DRAWN:
        raise InputError(
            f"That makes {count:,} samples of {len(factors)} drawn values each. The limits are "
            f"{MOST_SAMPLES:,} samples and {_MOST_DRAWN:,} values. Give fewer samples."
        )


def check_draws(
    template: Template, dimensions: Dimensions, parameters: Mapping[str, Any], needs_period: bool
) -> None:
    """`Template.check_grid`, and the same as far out as the drawn parameters can reach.

    So a draw is refused whether or not one of these very samples has left the valid range.
    """
    draws = {name: x for name, x in parameters.items() if is_draw(x)}
    if not draws:
        return template.check_grid(dimensions, needs_period)
    samples, valid = dimensions[SAMPLE], {x: range_of(x, template) or FINITE for x in draws}
    rest = {name: x for name, x in samples.parameters.items() if name not in draws}
    reaches = {name: reach_of(draw, valid[name]) for name, draw in draws.items()}

    def with_axes(values: Mapping[str, Any]) -> Dimensions:
        axes = {name: Dimension.axis(name, x) for name, x in values.items()}
        return {**dimensions, SAMPLE: Dimension(samples.labels, rest), **axes}

    try:
        template.check_grid(with_axes(reaches), needs_period)
        template.check_grid(dimensions, needs_period)
    except InputError as error:
        named, remedy = [name for name in draws if f"{name} = " in str(error)], CUT_IT_OFF
        if named and ("whole number" in str(error) or "common period" in str(error)):
            remedy = "Sweep it, or give it a column in a table of samples."
        else:  # a model that is invalid at the medians too is no fault of a draw's tail
            medians = {x: quantiles(y, np.array([0.5]), valid[x]) for x, y in draws.items()}
            template.check_grid(with_axes(medians), needs_period)
        raise InputError(
            f"{error} The draw of {' or '.join(named or draws)} can give that. {remedy}"
        ) from None
