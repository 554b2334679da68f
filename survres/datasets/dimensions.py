"""The dimensions of a sweep. Each owns parameters, which vary together along it.

An axis of the grid owns one parameter and has its name. `sample` owns any number of them.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Columns = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Dimension:
    """Each of its arrays has one value for each position along it.

    Attributes:
        labels: The coordinate that has the dimension's name.
        parameters: The parameters that it owns.
        ids: Coordinates that only tell the positions apart, such as patients' numbers.
    """

    labels: NDArray[Any]
    parameters: Columns
    ids: Columns = field(default_factory=dict)

    @classmethod
    def axis(cls, name: str, values: NDArray[Any]) -> "Dimension":
        """The dimension of one parameter."""
        return cls(values, {name: values})

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, positions: slice | NDArray[np.intp]) -> "Dimension":
        """Some positions, without their ids."""
        return Dimension(
            self.labels[positions], {name: x[positions] for name, x in self.parameters.items()}
        )

    def ends(self) -> "Dimension":
        """The positions at which any parameter is least or greatest, or first or last by name."""
        places: list[Any] = []
        for values in self.parameters.values():
            is_text = values.dtype.kind == "U"
            places += [0, len(values) - 1] if is_text else [values.argmin(), values.argmax()]
        return self[np.unique(places)]


Dimensions = Mapping[str, Dimension]


def is_draw(setting: object) -> bool:
    """Whether a parameter with this setting in a spec is drawn, and so belongs to `sample`."""
    return isinstance(setting, Mapping) and "draw" in setting


def shape_of(dimensions: Dimensions) -> tuple[int, ...]:
    return tuple(map(len, dimensions.values()))


def parameters_in(dimensions: Dimensions) -> dict[str, NDArray[Any]]:
    """Every parameter that the dimensions own, with its values along its own dimension."""
    return {name: x for own in dimensions.values() for name, x in own.parameters.items()}


def owners_of(dimensions: Dimensions, parameters: Collection[str]) -> list[str]:
    """The dimensions along which any of these parameters varies."""
    return [
        dim for dim, own in dimensions.items() if not own.parameters.keys().isdisjoint(parameters)
    ]


def coordinates_of(dimensions: Dimensions) -> dict[str, tuple[str, NDArray[Any]]]:
    """Each coordinate that they give a dataset, with its dimension."""
    return {
        name: (dim, values)
        for dim, own in dimensions.items()
        for name, values in {dim: own.labels, **own.parameters, **own.ids}.items()
    }


def columns_of(dimensions: Dimensions, rows: NDArray[np.intp]) -> dict[str, NDArray[Any]]:
    """The parameters at some flat indices into the box that the dimensions span.

    >>> patients = Dimension(np.arange(2), {"cycle": np.array([20, 30]), "ec50": np.array([1, 2])})
    >>> box = {"dose": Dimension.axis("dose", np.array([5, 9])), "sample": patients}
    >>> columns_of(box, np.array([1, 2]))
    {'dose': array([5, 9]), 'cycle': array([30, 20]), 'ec50': array([2, 1])}
    """
    index = np.unravel_index(rows, shape_of(dimensions)) if dimensions else ()
    return {
        name: values[at]
        for own, at in zip(dimensions.values(), index, strict=True)
        for name, values in own.parameters.items()
    }
