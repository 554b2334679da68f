"""The most likely law for each role, chosen by AIC among families and ways for a drug to act."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from survres.lab.fitting.cautions import FEW_EVENTS
from survres.lab.fitting.evidence import DOSES, Evidence, Role, Terms, as_exact
from survres.lab.fitting.intervals import Rivals
from survres.lab.fitting.likelihood import FIRST_DELAYS, PRECISE, Form, Likelihood
from survres.lab.fitting.relatives import design_effects
from survres.lab.fitting.results import Candidate, LawFit
from survres.lab.likelihood.climbing import Peak, one_thread
from survres.lab.tables.cells import Cells, check_events
from survres.lab.tables.fates import FATE_OF
from survres.model.errors import InputError
from survres.model.laws import Gamma, Law
from survres.model.parameters import FAMILY_NAMES, check_value
from survres.model.ranges import Range

#: For each role, its candidates, the best first.
Contest = dict[Role, list[Candidate]]
#: What hears, in a few words, which part of a fit is under way.
Tell = Callable[[str], None]

_LEVEL = Range("a number from 0.5 to 0.9999", low=0.5, high=0.9999)
_MOST_ROUNDS = 20  # in which laws that share windows take turns, in case they never settle
_SETTLED = 1e-6  # the change in any log L over a round
#: A candidate that is further behind in AIC will not win once the other laws have settled.
_IN_THE_RUNNING = 10.0
_FINE_ENOUGH = 0.05  # in log L: the change if every step of the likelihood's integrals is halved
_MOST_FINENESS = 8
_ROUGH = 1e-3  # in log L: the tolerance of a candidate that only needs its rank
_FAR_TAIL = 20.0  # a cumulative hazard, which two cells in a billion outlive
_FEW_FOR_A_SHAPE = 5  # deaths without the drug: fewer can only have a constant rate
#: For each choice of how the drug acts, the words that it takes besides "auto".
ACTIONS = {
    "slowing": ("factor", "pace"),
    "delay": ("no", "yes"),
    "background": ("shared", "separate"),
}


class NoStableAgesError(InputError):
    """The fitted cells do not grow without the drug, so they say nothing of founders' ages."""


@dataclass(frozen=True)
class Choices:
    """The families, weights and `ACTIONS` to try, and the level of the intervals."""

    families: tuple[str, ...]
    weights: tuple[bool, ...]
    level: float
    slowing: tuple[str, ...] = ACTIONS["slowing"]
    delay: tuple[str, ...] = ACTIONS["delay"]
    background: tuple[str, ...] = ACTIONS["background"]

    @classmethod
    def checked(
        cls, family: object, persistence: object, level: object, **actions: object
    ) -> "Choices":
        tried = {name: _actions(name, given) for name, given in actions.items()}
        return cls(_families(family), _weights(persistence), _LEVEL.check("level", level), **tried)


def _actions(name: str, given: object) -> tuple[str, ...]:
    word = str(given).strip().lower()
    word = {"true": "yes", "false": "no"}.get(word, word)
    if word not in ("auto", *ACTIONS[name]):
        raise InputError(f"{name} must be {', '.join(ACTIONS[name])} or auto, but got {given!r}.")
    return ACTIONS[name] if word == "auto" else (word,)


def _families(family: object) -> tuple[str, ...]:
    if isinstance(family, str) and family.strip().lower() == "auto":
        return FAMILY_NAMES
    try:
        return (str(check_value("family_division", family)),)
    except InputError:
        raise InputError(f"family must be gamma, lognormal or auto, but got {family!r}.") from None


def _weights(persistence: object) -> tuple[bool, ...]:
    if isinstance(persistence, bool | np.bool_):
        return (bool(persistence),)
    if isinstance(persistence, str) and persistence == "auto":
        return (False, True)
    raise InputError(f"persistence must be True, False or 'auto', but got {persistence!r}.")


def never(cells: Cells) -> Law:
    """The law of an event that no cell had. Its weight is 0, so its other fields do nothing."""
    return Gamma(mean=float(cells.ages.max()) or 1.0, cv2=1.0, weight=0.0)


