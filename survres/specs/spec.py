"""The spec of a sweep: what to compute, checked in full before any work starts."""

import copy
import math
import os
from collections.abc import Collection, Mapping
from typing import Any

from numpy.typing import NDArray
from pydantic import Field, field_validator

from survres.datasets import provenance
from survres.datasets.variables import OUTPUTS, stored_variables
from survres.model.errors import InputError
from survres.model.parameters import PARAMETERS, check_names
from survres.model.ranges import TOLERANCE
from survres.specs.axes import (
    MAX_AXIS,
    MAX_POINTS,
    axis_values,
    checked_setting,
    is_axis,
    written_size,
)
from survres.specs.cluster_settings import ClusterSettings
from survres.specs.metadata import Metadata
from survres.specs.reading import read_document
from survres.specs.validation import (
    Block,
    Words,
    as_number,
    nearest_hint,
    shown,
    validated,
    whole_number,
)

_RIVALS = {"mean_death": "mean_ratio", "t_off": "on_off_ratio"}
_RIVALS |= {second: first for first, second in _RIVALS.items()}


class Spec(Block):
    """One sweep: a grid of parameters, and the outputs to compute on it."""

    parameters: dict[str, Any] = Field(
        description="A number is a constant. A list or a range is a dimension, in this order."
    )
    outputs: Words = Field(("p_surv",), description="The variables to compute.")
    tol: float = Field(1e-6, description="Absolute tolerance of a probability, 1e-11 to 0.1.")
    seed: int = Field(0, description="Seed of `p_simulated`; each point derives its own from it.")
    lineages: int = Field(100_000, description="Lineages simulated a point, for `p_simulated`.")
    title: str | None = Field(None, description="Title of the dataset and of its plot.")
    cluster: ClusterSettings | None = Field(None, description="Where this sweep runs.")
    metadata: Metadata | None = Field(None, description="Creator, licence and so on.")
    fit: dict[str, Any] | None = Field(
        None, description="Written by `survres fit`, for `survres optimize`. Sweeps ignore it."
    )

    @field_validator("parameters")
    @classmethod
    def _check_parameters(cls, given: dict[str, Any]) -> dict[str, Any]:
        for name in given.keys() & cls.model_fields.keys():
            raise InputError(f"{name} is not a parameter. Indent it as far as `parameters:`.")
        check_names(given)
        settings = {name: checked_setting(name, setting) for name, setting in given.items()}
        axes = {name: setting for name, setting in settings.items() if is_axis(setting)}
        _check_size(axes)
        values = {name: axis_values(name, setting) for name, setting in axes.items()}
        _check_period(settings | {name: axis[0] for name, axis in values.items()})
        return axes | {name: settings[name] for name in PARAMETERS if name in settings}

    @field_validator("outputs")
    @classmethod
    def _check_outputs(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        names = {"p_surv", *(name.strip().lower() for name in given)}
        for name in sorted(names - set(stored_variables(names))):
            raise InputError(f"Unknown output {shown(name)}. {nearest_hint(name, OUTPUTS)}")
        return tuple(name for name in OUTPUTS if name in names)

    @field_validator("tol", mode="before")
    @classmethod
    def _check_tol(cls, value: object) -> float:
        return TOLERANCE.check("tol", as_number("tol", value))

    @field_validator("seed", mode="before")
    @classmethod
    def _check_seed(cls, value: object) -> int:
        return whole_number("seed", value, 0, 2**63 - 1)

    @field_validator("lineages", mode="before")
    @classmethod
    def _check_lineages(cls, value: object) -> int:
        return whole_number("lineages", value, 1, 10**10)

    @property
    def axes(self) -> dict[str, NDArray[Any]]:
        """The dimensions in the order written, each with its values in ascending order."""
        return {name: axis_values(name, x) for name, x in self.parameters.items() if is_axis(x)}

    @property
    def constants(self) -> dict[str, float | str]:
        """The parameters that were given one value."""
        return {name: value for name, value in self.parameters.items() if not is_axis(value)}

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each dimension."""
        return tuple(len(values) for values in self.axes.values())

    @property
    def points(self) -> int:
        """The number of grid points."""
        return math.prod(self.shape)

    def single_point(self, ignoring: Collection[str] = ()) -> dict[str, Any]:
        """The parameters of a spec that sweeps nothing, but for those to ignore."""
        axes = {name: values for name, values in self.axes.items() if name not in ignoring}
        for name in (name for name, values in axes.items() if len(values) > 1):
            raise InputError(f"{name} has several values. Give it one, or use survres sweep.")
        constants = {name: x for name, x in self.constants.items() if name not in ignoring}
        return constants | {name: values[0].item() for name, values in axes.items()}

    def resolved(self) -> dict[str, Any]:
        """All that decides the numbers, as a spec fit for JSON. The order of keys matters."""
        return {
            "parameters": copy.deepcopy(self.parameters),
            "outputs": list(self.outputs),
            "tol": self.tol,
            "seed": self.seed,
            "lineages": self.lineages,
        }

    def document(self) -> dict[str, Any]:
        """The resolved spec with its title, cluster and metadata."""
        keys = {"title", "cluster", "metadata"}
        return self.resolved() | self.model_dump(mode="json", include=keys, exclude_defaults=True)

    def attributes(self, metadata: Metadata | None = None) -> dict[str, Any]:
        """The attributes of this sweep's dataset."""
        block = metadata or self.metadata or Metadata.model_validate({})
        return provenance.attributes(self.resolved(), block.model_dump(mode="json"), self.title)


def _check_size(axes: Mapping[str, Any]) -> None:
    sizes = {name: written_size(setting) for name, setting in axes.items()}
    if (points := math.prod(sizes.values())) > MAX_POINTS:
        grid = " × ".join(f"{size:,} {name}" for name, size in sizes.items())
        raise InputError(
            f"The grid has {points:,} points ({grid}), past the limit of {MAX_POINTS:.0e}. "
            "Lower num, or split the sweep."
        )
    for name, size in sizes.items():
        if size > MAX_AXIS:
            raise InputError(
                f"{name} has {size:,} values, past the limit of {MAX_AXIS:,} points on one axis. "
                "Lower num, or split the sweep."
            )


def _check_period(least: Mapping[str, Any]) -> None:
    if least.get("t_on") == 0 and least.get("t_off", 0) == 0:
        raise InputError(
            "t_on and t_off are both 0 at a point of this grid (without a value, t_off follows "
            "t_on). Start one of them above 0."
        )


def overlaid(parameters: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Parameters with some changed. None removes one, and mean_death displaces mean_ratio."""
    displaced = {_RIVALS.get(name) for name, value in changes.items() if value is not None}
    kept = {name: value for name, value in parameters.items() if name not in displaced}
    removed = {name for name, value in changes.items() if value is None and name in parameters}
    return {name: value for name, value in {**kept, **changes}.items() if name not in removed}


def load_spec(
    source: Spec | Mapping[str, Any] | str | os.PathLike[str],
    parameters: Mapping[str, Any] | None = None,
    defaults: Mapping[str, Any] | None = None,
) -> Spec:
    """Validate a mapping or a YAML or JSON file, with `parameters` over its own, `defaults` under.

    >>> laws = {"mean_division": 1.8, "cv2_division": 1, "mean_death": 2, "cv2_death": "1e-3"}
    >>> load_spec({"parameters": laws}, {"t_on": {"linear": [0.1, 0.4], "num": 4}}).axes
    {'t_on': array([0.1, 0.2, 0.3, 0.4])}
    """
    data: Any = source
    if isinstance(source, Spec):
        if not (parameters or defaults):
            return source
        data = dict(source)
    where = str(source) if isinstance(source, str | os.PathLike) else ""
    if isinstance(source, str | os.PathLike):
        data = read_document(source)
    if not isinstance(data, Mapping):
        raise InputError(f"A spec is a mapping or the path of a YAML file, but got {shown(data)}.")
    if isinstance(data.get("parameters"), Mapping):
        own = {**(defaults or {}), **data["parameters"]}
        data = {**data, "parameters": overlaid(own, parameters or {})}
    return validated(Spec, dict(data), where)
