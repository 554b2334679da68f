"""The levels and the instants of a `drugs:` block, computed without any code of survres.

All compartments of all drugs make one linear system x′ = A·x. A bolus adds to x at a break. An
infusion's rate, a pulse's level and a table's line are entries of x that each break sets anew.
"""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.optimize import brentq

TERMS = 26  # of exp(A·u), whose eigenvalues times a piece's length are at most 2 in size
WASHOUT = 50  # so many times the slowest decay's time leave 1e-18 of a level, after four stages


def tied(time):
    """Times that are equal on paper, such as 3 × 0.1 and 0.3, become the same number."""
    return np.round(time, 11)


def parts_of(drug):
    """The weight of each level that a sum or an effect follows."""
    of = drug.get("of", [])
    return of if isinstance(of, dict) else dict.fromkeys([of] if isinstance(of, str) else of, 1)


def cycle_of(drug):
    """The length of a cycle and the number of cycles, which may be infinite."""
    if drug["kind"] == "table":
        return (drug["times"][-1], math.inf) if drug.get("repeat") else (0.0, 1)
    if drug["kind"] == "pulses":
        return drug["t_on"] + drug.get("t_off", drug["t_on"]), drug.get("count", math.inf)
    if "every" not in drug:
        return 0.0, 1
    if isinstance(drug.get("amount"), list) and "at" not in drug:
        return drug["every"], len(drug["amount"])
    return drug["every"], drug.get("count", math.inf)


