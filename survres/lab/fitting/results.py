"""What a fit returns."""

from dataclasses import dataclass, field, replace

from survres.lab.tables.cells import Cells
from survres.model.effects import Effect
from survres.model.events import Death, Division, Event
from survres.model.hazards import Hazard
from survres.model.laws import Law
from survres.model.levels import Drug
from survres.model.models import Model
from survres.model.observed import Observed
from survres.model.responses import Hill
from survres.model.schedules import Environment
from survres.specs.fit_block import EFFECT


class FitWarning(UserWarning):
    """The data do not determine a fitted number, or the fitted law does not follow them.

    Examples:
        To stop at such a fit rather than go on with it, make the warning an error:

        >>> import warnings
        >>> import survres as sr
        >>> from survres.lab import FitWarning
        >>> with warnings.catch_warnings(record=True, action="always", category=FitWarning) as seen:
        ...     result = sr.fit([20, 22, 25], ["divided"] * 3)
        >>> [str(warning.message) for warning in seen] == list(result.warnings), len(seen)
        (True, 2)
    """


@dataclass(frozen=True)
class Candidate:
    """The best law of one family, with a free weight or with a weight of 1.

    In a fit over doses, it is also of one form in which the drug acts.

    Attributes:
        law: The fitted law.
        persistence: Whether its weight was fitted too.
        log_likelihood: The logarithm of the likelihood that it reaches.
        response: In a fit over doses, the factor on the law's hazard. It is None beside a `pace`.
        pace: In a fit over doses, the speed of the law's clock, if the drug acts through that.
        delay: The half-life of the effect that the response follows, or None if it follows the
            drug at once.
        background: A law for the deaths that need no drug, if they have one of their own.
        free: The names of the numbers that were fitted beside the law's.
    """

    law: Law
    persistence: bool
    log_likelihood: float
    response: Hill | None = field(default=None, kw_only=True)
    pace: Hill | None = field(default=None, kw_only=True)
    delay: float | None = field(default=None, kw_only=True)
    background: Law | None = field(default=None, kw_only=True)
    free: tuple[str, ...] = field(default=(), kw_only=True, repr=False)

    @property
    def hazard(self) -> Hazard:
        return Hazard.of(self.law, self.response, self.pace)

    @property
    def numbers(self) -> dict[str, float]:
        """All that it has of `mean`, `cv2`, `weight`, `e0`, `emax`, `ec50`, `hill`, `delay`,
        `background_mean` and `background_cv2`. The Hill curve is the response or the pace.
        """
        law, curve, background = self.law, self.response or self.pace, self.background
        numbers = {"mean": law.mean, "cv2": law.cv2, "weight": law.weight}
        if curve:
            numbers |= {"e0": curve.e0, "emax": curve.emax, "ec50": curve.ec50, "hill": curve.hill}
        if self.delay:
            numbers["delay"] = self.delay
        if background:
            numbers |= {"background_mean": background.mean, "background_cv2": background.cv2}
        return numbers

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2·parameters − 2·log L. Less is better."""
        return 2 * (2 + self.persistence + len(self.free)) - 2 * self.log_likelihood


@dataclass(frozen=True)
class LawFit(Candidate):
    """The `Candidate` that was chosen for one event, because it has the least AIC.

    Attributes:
        events: The number of cells that had the event.
        intervals: The confidence interval of `"mean"`, of `"cv2"` and of all else that is fitted.
        candidates: Every candidate that was tried, the best first.
    """

    events: int
    intervals: dict[str, tuple[float, float]]
    candidates: tuple[Candidate, ...] = field(repr=False)


class BothLaws:
    """What every fit of a law of division and one of death tells."""

    division: LawFit | None
    death: LawFit | None
    level: float

    @property
    def laws(self) -> dict[str, LawFit]:
        """The laws that were fitted, under `"division"` and `"death"`."""
        both = {"division": self.division, "death": self.death}
        return {event: law for event, law in both.items() if law is not None}

    @property
    def log_likelihood(self) -> float:
        """The logarithm of the likelihood, summed over both laws."""
        return sum(law.log_likelihood for law in self.laws.values())

    @property
    def aic(self) -> float:
        """Akaike's criterion, summed over both laws. Less is better."""
        return sum(law.aic for law in self.laws.values())

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """Profile-likelihood intervals at `level`, under names such as "mean_division"."""
        return {
            f"{name}_{event}": interval
            for event, law in self.laws.items()
            for name, interval in law.intervals.items()
        }


