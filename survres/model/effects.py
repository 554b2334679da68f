"""Levels that follow other levels: effect compartments and sums.

Both are linear. So each is a weighted sum of terms, and each term is one drug's own level, perhaps
behind effect compartments.
"""

import copy
import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np
from numpy.typing import ArrayLike

from survres.model.compartments import Pieces
from survres.model.errors import InputError
from survres.model.instants import Instants
from survres.model.laws import Floats
from survres.model.levels import Drug, distinct, shared_period
from survres.model.names import ByName, check_known, check_mapping, check_name
from survres.model.ranges import NON_NEGATIVE, POSITIVE, Range
from survres.model.responses import TRACE

MOST_STAGES = 50  # in a row, also through several effects; published models have up to about 20
MOST_TERMS = 100  # of one level: each is evaluated on its own
STAGES = Range(f"a whole number from 1 to {MOST_STAGES}", low=1, high=MOST_STAGES, whole=True)

Terms = tuple[tuple[float, Drug], ...]


class _Delayed(Drug):
    """One drug's level behind effect compartments with the half-lives `stages`.

    They are in their steady state if it repeats, and else empty at time 0.
    """

    def __init__(self, source: Drug, stages: tuple[float, ...]) -> None:
        self.source, self.stages = source, stages
        self.start = source.start if source.period else 0.0

    @property
    def needs_scan(self) -> bool:
        return self.source.needs_scan

    @property
    def period(self) -> float | None:
        return self.source.period

    @property
    def half_lives(self) -> tuple[float, ...]:
        return self.source.half_lives + self.stages

    @property
    def known_until(self) -> float:
        return self.source.known_until

    @property
    def final_level(self) -> float:
        return max(self.source.settled_level(), TRACE * bool(self.pieces.states.any()))

    def settled_level(self) -> float:
        return self.final_level

    @cached_property
    def pieces(self) -> Pieces:
        pieces = self.source.pieces.extended(self.stages)
        if not self.period:
            pieces = pieces.from_time_zero(self.source.start)
            pieces.states[0, -len(self.stages) :] = 0.0
        return pieces.accumulated(len(self.source.pieces.system.weights))

    def _level(self, since: Floats) -> Floats:
        level = self.pieces.level(since)
        return level if self.period else level * (since > 0)

    def _breaks(self) -> Floats:
        if self.period:
            return self.source._breaks()
        return np.append(0.0, self.source.breaks_between(0.0, math.inf))


class _Shortfall(Drug):
    """What effect compartments lack of their steady state, if the last `empty` are so at time 0."""

    start = 0.0
    _has_known_shape = True

    def __init__(self, steady: _Delayed, empty: int) -> None:
        self.steady, self.empty = steady, empty

    @property
    def half_lives(self) -> tuple[float, ...]:
        return self.steady.stages[-self.empty :]

    @cached_property
    def pieces(self) -> Pieces:
        state = self.steady.pieces.from_time_zero(self.steady.start).states[:1]
        state[0, : -self.empty] = 0.0
        return Pieces(self.steady.pieces.system, np.zeros(1), state)

    def _level(self, since: Floats) -> Floats:
        return self.pieces.level(since)

    def _breaks(self) -> Floats:
        return np.zeros(1)


class _Composite(Drug):
    """A level that takes its breaks and its time scales from its `parts`."""

    @property
    def start(self) -> float:  # type: ignore[override]
        """That of the part which is shifted most, and so has the most rounding in its times."""
        return max((part.start for part in self.parts), key=abs)

    @property
    def needs_scan(self) -> bool:
        return any(part.needs_scan for part in self.parts)

    @cached_property
    def period(self) -> float | None:
        if self.last_break > -math.inf:
            return None
        return shared_period(part.period for part in self.parts if part.period)

    @cached_property
    def last_break(self) -> float:
        return max((x.last_break for x in self.parts if not x.period), default=-math.inf)

    @property
    def half_lives(self) -> tuple[float, ...]:
        return tuple(time for part in self.parts for time in part.half_lives)

    @property
    def known_until(self) -> float:
        return min(part.known_until for part in self.parts)

    def level_at(self, time: ArrayLike) -> Floats:
        return self._level(np.asarray(time, dtype=float))[()]

    def breaks_between(self, first: float, last: float) -> Floats:
        return distinct(np.concatenate([x.breaks_between(first, last) for x in self.parts]))

    def transients(self, first: float, last: float) -> tuple[Floats, Floats]:
        starts, lengths = zip(*(x.transients(first, last) for x in self.parts), strict=True)
        return np.concatenate(starts), np.concatenate(lengths)

    def _breaks(self) -> Floats:
        raise NotImplementedError("Each part has its own.")


