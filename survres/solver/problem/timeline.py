"""A process, over the time that a question concerns, as the arrays that the kernels read."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from survres.model.laws import Floats
from survres.solver.kernels.base.polynomials import FIRST_COLUMN, MIDDLE, TERMS
from survres.solver.kernels.base.records import (
    ACTIVE_EVENTS,
    CONSTANT,
    DELAY,
    EVENT,
    NONE,
    OBSERVED,
    PERIODIC,
    SEGMENT,
    Indices,
    Network,
    Records,
    Timeline,
)
from survres.solver.problem.law_tables import LawTables
from survres.solver.problem.network import SQUARE, Layout, Link, lay_out, outcome_of
from survres.solver.problem.paces import clocks_of, units_of
from survres.solver.problem.process import Process, Transition
from survres.solver.problem.segments import Segments
from survres.solver.problem.stages import lumped
from survres.solver.problem.type_graph import Paths, able_to_die_out, graph_of, leading_to, reached

_PARALLEL_PATHS = 3.0  # the bound on growth from one cycle of types leaves room for others
_VARIES = -1.0  # in a kind's factors, in place of one that is read from the table


@dataclass(frozen=True)
class Scope:
    """What a timeline must hold.

    Attributes:
        roots: The types of the ancestors.
        closed: If so, other types are left out, as if the cells that enter them died.
        counted: The types that count at the end, if not all do.
        counts_cells: Whether the unknown is a mean number of cells, and not a probability.
        restarts: Whether memoryless cells may be restarted as newborns at each panel.
        squares: Whether the unknown is the mean square of the number of cells. Its equation needs
            the mean as well, so each type then has a copy whose unknown is the mean.
        lumps: Whether a long chain of stages may become one type.
    """

    roots: Collection[int] = (0,)
    closed: bool = False
    counted: Collection[int] | None = None
    counts_cells: bool = False
    restarts: bool = True
    squares: bool = False
    lumps: bool = False


class Problem(NamedTuple):
    """The kernels' input, each type's place in it, and the types whose lineages cannot end."""

    line: Timeline
    network: Network
    places: dict[int, int]
    immortal: frozenset[int] = frozenset()
    #: The types that stand for a chain of stages. A cell in its first stage has the age 0.
    chains: frozenset[int] = frozenset()


def for_ever(process: Process, scope: Scope, accuracy: float) -> Problem:
    """The timeline for survival: from time 0, with an ending that is periodic or constant."""
    start = process.steady_from(accuracy)
    lead = process.segments_between(0.0, start, accuracy) if start > 0 else None
    loop = process.ending(accuracy)
    lasting = happening(process.transitions, loop)
    # A lineage that cannot die out survives as surely as a cell to which nothing happens. So the
    # events of such types are left out. Otherwise the equation of cells that only switch to and
    # fro, or that only divide asymmetrically, would be singular.
    mortal = _mortal(lasting, _killed(loop))
    problem = build(process, scope, accuracy, lead, loop, idle=set(range(process.size)) - mortal)
    if lead is not None:
        mortal = _mortal(
            lasting + happening(process.transitions, lead), _killed(loop) | _killed(lead)
        )
    return problem._replace(immortal=frozenset(problem.places) - mortal)


def until(process: Process, scope: Scope, start: float, end: float, accuracy: float) -> Problem:
    """The timeline from `start` to a count of the living at `end`."""
    return build(process, scope, accuracy, process.segments_between(start, end, accuracy), None)


def in_the_end(process: Process, scope: Scope, loop: Segments, accuracy: float) -> Problem:
    """The timeline of the periodic or constant ending alone, with every event in it."""
    return build(process, scope, accuracy, None, loop)


def happening(transitions: Sequence[Transition], span: Segments | None) -> list[Transition]:
    """The transitions whose factor is ever above 0 in some segments."""
    if span is None:
        return []
    largest = span.sizes.max(axis=0).tolist()
    return [x for x in transitions if largest[x.factor] > 0]


def _killed(span: Segments) -> set[int]:
    """The types that a kill strikes in some segments."""
    return set() if span.kills is None else set(np.flatnonzero(span.kills.any(axis=0)).tolist())


def _mortal(transitions: Sequence[Transition], killed: set[int]) -> set[int]:
    return able_to_die_out(transitions, killed | {x.type for x in transitions if not x.cells})


def _kills(spans: Sequence[Segments], types: int) -> tuple[Floats, Indices | int]:
    """The distinct rows of jumps in H by type, and the row for each bound."""
    if all(x.kills is None for x in spans):
        return np.zeros((0, types)), NONE
    parts = [np.zeros((len(x.sizes), types)) if x.kills is None else x.kills for x in spans]
    jumps = np.concatenate([*parts, np.zeros((1, types))])
    rows, numbers = np.unique(jumps, axis=0, return_inverse=True)
    return rows[1:], numbers.ravel() - 1  # the row of zeros sorts first


def _in_its_own_unit(transition: Transition, units: Floats) -> Transition:
    """A paced transition as the kernels take it: with its pace apart, and divided by its unit."""
    if (pace := transition.pace) is None:
        return transition
    law = replace(transition.law, mean=transition.law.mean / units[pace.factor])
    return transition._replace(law=law, factor=pace.response)


def _within(transition: Transition, types: Collection[int]) -> Transition:
    offspring = tuple(pair for pair in transition.offspring if pair[0] in types)
    return transition._replace(offspring=offspring, cells=transition.cells * bool(offspring))


class _Kinds(NamedTuple):
    """The distinct sets of factors, of shape (kinds, factors), and each segment's kind.

    The kinds from `loop` on belong to the part that repeats.
    """

    factors: Floats
    of_segment: list[int]
    loop: int


def _kinds(lead: Segments | None, loop: Segments | None) -> _Kinds:
    numbers: dict[tuple[bool, bytes], int] = {}
    rows: list[Floats] = []
    of_segment, first = [], 0
    for span in (lead, loop):
        first = len(rows)
        for row in () if span is None else np.where(span.varies, _VARIES, span.sizes):
            kind = numbers.setdefault((span is loop, row.tobytes()), len(rows))
            rows += [row] * (kind == len(rows))
            of_segment.append(kind)
    return _Kinds(np.array(rows), of_segment, first)


def _segments(
    spans: Sequence[Segments], bounds: Floats, kinds: list[int]
) -> tuple[Records, Floats]:
    """The SEGMENT records, and the table of factors that they point into."""
    tables = [x.table for x in spans if x.varies.any()] or [np.zeros((0, FIRST_COLUMN))]
    table = np.ascontiguousarray(np.concatenate(tables))
    segments = np.zeros(len(bounds), SEGMENT)
    segments["kind"] = kinds
    if len(table):
        segments["first_factors"] = np.searchsorted(table[:, MIDDLE], bounds)
        lengths, smooth = np.diff(bounds), np.concatenate([x.smooth for x in spans])
        segments["smoothing_time"][1:-1] = np.where(
            smooth[1:], np.minimum(lengths[1:], lengths[:-1]), 0.0
        )
    return segments, table


def _prototypes(
    transitions: Sequence[Transition], largest: Floats, layout: Layout, law_tables: LawTables
) -> tuple[Records, Records]:
    """Each transition's EVENT record under its largest factor, and the DELAY records."""
    factors = [float(largest[x.factor]) for x in transitions]
    pairs = zip(transitions, factors, strict=True)
    events = np.array([law_tables.event(x.law, factor, x.cells > 0) for x, factor in pairs], EVENT)
    paths, rates = Paths(transitions, factors), events["growth"].tolist()
    with_offspring = [index for index, x in enumerate(transitions) if x.cells]
    for index in with_offspring:
        transition, event = transitions[index], events[index]
        trip = paths.round_trip(index)
        event["channel"] = layout.channels[transition.type, outcome_of(transition)]
        event["cycle_mean"], event["cycle_sd"] = trip.mean, math.sqrt(trip.variance)
        cycle_rate = (
            _PARALLEL_PATHS * paths.growth_bound(index, rates) if transition.cells == 2 else 0.0
        )
        event["growth"] = min(rates[index], cycle_rate)
    return events, paths.narrow_delays() if len(layout.places) > 1 else np.zeros(0, DELAY)


