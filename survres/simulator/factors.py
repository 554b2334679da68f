"""The product of some responses as a table over time, made by halving pieces until they fit."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survres.model import extremes
from survres.model.errors import ConvergenceError
from survres.model.laws import TIE, Floats
from survres.model.levels import WASHOUT_HALF_LIVES, Drug, shared_period
from survres.model.models import Model, lasting_level
from survres.model.responses import Response
from survres.simulator.tracks import DEGREE, PIECE

_TOLERANCE = 1e-9  # relative to a piece's largest value; the laws' tables are no better
FLOOR = 1e-14  # relative to the factor's peak; below it, a response's own rounding shows
_ROUNDING = 2e-15  # of a time, relative to its size, after the few steps that lead to a level
_NARROWEST = 16  # roundings: a piece this short holds a jump that no break announced
_MOST_PIECES = 3_000_000  # 380 MB, and enough for the longest course of doses
_MOST_CURVE_PIECES = 500_000  # each takes 30 calls of the user's function
_MOST_PERIODS = _MOST_PIECES / 10  # before a table repeats; few periods take fewer than ten pieces
_MOST_PERIODS_UNASKED = 1000  # after the last time asked, that are tabulated to learn cells' fates
_DELAY_STEP = 0.1  # of its logarithm, in the search for the time by which a level has settled
_LEVELS_A_PERIOD = 101  # at which that search reads a response
_BATCH = 8192  # pieces that are sampled at once, which bounds the memory
_CURVE_LEEWAY = 1e-3  # of a first span; a smooth curve fits before its pieces get so short
_CURVE_PARTS = 128  # between breaks, so that samples lie closer than Curve's thousandth
_MOST_CURVE_PARTS = 2**17  # two million calls of the user's function

# Every other node makes the polynomial, and the nodes between them check it.
_NODES = -np.cos(np.linspace(0, np.pi, 2 * DEGREE + 1))
_TO_POWERS = np.linalg.inv(np.vander(_NODES[::2])).T
_TO_CHECKS = _TO_POWERS @ np.vander(_NODES[1::2], DEGREE + 1).T
# A polynomial lies between the least and the greatest of its Bernstein coefficients.
_TO_BERNSTEIN = np.linalg.inv(
    [
        math.comb(DEGREE, k) * (1 + _NODES[::2]) ** k * (1 - _NODES[::2]) ** (DEGREE - k)
        for k in range(DEGREE + 1)
    ]
) * (2**DEGREE)
_TO_INTEGRAL = np.array([2 / (k + 1) * (k % 2 == 0) for k in range(DEGREE, -1, -1)])  # from −1 to 1

#: A piece to be. It is sampled from `low` to `high`, which keep clear of the jumps at its ends.
#: It may miss by FLOOR · peak · `leeway` in its integral, if that is more than it may otherwise.
_SPAN = np.dtype([(name, float) for name in ("start", "low", "high", "rounding", "leeway")])


@dataclass(frozen=True, eq=False)
class Factor:
    """The pieces from time 0. With a `period`, those from the piece `onset` on repeat.

    If it `is_cut`, its last piece is a stand-in for times that nobody has asked about.
    """

    pieces: NDArray[Any]
    period: float
    onset: int = 0
    is_cut: bool = False

    @property
    def top(self) -> float:
        """A bound on the factor at all times."""
        return float(self.pieces["top"].max())

    @property
    def is_constant(self) -> bool:
        return bool(self.pieces["bottom"].min() == self.top) and not self.is_cut

    @property
    def lasting(self) -> NDArray[Any]:
        """The pieces that hold in the long run."""
        return self.pieces[self.onset if self.period else -1 :]

    @property
    def lasting_mean(self) -> float:
        """The factor's mean in the long run."""
        if not self.period:
            return float(self.pieces["top"][-1])
        return float(_integrals(self.lasting).sum() / self.period)

    def settled(self, tolerance: float) -> float:
        """The time from which it repeats, or is within a relative tolerance of its last value."""
        if self.period:
            return float(self.pieces["start"][self.onset])
        final = self.pieces["top"][-1]
        gaps = np.maximum(self.pieces["top"] - final, final - self.pieces["bottom"])
        unsettled = gaps > tolerance * (final or min(self.top, 1.0))
        return float(self.pieces["end"][unsettled].max(initial=0.0))


