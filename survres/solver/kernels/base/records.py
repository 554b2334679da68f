"""The kernels' input and output: a treatment as a timeline, and its types as a network."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.model.laws import Floats

Records = NDArray[Any]
Indices = NDArray[np.int64]


def record(**fields: type) -> np.dtype[Any]:
    """The dtype of an array whose items have these named fields."""
    return np.dtype(list(fields.items()), align=True)


# The relative error of one row of the integral: by default, and for tight tolerances.
COARSE, FINE = 1e-9, 1e-13

# How a timeline ends: its last segments repeat for ever, the living cells are counted at its last
# bound, or its last segment is infinite and has constant factors.
PERIODIC, OBSERVED, CONSTANT = 0, 1, 2

#: The `table` of an event whose law is not tabulated.
CONSTANT_RATE, FIXED_AGE = -1, -2
#: The index of a channel, a column or an entry that does not exist.
NONE = -1

#: One event of one type, in one kind of segment. Segments with the same factors are of one kind.
EVENT = record(
    table=int,  # its law's first row in `Timeline.laws`
    channel=int,  # its offspring, as an index among its type's channels; NONE for a death
    column=int,  # where log f starts in a row of `Timeline.factors`; NONE if f is constant
    clock=int,  # its index in `Timeline.clocks`; NONE if its law reads the cell's age
    factor=float,  # f, or its largest value
    log_factor=float,
    mean=float,
    log_mean=float,
    sd=float,
    weight=float,
    power=float,  # the cumulative hazard starts as age to this power
    growth=float,  # a bound on the growth rate that it can drive; 0 unless it is a division
    cycle_mean=float,  # of the least variable cycle of types through this event; ∞ if none
    cycle_sd=float,
)

#: The range of `Timeline.events` that one type has in one kind of segment, most offspring first.
ACTIVE_EVENTS = record(first=int, end=int)

#: The time from one bound to the next, in which every f is smooth.
SEGMENT = record(
    kind=int,
    first_factors=int,  # its first row in `Timeline.factors`
    first_paces=int,  # and in `Timeline.paces`
    kill=int,  # the row of `Timeline.kills` that strikes at its start; NONE if none does
    smoothing_time=float,  # the time scale on which f changes at its start; 0 for a jump or a kink
)

#: The clock of those events of one type that have the same pace g. No g is above 1.
CLOCK = record(
    pace=int,  # its column in `Timeline.gains`
    column=int,  # where g starts in a row of `Timeline.paces`
    untreated=float,  # g without drugs, which may be above 1
    mean_pace=float,  # over the segments that repeat
    slow_from=float,  # the time from which g stays below SLOW_PACE, as after a washout; or ∞
)
SLOW_PACE = 0.05  # of a clock's fastest: its laws then need fewer panels than the cell cycle does

#: The time from a cell's birth to an event of a descendant, along a path of narrow laws.
DELAY = record(mean=float, sd=float)

TYPE = record(
    first_channel=int,
    end_channel=int,
    restart=int,  # the channel that restarts a memoryless cell as a newborn; NONE if age matters
    proportional=bool,  # whether drugs act on its events through their factors alone
    first_clock=int,
    end_clock=int,
    killed=bool,  # whether kills strike it in the periodic segments
    first_square=int,  # its channels from here on repeat the rows of its first `squares` channels
    squares=int,
    unaffected=bool,  # whether its factors are constant throughout the periodic segments
    counted=float,  # 1 if its cells count at the end of an OBSERVED timeline, else 0
    first_entry=int,  # of its row in the pattern `Network.entries`
    diagonal=int,
    end_entry=int,
)

#: The offspring of an event, with the generating function g = cells·q − overlap·q². Here q is the
#: mixture of the targets' p, weighted by their shares. An asymmetric division has q₁·q₂ in place of
#: q². It lists the targets of each daughter in turn, with half their shares, so q = (q₁ + q₂)/2.
CHANNEL = record(
    cells=float,
    overlap=float,  # 1 for a division's probability, −2 for the square of its mean, and otherwise 0
    first_target=int,
    second_target=int,  # the second daughter's first, or `end_target` if the daughters are alike
    end_target=int,
    restarts=bool,  # if so, g is read only at nodes, and has no interpolation error
)
#: `slope` is its row of dg/dq. That is its channel's number, but a second daughter has a later row.
TARGET = record(type=int, share=float, entry=int, slope=int)

#: A strongly connected component of the types, in the segments that repeat or in those before.
GROUP = record(first_type=int, end_type=int, repeats=bool)


class Timeline(NamedTuple):
    """Segment k runs from `bounds[k]` to `bounds[k + 1]`. All ranges here exclude their `end`.

    The segments from `loop` on repeat with `period`. A CONSTANT timeline has one there, which is
    infinite, and an OBSERVED one has none. Their kinds are those from `loop_kind` on. `segments`
    has one more record, for what follows the last bound. `active_events` is indexed by type and
    kind.

    `gains` is a binary tree of the integrals of the `paces`, whose leaves are their pieces. `kills`
    has the jumps in H, by a segment's `kill` and by type. A cell that is there at the instant of a
    kill meets it, but a count at that instant comes first.
    """

    bounds: Floats
    segments: Records
    active_events: Records
    events: Records
    types: Records
    laws: Floats
    factors: Floats
    delays: Records
    paces: Floats
    gains: Floats
    clocks: Records
    kills: Floats
    ending: int
    loop: int
    loop_kind: int
    period: float
    accuracy: float


class Network(NamedTuple):
    """The couplings between types. `groups` are in the order in which they can be solved.

    `entries` is the sparsity pattern of the LU factors within one panel: for each type, the types
    that it is coupled to, including fill-in. No p can exceed `ceiling`.
    """

    types: Records
    channels: Records
    targets: Records
    entries: Indices
    groups: Records
    ceiling: float


class Tolerance(NamedTuple):
    """An error may be at most `absolute`, and at most `relative` times max(value, `floor`)."""

    absolute: float
    relative: float
    floor: float


#: A first cell, with its `share` in the answer to a `question`. Those of one question are adjacent.
ANCESTOR = record(type=int, time=float, age=float, share=float, question=int)
#: A bit for each fast path. See `periodised`, `fitted_densities`, and `_restart` and `_sum_cycles`
#: in `rows`.
PERIODISED, FITTED, RESTARTED, SUMMED = 1, 2, 4, 8
#: For one ancestor: its own `value`, and its question's `total`, `error` and `outcome`. A failure
#: has an infinite error, and is `too_large` if it met the limit on memory. `fast_paths` are those
#: that were taken on the last mesh.
ANSWER = record(value=float, total=float, error=float, outcome=int, too_large=bool, fast_paths=int)
