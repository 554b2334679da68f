"""An MkDocs hook that turns LaTeX into MathML, which browsers draw with no script to fetch."""

import html
import logging
import re

from latex2mathml.converter import convert

_LOG = logging.getLogger("mkdocs.hooks.equations")
#: What the arithmatex extension leaves: a span around \(...\), or a div around \[...\].
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _as_mathml(found: re.Match[str]) -> str:
    tag, latex = found[1], html.unescape(found[2])
    mathml = convert(latex, display="block" if tag == "div" else "inline")
    if "\\" in mathml:  # the converter passes on a command that it does not know
        _LOG.warning("This equation has an unknown command: %s", latex)
    return f'<{tag} class="arithmatex">{mathml}</{tag}>'


def on_page_content(content: str, **_: object) -> str:
    """MkDocs calls this with the HTML of each page, docstrings included."""
    return _EQUATION.sub(_as_mathml, content)