def steps(bounds: Floats, values: ArrayLike, repeats: bool) -> Factor:
    """A factor that is constant from each bound to the next."""
    pieces = np.zeros(len(bounds) - 1, PIECE)
    pieces["start"], pieces["bottom"], pieces["top"] = bounds[:-1], values, values
    return Factor(_joined(pieces, bounds[-1]), float(bounds[-1]) if repeats else 0.0)


def instants(drug: Drug) -> Factor:
    """Pieces of the value 1 that end at a kill's instants, and after the last, one of 0."""
    period = drug.period or 0.0
    tie = TIE * max(period, abs(drug.start))  # by which rounding may put an instant before time 0
    ends = drug.breaks_between(-tie, period - tie if period else math.inf).clip(min=0.0)
    period = period if len(ends) else 0.0
    pieces = np.zeros(len(ends) + (not period), PIECE)
    pieces["end"] = ends if period else np.append(ends, math.inf)
    pieces["start"][1:] = pieces["end"][:-1]
    pieces["bottom"] = pieces["top"] = np.isfinite(pieces["end"])
    return Factor(pieces, period)


def periods_of(drugs: Iterable[Drug]) -> list[float]:
    """Those of the drugs' parts that repeat."""
    return [part.period for drug in drugs for part in drug.parts if part.period]


def tabulate(
    model: Model, responses: Sequence[Response], as_gate: bool, until: float = math.inf
) -> Factor:
    """The product of some responses. A gate is 1 where every one is above 0, and 0 elsewhere.

    It is cut soon after the time `until` if it never repeats, or only begins to much later.
    """
    names = list(dict.fromkeys(map(model.drug_of, responses)))
    periods = periods_of(model.drugs[name] for name in names)
    ending = [name for name in names if not model.drugs[name].period]
    lasting = {name: lasting_level(model, name, as_gate) for name in ending}
    if not periods:
        end = max(0.0, *(_last_change(model, name) for name in names))
        last = _product([x.factor(lasting[model.drug_of(x)]) for x in responses], as_gate)
        pieces = _fit(model, responses, as_gate, end, 0.0, {})
        return Factor(_joined(np.append(pieces, _constant_piece(end, float(last))), math.inf), 0.0)
    if period := shared_period(periods):
        onset = period * math.ceil(
            max(_onset(model, x, lasting, period) for x in responses) / period
        )
        if onset <= until + _MOST_PERIODS_UNASKED * period:
            pieces = _fit(model, responses, as_gate, onset, period, lasting)
            return _repeating(pieces, onset, period)
    end = until * (1 + 2 * TIE) + min(periods)
    pieces = np.append(_fit(model, responses, as_gate, end, 0.0, {}), _constant_piece(end, 1.0))
    return Factor(_joined(pieces, math.inf), 0.0, is_cut=True)


def _onset(model: Model, response: Response, lasting: Mapping[str, float], period: float) -> float:
    """A time from which a response repeats, as far as the table resolves it."""
    drug = model.drugs[name := model.drug_of(response)]
    if drug.period or not drug.half_lives:
        return 0.0 if drug.period else max(drug.last_break, 0.0)
    shortest, longest = min(drug.half_lives), WASHOUT_HALF_LIVES * max(drug.half_lives)
    delays = np.exp(np.arange(math.log(shortest), math.log(longest), _DELAY_STEP))
    times = max(drug.last_break, 0.0) + np.append(0.0, delays)
    distances = drug.distance_to_end(times)[:, None]
    repeating = drug.repeating_level(np.linspace(0.0, period, _LEVELS_A_PERIOD))
    # A response may be steepest at the level 0, which a trough between those times may reach.
    limits = np.append(repeating, 0.0) + lasting[name]
    factors = response.factor(np.maximum([limits + distances, limits - distances], 0.0))
    is_far = np.ptp(factors, axis=0).max(axis=1) > FLOOR * factors.max()
    if repeating.any():  # it may be steep at another level between them too
        is_far |= distances[:, 0] > FLOOR * limits.max()
    return float(times[min(np.flatnonzero(is_far).max(initial=-1) + 1, len(times) - 1)])