class _Approaching(_Composite):
    """A repeating level behind effect compartments, of which the last `empty` are so at time 0."""

    def __init__(self, source: Drug, stages: tuple[float, ...], empty: int) -> None:
        self.source, self.stages, self.empty = source, stages, empty
        self._steady = _Delayed(source, stages)
        self._shortfall = _Shortfall(self._steady, empty)

    @property
    def parts(self) -> tuple[Drug, ...]:
        return self._steady, self._shortfall

    def repeating_level(self, times: Floats) -> Floats:
        return self._steady.level_at(times)

    def distance_to_end(self, times: Floats) -> Floats:
        return self._shortfall.level_at(times)

    def settled_level(self) -> float:
        return 0.0

    @cached_property
    def _first_period(self) -> Pieces:
        pieces = self._steady.pieces.from_time_zero(self.source.start)
        pieces.states[:, -self.empty :] = 0.0
        # A last piece at the period's end holds what the first period leaves.
        starts = np.append(pieces.starts, self._steady.period or 0.0)
        pieces = Pieces(pieces.system, starts, np.pad(pieces.states, ((0, 1), (0, 0))))
        return pieces.accumulated(pieces.states.shape[1] - self.empty)

    def _level(self, since: Floats) -> Floats:
        steady, shortfall = self.repeating_level(since), self.distance_to_end(since)
        level = np.asarray(steady - shortfall)
        # Early on that difference loses digits, so there the periods are added up instead.
        if (is_early := (shortfall > steady / 2) & (since >= 0)).any():
            level[is_early] = self._sum_of_periods(since[is_early])
        return np.where(since <= 0, 0.0, level)

    def _sum_of_periods(self, times: Floats) -> Floats:
        """The first period's level, and what is left of all earlier periods, by binary powers."""
        period, first = self._steady.period or 0.0, self._first_period
        periods, within = np.divmod(times, period)
        counts, places = np.unique(periods, return_inverse=True)
        system, block = first.system, first.states[-1:]
        held = np.zeros((len(counts), block.shape[1]))
        while counts.any():
            counts, is_odd = counts // 2, counts % 2 > 0
            states = np.vstack([held[is_odd], block])
            states = block + system.advance(states, np.full(len(states), period))
            held[is_odd], block, period = states[:-1], states[-1:], 2 * period
        return first.level(within) + system.level_after(held[places], within)


