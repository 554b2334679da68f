"""The likelihood of one law over its numbers: their limits, starting points and scores."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from survres.lab.fitting.evidence import Terms
from survres.lab.fitting.results import Candidate
from survres.lab.likelihood.climbing import Peak, Slope, Surface, differences, slope_of_scores
from survres.lab.likelihood.film import STEP
from survres.lab.tables.fates import FATE_OF
from survres.model.laws import FAMILIES, Floats, Gamma
from survres.model.responses import Hill
from survres.sheets.columns import Mask
from survres.specs.fit_block import FIELDS, RESPONSE_FIELDS

#: One end of a response is 1, since a law's own scale could stand in for it.
_FIXED = {"division": {"e0": 1.0}, "death": {"e0": 0.0, "emax": 1.0}}

#: The search's limits. Times are in units of the longest observation.
LEAST_CV2 = 1e-4
_MOST_CV2 = {"gamma": 1e3, "lognormal": 1e12}
_TIMES = ("mean", "delay", "background_mean")
_MEANS = (1e-9, 1e12)
#: Under a response, log h is the difference of two numbers that a smaller mean would make huge.
_LEAST_MEAN_WITH_RESPONSE = 1e-3
_LEAST_WEIGHT = 1e-9
NO_PERSISTENCE = 1 - 1e-6  # a weight above this is at its bound
#: Added persisters are at least their share of this many cells for each event, which keeps log L
#: finite. At the maximum they are their share of about one.
_MOST_AT_RISK = 4.0
_FACTORS = (1e-6, 1e4)
_HILLS = (0.1, 20.0)  # from nearly flat over all doses to a step between two
_EC50_BEYOND = 100.0  # times the least and the greatest dose
_DELAYS = (0.005, 5.0)  # from none that a film could see to an effect that only ever rises
FIRST_DELAYS = (0.05, 0.5)
PRECISE = 1e-9  # in log L: the tolerance of a maximum whose numbers are reported


class Form(NamedTuple):
    """A kind of candidate. `free` has the numbers that it has beside its law's."""

    family: str
    persistence: bool
    free: tuple[str, ...] = ()
    is_pace: bool = False

    @classmethod
    def of(cls, own: Candidate) -> "Form":
        return cls(own.law.family, own.persistence, own.free, own.pace is not None)

    def acts_like(self, other: "Form") -> bool:
        """Whether the two differ at most in the law."""
        return self[2:] == other[2:]


