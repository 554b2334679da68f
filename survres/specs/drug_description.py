"""Each kind of drug in words, for `survres show`."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from survres.model.doses import Doses
from survres.model.drugs import Constant, LevelTable, Pulses
from survres.model.effects import Effect, Sum
from survres.model.instants import Instants
from survres.model.levels import Drug
from survres.model.timetables import Timetable
from survres.words import counted

_MOST_LISTED = 8  # values of one list


def listed(values: Iterable[Any]) -> str:
    """Names or numbers with commas between them, or for many numbers their range."""
    values = list(values)
    if len(values) > _MOST_LISTED and not isinstance(values[0], str):
        return f"{len(values):,} values from {min(values):.6g} to {max(values):.6g}"
    return ", ".join(x if isinstance(x, str) else f"{x:.6g}" for x in values)


def drug_in_words(drug: Drug) -> str:
    """What follows the drug's name and a colon."""
    match drug:
        case Constant():
            return f"always at the level {drug.level:.6g}."
        case LevelTable():
            return _table(drug)
        case Pulses():
            text = f"at the level {drug.level:.6g} for {drug.t_on:.6g}, then off for "
            return f"{text}{drug.t_off:.6g}. {_course(drug, 'pulse')}"
        case Doses():
            return _doses(drug)
        case Instants():
            return f"an instant {_times(drug)}. {_course_of(drug, 'instant')}"
        case Effect():
            return _effect(drug)
    assert isinstance(drug, Sum)
    terms = (f"{x:.6g} × " * (x != 1) + name for name, x in drug.weights.items())
    return f"the sum of the levels {' + '.join(terms)}."


def _table(table: LevelTable) -> str:
    return (
        f"a table of {counted(len(table.times), 'row')} from time "
        f"{table.start + table.times[0]:.6g} to {table.start + table.times[-1]:.6g}, with levels "
        f"from {min(table.levels):.6g} to {max(table.levels):.6g}. {_ending(table)}"
    )


def _ending(table: LevelTable) -> str:
    if table.repeat:
        return "It has always repeated."
    if table.half_lives:
        return f"The level then falls with a half-life of {table.half_life:.6g}."
    if table.known_until == table.last_break:
        return "Nothing says what follows, so later times are refused."
    return "The last level then holds."


def _course(drug: Pulses | Timetable, noun: str) -> str:
    if drug.count is not None:
        return f"It stops after {counted(drug.count, noun)}, the first at {drug.start:.6g}."
    one = f"{'an' if noun == 'instant' else 'a'} {noun}{' that begins' * (noun == 'period')}"
    return f"It has always been given and always will be, with {one} at {drug.start:.6g}."


def _is_once_a_period(drug: Timetable) -> bool:
    return drug.every is not None and (drug.at is None or list(drug.at) == [0])


def _course_of(drug: Timetable, noun: str) -> str:
    if drug.every is None:
        return "That is the whole course."
    return _course(drug, noun if _is_once_a_period(drug) else "period")


def _times(drug: Timetable) -> str:
    if _is_once_a_period(drug):
        return f"every {drug.every:.6g}"
    times = np.array(drug.at) + (drug.start if drug.every is None else 0.0)
    text = f"at {listed(times)}"
    if len(times) > _MOST_LISTED:
        text = f"at {len(times):,} times from {times.min():.6g} to {times.max():.6g}"
    return text if drug.every is None else f"{text} within each period of {drug.every:.6g}"


def _for_each_dose(values: Any) -> str:
    """One number if all the doses have the same."""
    values = np.ravel(values)
    if len(values) > _MOST_LISTED and np.ptp(values):
        return f"{values.min():.6g} to {values.max():.6g}"
    return listed(values if np.ptp(values) else values[:1])


def _doses(drug: Doses) -> str:
    steps = []
    if np.any(drug.duration or 0):
        steps.append(f"infused over {_for_each_dose(drug.duration)}")
    if drug.absorption_half_life:
        steps.append(f"absorbed with a half-life of {drug.absorption_half_life:.6g}")
    phases = sorted(drug.half_lives[: len(drug.half_lives) - bool(drug.absorption_half_life)])
    if drug.clearance is None:
        steps.append(f"cleared with a half-life of {drug.half_life:.6g}.")
    else:
        text = f"cleared at {drug.clearance:.6g} from a volume of {drug.volume:.6g}"
        for other in drug.peripheral:
            text += f", with a flow of {other['flow']:.6g} to a volume of {other['volume']:.6g}"
        gives = "the half-lives" if len(phases) > 1 else "a half-life of"
        steps.append(f"{text}, which gives {gives} {', '.join(f'{x:.3g}' for x in phases)}.")
    fate = " and ".join(filter(None, [", ".join(steps[:-1]), steps[-1]]))
    amount = _for_each_dose(drug.amount)
    return f"a dose of {amount} {_times(drug)}, {fate} {_course_of(drug, 'dose')}"


def _effect(effect: Effect) -> str:
    stages = f"{effect.stages} stages, each" if effect.stages > 1 else "one stage"
    start = "0 at time 0" if effect.level_at(0.0) == 0 else "in its steady state"
    return (
        f"it follows {effect.of} through {stages} with a half-life of {effect.half_life:.6g}, "
        f"so its mean delay is {effect.stages * effect.half_life / math.log(2):.3g}. It is {start}."
    )
