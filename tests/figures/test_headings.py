"""What a picture says: a fit's caveats, and names in scripts that its own fonts lack."""

import os
import subprocess
import sys

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from PIL import Image

import survres as sr
from survres.figures.plot import draw_plot

#: Rare Chinese characters, which few installed fonts have.
NAME = "\U00030ede\U00030edd"
SCRIPT = f"""
from matplotlib.figure import Figure
from survres.figures import style
for number, text in enumerate([{NAME!a}, {NAME!a} + " $x$"]):
    with style.styled():
        figure = Figure((2, 1))
        figure.text(0.1, 0.2, text, size=36, color="red")
        style.save(figure, [f"{{number}}.png", f"{{number}}.pdf"])
"""


def test_a_picture_has_a_note_of_its_datasets_caveats(alone):
    data = sr.open_dataset(alone)
    assert "Caution" not in draw_plot(data).get_suptitle()
    data.attrs |= {"fit_warnings": "It misses its data grossly.", "extrapolations": "A washout."}
    heading = " ".join(draw_plot(data).get_suptitle().split())
    assert "misses its data grossly, and these results extrapolate" in heading


def install_font_of_squares(folder):
    """Each character of NAME fills its whole square."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    for corner in ((0, 1000), (1000, 1000), (1000, 0)):
        pen.lineTo(corner)
    pen.closePath()
    font, glyphs = FontBuilder(1000), {".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()}
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap(dict.fromkeys(map(ord, NAME + " "), "square"))
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=1000, descent=0)
    font.setupNameTable({"familyName": "A Square", "styleName": "Regular", "psName": "ASquare"})
    font.setupOS2()
    font.setupPost()
    folder.mkdir()
    font.save(folder / "squares.ttf")


@pytest.mark.slow
def test_a_missing_font_is_asked_for_once_and_is_used_once_it_is_installed(tmp_path):
    def messages():
        places = {"XDG_DATA_HOME": str(tmp_path), "MPLCONFIGDIR": str(tmp_path / "cache")}
        options = {"cwd": tmp_path, "env": os.environ | places, "capture_output": True}
        return subprocess.run([sys.executable, "-c", SCRIPT], check=True, **options).stderr.decode()

    (message,) = (line for line in messages().splitlines() if "font cache" not in line)
    assert "fonts-noto-cjk" in message
    install_font_of_squares(tmp_path / "fonts")
    assert messages() == ""
    for number in (0, 1):
        pixels = np.array(Image.open(tmp_path / f"{number}.png").convert("RGB"))
        assert (pixels == [255, 0, 0]).all(axis=-1).sum() > 1.9 * 150**2  # 36 points at 300 dpi
