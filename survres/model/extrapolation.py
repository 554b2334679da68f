"""Whether a question takes a fitted model's cells to ages or levels that its data never saw.

docs/refusals.md states these rules for users.
"""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from survres.model import exposures
from survres.model.events import Death, Division, with_laws
from survres.model.exposures import BIRTHS, Exposure, Lives, ages_up_to
from survres.model.hazards import Hazard
from survres.model.laws import Floats
from survres.model.models import Model, with_sources
from survres.model.observed import NO_CONTROLS, Levels
from survres.model.responses import Response
from survres.model.schedules import Environment, Treatment

#: The kind of a way to go beyond the data, and its description.
Reason = tuple[str, str]

#: The share of cells from which it matters that the model strands them after a washout.
NOTABLE = 0.05
#: An age is far beyond the data at so many times the oldest. Up to there, a law's shape is trusted.
FAR_AGE = 1.5
#: A level is far from a dose at this ratio, which is the finest usual step of a dilution series.
FAR_LEVEL = 2.0
#: How each text about washout starts.
WASHOUT = "Washout: "
_MANY = (
    0.1  # of the cells: if more have their fate at unseen ages or levels, the answer rests on it
)
_CLEAR = 0.2  # of the cells: a change of their fates by so much is a clear effect of the dose
#: Of a response: the most that is left for the last doses, if it has levelled off.
_LAST_STEP = 1 / 3
_NO_CONTROLS = (
    "The fit had no controls, so nothing says what cells do in an off window or after a course. "
    "Fit untreated cells too, with --control or --drug-start, or state their law: "
    "off_mean_division and off_cv2_division in a spec, or off= in Python."
)


def beyond_the_data(treatment: Treatment | Model, until: float) -> Iterator[Reason]:
    """The ways in which the time up to `until` goes beyond a fit's data. A kind may come again."""
    if isinstance(treatment, Model):
        if observed := treatment.observed:
            yield from _misfits(observed.misfits)
            yield from _of_calibrated_levels(treatment, observed.levels, until)
        if observed and observed.watched:
            watched, drugs = observed.watched, observed.drugs
            for type, drug in product(observed.types, drugs):
                exposure = exposures.of_model(treatment, type, drug, watched, drugs)
                yield from _of_levels(exposure, until)
                yield from _of_ages(exposure, until)
        return
    segments = exposures.segments_of(treatment)
    fitted = [x.observed for start, x in segments if x.observed and start < (until or math.ulp(0))]
    for observed in fitted:
        yield from _misfits(observed.misfits)
    if NO_CONTROLS in fitted:
        yield "controls", _NO_CONTROLS
    elif fitted:
        yield from _of_ages(exposures.of_treatment(treatment), until)


def too_old(treatment: Treatment | Model, age: float) -> Iterator[Reason]:
    """Whether the first cell is far older than any that a fit saw."""
    parts: list[Model | Environment] = (
        [treatment]
        if isinstance(treatment, Model)
        else [x for _, x in exposures.segments_of(treatment)]
    )
    seen = [x.observed.watched for x in parts if x.observed and x.observed.watched]
    oldest = max((max(x.oldest_on, x.oldest_off) for x in seen), default=math.inf)
    if age > FAR_AGE * oldest:
        yield "age", f"The first cell has age {age:g}, but none was watched beyond {oldest:.3g}."


def after_any_washout(exposure: Exposure) -> Iterator[str]:
    """What a fit says of a washout after a long time at the highest level, if that is unknown."""
    oldest, level = exposure.watched.oldest_on, exposure.watched.highest_level
    ages, held = ages_up_to(oldest), exposure.survival(oldest, level)
    clocks = [x.hazard.pace(exposure.at(level)) * ages for x in exposure.events]
    ages = _ages_in_the_cycle(exposure, ages, clocks)
    if (excess := _unobserved(exposure, oldest, ages, held)).any():
        yield _washout(exposure, "Under a long dose of the drug,", ages, excess)


def _misfits(misfits: tuple[str, ...]) -> Iterator[Reason]:
    remedy = "Look at the fit's picture, and fit other laws, or groups of cells apart."
    return (("misfit", f"{text} {remedy}") for text in misfits)


def _of_levels(exposure: Exposure, until: float) -> Iterator[Reason]:
    watched, times = exposure.watched, exposure.times(until)
    # Survival for ever, or for long, also meets the level that a drug is left at.
    levels = exposure.level_at(np.append(times, max(times[-1], min(until, 1e30) * (1 - 1e-12))))
    lowest, highest = watched.lowest_level, watched.highest_level
    if (peak := levels.max()) > highest and not _carries_over(
        exposure, peak, highest, watched.next_highest, lowest
    ):
        text = (
            f"The drug's level reaches {peak:.4g}, but the highest dose that was fitted is "
            f"{highest:g}, and the data do not show that the response has levelled off there. "
            "To find out, film a higher dose."
        )
        yield "high level", text
    if (trough := levels.min()) < lowest and not _carries_over(
        exposure, trough, lowest, watched.next_lowest, highest
    ):
        text = (
            f"The drug's level falls to {trough:.3g}, but the fit had no controls: no cell was "
            "watched at so low a dose. To find out, film cells without the drug too."
        )
        yield "controls", text


