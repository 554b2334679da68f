"""A general model: types of cells, their events, and the drugs that act on those."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Final, Literal

from numpy.typing import ArrayLike

from survres.model.effects import connected
from survres.model.errors import InputError
from survres.model.events import Event, Kill, kills_among, with_laws
from survres.model.hazards import as_tuple
from survres.model.instants import Instants
from survres.model.laws import Floats
from survres.model.levels import Drug, shared_period
from survres.model.names import ByName, check_known, check_length, check_mapping, checked_shares
from survres.model.observed import Observed
from survres.model.responses import TRACE, Response
from survres.model.schedules import Environment, Treatment

MOST_TYPES = 2_000  # published chains of stages have dozens
MOST_EVENTS = 50  # of one type
#: The `mix` of a population that grew from one cell, and has the mutants that arose meanwhile.
GROWN: Final = "grown"


@dataclass(frozen=True, init=False, eq=False)
class Model:
    """Types of cells, the events that compete for each, and the drugs that change their rates.

    A cell has a type, and an age, which is the time since it entered that type. A cell to which
    nothing ever happens persists, and its lineage survives.

    Args:
        types: For each type's name, the list of its events: `Division`, `Death`, `Switch` and
            `Kill`. The first type is that of the first cell, unless a question names another.
        drugs: For each drug's name, its level over time: `Constant`, `Pulses`, `Doses`,
            `LevelTable` or `Curve`, or an `Effect` or a `Sum` of others. The times of a `Kill`
            stand here too, as `Instants`.
        mix: The share of each type in a population of `cells`. By default the types have the
            shares that the first type's population reaches without drugs or mutation, and a
            question about so many cells that some would have mutated is refused. `"grown"` adds
            the mutants that arose while one cell of the first type grew to `cells`.
        observed: What the data have seen, if the model was fitted. A fit and `load_model` set it,
            and a question that goes beyond it is refused.

    Examples:
        Cells that now and then fall asleep, under a daily dose with a half-life of 6 h:

        >>> import survres as sr
        >>> model = sr.Model(
        ...     types={
        ...         "active": [
        ...             sr.Division(sr.Gamma(24, 0.05)),
        ...             sr.Death(sr.Gamma(22, 0.03), response=sr.Hill(0, 1, ec50=2, hill=2)),
        ...             sr.Switch(sr.Exponential(rate=0.002), to="dormant"),
        ...         ],
        ...         "dormant": [sr.Switch(sr.Gamma(100, 0.5), to="active")],
        ...     },
        ...     drugs={"drug": sr.Doses(amount=5, every=24, half_life=6)},
        ... )
        >>> list(model.types), model.common_period()
        (['active', 'dormant'], 24.0)
    """

    types: Mapping[str, tuple[Event | Kill, ...]]
    drugs: Mapping[str, Drug]
    mix: Mapping[str, float] | Literal["grown"] | None
    observed: Observed | None = field(repr=False)

    def __init__(
        self,
        types: Mapping[str, Sequence[Event | Kill]],
        drugs: Mapping[str, Drug] | None = None,
        mix: Mapping[str, float] | Literal["grown"] | None = None,
        *,
        observed: Observed | None = None,
    ) -> None:
        object.__setattr__(self, "observed", observed)
        object.__setattr__(self, "types", _checked_types(types))
        object.__setattr__(self, "drugs", _checked_drugs({} if drugs is None else drugs))
        object.__setattr__(self, "mix", None if mix is None else _checked_mix(mix, self.types))
        for name, events in self.types.items():
            for number, event in enumerate(events):
                self._check_names(f"types.{name}[{number}]", event)

    def _check_names(self, place: str, event: Event | Kill) -> None:
        if isinstance(event, Kill):
            check_when(place, event.when, self.drugs, self._instants)
            return
        for name in event.destinations:
            check_known(f"{place}.to", "type", name, self.types)
        for name in getattr(event, "mutation", None) or ():
            check_known(f"{place}.mutation", "type", name, self.types)
        for key in ("response", "pace"):
            for response in as_tuple(getattr(event, key)):
                check_drug(f"{place}.{key}", response.drug, self.drugs, self._instants)

    @cached_property
    def _instants(self) -> list[str]:
        return [name for name, drug in self.drugs.items() if isinstance(drug, Instants)]

    def _key(self) -> tuple[object, ...]:
        """What makes two models equal. The types' order counts, since the first is the ancestor."""
        return tuple(self.types.items()), self.drugs, self.mix

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, Model) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def drug_of(self, response: Response) -> str:
        """The name of the drug that a response follows.

        Args:
            response: A response of one of the model's events.
        """
        return response.drug or next(name for name in self.drugs if name not in self._instants)

    def instants_of(self, kill: Kill) -> str:
        """The name of the `Instants` at which a kill comes.

        Args:
            kill: One of the model's kills.
        """
        return kill.when or self._instants[0]

    def level_of(self, drug: str, time: ArrayLike) -> Floats:
        """A drug's level at a time on the drugs' clock.

        Args:
            drug: The drug's name.
            time: One time or an array of them, in your unit of time.
        """
        return named_level(drug, self.drugs[check_known("drug", "drug", drug, self.drugs)], time)

    def common_period(self, drugs: Iterable[str] | None = None) -> float | None:
        """The shortest time after which all repeating drugs repeat, or None if none repeats.

        A sum of a level that repeats and one that ends has the period with which it goes on.

        Args:
            drugs: The names of the drugs that count. By default all do.

        Raises:
            InputError: They have no common period of up to 500 periods of the slowest.
        """
        chosen = self.drugs if drugs is None else drugs
        names = [check_known("drugs", "drug", name, self.drugs) for name in chosen]
        periods = [(name, x.period) for name in names for x in self.drugs[name].parts if x.period]
        common = shared_period(period for _, period in periods)
        if periods and common is None:
            listed = " and ".join(f"{name!r} every {x:.12g}" for name, x in dict.fromkeys(periods))
            raise InputError(
                f"drugs: survival for ever needs a common period, but there is none of "
                f"reasonable length for {listed}. Round the periods to a simple ratio, give "
                "the drugs a count, or ask p_alive about a finite time."
            )
        return common


