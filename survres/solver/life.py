"""One cell's passage through one segment: its hazard, and where its divisions fall.

A row of the integral is kept as the moments ∫ k(x)·t^j dx, j < 8, on each panel, where
k = γ·exp(−H − tilt·x) and t runs from −1 to 1 across the panel.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.model.jit import inlined, inner, leaf
from survres.model.laws import TIE, Floats
from survres.solver.gauss import NODES, WEIGHTS
from survres.solver.lanes import Lanes, exp, lane, largest, load, spread, store
from survres.solver.tables import DENSITY, END, HAZARD, evaluate, locate
from survres.solver.timeline import COARSE, DEATH, DIVISION, Timeline

_YOUNGEST, _OLDEST = -5000.0, 800.0  # logarithms that stand for the ages 0 and ∞
_NODE_GAP = NODES[1] - NODES[0]

#: Running totals: panels touched, pieces integrated, and the last fixed-age division.
TALLY = np.dtype([("touched", np.int64), ("work", np.int64), ("mass", float), ("time", float)])


class Mesh(NamedTuple):
    """Panel j runs from `edges[j]` to `edges[j + 1]`; segment k starts with panel `firsts[k]`."""

    edges: Floats
    firsts: NDArray[np.int64]


class Row(NamedTuple):
    """The row being built. The panel past the last stands for the settled environment.

    Masses above exp(`log_scale`) are kept to a relative accuracy, and smaller ones to the same
    absolute accuracy, exp(`log_cutoff`). `heads` holds the log age before which none divides.
    """

    moments: Floats
    touched: NDArray[np.int64]
    seen: NDArray[np.bool_]
    cursors: NDArray[np.int64]
    heads: Floats
    tally: NDArray[Any]
    log_scale: float
    log_cutoff: float
    tilt: float


@inner
def new_row(line: Timeline, panels: int, log_scale: float, tilt: float) -> Row:
    """An empty row."""
    log_cutoff = max(log_scale + math.log(line.accuracy) - 1, -690.0)
    cursors = np.empty((len(line.laws), 2), np.int64)
    heads = np.empty(len(line.laws))
    for kind in range(len(line.laws)):
        division = line.laws[kind, DIVISION]
        cursors[kind, DIVISION] = division.table
        cursors[kind, DEATH] = line.laws[kind, DEATH].table
        if division.table >= 0:
            level = log_cutoff + min(tilt, 0.0) * division.mean
            heads[kind] = division.log_mean + _head(line.pieces, division, level)
    return Row(
        np.empty((panels + 1) * 64),
        np.empty(panels + 1, np.int64),
        np.zeros(panels + 1, np.bool_),
        cursors,
        heads,
        np.zeros(1, TALLY),
        log_scale,
        log_cutoff,
        tilt,
    )


@leaf
def _head(pieces: Floats, division: Any, level: float) -> float:
    """A u below which the law has less mass than exp(level)."""
    level += math.log(min(division.power, 1.0))
    piece = division.table + 1
    while pieces[piece, END] < 0 and evaluate(pieces, piece, DENSITY, pieces[piece, END]) < level:
        piece += 1
    low, high = pieces[piece - 1, END], min(pieces[piece, END], 0.0)
    for _ in range(12):
        middle = (low + high) / 2
        if evaluate(pieces, piece, DENSITY, middle) < level:
            low = middle
        else:
            high = middle
    return low


@inlined
def log_age(age: float) -> float:
    """log(age), kept finite."""
    return min(math.log(age), _OLDEST) if age > 0 else _YOUNGEST


@inlined
def tabulated(line: Timeline, row: Row, kind: int, event: int, column: int, u: float) -> float:
    """A column of a law's table at log age `u`; 0 for a law without a table."""
    law = line.laws[kind, event]
    if law.table < 0:
        return 0.0
    piece = locate(line.pieces, row.cursors[kind, event], u - law.log_mean)
    row.cursors[kind, event] = piece
    return evaluate(line.pieces, piece, column, u - law.log_mean)


