"""Fig. S3: the jump at the first resonance against the noise in division."""

from matplotlib.figure import Figure

from survres.datasets.selecting import each, equal_weights
from survres.figures import marks, style
from survres.figures.labels import symbol
from survres.figures.paper import common
from survres.figures.paper.common import Data, Settings


def draw(data: Data, settings: Settings) -> Figure:
    figure = Figure((style.COLUMN, 2.7))
    axes, weights = figure.subplots(), []
    for some, dashes in zip(equal_weights(data["figS3"]), ("-", "--", ":"), strict=False):
        weights.append(common.key(common.labelled(some, "w"), ls=dashes))
        for part, colour in zip(each(some, "mean_division"), style.COLOURS, strict=False):
            label = common.labelled(part, "mean_division") if dashes == "-" else None
            marks.curve(axes, part, "cv2_division", "jump", color=colour, ls=dashes, label=label)
    style.log_x(axes, data["figS3"]["cv2_division"])
    axes.set(xlabel=symbol("cv2_division"), ylabel=symbol("jump"), ylim=(-0.02, 1))
    axes.legend(handles=[*axes.get_legend_handles_labels()[0], *weights], loc="upper right")
    return figure
