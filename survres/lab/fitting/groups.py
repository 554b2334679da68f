"""The paper's model from cells: one pair of laws under the drug, and one without it."""

from collections.abc import Mapping

import numpy as np

from survres.lab.fitting.cautions import group_cautions, observed, washout_cautions
from survres.lab.fitting.evidence import CONTROL, TREATED, Role, on_drugs_clock
from survres.lab.fitting.laws import Choices, Tell, fit_laws, never
from survres.lab.fitting.results import FilmFit, Fit, LawFit
from survres.lab.tables.cells import Cells
from survres.lab.tables.exposure import watched_parts
from survres.lab.tables.fates import FATE_OF
from survres.model.cases import Case, as_model
from survres.model.errors import InputError
from survres.model.schedules import Environment


def fit_cells(cells: Cells, family: str, persistence: bool | str, level: float) -> Fit:
    """The laws of one group of cells that are already validated."""
    return fit_groups(cells, Choices.checked(family, persistence, level)).treated


def fit_groups(cells: Cells, choices: Choices, tell: Tell = lambda _: None) -> FilmFit:
    """The laws of the parts of lives under the drug, and of any without it."""
    groups = {x: watched_parts(cells, Role("", x).acts) for x in (TREATED, CONTROL)}
    if not len(groups[TREATED]):
        raise InputError(
            "No cell was watched while the drug was there. Give the drug's start and end on the "
            "film's clock, in the unit of the cells' times."
        )
    roles = [Role(event, group) for group in groups for event in FATE_OF]
    laws, _ = fit_laws(on_drugs_clock(cells), roles, choices, tell)
    treated = _group_fit(TREATED, groups[TREATED], laws, choices.level, cells)
    if not np.any(groups[CONTROL].ages > groups[CONTROL].entries):
        return FilmFit(treated, None, (), cells)
    control = _group_fit(CONTROL, groups[CONTROL], laws, choices.level, groups[CONTROL])
    on, off = treated.environment, control.environment
    model = as_model(Case(on, on, off, None, None, 0.0, 0.0, 1.0))
    return FilmFit(treated, control, washout_cautions(cells, model), cells)


def _group_fit(
    group: str, cells: Cells, laws: Mapping[Role, LawFit], level: float, lives: Cells
) -> Fit:
    """`lives` are the whole ones for the treated group, since they show its washout."""
    division, death = (laws.get(Role(event, group)) for event in FATE_OF)
    notes = group_cautions(cells, {"division": division, "death": death})
    seen = observed(lives, notes)
    environment = Environment(
        division.law if division else never(cells), death.law if death else None, observed=seen
    )
    return Fit(environment, division, death, level, notes, cells, misfits=seen.misfits)