@inlined
def _smooth_hazard(line: Timeline, row: Row, kind: int, u: float) -> float:
    """Λγ + dose·Λd at log age `u`, without the steps of fixed ages."""
    death = line.laws[kind, DEATH].dose * tabulated(line, row, kind, DEATH, HAZARD, u)
    return tabulated(line, row, kind, DIVISION, HAZARD, u) + death


@inlined
def _fixed_age(law: Any, start: float, end: float, period: float) -> float:
    """The age in [start, end) at which a fixed law acts, or ∞. With weight 1 it acts if overdue."""
    if law.table >= 0 or law.weight == 0:
        return math.inf
    due = law.mean + TIE * max(law.mean, period)
    if due < end and (due >= start or law.weight == 1):
        return max(law.mean, start)
    return math.inf


@inlined
def _deposit(row: Row, panel: int, mass: Lanes, t: Lanes) -> None:
    at = panel * 64
    if not row.seen[panel]:
        row.seen[panel] = True
        row.touched[row.tally[0].touched] = panel
        row.tally[0].touched += 1
        for power in range(8):
            store(row.moments, at + 8 * power, spread(0.0))
    odd, t2 = mass * t, t * t
    for power in range(0, 8, 2):
        store(row.moments, at + 8 * power, load(row.moments, at + 8 * power) + mass)
        store(row.moments, at + 8 * power + 8, load(row.moments, at + 8 * power + 8) + odd)
        mass, odd = mass * t2, odd * t2


@inlined
def _integrate(
    line: Timeline,
    mesh: Mesh,
    row: Row,
    kind: int,
    panel: int,
    span: tuple[float, float, float, float],
    shift: float,
    level: float,
) -> None:
    """Add the divisions of density exp(level − dose·Λd − tilt·x)·f(x) to the row.

    `span` holds the first and last ages and their logarithms; age is time + `shift`. Pieces in
    u = log x end at panel edges and table pieces, and shrink until the integrand is tame on them.
    """
    pieces, division, death = line.pieces, line.laws[kind, DIVISION], line.laws[kind, DEATH]
    start, end, u, u_end = span
    if u < row.heads[kind]:
        u = row.heads[kind]
        start = math.exp(u)
    steepest, easing = (3.5, 0.35) if line.accuracy >= COARSE else (2.1, 0.2)
    at_division, at_death = row.cursors[kind, DIVISION], row.cursors[kind, DEATH]
    last = len(mesh.edges) - 1
    while panel < last - 1 and mesh.edges[panel + 1] + shift <= start:
        panel += 1
    while u < u_end:
        top, centre, scale = u_end, 0.0, 0.0
        if panel < last:
            low, high = mesh.edges[panel] + shift, mesh.edges[panel + 1] + shift
            if high < end and panel < last - 1:
                top = log_age(high)
            centre, scale = (low + high) / 2, 2 / (mesh.edges[panel + 1] - mesh.edges[panel])
        stride = math.inf
        while u < top:
            row.tally[0].work += 1
            at_division = locate(pieces, at_division, u - division.log_mean + 1e-13)
            stop = min(top, u + stride, pieces[at_division, END] + division.log_mean)
            if top - u > 1.2 and panel < last:  # powers of x = exp(u) must stay tame as well
                stop = min(stop, u + max(1.2, (top - u) * 0.6))
            if death.table >= 0:
                at_death = locate(pieces, at_death, u - death.log_mean + 1e-13)
                stop = min(stop, pieces[at_death, END] + death.log_mean)
            if not stop > u:
                _deposit(row, panel, spread(math.nan), spread(0.0))
                return
            half = (stop - u) / 2
            nodes = load(NODES, 0) * half + (u + half)
            x = exp(nodes)
            spared = level - x * row.tilt
            if death.table >= 0:
                hazard = evaluate(pieces, at_death, HAZARD, nodes - death.log_mean)
                spared = spared - hazard * death.dose
            log_k = spared + evaluate(pieces, at_division, DENSITY, nodes - division.log_mean)
            rise = (lane(log_k, 1) - lane(log_k, 0)) / _NODE_GAP
            fall = (lane(log_k, 7) - lane(log_k, 6)) / _NODE_GAP
            steepness = max(abs(rise), abs(fall)) + 0.65 * abs(rise - fall)
            peak = largest(log_k) + 0.04 * max(-rise, fall, 0.0) + min(half - 0.3, 3.0)
            if peak < row.log_cutoff:
                spent = lane(spared, 7) < min(row.log_cutoff, lane(spared, 6))
                if spent or (fall <= 0 and stop > division.log_mean):
                    return
                u, stride = stop, math.inf
                continue
            allowed = steepest + easing * max(row.log_scale - peak, 0.0)
            if steepness > allowed:
                stride = 1.8 * half * max(allowed / steepness, min(0.5, 20 / steepness))
                continue
            _deposit(row, panel, exp(log_k) * (load(WEIGHTS, 0) * half), (x - centre) * scale)
            u, stride = stop, 2.4 * half * allowed / (steepness + 1e-300) + 1e3 * (steepness < 1)
        panel += 1


