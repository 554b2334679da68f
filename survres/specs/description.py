"""A spec in words, so that its author can check that it says what was meant."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from survres.datasets.dimensions import Dimensions, parameters_in, shape_of
from survres.datasets.variables import VARIABLES
from survres.model.adherence import DOSE_SEED
from survres.model.events import Death, Division, Event, Kill, Switch, kills_among, with_laws
from survres.model.laws import Law
from survres.model.models import GROWN, Model, acting_drugs, with_sources
from survres.model.responses import Hill, Linear, Response
from survres.specs.drug_description import drug_in_words, listed
from survres.specs.spec import Spec
from survres.words import counted


@dataclass(frozen=True)
class Example:
    """One point of a spec, and its model. A swept parameter is at its middle value.

    Of any samples it has the first. `dimensions` are the spec's, or those that a dataset holds.
    """

    spec: Spec
    point: Mapping[str, Any]
    model: Model
    dimensions: Dimensions

    @classmethod
    def of(cls, spec: Spec, dimensions: Dimensions | None = None) -> "Example":
        point: dict[str, Any] = {}
        dimensions = spec.dimensions if dimensions is None else dimensions
        for dim, own in dimensions.items():
            at = (len(own) - 1) // 2 if dim in spec.parameters else 0
            point |= {x: y[at].item() for x, y in own.parameters.items() if x in spec.names}
        point |= spec.constants
        model = spec.template.as_model(spec.problem.of_the_model(point))
        return cls(spec, point, model, dimensions)


def describe(example: Example, further: Mapping[str, Sequence[str]]) -> list[str]:
    """Lines of text, indented under their headings. The `further` sections come last."""
    model, lines = example.model, [example.spec.title, ""] if example.spec.title else []
    lines += ["Cells"]
    for number, (name, events) in enumerate(model.types.items()):
        lines.append(f"  {name}{' (the default ancestor)' * (number == 0)}")
        lines += [f"    {text}" for event in events for text in _event(model, name, event)]
        lines += ["    Nothing happens to it, so it persists."] * (not events)
    if model.mix == GROWN:
        lines.append(
            f"  A population has grown from one cell of {next(iter(model.types))}, without drugs. "
            "The mutants that arose meanwhile come on top of its cells."
        )
    elif model.mix:
        shares = ", ".join(f"{share:.6g} {name}" for name, share in model.mix.items())
        lines.append(f"  A population starts as {shares}.")
    sections = {
        "Drugs": [f"{name}: {drug_in_words(drug)}" for name, drug in model.drugs.items()],
        "Parameters": list(_parameters(example)),
        "Results": list(_results(example)),
        "Check": list(_doubts(model)),
        **further,
    }
    for heading, texts in sections.items():
        lines += ["", heading, *(f"  {text}" for text in texts)] if texts else []
    return lines


def law_in_words(law: Law) -> str:
    """
    >>> from survres.model.laws import Gamma
    >>> law_in_words(Gamma(24, 0.04))
    'at a mean age of 24 (gamma, standard deviation 4.8)'
    """
    if law.weight == 0:
        return "never"
    if law.is_constant_rate:
        return f"at the constant rate {1 / law.mean:.6g} (a mean wait of {law.mean:.4g})"
    spread = f"{law.family}, standard deviation {law.mean * math.sqrt(law.cv2):.3g}"
    age = f"a mean age of {law.mean:.6g} ({spread})" if law.cv2 else f"the age {law.mean:.6g}"
    return f"at {age}" + f", and only with probability {law.weight:.6g}" * (law.weight < 1)


def _event(model: Model, owner: str, event: Event | Kill) -> Iterator[str]:
    if isinstance(event, Kill):
        instants = model.instants_of(event)
        yield f"It dies with probability {event.chance:.6g} at each instant of {instants}."
        return
    yield f"It {_verb(owner, event)} {law_in_words(event.law)}."
    if isinstance(event, Switch) and not isinstance(event.to, str):
        for name, share in event.to.items():
            yield f"  It becomes {name} with probability {share:.6g}."
    for name, share in (getattr(event, "mutation", None) or {}).items():
        yield f"  Each daughter is {name} instead with probability {share:.6g}."
    for response in event.responses:
        yield f"  That rate is multiplied by {_factor(response, model.drug_of(response))}."
    for pace in event.hazard.paces:
        factor = _factor(pace, model.drug_of(pace))
        yield f"  That age is read on a clock whose pace is multiplied by {factor}."


def _verb(owner: str, event: Event) -> str:
    if isinstance(event, Switch):
        return f"becomes {event.to}" if isinstance(event.to, str) else "switches"
    if not isinstance(event, Division):
        return "dies"
    first, *other = dict.fromkeys(event.destinations or [owner])
    if other:
        return f"divides into one of {first} and one of {other[0]}"
    return "divides" + f" into two of {first}" * (first != owner)


def _factor(response: Response, drug: str) -> str:
    if isinstance(response, Hill):
        return (
            f"{response.e0:.6g} without {drug}, and by {response.emax:.6g} at saturation, which is "
            f"a change of {response.emax - response.e0:+.6g}; halfway at the level "
            f"{response.ec50:.6g} (Hill coefficient {response.hill:.6g})"
        )
    assert isinstance(response, Linear)
    sign, floor = ("−", ", or else by 0") if response.slope < 0 else ("+", "")
    return f"{response.e0:.6g} {sign} {abs(response.slope):.6g} × the level of {drug}{floor}"


def _parameters(example: Example) -> Iterator[str]:
    spec, template = example.spec, example.spec.template
    varied = parameters_in(example.dimensions)
    for name, value in example.point.items():
        others = f" here; {_others(spec, name, varied[name].tolist())}" if name in varied else ""
        yield f"{name} = {listed([value])}{others}"
    expressions = {x.expression.text: x.expression for x in template.numbers}
    for text, expression in expressions.items():
        if text not in example.point:
            yield f"{text} = {expression.value(example.point):.6g}"


def _others(spec: Spec, name: str, values: list[Any]) -> str:
    if name in spec.axes:
        return f"the sweep takes {listed(values)}"
    if name == DOSE_SEED and spec.template.misses_doses:
        return "it decides which doses a sample misses"
    draw = spec.parameters.get(name)
    source = f"draws from a {draw['draw']} distribution" if draw else "samples"
    return f"{len(values):,} {source} give {listed(dict.fromkeys(values))}"


def _results(example: Example) -> Iterator[str]:
    spec, points = example.spec, math.prod(shape_of(example.dimensions))
    yield from (f"{name}: the {VARIABLES[name].long_name}" for name in spec.outputs)
    yield from (f"{name}: {text}" for name, text in (spec.measures or {}).items())
    for name, types in spec.counting.items() if isinstance(spec.counting, dict) else ():
        yield f"At a time, the cells that count as {name} are {listed(types)}."
    if isinstance(spec.counting, tuple):
        yield f"At a time, the cells that count are {listed(spec.counting)}."
    relative = f", and a relative one of {spec.rtol:g}" if spec.rtol else ""
    yield f"{counted(points, 'point')}, to a tolerance of {spec.tol:g}{relative}."


def _doubts(model: Model) -> Iterator[str]:
    """What is valid, but more often a slip than meant."""
    events = [(name, x) for name, own in model.types.items() for x in with_laws(own)]
    events = [(name, x) for name, x in events if x.hazard.is_possible]
    felt = with_sources(model, acting_drugs(model))
    entered = {other for name, x in events for other in x.offspring(name) if other != name}
    for name in (name for name in model.drugs if name not in felt):
        yield f"No event responds to {name}, so it has no effect."
    for name in list(model.types)[1:]:
        if name not in entered and (model.mix == GROWN or name not in (model.mix or ())):
            yield f"No other type leads to {name}, so it arises only as an ancestor."
    has_kills = any(map(kills_among, model.types.values()))
    if not has_kills and not any(isinstance(event, Death) for _, event in events):
        yield "No cell ever dies, so every lineage survives."
    for name, event in events:
        for response in event.hazard.influences:
            if isinstance(response, Hill) and response.emax < 0:
                yield _negative_plateau(name, event, response)


def _negative_plateau(owner: str, event: Event, response: Hill) -> str:
    return (
        f"The {type(event).__name__.lower()} of {owner} has an emax of {response.emax:.6g}. That "
        "is the factor's plateau, and a factor below 0 counts as 0. If you meant the change from "
        f"e0, as with pharmacometrics' Emax, write `change: {response.emax:.6g}` in its place."
    )
