"""The spec that `survres fit` writes, and what `survres optimize` reads from it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from survres import __version__
from survres.datasets.drafts import check_replaceable, drafting
from survres.figures.files import check_endings
from survres.lab.fitting.bootstrap import parameters
from survres.lab.fitting.likelihood import FIELDS
from survres.lab.fitting.results import Candidate, Fit
from survres.model.errors import InputError
from survres.model.parameters import PARAMETERS, check_value
from survres.specs.reading import read_document

_PREAMBLE = """\
# Times are in the unit of the table's durations. The off_ parameters come from the controls.
# To solve or sweep this model, fill in t_on below or give --t-on on the command line.
"""
_WINDOWS = """\
  # t_on: 24     # or a range to sweep, such as {log: [6, 96], num: 50}
  # t_off: 24
"""


def model_document(
    name: str,
    fits: Mapping[str, Fit],
    notes: Sequence[str],
    draws: Sequence[Mapping[str, Any]],
    seed: int,
) -> dict[str, Any]:
    """A spec without `t_on`. Its `fit` block says how well the data determine it."""
    block = {
        "survres": __version__,
        "notes": list(notes),
        "warnings": [f"{g.capitalize()}: {text}" for g in fits for text in fits[g].warnings],
        "level": fits["treated"].level,
        "log_likelihood": sum(fit.log_likelihood for fit in fits.values()),
        **{group: _describe(fit) for group, fit in fits.items()},
        "estimates": parameters(fits),
        "seed": seed,
        "draws": {key: [draw[key] for draw in draws] for key in (draws[0] if draws else ())},
    }
    return {"title": f"Fit to {name}", "parameters": parameters(fits), "fit": block}


def _describe(fit: Fit) -> dict[str, Any]:
    return {
        "cells": fit.cells.counts(),
        "longest": float(fit.cells.ages.max()),
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
        "intervals": {
            name: [float(f"{end:.5g}") for end in ends] for name, ends in fit.intervals.items()
        },
        "candidates": {
            event: [_candidate(candidate) for candidate in law.candidates]
            for event, law in fit.laws.items()
        },
    }


def _candidate(candidate: Candidate) -> dict[str, Any]:
    return {
        "family": candidate.law.family,
        "persistence": candidate.persistence,
        **{field: float(f"{getattr(candidate.law, field):.5g}") for field in FIELDS},
        "log_likelihood": round(candidate.log_likelihood, 4),
        "aic": round(candidate.aic, 4),
    }


def summary(document: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters and the record of the fit, without the bootstrap."""
    record = {k: v for k, v in document["fit"].items() if k not in ("estimates", "seed", "draws")}
    return {"parameters": document["parameters"], **record}


def check_outputs(
    table: Path, model: Path | None, plot: Path | None, overwrite: bool
) -> Path | None:
    """Refuse, before any work, outputs that would cost the user a file. Return the plot's path."""
    if model is not None:
        if model.suffix.lower() not in (".yaml", ".yml") or model.is_dir():
            raise InputError(
                f"The model is a YAML file, but got {model}. Name it as in model.yaml."
            )
        if model.exists() and table.exists() and model.samefile(table):
            raise InputError(f"The output {model} is the table itself. Choose another name.")
        if model.exists() and not (overwrite or _is_untouched_model(model)):
            raise InputError(
                f"{model} exists and is not an unedited fit. Choose another name, or --overwrite."
            )
        check_replaceable(model)
        plot = plot or model.with_name(f"{model.stem}-fit.png")
    return None if plot is None else check_endings([plot], (".png", ".pdf", ".svg"))[0]


def write_model(document: Mapping[str, Any], path: Path) -> None:
    """Write the document, whole or not at all."""
    with drafting(path, overwrite=True, failure=InputError) as draft:
        draft.write_text(_model_text(document), encoding="utf-8")


def _model_text(document: Mapping[str, Any]) -> str:
    """A line for each parameter, and the `fit` block more densely."""
    spec = {key: value for key, value in document.items() if key != "fit"}
    block = {"fit": document["fit"]}
    return (
        _PREAMBLE
        + yaml.safe_dump(spec, sort_keys=False, allow_unicode=True)
        + _WINDOWS
        + "\n# A record of the fit. Only `survres optimize` reads it.\n"
        + yaml.safe_dump(
            block, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
        )
    )


def _is_untouched_model(path: Path) -> bool:
    """Whether a file is a fit's output with nothing added or changed, and so safe to replace."""
    try:
        document = read_document(path)
    except InputError:
        return False
    block = document.get("fit")
    as_written = document.keys() == {"title", "parameters", "fit"} and isinstance(block, Mapping)
    return as_written and document["parameters"] == document["fit"].get("estimates")


def read_draws(
    block: Mapping[str, Any], constants: Mapping[str, Any]
) -> tuple[list[dict[str, Any]], list[str]]:
    """The bootstrap draws of a `fit` block, and the laws left out of them.

    A law that was edited since the fit is left out: its draws describe another law.
    """
    draws, estimates = block.get("draws") or {}, block.get("estimates") or {}
    if not _well_formed(draws, estimates):
        raise InputError(
            "The model's fit block is damaged: draws must hold one list for each of its "
            "estimates, all of one length. Run survres fit again, or remove the block."
        )
    edited = {_law_of(name) for name in draws if constants.get(name) != estimates[name]}
    columns = {
        name: [check_value(name, value) for value in values]
        for name, values in draws.items()
        if _law_of(name) not in edited
    }
    rows = zip(*columns.values(), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows], sorted(edited)


def _well_formed(draws: Any, estimates: Any) -> bool:
    return (
        isinstance(draws, Mapping)
        and isinstance(estimates, Mapping)
        and all(name in estimates and name in PARAMETERS for name in draws)
        and all(isinstance(values, list | tuple) for values in draws.values())
        and len({len(values) for values in draws.values()}) <= 1
    )


def _law_of(name: str) -> str:
    return ("off " if name.startswith("off_") else "") + name.rpartition("_")[2]
