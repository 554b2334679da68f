"""Models whose laws are chains of exponential stages, solved without any code of survres.

A gamma law with a cv2 of 1/k is the time to pass k exponential stages, and a pace multiplies their
rate. A cell's state is its type and the stage of each of its events, so its lineage obeys ordinary
differential equations. A response may act only on a law of one stage. Models are mappings, as in a
model file, with plain numbers.
"""

import math
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csc_array
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import splu

from tests.solver.stage_equations import ATOL, Course, Equations, integrate, rates_at
from tests.solver.stage_levels import Levels, breaks_of, crossings, tied

MOST_STAGES = 10_000  # a limit is awaited for as long as the fastest event takes for so many
WASHED_OUT = 1e-14  # a level below this, once all have settled, is on its way to 0


class UnsettledError(Exception):
    """The equations cannot give this limit, as when they approach it too slowly."""


def stages_of(event):
    return round(1 / event.get("cv2", 1))


def stage_rate(event):
    return event["rate"] if "rate" in event else stages_of(event) / event["mean"]


def has_stages(event):
    """Whether the equations hold for an event."""
    cv2 = event.get("cv2", 1)
    is_whole = cv2 > 0 and math.isclose(stages_of(event) * cv2, 1)
    is_gamma = event.get("family", "gamma") == "gamma" and event.get("weight", 1) == 1
    return is_whole and is_gamma and (cv2 == 1 or "response" not in event)


def listed(event, key):
    given = event.get(key, [])
    return given if isinstance(given, list) else [given]


def curve_of(response):
    e0 = response["e0"]
    if "slope" in response:
        return e0, response["slope"], 0, 0
    emax = response["emax"] if "emax" in response else e0 + response["change"]
    return e0, emax, response["ec50"], response.get("hill", 1)


def daughters_of(event, mother):
    """For each cell that an event leaves, the chance of each type if it does not mutate."""
    to = event.get("to", mother)
    if event["event"] == "division":
        return [{name: 1} for name in (to if isinstance(to, list) else [to, to])]
    return [to if isinstance(to, dict) else {to: 1}] * (event["event"] == "switch")


def exponential(generator, time):
    """exp(generator·time) from sums and products of numbers ≥ 0, so tiny entries keep digits."""
    shift = max(-generator.diagonal().min(), np.abs(generator).sum(axis=1).max() / 2)
    squarings = math.ceil(math.log2(max(shift * time, 1)))
    step, identity = time / 2**squarings, np.eye(len(generator))
    small, term, total = (generator + shift * identity) * step, identity, identity
    for power in range(1, len(generator) + 30):
        term = term @ small / power
        total = total + term
    total = total * math.exp(-shift * step)
    return np.linalg.matrix_power(total, 2**squarings)


