"""A Markdown extension that turns LaTeX into MathML, which browsers draw with no script."""

import html
import re

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor

#: What the arithmatex extension leaves: a span around \(...\), or a div around \[...\].
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_LAST = 0  # postprocessors run from the highest priority down, and this one needs the final HTML


def _as_mathml(found: re.Match[str]) -> str:
    tag, latex = found[1], html.unescape(found[2])
    mathml = convert(latex, display="block" if tag == "div" else "inline")
    if "\\" in mathml:  # the converter passes on a command that it does not know
        raise ValueError(f"This equation has an unknown LaTeX command: {latex}")
    return f'<{tag} class="arithmatex">{mathml}</{tag}>'


class _Converter(Postprocessor):
    def run(self, text: str) -> str:
        return _EQUATION.sub(_as_mathml, text)


class Equations(Extension):
    """Converts the equations of every page, and of the docstrings that it shows."""

    def extendMarkdown(self, md: Markdown) -> None:
        md.postprocessors.register(_Converter(md), "mathml", _LAST)
