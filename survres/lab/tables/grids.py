"""Times that were recorded only at looks or frames, which matters where those are far apart."""

from dataclasses import replace

import numpy as np

from survres.lab.tables.cells import Cells, born_earlier, some_of
from survres.lab.tables.fates import FATE_OF
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Mask

#: Looks are coarse if they are further apart than the first share of the ages' standard deviation,
#: and would move a mean by a quarter of it. They are from the second share on, if they would also
#: move it by more than `_NOTABLE` of itself.
_COARSE, _NEARLY_COARSE, _NOTABLE = 0.5, 0.3, 0.03
_FEWEST_EVENTS = 5  # from which a standard deviation says anything
_ENOUGH_CELLS = 50_000  # to show a grid
_OFF_GRID = 0.05  # of a frame: how far rounding may move a frame's time
_NEARLY_ALL = 0.95
_DIGITS = 9  # of the span of the times, within which two are the same


class CoarseError(InputError):
    """Events were recorded at looks that are `step` apart, or unevenly if that is None."""

    def __init__(self, problem: str, step: float | None) -> None:
        remedy = (
            f"frame={step:g}" if step else "each cell's time between its last two looks as frame"
        )
        super().__init__(
            f"{problem} If each event fell before its recorded time and after the look before, "
            f"give {remedy}. If the times are exact, give frame=0."
        )
        self.problem, self.step = problem, step


def are_framed(times: Floats, frame: float) -> bool:
    """Whether some times lie a whole number of frames apart."""
    times = _distinct(times[np.isfinite(times)])[0]
    if not frame or len(times) < 2:
        return False
    steps = np.diff(times) / frame
    return bool(np.mean(np.abs(steps - np.maximum(np.rint(steps), 1)) < _OFF_GRID) > _NEARLY_ALL)


def with_framed_births(cells: Cells) -> Cells:
    """The cells with each birth moved from its recorded time to the middle of the frame before."""
    return replace(born_earlier(cells, cells.widths / 2), has_framed_births=True)


def with_exact_starts(cells: Cells) -> Cells:
    """The cells with that undone for founders, since the film's start is no birth."""
    return born_earlier(cells, -cells.widths / 2 * (cells.is_founder & cells.has_framed_births))


def with_frame(
    cells: Cells, is_given: bool, births: Floats | None = None, chosen: Mask | None = None
) -> Cells:
    """The cells, with their `births` within a frame too if those lie on its grid.

    Unless the frame `is_given`, the times of the `chosen` cells decide. Where births and ends lie
    on one grid, both were rounded alike and that grid is the frame. Ends alone may have been
    rounded up or to the nearest, so a coarse grid of those is refused.
    """
    if cells.has_framed_births:
        return cells
    rows = np.arange(len(cells)) if chosen is None else np.flatnonzero(chosen)
    rows = rows[:: len(rows) // _ENOUGH_CELLS + 1]
    births = np.zeros(len(rows)) if births is None else births[rows]
    own, step = some_of(cells, rows), cells.frame
    if cells.uneven_frames is not None:
        _check_exact_births(own, births)
        return cells
    for times in () if is_given else (births + own.ages, own.ages):
        if not step and (step := _coarse_step(own, times)) and not are_framed(births, step):
            raise _coarse(times[own.fates != "censored"], step)
    cells = replace(cells, frame=step)
    return with_framed_births(cells) if are_framed(births, step) else cells


def _check_exact_births(cells: Cells, births: Floats) -> None:
    looks = np.round(np.append(births + cells.ages, births + cells.ages - cells.widths), _DIGITS)
    later = np.round(births[births > births.min()], _DIGITS)
    if len(later) and np.isin(later, looks).mean() > _NEARLY_ALL:
        raise InputError(
            "The births too were recorded at the looks, which are uneven, so the ages are not "
            "known. Give the middle of the two looks around each birth as its time."
        )


def _distinct(times: Floats) -> tuple[Floats, Floats]:
    """The different times in order, and how often each comes."""
    if not len(times) or not (span := np.ptp(times)):
        return times[:1], np.full(len(times[:1]), float(len(times)))
    rounded = np.round((times - times.min()) / span, _DIGITS)
    _, first, counts = np.unique(rounded, return_index=True, return_counts=True)
    return times[first], counts.astype(float)


def _coarse_step(cells: Cells, times: Floats) -> float:
    """The usual time between the looks at which events were recorded, if that matters, or 0."""
    happened = (cells.fates != "censored") & np.isfinite(times)
    looks, counts = _distinct(times[happened])
    if not 2 <= len(looks) <= counts.sum() / 2:  # exact times seldom repeat
        return 0.0
    gaps, repeats = np.diff(looks), counts[1:].astype(int)
    step = float(np.quantile(np.repeat(gaps, repeats), 0.5, method="lower"))
    if cells.lineages is not None and not are_framed(looks, step):
        pairs = np.unique([times[happened], cells.lineages[happened]], axis=1)
        if pairs.shape[1] == len(looks):  # only relatives share their times
            return 0.0
    # Uneven looks may be close for most events, and yet far apart for many.
    width = max(step, np.sum(gaps * (repeats - 1)) / max(np.sum(repeats - 1), 1))
    for event in FATE_OF:
        for group in (cells.doses > 0, cells.doses == 0):
            ages = cells.ages[cells.had(event) & group]
            if len(ages) < _FEWEST_EVENTS:
                continue
            spread = np.std(ages)
            limit = np.clip(2 * _NOTABLE * ages.mean(), _NEARLY_COARSE * spread, _COARSE * spread)
            # Half a step must also exceed the mean's standard error, or it would be lost in that.
            if width > max(limit, 2 * spread / np.sqrt(len(ages))):
                return float(f"{step:.6g}")
    return 0.0


def _coarse(times: Floats, step: float) -> CoarseError:
    steps = np.diff(_distinct(times)[0]) / step
    is_even = are_framed(times, step) and np.mean(steps < 3 / 2) >= 1 / 2
    return CoarseError(
        f"The events are recorded at only a few times, {'' if is_even else 'unevenly and '}"
        f"mostly {step:g} apart, which is coarse beside the spread of their ages.",
        step if is_even else None,
    )