def fit_laws(
    cells: Cells, roles: Sequence[Role], choices: Choices, tell: Tell
) -> tuple[dict[Role, LawFit], int]:
    """A law for each role that has any event to explain, and the fineness that the film needed.

    The cells are `on_drugs_clock`.
    """
    check_events(cells)
    delays = _delays(cells, roles, choices)
    evidence = Evidence(cells, needs_clock="yes" in delays)
    rough = as_exact(cells) if evidence.is_coupled or "yes" in delays else evidence
    contest: Contest = {}
    peaks: dict[Role, list[Peak]] = {}
    with one_thread():
        for role in (role for role in roles if evidence.events(role)):
            contest[role], peaks[role] = _search(rough, evidence, role, choices, tell)
        if rough is not evidence:
            tell("the laws together")
            _check_founders(contest, evidence)
            contest, peaks = refit(contest, evidence, math.inf), {}
            if "yes" in delays:
                contest = _with_delays(contest, evidence, "no" in delays, tell)
            contest, evidence = _settled(contest, evidence, "yes" in delays, tell)
        shares, fitted = evidence.shares_of(winners(contest)), {}
        for role in contest:
            tell(f"the intervals of {_name(role)}")
            intervals = _intervals(role, contest, evidence, peaks.get(role, []), choices)
            fitted[role] = _law_fit(contest[role], shares[role], evidence.events(role), intervals)
    return fitted, evidence.fineness


def _name(role: Role) -> str:
    return f"{role.event} ({role.group})"


def _delays(cells: Cells, roles: Sequence[Role], choices: Choices) -> tuple[str, ...]:
    """Whether to try death with a delay, and without. It shows only on the film's clock."""
    deaths = np.sum(cells.had("death")) if Role("death", DOSES) in roles else 0
    has_clock = bool(np.isfinite(cells.births).all())
    if "no" in choices.delay:
        return choices.delay if has_clock and deaths >= FEW_EVENTS else ("no",)
    if not has_clock:
        raise InputError("A delay needs each cell's time of birth on the film's clock. Give those.")
    return choices.delay if deaths else ("no",)


def _actions_of(terms: Terms, choices: Choices) -> list[tuple[tuple[str, ...], bool]]:
    """The ways to try for the drug to act at once, each as its `free` numbers and `is_pace`."""
    role, seen = terms.role, terms.seen
    if role.group != DOSES:
        return [((), False)]
    if role.event == "division":
        return [(("emax", "ec50", "hill"), x == "pace") for x in choices.slowing]
    untreated = np.sum((seen.fates == "died") & (seen.levels == 0))
    if not untreated:
        return [(("ec50", "hill"), False)]
    constant = ("ec50", "hill", "background_mean")
    separate = [constant, *[(*constant, "background_cv2")] * bool(untreated >= _FEW_FOR_A_SHAPE)]
    tried: dict[str, Sequence[tuple[str, ...]]] = {
        "shared": [("e0", "ec50", "hill")],
        "separate": separate,
    }
    # Of two that fit equally well the first wins, and a shared law is the bolder claim.
    return [(free, False) for word in reversed(choices.background) for free in tried[word]]


def _search(
    rough: Evidence, whole: Evidence, role: Role, choices: Choices, tell: Tell
) -> tuple[list[Candidate], list[Peak]]:
    """The candidates, the best first, and the peaks of that one."""
    terms, tried = Terms(rough, role), dict[Form, tuple[Candidate, list[Peak]]]()
    # A free weight lets a spike sit on a few close events, which AIC would reward.
    weights = choices.weights[: 1 if terms.count < FEW_EVENTS else None]
    actions = _actions_of(terms if rough is whole else Terms(whole, role), choices)
    for action, family in product(actions, choices.families):
        tell(f"a {family} law of {_name(role)}")
        known: list[Candidate] = []  # from the best law of weight 1, a free one can only do better
        for persistence in (False, True)[: 1 + any(weights)]:
            likelihood = Likelihood(terms, form := Form(family, persistence, *action))
            peaks = likelihood.peaks(known)
            known = [likelihood.candidate(peaks[0])]
            if persistence in weights:
                tried[form] = known[0], peaks
    ranked = _ranked([candidate for candidate, _ in tried.values()], terms)
    return ranked, tried[Form.of(ranked[0])][1]


def _ranked(candidates: Sequence[Candidate], terms: Terms) -> list[Candidate]:
    """By AIC, without any log-normal law whose events all lie in its far tail.

    A tiny factor on that tail gives a hazard that rises and falls. It may fit well, but its law
    would have every cell die at birth under a higher dose.
    """
    seen = terms.seen
    age = np.median(seen.stops[seen.fates == FATE_OF[terms.role.event]])

    def is_sound(x: Candidate) -> bool:
        is_scaled = x.response is not None and x.law.family == "lognormal"
        return not (is_scaled and x.law.cumulative_hazard(age) > _FAR_TAIL)

    return sorted(list(filter(is_sound, candidates)) or candidates, key=lambda x: x.aic)


