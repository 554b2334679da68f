"""The spec of a sweep: what to compute, checked in full before any work starts."""

import copy
import math
import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationInfo, field_validator, model_validator

from survres.console import note
from survres.datasets import provenance
from survres.datasets.caveats import EXTRAPOLATIONS, FIT_WARNINGS, Caveats, caveats_of
from survres.datasets.dimensions import Dimension, is_draw, parameters_in
from survres.datasets.variables import AT_A_TIME, COUNTING, SAMPLE
from survres.evaluation.measures import Measures
from survres.evaluation.problem import Counting, Problem
from survres.evaluation.templates import Template
from survres.model.errors import InputError
from survres.model.parameters import Parameter
from survres.model.ranges import TOLERANCE
from survres.specs.axes import check_size, is_axis
from survres.specs.cluster_settings import ClusterSettings
from survres.specs.fit_block import of_the_data_alone, warnings_in
from survres.specs.level_files import with_level_files
from survres.specs.measures import checked_texts, measures_of
from survres.specs.metadata import Metadata
from survres.specs.model_block import model_template
from survres.specs.model_documents import canonical_model, template_in, template_of
from survres.specs.model_parameters import check_storable
from survres.specs.questions import check_question, checked_counting, checked_outputs
from survres.specs.reading import read_document
from survres.specs.sample_checks import check_draws, check_samples
from survres.specs.samples import one_sample, with_samples, with_table_in
from survres.specs.sampling import columns_in, count_of, factors_of, sample_dimension
from survres.specs.settings import checked_parameters, registry_of, values_of
from survres.specs.time_units import checked_time_unit
from survres.specs.validation import (
    LARGEST_SEED,
    Block,
    Words,
    as_number,
    shown,
    validated,
    whole_number,
)

_NAMED = Parameter("name of the types that count", None, "all types")
_NOT_IN_THE_MODEL = (
    "described the data of the calibration, and is not in the model, so it changes no result. "
    "The number of cells that start is `cells`."
)
_RIVALS = {"mean_death": "mean_ratio", "t_off": "on_off_ratio"}
_RIVALS |= {second: first for first, second in _RIVALS.items()}


