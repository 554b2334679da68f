"""A model's types as boxes, with an arrow for each event."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.text import Text

from survres.figures import style
from survres.figures.labels import literal
from survres.model.events import Death, Division, Event, Kill
from survres.model.models import GROWN, Model

_COLOURS = {
    "division": style.GREEN,
    "mutation": style.PURPLE,
    "switch": style.BLUE,
    "death": style.RED,
    "kill at instants": style.BLACK,
}
_MOST_TYPES = 48  # more boxes would overlap
_ROOMY = 8  # so many types leave room for full-sized names
_NAME_WIDTH = 16  # characters in a line
_REACH = 0.55  # of the circle's radius: how far outside it deaths and loops end
_SPLAY = 0.6  # radians between a type's death and its loop


class _Arrow(NamedTuple):
    """A death or a kill has no `target`. The `note` says which cells take one of several ways."""

    kind: str
    target: str | None = None
    note: str = ""


def _arrows(owner: str, event: Event | Kill) -> Iterator[_Arrow]:
    """The arrows of an event, if it can happen."""
    if isinstance(event, Kill):
        yield from [_Arrow("kill at instants")] * (event.chance > 0)
    elif not event.hazard.is_possible:
        return
    elif isinstance(event, Death):
        yield _Arrow("death")
    elif isinstance(event, Division):
        types = dict.fromkeys(event.destinations or [owner])
        yield from (_Arrow("division", x, "one daughter" * (len(types) > 1)) for x in types)
        yield from (_Arrow("mutation", x) for x, share in (event.mutation or {}).items() if share)
    else:
        for name, share in event.offspring(owner).items():
            yield _Arrow("switch", name, f"{100 * share:.3g}%" * (share < 1))


def draw_network(axes: Axes, model: Model) -> None:
    """The types lie on a circle, clockwise from the left. A drug acts on each dashed event."""
    names = list(model.types)[:_MOST_TYPES]
    angles = {name: math.pi - 2 * math.pi * k / len(names) for k, name in enumerate(names)}
    boxes = {name: _box(axes, name, angle, len(names)) for name, angle in angles.items()}
    arrows: dict[tuple[str, str, str | None], bool] = {}
    notes: dict[tuple[str, str, str | None], list[str]] = {}
    for name in names:
        for event in model.types[name]:
            responds = isinstance(event, Event) and bool(event.hazard.influences)
            for kind, target, note in _arrows(name, event):
                arrows[name, kind, target] = arrows.get((name, kind, target)) or responds
                notes.setdefault((name, kind, target), []).append(note)
    for (name, kind, target), responds in arrows.items():
        look = {"color": _COLOURS[kind], "linestyle": "--" if responds else "-"}
        if target is None or target == name:
            middle = _outwards(axes, boxes[name], angles[name], kind, look)
        elif target in boxes:
            bend = 0.12 * (1 + list(_COLOURS).index(kind))  # so that no arrow hides another
            middle = _arrow(axes, boxes[name], boxes[target], bend, look)
        else:
            continue
        if any(own := notes[name, kind, target]) and len(names) <= _ROOMY:
            _note(axes, middle, " or ".join(dict.fromkeys(x or "all" for x in own)), look)
    kinds = [kind for kind in _COLOURS if any(key[1] == kind for key in arrows)]
    handles = [Line2D([], [], color=_COLOURS[kind]) for kind in kinds]
    if any(arrows.values()):
        handles, kinds = (
            [*handles, Line2D([], [], color=style.GREY, ls="--")],
            [*kinds, "by a drug"],
        )
    axes.legend(handles, kinds, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3)
    left_out = f" (the first {len(names)} of {len(model.types):,})" * (
        len(model.types) > len(names)
    )
    if model.mix == GROWN:
        left_out += "\nA population has grown from one cell, with its mutants"
    reach = 1.2 + _REACH
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), title=f"Types and events{left_out}")
    axes.set_axis_off()


def _towards(angle: float) -> Any:
    return np.array([math.cos(angle), math.sin(angle)])


def _box(axes: Axes, name: str, angle: float, count: int) -> Any:
    size = 8 * min(1.0, math.sqrt(_ROOMY / count))
    text = literal(textwrap.fill(name, _NAME_WIDTH, max_lines=3))
    radius = 0.0 if count == 1 else 1.0 if count <= _ROOMY else 1.3
    frame = {"boxstyle": "round,pad=0.3", "fc": "white", "ec": style.BLACK, "lw": 0.6}
    x, y = radius * _towards(angle)
    return axes.text(x, y, text, size=size, ha="center", va="center", bbox=frame, zorder=3)


def _note(axes: Axes, place: Any, text: str, look: dict[str, Any]) -> None:
    font: dict[str, Any] = {"size": 6, "color": look["color"], "ha": "center", "va": "center"}
    axes.text(place[0], place[1], text, bbox={"fc": "white", "lw": 0, "pad": 1}, zorder=5, **font)


def _arrow(
    axes: Axes, start: Any, end: Any, bend: float, look: dict[str, Any], head: str = "-|>"
) -> Any:
    """Draw from a box or a place to another, and return the arrow's middle.

    It is drawn after the boxes, at whose rims it ends.
    """
    places = [x.get_position() if isinstance(x, Text) else tuple(x) for x in (start, end)]
    rims = [x.get_bbox_patch() if isinstance(x, Text) else None for x in (start, end)]
    ends: dict[str, Any] = {"patchA": rims[0], "patchB": rims[1], "shrinkA": 0, "shrinkB": 0}
    ends |= {"connectionstyle": f"arc3,rad={bend}", "arrowstyle": head, "mutation_scale": 8}
    axes.add_patch(FancyArrowPatch(places[0], places[1], zorder=4, **ends, **look))
    across, up = np.subtract(places[1], places[0])
    return np.mean(places, axis=0) + bend / 2 * np.array([up, -across])


def _outwards(axes: Axes, box: Any, angle: float, kind: str, look: dict[str, Any]) -> Any:
    """Draw a death or a kill, which ends at a cross, or a loop by which a type renews itself.

    Returns the farthest point.
    """
    here = np.array(box.get_position())
    reach = _REACH * min(1.0, 1 / (np.hypot(*here) or 1.0) ** 2)
    # Boxes are wide, so beside the circle there is more room above and below them.
    splay = _SPLAY + (math.pi / 2 - _SPLAY) * abs(math.cos(angle)) * (reach == _REACH)
    if kind in ("death", "kill at instants"):
        tip = here + reach * _towards(angle + splay * (1 if kind == "death" else 0.5))
        _arrow(axes, box, tip, 0.0, look)
        axes.plot(*tip, "x", color=look["color"], ms=5)
    else:
        tip = here + reach * _towards(angle - splay * (1 if kind == "division" else 0))
        _arrow(axes, box, tip, 0.7, look, head="-")
        _arrow(axes, tip, box, 0.7, look)
    return tip