def _check_founders(contest: Contest, evidence: Evidence) -> None:
    laws = winners(contest)
    role, own = next(iter(laws.items()))
    if evidence.cells.is_founder.any() and Terms(evidence, role, laws).of(own) is None:
        raise NoStableAgesError


def refit(
    contest: Contest, evidence: Evidence, reach: float, tolerance: float | None = None
) -> Contest:
    """Each role's candidates in turn, against the best rivals.

    Those whose AIC is within `reach` of the best are climbed from where they are.
    """
    contest = dict(contest)
    for role, candidates in contest.items():
        terms, found = Terms(evidence, role, winners(contest)), []
        for candidate in candidates:
            likelihood = Likelihood.like(candidate, terms)
            peak = likelihood.at(candidate)
            if candidate.aic <= candidates[0].aic + reach:
                own = tolerance if candidate is candidates[0] else _ROUGH
                peak = likelihood.climb(peak.point, tolerance=own)
            found += [likelihood.candidate(peak)] * math.isfinite(peak.log_likelihood)
        contest[role] = _ranked(found, terms)
    return contest


def _with_delays(contest: Contest, evidence: Evidence, keeps_others: bool, tell: Tell) -> Contest:
    """The contest with laws of death that follow a delayed effect.

    They are costly. So each way to die without the drug is tried with its best law, and only the
    best of those ways with the other laws too.
    """
    tell("a delayed death")
    role = Role("death", DOSES)
    terms, prompt = Terms(evidence, role, winners(contest)), contest[role]

    def delayed(own: Candidate, starts: Sequence[tuple[Candidate, float]]) -> Candidate:
        likelihood = Likelihood(terms, Form.of(own)._replace(free=(*own.free, "delay")))
        peaks = (likelihood.climb(likelihood.point(*x), tolerance=_ROUGH) for x in starts)
        return likelihood.candidate(max(peaks, key=lambda peak: peak.log_likelihood))

    firsts = list({x.free: x for x in reversed(prompt)}.values())
    found = [delayed(x, [(x, delay) for delay in FIRST_DELAYS]) for x in firsts]
    best = _ranked(found, terms)[0]
    if best.aic < prompt[0].aic + _IN_THE_RUNNING or not keeps_others:
        others = (x for x in prompt if x.free == best.free[:-1] and x not in firsts)
        found += [delayed(x, [(best, 0.0)]) for x in others]
    return contest | {role: _ranked(prompt * keeps_others + found, terms)}


def winners(contest: Mapping[Role, Sequence[Candidate]]) -> dict[Role, Candidate]:
    """The best candidate for each role."""
    return {role: candidates[0] for role, candidates in contest.items()}


def _settled(
    contest: Contest, evidence: Evidence, needs_clock: bool, tell: Tell
) -> tuple[Contest, Evidence]:
    """The joint maximum, which is where no law gains by moving alone, in fine enough steps."""

    def total(evidence: Evidence) -> float:
        return sum(evidence.shares_of(winners(contest)).values())

    tell("the laws together")
    is_costly = needs_clock or bool(evidence.cells.is_founder.any())
    tolerance, settled = (_ROUGH, 10 * _ROUGH) if is_costly else (PRECISE, _SETTLED)
    while True:
        for _ in range(_MOST_ROUNDS):
            before, contest = total(evidence), refit(contest, evidence, _IN_THE_RUNNING, tolerance)
            if not evidence.is_coupled or abs(total(evidence) - before) < settled:
                break
        if evidence.fineness == _MOST_FINENESS or not is_costly:
            return contest, evidence
        finer = Evidence(evidence.cells, needs_clock, 2 * evidence.fineness)
        if abs(total(finer) - total(evidence)) < _FINE_ENOUGH:
            return contest, evidence
        evidence = finer


def _intervals(
    role: Role, contest: Contest, evidence: Evidence, peaks: Sequence[Peak], choices: Choices
) -> dict[str, tuple[float, float]]:
    terms = Terms(evidence, role, winners(contest))
    rivals = Rivals(terms, contest[role], may_persist=True in choices.weights)
    effects = design_effects(rivals.chosen, rivals.top.point, evidence.cells, choices.level)
    return rivals.intervals(peaks, effects, choices.level)


def _law_fit(
    candidates: Sequence[Candidate],
    share: float,
    events: float,
    intervals: dict[str, tuple[float, float]],
) -> LawFit:
    """`share` is the best one's part of log L. The others keep their distance from it."""
    shift = share - candidates[0].log_likelihood
    shifted = tuple(replace(x, log_likelihood=x.log_likelihood + shift) for x in candidates)
    return LawFit(**vars(shifted[0]), events=round(events), intervals=intervals, candidates=shifted)
