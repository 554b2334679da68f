"""From flat parameters to a treatment and an ancestor."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from survres.model.drugs import Constant, Pulses
from survres.model.events import Death, Division, Event
from survres.model.laws import FAMILIES, Law
from survres.model.models import Model
from survres.model.parameters import check_names, check_value
from survres.model.responses import Linear
from survres.model.schedules import Course, Environment, Treatment, on_off


@dataclass(frozen=True)
class Case:
    """One point of a sweep. `treatment` is `drug` itself when there is no `t_on`."""

    treatment: Treatment
    drug: Environment
    off: Environment
    t_on: float | None
    t_off: float | None
    age: float
    phase: float
    cells: float


def with_defaults(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Fill in defaults and turn ratios into times. Values may be numbers or equal-length arrays.

    `t_on`, `t_off`, `cycles` and the off window's death law stay absent unless given.
    """
    full: dict[str, Any] = {"dose": 1.0, "age": 0.0, "phase": 0.0, "cells": 1.0, **parameters}
    for law in ["{}_division", "{}_death"] + ["off_{}_death"] * ("off_mean_death" in full):
        full.setdefault(law.format("weight"), 1.0)
        full.setdefault(law.format("family"), "gamma")
    for field in ("mean", "cv2", "weight", "family"):
        full.setdefault(f"off_{field}_division", full[f"{field}_division"])
    if "mean_ratio" in full:
        full["mean_death"] = full.pop("mean_ratio") * full["mean_division"]
    if "t_on" in full and "t_off" not in full:
        full["t_off"] = full["t_on"] / full.pop("on_off_ratio", 1.0)
    return full


def build_case(parameters: Mapping[str, object]) -> Case:
    """Validate one value for each parameter, and build what they describe."""
    check_names(parameters)
    full = with_defaults({name: check_value(name, value) for name, value in parameters.items()})
    drug = Environment(_law(full, "{}_division"), _law(full, "{}_death"), full["dose"])
    off_death = _law(full, "off_{}_death") if "off_mean_death" in full else None
    off = Environment(_law(full, "off_{}_division"), off_death)
    treatment: Treatment = drug
    if "t_on" in full:
        treatment = schedule = on_off(drug, full["t_on"], full["t_off"], off)
        if "cycles" in full:
            treatment = Course(schedule, full["cycles"], off)
    times = full.get("t_on"), full.get("t_off")
    return Case(treatment, drug, off, *times, full["age"], full["phase"], full["cells"])


def _law(full: Mapping[str, Any], pattern: str) -> Law:
    family = FAMILIES[full[pattern.format("family")]]
    return family(*(full[pattern.format(field)] for field in ("mean", "cv2", "weight")))


def as_model(case: Case) -> Model:
    """The same treatment as a general model, of one type under a drug whose level is 1 or 0."""
    on, off = case.drug, case.off
    with_drug, without_drug = Linear(0.0, 1.0), Linear(1.0, -1.0)
    events: list[Event] = [Division(on.division)]
    if off.division != on.division:
        events = [
            Division(on.division, response=with_drug),
            Division(off.division, response=without_drug),
        ]
    events += [Death(on.death, response=Linear(0.0, on.dose))] if on.death else []
    events += [Death(off.death, response=without_drug)] if off.death else []
    if case.t_on is None or case.t_off is None:
        return Model({"cell": events}, {"drug": Constant(1.0)})
    count = case.treatment.cycles if isinstance(case.treatment, Course) else None
    return Model({"cell": events}, {"drug": Pulses(case.t_on, case.t_off, count=count)})