def _active_events(
    prototypes: Records, transitions: Sequence[Transition], factors: Floats, places: dict[int, int]
) -> tuple[Records, Records]:
    """The ACTIVE_EVENTS and EVENT records, from the factors by kind and transition."""
    kinds, chosen = np.nonzero(factors)
    active_of = np.array([places[x.type] for x in transitions], int)[chosen] * len(factors) + kinds
    order = np.argsort(active_of, kind="stable")
    kinds, chosen = kinds[order], chosen[order]
    events, sizes = prototypes[chosen], factors[kinds, chosen]
    columns = FIRST_COLUMN + TERMS * np.array([x.factor for x in transitions], int)[chosen]
    events["column"] = np.where(sizes == _VARIES, columns, NONE)
    events["factor"] = np.where(sizes == _VARIES, events["factor"], sizes)
    events["log_factor"] = np.log(events["factor"])
    counts = np.bincount(active_of, minlength=len(places) * len(factors))
    active_events = np.empty(len(counts), ACTIVE_EVENTS)
    active_events["end"] = counts.cumsum()
    active_events["first"] = active_events["end"] - counts
    return active_events.reshape(len(places), len(factors)), events


def _touched(transitions: Sequence[Transition], factors: Floats) -> set[int]:
    """The types with a factor that changes, from the factors by kind and transition."""
    pairs = zip(transitions, factors.T.tolist(), strict=True)
    return {x.type for x, own in pairs if _VARIES in own or min(own) < max(own)}


