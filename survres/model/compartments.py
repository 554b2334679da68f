"""Linear compartments, of which doses and effects are both made.

Their contents follow x′ = A x, and a level is a weighted sum of them. Each compartment feeds only
later ones, so A is lower triangular, and it has no negative entry off its diagonal. exp(A u) is
then a product of matrices without negative entries, whose diagonals are known exactly (as in
Al-Mohy and Higham 2009). Nothing cancels, so a level keeps its relative accuracy just after a dose
and far into a washout, and rates may coincide.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import exprel

from survres.model.laws import Floats
from survres.model.responses import TRACE

LOG_2 = math.log(2)

_SETTLED = 2200  # half-lives, after which floating point holds nothing, even behind many stages
_BITS = 6  # of a duration, which one table of exponentials covers
_TAYLOR_TERMS = 16  # beyond the first that reaches a compartment: (1/2)^16/16! is below rounding
_ENTRIES_AT_ONCE = 2**19  # of matrices, which bounds the memory


class Compartments:
    """A system x′ = A x.

    Attributes:
        half_lives: Each compartment's own, which is ∞ for one that loses nothing.
        inflows: `inflows[i, j]` is the rate at which compartment j raises the later compartment i.
        weights: The level is `weights` · x.
    """

    def __init__(self, half_lives: Sequence[float], inflows: Floats, weights: Floats) -> None:
        self.half_lives, self.inflows, self.weights = tuple(half_lives), inflows, weights
        self._tables: dict[int, Floats] = {}

    @classmethod
    def of_polynomial(cls, degree: int) -> "Compartments":
        """A polynomial's derivatives, from the highest down to its value."""
        size = degree + 1
        return cls([math.inf] * size, np.eye(size, k=-1), np.eye(size)[-1])

    def followed_by(self, half_lives: Sequence[float]) -> "Compartments":
        """With effect compartments in a row behind the level, of which the last is the new one."""
        old, size = len(self.weights), len(self.weights) + len(half_lives)
        inflows, places = np.zeros((size, size)), np.eye(size)
        inflows[:old, :old], inflows[old, :old] = self.inflows, self.weights
        inflows[old + 1 :] = places[old:-1]
        inflows[old:] *= LOG_2 / np.array(half_lives)[:, None]
        return Compartments([*self.half_lives, *half_lives], inflows, places[-1])

    @property
    def settling_time(self) -> float:
        """A time by which all that can wash out has done so."""
        return _SETTLED * max(x for x in self.half_lives if x < math.inf)

    def advance(self, states: Floats, durations: Floats) -> Floats:
        """exp(A u) x, for each row x of `states` and its duration u."""
        if len(self.weights) <= 2:
            return np.array(self._in_closed_form(states.T, durations)).T
        return self._from_tables(states, durations, self._taylor)

    def level_after(self, states: Floats, durations: Floats) -> Floats:
        """The level of each state that `advance` gives, at less cost."""
        if len(self.weights) <= 2:
            return np.asarray(np.dot(self.weights, self._in_closed_form(states.T, durations)))
        return self._from_tables(states, durations, self._taylor_of_level)[:, 0]

    def periodic_state(self, gain: Floats, period: float, first: int) -> Floats:
        """The x with x = exp(A · period) x + gain, in the compartments from `first` on."""
        size, state = len(gain), np.zeros(len(gain))
        passed = self.advance(np.eye(size), np.full(size, period)) if size > first + 1 else None
        for k in range(first, size):
            arriving = gain[k] if passed is None else gain[k] + state @ passed[:, k]
            state[k] = arriving / -math.expm1(-LOG_2 * period / self.half_lives[k])
        return state

    def _in_closed_form(self, contents: Floats, durations: Floats) -> list[Floats]:
        """One or two compartments. This form of Bateman's function holds for equal rates too."""
        left = [np.exp2(durations / -half_life) for half_life in self.half_lives]
        after = [contents[k] * share for k, share in enumerate(left)]
        if len(after) == 2:
            first, second = self.half_lives
            passed = durations * exprel(-abs(LOG_2 / first - LOG_2 / second) * durations)
            after[1] += passed * left[second > first] * self.inflows[1, 0] * contents[0]
        return after

    @cached_property
    def _step_exponent(self) -> int:
        """The step h is 2 to this power, so that no rate times h is above 1/2."""
        return math.frexp(min(self.half_lives) / LOG_2)[1] - 2

    @cached_property
    def _taylor(self) -> Floats:
        """The terms (Aᵀ h)^k / k!. All matrices here are transposed, since states are rows."""
        rates = self.inflows.T - np.diag(LOG_2 / np.array(self.half_lives))
        step, terms = np.ldexp(rates, self._step_exponent), [np.eye(len(rates))]
        for k in range(1, len(rates) + _TAYLOR_TERMS):
            terms.append(terms[-1] @ step / k)
        return np.array(terms)

    @cached_property
    def _taylor_of_level(self) -> Floats:
        return self._taylor @ self.weights[:, None]

    def _table(self, place: int) -> Floats:
        """exp(Aᵀ h d 64^place) for each digit d from 0 to 64."""
        if place not in self._tables:
            size, digits = len(self.weights), np.arange(2.0**_BITS + 1)
            durations = np.ldexp(digits, self._step_exponent + _BITS * place)
            with np.errstate(over="ignore"):
                diagonals = np.exp2(durations[:, None] / -np.array(self.half_lives))
            table, own = np.empty((len(digits), size, size)), np.arange(size)
            table[0] = np.eye(size)
            table[1] = self._table(place - 1)[-1] if place else self._taylor[::-1].sum(axis=0)
            for known in (2**bit for bit in range(_BITS)):
                new = slice(known + 1, 2 * known + 1)
                table[new] = table[1 : known + 1] @ table[known]
                table[new, own, own] = diagonals[new]
            self._tables[place] = table
        return self._tables[place]

    def _from_tables(self, states: Floats, durations: Floats, taylor: Floats) -> Floats:
        """Advance by each digit of the number of whole steps, and then by a Taylor series."""
        states = np.broadcast_to(states, (len(durations), len(self.weights)))
        if len(states) > (most := _ENTRIES_AT_ONCE // len(self.weights) ** 2):
            batches = (slice(k, k + most) for k in range(0, len(states), most))
            return np.vstack([self._from_tables(states[x], durations[x], taylor) for x in batches])
        bits = math.frexp(np.fmax.reduce(durations, initial=0.0))[1] - self._step_exponent
        for place in reversed(range(math.ceil(bits / _BITS))):
            unit = math.ldexp(1.0, self._step_exponent + _BITS * place)
            digits = np.floor(durations / unit)
            durations = durations - digits * unit  # exact, since the unit is a power of 2
            matrices = self._table(place).take(digits.astype(int), axis=0, mode="clip")
            states = np.einsum("ni,nij->nj", states, matrices)
        powers = np.vander(np.ldexp(durations, -self._step_exponent), len(taylor), increasing=True)
        matrices = (powers @ taylor.reshape(len(taylor), -1)).reshape(-1, *taylor.shape[1:])
        return np.asarray(np.einsum("ni,nij->nj", states, matrices))


class Pieces:
    """A level as a system's state at the start of each smooth piece. Before the first it is 0.

    With a `period`, the pieces cover one period from 0. Without, the last goes on for ever.
    """

    def __init__(
        self, system: Compartments, starts: Floats, states: Floats, period: float | None = None
    ) -> None:
        self.system, self.starts, self.states, self.period = system, starts, states, period

    def level(self, times: Floats) -> Floats:
        """The level at these times, which is at least a trace once there has been any drug."""
        if self.period and len(self.starts) == 1:  # as for endless doses: no search is needed
            level = self.system.level_after(self.states, np.maximum(times.ravel(), 0.0))
            return np.maximum(level, TRACE * self.states.any()).reshape(times.shape)
        piece, durations = self._locate(times.ravel())
        level = self.system.level_after(self.states.take(piece, axis=0), durations)
        level = np.maximum(level, self._traces[piece]).reshape(times.shape)
        return level if self.period else np.where(times < self.starts[0], 0.0, level)

    def state(self, time: float) -> Floats:
        """What the compartments hold at one time."""
        piece, durations = self._locate(np.array([time]))
        state: Floats = self.system.advance(self.states[piece], durations)[0]
        return state * (time >= self.starts[0])

    def _locate(self, times: Floats) -> tuple[np.ndarray, Floats]:
        piece = self.starts[1:].searchsorted(times, "right")
        durations = np.maximum(times - self.starts[piece], 0.0)
        return piece, durations if self.period else np.minimum(durations, self._longest[piece])

    @cached_property
    def _longest(self) -> Floats:
        """For each piece, the duration beyond which nothing changes, and powers could overflow."""
        longest = np.full(len(self.starts), math.inf)
        longest[-1] = self.system.settling_time
        return longest

    @cached_property
    def _traces(self) -> Floats:
        is_given = np.asarray(self.states.any(axis=1))
        is_given[0] |= bool(self.period) and is_given.any()
        return TRACE * np.logical_or.accumulate(is_given)

    def extended(self, half_lives: Sequence[float]) -> "Pieces":
        """With effect compartments behind the level, which are empty at the start of each piece."""
        states = np.hstack([self.states, np.zeros((len(self.starts), len(half_lives)))])
        return Pieces(self.system.followed_by(half_lives), self.starts, states, self.period)

    def from_time_zero(self, shift: float) -> "Pieces":
        """The pieces of the level that is later by `shift`, from time 0 on or for one period."""
        starts, states = self.starts + shift, self.states
        if self.period:
            starts = (self.starts + shift % self.period) % self.period
            order = np.argsort(starts, kind="stable")
            starts, states = starts[order], states[order]
        later = starts > 0
        first = self.state(-shift % self.period if self.period else -shift)
        if not later.all() and starts[~later][-1] == 0:  # rounding must not lose a dose at time 0
            first = states[~later][-1]
        return Pieces(self.system, np.append(0.0, starts[later]), np.vstack([first, states[later]]))

    def accumulated(self, given: int) -> "Pieces":
        """The level in which each piece inherits what the earlier ones leave.

        The first `given` compartments are inputs, which each piece states anew. What `states` has
        in the others is added at the piece's start. With a period, this is the steady state.
        """
        system, starts, period = self.system, self.starts, self.period
        held = self.states.copy()
        if given:
            inputs = self.states * (np.arange(held.shape[1]) < given)
            lengths = np.diff(starts, append=period or starts[-1])
            held += np.roll(system.advance(inputs, lengths), 1, axis=0)
            held[:, :given] = 0.0
        step = 1
        while step < len(starts):  # a prefix sum, after which each piece has those before it
            held[step:] += system.advance(held[:-step], starts[step:] - starts[:-step])
            step *= 2
        if period and len(starts) == 1:
            held = system.periodic_state(held[0], period, given)[None]
        elif period:
            left = system.advance(held[-1:], period - starts[-1:])[0]
            earlier = system.periodic_state(left, period, given)
            held += system.advance(np.broadcast_to(earlier, held.shape), starts)
        return Pieces(system, starts, held + inputs if given else held, period)
