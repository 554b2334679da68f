"""One page for a model: the types, the laws, and what each drug does and when."""

import math
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from survres.figures import style
from survres.figures.labels import literal, with_unit
from survres.figures.levels import breaks_of, times_of
from survres.figures.model.network import draw_network
from survres.model.events import Division, Event, kills_among, with_laws
from survres.model.instants import Instants
from survres.model.laws import Floats, Law
from survres.model.models import Model
from survres.model.responses import Hill

_MOST_DRUGS, _MOST_CURVES = 6, 12  # more would not fit a page and a legend
_SAMPLES = 2000  # along a curve
_PERIODS, _HALF_LIVES = 3, 5  # that are shown of a drug that repeats, and after a last dose
_WIDE_RATIO = 20.0  # means that differ by more get a logarithmic axis of age
_SLOWEST_SHOWN = 0.5  # the axis of age has room for a law at this pace, or at any faster
_LABEL_WIDTH = 40  # characters


def write_picture(
    model: Model,
    paths: Iterable[Path],
    title: str,
    until: float,
    overwrite: bool,
    unit: str | None = None,
    note: str = "",
) -> None:
    """Draw the model into each path. The drugs' levels reach at least to the time `until`."""
    with style.styled():
        style.save(draw_picture(model, title, until, unit, note), paths, overwrite)


def draw_picture(
    model: Model, title: str, until: float = 0.0, unit: str | None = None, note: str = ""
) -> Figure:
    """What `write_picture` saves. `unit` is that of its times, and `note` follows the title."""
    drugs = list(model.drugs)[:_MOST_DRUGS]
    heights = [3.6] + [2.1] * len(drugs)
    figure = Figure((style.PAGE, sum(heights) + 0.3))
    rows = figure.subplots(len(heights), 2, squeeze=False, height_ratios=heights)
    draw_network(rows[0, 0], model)
    end = _last_time(model, until)
    times = {name: times_of(drug, 0.0, end) for name, drug in model.drugs.items()}
    _draw_laws(rows[0, 1], model, times, unit)
    instants = {
        name: breaks_of(drug, 0.0, end)
        for name, drug in model.drugs.items()
        if isinstance(drug, Instants)
    }
    for (left, right), name in zip(rows[1:], drugs, strict=True):
        if name in instants:
            _draw_kills(left, model, name)
            right.vlines(instants[name], 0, 1, color=style.BLACK, lw=0.8)
            right.set(yticks=[], title=f"Instants of {literal(name)}")
        else:
            levels = model.level_of(name, times[name])
            _draw_responses(left, model, name, levels)
            right.plot(times[name], levels)
            for marked in instants.values():  # along the time axis
                place = right.get_xaxis_transform()
                right.vlines(marked, 0, 0.08, color=style.BLACK, lw=0.8, transform=place)
            right.set(ylabel="level", title=f"Level of {literal(name)}")
        right.set(xlabel=with_unit("time", unit), ylim=(0, None))
        right.set_xlim(-0.03 * end, 1.03 * end)
    if len(drugs) < len(model.drugs):
        title += f" (the first {len(drugs)} of {len(model.drugs)} drugs)"
    figure.suptitle(textwrap.fill(title, 105, max_lines=3), parse_math=False, fontsize=9)
    style.add_heading(figure, notes=[note])
    return figure


def _named_events(model: Model) -> list[tuple[str, Event]]:
    def label(owner: str, event: Event) -> str:
        to = (" and " if isinstance(event, Division) else " or ").join(event.destinations)
        return f"{owner}: {type(event).__name__.lower()}{f' to {to}' if to else ''}"

    events = ((name, x) for name, own in model.types.items() for x in with_laws(own))
    return [(label(name, event), event) for name, event in events if event.hazard.is_possible]


def _draw_curves(
    axes: Axes, along: Floats, users: Mapping[Any, Sequence[str]], curve: Callable[[Any], Floats]
) -> str:
    """One curve for each key, named after the events that use it. Returns what was left out."""
    shown = list(users)[:_MOST_CURVES]
    lines = [axes.plot(along, curve(x), **style.line_look(k))[0] for k, x in enumerate(shown)]
    labels = [
        literal(users[x][0][:_LABEL_WIDTH]) + f" and {len(users[x]) - 1} more" * (len(users[x]) > 1)
        for x in shown
    ]
    if lines:
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.28)} if len(lines) > 4 else {}
        style.legend(axes, lines, labels, fontsize=6, ncols=1 + (len(lines) > 4), **place)
    return f" (the first {len(shown)} of {len(users)})" * (len(shown) < len(users))


