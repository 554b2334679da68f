"""All that compiled code knows of a treatment or a model. Both have one type, so compile once."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from survres.compiling.jit import inlined
from survres.model.errors import InputError
from survres.model.laws import TIE, Floats
from survres.model.models import Model, acting_drugs
from survres.model.schedules import Treatment
from survres.simulator.clocks import CLOCK, Timetable, build_timetable, live_by_clocks
from survres.simulator.rules import Rulebook, build_rules, rulebook
from survres.simulator.thinning import Cell, Rules, live_by_rules

_NO_RULES = build_rules([], 1.0)


class World(NamedTuple):
    """A model has `rules` and a timetable without clocks. Any other treatment has no rules."""

    timetable: Timetable
    rules: Rules


def check_simulated(treatment: object) -> None:
    """Refuse anything but a model or a treatment."""
    if not isinstance(treatment, Model | Treatment):
        raise InputError(
            f"Expected an Environment, a Schedule, a Course or a Model, but got {treatment!r}. "
            "on_off(drug, t_on) makes a Schedule."
        )


def build_world(treatment: Treatment | Model) -> tuple[World, Rulebook]:
    """The arrays for a treatment, and the rulebook from which a model's were made."""
    if not isinstance(treatment, Model):
        return World(build_timetable(treatment), _NO_RULES), []
    book = rulebook(treatment)
    bounds = _bounds(treatment, book)
    repeats = all(factor.period for rules in book for rule in rules for factor in rule.factors)
    no_clocks = np.zeros(0, CLOCK), np.zeros((0, len(bounds))), np.zeros((0, 4))
    timetable = Timetable(bounds, math.inf if repeats else 0.0, *no_clocks)
    return World(timetable, build_rules(book, bounds[-1])), book


def _bounds(model: Model, book: Rulebook) -> Floats:
    """A cycle, and the jumps in it on which fixed ages are put so that rounding cannot add up."""
    names, period = [name for name in acting_drugs(model) if model.drugs[name].period], None
    with suppress(InputError):
        period = model.common_period(names)
    if period is None:  # any cycle will do, and whole cycles of a power of 2 add no rounding
        shortest = min((rule.law.mean for rules in book for rule in rules), default=1.0)
        return np.array([0.0, 2.0 ** math.floor(math.log2(shortest))])
    breaks = np.concatenate([model.drugs[name].breaks_between(0.0, period) for name in names])
    return np.unique([0.0, *breaks[breaks < period * (1 - TIE)], period])


@inlined
def live(world: World, random: Any, cell: Cell) -> tuple[int, float, int]:
    """A cell's fate, the time of its end on the scale of its own, and its event or −1."""
    if len(world.rules.types):
        return live_by_rules(world.rules, random, cell)
    fate, end = live_by_clocks(world.timetable, random, cell.cycle, cell.time, cell.age)
    return fate, end, -1