@leaf
def _divide_at(
    line: Timeline, mesh: Mesh, row: Row, segment: int, time: float, mass: float
) -> None:
    """Add the divisions at one instant to the row."""
    panel, t = mesh.firsts[segment], 0.0
    if panel < len(mesh.edges) - 1:
        row.tally[0].mass, row.tally[0].time = mass, time
        later = time + TIE * line.period
        while panel + 1 < mesh.firsts[segment + 1] and mesh.edges[panel + 1] <= later:
            panel += 1
        t = 2 * (time - mesh.edges[panel]) / (mesh.edges[panel + 1] - mesh.edges[panel]) - 1
    _deposit(row, panel, spread(mass / 8), spread(min(max(t, -1.0), 1.0)))


@inlined
def cross(
    line: Timeline,
    mesh: Mesh,
    row: Row,
    segment: int,
    panel: int,
    span: tuple[float, float, float, float],
    shift: float,
    level: float,
) -> float:
    """Take a cell through a segment, and return the hazard that it meets there.

    It enters `panel` with probability exp(level); at −∞ nothing is added to the row.
    """
    kind = line.kinds[segment]
    division, death = line.laws[kind, DIVISION], line.laws[kind, DEATH]
    start, end, u, u_end = span
    dies = _fixed_age(death, start, end, line.period)
    divides = _fixed_age(division, start, end, line.period)
    toll = 0.0 if dies == math.inf else -death.dose * math.log1p(-death.weight)
    entry = _smooth_hazard(line, row, kind, u)
    row.tally[0].work += 1
    if level > -math.inf and division.table >= 0:
        middle, u_middle = (end, u_end) if dies == math.inf else (dies, log_age(dies))
        part, offset = (start, middle, u, u_middle), level + entry
        for _ in range(1 + (0 < toll < math.inf)):
            _integrate(line, mesh, row, kind, panel, part, shift, offset)
            part, offset = (middle, end, u_middle, u_end), offset - toll
    if divides < math.inf:
        before = _smooth_hazard(line, row, kind, log_age(divides)) - entry
        if dies < divides * (1 - TIE):
            before += toll
        if level - before > -math.inf:
            mass = division.weight * math.exp(level - before - row.tilt * divides)
            _divide_at(line, mesh, row, segment, divides - shift, mass)
        toll -= math.log1p(-division.weight)
    if end == math.inf and max(division.weight, death.weight) == 1:
        return math.inf
    return _smooth_hazard(line, row, kind, u_end) - entry + toll
