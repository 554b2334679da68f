"""The one check of a question against its model, which every route makes before any work."""

import json
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from survres.model.errors import RefusedError
from survres.model.events import Division, Event, with_laws, without_mutation
from survres.model.exposures import breaks_of, telling_times
from survres.model.extrapolation import Reason, beyond_the_data, too_old
from survres.model.laws import TIE
from survres.model.levels import Drug
from survres.model.models import GROWN, Model, acting_drugs, check_subject, with_sources
from survres.model.responses import Response
from survres.model.schedules import Treatment

EXTRAPOLATE = ("--extrapolate",)
_ACCEPTING = (
    "To accept that on purpose, give --extrapolate, or `extrapolate: true` in the spec, or "
    "extrapolate=True in Python."
)
_MOST_MUTANTS = 1e-3  # expected in a population's last generation, for it to count as having none
_MOST_GROWN = 1e30  # cells: the first of them is then as rare as the least probability that is kept
_DECAYED = 0.01  # of its peak: a level that ends below this, but above 0, has decayed to a trace


class Question(NamedTuple):
    """What the check needs to know of a question.

    Attributes:
        until: The last time on the drugs' clock that the answer depends on.
        cells: The size of the population that starts, unless a type is given for it.
        age: The first cell's age.
    """

    until: float = math.inf
    cells: float = 1.0
    age: float = 0.0


class Objection(NamedTuple):
    """One reason not to answer. `options` are those that overcome it on the command line."""

    kind: str
    text: str
    options: tuple[str, ...] = ()


def check_question(
    treatment: Treatment | Model, question: Question, extrapolate: bool
) -> tuple[str, ...]:
    """Refuse a question, or return the ways in which it goes beyond the data on purpose."""
    check_subject(treatment)
    return settle(objections(treatment, question), _accepts(treatment, extrapolate))


def check_age(treatment: Treatment | Model, age: float, extrapolate: bool) -> None:
    """The part of that check that is left when a solved treatment is asked about another age."""
    settle(_acceptable(too_old(treatment, age)), _accepts(treatment, extrapolate))


def _accepts(treatment: Treatment | Model, extrapolate: bool) -> bool:
    observed = treatment.observed if isinstance(treatment, Model) else None
    return extrapolate or bool(observed and observed.is_accepted)


def _acceptable(reasons: Iterable[Reason]) -> Iterator[Objection]:
    return (Objection(kind, text, EXTRAPOLATE) for kind, text in reasons)


def objections(treatment: Treatment | Model, question: Question) -> Iterator[Objection]:
    """All that stands against a question. A kind may come several times."""
    if isinstance(treatment, Model):
        yield from _unknown_levels(treatment, question.until)
        yield from _traces(treatment)
        yield from _missing_mutants(treatment, question.cells)
        yield from _too_large_to_grow(treatment, question.cells)
    yield from _acceptable(beyond_the_data(treatment, question.until))
    yield from _acceptable(too_old(treatment, question.age))


def settle(found: Iterable[Objection], extrapolate: bool) -> tuple[str, ...]:
    """Refuse with the first objection of each kind, or return those that `extrapolate` accepts."""
    first: dict[str, Objection] = {}
    for objection in found:
        if not objection.options:
            raise RefusedError(objection.text)
        first.setdefault(objection.kind, objection)
    standing = [x for x in first.values() if not (extrapolate and x.options == EXTRAPOLATE)]
    if not standing:
        return tuple(x.text for x in first.values())
    options = dict.fromkeys(x.options for x in standing)
    lines = [x.text for x in standing] + [_ACCEPTING] * (EXTRAPOLATE in options)
    raise RefusedError("\n".join(lines), tuple(word for own in options for word in own))


def _events(model: Model) -> Iterator[tuple[str, Event]]:
    """The events that can happen, each with its place in the model."""
    for name, events in model.types.items():
        for number, event in enumerate(events):
            if isinstance(event, Event) and event.hazard.is_possible:
                yield f"types.{name}[{number}]", event


def known_until(treatment: Treatment | Model) -> tuple[float, str]:
    """The time up to which every acting drug's level is known, and the table that sets it."""
    ends = [(math.inf, "")]
    if isinstance(treatment, Model) and any(
        x.known_until < math.inf for x in treatment.drugs.values()
    ):
        drugs = {x: treatment.drugs[x] for x in with_sources(treatment, acting_drugs(treatment))}
        ends += [(drug.known_until, name) for name, drug in drugs.items() if not drug.follows]
    return min(ends)