def named_level(name: str, drug: Drug, time: ArrayLike) -> Floats:
    """The level of a drug or of one of its parts, with the drug's name in any error."""
    try:
        return drug.level_at(time)
    except InputError as error:
        raise InputError(f"drugs.{name}: {error}") from error.__cause__


def acting_drugs(model: Model) -> list[str]:
    """The names of the drugs that act on an event that can happen, and of the kills' instants."""
    events = [event for own in model.types.values() for event in own]
    hazards = (event.hazard for event in with_laws(events))
    used = {model.drug_of(x) for hazard in hazards if hazard.is_possible for x in hazard.influences}
    used.update(map(model.instants_of, kills_among(events)))
    return [name for name in model.drugs if name in used]


def end_of_courses(model: Model) -> float | None:
    """The time of the last dose or change of level among the drugs that act and do not repeat."""
    parts = (x for name in acting_drugs(model) for x in model.drugs[name].parts if not x.period)
    return max((x.last_break for x in parts if x.last_break > -math.inf), default=None)


def with_sources(model: Model, names: Iterable[str]) -> list[str]:
    """These drugs' names, and those of all the drugs that they follow, however indirectly."""
    found, todo = set(), list(names)
    while todo:
        if (name := todo.pop()) not in found:
            found.add(name)
            todo += model.drugs[name].follows
    return [name for name in model.drugs if name in found]


def lasting_level(model: Model, name: str, with_trace: bool = False) -> float:
    """The level at which a drug that does not repeat is left for ever, beside any repeating parts.

    A level that washes out leaves a trace. That lets a certain event happen, but adds only a finite
    sum to any other hazard, so it counts as 0 unless `with_trace`.
    """
    try:
        level = model.drugs[name].settled_level()
    except InputError as error:
        raise InputError(f"drugs.{name}: {error}") from error.__cause__
    return level if with_trace or level > TRACE else 0.0


def check_drug(
    place: str, name: str | None, drugs: Collection[str], instants: Collection[str] = ()
) -> None:
    """Refuse a response's drug unless it is known, or is left out in a model with only one.

    `instants` are those of the `drugs` that have no level.
    """
    with_levels = [x for x in drugs if x not in instants]
    if name in instants:
        raise InputError(
            f"{place}.drug: {name!r} is a list of instants, and has no level. Name another drug, "
            f"or give the type a death with `when: {name}` and a `chance`."
        )
    if name is not None:
        check_known(f"{place}.drug", "drug", name, with_levels)
    elif not with_levels:
        raise InputError(f"{place}: the model has no drug. Add one to drugs.")
    elif len(with_levels) > 1:
        raise InputError(
            f"{place}: the model has several drugs, so say which one this is. "
            f"Set drug to one of {', '.join(map(repr, with_levels))}."
        )