class Likelihood(Surface):
    """log L over the logarithms of one form's numbers.

    `persisters` are added to the cells, as ones that are known never to have the event.
    """

    def __init__(self, terms: Terms, form: Form, persisters: float = 0.0) -> None:
        self.terms, self.form, self._persisters = terms, form, persisters
        self.names = FIELDS[: 2 + form.persistence] + form.free
        self._weights = np.append(terms.weights, persisters)
        self.size, seen = float(self._weights.sum()), terms.seen
        self._longest = float(seen.stops.max())
        self.units = np.array([self._longest if x in _TIMES else 1.0 for x in self.names])
        doses = seen.levels[seen.levels > 0]
        self._doses = (doses.min(), doses.max()) if len(doses) else (1.0, 1.0)
        limits = {
            "mean": (_LEAST_MEAN_WITH_RESPONSE if form.free else _MEANS[0], _MEANS[1]),
            "cv2": (LEAST_CV2, _MOST_CV2[form.family]),
            "weight": (_LEAST_WEIGHT, 1 - persisters / (persisters + _MOST_AT_RISK * terms.count)),
            **dict.fromkeys(("e0", "emax"), _FACTORS),
            "ec50": (self._doses[0] / _EC50_BEYOND, self._doses[1] * _EC50_BEYOND),
            "hill": _HILLS,
            "delay": _DELAYS,
            "background_mean": (_LEAST_MEAN_WITH_RESPONSE, _MEANS[1]),
            "background_cv2": (LEAST_CV2, _MOST_CV2["gamma"]),
        }
        self.bounds = np.log([limits[name] for name in self.names])
        self.tolerance = 1e-4 if self.is_cheap else 3e-3
        self._latest: tuple[bytes, Floats | None] = b"", None

    @classmethod
    def like(cls, candidate: Candidate, terms: Terms) -> "Likelihood":
        """The likelihood over laws of a candidate's kind."""
        return cls(terms, Form.of(candidate))

    @property
    def is_cheap(self) -> bool:
        """Whether each life takes a few values of a law, and no integral."""
        return self.terms.is_cheap and "delay" not in self.names

    def candidate(self, peak: Peak) -> Candidate:
        """The laws and the response at a peak, in the data's unit of time."""
        form, values = self.form, (np.exp(peak.point) * self.units).tolist()
        numbers = dict(zip(self.names, values, strict=True))
        law = FAMILIES[form.family](*values[: 2 + form.persistence])
        found = Candidate(law, form.persistence, peak.log_likelihood, free=form.free)
        if not form.free:
            return found
        own = {name: x for name, x in numbers.items() if name in RESPONSE_FIELDS}
        curve = Hill(**(_FIXED[self.terms.role.event] | own))  # type: ignore[arg-type]
        mean = numbers.get("background_mean")
        return replace(
            found,
            response=None if form.is_pace else curve,
            pace=curve if form.is_pace else None,
            delay=numbers.get("delay"),
            background=Gamma(mean, numbers.get("background_cv2", 1.0)) if mean else None,
        )

    def point(self, candidate: Candidate, delay: float = FIRST_DELAYS[0]) -> Floats:
        """The point of a candidate. One without a delay gets this share of the longest age."""
        numbers = {"delay": delay * self._longest} | candidate.numbers
        return np.log([numbers[name] for name in self.names] / self.units)

    def at(self, candidate: Candidate) -> Peak:
        """A candidate's point, with its log L here."""
        point = self.point(candidate)
        return Peak(self(point), point)

    def _terms(self, point: Floats) -> Floats | None:
        """Each life's term, and last that of an added persister."""
        if self._latest[0] != point.tobytes():
            own = self.candidate(Peak(math.nan, point))
            terms = self.terms.of(own)
            added = math.log1p(-own.law.weight) if self._persisters else 0.0
            self._latest = point.tobytes(), None if terms is None else np.append(terms, added)
        return self._latest[1]

    def __call__(self, point: Floats) -> float:
        terms = self._terms(point)
        total = -math.inf if terms is None else float(terms @ self._weights)
        return total if math.isfinite(total) else -math.inf

    def _scores(self, point: Floats, wanted: Mask) -> tuple[Floats, Floats]:
        terms = self._terms(point)
        terms = np.zeros(len(self._weights)) if terms is None else terms
        return terms, differences(
            self._terms, terms, point, np.where(wanted, STEP, 0.0), self.bounds
        )

    def differentiate(self, point: Floats, wanted: Mask) -> Slope:
        terms, scores = self._scores(point, wanted)
        surprises = np.append(self.terms.film.surprises(terms[:-1]), 0.0)
        return slope_of_scores(scores, self._weights, surprises)

    def starts(self) -> list[Floats]:
        """Points from which every likely peak is reached."""
        laws, (usual, *others) = self._law_guesses, self._response_guesses()
        guesses = [(*law, *usual) for law in laws] + [(*laws[0], *other) for other in others]
        return [np.log(guess) for guess in guesses]

    @cached_property
    def _law_guesses(self) -> list[tuple[float, ...]]:
        """From "all events were seen" to "most come after the film"."""
        seen = self.terms.seen
        stops, happened = seen.stops / self._longest, seen.fates == FATE_OF[self.terms.role.event]
        mean, count = float(stops[happened].mean()), int(happened.sum())
        cv2 = max(float(np.var(stops[happened] / mean)), 10 * LEAST_CV2)
        share = count / (count + np.sum(stops[~happened] > mean))
        wait = self._wait(np.ones(len(stops), bool)) or mean
        guesses = [(mean, cv2, share), (wait, 1, 1), (1, cv2, math.sqrt(share))]
        if self.form.persistence:
            guesses += [(mean, cv2, 0.99), (1, 1, min(1, 2 * share)), (mean, cv2, 1 / 2)]
        return [guess[: 2 + self.form.persistence] for guess in guesses]

    def _wait(self, chosen: Mask) -> float:
        """The time that some stretches were watched for each event, over the longest age."""
        seen = self.terms.seen
        events = np.sum(seen.fates[chosen] == FATE_OF[self.terms.role.event])
        return float(np.sum((seen.stops - seen.starts)[chosen]) / max(events, 1) / self._longest)

    def _response_guesses(self) -> list[list[float]]:
        """A middling response, one that is early and steep, and a late one of the other sign."""
        low, high = self._doses
        guesses = [
            {"e0": 0.1, "emax": 0.3, "ec50": math.sqrt(low * high), "hill": 1.5},
            {"e0": 0.1, "emax": 0.1, "ec50": low, "hill": 4.0},
            {"e0": 2.0, "emax": 2.0, "ec50": high, "hill": 2.0},
        ]
        untreated = self._wait(self.terms.seen.levels == 0) or 1.0
        rest = {"delay": FIRST_DELAYS[0], "background_mean": untreated, "background_cv2": 0.9}
        free = self.form.free
        return [[(x | rest)[name] for name in free] for x in guesses[: 3 if free else 1]]

    def peaks(self, known: Sequence[Candidate] = ()) -> list[Peak]:
        """The maxima reached from several starts and from `known` laws, highest first."""
        starts = [*self.starts(), *map(self.point, known)]
        found = sorted(map(self.climb, starts), key=lambda peak: -peak.log_likelihood)
        return [self.climb(found[0].point, tolerance=PRECISE), *found[1:]]

    def influences(self, top: Floats) -> Floats:
        """For each cell and coordinate, how far the cell moves the maximum at `top`.

        To first order that is its score over the information, which is the sum of the scores' outer
        products. A coordinate at a bound does not move.
        """
        low, high = self.bounds.T
        is_free = (top > low + STEP) & (top < high - STEP)
        scores = self.terms.by_cell(self._scores(top, is_free)[1][:-1])
        return np.asarray(scores @ np.linalg.pinv(scores.T @ scores, hermitian=True) * is_free)
