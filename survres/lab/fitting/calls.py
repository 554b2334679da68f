"""The fits that Python users call: of one group of cells, of a film, and over doses."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survres.lab.fitting.doses import fit_response
from survres.lab.fitting.estimates import groups_of
from survres.lab.fitting.evidence import TREATED
from survres.lab.fitting.groups import fit_cells, fit_groups
from survres.lab.fitting.laws import Choices
from survres.lab.fitting.relatives import without_intervals
from survres.lab.fitting.results import DoseFit, FilmFit, Fit, FitWarning
from survres.lab.tables.cells import (
    Cells,
    Fault,
    faults_of,
    make_cells,
    numbers_from,
    refuse_faults,
    some_of,
    unchecked_cells,
)
from survres.lab.tables.exposure import drug_times, on_clock
from survres.lab.tables.founders import present_at_start
from survres.lab.tables.grids import with_exact_starts, with_frame
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.words import counted


def fit(
    durations: ArrayLike,
    fates: ArrayLike,
    family: str = "gamma",
    persistence: bool | str = False,
    *,
    level: float = 0.95,
    codes: Mapping[Any, str] | None = None,
    entry: ArrayLike | None = None,
    frame: ArrayLike | None = None,
    lineage: ArrayLike | None = None,
) -> Fit:
    """Fit laws of division and death to tracked cells, by maximum likelihood.

    The two fates compete. For each law, a cell that had the other fate, or was lost from view,
    counts as one that had not had this event by that age.

    Args:
        durations: Each cell's age when it divided, died or was last seen, in your unit of time.
            Leave out the cells whose birth was not seen, since their ages are unknown.
        fates: For each cell, `"divided"`, `"died"` or `"censored"`, a usual word for one of
            these, or a key of `codes`.
        family: `"gamma"` or `"lognormal"`. With `"auto"`, AIC chooses one for each law.
        persistence: True fits each law's weight too, so that some cells may never have the event.
            With `"auto"`, AIC decides that for each law.
        level: The level of the confidence intervals, from 0.5 to 0.9999.
        codes: What your own fates mean, as in `{0: "censored", 1: "divided", 2: "died"}`.
        entry: Each cell's age when it came into view, if that was after its birth. The fit then
            allows for the cells that ended too early to be seen.
        frame: The time between two looks at the cells. Each event fell within that time before
            its recorded age. If the looks were uneven, give that time for each cell. With 0 the
            ages are exact. Without it they are too, unless they lie on a grid that is coarse
            beside their spread, which is refused.
        lineage: For each cell a label that all descendants of one founder share. The intervals
            then allow for relatives that are alike. Without it they take cells as independent.

    Warns:
        FitWarning: The data cannot tell a fitted number. The texts are in the result's
            `warnings` too.

    Examples:
        These simulated cells would divide at 24 h and die at 30 h on average. The fit finds both
        again, though each cell shows only the event that came first:

        >>> import numpy as np
        >>> import survres as sr
        >>> random = np.random.default_rng(1)
        >>> divides, dies = random.gamma(10, 2.4, size=5000), random.gamma(10, 3.0, size=5000)
        >>> result = sr.fit(np.minimum(divides, dies), np.where(divides < dies, "divided", "died"))
        >>> round(result.environment.division.mean), round(result.environment.death.mean)
        (24, 30)

        These would divide at 20 h, and the film ends at 25 h. None died, so the fit warns of
        that, and has no death law:

        >>> import warnings
        >>> ages = np.random.default_rng(1).gamma(shape=10, scale=2, size=2000)
        >>> with warnings.catch_warnings(action="ignore"):
        ...     result = sr.fit(np.minimum(ages, 25), np.where(ages < 25, "divided", "censored"))
        >>> round(result.environment.division.mean), result.environment.death
        (20, None)
    """
    cells = _related(make_cells(durations, fates, codes, entry, frame), lineage)
    result = fit_cells(with_frame(cells, frame is not None), family, persistence, level)
    _warn([*result.warnings, *without_intervals({TREATED: result})])
    return result


def fit_film(
    birth: ArrayLike,
    end: ArrayLike,
    fates: ArrayLike,
    family: str = "gamma",
    persistence: bool | str = False,
    *,
    drug_start: float | None = None,
    drug_end: float | None = None,
    level: float = 0.95,
    codes: Mapping[Any, str] | None = None,
    entry: ArrayLike | None = None,
    frame: ArrayLike | None = None,
    lineage: ArrayLike | None = None,
) -> FilmFit:
    """Fit the laws with and without a drug that comes, and perhaps goes, during a film.

    A life is split at those times. Each part informs the laws that held then, from the age that
    the cell had reached.

    Args:
        birth: The time of each cell's birth on the film's clock. A cell with None or NaN is a
            founder, whose age is unknown. It is left out, and a warning counts such cells.
        end: The time at which each cell divided, died or was last seen, in the same unit.
        fates: As in `fit`.
        family: As in `fit`.
        persistence: As in `fit`.
        drug_start: The time at which the drug came. By default it was there from the start.
        drug_end: The time at which it was washed out. By default it stayed.
        level: As in `fit`.
        codes: As in `fit`.
        entry: As in `fit`. It is an age, and not a time on the clock.
        frame: As in `fit`. If the births lie a whole number of frames apart, they too fell
            within that time before they were recorded.
        lineage: As in `fit`.

    Warns:
        FitWarning: The data cannot tell a fitted number.

    Examples:
        These simulated cells divide at 20 h. From 40 h on, a drug kills them at the rate 0.1:

        >>> import warnings
        >>> import numpy as np
        >>> import survres as sr
        >>> random = np.random.default_rng(1)
        >>> birth = random.uniform(0, 60, size=3000)
        >>> divides = birth + random.gamma(10, 2, size=3000)
        >>> dies = np.maximum(birth, 40) + random.exponential(10, size=3000)
        >>> end, fates = np.minimum(divides, dies), np.where(divides < dies, "divided", "died")
        >>> with warnings.catch_warnings(action="ignore"):
        ...     film = sr.fit_film(birth, end, fates, drug_start=40)
        >>> round(film.control.division.law.mean), round(film.treated.death.law.mean)
        (20, 10)
    """
    ends = numbers_from("end", end)
    births = numbers_from("birth", birth, ends.size)
    cells = unchecked_cells(ends - births.reshape(ends.shape), fates, codes, entry, frame)
    cells = _born_in_film(_related(cells, lineage), births, drug_times(drug_start, drug_end), frame)
    result = fit_groups(cells, Choices.checked(family, persistence, level))
    _warn(
        [
            *_founders(ends.size - len(cells)),
            *result.warnings,
            *without_intervals(groups_of(result)),
        ]
    )
    return result


def fit_doses(
    durations: ArrayLike,
    fates: ArrayLike,
    dose: ArrayLike,
    family: str = "gamma",
    persistence: bool | str = False,
    *,
    birth: ArrayLike | None = None,
    drug_start: float | None = None,
    drug_end: float | None = None,
    level: float = 0.95,
    codes: Mapping[Any, str] | None = None,
    entry: ArrayLike | None = None,
    frame: ArrayLike | None = None,
    lineage: ArrayLike | None = None,
    slowing: str = "auto",
    delay: bool | str = "auto",
    background: str = "auto",
) -> DoseFit:
    """Fit one law of division and one of death to all doses, with a `Hill` curve on each.

    Division's curve starts at 1, so its law is that of untreated cells. Death's ends at 1, so its
    law is that under a saturating dose. AIC chooses how the drug acts, unless you say.

    Args:
        durations: As in `fit`, in your unit of time.
        fates: As in `fit`.
        dose: The drug's level for each cell, in your unit of concentration. At least three
            levels must occur.
        family: As in `fit`.
        persistence: As in `fit`.
        birth: Each cell's time of birth on the film's clock, in the same unit. It is needed for a
            delay, and if the drug came or went during the film. A cell with None or NaN is a
            founder that was there at time 0, and its duration counts from then.
        drug_start: As in `fit_film`. Before it, the level is 0.
        drug_end: As in `fit_film`. After it, the level is 0.
        level: As in `fit`.
        codes: As in `fit`.
        entry: As in `fit`.
        frame: As in `fit`.
        lineage: As in `fit`. Cells with one label are relatives, even at different doses.
        slowing: How the drug acts on division: as a `"pace"` of its clock, as a `"factor"` on its
            hazard, or `"auto"`.
        delay: Whether death follows a delayed effect of the drug: True, False or `"auto"`.
        background: Whether deaths without the drug have a `"separate"` law, a `"shared"` one with
            the drug's deaths, or `"auto"`.

    Warns:
        FitWarning: The data cannot tell a fitted number.

    Examples:
        These simulated cells were filmed at five constant doses. A dose of 100 every 24 h that
        halves in 6 h would leave none of them:

        >>> import warnings
        >>> import pandas as pd
        >>> import survres as sr
        >>> cells = pd.read_csv("examples/films/doses.csv").round()
        >>> with warnings.catch_warnings(action="ignore"):
        ...     result = sr.fit_doses(cells["age_h"], cells["fate"], cells["dose_nM"])
        >>> sr.solve(result.model(sr.Doses(amount=100, every=24, half_life=6))).p_surv
        0.0
    """
    cells = unchecked_cells(durations, fates, codes, entry, frame)
    cells = replace(cells, doses=numbers_from("dose", dose, len(cells)))
    if birth is None and (drug_start is not None or drug_end is not None):
        raise InputError("drug_start and drug_end are times on the film's clock. Give birth too.")
    choices = Choices.checked(
        family, persistence, level, slowing=slowing, delay=delay, background=background
    )
    births = np.zeros(len(cells)) if birth is None else numbers_from("birth", birth, len(cells))
    drug = drug_times(drug_start, drug_end)
    cells = _born_in_film(_related(cells, lineage), births, drug, frame, counts_founders=True)
    left_out = _founders(len(births) - len(cells))
    if birth is None:
        cells = replace(cells, births=np.full(len(cells), math.nan))
    result = fit_response(cells, choices)
    _warn([*left_out, *result.warnings, *without_intervals(groups_of(result))])
    return result


def _related(cells: Cells, lineage: ArrayLike | None) -> Cells:
    """The cells, with a number for each one's lineage."""
    if lineage is None:
        return cells
    labels = np.asarray(lineage, dtype=object)
    if labels.shape != (len(cells),):
        raise InputError(
            f"lineage must have one label for each of the {len(cells)} cells, "
            f"but its shape is {labels.shape}."
        )
    try:
        lineages = pd.factorize(labels)[0]
    except TypeError:
        raise InputError("lineage must hold plain labels, such as numbers or texts.") from None
    missing = "it has no lineage. Give a cell without known relatives a label of its own."
    refuse_faults([Fault(lineages < 0, lambda _: missing)])
    return replace(cells, lineages=lineages)


def _born_in_film(
    cells: Cells,
    births: Floats,
    drug: tuple[float, float],
    frame: Any,
    counts_founders: bool = False,
) -> Cells:
    """The cells that have a birth or can do without, checked, and with the drug's times as ages."""
    is_born = ~np.isnan(births)
    if not is_born.any():
        raise InputError("No cell has a birth. Give at least one that was born in the film.")
    cells = replace(on_clock(cells, np.nan_to_num(births), drug), is_founder=~is_born)
    cells = with_frame(cells, frame is not None, births, is_born & (cells.ages >= 0))
    faults = faults_of(cells := with_exact_starts(cells))
    refuse_faults([fault._replace(cells=fault.cells & is_born) for fault in faults])
    founders = ~is_born & counts_founders & ~np.any([fault.cells for fault in faults], axis=0)
    until = drug[0] if math.isfinite(drug[0]) else math.inf
    return some_of(cells, is_born | present_at_start(cells, founders, ~is_born, until))


def _founders(count: int) -> list[str]:
    return [f"Left out {counted(count, 'founder')} without a birth."] if count else []


def _warn(messages: Sequence[str]) -> None:
    for message in messages:
        warnings.warn(message, FitWarning, stacklevel=3)
