"""The best regimen as a spec: the user's own, with a number for all that was searched."""

from collections.abc import Mapping, Sequence
from typing import Any

from survres.datasets.variables import AT_A_TIME, VARIABLES
from survres.search.aims import ALIVE_STABLE, STABLE
from survres.search.readout import regimen_of
from survres.search.setting_up import Setup
from survres.specs.measures import checked_texts, measures_of
from survres.specs.model_documents import canonical_model, template_of
from survres.specs.model_values import is_list
from survres.specs.questions import checked_counting
from survres.specs.samples import is_fit
from survres.specs.sampling import columns_in
from survres.specs.spec import Spec, overlaid, spec_of
from survres.specs.writing import dumped

_OF_ALL_CELLS = {STABLE: "p_relapse", ALIVE_STABLE: "p_alive"}
_PREAMBLE = "# The best regimen that `survres optimize` has found.\n#\n"
_LEFT_AT_DEFAULT = ("seed", "lineages", "tol")


def result_spec(setup: Setup, point: Sequence[float]) -> dict[str, Any]:
    """Its outputs and measures include the aims, and its `time` is that of the objective."""
    landscape, document = setup.landscape, dict(setup.document)
    searched, aims, entries = landscape.spec, landscape.aims, landscape.entries
    regimen = regimen_of(landscape, point)
    if document.get("model") is not None:
        model = canonical_model(document["model"])
        document["model"] = entries.written_in(model, regimen) if entries.names else model
    measures, outputs = checked_texts(document.get("measures")) or {}, _listed(document)
    for name in sorted(aims.solved):
        text = (searched.measures or {}).get(name, _OF_ALL_CELLS.get(name, name))
        if text in VARIABLES:
            outputs.append(text)
        else:
            measures.setdefault(name, text)
    template = template_of(document.get("model"))
    used = measures_of(measures, template, checked_counting(document.get("counting"), template))
    values = landscape.steady_values(point)
    own = {name: x for name, x in values.items() if name in searched.parameters}
    own |= {name: x for name, x in landscape.burden.question.items() if name == "time"}
    parameters = overlaid(document["parameters"], own, document.get("model") is not None)
    parameters = {
        x: y for x, y in parameters.items() if x in template.registry or x in used.parameters
    }
    if "age" in parameters and "cells" in parameters:  # which no count can have together
        del parameters["time"]
    elif not {*AT_A_TIME} & {*outputs}:
        outputs.append("mean_cells")
    document |= {"parameters": parameters, "measures": measures, "outputs": outputs}
    if searched.rtol and not document.get("rtol"):  # for the digits of a tiny chance
        document["rtol"] = min(searched.rtol, searched.tol)
    return _plain(spec_of(document), document)


def _listed(document: Mapping[str, Any]) -> list[str]:
    listed = document.get("outputs", ["p_surv"]) or []
    return [str(x).strip() for x in (listed if is_list(listed) else [listed])]


def _plain(spec: Spec, document: Mapping[str, Any]) -> dict[str, Any]:
    """Plain values, in which a fit's draws stand only in its own block."""
    found = spec.document() | ({"fit": spec.fit} if spec.fit else {})
    if is_fit(document.get("samples")):
        fitted = {x: y for x, y in document["parameters"].items() if x in columns_in(spec.samples)}
        found |= {"samples": "fit", "parameters": fitted | found["parameters"]}
        found |= {"model": document["model"]} if spec.model else {}
    defaults = {key: Spec.model_fields[key].default for key in _LEFT_AT_DEFAULT}
    return {key: x for key, x in found.items() if key not in defaults or x != defaults[key]}


def spec_text(spec: Mapping[str, Any], report: str) -> str:
    """YAML, under the search's report as a comment, so that its warnings stay with it."""
    comment = "".join(f"# {line}".rstrip() + "\n" for line in _printable(report).splitlines())
    last = ("model", "samples", "fit")
    head = dumped(spec, *(key for key in spec if key not in last), flow=False)
    return f"{_PREAMBLE}{comment}{head}{dumped(spec, *last)}"


def _printable(text: str) -> str:
    """YAML takes no control character, even in a comment."""
    return "".join(x if x.isprintable() or x == "\n" else " " for x in text)
