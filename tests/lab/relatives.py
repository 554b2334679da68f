"""Films of related cells with known laws, simulated with SciPy alone.

Each cell's ages at division and at death are the quantiles of two normal scores, of which relatives
share a part. So relatives are alike, and yet every cell follows the stated laws exactly.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import integrate, stats


@dataclass(frozen=True)
class TrueLaw:
    mean: float
    cv2: float
    weight: float = 1.0
    family: str = "gamma"

    @property
    def frozen(self):
        if self.family == "gamma":
            return stats.gamma(1 / self.cv2, scale=self.mean * self.cv2)
        return stats.lognorm(np.log1p(self.cv2) ** 0.5, scale=self.mean / (1 + self.cv2) ** 0.5)

    def ages(self, scores, factor=1.0):
        """The ages at these normal scores, with a factor on the hazard."""
        with np.errstate(divide="ignore"):
            happened = -np.expm1(stats.norm.logsf(scores) / factor) / self.weight
        return np.where(happened < 1, self.frozen.ppf(np.minimum(happened, 1)), np.inf)


def true_survival(division, death, factors=(1.0, 1.0)):
    """That of a newborn's lineage, with these factors on the two hazards."""
    ages = np.append(0, np.geomspace(0.1, 1e4, 1500))
    undivided, alive = (
        (1 - law.weight * law.frozen.cdf(ages)) ** factor
        for law, factor in zip((division, death), factors, strict=True)
    )
    divides = -integrate.trapezoid(alive, undivided)
    persists = (1 - division.weight) ** factors[0] * (1 - death.weight) ** factors[1]
    if not persists:
        return max(2 - 1 / divides, 0.0)
    return float(np.roots([divides, 1 - 2 * divides, -persists]).max())


@dataclass(frozen=True)
class Design:
    """A kind of film.

    Attributes:
        sizes: The number of cells in each lineage, which is even.
        inherited: The share of a score's variance that a whole lineage has in common.
        sisters: The share that only two sisters have in common.
        resistant: Whether lineages that divide early also die late.
        watched: Each pair of sisters is lost at an age between these two.
        frame: With a frame, births and ends are known only to it.
        drug: When the drug comes and goes. Without it, cells divide by `untreated`.
        doses: Those that the lineages get in turn. They scale the hazards by `factors`.
    """

    sizes: tuple[int, ...]
    inherited: float = 0.0
    sisters: float = 0.0
    resistant: bool = False
    division: TrueLaw = TrueLaw(24, 0.1)
    death: TrueLaw = TrueLaw(30, 0.25)
    watched: tuple[float, float] = (20, 90)
    frame: float = 0.0
    drug: tuple[float, float] | None = None
    untreated: TrueLaw = TrueLaw(20, 0.05)
    doses: tuple[float, ...] = ()

    @staticmethod
    def factors(dose):
        """Hill responses of division and of death, with an ec50 of 10 and a steepness of 2."""
        share = dose**2 / (100 + dose**2)
        return 1 - 0.6 * share, share

    @property
    def options(self):
        """What `survres fit` must be told."""
        options = ["--birth", "birth", "--end", "end"]
        options += ["--frame", self.frame] if self.frame else []
        options += ["--drug-start", self.drug[0], "--drug-end", self.drug[1]] if self.drug else []
        return options + (["--dose", "dose"] if self.doses else [])

    def film(self, seed):
        random = np.random.default_rng(seed)
        lineage = np.repeat(np.arange(len(self.sizes)), self.sizes)
        pair = np.arange(len(lineage)) // 2
        common = random.normal(size=(2, len(self.sizes)))
        if self.resistant:
            common[1] = -common[0]
        scores = (
            self.inherited**0.5 * common[:, lineage]
            + self.sisters**0.5 * random.normal(size=(2, pair[-1] + 1))[:, pair]
            + (1 - self.inherited - self.sisters) ** 0.5 * random.normal(size=(2, len(pair)))
        )
        birth = random.uniform(1, 60, pair[-1] + 1)[pair]
        lost = birth + random.uniform(*self.watched, pair[-1] + 1)[pair]
        dose = np.resize(self.doses or 1.0, len(self.sizes))[lineage]
        divides, dies = birth + self._ages(scores, birth, dose)
        if self.frame:
            birth, lost = np.ceil(np.array([birth, lost]) / self.frame) * self.frame
        end = np.minimum.reduce([divides, dies, lost])
        fate = np.select([end == divides, end == dies], ["divided", "died"], "censored")
        if self.frame:
            end = np.maximum(np.ceil(end / self.frame - 1e-9) * self.frame, birth + self.frame)
        table = pd.DataFrame({"lineage": lineage, "birth": birth, "end": end, "fate": fate})
        return table.assign(dose=dose) if self.doses else table

    def _ages(self, scores, birth, dose):
        if self.drug is None:
            factors = self.factors(dose) if self.doses else (1.0, 1.0)
            laws = self.division, self.death
            return np.array([x.ages(*y) for x, *y in zip(laws, scores, factors, strict=True)])
        # An event comes when its hazard, summed over the parts of the life, reaches a threshold.
        ages = np.linspace(0, 150, 3001)
        clock = birth[:, None] + (ages[1:] + ages[:-1]) / 2
        is_on = (clock > self.drug[0]) & (clock < self.drug[1])
        on, dying, off = (
            -np.diff(x.frozen.logsf(ages)) for x in (self.division, self.death, self.untreated)
        )
        hazards = np.where(is_on, on, off), is_on * dying
        return np.array(
            [
                [
                    np.interp(threshold, np.append(0, own.cumsum()), ages, right=np.inf)
                    for own, threshold in zip(rises, -stats.norm.logsf(score), strict=True)
                ]
                for rises, score in zip(hazards, scores, strict=True)
            ]
        )
