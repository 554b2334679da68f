"""What turns a point's parameters into a treatment: the paper's model, or a `model:` block.

Which of the two a spec has is decided once, when it is loaded.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from survres.datasets.dimensions import Dimensions
from survres.datasets.variables import ALL_OUTPUTS, GENERAL_OUTPUTS, OF_FATES, OF_GROWTH
from survres.model import cases
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.models import Model, end_of_courses
from survres.model.parameters import PARAMETERS, QUESTIONS, Parameter, check_names
from survres.model.schedules import Course, Treatment

#: One value for each parameter.
Point = Mapping[str, Any]
#: For each parameter, one value for all the points, or a flat array with a value for each.
Points = Mapping[str, Any]


class Template(ABC):
    """A model with blanks for its parameters. It can be pickled.

    Attributes:
        parameters: The names of the model's own parameters.
        registry: Every parameter that a spec may have, with those of the question.
        outputs: The outputs on offer.
        types: The names of the types of cells, if they have any.
        drugs: The names of the drugs that have a level, if they have any.
        misses_doses: Whether any of them has `taken`, and so the parameter `DOSE_SEED`.
        timing: The parameters that set a drug's period.
        law_shapers: The parameters for whose every value the solver tabulates a law again.
        numbers: The model's expressions of parameters, each with its place.
    """

    parameters: Collection[str]
    registry: Mapping[str, Parameter]
    outputs: tuple[str, ...]
    types: tuple[str, ...] = ()
    drugs: tuple[str, ...] = ()
    misses_doses = False
    timing: Collection[str]
    law_shapers: Collection[str]
    numbers: Sequence[Any] = ()

    @abstractmethod
    def checked_names(self, given: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
        """A spec's parameters, unless one is unknown or missing. `keys` are those of a spec."""

    @abstractmethod
    def check_grid(self, dimensions: Dimensions, needs_period: bool) -> None:
        """Refuse a grid with an invalid model. A constant is a dimension of one value."""

    @abstractmethod
    def with_defaults(self, parameters: Points) -> dict[str, Any]:
        """The parameters, and the defaults of those that are left out."""

    @abstractmethod
    def build(self, point: Point) -> Treatment | Model:
        """What the solver and the simulator take."""

    @abstractmethod
    def as_model(self, point: Point) -> Model:
        """The same cells and drugs as a `Model`, to describe them or to guess their cost."""

    @abstractmethod
    def time_scale(self, point: Point) -> float:
        """The length of life against which the error of a growth rate is measured."""

    def endless(self, parameters: Point) -> dict[str, Any]:
        """The parameters without any that only ends a schedule."""
        return dict(parameters)

    def end_of_treatment(self, point: Point) -> float | None:
        """The time by which every course has ended, if there is any."""
        return end_of_courses(self.as_model(point))

    def swept_outputs(self, listed: Sequence[str]) -> tuple[str, ...]:
        """The outputs of a spec that lists these. A model may have no p_surv, so none is added."""
        return tuple(dict.fromkeys(listed))

    def printed_outputs(self, point: Point, outputs: Sequence[str]) -> list[str]:
        """What `survres solve` gives at a point of a spec with these outputs, in order."""
        asked = {*outputs, *OF_GROWTH * ("growth_rate" in outputs)}
        return [name for name in ALL_OUTPUTS if name in asked]

    def batched_survival(
        self, points: Points, size: int, tol: float, rtol: float | None
    ) -> tuple[Floats, Floats]:
        """p_surv and its error where a fast path gives the bits of a `QueryBatch`, and else NaN."""
        return np.full(size, math.nan), np.full(size, math.nan)


class PaperTemplate(Template):
    """One type of cell under a constant drug, an on/off schedule or a course.

    It builds a treatment and no `Model`, since its growth rate is that of the cells that divide.
    """

    parameters = tuple(name for name in PARAMETERS if name not in QUESTIONS)
    registry = PARAMETERS
    outputs = ALL_OUTPUTS
    timing = ("t_on", "t_off")
    law_shapers = tuple(
        x for x in PARAMETERS if x.removeprefix("off_").startswith(("cv2_", "weight_", "family_"))
    )

    def checked_names(self, given: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
        for name in given.keys() & keys:
            raise InputError(f"{name} is not a parameter. Indent it as far as `parameters:`.")
        check_names(given)
        return dict(given)

    def check_grid(self, dimensions: Dimensions, needs_period: bool) -> None:
        windows = {"t_on", "t_off"}
        spanned = (
            [x.parameters[y] for y in windows & x.parameters.keys()] for x in dimensions.values()
        )
        is_zero = [np.all(np.equal(own, 0), axis=0).any() for own in spanned if own]
        if is_zero and all(is_zero):
            raise InputError(
                "parameters: t_on and t_off are both 0 at a point of this grid (without a value, "
                "t_off follows t_on). Start one of them above 0."
            )

    def with_defaults(self, parameters: Points) -> dict[str, Any]:
        return cases.with_defaults(parameters)

    def build(self, point: Point) -> Treatment:
        return cases.build_case(point).treatment

    def as_model(self, point: Point) -> Model:
        return cases.as_model(cases.build_case(point))

    def time_scale(self, point: Point) -> float:
        return float(point["mean_division"])

    def endless(self, parameters: Point) -> dict[str, Any]:
        return {name: value for name, value in parameters.items() if name != "cycles"}

    def end_of_treatment(self, point: Point) -> float | None:
        return own.duration if isinstance(own := self.build(point), Course) else None

    def swept_outputs(self, listed: Sequence[str]) -> tuple[str, ...]:
        return tuple(name for name in ALL_OUTPUTS if name in {"p_surv", *listed})

    def printed_outputs(self, point: Point, outputs: Sequence[str]) -> list[str]:
        """The paper's approximations and simulations are left to sweeps."""
        names = [name for name in outputs if name == "p_surv"]
        if names and "t_on" not in point:
            names += [*OF_FATES, "regime", *OF_GROWTH]
        if any(name in outputs for name in OF_GROWTH):
            names += OF_GROWTH
        if "p_surv" in names and ("cycles" in point or "cells" in point):
            names += ["p_eradicate_lineage", "p_eradicate"]
        names += [name for name in outputs if name in GENERAL_OUTPUTS and name != "p_simulated"]
        return list(dict.fromkeys(names))

    def batched_survival(
        self, points: Points, size: int, tol: float, rtol: float | None
    ) -> tuple[Floats, Floats]:
        from survres.solver.batch.on_off import solve_together

        if "t_on" not in points or "cycles" in points:
            return super().batched_survival(points, size, tol, rtol)
        full = {name: np.broadcast_to(x, size) for name, x in self.with_defaults(points).items()}
        return solve_together(full, tol, rtol)


PAPER = PaperTemplate()
