"""Fig. 3a: from deterministic to noise-induced resonances."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from survres import theory
from survres.datasets.selecting import each, parameter
from survres.figures import marks, style
from survres.figures.paper import common
from survres.figures.paper.common import Data, Settings

_COLOURS = (style.RED, style.ORANGE, style.BLUE, style.GREEN, style.PURPLE, style.SKY)


def draw(data: Data, settings: Settings) -> Figure:
    figure = Figure((style.COLUMN, 3.2))
    panel(figure.subplots(), data)
    return figure


def panel(axes: Axes, data: Data) -> None:
    exact, keys = data["fig3a"], []
    points = {
        parameter(x, "cv2_division"): x for x in each(data["fig3a_simulated"], "cv2_division")
    }
    for part, colour in zip(each(exact, "cv2_division"), _COLOURS, strict=False):
        label = common.labelled(part, "cv2_division")
        keys.append(marks.curve(axes, part, "t_on", color=colour, label=label))
        if (cv2 := parameter(part, "cv2_division")) in points:
            common.simulated(axes, points[cv2], colour)
    means = parameter(exact, "mean_division"), parameter(exact, "mean_death")
    tuned = theory.deterministic_resonances(*means, exact["t_on"].min().item())
    keys.append(common.simulation_key())
    keys.append(common.top_ticks(axes, tuned, style.RED, "deterministic"))
    keys.append(common.noise_ticks(axes, exact, label="noise-induced"))
    common.against_window(axes, exact, top=1.05)
    axes.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2)