@dataclass(frozen=True)
class Fit(BothLaws):
    """The fitted laws of one group of cells. `fit` makes it.

    Attributes:
        environment: Both laws, ready for `solve` or `on_off`.
        division: The details of the division law, or None if no cell divided.
        death: The details of the death law, or None if no cell died.
        level: The level of the confidence intervals.
        warnings: What the data cannot tell, in sentences.
        cells: The cells that were fitted. If the drug came or went, they are parts of lives.
        misfits: How the laws miss the data grossly, if they do. A question is then refused.

    Examples:
        >>> import numpy as np
        >>> import survres as sr
        >>> ages = np.random.default_rng(1).gamma(10, 2.4, size=500)
        >>> result = sr.fit(np.append(ages, ages + 3), ["divided"] * 500 + ["died"] * 500)
        >>> low, high = result.intervals["mean_division"]
        >>> low < result.division.law.mean < high, result.division.events
        (True, 500)
    """

    environment: Environment
    division: LawFit | None
    death: LawFit | None
    level: float
    warnings: tuple[str, ...]
    cells: Cells = field(repr=False, compare=False)
    misfits: tuple[str, ...] = field(default=(), kw_only=True)


@dataclass(frozen=True)
class FilmFit:
    """The laws under the drug and without it, from cells that may have seen both.

    `fit_film` makes it.

    Attributes:
        treated: The laws under the drug.
        control: The laws without it, or None if no cell was watched without it.
        washout: What the data cannot tell about cells that leave the drug, in sentences.
        cells: The whole lives that were fitted.

    Examples:
        The two fits make a schedule:

        >>> import warnings
        >>> import pandas as pd
        >>> import survres as sr
        >>> cells = pd.read_csv("examples/films/pulse.csv")
        >>> times = cells["birth_h"], cells["end_h"]
        >>> with warnings.catch_warnings(action="ignore"):
        ...     film = sr.fit_film(*times, cells["fate"], drug_start=36, drug_end=60)
        >>> schedule = sr.on_off(film.treated.environment, 12, 12, film.control.environment)
        >>> round(sr.solve(schedule).p_surv, 2)
        0.31
    """

    treated: Fit
    control: Fit | None
    washout: tuple[str, ...]
    cells: Cells = field(repr=False, compare=False)

    @property
    def groups(self) -> dict[str, Fit]:
        """The fits that there are, under `"treated"` and `"control"`."""
        return {"treated": self.treated, **({"control": self.control} if self.control else {})}

    @property
    def log_likelihood(self) -> float:
        """The logarithm of the likelihood, summed over all laws."""
        return sum(fit.log_likelihood for fit in self.groups.values())

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that the data cannot tell. Each sentence starts with what it is about."""
        return (*self._of_groups("warnings"), *self.washout)

    @property
    def misfits(self) -> tuple[str, ...]:
        """How the laws of either group miss its data grossly, if they do."""
        return self._of_groups("misfits")

    def _of_groups(self, texts: str) -> tuple[str, ...]:
        groups = self.groups.items()
        return tuple(
            f"{x.capitalize()}: {text}" for x, fit in groups for text in getattr(fit, texts)
        )


@dataclass(frozen=True)
class DoseFit(BothLaws):
    """Laws of division and death whose hazards respond to the dose.

    `fit_doses` makes it.

    Attributes:
        division: The details of the division law, or None if no cell divided.
        death: The details of the death law, or None if no cell died.
        level: The level of the confidence intervals.
        warnings: What the data cannot tell, in sentences.
        cells: The cells that were fitted, with any founders.
        observed: The ages and the doses that the cells were seen at.
        fineness: Into how many parts each step of the likelihood's integrals had to be cut.

    Examples:
        In these simulated cells, a dose of 10 has half of the drug's full effect on death:

        >>> import warnings
        >>> import pandas as pd
        >>> import survres as sr
        >>> cells = pd.read_csv("examples/films/doses.csv").round()
        >>> with warnings.catch_warnings(action="ignore"):
        ...     result = sr.fit_doses(cells["age_h"], cells["fate"], cells["dose_nM"])
        >>> round(result.death.response.ec50)
        10
    """

    division: LawFit | None
    death: LawFit | None
    level: float
    warnings: tuple[str, ...]
    cells: Cells = field(repr=False, compare=False)
    observed: Observed | None = field(default=None, kw_only=True, repr=False)
    fineness: int = field(default=1, kw_only=True, repr=False)

    @property
    def misfits(self) -> tuple[str, ...]:
        """How the laws miss the data grossly, if they do. A question is then refused."""
        return self.observed.misfits if self.observed else ()

    def model(self, drug: Drug) -> Model:
        """The fitted cells under a drug, ready for `solve`, which refuses what the data never saw.

        Args:
            drug: The drug's level over time, in the unit of the fitted doses.
        """
        delay = self.death.delay if self.death else None
        drugs = {"drug": drug} | ({EFFECT: Effect("drug", delay)} if delay else {})

        def following(curve: Hill | None, name: str) -> Hill | None:
            return replace(curve, drug=name) if curve and delay else curve

        events: list[Event] = []
        if own := self.division:
            curves = (following(x, "drug") for x in (own.response, own.pace))
            events.append(Division(own.law, None, None, *curves))
        if own := self.death:
            events.append(Death(own.law, following(own.response, EFFECT)))
            events += [Death(own.background)] if own.background else []
        observed = self.observed and replace(self.observed, types=("cell",), drugs=tuple(drugs))
        return Model({"cell": events}, drugs, observed=observed)
