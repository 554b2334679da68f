"""Fonts for the characters of users' names that a figure's own fonts lack, such as Chinese ones."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from matplotlib import font_manager, get_data_path
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from survres.console import note

#: How matplotlib's warning about one missing character begins. `add_fonts` says it for all of them.
MISSING_GLYPH = r"Glyph \d+ .*missing from|Matplotlib currently does not support"
_REGULAR = 400  # the weight of a font that is neither light nor bold
_MOST_SHOWN = 8  # characters in the message

#: The characters of the message. A process gives it once, however many pictures it draws.
_reported: set[str] = set()


def add_fonts(figure: Figure, families: Sequence[str]) -> None:
    """Give each text the installed fonts that it needs beside `families`, or ask for one."""
    for axis in figure.findobj(Axis):
        axis.get_ticklabels()  # which gives them their text
    own = [font_manager.findfont(font_manager.FontProperties([name])) for name in families]
    lacking: set[str] = set()
    for text in figure.findobj(Text):
        wanted = {x for x in text.get_text() if not x.isascii() and x.isprintable()}
        if needed := frozenset(wanted.difference(*map(_characters, own))):
            found, left = _fonts_for(needed)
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


@cache
def _fonts_for(needed: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """The families that have these characters, and the characters that none has."""
    families, fonts = [], _installed()
    while needed and fonts:
        best = max(fonts, key=lambda font: len(needed & _characters(font.fname)))
        if not needed & _characters(best.fname):
            break
        families.append(best.name)
        needed -= _characters(best.fname)
    return families, needed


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
