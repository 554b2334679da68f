"""What Python hands to the kernels: a treatment as a timeline, and its types as a network."""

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

# How a timeline ends: its last segments repeat, the living are counted, or its last segment lasts.
PERIODIC, OBSERVED, SETTLED = 0, 1, 2

#: The `table` of the laws that need none.
CONSTANT_RATE, FIXED_AGE = -1, -2
#: The index of a channel, a column or an entry that does not exist.
NONE = -1

#: One event of one type, in one kind of segment.
EVENT = record(
    table=int,  # its law's first row in `Timeline.laws`
    channel=int,  # what it leaves, counted among its type's channels; NONE for a death
    column=int,  # where log f starts in a row of `Timeline.factors`; NONE if f is constant
    factor=float,  # f, or its largest value
    log_factor=float,
    mean=float,
    log_mean=float,
    sd=float,
    weight=float,
    power=float,  # the cumulative hazard starts as age to this power
    growth=float,  # a bound on the growth rate that it can drive; 0 unless it is a division
    cycle_mean=float,  # of the most regular round trip from its type through it; ∞ if none
    cycle_sd=float,
)

#: The events that one type has in one kind of segment, with those that leave most cells first.
ACTIVE_EVENTS = record(first=int, end=int)

#: The time from one bound to the next, in which every f is smooth.
SEGMENT = record(
    kind=int,
    first_factors=int,  # its first row in `Timeline.factors`
    blur=float,  # the time over which f changes round its start; 0 for a jump or a kink
)

#: The time from a cell's birth to an event of a descendant, along a path of regular events.
DELAY = record(mean=float, sd=float)

TYPE = record(
    first_channel=int,
    end_channel=int,
    restart=int,  # its own channel for cells that pass on unchanged; NONE if age matters
    untouched=bool,  # whether its events have the same factors all through a PERIODIC part
    counted=float,  # 1 if its cells count at the end of an OBSERVED timeline, else 0
    first_entry=int,  # of its row in the pattern `Network.entries`
    diagonal=int,
    end_entry=int,
)

#: What an event leaves. Its worth is g = cells·q − overlap·q², where q mixes its targets' p.
CHANNEL = record(
    cells=float,
    overlap=float,  # 1 where two daughters' chances are joined, and 0 where cells are counted
    first_target=int,
    end_target=int,
    restarts=bool,  # if so, g is read only at nodes, and has no error of interpolation
)
TARGET = record(type=int, share=float, entry=int)

#: Types that lead to each other, in the part of the timeline that repeats or in the part before.
GROUP = record(first_type=int, end_type=int, repeats=bool)


class Timeline(NamedTuple):
    """Segment k runs from `bounds[k]` to `bounds[k + 1]`. All ranges here exclude their `end`.

    The segments from `loop` on repeat with `period`. A SETTLED timeline has one there, which is
    infinite, and an OBSERVED one has none. Their kinds are those from `loop_kind` on. `segments`
    has one more record, for what follows the last bound. `active_events` is indexed by type and
    kind.
    """

    bounds: Floats
    segments: Records
    active_events: Records
    events: Records
    types: Records
    laws: Floats
    factors: Floats
    delays: Records
    ending: int
    loop: int
    loop_kind: int
    period: float
    accuracy: float


class Network(NamedTuple):
    """Which types lead to which. `groups` are in the order in which they can be solved.

    `entries` lists, for each type, the types that it is coupled to within a panel. That includes
    the couplings that arise when the earlier types are eliminated. No p can exceed `ceiling`.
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


ANCESTOR = record(type=int, time=float, age=float)
#: A bit for each fast path: see `folds`, `fits`, and `_restart` and `_sum_cycles` in `rows`.
PERIODISED, FITTED, RESTARTED, SUMMED = 1, 2, 4, 8
#: A failure has an infinite error, and is `too_large` if it met the limit on memory. `fast_paths`
#: are those that were taken on the last mesh.
ANSWER = record(value=float, error=float, too_large=bool, fast_paths=int)
#: An ancestor with a `share` in the answer for its `pool`, whose members stand together. `end` is
#: the time at which their descendants are counted, where that is not the timeline's own end.
FOUNDER = record(type=int, time=float, age=float, share=float, pool=int, end=float)