def repeated(drug, times, end):
    """Some times of each cycle: of all counted ones, or of endless ones around 0 to `end`."""
    (length, count), start = cycle_of(drug), drug.get("start", 0.0)
    if count < math.inf:
        assert start >= 0
        cycles = np.arange(count)
    else:
        cycles = np.arange((-start - drug.get("duration", 0)) // length - 1, end // length + 2)
    return (start + length * cycles[:, None] + np.array(times, float)).ravel()


def breaks_of(drug, end):
    match drug["kind"]:
        case "pulses":
            times = [0, drug["t_on"]]
        case "table":
            times = [0, *drug["times"]]
        case "doses" | "instants":
            times = [x + y for x in drug.get("at", [0]) for y in {0, drug.get("duration", 0)}]
        case _:
            times = []
    return tied(repeated(drug, times, end))


class Levels:
    """The linear system of some drugs, from the time 0 on.

    Attributes:
        names: The drugs that have a level.
        period: The common period of all that is endless, or None.
    """

    def __init__(self, drugs):
        self.drugs = drugs
        self.names = [name for name, drug in drugs.items() if drug["kind"] != "instants"]
        self._own, self._flows, self._readings = {}, [], {}
        for name in self.names:
            self._add(name)
        size = sum(map(len, self._own.values()))
        self._matrix, self._reading = np.zeros((size, size)), np.zeros((len(self.names), size))
        for row, column, rate in self._flows:
            self._matrix[row, column] += rate
        for row, name in enumerate(self.names):
            for column, weight in self._readings[name]:
                self._reading[row, column] += weight
        powers = [np.linalg.matrix_power(self._matrix, k) / math.factorial(k) for k in range(TERMS)]
        self._series = np.array(powers, float)
        cycles = map(cycle_of, drugs.values())
        lengths = [Fraction(x).limit_denominator(10**9) for x, n in cycles if n == math.inf]
        above, below = [x.numerator for x in lengths], [x.denominator for x in lengths]
        self.period = math.lcm(*above) / math.gcd(*below) if lengths else None
        self._first = self._steady_state()

    def _add(self, name):
        """Give a drug its entries of x, after those of the drugs that it follows."""
        if name in self._own:
            return
        drug = self.drugs[name]
        for part in parts_of(drug):
            self._add(part)
        source = [(k, w * y) for x, w in parts_of(drug).items() for k, y in self._readings[x]]
        first, size = sum(map(len, self._own.values())), 1
        reading = [(first, 1.0)]
        if drug["kind"] == "sum":
            size, reading = 0, source
        elif drug["kind"] == "effect":
            size, rate, reading = drug.get("stages", 1), math.log(2) / drug["half_life"], source
            for stage in range(first, first + size):
                self._flows += [(stage, k, rate * w) for k, w in [*reading, (stage, -1)]]
                reading = [(stage, 1.0)]
        elif drug["kind"] == "table":  # the level and its slope
            assert "half_life" not in drug
            size = 2
            self._flows.append((first, first + 1, 1.0))
        elif drug["kind"] == "doses":
            size, reading = self._add_compartments(drug, first)
        self._own[name], self._readings[name] = range(first, first + size), reading

    def _add_compartments(self, drug, inflow):
        """The entries are the infusion's rate, perhaps the gut, the centre and the periphery."""
        volume, absorption = drug.get("volume", 1.0), drug.get("absorption_half_life")
        centre, others = inflow + 1 + bool(absorption), drug.get("peripheral", [])
        loss = drug["clearance"] / volume if "clearance" in drug else np.log(2) / drug["half_life"]
        self._flows += [(inflow + 1, inflow, 1.0), (centre, centre, -loss)]
        passages = [(inflow + 1, centre, math.log(2) / absorption)] if absorption else []
        for place, other in enumerate(others, centre + 1):
            passages.append((centre, place, other["flow"] / volume))
            passages.append((place, centre, other["flow"] / other["volume"]))
        for source, target, rate in passages:
            self._flows += [(source, source, -rate), (target, source, rate)]
        return centre + len(others) + 1 - inflow, [(centre, 1 / volume)]

    def _repeats(self, name):
        parts = parts_of(self.drugs[name])
        return all(map(self._repeats, parts)) if parts else cycle_of(self.drugs[name])[1] == np.inf

    def _steady_state(self):
        """x just before the time 0: what has always repeated is periodic, and the rest is 0."""
        state = np.zeros(len(self._matrix))
        own = [k for x in self.names if self._repeats(x) for k in self._own[x]]
        if own := [k for k in own if self._matrix[k, k]]:
            # SciPy's expm loses its digits if two rates of a triangular matrix differ by rounding.
            kept = np.linalg.matrix_power(*self._step(self.period))[np.ix_(own, own)]
            added = self._follow(state, self.period)[2][own]
            state[own] = np.linalg.solve(np.eye(len(own)) - kept, added)
        return state

    def breaks(self, start, end):
        """The start, the breaks that follow it, and the end."""
        start, end = tied([start, end])
        times = np.concatenate([[start, end], *(breaks_of(x, end) for x in self.drugs.values())])
        return np.unique(times[(times >= start) & (times <= end)])

    def _inputs(self, breaks):
        """For each stretch, the entries of x that are set (or else NaN), and the boluses."""
        starts, middles, end = breaks[:-1, None], (breaks[:-1] + breaks[1:]) / 2, breaks[-1]
        boluses = np.zeros((len(middles), len(self._matrix)))
        held = np.full(boluses.shape, np.nan)
        for name, own in self._own.items():
            drug = self.drugs[name]
            if drug["kind"] == "constant":
                held[:, own[0]] = drug["level"]
            elif drug["kind"] == "pulses":
                since = middles[:, None] - repeated(drug, [0], end)
                is_on = ((since > 0) & (since < drug["t_on"])).any(axis=1)
                held[:, own[0]] = drug.get("level", 1) * is_on
            elif drug["kind"] == "table":
                times = tied(repeated(drug, [0, *drug["times"]], end))
                levels = np.resize([drug["levels"][0], *drug["levels"]], len(times))
                first, middle = (np.interp(x, times, levels) for x in (breaks[:-1], middles))
                held[:, own[0]], held[:, own[1]] = first, 2 * (middle - first) / np.diff(breaks)
            elif drug["kind"] == "doses":
                times = tied(repeated(drug, drug.get("at", [0]), end))
                amounts, since = np.resize(drug["amount"], len(times)), middles[:, None] - times
                if duration := drug.get("duration"):
                    held[:, own[0]] = ((since > 0) & (since < duration)) @ amounts / duration
                else:
                    boluses[:, own[1]] = (starts == times) @ amounts
        return held, boluses

    def _step(self, time):
        """exp(A·u) for a short u, and the number of such steps in a time."""
        count = max(math.ceil(time * -self._matrix.diagonal().min(initial=0.0)), 1)
        return self._series.transpose(1, 2, 0) @ (time / count) ** np.arange(TERMS), count

    def _follow(self, state, end):
        """The edges of short pieces from 0 to `end`, x at the start of each, and x at the end."""
        breaks, edges, states = self.breaks(0, end), [], []
        for (first, last), held, bolus in zip(pairwise(breaks), *self._inputs(breaks), strict=True):
            state = np.where(np.isnan(held), state + bolus, held)
            step, count = self._step(last - first)
            for piece in range(count):
                edges.append(first + piece * ((last - first) / count))
                states.append(state)
                state = step @ state
        return np.array([*edges, breaks[-1]]), np.array(states), state

    def series(self, end):
        """The pieces' edges, and each level's power series from each piece's start."""
        edges, states, _ = self._follow(self._first, end)
        return edges, np.einsum("kdx,px->pdk", self._reading @ self._series, states, order="C")

    def at(self, times):
        """Each level at some times, in a column of its own. At a jump it has the later value."""
        times = tied(np.asarray(times, float))
        edges, series = self.series(times.max() + 1)
        pieces = np.searchsorted(edges, times, "right") - 1
        return polyval(times - edges[pieces], series[pieces].T, tensor=False).T

    def settled(self):
        """A time after which every level repeats, or stays as it is."""
        counted = [x for x in self.drugs.values() if cycle_of(x)[1] < math.inf]
        last = max([0.0, *(time for drug in counted for time in breaks_of(drug, 0))])
        own = [k for x in self.names if not self._repeats(x) for k in self._own[x]]
        own = [k for k in own if self._matrix[k, k]]
        decays = -np.linalg.eigvals(self._matrix[np.ix_(own, own)]).real
        return math.floor(last + WASHOUT / decays.min(initial=math.inf)) + 1.0


def crossings(edges, series, level):
    """The times at which one drug's pieces pass through a level."""
    since = np.diff(edges) * np.linspace(0, 1, 257)[:, None]
    is_above = polyval(since, series.T, tensor=False) > level
    return [
        edges[piece]
        + brentq(lambda u, c: polyval(u, c) - level, *since[k : k + 2, piece], (series[piece],))
        for k, piece in np.argwhere(is_above[1:] != is_above[:-1])
    ]