class Spec(Block):
    """One sweep: a grid of parameters, and the outputs to compute on it."""

    # The check of each key may depend on those before it.
    model: dict[str, Any] | None = Field(
        None, description="Types of cells and drugs. Without it, the model is the paper's."
    )
    counting: Words | dict[str, Words] | None = Field(
        None, description="The types that count at a time, by default all, or such lists by name."
    )
    measures: dict[str, str] | None = Field(
        None, description="Further variables by name, such as `nadir: lowest(all)`."
    )
    samples: Any = Field(
        None, description="A number of draws, `{file: patients.csv}` or `fit`: one more dimension."
    )
    parameters: dict[str, Any] = Field(
        description="A number is a constant. A list or a range is a dimension, in this order. "
        "A `draw` differs between the samples."
    )
    outputs: Words = Field(("p_surv",), description="The variables to compute.")
    tol: float = Field(1e-6, description="Absolute tolerance of a probability, 1e-11 to 0.1.")
    rtol: float | None = Field(
        None, description="Relative tolerance as well, for probabilities down to 1e-30."
    )
    seed: int = Field(0, description="Seed of the samples' draws, and of `p_simulated`.")
    lineages: int = Field(100_000, description="Lineages simulated a point, for `p_simulated`.")
    time_unit: str | None = Field(
        None, description="The unit of all times in this spec, such as `min`, `h` or `days`."
    )
    extrapolate: bool = Field(
        False, description="Accept questions that go beyond the data of a fitted model."
    )
    extrapolations: Words = Field(
        (), description="Written by survres: how this sweep goes beyond those data."
    )
    fit_warnings: Words = Field(
        (), description="Written by survres: the fit's warnings, in a spec without its `fit` block."
    )
    title: str | None = Field(None, description="Title of the dataset and of its plot.")
    cluster: ClusterSettings | None = Field(None, description="Where this sweep runs.")
    metadata: Metadata | None = Field(None, description="Creator, licence and so on.")
    fit: dict[str, Any] | None = Field(
        None,
        description="Written by `survres fit` or `calibrate`. It says what the data have seen.",
    )

    @model_validator(mode="before")
    @classmethod
    def _allow_no_parameters(cls, data: Any) -> Any:
        lacks = isinstance(data, Mapping) and data.get("parameters") is None
        return {**data, "parameters": {}} if lacks and data.get("model") is not None else data

    @model_validator(mode="before")
    @classmethod
    def _write_out_samples(cls, data: Any) -> Any:
        return with_samples(data) if isinstance(data, Mapping) else data

    @model_validator(mode="before")
    @classmethod
    def _leave_out_the_datas_parameters(cls, data: Any) -> Any:
        if not (isinstance(data, Mapping) and (unused := _of_the_data(data))):
            return data
        for name in (name for name in unused if isinstance(data["parameters"][name], dict | list)):
            raise InputError(f"parameters: {name} {_NOT_IN_THE_MODEL} Give it one value.")
        return {
            **data,
            "parameters": {x: y for x, y in data["parameters"].items() if x not in unused},
        }

    @field_validator("model", mode="before")
    @classmethod
    def _check_model(cls, block: object) -> dict[str, Any] | None:
        return None if block is None else canonical_model(block)

    @field_validator("measures", mode="before")
    @classmethod
    def _check_measures(cls, given: object, info: ValidationInfo) -> dict[str, str] | None:
        texts = checked_texts(given)
        measures_of(texts, template_of(info.data.get("model")), info.data.get("counting"))
        return texts

    @field_validator("parameters")
    @classmethod
    def _check_parameters(cls, given: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        template, samples = template_of(info.data.get("model")), info.data.get("samples")
        measures = measures_of(info.data.get("measures"), template, info.data.get("counting"))
        factors = factors_of(samples, given, template) if samples else []
        sampled = [*columns_in(samples), *(name for name in factors if name not in given)]
        return checked_parameters(given, template, cls.model_fields, measures, sampled)

    @field_validator("outputs")
    @classmethod
    def _check_outputs(cls, given: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        template = template_of(info.data.get("model"))
        return checked_outputs(given, template, info.data.get("measures") or ())

    @field_validator("tol", "rtol", mode="before")
    @classmethod
    def _check_tol(cls, value: object, info: ValidationInfo) -> float | None:
        if value is None and info.field_name == "rtol":
            return None
        return TOLERANCE.check(name := str(info.field_name), as_number(name, value))

    @field_validator("counting", mode="before")
    @classmethod
    def _check_counting(cls, given: object, info: ValidationInfo) -> Counting:
        return checked_counting(given, template_of(info.data.get("model")))

    @field_validator("seed", mode="before")
    @classmethod
    def _check_seed(cls, value: object) -> int:
        return whole_number("seed", value, 0, LARGEST_SEED)

    @field_validator("lineages", mode="before")
    @classmethod
    def _check_lineages(cls, value: object) -> int:
        return whole_number("lineages", value, 1, 10**10)

    @field_validator("time_unit", mode="before")
    @classmethod
    def _check_time_unit(cls, value: object) -> str | None:
        return checked_time_unit(value)

    @model_validator(mode="after")
    def _check_together(self) -> "Spec":
        problem = self.problem
        check_samples(self.samples, self.parameters, self.template)
        ids = self.samples.get("ids", ()) if isinstance(self.samples, dict) else ()
        own = [*[SAMPLE] * bool(self.samples), *ids, *(self.measures or ())]
        check_storable([*self.names, *own], self.outputs)
        check_size(self._settings)
        values = parameters_in(dimensions := self.with_constants())
        check_question(values, problem, self.counting, self.model is not None)
        needs_period = not set(problem.computed) <= set(AT_A_TIME)
        check_draws(self.template, dimensions, self.parameters, needs_period)
        return self

    @property
    def template(self) -> Template:
        """The model with blanks for its parameters."""
        return template_of(self.model)

    @property
    def problem(self) -> Problem:
        """What the evaluator needs, besides the points."""
        measures = self._measures
        is_read = not set(AT_A_TIME).isdisjoint([*self.outputs, *measures.outputs])
        settings = self.tol, self.rtol, self.counting if is_read else None, self.seed, self.lineages
        return Problem(self.template, self.outputs, *settings, measures)

    @property
    def _measures(self) -> Measures:
        return measures_of(self.measures, self.template, self.counting)

    @property
    def registry(self) -> Mapping[str, Parameter]:
        """The parameters that this spec may have, and the dimension of any named countings."""
        parameters = registry_of(self.template, self._measures)
        return parameters | ({COUNTING: _NAMED} if self.countings else {})

    @property
    def names(self) -> list[str]:
        """The parameters that it has, with those that only its samples give."""
        factors = factors_of(self.samples, self.parameters, self.template)
        return list(dict.fromkeys([*self.parameters, *columns_in(self.samples), *factors]))

    @property
    def countings(self) -> list[str]:
        """The names of the countings, if they have any and are a dimension."""
        return list(self.problem.countings) if isinstance(self.counting, dict) else []

    @property
    def _settings(self) -> dict[str, Any]:
        """The checked setting of each dimension."""
        settings = {name: x for name, x in self.parameters.items() if is_axis(x)}
        if self.samples:
            factors = factors_of(self.samples, self.parameters, self.template)
            settings[SAMPLE] = {"num": count_of(self.samples, len(factors))}
        return settings | ({COUNTING: self.countings} if self.countings else {})

    @property
    def dimensions(self) -> dict[str, Dimension]:
        """The axes in the order written, then any samples, and last any named countings.

        Values ascend, types have the model's order, and countings the spec's.
        """
        registry, dimensions = self.registry, {}
        for name, setting in self._settings.items():
            if name == SAMPLE and self.samples:
                arguments = self.parameters, self.template, self.seed
                dimensions[name] = sample_dimension(self.samples, *arguments)
            else:
                dimensions[name] = Dimension.axis(name, values_of(name, setting, registry))
        return dimensions

    def with_constants(self) -> dict[str, Dimension]:
        """The dimensions, and one of a single value for each constant."""
        constants = self.constants.items()
        return {x: Dimension.axis(x, np.array([y])) for x, y in constants} | self.dimensions

    @property
    def axes(self) -> dict[str, NDArray[Any]]:
        """The labels along each dimension."""
        return {name: dimension.labels for name, dimension in self.dimensions.items()}

    @property
    def constants(self) -> dict[str, float | str]:
        """The parameters that were given one value."""
        return {
            name: value
            for name, value in self.parameters.items()
            if not isinstance(value, dict | list)
        }

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each dimension."""
        return tuple(len(values) for values in self.axes.values())

    @property
    def sizes(self) -> dict[str, int]:
        """The same, by name."""
        return {name: len(values) for name, values in self.axes.items()}

    @property
    def points(self) -> int:
        """The number of grid points."""
        return math.prod(self.shape)

    @property
    def caveats(self) -> Caveats:
        """Those of this sweep's dataset. `refusals.checked` finds the extrapolations."""
        warnings = self.fit_warnings if self.fit is None else warnings_in(self.fit)
        return caveats_of({FIT_WARNINGS: warnings, EXTRAPOLATIONS: self.extrapolations})

    def accepting(self, extrapolate: bool) -> "Spec":
        """This spec, with `extrapolate` set if a command's option or an argument asks for it."""
        return self.model_copy(update={"extrapolate": True}) if extrapolate else self

    def single_point(self, ignoring: Collection[str] = ()) -> dict[str, Any]:
        """The parameters of a spec that sweeps nothing, but for those to ignore."""
        if self.samples:
            raise InputError(
                "The spec has samples. Choose one, as in --sample 0, or use survres sweep."
            )
        axes = {x: y for x, y in self.axes.items() if x in self.parameters and x not in ignoring}
        for name in (name for name, values in axes.items() if len(values) > 1):
            raise InputError(
                f"{name} has several values. Give it one, as in --set {name}={axes[name][0]}, "
                "or use survres sweep."
            )
        constants = {name: x for name, x in self.constants.items() if name not in ignoring}
        return constants | {name: values[0].item() for name, values in axes.items()}

    def resolved(self) -> dict[str, Any]:
        """All that decides the numbers, as a spec fit for JSON. The order of keys matters."""
        optional = ("model", "rtol", "counting", "time_unit", "measures", "samples")
        dumped = self.model_dump(mode="json", include=set(optional), exclude_none=True)
        return {
            "parameters": copy.deepcopy(self.parameters),
            "outputs": list(self.outputs),
            "tol": self.tol,
            "seed": self.seed,
            "lineages": self.lineages,
            **{key: dumped[key] for key in optional if key in dumped},
            **({"extrapolate": True} if self.extrapolate else {}),
        }

    def document(self) -> dict[str, Any]:
        """The resolved spec with its title, cluster, metadata and any caveats that were found."""
        keys = {EXTRAPOLATIONS, FIT_WARNINGS, "title", "cluster", "metadata"}
        return self.resolved() | self.model_dump(mode="json", include=keys, exclude_defaults=True)

    def attributes(self, metadata: Metadata | None = None) -> dict[str, Any]:
        """The attributes of this sweep's dataset."""
        block = metadata or self.metadata or Metadata.model_validate({})
        found = provenance.attributes(self.resolved(), block.model_dump(mode="json"), self.title)
        return found | self.caveats.attributes()


def _of_the_data(document: Mapping[str, Any]) -> list[str]:
    """The parameters of a calibrated spec that only its tables used."""
    listed, given = of_the_data_alone(document.get("fit")), document.get("parameters")
    if not (listed and isinstance(given, Mapping)):
        return []
    with suppress(InputError):  # the model's own check says where it is wrong
        listed -= set(model_template(document.get("model")).parameters)
    return [name for name in given if name in listed]


Source = Spec | Mapping[str, Any] | str | os.PathLike[str]


def overlaid(
    parameters: Mapping[str, Any], changes: Mapping[str, Any], has_model: bool = False
) -> dict[str, Any]:
    """Parameters with some changed, where None removes one.

    In the paper's model, mean_death displaces mean_ratio, and so on.
    """
    rivals = {} if has_model else _RIVALS
    displaced = {rivals.get(name) for name, value in changes.items() if value is not None}
    kept = {name: value for name, value in parameters.items() if name not in displaced}
    removed = {name for name, value in changes.items() if value is None and name in parameters}
    return {name: value for name, value in {**kept, **changes}.items() if name not in removed}


def load_spec(
    source: Source,
    parameters: Mapping[str, Any] | None = None,
    defaults: Mapping[str, Any] | None = None,
) -> Spec:
    """Validate a mapping or a YAML or JSON file, with `parameters` over its own, `defaults` under.

    >>> laws = {"mean_division": 1.8, "cv2_division": 1, "mean_death": 2, "cv2_death": "1e-3"}
    >>> load_spec({"parameters": laws}, {"t_on": {"linear": [0.1, 0.4], "num": 4}}).axes
    {'t_on': array([0.1, 0.2, 0.3, 0.4])}
    """
    if isinstance(source, Spec) and not (parameters or defaults):
        return source
    return spec_of(spec_document(source), parameters, defaults, source)


def spec_document(source: Source) -> dict[str, Any]:
    """A spec's keys and values, not yet checked, with any tables of levels written out."""
    if not isinstance(source, str | os.PathLike):
        if not isinstance(source, Mapping | Spec):
            raise InputError(
                f"A spec is a mapping or the path of a YAML file, but got {shown(source)}."
            )
        return dict(with_level_files(dict(source), Path()))
    document = read_document(source)
    try:
        folder = Path(source).parent
        return dict(with_table_in(with_level_files(document, folder), folder))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def spec_of(
    document: Mapping[str, Any],
    parameters: Mapping[str, Any] | None = None,
    defaults: Mapping[str, Any] | None = None,
    source: object = None,
) -> Spec:
    """`load_spec` for the result of `spec_document`. Errors name a `source` that is a path."""
    named = str(source) if isinstance(source, str | os.PathLike) else ""
    try:
        data, parameters = _sampled(document, parameters or {})
    except InputError as error:
        raise InputError(f"{named}: {error}" if named else str(error)) from None
    has_model = document.get("model") is not None
    own = {} if has_model and data.get("parameters") is None else data.get("parameters")
    if isinstance(own, Mapping):
        data["parameters"] = overlaid({**(defaults or {}), **own}, parameters or {}, has_model)
    for name in (name for name in parameters or () if name in _of_the_data(data)):
        note(f"Note: {name} {_NOT_IN_THE_MODEL}")
    return validated(Spec, data, named)


def _sampled(
    document: Mapping[str, Any], changes: Mapping[str, Any]
) -> tuple[dict[str, Any], Mapping[str, Any]]:
    """The spec and the changes that are left, once those have chosen a sample or fixed a column."""
    own = document.get("parameters") or {}
    if document.get("samples") is None or not isinstance(own, Mapping):
        return dict(document), changes
    if SAMPLE in changes:
        rest = {name: x for name, x in changes.items() if name != SAMPLE}
        return one_sample(document, changes[SAMPLE]), rest
    data = with_samples(document, [name for name, x in changes.items() if x is not None])
    was_drawn = any(map(is_draw, own.values())) and not columns_in(data["samples"])
    if was_drawn and not factors_of(None, {**own, **changes}, template_in(data)):
        del data["samples"]  # every draw has been given one value
    return data, changes
