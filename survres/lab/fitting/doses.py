"""One pair of laws for all doses, on each of which the drug acts through a Hill curve."""

from dataclasses import replace

import numpy as np

from survres.lab.fitting.cautions import dose_cautions, observed, washout_cautions
from survres.lab.fitting.evidence import DOSES, Role, on_drugs_clock
from survres.lab.fitting.laws import Choices, NoStableAgesError, Tell, fit_laws
from survres.lab.fitting.results import DoseFit
from survres.lab.tables.cells import Cells, born
from survres.lab.tables.exposure import watched_parts
from survres.lab.tables.fates import FATE_OF
from survres.model.drugs import Constant
from survres.model.errors import InputError
from survres.words import counted

_FEWEST_LEVELS = 3  # through two, any curve passes


def fit_response(cells: Cells, choices: Choices, tell: Tell = lambda _: None) -> DoseFit:
    """The laws and their responses, from cells that are already validated."""
    levels = np.unique(watched_parts(cells, np.isfinite).doses)
    if len(levels) < _FEWEST_LEVELS:
        raise InputError(
            f"A dose response needs cells at {_FEWEST_LEVELS} doses or more, but they are only at "
            f"{' and '.join(f'{x:g}' for x in levels)}. Fit them as treated cells and controls."
        )
    cells, roles = on_drugs_clock(cells), [Role(event, DOSES) for event in FATE_OF]
    try:
        laws, fineness = fit_laws(cells, roles, choices, tell)
    except NoStableAgesError:
        fit = fit_response(born(cells), choices, tell)
        text = (
            f"Left out {counted(int(cells.is_founder.sum()), 'founder')}, since the fitted cells "
            "do not grow without the drug, and so have no stable ages."
        )
        return replace(fit, warnings=(*fit.warnings, text))
    own = {role.event: laws.get(role) for role in roles}
    notes = dose_cautions(cells, own)
    fit = DoseFit(
        own["division"],
        own["death"],
        choices.level,
        notes,
        cells,
        observed=observed(cells, notes),
        fineness=fineness,
    )
    washout = washout_cautions(cells, fit.model(Constant(levels[-1])))
    return replace(fit, warnings=fit.warnings + washout)
