"""One pair of laws for all doses, with a Hill response on each hazard."""

from dataclasses import replace

import numpy as np

from survres.lab.fitting.cautions import dose_cautions, observed, washout_cautions
from survres.lab.fitting.evidence import DOSES, Role
from survres.lab.fitting.laws import Choices, Tell, fit_laws
from survres.lab.fitting.results import DoseFit
from survres.lab.tables.cells import Cells
from survres.lab.tables.exposure import watched_parts
from survres.lab.tables.fates import FATE_OF
from survres.model.drugs import Constant
from survres.model.errors import InputError

_FEWEST_LEVELS = 3  # through two, any curve passes


def fit_response(cells: Cells, choices: Choices, tell: Tell = lambda _: None) -> DoseFit:
    """The laws and their responses, from cells that are already validated."""
    levels = np.unique(watched_parts(cells, np.isfinite).doses)
    if len(levels) < _FEWEST_LEVELS:
        raise InputError(
            f"A dose response needs cells at {_FEWEST_LEVELS} doses or more, but they are only at "
            f"{' and '.join(f'{x:g}' for x in levels)}. Fit them as treated cells and controls."
        )
    laws = fit_laws(cells, [Role(event, DOSES) for event in FATE_OF], choices, tell)
    own = {event: laws.get(Role(event, DOSES)) for event in FATE_OF}
    notes = dose_cautions(cells, own)
    seen = observed(cells, notes)
    fit = DoseFit(own["division"], own["death"], choices.level, notes, cells, observed=seen)
    washout = washout_cautions(cells, fit.model(Constant(levels[-1])))
    return replace(fit, warnings=fit.warnings + washout)
