"""Fig. S5: each noise in a constant environment, for log-normal ages."""

from matplotlib.figure import Figure

from survres.figures import style
from survres.figures.labels import symbol
from survres.figures.paper import common
from survres.figures.paper.common import Data, Settings


def draw(data: Data, settings: Settings) -> Figure:
    figure = Figure((style.COLUMN, 2.7))
    axes = figure.subplots()
    for event, colour in (("division", style.BLUE), ("death", style.RED)):
        name = f"cv2_{event}"
        common.by_growth(axes, data[f"figS5_{event}"], name, colour, f"against {symbol(name)}")
    keys = [
        common.key(r"$\lambda < 0$", ls=(0, (2.5, 1.5))),
        common.key(r"$\lambda = 0$", ls="", marker="o", ms=3.5),
    ]
    axes.legend(handles=[*axes.get_legend_handles_labels()[0], *keys], loc="upper left", ncols=2)
    axes.set(xlabel=r"$\mathrm{CV}^2$", ylabel=symbol("p_surv"), ylim=(0, 1))
    return figure