class Follower(_Composite):
    """A level that follows other drugs, which it names. A `Model` finds them for it."""

    _bound: Terms | None = None

    @abstractmethod
    def _terms_from(self, drugs: Mapping[str, Drug]) -> Terms:
        """Its terms, from drugs that have theirs."""

    def among(self, drugs: Mapping[str, Drug]) -> "Follower":
        """A copy that follows these drugs."""
        bound = copy.copy(self)
        for name in ("parts", "period", "last_break"):  # cached for the drugs of another model
            vars(bound).pop(name, None)
        object.__setattr__(bound, "_bound", self._terms_from(drugs))
        return bound

    @property
    def _terms(self) -> Terms:
        if self._bound is None:
            raise InputError(
                f"This level follows {self.follows[0]!r}, which only a Model knows. Put both into "
                "a Model's drugs, and ask model.level_of(name, time)."
            )
        return self._bound

    @cached_property
    def parts(self) -> tuple[Drug, ...]:
        return tuple(part for _, term in self._terms for part in term.parts)

    @property
    def final_level(self) -> float:
        return self.settled_level()

    def settled_level(self) -> float:
        levels = [(x, term.settled_level()) for x, term in self._terms if x and not term.period]
        total = math.fsum(weight * level for weight, level in levels if level > TRACE)
        return max(total, TRACE * any(level for _, level in levels))

    def _level(self, since: Floats) -> Floats:
        return self._weighted([term.level_at(since) for _, term in self._terms])

    def repeating_level(self, times: Floats) -> Floats:
        return self._weighted([term.repeating_level(times) for _, term in self._terms])

    def distance_to_end(self, times: Floats) -> Floats:
        return self._weighted([term.distance_to_end(times) for _, term in self._terms])

    def _weighted(self, levels: Sequence[Floats]) -> Floats:
        """Their sum, in which a small weight does not make a trace vanish."""
        total = np.zeros(np.shape(levels[0]))
        for (weight, _), level in zip(self._terms, levels, strict=True):
            if weight:
                total += level if weight == 1 else np.maximum(weight * level, TRACE * (level > 0))
        return total


def _terms_of(drug: Drug) -> Terms:
    return drug._terms if isinstance(drug, Follower) else ((1.0, drug),)


@dataclass(frozen=True)
class Effect(Follower):
    r"""An effect compartment, which follows another level c with a delay:

    $$e' = k\,(c - e), \qquad k = \log 2 / \mathrm{half\_life}$$

    The delay lasts across divisions. Behind a level that has always repeated, the effect is in its
    periodic steady state. Behind any other it is 0 at time 0, and so it is behind a constant, or
    behind the sum of a loading dose and endless doses. A response names it like any drug.

    Args:
        of: The name of the drug that it follows, which may be an `Effect` or a `Sum` too.
        half_life: The time in which it closes half of its gap to that level, in your unit of time.
        stages: The number of such compartments in a row (transit compartments), up to 50. Each has
            that half-life, so the mean delay is stages × half_life / log 2.

    Examples:
        >>> import survres as sr
        >>> drugs = {"plasma": sr.Constant(8), "damage": sr.Effect(of="plasma", half_life=20)}
        >>> death = sr.Death(sr.Exponential(0.1), response=sr.Hill(0, 1, ec50=2, drug="damage"))
        >>> sr.Model({"cell": [death]}, drugs).level_of("damage", [0, 20, 40]).round(9)
        array([0., 4., 6.])
    """

    of: str
    half_life: float
    stages: int = 1

    def __post_init__(self) -> None:
        if isinstance(self.of, list | tuple | Mapping):
            raise InputError(
                f"of must be one drug's name, but got {self.of!r}. To follow several, add their "
                "sum to the drugs, and name that."
            )
        check_name("of", self.of)
        object.__setattr__(self, "half_life", POSITIVE.check("half_life", self.half_life))
        object.__setattr__(self, "stages", int(STAGES.check("stages", self.stages)))

    @property
    def follows(self) -> tuple[str, ...]:
        return (self.of,)

    def _terms_from(self, drugs: Mapping[str, Drug]) -> Terms:
        followed = drugs[self.of]
        # Levels without a common period are each in their steady state, as they are with one.
        parts = followed.parts
        is_steady = any(x.period for x in parts) and all(
            x.period or x.last_break == -math.inf for x in parts
        )
        return tuple((x, self._behind(term, is_steady)) for x, term in _terms_of(followed))

    def _behind(self, term: Drug, is_steady: bool) -> Drug:
        if is_steady and not term.period:
            return term  # a constant, which the effect has long reached
        source, stages, empty = term, (self.half_life,) * self.stages, self.stages
        if isinstance(term, _Delayed | _Approaching):
            source, stages = term.source, term.stages + stages
            empty += term.empty if isinstance(term, _Approaching) else 0
        if len(stages) > MOST_STAGES:
            raise InputError(
                f"with the effects that it follows, it has {len(stages)} stages in a row, and the "
                f"limit is {MOST_STAGES}. Give fewer."
            )
        if source.period and not is_steady:
            return _Approaching(source, stages, empty)
        return _Delayed(source, stages)