def _draw_laws(axes: Axes, model: Model, times: Mapping[str, Floats], unit: str | None) -> None:
    """Each law, and for a paced one a band from its slowest pace to its fastest at those times."""
    users: dict[tuple[Law, float, float], list[str]] = {}
    for label, event in _named_events(model):
        ranges = [
            x.factor(model.level_of(drug := model.drug_of(x), times[drug]))
            for x in event.hazard.paces
        ]
        slowest, fastest = (float(math.prod(map(end, ranges))) for end in (np.min, np.max))
        users.setdefault((event.law, slowest, fastest), []).append(label)
    shown = list(users)[:_MOST_CURVES]
    means = [law.mean for law, _, _ in shown] or [1.0]
    ends = (
        law.mean * (1.2 + 3 * math.sqrt(min(law.cv2, 4))) / np.clip(slowest, _SLOWEST_SHOWN, 1.0)
        for law, slowest, _ in shown
    )
    last = max(ends, default=1.0)
    ages = np.linspace(0, last, _SAMPLES)
    if max(means) > _WIDE_RATIO * min(means):
        ages = np.geomspace(min(means) / 10, last, _SAMPLES)
        style.log_x(axes, ages)
    left_out = _draw_curves(axes, ages, users, lambda x: 1 - x[0].survival(ages))
    for line, (law, *paces) in zip(axes.lines, shown, strict=True):
        if paces != [1.0, 1.0]:
            slow, fast = (1 - law.survival(pace * ages) for pace in paces)
            axes.fill_between(ages, slow, fast, color=line.get_color(), alpha=0.25, lw=0.6)
    if axes.collections:
        left_out += "\nShaded: from the slowest pace reached to the fastest"
    axes.set(
        xlabel=with_unit("age", unit), ylabel="chance that the event has come", ylim=(-0.02, 1.02)
    )
    axes.set_title(f"Laws, each alone and at a factor of 1{left_out}")


def _draw_responses(axes: Axes, model: Model, drug: str, reached: Floats) -> None:
    users: dict[Any, list[str]] = {}
    for label, event in _named_events(model):
        for text, own in ((label, event.responses), (f"pace of {label}", event.hazard.paces)):
            for response in (x for x in own if model.drug_of(x) == drug):
                users.setdefault(response, []).append(text)
    followers = [name for name, other in model.drugs.items() if drug in other.follows]
    if followers and not users:
        note = f"{drug} acts through {', '.join(followers)}"
        note = textwrap.fill(note, _LABEL_WIDTH, max_lines=4)
        axes.text(0.5, 0.5, literal(note), ha="center", va="center")
        axes.set_axis_off()
        return
    halfways = [2 * x.ec50 for x in users if isinstance(x, Hill)]
    levels = np.linspace(0, max([1.2 * reached.max(), *halfways]) or 1.0, _SAMPLES)
    axes.axvspan(reached.min(), reached.max(), color="0.9")
    left_out = _draw_curves(axes, levels, users, lambda response: response.factor(levels))
    axes.set(xlabel="level (grey: those reached)", ylabel="factor on the rate or pace")
    axes.set_title(f"{'Responses' if users else 'No response'} to {literal(drug)}{left_out}")


def _draw_kills(axes: Axes, model: Model, instants: str) -> None:
    """For each type, the chance that any of its kills strikes at one of these instants."""
    chances = {
        name: 1 - math.prod(1 - x.chance for x in own)
        for name, events in model.types.items()
        if (own := [x for x in kills_among(events) if model.instants_of(x) == instants])
    }
    shown = list(chances)[:_MOST_CURVES]
    axes.barh(range(len(shown)), [chances[name] for name in shown], 0.5, color=style.BLACK)
    axes.set_yticks(range(len(shown)), [literal(name[: _LABEL_WIDTH // 2]) for name in shown])
    left_out = f" (the first {len(shown)} of {len(chances)})" * (len(shown) < len(chances))
    axes.set(xlabel="chance to die at each instant", xlim=(0, 1), ylim=(len(shown), -1))
    axes.set_title(f"{'Kills' if shown else 'No kill'} at {literal(instants)}{left_out}")


def _last_time(model: Model, until: float) -> float:
    """The time by which the drugs have shown all that they do."""
    ends = [until]
    for drug in model.drugs.values():
        periods = [part.period for part in drug.parts if part.period]
        if drug.period:
            ends.append(_PERIODS * drug.period)
        elif drug.half_lives or periods:
            # Compartments in a row each add their delay, after which the slowest washes out.
            settling = sum(drug.half_lives) + (_HALF_LIVES - 1) * max(drug.half_lives, default=0.0)
            ends.append(
                max(drug.last_break, 0.0) + max([settling, *(_PERIODS * x for x in periods)])
            )
        else:
            ends.append(1.1 * drug.last_break)
    lives = [event.law.mean for _, event in _named_events(model)]
    return max(ends) or min(lives, default=1.0)