def _of_calibrated_levels(model: Model, covered: Levels, until: float) -> Iterator[Reason]:
    """Whether a level is far from those of a calibration's data, where a response still changes."""
    events = (x for own in model.types.values() for x in with_laws(own))
    responses = [x for event in events for x in event.hazard.influences]
    for name, lowest, highest in (x for x in covered if x[0] in model.drugs):
        trough, peak = exposures.range_of(model.drugs[name], until)
        own = [x for x in responses if name in with_sources(model, [model.drug_of(x)])]
        ends = lowest, highest
        if peak > FAR_LEVEL * highest and any(_goes_on(x, *ends, peak) for x in own):
            text = (
                f"The level of {name} reaches {peak:.4g}, but the highest in the data was "
                f"{highest:.4g}, where a response had not levelled off. To find out, add data at a "
                "higher level."
            )
            yield "high level", text
        if trough < lowest / FAR_LEVEL and any(_goes_on(x, *ends[::-1], trough) for x in own):
            text = (
                f"The level of {name} falls to {trough:.3g}, but the lowest in the data was "
                f"{lowest:.4g}. To find out, add data without the drug."
            )
            yield "controls", text


def _goes_on(response: Response, first: float, last: float, level: float) -> bool:
    """Whether a response changes much beyond the level `last`, beside its change up to there."""
    at_first, at_last, beyond = response.factor([first, last, level]).tolist()
    return bool(abs(beyond - at_last) > _LAST_STEP * abs(at_last - at_first))


def _carries_over(
    exposure: Exposure, level: float, last: float, inner: float, first: float
) -> bool:
    """Whether the doses from `first` to `last` speak for a level beyond `last`.

    Near `last`, the fates must not change much. Far from it, the response must have levelled off
    between the doses `inner` and `last`, and stay so in the model.
    """

    def change(one: float, other: float) -> float:
        return float(np.abs(exposure.incidences(one) - exposure.incidences(other)).max(initial=0))

    if last / FAR_LEVEL <= level <= last * FAR_LEVEL:
        return change(last, level) <= _CLEAR
    if not inner or (whole := change(first, last)) < _CLEAR:
        return False
    # A few first deaths at the highest dose change few fates, but show that killing has only begun.
    hazards = (x.hazard for x in exposure.events if isinstance(x, Death))
    deaths = (f for x in hazards for f in (x.factor, x.pace))
    return (
        all(f(exposure.at(inner)) >= (1 - _LAST_STEP) * f(exposure.at(last)) for f in deaths)
        and change(inner, last) <= min(_MANY, _LAST_STEP * whole)
        and change(last, level) <= _MANY
    )


def _of_ages(exposure: Exposure, until: float) -> Iterator[Reason]:
    lives, watched = exposures.follow(exposure, until), exposure.watched
    is_on = lives.is_on
    leaves = np.pad(is_on[:, :-1] & ~is_on[:, 1:] & lives.is_asked[:, 1:], [(0, 0), (0, 1)])
    if leaves.any():
        ages = _ages_in_the_cycle(exposure, lives.ages, lives.clocks)
        if (excess := leaves * _unobserved(exposure, exposure.horizon, ages, lives.alive)).any():
            # The example is the cell that is born at the start, if it is one of them.
            shown = 0 if excess[0].any() else excess.argmax(axis=0), np.arange(exposures.AGES)
            ages = np.broadcast_to(ages, excess.shape)
            yield "washout", _washout(exposure, "In this schedule,", ages[shown], excess[shown])
            return
    for where, holds, youngest, oldest in (
        ("under", is_on, watched.youngest_on, watched.oldest_on),
        ("without", ~is_on, watched.youngest_off, watched.oldest_off),
    ):
        if (share := _share(_ended_between(lives, holds, 0.0, youngest))) > _MANY:
            text = (
                f"No cell was watched {where} the drug before age {youngest:.3g}, but in the "
                f"model {share:.0%} of cells divide or die so young. To find out, follow some "
                "cells from their birth."
            )
            yield f"young {where}", text
        if oldest == math.inf:
            continue
        if (
            share := _share(_decided_late(exposure, lives, holds, FAR_AGE * oldest, until))
        ) > _MANY:
            text = (
                f"No cell was watched {where} the drug beyond age {oldest:.3g}, but here the fate "
                f"of {share:.0%} of cells depends on what they do far beyond that age. To find "
                "out, film for longer. Or ask about a time that the film covers."
            )
            yield f"old {where}", text


def _share(by_birth: Floats) -> float:
    """Among cells that are born at the start, or else all through the drug's cycle."""
    return float(max(by_birth[0], by_birth[:BIRTHS].mean()))


def _ended_between(lives: Lives, holds: np.ndarray, low: float, high: float) -> Floats:
    """For each birth, the share that has an event while `holds`, with its clock in a range."""
    counted = holds & lives.is_asked
    shares = (
        (ended * (counted & (clock > low) & (clock <= high))).sum(axis=1)
        for ended, clock in zip(lives.ended, lives.clocks, strict=True)
    )
    return sum(shares, np.zeros(len(holds)))