def check_when(
    place: str, name: str | None, drugs: Collection[str], instants: Collection[str]
) -> None:
    """Refuse a kill's `when` unless it is among the `instants`, or is left out beside only one."""
    if name in drugs and name not in instants:
        raise InputError(
            f"{place}.when: {name!r} has a level, and no instants. Name a drug of the kind "
            "`instants`, or give this death a law and a `response`."
        )
    if not instants:
        raise InputError(
            f"{place}.when: the model has no instants. Add a drug of the kind `instants`, such as "
            f"{name or 'beam'}: {{kind: instants, at: [0, 24, 48]}}."
        )
    if name is not None:
        check_known(f"{place}.when", "drug", name, instants)
    elif len(instants) > 1:
        raise InputError(
            f"{place}: the model has several lists of instants, so say which one this is. "
            f"Set when to one of {', '.join(map(repr, instants))}."
        )


def _checked_types(types: object) -> ByName[tuple[Event | Kill, ...]]:
    given = check_mapping("types", types, "{'cell': [Division(Gamma(24, 0.05))]}")
    if not given:
        raise InputError("types is empty. Give at least one type.")
    check_length("types", given, MOST_TYPES, "types")
    checked = {}
    for name, events in given.items():
        if not isinstance(events, list | tuple):
            raise InputError(f"types.{name} must be a list of events, but got {events!r}.")
        check_length(f"types.{name}", events, MOST_EVENTS, "events")
        for number, event in enumerate(events):
            if not isinstance(event, Event | Kill):
                raise InputError(
                    f"types.{name}[{number}] must be a Division, a Death, a Switch or a Kill, "
                    f"but got {event!r}."
                )
        checked[name] = tuple(events)
    return ByName(checked)


def _checked_drugs(drugs: object) -> ByName[Drug]:
    checked = {}
    for name, drug in check_mapping("drugs", drugs, "{'drug': Constant(level=1)}").items():
        if not isinstance(drug, Drug):
            raise InputError(
                f"drugs.{name} must be a Constant, Pulses, Doses, a LevelTable, a Curve, an "
                f"Effect, a Sum or Instants, but got {drug!r}."
            )
        checked[name] = drug
    return ByName(connected(checked))


def _checked_mix(mix: object, types: Mapping[str, object]) -> ByName[float] | Literal["grown"]:
    if isinstance(mix, str) and mix == GROWN:
        return GROWN
    given = check_mapping("mix", mix, "{'sensitive': 0.99, 'resistant': 0.01}, or 'grown'")
    for name in given:
        check_known("mix", "type", name, types)
    return checked_shares("mix", given)


def type_names(treatment: object) -> tuple[str, ...]:
    """A model's types. An environment, a schedule or a course has one, called `cell`."""
    return tuple(treatment.types) if isinstance(treatment, Model) else ("cell",)


def type_number(treatment: object, name: object, place: str = "type") -> int:
    """The position of a type that a question names. None stands for the first."""
    names = type_names(treatment)
    return 0 if name is None else names.index(check_known(place, "type", name, names))


def counted_types(
    treatment: Treatment | Model, counting: str | Iterable[str] | None
) -> frozenset[int] | None:
    """The numbers of the types that count. None stands for all."""
    if counting is None:
        return None
    names = (
        list(counting)
        if isinstance(counting, Iterable) and not isinstance(counting, str)
        else [counting]
    )
    if not names or None in names:
        raise InputError(f"counting must name at least one type, but got {counting!r}.")
    return frozenset(type_number(treatment, name, "counting") for name in names)


def check_untreated(treatment: Treatment | Model, untreated: object) -> None:
    """Refuse an `untreated` that cannot be where this treatment's population grew."""
    if untreated is not None and not isinstance(untreated, Environment):
        raise InputError(f"untreated must be an Environment, but got {untreated!r}.")
    if untreated is not None and isinstance(treatment, Model):
        raise InputError(
            "A Model's cells grew under the model itself without drugs. Leave untreated out."
        )


def check_subject(subject: object) -> None:
    """Refuse anything that a question cannot be asked of."""
    if not isinstance(subject, Model | Treatment):
        raise InputError(
            f"Expected a Model, an Environment, a Schedule or a Course, but got {subject!r}. "
            "on_off(drug, t_on) makes a Schedule, and load_model reads a Model from a spec."
        )
