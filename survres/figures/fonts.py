"""Fonts for the characters of users' names that a figure's own fonts lack, such as Chinese ones."""

import logging
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from matplotlib import font_manager, get_data_path
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from survres.console import note

_REGULAR = 400  # the weight of a font that is neither light nor bold
_MOST_SHOWN = 8  # characters in the message

#: The characters of the message. A process gives it once, however many pictures it draws.
_reported: set[str] = set()


@contextmanager
def without_glyph_warnings() -> Iterator[None]:
    """matplotlib warns of every missing character at every use. `add_fonts` says it once."""

    def is_other(record: logging.LogRecord) -> bool:
        return not re.search("have a glyph|dummy symbol", record.getMessage())

    (logger := logging.getLogger("matplotlib.mathtext")).addFilter(is_other)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"Glyph \d+ .*missing|Matplotlib currently does not")
            yield
    finally:
        logger.removeFilter(is_other)


def add_fonts(figure: Figure, families: Sequence[str]) -> bool:
    """Give each text the installed fonts that it needs beside `families`, or ask for one.

    Returns whether they all have TrueType outlines, the only ones that a PDF can embed as such.
    """
    for axis in figure.findobj(Axis):
        axis.get_ticklabels()  # which gives them their text
    own = [font_manager.findfont(font_manager.FontProperties(family=[name])) for name in families]
    lacking, paths = set[str](), set[str]()
    for text in figure.findobj(Text):
        wanted = {x for x in text.get_text() if not x.isascii() and x.isprintable()}
        if needed := frozenset(wanted.difference(*map(_characters, own))):
            fonts, left = _fonts_for(needed)
            found = [font.name for font in fonts]
            paths |= {font.fname for font in fonts}
            # Text with a formula in it is set in its first font alone.
            has_formula = text.get_parse_math() and "$" in text.get_text().replace(r"\$", "")
            text.set_fontfamily([*found, *families] if has_formula else [*families, *found])
            lacking |= left
    if lacking and not _reported:
        _reported.update(lacking)
        shown = " ".join(sorted(lacking)[:_MOST_SHOWN])
        note(
            f"Warning: no installed font has {shown}, so a picture "
            "shows boxes instead. Install Noto Sans CJK for Chinese, Japanese or Korean (on Debian "
            "and Ubuntu, the package fonts-noto-cjk), or the Noto font of another script. Without "
            "root, put its file in ~/.fonts. Then draw the picture again."
        )
    return all(map(_is_truetype, paths))


def _is_truetype(path: str) -> bool:
    """The table `maxp` has version 1 for TrueType outlines, and 0.5 for PostScript ones."""
    table = FT2Font(path).get_sfnt_table("maxp")
    return table is not None and table["version"][0] == 1


@cache
def _fonts_for(needed: frozenset[str]) -> tuple[list[font_manager.FontEntry], frozenset[str]]:
    """The fonts that have these characters, and the characters that none has."""
    found, fonts = [], _installed()
    while needed and fonts:
        best = max(fonts, key=lambda font: len(needed & _characters(font.fname)))
        if not needed & _characters(best.fname):
            break
        found.append(best)
        needed -= _characters(best.fname)
    return found, needed


@cache
def _installed() -> list[font_manager.FontEntry]:
    """One upright font of each family. matplotlib's own list lacks any that is newer than it."""
    manager = font_manager.fontManager
    for path in sorted({*font_manager.findSystemFonts()} - {x.fname for x in manager.ttflist}):
        with suppress(RuntimeError, OSError):  # such as a font of coloured bitmaps
            manager.addfont(path)
    fonts = {font.name: font for font in sorted(_of_the_system(), key=_preference, reverse=True)}
    return sorted(fonts.values(), key=_preference)


def _of_the_system() -> Iterator[font_manager.FontEntry]:
    """Among matplotlib's own fonts is one that has a box for every character."""
    for font in font_manager.fontManager.ttflist:
        is_own = Path(font.fname).is_relative_to(get_data_path())
        if not is_own and "lastresort" not in font.name.replace(" ", "").lower():
            yield font


def _preference(font: font_manager.FontEntry) -> tuple[bool, int, str, str]:
    weight = font_manager.weight_dict.get(font.weight, font.weight)  # type: ignore[arg-type]
    return font.style != "normal", abs(int(weight) - _REGULAR), font.name, font.fname


@cache
def _characters(path: str) -> frozenset[str]:
    with suppress(RuntimeError, OSError):  # the font has been removed since matplotlib listed it
        return frozenset(map(chr, FT2Font(path).get_charmap()))
    return frozenset()