def _decided_late(
    exposure: Exposure, lives: Lives, holds: np.ndarray, far: float, until: float
) -> Floats:
    """For each birth, the share of cells whose fate rests on a law beyond the age `far`.

    Persisters do not count where other cells were seen to divide or die, since the data then show
    that the events had stopped. They do where no event was seen at all.
    """
    ended = _ended_between(lives, holds, far, math.inf)
    if not (late := holds & (lives.ages > far) & lives.is_asked).any():
        return ended
    chances = [
        _chance_later(hazard, lives, clock[..., -1], late, far, max(until - exposure.horizon, 0.0))
        for hazard, clock in zip((x.hazard for x in exposure.events), lives.clocks, strict=True)
        if hazard.is_possible and (hazard.factor(lives.levels) * late).any()
    ]
    if not chances:
        return np.asarray((lives.alive * late).max(axis=1))
    return np.asarray(ended + lives.alive[:, -1] * (1 - np.prod(1 - np.array(chances), axis=0)))


def _chance_later(
    hazard: Hazard, lives: Lives, clock: Floats, late: np.ndarray, far: float, left: float
) -> Floats:
    """For each birth, the chance that an event comes in the time `left`, with its clock past `far`.

    That time follows the last step, at whose end the event's clock reads `clock`. The factor and
    the pace go on as in the steps that are `late`.
    """
    steps = np.maximum(late.sum(axis=1), 1)
    factor, pace = ((f(lives.levels) * late).sum(axis=1) for f in (hazard.factor, hazard.pace))
    last = clock + (pace / steps * min(left, 1e300 / (1 + pace.max())) if hazard.paces else left)
    now, passed, end = (
        np.nan_to_num(hazard.law.cumulative_hazard(x), posinf=1e300)
        for x in (clock, np.maximum(clock, far), np.maximum(last, far))
    )
    waits = np.exp(-(factor / steps).clip(max=1e6) * (passed - now))
    return np.asarray(-waits * np.expm1(-(factor / late.shape[1]).clip(max=1e6) * (end - passed)))


def _ages_in_the_cycle(exposure: Exposure, ages: Floats, clocks: list[Floats]) -> Floats:
    """The ages at which an untreated cell's clock of division reads the same as these cells'."""
    found = [
        clock / pace if (pace := event.hazard.pace(0.0)) > 0 else ages
        for event, clock in zip(exposure.events, clocks, strict=True)
        if isinstance(event, Division)
    ]
    return np.asarray(np.max(np.broadcast_arrays(*found or [ages]), axis=0))


def _unobserved(exposure: Exposure, oldest: float, ages: Floats, alive: Floats) -> Floats:
    """The shares of cells that the drug has held to ages beyond the data, where they are notable.

    `alive` is given in steps up to `oldest`, and `ages` are those of `_ages_in_the_cycle`. It takes
    more such cells where the model lets them divide, as cells usually do after a drug.
    """
    excess = alive - np.interp(ages, ages_up_to(oldest), exposure.survival(oldest, 0.0))
    newborn, chances = exposure.chance_to_divide(np.zeros(1)), exposure.chance_to_divide(ages)
    least = np.where(chances > newborn / 2, _MANY, NOTABLE)
    return np.where((ages > _informed(exposure)) & (excess > least), excess, 0.0)


def _informed(exposure: Exposure) -> float:
    """The age up to which data say whether a cell that is without the drug divides.

    Beyond it no untreated cell was watched, or most of those that were will never divide. A cell
    that the drug has held back is not one of those, but the model would treat it so.
    """
    watched = exposure.watched
    ages = np.linspace(0, min(watched.oldest_off, exposure.horizon), exposures.AGES)
    chances = exposure.chance_to_divide(ages)
    return max(float(ages[chances >= chances[0] / 2][-1]), watched.oldest_at_washout)


def _washout(exposure: Exposure, when: str, ages: Floats, shares: Floats) -> str:
    """`shares` are those of the cells that leave the drug at each age, where that is uninformed."""
    age = float(ages[np.flatnonzero(shares >= shares.max() / 2)[-1]])
    chance, newborn = exposure.chance_to_divide(np.array([age, 0.0]))
    outlook = "divides by that law's far tail, as if the drug had left no trace"
    if chance <= newborn / 2:
        percent = f"{100 * chance:.1g}%" if chance < 0.095 else f"{chance:.0%}"
        outlook = (
            f"has a chance of {'under 0.01%' if chance < 1e-4 else percent} ever to divide. "
            "So the model's cells do not recover after washout"
        )
    return (
        f"{WASHOUT}{when} up to {shares.max():.0%} of cells are held past age "
        f"{_informed(exposure):.3g}, beyond which no data inform the law of division without the "
        f"drug. In the model, one that leaves the drug at age {age:.3g} {outlook}. No observation "
        "supports that, and survival after a washout depends on it. To find out, wash the drug out "
        "during a film, follow the cells on, and fit that film with --drug-start and --drug-end."
    )