def _copy_for_the_mean(transition: Transition, size: int) -> Transition:
    """The same transition among the copies of the types, which are numbered from `size` on."""
    offspring, *daughters = (
        tuple((type + size, share) for type, share in chances)
        for chances in (transition.offspring, *transition.daughters)
    )
    return transition._replace(
        type=transition.type + size, offspring=offspring, daughters=tuple(daughters)
    )


def _square_links(transitions: Sequence[Transition], size: int) -> list[Link]:
    """For each division, the link that adds twice the product of its daughters' means."""
    copies = ((x.type, _copy_for_the_mean(x, size)) for x in transitions if x.cells == 2)
    return [Link(type, SQUARE, x.offspring, x.daughters, False) for type, x in copies]


def _layout(
    scope: Scope,
    early: list[Transition],
    lasting: list[Transition],
    squares: list[Link],
    parts: tuple[bool, bool],
) -> Layout:
    types = (
        scope.roots
        if scope.closed
        else reached(graph_of([*early, *lasting, *squares]), scope.roots)
    )
    links = dict.fromkeys(
        Link(x.type, *outcome_of(x), transitions is lasting)
        for transitions in (early, lasting)
        for x in transitions
        if x.cells and x.type in types
    ) | dict.fromkeys(x for x in squares if x.type in types)
    ageing = {x.type for x in early + lasting if not x.is_memoryless}
    memoryless = frozenset(types) - ageing if scope.restarts else frozenset()
    return lay_out(tuple(sorted(types)), tuple(links), memoryless, parts, scope.counts_cells)


