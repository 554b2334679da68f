"""One page for a model: the types, the laws, and each drug's responses and level."""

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
from survres.figures.model.network import draw_network
from survres.model.events import Event
from survres.model.laws import Floats
from survres.model.levels import Drug
from survres.model.models import Model
from survres.model.responses import Hill

_MOST_DRUGS, _MOST_CURVES = 4, 12  # more would not fit a page and a legend
_SAMPLES = 2000  # along a curve
_MOST_BREAKS = 5000  # that are drawn exactly; more are finer than a pixel
_PERIODS, _HALF_LIVES = 3, 5  # that are shown of a drug that repeats, and after a last dose
_WIDE_RATIO = 20.0  # means that differ by more get a logarithmic axis of age
_LABEL_WIDTH = 40  # characters


def write_picture(
    model: Model,
    paths: Iterable[Path],
    title: str,
    until: float,
    overwrite: bool,
    unit: str | None = None,
) -> None:
    """Draw the model into each path. The drugs' levels reach at least to the time `until`."""
    with style.styled():
        style.save(draw_picture(model, title, until, unit), paths, overwrite)


def draw_picture(model: Model, title: str, until: float = 0.0, unit: str | None = None) -> Figure:
    """The figure that `write_picture` saves. `unit` is that of its times."""
    drugs = list(model.drugs)[:_MOST_DRUGS]
    heights = [3.6] + [2.1] * len(drugs)
    figure = Figure((style.PAGE, sum(heights) + 0.3))
    rows = figure.subplots(len(heights), 2, squeeze=False, height_ratios=heights)
    draw_network(rows[0, 0], model)
    _draw_laws(rows[0, 1], model, unit)
    end = _last_time(model, until)
    for (left, right), name in zip(rows[1:], drugs, strict=True):
        times = _times(model.drugs[name], end)
        levels = model.level_of(name, times)
        _draw_responses(left, model, name, levels)
        right.plot(times, levels)
        right.set(xlabel=with_unit("time", unit), ylabel="level", title=f"Level of {literal(name)}")
        right.set_ylim(bottom=0)
    if len(drugs) < len(model.drugs):
        title += f" (the first {len(drugs)} of {len(model.drugs)} drugs)"
    figure.suptitle(textwrap.fill(title, 105, max_lines=3), parse_math=False, fontsize=9)
    return figure


def _named_events(model: Model) -> list[tuple[str, Event]]:
    def label(owner: str, event: Event) -> str:
        to = getattr(event, "to", None)
        return f"{owner}: {type(event).__name__.lower()}{f' to {to}' if to else ''}"

    events = ((name, x) for name, own in model.types.items() for x in own if x.law.weight > 0)
    return [(label(name, event), event) for name, event in events]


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


def _draw_laws(axes: Axes, model: Model, unit: str | None) -> None:
    users: dict[Any, list[str]] = {}
    for label, event in _named_events(model):
        users.setdefault(event.law, []).append(label)
    laws = list(users)[:_MOST_CURVES]
    means = [law.mean for law in laws] or [1.0]
    last = max([law.mean * (1.2 + 3 * math.sqrt(min(law.cv2, 4))) for law in laws] or [1.0])
    ages = np.linspace(0, last, _SAMPLES)
    if max(means) > _WIDE_RATIO * min(means):
        ages = np.geomspace(min(means) / 10, last, _SAMPLES)
        style.log_x(axes, ages)
    left_out = _draw_curves(axes, ages, users, lambda law: 1 - law.survival(ages))
    axes.set(
        xlabel=with_unit("age", unit), ylabel="chance that the event has come", ylim=(-0.02, 1.02)
    )
    axes.set_title(f"Laws, each alone and at a factor of 1{left_out}")


def _draw_responses(axes: Axes, model: Model, drug: str, reached: Floats) -> None:
    users: dict[Any, list[str]] = {}
    for label, event in _named_events(model):
        for response in (x for x in event.responses if model.drug_of(x) == drug):
            users.setdefault(response, []).append(label)
    halfways = [2 * x.ec50 for x in users if isinstance(x, Hill)]
    levels = np.linspace(0, max([1.2 * reached.max(), *halfways]) or 1.0, _SAMPLES)
    axes.axvspan(reached.min(), reached.max(), color="0.9")
    left_out = _draw_curves(axes, levels, users, lambda response: response.factor(levels))
    axes.set(xlabel="level (grey: those reached)", ylabel="factor on the rate")
    axes.set_title(f"{'Responses' if users else 'No response'} to {literal(drug)}{left_out}")


def _last_time(model: Model, until: float) -> float:
    """The time by which the drugs have shown all that they do."""
    ends = [until]
    for drug in model.drugs.values():
        if drug.period:
            ends.append(_PERIODS * drug.period)
        elif drug.half_lives:
            ends.append(drug.last_break + _HALF_LIVES * max(drug.half_lives))
        else:
            ends.append(1.1 * drug.last_break)
    lives = [event.law.mean for _, event in _named_events(model)]
    return max(ends) or min(lives, default=1.0)


def _times(drug: Drug, end: float) -> Floats:
    """Even steps, and both sides of every jump."""
    end = min(end, _MOST_BREAKS * drug.period) if drug.period else end
    breaks = drug.breaks_between(0.0, end)[:_MOST_BREAKS]
    before = np.nextafter(breaks[breaks > 0], -math.inf)
    return np.unique(np.concatenate([np.linspace(0.0, end, _SAMPLES), breaks, before]))
