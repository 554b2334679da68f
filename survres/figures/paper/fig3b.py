"""Fig. 3b: noise-induced resonances, their approximations, and persistence."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from survres.datasets.selecting import each, equal_weights, parameter
from survres.figures import marks, style
from survres.figures.paper import common
from survres.figures.paper.common import Data, Settings
from survres.model.errors import InputError
from survres.model.ranges import NON_NEGATIVE

_COLOURS = (style.BLUE, style.PURPLE, style.GREEN, style.ORANGE, style.SKY)
_APPROXIMATIONS = {
    "p_first_generation": ("1st generation", (0, (3, 1.5))),
    "p_second_generation_printed": ("2nd generation", (0, (4, 1.2, 1, 1.2))),
}


def draw(data: Data, settings: Settings) -> Figure:
    figure = Figure((style.COLUMN, 3.35))
    panel(figure.subplots(), data, settings)
    return figure


def panel(axes: Axes, data: Data, settings: Settings) -> None:
    plain, *persistent = equal_weights(data["fig3b"])
    curves = each(plain, "cv2_death")
    if "cv2_death" in settings.get("fig3b", {}):
        shown = NON_NEGATIVE.check_array("cv2_death", settings["fig3b"]["cv2_death"])
        curves = [part for part in curves if np.isin(parameter(part, "cv2_death"), shown)]
        if not curves:
            raise InputError("figures: fig3b names no cv2_death that its sweep has. Change one.")
    drawn: list[tuple[Any, str, tuple[str, ...]]] = [
        (x, c, ("cv2_death",)) for x, c in zip(curves, _COLOURS, strict=False)
    ]
    drawn += [(each(x, "cv2_death")[0], style.RED, ("cv2_death", "w")) for x in persistent[:1]]
    samples = [
        x for some in equal_weights(data["fig3b_simulated"]) for x in each(some, "cv2_death")
    ]
    points = {common.labelled(part, "cv2_death", "w"): part for part in samples}
    keys = []
    for part, colour, names in drawn:
        label = common.labelled(part, *names)
        keys.append(marks.curve(axes, part, "t_on", color=colour, label=label))
        if (name := common.labelled(part, "cv2_death", "w")) in points:
            common.simulated(axes, points[name], colour)
    # As in the paper: the first generation without persistence, and the second with it.
    theories = equal_weights(data["fig3b_theory"])
    pairs = zip(_APPROXIMATIONS.items(), (theories[0], theories[-1]), strict=True)
    for (var, (label, dashes)), part in pairs:
        text = f"{label}, {common.labelled(part, 'w')}"
        looks = {"color": style.BLACK, "lw": 0.6, "ls": dashes, "label": text}
        keys.append(marks.curve(axes, part, "t_on", var, **looks))
    keys += [common.simulation_key(), common.noise_ticks(axes, plain, label="noise-induced")]
    common.against_window(axes, plain, top=1.04)
    lowest = min(float(part["p_surv"].min()) for part, *_ in drawn)
    axes.set_ylim(bottom=max(lowest - 0.12, -0.02))
    below: Settings = {"loc": "upper center", "bbox_to_anchor": (0.45, -0.15)}
    axes.legend(handles=keys, ncols=2, columnspacing=0.8, handlelength=1.5, **below)
