"""The spec that `survres fit` writes."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from survres import __version__
from survres.datasets.own_files import write_output
from survres.figures.files import IMAGE_ENDINGS, check_endings
from survres.lab.fitting.bootstrap import Bootstrap
from survres.lab.fitting.cautions import action_of, watched
from survres.lab.fitting.estimates import (
    estimates_of,
    groups_of,
    level_of,
)
from survres.lab.fitting.relatives import sisters_of, without_intervals
from survres.lab.fitting.results import Candidate, DoseFit, FilmFit, Fit
from survres.lab.fitting.survival import Survival
from survres.lab.tables.reading import Reading
from survres.model.errors import InputError
from survres.specs.fit_block import FIELDS, dose_effects, dose_events
from survres.specs.writing import dumped

_PREAMBLE = """\
# Times are in the unit of the table. The off_ parameters come from the controls.
# To solve or sweep this model, fill in t_on below or give --t-on on the command line.
"""
_WINDOWS = """\
  # t_on: 24     # or a range to sweep, such as {log: [6, 96], num: 50}
  # t_off: 24
"""
_DOSE_PREAMBLE = """\
# Times and levels are in the units of the table. To sweep the level, give it a range here or
# with --set. Any other kind of drug may take the place of the one named drug, such as
# {kind: pulses, level: level, t_on: 24, t_off: 48}.
"""
_CONSTANT = {"kind": "constant", "level": "level"}
_DECAYING = {"kind": "doses", "amount": "level", "every": "period", "half_life": "half_life"}
_HALF_LIVES_A_PERIOD = 5  # at first, so that a dose adds little to what is left of the last


def model_document(
    name: str,
    fit: FilmFit | DoseFit,
    survivals: Sequence[Survival],
    reading: Reading,
    drawn: Bootstrap,
    half_life: float | None,
) -> dict[str, Any]:
    """A spec, whose `fit` block says how well the data determine it."""
    groups = groups_of(fit)
    estimates, draws = estimates_of(fit), drawn.draws
    founders = int(fit.cells.is_founder.sum())
    sisters = sisters_of(reading.cells, reading.mothers, reading.cells.doses)
    block: dict[str, Any] = {
        "survres": __version__,
        "notes": reading.notes,
        "warnings": [*reading.warnings, *fit.warnings, *without_intervals(groups), *drawn.warnings],
        "level": level_of(fit),
        "log_likelihood": fit.log_likelihood,
        "founders_left_out": reading.founders + int(reading.cells.is_founder.sum()) - founders,
        **({"founders": founders} if founders else {}),
        **({"sisters": sisters._asdict()} if sisters else {}),
        **{group: _describe(own) for group, own in groups.items()},
        "survival": [_survival(x) for x in survivals],
        "watched": vars(watched(fit.cells)),
        "estimates": estimates,
        "seed": drawn.seed,
        "resampled": drawn.resampled,
        "draws": {key: [draw[key] for draw in draws] for key in (draws[0] if draws else ())},
    }
    if isinstance(fit, FilmFit):
        return {"title": f"Fit to {name}", "parameters": dict(estimates), "fit": block}
    parameters = _drug_parameters(block["watched"]["highest_level"], half_life)
    model = _dose_model(estimates, parameters)
    return {"title": f"Fit to {name}", "parameters": parameters, "model": model, "fit": block}


def _drug_parameters(level: float, half_life: float | None) -> dict[str, float]:
    if half_life is None:
        return {"level": level}
    return {"level": level, "period": _HALF_LIVES_A_PERIOD * half_life, "half_life": half_life}


def _dose_model(estimates: Mapping[str, Any], parameters: Mapping[str, Any]) -> dict[str, Any]:
    drug = _DECAYING if "half_life" in parameters else _CONSTANT
    drugs = {"drug": drug, **dose_effects(estimates)}
    return {"types": {"cell": list(dose_events(estimates).values())}, "drugs": drugs}


def _describe(fit: Fit | DoseFit) -> dict[str, Any]:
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


def _survival(survival: Survival) -> dict[str, Any]:
    dose, value, interval = survival
    return {
        **({} if dose is None else {"dose": dose}),
        "p_surv": float(f"{value:.4g}"),
        "interval": interval and [float(f"{end:.4g}") for end in interval],
    }


def _candidate(candidate: Candidate) -> dict[str, Any]:
    return {
        "family": candidate.law.family,
        "persistence": candidate.persistence,
        **({"action": action_of(candidate)} if candidate.free else {}),
        **{x: float(f"{candidate.numbers[x]:.5g}") for x in (*FIELDS, *candidate.free)},
        "log_likelihood": round(candidate.log_likelihood, 4),
        "aic": round(candidate.aic, 4),
    }


def summary(document: Mapping[str, Any]) -> dict[str, Any]:
    """The model and the record of the fit, without the bootstrap."""
    spec = {key: document[key] for key in ("extrapolate", "parameters", "model") if key in document}
    omitted = ["seed", "resampled", "draws", *["estimates"] * ("model" not in document)]
    return spec | {key: value for key, value in document["fit"].items() if key not in omitted}


def plot_path(model: Path | None, plot: Path | None) -> Path | None:
    """Check the endings of a fit's outputs, and say where its picture goes."""
    if model is not None:
        if model.suffix.lower() not in (".yaml", ".yml"):
            raise InputError(
                f"The model is a YAML file, but got {model}. Name it as in model.yaml."
            )
        plot = plot or model.with_name(f"{model.stem}-fit.png")
    return None if plot is None else check_endings([plot], IMAGE_ENDINGS)[0]


def write_model(document: Mapping[str, Any], path: Path, overwrite: bool) -> None:
    """Write the document, whole or not at all."""
    write_output(_model_text(document).encode(), path, overwrite)


def _model_text(document: Mapping[str, Any]) -> str:
    """A line for each parameter, and the rest more densely."""
    dump = partial(dumped, document)
    head = dump("title", "extrapolate", "parameters", flow=False)
    if "model" in document:
        head = _DOSE_PREAMBLE + head + dump("model")
    else:
        head = _PREAMBLE + head + _WINDOWS
    return f"{head}\n# A record of the fit, for warnings and for `survres optimize`.\n{dump('fit')}"