@dataclass(frozen=True)
class Sum(Follower):
    """The sum of other levels, such as of a loading dose and the maintenance doses.

    Parts that repeat need a common period for survival for ever, but not for a finite time.

    Args:
        of: A list of the drugs' names, or a mapping from each name to its weight, which is 0 or
            more. The weights 1/ec50 give Loewe additivity, under a response with an ec50 of 1.

    Examples:
        >>> import survres as sr
        >>> drugs = {"a": sr.Constant(8), "b": sr.Pulses(24), "both": sr.Sum({"a": 0.25, "b": 3})}
        >>> sr.Model({"cell": []}, drugs).level_of("both", [0, 24])
        array([5., 2.])
    """

    of: Sequence[str] | Mapping[str, float]

    def __post_init__(self) -> None:
        checked: Sequence[str] | Mapping[str, float]
        if isinstance(self.of, list | tuple):
            checked = tuple(check_name(f"of[{k}]", name) for k, name in enumerate(self.of))
            for name in (name for k, name in enumerate(checked) if name in self.of[:k]):
                raise InputError(f"of names {name!r} twice. Name it once, or give it a weight.")
        else:
            given = check_mapping("of", self.of, "{'a': 0.5, 'b': 2}, or a list of names")
            checked = ByName({x: NON_NEGATIVE.check(f"of.{x}", given[x]) for x in given})
        if not checked:
            raise InputError("of is empty. Name the drugs to add up.")
        object.__setattr__(self, "of", checked)

    @property
    def weights(self) -> Mapping[str, float]:
        """Each drug's weight, which is 1 if they were only listed."""
        return self.of if isinstance(self.of, Mapping) else dict.fromkeys(self.of, 1.0)

    @property
    def follows(self) -> tuple[str, ...]:
        return tuple(self.of)

    def _terms_from(self, drugs: Mapping[str, Drug]) -> Terms:
        weights = self.weights.items()
        terms = tuple((x * y, term) for name, x in weights for y, term in _terms_of(drugs[name]))
        if len(terms) > MOST_TERMS:
            raise InputError(
                f"with the sums that it follows, it adds up {len(terms)} levels, and the limit is "
                f"{MOST_TERMS}. Give fewer, as by listing doses in one drug's at."
            )
        return terms


def in_order(follows: Mapping[str, Sequence[str]], instants: Sequence[str]) -> list[str]:
    """The drugs' names, each after those that it follows, or an error if there is no such order.

    Args:
        follows: For every drug, the names in its `of`.
        instants: The drugs that have no level.
    """
    with_levels = [name for name in follows if name not in instants]
    for name, others in follows.items():
        for other in others:
            if other in instants:
                raise InputError(
                    f"drugs.{name}.of: {other!r} is a list of instants, and has no level to "
                    "follow. Name another drug, or make this one doses with the same times."
                )
            check_known(f"drugs.{name}.of", "drug", other, with_levels)
    try:
        return list(TopologicalSorter(follows).static_order())
    except CycleError as error:
        first, *rest = reversed(error.args[1])
        raise InputError(
            f"drugs.{first}.of: {first!r} follows {', which follows '.join(map(repr, rest))}, "
            "so the levels go in a circle. Make one of them follow a drug that is given."
        ) from None


def connected(drugs: dict[str, Drug]) -> dict[str, Drug]:
    """The same drugs, with each effect and sum tied to those that it names."""
    if not any(drug.follows for drug in drugs.values()):
        return drugs
    drugs, instants = dict(drugs), [x for x in drugs if isinstance(drugs[x], Instants)]
    for name in in_order({name: drug.follows for name, drug in drugs.items()}, instants):
        if isinstance(drug := drugs[name], Follower):
            try:
                drugs[name] = drug.among(drugs)
            except InputError as error:
                raise InputError(f"drugs.{name}: {error}") from None
    return drugs
