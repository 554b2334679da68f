"""Models whose laws are chains of exponential stages, solved without any code of survres.

A gamma law with a cv2 of 1/k is the time to pass k exponential stages. A cell's state is its type
and the stage of each of its events, so its lineage obeys ordinary differential equations. A drug
may act only on laws of one stage. Models are mappings, as in a model file, with one drug at most.
"""

import math
from itertools import pairwise, product
from typing import NamedTuple

import numba
import numpy as np
from scipy.integrate import ode
from scipy.linalg import solve_triangular
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

# Each state's value is followed to a relative error, unless it is far below any that is compared.
RTOL, ATOL = 1e-13, 1e-120
NO_RESPONSE = {"e0": 1, "emax": 1, "ec50": 1}
CELLS_LEFT = {"death": 0, "switch": 1, "division": 2}


class Moves(NamedTuple):
    """Each leaves `cells` cells, whose states are drawn from its row of `targets`."""

    sources: np.ndarray
    rates: np.ndarray
    cells: np.ndarray
    targets: np.ndarray
    responses: np.ndarray  # e0, emax, ec50 and hill


def stages_of(event):
    return round(1 / event.get("cv2", 1))


def stage_rate(event):
    return event["rate"] if "rate" in event else stages_of(event) / event["mean"]


@numba.njit
def rates_at(level, rates, responses):
    found = rates.copy()
    for move in range(len(rates)):
        e0, emax, ec50, hill = responses[move]
        if e0 != emax:
            odds = (level / ec50) ** hill
            found[move] *= (e0 + emax * odds) / (1 + odds)
    return found


@numba.njit
def slope(before, p, level, sources, rates, cells, responses, links, shares, overlap):
    """dp/d(before) = Σ rate·(cells·q − overlap·q² − p), so long `before` a stretch's end."""
    last, rise, decay = level
    now = rates_at(max(last * math.exp(decay * before) - rise * before, 0.0), rates, responses)
    q, change = np.zeros(len(rates)), np.zeros(len(p))
    for link in range(len(shares)):
        q[links[0, link]] += shares[link] * p[links[1, link]]
    for move, source in enumerate(sources):
        worth = q[move] * (cells[move] - overlap * (cells[move] == 2) * q[move])
        change[source] += now[move] * (worth - p[source])
    return change


@numba.njit
def variance_slope(before, state, level, sources, rates, cells, responses, links, shares, overlap):
    """The same for the means and then the variances, by the law of total variance."""
    means, variances = np.split(state, 2)
    last, rise, decay = level
    now = rates_at(max(last * math.exp(decay * before) - rise * before, 0.0), rates, responses)
    q, spread, change = np.zeros(len(rates)), np.zeros(len(rates)), np.zeros(len(state))
    for link in range(len(shares)):
        q[links[0, link]] += shares[link] * means[links[1, link]]
    for link in range(len(shares)):
        move, target = links[:, link]
        spread[move] += shares[link] * (variances[target] + (means[target] - q[move]) ** 2)
    for move, source in enumerate(sources):
        jump = cells[move] * q[move] - means[source]
        change[source] += now[move] * jump
        gain = cells[move] * spread[move] + jump**2 - variances[source]
        change[len(means) + source] += now[move] * gain
    return change


def exponential(generator, time):
    """exp(generator·time) from sums and products of numbers ≥ 0, so tiny entries keep digits."""
    shift = max(-generator.diagonal().min(), np.abs(generator).sum(axis=1).max() / 2)
    squarings = max(math.ceil(math.log2(shift * time)), 0)
    step, identity = time / 2**squarings, np.eye(len(generator))
    small, term, total = (generator + shift * identity) * step, identity, identity
    for power in range(1, len(generator) + 30):
        term = term @ small / power
        total = total + term
    total = total * math.exp(-shift * step)
    return np.linalg.matrix_power(total, 2**squarings)


