"""The one style of every figure, and the marks that several figures share."""

import io
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from numpy.typing import ArrayLike

from survres.datasets.own_files import check_outputs, write_output
from survres.figures.files import IMAGE_ENDINGS, check_endings
from survres.figures.fonts import add_fonts, without_glyph_warnings
from survres.figures.pixels import fit_to_pixels

#: Widths of one and of two journal columns, in inches.
COLUMN, PAGE = 3.4, 7.0

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, RED, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
PURPLE, SKY, BLACK, GREY = "#cc79a7", "#56b4e9", "#000000", "#808080"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, BLACK, GREY)
_DASHES = ("-", "--", ":", "-.")
MOST_LOOKS = len(COLOURS) * len(_DASHES)

_SETTINGS: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlepad": 4,
    "axes.labelpad": 2,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.formatter.useoffset": False,
    "figure.titlesize": 10,
    "figure.constrained_layout.use": True,
    "legend.fontsize": 8,
    "legend.title_fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 1.8,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.25,
    "legend.columnspacing": 1.2,
    "legend.borderaxespad": 0.3,
    "lines.linewidth": 1.1,
    "lines.markersize": 3,
    "image.cmap": "viridis",
    "savefig.dpi": 300,
    "savefig.bbox": "standard",
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "survres",
    **{f"{axis}tick.labelsize": 8 for axis in "xy"},
    **{f"{axis}tick.major.{key}": v for axis in "xy" for key, v in [("width", 0.6), ("pad", 2)]},
    **{f"{axis}tick.major.size": 3 for axis in "xy"},
    **{f"{axis}tick.minor.{key}": v for axis in "xy" for key, v in [("width", 0.4), ("size", 1.7)]},
}
_LETTERS_AN_INCH, _LINE_HEIGHT = 15, 0.16  # of a heading, whose lines' height is in inches
# Without a date, the same figure is the same file.
_UNDATED: dict[str, dict[str, None]] = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


@contextmanager
def styled() -> Iterator[None]:
    """The context in which figures are both drawn and saved."""
    with mpl.rc_context(_SETTINGS), without_glyph_warnings():
        yield


def save(figure: Figure, paths: Iterable[Path], overwrite: bool = False) -> None:
    """Write the figure in the format of each path's ending, never leaving half a file."""
    check_outputs(paths := check_endings(paths, IMAGE_ENDINGS), overwrite)
    # A Type 3 font can hold any outlines, so it is better than a broken one.
    fonts: Any = {} if add_fonts(figure, _SETTINGS["font.family"]) else {"pdf.fonttype": 3}
    fit_to_pixels(figure, _SETTINGS["savefig.dpi"])
    for path in paths:
        ending, picture = path.suffix.lower(), io.BytesIO()
        with mpl.rc_context(fonts):
            figure.savefig(picture, format=ending[1:], metadata=_UNDATED.get(ending))
        write_output(picture.getvalue(), path, overwrite)
        figure.set_layout_engine("none")  # one layout serves every format


def add_heading(figure: Figure, title: str = "", notes: Iterable[str] = ()) -> None:
    """Put a title and notes above a figure, below any that it has. It grows to make room."""
    width = int(figure.get_figwidth() * _LETTERS_AN_INCH)
    lines = [
        *textwrap.wrap(title, width, max_lines=3),
        *textwrap.wrap(" ".join(filter(None, notes)), width),
    ]
    if lines:
        figure.set_figheight(figure.get_figheight() + _LINE_HEIGHT * len(lines))
        text = "\n".join(filter(None, [figure.get_suptitle(), *lines]))
        figure.suptitle(text, parse_math=False, fontsize=9)


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis, whose limits are set, as 0.2, 0.5, 1, 2, 5."""
    low, high = sorted(axis.get_view_interval())
    decades = np.log10(high / low)
    if decades < 0.7:
        axis.set_major_locator(ticker.MaxNLocator(5))
        axis.set_minor_locator(ticker.NullLocator())
    else:
        steps = (1, 2, 5) if decades < 2.2 else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=7))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def log_x(axes: Axes, values: ArrayLike) -> None:
    """Make the x axis logarithmic and fit it to the positive `values`."""
    positive = np.asarray(values)[np.asarray(values) > 0]
    axes.set_xscale("log")
    axes.set_xlim(positive.min(), positive.max())
    plain_log_ticks(axes.xaxis)


def letter(axes: Axes, name: str) -> None:
    """Put a panel's letter above its left edge."""
    axes.set_title(f"({name})", loc="left", fontweight="bold")


def colour_bar(mesh: QuadMesh, axes: Any, label: str, **options: Any) -> None:
    """A slim colour bar beside one or several panels."""
    figure: Any = mesh.figure
    figure.colorbar(mesh, ax=axes, label=label, **{"pad": 0.02, "aspect": 25, **options})


def line_look(number: int) -> dict[str, Any]:
    """A colour and a dash pattern. Each of the first `MOST_LOOKS` is different."""
    return {"color": COLOURS[number % len(COLOURS)], "ls": _DASHES[number // len(COLOURS)]}


def legend(owner: Any, handles: Sequence[Any], labels: Sequence[str], **options: Any) -> None:
    """A legend of users' own names. matplotlib would leave out one that starts with _."""
    box = owner.legend(handles, ["name"] * len(labels), **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)