def _fit(
    model: Model,
    responses: Sequence[Response],
    as_gate: bool,
    onset: float,
    period: float,
    lasting: Mapping[str, float],
) -> NDArray[Any]:
    """Pieces in any order up to `onset`, and for a period in which what ends is `lasting`."""
    names = list(dict.fromkeys(map(model.drug_of, responses)))
    spans, peaks = _first_spans(model, responses, onset, period), np.zeros(1)
    found = [np.zeros(0, PIECE)]
    # Near its threshold a factor is a small difference, whose rounding is that of its terms.
    terms = np.array([abs(getattr(x, "e0", 0.0)) * x.has_threshold for x in responses])
    most = _MOST_CURVE_PIECES + len(spans) if _needs_scan(model, names) else _MOST_PIECES
    while len(spans):
        batch, spans = spans[-_BATCH:], spans[:-_BATCH]
        times = batch["low"][:, None] + np.outer(batch["high"] - batch["low"], (_NODES + 1) / 2)
        levels = {name: model.level_of(name, times) for name in names}
        if (is_late := batch["start"] >= onset * (1 - TIE)).any():
            for name, level in lasting.items():
                levels[name][is_late] = model.drugs[name].repeating_level(times[is_late]) + level
        parts = [response.factor(levels[model.drug_of(response)]) for response in responses]
        # A product can hide between the nodes where its parts cannot, so they must fit too.
        values = np.array([*parts, _product(parts, as_gate)])
        peaks = np.maximum(peaks, values.max(axis=(1, 2)))
        if terms.any():
            peaks[:-1] = np.maximum(peaks[:-1], terms)
            peaks[-1] = peaks[:-1].prod()
        narrow = batch["high"] - batch["low"] <= _NARROWEST * batch["rounding"]
        is_clear = np.ptp(values[-1], axis=1) == 0 if as_gate else True
        done = narrow | (is_clear & _fits(batch, values, peaks))
        found.append(_pieces(batch[done], values[-1, done], narrow[done] | as_gate))
        spans = np.concatenate([spans, _halves(batch[~done])])
        if len(spans) + sum(map(len, found)) > most:
            raise _too_rough(names)
    return np.concatenate(found)


def _too_rough(names: Sequence[str]) -> ConvergenceError:
    return ConvergenceError(
        f"The response to {' and '.join(map(repr, names))} is too rough to simulate. "
        "Give fewer doses, or a level that is smooth between its breaks."
    )


def _repeating(pieces: NDArray[Any], onset: float, period: float) -> Factor:
    """The factor of pieces in any order. One that is constant from `onset` on has no period."""
    repeats = pieces["start"] >= onset * (1 - TIE)
    own = pieces[repeats]
    if onset and own["bottom"].min() == own["top"].max():
        return Factor(_joined(pieces, math.inf), 0.0)
    joined = _joined(pieces, onset + period, own["start"].min())
    return Factor(joined, period, int(np.searchsorted(joined["start"], onset * (1 - TIE))))


def _product(parts: Sequence[Floats], as_gate: bool) -> Floats:
    return np.prod(np.greater(parts, 0) if as_gate else parts, axis=0, dtype=float)


def _needs_scan(model: Model, names: Sequence[str]) -> bool:
    return any(model.drugs[name].needs_scan for name in names)


def _last_change(model: Model, name: str) -> float:
    drug = model.drugs[name]
    return drug.last_break + WASHOUT_HALF_LIVES * max(drug.half_lives, default=0.0)


