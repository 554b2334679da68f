"""The `fit` block of a calibrated spec."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from survres import __version__
from survres.lab.calibration import doubts
from survres.lab.calibration.cultures import CultureTable
from survres.lab.calibration.estimation import LEVEL, Optimum, Uncertainty
from survres.lab.calibration.films import FilmTable
from survres.lab.calibration.misfits import Misfit, errors_of
from survres.lab.calibration.objective import Objective
from survres.lab.calibration.settings import Values
from survres.lab.calibration.study import Study
from survres.lab.calibration.tables import Table
from survres.model.exposures import range_of
from survres.model.instants import Instants
from survres.model.laws import Floats
from survres.model.models import acting_drugs, with_sources
from survres.specs.calibration import CalibrationSpec

_DIGITS, _ESTIMATES_DIGITS = 5, 7


def _rounded(number: float, digits: int = _DIGITS) -> float | None:
    return float(f"{number:.{digits}g}") if math.isfinite(number) else None


def estimates_at(spec: CalibrationSpec, study: Study, point: Floats) -> dict[str, Any]:
    """The spec's estimated parameters at a point."""
    values = study.values(point)
    return {name: _rounded(values[name], _ESTIMATES_DIGITS) for name in spec.estimates}


def fit_block(
    spec: CalibrationSpec,
    optimum: Optimum,
    misfits: Sequence[Misfit],
    found: Uncertainty | None,
    refits: Sequence[Floats],
) -> dict[str, Any]:
    """Without the uncertainty that was `found`, as after a gross misfit, it has no intervals."""
    study, top = optimum.study, optimum.top
    values, draws = study.values(top.point), [estimates_at(spec, study, x) for x in refits]
    warnings = [*(x.text for x in misfits), *doubts.about_the_starts(optimum)]
    if found:
        warnings += doubts.about_the_estimates(optimum, found)
        warnings += doubts.about_the_replicates(optimum, found, spec.bootstrap > 0)
    warnings += [f"In {table.title}: {text}" for table in study.tables for text in table.warnings]
    return {
        "survres": __version__,
        "log_likelihood": top.log_likelihood,
        "aic": 2 * len(top.point) - 2 * top.log_likelihood,
        "level": LEVEL,
        "estimates": estimates_at(spec, study, top.point),
        "bounds": {name: [x.low, x.high] for name, x in spec.estimates.items()},
        "intervals": _intervals(study, found, "end"),
        "robust_intervals": _intervals(study, found, "robust_end"),
        "starts": {
            "tried": optimum.starts,
            "reached": optimum.reached,
            "refused": optimum.starts - len(optimum.peaks),
            "log_likelihoods": sorted(
                (round(x.log_likelihood, 2) for x in optimum.peaks), reverse=True
            ),
        },
        "warnings": warnings,
        "conditions": _conditions(study, values),
        "levels": _levels(study, values),
        "tables": [_table(study, table, values) for table in study.tables],
        "data_parameters": spec.of_the_data,
        "seed": spec.seed,
        "replicates": study.replicate_count,
        "draws": {
            name: [draw[name] for draw in draws] for name in (spec.estimates if draws else ())
        },
    }


def _intervals(study: Study, found: Uncertainty | None, end: str) -> dict[str, list[float | None]]:
    intervals = {}
    for index, sides in enumerate(found.sides if found else ()):
        ends = (
            study.numbers(np.full(len(study.names), getattr(side, end)))[index] for side in sides
        )
        intervals[study.names[index]] = [_rounded(x) for x in ends]
    return intervals


def _ranges(pairs: Sequence[tuple[str, Any]]) -> dict[str, list[float | None]]:
    """For each name, the least and the greatest of all its numbers."""
    names = dict.fromkeys(name for name, _ in pairs)
    every = {x: np.concatenate([np.ravel(y) for name, y in pairs if name == x]) for x in names}
    return {name: [_rounded(x.min(), 12), _rounded(x.max(), 12)] for name, x in every.items()}


def _conditions(study: Study, values: Values) -> dict[str, list[float | None]]:
    """The parameters that the fitted tables set, and their times. For ever is None."""
    pairs: list[tuple[str, Any]] = []
    for table in study.fitted:
        own = table.settings.applied(values, table.columns)
        pairs += [(name, own[name]) for name in table.settings.changes]
        end = table.question(values, slice(None)).until
        pairs.append(("time", table.rows.times if isinstance(table, CultureTable) else [0.0, end]))
    return _ranges(pairs)


def _levels(study: Study, values: Values) -> dict[str, list[float | None]]:
    """Those of each drug that acted in the fitted tables, and that follows no other."""
    pairs = []
    for model, question in (pair for table in study.fitted for pair in table.models(values)):
        drugs = {name: model.drugs[name] for name in with_sources(model, acting_drugs(model))}
        own = {x: y for x, y in drugs.items() if not (y.follows or isinstance(y, Instants))}
        pairs += [
            (name, range_of(drug, question.until)) for name, drug in own.items() if question.until
        ]
    return {name: ends for name, ends in _ranges(pairs).items() if ends[1]}


def scored(study: Study, table: Table, values: Values) -> tuple[float, dict[str, Any]]:
    """A table's log L and the parameters. One that is held out gets the `sd` that suits it best."""
    alone = study.alone(table, values)
    if table.is_held_out and table.own_sd:
        best = Objective(alone).climb(alone.bounds[:, 1], tolerance=1e-4)
        values = alone.values(best.point)
    weights = np.ones(len(table.replicates))
    with np.errstate(all="ignore"):
        return table.likelihood(study.fineness).total(values, weights), dict(values)


def _table(study: Study, table: Table, values: Values) -> dict[str, Any]:
    total, values = scored(study, table, values)
    entry: dict[str, Any] = {"file": table.name, "kind": table.kind, "hold_out": table.is_held_out}
    entry["rows"] = len(table.replicates)
    entry["replicates"] = len(np.unique(table.replicates)) if table.has_replicates else None
    entry["log_likelihood"] = round(total, 4)
    if isinstance(table, CultureTable):
        entry["noise"] = table.noise
        entry |= {"sd": _rounded(values[own[0]])} if (own := table.own_sd) else {}
        entry |= {name: _rounded(x, 4) for name, x in errors_of(table, values).items()}
    elif isinstance(table, FilmTable):
        entry["founders"] = int(table.cells.is_founder.sum())
        entry |= {"sisters": table.sisters._asdict()} if table.sisters else {}
    return entry | ({"time_unit": table.unit} if table.unit else {}) | {"notes": list(table.notes)}
