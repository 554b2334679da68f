"""The likelihood of one law over its parameters: their limits, starting points and intervals."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from survres.lab.fitting.climbing import Peak, Surface
from survres.lab.fitting.evidence import DOSES
from survres.lab.fitting.results import Candidate
from survres.lab.fitting.terms import Sums, Terms
from survres.model.laws import FAMILIES, Floats
from survres.model.responses import Hill

FIELDS = ("mean", "cv2", "weight")
RESPONSE_FIELDS = ("e0", "emax", "ec50", "hill")
#: One end of a response is 1, since a law's own scale could stand in for it.
_FIXED = {"division": {"e0": 1.0}, "death": {"e0": 0.0, "emax": 1.0}}

#: The search's limits. The mean's are in units of the longest observation.
LEAST_CV2 = 1e-4
_MOST_CV2 = {"gamma": 1e3, "lognormal": 1e12}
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
_SCORE_STEP = 1e-6  # of a finite difference, in the logarithm of a number


def free_in_response(terms: Terms) -> tuple[str, ...]:
    """The numbers of a law's response that are fitted. Death's e0 is, if untreated cells died."""
    if terms.role.group != DOSES:
        return ()
    if terms.role.event == "division":
        return ("emax", "ec50", "hill")
    has_background = (terms.levels[terms.events.levels] == 0).any()
    return ("e0", "ec50", "hill") if has_background else ("ec50", "hill")


class Likelihood(Surface):
    """log L for one family, with or without a weight, and with the `free` numbers of a response.

    `persisters` are added to the cells, as ones that are known never to have the event.
    """

    def __init__(
        self,
        terms: Terms,
        family: str,
        persistence: bool,
        free: Sequence[str],
        persisters: float = 0.0,
    ) -> None:
        self._persisters = persisters
        self.terms, self.family, self.persistence = terms, family, persistence
        self.free, self._size = tuple(free), 2 + persistence
        self.names = FIELDS[: self._size] + self.free
        self.count, self.offset = terms.count, -terms.events.weights.sum() * math.log(terms.unit)
        self._doses = terms.levels[terms.levels > 0] if (terms.levels > 0).any() else np.ones(1)
        limits = {
            "mean": (_LEAST_MEAN_WITH_RESPONSE if free else _MEANS[0], _MEANS[1]),
            "cv2": (LEAST_CV2, _MOST_CV2[family]),
            "weight": (_LEAST_WEIGHT, 1 - persisters / (persisters + _MOST_AT_RISK * terms.count)),
            **dict.fromkeys(("e0", "emax"), _FACTORS),
            "ec50": (self._doses[0] / _EC50_BEYOND, self._doses[-1] * _EC50_BEYOND),
            "hill": _HILLS,
        }
        self.bounds = np.log([limits[name] for name in self.names])
        # A slope takes a nudge of each number, and those of the response leave the law as it was.
        self._sums = lru_cache(2 * len(FIELDS) + 1)(self._sums_at)

    @classmethod
    def like(cls, candidate: Candidate, terms: Terms) -> "Likelihood":
        """The likelihood over laws of a candidate's kind."""
        return cls(terms, candidate.law.family, candidate.persistence, candidate.free)

    def _sums_at(self, *numbers: float) -> Sums:
        return self.terms.sums(FAMILIES[self.family](*numbers))

    def _split(self, point: Floats) -> tuple[list[float], Hill | None]:
        numbers = np.exp(point).tolist()
        if not self.free:
            return numbers, None
        response = dict(zip(self.free, numbers[self._size :], strict=True))
        return numbers[: self._size], Hill(**(_FIXED[self.terms.role.event] | response))  # type: ignore[arg-type]

    def height(self, point: Floats) -> float:
        law, response = self._split(point)
        added = self._persisters * math.log1p(-law[2]) if self._persisters else 0.0
        return self.terms.total(self._sums(*law), response) + added

    def of_rivals(self, point: Floats) -> float:
        """The part of log L that is reported with other laws."""
        law, response = self._split(point)
        return self.terms.of_rivals(self._sums(*law), response)

    def candidate(self, peak: Peak) -> Candidate:
        """The law and the response at a peak, in the data's unit of time."""
        (mean, *rest), response = self._split(peak.point)
        law = FAMILIES[self.family](mean * self.terms.unit, *rest)
        return Candidate(
            law, self.persistence, peak.log_likelihood, response=response, free=self.free
        )

    def point(self, candidate: Candidate) -> Floats:
        """The point of a candidate."""
        law = candidate.law
        numbers = [law.mean / self.terms.unit, law.cv2, law.weight][: self._size]
        return np.log(numbers + [getattr(candidate.response, name) for name in self.free])

    def at(self, candidate: Candidate) -> Peak:
        """A candidate's point, with its log L here."""
        point = self.point(candidate)
        return Peak(self(point), point)

    def starts(self) -> list[Floats]:
        laws, (usual, *others) = self._law_guesses(), self._response_guesses()
        guesses = [(*law, *usual) for law in laws] + [(*laws[0], *other) for other in others]
        return [np.log(guess) for guess in guesses]

    def _law_guesses(self) -> list[tuple[float, ...]]:
        """From "all events were seen" to "most come after the film"."""
        (ages, weights), others = self.terms.event_ages(), self.terms.others
        mean = float(np.average(ages, weights=weights))
        cv2 = max(float(np.average((ages / mean - 1) ** 2, weights=weights)), 10 * LEAST_CV2)
        share = self.count / (self.count + others.weights[others.ages > mean].sum())
        wait = self.terms.watched / self.count or mean
        guesses = [(mean, cv2, share), (wait, 1, 1), (1, cv2, math.sqrt(share))]
        if self.persistence:
            guesses += [(mean, cv2, 0.99), (1, 1, min(1, 2 * share)), (mean, cv2, 1 / 2)]
        return [guess[: self._size] for guess in guesses]

    def _response_guesses(self) -> list[list[float]]:
        """A middling response, one that is early and steep, and a late one of the other sign."""
        low, high = self._doses[[0, -1]]
        guesses = [
            {"e0": 0.1, "emax": 0.3, "ec50": math.sqrt(low * high), "hill": 1.5},
            {"e0": 0.1, "emax": 0.1, "ec50": low, "hill": 4.0},
            {"e0": 2.0, "emax": 2.0, "ec50": high, "hill": 2.0},
        ]
        return [[guess[name] for name in self.free] for guess in guesses[: 3 if self.free else 1]]

    def peaks(self) -> list[Peak]:
        """The maxima reached from several starts, highest first."""
        starts = self.starts()
        if self.persistence:  # from the best law of weight 1, a free weight can only do better
            plain = Likelihood(self.terms, self.family, False, self.free)
            best = max(map(plain.climb, plain.starts()), key=lambda peak: peak.log_likelihood)
            starts.append(np.insert(best.point, 2, 0.0))
        found = sorted(map(self.climb, starts), key=lambda peak: -peak.log_likelihood)
        return [self.climb(found[0].point, precise=True), *found[1:]]

    def influences(self, top: Floats) -> Floats:
        """For each cell and coordinate, how far the cell moves the maximum at `top`.

        To first order that is its score over the information, which is the sum of the scores' outer
        products. A coordinate at a bound does not move.
        """

        def by_cell(point: Floats) -> Floats:
            law, response = self._split(point)
            return self.terms.by_cell(FAMILIES[self.family](*law), response)

        here, (low, high) = by_cell(top), self.bounds.T
        is_free = (top > low + _SCORE_STEP) & (top < high - _SCORE_STEP)
        scores = np.zeros((len(here), len(top)))
        for index in np.flatnonzero(is_free):
            nudged = top - _SCORE_STEP * (np.arange(len(top)) == index)
            scores[:, index] = (here - by_cell(nudged)) / _SCORE_STEP
        return np.asarray(scores @ np.linalg.pinv(scores.T @ scores, hermitian=True) * is_free)