def _edges(model: Model, name: str, end: float) -> Floats:
    """A drug's breaks, and enough times between them that no rise and fall goes unseen."""
    drug = model.drugs[name]
    breaks = np.unique([0.0, *drug.breaks_between(0.0, end), end])
    edges = [breaks]
    if drug.needs_scan:
        parts = min(_CURVE_PARTS, max(_MOST_CURVE_PARTS // len(breaks), 1))
        edges.append(np.linspace(breaks[:-1], breaks[1:], parts, endpoint=False).ravel())
    if drug.half_lives:
        shortest, longest = min(drug.half_lives), max(drug.half_lives)
        delays = shortest * 2 ** np.arange(math.log2(WASHOUT_HALF_LIVES * longest / shortest))
        starts, lengths = drug.transients(0.0, end)
        edges.append((starts[:, None] + delays)[delays < lengths[:, None]])
    return np.concatenate(edges)


def _first_spans(
    model: Model, responses: Sequence[Response], onset: float, period: float
) -> NDArray[Any]:
    """The stretches between edges. Edges that tie are one, so no sliver lies between two jumps."""
    names, end = list(dict.fromkeys(map(model.drug_of, responses))), onset + period
    if any(end > _MOST_PERIODS * x for x in periods_of(model.drugs[name] for name in names)):
        raise _too_rough(names)
    edges = np.concatenate([[onset], *(_edges(model, x, end) for x in names)])
    edges = np.unique(np.clip(edges, 0.0, end))
    for name, own in extremes.that_may_hide(model, responses).items():
        breaks, level = model.drugs[name].breaks_between(0.0, end), partial(model.level_of, name)
        edges = np.union1d(edges, extremes.hidden_extremes(level, own, breaks, edges))
    sizes = np.maximum(edges[1:], max(period, *(abs(model.drugs[x].start) for x in names)))
    wide = np.diff(edges) > TIE * sizes
    spans = np.zeros(wide.sum(), _SPAN)
    spans["start"], spans["rounding"] = edges[:-1][wide], _ROUNDING * sizes[wide]
    spans["low"] = spans["start"] + spans["rounding"]
    spans["high"] = edges[1:][wide] - spans["rounding"]
    if _needs_scan(model, names):  # near 0, a user's function may be little but rounding
        spans["leeway"] = _CURVE_LEEWAY * (spans["high"] - spans["low"])
    return spans


def _fits(spans: NDArray[Any], values: Floats, peaks: Floats) -> NDArray[np.bool_]:
    """Whether polynomials fit all the functions in `values`, as far as rounding lets them."""
    misfit = np.abs(values[..., ::2] @ _TO_CHECKS - values[..., 1::2]).max(axis=-1)
    widths = spans["high"] - spans["low"]
    blur = np.ptp(values, axis=-1) * spans["rounding"] / widths
    floor = FLOOR * peaks[:, None] * np.maximum(spans["leeway"] / widths, 1.0)
    allowed = _TOLERANCE * values.max(axis=-1) + floor + blur
    return np.asarray((misfit <= allowed).all(axis=0))


def _halves(spans: NDArray[Any]) -> NDArray[Any]:
    left, right = spans.copy(), spans.copy()
    left["high"] = right["low"] = right["start"] = (spans["low"] + spans["high"]) / 2
    return np.concatenate([left, right])


def _pieces(spans: NDArray[Any], values: Floats, flat: NDArray[np.bool_]) -> NDArray[Any]:
    pieces = np.zeros(len(spans), PIECE)
    pieces["start"], pieces["centre"] = spans["start"], (spans["low"] + spans["high"]) / 2
    pieces["radius"] = (spans["high"] - spans["low"]) / 2
    # Fitting the distance from the largest value leaves a constant exact.
    largest = values.max(axis=1)
    rest = np.where(flat[:, None], 0.0, values[:, ::2] - largest[:, None])
    pieces["powers"] = rest @ _TO_POWERS
    pieces["powers"][:, -1] += largest
    hull = np.maximum(rest @ _TO_BERNSTEIN + largest[:, None], 0.0)
    pieces["bottom"], pieces["top"] = hull.min(axis=1), hull.max(axis=1)
    return pieces


def _constant_piece(start: float, value: float) -> NDArray[Any]:
    piece = np.zeros(1, PIECE)
    piece["start"], piece["bottom"], piece["top"] = start, value, value
    return piece


def _integrals(pieces: NDArray[Any]) -> Floats:
    """The factor's integral over each of some finite pieces."""
    curved = pieces["radius"] * np.maximum(pieces["powers"] @ _TO_INTEGRAL, 0.0)
    flat = pieces["top"] * (pieces["end"] - pieces["start"])
    return np.where(pieces["bottom"] == pieces["top"], flat, curved)


def _joined(pieces: NDArray[Any], end: float, onset: float = 0.0) -> NDArray[Any]:
    """The pieces in order, with their ends and integrals. Equal constants merge, but at `onset`."""
    pieces = pieces[np.argsort(pieces["start"], kind="stable")]
    constants = np.where(pieces["bottom"] == pieces["top"], pieces["top"], np.nan)
    pieces = pieces[np.append(True, constants[1:] != constants[:-1]) | (pieces["start"] == onset)]
    pieces["start"][0] = 0.0
    pieces["end"] = np.append(pieces["start"][1:], end)
    pieces["before"][1:] = np.cumsum(pieces["top"][:-1] * np.diff(pieces["start"]))
    pieces["integral"][1:] = np.cumsum(_integrals(pieces[:-1]))
    return pieces
