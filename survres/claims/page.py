"""The page of claims, as Markdown or HTML: a list of the verdicts, then a section for each."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from survres.claims import CHECKS
from survres.claims.symbols import defined
from survres.claims.verdicts import Claim, Finding
from survres.datasets.provenance import PAPER
from survres.words import markdown_text

_TITLE = "The paper's claims, measured"
_STYLE = """
body { font: 1rem/1.5 system-ui, sans-serif; max-width: 50rem; margin: auto; padding: 0 1rem 2rem;
  overflow-wrap: anywhere; color: #1a1a1a; background: white }
h1 { font-size: 1.7rem; line-height: 1.25 }
h2 { font-size: 1.15rem; line-height: 1.35 }
a { color: #0b5394 }
table { border-collapse: collapse; width: 100% }
th, td { padding: .4rem .5rem .4rem 0; border-bottom: 1px solid #ccc; text-align: left;
  vertical-align: top }
tr > :last-child { overflow-wrap: normal; font-weight: bold }
section { margin-top: 2.5rem }
section + section { border-top: 1px solid #ccc }
dt { font-weight: bold }
dd, dd p { margin: 0 0 .4rem }
@media (min-width: 40rem) {
  dl { display: grid; grid-template-columns: 8rem 1fr }
  tr > :last-child { white-space: nowrap }
}
"""


class Row(NamedTuple):
    """A claim, what was found, and the names and caveats of the datasets behind the finding."""

    claim: Claim
    finding: Finding
    sweeps: Sequence[str]
    caveats: Sequence[str]


def as_markdown(rows: Sequence[Row]) -> str:
    lines = [f"# {_TITLE}", ""]
    for paragraph in _introduction(rows):
        lines += [markdown_text(paragraph), ""]
    lines += ["| Claim | Verdict |", "| --- | --- |"]
    lines += [f"| {markdown_text(_summary(row))} | {row.finding.verdict} |" for row in rows]
    for row in rows:
        lines += ["", f"## {markdown_text(row.claim.statement)}", ""]
        for label, texts in _fields(row).items():
            joint = "\n    - " if len(texts) > 1 else " "
            lines.append(joint.join([f"- **{label}:**", *map(markdown_text, texts)]))
    return "\n".join([*lines, ""])


def as_html(rows: Sequence[Row]) -> str:
    verdicts, sections = [], []
    for row in rows:
        anchor = row.claim.check.__name__
        link = f'<a href="#{anchor}">{escape(_summary(row))}</a>'
        verdicts.append(f"<tr><td>{link}</td><td>{row.finding.verdict}</td></tr>")
        fields = "".join(
            f"<dt>{label}</dt><dd>{_paragraphs(texts)}</dd>"
            for label, texts in _fields(row).items()
        )
        heading = f"<h2>{escape(row.claim.statement)}</h2>"
        sections.append(f'<section id="{anchor}">{heading}<dl>{fields}</dl></section>')
    lines = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_TITLE}</title><style>{_STYLE}</style>",
        f"<h1>{_TITLE}</h1>{_paragraphs(_introduction(rows))}",
        "<table><tr><th>Claim</th><th>Verdict</th></tr>",
        *verdicts,
        "</table>",
        *sections,
    ]
    return "\n".join([*lines, ""])


def _introduction(rows: Sequence[Row]) -> list[str]:
    paragraphs = [
        f"This page checks the claims of {PAPER}. The numbers of figures and equations are the "
        "paper's.",
        "In the paper's model, cells divide and die at rates that depend on their age, under a "
        "drug that is constant or is switched on and off. Survival is the probability that one "
        "cell's lineage never dies out. Times are in the arbitrary unit of the paper's figures.",
        "A measured number was computed by survres from that model, and comes from no experiment. "
        "The rules of the verdicts are those of survres, and not the paper's.",
    ]
    if len(rows) < len(CHECKS):
        paragraphs.append(
            f"This page has {len(rows)} of the {len(CHECKS)} claims that survres can check. "
            "The datasets for the others were not given."
        )
    return paragraphs


def _summary(row: Row) -> str:
    return row.claim.statement + " Caution: its data has caveats." * bool(row.caveats)


def _fields(row: Row) -> dict[str, Sequence[str]]:
    """All that a reader needs for one claim, without the rest of the page."""
    claim, (measured, verdict) = row.claim, row.finding
    fields: dict[str, Sequence[str]] = {
        "Verdict": [verdict],
        "Caveats": row.caveats,
        "In the paper": [claim.source],
        "Result": measured,
        "Definitions": defined(" ".join([claim.statement, claim.source, *measured, claim.rule])),
        "Rule": [claim.rule],
        "Datasets": [", ".join(row.sweeps)],
    }
    return {label: texts for label, texts in fields.items() if texts}


def _paragraphs(texts: Sequence[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)