def stretches(drug, start, end):
    """From the last to the first: the length, and the level's last value, rise and decay rate."""
    kind, count = drug["kind"], drug.get("count", math.inf)
    period = drug["t_on"] + drug["t_off"] if kind == "pulses" else drug.get("every", 1.0)
    starts = period * np.arange(min(end // period + 1, count))
    breaks = {"doses": starts, "pulses": [*starts, *(starts + drug.get("t_on", 0))]}
    inside = [x for x in breaks.get(kind, drug.get("times", [])) if start < x < end]
    for later, earlier in pairwise(sorted({start, *inside, end}, reverse=True)):
        middle, length = (earlier + later) / 2, later - earlier
        if kind == "doses":
            decay, given = math.log(2) / drug["half_life"], starts[starts < middle]
            level = drug["amount"] * np.exp(-decay * (later - given)).sum()
            if count == math.inf:  # endless doses have always been given
                level += drug["amount"] * math.exp(-decay * later) / math.expm1(decay * period)
            yield length, (level, 0.0, decay)
        elif kind == "table":
            first, last = np.interp([earlier, later], drug["times"], drug["levels"])
            yield length, (last, (last - first) / length, 0.0)
        else:
            on = kind == "constant" or (middle % period < drug["t_on"] and middle < count * period)
            yield length, (float(drug["level"] * on), 0.0, 0.0)


class Stages:
    def __init__(self, model):
        self.types, self.mix = model["types"], model.get("mix")
        self.drug = model.get("drugs", {}).get("drug", {"kind": "constant", "level": 0})
        self.states = [
            (name, stages)
            for name, events in self.types.items()
            for stages in product(*(range(stages_of(x)) for x in events))
        ]
        self.names = np.array([name for name, _ in self.states])
        self.newborn = {name: int(np.argmax(self.names == name)) for name in self.types}
        self.moves = self._moves(mutates=True)

    def _moves(self, mutates):
        moves, places = [], {state: place for place, state in enumerate(self.states)}
        for source, (name, stages) in enumerate(self.states):
            for index, event in enumerate(self.types[name]):
                targets, cells = np.zeros(len(places)), CELLS_LEFT[event["event"]]
                later = (name, (*stages[:index], stages[index] + 1, *stages[index + 1 :]))
                if later in places:
                    targets[places[later]], cells = 1.0, 1
                elif cells:
                    mutation = event.get("mutation", {}) if mutates else {}
                    targets[self.newborn[event.get("to", name)]] = 1 - sum(mutation.values())
                    targets[[self.newborn[x] for x in mutation]] += list(mutation.values())
                response = {"hill": 1} | event.get("response", NO_RESPONSE)
                shape = [float(response[x]) for x in ("e0", "emax", "ec50", "hill")]
                moves.append((source, float(stage_rate(event)), cells, targets, shape))
        return Moves(*map(np.array, zip(*moves, strict=True)))

    def generator(self, level, moves=None, worths=None):
        """The rates at which a cell in each state adds cells in each, with its own loss."""
        moves = moves or self.moves
        rates, identity = rates_at(level, moves.rates, moves.responses), np.eye(len(self.states))
        gains = moves.targets * (moves.cells if worths is None else worths)[:, None]
        return identity[:, moves.sources] @ (rates[:, None] * (gains - identity[moves.sources]))

    def of_age(self, name, age):
        """The chance of each state, for a cell that has had no event by an age."""
        shares = np.zeros(len(self.states))
        for place in np.flatnonzero(self.names == name):
            pairs = zip(self.types[name], self.states[place][1], strict=True)
            shares[place] = math.prod(
                (stage_rate(x) * age) ** k / math.factorial(k) for x, k in pairs
            )
        return shares / shares.sum()

    def _stable(self, root):
        """The states' shares in the untreated population that one type's cell comes to leave."""
        generator = self.generator(0.0, self._moves(mutates=False))
        power = exponential(generator, 1 / np.abs(generator).max())
        reached = power[self.newborn[root]] > 0
        power *= reached[:, None]
        for _ in range(60):
            power = power @ power
            power /= power.max()
        return power[self.newborn[root]] / power[self.newborn[root]].sum()

    def population(self, type=None):
        """The share of each state among the cells that `cells` stands for."""
        mix, stable = {type: 1.0} if type else self.mix, self._stable(next(iter(self.types)))
        if not mix:
            return stable
        shares = np.zeros(len(self.states))
        for name, share in mix.items():
            own = stable if stable[self.newborn[name]] else self._stable(name)
            shares += share * self._born_at_a_rate(name, (own @ self.generator(0.0)).sum())
        return shares

    def _born_at_a_rate(self, name, growth_rate):
        """The states' shares among one type's cells, if its births have grown at a rate."""
        advances = self.moves.targets[:, list(self.newborn.values())].sum(axis=1) == 0
        own = self.names == name
        ageing = self.generator(0.0, worths=1.0 * advances)[np.ix_(own, own)]
        shares, identity = np.zeros(len(own)), np.eye(own.sum())
        losses = growth_rate * identity - ageing.T
        shares[own] = solve_triangular(losses, identity[0], lower=True) if own.sum() > 1 else 1.0
        return shares / shares.sum()

    def counted(self, counting):
        return np.isin(self.names, counting or list(self.types)).astype(float)

    def backwards(self, values, start, end, counts_cells, slope=slope):
        """Each state's probability or mean at `start`, from those at `end`."""
        moves, links = self.moves, np.array(self.moves.targets.nonzero())
        fixed = (*moves[:3], moves.responses, links, moves.targets[*links], 1.0 - counts_cells)
        for length, level in stretches(self.drug, start, end):
            solver = ode(lambda before, p, level=level: slope(before, p, level, *fixed))
            first = min(length, 1e-3 / moves.rates.max())
            solver.set_integrator("dop853", rtol=RTOL, atol=ATOL, nsteps=10**7, first_step=first)
            values = solver.set_initial_value(values).integrate(length)
            assert solver.successful()
        return values

    def moments(self, shares, counted, start, end):
        """The mean and the variance of the count from one cell, in a state drawn by `shares`."""
        values = np.append(counted, 0 * counted)
        means, variances = np.split(self.backwards(values, start, end, True, variance_slope), 2)
        return shares @ means, shares @ (variances + (means - shares @ means) ** 2)

    def means_by_exponentials(self, values, start, end):
        """Like `backwards` for means, by another method, for a level that only steps."""
        for length, (level, _, _) in stretches(self.drug, start, end):
            values = exponential(self.generator(level), length) @ values
        return values

    def survival(self, start):
        """Each state's survival for ever, under a constant drug, a table or counted pulses."""
        drug, moves = self.drug, self.moves
        pulses = drug.get("count", 0) * (drug.get("t_on", 0) + drug.get("t_off", 0))
        end = max(start, pulses, *drug.get("times", []))
        level = next(stretches(drug, end + 1, end + 2))[1][0]
        divisions = rates_at(level, moves.rates, moves.responses) * (moves.cells == 2)
        p = np.ones(len(self.states))
        for _ in range(100):  # Newton's method. Without pivoting, tiny values keep their digits.
            q = moves.targets @ p
            matrix = -self.generator(level, worths=moves.cells - 2 * q * (moves.cells == 2))
            factors = splu(csc_array(matrix), "NATURAL", diag_pivot_thresh=0.0)
            p = factors.solve(np.bincount(moves.sources, divisions * q**2))
        return self.backwards(p, start, end, False)


def exact(model, output, time=0.0, counting=None, cells=None, type=None, age=0.0, phase=0.0):
    """A sweep's output for one question."""
    stages = Stages(model)
    first = type or next(iter(stages.types))
    shares = stages.of_age(first, age) if cells is None else stages.population(type)
    if output == "variance_cells":
        moments = stages.moments(shares, stages.counted(counting), phase, phase + time)
        return (cells or 1) * moments[1]
    if output in ("mean_cells", "p_alive"):
        counted = stages.counted(counting)
        value = shares @ stages.backwards(counted, phase, phase + time, output == "mean_cells")
    else:
        value = shares @ stages.survival(phase)
    if output == "mean_cells":
        return (cells or 1) * value
    log_none = (cells or 1) * math.log1p(-value) if value < 1 else -math.inf
    return math.exp(log_none) if output == "p_eradicate" else -math.expm1(log_none)
