"""Fig. S4: the resonances under unequal windows, and in growing and shrinking populations."""

from matplotlib.figure import Figure

from survres.datasets.selecting import each, equal_weights
from survres.figures import marks, style
from survres.figures.labels import symbol
from survres.figures.paper import common
from survres.figures.paper.common import Data, Settings

_PAIRS = ((style.RED, style.ORANGE), (style.BLUE, style.SKY), (style.GREEN, style.PURPLE))


def draw(data: Data, settings: Settings) -> Figure:
    figure = Figure((style.PAGE, 3.0))
    left, right = figure.subplots(1, 2)
    for part, colour in zip(each(data["figS4a"], "on_off_ratio"), style.COLOURS, strict=False):
        marks.curve(left, part, "t_on", color=colour, label=common.labelled(part, "on_off_ratio"))
        common.noise_ticks(left, part, colour)
    for some, colours in zip(each(data["figS4b"], "mean_division"), _PAIRS, strict=False):
        for part, colour in zip(equal_weights(some), colours, strict=False):
            rate = float(part["drug_growth_rate"][0])
            sign = rf" ($\lambda$ {'>' if rate > 0 else '<' if rate < 0 else '≤'} 0)"
            label = common.labelled(part, "mean_division", "w") + sign
            marks.curve(right, part, "t_on", color=colour, label=label)
    common.noise_ticks(right, data["figS4b"])
    for axes, name in ((left, "a"), (right, "b")):
        common.against_window(axes, data[f"figS4{name}"], top=1.05, label=symbol("t_on"))
        below = {"loc": "upper center", "bbox_to_anchor": (0.48, -0.16), "fontsize": 7.5}
        axes.legend(ncols=3 if name == "a" else 2, columnspacing=0.8, handlelength=1.2, **below)
        style.letter(axes, name)
    return figure