class Stages:
    """A model's states, and the moves by which a cell passes a stage of one event.

    Attributes:
        states: Each state's type, and the stage of each of that type's events.
        daughters: For each move's two daughters, the chance of each state.
        unmutated: The same without mutation.
    """

    def __init__(self, model):
        own, self.mix = model["types"].items(), model.get("mix")
        self.types = {name: [x for x in events if "chance" not in x] for name, events in own}
        self.kills = [(name, x) for name, events in own for x in events if "chance" in x]
        self.events = [(name, x) for name, events in self.types.items() for x in events]
        assert all(has_stages(event) for _, event in self.events)
        self.levels = Levels(model.get("drugs", {}))
        self.states = [
            (name, stages)
            for name, events in self.types.items()
            for stages in product(*(range(stages_of(x)) for x in events))
        ]
        self.names = np.array([name for name, _ in self.states])
        self.newborn = {name: int(np.argmax(self.names == name)) for name in self.types}
        self.first, moves = next(iter(self.types)), self._moves()
        self.sources, self.move_events = moves[:, 0], moves[:, 1]
        mutated, unmutated = self._outcomes(mutates=True), self._outcomes(mutates=False)
        self.daughters, self.unmutated = mutated[moves[:, 2:].T], unmutated[moves[:, 2:].T]
        mixtures = np.argwhere(mutated)[len(self.states) :]
        rates = np.array([stage_rate(event) for _, event in self.events], float)
        self.equations = Equations(
            moves,
            rates,
            np.ascontiguousarray(mixtures),
            mutated[*mixtures.T],
            *self._acts("response", "pace"),
            np.zeros(len(self.states)),
        )

    def _moves(self):
        moves, places = [], {state: place for place, state in enumerate(self.states)}
        for source, (name, stages) in enumerate(self.states):
            numbers = (k for k, (owner, _) in enumerate(self.events) if owner == name)
            for index, event in enumerate(numbers):
                later = (name, (*stages[:index], stages[index] + 1, *stages[index + 1 :]))
                left = len(places) + 1 + 2 * event
                ends = (places[later], len(places)) if later in places else (left, left + 1)
                moves.append((source, event, *ends))
        return np.array(moves, int).reshape(-1, 4)

    def _outcomes(self, mutates):
        """The chance of each state in: each state, no cell, and each event's two daughters."""
        size = len(self.states)
        outcomes = np.eye(size + 1 + 2 * len(self.events), size)
        for number, (name, event) in enumerate(self.events):
            mutation = event.get("mutation", {}) if mutates else {}
            for row, types in enumerate(daughters_of(event, name), size + 1 + 2 * number):
                for to, share in types.items():
                    outcomes[row, self.newborn[to]] = share * (1 - sum(mutation.values()))
                outcomes[row, [self.newborn[x] for x in mutation]] += list(mutation.values())
        return outcomes

    def _acts(self, *keys):
        own = [(k, x) for k, (_, y) in enumerate(self.events) for z in keys for x in listed(y, z)]
        acts = [(k, self.levels.names.index(x["drug"]) if "drug" in x else 0) for k, x in own]
        curves = [curve_of(x) for _, x in own]
        return np.array(acts, int).reshape(-1, 2), np.array(curves, float).reshape(-1, 4)

    def _event_rates(self, series, since, acts):
        found = np.empty(len(self.events))
        rates_at(since, series, self.equations.rates, *acts, found)
        return found

    def _held(self, levels):
        """The series of levels that do not change."""
        return np.full(len(self.levels.names), levels, float)[:, None].copy()

    def rates(self, levels):
        """Each move's rate at some levels."""
        acts = self.equations.acts, self.equations.curves
        return self._event_rates(self._held(levels), 0.0, acts)[self.move_events]

    def _by_state(self, rates, gains):
        """The sum over each state's moves of their rates times their rows of `gains`."""
        return np.eye(len(self.states))[:, self.sources] @ (rates[:, None] * gains)

    def generator(self, levels, gains=None):
        """The rates at which a cell in each state adds cells in each, with its own loss."""
        gains = self.daughters.sum(axis=0) if gains is None else gains
        return self._by_state(self.rates(levels), gains - np.eye(len(self.states))[self.sources])

    def of_age(self, name, age):
        """The chance of each state, for a cell that has had no event and no drug by an age."""
        paced = self._event_rates(self._held(0.0), 0.0, self._acts("pace"))
        clocks = age * paced[[k for k, (owner, _) in enumerate(self.events) if owner == name]]
        shares = np.zeros(len(self.states))
        for place in np.flatnonzero(self.names == name):
            pairs = zip(clocks, self.states[place][1], strict=True)
            shares[place] = math.prod(clock**k / math.factorial(k) for clock, k in pairs)
        return shares / shares.sum()

    def stable(self, root):
        """The states' shares in the untreated population from one type's cell, and its rate."""
        generator = self.generator(0.0, self.unmutated.sum(axis=0))
        power = exponential(generator, 1 / np.abs(generator).max())
        reached = power[self.newborn[root]] > 0
        power *= reached[:, None]
        for _ in range(60):
            power = power @ power
            power /= power.max()
        shares = power[self.newborn[root]] / power[self.newborn[root]].sum()
        return shares, (shares @ generator).sum()

    def population(self, type=None):
        """The share of each state among the cells that `cells` stands for."""
        mix, (stable, rate) = {type: 1.0} if type else self.mix, self.stable(self.first)
        if mix in (None, "grown"):
            return stable
        shares = np.zeros(len(self.states))
        for name, share in mix.items():
            own = rate if stable[self.newborn[name]] else self.stable(name)[1]
            shares += share * self._born_at_a_rate(name, own)
        return shares

    def _born_at_a_rate(self, name, growth_rate):
        """The states' shares among one type's cells, if its births have grown at a rate."""
        advances, own = self.equations.moves[:, 2] < len(self.states), self.names == name
        ageing = self.generator(0.0, self.daughters[0] * advances[:, None])[np.ix_(own, own)]
        shares, identity = np.zeros(len(own)), np.eye(own.sum())
        losses = growth_rate * identity - ageing.T
        shares[own] = solve_triangular(losses, identity[0], lower=True) if own.sum() > 1 else 1.0
        return shares / shares.sum()

    def counted(self, counting):
        return np.isin(self.names, counting or list(self.types)).astype(float)

    def _kinks(self, edges, series):
        """The times at which a factor reaches 0, below which it is cut off."""
        for drug, (e0, other, ec50, hill) in zip(
            self.equations.acts[:, 1], self.equations.curves, strict=True
        ):
            if e0 * other < 0:
                level = ec50 * (-e0 / other) ** (1 / hill) if hill else -e0 / other
                yield from crossings(edges, series[:, drug], level)

    def course(self, start, end):
        """It has the kills at its start, and not those at its end."""
        start, end = tied([start, end])
        origins, series = self.levels.series(end + 1)
        edges = np.unique([start, end, *origins, *self._kinks(origins, series)])
        edges = edges[(edges >= start) & (edges <= end)]
        owners = np.searchsorted(origins, edges[:-1], "right") - 1
        spared, drugs = np.ones((len(owners), len(self.states))), self.levels.drugs
        for name, kill in self.kills:
            when = kill.get("when") or next(x for x in drugs if x not in self.levels.names)
            counts = (edges[:-1, None] == breaks_of(drugs[when], end)).sum(axis=1)
            spared[:, self.names == name] *= (1 - kill["chance"]) ** counts[:, None]
        return Course(np.diff(edges), series[owners], edges[1:] - origins[owners], spared)

    def _through(self, course, values, counts_cells, floors=ATOL):
        padded = np.concatenate([values, np.zeros((*np.shape(values)[:-1], 1))], axis=-1)
        return integrate(padded, counts_cells, self.equations, course, floors)[..., :-1]

    def backwards(self, values, start, end, counts_cells):
        """Each state's probability or mean at `start`, from those at `end`.

        A second row of `values` has the variances.
        """
        return self._through(self.course(start, end), values, counts_cells)

    def of_mutants(self, values, cells, counts_cells):
        """The sum of the values over the mutants that arose while one cell grew to `cells`."""
        shares, rate = self.stable(self.first)
        mutations = np.zeros((len(self.events), len(self.states)))
        for number, (_, event) in enumerate(self.events):
            for name, chance in event.get("mutation", {}).items():
                mutations[number, self.newborn[name]] = 2 * chance
        is_last = self.equations.moves[:, 2] >= len(self.states)
        flows = shares[self.sources] * self.rates(0.0) * is_last
        emission = flows @ mutations[self.move_events]
        length, spared = np.array([math.log(cells) / rate]), np.ones((1, len(self.states)))
        untreated = Course(length, self._held(0.0)[None], length, spared)
        equations = self.equations._replace(emission=emission, growth=float(rate))
        padded = np.column_stack([np.atleast_2d(values), [0.0] * np.ndim(values)])
        return integrate(padded, counts_cells, equations, untreated)[-1, -1]

    def means_by_exponentials(self, values, start, end):
        """Like `backwards` for means, by another method, for levels that only step."""
        course = self.course(start, end)
        for length, series, _, spared in reversed(list(zip(*course, strict=True))):
            values = spared * (exponential(self.generator(series[:, 0]), length) @ values)
        return values

    @cached_property
    def _ending(self):
        """A time by which the drugs have settled, and the cycle that then repeats for ever."""
        time = self.levels.settled()
        cycle = self.course(time, time + (self.levels.period or 1.0))
        cycle.series[:, np.abs(cycle.series[:, :, 0]).max(axis=0) < WASHED_OUT] = 0.0
        return time, cycle

    def _possible(self, course):
        """Whether each move can happen at some time."""
        acts = self.equations.acts, self.equations.curves
        middles = zip(course.series, course.ends - course.lengths / 2, strict=True)
        return np.any([self._event_rates(*x, acts) for x in middles], axis=0)[self.move_events]

    def _links(self, course):
        """Whether each state can lead directly to each."""
        return self._by_state(self._possible(course), self.daughters.sum(axis=0)) > 0

    def _mortal(self, cycle):
        """Whether each state's lineage can die out."""
        mortal, possible = (cycle.spared < 1).any(axis=0), self._possible(cycle)
        for _ in self.states:
            can_end = (self.daughters @ mortal > 0) | ~self.daughters.any(axis=2)
            mortal[self.sources[possible & can_end.all(axis=0)]] = True
        return mortal

    def _cycles(self):
        """As many as a limit is awaited for."""
        yield from range(3 + int(MOST_STAGES / self.equations.rates.max() / self.levels.period))
        raise UnsettledError

    def _constant_survival(self, cycle):
        """By Newton's method. Without pivoting, tiny values keep their digits."""
        levels, mortal = cycle.series[0, :, 0], self._mortal(cycle)
        p, rates = np.ones(len(self.states)), self.rates(levels)
        for _ in range(110 * mortal.any()):  # a critical lineage's p halves with each step
            q, earlier = self.daughters @ p, p.copy()
            matrix = -self.generator(levels, (self.daughters * (1 - q[::-1, :, None])).sum(axis=0))
            known = np.bincount(self.sources, rates * q[0] * q[1], len(p)) - matrix @ ~mortal
            own = csc_array(matrix[np.ix_(mortal, mortal)])
            p[mortal] = splu(own, "NATURAL", diag_pivot_thresh=0.0).solve(known[mortal])
            if np.allclose(p, earlier, 1e-14, 1e-200):
                break
        return p

    def _periodic_survival(self, cycle):
        """By going back through one cycle after another."""
        p, links, mortal = np.ones(len(self.states)), self._links(cycle), self._mortal(cycle)
        for _ in self._cycles():
            p, later = self._through(cycle, p, False), p
            # Where the equations are as good as linear, values that all fall go on falling to 0.
            falls = (later < 1e-6) & (p <= later * math.exp(-0.01 * self.levels.period))
            while (leaves := falls & (links @ ~falls)).any():
                falls &= ~leaves
            p[falls] = 0.0
            if np.allclose(p, later, 1e-12 * self.levels.period, 1e-60):
                break
        if (p[mortal] > 1 - 1e-9).any():  # it may only be falling too slowly to be seen
            raise UnsettledError
        return p

    def survival(self, start):
        """Each state's survival for ever."""
        (end, cycle), period = self._ending, self.levels.period
        p = self._periodic_survival(cycle) if period else self._constant_survival(cycle)
        end += math.ceil(max(start - end, 0) / (period or 1)) * (period or 1)
        return self.backwards(p, start, end, False)

    def _group_rate(self, cycle, own):
        """The growth rate of states that all lead to each other, from their matrix of means."""
        if period := self.levels.period:
            floors = np.where(np.append(own, False), ATOL, np.inf)
            lasts = np.eye(len(own))[own]
            means = np.array([self._through(cycle, x, True, floors)[own] for x in lasts])
        else:
            period = 1 / self.equations.rates.max()
            means = exponential(self.generator(cycle.series[0, :, 0])[np.ix_(own, own)], period)
        log_radius = 0.0
        for squarings in range(60):  # Gelfand's formula
            if (largest := means.max()) < 1e12 * ATOL:
                raise UnsettledError
            log_radius += math.log(largest) / 2**squarings
            means = (means / largest) @ (means / largest)
        return log_radius / period

    def growth_rate(self):
        """The long-run rate of all that descends from the first type."""
        end, cycle = self._ending
        ever = self.course(0, end + cycle.lengths.sum())
        if not ever.spared.all():
            raise UnsettledError  # which states are left may then depend on the start
        reached = breadth_first_order(self._links(ever), 0, return_predecessors=False)
        groups = connected_components(self._links(cycle), connection="strong")[1]
        return max(self._group_rate(cycle, groups == x) for x in set(groups[reached]))


def exact(model, output, time=0.0, counting=None, cells=None, type=None, age=0.0, phase=0.0):
    """A sweep's output for one question."""
    stages = Stages(model)
    if output == "growth_rate":
        return stages.growth_rate()
    shares = stages.of_age(type or stages.first, age) if cells is None else stages.population(type)
    counts_cells, counted = output.endswith("_cells"), stages.counted(counting)
    if counts_cells or output == "p_alive":
        last = [counted, 0 * counted] if output == "variance_cells" else counted
        values = stages.backwards(last, phase, phase + time, counts_cells)
    else:
        values = stages.survival(phase)
    is_grown = stages.mix == "grown" and cells and not type
    mutants = stages.of_mutants(values, cells, counts_cells) if is_grown else 0.0
    if output == "variance_cells":
        values = values[1] + (values[0] - shares @ values[0]) ** 2
    value = shares @ values
    if counts_cells:
        return (cells or 1) * value + mutants
    log_none = (cells or 1) * math.log1p(-value) - mutants if value < 1 else -math.inf
    return math.exp(log_none) if output == "p_eradicate" else -math.expm1(log_none)