def build(
    process: Process,
    scope: Scope,
    accuracy: float,
    lead: Segments | None,
    loop: Segments | None,
    idle: Collection[int] = (),
) -> Problem:
    """The timeline of `lead` and then of `loop` for ever, in which `idle` types have no event."""
    transitions, chains = list(process.transitions), frozenset[int]()
    spans = [x for x in (lead, loop) if x]
    kills, kill_rows = _kills(spans, process.size)
    if scope.lumps and process.size > 1:
        is_unit = np.concatenate([(x.sizes == 1) & ~x.varies for x in spans]).all(axis=0)
        unit_factors = set(np.flatnonzero(is_unit).tolist())
        transitions, chains = lumped(transitions, scope.roots, scope.counted, unit_factors, kills)
    if scope.closed:
        scope = replace(scope, roots=frozenset(scope.roots))
        transitions = [_within(x, scope.roots) for x in transitions if x.type in scope.roots]
    early, lasting = happening(transitions, lead), happening(transitions, loop)
    lasting = [x for x in lasting if x.type not in idle]
    if scope.counted is not None:
        # A type that leads to none that counts has p = 0 exactly. If it grew, it would only
        # multiply the rounding error of that 0, so its events are left out.
        useful = leading_to(early, scope.counted)
        early = [x for x in early if x.type in useful]
    squares = _square_links(early, process.size) if scope.squares else []
    if scope.squares:
        copies = [_copy_for_the_mean(x, process.size) for x in early]
        transitions, early = transitions + copies, early + copies
    layout = _layout(scope, early, lasting, squares, (lead is not None, loop is not None))
    used = {id(x) for x in early + lasting if x.type in layout.places}
    transitions = [x for x in transitions if id(x) in used]

    kinds, law_tables = _kinds(lead, loop), LawTables(accuracy)
    largest = np.concatenate([x.sizes for x in spans]).max(axis=0)
    clocks = clocks_of(process, transitions, layout.places, spans, largest, accuracy)
    factors = kinds.factors[:, [x.factor for x in transitions]]
    if clocks.numbers:
        transitions = [_in_its_own_unit(x, units_of(largest)) for x in transitions]
        factors = np.where(factors == 0, 0.0, kinds.factors[:, [x.factor for x in transitions]])
    prototypes, delays = _prototypes(transitions, largest, layout, law_tables)
    prototypes["clock"] = [
        clocks.numbers[x.type, x.pace.factor] if x.pace else NONE for x in transitions
    ]
    factors[kinds.loop :, [x.type in idle for x in transitions]] = 0.0
    active_events, events = _active_events(prototypes, transitions, factors, layout.places)

    bounds = np.concatenate([x.bounds[:-1] for x in spans] + [spans[-1].bounds[-1:]])
    first = 0 if lead is None else len(lead.sizes)
    following = kinds.of_segment[-1 if loop is None else first]
    segments, table = _segments(spans, bounds, [*kinds.of_segment, following])
    segments["kill"], segments["first_paces"] = kill_rows, clocks.first_paces
    ending = OBSERVED if loop is None else CONSTANT if bounds[-1] == math.inf else PERIODIC
    period = float(bounds[-1] - bounds[first]) if ending == PERIODIC else process.longest_cycle
    types = layout.network.types.copy()
    types["counted"] = [
        scope.counted is None or type % process.size in scope.counted for type in layout.places
    ]
    if clocks.numbers:
        types["first_clock"], types["end_clock"] = clocks.ranges[:-1], clocks.ranges[1:]
    if loop is not None and ending == PERIODIC:
        killed = _killed(loop)
        types["killed"] = [type in killed for type in layout.places]
        touched = _touched(transitions, factors[kinds.loop :])
        general = killed | {x.type for x in transitions if not x.is_proportional}
        types["proportional"] = [type not in general for type in layout.places]
        touched |= general
        types["unaffected"] = [type not in touched for type in layout.places]
    arrays = bounds, segments, active_events, events, types, law_tables.pieces(), table, delays
    kills = np.ascontiguousarray(kills[:, [type % process.size for type in layout.places]])
    line = Timeline(*arrays, *clocks[:3], kills, ending, first, kinds.loop, period, accuracy)
    return Problem(line, layout.network, layout.places, chains=chains)