def _unknown_levels(model: Model, until: float) -> Iterator[Objection]:
    end, drug = known_until(model)
    if until > end + TIE * abs(end):
        needed = "for ever" if until == math.inf else f"up to time {until:g}"
        yield Objection(
            "last row",
            f"drugs.{drug}: the table ends at time {end:g} with the level "
            f"{model.level_of(drug, end):.4g}, but this question needs the level {needed}. What "
            "follows the last row? Give the table `half_life:`, with the time in which the level "
            "halves from there on, or `hold: true` if it stays. Or ask only for p_alive or "
            f"mean_cells, at times up to {end:g}.",
        )


def _traces(model: Model) -> Iterator[Objection]:
    """An infinite hazard times any factor above 0 is infinite, so the dose would not matter."""
    for place, event in _events(model):
        if event.hazard.is_certain:
            for response in filter(_needs_the_drug, event.hazard.responses):
                if _decays(model.drugs[name := model.drug_of(response)]):
                    yield Objection(
                        "trace",
                        f"{place}: a fixed age (cv2: 0) of weight 1 comes under any level above 0, "
                        f"and the level of {name!r} decays without ever reaching 0. So the least "
                        "trace would act like a full dose, however long after it. Give this event "
                        "a small cv2, such as cv2: 0.01.",
                    )


def _needs_the_drug(response: Response) -> bool:
    without, with_a_trace = response.factor([0.0, 1e-100])
    return bool(without == 0 < with_a_trace)


def _decays(drug: Drug) -> bool:
    times = telling_times(drug.period, breaks_of(drug), sum(drug.half_lives), math.inf)
    leaves_a_trace = bool(drug.half_lives) or drug.final_level > 0
    return leaves_a_trace and bool(drug.final_level < _DECAYED * drug.level_at(times).max())


def _missing_mutants(model: Model, cells: float) -> Iterator[Objection]:
    """The default population has no mutant, though growing to its size would have made some."""
    if cells <= 1 or model.mix is not None:
        return
    first = next(iter(model.types))
    for mother, event in _untreated_events(model):
        mutation = (event.mutation or {}) if isinstance(event, Division) else {}
        chances = {x: p for x, p in mutation.items() if {x} != {*(event.destinations or [mother])}}
        if cells * (chance := math.fsum(chances.values())) > _MOST_MUTANTS:
            mutant = max(chances, key=chances.__getitem__)
            # Each doubling of the population adds the share `chance` of mutants.
            share = float(f"{min(chance * math.log2(cells), 0.5):.1g}")
            expected = float(f"{cells * chance:.2g}")
            names = [_as_yaml(x) for x in (first, mutant)]
            yield Objection(
                "mutants",
                f"Who is there at the start? Growing to {cells:g} cells, with a mutation "
                f"probability of {chance:g}, would have made about {expected:g} mutants in "
                "the last generation alone. Give the model `mix: grown`, for the mutants that "
                "this growth has left by chance. Or give each type's share, as in "
                f"`mix: {{{names[0]}: {1 - share:.15g}, {names[1]}: {share:g}}}`. Or, if there is "
                f"truly no mutant, start all cells as one type, with the parameter `type`.",
                ("--set", f"type={names[0]}"),
            )


def _too_large_to_grow(model: Model, cells: float) -> Iterator[Objection]:
    if model.mix == GROWN and cells > _MOST_GROWN:
        yield Objection(
            "grown",
            f"mix: grown takes up to {_MOST_GROWN:g} cells, but got {cells:g}. Give fewer cells, "
            "or each type's share as the mix.",
        )


def _as_yaml(name: str) -> str:
    return name if name.isidentifier() else json.dumps(name)


def _untreated_events(model: Model) -> Iterator[tuple[str, Event]]:
    """The events of the first type's population without drugs or mutation, with their types."""
    types = [next(iter(model.types))]
    for name in types:  # the list grows as further types are reached
        for event in with_laws(model.types[name]):
            hazard = event.hazard
            if hazard.is_possible and hazard.factor(0.0) > 0 and hazard.pace(0.0) > 0:
                yield name, event
                types += [x for x in without_mutation(event).offspring(name) if x not in types]
